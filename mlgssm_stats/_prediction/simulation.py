"""Simulated panels, and simulated futures of the observed series."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from .._common.arguments import choice, count
from .._common.data_types import LikeData
from .._common.types import Anchor
from .._data.arrays import PanelArrays, blank_rows
from .._engines.states import History
from .._model.extended_effects import ExtendedEffects
from .._panel import PanelIndex, listing, period_names, warn
from .any_times import rows_after, with_steps
from .draw import draw_clusters
from .filtered import Filtered
from .forecast import Scenario, future_rows
from .given_effects import effects_until
from .horizon import MOST_STEPS, check_size
from .series_estimates import originals


@dataclass(frozen=True)
class _Plan:
    """The series to simulate, with their clusters' probabilities, their past and their rows."""

    index: PanelIndex
    series: np.ndarray  # positions in ``index``
    probabilities: np.ndarray  # (series, K)
    history: History
    rows: PanelArrays  # with regressors, and no values
    wanted: np.ndarray | slice = field(default_factory=lambda: slice(None))  # of those rows


def simulate(
    filtered: Filtered,
    scenario: Scenario,
    nsimulations: int | None,
    anchor: Anchor | None,
    repetitions: int | None,
    n_series: int | None,
    rng: np.random.Generator,
) -> tuple[LikeData, pd.Series | pd.DataFrame]:
    """Simulate new series or continue observed ones. Return the values and the clusters drawn."""
    structure = filtered.structure
    if scenario.at is None:
        if nsimulations is None:
            raise TypeError("simulate needs nsimulations, the number of periods, or times in at.")
        periods = count(nsimulations, "nsimulations", most=MOST_STEPS)
    elif nsimulations is None:
        periods = int(scenario.at.runs[1].max())
    else:
        raise ValueError("Pass nsimulations or at, not both.")
    draws = 1 if repetitions is None else count(repetitions, "repetitions")
    choice(anchor, "anchor", (None, "start", "end"))
    size = len(scenario.series) if n_series is None else count(n_series, "n_series")
    each = structure.k_endog * max(draws, structure.k_clusters)
    check_size(size * periods, each, "nsimulations or repetitions")

    if anchor == "end":
        if n_series is not None:
            raise ValueError('n_series makes new series, but anchor="end" continues old ones.')
        plan = _continuations(filtered, scenario, periods)
    elif n_series is None:
        plan = _new_series(filtered, scenario, periods, filtered.index, scenario.series)
    else:
        scenario = scenario.repeated(rng.choice(len(scenario.series), size))
        index = filtered.index.for_new_series(size)
        plan = _new_series(filtered, scenario, periods, index, np.arange(size))
    check_size(len(plan.rows.endog), each, "at or repetitions")

    effects = effects_until(filtered, plan.rows.n_periods, scenario.time_effects)
    check_size(effects.mean.size, draws, "repetitions")
    values, clusters = _draw(filtered, plan, effects, draws, rng)
    values = values[:, plan.wanted]
    if np.isnan(values).any():
        warn("Some simulated values are NaN, since a time effect or regressor is unknown there.")

    names = plan.index.series[plan.series]
    keys = plan.series[plan.rows.row_series()[plan.wanted]], plan.rows.row_times()[plan.wanted]
    if repetitions is None:
        arrange = plan.index.shape_like_input if scenario.at is None else plan.index.at_periods
        return arrange(values[0], *keys), pd.Series(clusters[0], names, name="cluster")
    columns = pd.RangeIndex(draws, name="repetition")
    rows = plan.index.long_index(*keys, structure.k_endog > 1)
    data = pd.DataFrame(values.reshape(draws, -1).T, rows, columns)
    return data, pd.DataFrame(clusters.T, names, columns)


def _continuations(filtered: Filtered, scenario: Scenario, periods: int) -> _Plan:
    """Plan the simulation of the observed series' futures, from their final states."""
    series = scenario.series
    states = filtered.final_states.take(series)
    probabilities = filtered.probabilities(series, scenario.cluster)
    plan = partial(_Plan, filtered.index, series, probabilities, History(states, continues=True))
    if scenario.at is None and filtered.structure.timing:
        scenario = with_steps(filtered, scenario, periods, "nsimulations")
    if scenario.at is not None:
        return plan(*rows_after(filtered, scenario, states.end))
    steps, origin = np.full(len(series), periods), filtered.origins[series]
    return plan(
        future_rows(filtered, filtered.index, scenario.exog, series, states.end, steps, origin)
    )


