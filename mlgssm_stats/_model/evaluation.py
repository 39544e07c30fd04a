"""A parameter vector, and what an E-step found there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.linalg import TINY, tr
from .._data.summary import FLOOR, PanelSummary
from .basis import observability
from .blocks import Blocks
from .innovations import Innovations
from .layout import Layout
from .regression import Regression
from .statistics import Statistics


@dataclass(frozen=True)
class Evaluation:
    """Nothing here goes back to the data. The shapes below follow any leading axes of a stack."""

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
        """() -inf where the parameters give no likelihood."""
        stats = self.stats
        sound = np.isfinite(stats.llf) & np.isfinite(stats.products).all(axis=(-2, -1))
        return np.where(sound, stats.llf, -np.inf)

    @property
    def llf(self) -> float:
        """Of a single set of parameters."""
        return self.llfs.item()

    @property
    def reported_llf(self) -> float:
        """In the units of the user's weights."""
        return self.llf * self.summary.weighting.unit

    @property
    def members(self) -> np.ndarray:
        """(K,) the series of each cluster: with their repeats, or their effective number."""
        unit, is_whole = self.summary.weighting
        return unit * self.stats.series if is_whole else self.stats.effective_series

    @property
    def path_counts(self) -> np.ndarray:
        """(K, periods, p) observed cells, counted as the ``members`` are."""
        per_weight = (self.members + TINY) / (self.stats.series + TINY)
        return self.stats.path_count * per_weight[..., None, None]

    @cached_property
    def innovations(self) -> Innovations:
        """The filter on a complete series, as long as any of the panel."""
        calendar = self.matrices["time_effects"].shape[-2]
        return self.find_innovations(max(self.summary.longest, calendar, self.k_states + 1))

    @cached_property
    def floor(self) -> np.ndarray:
        """(K, p) the variance floor, in the terms of ``innovations``.

        Those have a scale and a volatility of 1. So a volatility raises the floor by as much as the
        series' calmest period lies below that, and a fixed scale measures it by their own changes.
        """
        floor, fixed_scale = self.summary.floor, not np.any(self.matrices.get("scale_df", 1))
        if not (fixed_scale or "scale_coef" in self.matrices):
            return np.broadcast_to(floor, (*self.stats.series.shape, len(floor)))
        peak_precision = self.stats.peak_precision / np.maximum(self.stats.series, TINY)[..., None]
        return np.fmax(peak_precision * (FLOOR if fixed_scale else floor), TINY**0.5)

    @cached_property
    def forecast_variance(self) -> np.ndarray:
        """(K, p) each variable's innovation variance late in a series, and at least the floor."""
        return np.fmax(self.innovations.variance[..., -1, :], self.floor)

    @cached_property
    def state_information(self) -> np.ndarray:
        """(K, n, n) how much the states matter: their effect on forecasts, against their errors."""
        matrices, lags = self.matrices, max(self.k_states, 1)
        loadings = observability(matrices["design"], matrices["transition"], lags)
        return tr(loadings) / np.tile(self.forecast_variance, lags)[..., None, :] @ loadings

    def observation_equation(self) -> Regression:
        """Return the observation equation as a regression. The E-step must have had moments."""
        return self._regression("design", "obs_coef", "obs_moments", "obs_cov")

    def state_equation(self) -> Regression:
        """Return the state equation as a regression, without each series' last state."""
        found, n = (
            self._regression("transition", "state_coef", "state_moments", "state_cov"),
            self.k_states,
        )
        found.moments[..., :n, :n] -= self.stats.last_outer
        return found

    def _regression(
        self, on_states: str, on_regressors: str, moments: str, noise: str
    ) -> Regression:
        layout, field, n = self.layout, self.stats.field, self.k_states
        score = np.concatenate([field(on_states), field(on_regressors)], axis=-1)
        index = np.empty((layout.k_clusters, *score.shape[-2:]), dtype=int)
        index[..., :n] = layout.index.get(on_states, -1)
        index[..., n:] = layout.index.get(on_regressors, -1)
        return Regression(index, score, field(moments), field(noise))
