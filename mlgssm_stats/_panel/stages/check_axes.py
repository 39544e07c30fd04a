"""Refuse data that could be read, but whose series and times are not the ones the user meant."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..axis import check_distinct, is_ordered, repeated
from ..lookup import separator_advice
from ..messages import EXAMPLES, SHORT_LIST, listing, show, warn
from ..numbers import is_numeric, share_of_numbers
from ..records import Keyed
from ..roles import (
    SERIES_NAMES,
    TIME_NAMES,
    VARIABLE_NAMES,
    column_role,
    is_named,
    is_time_axis,
    names_series,
)
from ..time.parse import are_readable, look_like_times

_HOLDS_YEAR = re.compile(r"(^|\D)(1[89]|20)\d\d($|\D)")
# How much of a wide table is parsed, so that many series cost no more than a few.
_SAMPLED_COLUMNS = 200
_SAMPLED_CELLS = 50
_FEWEST_TIMES = 3  # across the columns: one or two series may well have a year in their name


def check_axes(keyed: Keyed) -> None:
    """Check from the outcomes' labels that series, times and variables are on the right axes."""
    cells = keyed.parts[0].cells
    if keyed.container == "dict":
        for name, part in zip(keyed.series, keyed.parts, strict=True):
            if is_named(name, TIME_NAMES) and np.ndim(part.cells) == 1:
                check_no_times(pd.DataFrame({name: part.cells}))
    elif not isinstance(cells, pd.DataFrame):
        return
    elif keyed.container == "wide":
        # An index named "time" is trusted to hold times.
        _check_wide(cells.rename_axis("time") if keyed.time_stated else cells)
    elif keyed.container == "levels":
        _check_column_levels(cells.columns)
    elif keyed.container == "long" and cells.size:
        _check_long(cells, keyed.times)


def check_swapped(series: pd.Index, times: pd.Index | None, by_keyword: bool) -> None:
    """Refuse or warn of long data whose series labels look like times, as if they were swapped."""
    if times is None or names_series(series.name):
        return
    by_name = is_named(series.name, TIME_NAMES) and not is_time_axis(times)
    by_value = not by_keyword and look_like_times(series)
    reading = (
        f"the series would be {listing(series, SHORT_LIST)} and the times "
        f"{listing(times, SHORT_LIST)}"
    )
    levels = [series.name or "year", times.name or "month"]
    as_one = f"If both levels make up the time, name them and pass time={levels}."
    if (by_value or (is_named(series.name, TIME_NAMES) and not by_keyword)) and is_time_axis(times):
        confirm = (
            f"groups={show(series.name)}" if series.name else "rename_axis(['series', 'time'])"
        )
        warn(
            f"Both levels of the index look like times: {reading}. {as_one} If that reading is "
            f"right, say so with {confirm}."
        )
        return
    if by_keyword:
        by_name = by_name and names_series(times.name)
        fix = "Exchange groups= and time=."
    else:
        fix = (
            "Use swaplevel(), or name the levels in groups= and time=; the order is "
            f"(series, time). {as_one}"
        )
    message = f"The series and the times seem to be swapped: {reading}. {fix}"
    if by_value or (by_name and not (is_ordered(times) or are_readable(times))):
        raise ValueError(message)
    if by_name:
        warn(message)


def check_no_times(frame: pd.DataFrame) -> None:
    """Refuse or warn of a column that seems to hold times when the rows are only numbered."""
    for name in frame.columns:
        guess = is_named(name, TIME_NAMES) and column_role(frame[name], lacks_times=False)
        if guess and guess.role == "times":
            message = (
                f"Column {show(name)} seems to hold the times. Pass time={show(name)}, and groups= "
                "if there are several series."
            )
            if guess.is_sure:
                raise ValueError(message)
            warn(message)


def _check_long(frame: pd.DataFrame, times: pd.Index | None) -> None:
    check_distinct(frame.columns, "The columns of endog")
    if times is None:
        _check_orientation(frame)
    elif not all(map(is_numeric, frame.dtypes)):
        _check_stray_times(times)


