"""``k_states=0``: errors that are independent over time, as in a mixture of regressions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.linalg import outer
from ..._data.summary import PanelSummary
from ..blocks import Block, Blocks
from ..term import StartData, SummaryBlocks, generic_covariance
from .dynamics import Dynamics, noise_block, remedy_of_diagonal
from .first_state import FirstState

_LEAST_START = 1e-3  # of the squared change; a series' own effects can leave no residual at all


@dataclass(frozen=True)
class NoStates(Dynamics):
    variables: tuple[str, ...]
    diagonal: bool = False  # obs_cov
    k_states: int = 0

    n_starts = 16
    oldest_format = 2

    @property
    def title(self) -> str:
        return "Regression mixture"

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (noise_block(len(self.variables), self.diagonal),)

    def add_matrices(self, matrices: Blocks) -> None:
        *clusters, p, _ = matrices["obs_cov"].shape
        matrices["design"] = np.zeros((*clusters, p, 0))
        matrices["transition"] = matrices["state_cov"] = np.zeros((*clusters, 0, 0))

    def start(self, data: StartData, cluster: Blocks) -> None:
        variances = np.mean(data.residuals[data.inside] ** 2, axis=0) + _LEAST_START
        cluster["obs_cov"] = np.diag(variances * data.summary.scale**2)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        shape = generic_covariance(k_clusters, len(self.variables), rng)
        return {"obs_cov": shape * outer(summary.scale, summary.scale)}

    def free_roots(self, blocks: Blocks) -> list[np.ndarray]:
        return [np.zeros(0) for _ in blocks["obs_cov"]]

    @property
    def summary_blocks(self) -> SummaryBlocks:
        return SummaryBlocks(trailing=("obs_cov",))

    def summary_shows(self, quantity: str, std_err: float) -> bool:
        return False  # sigma2 is obs_cov

    def remedy_for_collapse(self, k_endog: int) -> dict[str, Any] | None:
        return remedy_of_diagonal(k_endog, self.diagonal)


@dataclass(frozen=True)
class NoFirstState(FirstState):
    label = "none"
