"""``Paths`` of series with effects, a scale or a volatility of their own.

The kernel filters the data and each column of the effects' regressors apart. What earlier periods
say of the effects and of the scale is worked out here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import betaln

from .._common.linalg import TINY, diagonal, psd_factor, tr
from .._data.arrays import PanelArrays
from .._engines.kalman.batches import Batch, by_block
from .._engines.kalman.effects import DEPENDENT
from .._engines.kalman.passes import Task, keep_paths, sum_up
from .._engines.kalman.system import System
from .._model.prior import Prior
from .mixture import normal_score
from .own_terms import effect_loadings, volatility
from .paths import Ending, Paths, Predictive
from .recursive import Knowledge, Recursion, recursive_least_squares
from .time_effects import Effects

UNRESOLVED = 1e-6  # a prediction's need of an unknown effect, in units of that effect's regressor

_NO_MOVE = 1e-20  # of a series' sum of squares: its first values are tied, and show no scale yet


class OwnPaths(Paths):
    """Its ``system`` and ``out`` have the volatility, but no effects and a scale of 1."""

    def __init__(
        self, arrays: PanelArrays, batch: Batch, system: System, prior: Prior, smooth: bool
    ) -> None:
        assert system.heterogeneity
        self.own = system.heterogeneity
        self._whole = system
        self._is_smoothed = smooth
        given = self.own.only_volatility()
        super().__init__(arrays, batch, replace(system, heterogeneity=given), prior, smooth)

    @cached_property
    def loglike(self) -> np.ndarray:
        found = sum_up(self.batch, Task(self._whole, by_cluster=True))
        return self.batch.by_series(found.loglike[0, :, :-1])

    # The effects are b = root c, and c has the prior of ``recursive_least_squares``.

    @cached_property
    def _regressors(self) -> np.ndarray:
        """(S, T, p, q) Z."""
        return effect_loadings(self._whole, self.arrays.exog_re[self.rows])

    @cached_property
    def _root(self) -> np.ndarray:
        """(S or 1, K or 1, q, q). For fixed effects it gives each column of Z a size of 1."""
        if not self.own.fixed_effects:
            return psd_factor(self.own.re_cov)[None]
        size = np.nan_to_num(np.abs(self._regressors)).max(axis=(1, 2))
        return (np.eye(self.own.k_effects) / np.where(size > 0, size, 1)[:, None])[:, None]

    @cached_property
    def _columns(self) -> np.ndarray:
        """(S, K, T + 1, columns, q) the kernel's table for each column of Z root."""
        p, q = self.system.k_endog, self.own.k_effects
        width = p + 2 * self.system.k_states
        tables = np.empty((*self.states.shape[:3], width, q))
        system = self.system.without_mean()
        for a in range(q):
            endog = np.where(np.isnan(self.batch.endog), np.nan, by_block(self._regressors[..., a]))
            out = keep_paths(replace(self.batch, endog=endog), system, self._is_smoothed)
            tables[..., a] = self._own(out.rows[:, :, :width])
        return tables @ self._root[:, :, None]

    @property
    def _state_columns(self) -> np.ndarray:
        """(S, K, T + 1, n, q) by how much each effect lowers the states."""
        return self._columns[..., self.system.coef.shape[1] :, :]

    @cached_property
    def _recursion(self) -> Recursion:
        if self._is_smoothed:  # which has replaced the innovations
            return OwnPaths(self.arrays, self.batch, self._whole, self.prior, False)._recursion
        sd = np.sqrt(self.variances(self.out.precision[:, 0]))[..., None]
        regressors = self._columns[:, :, :-1, : self.system.k_endog] * sd
        errors = super().errors[0]
        return recursive_least_squares(
            errors, regressors, DEPENDENT * sd, not self.own.fixed_effects
        )

    @property
    def _exists(self) -> np.ndarray:
        return (self.variances(self.out.precision[:, 0]) > 0) & ~self._recursion.is_spent

    # The scale

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """(S, K, T p + 1) the squares of the residuals and their number: at first, then by cell."""
        squares, count = (
            np.pad(part.reshape(*part.shape[:2], -1).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
            for part in (self._recursion.residuals**2, self._exists)
        )
        if self.own.fixed_scale:
            count = np.where(squares > _NO_MOVE * squares[..., -1:], count, 0)
        return squares, count

    @cached_property
    def _scale(self) -> tuple[np.ndarray, np.ndarray]:
        """In the same shape, 1 / E[1 / s] and the degrees of freedom of a prediction."""
        squares, count = self._sums
        if not self.own.has_scale:
            return np.ones(squares.shape), np.full(squares.shape, np.inf)
        df = self.own.scale_df[:, None] + count
        return (self.own.scale_df[:, None] + squares) / np.where(df > 0, df, np.nan), df

    def _log_factor(self, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
        """What stands for -Q / 2 in the log density, but for terms that all clusters have."""
        if not self.own.has_scale:
            return -squares / 2
        a, c = self.own.scale_df[:, None] / 2, np.maximum(count, 1) / 2
        if self.own.fixed_scale:
            found = -c * np.log(np.maximum(squares, TINY))
        else:
            found = -betaln(a, c) - c * np.log(a) - (a + c) * np.log1p(squares / (2 * a))
        return np.where(count > 0, found, 0)

    # What ``Paths`` gives

    @property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """With a scale each is Student t given the earlier ones, and becomes its normal score."""
        residuals = self._recursion.residuals
        if not self.own.has_scale:
            return residuals, self._exists
        scale, df = (part[..., :-1].reshape(residuals.shape) for part in self._scale)
        exists = self._exists & (df > 0)
        errors = np.zeros(residuals.shape)
        errors[exists] = normal_score(residuals[exists] / np.sqrt(scale[exists]), df[exists])
        return errors, exists

    @property
    def linear_errors(self) -> tuple[np.ndarray, np.ndarray]:
        sd = np.sqrt(np.nan_to_num(self._scale[0][..., -1], nan=1.0))
        return self._recursion.residuals / sd[..., None, None], self._exists

    @property
    def loglike_so_far(self) -> np.ndarray:
        p = self.system.k_endog
        squares, count = (part[..., ::p] for part in self._sums)
        loglike = (
            np.pad(self._log_precision.sum(axis=3).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)]) / 2
        )
        loglike = loglike - self._recursion.history.log_root_determinant
        loglike += self._log_factor(squares, count)
        if self.own.fixed_scale:  # nothing counts until the series has moved
            loglike *= count > 0
        return loglike

    def one_step(self, effects: Effects) -> Predictive:
        before = Knowledge(*(part[:, :, :-1] for part in self._recursion.history))
        scale, df = (part[..., : -1 : self.system.k_endog] for part in self._scale)
        return self._with_own_terms(super().one_step, effects, before, scale, df)

    def smoothed(self, effects: Effects) -> Predictive:
        scale, df = (part[..., -1:] for part in self._scale)
        return self._with_own_terms(super().smoothed, effects, self._in_the_end, scale, df)

    @property
    def _in_the_end(self) -> Knowledge:
        """With a time axis of length 1."""
        return Knowledge(*(part[:, :, -1:] for part in self._recursion.history))

    def _with_own_terms(
        self,
        predict: Callable[[Effects], Predictive],
        effects: Effects,
        knowledge: Knowledge,
        scale: np.ndarray,
        df: np.ndarray,
    ) -> Predictive:
        """The error of a forecast time effect is not the series' own, and keeps its size."""
        certain = effects._replace(variance=np.zeros(effects.variance.shape))
        mean, variance, _ = predict(certain)
        loadings = self._regressors[:, None] @ self._root[:, :, None]
        loadings = loadings - self.system.design[:, None] @ self._state_columns[:, :, :-1]
        shift, factor, unresolved = knowledge.of(loadings)
        mean = np.where((np.abs(unresolved) > UNRESOLVED).any(axis=-1), np.nan, mean + shift)
        variance = (variance + np.square(factor).sum(axis=-1)) * scale[..., None]
        of_effects = effects.added_to(mean.swapaxes(0, 1), self.periods)[1]
        return Predictive(mean, variance + of_effects.swapaxes(0, 1), df[..., None])

    @cached_property
    def _volatility(self) -> np.ndarray:
        """(S, K, T); NaN where its regressors are, and from then on if there are states."""
        h = volatility(self._whole, self.arrays.exog_scale[self.rows]).swapaxes(0, 1)
        if not self.system.k_states:
            return h
        return np.where(np.logical_or.accumulate(np.isnan(h), axis=2), np.nan, h)

    @property
    def noise_variance(self) -> np.ndarray:
        noise = diagonal(self.system.noise_cov)[:, None, : self.system.k_endog]
        return noise * self._volatility[..., None]

    @property
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        score, information = super().deletion
        shift, factor, _ = self._in_the_end.of(self._columns[:, :, :-1, : self.system.k_endog])
        left = information - np.square(factor).sum(axis=-1)
        return score - shift, np.where(left > UNRESOLVED * information, left, 0)

    @property
    def final_scale(self) -> tuple[np.ndarray, np.ndarray]:
        return self._scale[0][..., -1], self._scale[1][..., -1]

    @property
    def ending(self) -> Ending:
        """The effects follow the states, as states that never move."""
        states, state_cov = super().ending
        n, q = self.system.k_states, self.own.k_effects
        S, K = states.shape[:2]
        lowered = self._state_columns[np.arange(S), :, self.lengths]
        loadings = np.concatenate([-lowered, np.broadcast_to(self._root, (S, K, q, q))], axis=2)
        knowledge = Knowledge(*(part[:, :, -1] for part in self._recursion.history))
        mean, factor, unresolved = knowledge.of(loadings)
        mean[..., :n] += states

        orders = 2 if self.own.fixed_effects else state_cov.shape[2]
        cov = np.stack([factor @ tr(factor), unresolved @ tr(unresolved)][:orders], axis=2)
        cov[:, :, : state_cov.shape[2], :n, :n] += state_cov
        cov[np.isnan(self._volatility[..., -1]), 0, :n, :n] = np.nan
        return Ending(mean, cov)
