"""The records of a start, and of one optimisation run from it."""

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
    """The state of one optimisation run, with its last E-step so that checks need no data."""

    params: np.ndarray
    stats: Statistics  # at ``params``
    has_moments: bool  # whether the statistics suffice for an M-step
    trace: list[float]  # the log-likelihood at the start and after each step that was taken
    converged: bool = False
    message: str = "stopped after the first steps"
    known_maxima: tuple[float, ...] = ()  # log-likelihoods at which other runs have converged

    @property
    def llf(self) -> float:
        return self.trace[-1]

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1

    @property
    def goes_on(self) -> bool:
        """Whether the run has ended a round of BFGS steps and needs another."""
        return self.message == Verdict.GO_ON.value

    @property
    def has_joined(self) -> bool:
        """Whether the run stopped early, at a maximum to which another run had converged."""
        return self.message == Verdict.JOINED.value


def runs_starting_at(start: Evaluation) -> list[Run]:
    """Return a run without steps for each parameter set of an evaluation that has its moments."""
    llfs = start.llfs.tolist()
    return [Run(start.params[at], start.stats[at], True, [llf]) for at, llf in enumerate(llfs)]


def last_evaluations(likelihood: Likelihood, runs: Sequence[Run]) -> Evaluation:
    """Return the runs' last E-steps as one stacked evaluation, without a pass over the data."""
    params = np.array([run.params for run in runs])
    return likelihood.recall(params, Statistics.stack([run.stats for run in runs]))
