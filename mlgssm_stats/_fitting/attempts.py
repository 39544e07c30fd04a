"""The runs of a search, and how they rank."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypedDict

import numpy as np

from .._likelihood.likelihood import Likelihood
from .degeneracy import find_degeneracy
from .run import Run, where_they_are
from .stopping import NEAR

SAME_MAXIMUM = 0.01  # log-likelihoods this close count as one maximum
_TIE = 1e-6  # and this close, only rounding would choose between them
_LAST_STEPS = 3  # entries of a trace, which show whether its run has all but stopped


class Attempt(NamedTuple):
    kind: str  # of its start
    run: Run
    finished: bool  # it had more than the first steps
    collapsed: bool = False
    empty: bool = False  # some cluster has no series
    swapped: bool = False  # its constraints have passed to other clusters than they were meant for

    @property
    def faults(self) -> tuple[bool, bool]:
        """A run with more of them loses, whatever its likelihood."""
        return self.swapped, self.collapsed or not np.isfinite(self.run.llf)

    @property
    def rank(self) -> tuple[tuple[bool, bool], float]:
        """Sorts the best first."""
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


def judge(
    likelihood: Likelihood, kinds: Sequence[str], runs: Sequence[Run], finished: bool
) -> list[Attempt]:
    with np.errstate(all="ignore"):  # for a run without a likelihood
        found = find_degeneracy(likelihood.structure, where_they_are(likelihood, runs))
    is_finite = np.isfinite([run.llf for run in runs])
    collapsed, empty = ((flags.any(axis=1) & is_finite).tolist() for flags in found[:2])
    return [
        Attempt(kind, run, finished, collapsed[at], empty[at])
        for at, (kind, run) in enumerate(zip(kinds, runs, strict=True))
    ]


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    """The first of the finished attempts at the best maximum; one that converged, if any did."""
    finished = [attempt for attempt in attempts if attempt.finished]
    top = min(finished, key=lambda attempt: attempt.rank)
    ties = [
        attempt
        for attempt in finished
        if attempt.faults == top.faults and attempt.run.llf >= top.run.llf - _TIE
    ]
    return min(ties, key=lambda one: (not one.run.converged, one.run.has_joined), default=top)


def follows(attempt: Attempt, leader: Attempt) -> bool:
    """Whether it has all but stopped, just below the leader."""
    trace = attempt.run.trace
    is_below = trace[-1] <= leader.run.llf < trace[-_LAST_STEPS:][0] + NEAR
    return is_below and attempt.faults == leader.faults and not leader.run.has_joined


def distinct(attempts: Sequence[Attempt]) -> list[Attempt]:
    """The best attempt at each maximum, from the highest down. They have the same faults."""
    ranked = sorted(attempts, key=lambda attempt: attempt.rank)
    return ranked[:1] + [b for a, b in pairwise(ranked) if a.run.llf - b.run.llf > SAME_MAXIMUM]


def times_found(attempts: Sequence[Attempt]) -> int:
    return sum(row["best"] for row in start_rows(attempts))


def start_rows(attempts: Sequence[Attempt], unit: float = 1.0) -> list[StartRow]:
    """``unit`` is that of the series' weights."""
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
