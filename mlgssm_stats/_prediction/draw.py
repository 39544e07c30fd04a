"""Draw values from a system for the rows of a panel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._common.linalg import psd_factor
from .._data.arrays import PanelArrays, ranges
from .._data.progress import progress, tick
from .._engines.kalman.system import System
from .own_terms import effect_loadings, volatility
from .states import FinalStates, first_states, state_inputs, without_first_inputs

_LEAST_CHI_SQUARE = 1e-100  # with next to no degrees of freedom a draw can underflow
_VALUES_AT_A_TIME = 2_000_000

Root: TypeAlias = Callable[[np.ndarray], np.ndarray]  # gives R with R R' equal to a covariance


def draw_clusters(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One cluster for each row of ``probabilities``."""
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)


def draw_values(
    system: System,
    arrays: PanelArrays,
    clusters: np.ndarray,
    states: FinalStates,
    rng: np.random.Generator,
    root: Root = psd_factor,
) -> np.ndarray:
    """A value for every cell of ``arrays.endog``, from each series' cluster and first ``states``.

    Missing regressors of the means count as zero, and time effects are left out.
    """
    n, own = system.k_states, (np.arange(len(clusters)), clusters)
    noise = rng.standard_normal((len(clusters), states.mean.shape[2], 1))
    sd = np.sqrt(_draw_scales(states.scale[own], states.df[own], rng))[:, None]
    factor = root(states.cov[:, :, 0])[states.pattern, clusters]
    first = states.mean[own] + sd * (factor @ noise)[..., 0]
    first[:, :n] += state_inputs(system, arrays.exog_state[arrays.offsets[:-1]])[own[::-1]]
    with progress("Simulating", None):
        values = _walk(system, arrays, clusters, first[:, :n], sd, rng, root)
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
    root: Root,
) -> np.ndarray:
    p, n = system.k_endog, system.k_states
    values = np.empty(arrays.endog.shape)
    for k in np.unique(clusters):
        series = np.flatnonzero(clusters == k)
        series = series[np.argsort(-arrays.lengths[series], kind="stable")]
        lengths, state = arrays.lengths[series], first[series]
        alive = np.searchsorted(-lengths, -np.arange(lengths[0]))
        loading = np.ascontiguousarray(system.coef[k, :, :n].T)
        at_a_time = max(_VALUES_AT_A_TIME // (len(series) * (p + n)), 1)
        for start in range(0, len(alive), at_a_time):
            counts = alive[start : start + at_a_time]
            own, t = series[ranges(0, counts)], start + np.arange(len(counts)).repeat(counts)
            joint = _inputs(system, k, arrays, own, t, sd, rng, root)
            for stop, count in zip(counts.cumsum().tolist(), counts.tolist(), strict=True):
                period = joint[stop - count : stop]
                period += state[:count] @ loading
                state = period[:, p:]
            values[arrays.offsets[own] + t] = joint[:, :p]
            tick()
    return values


def _inputs(
    system: System,
    k: int,
    arrays: PanelArrays,
    series: np.ndarray,
    t: np.ndarray,
    sd: np.ndarray,
    rng: np.random.Generator,
    root: Root,
) -> np.ndarray:
    """What noise and regressors add to (y[t], x[t+1]) of each of these series, under cluster k."""
    p, n = system.k_endog, system.k_states
    noise, cov = rng.standard_normal((len(t), p + n)), system.noise_cov[k]
    apart = p if system.in_stages else 0  # many variables, whose noise is independent
    noise[:, :apart] *= np.sqrt(cov.diagonal()[:apart])
    noise[:, apart:] = noise[:, apart:] @ root(cov[apart:, apart:]).T
    if not system.heterogeneity and system.coef.shape[2] == n:
        return noise
    rows = arrays.offsets[series] + t
    following = np.minimum(rows + 1, len(arrays.endog) - 1)
    noise *= sd[series]
    if system.has_volatility:
        noise[:, :p] *= np.sqrt(volatility(system, arrays.exog_scale[rows])[k, :, None])
        noise[:, p:] *= np.sqrt(volatility(system, arrays.exog_scale[following])[k, :, None])
    trend = (arrays.entry[series, None] + t[:, None] + 1.0) ** system.powers
    exog = np.hstack([arrays.exog[rows], arrays.exog_state[following]])
    return noise + np.hstack([trend, np.where(np.isnan(exog), 0, exog)]) @ system.coef[k, :, n:].T


def draw_like(
    system: System,
    arrays: PanelArrays,
    clusters: np.ndarray,
    rng: np.random.Generator,
    originals: FinalStates | None = None,
    root: Root = psd_factor,
) -> PanelArrays:
    """New series with the lengths, gaps and regressors of these, started by ``first_states``."""
    states = first_states(system, arrays, originals)
    values = draw_values(system, without_first_inputs(arrays), clusters, states, rng, root)
    if system.path.size:
        values += system.path[clusters[arrays.row_series()], arrays.row_periods()]
    values[np.isnan(arrays.endog)] = np.nan
    return replace(arrays, endog=values)
