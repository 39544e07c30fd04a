"""Both equations as one regression: which rows and columns of a ``System`` each matrix takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kalman.heterogeneity import Heterogeneity
from .._kalman.passes import System
from .blocks import Blocks
from .layout import Layout
from .regression import Regression
from .statistics import Statistics

COVARIANCE_MATRICES = ("state_cov", "obs_cov", "initial_cov")
MEAN_MATRICES = (
    "obs_coef", "state_coef", "obs_intercept", "state_intercept", "initial_mean", "time_effects"
)  # fmt: skip


@dataclass(frozen=True)
class Equations:
    """The rows are (y[t], x[t+1]); the columns are x[t] and then the regressors, in this order."""

    k_endog: int
    k_states: int
    k_intercepts: int  # 1 if the dynamics bring an intercept for both equations, else 0
    trend_powers: tuple[float, ...]  # of time; the first of the observation regressors
    k_obs_regressors: int
    k_state_regressors: int
    fixed_effects: bool  # of the series

    @cached_property
    def obs_columns(self) -> slice:
        start = self.k_states + self.k_intercepts
        return slice(start, start + self.k_obs_regressors)

    @cached_property
    def state_columns(self) -> slice:
        return slice(self.obs_columns.stop, self.obs_columns.stop + self.k_state_regressors)

    def stack(self, matrices: Blocks, diffuse: np.ndarray, least_variance: np.ndarray) -> System:
        """The system of these named matrices. One that is absent is zero."""
        clusters = len(matrices["transition"])
        rows = self.k_endog + self.k_states
        coef = np.zeros((clusters, rows, self.state_columns.stop))
        noise_cov = np.zeros((clusters, rows, rows))
        for name, view in self._views(coef, noise_cov).items():
            if name in matrices:
                view[...] = matrices[name]
        return System(
            coef=coef,
            noise_cov=noise_cov,
            initial_mean=matrices["initial_mean"],
            initial_cov=matrices["initial_cov"],
            diffuse=diffuse,
            path=matrices.get("time_effects", np.zeros((clusters, 0, self.k_endog))),
            powers=np.array((0.0,) * self.k_intercepts + self.trend_powers),
            least_variance=least_variance,
            heterogeneity=self._heterogeneity(matrices, clusters),
        )

    def _heterogeneity(self, matrices: Blocks, clusters: int) -> Heterogeneity | None:
        if matrices.keys().isdisjoint(("re_cov", "scale_df", "scale_coef")):
            return None
        return Heterogeneity(
            re_cov=matrices.get("re_cov", np.zeros((clusters, 0, 0))),
            fixed_effects=self.fixed_effects,
            scale_df=matrices.get("scale_df", np.full(clusters, np.inf)),
            scale_coef=matrices.get("scale_coef", np.zeros((clusters, 0))),
        )

    def gradient(self, stats: Statistics) -> Blocks:
        """The derivative of the log-likelihood in each named matrix: the adjoint of ``stack``."""
        rows = self.k_endog + self.k_states
        products = stats.products[..., :rows, :]
        return self._views(products[..., rows:].copy(), products[..., :rows] / 2) | {
            "initial_mean": stats.first_score.copy(),
            "initial_cov": stats.first_outer / 2,
            "time_effects": stats.path_score,
            "re_cov": stats.effect_outer / 2,
            "scale_df": stats.df_score,
            "scale_coef": stats.volatility_score,
        }

    def _views(self, coef: np.ndarray, noise_cov: np.ndarray) -> Blocks:
        n, p = self.k_states, self.k_endog
        views = {
            "design": coef[..., :p, :n],
            "transition": coef[..., p:, :n],
            "obs_coef": coef[..., :p, self.obs_columns],
            "state_coef": coef[..., p:, self.state_columns],
            "obs_cov": noise_cov[..., :p, :p],
            "state_cov": noise_cov[..., p:, p:],
        }
        if self.k_intercepts:
            views |= {"obs_intercept": coef[..., :p, n], "state_intercept": coef[..., p:, n]}
        return views

    def observation(self, layout: Layout, stats: Statistics) -> Regression:
        """The observation equation, from statistics with moments."""
        rows = slice(0, self.k_endog)
        return self._regression(layout, stats, rows, self.obs_columns, "design", "obs_coef")

    def state(self, layout: Layout, stats: Statistics) -> Regression:
        """The state equation. A series' last state starts no transition, so it is left out."""
        n = self.k_states
        rows = slice(self.k_endog, self.k_endog + n)
        found = self._regression(
            layout, stats, rows, self.state_columns, "transition", "state_coef"
        )
        found.moments[:, :n, :n] -= stats.last_outer
        return found

    def _regression(
        self,
        layout: Layout,
        stats: Statistics,
        rows: slice,
        regressors: slice,
        on_states: str,
        on_regressors: str,
    ) -> Regression:
        n, products = self.k_states, stats.products
        in_system = [*range(n), *range(regressors.start, regressors.stop)]
        columns = self.k_endog + n + np.array(in_system, dtype=int)
        score = products[:, rows, columns]
        index = np.full(score.shape, -1)
        index[..., :n] = layout.index.get(on_states, -1)
        index[..., n:] = layout.index.get(on_regressors, -1)
        moments = products[:, columns[:, None], columns]
        return Regression(index, score, moments, products[:, rows, rows])
