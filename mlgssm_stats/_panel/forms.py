"""Every accepted form of data, brought to one: numbers with a series and a time for each row."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from . import suspects
from .axis import as_index
from .form import Form
from .messages import listing, show, warn
from .numbers import array_numbers, frame_numbers, is_numeric, share_of_numbers
from .time.parse import read_times

PANDAS = (pd.Series, pd.DataFrame)


@dataclass(frozen=True)
class Observations:
    """Data as given. `values` may be a view of the user's own, of any real type.

    A block has values (series, times, variables) and no codes. Otherwise the values are
    (rows, variables), and the codes point into `series` and `times`.
    """

    values: np.ndarray
    series: pd.Index
    times: pd.Index | None  # None where rows are only counted
    form: Form
    series_codes: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    time_codes: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    index: pd.Index | None = None  # the row labels of long data

    @property
    def is_block(self) -> bool:
        return self.values.ndim == 3

    @property
    def n_times(self) -> int:
        if self.times is not None:
            return len(self.times)
        return self.values.shape[1] if self.is_block else int(self.time_codes.max()) + 1

    def as_rows(self) -> Observations:
        if not self.is_block:
            return self
        n_series, n_times, width = self.values.shape
        return replace(
            self,
            values=self.values.reshape(n_series * n_times, width),
            series_codes=np.repeat(np.arange(n_series), n_times),
            time_codes=np.tile(np.arange(n_times), n_series),
        )


def read_table(data: Any, argument: str, groups: Any = None, time: Any = None) -> Observations:
    """Read any form. Only `endog` is checked for being laid out by mistake."""
    if hasattr(data, "to_pandas") and not isinstance(data, PANDAS):
        data = data.to_pandas()
    if isinstance(data, Mapping) and (groups is not None or time is not None):
        data = pd.DataFrame(data)
    if isinstance(data, (Mapping, *PANDAS, list, tuple)) and 0 in (
        len(data),
        getattr(data, "size", 1),
    ):
        advice = suspects.separator_advice(data) if isinstance(data, pd.DataFrame) else ""
        raise ValueError(f"{argument} is empty: it has no rows or no columns of data.{advice}")
    if groups is not None or (isinstance(data, PANDAS) and data.index.nlevels > 1):
        return _long(data, argument, groups, time)
    if isinstance(data, Mapping):
        if argument == "endog":
            suspects.check_dict(data)
        series = pd.Index(list(data), tupleize_cols=False)
        return _items(list(data.values()), series, "dict", argument)
    if isinstance(data, (list, tuple)) and pd.api.types.is_list_like(data[0]):
        if time is not None:
            raise ValueError("time= does not apply to a list. Index each item by time.")
        return _items(data, pd.RangeIndex(len(data)), "list", argument)
    if isinstance(data, PANDAS):
        return _wide(data, argument, time)
    return _array(data, argument, time)


def has_key(data: Any, key: Any) -> bool:
    """Whether `key` names a column or an index level of the data, or is a list of such names."""
    if not isinstance(data, PANDAS) or key is None:
        return False
    if isinstance(key, list):
        return 0 < len(key) < 10 and all(has_key(data, name) for name in key)
    return pd.api.types.is_hashable(key) and (
        key in getattr(data, "columns", ()) or key in data.index.names
    )


def key_values(data: Any, key: Any, argument: str) -> pd.Index:
    """The value of `groups` or `time` in each row."""
    if has_key(data, key):
        if isinstance(key, list):
            if argument == "time":
                raise ValueError("time= takes one column. Join the parts with pd.to_datetime.")
            parts = [key_values(data, name, argument) for name in key]
            return pd.MultiIndex.from_arrays(parts).to_flat_index()
        if key in getattr(data, "columns", ()):
            suspects.check_distinct(data.columns, "The columns of the data")
            return pd.Index(data[key], tupleize_cols=False)
        return data.index.get_level_values(key)
    if not pd.api.types.is_list_like(key):
        if not isinstance(data, pd.DataFrame):
            raise ValueError(f"{argument}={key!r} names a column, but the data have no columns.")
        raise ValueError(
            f"{argument}={key!r} is not a column of the data, which has {listing(data.columns)}."
            + suspects.separator_advice(data)
        )
    if isinstance(key, pd.Series) and isinstance(data, PANDAS) and not key.index.equals(data.index):
        if not (key.index.is_unique and data.index.isin(key.index).all()):
            raise ValueError(
                f"The index of {argument} does not match that of the data. Pass "
                f"{argument}.to_numpy() to match the rows by position."
            )
        key = key.reindex(data.index)
    if getattr(key, "ndim", 1) != 1 or len(key) != len(data):
        raise ValueError(
            f"{argument} must name a column or have one value for each of the {len(data)} rows, "
            f"but it has shape {np.shape(key)}."
        )
    return pd.Index(key, tupleize_cols=False)


def without_keys(data: Any, *keys: Any) -> Any:
    """The data less the columns that the keys name, or that were passed as keys themselves."""
    if not isinstance(data, pd.DataFrame):
        return data
    names: list[Hashable] = []
    for key in keys:
        if isinstance(key, pd.Series):
            names.append(key.name)
        elif has_key(data, key):
            names += key if isinstance(key, list) else [key]
    names = [name for name in names if name in data.columns]
    return data.drop(columns=names) if names else data


def column_names(data: pd.Series | pd.DataFrame) -> pd.Index | None:
    if isinstance(data, pd.Series):
        return None if data.name is None else pd.Index([data.name], tupleize_cols=False)
    return None if suspects.is_default(data.columns) else data.columns.to_flat_index()


def matrix(data: Any, argument: str) -> tuple[np.ndarray, pd.Index | None, str]:
    """A flat table as (rows, columns) numbers, its column names, and the kind of object it was."""
    if isinstance(data, PANDAS):
        is_frame = isinstance(data, pd.DataFrame)
        frame = data if is_frame else data.to_frame()
        suspects.check_distinct(frame.columns, f"The columns of {argument}")
        return frame_numbers(frame, argument), column_names(data), "frame" if is_frame else "series"
    values = array_numbers(data, argument)
    if values.ndim > 2:
        raise ValueError(f"{argument} must have one or two dimensions here, not {values.ndim}.")
    return (values, None, "matrix") if values.ndim == 2 else (values[:, None], None, "vector")


def _array(data: Any, argument: str, time: Any) -> Observations:
    values = array_numbers(data, argument)
    if values.size == 0:
        raise ValueError(f"{argument} is empty: its shape is {values.shape}.")
    if values.ndim > 3:
        raise ValueError(
            f"{argument} has {values.ndim} dimensions; the most is (series, periods, variables)."
        )
    container = ("single", "wide", "cube")[values.ndim - 1]
    form = Form(container, "vector" if values.ndim == 1 else "matrix")
    if values.ndim < 3:
        values = values.reshape(len(values), -1).T[:, :, None]
    times = None if time is None else key_values(values[0], time, "time")
    return Observations(values, pd.RangeIndex(len(values)), times, form)


def _wide(data: pd.Series | pd.DataFrame, argument: str, time: Any) -> Observations:
    time_key = time if has_key(data, time) else None
    if time is not None:
        data = without_keys(data, time).set_axis(key_values(data, time, "time"))
        if data.size == 0:
            raise ValueError(f"{argument} is empty: it has no column besides the times.")
    if argument == "endog" and data.ndim == 2 and data.columns.nlevels == 1:
        suspects.check_wide(data if time is None else data.rename_axis("time"))
    if data.index.hasnans:
        data = data[_labelled(data.index.isna(), np.asarray(data.notna()), argument, "time")]
    if isinstance(data, pd.Series):
        series = pd.Index([0 if data.name is None else data.name], tupleize_cols=False)
        form = Form("single", "series", column_names(data), time=time_key)
        return Observations(matrix(data, argument)[0][None], series, data.index, form)
    suspects.check_distinct(data.columns, f"The columns of {argument}")
    if data.columns.nlevels > 1:
        return _two_levels(data, argument, time_key)
    values = frame_numbers(data, argument).T[:, :, None]
    return Observations(
        values, as_index(data.columns), data.index, Form("wide", "frame", time=time_key)
    )


def _two_levels(frame: pd.DataFrame, argument: str, time: Hashable) -> Observations:
    if frame.columns.nlevels > 2:
        raise ValueError(
            f"{argument} has {frame.columns.nlevels} column levels; the most is (series, variable)."
        )
    if argument == "endog":
        suspects.check_column_levels(frame.columns, argument)
    (own, series), (slot, names) = (_codes(frame.columns.get_level_values(i)) for i in (0, 1))
    if min(own.min(), slot.min()) < 0:
        raise ValueError(f"A column of {argument} has no label for its series or its variable.")
    values = np.full((len(series), len(frame), len(names)), np.nan)
    values[own, :, slot] = frame_numbers(frame, argument).T
    return Observations(values, series, frame.index, Form("levels", "frame", names, time=time))


def _codes(labels: pd.Index, sort: bool = False) -> tuple[np.ndarray, pd.Index]:
    """Number the labels, with -1 for a missing one."""
    codes, distinct = pd.factorize(labels)
    distinct = as_index(distinct).rename(labels.name)
    if not sort or distinct.is_monotonic_increasing:
        return codes, distinct
    try:
        order = distinct.argsort()
    except TypeError:  # labels of several types
        order = distinct.map(str).argsort()
    return np.append(np.argsort(order), -1)[codes], distinct[order]


def _labelled(missing: np.ndarray, present: np.ndarray, argument: str, what: str) -> np.ndarray:
    """The rows to keep. One without a label must be blank, as spreadsheets leave them."""
    lost = missing & present.reshape(len(missing), -1).any(axis=1)
    if lost.any() or missing.all():
        raise ValueError(
            f"Row {lost.argmax()} of {argument} (counting from 0) has no {what}. Fill it in or "
            "drop the row."
        )
    return ~missing


def row_keys(data: Any, groups: Any, time: Any) -> tuple[pd.Index, pd.Index | None]:
    """The series and the time of each row of long data."""
    index = data.index if isinstance(data, PANDAS) else pd.RangeIndex(len(data))
    if index.nlevels > 2 and (groups is None or time is None):
        raise ValueError(
            f"The index has {index.nlevels} levels, not (series, time). Name the levels to use in "
            "groups= and time=; if the file has a title above its header, read it with skiprows=."
        )
    series = None if groups is None else key_values(data, groups, "groups")
    times = None if time is None else key_values(data, time, "time")
    if index.nlevels > 1:
        if series is None:
            series = index.get_level_values(int(has_key(data, time) and time == index.names[0]))
        if times is None:
            times = index.get_level_values(
                int(not has_key(data, groups) or groups != index.names[1])
            )
    elif times is None:
        # An index that numbers the rows has no name and no repeats.
        counts_rows = index.name is None and index.dtype.kind == "i" and index.is_unique
        is_groups = has_key(data, groups) and groups == index.name
        times = None if counts_rows or is_groups else index
    return series, times


def _long(data: Any, argument: str, groups: Any, time: Any) -> Observations:
    if not isinstance(data, PANDAS):
        data = array_numbers(data, argument)
    elif isinstance(data, pd.DataFrame) and data.columns.nlevels > 1:
        raise ValueError(f"{argument} is long data, so its columns must have one level.")
    by_series, by_time = row_keys(data, groups, time)
    keys = [key if has_key(data, key) else None for key in (groups, time)]
    body = without_keys(data, groups, time)
    if argument == "endog" and isinstance(body, pd.DataFrame) and body.size:
        suspects.check_distinct(body.columns, "The columns of endog")
        if by_time is None:
            suspects.check_orientation(body)
        elif not all(map(is_numeric, body.dtypes)):
            suspects.check_stray_times(by_time)
        suspects.check_columns(body, wide=False)
        # read_csv makes an empty column of a separator at the end of each line.
        stray = [n for n in body if str(n).startswith("Unnamed: ") and body[n].isna().all()]
        body = _without_attributes(body.drop(columns=stray) if stray else body, by_series)
    if body.size == 0:
        raise ValueError(f"{argument} is empty: it has no numbers besides its series and times.")
    values, names, item = matrix(body, argument)
    form = Form("long", "series" if item in ("series", "vector") else "frame", names, *keys)
    index = data.index if isinstance(data, PANDAS) else None
    table = long_table(values, by_series, by_time, form, index, argument)
    if argument == "endog" and table.times is not None:
        suspects.check_row_levels(table.series, table.times, by_keyword=groups is not None)
    return table


def long_table(
    values: np.ndarray,
    by_series: pd.Index,
    by_time: pd.Index | None,
    form: Form,
    index: pd.Index | None,
    argument: str,
) -> Observations:
    """A table from rows and their keys. Blank rows keep their place, with a series code of -1."""
    series_codes, series = _codes(by_series, sort=True)
    suspects.check_spacing(series)
    if by_time is None:
        time_codes, times = (
            pd.Series(series_codes).groupby(series_codes).cumcount().to_numpy(),
            None,
        )
    else:
        time_codes, times = _codes(by_time)
    for codes, what in ((series_codes, "series"), (time_codes, "time")):
        if codes.min() < 0:
            kept = _labelled(codes < 0, ~np.isnan(values), argument, what)
            series_codes = np.where(kept, series_codes, -1)
    return Observations(values, series, times, form, series_codes, time_codes, index)


def _without_attributes(frame: pd.DataFrame, by_series: pd.Index) -> pd.DataFrame:
    """Set aside columns of words that describe the series, such as their full names."""
    words = [
        name
        for name, column in frame.items()
        if not is_numeric(column.dtype) and share_of_numbers(column) == 0
    ]
    if not words or len(words) == frame.shape[1]:
        return frame
    varies = frame[words].groupby(pd.factorize(by_series)[0]).nunique().max() > 1
    if attributes := list(varies.index[~varies]):
        warn(
            f"The columns {listing(attributes)} of endog hold words that describe the series, and "
            "are left out. Select the outcomes to silence this."
        )
    return frame.drop(columns=attributes)


def _items(items: Sequence[Any], series: pd.Index, container: str, argument: str) -> Observations:
    labelled = [isinstance(item, PANDAS) for item in items]
    parts = []
    for label, item in zip(series, items, strict=True):
        if argument == "endog" and isinstance(item, pd.DataFrame) and item.size:
            suspects.check_columns(item, wide=True)
        parts.append(matrix(item, f"series {show(label)} of {argument}"))
    names: Any = parts[0][1]
    kind = parts[0][2]
    if kind == "series":  # a Series is as often named after its series as after its variable
        shared = all(getattr(item, "name", None) == items[0].name for item in items)
        names = names if shared else None
    blocks = []
    own: Any
    for label, (values, own, own_kind) in zip(series, parts, strict=True):
        by_name = kind == own_kind == "frame" and names is not None and own is not None
        if values.shape[1] != parts[0][0].shape[1] or (by_name and set(own) != set(names)):
            raise ValueError(
                f"Every series of {argument} needs the same variables, but {show(series[0])} has "
                f"{_variables(*parts[0][:2])} and {show(label)} has {_variables(values, own)}."
            )
        blocks.append(values[:, own.get_indexer(names)] if by_name else values)
    lengths = np.array([len(block) for block in blocks])
    values = np.concatenate(blocks, dtype=np.float64)
    if values.size == 0:
        raise ValueError(f"{argument} is empty: none of its series has any data.")
    series_codes = np.repeat(np.arange(len(blocks)), lengths)
    time_codes, times = np.arange(len(values)) - (np.cumsum(lengths) - lengths)[series_codes], None
    if all(labelled):
        indexes = [item.index for item in items if len(item)]
        if len({index.dtype for index in indexes}) > 1:
            indexes = [_one_reading(index) for index in indexes]
        time_codes, times = _codes(indexes[0].append(indexes[1:]))
        if time_codes.min() < 0:
            kept = _labelled(time_codes < 0, ~np.isnan(values), argument, "time")
            series_codes = np.where(kept, series_codes, -1)
    elif any(isinstance(item, PANDAS) and not suspects.is_default(item.index) for item in items):
        raise ValueError(
            f"Series {show(series[labelled.index(False)])} of {argument} has no times, but others "
            "do. Give every series an index, or none."
        )
    return Observations(
        values, series, times, Form(container, kind, names), series_codes, time_codes
    )


def _one_reading(index: pd.Index) -> pd.Index:
    readings = read_times(index)
    return readings[0].rename(index.name) if len(readings) == 1 else index


def _variables(values: np.ndarray, names: pd.Index | None) -> str:
    return f"{values.shape[1]} column(s)" if names is None else listing(names)
