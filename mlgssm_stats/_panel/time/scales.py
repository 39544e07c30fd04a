"""Ways of numbering times with integers, such as by month or by business day."""

from __future__ import annotations

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from .parse import MONTHS_IN_YEAR

ScaleKind = Literal[
    "integer", "fraction", "elapsed", "period", "month", "business", "wall", "clock", "offset",
    "category",
]  # fmt: skip

DAY = 86_400_000_000  # clock times are counted in microseconds
WEEK = 7 * DAY
MONTHS_IN_QUARTER = 3
WEEKDAYS = "1111100"
# The offsets of a month, a quarter and a year, for each place in the month.
MONTHLY = {
    "start": (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin),
    "end": (offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd),
    "business start": (offsets.BMonthBegin, offsets.BQuarterBegin, offsets.BYearBegin),
    "business end": (offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd),
}

_FRACTION_DIGITS = 10  # kept in a fractional time, so that 3 steps of 0.1 are labelled 0.3
# In steps. Months written as decimal years to two places are off by up to 0.06 of a step.
_FRACTION_TOLERANCE = 0.07


def wall_clock(times: pd.DatetimeIndex, tick: str = "us") -> np.ndarray:
    """Return dates as the local clock shows them, in a NumPy array without a time zone."""
    return times.tz_localize(None).to_numpy().astype(f"M8[{tick}]")


