"""Align time-varying regressors with the outcomes, by a rule that depends on their layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._common.data_types import Key
from ..axis import PANDAS, as_names, is_default
from ..foreign import is_foreign, native, native_item
from ..form import ColumnKey
from ..from_xarray import check_stacking_order
from ..lookup import find_key, key_names, key_values, without_keys
from ..messages import EXAMPLES, listing, show
from ..numbers import array_numbers, gather, table_numbers
from ..records import Observations, Rows
from ..roles import is_time_axis
from ..stages.arrange import arrange
from ..stages.check_axes import check_swapped
from ..stages.keys import read_keys
from .columns import Columns
from .join import by_period, by_series, same_rows


def align(data: object, rows: Rows, argument: str, expected: Sequence[str] = ()) -> Columns:
    """Return the regressors' values for each row of the outcomes, with NaN where none is given.

    After a fit, `expected` holds the regressors' names, and other columns are ignored.
    """
    if data is None:
        return Columns(np.zeros((rows.offsets[-1], 0)), [])
    if isinstance(data, Columns):  # one row for each row of long data
        assert rows.source is not None
        return Columns(gather(data.values, rows.source), data.names)
    if is_foreign(data):
        return _from_foreign(native(data), rows, argument, expected)
    if isinstance(data, PANDAS):
        return _from_pandas(native(data), rows, argument, expected)
    if isinstance(data, Mapping):
        return _from_mapping(data, rows, argument, expected)
    if isinstance(data, (list, tuple)) and len(data) and pd.api.types.is_list_like(data[0]):
        data = [native_item(item) for item in data]
        nested = isinstance(data[0], (list, tuple)) and rows.outcomes.form.container != "list"
        if isinstance(data[0], PANDAS) or (len(data) == len(rows.outcomes.series) and not nested):
            return by_series(_read(data, argument), rows, argument)
    return _from_array(array_numbers(data, argument), rows, argument, expected)


def _read(given: object, argument: str, groups: Key = None, time: Key = None) -> Observations:
    """Parse regressors in any layout that outcomes may have, without the outcomes' checks."""
    keyed = read_keys(given, argument, groups, time)
    return arrange(keyed, keyed.parts)


def _from_foreign(data: object, rows: Rows, argument: str, expected: Sequence[str]) -> Columns:
    """Align regressors from another library: by their key columns if any, or else by position."""
    if isinstance(data, pd.DataFrame):
        check_stacking_order(data, rows.outcomes.series, argument)
    if not (isinstance(data, PANDAS) and is_default(data.index)):
        return align(data, rows, argument, expected)
    frame = data.to_frame(data.name or 0) if isinstance(data, pd.Series) else data
    form = rows.outcomes.form
    if find_key(frame, form.time, rows.calendar.name, "time", form.groups) is not None:
        return _from_pandas(frame, rows, argument, expected)
    if _is_wide(frame, rows, expected):
        return _from_mapping({k: v.to_numpy() for k, v in frame.items()}, rows, argument, expected)
    numbers = table_numbers(_select(frame, expected), argument)
    values, names = numbers.values, as_names(numbers.columns)
    columns = _from_array(values, rows, argument, names or expected)
    return replace(columns, names=names) if columns.values.shape[1] == values.shape[1] else columns


def _from_pandas(
    data: pd.Series | pd.DataFrame, rows: Rows, argument: str, expected: Sequence[str]
) -> Columns:
    """Align pandas regressors with the outcomes by row label, by series and time, or by time."""
    outcomes = rows.outcomes
    if data.ndim == 2 and data.shape[1] == 0:
        return align(None, rows, argument)
    if len(data) == 0:
        raise ValueError(f"{argument} has no rows.")
    # Columns of keys may also be named after the axes of a wide table or an index.
    groups = find_key(data, outcomes.form.groups, outcomes.series.name, "series")
    time = find_key(data, outcomes.form.time, rows.calendar.name, "time")
    data = _select(data, expected, groups, time)
    keyed = data.index.nlevels > 1 or (groups is not None and time is not None)
    found = None if keyed and not data.index.equals(outcomes.index) else same_rows(data, outcomes)
    if found is not None and not (keyed and data.index.nlevels == 1):
        assert rows.source is not None
        numbers = table_numbers(data, argument)
        source = np.append(found, -1)[rows.source]
        return Columns(gather(numbers.values, source), as_names(numbers.columns))

    data, times = _with_times(data, groups, time, expected)
    if groups is not None or data.index.nlevels > 1:
        given = _read(data, argument, groups, times)
        check_swapped(given.series, given.times, by_keyword=groups is not None or times is not None)
        return by_series(given, rows, argument)
    if data.ndim == 2 and (data.columns.nlevels > 1 or _is_wide(data, rows, expected)):
        return by_series(_read(data, argument), rows, argument)
    numbers = table_numbers(data, argument)
    return by_period(Columns(numbers.values, as_names(numbers.columns)), data.index, rows, argument)


