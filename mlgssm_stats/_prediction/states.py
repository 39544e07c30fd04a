"""Carry each series' last state forward under every cluster."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.linalg import tr
from .._data.arrays import PanelArrays
from .._data.store import PanelStore, Shard
from .._engines.kalman.system import System
from .._model.prior import Prior
from .own_terms import volatility
from .traverse import each_batch


class FinalStates(NamedTuple):
    """All that forecasts need of the data, besides the posterior.

    A series' own effects count as further states. The state is that after the last row, less its
    state regressors and, under a volatility, its shock: the coming period decides both.
    """

    mean: np.ndarray  # (series, K, states)
    cov: np.ndarray  # (patterns, K, 1 or 2, states, states) at a scale of 1, then what is diffuse
    pattern: np.ndarray  # (series,) which of `cov` is each series' own
    end: np.ndarray  # (series,) calendar position of the period after the last row
    scale: np.ndarray  # (series, K) 1 / E[1 / s]
    df: np.ndarray  # (series, K) infinite if the scale is known

    def take(self, series: np.ndarray) -> FinalStates:
        used, pattern = np.unique(self.pattern[series], return_inverse=True)
        own = (self.end[series], self.scale[series], self.df[series])
        return FinalStates(self.mean[series], self.cov[used], pattern, *own)


def final_states(store: PanelStore, system: System) -> FinalStates:
    parts = store.map(_shard_states, system)
    joined = FinalStates(*map(np.concatenate, zip(*parts, strict=True)))
    before = np.cumsum([0, *(len(part.cov) for part in parts[:-1])])
    return joined._replace(pattern=joined.pattern + before.repeat([len(p.end) for p in parts]))


def _shard_states(shard: Shard, system: System) -> FinalStates:
    arrays, clusters = shard.arrays, len(system.coef)
    mean = np.empty((arrays.n_series, clusters, system.k_states + system.k_effects))
    scale, df = np.empty((2, arrays.n_series, clusters))
    pattern = np.empty(arrays.n_series, dtype=np.int64)
    covs = []
    count = 0
    for paths in each_batch(shard, system, Prior(np.zeros(clusters))):
        mean[paths.series], cov = paths.ending
        scale[paths.series], df[paths.series] = paths.final_scale
        covs.append(cov)
        pattern[paths.series] = count + np.arange(len(cov))
        count += len(cov)
    end = arrays.entry + arrays.lengths
    return FinalStates(mean, np.concatenate(covs), pattern, end, scale, df)


def with_next_shock(system: System, states: FinalStates, future: PanelArrays) -> FinalStates:
    """Final states that lack nothing of their covariance, now that their next rows are known."""
    if not system.has_volatility:
        return states
    n, p, going = system.k_states, system.k_endog, future.lengths > 0
    h = volatility(system, future.exog_scale[future.offsets[:-1][going]]).T
    cov = states.cov[states.pattern]
    cov[going, :, 0, :n, :n] += h[..., None, None] * system.noise_cov[:, p:, p:]
    return states._replace(cov=cov, pattern=np.arange(len(cov)))


def first_states(
    system: System, rows: PanelArrays, originals: FinalStates | None = None
) -> FinalStates:
    """The states of new series with these rows, with any diffuse state at zero.

    Fixed effects and scales have no distribution to draw from. They are those of the
    ``originals``, or without any 0 and 1.
    """
    own, n = system.heterogeneity, system.k_states
    shape = (rows.n_series, len(system.coef))
    mean = np.zeros((*shape, n + system.k_effects))
    mean[..., :n] = system.initial_mean
    cov = np.zeros((1, shape[1], 1, mean.shape[2], mean.shape[2]))
    cov[0, :, 0, :n, :n] = system.initial_cov
    pattern = np.zeros(rows.n_series, dtype=np.int64)
    scale, df = np.ones(shape), np.full(shape, np.inf)
    if own:
        cov[0, :, 0, n:, n:] = own.re_cov
        if own.has_volatility:
            cov, pattern = cov[pattern], np.arange(rows.n_series)
            h = volatility(system, rows.exog_scale[rows.offsets[:-1]]).T
            cov[:, :, 0, :n, :n] *= h[..., None, None]
        if own.fixed_effects and originals:
            mean[..., n:] = originals.mean[..., n:]
        if not own.fixed_scale:
            df[:] = own.scale_df
        elif originals:
            scale = originals.scale
    return FinalStates(mean, cov, pattern, rows.entry, scale, df)


def blank_rows(
    p: int, start: np.ndarray, steps: np.ndarray, regressors: Mapping[str, np.ndarray]
) -> PanelArrays:
    """A panel with regressors and no values: ``steps[i]`` rows from period ``start[i]``."""
    offsets = np.concatenate([[0], np.cumsum(steps)])
    by_row: dict[str, Any] = {**regressors, "endog": np.broadcast_to(np.nan, (offsets[-1], p))}
    return PanelArrays(
        **by_row,
        membership=np.zeros((len(start), 0)),
        offsets=offsets,
        entry=start,
        n_periods=int((start + steps).max()),
    )


def state_inputs(system: System, exog_state: np.ndarray) -> np.ndarray:
    """(K, rows, n) what state regressors add to the state of their own period."""
    first = system.coef.shape[2] - exog_state.shape[1]
    return exog_state @ tr(system.coef[:, system.k_endog :, first:])


def without_first_inputs(rows: PanelArrays) -> PanelArrays:
    """State regressors move every state but a series' first."""
    exog_state = rows.exog_state.copy()
    exog_state[rows.offsets[:-1]] = 0
    return replace(rows, exog_state=exog_state)
