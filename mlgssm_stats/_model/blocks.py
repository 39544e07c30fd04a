"""Blocks of parameters, each a named array with a declared kind and declared axes.

Names and positions in ``params``, checks of values, sharing, changes of basis, the optimiser's
coordinates and the starts of larger models all follow from the declaration alone.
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
    """The set of values that a block of parameters may take."""

    COEFFICIENT = auto()  # any
    COVARIANCE = auto()  # symmetric and positive semidefinite
    SIMPLEX = auto()  # positive, and summing to one over the clusters
    LOGIT = auto()  # any, but zero in cluster 0
    OPAQUE = auto()  # known only to its term


class Role(Enum):
    """The thing that an axis of a parameter block runs over, such as states or periods."""

    STATE = auto()  # in the basis T x, the block is multiplied by T
    LOADING = auto()  # coefficients on the states, which are multiplied by the inverse of T
    VARIABLE = auto()
    REGRESSOR = auto()
    PERIOD = auto()
    EFFECT = auto()  # series-specific levels and slopes
    OTHER = auto()


class Axis(NamedTuple):
    role: Role
    labels: tuple[str, ...]  # what each position adds to a parameter's name


class Share(NamedTuple):
    """A block of parameters, or one column of it, that is equal in all clusters."""

    block: str
    column: str | None = None  # a label of the block's last axis; None for the whole block


def numbered(role: Role, size: int) -> Axis:
    """Return an axis whose entries are labelled 1, 2, and so on."""
    return Axis(role, tuple(str(place + 1) for place in range(size)))


def variable_suffixes(variables: tuple[str, ...]) -> Axis:
    """Return an axis that adds ".variable" to parameter names, if there are several variables."""
    suffixes = tuple(f".{name}" for name in variables) if len(variables) > 1 else ("",)
    return Axis(Role.VARIABLE, suffixes)


@dataclass(frozen=True)
class Block:
    """The declaration of one array of a cluster's parameters. Its shape has no cluster axis."""

    name: str
    kind: Kind
    axes: tuple[Axis, ...] = ()
    naming: str | None = None  # formats an entry's labels; by default "name.label.label"
    per_series: bool = False  # a series gives one observation on it, not one per period
    diagonal: bool = False  # a covariance whose other entries are zero
    floored: bool = False  # a covariance that a fit keeps above the variance floor
    # For an opaque block: the powers of a factor by which its entries multiply all the variances.
    variance_powers: tuple[float, ...] = ()
    unit: float = 1.0  # a variance per unit of time is about this times that of a typical step
    renamed: tuple[tuple[str, str], ...] = ()  # exceptions to ``naming``, as pairs of names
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
        """The labels of the block's last axis."""
        return self.axes[-1].labels if self.axes else ()

    @property
    def regressors(self) -> tuple[str, ...]:
        """The names of the block's columns if they are regressors, and otherwise empty."""
        return self.columns if self.roles[-1:] == (Role.REGRESSOR,) else ()

    @property
    def n_periods(self) -> int:
        """The number of periods that have their own parameters in the block, which may be 0."""
        return sum(len(axis.labels) for axis in self.axes if axis.role is Role.PERIOD)

    @property
    def is_in_basis(self) -> bool:
        """Whether the block's values change with the basis of the states."""
        return Role.STATE in self.roles or Role.LOADING in self.roles

    @property
    def has_shared(self) -> bool:
        return self.shared or bool(self.shared_columns)

    @property
    def shared_entries(self) -> np.ndarray:
        """Flags of the entries that all clusters share, which broadcast to the block's shape."""
        if self.shared or not self.shared_columns:
            return np.array(self.shared)
        return np.array([label in self.shared_columns for label in self.columns])

    @property
    def is_mixing(self) -> bool:
        """Whether the block sets the clusters' prior probabilities, and not a cluster's model."""
        return self.kind in (Kind.SIMPLEX, Kind.LOGIT)

    def sharing(self, shares: Collection[Share]) -> Block:
        """Return a copy of the block, marked as shared wherever one of ``shares`` names it."""
        named = {share.column for share in shares if share.block == self.name}
        columns = frozenset(column for column in named if column is not None)
        return replace(self, shared=self.shared or None in named, shared_columns=columns)

    def pooled(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Replace each shared entry of ``values`` (K, ...) by its weighted mean over clusters."""
        if not self.has_shared:
            return values
        shares = weights / weights.sum(axis=-1, keepdims=True)
        shares = shares.reshape(shares.shape + (1,) * len(self.axes))
        mean = np.sum(shares * values, axis=weights.ndim - 1, keepdims=True)
        return np.where(self.shared_entries, mean, values)

    def entries(self, cluster: int | None) -> Iterator[tuple[int, ...]]:
        """Yield the indices of a cluster's unshared parameters, or with None the shared ones."""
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
        name = self.naming.format(*labels) if self.naming else ".".join([self.name, *labels])
        return dict(self.renamed).get(name, name)

    def count(self, k_clusters: int) -> int:
        """Return the number of parameters in the block over all clusters, without listing them."""
        each = math.prod(self.shape)
        if self.kind is Kind.COVARIANCE:
            each = self.shape[0] if self.diagonal else (each + self.shape[0]) // 2
        if self.shared:
            return each
        common = len(self.shared_columns) * math.prod(self.shape[:-1])
        copies = k_clusters - 1 if self.kind is Kind.LOGIT else k_clusters
        return common + copies * (each - common)
