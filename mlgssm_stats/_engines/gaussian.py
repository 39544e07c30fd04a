"""Prediction and simulation in a linear Gaussian model, which its two engines have in common."""

from __future__ import annotations

from abc import ABC
from dataclasses import replace

import numpy as np

from .._common.linalg import (
    block_diagonal,
    diagonal,
    psd_factor,
    scaled_eigh,
    side_by_side,
    times,
    tr,
    variance_along,
)
from .._data.arrays import PanelArrays, ranges
from .._data.progress import progress, tick
from .._model.blocks import Blocks
from .._model.equations import first_loadings, first_mean
from .._model.rows import RowMatrices, at_rows, times_by_row
from .protocol import Engine, Root
from .states import Distribution, FinalStates, History

UNRESOLVED = 1e-6  # a prediction's need of an unknown effect, in units of that effect's regressor
# Diffuse variance below this share of what it would be with no data is taken for zero. An exact
# cancellation leaves about 1e-16 of it, and the rest is room for that to grow over the periods.
_DIFFUSE_ROUNDING = 1e-11
_ROUNDING = 1e-13  # of the terms of a diffuse variance that cancel
_IMPROPER = 1e-8  # a negative eigenvalue of a correlation matrix that is more than rounding error
_LEAST_CHI_SQUARE = 1e-100  # with next to no degrees of freedom a draw can underflow
_VALUES_AT_A_TIME = 2_000_000


def diffuse_limit(matrices: Blocks, diffuse: np.ndarray) -> np.ndarray:
    """Return the diffuse variance (..., K, p) up to which a prediction counts as having none."""
    loading = matrices["design"]
    limit = np.zeros(loading.shape[:-1])
    for _ in range(len(diffuse) if diffuse.any() else 0):
        limit = np.maximum(limit, _DIFFUSE_ROUNDING * np.square(loading[..., diffuse]).sum(axis=-1))
        loading = loading @ matrices["transition"]
    return limit


