"""Find the series and the times, and take them out from among the cells."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..._common.data_types import Key
from ..axis import PANDAS, as_index, check_distinct, is_unnamed_integers, without_untimed_rows
from ..form import Container
from ..lookup import find_key, has_key, key_names, key_values, without_keys
from ..messages import show
from ..records import Converted, Keyed, Part


def read_keys(
    data: Converted, container: Container, argument: str, groups: Key, time: Key
) -> Keyed:
    if container == "long":
        return _long(data, argument, groups, time)
    if isinstance(data, PANDAS):
        return _wide(data, container, argument, time)
    if isinstance(data, np.ndarray):
        return _array(data, container, argument, time)
    if isinstance(data, Mapping):
        return _items(data.values(), pd.Index(list(data), tupleize_cols=False), "dict", argument)
    return _items(data, pd.RangeIndex(len(data)), "list", argument)


def _long(
    data: pd.Series | pd.DataFrame | np.ndarray, argument: str, groups: Key, time: Key
) -> Keyed:
    series, times = row_keys(data, groups, time)
    part = Part(without_keys(data, groups, time), argument)
    return Keyed(
        argument, "long", [part], series, times, find_key(data, groups), find_key(data, time)
    )


def row_keys(
    data: pd.Series | pd.DataFrame | np.ndarray, groups: Key, time: Key
) -> tuple[pd.Index, pd.Index | None]:
    """The series and the time of each row of long data."""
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


def _wide(data: pd.Series | pd.DataFrame, container: Container, argument: str, time: Key) -> Keyed:
    """A pandas object with a row a period. Its part is indexed by the times."""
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


def _array(values: np.ndarray, container: Container, argument: str, time: Key) -> Keyed:
    """Its part is (series, times, variables), whatever the dimensions of the array."""
    block = values if container == "cube" else values.reshape(len(values), -1).T[:, :, None]
    times = None if time is None else key_values(block[0], time, "time")
    return Keyed(argument, container, [Part(block, argument)], pd.RangeIndex(len(block)), times)


def _items(items: Iterable[object], series: pd.Index, container: Container, argument: str) -> Keyed:
    parts = [
        Part(item, f"series {show(label)} of {argument}")
        for label, item in zip(series, items, strict=True)
    ]
    return Keyed(argument, container, parts, series)
