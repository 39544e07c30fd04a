"""Find what `groups=` and `time=` refer to: columns, index levels, or an array of values."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from .._common.data_types import Key
from .axis import PANDAS, check_distinct, has_each_once
from .form import ColumnKey
from .messages import listing
from .time.parts import join_parts

_Data = TypeVar("_Data")

_MOST_KEY_COLUMNS = 9  # a longer list is taken for a value in each row
_HEADER_CELLS = 5  # an unrecognised separator shows within this many column names


def has_key(data: object, key: object) -> bool:
    """Return whether a key, or each in a list of keys, names a column or an index level."""
    if not isinstance(data, PANDAS) or key is None:
        return False
    if isinstance(key, list):
        return 0 < len(key) <= _MOST_KEY_COLUMNS and all(has_key(data, name) for name in key)
    return pd.api.types.is_hashable(key) and (
        key in getattr(data, "columns", ()) or key in data.index.names
    )


def find_key(data: object, *candidates: Key) -> ColumnKey:
    """Return the first candidate that names a column or an index level of the data, or None."""
    return next((cast(ColumnKey, key) for key in candidates if has_key(data, key)), None)


def key_names(data: object, *keys: Key) -> list[Hashable]:
    """Return a flat list of the data's columns and index levels that the keys name."""
    names: list[Hashable] = []
    for key in keys:
        if (name := find_key(data, key)) is not None:
            names += name if isinstance(name, list) else [name]
    return names


def is_long(data: object, groups: Key, time: Key) -> bool:
    """Return whether the data are in long format, with a row for each series and period."""
    if groups is not None:
        return True
    if not isinstance(data, PANDAS) or data.index.nlevels == 1:
        return False
    return not set(data.index.names) <= set(key_names(data, time))


def key_values(data: pd.Series | pd.DataFrame | np.ndarray, key: Key, argument: str) -> pd.Index:
    """Return each row's value of a key, which names columns or levels or is itself an array."""
    if (name := find_key(data, key)) is not None:
        return _named_values(data, name, argument)
    if isinstance(data, pd.DataFrame) and _lists_names(key, len(data)):
        key = next(name for name in cast(list, key) if not has_key(data, name))
    if pd.api.types.is_list_like(key):
        return _given_values(data, key, argument)
    if not isinstance(data, pd.DataFrame):
        raise ValueError(
            f"{argument}={key!r} names a column, but the data have no columns. Pass its values."
        )
    raise ValueError(
        f"{argument}={key!r} is not a column of the data, which has {listing(data.columns)}."
        + separator_advice(data)
    )


def _lists_names(key: Key, rows: int) -> bool:
    """Return whether a key is a short list of column names, not a value for each row."""
    is_short = isinstance(key, list) and 0 < len(key) <= _MOST_KEY_COLUMNS and len(key) != rows
    return is_short and all(isinstance(name, str) for name in cast(list, key))


def _named_values(data: pd.Series | pd.DataFrame, key: ColumnKey, argument: str) -> pd.Index:
    """Return the values of a named column or index level; several are joined into one key."""
    if isinstance(key, list):
        parts = [_named_values(data, name, argument) for name in key]
        if argument == "time":
            return join_parts(parts) if len(parts) > 1 else parts[0]
        return pd.MultiIndex.from_arrays(parts).to_flat_index()
    if key in getattr(data, "columns", ()):
        check_distinct(data.columns, "The columns of the data")
        return pd.Index(data[key], tupleize_cols=False)
    return data.index.get_level_values(key)


def _given_values(
    data: pd.Series | pd.DataFrame | np.ndarray, key: pd.Series | np.ndarray, argument: str
) -> pd.Index:
    """Return a key that was passed as an array or Series, aligned with the rows of the data."""
    if isinstance(key, pd.Series) and isinstance(data, PANDAS) and not key.index.equals(data.index):
        if not has_each_once(key.index, data.index):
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


def without_keys(data: _Data, *keys: Key) -> _Data:
    """Drop the columns that the keys name, or that were themselves passed as keys."""
    if not isinstance(data, pd.DataFrame):
        return data
    names = key_names(data, *keys) + [key.name for key in keys if isinstance(key, pd.Series)]
    names = [name for name in names if name in data.columns]
    return data.drop(columns=names) if names else data


def separator_advice(frame: pd.DataFrame) -> str:
    """Return advice on reading the file if a frame's header looks misparsed, or else ""."""
    header = " ".join(map(str, [frame.index.name, *frame.columns[:_HEADER_CELLS]]))
    for mark, written in (("\t", "\\t"), (";", ";"), ("|", "|")):
        if mark in header and (mark == "\t" or frame.shape[1] <= 1):
            return f' The header was not split into columns: read the file with sep="{written}".'
    if frame.shape[1] > 1 and str(frame.columns[1]) == "Unnamed: 1":
        return " If the file has a title above its header, read it with skiprows=."
    return ""
