"""Check that regressors are known wherever the likelihood needs them, and are consistent."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ..axis import PANDAS, is_default
from ..messages import show, warn
from ..records import Rows
from .columns import Regressors
from .kinds import PERIOD_KINDS, Kind, PeriodKind

_INTERCEPT = "Intercept"  # patsy's name


def check_regressors(rows: Rows, endog: np.ndarray, regressors: Mapping[Kind, Regressors]) -> None:
    """Refuse regressors that are missing where needed, or that share a name but not values.

    The arrays are changed in place: an intercept becomes 1 in every row, and an unused infinity
    NaN.
    """
    kinds = [kind for kind in PERIOD_KINDS if regressors[kind].names]
    if not kinds:
        return
    observed = ~np.isnan(endog).all(axis=1)
    for kind in kinds:
        _check_known(rows, _needed_rows(rows, observed, kind), kind, regressors[kind])
    for one, other in combinations(kinds, 2):
        in_other = dict(regressors[other].by_name())
        for name, column in regressors[one].by_name():
            if name in in_other and (np.abs(column - in_other[name]) > 0).any():
                raise ValueError(
                    f"{one.argument} and {other.argument} both have a column {show(name)}, with "
                    "different values. Rename one, since future values are matched by name."
                )


def warn_of_unused_rows(rows: Rows, given: Mapping[Kind, object]) -> None:
    """Warn if an unlabelled table of regressors has more rows than an array of outcomes uses.

    No labels show whether the first rows are the right ones. After differencing they are not.
    """
    outcomes = rows.outcomes
    if outcomes.form.is_pandas or outcomes.times is not None or not outcomes.is_block:
        return
    for kind, table in given.items():
        if not (isinstance(table, PANDAS) and is_default(table.index)):
            continue
        is_by_period = kind in PERIOD_KINDS
        used = outcomes.n_times if is_by_period else len(outcomes.series)
        if len(table) > used and not {"series", "time"} & set(getattr(table, "columns", ())):
            warn(
                f"{kind.argument} has {len(table)} rows, but endog has {used} "
                f"{'periods' if is_by_period else 'series'}, so the other rows are not used. Pass "
                "only the rows that belong to endog."
            )


def _needed_rows(rows: Rows, observed: np.ndarray, kind: PeriodKind) -> np.ndarray:
    """Return a mask of the rows in which the likelihood needs a regressor of the given kind."""
    if kind.needed_in == "observed":
        return observed
    last = np.zeros(len(rows.lengths), dtype=np.int64)
    np.maximum.at(last, rows.row_series[observed], np.flatnonzero(observed))
    number = np.arange(len(observed))
    return (number > rows.offsets[rows.row_series]) & (number <= last[rows.row_series])


def _check_known(rows: Rows, needed: np.ndarray, kind: PeriodKind, regressors: Regressors) -> None:
    """Refuse a regressor that is missing or infinite in a row where the likelihood needs it."""
    for name, column in regressors.by_name():
        if name == _INTERCEPT and (column[~np.isnan(column)] == 1).all():
            column[:] = 1  # also in the periods that have no row
        unknown = ~np.isfinite(column)
        if (lacking := unknown & needed).any():
            row = int(lacking.argmax())
            fault = "missing" if np.isnan(column[row]) else "infinite"
            raise ValueError(
                f"Column {show(name)} of {kind.argument} is {fault} for {rows.place(row)} "
                f"({np.count_nonzero(lacking)} such row(s) in all). {kind.missing_advice}"
            )
        check_allowed(kind, name, np.where(needed, column, np.nan), rows.place)
        column[unknown | ~kind.allows(column)] = np.nan


def check_allowed(kind: PeriodKind, name: str, column: Any, place: Callable[[int], str]) -> None:
    """Refuse values that a kind of column cannot have, such as an exposure of 0."""
    if kind.must_be and (is_wrong := ~np.isnan(column) & ~kind.allows(column)).any():
        row = int(is_wrong.argmax())
        raise ValueError(
            f"{kind.argument} must be {kind.must_be}, but {show(name)} is {column[row]:.15g} for "
            f"{place(row)} ({np.count_nonzero(is_wrong)} such row(s) in all). Correct it, or leave "
            "out the outcome there."
        )
