"""The runs of a search with their diagnostic flags, and the rules that rank them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypedDict

import numpy as np

from .._likelihood.likelihood import Likelihood
from .degeneracy import find_degeneracy
from .run import Run, last_evaluations
from .stopping import NEAR

SAME_MAXIMUM = 0.01  # log-likelihoods this close count as one maximum
_TIE = 1e-6  # log-likelihoods this close differ only by rounding
_LAST_STEPS = 3  # final entries of a trace that show whether a run has nearly stopped


class Attempt(NamedTuple):
    kind: str  # of the start from which the run began
    run: Run
    finished: bool  # whether the run was continued beyond its first steps
    collapsed: bool = False
    empty: bool = False  # some cluster has no series
    swapped: bool = False  # a constraint has passed to another cluster than the one that it named

    @property
    def faults(self) -> tuple[bool, bool]:
        """Flags (swapped, collapsed or not finite) that demote a run whatever its likelihood."""
        return self.swapped, self.collapsed or not np.isfinite(self.run.llf)

    @property
    def rank(self) -> tuple[tuple[bool, bool], float]:
        """A sort key that puts runs without faults first, and then higher log-likelihoods."""
        return self.faults, -self.run.llf


class StartRow(TypedDict):
    """A row of ``results.starts``, and of a saved file."""

    kind: str
    llf: float
    iterations: int
    finished: bool
    converged: bool
    collapsed: bool
    best: bool


def as_attempts(
    likelihood: Likelihood, kinds: Sequence[str], runs: Sequence[Run], finished: bool
) -> list[Attempt]:
    """Return the runs as attempts, flagging those that have a collapsed or an empty cluster."""
    with np.errstate(all="ignore"):  # for a run without a likelihood
        found = find_degeneracy(likelihood.structure, last_evaluations(likelihood, runs))
    is_finite = np.isfinite([run.llf for run in runs])
    collapsed, empty = ((flags.any(axis=1) & is_finite).tolist() for flags in found[:2])
    return [
        Attempt(kind, run, finished, collapsed[at], empty[at])
        for at, (kind, run) in enumerate(zip(kinds, runs, strict=True))
    ]


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    """Return the best finished attempt. In a tie, prefer the first that converged by itself."""
    finished = [attempt for attempt in attempts if attempt.finished]
    top = min(finished, key=lambda attempt: attempt.rank)
    ties = [
        attempt
        for attempt in finished
        if attempt.faults == top.faults and attempt.run.llf >= top.run.llf - _TIE
    ]
    return min(ties, key=lambda one: (not one.run.converged, one.run.has_joined), default=top)


def trails(attempt: Attempt, leader: Attempt) -> bool:
    """Return whether a run has nearly stopped, at a log-likelihood just below the leader's."""
    trace = attempt.run.trace
    is_below = trace[-1] <= leader.run.llf < trace[-_LAST_STEPS:][0] + NEAR
    return is_below and attempt.faults == leader.faults and not leader.run.has_joined


def distinct_maxima(attempts: Sequence[Attempt]) -> list[Attempt]:
    """Return the best attempt at each maximum, highest first. All must have the same faults."""
    ranked = sorted(attempts, key=lambda attempt: attempt.rank)
    return ranked[:1] + [b for a, b in pairwise(ranked) if a.run.llf - b.run.llf > SAME_MAXIMUM]


def times_found(attempts: Sequence[Attempt]) -> int:
    return sum(row["best"] for row in start_rows(attempts))


def start_rows(attempts: Sequence[Attempt], unit: float = 1.0) -> list[StartRow]:
    """Return the rows of ``results.starts``, with log-likelihoods times the weights' ``unit``."""
    best = best_of(attempts).run.llf
    return [
        StartRow(
            kind=f"{attempt.kind}; swapped" if attempt.swapped else attempt.kind,
            llf=unit * attempt.run.llf,
            iterations=attempt.run.iterations,
            finished=attempt.finished,
            converged=attempt.run.converged,
            collapsed=attempt.collapsed,
            best=bool(abs(attempt.run.llf - best) < SAME_MAXIMUM and not attempt.swapped),
        )
        for attempt in attempts
    ]
