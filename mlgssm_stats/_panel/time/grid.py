"""Infer the regular calendar on which the times of the data lie."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd

from ..._common.data_types import Frequency
from ..axis import as_index, is_ordered
from ..messages import SHORT_LIST, listing, show
from .calendar import Calendar
from .checks import VISITS_ADVICE, check_daylight_saving, check_gaps
from .clock import AnyTimes, Clock, read_clock
from .frequencies import candidates, months_in, period_alias, read_offset, scales_of_offset
from .parse import MONTHS_IN_YEAR, ambiguous, are_readable, are_years, read_times
from .scales import Scale
from .waves import check_waves

_FEWEST_FOR_A_STEP = 3  # times: two make one gap, which may as well be missing periods
_USUAL_STEP = 0.5  # the share of the gaps that must be one step, where any dates fit some grid
# Shares of a grid's periods that have data, by which day-first and month-first are told apart.
_FULL_GRID = 0.8
_EMPTY_GRID = 0.2


def read_calendar(
    times: object, freq: Frequency | AnyTimes | None = None
) -> tuple[Calendar | Clock, np.ndarray]:
    """Return the coarsest regular calendar that holds the times, and each time's position.

    For continuous time, return a clock in its place.
    """
    if isinstance(freq, AnyTimes):
        return read_clock(times, freq.unit)
    labels = as_index(times)
    # Ordered intervals are treated as categories, since they may differ in width.
    if is_ordered(times) and (isinstance(labels, pd.IntervalIndex) or not are_readable(labels)):
        return _of_categories(times, freq)
    if freq is None and isinstance(labels, pd.DatetimeIndex) and labels.freq is not None:
        freq = labels.freq.base * abs(labels.freq.n)
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    readings = read_times(distinct, packed=not isinstance(freq, Real))
    if len(readings) == 1:
        calendar, positions = _grid(readings[0], freq)
    else:
        calendar, positions = _settle_day_and_month(distinct, readings, freq)
    check_gaps(calendar, np.unique(positions), stated=freq is not None)
    return replace(calendar, name=labels.name), positions[codes]


def _of_categories(
    times: pd.CategoricalIndex, freq: Frequency | None
) -> tuple[Calendar, np.ndarray]:
    """Return a calendar with a period for each ordered category, used or not, and positions."""
    if freq is not None:
        raise ValueError(
            f"freq={freq!r} does not apply to times that are categories: each is one period."
        )
    check_waves(times.categories)
    codes = times.codes.astype(np.int64)
    origin = int(codes.min())
    scale = Scale("category", names=tuple(times.categories.tolist()))
    return Calendar(scale, origin, 1, int(codes.max()) + 1 - origin, times.name), codes - origin


def check_frequency(calendar: Calendar | Clock, times: pd.Index, positions: np.ndarray) -> None:
    """Refuse new data that lie on the fitted calendar but have a longer step, such as years."""
    distinct, first = np.unique(positions, return_index=True)
    if len(distinct) < _FEWEST_FOR_A_STEP or np.diff(distinct).min() == 1:
        return
    if isinstance(calendar, Clock) or calendar.scale.kind == "category":
        return
    grids = []
    for reading in read_times(times[first], packed=calendar.scale.kind != "integer"):
        with suppress(ValueError):  # irregular times have no step to compare
            grids.append(_grid(reading, None)[1])
    if any((np.diff(distinct) > np.diff(grid)).all() for grid in grids):
        run = listing(times[first][:SHORT_LIST])
        raise ValueError(
            f"The new data have another frequency: they run {run}, ..., and the fitted data "
            f"{calendar}. If the periods in between are missing, add them as rows of NaN."
        )


def _settle_day_and_month(
    labels: pd.Index, readings: list[pd.Index], freq: Frequency | None
) -> tuple[Calendar, np.ndarray]:
    """Choose between day-first and month-first dates by which of them fills a regular grid."""
    grids = []
    filled = []
    for times in readings:
        with suppress(ValueError):
            calendar, positions = _grid(times, freq)
            grids.append((calendar, positions))
            filled.append(len(np.unique(positions)) / max(calendar.n_periods, len(labels)))
    # Twelve dates or fewer can be regular by chance.
    enough = len(labels) > MONTHS_IN_YEAR or freq is not None
    if enough and sum(share > _EMPTY_GRID for share in filled) == 1 and max(filled) > _FULL_GRID:
        return grids[int(np.argmax(filled))]
    raise ambiguous(labels, readings)


def _grid(times: pd.Index, freq: Frequency | None) -> tuple[Calendar, np.ndarray]:
    """Return the calendar of parsed times, at a stated or inferred step, and their positions."""
    if freq is None:
        scale, step = _infer(times.unique().sort_values())
    else:
        times, scale, step = _impose(times, freq)
    if scale.tz == "UTC":
        times = times.tz_convert("UTC")
    counts = scale.count(times)
    positions = (counts - counts.min()) // step
    return Calendar(scale, int(counts.min()), step, int(positions.max()) + 1), positions


def _infer(times: pd.Index) -> tuple[Scale, int]:
    """Return the time scale and step that fit sorted times best, or raise if they are irregular."""
    if len(times) == 1 and times.dtype.kind in "fmM":
        raise ValueError(f"The only time is {show(times[0])}, which has no step. Pass freq=.")
    views = [times] if getattr(times, "tz", None) is None else [times, times.tz_convert("UTC")]
    grids = []
    for view in views:
        if found := _regular(view):
            scale, step = found
            grids.append((np.ptp(scale.count(view)) // step, found))
    if grids:  # the one with the fewest periods; the local clock if UTC is no better
        return min(grids, key=lambda grid: grid[0])[1]
    if isinstance(times, pd.DatetimeIndex):
        check_daylight_saving(times)
    gaps = times[1:] - times[:-1]
    usual = gaps.sort_values()[len(gaps) // 2]
    odd = int(np.argmax(gaps != usual))
    advice = "Correct them, or round them to a common step."
    if isinstance(times, pd.DatetimeIndex):
        advice = (
            'Correct them, or state the step with freq=, such as freq="D", "W" or "M", which puts '
            "each date in the period that contains it."
        )
    usual = f"{usual:.6g}" if isinstance(usual, float) else usual
    raise ValueError(
        f"The times are irregular: {show(times[odd])} is followed by {show(times[odd + 1])}, but "
        f"the usual step is {usual}. {advice} {VISITS_ADVICE}"
    )


def _regular(times: pd.Index) -> tuple[Scale, int] | None:
    """Return the coarsest time scale and step on which sorted times lie, or None."""
    with_gaps = None
    for scale in candidates(times):
        if not scale.holds(times).all():
            continue
        gaps = np.diff(np.unique(scale.count(times)))
        step = max(int(np.gcd.reduce(gaps)), 1)
        if (gaps == step).all():
            return scale, step
        # Any dates lie on some fine grid: it counts only if it is their usual distance.
        if scale.kind in ("integer", "period", "month") or np.mean(gaps == step) >= _USUAL_STEP:
            with_gaps = scale, step
            break
    if freq := _inferred_freq(times):  # it leaves no gaps, so it is preferred
        with suppress(ValueError):
            imposed, scale, step = _impose(times, freq)
            if imposed is times:
                return scale, step
    return with_gaps


def _inferred_freq(times: pd.Index) -> Frequency | None:
    if not isinstance(times, pd.DatetimeIndex) or len(times) < _FEWEST_FOR_A_STEP:
        return None
    with warnings.catch_warnings():  # pandas warns that the type will change; either works
        warnings.simplefilter("ignore")
        return times.inferred_freq


def _impose(times: pd.Index, freq: Frequency) -> tuple[pd.Index, Scale, int]:
    """Return the times, their scale and their step under a frequency that the user stated.

    Dates or periods that do not fit the frequency become the periods that contain them.
    """
    options: Iterable[tuple[Scale, int]]
    rising = times.unique().sort_values()
    if times.dtype.kind in "if":
        options = [_numeric_step(rising, freq)]
    elif isinstance(times, pd.TimedeltaIndex):
        (scale,) = candidates(rising)
        options = [(scale, scale.ticks(_nanoseconds(freq)))]
    elif isinstance(times, pd.PeriodIndex):
        offset = read_offset(freq)
        months = months_in(times.freq.base)
        asked = months_in(offset)
        if months and asked and asked % months == 0:
            options = [(Scale("period", times.freqstr), asked // months)]
        elif offset.base == times.freq.base:
            options = [(Scale("period", times.freqstr), offset.n)]
        else:
            options = []
    else:
        options = scales_of_offset(rising, read_offset(freq))
    misfit = rising[-1]
    for scale, step in options:
        counts = scale.count(rising)
        fits = scale.holds(rising) & ((counts - counts[0]) % step == 0)
        if fits.all():
            return times, scale, step
        misfit = rising[np.argmin(fits)]
    if isinstance(times, pd.PeriodIndex) and (alias := period_alias(read_offset(freq))):
        periods = times.asfreq(alias)
        if periods.equals(times.asfreq(alias, "start")):  # each time lies within one such period
            return periods, Scale("period", periods.freqstr), 1
    if isinstance(times, pd.DatetimeIndex):
        alias = period_alias(read_offset(freq))
        if not alias and times.tz is not None and str(times.tz) != "UTC":
            with suppress(ValueError):  # an index may keep the frequency that it had in UTC
                return _impose(times.tz_convert("UTC"), freq)
        check_daylight_saving(rising, alias)
        if alias:
            periods = times.tz_localize(None).to_period(alias)
            return periods, Scale("period", periods.freqstr), 1
    raise ValueError(
        f"The time {show(misfit)} does not fit freq={freq!r}, counting from {show(rising[0])}. "
        f"Correct the time or the frequency. {VISITS_ADVICE}"
    )


def _nanoseconds(freq: Frequency) -> int:
    """Return the length of a fixed frequency in nanoseconds."""
    offset = read_offset(freq)
    if isinstance(offset, pd.offsets.Week):
        return pd.Timedelta(weeks=offset.n).value
    if not isinstance(offset, (pd.offsets.Day, pd.offsets.Tick)):
        raise ValueError(
            f'freq={freq!r} is not of fixed length, as durations need. Use one like "7D".'
        )
    return offset.nanos


def _numeric_step(times: pd.Index, freq: Frequency) -> tuple[Scale, int]:
    """Return the time scale and step that a stated frequency gives to numeric times."""
    if isinstance(freq, Real):
        step = cast(float, freq)
    else:
        months = months_in(read_offset(freq))
        if not months or not are_years(times.astype(np.int64)):
            months = 0
        if not months or (months % MONTHS_IN_YEAR and times.dtype.kind == "i"):
            raise ValueError(
                f"freq={freq!r} needs dates, but the times are numbers such as {show(times[0])}. "
                f"Give dates, or a number as freq=. {VISITS_ADVICE}"
            )
        step = months / MONTHS_IN_YEAR
    if not 0 < step < np.inf:
        raise ValueError(f"freq={freq!r} must be positive.")
    if times.dtype.kind == "i" and step % 1 == 0:
        return Scale("integer"), int(step)
    return Scale("fraction", base=float(times[0]), width=float(step)), 1
