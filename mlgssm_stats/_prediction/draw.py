"""Draw values from a system for the rows of a panel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.linalg import psd_factor
from .._data.arrays import PanelArrays
from .._kalman.system import System
from .own_terms import effect_loadings, volatility
from .states import FinalStates, first_states, state_inputs, without_first_inputs
from .time_effects import Effects

_LEAST_CHI_SQUARE = 1e-100  # with next to no degrees of freedom a draw can underflow


def draw_clusters(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One cluster for each row of ``probabilities``."""
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)


def draw_values(
    system: System,
    arrays: PanelArrays,
    clusters: np.ndarray,
    states: FinalStates,
    rng: np.random.Generator,
) -> np.ndarray:
    """A value for every cell of ``arrays.endog``, from each series' cluster and first ``states``.

    Missing regressors of the means count as zero, and time effects are left out.
    """
    n, own = system.k_states, (np.arange(len(clusters)), clusters)
    noise = rng.standard_normal((len(clusters), states.mean.shape[2], 1))
    sd = np.sqrt(_draw_scales(states.scale[own], states.df[own], rng))[:, None]
    factor = psd_factor(states.cov[:, :, 0])[states.pattern, clusters]
    first = states.mean[own] + sd * (factor @ noise)[..., 0]
    first[:, :n] += state_inputs(system, arrays.exog_state[arrays.offsets[:-1]])[own[::-1]]
    values = _walk(system, arrays, clusters, first[:, :n], sd, rng)
    if system.k_effects:
        loadings = effect_loadings(system, np.nan_to_num(arrays.exog_re))
        values += (loadings @ first[arrays.row_series(), n:, None])[..., 0]
    return values


def _draw_scales(scale: np.ndarray, df: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if np.isinf(df).all():
        return scale
    return scale * df / np.maximum(rng.chisquare(df), _LEAST_CHI_SQUARE)


def _walk(
    system: System,
    arrays: PanelArrays,
    clusters: np.ndarray,
    first: np.ndarray,
    sd: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    p, last_row = system.k_endog, len(arrays.endog) - 1
    values = np.empty(arrays.endog.shape)
    noise_factor = psd_factor(system.noise_cov)
    by_row = np.sqrt(volatility(system, arrays.exog_scale)) if system.has_volatility else None
    for k in np.unique(clusters):
        series = np.flatnonzero(clusters == k)
        series = series[np.argsort(-arrays.lengths[series], kind="stable")]
        lengths, state = arrays.lengths[series], first[series]
        starts, entry = arrays.offsets[series], arrays.entry[series]
        for t, alive in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
            rows, period = starts[:alive] + t, entry[:alive] + t
            following = np.minimum(rows + 1, last_row)
            drivers = state[:alive]
            if system.coef.shape[2] > system.k_states:
                trend = (period[:, None] + 1.0) ** system.powers
                exog = np.hstack([arrays.exog[rows], arrays.exog_state[following]])
                drivers = np.hstack([drivers, trend, np.where(np.isnan(exog), 0, exog)])
            noise = rng.standard_normal((alive, len(noise_factor[k]))) @ noise_factor[k].T
            if by_row is not None:
                noise[:, :p] *= by_row[k, rows, None]
                noise[:, p:] *= by_row[k, following, None]
            joint = drivers @ system.coef[k].T + noise * sd[series[:alive]]
            values[rows], state = joint[:, :p], joint[:, p:]
    return values


def draw_like(
    system: System,
    arrays: PanelArrays,
    clusters: np.ndarray,
    rng: np.random.Generator,
    originals: FinalStates | None = None,
) -> PanelArrays:
    """New series with the lengths, gaps and regressors of these, started by ``first_states``."""
    states = first_states(system, arrays, originals)
    values = draw_values(system, without_first_inputs(arrays), clusters, states, rng)
    values += Effects.certain(system.path).of(clusters[arrays.row_series()], arrays.row_periods())
    return replace(arrays, endog=np.where(np.isnan(arrays.endog), np.nan, values))
