"""A block is one array of parameters. It declares what it is, and the rest follows from that.

Names and positions in ``params``, checks of values, sharing, changes of basis, the optimiser's
coordinates and the starts of larger models all read the declaration, and none knows the block.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

import numpy as np

# Arrays by name, each with the cluster axis first, or after the leading axes of a stack.
Blocks: TypeAlias = dict[str, np.ndarray]


class Kind(Enum):
    """The values that a block may take."""

    COEFFICIENT = auto()  # any
    COVARIANCE = auto()  # symmetric and positive semidefinite
    SIMPLEX = auto()  # positive, and summing to one over the clusters
    LOGIT = auto()  # any, but zero in cluster 0
    OPAQUE = auto()  # known only to its term


class Role(Enum):
    """What an axis runs over."""

    STATE = auto()  # in the basis T x, the block is multiplied by T
    LOADING = auto()  # coefficients on the states, which are multiplied by the inverse of T
    VARIABLE = auto()
    REGRESSOR = auto()
    PERIOD = auto()
    EFFECT = auto()  # a series' own level and slopes
    OTHER = auto()


class Axis(NamedTuple):
    role: Role
    labels: tuple[str, ...]  # what each place adds to the name of an entry


class Share(NamedTuple):
    """Something that is equal in all clusters."""

    block: str
    column: str | None = None  # a label of the block's last axis; None for the whole block


def numbered(role: Role, size: int) -> Axis:
    """An axis whose places are called 1, 2, and so on."""
    return Axis(role, tuple(str(place + 1) for place in range(size)))


def variable_suffixes(variables: tuple[str, ...]) -> Axis:
    """An axis that adds ".name" to an entry's name, unless there is only one variable."""
    suffixes = tuple(f".{name}" for name in variables) if len(variables) > 1 else ("",)
    return Axis(Role.VARIABLE, suffixes)


@dataclass(frozen=True)
class Block:
    """One cluster's array. Its shape has no cluster axis."""

    name: str
    kind: Kind
    axes: tuple[Axis, ...] = ()
    naming: str | None = None  # formats an entry's labels; by default "name.label.label"
    per_series: bool = False  # a series informs it once, and not in each period
    diagonal: bool = False  # a covariance whose other entries are zero
    floored: bool = False  # a covariance that a fit keeps above the variance floor
    # For an opaque block: the powers of a factor by which its entries multiply all the variances.
    variance_powers: tuple[float, ...] = ()
    shared: bool = False  # equal in all clusters
    shared_columns: frozenset[str] = frozenset()  # or only in these of its ``columns``

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def roles(self) -> tuple[Role, ...]:
        return tuple(axis.role for axis in self.axes)

    @property
    def columns(self) -> tuple[str, ...]:
        """The labels of its last axis."""
        return self.axes[-1].labels if self.axes else ()

    @property
    def regressors(self) -> tuple[str, ...]:
        """The names of its columns, if they are regressors."""
        return self.columns if self.roles[-1:] == (Role.REGRESSOR,) else ()

    @property
    def is_in_basis(self) -> bool:
        """Whether its values change with the basis of the states."""
        return Role.STATE in self.roles or Role.LOADING in self.roles

    @property
    def has_shared(self) -> bool:
        return self.shared or bool(self.shared_columns)

    @property
    def shared_entries(self) -> np.ndarray:
        """Flags that broadcast to its shape."""
        if self.shared or not self.shared_columns:
            return np.array(self.shared)
        return np.array([label in self.shared_columns for label in self.columns])

    @property
    def is_mixing(self) -> bool:
        """Whether it sets the clusters' probabilities, and so belongs to no one cluster's model."""
        return self.kind in (Kind.SIMPLEX, Kind.LOGIT)

    def sharing(self, shares: Collection[Share]) -> Block:
        """This block in a model whose clusters share these."""
        own = {share.column for share in shares if share.block == self.name}
        columns = frozenset(column for column in own if column is not None)
        return replace(self, shared=self.shared or None in own, shared_columns=columns)

    def pooled(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``values`` (..., K, *shape), with each shared entry at the clusters' weighted mean."""
        if not self.has_shared:
            return values
        shares = weights / weights.sum(axis=-1, keepdims=True)
        shares = shares.reshape(shares.shape + (1,) * len(self.axes))
        mean = np.sum(shares * values, axis=weights.ndim - 1, keepdims=True)
        return np.where(self.shared_entries, mean, values)

    def entries(self, cluster: int | None) -> Iterator[tuple[int, ...]]:
        """The entries that are parameters of this cluster alone; with None, the shared ones."""
        if self.kind is Kind.LOGIT and cluster == 0:
            return
        is_shared = np.broadcast_to(self.shared_entries, self.shape)
        for entry in self._distinct_entries():
            if is_shared[entry] == (cluster is None):
                yield entry

    def _distinct_entries(self) -> Iterable[tuple[int, ...]]:
        if self.kind is not Kind.COVARIANCE:
            return np.ndindex(self.shape)
        if self.diagonal:
            return ((i, i) for i in range(self.shape[0]))
        return ((i, j) for i in range(self.shape[0]) for j in range(i + 1))

    def entry_name(self, entry: tuple[int, ...]) -> str:
        labels = [axis.labels[place] for axis, place in zip(self.axes, entry, strict=True)]
        return self.naming.format(*labels) if self.naming else ".".join([self.name, *labels])

    def count(self, k_clusters: int) -> int:
        """The number of its parameters, found without listing them."""
        each = math.prod(self.shape)
        if self.kind is Kind.COVARIANCE:
            each = self.shape[0] if self.diagonal else (each + self.shape[0]) // 2
        if self.shared:
            return each
        common = len(self.shared_columns) * math.prod(self.shape[:-1])
        copies = k_clusters - 1 if self.kind is Kind.LOGIT else k_clusters
        return common + copies * (each - common)
