"""The regular time grid of a panel."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..axis import as_index
from ..messages import SHORT_LIST, listing, show
from ..plain import decode, encode
from .frequencies import months_in
from .parse import EPOCH_YEAR, MONTHS_IN_YEAR, ambiguous, are_years, read_times
from .scales import DAY, WEEK, Scale

_MICROSECONDS = {
    "week": WEEK, "day": DAY, "hour": 3_600_000_000, "minute": 60_000_000, "second": 1_000_000,
    "millisecond": 1000, "microsecond": 1,
}  # fmt: skip
_SINCE_FORMAT_2 = ("tick", "names", "keywords")  # fields of `Scale` that format 1 lacks


def _in_units(length: int, units: dict[str, int]) -> str:
    """Return a duration in words, such as "2 weeks", in the first unit that divides it."""
    name, number = next((name, length // size) for name, size in units.items() if not length % size)
    return f"{number} {name}{'s' * (number > 1)}"


@dataclass(frozen=True)
class Calendar:
    """An evenly spaced time grid, numbered from the data's first period and open at both ends."""

    scale: Scale
    origin: int  # the number that `scale` gives to position 0
    step: int
    n_periods: int
    name: Hashable = None

    def labels(self, positions: ArrayLike) -> pd.Index:
        """Return the time label of each position on the calendar."""
        counts = self.origin + self.step * np.atleast_1d(np.asarray(positions, dtype=np.int64))
        return self.scale.stamp(counts).rename(self.name)

    def show(self, position: ArrayLike) -> str:
        return show(self.labels(position)[0])

    @property
    def spacing(self) -> str:
        """The distance between consecutive periods in words, such as "1 quarter"."""
        kind, rule, step = self.scale.kind, self.scale.rule, self.step
        if kind in ("integer", "fraction"):
            return f"{step * self.scale.width:.6g}"
        if kind == "category":
            return "1 category" if step == 1 else f"{step} categories"
        if self.scale.tick == "ns":
            return _in_units(step, {"nanosecond": 1})
        months = months_in(self.labels(0).freq.base) if kind == "period" else int(kind == "month")
        if months:
            return _in_units(step * months, {"year": MONTHS_IN_YEAR, "quarter": 3, "month": 1})
        if kind == "business" or (kind, rule) == ("period", "B"):
            return _in_units(step, {"business day": 1})
        if kind == "offset":
            return rule if step == 1 else f"{step} x {rule}"
        if kind == "period":
            starts = self.labels([0, 1]).start_time
            step = (starts[1] - starts[0]) // pd.Timedelta(microseconds=1)
        return _in_units(step, _MICROSECONDS)

    def described(self, periods: float) -> tuple[str, str]:
        """Return the heading and the text with which a summary describes so many periods."""
        return "Periods:", f"{periods}, spaced by {self.spacing}"

    def index(self, start: int, length: int) -> pd.Index:
        """Return consecutive periods as a pandas index that statsmodels can extend.

        Where pandas has no frequency for the times, the periods are numbered by position.
        """
        start = int(start)
        length = int(length)
        first = self.labels(start)[0]
        kind = self.scale.kind
        if kind == "integer":
            return pd.RangeIndex(first, first + self.step * length, self.step, name=self.name)
        if kind == "period":
            freq = first.freq.base * self.step
            return pd.period_range(first.asfreq(freq, "start"), periods=length, name=self.name)
        if self.scale.is_dates:
            offset = self.scale.offset(self.step, first)
            if offset is None:
                month = pd.Period(year=first.year, month=first.month, freq=f"{self.step}M")
                return pd.period_range(month, periods=length, name=self.name)
            with suppress(ValueError):
                return pd.DatetimeIndex(self.labels(start + np.arange(length)), freq=offset)
        return pd.RangeIndex(start, start + length, name=self.name)

    def locate(self, values: object, *, exact: bool = False) -> np.ndarray:
        """Return the position of each time on the calendar, or raise if one is not on it.

        A longer period, such as "2020" among months, stands for the first position in it. With
        `exact`, which the times of data need, that is an error.
        """
        labels = as_index(values)
        if len(labels) == 0:
            return np.zeros(0, dtype=np.int64)
        if self.scale.kind == "category":
            return self._locate_categories(labels)
        readings = read_times(labels, packed=self.scale.kind not in ("integer", "fraction"))
        located = [self._locate(times, exact) for times in readings]
        fitting = [positions for positions, found in located if found.all()]
        if len(fitting) > 1 and not np.array_equal(fitting[0], fitting[1]):
            raise ambiguous(labels, readings)
        if not fitting:
            found = max((found for _, found in located), key=np.sum)
            raise ValueError(
                f"The time {show(labels[np.argmin(found)])} is not on the calendar of the data, "
                f"which runs {self}. Give times of that frequency, in that form."
            )
        return fitting[0]

    def _locate_categories(self, labels: pd.Index) -> np.ndarray:
        codes, distinct = pd.factorize(labels.astype(object), use_na_sentinel=False)
        positions, rest = np.divmod(self.scale.count(distinct) - self.origin, self.step)
        found = (rest == 0) & (self.labels(positions).astype(object) == distinct)
        if not found.all():
            raise ValueError(
                f"The time {show(distinct[found.argmin()])} is not on the calendar of the data, "
                f"which runs {self}. Categories that come later must be among those of the "
                "fitted data, even if unused there; or number the waves."
            )
        return positions[codes]

    def __str__(self) -> str:
        return f"{listing(self.labels(np.arange(SHORT_LIST)))}, ..."

    def _locate(self, times: pd.Index, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the calendar positions of parsed times, and whether each is on the calendar."""
        scale = self.scale
        kind = scale.kind
        numbers = times.dtype.kind in "if"
        dates = isinstance(times, pd.DatetimeIndex)
        if (kind == "period" or scale.is_dates) and numbers and are_years(times):
            times = pd.PeriodIndex.from_ordinals(times.to_numpy() - EPOCH_YEAR, freq="Y")
        periods = isinstance(times, pd.PeriodIndex)
        if periods and scale.is_dates:
            return self._first_within(times, exact)
        if kind == "integer" and (dates or periods) and are_years(self.labels(0)):
            comparable = not (exact and periods and months_in(times.freq) != MONTHS_IN_YEAR)
            times = pd.Index(times.year, dtype=np.int64)
        elif kind == "period" and dates:
            comparable = True
            times = times.tz_localize(None).to_period(scale.rule)
        elif kind == "period" and periods:
            first = times.asfreq(scale.rule, "start")
            last = times.asfreq(scale.rule, "end")
            comparable = not exact or times.freq.base == first.freq.base
            if not exact:  # the grid may take only some of the periods
                ahead = np.minimum((self.origin - first.asi8) % self.step, last.asi8 - first.asi8)
                first = scale.stamp(first.asi8 + ahead)
            times = first
        elif scale.is_dates and dates:
            comparable = True
            times = scale.localize(times)
        elif kind == "elapsed":
            comparable = isinstance(times, pd.TimedeltaIndex)
        else:
            comparable = numbers and kind in ("integer", "fraction")
        if not comparable:
            return np.zeros(len(times), dtype=np.int64), np.zeros(len(times), dtype=bool)
        positions, rest = np.divmod(scale.count(times) - self.origin, self.step)
        return positions, (rest == 0) & scale.holds(times)

    def _first_within(self, periods: pd.PeriodIndex, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the first calendar position within each period, and whether there is one."""
        start = self.scale.localize(periods.start_time)
        stop = self.scale.localize((periods + 1).start_time)
        positions = (self.scale.count(start) - self.origin) // self.step
        positions[self.labels(positions) < start] += 1
        found = self.labels(positions) < stop
        if exact:  # the period must hold no second position
            found &= self.labels(positions + 1) >= stop
        return positions, found

    def to_plain(self) -> dict[str, Any]:
        fields = asdict(self)
        if self.is_in_format_1:
            fields["scale"] = {k: v for k, v in fields["scale"].items() if k not in _SINCE_FORMAT_2}
        return encode(fields)

    @property
    def is_in_format_1(self) -> bool:
        """Whether the calendar can be saved in the first version of the file format."""
        return all(getattr(self.scale, name) == getattr(Scale, name) for name in _SINCE_FORMAT_2)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Calendar:
        fields = decode(plain)
        return cls(**{**fields, "scale": Scale(**fields["scale"])})
