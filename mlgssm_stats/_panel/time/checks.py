"""Check a calendar against the data: one that is mostly or regularly empty is probably wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..messages import show, warn
from .calendar import Calendar
from .frequencies import candidates
from .scales import MONTHLY, wall_clock

_UNLESS_TEXT = "Times that are text must first be converted to dates or numbers."
VISITS_ADVICE = (
    "If each series has visits at times of its own, pass continuous_time=True, with no step in "
    "freq. To count the visits instead, number them, as with data['visit'] = "
    f"data.groupby(id)[time].rank(), and pass time='visit'. {_UNLESS_TEXT}"
)

# A grid is refused if it exceeds both limits: (periods, periods for each time in the data).
# Stating `freq` raises them.
_LIMIT_INFERRED = (100, 10)
_LIMIT_STATED = (100_000, 100)
_STRAY_GAP = 50  # periods: a lone first or last time further from the rest is taken for a typo
_SHORT_GRID = 20  # periods: on so few, gaps are plain to see and get no warning

_LONGEST_CYCLE = 400  # periods; a year of days, or a day of five minutes
_FEWEST_CYCLES = 3
_BY_CHANCE = 1e-4  # the accepted chance that random gaps leave a place in a cycle empty
_SAMPLED_TIMES = 5000

_FEWEST_GAPS = 10
_NEAR_USUAL = 0.15  # relative; months and years differ in length
_USUAL_SHARE = (
    0.75  # of the gaps must be usual; some firms change their year's end, or skip a report
)
_DAYS = {"W": 7, "M": 30.44, "Q": 91.31, "Y": 365.25}

_DAY_COUNTS = {"Excel": "1899-12-30", "Stata and SAS": "1960-01-01", "R and Unix": "1970-01-01"}
_DATED = (pd.Timestamp("1950-01-01"), pd.Timestamp("2060-01-01"))
_LIKELIEST_YEAR = 2000  # Stata's first of a month is Excel's last, sixty years earlier
_LEAST_COUNT = 1000  # days; smaller numbers are likelier to count from the start of a study

_HOUR, _ONE_DAY = np.timedelta64(1, "h"), np.timedelta64(24, "h")


def check_gaps(calendar: Calendar, positions: np.ndarray, stated: bool) -> None:
    """Refuse a time grid that is almost all gaps, and warn of many gaps or of regular ones."""
    total = calendar.n_periods
    present = len(positions)
    if total == present:
        return
    if total > 2 * present:
        _check_sparse(calendar, positions, stated)
        if total > _SHORT_GRID:
            return
    if not stated and (cycle := _empty_cycle(positions[:_SAMPLED_TIMES])):
        first = int(np.setdiff1d(np.arange(cycle), positions % cycle)[0])
        advice = _day_count_advice(calendar, positions) or _cycle_advice(calendar)
        warn(
            f"The times skip the same place every {cycle} periods, as at {calendar.show(first)} "
            f"and {calendar.show(first + cycle)}, and those count as missing. {advice} If they are "
            "missing, pass freq= to confirm the step."
        )


def _check_sparse(calendar: Calendar, positions: np.ndarray, stated: bool) -> None:
    """Refuse or warn of a time grid that is mostly empty, naming the time that may be mistyped."""
    total = calendar.n_periods
    present = len(positions)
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
    facts = f"The data have {present:,} times on a grid of {total:,} periods"
    as_dates = _day_count_advice(calendar, positions)
    facts += f". {as_dates}" if as_dates else f": {cause}"
    other_cause = "" if as_dates or one_jump else f" {VISITS_ADVICE}"
    longest, ratio = _LIMIT_STATED if stated else _LIMIT_INFERRED
    stray = one_jump and gaps[widest] > _STRAY_GAP and min(widest + 1, present - widest - 1) == 1
    if total > max(longest, ratio * present) or (stray and not stated):
        way_out = "choose a longer step with freq=" if stated else "state the step with freq="
        advice = "" if as_dates else f" Correct it, or {way_out}.{other_cause}"
        raise ValueError(f"{facts} The grid would be almost all gaps.{advice}")
    if not stated and total > _SHORT_GRID:
        warn(
            f"{facts} The periods in between count as missing; pass freq= to confirm the step."
            + other_cause
        )


def _empty_cycle(positions: np.ndarray) -> int:
    """Return the length of the shortest cycle of regular gaps, such as weekends, or 0."""
    total = positions[-1] + 1
    absent = 1 - len(positions) / total
    for cycle in range(2, min(total // _FEWEST_CYCLES, _LONGEST_CYCLE) + 1):
        empty = np.count_nonzero(np.bincount(positions % cycle, minlength=cycle) == 0)
        if not empty:
            continue
        # One long gap can empty a place too. A cycle explains most of what is absent.
        explains = empty / cycle > absent / 2
        if explains and (cycle * absent ** (total // cycle)) ** empty < _BY_CHANCE:
            return cycle
    return 0


def _cycle_advice(calendar: Calendar) -> str:
    if calendar.scale.is_dates and calendar.scale.kind != "month":
        return (
            "If nothing happens then, give the working times as freq=, with pd.offsets."
            "CustomBusinessDay or CustomBusinessHour, or number the times with "
            f"rank(method='dense'). {_UNLESS_TEXT}"
        )
    return f"If nothing happens then, number the times with rank(method='dense'). {_UNLESS_TEXT}"


def _day_count_advice(calendar: Calendar, positions: np.ndarray) -> str:
    """Return advice on converting integer times that look like serial dates, or else ""."""
    if calendar.scale.kind != "integer":
        return ""
    days = calendar.labels(positions[:_SAMPLED_TIMES]).to_numpy()
    readings = []
    for program, origin in _DAY_COUNTS.items():
        low, high = ((limit - pd.Timestamp(origin)).days for limit in _DATED)
        if days[0] < max(low, _LEAST_COUNT) or days[-1] > high:
            continue
        dates = pd.DatetimeIndex(pd.to_datetime(days, unit="D", origin=origin))
        scales = [s for s in candidates(dates) if s.kind == "business" or s.rule in MONTHLY]
        if any(scale.holds(dates).all() for scale in scales):  # they are weekdays or months
            readings.append((abs(dates[0].year - _LIKELIEST_YEAR), program, dates[0]))
    if not readings:
        return ""
    _, program, first = min(readings)
    return (
        f"They look like serial dates of {program}, from {show(first)}: convert them with "
        f"pd.to_datetime(times.astype(float), unit='D', origin='{_DAY_COUNTS[program]}')."
    )


def check_series_step(calendar: Calendar, gaps: np.ndarray) -> None:
    """Warn if the gaps between a series' values are nearly all one multiple of the time step."""
    if len(gaps) < _FEWEST_GAPS:
        return
    usual = int(np.median(gaps))
    if usual < 2 or np.mean(np.abs(gaps - usual) <= _NEAR_USUAL * usual) < _USUAL_SHARE:
        return
    warn(
        f"The calendar is spaced by {calendar.spacing}, but each series has a value only every "
        f"{replace(calendar, step=usual * calendar.step).spacing}, so its dynamics would be those "
        f"of a step that is never seen. {_step_advice(calendar, usual)} If the finer step is "
        "meant, confirm it with freq=."
    )


