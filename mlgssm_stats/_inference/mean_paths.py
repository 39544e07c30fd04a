"""Each cluster's expected path over the calendar, with the standard error of that mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._common.data_types import RegressorsLike
from .._common.linalg import tr
from .._data.arrays import PanelArrays
from .._fitting.origin import shift_of_params
from .._kalman.system import System
from .._model.blocks import Blocks
from .._panel import listing
from .._panel.regressors.kinds import period_names
from .._prediction.filtered import Filtered
from .._prediction.forecast import future_rows
from .._prediction.paths import deterministic
from .._prediction.projection import state_drift
from .._prediction.states import state_inputs
from .._prediction.time_effects import LEAST_COUNT, Effects
from .delta import delta
from .estimate import Estimate


class MeanPaths(NamedTuple):
    periods: np.ndarray
    mean: np.ndarray  # (K, periods, p)
    error: np.ndarray

    def limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        margin = stats.norm.isf(alpha / 2) * self.error
        return self.mean - margin, self.mean + margin

    def table(self, filtered: Filtered, alpha: float) -> pd.DataFrame:
        times, variables = filtered.index.calendar.labels(self.periods), filtered.index.variables
        levels = [pd.RangeIndex(len(self.mean)), times]
        names = ["cluster", "time" if times.name is None else times.name]
        if len(variables) > 1:
            levels.append(variables)
            names.append("variable")
        columns = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")
        values = np.stack([self.mean, self.error, *self.limits(alpha)], axis=-1)
        index = pd.MultiIndex.from_product(levels, names=names)
        return pd.DataFrame(values.reshape(-1, len(columns)), index, columns)


def mean_paths(estimate: Estimate, filtered: Filtered, exog: RegressorsLike | None) -> MeanPaths:
    structure, summary = estimate.structure, filtered.likelihood.summary
    stop = min(summary.n_periods, len(structure.time_effects.periods) or summary.n_periods)
    periods = np.arange(summary.first_entry, stop)
    if not len(periods):
        raise ValueError("These series start after the last time effect that was estimated.")
    exog_values, state_values = _regressors(filtered, periods, exog)

    def paths(blocks: Blocks) -> np.ndarray:
        return _expected(structure.system(blocks), periods, exog_values, state_values).ravel()

    shape = structure.k_clusters, len(periods), structure.k_endog
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive cluster
        values = paths(estimate.blocks)
        # The errors do not depend on the level, in whose rounding the differences would be lost.
        near = replace(estimate, params=estimate.params - shift_of_params(structure, summary))
        errors = delta(near, paths, estimate.layout.blocks).errors
        # Where the model has no mean, the path is 0 whatever the estimate.
        is_zero = paths(estimate.layout.unpack(estimate.identification.generic)) == 0
    errors = np.where(is_zero & (values == 0), 0, errors)
    mean, error = values.reshape(shape), errors.reshape(shape)
    unknown = np.broadcast_to(estimate.degeneracy.empty[:, None, None], shape)
    if structure.time_effects.periods:
        unknown = unknown | (estimate.effect_counts[:, periods] < LEAST_COUNT)
    return MeanPaths(periods, np.where(unknown, np.nan, mean), np.where(unknown, np.nan, error))


def _expected(
    system: System, periods: np.ndarray, exog: np.ndarray, exog_state: np.ndarray
) -> np.ndarray:
    """(K, periods, p) for a series that starts in the first of these periods."""
    states = state_drift(system) + state_inputs(system, exog_state)
    states[:, 0] = system.initial_mean
    # x[t] = A x[t-1] + input[t], by sums over twice as many periods at each turn.
    power, lag = system.transition, 1
    while lag < len(periods) and states.any():
        states[:, lag:] += states[:, :-lag] @ tr(power)
        power, lag = power @ power, 2 * lag
    mean = deterministic(system, Effects.certain(system.path), exog, periods)[0]
    return mean + states @ tr(system.design)


def _regressors(
    filtered: Filtered, periods: np.ndarray, given: RegressorsLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the observations and of the state, each (periods, regressors)."""
    index = filtered.index
    if given is None:
        means = filtered.regressor_means[: len(periods)]
        return means[:, : len(index.exog_names)], means[:, len(index.exog_names) :]
    rows = _read(filtered, periods, given)
    return rows.exog, rows.exog_state


def _read(filtered: Filtered, periods: np.ndarray, given: Any) -> PanelArrays:
    times = filtered.index.calendar.labels(periods)
    if isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values()):
        known = (
            filtered.formulas.future_columns if filtered.formulas else period_names(filtered.index)
        )
        if unknown := [name for name in given if name not in known]:
            raise ValueError(
                f"exog has {listing(unknown)}, but the regressors are {listing(known)}."
            )
        given = pd.DataFrame(dict(given), times)
    index, one = filtered.index.for_new_series(1), np.zeros(1, dtype=int)
    return future_rows(filtered, index, given, one, periods[:1], np.array([len(periods)]))
