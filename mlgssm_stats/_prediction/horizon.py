"""Read which series and periods a prediction is for."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._common.arguments import count
from .._common.data_types import SeriesLabels, Time
from .._model.structure import Structure
from .._panel import Calendar, PanelIndex, are_years, listing, show, warn

MOST_STEPS = 100_000
MOST_VALUES = 200_000_000  # of one prediction or simulation, over its clusters or repetitions
_LIKELY_YEARS_AHEAD = 100  # a count within so many of the last year may have been meant as a year


def chosen_series(index: PanelIndex, series: SeriesLabels | None) -> np.ndarray:
    """Return the positions of the series that the user names, in order and without repeats."""
    if series is None:
        return np.arange(len(index.series))
    positions = pd.unique(index.positions(series))
    if not len(positions):
        raise ValueError("series is empty. Leave it out for all series.")
    return positions


def check_size(rows: int, each: int, argument: str) -> None:
    """Refuse a prediction or simulation that would have too many values to hold in memory."""
    if rows * each > MOST_VALUES:
        raise ValueError(
            f"The result would take {rows * each:,} values, beyond the limit of {MOST_VALUES:,}. "
            f"Reduce {argument}, or choose fewer series."
        )


def check_not_before(structure: Structure, index: PanelIndex, time: float) -> None:
    """Refuse a time before that at which the states are known to be zero."""
    origin = structure.first_state.earliest_time
    if time < origin:
        raise ValueError(
            f"The time {index.calendar.show(time)} is before {index.calendar.show(origin)}, the "
            "earliest time of the fitted data, at which the Brownian motion starts. Leave out such "
            "times, or fit a model to data that include them."
        )


def read_steps(index: PanelIndex, steps: Any, ends: np.ndarray) -> np.ndarray:
    """Return how many periods to forecast for each series, from a count or from an end date."""
    calendar = index.grid
    is_time = calendar.scale.kind == "fraction" and not isinstance(steps, Integral)
    if steps is None or (isinstance(steps, (Real, np.bool_)) and not is_time):
        steps = count(steps, "steps", most=MOST_STEPS)
        _warn_if_year(calendar, steps, "steps", "a count of periods")
        return np.full(len(ends), steps)
    stop = _locate(calendar, steps, "steps") + 1
    if stop <= ends.min():
        raise ValueError(
            f"steps={show(steps)} is not after the data, which run to at least "
            f"{calendar.show(ends.min() - 1)}. Use get_prediction for periods in the sample."
        )
    _check_horizon(stop - ends.min(), "steps", steps)
    return np.maximum(stop - ends, 0)


def _check_horizon(periods: int, argument: str, value: Any) -> None:
    if periods > MOST_STEPS:
        raise ValueError(
            f"{argument}={show(value)} lies {periods:,} periods after the data, beyond the limit "
            f"of {MOST_STEPS:,}."
        )


def _read_period(index: PanelIndex, value: Any, argument: str, stop: int) -> int:
    """Convert a time to a calendar position. Among dates, an integer indexes rows as in a list."""
    calendar, first = index.grid, index.first_period
    if isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{argument} must be a time or an integer, not {value!r}.")
    if isinstance(value, Integral) and calendar.scale.kind not in ("integer", "fraction"):
        _warn_if_year(calendar, int(value), argument, "a position")
        period = int(value) + (first if int(value) >= 0 else stop)
    else:
        period = _locate(calendar, value, argument)
    if period < first:
        raise ValueError(
            f"{argument}={show(value)} is before the sample, which starts at "
            f"{calendar.show(first)}."
        )
    return period


def read_span(
    index: PanelIndex, start: Time | None, end: Time | None, dynamic: Any, sample_stop: int
) -> tuple[int, int, int]:
    """Return a prediction's first period, its stop, and the period from which data are unused."""
    first = index.first_period
    if start is not None:
        first = _read_period(index, start, "start", sample_stop)
    if end is None:
        stop = max(sample_stop, first + 1)
        _check_horizon(stop - sample_stop, "start", start)
    else:
        stop = _read_period(index, end, "end", sample_stop) + 1
        _check_horizon(stop - sample_stop, "end", end)
    if stop <= first:
        raise ValueError(
            f"end, {index.calendar.show(stop - 1)}, is before start, {index.calendar.show(first)}."
        )
    if dynamic is None or isinstance(dynamic, (bool, np.bool_)):
        return first, stop, first if dynamic else sample_stop
    if isinstance(dynamic, (int, np.integer)):
        raise TypeError(
            f"dynamic={dynamic} could be a period or an offset. Pass True, or the time as text."
        )
    return first, stop, _read_period(index, dynamic, "dynamic", sample_stop)


def _locate(calendar: Calendar, value: Any, argument: str) -> int:
    if pd.api.types.is_list_like(value):
        raise TypeError(f"{argument} must be one integer or time, not {type(value).__name__}.")
    try:
        return int(calendar.locate([value])[0])
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{argument}={show(value)}: {error}") from error


def _warn_if_year(calendar: Calendar, value: int, argument: str, meaning: str) -> None:
    """Warn if an integer that is read as a count or a position may have been meant as a year."""
    times = calendar.labels([0, calendar.n_periods - 1])
    years = times if are_years(times) else getattr(times, "year", None)
    if (
        years is not None
        and max(years[0], 2 * calendar.n_periods) <= value <= years[1] + _LIKELY_YEARS_AHEAD
    ):
        warn(f'{argument}={value} is read as {meaning}. For the year, write "{value}".')


def variable_number(names: list[str], variable: Any, argument: str) -> int:
    """Return the position of a variable that the user gives by name or by position."""
    if not isinstance(variable, str) and count(variable, argument, least=0) < len(names):
        return int(variable)
    if variable not in names:
        raise ValueError(f"{argument}={variable!r} is not among the variables {listing(names)}.")
    return names.index(variable)