def _new_series(
    filtered: Filtered, scenario: Scenario, periods: int, index: PanelIndex, series: np.ndarray
) -> _Plan:
    """Plan the simulation of new series that have the regressors and priors of observed ones."""
    if scenario.cluster is None:
        probabilities = np.exp(filtered.memberships.log_prior[scenario.series])
    else:
        probabilities = filtered.probabilities(scenario.series, scenario.cluster)
    plan = partial(
        _Plan, index, series, probabilities, History(originals(filtered, scenario.series))
    )
    if scenario.at is not None:
        return plan(*rows_after(filtered, scenario, None))
    if filtered.structure.timing:
        return plan(_first_visits(filtered, scenario, periods))
    has_regressors = set(period_names(index)) - set(index.ones)
    if has_regressors and scenario.exog is None:
        rows = _rows_of_data(filtered, scenario.series, periods)
    else:
        start = np.full(len(series), index.first_period)
        steps = np.full(len(series), periods)
        origin = filtered.origins[scenario.series]
        rows = future_rows(filtered, index, scenario.exog, series, start, steps, origin)
    return plan(rows)


def _first_visits(filtered: Filtered, scenario: Scenario, visits: int) -> PanelArrays:
    """Return the first visits of some series in continuous time, without outcomes."""
    if scenario.exog is not None:
        raise ValueError("In continuous time, exog is for the times in at. Pass those too.")
    arrays = filtered.store.take(scenario.series)
    if visits > (most := filtered.likelihood.summary.longest):
        raise ValueError(
            f"In continuous time, new series take the visits of the data, and "
            f"nsimulations={visits} goes beyond the {most} of the longest series. Pass other "
            "times as at."
        )
    arrays = arrays.truncated(np.minimum(arrays.lengths, visits))
    return replace(arrays, endog=np.full(arrays.endog.shape, np.nan))


def _rows_of_data(filtered: Filtered, series: np.ndarray, periods: int) -> PanelArrays:
    """Return the rows that some series have in the first periods of the data, without outcomes."""
    index = filtered.index
    available = filtered.final_states.end.max() - index.first_period
    if periods > available:
        raise ValueError(
            f"nsimulations={periods} goes beyond the {available} periods for which the data have "
            "regressors. Pass exog for all the simulated periods."
        )
    stop = index.first_period + periods
    arrays = filtered.store.take(series)
    if (late := arrays.entry >= stop).any():
        raise ValueError(
            f"Series {listing(index.series[series[late]])} has no regressors in the first "
            f"{periods} periods. Pass exog, raise nsimulations or choose other series."
        )
    inside = arrays.row_periods() < stop
    steps = np.minimum(arrays.lengths, stop - arrays.entry)
    regressors = arrays.at_rows(inside) | {"exog_first": arrays.exog_first}
    return blank_rows(arrays.endog.shape[1], arrays.entry, steps, regressors)


def _draw(
    filtered: Filtered,
    plan: _Plan,
    effects: ExtendedEffects,
    repetitions: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate values (repetitions, rows, p) and the clusters (repetitions, series) behind them.

    A cell that has no forecast under the cluster drawn is NaN.
    """
    engine, rows = filtered.engine.with_matrices(time_effects=effects.mean), plan.rows
    series = np.tile(np.arange(rows.n_series), repetitions)
    clusters = draw_clusters(plan.probabilities[series], rng)
    repeated = rows.take(series)
    values = engine.simulate(repeated, clusters, plan.history.take(series), rng)
    values = values.reshape(repetitions, *rows.endog.shape)
    clusters = clusters.reshape(repetitions, -1)
    by_row = clusters[:, rows.row_series()]
    is_common = filtered.structure.time_effects.is_common
    values += effects.draw_errors(by_row, rows.row_periods(), is_common, rng)
    eta = values.reshape(repeated.endog.shape)
    values = engine.observe(repeated, clusters.ravel(), eta, rng).reshape(values.shape)
    absent = np.isnan(np.add(*engine.predict(rows, plan.history)[:2]))
    values[absent[np.arange(len(absent)), by_row]] = np.nan
    return values, clusters
