"""Rows without outcomes at the series and times that ``at=`` asks for."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.arrays import PanelArrays, blank_rows
from .._panel import PERIOD_KINDS, PeriodKind, Points, columns_at, listing, period_names, show
from .._panel.numbers import frame_numbers
from .._panel.regressors.checks import check_allowed
from .filtered import Filtered
from .horizon import check_not_before, check_size


def source_columns(filtered: Filtered, kinds: tuple[PeriodKind, ...] = PERIOD_KINDS) -> list[str]:
    """Return the names of the columns from which some kinds of regressors are made."""
    index, formulas = filtered.index, filtered.formulas
    if formulas:
        return formulas.columns_of(kinds)
    names = (name for kind in kinds for name in kind.names(index) if name not in index.ones)
    return list(dict.fromkeys(names))


def check_constants(filtered: Filtered, *tables: Any) -> None:
    """Refuse future values of an exposure or the like that the model has as one number."""
    given = {name for table in tables if hasattr(table, "keys") for name in table.keys()}  # noqa: SIM118
    for name in given & {*filtered.structure.family.constants} - {*source_columns(filtered)}:
        raise ValueError(
            f"The model's {name} is one number, which holds in predictions too. To give other "
            f"values, fit the model with {name} as a column."
        )


def regressors_of(
    filtered: Filtered, table: pd.DataFrame, kinds: tuple[PeriodKind, ...] = PERIOD_KINDS
) -> dict[str, np.ndarray]:
    """Make the regressors of each row of a table of ``source_columns``, by their arrays' names."""
    index, formulas, found = filtered.index, filtered.formulas, {}
    if lacking := [name for name in source_columns(filtered, kinds) if name not in table]:
        raise ValueError(
            f"The model needs the values of {listing(lacking)} at these times. Add such columns "
            f"to at, or pass exog: a frame by series, or a dict such as {{{lacking[0]!r}: value}}."
        )
    for kind in kinds:
        names = kind.names(index)
        if formulas:
            values = formulas.at_points(kind, table)
        else:
            columns = table.assign(**dict.fromkeys(index.ones, 1.0))[names]
            values = frame_numbers(columns, "at") if names else np.zeros((len(table), 0))
        if not np.isfinite(values).all():
            name = names[np.argwhere(~np.isfinite(values))[0, 1]]
            raise ValueError(f"at or exog lacks a finite value of {show(name)} in some row.")
        for name, column in zip(names, values.T, strict=True):
            check_allowed(kind, name, column, lambda row: f"point {row} of at")
        found[kind.values_field] = values
    return found


def rows_of_points(filtered: Filtered, points: Points, exog: Any) -> PanelArrays:
    """Return a row for each point with its regressors as they are read, as one series for each."""
    table = columns_at(filtered.index, points, exog, source_columns(filtered))
    return _rows(filtered, points, regressors_of(filtered, table))


def _rows(filtered: Filtered, points: Points, regressors: dict[str, Any]) -> PanelArrays:
    _, counts = points.runs
    start = np.zeros(len(counts), dtype=np.int64)
    return blank_rows(
        filtered.structure.k_endog, start, counts, regressors | {"time": points.times}
    )


def visits_at(
    filtered: Filtered, points: Points, exog: Any, since: np.ndarray | None = None
) -> PanelArrays:
    """Return the points as visits in continuous time, which follow any at the times ``since``."""
    structure = filtered.structure
    check_size(len(points.times), structure.k_clusters * structure.k_endog, "at")
    check_not_before(structure, filtered.index, points.times.min())
    return replace(structure.with_columns(rows_of_points(filtered, points, exog)), since=since)


def periods_until(
    filtered: Filtered, points: Points, exog: Any, start: np.ndarray
) -> tuple[PanelArrays, np.ndarray]:
    """Return all periods from ``start`` to each series' last point, and the points' rows in them.

    The regressors of the periods in between are NaN.
    """
    structure, (_, counts) = filtered.structure, points.runs
    steps = points.times[counts.cumsum() - 1] + 1 - start
    check_size(int(steps.sum()), structure.k_clusters * structure.k_endog, "at")
    wanted = (steps.cumsum() - steps - start).repeat(counts) + points.times
    if (is_repeat := np.diff(wanted) == 0).any():
        time = filtered.index.calendar.show(points.times[is_repeat.argmax()])
        raise ValueError(f"at has the period {time} twice for one series. Drop the repeat.")
    table = columns_at(filtered.index, points, exog, source_columns(filtered))
    regressors = {}
    for name, values in regressors_of(filtered, table).items():
        regressors[name] = np.full((steps.sum(), values.shape[1]), np.nan)
        regressors[name][wanted] = values
    return blank_rows(structure.k_endog, start, steps, regressors), wanted


def acts_in_between(filtered: Filtered) -> bool:
    """Return whether some regressor acts on the states, so that every period needs its value."""
    structure = filtered.structure
    moving = structure.state_regressors.given_names + structure.volatility.names
    return bool(structure.k_states and set(moving) & set(period_names(filtered.index)))
