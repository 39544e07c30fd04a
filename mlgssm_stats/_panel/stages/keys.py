"""Recognise the layout of the user's data, and separate its series and times from its cells."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..._common.data_types import Key
from ..axis import PANDAS, as_index, check_distinct, is_unnamed_integers, without_untimed_rows
from ..foreign import native, native_item
from ..form import Container
from ..lookup import (
    find_key,
    has_key,
    is_long,
    key_names,
    key_values,
    separator_advice,
    without_keys,
)
from ..messages import show
from ..numbers import array_numbers
from ..records import Keyed, Part

_BY_DIMENSIONS: dict[int, Container] = {1: "single", 2: "wide", 3: "cube"}


def read_keys(given: object, argument: str, groups: Key, time: Key) -> Keyed:
    """Recognise the layout of data, and separate the series and time labels from the cells."""
    data = native(given)
    if isinstance(data, Mapping) and (groups is not None or time is not None):
        data = pd.DataFrame(data)
    if _is_empty(data):
        advice = separator_advice(data) if isinstance(data, pd.DataFrame) else ""
        raise ValueError(f"{argument} is empty: it has no rows or no columns of data.{advice}")
    if isinstance(data, Mapping):
        return _items(data.values(), pd.Index(list(data), tupleize_cols=False), "dict", argument)
    if groups is None and isinstance(data, (list, tuple)) and pd.api.types.is_list_like(data[0]):
        if time is not None:
            raise ValueError("time= does not apply to a list. Index each item by time.")
        return _items(data, pd.RangeIndex(len(data)), "list", argument)
    if not isinstance(data, PANDAS):
        data = array_numbers(data, argument)
    if is_long(data, groups, time):
        return _long(data, argument, groups, time)
    return _wide(data, argument, time) if isinstance(data, PANDAS) else _array(data, argument, time)


def _is_empty(data: object) -> bool:
    if isinstance(data, PANDAS):
        return data.size == 0
    return isinstance(data, (Mapping, list, tuple)) and len(data) == 0


def _long(
    data: pd.Series | pd.DataFrame | np.ndarray, argument: str, groups: Key, time: Key
) -> Keyed:
    if isinstance(data, pd.DataFrame) and data.columns.nlevels > 1:
        raise ValueError(f"{argument} is long data, so its columns must have one level.")
    series, times = row_keys(data, groups, time)
    part = Part(without_keys(data, groups, time), argument)
    return Keyed(
        argument, "long", [part], series, times, find_key(data, groups), find_key(data, time)
    )


def row_keys(
    data: pd.Series | pd.DataFrame | np.ndarray, groups: Key, time: Key
) -> tuple[pd.Index, pd.Index | None]:
    """Return the series and the time of each row of long data; the times may be None."""
    index = data.index if isinstance(data, PANDAS) else pd.RangeIndex(len(data))
    besides_time = [name for name in index.names if name not in key_names(data, time)]
    if index.nlevels > 2 and groups is None and len(besides_time) == 1:
        groups = besides_time[0]
    if index.nlevels > 2 and (groups is None or time is None):
        raise ValueError(
            f"The index has {index.nlevels} levels, not (series, time). Name the levels to use in "
            "groups= and time=, which each take a list too; if the file has a title above its "
            "header, read it with skiprows=."
        )
    series = None if groups is None else key_values(data, groups, "groups")
    times = None if time is None else key_values(data, time, "time")
    if index.nlevels > 1:
        if series is None:
            time_is_first = has_key(data, time) and time == index.names[0]
            series = index.get_level_values(1 if time_is_first else 0)
        if times is None:
            series_is_second = has_key(data, groups) and groups == index.names[1]
            times = index.get_level_values(0 if series_is_second else 1)
    elif times is None:
        counts_rows = is_unnamed_integers(index) and index.is_unique
        holds_series = has_key(data, groups) and groups == index.name
        times = None if counts_rows or holds_series else index
    return series, times


def _wide(data: pd.Series | pd.DataFrame, argument: str, time: Key) -> Keyed:
    """Find the labels of a pandas object with one row per period, indexing it by time."""
    container: Container = "single"
    if isinstance(data, pd.DataFrame):
        container = "wide" if data.columns.nlevels == 1 else "levels"
    time_key = find_key(data, time)
    if time is not None:
        data = without_keys(data, time).set_axis(key_values(data, time, "time"))
        if data.size == 0:
            raise ValueError(f"{argument} is empty: it has no column besides the times.")
    if container == "single":
        series = pd.Index([0 if data.name is None else data.name], tupleize_cols=False)
    elif container == "wide":
        series = as_index(data.columns)
    else:
        data = without_untimed_rows(data, argument)
        series = _series_level(data.columns, argument)
    parts = [Part(data, argument)]
    stated = time is not None
    return Keyed(argument, container, parts, series, data.index, time=time_key, time_stated=stated)


def _series_level(columns: pd.MultiIndex, argument: str) -> pd.Index:
    check_distinct(columns, f"The columns of {argument}")
    if columns.nlevels > 2:
        raise ValueError(
            f"{argument} has {columns.nlevels} column levels; the most is (series, variable)."
        )
    return columns.get_level_values(0)


def _array(values: np.ndarray, argument: str, time: Key) -> Keyed:
    """Reshape an array of one to three dimensions to (series, times, variables), with its times."""
    if values.size == 0:
        raise ValueError(f"{argument} is empty: its shape is {values.shape}.")
    if values.ndim not in _BY_DIMENSIONS:
        raise ValueError(
            f"{argument} has {values.ndim} dimensions; the most is (series, periods, variables)."
        )
    container = _BY_DIMENSIONS[values.ndim]
    block = values if container == "cube" else values.reshape(len(values), -1).T[:, :, None]
    times = None if time is None else key_values(block[0], time, "time")
    return Keyed(argument, container, [Part(block, argument)], pd.RangeIndex(len(block)), times)


def _items(items: Iterable[object], series: pd.Index, container: Container, argument: str) -> Keyed:
    parts = [
        Part(native_item(item), f"series {show(label)} of {argument}")
        for label, item in zip(series, items, strict=True)
    ]
    return Keyed(argument, container, parts, series)
