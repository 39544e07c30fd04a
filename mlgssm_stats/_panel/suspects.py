"""Checks for tables that could be read, but not as their owner means them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .messages import listing, show
from .numbers import is_numeric, share_of_numbers
from .time.parse import FIRST_YEAR, LAST_YEAR, are_years, look_like_times

_TIME_NAMES = {"time", "t", "date", "datetime", "timestamp", "period", "year", "yr", "quarter"}
_TIME_NAMES |= {"month", "week", "day", "hour", "ds", "time_period", "observation_date"}
_SERIES_NAMES = {"id", "series", "series_id", "unique_id", "entity", "unit", "group", "groups"}
_SERIES_NAMES |= {"firm", "country", "state", "region", "subject", "ticker", "symbol", "fips"}
_ROW_NAMES = {"unnamed: 0", "index", "level_0", "rownames"}
_SUSPECT_NAMES = [
    spell(name)
    for name in _TIME_NAMES | _SERIES_NAMES | _ROW_NAMES
    for spell in (str.lower, str.upper, str.title)
]
_TIME_WITHIN = re.compile(r"(^|\D)(1[89]|20)\d\d($|\D)")


def _named(name: Hashable, names: set[str]) -> bool:
    return isinstance(name, str) and name.strip().lower() in names


def is_default(index: pd.Index) -> bool:
    """Whether the index only counts, as the one that pandas makes up does."""
    return (
        index.name is None and index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))
    )


def is_time_axis(index: pd.Index) -> bool:
    return _named(index.name, _TIME_NAMES) or look_like_times(index)


def separator_advice(frame: pd.DataFrame) -> str:
    """A sentence on the separator, if the header shows that the file was not split by it."""
    header = " ".join(map(str, [frame.index.name, *frame.columns[:5]]))
    for mark, written in (("\t", "\\t"), (";", ";"), ("|", "|")):
        if mark in header and (mark == "\t" or frame.shape[1] <= 1):
            return f' The header was not split into columns: read the file with sep="{written}".'
    if frame.shape[1] > 1 and str(frame.columns[1]) == "Unnamed: 1":
        return " If the file has a title above its header, read it with skiprows=."
    return ""


def check_wide(frame: pd.DataFrame) -> None:
    """Refuse a frame that does not have a row a period and a column a series."""
    if "sep=" in (advice := separator_advice(frame)) and not is_numeric(frame.dtypes.iloc[-1]):
        raise ValueError(f"endog has a column named {show(frame.columns[-1])}.{advice}")
    check_orientation(frame)
    check_stray_times(frame.index)
    if not frame.columns.is_unique:
        raise ValueError(
            f"In the columns of endog, {show(frame.columns[frame.columns.duplicated()][0])} is "
            "repeated. If the table has several indicators for each series, keep one indicator; "
            "otherwise give each series its own name."
        )
    if frame.shape[1] > 2 and frame.dtypes.iloc[0].kind == "O":
        first = frame.iloc[0, :50]
        if look_like_times(pd.Index(first.tolist())) and share_of_numbers(first) < 1:
            raise ValueError(
                f"Row {show(frame.index[0])} of endog holds times. A wide table needs a row a "
                "period, with the times in its index, so this one should not be transposed."
            )
    check_columns(frame, wide=True)


def check_stray_times(labels: pd.Index) -> None:
    """Refuse words among the times, as when a published table is turned with its codes on."""
    if labels.dtype.kind != "O" or isinstance(labels, pd.PeriodIndex):
        return
    distinct = labels.dropna().unique()
    is_time = np.array([bool(_TIME_WITHIN.search(str(label))) for label in distinct], dtype=bool)
    words = [label for label in distinct[~is_time] if re.match(r"\s*[a-zA-Z]{2}", str(label))]
    if words and 2 * is_time.sum() > len(distinct):
        raise ValueError(
            f"Among the times of endog are {listing(words, 5)}, which are not times. Drop those "
            "rows, with skiprows= if they are titles. If the table was transposed or melted, keep "
            "only the columns of times before that, with the series in the index or in id_vars."
        )


def check_orientation(frame: pd.DataFrame) -> None:
    columns = frame.columns
    if len(columns) < 2 or is_time_axis(frame.index):
        return
    if columns.dtype.kind == "O" and not isinstance(columns, pd.PeriodIndex):
        # Columns of names and codes may stand among the times.
        sample = columns[:: max(1, len(columns) // 200)]
        times = [label for label in sample if _TIME_WITHIN.search(str(label))]
        counters = sum(str(label).isdigit() for label in sample) > len(times)
        across = len(times) >= 3 and not counters and look_like_times(pd.Index(times))
    else:
        times = list(columns[:3])
        across = look_like_times(columns)
    if across or _named(columns.name, _TIME_NAMES):
        raise ValueError(
            f"endog has times across its columns ({listing((times or list(columns))[:3])}, ...), "
            "but a wide table needs a row a period and a column a series. Put the names of the "
            "series in the index, keep only the columns of times, and transpose: "
            "frame.set_index(name)[years].T. If the columns really are series, say so with "
            'frame.rename_axis(index="time", columns="series").'
        )


def check_columns(frame: pd.DataFrame, wide: bool) -> None:
    """Refuse a column of times, identifiers or row numbers that was left among the data."""
    columns, count = frame.columns, frame.shape[1]
    if columns.dtype.kind != "O":
        return
    positions = set(np.flatnonzero(columns.isin(_SUSPECT_NAMES)).tolist())
    positions |= {*range(min(count, 3)), count - 1}
    unlabelled = wide and not is_time_axis(frame.index)
    roles: dict[str, int] = {}
    for position in sorted(positions):
        if role := _role(frame.iloc[:, position], unlabelled and count > 1):
            roles.setdefault(role, position)
    if not roles:
        return
    role = next(role for role in ("times", "names", "row numbers") if role in roles)
    name = show(columns[roles[role]])
    if not wide and role == "names":
        return  # attributes of the series, which the reader of long data sets aside
    if not wide or (role == "row numbers" and not unlabelled):
        advice = f"Drop it with drop(columns={name})"
        advice += f", or pass time={name}." if role == "times" else "."
    elif role == "names" or frame.iloc[:, roles[role]].dropna().duplicated().any():
        groups = show(columns[roles["names"]]) if "names" in roles else "..."
        time = name if role == "times" else "..."
        advice = (
            f"For long data, with a row for each series and period, pass groups={groups} and "
            f"time={time}. In a wide table, keep only the series, a column each; if the file has "
            "titles above its header, read it with skiprows=."
        )
    else:
        advice = f"Pass time={name}, or move it to the index with set_index({name}) or index_col=."
    raise ValueError(f"Column {name} of endog holds {role}, not observations. {advice}")


def _role(column: pd.Series, unlabelled: bool) -> str | None:
    """What the column holds, if that is not observations."""
    name, cells = column.name, column.dropna()
    if len(cells) == 0 or cells.dtype.kind in "bc":
        return None
    if not is_numeric(cells.dtype):
        if cells.dtype.kind in "mM" or look_like_times(pd.Index(cells[:200])):
            if share_of_numbers(cells) < 1:
                return "times"
        elif share_of_numbers(cells[:1000]) == 0:
            return "times" if _named(name, _TIME_NAMES - {"t"}) else "names"
        cells = pd.to_numeric(cells.astype(object), errors="coerce").dropna()
    if len(cells) == 0:
        return None
    if not (unlabelled or name in _SUSPECT_NAMES or FIRST_YEAR <= cells.iloc[0] <= LAST_YEAR):
        return None
    values = cells.to_numpy(dtype=np.float64)
    if not np.isfinite(values).all():
        return None
    distinct = np.unique(values)
    whole, gaps = (distinct % 1 == 0).all(), np.diff(distinct)
    even = len(distinct) > 2 and np.allclose(gaps, gaps[0], rtol=0.02, atol=0)
    # Counts can be whole and even too, but they do not move in order as times do.
    moves = np.sign(np.diff(values))
    ordered = max(np.sum(moves > 0), np.sum(moves < 0)) >= 0.8 * np.count_nonzero(moves)
    if _named(name, _TIME_NAMES - {"t"}) and (whole or even):
        return "times"
    if _named(name, _ROW_NAMES) and whole and len(distinct) == len(values):
        counts = even or str(name).lower() != "index"
        return "row numbers" if counts else None
    if _named(name, _SERIES_NAMES) and whole and ordered and 2 * len(distinct) <= len(values):
        return "names"
    if even and ordered:
        years = whole and len(distinct) > 4 and are_years(pd.Index(distinct.astype(np.int64)))
        counter = whole and len(distinct) > 12 and gaps[0] == 1 and distinct[0] in (0, 1)
        if years or (counter and unlabelled) or _named(name, {"t"}):
            return "times"
    return None


def check_row_levels(series: pd.Index, times: pd.Index, by_keyword: bool) -> None:
    """Refuse long data whose series are times and whose times are not."""
    by_name = _named(series.name, _TIME_NAMES) and not _named(times.name, _TIME_NAMES)
    if by_keyword:
        swapped = by_name and _named(times.name, _SERIES_NAMES)
    else:
        swapped = (by_name or look_like_times(series)) and not is_time_axis(times)
    if swapped:
        fix = "Exchange groups= and time=." if by_keyword else "Use swaplevel(), or name the levels"
        raise ValueError(
            f"The series and the times seem to be swapped: the series would be "
            f"{listing(series, 3)} and the times {listing(times, 3)}. {fix}"
            + ("" if by_keyword else " in groups= and time=; the order is (series, time).")
        )


def check_column_levels(columns: pd.MultiIndex, argument: str) -> None:
    """Refuse (variable, series) columns, which are what pivot and unstack make."""
    first, second = columns.names
    variables = {"variable", "variables", "var", "field", "measure", "indicator"}
    if _named(first, _SERIES_NAMES) or _named(second, variables):
        return
    if _named(second, _SERIES_NAMES) or _named(first, variables) or (first is None and second):
        raise ValueError(
            f"The column levels of {argument} seem to be swapped: the series would be "
            f"{listing(columns.unique(0), 3)} and the variables {listing(columns.unique(1), 3)}. "
            "Use swaplevel(axis=1) or, if that reading is right, "
            'rename_axis(columns=["series", "variable"]).'
        )


def check_distinct(labels: Any, what: str) -> None:
    """Refuse labels that repeat."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, tupleize_cols=False)
    if not index.is_unique:
        repeated = index[index.duplicated()][0]
        raise ValueError(f"{what} must be distinct, but {show(repeated)} is repeated. Rename one.")


def check_spacing(series: pd.Index) -> None:
    """Refuse one series split in two by stray spaces in its name."""
    if series.inferred_type == "string":
        stripped = series.str.strip()
        if not stripped.is_unique:
            twins = series[stripped == stripped[stripped.duplicated()][0]]
            raise ValueError(
                f"The series {listing(twins)} differ only by spaces. Trim the names with "
                "str.strip()."
            )


def check_dict(data: Mapping) -> None:
    """Refuse a dict of columns, one of which holds the times."""
    for name, item in data.items():
        if _named(name, _TIME_NAMES) and np.ndim(item) == 1:
            check_no_times(pd.DataFrame({name: item}))


def check_no_times(frame: pd.DataFrame) -> None:
    """Refuse to count rows as periods while a column holds the times."""
    for name in frame.columns:
        if _named(name, _TIME_NAMES) and _role(frame[name], unlabelled=False) == "times":
            raise ValueError(
                f"Column {show(name)} seems to hold the times. Pass time={show(name)}, and groups= "
                "if there are several series."
            )
