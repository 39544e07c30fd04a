"""Regressors in any form, lined up with the rows of the outcomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from . import suspects
from .forms import PANDAS, Observations, has_key, key_values, matrix, read_table, without_keys
from .messages import listing, show
from .numbers import array_numbers
from .packing import Rows, check_distinct_periods, first_repeat, gather, repeated_pair


@dataclass(frozen=True)
class Columns:
    """Numbers with a name for each column, if the user gave any."""

    values: np.ndarray
    names: list[str] | None
    shared: bool = False  # given once for all series


def as_names(columns: pd.Index | None) -> list[str] | None:
    return None if columns is None else [str(name) for name in columns]


def align(data: Any, rows: Rows, argument: str, expected: Sequence[str] = ()) -> Columns:
    """The regressors in each row, with NaN where none is given.

    Where the names are known, as after a fit, `expected` holds them; other columns are ignored.
    """
    if data is None:
        return Columns(np.zeros((rows.offsets[-1], 0)), [])
    if isinstance(data, Columns):  # one row for each row of long data
        assert rows.source is not None
        return Columns(gather(data.values, rows.source), data.names)
    if isinstance(data, PANDAS):
        return _from_pandas(data, rows, argument, expected)
    if isinstance(data, Mapping):
        return _from_mapping(data, rows, argument, expected)
    if isinstance(data, (list, tuple)) and len(data) and pd.api.types.is_list_like(data[0]):
        nested = isinstance(data[0], (list, tuple)) and rows.table.form.container != "list"
        if isinstance(data[0], PANDAS) or (len(data) == len(rows.table.series) and not nested):
            return _by_series(read_table(data, argument), rows, argument)
    return _from_array(array_numbers(data, argument), rows, argument, expected)


def same_rows(data: pd.Series | pd.DataFrame, table: Observations) -> np.ndarray | None:
    """The row of `data` for each row of long data, if the two share their row labels."""
    index = table.index
    if index is None:
        return None
    if data.index.equals(index):
        return np.arange(len(index))
    if index.nlevels > 1 or data.index.nlevels > 1 or data.index.name != index.name:
        return None
    if not (index.is_unique and data.index.is_unique):
        return None
    found = data.index.get_indexer(index)
    # Row numbers can also be read as times or as series, but there are far more of them.
    matches = np.count_nonzero(found >= 0)
    if matches == len(index) or matches > 2 * max(table.n_times, len(table.series)):
        return found
    return None


def _select(data: Any, expected: Sequence[str], *keys: Any) -> Any:
    """Only the expected columns and the keys, if any of the former are there."""
    if not (isinstance(data, pd.DataFrame) and expected) or data.columns.nlevels > 1:
        return data
    wanted = data.columns.map(str).isin(expected)
    if not wanted.any():
        return data
    for key in keys:
        if has_key(data, key):
            wanted |= data.columns.isin(key if isinstance(key, list) else [key])
    return data.loc[:, wanted]


def _from_pandas(data: Any, rows: Rows, argument: str, expected: Sequence[str]) -> Columns:
    table = rows.table
    if data.ndim == 2 and data.shape[1] == 0:
        return align(None, rows, argument)
    if len(data) == 0:
        raise ValueError(f"{argument} has no rows.")
    # Columns of keys may also be named after the axes of a wide table or an index.
    groups, time = (
        next((key for key in keys if has_key(data, key)), None)
        for keys in (
            (table.form.groups, table.series.name, "series"),
            (table.form.time, rows.calendar.name, "time"),
        )
    )
    data = _select(data, expected, groups, time)
    keyed = data.index.nlevels > 1 or (groups is not None and time is not None)
    found = None if keyed and not data.index.equals(table.index) else same_rows(data, table)
    if found is not None and not (keyed and data.index.nlevels == 1):
        assert rows.source is not None
        values, names, _ = matrix(data, argument)
        return Columns(gather(values, np.append(found, -1)[rows.source]), as_names(names))

    if time is not None and time in getattr(data, "columns", ()):
        if data.index.nlevels > 1 or (groups is None and suspects.is_time_axis(data.index)):
            time = None  # the index has the times, so the column is a regressor
        elif str(time) in expected:  # a trend in the time column itself, which has to stay
            time = pd.Index(data[time])
        if groups is None and time is not None:
            data, time = without_keys(data, time).set_axis(key_values(data, time, "time")), None
    if groups is not None or data.index.nlevels > 1:
        given = read_table(data, argument, groups, time)
        if given.times is not None:
            suspects.check_row_levels(given.series, given.times, by_keyword=groups is not None)
        return _by_series(given, rows, argument)
    if data.ndim == 2 and (data.columns.nlevels > 1 or _is_wide(data, rows, expected)):
        return _by_series(read_table(data, argument), rows, argument)
    values, names, _ = matrix(data, argument)
    periods = _locate(data.index, rows, argument)
    if periods is None:
        periods = _counted_periods(len(values), rows, argument)
    return _shared(values, as_names(names), periods, rows, argument)


def _is_wide(frame: pd.DataFrame, rows: Rows, expected: Sequence[str]) -> bool:
    """Whether the columns are series, so that the frame is one regressor."""
    columns, series = frame.columns, rows.table.series
    if any(name in columns for name in expected):
        return False
    if suspects.is_default(columns):
        return len(columns) == len(series) > 1 and len(expected) != len(columns)
    matches = int(columns.isin(series).sum())
    return matches == len(series) or (matches > 1 and 2 * matches > len(columns))


def _locate(times: pd.Index, rows: Rows, argument: str) -> np.ndarray | None:
    """The position of each time, or None if the index only counts rows and may stand for them."""
    own, calendar = rows.table.times, rows.calendar
    if own is not None and times.equals(own):
        return rows.periods
    if suspects.is_default(times):
        counted = calendar.labels(rows.periods)
        if own is None and not counted.isin(times).all():
            return None
        if counted.dtype.kind != "i" or not counted.isin(times).any():
            raise ValueError(
                f"{argument} is indexed 0, 1, 2, ..., but the periods are {calendar}. Index it by "
                f"time, or pass {argument}.to_numpy() to match the rows by position."
            )
    try:
        return calendar.locate(times, exact=True)
    except ValueError as error:
        raise ValueError(f"{argument} cannot be matched to the periods. {error}") from error


def _counted_periods(count: int, rows: Rows, argument: str) -> np.ndarray:
    """The periods of an array that has a row a period."""
    in_order_given = rows.table.form.container in ("wide", "levels", "cube", "single")
    given = rows.periods if in_order_given else np.unique(rows.periods)
    if count == len(given):
        return given
    if count == np.ptp(given) + 1:
        return np.arange(given.min(), given.max() + 1)
    per_row = "" if in_order_given else f", or {len(rows.table.series_codes)} over all series"
    raise ValueError(
        f"{argument} has {count} rows, but needs one a period: {len(given)}, from "
        f"{rows.calendar.show(given.min())} to {rows.calendar.show(given.max())}{per_row}."
    )


def _slots(periods: np.ndarray, rows: Rows) -> np.ndarray:
    """For each row, the place of its period among `periods`, or -1."""
    low = rows.row_periods.min(initial=0)
    wanted = np.arange(low, rows.row_periods.max(initial=0) + 1)
    return pd.Index(periods).get_indexer(wanted)[rows.row_periods - low]


def _shared(
    values: np.ndarray, names: list[str] | None, periods: np.ndarray, rows: Rows, argument: str
) -> Columns:
    check_distinct_periods(rows.calendar, periods, argument)
    return Columns(gather(values, _slots(periods, rows)), names, shared=True)


def _from_mapping(data: Mapping, rows: Rows, argument: str, expected: Sequence[str]) -> Columns:
    table, keys = rows.table, pd.Index(list(data), tupleize_cols=False)
    named = any(str(key) in expected for key in keys)
    if len(keys) and not named and table.series[rows.lengths > 0].isin(keys).all():
        return _by_series(read_table(data, argument), rows, argument)
    if any(isinstance(key, str) and key in data for key in (table.form.groups, table.form.time)):
        return _from_pandas(pd.DataFrame(data), rows, argument, expected)
    parts = {}
    for key, item in data.items():
        if not named or str(key) in expected:
            part = parts[str(key)] = align(item, rows, f"{argument}[{show(key)}]")
            if part.values.shape[1] != 1:
                raise ValueError(
                    f"{argument}[{show(key)}] must be one regressor: a Series, or a table with a "
                    f"column for each of the series {listing(table.series, 5)}."
                )
    if not parts:
        return align(None, rows, argument)
    shared = all(part.shared for part in parts.values())
    return Columns(np.hstack([part.values for part in parts.values()]), list(parts), shared)


def _from_array(values: np.ndarray, rows: Rows, argument: str, expected: Sequence[str]) -> Columns:
    table = rows.table
    if values.ndim > 2:
        return _by_series(read_table(values, argument), rows, argument)
    if values.ndim == 1:
        one_period = len(rows.periods) == 1 and len(values) == len(expected)
        values = values[None] if one_period else values[:, None]
    if values.shape[1] == 0:
        return align(None, rows, argument)
    if table.form.container in ("long", "list", "dict") and len(values) == len(table.values):
        return align(Columns(values, None), rows, argument)
    if values.shape[1] == len(table.series) > 1 and len(expected) != values.shape[1]:
        return _by_series(read_table(values, argument), rows, argument)
    return _shared(values, None, _counted_periods(len(values), rows, argument), rows, argument)


def _by_series(given: Observations, rows: Rows, argument: str) -> Columns:
    series = rows.table.series
    if given.form.names_series:
        own = given.series.get_indexer(series)
        if (lacking := (own < 0) & (rows.lengths > 0)).any():
            raise ValueError(
                f"{argument} lacks the series {listing(series[lacking])}; it has "
                f"{listing(given.series, 5)}."
            )
    elif len(given.series) == len(series):
        own = np.arange(len(series))
    else:
        raise ValueError(f"{argument} has {len(given.series)} series, but needs {len(series)}.")

    periods = None if given.times is None else _locate(given.times, rows, argument)
    names, row_series = as_names(given.form.columns), own[rows.row_series]
    if given.is_block and (periods is not None or not _counts_own_rows(given, rows)):
        if periods is None:
            periods = _counted_periods(given.n_times, rows, argument)
        check_distinct_periods(rows.calendar, periods, argument)
        slots = _slots(periods, rows)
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


def _counts_own_rows(given: Observations, rows: Rows) -> bool:
    """Whether a 3-D array has, for each series, that series' own rows."""
    table = rows.table
    if table.is_block or given.form.container != "cube":
        return False
    return table.form.container != "wide" and given.n_times < len(np.unique(rows.periods))


