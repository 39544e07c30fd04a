"""Join regressors to the rows of the outcomes: by row label, by period, or by series and period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..axis import as_names, is_default
from ..messages import EXAMPLES, listing, show
from ..numbers import gather
from ..records import Observations, Rows
from ..stages.packing import check_distinct_periods, first_repeat, repeated_pair
from .columns import Columns

# Row numbers can also be read as times or as series. They are taken as row numbers if the
# matching rows outnumber both the times and the series by this factor.
_ROWS_PER_KEY = 2


def same_rows(data: pd.Series | pd.DataFrame, outcomes: Observations) -> np.ndarray | None:
    """Return a table's row for each row of long outcomes, or None unless they share row labels."""
    index = outcomes.index
    if index is None:
        return None
    if data.index.equals(index):
        return np.arange(len(index))
    if index.nlevels > 1 or data.index.nlevels > 1 or data.index.name != index.name:
        return None
    if not (index.is_unique and data.index.is_unique):
        return None
    found = data.index.get_indexer(index)
    matches = np.count_nonzero(found >= 0)
    if matches == len(index):
        return found
    keys = max(outcomes.n_times, len(outcomes.series))
    return found if matches > _ROWS_PER_KEY * keys else None


def by_period(columns: Columns, times: pd.Index | None, rows: Rows, argument: str) -> Columns:
    """Align regressors that have one row per period, shared by all series, with the outcomes."""
    periods = _locate(times, rows, argument, is_one_column=columns.values.shape[1] == 1)
    if periods is None:
        periods = _periods_by_position(len(columns.values), rows, argument)
    slots = _slots(periods, rows, argument)
    return Columns(gather(columns.values, slots), columns.names, shared=True)


def by_series(given: Observations, rows: Rows, argument: str) -> Columns:
    """Align series-specific regressors with the outcomes' rows, by series and period."""
    positions = _series_positions(given, rows, argument)
    periods = _locate(given.times, rows, argument, is_one_column=False)
    names = as_names(given.form.columns)
    row_series = positions[rows.row_series]
    if given.is_block and (periods is not None or not _follows_series_rows(given, rows)):
        if periods is None:
            periods = _periods_by_position(given.n_times, rows, argument)
        slots = _slots(periods, rows, argument)
        values = np.ascontiguousarray(given.values[row_series, slots], dtype=np.float64)
        values[slots < 0] = np.nan
        return Columns(values, names)

    given = given.as_rows()
    when = (
        _periods_of_rows(given, positions, rows, argument)
        if periods is None
        else periods[given.time_codes]
    )
    # One number for each (series, period) pair; blank and unwanted rows get distinct negative ones.
    codes, distinct = pd.factorize(np.concatenate([when, rows.row_times]))
    of_given, of_rows, span = codes[: len(when)], codes[len(when) :], len(distinct)
    wanted = np.isin(given.series_codes, positions[positions >= 0])
    pairs = np.where(wanted, given.series_codes * span + of_given, -1 - np.arange(len(when)))
    lookup = pd.Index(pairs)
    if not lookup.is_unique:
        at = first_repeat(pairs)
        label = given.series[given.series_codes[at]]
        if rows.time is not None:
            raise ValueError(
                f"{argument} has several rows for series {show(label)} at time "
                f"{rows.calendar.show(when[at])}, which cannot be matched to its visits. Make the "
                "regressors columns of the long data, and pass their names."
            )
        raise repeated_pair(argument, label, rows.calendar.show(when[at]))
    found = lookup.get_indexer(row_series * span + of_rows)
    return Columns(gather(given.values, found), names)


def _series_positions(given: Observations, rows: Rows, argument: str) -> np.ndarray:
    """Return the position of each outcome series among the regressors' series, or -1."""
    series = rows.outcomes.series
    if given.form.names_series:
        positions = given.series.get_indexer(series)
        if (lacking := (positions < 0) & (rows.lengths > 0)).any():
            raise ValueError(
                f"{argument} lacks the series {listing(series[lacking])}; it has "
                f"{listing(given.series, EXAMPLES)}."
            )
        return positions
    if len(given.series) != len(series):
        raise ValueError(f"{argument} has {len(given.series)} series, but needs {len(series)}.")
    return np.arange(len(series))


