"""Forecasts and predictions at the times of ``at=``, and all of those in continuous time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._common.arguments import count
from .._common.data_types import Time
from .._data.arrays import PanelArrays, join
from .._data.store import MemoryStore
from .._panel import Clock, Points, locate, points_at, show
from .._panel.axis import as_index
from . import forecast as on_grid
from .filtered import Filtered
from .forecast import Cells, Scenario, ahead, future_rows, one_step, warn_of_missing
from .given_effects import effects_until
from .horizon import MOST_STEPS, check_size
from .requested import acts_in_between, periods_until, visits_at


def forecast(filtered: Filtered, scenario: Scenario, steps: Time) -> Cells:
    """Forecast at the scenario's times, or else for ``steps`` after each series' last row."""
    if scenario.at is None and not filtered.structure.timing:
        return on_grid.forecast(filtered, scenario, steps)
    if scenario.at is None:
        scenario = with_steps(filtered, scenario, steps, "steps")
    elif not (isinstance(steps, Integral) and steps == 1):
        raise ValueError("Pass steps or at, not both.")
    cells = _at_points(filtered, scenario, _forecast_points)
    warn_of_missing(cells, scenario, filtered)
    return cells


def _at_points(
    filtered: Filtered, scenario: Scenario, method: Callable[[Filtered, Scenario], Cells]
) -> Cells:
    """Predict a scenario's points, so that none depends on which others are asked for."""
    points, structure = scenario.at, filtered.structure
    assert points is not None
    if not (structure.timing and acts_in_between(filtered)):
        return method(filtered, scenario)
    # A point's volatility holds since the row before it, so each gets its own copy of its series.
    alone = points._replace(run=np.arange(len(points.times)))
    cells = method(filtered, replace(scenario, at=alone, series=points.series))
    return cells._replace(series=np.arange(len(scenario.series)).repeat(points.runs[1]))


def with_steps(filtered: Filtered, scenario: Scenario, steps: Any, argument: str) -> Scenario:
    """Return a scenario at whole units of time after each series' last visit."""
    ends = filtered.final_states.end[scenario.series]
    if isinstance(steps, (Integral, np.bool_)) or steps is None:
        units = np.arange(1, count(steps, argument, most=MOST_STEPS) + 1)
        check_size(len(ends), len(units), argument)
        times = (ends[:, None] + units).ravel()
        return replace(scenario, at=points_at(scenario.series.repeat(len(units)), times))
    raise TypeError(
        f"In continuous time, {argument} counts whole units of time, and cannot be {steps!r}. "
        "Pass times as at."
    )


def _forecast_points(filtered: Filtered, scenario: Scenario) -> Cells:
    states = filtered.final_states.take(scenario.series)
    rows, wanted = rows_after(filtered, scenario, states.end)
    effects = effects_until(filtered, rows.n_periods, scenario.time_effects)
    posterior = filtered.probabilities(scenario.series, scenario.cluster)
    return ahead(filtered, states, posterior, rows, effects).take(wanted)


def rows_after(
    filtered: Filtered, scenario: Scenario, ends: np.ndarray | None
) -> tuple[PanelArrays, np.ndarray]:
    """Return the rows that lead to a scenario's points, and the positions of those among them.

    The rows continue series with the given ``ends``, or with None they start new series.
    """
    points, index, structure = scenario.at, filtered.index, filtered.structure
    assert points is not None
    series, counts = points.runs
    if ends is not None and (is_early := points.times < ends.repeat(counts)).any():
        at = is_early.argmax()
        last = ends.repeat(counts)[at] - (not structure.timing)
        raise ValueError(
            f"at: {index.calendar.show(points.times[at])} is within the data of series "
            f"{show(index.series[points.series[at]])}, which run to {index.calendar.show(last)}. "
            "Use get_prediction, which takes such times too."
        )
    if structure.timing:
        return visits_at(filtered, points, scenario.exog, ends), np.arange(len(points.times))

    start = np.full(len(series), index.first_period) if ends is None else ends
    _check_begun(filtered, points, start)
    if not acts_in_between(filtered):
        rows, wanted = periods_until(filtered, points, scenario.exog, start)
        return structure.with_columns(rows), wanted
    steps = points.times[counts.cumsum() - 1] + 1 - start
    check_size(int(steps.sum()), structure.k_clusters * structure.k_endog, "at")
    table = points.table if scenario.exog is None and points.table.shape[1] else scenario.exog
    if table is points.table:  # whose rows for all series have been repeated for each
        table = table.set_axis(index.long_index(points.series, points.times, False))
        table = table.drop(columns=table.index.names, errors="ignore")
    rows = future_rows(filtered, index, table, series, start, steps, filtered.origins[series])
    return rows, (rows.offsets[:-1] - start).repeat(counts) + points.times


