"""The regular time grid of a panel."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .messages import listing, show, warn
from .plain import decode, encode
from .scales import Scale, candidates, months_in, period_alias, read_offset, scales_of_offset
from .times import ambiguous, are_years, as_index, read_times

# A grid is refused if it is both longer than the first number and has more than the second
# number of periods for each time in the data. Stating `freq` raises the limits.
_LIMIT_INFERRED = (100, 10)
_LIMIT_STATED = (100_000, 100)


@dataclass(frozen=True)
class Calendar:
    """Evenly spaced times, numbered from the first period of the data and open at both ends."""

    scale: Scale
    origin: int  # the scale's number for position 0
    step: int
    n_periods: int
    name: Hashable = None

    def labels(self, positions: Any) -> pd.Index:
        """The time at each position."""
        counts = self.origin + self.step * np.atleast_1d(np.asarray(positions, dtype=np.int64))
        return self.scale.stamp(counts).rename(self.name)

    def show(self, position: Any) -> str:
        return show(self.labels(position)[0])

    def index(self, start: int, length: int) -> pd.Index:
        """A run of periods as an index that statsmodels can extend.

        Where pandas has no frequency for the times, the run is numbered by position.
        """
        start, length = int(start), int(length)
        first, kind = self.labels(start)[0], self.scale.kind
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

    def locate(self, values: Any, *, exact: bool = False) -> np.ndarray:
        """The position of each time.

        A longer period, such as "2020" among months, stands for the first position in it. With
        `exact`, as for the times of data, that is an error.
        """
        labels = as_index(values)
        if len(labels) == 0:
            return np.zeros(0, dtype=np.int64)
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

    def __str__(self) -> str:
        return f"{listing(self.labels(np.arange(3)))}, ..."

    def _locate(self, times: pd.Index, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """Positions, and whether each is right."""
        scale, kind = self.scale, self.scale.kind
        numbers, dates = times.dtype.kind in "if", isinstance(times, pd.DatetimeIndex)
        if (kind == "period" or scale.is_dates) and numbers and are_years(times):
            times = pd.PeriodIndex.from_ordinals(times.to_numpy() - 1970, freq="Y")
        periods = isinstance(times, pd.PeriodIndex)
        if periods and scale.is_dates:
            return self._first_within(times, exact)
        if kind == "integer" and (dates or periods) and are_years(self.labels(0)):
            comparable = not (exact and periods and months_in(times.freq) != 12)
            times = pd.Index(times.year, dtype=np.int64)
        elif kind == "period" and dates:
            comparable, times = True, times.tz_localize(None).to_period(scale.rule)
        elif kind == "period" and periods:
            first, last = times.asfreq(scale.rule, "start"), times.asfreq(scale.rule, "end")
            comparable = not exact or times.freq.base == first.freq.base
            if not exact:  # the grid may take only some of the periods
                ahead = np.minimum((self.origin - first.asi8) % self.step, last.asi8 - first.asi8)
                first = scale.stamp(first.asi8 + ahead)
            times = first
        elif scale.is_dates and dates:
            comparable, times = True, scale.localize(times)
        elif kind == "elapsed":
            comparable = isinstance(times, pd.TimedeltaIndex)
        else:
            comparable = numbers and kind in ("integer", "fraction")
        if not comparable:
            return np.zeros(len(times), dtype=np.int64), np.zeros(len(times), dtype=bool)
        positions, rest = np.divmod(scale.count(times) - self.origin, self.step)
        return positions, (rest == 0) & scale.holds(times)

    def _first_within(self, periods: pd.PeriodIndex, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        start = self.scale.localize(periods.start_time)
        stop = self.scale.localize((periods + 1).start_time)
        positions = (self.scale.count(start) - self.origin) // self.step
        positions += self.labels(positions) < start
        found = self.labels(positions) < stop
        return positions, found & (self.labels(positions + 1) >= stop) if exact else found

    def to_plain(self) -> dict[str, Any]:
        return encode(asdict(self))

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Calendar:
        fields = decode(plain)
        return cls(**{**fields, "scale": Scale(**fields["scale"])})


def read_calendar(times: Any, freq: Any = None) -> tuple[Calendar, np.ndarray]:
    """The coarsest regular grid that holds the times, and the position of each on it."""
    labels = as_index(times)
    if freq is None and isinstance(labels, pd.DatetimeIndex) and labels.freq is not None:
        freq = labels.freq.base * abs(labels.freq.n)
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    readings = read_times(distinct, packed=not isinstance(freq, Real))
    if len(readings) == 1:
        calendar, positions = _grid(readings[0], freq)
    else:
        calendar, positions = _settle_day_and_month(distinct, readings, freq)
    _check_gaps(calendar, np.unique(positions), stated=freq is not None)
    return replace(calendar, name=labels.name), positions[codes]


def check_frequency(calendar: Calendar, times: pd.Index, positions: np.ndarray) -> None:
    """Refuse new data that sit on the calendar but have a longer step, as years do on months."""
    distinct, first = np.unique(positions, return_index=True)
    if len(distinct) < 3 or np.diff(distinct).min() == 1:
        return
    grids = []
    for reading in read_times(times[first], packed=calendar.scale.kind != "integer"):
        with suppress(ValueError):  # irregular times have no step of their own
            grids.append(_grid(reading, None)[1])
    if any((np.diff(distinct) > np.diff(own)).all() for own in grids):
        raise ValueError(
            f"The new data have another frequency: they run {listing(times[first][:3])}, ..., and "
            f"the fitted data {calendar}. If the periods in between are missing, add them as rows "
            "of NaN."
        )


def _settle_day_and_month(
    labels: pd.Index, readings: list[pd.Index], freq: Any
) -> tuple[Calendar, np.ndarray]:
    """Take the reading that fills its grid, if the other leaves one almost empty or has none."""
    grids, filled = [], []
    for times in readings:
        with suppress(ValueError):
            calendar, positions = _grid(times, freq)
            grids.append((calendar, positions))
            filled.append(len(np.unique(positions)) / max(calendar.n_periods, len(labels)))
    # Twelve dates or fewer can be regular by chance.
    enough = len(labels) > 12 or freq is not None
    if enough and sum(share > 0.2 for share in filled) == 1 and max(filled) > 0.8:
        return grids[int(np.argmax(filled))]
    raise ambiguous(labels, readings)


def _grid(times: pd.Index, freq: Any) -> tuple[Calendar, np.ndarray]:
    if freq is None:
        scale, step = _infer(times.unique().sort_values())
    else:
        times, scale, step = _impose(times, freq)
    counts = scale.count(times)
    positions = (counts - counts.min()) // step
    return Calendar(scale, int(counts.min()), step, int(positions.max()) + 1), positions


def _infer(times: pd.Index) -> tuple[Scale, int]:
    if len(times) == 1 and times.dtype.kind in "fmM":
        raise ValueError(f"The only time is {show(times[0])}, which has no step. Pass freq=.")
    for scale in candidates(times):
        if not scale.holds(times).all():
            continue
        gaps = np.diff(np.unique(scale.count(times)))
        step = max(int(np.gcd.reduce(gaps)), 1)
        # Any dates lie on some fine grid: it counts only if it is their usual distance.
        if scale.kind in ("integer", "period", "month") or np.mean(gaps == step) >= 0.5:
            return scale, step
    if isinstance(times, pd.DatetimeIndex) and len(times) > 2 and times.inferred_freq:
        return _impose(times, times.inferred_freq)[1:]
    gaps = times[1:] - times[:-1]
    usual = gaps.sort_values()[len(gaps) // 2]
    odd = int(np.argmax(gaps != usual))
    raise ValueError(
        f"The times are irregular: {show(times[odd])} is followed by {show(times[odd + 1])}, but "
        f"the usual step is {usual}. Correct them, or state the step with freq=, such as "
        'freq="D", "W" or "M", which puts each date in the period that contains it.'
    )


def _impose(times: pd.Index, freq: Any) -> tuple[pd.Index, Scale, int]:
    """The scale and step that `freq` asks for, and the times in the form that the scale counts."""
    options: Iterable[tuple[Scale, int]]
    rising = times.unique().sort_values()
    if times.dtype.kind in "if":
        options = [_numeric_step(rising, freq)]
    elif isinstance(times, pd.TimedeltaIndex):
        step = pd.Timedelta(read_offset(freq).nanos) // pd.Timedelta(microseconds=1)
        options = [(Scale("elapsed", unit=times.unit), step)]
    elif isinstance(times, pd.PeriodIndex):
        offset = read_offset(freq)
        own, asked = months_in(times.freq.base), months_in(offset)
        if own and asked and asked % own == 0:
            options = [(Scale("period", times.freqstr), asked // own)]
        else:
            options = [(Scale("period", times.freqstr), offset.n)] * (
                offset.base == times.freq.base
            )
    else:
        options = scales_of_offset(rising, read_offset(freq))
    suspect = rising[-1]
    for scale, step in options:
        counts = scale.count(rising)
        fits = scale.holds(rising) & ((counts - counts[0]) % step == 0)
        if fits.all():
            return times, scale, step
        suspect = rising[np.argmin(fits)]
    if isinstance(times, pd.DatetimeIndex) and (alias := period_alias(read_offset(freq))):
        periods = times.tz_localize(None).to_period(alias)
        return periods, Scale("period", periods.freqstr), 1
    raise ValueError(
        f"The time {show(suspect)} does not fit freq={freq!r}, counting from {show(rising[0])}. "
        "Correct the time or the frequency."
    )


def _numeric_step(times: pd.Index, freq: Any) -> tuple[Scale, int]:
    if not isinstance(freq, Real):
        months = months_in(read_offset(freq))
        if not months or not are_years(times.astype(np.int64)):
            months = 0
        if not months or (months % 12 and times.dtype.kind == "i"):
            raise ValueError(
                f"freq={freq!r} needs dates, but the times are numbers such as {show(times[0])}. "
                "Give dates, or a number as freq=."
            )
        freq = months / 12
    if not 0 < freq < np.inf:
        raise ValueError(f"freq={freq!r} must be positive.")
    if times.dtype.kind == "i" and freq % 1 == 0:
        return Scale("integer"), int(freq)
    return Scale("fraction", base=float(times[0]), width=float(freq)), 1


def _check_gaps(calendar: Calendar, positions: np.ndarray, stated: bool) -> None:
    """Refuse a grid that is almost all gaps, and remark on one that is mostly gaps."""
    total, present = calendar.n_periods, len(positions)
    if total <= 2 * present:
        return
    gaps = np.diff(positions)
    widest = int(gaps.argmax())
    before, after = calendar.show(positions[widest]), calendar.show(positions[widest + 1])
    one_jump = 2 * gaps[widest] > total
    if one_jump:
        suspect = before if 2 * (widest + 1) < present else after
        cause = f"nothing lies between {before} and {after}. Is {suspect} mistyped?"
    else:
        at = positions[gaps.argmin() :]
        cause = (
            f"the step is set by times as close as {calendar.show(at[0])} and "
            f"{calendar.show(at[1])}. Is one of them mistyped?"
        )
    facts = f"The data have {present:,} times on a grid of {total:,} periods: {cause}"
    longest, ratio = _LIMIT_STATED if stated else _LIMIT_INFERRED
    stray = one_jump and gaps[widest] > 50 and min(widest + 1, present - widest - 1) == 1
    if total > max(longest, ratio * present) or (stray and not stated):
        way_out = "choose a longer step with freq=" if stated else "state the step with freq="
        raise ValueError(f"{facts} The grid would be almost all gaps. Correct it, or {way_out}.")
    if not stated and total > 20:
        warn(f"{facts} The periods in between count as missing; pass freq= to confirm the step.")