def _step_advice(calendar: Calendar, periods: int) -> str:
    """Return advice on choosing a coarser frequency for series that regularly skip periods."""
    ends = calendar.labels([0, periods])
    if isinstance(ends, pd.PeriodIndex):
        ends = ends.start_time
    if isinstance(ends, pd.DatetimeIndex):
        days = (ends[1] - ends[0]) / pd.Timedelta(days=1)
        for alias, length in _DAYS.items():  # blank rows would repeat the longer period
            if abs(days - length) < _NEAR_USUAL * length:
                return (
                    f'Pass freq="{alias}", with the data in long form and without blank rows, to '
                    "put each time in the period that contains it."
                )
    return "Drop the blank rows, and give the series common times or number their visits."


def check_daylight_saving(dates: pd.DatetimeIndex, alias: str | None = None) -> None:
    """Refuse dates whose time of day shifts by an hour, as daylight saving makes it do in UTC."""
    wall = wall_clock(dates)
    of_day = wall - wall.astype("M8[D]")
    readings = np.unique(of_day)
    if len(readings) != 2 or np.diff(wall).min() < _ONE_DAY - _HOUR:
        return
    early, late = readings if readings[1] - readings[0] < _ONE_DAY / 2 else readings[::-1]
    if (late - early) % _ONE_DAY != _HOUR:
        return
    if alias:  # the shift is harmless if it moves no date into another period
        level = pd.DatetimeIndex(wall + _HOUR * (of_day == early))
        if level.to_period(alias).equals(pd.DatetimeIndex(wall).to_period(alias)):
            return
    at = int(np.argmax(of_day != of_day[0]))
    from_utc = "" if dates.tz else '.tz_localize("UTC")'
    raise ValueError(
        f"The time of day moves by an hour from {dates[at - 1]} to {dates[at]}, as when local "
        "times are stored in UTC and the clocks change. Convert them to their own time zone, as "
        f'in times{from_utc}.tz_convert("Europe/London"), with .dt before each call for a column.'
    )
