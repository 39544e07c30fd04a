"""Draw values from a system for the rows of a panel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.linalg import psd_factor
from .._data.arrays import PanelArrays
from .._kalman.passes import System
from .time_effects import Effects


def draw_clusters(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One cluster for each row of ``probabilities``."""
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)


def draw_values(
    system: System,
    arrays: PanelArrays,
    clusters: np.ndarray,
    first: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A value for every cell of ``arrays.endog``, from each series' cluster and first state.

    Missing regressors count as zero, and time effects are left out.
    """
    p, last_row = system.k_endog, len(arrays.endog) - 1
    values = np.empty(arrays.endog.shape)
    noise_factor = psd_factor(system.noise_cov)
    for k in np.unique(clusters):
        series = np.flatnonzero(clusters == k)
        series = series[np.argsort(-arrays.lengths[series], kind="stable")]
        lengths, state = arrays.lengths[series], first[series]
        starts, entry = arrays.offsets[series], arrays.entry[series]
        for t, alive in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
            rows, period = starts[:alive] + t, entry[:alive] + t
            drivers = state[:alive]
            if system.coef.shape[2] > system.k_states:
                trend = (period[:, None] + 1.0) ** system.powers
                exog = np.hstack(
                    [arrays.exog[rows], arrays.exog_state[np.minimum(rows + 1, last_row)]]
                )
                drivers = np.hstack([drivers, trend, np.where(np.isnan(exog), 0, exog)])
            noise = rng.standard_normal((alive, len(noise_factor[k]))) @ noise_factor[k].T
            joint = drivers @ system.coef[k].T + noise
            values[rows], state = joint[:, :p], joint[:, p:]
    return values


def draw_like(
    system: System, arrays: PanelArrays, clusters: np.ndarray, rng: np.random.Generator
) -> PanelArrays:
    """New series with the lengths, gaps and regressors of these. A diffuse state starts at zero."""
    noise = rng.standard_normal((len(clusters), system.k_states, 1))
    spread = (psd_factor(system.initial_cov)[clusters] @ noise)[..., 0]
    values = draw_values(system, arrays, clusters, system.initial_mean[clusters] + spread, rng)
    values += Effects.certain(system.path).of(clusters[arrays.row_series()], arrays.row_periods())
    return replace(arrays, endog=np.where(np.isnan(arrays.endog), np.nan, values))
