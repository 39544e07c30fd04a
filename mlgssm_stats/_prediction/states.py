"""Carry each series' last state forward under every cluster."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.linalg import diagonal, tr
from .._data.arrays import PanelArrays
from .._data.store import PanelStore, Shard
from .._kalman.passes import System
from .paths import deterministic, each_batch, variance_along
from .time_effects import Effects


class FinalStates(NamedTuple):
    """All that forecasts need of the data, besides the posterior."""

    mean: np.ndarray  # (series, K, n) of the state after the last row, less its state regressors
    cov: np.ndarray  # (patterns, K, 1 or 2, n, n) its covariance, then the part still diffuse
    pattern: np.ndarray  # (series,) which of `cov` is each series' own
    end: np.ndarray  # (series,) calendar position of the period after the last row

    def take(self, series: np.ndarray) -> FinalStates:
        used, pattern = np.unique(self.pattern[series], return_inverse=True)
        return self._replace(
            mean=self.mean[series], cov=self.cov[used], pattern=pattern, end=self.end[series]
        )


def final_states(store: PanelStore, system: System) -> FinalStates:
    means, covs, patterns, ends = zip(*store.map(_shard_states, system), strict=True)
    before = np.cumsum([0, *map(len, covs[:-1])])
    pattern = np.concatenate([own + shift for own, shift in zip(patterns, before, strict=True)])
    return FinalStates(np.concatenate(means), np.concatenate(covs), pattern, np.concatenate(ends))


def _shard_states(shard: Shard, system: System) -> FinalStates:
    arrays, clusters = shard.arrays, len(system.coef)
    mean = np.empty((arrays.n_series, clusters, system.k_states))
    pattern = np.empty(arrays.n_series, dtype=np.int64)
    covs = []
    count = 0
    for paths in each_batch(shard, system, np.zeros(clusters)):
        mean[paths.series] = paths.states[np.arange(len(paths.series)), :, paths.lengths]
        cov = paths.variances(paths.out.cov)
        own = np.arange(len(cov))
        covs.append(cov[own, :, :, paths.lengths[own]])
        pattern[paths.series] = count + own
        count += len(cov)
    return FinalStates(mean, np.concatenate(covs), pattern, arrays.entry + arrays.lengths)


def blank_rows(
    p: int, start: np.ndarray, steps: np.ndarray, exog: np.ndarray, exog_state: np.ndarray
) -> PanelArrays:
    """A panel with regressors and no values: ``steps[i]`` rows from period ``start[i]``."""
    offsets = np.concatenate([[0], np.cumsum(steps)])
    endog = np.broadcast_to(np.nan, (offsets[-1], p))
    membership = np.zeros((len(start), 0))
    return PanelArrays(
        endog, exog, exog_state, membership, offsets, start, int((start + steps).max())
    )


def state_inputs(system: System, exog_state: np.ndarray) -> np.ndarray:
    """(K, rows, n) what state regressors add to the state of their own period."""
    first = system.coef.shape[2] - exog_state.shape[1]
    return exog_state @ tr(system.coef[:, system.k_endog :, first:])


def project(
    system: System, states: FinalStates, future: PanelArrays, effects: Effects
) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances (rows, p, K) of the rows of ``future``; NaN where still diffuse."""
    n, p, A = system.k_states, system.k_endog, system.transition
    mean, variance = deterministic(system, effects, future.exog, future.row_periods())
    variance = variance + np.broadcast_to(diagonal(system.noise_cov)[:, None, :p], mean.shape)
    # Of the powers of time only a component's intercept, which is the first, moves the state.
    drift = system.coef[:, None, p:, n : n + len(system.powers)].sum(axis=-1)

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
    return np.moveaxis(mean, 0, -1), np.moveaxis(variance, 0, -1)


def first_states(system: System, entry: np.ndarray) -> FinalStates:
    """The states of new series that enter in these periods, with any diffuse state at zero."""
    mean = np.broadcast_to(system.initial_mean, (len(entry), *system.initial_mean.shape))
    pattern = np.zeros(len(entry), dtype=np.int64)
    return FinalStates(mean, system.initial_cov[None, :, None], pattern, entry)


def without_first_inputs(rows: PanelArrays) -> PanelArrays:
    """State regressors move every state but a series' first."""
    exog_state = rows.exog_state.copy()
    exog_state[rows.offsets[:-1]] = 0
    return replace(rows, exog_state=exog_state)