def _locate(
    times: pd.Index | None, rows: Rows, argument: str, is_one_column: bool
) -> np.ndarray | None:
    """Return the calendar position of each regressor row, or None if they have no real times."""
    if times is None:
        return None
    endog_times = rows.outcomes.times
    calendar = rows.calendar
    if endog_times is not None and times.equals(endog_times):
        return rows.periods
    if is_default(times):
        counted = calendar.labels(rows.periods)
        if endog_times is None and not counted.isin(times).all():
            return None
        if counted.dtype.kind != "i" or not counted.isin(times).any():
            # An array would lose the labels that say which series or regressor a column is.
            as_array = f", or pass {argument}.to_numpy() to match the rows by position"
            raise ValueError(
                f"{argument} is indexed 0, 1, 2, ..., but the periods are {calendar}. Index it by "
                f"time{as_array if is_one_column else ''}."
            )
    try:
        return calendar.locate(times, exact=True)
    except ValueError as error:
        raise ValueError(f"{argument} cannot be matched to the periods. {error}") from error


def _periods_by_position(count: int, rows: Rows, argument: str) -> np.ndarray:
    """Return the periods to which the rows of an unlabelled array of regressors belong."""
    in_order_given = rows.outcomes.form.container in ("wide", "levels", "cube", "single")
    given = rows.periods if in_order_given else np.unique(rows.periods)
    if count == len(given):
        return given
    if rows.time is None and count == np.ptp(given) + 1:
        return np.arange(given.min(), given.max() + 1)
    per_row = "" if in_order_given else f", or {len(rows.outcomes.series_codes)} over all series"
    raise ValueError(
        f"{argument} has {count} rows, but needs one a period: {len(given)}, from "
        f"{rows.calendar.show(given.min())} to {rows.calendar.show(given.max())}{per_row}."
    )


def _slots(periods: np.ndarray, rows: Rows, argument: str) -> np.ndarray:
    """Return, for each row of the outcomes, the position of its period in `periods`, or -1."""
    check_distinct_periods(rows.calendar, periods, argument)
    return pd.Index(periods).get_indexer(rows.row_times)


def _follows_series_rows(given: Observations, rows: Rows) -> bool:
    """Return whether a 3-D regressor array follows each series' rows instead of the calendar."""
    outcomes = rows.outcomes
    if outcomes.is_block or given.form.container != "cube":
        return False
    return outcomes.form.container != "wide" and given.n_times < len(np.unique(rows.periods))


def _periods_of_rows(
    given: Observations, positions: np.ndarray, rows: Rows, argument: str
) -> np.ndarray:
    """Give untimed regressor rows the periods of the same series' rows in the outcomes."""
    outcomes = rows.outcomes.as_rows()
    labelled = outcomes.series_codes >= 0
    codes = outcomes.series_codes[labelled]
    when = rows.periods[outcomes.time_codes][labelled]
    by_time = outcomes.form.container == "long" and given.form.container != "long"
    order = np.lexsort((when, codes)) if by_time else np.argsort(codes, kind="stable")
    needed = np.bincount(codes, minlength=len(positions))
    counts = np.bincount(given.series_codes, minlength=len(given.series))
    if (wrong := (positions >= 0) & (counts[positions] != needed)).any():
        at = wrong.argmax()
        raise ValueError(
            f"{argument} has {counts[positions[at]]} rows for series "
            f"{show(outcomes.series[at])}, but needs {needed[at]}."
        )
    starts = np.zeros(len(given.series), dtype=np.int64)
    starts[positions[positions >= 0]] = (np.cumsum(needed) - needed)[positions >= 0]
    return when[order].take(starts[given.series_codes] + given.time_codes, mode="clip")
