"""Look for the highest sound maximum: run many starts briefly, finish the best, then regroup."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .climb import Run, finish, warm_up
from .health import examine
from .problem import Problem
from .source import Source
from .starts import Start, make_starts, split_start
from .views import Sample
from .workers import in_jobs

SAME_MAXIMUM = 0.01  # log-likelihoods this close count as one maximum
_BRIEF = 12  # steps that every start gets
_THOROUGH = 200  # steps that a promising start gets
_FINISHED = 3  # starts finished at a time
_SAMPLE_CELLS = 150_000
_ROUNDS = 3  # of regrouping


class Attempt(NamedTuple):
    kind: str
    run: Run
    collapsed: bool
    finished: bool

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts the best first."""
        return self.collapsed or not np.isfinite(self.run.llf), -self.run.llf


def default_starts(problem: Problem) -> int:
    spec = problem.spec
    if spec.k_clusters == 1:
        return 4 if spec.component else 8
    return 8 if spec.component else 16


def sample_problem(problem: Problem) -> Problem:
    """The problem on which starts are compared: all the series if they are few, else a sample."""
    profile = problem.profile
    cells_each = profile.cells.sum() / profile.n_series
    size = max(int(min(_SAMPLE_CELLS / cells_each, 1000)), 30 * problem.spec.k_clusters)
    size = profile.n_series if profile.n_series <= 2 * size else size
    return replace(problem, source=Source(problem.source.sample(size)))


def search(
    problem: Problem,
    n_starts: int,
    maxiter: int,
    tolerance: float,
    rng: np.random.Generator,
    n_jobs: int | None,
    given: Sequence[Start] = (),
) -> list[Attempt]:
    """Every attempt, in the order made. Those ``given`` are finished whatever their promise."""
    sample = Sample(problem.source.shard.arrays, problem.spec, problem.profile.scale)
    begin = partial(_begin, problem, min(_BRIEF, maxiter), tolerance)
    complete = partial(_complete, problem, min(_THOROUGH, maxiter), tolerance)
    attempts: list[Attempt] = []

    def finish_these(chosen: list[int]) -> None:
        for i, done in zip(
            chosen, in_jobs(complete, [attempts[i] for i in chosen], n_jobs), strict=True
        ):
            attempts[i] = done

    attempts += in_jobs(
        begin, [*islice(make_starts(problem, sample, rng), n_starts), *given], n_jobs
    )
    finish_these(list(range(n_starts, len(attempts))))
    # Finish a few at a time, until the best maximum is sound and has been found twice.
    for _ in range(3):
        waiting = [i for i, attempt in enumerate(attempts) if not attempt.finished]
        finish_these(sorted(waiting, key=lambda i: attempts[i].rank)[:_FINISHED])
        if times_found(attempts) > 1 and not best_of(attempts).collapsed:
            break

    for _ in range(_ROUNDS if n_starts > 1 else 0):
        best = best_of(attempts)
        first_new = len(attempts)
        attempts += in_jobs(begin, _regroupings(problem, sample, best.run.params, rng), n_jobs)
        labels = _labels(problem, best)
        new = sorted(range(first_new, len(attempts)), key=lambda i: attempts[i].rank)
        leader = next((i for i in new if _differ(labels, _labels(problem, attempts[i]))), None)
        if leader is None:
            break
        # After its first steps a run seldom gains more than the best one did.
        hope = best.run.llf - best.run.trace[min(_BRIEF, best.run.iterations)]
        if best.collapsed or attempts[leader].run.llf + 2 * hope + 1 > best.run.llf:
            finish_these([leader])
        winner = best_of(attempts)
        if winner.collapsed == best.collapsed and winner.run.llf < best.run.llf + SAME_MAXIMUM:
            break
    return attempts


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    """The first of the finished attempts at the best maximum, so that rounding does not choose."""
    finished = [attempt for attempt in attempts if attempt.finished]
    top = min(finished, key=lambda attempt: attempt.rank)
    equals = [
        a for a in finished if a.collapsed == top.collapsed and a.run.llf >= top.run.llf - 1e-6
    ]
    return min(equals, key=lambda attempt: not attempt.run.converged, default=top)


def times_found(attempts: Sequence[Attempt]) -> int:
    best = best_of(attempts).run.llf
    return sum(abs(attempt.run.llf - best) < SAME_MAXIMUM for attempt in attempts)


def judge(problem: Problem, kind: str, run: Run, finished: bool) -> Attempt:
    collapsed = False
    if np.isfinite(run.llf):
        collapsed = bool(examine(problem, problem.evaluate(run.params)).collapsed.any())
    return Attempt(kind, run, collapsed, finished)


def _begin(problem: Problem, steps: int, tolerance: float, start: Start) -> Attempt:
    return judge(problem, start[0], warm_up(problem, start[1], steps, tolerance), finished=False)


def _complete(problem: Problem, steps: int, tolerance: float, attempt: Attempt) -> Attempt:
    return judge(
        problem, attempt.kind, finish(problem, attempt.run, steps, tolerance), finished=True
    )


def _labels(problem: Problem, attempt: Attempt) -> np.ndarray:
    return problem.memberships(attempt.run.params).posterior.argmax(axis=1)


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two partitions differ in more than their names."""
    return len(set(zip(a, b, strict=True))) > min(len(set(a)), len(set(b)))


def _regroupings(
    problem: Problem, sample: Sample, params: np.ndarray, rng: np.random.Generator
) -> list[Start]:
    """Drop a cluster that others can stand in for, and split another in two."""
    K = problem.spec.k_clusters
    loglike = problem.memberships(params).loglike
    if K < 3 or not np.isfinite(loglike).all():
        return []
    without = [np.where(np.arange(K) == k, -np.inf, loglike) for k in range(K)]
    dispensable = np.argsort([-others.max(axis=1).sum() for others in without], kind="stable")
    blocks = problem.spec.layout.unpack(params)
    starts = []
    for drop in dispensable[:2]:
        labels = without[drop].argmax(axis=1)
        for split in [k for k in rng.permutation(K) if k != drop][:4]:
            keep = [k for k in range(K) if k not in (drop, split)]
            start = split_start(problem, sample, blocks, labels, keep, split, rng)
            starts += [] if start is None else [("split and merge", start)]
    return starts
