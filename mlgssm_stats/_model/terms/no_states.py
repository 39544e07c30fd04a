"""The terms for ``k_states=0``, whose errors are independent, as in a mixture of regressions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.linalg import outer
from ..._data.summary import PanelSummary
from ..blocks import Block, Blocks
from ..term import StartData, SummaryBlocks, generic_covariance
from .dynamics import Dynamics, noise_block
from .first_state import FirstState

_LEAST_START = 1e-3  # of the squared change; series-specific effects can leave no residual


@dataclass(frozen=True)
class NoStates(Dynamics):
    variables: tuple[str, ...]
    diagonal: bool = False  # whether obs_cov is diagonal
    k_states: int = 0

    oldest_format = 2
    on_spectra = "The model has no states, so each spectrum is flat"
    summary_blocks = SummaryBlocks(trailing=("obs_cov",))
    title = "Regression mixture"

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

    def summary_shows(self, quantity: str, std_err: float) -> bool:
        return False  # sigma2 is obs_cov


@dataclass(frozen=True)
class NoFirstState(FirstState):
    label = "none"

    def defined_from(self, first_times: np.ndarray) -> np.ndarray:
        return np.full(len(first_times), self.earliest_time)
