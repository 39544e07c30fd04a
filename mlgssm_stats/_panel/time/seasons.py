"""The seasonal cycle that a calendar implies, and where in a cycle the calendar starts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from .calendar import Calendar

# By the spacing of the periods: the lengths of their cycles, the usual one first, each with the
# number of a date's season. Seasons count from January, from Monday or from midnight.
_CYCLES: dict[str, dict[int, Callable[[Any], int]]] = {
    "2 quarters": {2: lambda date: (date.month - 1) // 6},
    "4 months": {3: lambda date: (date.month - 1) // 4},
    "1 quarter": {4: lambda date: (date.month - 1) // 3},
    "2 months": {6: lambda date: (date.month - 1) // 2},
    "1 month": {12: lambda date: date.month - 1},
    "1 week": {52: lambda date: (date.dayofyear - 1) // 7},
    "1 day": {7: lambda date: date.dayofweek, 365: lambda date: date.dayofyear - 1},
    "1 business day": {5: lambda date: date.dayofweek},
    "1 hour": {24: lambda date: date.hour, 168: lambda date: 24 * date.dayofweek + date.hour},
}


def usual_period(calendar: Calendar) -> int | None:
    """Return the length of a calendar's usual cycle, such as 12 for months; None if it has none."""
    return next(iter(_CYCLES.get(calendar.spacing, ())), None)


def first_season(calendar: Calendar, period: float) -> int:
    """Return the season of a calendar's first period, from 0. It is 0 unless dates decide it."""
    first, season_of = calendar.labels(0)[0], _CYCLES.get(calendar.spacing, {}).get(int(period))
    is_date = isinstance(first, (pd.Timestamp, pd.Period))
    return int(season_of(first)) if season_of and is_date else 0
