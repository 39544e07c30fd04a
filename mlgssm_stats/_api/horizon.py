"""Read which series and periods a prediction is for, and the time effects that come with it."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.specification import Specification
from .._panel import Calendar, PanelIndex, are_years, listing, show, warn
from .arguments import count

MOST_STEPS = 100_000
MOST_VALUES = 200_000_000  # of one prediction or simulation, over its clusters or repetitions


def chosen_series(labels: PanelIndex, series: Any) -> np.ndarray:
    """Positions in the order asked for, each once."""
    if series is None:
        return np.arange(len(labels.series))
    positions = pd.unique(labels.positions(series))
    if not len(positions):
        raise ValueError("series is empty. Leave it out for all series.")
    return positions


def check_size(rows: int, each: int, argument: str) -> None:
    if rows * each > MOST_VALUES:
        raise ValueError(
            f"That would take {rows * each:,} values, beyond the limit of {MOST_VALUES:,}. Reduce "
            f"{argument}, or choose fewer series."
        )


def read_steps(labels: PanelIndex, steps: Any, ends: np.ndarray) -> np.ndarray:
    """How many periods each series goes on for. An integer is a count, all else an end date."""
    calendar = labels.calendar
    is_time = calendar.scale.kind == "fraction" and not isinstance(steps, Integral)
    if steps is None or (isinstance(steps, (Real, np.bool_)) and not is_time):
        steps = count(steps, "steps", most=MOST_STEPS)
        _remark_on_year(calendar, steps, "steps", "a count of periods")
        return np.full(len(ends), steps)
    stop = _locate(calendar, steps, "steps") + 1
    if stop <= ends.min():
        raise ValueError(
            f"steps={show(steps)} is not after the data, which run to at least "
            f"{calendar.show(ends.min() - 1)}. Use get_prediction for periods in the sample."
        )
    check_horizon(stop - ends.min(), "steps", steps)
    return np.maximum(stop - ends, 0)


def check_horizon(periods: int, argument: str, value: Any) -> None:
    if periods > MOST_STEPS:
        raise ValueError(
            f"{argument}={show(value)} lies {periods:,} periods after the data, beyond the limit "
            f"of {MOST_STEPS:,}."
        )


def read_period(labels: PanelIndex, value: Any, argument: str, stop: int) -> int:
    """A calendar position. Among dates an integer counts rows, from ``stop`` if negative."""
    calendar, first = labels.calendar, labels.first_period
    if isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{argument} must be a time or an integer, not {value!r}.")
    if isinstance(value, Integral) and calendar.scale.kind not in ("integer", "fraction"):
        _remark_on_year(calendar, int(value), argument, "a position")
        period = int(value) + (first if int(value) >= 0 else stop)
    else:
        period = _locate(calendar, value, argument)
    if period < first:
        raise ValueError(
            f"{argument}={show(value)} is before the sample, which starts at "
            f"{calendar.show(first)}."
        )
    return period


def _locate(calendar: Calendar, value: Any, argument: str) -> int:
    if pd.api.types.is_list_like(value):
        raise TypeError(f"{argument} must be one integer or time, not {type(value).__name__}.")
    try:
        return int(calendar.locate([value])[0])
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{argument}={show(value)}: {error}") from error


def _remark_on_year(calendar: Calendar, value: int, argument: str, meaning: str) -> None:
    times = calendar.labels([0, calendar.n_periods - 1])
    years = times if are_years(times) else getattr(times, "year", None)
    if years is not None and max(years[0], 2 * calendar.n_periods) <= value <= years[1] + 100:
        warn(f'{argument}={value} is read as {meaning}. For the year, write "{value}".')


def read_effects(
    spec: Specification, calendar: Calendar, given: Any, first: int, stop: int
) -> np.ndarray | None:
    """The user's time effects as (K, stop, p), NaN elsewhere. They must cover ``first:stop``."""
    if given is None:
        return None
    if not spec.time_effects:
        raise ValueError("time_effects was given, but the model has none.")
    K, p = spec.k_clusters, spec.k_endog
    wanted = (
        f"Give a value for each period from {calendar.show(first)} to {calendar.show(stop - 1)}: "
        f"a table like results.time_effects, or an array of shape ({stop - first}, {K}"
        f"{f', {p}' if p > 1 else ''}), period by cluster{' by variable' * (p > 1)}. Without the "
        "cluster axis it holds for all clusters."
    )
    if first >= stop:
        wanted = "Give a table like results.time_effects, indexed by time."
    if isinstance(given, Mapping):
        given = pd.DataFrame(given)
    if isinstance(given, pd.DataFrame):
        given = _in_order(given, spec)
    periods = np.arange(first, stop)
    if isinstance(given, (pd.Series, pd.DataFrame)):
        is_counted = isinstance(given.index, pd.RangeIndex) and given.index.start == 0
        if not (is_counted and len(given) == len(periods)):
            try:
                periods = calendar.locate(given.index, exact=True)
            except ValueError as error:
                raise ValueError(f"time_effects: {error}") from error
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"time_effects must hold numbers. {wanted}") from error
    if values.ndim == 0:
        values = np.full((len(periods), p), values)
    if values.shape[1:] not in [(K, p), (K * p,), (p,), (1, p)] + [()] * (p == 1):
        raise ValueError(f"time_effects has shape {values.shape}. {wanted}")
    if len(values) != len(periods) or len(set(periods)) < len(periods):
        raise ValueError(f"time_effects has {len(values)} rows, not one a period. {wanted}")

    effects = np.full((K, stop, p), np.nan)
    inside = (periods >= 0) & (periods < stop)
    width = K if values.size == len(values) * K * p else 1
    effects[:, periods[inside]] = values.reshape(len(values), width, p)[inside].swapaxes(0, 1)
    absent = ~np.isfinite(effects[:, first:]).all(axis=(0, 2))
    if absent.any() or np.isinf(effects).any():
        at = first + absent.argmax() if absent.any() else np.isinf(effects).any((0, 2)).argmax()
        raise ValueError(f"time_effects has no finite value for {calendar.show(at)}. {wanted}")
    if spec.time_effects == "common" and (np.abs(effects - effects[0]) > 0).any():
        raise ValueError('time_effects differs by cluster, but the model\'s are "common".')
    return effects


def _in_order(table: pd.DataFrame, spec: Specification) -> pd.DataFrame:
    """The columns by cluster and then by variable, whichever of the two the table has."""
    clusters, variables = list(range(spec.k_clusters)), list(spec.variables)
    pairs = [(k, name) for k in clusters for name in variables]
    for columns in (pairs, variables, clusters * (spec.k_endog == 1)):
        if len(columns) == table.shape[1] and set(columns) == set(table.columns):
            return table[columns]
    if table.shape[1] == 1:
        return table
    raise ValueError(
        f"time_effects has the columns {listing(table.columns)}, but needs "
        f"{listing(clusters if spec.k_endog == 1 else pairs)}."
    )


def variable_number(names: list[str], variable: Any, argument: str) -> int:
    """The position of a variable that is given by name or by position."""
    if not isinstance(variable, str) and count(variable, argument, least=0) < len(names):
        return int(variable)
    if variable not in names:
        raise ValueError(f"{argument}={variable!r} is not among the variables {listing(names)}.")
    return names.index(variable)
