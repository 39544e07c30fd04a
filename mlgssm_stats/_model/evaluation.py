"""A parameter vector, and what an E-step found there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.linalg import TINY, tr
from .._data.summary import FLOOR, PanelSummary
from .._engines.kalman.innovations import Innovations
from .._engines.kalman.system import System
from .basis import observability
from .blocks import Blocks
from .layout import Layout
from .statistics import Statistics


@dataclass(frozen=True)
class Evaluation:
    """Nothing here goes back to the data. The shapes below follow any leading axes of a stack."""

    layout: Layout
    summary: PanelSummary
    params: np.ndarray
    blocks: Blocks
    system: System
    stats: Statistics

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
        system = self.system
        periods = max(self.summary.longest, system.path.shape[-2], system.k_states + 1)
        return Innovations.of(system, periods)

    @cached_property
    def floor(self) -> np.ndarray:
        """(K, p) the variance floor, in the terms of ``innovations``.

        Those have a scale and a volatility of 1. So a volatility raises the floor by as much as the
        series' calmest period lies below that, and a fixed scale measures it by their own changes.
        """
        heterogeneity, floor = self.system.heterogeneity, self.summary.floor
        if not (heterogeneity and (heterogeneity.fixed_scale or heterogeneity.has_volatility)):
            return np.broadcast_to(floor, (*self.stats.series.shape, len(floor)))
        sharpness = self.stats.sharpness / np.maximum(self.stats.series, TINY)[..., None]
        return np.fmax(sharpness * (FLOOR if heterogeneity.fixed_scale else floor), TINY**0.5)

    @cached_property
    def forecast_variance(self) -> np.ndarray:
        """(K, p) each variable's innovation variance late in a series, and at least the floor."""
        return np.fmax(self.innovations.variance[..., -1, :], self.floor)

    @cached_property
    def state_information(self) -> np.ndarray:
        """(K, n, n) how much the states matter: their effect on forecasts, against their errors."""
        system = self.system
        lags = max(system.k_states, 1)
        loadings = observability(system.design, system.transition, lags)
        return tr(loadings) / np.tile(self.forecast_variance, lags)[..., None, :] @ loadings