def _check_wide(frame: pd.DataFrame) -> None:
    """Refuse a wide frame that does not have one row per period and one column per series."""
    if "sep=" in (advice := separator_advice(frame)) and not is_numeric(frame.dtypes.iloc[-1]):
        raise ValueError(f"endog has a column named {show(frame.columns[-1])}.{advice}")
    _check_orientation(frame)
    _check_stray_times(frame.index)
    if len(repeats := repeated(frame.columns)):
        raise ValueError(
            f"In the columns of endog, {show(repeats[0])} is repeated. If the table has several "
            "indicators for each series, keep one indicator; otherwise give each series its own "
            "name."
        )
    if frame.shape[1] >= _FEWEST_TIMES and frame.dtypes.iloc[0].kind == "O":
        first = frame.iloc[0, :_SAMPLED_CELLS]
        if look_like_times(pd.Index(first.tolist())) and share_of_numbers(first) < 1:
            raise ValueError(
                f"Row {show(frame.index[0])} of endog holds times. A wide table needs a row a "
                "period, with the times in its index, so this one should not be transposed."
            )


def _check_stray_times(labels: pd.Index) -> None:
    """Refuse words among the time labels, as are left by titles or by transposing a table."""
    if labels.dtype.kind != "O" or isinstance(labels, pd.PeriodIndex):
        return
    distinct = labels.dropna().unique()
    is_time = np.array([bool(_HOLDS_YEAR.search(str(label))) for label in distinct], dtype=bool)
    words = [label for label in distinct[~is_time] if re.match(r"\s*[a-zA-Z]{2}", str(label))]
    if words and 2 * is_time.sum() > len(distinct):
        raise ValueError(
            f"Among the times of endog are {listing(words, EXAMPLES)}, which are not times. Drop "
            "those rows, with skiprows= if they are titles. If the table was transposed or melted, "
            "keep only the columns of times before that, with the series in the index or in "
            "id_vars."
        )


def _check_orientation(frame: pd.DataFrame) -> None:
    """Refuse a frame with its times across the columns."""
    columns = frame.columns
    if len(columns) < 2 or is_time_axis(frame.index):
        return
    if columns.dtype.kind == "O" and not isinstance(columns, pd.PeriodIndex):
        # Columns of names and codes may stand among the times.
        sample = columns[:: max(1, len(columns) // _SAMPLED_COLUMNS)]
        times = [label for label in sample if _HOLDS_YEAR.search(str(label))]
        counters = sum(str(label).isdigit() for label in sample) > len(times)
        across = len(times) >= _FEWEST_TIMES and not counters and look_like_times(pd.Index(times))
    else:
        times = list(columns[:SHORT_LIST])
        across = look_like_times(columns)
    if across:
        shown = listing(times[:SHORT_LIST])
        raise ValueError(
            f"endog has times across its columns ({shown}, ...), but a wide table needs a row a "
            "period and a column a series. Put the names of the series in the index, keep only "
            "the columns of times, and transpose: frame.set_index(name)[years].T. If the columns "
            'really are series, say so with frame.rename_axis(index="time", columns="series").'
        )


def _check_column_levels(columns: pd.MultiIndex) -> None:
    """Refuse or warn of columns ordered (variable, series), as pivot and unstack make them."""
    first, second = columns.names
    if is_named(first, SERIES_NAMES) or is_named(second, VARIABLE_NAMES):
        return
    by_name = is_named(second, SERIES_NAMES) or is_named(first, VARIABLE_NAMES)
    message = (
        "The column levels of endog seem to be swapped: the series would be "
        f"{listing(columns.unique(0), SHORT_LIST)} and the variables "
        f"{listing(columns.unique(1), SHORT_LIST)}. Use swaplevel(axis=1) or, if that reading "
        'is right, rename_axis(columns=["series", "variable"]).'
    )
    if first is None and second:
        raise ValueError(message)
    if by_name:
        warn(message)
