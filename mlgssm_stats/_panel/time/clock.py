"""Continuous time: the map between the user's times and numbers in one unit of time."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._common.data_types import Frequency
from ..axis import as_index, is_ordered
from ..messages import SHORT_LIST, listing, show
from ..plain import decode, encode
from .frequencies import months_in, read_offset
from .parse import ambiguous, are_readable, read_times

_DAY = 86_400.0  # seconds
_SECONDS = {
    "year": 365.25 * _DAY, "quarter": 365.25 * _DAY / 4, "month": 365.25 * _DAY / 12,
    "week": 7 * _DAY, "day": _DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0,
    "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9,
}  # fmt: skip
_TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second
_ROUNDING = 1e-15  # relative, of a time that has been divided by the unit and multiplied again
_LONG = 1000  # a larger time is shown with all its whole digits
_EXACT_INTEGERS = 2**53
_SEASONS_START = pd.Timestamp("2001-01-01")  # a Monday, so years, weeks and days all start here


class AnyTimes(NamedTuple):
    """The value of ``freq`` within the reader for continuous time: the user's unit, if any."""

    unit: Frequency | None


@dataclass(frozen=True)
class Clock:
    """A continuous time axis, which stands in for a ``Calendar``. Its positions are floats.

    Numbers are their own positions. Dates and durations count in a unit from ``origin``.
    """

    kind: str  # "integer", "number", "date" or "duration"
    name: Hashable = None
    seconds: float = 1.0  # in the unit of time
    origin: Any = None  # a Timestamp with the dates' zone and resolution, or a Timedelta of zero
    rule: str | None = None  # the frequency of times that were given as periods

    n_periods: ClassVar[int] = 0
    is_in_format_1: ClassVar[bool] = False

    def labels(self, positions: ArrayLike) -> pd.Index:
        """Return the user's label for each time."""
        times = np.atleast_1d(np.asarray(positions, dtype=float))
        if self.origin is None:
            is_whole = self.kind == "integer" and not (times % 1).any()
            return pd.Index(times.astype(np.int64) if is_whole else times, name=self.name)
        tick = self.origin.unit
        exact = times * (self.seconds * _TICKS[tick])
        counts = exact.round()
        for size in (1e3, 1e6, 1e9):  # restore a round time that has lost its last digits
            rounded = (exact / size).round() * size
            counts = np.where(abs(rounded - exact) <= _ROUNDING * abs(exact), rounded, counts)
        labels = self.origin + pd.TimedeltaIndex(counts.astype(np.int64).view(f"m8[{tick}]"))
        if self.rule and labels.equals(labels.to_period(self.rule).start_time.as_unit(tick)):
            labels = labels.to_period(self.rule)
        return labels.rename(self.name)

    def show(self, position: ArrayLike) -> str:
        label = self.labels(position)[0]
        if not isinstance(label, float):
            return show(label)
        return f"{label:.6g}" if abs(label) < _LONG else f"{label:.3f}".rstrip("0").rstrip(".")

    @property
    def unit(self) -> str:
        """The unit of time in words, such as "days"; empty for numbers, whose unit is unknown."""
        if self.origin is None:
            return ""
        counts = {name: self.seconds / size for name, size in _SECONDS.items()}
        name = next(
            name for name, count in counts.items() if np.isclose(count, round(count), 1e-9, 0)
        )
        return f"{name}s" if round(counts[name]) == 1 else f"units of {counts[name]:.0f} {name}s"

    def described(self, span: float) -> tuple[str, str]:
        """Return the heading and the text with which a summary describes the time axis."""
        return "Time:", "continuous" + f", in {self.unit}" * bool(self.unit)

    @property
    def seasons_start(self) -> float:
        """A time at which all seasonal cycles start: 0, or for dates a Monday, 1 January."""
        if self.kind != "date":
            return 0.0
        return (_SEASONS_START - self.origin.tz_localize(None)).total_seconds() / self.seconds

    def __str__(self) -> str:
        return {"date": "dates", "duration": "durations"}.get(self.kind, "numbers")

    def locate(self, values: object, *, exact: bool = False) -> np.ndarray:
        """Return the position of each time. A period stands for its start, whatever ``exact``."""
        labels = as_index(values)
        if not len(labels):
            return np.zeros(0)
        codes, distinct = pd.factorize(labels, use_na_sentinel=False)
        return self._positions(self._read(distinct))[codes]

    def last_instant(self, value: object) -> float:
        """Return the position of one time. A period, or a date as text, stands for its end."""
        times = self._read(as_index(value))
        is_day = isinstance(value, (str, dt.date)) and not isinstance(value, dt.datetime)
        if is_day and isinstance(times, pd.DatetimeIndex) and ":" not in str(value):
            times = times.to_period("D")
        if isinstance(times, pd.PeriodIndex):
            return float(np.nextafter(self._positions(times + 1)[0], -np.inf))
        return float(self._positions(times)[0])

    def _read(self, labels: pd.Index) -> pd.Index:
        times = _parse(labels, packed=self.kind == "date")
        if self.kind == "date" and times.dtype.kind == "i" and labels.dtype.kind not in "iuf":
            return pd.PeriodIndex(times.astype(str), freq="Y")  # years, written as text
        return times

    def _positions(self, times: pd.Index) -> np.ndarray:
        if isinstance(times, pd.PeriodIndex):
            times = times.start_time
        if str(self) != (given := str(Clock(_kind(times)))):
            raise ValueError(
                f"The times are {given}, such as {show(times[0])}, but those of the data are "
                f"{self}. Give them in the same form."
            )
        if self.origin is None:
            return times.to_numpy(dtype=float)
        if self.kind == "date" and (times.tz is None) != (self.origin.tz is None):
            times = times.tz_localize(self.origin.tz)
        elapsed = times - self.origin
        return elapsed.asi8 / (self.seconds * _TICKS[elapsed.unit])

    def to_plain(self) -> dict[str, Any]:
        origin = None if self.origin is None else pd.Index([self.origin])
        return encode(asdict(self) | {"origin": origin})

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Clock:
        fields = decode(plain)
        return cls(**fields | {"origin": None if fields["origin"] is None else fields["origin"][0]})


