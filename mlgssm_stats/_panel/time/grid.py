"""Find the calendar that holds some times, and refuse one that is almost all gaps."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd

from ..axis import as_index
from ..messages import SHORT_LIST, listing, show, warn
from .calendar import Calendar
from .frequencies import (
    Frequency,
    candidates,
    months_in,
    period_alias,
    read_offset,
    scales_of_offset,
)
from .parse import MONTHS_IN_YEAR, ambiguous, are_years, read_times
from .scales import Scale

# A grid is refused if it is both longer than the first number and has more than the second
# number of periods for each time in the data. Stating `freq` raises the limits.
_LIMIT_INFERRED = (100, 10)
_LIMIT_STATED = (100_000, 100)
_STRAY_GAP = 50  # periods: a lone first or last time further from the rest is taken for a typo
_SHORT_GRID = 20  # periods: on so few, gaps are plain to see and get no warning
_FEWEST_FOR_A_STEP = 3  # times: two make one gap, which may as well be missing periods
_USUAL_STEP = 0.5  # the share of the gaps that must be one step, where any dates fit some grid
# Day and month are settled if one reading fills its grid and the other leaves its own almost empty.
_FULL_GRID = 0.8
_EMPTY_GRID = 0.2


def read_calendar(times: object, freq: Frequency | None = None) -> tuple[Calendar, np.ndarray]:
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
    if len(distinct) < _FEWEST_FOR_A_STEP or np.diff(distinct).min() == 1:
        return
    grids = []
    for reading in read_times(times[first], packed=calendar.scale.kind != "integer"):
        with suppress(ValueError):  # irregular times have no step of their own
            grids.append(_grid(reading, None)[1])
    if any((np.diff(distinct) > np.diff(own)).all() for own in grids):
        run = listing(times[first][:SHORT_LIST])
        raise ValueError(
            f"The new data have another frequency: they run {run}, ..., and the fitted data "
            f"{calendar}. If the periods in between are missing, add them as rows of NaN."
        )


def _settle_day_and_month(
    labels: pd.Index, readings: list[pd.Index], freq: Frequency | None
) -> tuple[Calendar, np.ndarray]:
    """Take the reading that fills its grid, if the other leaves one almost empty or has none."""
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
        if scale.kind in ("integer", "period", "month") or np.mean(gaps == step) >= _USUAL_STEP:
            return scale, step
    if (
        isinstance(times, pd.DatetimeIndex)
        and len(times) >= _FEWEST_FOR_A_STEP
        and times.inferred_freq
    ):
        return _impose(times, times.inferred_freq)[1:]
    gaps = times[1:] - times[:-1]
    usual = gaps.sort_values()[len(gaps) // 2]
    odd = int(np.argmax(gaps != usual))
    raise ValueError(
        f"The times are irregular: {show(times[odd])} is followed by {show(times[odd + 1])}, but "
        f"the usual step is {usual}. Correct them, or state the step with freq=, such as "
        'freq="D", "W" or "M", which puts each date in the period that contains it.'
    )


def _impose(times: pd.Index, freq: Frequency) -> tuple[pd.Index, Scale, int]:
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
        own = months_in(times.freq.base)
        asked = months_in(offset)
        if own and asked and asked % own == 0:
            options = [(Scale("period", times.freqstr), asked // own)]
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
    if isinstance(times, pd.DatetimeIndex) and (alias := period_alias(read_offset(freq))):
        periods = times.tz_localize(None).to_period(alias)
        return periods, Scale("period", periods.freqstr), 1
    raise ValueError(
        f"The time {show(misfit)} does not fit freq={freq!r}, counting from {show(rising[0])}. "
        "Correct the time or the frequency."
    )


def _numeric_step(times: pd.Index, freq: Frequency) -> tuple[Scale, int]:
    if isinstance(freq, Real):
        step = cast(float, freq)
    else:
        months = months_in(read_offset(freq))
        if not months or not are_years(times.astype(np.int64)):
            months = 0
        if not months or (months % MONTHS_IN_YEAR and times.dtype.kind == "i"):
            raise ValueError(
                f"freq={freq!r} needs dates, but the times are numbers such as {show(times[0])}. "
                "Give dates, or a number as freq=."
            )
        step = months / MONTHS_IN_YEAR
    if not 0 < step < np.inf:
        raise ValueError(f"freq={freq!r} must be positive.")
    if times.dtype.kind == "i" and step % 1 == 0:
        return Scale("integer"), int(step)
    return Scale("fraction", base=float(times[0]), width=float(step)), 1


def _check_gaps(calendar: Calendar, positions: np.ndarray, stated: bool) -> None:
    """Refuse a grid that is almost all gaps, and remark on one that is mostly gaps."""
    total = calendar.n_periods
    present = len(positions)
    if total <= 2 * present:
        return
    gaps = np.diff(positions)
    widest = int(gaps.argmax())
    before = calendar.show(positions[widest])
    after = calendar.show(positions[widest + 1])
    one_jump = 2 * gaps[widest] > total
    if one_jump:
        misfit = before if 2 * (widest + 1) < present else after
        cause = f"nothing lies between {before} and {after}. Is {misfit} mistyped?"
    else:
        at = positions[gaps.argmin() :]
        cause = (
            f"the step is set by times as close as {calendar.show(at[0])} and "
            f"{calendar.show(at[1])}. Is one of them mistyped?"
        )
    facts = f"The data have {present:,} times on a grid of {total:,} periods: {cause}"
    longest, ratio = _LIMIT_STATED if stated else _LIMIT_INFERRED
    stray = one_jump and gaps[widest] > _STRAY_GAP and min(widest + 1, present - widest - 1) == 1
    if total > max(longest, ratio * present) or (stray and not stated):
        way_out = "choose a longer step with freq=" if stated else "state the step with freq="
        raise ValueError(f"{facts} The grid would be almost all gaps. Correct it, or {way_out}.")
    if not stated and total > _SHORT_GRID:
        warn(f"{facts} The periods in between count as missing; pass freq= to confirm the step.")