class GaussianEngine(Engine, ABC):
    """An engine whose observations are normal, given the states and the series' scale."""

    def predict(self, rows: PanelArrays, history: History) -> Distribution:
        K, p, n = self.matrices["design"].shape
        if not len(rows.endog):
            return Distribution(np.zeros((0, K, p)), np.zeros((0, K, p)), np.zeros((0, K, 1)))
        system = self.by_row(rows)
        start = self._first_row_states(system, rows, history)
        limit = diffuse_limit(self.matrices, self.equations.diffuse)[:, None]
        limit = limit + UNRESOLVED**2 * bool(system.effect_design.shape[-1])
        mean, variance = np.empty((2, K, len(rows.endog), p))

        # The longest series come first, so that those which are still going stay together.
        order = np.argsort(-rows.lengths, kind="stable")
        lengths, firsts, pattern = rows.lengths[order], rows.offsets[order], start.pattern[order]
        state, cov = start.mean[order].swapaxes(0, 1), start.cov.transpose(2, 1, 0, 3, 4)
        if by_series := system.has_variances_by_row:
            cov, pattern = cov[:, :, pattern], np.arange(len(order))
        with np.errstate(over="ignore", invalid="ignore"):  # an explosive cluster, far ahead
            for step, going in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
                at, state = firsts[:going] + step, state[:, :going]
                now, cov = system.at(at), cov[:, :, :going] if by_series else cov
                h = now.volatility[..., None]
                if step:
                    state, cov = _carried(now, state, cov)
                    state[..., :n] += now.state_input
                    cov[0, ..., :n, :n] += h[..., None] * now.state_cov
                loading = side_by_side(now.design, now.effect_design)
                spread = variance_along(loading, cov[0]) + h * diagonal(now.obs_cov)
                if len(cov) > 1:
                    rounding = _ROUNDING * variance_along(np.abs(loading), np.abs(cov[1]))
                    spread[variance_along(loading, cov[1]) > limit + rounding] = np.nan
                mean[:, at] = now.obs_mean + times_by_row(loading, state)
                variance[:, at] = spread[:, pattern[:going]]
        # Noise leaves some variance, unless the filter lost its digits, as to a root far above 1.
        variance[(diagonal(system.obs_cov) > 0) & (variance <= 0)] = np.nan
        scale, df = (x.repeat(rows.lengths, axis=0)[..., None] for x in (start.scale, start.df))
        return Distribution(mean.swapaxes(0, 1), variance.swapaxes(0, 1) * scale, df)

    def _first_row_states(
        self, system: RowMatrices, rows: PanelArrays, history: History
    ) -> FinalStates:
        """Return the distribution of the state and the effects in each series' first row."""
        n = self.equations.k_states
        first = system.at(rows.offsets[:-1].clip(max=len(rows.endog) - 1))  # some may have no rows
        states = history.states if history.continues else self._new_states(rows, history.states)
        assert states
        mean, cov, pattern = states.mean.swapaxes(0, 1).copy(), states.cov, states.pattern
        if self.equations.varies("transition", "state_cov", "volatility"):
            cov, pattern = cov[pattern], np.arange(len(pattern))
            by_order, h = cov.transpose(2, 1, 0, 3, 4), first.volatility[..., None, None]  # a view
            if history.continues and self.equations.varies("transition"):
                mean, by_order[...] = _carried(first, mean, by_order)
            if history.continues:
                by_order[0, ..., :n, :n] += h * first.state_cov
            else:
                by_order[0, ..., :n, :n] *= h
        if history.continues:
            mean[..., :n] += first.state_input
        elif (loadings := first_loadings(self.matrices)).any():
            mixing = np.zeros(cov.shape[1:]) + np.eye(cov.shape[-1])
            mixing[:, 0, :n, n:] = loadings
            cov = mixing @ cov @ tr(mixing)
        return states._replace(mean=mean.swapaxes(0, 1), cov=cov, pattern=pattern)

    def _new_states(self, rows: PanelArrays, originals: FinalStates | None) -> FinalStates:
        """Return the first states of new series at a volatility of 1, with diffuse ones at zero."""
        matrices, n, shape = (
            self.matrices,
            self.equations.k_states,
            (rows.n_series, self.k_clusters),
        )
        of_states = self.equations.first_cov(matrices, rows).swapaxes(0, 1)
        cov = block_diagonal(of_states, matrices.get("re_cov", np.zeros((0, 0))))
        mean = np.zeros((*shape, cov.shape[-1]))
        mean[..., :n] = first_mean(matrices, rows).swapaxes(0, 1)
        if originals:
            mean[..., n:] = originals.mean[..., n:]
        scale, df = np.ones(shape), np.zeros(shape) + matrices.get("scale_df", np.inf)
        if not df.any():  # a fixed scale has no distribution to draw from
            scale, df = originals.scale if originals else scale, df + np.inf
        pattern = np.arange(rows.n_series) % len(cov)
        return FinalStates(mean, cov[:, :, None], pattern, rows.entry, scale, df)

    def simulate(
        self,
        rows: PanelArrays,
        clusters: np.ndarray,
        history: History,
        rng: np.random.Generator,
        root: Root = psd_factor,
    ) -> np.ndarray:
        rows, chosen = rows.with_regressors_filled(), (np.arange(len(clusters)), clusters)
        heads = rows.truncated(np.ones(rows.n_series, dtype=int))
        start = self._first_row_states(self.by_row(heads), heads, history)
        noise = rng.standard_normal((len(clusters), start.mean.shape[2]))
        scale, df = start.scale[chosen], start.df[chosen]
        if not np.isinf(df).all():
            scale = scale * df / np.maximum(rng.chisquare(df), _LEAST_CHI_SQUARE)
        sd, factor = (
            np.sqrt(scale)[:, None],
            root(_proper(start.cov[:, :, 0]))[start.pattern, clusters],
        )
        first = start.mean[chosen] + sd * times(factor, noise)

        values = np.empty(rows.endog.shape)
        with progress("Simulating", None):
            for k in np.unique(clusters):
                series = np.flatnonzero(clusters == k)
                series = series[np.argsort(-rows.lengths[series], kind="stable")]
                engine, members = self.of_clusters(np.array([k])), rows.take(series)
                drawn = _draw_rows(engine, members, first[series], sd[series], rng, root)
                values[ranges(rows.offsets[series], members.lengths)] = drawn
        return values

    def mean_path(self, rows: PanelArrays) -> np.ndarray:
        system, time = self.by_row(rows), np.arange(len(rows.endog))
        states = system.state_intercept + system.state_input + np.zeros((len(time), 1))
        states[:, :1] = first_mean(self.matrices, rows)
        # x[t] = A x[t-1] + input[t], by sums over twice as many periods at each turn.
        power, lag = system.transition, 1
        while lag < len(time) and states.any():
            states[:, lag:] += times_by_row(at_rows(power, slice(lag, None)), states[:, :-lag])
            power, lag = power @ at_rows(power, np.maximum(time - lag, 0)), 2 * lag
        return system.obs_mean + times_by_row(system.design, states)


