"""Put the times of the data on a calendar: their own, or one that is already known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._common.data_types import Frequency
from ..axis import is_default
from ..records import Observations
from ..time.calendar import Calendar
from ..time.grid import read_calendar
from ..time.parse import are_years

# A time is taken for a typo if it lies further from a known calendar than both the first number
# of periods, and the second number times the periods of the old and the new data together.
_FARTHEST = (1000, 10)


def find_periods(
    outcomes: Observations, freq: Frequency | None, calendar: Calendar | None
) -> tuple[Calendar, np.ndarray]:
    """The calendar, and the position of each time on it. One that is given must hold them all."""
    if calendar is None:
        times = pd.RangeIndex(outcomes.n_times) if outcomes.times is None else outcomes.times
        return read_calendar(times, freq)
    periods = locate_periods(outcomes, calendar)
    if (outside := (periods < 0) | (periods >= calendar.n_periods)).any():
        raise ValueError(
            f"Period {calendar.show(periods[outside][0])} is outside the calendar, which runs "
            f"from {calendar.show(0)} to {calendar.show(calendar.n_periods - 1)}."
        )
    return calendar, periods


def locate_periods(outcomes: Observations, calendar: Calendar) -> np.ndarray:
    """The position of each time, which may lie before or after the calendar's own."""
    if only_counted(outcomes, calendar):
        return np.arange(outcomes.n_times)
    periods = calendar.locate(outcomes.times, exact=True)
    distance = np.maximum(-periods, periods - calendar.n_periods)
    farthest, ratio = _FARTHEST
    if distance.max() > max(farthest, ratio * (calendar.n_periods + len(periods))):
        raise ValueError(
            f"Period {calendar.show(periods[distance.argmax()])} lies {distance.max():,} periods "
            f"from the fitted data, which run from {calendar.show(0)} to "
            f"{calendar.show(calendar.n_periods - 1)}. Is it mistyped?"
        )
    return periods


def only_counted(outcomes: Observations, calendar: Calendar) -> bool:
    """Whether the rows have no times, or only the numbers that pandas makes up for them."""
    if outcomes.times is None:
        return True
    counts_too = calendar.scale.kind == "integer" and not are_years(calendar.labels(0))
    made_up = outcomes.form.container != "long" and is_default(outcomes.times)
    return made_up and not counts_too
