"""The seasonal cycle that a calendar implies, and where in a cycle the calendar starts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .calendar import Calendar

_MOST_DATES = 1000  # that are compared with their seasons
# By the spacing of the periods: the lengths of their cycles, the usual one first, each with the
# number of a date's season. Seasons count from January, from Monday or from midnight.
_CYCLES: dict[str, dict[int, Callable[[Any], int]]] = {
    "2 quarters": {2: lambda date: (date.month - 1) // 6},
    "4 months": {3: lambda date: (date.month - 1) // 4},
    "1 quarter": {4: lambda date: date.quarter - 1},
    "2 months": {6: lambda date: (date.month - 1) // 2},
    "1 month": {12: lambda date: date.month - 1},
    "1 week": {52: lambda date: (date.dayofyear - 1) // 7},
    "1 day": {7: lambda date: date.dayofweek, 365: lambda date: date.dayofyear - 1},
    "1 business day": {5: lambda date: date.dayofweek},
}


def _within_days(minutes: int) -> dict[int, Callable[[Any], int]]:
    """Return the daily and the weekly cycle of periods that last some minutes."""
    count = 24 * 60 // minutes

    def of_day(date: Any) -> int:
        return int(60 * date.hour + date.minute) // minutes

    return {count: of_day, 7 * count: lambda date: count * date.dayofweek + of_day(date)}


_CYCLES["1 hour"] = _within_days(60)
_CYCLES |= {f"{hours} hours": _within_days(60 * hours) for hours in (2, 3, 4, 6, 8, 12)}
_CYCLES |= {f"{minutes} minutes": _within_days(minutes) for minutes in (5, 10, 15, 20, 30)}


def usual_period(calendar: Calendar) -> int | None:
    """Return the length of a calendar's usual cycle, such as 12 for months; None if it has none."""
    return next(iter(_CYCLES.get(calendar.spacing, ())), None)


def first_season(calendar: Calendar, period: float) -> int:
    """Return the season of a calendar's first period, from 0. It is 0 unless dates decide it."""
    return int(_seasons_at(calendar, period, np.zeros(1, dtype=int))[0])


def seasonal_drift(calendar: Calendar, period: int) -> float:
    """Return by how many periods a cycle of a whole length is out of step with the dates."""
    at = np.arange(0, calendar.n_periods, 1 + calendar.n_periods // _MOST_DATES)
    gaps = (_seasons_at(calendar, period, at) - first_season(calendar, period) - at) % period
    return float(np.minimum(gaps, period - gaps).mean())


def _seasons_at(calendar: Calendar, period: float, at: np.ndarray) -> np.ndarray:
    """Return the seasons of some periods by their dates, or else by counting from the first."""
    dates, season_of = calendar.labels(at), _CYCLES.get(calendar.spacing, {}).get(int(period))
    if season_of and isinstance(dates[0], (pd.Timestamp, pd.Period)):
        return np.array([season_of(date) for date in dates])
    return at