@dataclass(frozen=True)
class Scale:
    """A map between time labels and integers, such as a count of months or of business days.

    The kinds are "integer", "fraction", "elapsed", "period" and "category", and for dates "month",
    "business", "wall" (the local clock), "clock" (UTC) and "offset" (any other of pandas).
    """

    kind: ScaleKind
    rule: str = ""  # a period's or offset's alias, the place in the month, or the working week
    base: float = 0  # where fractions and offsets start; the time of day for months and business
    width: float = 1  # the distance between fractions
    tz: str | None = None
    unit: str = "us"
    holidays: tuple[str, ...] = ()
    tick: str = "us"  # the unit in which durations and clock times are counted
    names: tuple[Hashable, ...] = ()  # the categories, in their order
    # The arguments of an offset that has no alias. `rule` is then the name of its class.
    keywords: tuple[tuple[str, Any], ...] = ()

    def ticks(self, nanoseconds: int) -> int:
        """Convert a duration in nanoseconds to the scale's unit, with a minimum of 1."""
        return max(nanoseconds // pd.Timedelta(1, self.tick).value, 1)

    @property
    def pandas_offset(self) -> offsets.BaseOffset:
        """The pandas offset that defines a scale of the kind "offset"."""
        if self.keywords:
            return getattr(offsets, self.rule)(**dict(self.keywords))
        return to_offset(self.rule)

    @property
    def is_dates(self) -> bool:
        return self.kind in ("month", "business", "wall", "clock", "offset")

    def count(self, times: pd.Index) -> np.ndarray:
        """Return each time's integer on the scale, or a neighbour's if it is not on the scale."""
        if self.kind in ("integer", "fraction"):
            if self.kind == "integer" and times.dtype.kind == "i":
                return times.to_numpy()
            return np.round((times.to_numpy() - self.base) / self.width).astype(np.int64)
        if self.kind == "period":
            return times.asi8
        if self.kind in ("elapsed", "clock"):
            return times.as_unit(self.tick).asi8
        if self.kind == "category":
            return np.array([self._category_position(label) for label in times], dtype=np.int64)
        wall = wall_clock(times, self.tick)
        if self.kind == "month":
            return wall.astype("M8[M]").astype(np.int64)
        if self.kind == "business":
            first = self._business_days(np.array(0))
            return np.busday_count(first, wall.astype("M8[D]"), self.rule, list(self.holidays))
        if self.kind == "offset":
            base = np.datetime64(int(self.base), "us")
            ends = min(base, wall.min()), max(base, wall.max())
            run = wall_clock(pd.date_range(*ends, freq=self.pandas_offset))
            return run.searchsorted(wall) - run.searchsorted(base)
        return wall.astype(np.int64)

    def stamp(self, counts: np.ndarray) -> pd.Index:
        """Return the time label of each integer on the scale."""
        if self.kind == "integer":
            return pd.Index(counts)
        if self.kind == "fraction":
            return pd.Index(np.round(self.base + self.width * counts, _FRACTION_DIGITS))
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(counts, freq=self.rule)
        if self.kind == "elapsed":
            return pd.TimedeltaIndex(counts.astype(f"m8[{self.tick}]")).as_unit(self.unit)
        if self.kind == "category":
            return pd.Index(
                [self._category_at(int(count)) for count in counts], tupleize_cols=False
            )
        dates = pd.DatetimeIndex(self._dates(counts))
        with suppress(pd.errors.OutOfBoundsDatetime):  # nanoseconds end in the year 2262
            dates = dates.as_unit(self.unit)
        if self.kind == "clock":
            return dates.tz_localize("UTC").tz_convert(self.tz)
        return self.localize(dates)

    def holds(self, times: pd.Index) -> np.ndarray:
        """Return whether each time lies on the scale."""
        nearest = self.stamp(self.count(times))
        if self.kind == "fraction":
            return np.abs(nearest.to_numpy() - times.to_numpy()) < _FRACTION_TOLERANCE * self.width
        return np.asarray(nearest == times)

    def localize(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the dates in the scale's time zone."""
        # A bare offset from UTC may be one season of a zone; days then follow the local clock.
        seasonal = str(self.tz).startswith(("UTC+", "UTC-")) and self.kind != "clock"
        if dates.tz is not None and self.tz and not seasonal:
            return dates.tz_convert(self.tz)
        dates = dates.tz_localize(None)
        summer = np.ones(len(dates), dtype=bool)
        return dates.tz_localize(self.tz, ambiguous=summer, nonexistent="shift_forward")

    def offset(self, step: int, first: pd.Timestamp) -> offsets.BaseOffset | None:
        """Return the pandas frequency of dates that are `step` apart on the scale, or None."""
        if self.kind == "month":
            if self.rule not in MONTHLY:
                return None
            month, quarter, year = MONTHLY[self.rule]
            if step % MONTHS_IN_YEAR == 0:
                return year(step // MONTHS_IN_YEAR, month=first.month)
            if step % MONTHS_IN_QUARTER:
                return month(step)
            # pandas names quarter starts by a month from January, and ends by one from October.
            earliest = 1 if self.rule.endswith("start") else 10
            anchor = earliest + (first.month - 1) % MONTHS_IN_QUARTER
            return quarter(step // MONTHS_IN_QUARTER, startingMonth=anchor)
        if self.kind == "business":
            if self.rule == WEEKDAYS and not self.holidays:
                return offsets.BDay(step)
            return offsets.CDay(step, weekmask=self.rule, holidays=list(self.holidays))
        if self.kind == "offset":
            return self.pandas_offset * step
        if self.tick == "ns":
            return offsets.Nano(step)
        if self.kind == "wall" and step % WEEK == 0:
            return offsets.Week(step // WEEK, weekday=first.weekday())
        if self.kind == "wall" and step % DAY == 0:
            return offsets.Day(step // DAY)
        return to_offset(pd.Timedelta(microseconds=step))

    def _category_at(self, count: int) -> Hashable:
        """Return the category at a position, or a label such as "T6+1" beyond the categories."""
        nearest = min(max(count, 0), len(self.names) - 1)
        name = self.names[nearest]
        return name if count == nearest else f"{name}{count - nearest:+}"

    def _category_position(self, label: Hashable) -> int:
        """Return the position of a category, or of a label such as "T6+1" beyond the last."""
        if label in self.names:
            return self.names.index(label)
        beyond = re.search(r"\+(\d{1,9})$", str(label))
        return len(self.names) - 1 + int(beyond[1]) if beyond else 0

    def _business_days(self, counts: np.ndarray) -> np.ndarray:
        return np.busday_offset("1970-01-01", counts, "forward", self.rule, list(self.holidays))

    def _offset_dates(self, counts: np.ndarray) -> np.ndarray:
        """Return the dates that lie the given numbers of pandas offsets from the scale's base."""
        base = np.datetime64(int(self.base), "us")
        low, high = counts.min(initial=0), counts.max(initial=0)
        if low == 0:  # pandas gives too few dates where n steps are not n times one
            run = pd.date_range(base, periods=2 * high + 2, freq=self.pandas_offset)
            return wall_clock(run)[counts]
        # Stepping back can land on another name for a time, such as the previous day's close.
        start = pd.date_range(end=base, periods=2 - low, freq=self.pandas_offset)[0]
        run = wall_clock(pd.date_range(start, periods=high - low + 2, freq=self.pandas_offset))
        return run[counts + run.searchsorted(base)]

    def _dates(self, counts: np.ndarray) -> np.ndarray:
        """Return the date, without a time zone, of each integer on a scale of dates."""
        if self.kind in ("wall", "clock"):
            return counts.astype(f"M8[{self.tick}]")
        if self.kind == "offset":
            return self._offset_dates(counts)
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