def _proper(cov: np.ndarray) -> np.ndarray:
    """Return covariances that can be factored, with 0 for those that are unknown.

    A state that is known exactly has a variance of rounding error, whose correlations may be far
    beyond 1. Such a matrix is made positive semidefinite unscaled, so that the error stays small.
    """
    cov = np.nan_to_num(cov, posinf=0, neginf=0)
    improper = (scaled_eigh(cov)[0] < -_IMPROPER).any(axis=-1)
    values, vectors = np.linalg.eigh(cov[improper])
    cov[improper] = vectors * np.maximum(values, 0)[..., None, :] @ tr(vectors)
    return cov


def _carried(now: RowMatrices, mean: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Apply the transition and the intercept to states (K, S, n + effects) and their covariance."""
    n = now.transition.shape[-1]
    A = block_diagonal(now.transition, np.eye(mean.shape[-1] - n))  # the effects never move
    mean = times_by_row(A, mean)
    mean[..., :n] += now.state_intercept
    return mean, A @ cov @ tr(A)


def _draw_rows(
    engine: Engine,
    rows: PanelArrays,
    first: np.ndarray,
    sd: np.ndarray,
    rng: np.random.Generator,
    root: Root,
) -> np.ndarray:
    """Simulate series of one cluster, sorted by falling length, from their first states.

    Each step draws the pair (y[t], x[t+1]) of every series that is still going.
    """
    system, (p, n) = engine.by_row(rows), engine.matrices["design"].shape[1:]
    values, state = np.empty(rows.endog.shape), first[None, :, :n]
    going = np.searchsorted(-rows.lengths, -np.arange(rows.lengths[0]))
    apart = p if engine.equations.in_stages else 0  # many variables, whose noise is independent
    at_a_time = max(_VALUES_AT_A_TIME // (rows.n_series * (p + n)), 1)
    for start in range(0, len(going), at_a_time):
        counts = going[start : start + at_a_time]
        series = ranges(0, counts)
        at = rows.offsets[series] + start + np.arange(len(counts)).repeat(counts)
        now, following = system.at(at), system.at(np.minimum(at + 1, len(values) - 1))

        pairs = rng.standard_normal((1, len(at), p + n))
        cov = block_diagonal(now.obs_cov, following.state_cov)
        pairs[..., :apart] *= np.sqrt(diagonal(cov)[..., :apart])
        pairs[..., apart:] = times_by_row(root(cov[..., apart:, apart:]), pairs[..., apart:])
        # Each of these takes a pass over the draws, so a model without the term skips it.
        if (sd != 1).any():
            pairs *= sd[series]
        if engine.equations.varies("volatility"):
            pairs[..., :p] *= np.sqrt(now.volatility)[..., None]
            pairs[..., p:] *= np.sqrt(following.volatility)[..., None]
        mean = now.obs_mean
        if now.effect_design.size:
            mean = mean + times_by_row(now.effect_design, first[None, series, n:])
        pairs[..., :p] += mean
        if (shift := following.state_intercept + following.state_input).any():
            pairs[..., p:] += shift

        loading = tr(side_by_side(tr(now.design), tr(following.transition)))
        for stop, count in zip(counts.cumsum().tolist(), counts.tolist(), strict=True):
            period = slice(stop - count, stop)
            pairs[:, period] += times_by_row(at_rows(loading, period), state[:, :count])
            state = pairs[:, period, p:]
        values[at] = pairs[0, :, :p]
        tick()
    return values


def with_noise_as_state(engine: Engine) -> Engine:
    """Return the same model with its observation noise among the states, if that is correlated.

    The smoother then lets the observed cells of a row inform the noise of its missing cells.
    """
    matrices, equations, p = engine.matrices, engine.equations, engine.equations.k_endog
    noise = matrices["obs_cov"]
    if not np.tril(noise, -1).any():
        return engine
    larger = {
        "obs_cov": np.zeros(noise.shape),
        "design": side_by_side(matrices["design"], np.eye(p)),
        "transition": block_diagonal(matrices["transition"], np.zeros((p, p))),
        "state_cov": block_diagonal(matrices["state_cov"], noise),
        "initial_cov": block_diagonal(matrices["initial_cov"], noise),
    }
    of_states = {"initial_mean", "initial_coef", "initial_effects", "state_intercept", "state_coef"}
    for name in matrices.keys() & of_states:
        larger[name] = np.insert(matrices[name], [equations.k_states] * p, 0.0, axis=1)
    diffuse = np.pad(equations.diffuse, (0, p))
    equations = replace(equations, k_states=len(diffuse), diffuse=diffuse, independent_noise=True)
    return replace(engine, equations=equations, matrices=matrices | larger)
