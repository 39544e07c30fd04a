"""Columns of regressors, and the names by which the model knows them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..axis import check_distinct
from ..messages import listing
from .kinds import WITHOUT_COEFFICIENT, Kind


@dataclass(frozen=True)
class Columns:
    """Regressor values in the user's column order, with the columns' names if they had any."""

    values: np.ndarray
    names: list[str] | None
    shared: bool = False  # given once for all series


@dataclass(frozen=True)
class Regressors:
    """The regressors of one kind, in the model's column order and with the model's names."""

    values: np.ndarray
    names: list[str]

    def by_name(self) -> list[tuple[str, np.ndarray]]:
        """Return each regressor's name with a view of its column."""
        return list(zip(self.names, self.values.T, strict=True))

    def contiguous(self) -> Regressors:
        return Regressors(np.ascontiguousarray(self.values), self.names)


def with_names(columns: Columns, kind: Kind) -> Regressors:
    """Name the regressors of a new model: by the user's names, or else as x1, x2 and so on."""
    if columns.names is None:
        names = [f"{kind.prefix}{i + 1}" for i in range(columns.values.shape[1])]
        is_lone = len(names) == 1 and kind in WITHOUT_COEFFICIENT
        return Regressors(columns.values, [kind.prefix] if is_lone else names)
    check_distinct(columns.names, f"The columns of {kind.argument}")
    return Regressors(columns.values, columns.names)


def match(columns: Columns, names: list[str], ones: Sequence[str], argument: str) -> Regressors:
    """Put new data's regressors in the fitted order, filling in omitted constants with 1."""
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
