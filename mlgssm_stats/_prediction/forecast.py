"""Forecasts after the sample, and one-step predictions within it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.arguments import cluster_number
from .._common.data_types import At, GivenEffects, RegressorsLike, SeriesLabels, Time
from .._data.arrays import PanelArrays, blank_rows
from .._data.store import MemoryStore
from .._engines.states import Distribution, FinalStates, History
from .._model.extended_effects import ExtendedEffects
from .._panel import PanelIndex, Points, listing, read_future, read_points, warn
from .family_mixture import FamilyMixture, mixture_of
from .filtered import Filtered
from .given_effects import effects_until
from .horizon import check_size, chosen_series, read_span, read_steps
from .mixture import Mixture
from .predicted import PredictionResults
from .requested import check_constants
from .traverse import MixtureStates, by_row, final_states, with_time_effects


@dataclass(frozen=True)
class Scenario:
    """The user's choice of series, cluster, future regressors and time effects for a prediction."""

    series: np.ndarray  # positions, in the order asked for
    cluster: int | None  # the cluster that the series are assumed to be in
    exog: RegressorsLike | None = None  # as the user gave them for the new periods
    time_effects: GivenEffects | None = None
    at: Points | None = None  # of the same series, in the same order

    @classmethod
    def read(
        cls,
        filtered: Filtered,
        exog: RegressorsLike | None = None,
        series: SeriesLabels | None = None,
        cluster: int | None = None,
        time_effects: GivenEffects | None = None,
        at: At | None = None,
    ) -> Scenario:
        check_constants(filtered, exog, at)
        chosen = chosen_series(filtered.index, series)
        if cluster is not None:
            cluster = cluster_number(cluster, filtered.structure.k_clusters)
        if at is None:
            return cls(chosen, cluster, exog, time_effects)
        points = read_points(filtered.index, at, None if series is None else chosen)
        return cls(points.runs[0], cluster, exog, time_effects, points)

    def repeated(self, places: np.ndarray) -> Scenario:
        """Return the scenario of the series at some places in this one, which may repeat."""
        at = self.at and self.at.of_runs(places)
        return replace(self, series=self.series[places], at=at)


class Cells(NamedTuple):
    """Predictions by series and period. The last four fields, (rows, 1 or p, K), make a mixture."""

    series: np.ndarray  # places among the chosen series
    periods: np.ndarray  # or times
    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    shape: np.ndarray

    def mixture(self, filtered: Filtered) -> Mixture | FamilyMixture:
        return mixture_of(filtered.structure.family, *self[2:])

    def take(self, rows: np.ndarray) -> Cells:
        return Cells(*(column[rows] for column in self))


def labelled(filtered: Filtered, scenario: Scenario, cells: Cells) -> PredictionResults:
    series = scenario.series[cells.series]
    is_whole = scenario.at is None
    return PredictionResults(
        cells.mixture(filtered), filtered.index, series, cells.periods, is_whole
    )


def forecast(filtered: Filtered, scenario: Scenario, steps: Time) -> Cells:
    """Forecast the periods after each chosen series' last row."""
    states = filtered.final_states.take(scenario.series)
    counts = read_steps(filtered.index, steps, states.end)
    future, effects = _future(filtered, scenario, states.end, counts, "steps")
    posterior = filtered.probabilities(scenario.series, scenario.cluster)
    cells = ahead(filtered, states, posterior, future, effects)
    warn_of_missing(cells, scenario, filtered)
    return cells


def predict(
    filtered: Filtered,
    scenario: Scenario,
    start: Time | None = None,
    end: Time | None = None,
    dynamic: bool | Time | None = False,
) -> Cells:
    """Predict each period from ``start`` to ``end``, from the data before it and ``dynamic``."""
    index = filtered.index
    states = filtered.final_states.take(scenario.series)
    sample_stop = int(filtered.final_states.end.max())
    first, stop, cut = read_span(index, start, end, dynamic, sample_stop)
    counts = np.zeros_like(states.end)
    if end is not None or first >= states.end.max():
        counts = np.maximum(stop - states.end, 0)
    future, effects = _future(filtered, scenario, states.end, counts, "end")

    posterior = filtered.probabilities(scenario.series, scenario.cluster)
    parts = []
    if min(first, cut) < states.end.max():
        store = MemoryStore(_hidden_from(filtered.store.take(scenario.series), cut))
        parts.append(one_step(filtered, store, scenario.cluster, effects))
        is_cut = cut < states.end
        if is_cut.any():
            states = final_states(store, filtered.engine)
            before_last = parts[0].weight[store.gather().offsets[1:] - 1, 0]
            posterior = np.where(is_cut[:, None], before_last, posterior)
    parts.append(ahead(filtered, states, posterior, future, effects))
    warn_of_missing(parts[-1], scenario, filtered)

    cells = Cells(*map(np.concatenate, zip(*parts, strict=True)))
    rows = np.flatnonzero((cells.periods >= first) & (cells.periods < stop))
    if not len(rows):
        raise ValueError(
            f"Series {listing(index.series[scenario.series])} has no period from "
            f"{index.calendar.show(first)} to {index.calendar.show(stop - 1)}."
        )
    return cells.take(rows[np.argsort(cells.series[rows], kind="stable")])


