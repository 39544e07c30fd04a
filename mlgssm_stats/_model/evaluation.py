"""A parameter vector, and what an E-step found there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.linalg import tr
from .._data.summary import PanelSummary
from .._kalman.innovations import Innovations
from .._kalman.passes import System
from .basis import observability
from .blocks import Blocks
from .layout import Layout
from .statistics import Statistics


@dataclass(frozen=True)
class Evaluation:
    """Nothing here goes back to the data."""

    layout: Layout
    summary: PanelSummary
    params: np.ndarray
    blocks: Blocks
    system: System
    stats: Statistics

    @cached_property
    def llf(self) -> float:
        """-inf where the parameters give no likelihood."""
        sound = np.isfinite(self.stats.llf) and np.isfinite(self.stats.products).all()
        return float(self.stats.llf) if sound else -np.inf

    @cached_property
    def innovations(self) -> Innovations:
        """The filter on a complete series, as long as any of the panel."""
        system = self.system
        periods = max(self.summary.longest, system.path.shape[1], system.k_states + 1)
        return Innovations.of(system, periods)

    @cached_property
    def forecast_variance(self) -> np.ndarray:
        """(K, p) each variable's innovation variance late in a series, and at least the floor."""
        return np.fmax(self.innovations.variance[:, -1], self.summary.floor)

    @cached_property
    def state_information(self) -> np.ndarray:
        """(K, n, n) how much the states matter: their effect on forecasts, against their errors."""
        system = self.system
        loadings = observability(system.design, system.transition, system.k_states)
        return tr(loadings) / np.tile(self.forecast_variance, system.k_states)[:, None] @ loadings
