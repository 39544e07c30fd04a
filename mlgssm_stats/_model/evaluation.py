"""The record of an E-step: the parameters, the statistics, and what follows from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.linalg import TINY, diagonal, diagonal_matrix, tr
from .._data.summary import FLOOR, PanelSummary
from .basis import observability
from .blocks import Blocks
from .innovations import Innovations
from .layout import Layout
from .regression import Regression
from .statistics import Statistics

_NO_DATA = 0.1  # periods; a cluster with fewer has no usable moments
_TRACE = 1e-13  # of all clusters' moments, for a regressor that is zero in one cluster's members


@dataclass(frozen=True)
class Evaluation:
    """Parameters with their E-step's statistics. Shapes leave out the leading axes of a stack."""

    layout: Layout
    summary: PanelSummary
    params: np.ndarray
    blocks: Blocks
    matrices: Blocks
    stats: Statistics
    find_innovations: Callable[[int], Innovations]  # for a series of so many periods

    @property
    def k_endog(self) -> int:
        return self.matrices["design"].shape[-2]

    @property
    def k_states(self) -> int:
        return self.matrices["design"].shape[-1]

    @property
    def lead(self) -> tuple[int, ...]:
        return self.params.shape[:-1]

    @cached_property
    def llfs(self) -> np.ndarray:
        """The log-likelihood of each parameter set, which is -inf where it cannot be computed."""
        stats = self.stats
        is_finite = np.isfinite(stats.llf) & np.isfinite(stats.products).all(axis=(-2, -1))
        return np.where(is_finite, stats.llf, -np.inf)

    @property
    def llf(self) -> float:
        """The log-likelihood as a float, if there is only one parameter set."""
        return self.llfs.item()

    @property
    def reported_llf(self) -> float:
        """The log-likelihood in the units of the user's series weights."""
        return self.llf * self.summary.weighting.unit

    @property
    def members(self) -> np.ndarray:
        """Each cluster's number of series: weighted if weights are whole, or else effective."""
        return self.summary.weighting.members(self.stats.series, self.stats.effective_series)

    @property
    def path_counts(self) -> np.ndarray:
        """The number of observations (K, periods, p), with series counted as in ``members``."""
        per_weight = (self.members + TINY) / (self.stats.series + TINY)
        return self.stats.path_count * per_weight[..., None, None]

    @cached_property
    def innovations(self) -> Innovations:
        """The one-step errors' variances for a complete series as long as any in the panel."""
        calendar = self.matrices["time_effects"].shape[-2]
        return self.find_innovations(max(self.summary.longest, calendar, self.k_states + 1))

    @cached_property
    def floor(self) -> np.ndarray:
        """The variance floor (K, p) for a series with a scale and a volatility of 1.

        A volatility raises the floor by as much as the series' least volatile period lies below 1.
        Under a fixed scale the floor is relative to each series' mean squared change.
        """
        floor, fixed_scale = self.summary.floor, not np.any(self.matrices.get("scale_df", 1))
        if not (fixed_scale or "scale_coef" in self.matrices):
            return np.broadcast_to(floor, (*self.stats.series.shape, len(floor)))
        peak = self.stats.peak_precision / np.maximum(self.stats.series, TINY)[..., None]
        return np.fmax(peak * (FLOOR if fixed_scale else floor), TINY**0.5)

    @cached_property
    def forecast_variance(self) -> np.ndarray:
        """The innovation variances (K, p) late in a series, raised to the variance floor."""
        return np.fmax(self.innovations.variance[..., -1, :], self.floor)

    @cached_property
    def state_information(self) -> np.ndarray:
        """The information (K, n, n) on a state from the next n periods' forecasts, roughly."""
        matrices, lags = self.matrices, max(self.k_states, 1)
        loadings = observability(matrices["design"], matrices["transition"], lags)
        return tr(loadings) / np.tile(self.forecast_variance, lags)[..., None, :] @ loadings

    def observation_equation(self) -> Regression:
        """Return the score and moments of the regression of the outcomes on the states."""
        return self._regression("design", "obs_coef", "obs_moments", "obs_cov")

    def state_equation(self) -> Regression:
        """Return the score and moments of the regression of each state on the one before."""
        found = self._regression("transition", "state_coef", "state_moments", "state_cov")
        found.moments[..., : self.k_states, : self.k_states] -= self.stats.last_outer
        return found

    def with_borrowed_moments(self, equation: Regression, of_states: bool = True) -> np.ndarray:
        """Return an equation's moments, adding an average series' for a cluster without data."""
        stats = self.stats
        count, weight = stats.periods - of_states * stats.series, stats.typical_precision[..., None]
        share = np.where(count < _NO_DATA, 1 / stats.n_series, _TRACE)[..., None]
        of_all = (diagonal(equation.moments) / weight).sum(axis=-2, keepdims=True)
        return equation.moments + diagonal_matrix(share * weight * of_all)

    def _regression(
        self, on_states: str, on_regressors: str, moments: str, noise: str
    ) -> Regression:
        layout, field, n = self.layout, self.stats.field, self.k_states
        score = np.concatenate([field(on_states), field(on_regressors)], axis=-1)
        index = np.empty((layout.k_clusters, *score.shape[-2:]), dtype=int)
        index[..., :n] = layout.index.get(on_states, -1)
        index[..., n:] = layout.index.get(on_regressors, -1)
        return Regression(index, score, field(moments), field(noise))
