"""Read the option ``seasonal``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._common.arguments import count, number
from .._common.types import Seasonal
from .._model.seasons import Cycle, Seasons
from .._panel import Calendar, Clock, first_season, usual_period

_MOST_TERMS = 1000  # seasonal regressors, each of which is a column as long as the data
_FORMS = (
    "Pass the number of seasons, as in seasonal=12, or Fourier terms as period: harmonics, as in "
    "seasonal={52.18: 3}."
)


def checked(seasonal: Any, on_grid: bool) -> Seasonal | None:
    """Return the option in Python's own types, or None if it is off, refusing invalid values."""
    if seasonal is None or isinstance(seasonal, (bool, np.bool_)):
        return True if seasonal else None
    if not isinstance(seasonal, Mapping):
        if not isinstance(seasonal, (int, np.integer)):
            raise TypeError(f"seasonal cannot be {seasonal!r}. {_FORMS}")
        return count(seasonal, "seasonal", least=2, most=_MOST_TERMS)
    if not seasonal:
        raise ValueError(f"seasonal is empty. {_FORMS}")
    found = {}
    for given, harmonics in seasonal.items():
        period = number(given, "A period in seasonal")
        found[period] = count(harmonics, f"seasonal[{given}]", most=_MOST_TERMS // 2)
        if period <= 0 and not on_grid:
            raise ValueError(f"seasonal: a period must be positive, not {period:g}.")
        if on_grid and 2 * harmonics > period:
            raise ValueError(
                f"seasonal: a period of {period:g} cannot have {harmonics} harmonic(s), since no "
                "wave can be shorter than two periods. The keys are periods, and the values are "
                "numbers of harmonics, at most half the period."
            )
    return found


def with_period(seasonal: Seasonal | None, calendar: Calendar | Clock) -> Seasonal | None:
    """Replace ``seasonal=True`` by the number of seasons that the calendar implies."""
    if seasonal is not True or isinstance(calendar, Clock):
        return seasonal
    if period := usual_period(calendar):
        return period
    raise ValueError(
        "seasonal=True takes the season from dates that are minutes, hours, days, weeks or months "
        f"apart, but the times are {calendar}, spaced by {calendar.spacing}. {_FORMS}"
    )


def seasons_of(seasonal: Seasonal | None, calendar: Calendar | Clock) -> Seasons:
    """Return the cycles that the option describes, placed on a calendar."""
    if seasonal is None:
        return Seasons()
    pairs = seasonal.items() if isinstance(seasonal, Mapping) else [(seasonal, None)]
    if isinstance(calendar, Clock):
        return Seasons(tuple(Cycle(s, h, -calendar.seasons_start % s, False) for s, h in pairs))
    return Seasons(tuple(Cycle(s, harmonics, first_season(calendar, s)) for s, harmonics in pairs))