def read_clock(times: object, unit: Frequency | None) -> tuple[Clock, np.ndarray]:
    """Return the continuous time axis of some times, and the position of each."""
    labels = as_index(times)
    if is_ordered(times) and not are_readable(labels):
        raise ValueError(
            "continuous_time needs times that are numbers or dates, but these are the categories "
            f"{listing(labels.unique(), SHORT_LIST)}. Map each to its time, and pass that as time=."
        )
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    parsed, rule = _parse(distinct, packed=_are_packed_dates(distinct)), None
    if isinstance(parsed, pd.PeriodIndex):
        parsed, rule = parsed.start_time, parsed.freqstr
    if (kind := _kind(parsed)) in ("integer", "number"):
        if unit is not None:
            raise ValueError(
                f"In continuous time, freq={unit!r} names the unit for dates, but the times are "
                f"numbers such as {show(parsed[0])}. Leave freq out, or rescale the numbers."
            )
        if kind == "integer" and abs(parsed).max() > _EXACT_INTEGERS:
            raise ValueError(
                f"Times such as {parsed.max()} have too many digits to be exact. Convert them with "
                "pd.to_datetime, or subtract the earliest."
            )
        clock = Clock(kind, labels.name)
    else:
        origin = parsed.min().normalize() if kind == "date" else parsed[0] * 0
        clock = Clock(kind, labels.name, _seconds_in(unit), origin.as_unit(parsed.unit), rule)
    return clock, clock._positions(parsed)[codes]


def _are_packed_dates(labels: pd.Index) -> bool:
    """Return whether times may be dates: any text, or numbers that all look like 20200131."""
    if labels.dtype.kind not in "iuf":
        return not pd.to_numeric(labels.astype(object), errors="coerce").notna().all()
    try:
        return bool(not (labels % 1).any() and read_times(labels)[0].dtype.kind not in "if")
    except ValueError:
        return False


def _parse(labels: pd.Index, packed: bool) -> pd.Index:
    """Parse distinct labels as numbers, dates, periods or durations."""
    if labels.dtype == object:
        is_number = np.array([isinstance(label, (int, float, np.number)) for label in labels])
        is_date = np.array([hasattr(label, "year") for label in labels])
        if is_number.any() and is_date.any():
            raise ValueError(
                f"The times mix dates, such as {show(labels[is_date][0])}, with numbers, such as "
                f"{show(labels[is_number][0])}. Convert them all to one or the other."
            )
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError("A time is infinite. Correct it or drop its row.")
    readings = read_times(labels, packed)
    if len(readings) > 1:
        raise ambiguous(labels, readings)
    return readings[0]


def _kind(times: pd.Index) -> str:
    return {"i": "integer", "f": "number", "M": "date", "m": "duration"}[times.dtype.kind]


def _seconds_in(unit: Frequency | None) -> float:
    """Return the length of the unit of time. A year has 365.25 days, and twelve equal months."""
    if unit is None:
        return _DAY
    offset = read_offset(unit)
    if months := months_in(offset):
        return months * _SECONDS["month"]
    if isinstance(offset, pd.offsets.Week):
        return offset.n * _SECONDS["week"]
    if not isinstance(offset, (pd.offsets.Day, pd.offsets.Tick)):
        raise ValueError(
            f'freq={unit!r} is no unit of time. Use one such as "h", "D", "W", "M" or "Y".'
        )
    return offset.nanos / _TICKS["ns"]
