"""Refuse two rows for one period, in outcomes and regressors alike."""

from __future__ import annotations

import numpy as np

from .messages import show
from .time.calendar import Calendar


def first_repeat(keys: np.ndarray) -> int | None:
    """Return the position of the first key that repeats an earlier one, or None."""
    order = np.argsort(keys, kind="stable")
    repeats = order[1:][np.diff(keys[order]) == 0]
    return int(repeats.min()) if len(repeats) else None


def check_distinct_periods(calendar: Calendar, periods: np.ndarray, argument: str) -> None:
    """Raise an error if a table with one row per period has two rows for the same period."""
    repeat = first_repeat(periods)
    if repeat is not None:
        by_keyword = "pass groups= and time= or " if argument == "endog" else ""
        raise ValueError(
            f"{argument} has more than one row for period {calendar.show(periods[repeat])}. Drop "
            f"or average the repeats; if the rows belong to different series, {by_keyword}use a "
            "(series, time) index."
        )


def repeated_pair(argument: str, series: object, period: str) -> ValueError:
    """Return the error for two rows that have the same series and period."""
    return ValueError(
        f"{argument} has more than one row for series {show(series)} in period {period}. Drop or "
        "average the repeats; if they are different variables, give each its own column. If "
        "the series or the time is in several columns, list them, as in time=['year', 'month']."
    )