def _with_times(
    data: pd.Series | pd.DataFrame, groups: ColumnKey, time: ColumnKey, expected: Sequence[str]
) -> tuple[pd.Series | pd.DataFrame, Key]:
    """Move a regressor table's time column to its index, unless the table is in long format.

    Return the table, and the value of `time=` with which it is still to be read.
    """
    names = key_names(data, time)
    if not any(name in getattr(data, "columns", ()) for name in names):
        if isinstance(time, list) and data.index.nlevels == len(time) and groups is None:
            return data.set_axis(key_values(data, time, "time")), None
        return data, time
    if data.index.nlevels > 1 or (groups is None and is_time_axis(data.index)):
        return data, None  # the index has the times, so the column is a regressor
    times = key_values(data, time, "time")
    # A trend in the time column itself has to stay.
    data = without_keys(data, *(name for name in names if str(name) not in expected))
    return (data.set_axis(times), None) if groups is None else (data, times)


def _select(
    data: pd.Series | pd.DataFrame, expected: Sequence[str], *keys: ColumnKey
) -> pd.Series | pd.DataFrame:
    """Keep only a frame's expected regressors and key columns, if it has any expected regressor."""
    if not (isinstance(data, pd.DataFrame) and expected) or data.columns.nlevels > 1:
        return data
    wanted = data.columns.map(str).isin(expected)
    if not wanted.any():
        return data
    return data.loc[:, wanted | data.columns.isin(key_names(data, *keys))]


def _is_wide(frame: pd.DataFrame, rows: Rows, expected: Sequence[str]) -> bool:
    """Return whether a frame's columns are series, so that the whole frame is one regressor."""
    columns = frame.columns
    series = rows.outcomes.series
    if any(name in columns for name in expected):
        return False
    if is_default(columns):
        return len(columns) == len(series) > 1 and len(expected) != len(columns)
    matches = int(columns.isin(series).sum())
    return matches == len(series) or (matches > 1 and 2 * matches > len(columns))


def _from_mapping(data: Mapping, rows: Rows, argument: str, expected: Sequence[str]) -> Columns:
    """Align a dict of regressors whose items are series, columns of long data, or regressors."""
    outcomes = rows.outcomes
    keys = pd.Index(list(data), tupleize_cols=False)
    named = any(str(key) in expected for key in keys)
    if len(keys) and not named and outcomes.series[rows.lengths > 0].isin(keys).all():
        return by_series(_read(data, argument), rows, argument)
    form = outcomes.form
    if any(isinstance(key, str) and key in data for key in (form.groups, form.time)):
        return _from_pandas(pd.DataFrame(data), rows, argument, expected)
    parts = {}
    for key, item in data.items():
        if not named or str(key) in expected:
            part = align(item, rows, f"{argument}[{show(key)}]")
            if part.values.shape[1] != 1:
                raise ValueError(
                    f"{argument}[{show(key)}] must be one regressor: a Series, or a table with a "
                    f"column for each of the series {listing(outcomes.series, EXAMPLES)}."
                )
            parts[str(key)] = part
    if not parts:
        return align(None, rows, argument)
    shared = all(part.shared for part in parts.values())
    return Columns(np.hstack([part.values for part in parts.values()]), list(parts), shared)


def _from_array(values: np.ndarray, rows: Rows, argument: str, expected: Sequence[str]) -> Columns:
    """Align an unlabelled array of regressors with the outcomes, by its shape."""
    outcomes = rows.outcomes
    if values.ndim > 2:
        return by_series(_read(values, argument), rows, argument)
    if values.ndim == 1:
        one_period = len(rows.periods) == 1 and len(values) == len(expected)
        values = values[None] if one_period else values[:, None]
    if values.shape[1] == 0:
        return align(None, rows, argument)
    if outcomes.form.container in ("long", "list", "dict") and len(values) == len(outcomes.values):
        return align(Columns(values, None), rows, argument)
    if values.shape[1] == len(outcomes.series) > 1 and len(expected) != values.shape[1]:
        return by_series(_read(values, argument), rows, argument)
    return by_period(Columns(values, None), None, rows, argument)
