"""The two forms of the parameters, a flat vector and a record of arrays, and the map between."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse

COVARIANCES = ("state_cov", "obs_cov", "initial_cov")


@dataclass(frozen=True)
class Matrices:
    """A mixture's parameters as arrays, cluster axis first; None for what the model lacks.

    With K clusters, n states and p variables:

    Attributes
    ----------
    weights : (K,)
    transition, state_cov, initial_cov : (K, n, n)
    design : (K, p, n)
    obs_cov : (K, p, p)
    initial_mean : (K, n)
    state_coef : (K, n, state regressors)
    obs_coef : (K, p, trend terms + observation regressors)
    time_effects : (K, periods, p)
    membership_coef : (K, covariates), zero for cluster 0
    component_params : (K, parameters of the component)
    """

    weights: np.ndarray | None = None
    transition: np.ndarray | None = None
    design: np.ndarray | None = None
    state_cov: np.ndarray | None = None
    obs_cov: np.ndarray | None = None
    initial_mean: np.ndarray | None = None
    initial_cov: np.ndarray | None = None
    state_coef: np.ndarray | None = None
    obs_coef: np.ndarray | None = None
    time_effects: np.ndarray | None = None
    membership_coef: np.ndarray | None = None
    component_params: np.ndarray | None = None


# Inside the package the record is a dict that holds only the blocks that the model has.
Blocks = dict[str, np.ndarray]


@dataclass
class Layout:
    """Where each entry of each block sits in ``params``.

    Entries that are one parameter (the halves of a covariance, a coefficient that clusters share)
    have one position. An entry that is always zero has position -1.
    """

    k_clusters: int
    names: list[str] = field(default_factory=list)
    owner: list[int] = field(default_factory=list)  # each parameter's cluster; -1 if shared
    index: dict[str, np.ndarray] = field(default_factory=dict)

    def add(
        self,
        block: str,
        shape: tuple[int, ...],
        name: Callable[..., str | None],
        cluster: int,
    ) -> None:
        """Give positions to one cluster's entries of a block, or with -1 to all clusters' at once.

        ``name(*entry)`` is None for an entry that gets no position in this call.
        """
        index = self.index.setdefault(block, np.full((self.k_clusters, *shape), -1))
        target = slice(None) if cluster < 0 else cluster
        for entry in _entries(shape, lower=block in COVARIANCES):
            label = name(*entry)
            if label is not None:
                index[(target, *entry)] = len(self.names)
                if block in COVARIANCES:
                    index[(target, *entry[::-1])] = len(self.names)
                self.names.append(label if cluster < 0 else f"{label}[{cluster}]")
                self.owner.append(cluster)

    def unpack(self, params: np.ndarray) -> Blocks:
        padded = np.append(params, 0.0)
        return {block: padded[index] for block, index in self.index.items()}

    def pack(self, blocks: Mapping[str, np.ndarray]) -> np.ndarray:
        padded = np.zeros(len(self.names) + 1)
        for block, index in self.index.items():
            padded[index] = blocks[block]
        return padded[:-1]

    def pack_gradient(self, gradients: Mapping[str, np.ndarray]) -> np.ndarray:
        """Add up the derivatives of each parameter's entries. They may have a leading axis."""
        block, index = next(iter(self.index.items()))
        lead = gradients[block].shape[: -index.ndim]
        flat = np.concatenate([gradients[b].reshape(*lead, -1) for b in self.index], axis=-1)
        target = np.concatenate([index.ravel() for index in self.index.values()]) + 1
        if not lead:
            return np.bincount(target, flat, len(self.names) + 1)[1:]
        scatter = scipy.sparse.csr_array((np.ones(len(target)), (target, np.arange(len(target)))))
        return (scatter @ flat.T).T[:, 1:]

    def reorder(self, params: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The same mixture, with the old cluster ``order[k]`` as cluster k."""
        blocks = {block: value[order] for block, value in self.unpack(params).items()}
        if "membership_coef" in blocks:
            blocks["membership_coef"] = blocks["membership_coef"] - blocks["membership_coef"][0]
        return self.pack(blocks)

    def positions(self, block: str) -> np.ndarray:
        """The parameters of a block, each once; none if the model lacks the block."""
        index = np.unique(self.index.get(block, np.zeros(0, dtype=int)))
        return index[index >= 0]


def _entries(shape: tuple[int, ...], lower: bool) -> Iterator[tuple[int, ...]]:
    return (entry for entry in np.ndindex(shape) if not lower or entry[1] <= entry[0])
