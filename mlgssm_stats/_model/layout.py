"""The two forms of the parameters, a flat vector and arrays by block, and the map between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._common.linalg import diagonal, diagonal_matrix
from .blocks import Block, Blocks, Kind, Role

SHARED = -1  # the owner of a parameter that belongs to no one cluster


class Layout:
    """The position in the flat parameter vector of each entry of each block.

    The order is: the mixing blocks, each cluster's, what clusters share, and blocks by period.
    Either form may have leading axes, for a stack of parameter sets.

    Attributes
    ----------
    blocks : dict of Block
    names : list of str
    owner : (params,)
        Each parameter's cluster, or ``SHARED``.
    index : dict of (K, *block.shape)
        Positions in ``params``. Entries that are one parameter (the halves of a covariance, a
        coefficient that clusters share) have one position. An entry that is always zero has -1.
    """

    def __init__(self, blocks: Sequence[Block], k_clusters: int) -> None:
        self.blocks = {block.name: block for block in blocks}
        self.k_clusters = k_clusters
        self.index = {block.name: np.full((k_clusters, *block.shape), -1) for block in blocks}
        self.names: list[str] = []
        owners: list[int] = []
        mixing = [block for block in blocks if block.is_mixing]
        by_period = [block for block in blocks if Role.PERIOD in block.roles]
        others = [block for block in blocks if block not in mixing + by_period]
        for section in (mixing, others, by_period):
            for cluster in [*range(k_clusters), None]:
                for block in section:
                    self._place(block, cluster)
                owners += [SHARED if cluster is None else cluster] * (self.size - len(owners))
        self.owner = np.array(owners, dtype=int)
        # As ``index``, but with only the diagonal of a block that has nothing else.
        self._stored = {
            name: diagonal(index).copy() if self.blocks[name].diagonal else index
            for name, index in self.index.items()
        }
        targets = np.concatenate([index.ravel() for index in self._stored.values()])
        self._by_target = np.argsort(targets, kind="stable")[np.count_nonzero(targets < 0) :]
        self._first_entries = np.searchsorted(targets[self._by_target], np.arange(self.size))

    def _place(self, block: Block, cluster: int | None) -> None:
        """Give positions and names to a block's parameters in one cluster, or its shared ones."""
        index = self.index[block.name]
        clusters = slice(None) if cluster is None else cluster
        suffix = "" if cluster is None else f"[{cluster}]"
        for entry in block.entries(cluster):
            index[(clusters, *entry)] = self.size
            if block.kind is Kind.COVARIANCE:
                index[(clusters, *entry[::-1])] = self.size
            self.names.append(block.entry_name(entry) + suffix)

    @property
    def size(self) -> int:
        return len(self.names)

    def name_without_cluster(self, position: int | np.integer) -> str:
        name = self.names[position]
        return name if self.owner[position] == SHARED else name.rpartition("[")[0]

    def of_kind(self, *kinds: Kind) -> list[Block]:
        return [block for block in self.blocks.values() if block.kind in kinds]

    def positions(self, *blocks: str) -> np.ndarray:
        """Return the distinct positions of the named blocks' parameters, skipping absent blocks."""
        parts = [np.unique(self.index[name]) for name in blocks if name in self.index]
        positions = np.concatenate([np.zeros(0, dtype=int), *parts])
        return positions[positions >= 0]

    def positions_of_kind(self, *kinds: Kind) -> np.ndarray:
        return self.positions(*(block.name for block in self.of_kind(*kinds)))

    def positions_of_names(self, names: Sequence[str]) -> np.ndarray:
        position = {name: at for at, name in enumerate(self.names)}
        return np.array([position[name] for name in names], dtype=int)

    def unpack(self, params: np.ndarray) -> Blocks:
        zero = np.zeros((*params.shape[:-1], 1))  # stands at position -1
        padded = np.concatenate([params, zero], axis=-1)
        blocks = {name: padded.take(index, axis=-1) for name, index in self._stored.items()}
        for name, block in self.blocks.items():
            if block.diagonal:
                blocks[name] = diagonal_matrix(blocks[name])
        return blocks

    def pack(self, blocks: Mapping[str, np.ndarray], lead: tuple[int, ...] = ()) -> np.ndarray:
        """Return the flat parameter vector of some blocks, broadcast to leading axes ``lead``."""
        padded = np.zeros((*lead, self.size + 1))
        for name, index in self._stored.items():
            value = blocks[name]
            is_matrix = self.blocks[name].diagonal and np.ndim(value)
            padded[..., index] = diagonal(value) if is_matrix else value
        return padded[..., :-1]

    def by_cluster(self, params: np.ndarray) -> list[Blocks]:
        """Split a parameter vector into a dict of arrays for each cluster."""
        blocks = self.unpack(params)
        return [{name: blocks[name][k] for name in blocks} for k in range(self.k_clusters)]

    def pack_gradient(self, gradient: Mapping[str, np.ndarray]) -> np.ndarray:
        """Sum derivatives by block into the flat score. A diagonal block supplies a vector."""
        name, index = next(iter(self._stored.items()))
        lead = gradient[name].shape[: -index.ndim]
        flat = np.concatenate([gradient[name].reshape(*lead, -1) for name in self.index], axis=-1)
        return np.add.reduceat(flat.take(self._by_target, axis=-1), self._first_entries, axis=-1)

    def reorder(self, params: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Return the parameters with the clusters renumbered, so that ``order[k]`` becomes k."""
        blocks = {name: value[order] for name, value in self.unpack(params).items()}
        for block in self.of_kind(Kind.LOGIT):
            blocks[block.name] = blocks[block.name] - blocks[block.name][0]
        return self.pack(blocks)
