"""Find the time scales that suit some times, or that suit a pandas frequency."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from ..._common.data_types import Frequency
from ..plain import zone_name
from .parse import MONTHS_IN_YEAR
from .scales import DAY, MONTHLY, MONTHS_IN_QUARTER, WEEK, WEEKDAYS, Scale, wall_clock

_OLD_ALIASES = {"M": "ME", "Q": "QE", "Y": "YE", "A": "YE", "AS": "YS", "BM": "BME", "BQ": "BQE"}
_OLD_ALIASES |= {"H": "h", "T": "min", "S": "s"}
_WEEKEND = "0000011"
_MONTHS_IN_STEP = (1, MONTHS_IN_QUARTER, MONTHS_IN_YEAR)  # for each triple in `MONTHLY`
_NANOS_IN_MICROSECOND = 1000
_ROUNDING_ERROR = 1e-9  # relative to the widest gap: closer fractional times are one time
_ONE_STEP = 1.5  # times the narrowest gap: halfway between one step and two


def candidates(times: pd.Index) -> Iterator[Scale]:
    """Yield the time scales on which some distinct, sorted times may lie, the coarsest first."""
    if isinstance(times, pd.PeriodIndex):
        yield Scale("period", times.freqstr)
    elif isinstance(times, pd.TimedeltaIndex):
        yield Scale("elapsed", unit=times.unit, tick=_tick(times))
    elif times.dtype.kind == "i":
        yield Scale("integer")
    elif times.dtype.kind == "f":
        gaps = np.diff(times.to_numpy())
        gaps = gaps[gaps > _ROUNDING_ERROR * gaps.max(initial=0)]
        if len(gaps):
            steps = np.round(gaps / np.mean(gaps[gaps < _ONE_STEP * gaps.min()])).sum()
            yield Scale("fraction", base=float(times[0]), width=float(gaps.sum() / steps))
    else:
        days = wall_clock(times).astype("M8[D]")
        wall = Scale("wall", tz=zone_name(times.tz), unit=times.unit)
        daily = replace(wall, base=int((wall_clock(times)[0] - days[0]).astype(np.int64)))
        for rule in [*MONTHLY, str(times.day.max())]:
            yield replace(daily, kind="month", rule=rule)
        # Weekly dates are all weekdays too, and a run within one week says nothing of weekends.
        skips_weekend = np.busday_count(days[0], days[-1], _WEEKEND) > 0
        if skips_weekend and (np.busday_count(days[:-1], days[1:]) == 1).any():
            yield replace(daily, kind="business", rule=WEEKDAYS)
        wall = replace(wall, tick=_tick(times))
        if times.tz is not None and (times.hour != times.hour[0]).any():
            yield replace(wall, kind="clock")
        yield wall


def _tick(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> str:
    """Return the unit in which to count times: "us", or "ns" if microseconds are too coarse."""
    # Nanoseconds reach only to the year 2262.
    return "ns" if times.unit == "ns" and (times.asi8 % _NANOS_IN_MICROSECOND).any() else "us"


def read_offset(freq: Frequency) -> offsets.BaseOffset:
    """Convert a frequency to a pandas offset, accepting the aliases of any version of pandas."""
    alias = freq
    if isinstance(freq, str) and (match := re.fullmatch(r"(\d*)([A-Z]+)(-\w+)?", freq)):
        alias = match[1] + _OLD_ALIASES.get(match[2], match[2]) + (match[3] or "")
    try:
        offset = to_offset(alias)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f'freq={freq!r} is not a frequency of dates. Use one such as "D", "B", "W", "M" or "Q".'
        ) from error
    if offset.n < 1:
        raise ValueError(f"freq={freq!r} must be a step forward in time.")
    return offset


def months_in(offset: offsets.BaseOffset) -> int:
    """Return the number of months in one step of an offset, or 0 if it does not count months."""
    if type(offset) is pd.DateOffset and set(offset.kwds) <= {"months", "years"}:
        return offset.n * (
            offset.kwds.get("months", 0) + MONTHS_IN_YEAR * offset.kwds.get("years", 0)
        )
    for family in MONTHLY.values():
        if type(offset) in family:
            return offset.n * _MONTHS_IN_STEP[family.index(type(offset))]
    return 0


def scales_of_offset(
    dates: pd.DatetimeIndex, offset: offsets.BaseOffset
) -> Iterator[tuple[Scale, int]]:
    """Yield the pairs of time scale and step that represent a pandas offset for some dates."""
    *others, wall = candidates(dates)
    if months := months_in(offset):
        monthly = [scale for scale in others if scale.kind == "month"]
        # A few dates may fit several places in the month, so try the offset's place first.
        monthly.sort(key=lambda scale: type(offset) not in MONTHLY.get(scale.rule, ()))
        yield from ((scale, months) for scale in monthly)
    elif type(offset) in (offsets.BDay, offsets.CDay):
        business = replace(others[0], kind="business", rule=WEEKDAYS)
        if type(offset) is offsets.CDay:
            week = "".join(str(int(day)) for day in offset.calendar.weekmask)
            business = replace(business, rule=week, holidays=tuple(map(str, offset.holidays)))
        yield business, offset.n
    elif isinstance(offset, offsets.Day):
        yield wall, wall.ticks(offset.n * DAY * _NANOS_IN_MICROSECOND)
    elif isinstance(offset, offsets.Week):
        yield wall, wall.ticks(offset.n * WEEK * _NANOS_IN_MICROSECOND)
    elif isinstance(offset, offsets.Tick):
        step = wall.ticks(offset.nanos)
        if wall.tz:
            yield replace(wall, kind="clock"), step
        yield wall, step
    elif type(offset) is pd.DateOffset:
        first = dates[0].tz_localize(None)
        yield wall, wall.ticks((first + offset - first).value)
    # The general scale serves for other offsets, and for those with a shift or with mixed units.
    is_plain = isinstance(offset, (offsets.Day, offsets.Week, offsets.Tick, offsets.BDay))
    is_mixed = type(offset) is pd.DateOffset and not months
    if getattr(offset, "offset", None) or is_mixed or not (months or is_plain):
        base = int(wall_clock(dates)[0].astype(np.int64))
        yield (
            replace(wall, kind="offset", base=base, tick="us", **_offset_fields(offset.base)),
            offset.n,
        )


def _offset_fields(offset: offsets.BaseOffset) -> dict[str, Any]:
    """Return the `Scale` fields that rebuild an offset: its alias, or its class and keywords."""
    with suppress(ValueError):
        if to_offset(offset.freqstr) == offset:  # an alias may omit holidays and hours
            return {"rule": offset.freqstr}
    keywords = {"normalize": offset.normalize, **offset.kwds}
    if calendar := keywords.pop("calendar", None):
        keywords["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
        keywords["holidays"] = tuple(map(str, calendar.holidays))
    base_class = next(
        (cls for cls in type(offset).__mro__ if hasattr(offsets, cls.__name__)), object
    )
    return {"rule": base_class.__name__, "keywords": tuple(keywords.items())}


def period_alias(offset: offsets.BaseOffset) -> str | None:
    """Return the alias of the pandas Period as long as one step of an offset, or None."""
    if isinstance(offset, (offsets.QuarterEnd, offsets.YearEnd)) and offset.n == 1:
        return offset.freqstr.replace("E-", "-")
    if months_in(offset):
        return {1: "M", MONTHS_IN_QUARTER: "Q", MONTHS_IN_YEAR: "Y"}.get(months_in(offset))
    fixed = isinstance(offset, (offsets.Day, offsets.Week, offsets.Tick))
    return offset.freqstr if fixed and offset.n == 1 else None
