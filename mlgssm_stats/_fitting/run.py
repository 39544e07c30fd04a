"""The record of one run from a start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .._model.statistics import Statistics
from .stopping import Verdict


class Start(NamedTuple):
    kind: str  # as ``results.starts`` names it
    params: np.ndarray


@dataclass(frozen=True)
class Run:
    """It keeps its last E-step, so that nothing need go back to the data to judge it."""

    params: np.ndarray
    stats: Statistics  # at ``params``
    has_moments: bool  # those statistics would do for an M-step
    trace: list[float]  # the log-likelihood at the start and after each step that was taken
    converged: bool = False
    message: str = "stopped after the first steps"
    known_maxima: tuple[float, ...] = ()  # the heights at which other runs have converged

    @classmethod
    def ending_at(
        cls,
        evaluation: Evaluation,
        trace: list[float],
        converged: bool = False,
        message: str = "stopped after the first steps",
    ) -> Run:
        """From an evaluation with moments."""
        return cls(evaluation.params, evaluation.stats, True, trace, converged, message)

    @property
    def llf(self) -> float:
        return self.trace[-1]

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1

    @property
    def goes_on(self) -> bool:
        """It is between two rounds of the optimiser."""
        return self.message == Verdict.GO_ON.value

    @property
    def has_joined(self) -> bool:
        """It has left the last steps to another run."""
        return self.message == Verdict.JOINED.value


def where_they_are(likelihood: Likelihood, runs: Sequence[Run]) -> Evaluation:
    """The stack of their last E-steps."""
    params = np.array([run.params for run in runs])
    return likelihood.recall(params, Statistics.stack([run.stats for run in runs]))
