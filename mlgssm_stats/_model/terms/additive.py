"""Additive time effects: one path for all series, beside each cluster's own deterministic mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.linalg import least_squares, tr
from ..blocks import Blocks
from ..layout import Layout
from ..term import EstimateFacts, StartData
from .regressors import Regressors
from .time_effects import CommonTimeEffects


@dataclass(frozen=True)
class AdditiveTimeEffects(CommonTimeEffects):
    """Common time effects that contain cluster 0's constant, trend and seasons.

    A search lets those of cluster 0 move like the others, so that it can renumber clusters freely.
    They are zero in the reported basis.
    """

    mean: Regressors = Regressors(())

    label = "additive"
    oldest_format = 3
    has_reference_cluster = True
    absorbs_seasons = False

    @property
    def has_trend(self) -> bool:
        return "t" in self.mean.trend

    def _deterministic(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions among the regressors of the functions of time, and their values."""
        at, periods = self.mean.deterministic, np.arange(len(self.periods))
        exog = np.zeros((len(periods), len(self.mean.given_names)))
        exog = np.hstack([exog, self.mean.seasons.columns(periods)])
        return at, self.mean.columns(periods, exog)[:, at]

    def structural(self, layout: Layout) -> dict[int, float]:
        if not len(at := self.mean.deterministic):
            return {}
        return dict.fromkeys(layout.index["obs_coef"][0][:, at].ravel().tolist(), 0.0)

    def to_basis(self, blocks: Blocks) -> Blocks:
        at, columns = self._deterministic()
        if not len(at):
            return blocks
        coef = blocks["obs_coef"].copy()
        reference = coef[..., :1, :, :].take(at, axis=-1)
        coef[..., at] -= reference
        path = blocks["time_effects"] + columns @ tr(reference)
        return blocks | {"obs_coef": coef, "time_effects": path}

    def start(self, data: StartData, cluster: Blocks) -> None:
        # The cluster keeps as much of its period means as it can, and the rest is pooled.
        super().start(data, cluster)
        at, columns = self._deterministic()
        if len(at):
            coef = least_squares(columns, cluster["time_effects"])
            cluster["obs_coef"][:, at] += coef.T
            cluster["time_effects"] -= columns @ coef

    def on_levels(self, k_clusters: int) -> str:
        return ""

    def remarks(self, facts: EstimateFacts) -> list[str]:
        if not len(self.mean.deterministic):
            return []
        return [
            "The time effects contain any constant, trend and seasons of cluster 0, so those of "
            "the other clusters are differences from it."
        ]
