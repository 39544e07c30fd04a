"""Combine several columns, such as a year and a month, into one time."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..axis import as_index
from ..messages import listing, show
from .parse import MONTHS_IN_YEAR, ambiguous, are_years, periods_of_year, read_times

_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_QUARTERS = 4
_HOURS = 24
# For each part of a year: how its column's name may start, and how many a year can have.
_PARTS = {"Q": ("q", _QUARTERS), "M": ("m", MONTHS_IN_YEAR), "W": ("week|wk", 53)}


def join_parts(parts: Sequence[pd.Index]) -> pd.Index:
    """Combine columns such as year and month into each row's time, missing if any part is."""
    rows = pd.MultiIndex.from_arrays(parts)
    is_complete = np.all([codes >= 0 for codes in rows.codes], axis=0)
    codes = np.full(len(rows), -1)
    codes[is_complete], distinct = pd.factorize(rows[is_complete])
    if not len(distinct):
        raise ValueError(f"No row has all of {listing(rows.names)}, the parts of its time.")
    columns = [_as_numbers(distinct.get_level_values(i)) for i in range(len(parts))]
    times = _join([column.rename(part.name) for column, part in zip(columns, parts, strict=True)])
    return times.take(codes, allow_fill=True, fill_value=pd.NaT)


def _as_numbers(part: pd.Index) -> pd.Index:
    """Convert an index to integers if all its labels are whole numbers, even if held as text."""
    part = as_index(part)
    if part.dtype.kind in "mM":
        return part
    numbers = pd.to_numeric(part.astype(object), errors="coerce")
    return numbers.astype(np.int64) if (numbers.to_numpy() % 1 == 0).all() else part


def _join(parts: list[pd.Index]) -> pd.Index:
    """Combine a year with its parts, or a date with an hour or time of day, into one index."""
    if len(parts) == 2 and are_years(parts[1]) and not are_years(parts[0]):
        parts = parts[::-1]
    first, second = parts[:2]
    names = [part.name for part in parts]
    if are_years(first) and all(part.dtype.kind == "i" for part in parts):
        if len(parts) == 2:
            return periods_of_year(
                first.to_numpy(), second.to_numpy(), _part_of_year(first, second)
            )
        if len(parts) <= len(_FIELDS):
            return _dates(parts)
    elif len(parts) == 2 and _are_hours(second) and first.dtype.kind not in "iuf":
        dates, *other_readings = read_times(first)
        if isinstance(dates, pd.DatetimeIndex) and not other_readings:
            return (dates + pd.to_timedelta(second, unit="h")).rename(None)
    elif len(parts) == 2 and second.dtype.kind not in "iuf":  # 2020 and "Q1"; a date and "09:30"
        labels = first.astype(str) + " " + second.astype(str)
        readings = read_times(labels)
        if len(readings) > 1:
            raise ambiguous(labels, readings)
        if readings[0].dtype.kind not in "if":
            return readings[0].rename(None)
    raise ValueError(
        f"time={names} cannot be joined into one time. It may be a year with a quarter, month or "
        "week; a year, month and day; or a date and an hour or time of day. Otherwise make one "
        "column of them, with pd.to_datetime or by counting the periods."
    )


def _are_hours(part: pd.Index) -> bool:
    """Return whether integers are hours of the day, counted from 0 or from 1."""
    if part.dtype.kind != "i" or part.min() < 0 or part.max() > _HOURS:
        return False
    return part.nunique() == _HOURS or str(part.name).lower().startswith("h")


def _part_of_year(year: pd.Index, part: pd.Index) -> str:
    """Return whether a column counts quarters, months or weeks, by its name or largest value."""
    possible = [
        freq for freq, (_, most) in _PARTS.items() if part.min() >= 1 and part.max() <= most
    ]
    if not possible:
        odd = part.min() if part.min() < 1 else part.max()
        raise ValueError(
            f"{show(part.name)} is {odd} in some row, but quarters, months and weeks count from 1 "
            "to at most 53. Make one column of times, with pd.to_datetime."
        )
    for freq in possible:
        if re.match(_PARTS[freq][0], str(part.name).lower()):
            return freq
    if possible[0] == "Q" and (part.max() < _QUARTERS or year.nunique() == 1):
        raise ValueError(
            f"{show(part.name)} only reaches {part.max()}, so it is not clear what part of a year "
            'it counts. Name it "quarter", "month" or "week", or make one column of times, such '
            f"as year + (part - 1) / {part.max()}."
        )
    return possible[0]


def _dates(parts: list[pd.Index]) -> pd.DatetimeIndex:
    """Build dates from integer columns in the order year, month, day, hour, minute, second."""
    fields = pd.DataFrame(
        {name: part.to_numpy() for name, part in zip(_FIELDS, parts, strict=False)}
    )
    dates = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))
    if dates.hasnans:
        raise ValueError(
            f"{listing(fields.iloc[dates.isna().argmax()].tolist())} is no date. The columns in "
            f"time= must be in the order {', '.join(fields.columns)}."
        )
    return dates