def _check_begun(filtered: Filtered, points: Points, starts: np.ndarray) -> None:
    """Refuse points before the time at which their series' first state is defined."""
    index, starts = filtered.index, starts.repeat(points.runs[1])
    if (is_early := points.times < starts).any():
        at = is_early.argmax()
        raise ValueError(
            f"at: {index.calendar.show(points.times[at])} is before series "
            f"{show(index.series[points.series[at]])} starts, at "
            f"{index.calendar.show(starts[at])}. The model says nothing of earlier times."
        )


def predict(
    filtered: Filtered, scenario: Scenario, start: Time | None, end: Time | None, dynamic: Any
) -> Cells:
    """Predict each of the scenario's points, or each row of a span, from the data before it."""
    points, is_continuous = scenario.at, bool(filtered.structure.timing)
    if points is None:
        of_span = _visits_between if is_continuous else on_grid.predict
        return of_span(filtered, scenario, start, end, dynamic)
    if start is not None or end is not None or not (dynamic is None or dynamic is False):
        raise ValueError("Pass at, or else start, end and dynamic.")

    ends = filtered.final_states.end[points.series]
    is_later = points.times > ends if is_continuous else points.times >= ends
    within = _among_visits if is_continuous else _among_periods
    parts, order = [], []
    for flags, function in ((~is_later, within), (is_later, _forecast_points)):
        if len(rows := np.flatnonzero(flags)):
            part = points.take(rows)
            some = replace(scenario, at=part, series=part.runs[0])
            parts.append(_at_points(filtered, some, function))
            order.append(rows)
    cells = Cells(*map(np.concatenate, zip(*parts, strict=True)))
    cells = cells.take(np.argsort(np.concatenate(order)))
    cells = cells._replace(series=np.arange(len(scenario.series)).repeat(points.runs[1]))
    warn_of_missing(cells.take(np.flatnonzero(is_later)), scenario, filtered)
    return cells


def _one_step(filtered: Filtered, scenario: Scenario, arrays: PanelArrays) -> Cells:
    effects = effects_until(filtered, 0, scenario.time_effects)
    return one_step(filtered, MemoryStore(arrays), scenario.cluster, effects)


def _among_periods(filtered: Filtered, scenario: Scenario) -> Cells:
    """Return the one-step predictions of some periods of the sample, with the data's regressors."""
    points, arrays = scenario.at, filtered.store.take(scenario.series)
    assert points is not None
    _check_begun(filtered, points, arrays.entry)
    wanted = (arrays.offsets[:-1] - arrays.entry).repeat(points.runs[1]) + points.times
    for name, used in zip(filtered.structure.regressors.given_names, arrays.exog.T, strict=False):
        if name in points.table and (abs(points.table[name] - used[wanted]) > 0).any():
            raise ValueError(
                f"at has other values of {name!r} than the data have in the same periods. On an "
                "even grid, predictions in the sample use the data's; for others, use apply."
            )
    return _one_step(filtered, scenario, arrays).take(wanted)


def _among_visits(filtered: Filtered, scenario: Scenario) -> Cells:
    """Predict at times within the sample, by adding them to the series as visits without values."""
    points, data = scenario.at, filtered.store.take(scenario.series)
    assert points is not None
    added = replace(visits_at(filtered, points, scenario.exog), **data.at_series(slice(None)))
    first_times = data.row_times()[data.offsets[:-1]]
    _check_begun(filtered, points, filtered.structure.first_state.defined_from(first_times))
    both = join([added, data])
    # A stable sort puts each added visit before any observed one at the same time.
    order = np.lexsort((both.row_times(), both.row_series() % data.n_series))
    merged = replace(data, **both.at_rows(order), offsets=data.offsets + added.offsets)
    return _one_step(filtered, scenario, merged).take(np.flatnonzero(order < len(points.times)))


def _visits_between(
    filtered: Filtered, scenario: Scenario, start: Time | None, end: Time | None, dynamic: Any
) -> Cells:
    """Predict the visits from ``start`` to ``end``, from the data before each and ``dynamic``."""
    if scenario.exog is not None:
        raise ValueError("exog is for the times in at. The visits of the data have their own.")

    def time_of(value: Any, argument: str, otherwise: float) -> float:
        return otherwise if value is None else locate(filtered.index, as_index(value), argument)[0]

    first, last = time_of(start, "start", -np.inf), time_of(end, "end", np.inf)
    if end is not None and isinstance(clock := filtered.index.calendar, Clock):
        last = clock.last_instant(end)
    if isinstance(dynamic, (bool, np.bool_)):
        cut = first if dynamic else np.inf
    else:
        cut = time_of(dynamic, "dynamic", np.inf)
    arrays = filtered.store.take(scenario.series)
    times = arrays.row_times()
    if not len(rows := np.flatnonzero((times >= first) & (times <= last))):
        raise ValueError("No visit lies between start and end. For other times, use at.")
    hidden = replace(arrays, endog=np.where((times >= cut)[:, None], np.nan, arrays.endog))
    return _one_step(filtered, scenario, hidden).take(rows)
