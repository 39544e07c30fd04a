"""Join regressors to the rows of the outcomes: by row label, by period, or by series and period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..axis import as_names, is_default
from ..messages import EXAMPLES, listing, show
from ..numbers import gather
from ..records import Observations, Rows
from ..repeats import check_distinct_periods, first_repeat, repeated_pair
from .columns import Columns

# Row numbers can also be read as times or as series. They are row numbers if those that match
# outnumber both by this factor.
_ROWS_PER_KEY = 2


def same_rows(data: pd.Series | pd.DataFrame, outcomes: Observations) -> np.ndarray | None:
    """The row of `data` for each row of long data, if the two share their row labels."""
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
    """Regressors with a row a period, which all series share."""
    periods = _locate(times, rows, argument, is_one_column=columns.values.shape[1] == 1)
    if periods is None:
        periods = _counted_periods(len(columns.values), rows, argument)
    slots = _slots(periods, rows, argument)
    return Columns(gather(columns.values, slots), columns.names, shared=True)


def by_series(given: Observations, rows: Rows, argument: str) -> Columns:
    """Regressors that each series has for itself."""
    own = _own_series(given, rows, argument)
    periods = _locate(given.times, rows, argument, is_one_column=False)
    names = as_names(given.form.columns)
    row_series = own[rows.row_series]
    if given.is_block and (periods is not None or not _counts_own_rows(given, rows)):
        if periods is None:
            periods = _counted_periods(given.n_times, rows, argument)
        slots = _slots(periods, rows, argument)
        values = np.ascontiguousarray(given.values[row_series, slots], dtype=np.float64)
        values[slots < 0] = np.nan
        return Columns(values, names)

    given = given.as_rows()
    when = (
        _own_periods(given, own, rows, argument) if periods is None else periods[given.time_codes]
    )
    # One number for each (series, period) pair; blank and unwanted rows get distinct negative ones.
    low = min(when.min(), rows.row_periods.min(initial=0))
    span = max(when.max(), rows.row_periods.max(initial=0)) - low + 1
    wanted = np.isin(given.series_codes, own[own >= 0])
    pairs = np.where(wanted, given.series_codes * span + when - low, -1 - np.arange(len(when)))
    lookup = pd.Index(pairs)
    if not lookup.is_unique:
        at = first_repeat(pairs)
        label = given.series[given.series_codes[at]]
        raise repeated_pair(argument, label, rows.calendar.show(when[at]))
    found = lookup.get_indexer(row_series * span + rows.row_periods - low)
    return Columns(gather(given.values, found), names)


def _own_series(given: Observations, rows: Rows, argument: str) -> np.ndarray:
    """Where each series of the outcomes stands among those given, or -1."""
    series = rows.outcomes.series
    if given.form.names_series:
        own = given.series.get_indexer(series)
        if (lacking := (own < 0) & (rows.lengths > 0)).any():
            raise ValueError(
                f"{argument} lacks the series {listing(series[lacking])}; it has "
                f"{listing(given.series, EXAMPLES)}."
            )
        return own
    if len(given.series) != len(series):
        raise ValueError(f"{argument} has {len(given.series)} series, but needs {len(series)}.")
    return np.arange(len(series))


def _locate(
    times: pd.Index | None, rows: Rows, argument: str, is_one_column: bool
) -> np.ndarray | None:
    """The position of each time, or None if the rows are only counted."""
    if times is None:
        return None
    own = rows.outcomes.times
    calendar = rows.calendar
    if own is not None and times.equals(own):
        return rows.periods
    if is_default(times):
        counted = calendar.labels(rows.periods)
        if own is None and not counted.isin(times).all():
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


def _counted_periods(count: int, rows: Rows, argument: str) -> np.ndarray:
    """The periods of an array that has a row a period."""
    in_order_given = rows.outcomes.form.container in ("wide", "levels", "cube", "single")
    given = rows.periods if in_order_given else np.unique(rows.periods)
    if count == len(given):
        return given
    if count == np.ptp(given) + 1:
        return np.arange(given.min(), given.max() + 1)
    per_row = "" if in_order_given else f", or {len(rows.outcomes.series_codes)} over all series"
    raise ValueError(
        f"{argument} has {count} rows, but needs one a period: {len(given)}, from "
        f"{rows.calendar.show(given.min())} to {rows.calendar.show(given.max())}{per_row}."
    )


def _slots(periods: np.ndarray, rows: Rows, argument: str) -> np.ndarray:
    """For each row, the place of its period among `periods`, or -1."""
    check_distinct_periods(rows.calendar, periods, argument)
    low = rows.row_periods.min(initial=0)
    wanted = np.arange(low, rows.row_periods.max(initial=0) + 1)
    return pd.Index(periods).get_indexer(wanted)[rows.row_periods - low]


def _counts_own_rows(given: Observations, rows: Rows) -> bool:
    """Whether a 3-D array has, for each series, that series' own rows."""
    outcomes = rows.outcomes
    if outcomes.is_block or given.form.container != "cube":
        return False
    return outcomes.form.container != "wide" and given.n_times < len(np.unique(rows.periods))


def _own_periods(given: Observations, own: np.ndarray, rows: Rows, argument: str) -> np.ndarray:
    """The periods of rows without times: those of the same series' rows in the outcomes."""
    outcomes = rows.outcomes.as_rows()
    labelled = outcomes.series_codes >= 0
    codes = outcomes.series_codes[labelled]
    when = rows.periods[outcomes.time_codes][labelled]
    by_time = outcomes.form.container == "long" and given.form.container != "long"
    order = np.lexsort((when, codes)) if by_time else np.argsort(codes, kind="stable")
    needed = np.bincount(codes, minlength=len(own))
    counts = np.bincount(given.series_codes, minlength=len(given.series))
    if (wrong := (own >= 0) & (counts[own] != needed)).any():
        at = wrong.argmax()
        raise ValueError(
            f"{argument} has {counts[own[at]]} rows for series {show(outcomes.series[at])}, but "
            f"needs {needed[at]}."
        )
    starts = np.zeros(len(given.series), dtype=np.int64)
    starts[own[own >= 0]] = (np.cumsum(needed) - needed)[own >= 0]
    return when[order].take(starts[given.series_codes] + given.time_codes, mode="clip")
