"""From the distribution of each series' next state to that of its coming rows."""

from __future__ import annotations

import numpy as np

from .._common.linalg import diagonal, tr
from .._data.arrays import PanelArrays
from .._engines.kalman.system import System
from .own_paths import UNRESOLVED
from .own_terms import effect_loadings, volatility
from .paths import deterministic, variance_along
from .states import FinalStates, state_inputs
from .time_effects import Effects

_ROUNDING = 1e-13  # of the terms of a diffuse variance that cancel


def project(
    system: System, states: FinalStates, future: PanelArrays, effects: Effects
) -> tuple[np.ndarray, np.ndarray]:
    """Means and squared scales (rows, p, K) of the rows of ``future``; NaN where still diffuse."""
    walk = _project_each if system.heterogeneity else _project_shared
    mean, variance = walk(system, states, future, effects)
    # Noise leaves some variance, unless the filter has lost its digits, as to a root far above 1.
    has_noise = diagonal(system.noise_cov)[:, None, : system.k_endog] > 0
    variance[has_noise & (variance <= 0)] = np.nan
    return np.moveaxis(mean, 0, -1), np.moveaxis(variance, 0, -1)


def state_drift(system: System) -> np.ndarray:
    """(K, 1, n). Of the powers of time only a component's intercept, the first, moves the state."""
    n, p = system.k_states, system.k_endog
    return system.coef[:, None, p:, n : n + len(system.powers)].sum(axis=-1)


def _project_shared(
    system: System, states: FinalStates, future: PanelArrays, effects: Effects
) -> tuple[np.ndarray, np.ndarray]:
    """All series add the same variance to that of their start."""
    p, A = system.k_endog, system.transition
    mean, variance = deterministic(system, effects, future.exog, future.row_periods())
    variance = variance + np.broadcast_to(diagonal(system.noise_cov)[:, None, :p], mean.shape)
    drift = state_drift(system)

    order = np.argsort(-future.lengths, kind="stable")
    lengths, starts, pattern = future.lengths[order], future.offsets[order], states.pattern[order]
    state, cov = states.mean[order].swapaxes(0, 1), states.cov.transpose(2, 1, 0, 3, 4)
    loading = system.design
    from_shocks = np.zeros((len(A), 1, p))
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive cluster, far ahead
        for step, alive in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
            rows, own, state = starts[:alive] + step, pattern[:alive], state[:, :alive]
            if future.exog_state.shape[1]:
                state = state + state_inputs(system, future.exog_state[rows])
            from_start = variance_along(loading[:, None], cov)
            if len(cov) > 1:
                is_diffuse = from_start[1] > system.diffuse_limit[:, None]
                from_start[0][is_diffuse] = np.nan
            mean[:, rows] += state @ tr(system.design)
            variance[:, rows] += from_start[0][:, own] + from_shocks
            from_shocks += variance_along(loading, system.noise_cov[:, p:, p:])[:, None]
            state = state @ tr(A) + drift
            loading = loading @ A
    return mean, variance


def _project_each(
    system: System, states: FinalStates, future: PanelArrays, effects: Effects
) -> tuple[np.ndarray, np.ndarray]:
    """Each series carries a covariance of its own, of its states and its effects."""
    K, n, p = len(system.coef), system.k_states, system.k_endog
    mean, variance = deterministic(system, effects, future.exog, future.row_periods())
    variance = variance + np.zeros(mean.shape)
    h = volatility(system, future.exog_scale)
    A = np.tile(np.eye(n + system.k_effects), (K, 1, 1))
    A[:, :n, :n] = system.transition
    drift, noise = state_drift(system), diagonal(system.noise_cov)[:, None, :p]

    order = np.argsort(-future.lengths, kind="stable")
    lengths, starts = future.lengths[order], future.offsets[order]
    state, scale = states.mean[order].swapaxes(0, 1), states.scale[order].T
    cov = states.cov[states.pattern[order]].transpose(2, 1, 0, 3, 4)
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive cluster, far ahead
        for step, alive in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
            rows, state, cov = starts[:alive] + step, state[:, :alive], cov[:, :, :alive]
            state[..., :n] += state_inputs(system, future.exog_state[rows])
            if step:
                cov[0, ..., :n, :n] += h[:, rows, None, None] * system.noise_cov[:, None, p:, p:]
            loading = np.empty((K, alive, p, A.shape[1]))
            loading[..., :n] = system.design[:, None]
            loading[..., n:] = effect_loadings(system, future.exog_re[rows])
            own = variance_along(loading, cov[0]) + h[:, rows, None] * noise
            if len(cov) > 1:
                own[_is_diffuse(system, loading, cov[1])] = np.nan
            mean[:, rows] += (loading @ state[..., None])[..., 0]
            variance[:, rows] += scale[:, :alive, None] * own
            state = state @ tr(A)
            state[..., :n] += drift
            cov = A[:, None] @ cov @ tr(A)[:, None]
    return mean, variance


def _is_diffuse(system: System, loading: np.ndarray, diffuse_cov: np.ndarray) -> np.ndarray:
    rounding = _ROUNDING * variance_along(np.abs(loading), np.abs(diffuse_cov))
    limit = system.diffuse_limit[:, None] + rounding + UNRESOLVED**2 * bool(system.k_effects)
    return variance_along(loading, diffuse_cov) > limit
