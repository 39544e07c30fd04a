"""Guess from a name and from the cells whether a column or an axis holds times, ids or data."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from .numbers import is_numeric, share_of_numbers
from .time.parse import FIRST_YEAR, LAST_YEAR, are_years, look_like_times

Role = Literal["times", "names", "row numbers"]

TIME_NAMES = {"time", "t", "date", "datetime", "timestamp", "period", "year", "yr", "quarter"}
TIME_NAMES |= {"month", "week", "day", "hour", "ds", "time_period", "observation_date"}
SERIES_NAMES = {"id", "series", "series_id", "unique_id", "entity", "unit", "group", "groups"}
SERIES_NAMES |= {"firm", "country", "state", "region", "subject", "ticker", "symbol", "fips"}
VARIABLE_NAMES = {"variable", "variables", "var", "field", "measure", "indicator"}
_ROW_NAMES = {"unnamed: 0", "index", "level_0", "rownames"}
_CLEAR_TIME_NAMES = TIME_NAMES - {"t"}  # "T" is also a ticker, and a temperature
KEY_NAMES = [
    spell(name)
    for name in TIME_NAMES | SERIES_NAMES | _ROW_NAMES
    for spell in (str.lower, str.upper, str.title)
]

# How much of a text column is parsed, so that a long one costs no more than a short one.
_CELLS_FOR_TIMES = 200
_CELLS_FOR_NUMBERS = 1000
_EVEN_GAPS = 0.02  # relative; decimal years are rounded
_MOVES_ONE_WAY = 0.8  # times and ids run in order, but for a jump back at each new series
# Fewer distinct values than these are too often evenly spaced by chance.
_FEWEST_EVEN = 3
_FEWEST_YEARS = 5
_FEWEST_COUNTED = 13


def is_named(name: Hashable, names: set[str]) -> bool:
    return isinstance(name, str) and name.strip().lower() in names


def is_time_axis(index: pd.Index) -> bool:
    return is_named(index.name, TIME_NAMES) or look_like_times(index)


def column_role(column: pd.Series, lacks_times: bool) -> Role | None:
    """What the column holds, if that is not observations.

    `lacks_times` says that the rows have no times otherwise, so that a counter may be meant.
    """
    name = column.name
    cells = column.dropna()
    if len(cells) == 0 or cells.dtype.kind in "bc":
        return None
    if not is_numeric(cells.dtype):
        if cells.dtype.kind in "mM" or look_like_times(pd.Index(cells[:_CELLS_FOR_TIMES])):
            if share_of_numbers(cells) < 1:
                return "times"
        elif share_of_numbers(cells[:_CELLS_FOR_NUMBERS]) == 0:
            return "times" if is_named(name, _CLEAR_TIME_NAMES) else "names"
        cells = pd.to_numeric(cells.astype(object), errors="coerce").dropna()
    if len(cells) == 0:
        return None
    if not (lacks_times or name in KEY_NAMES or FIRST_YEAR <= cells.iloc[0] <= LAST_YEAR):
        return None
    return _role_of_numbers(name, cells.to_numpy(dtype=np.float64), lacks_times)


def _role_of_numbers(name: Hashable, values: np.ndarray, lacks_times: bool) -> Role | None:
    if not np.isfinite(values).all():
        return None
    distinct = np.unique(values)
    count = len(distinct)
    whole = (distinct % 1 == 0).all()
    gaps = np.diff(distinct)
    even = count >= _FEWEST_EVEN and np.allclose(gaps, gaps[0], rtol=_EVEN_GAPS, atol=0)
    # Counts can be whole and even too, but they do not move in order as times do.
    moves = np.sign(np.diff(values))
    ordered = max(np.sum(moves > 0), np.sum(moves < 0)) >= _MOVES_ONE_WAY * np.count_nonzero(moves)
    if is_named(name, _CLEAR_TIME_NAMES) and (whole or even):
        return "times"
    if is_named(name, _ROW_NAMES) and whole and count == len(values):
        counts_rows = even or str(name).lower() != "index"
        return "row numbers" if counts_rows else None
    if is_named(name, SERIES_NAMES) and whole and ordered and 2 * count <= len(values):
        return "names"
    if even and ordered:
        years = whole and count >= _FEWEST_YEARS and are_years(pd.Index(distinct.astype(np.int64)))
        counter = whole and count >= _FEWEST_COUNTED and gaps[0] == 1 and distinct[0] in (0, 1)
        if years or (counter and lacks_times) or is_named(name, {"t"}):
            return "times"
    return None
