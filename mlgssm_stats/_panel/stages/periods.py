"""Put the times of the data on a calendar, which is either inferred or already known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._common.data_types import Frequency
from ..axis import is_default
from ..records import Observations
from ..time.calendar import Calendar
from ..time.clock import AnyTimes, Clock
from ..time.grid import read_calendar
from ..time.parse import are_years

# A time is taken for a typo if its distance from a known calendar exceeds both of these limits.
_FARTHEST = 1000  # periods
_FARTHEST_RATIO = 10  # times the number of periods in the old and the new data together


def find_periods(
    outcomes: Observations, freq: Frequency | AnyTimes | None, calendar: Calendar | Clock | None
) -> tuple[Calendar | Clock, np.ndarray]:
    """Return the calendar, inferred unless it is given, and the position of each time on it."""
    if isinstance(freq, AnyTimes) and not outcomes.is_block:
        _check_has_times(outcomes)
    if calendar is None:
        times = pd.RangeIndex(outcomes.n_times) if outcomes.times is None else outcomes.times
        return read_calendar(times, freq)
    periods = locate_periods(outcomes, calendar)
    if isinstance(calendar, Clock):
        return calendar, periods
    if (outside := (periods < 0) | (periods >= calendar.n_periods)).any():
        raise ValueError(
            f"Period {calendar.show(periods[outside][0])} is outside the calendar, which runs "
            f"from {calendar.show(0)} to {calendar.show(calendar.n_periods - 1)}."
        )
    return calendar, periods


def locate_periods(outcomes: Observations, calendar: Calendar | Clock) -> np.ndarray:
    """Return each time's position on a known calendar, which may be before or after its span."""
    if isinstance(calendar, Clock):
        _check_has_times(outcomes)
        return calendar.locate(outcomes.times)
    if lacks_times(outcomes, calendar):
        return np.arange(outcomes.n_times)
    periods = calendar.locate(outcomes.times, exact=True)
    distance = np.maximum(-periods, periods - calendar.n_periods)
    if distance.max() > max(_FARTHEST, _FARTHEST_RATIO * (calendar.n_periods + len(periods))):
        raise ValueError(
            f"Period {calendar.show(periods[distance.argmax()])} lies {distance.max():,} periods "
            f"from the fitted data, which run from {calendar.show(0)} to "
            f"{calendar.show(calendar.n_periods - 1)}. Is it mistyped?"
        )
    return periods


def _check_has_times(outcomes: Observations) -> None:
    if outcomes.times is None:
        raise ValueError(
            "continuous_time needs the time of each row. Name its column in time=, or index the "
            "data by it."
        )


def lacks_times(outcomes: Observations, calendar: Calendar) -> bool:
    """Return whether the rows have no real times: none at all, or only pandas' default index."""
    if outcomes.times is None:
        return True
    counts_too = calendar.scale.kind == "integer" and not are_years(calendar.labels(0))
    made_up = outcomes.form.container != "long" and is_default(outcomes.times)
    return made_up and not counts_too