def _own_periods(given: Observations, own: np.ndarray, rows: Rows, argument: str) -> np.ndarray:
    """The periods of rows without times: those of the same series' rows in the outcomes."""
    table = rows.table.as_rows()
    when, codes = rows.periods[table.time_codes], table.series_codes
    when, codes = when[codes >= 0], codes[codes >= 0]
    by_time = table.form.container == "long" and given.form.container != "long"
    order = np.lexsort((when, codes)) if by_time else np.argsort(codes, kind="stable")
    needed = np.bincount(codes, minlength=len(own))
    counts = np.bincount(given.series_codes, minlength=len(given.series))
    if (wrong := (own >= 0) & (counts[own] != needed)).any():
        at = wrong.argmax()
        raise ValueError(
            f"{argument} has {counts[own[at]]} rows for series {show(table.series[at])}, but needs "
            f"{needed[at]}."
        )
    starts = np.zeros(len(given.series), dtype=np.int64)
    starts[own[own >= 0]] = (np.cumsum(needed) - needed)[own >= 0]
    return when[order].take(starts[given.series_codes] + given.time_codes, mode="clip")


def name_columns(columns: Columns, prefix: str, argument: str) -> list[str]:
    if columns.names is None:
        return [f"{prefix}{i + 1}" for i in range(columns.values.shape[1])]
    suspects.check_distinct(columns.names, f"The columns of {argument}")
    return columns.names


def match(columns: Columns, names: list[str], ones: Sequence[str], argument: str) -> np.ndarray:
    """The fit's columns, in its order. Those in `ones` are 1 unless given."""
    count, given = columns.values.shape[1], columns.names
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
        return columns.values
    values = np.ones((len(columns.values), len(names)))
    values[:, [names.index(name) for name in given]] = columns.values
    return values
