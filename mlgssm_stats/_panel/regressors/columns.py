"""Columns of regressors, and the names that the model knows them by."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..axis import check_distinct
from ..messages import listing
from .kinds import Kind


@dataclass(frozen=True)
class Columns:
    """Numbers as the user gave them, with a name for each column if there were any."""

    values: np.ndarray
    names: list[str] | None
    shared: bool = False  # given once for all series


@dataclass(frozen=True)
class Regressors:
    """The columns of one kind, in the model's order and under its names."""

    values: np.ndarray
    names: list[str]

    def by_name(self) -> list[tuple[str, np.ndarray]]:
        """Each name with a view of its column."""
        return list(zip(self.names, self.values.T, strict=True))

    def contiguous(self) -> Regressors:
        return Regressors(np.ascontiguousarray(self.values), self.names)


def with_names(columns: Columns, kind: Kind) -> Regressors:
    """The columns of a first panel, under their own names or else numbered."""
    if columns.names is None:
        names = [f"{kind.prefix}{i + 1}" for i in range(columns.values.shape[1])]
        return Regressors(columns.values, names)
    check_distinct(columns.names, f"The columns of {kind.argument}")
    return Regressors(columns.values, columns.names)


def match(columns: Columns, names: list[str], ones: Sequence[str], argument: str) -> Regressors:
    """The columns of new data, as the fit has them. Those in `ones` are 1 unless given."""
    count = columns.values.shape[1]
    given = columns.names
    needed = [name for name in names if name not in ones]
    if given is None:
        if count not in (len(names), len(needed)):
            raise ValueError(
                f"{argument} has {count} column(s), but the model has {len(names)}: "
                f"{listing(names)}."
            )
        given = names if count == len(names) else needed
    if not set(needed) <= set(given) <= set(names):
        found = f"has {listing(given)}" if given else "is not given"
        raise ValueError(f"{argument} {found}, but the model was fitted with {listing(names)}.")
    if given == names:
        return Regressors(columns.values, names)
    values = np.ones((len(columns.values), len(names)))
    values[:, [names.index(name) for name in given]] = columns.values
    return Regressors(values, names)
