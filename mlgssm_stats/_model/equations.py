"""Both equations as one regression: which rows and columns of a ``System`` each matrix takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engines.kalman.heterogeneity import Heterogeneity
from .._engines.kalman.products import Products
from .._engines.kalman.system import System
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
    independent_noise: bool  # obs_cov is diagonal, and its derivative only a vector

    @cached_property
    def products(self) -> Products:
        regressors = (self.k_intercepts, self.k_obs_regressors, self.k_state_regressors)
        return Products(self.k_endog, self.k_states, regressors, self.independent_noise)

    @cached_property
    def obs_columns(self) -> slice:
        start = self.k_states + self.k_intercepts
        return slice(start, start + self.k_obs_regressors)

    @cached_property
    def state_columns(self) -> slice:
        return slice(self.obs_columns.stop, self.obs_columns.stop + self.k_state_regressors)

    def stack(self, matrices: Blocks, diffuse: np.ndarray, least_variance: np.ndarray) -> System:
        """The system of these named matrices. One that is absent is zero."""
        clusters = matrices["transition"].shape[:-2]
        rows = self.k_endog + self.k_states
        coef = np.zeros((*clusters, rows, self.state_columns.stop))
        noise_cov = np.zeros((*clusters, rows, rows))
        for name, view in self._views(coef, noise_cov).items():
            if name in matrices:
                view[...] = matrices[name]
        return System(
            coef=coef,
            noise_cov=noise_cov,
            initial_mean=matrices["initial_mean"],
            initial_cov=matrices["initial_cov"],
            diffuse=diffuse,
            path=matrices.get("time_effects", np.zeros((*clusters, 0, self.k_endog))),
            powers=np.array((0.0,) * self.k_intercepts + self.trend_powers),
            least_variance=least_variance,
            heterogeneity=self._heterogeneity(matrices, clusters),
            independent_noise=self.independent_noise,
        )

    def _heterogeneity(self, matrices: Blocks, clusters: tuple[int, ...]) -> Heterogeneity | None:
        if matrices.keys().isdisjoint(("re_cov", "scale_df", "scale_coef")):
            return None
        return Heterogeneity(
            re_cov=matrices.get("re_cov", np.zeros((*clusters, 0, 0))),
            fixed_effects=self.fixed_effects,
            scale_df=matrices.get("scale_df", np.full(clusters, np.inf)),
            scale_coef=matrices.get("scale_coef", np.zeros((*clusters, 0))),
        )

    def gradient(self, stats: Statistics) -> Blocks:
        """The derivative of the log-likelihood in each named matrix: the adjoint of ``stack``."""
        gradient = {name: stats.products.take(at, axis=-1) for name, at in self._places.items()}
        return gradient | {
            "obs_cov": gradient["obs_cov"] / 2,
            "state_cov": gradient["state_cov"] / 2,
            "initial_mean": stats.first_score.copy(),
            "initial_cov": stats.first_outer / 2,
            "time_effects": stats.path_score,
            "re_cov": stats.effect_outer / 2,
            "scale_df": stats.df_score,
            "scale_coef": stats.volatility_score,
        }

    @cached_property
    def _places(self) -> dict[str, np.ndarray]:
        """Of each matrix's derivative among the products; for a covariance, of twice that."""
        d = self.k_endog + self.k_states
        every = np.arange(d + self.state_columns.stop)
        grid = np.broadcast_arrays(every[:d, None], every)
        rows, columns = (self._views(at[:, d:], at[:, :d]) for at in grid)
        if self.independent_noise:
            rows["obs_cov"] = columns["obs_cov"] = np.arange(self.k_endog)
        return {name: self.products.places(rows[name], columns[name]) for name in rows}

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
        return self._regression(layout, stats, "design", "obs_coef", "obs_cov")

    def state(self, layout: Layout, stats: Statistics) -> Regression:
        """The state equation. A series' last state starts no transition, so it is left out."""
        n = self.k_states
        found = self._regression(layout, stats, "transition", "state_coef", "state_cov")
        found.moments[..., :n, :n] -= stats.last_outer
        return found

    @cached_property
    def _moment_places(self) -> dict[str, np.ndarray]:
        """By the name of the equation's coefficients on regressors."""
        found = {}
        for name, own in (("obs_coef", self.obs_columns), ("state_coef", self.state_columns)):
            columns = self.k_endog + self.k_states + np.r_[: self.k_states, own]
            found[name] = self.products.places(columns[:, None], columns)
        return found

    def _regression(
        self, layout: Layout, stats: Statistics, on_states: str, on_regressors: str, noise: str
    ) -> Regression:
        n, places = self.k_states, self._places
        of_score = np.concatenate([places[on_states], places[on_regressors]], axis=1)
        index = np.empty((layout.k_clusters, *of_score.shape), dtype=int)
        index[..., :n] = layout.index.get(on_states, -1)
        index[..., n:] = layout.index.get(on_regressors, -1)
        wanted = (of_score, self._moment_places[on_regressors], places[noise])
        return Regression(index, *(stats.products.take(at, axis=-1) for at in wanted))