def future_rows(
    filtered: Filtered,
    index: PanelIndex,
    exog: RegressorsLike | None,
    series: np.ndarray,
    start: np.ndarray,
    steps: np.ndarray,
    origin: np.ndarray,
) -> PanelArrays:
    """Return rows without outcomes for some series, with the regressors that the user gives.

    ``origin`` comes from ``Filtered.origins``, for the fitted series that the rows stand for.
    """
    read = filtered.formulas.read_future if filtered.formulas else read_future
    going = steps > 0
    if going.any():
        regressors = read(index, exog, series[going], start[going], steps[going])
    elif exog is None:
        regressors = read_future(index, None, series[going], start[going], steps[going])
    else:
        raise ValueError("exog is for periods after the sample, but end asks for none. Drop exog.")
    structure = filtered.structure
    rows = structure.with_columns(blank_rows(len(index.variables), start, steps, regressors))
    return structure.first_state.of_new_rows(rows, origin)


def _future(
    filtered: Filtered, scenario: Scenario, start: np.ndarray, steps: np.ndarray, argument: str
) -> tuple[PanelArrays, ExtendedEffects]:
    """Return the rows to be forecast, and time effects that are extended to cover them."""
    structure = filtered.structure
    check_size(int(steps.sum()), structure.k_clusters * structure.k_endog, argument)
    series, origin = scenario.series, filtered.origins[scenario.series]
    rows = future_rows(filtered, filtered.index, scenario.exog, series, start, steps, origin)
    return rows, effects_until(filtered, rows.n_periods, scenario.time_effects)


def ahead(
    filtered: Filtered,
    states: FinalStates,
    posterior: np.ndarray,
    future: PanelArrays,
    effects: ExtendedEffects,
) -> Cells:
    """Predict future rows from the series' final states, weighting clusters by ``posterior``."""
    cells = predict_rows(filtered, future, History(states, continues=True), effects)
    weight = np.repeat(posterior, future.lengths, axis=0)[:, None]
    parts = (np.moveaxis(part, 1, -1) for part in cells)
    return Cells(future.row_series(), future.row_times(), weight, *parts)


def predict_rows(
    filtered: Filtered, rows: PanelArrays, history: History, effects: ExtendedEffects
) -> Distribution:
    """Return the distribution (rows, K, p) of rows without outcomes, under given time effects."""
    cells = filtered.engine.with_matrices(time_effects=effects.mean).predict(rows, history)
    return with_time_effects(cells, rows.row_periods(), effects.mean, effects)


def one_step(
    filtered: Filtered, store: MemoryStore, cluster: int | None, effects: ExtendedEffects
) -> Cells:
    prior = filtered.prior(cluster)
    parts = by_row(store.shard, filtered.engine, prior, MixtureStates.one_step, effects)
    return Cells(store.gather().row_series(), store.gather().row_times(), *parts)


def _hidden_from(arrays: PanelArrays, cut: int) -> PanelArrays:
    """Return the panel with its outcomes set to missing from period ``cut`` on."""
    hidden = arrays.row_periods() >= cut
    if not hidden.any():
        return arrays
    return replace(arrays, endog=np.where(hidden[:, None], np.nan, arrays.endog))


def warn_of_missing(cells: Cells, scenario: Scenario, filtered: Filtered) -> None:
    if np.isfinite(cells.mean).all() and np.isfinite(cells.variance).all():
        return
    is_blank = np.isnan(cells.mixture(filtered).mean).any(axis=1)
    index, blank = filtered.index, pd.unique(scenario.series[cells.series[is_blank]])
    if len(blank):
        warn(
            f"Forecasts of series {listing(index.series[blank])} are NaN. Either the series has "
            "too few observations to determine a diffuse first state or its fixed effects, or a "
            "time effect or a regressor of the state or the scale is unknown in the empty rows at "
            "its end, or an explosive cluster overflows."
        )
