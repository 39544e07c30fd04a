"""Ways of numbering times, such as by month or by business day, and which one fits the data."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from .plain import zone_name

DAY = 86_400_000_000  # clock times are counted in microseconds
_WEEKDAYS = "1111100"
# The offsets of a month, a quarter and a year, for each place in the month.
_MONTHLY = {
    "start": (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin),
    "end": (offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd),
    "business start": (offsets.BMonthBegin, offsets.BQuarterBegin, offsets.BYearBegin),
    "business end": (offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd),
}
_OLD_ALIASES = {"M": "ME", "Q": "QE", "Y": "YE", "A": "YE", "AS": "YS", "BM": "BME", "BQ": "BQE"}
_OLD_ALIASES |= {"H": "h", "T": "min", "S": "s"}


def _wall(times: pd.DatetimeIndex) -> np.ndarray:
    return times.tz_localize(None).to_numpy().astype("M8[us]")


@dataclass(frozen=True)
class Scale:
    """A map between times and whole numbers.

    The kinds are "integer", "fraction", "elapsed" and "period", and for dates "month", "business",
    "wall" (the local clock), "clock" (UTC) and "offset" (any other frequency of pandas).
    """

    kind: str
    rule: str = ""  # a period's or offset's alias, the place in the month, or the working week
    base: float = 0  # where fractions and offsets start; the time of day for months and business
    width: float = 1  # the distance between fractions
    tz: str | None = None
    unit: str = "us"
    holidays: tuple[str, ...] = ()

    @property
    def is_dates(self) -> bool:
        return self.kind in ("month", "business", "wall", "clock", "offset")

    def count(self, times: pd.Index) -> np.ndarray:
        """The number of each time, or of a neighbour if the time is not on the scale."""
        if self.kind in ("integer", "fraction"):
            if self.kind == "integer" and times.dtype.kind == "i":
                return times.to_numpy()
            return np.round((times.to_numpy() - self.base) / self.width).astype(np.int64)
        if self.kind == "period":
            return times.asi8
        if self.kind in ("elapsed", "clock"):
            return times.as_unit("us").asi8
        wall = _wall(times)
        if self.kind == "month":
            return wall.astype("M8[M]").astype(np.int64)
        if self.kind == "business":
            first = self._business_days(np.array(0))
            return np.busday_count(first, wall.astype("M8[D]"), self.rule, list(self.holidays))
        if self.kind == "offset":
            base = np.datetime64(int(self.base), "us")
            run = _wall(pd.date_range(min(base, wall.min()), max(base, wall.max()), freq=self.rule))
            return run.searchsorted(wall) - run.searchsorted(base)
        return wall.astype(np.int64)

    def stamp(self, counts: np.ndarray) -> pd.Index:
        """The time that has each number."""
        if self.kind == "integer":
            return pd.Index(counts)
        if self.kind == "fraction":
            return pd.Index(np.round(self.base + self.width * counts, 10))
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(counts, freq=self.rule)
        if self.kind == "elapsed":
            return pd.TimedeltaIndex(counts.astype("m8[us]")).as_unit(self.unit)
        dates = pd.DatetimeIndex(self._dates(counts))
        with suppress(pd.errors.OutOfBoundsDatetime):  # nanoseconds end in the year 2262
            dates = dates.as_unit(self.unit)
        if self.kind == "clock":
            return dates.tz_localize("UTC").tz_convert(self.tz)
        return self.localize(dates)

    def holds(self, times: pd.Index) -> np.ndarray:
        """Which times are on the scale."""
        nearest = self.stamp(self.count(times))
        if self.kind == "fraction":  # decimal years are often rounded
            return np.abs(nearest.to_numpy() - times.to_numpy()) < 0.07 * self.width
        return np.asarray(nearest == times)

    def localize(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The dates in the scale's time zone."""
        # A bare offset from UTC may be one season of a zone; days then follow the local clock.
        seasonal = str(self.tz)[:4] in ("UTC+", "UTC-") and self.kind != "clock"
        if dates.tz is not None and self.tz and not seasonal:
            return dates.tz_convert(self.tz)
        dates = dates.tz_localize(None)
        summer = np.ones(len(dates), dtype=bool)
        return dates.tz_localize(self.tz, ambiguous=summer, nonexistent="shift_forward")

    def offset(self, step: int, first: pd.Timestamp) -> Any:
        """The frequency of pandas for dates this many numbers apart, or None."""
        if self.kind == "month":
            if self.rule not in _MONTHLY:
                return None
            month, quarter, year = _MONTHLY[self.rule]
            if step % 12 == 0:
                return year(step // 12, month=first.month)
            anchor = (first.month - 1) % 3 + (1 if self.rule.endswith("start") else 10)
            return month(step) if step % 3 else quarter(step // 3, startingMonth=anchor)
        if self.kind == "business":
            if self.rule == _WEEKDAYS and not self.holidays:
                return offsets.BDay(step)
            return offsets.CDay(step, weekmask=self.rule, holidays=list(self.holidays))
        if self.kind == "offset":
            return to_offset(self.rule) * step
        if self.kind == "wall" and step % (7 * DAY) == 0:
            return offsets.Week(step // (7 * DAY), weekday=first.weekday())
        if self.kind == "wall" and step % DAY == 0:
            return offsets.Day(step // DAY)
        return to_offset(pd.Timedelta(microseconds=step))

    def _business_days(self, counts: np.ndarray) -> np.ndarray:
        return np.busday_offset("1970-01-01", counts, "forward", self.rule, list(self.holidays))

    def _dates(self, counts: np.ndarray) -> np.ndarray:
        if self.kind in ("wall", "clock"):
            return counts.astype("M8[us]")
        if self.kind == "offset":
            base, low = np.datetime64(int(self.base), "us"), counts.min(initial=0)
            # Stepping back can land on another name for a time, such as the previous day's close.
            start = pd.date_range(end=base, periods=2 - low, freq=self.rule)[0]
            length = counts.max(initial=0) - low + 2
            run = _wall(pd.date_range(start, periods=length, freq=self.rule))
            return run[counts + run.searchsorted(base)]
        if self.kind == "business":
            days = self._business_days(counts)
        else:
            days = counts.astype("M8[M]").astype("M8[D]")
            last = (counts + 1).astype("M8[M]").astype("M8[D]") - np.timedelta64(1, "D")
            if self.rule.isdigit():
                days = np.minimum(days + np.timedelta64(int(self.rule) - 1, "D"), last)
            elif self.rule.endswith("end"):
                days = last
            if self.rule.startswith("business"):
                days = np.busday_offset(days, 0, "backward" if "end" in self.rule else "forward")
        return days + np.timedelta64(int(self.base), "us")


def candidates(times: pd.Index) -> Iterator[Scale]:
    """Scales that may hold these distinct, rising times, the coarsest first."""
    if isinstance(times, pd.PeriodIndex):
        yield Scale("period", times.freqstr)
    elif isinstance(times, pd.TimedeltaIndex):
        yield Scale("elapsed", unit=times.unit)
    elif times.dtype.kind == "i":
        yield Scale("integer")
    elif times.dtype.kind == "f":
        gaps = np.diff(times.to_numpy())
        gaps = gaps[gaps > 1e-9 * gaps.max(initial=0)]  # below this, rounding error
        if len(gaps):
            steps = np.round(gaps / np.mean(gaps[gaps < 1.5 * gaps.min()])).sum()
            yield Scale("fraction", base=float(times[0]), width=float(gaps.sum() / steps))
    else:
        days = _wall(times).astype("M8[D]")
        wall = Scale("wall", tz=zone_name(times.tz), unit=times.unit)
        daily = replace(wall, base=int((_wall(times)[0] - days[0]).astype(np.int64)))
        for rule in [*_MONTHLY, str(times.day.max())]:
            yield replace(daily, kind="month", rule=rule)
        # Weekly dates are all weekdays too, and a run within one week says nothing of weekends.
        skips_weekend = np.busday_count(days[0], days[-1], "0000011") > 0
        if skips_weekend and (np.busday_count(days[:-1], days[1:]) == 1).any():
            yield replace(daily, kind="business", rule=_WEEKDAYS)
        if times.tz is not None and (times.hour != times.hour[0]).any():
            yield replace(wall, kind="clock")
        yield wall


def read_offset(freq: Any) -> Any:
    """`freq` as an offset, under the aliases of any version of pandas."""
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


def months_in(offset: Any) -> int:
    """The months in one step of the offset, or 0 if it does not count months."""
    if type(offset) is pd.DateOffset and set(offset.kwds) <= {"months", "years"}:
        return offset.n * (offset.kwds.get("months", 0) + 12 * offset.kwds.get("years", 0))
    for family in _MONTHLY.values():
        if type(offset) in family:
            return offset.n * (1, 3, 12)[family.index(type(offset))]
    return 0


def scales_of_offset(dates: pd.DatetimeIndex, offset: Any) -> Iterator[tuple[Scale, int]]:
    """Scales and steps that have the frequency of the offset."""
    *others, wall = candidates(dates)
    if months := months_in(offset):
        monthly = [scale for scale in others if scale.kind == "month"]
        # A few dates may fit several places in the month; the offset's own has the first claim.
        monthly.sort(key=lambda scale: type(offset) not in _MONTHLY.get(scale.rule, ()))
        yield from ((scale, months) for scale in monthly)
    elif type(offset) in (offsets.BDay, offsets.CDay):
        business = replace(others[0], kind="business", rule=_WEEKDAYS)
        if type(offset) is offsets.CDay:
            week = "".join(str(int(day)) for day in offset.calendar.weekmask)
            business = replace(business, rule=week, holidays=tuple(map(str, offset.holidays)))
        yield business, offset.n
    elif isinstance(offset, (offsets.Day, offsets.Week)):
        yield wall, offset.n * DAY * (7 if isinstance(offset, offsets.Week) else 1)
    elif isinstance(offset, offsets.Tick):
        step = max(offset.nanos // 1000, 1)
        if wall.tz:
            yield replace(wall, kind="clock"), step
        yield wall, step
    elif type(offset) is pd.DateOffset:
        yield wall, (dates[0].tz_localize(None) + offset - dates[0].tz_localize(None)).value // 1000
    else:
        base = int(_wall(dates)[0].astype(np.int64))
        yield replace(wall, kind="offset", rule=offset.base.freqstr, base=base), offset.n


def period_alias(offset: Any) -> str | None:
    """The periods that are as long as one step of the offset, if there are such."""
    if isinstance(offset, (offsets.QuarterEnd, offsets.YearEnd)) and offset.n == 1:
        return offset.freqstr.replace("E-", "-")
    if months_in(offset):
        return {1: "M", 3: "Q", 12: "Y"}.get(months_in(offset))
    fixed = isinstance(offset, (offsets.Day, offsets.Week, offsets.Tick))
    return offset.freqstr if fixed and offset.n == 1 else None
