"""Look for the highest sound maximum: run many starts briefly, finish the best, then regroup."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .climb import TOLERANCE, Run, finish, warm_up
from .health import examine
from .problem import Problem
from .source import Source
from .starts import Start, assemble, make_starts, split_start
from .views import Sample, k_means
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
    empty: bool = False  # some cluster has no series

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
    # Finish a few at a time, until the best maximum is sound and has been found twice. Runs that
    # lose a cluster climb fast and agree with each other, so their agreement proves nothing.
    for _ in range(3):
        waiting = [i for i, attempt in enumerate(attempts) if not attempt.finished]
        finish_these(sorted(waiting, key=lambda i: attempts[i].rank)[:_FINISHED])
        best = best_of(attempts)
        if times_found(attempts) > 1 and not (best.collapsed or best.empty):
            break

    for _ in range(_ROUNDS if n_starts > 1 else 0):
        best = best_of(attempts)
        # Where most runs end at other maxima there are likely to be more, so look harder.
        rugged = 2 * times_found(attempts) < sum(attempt.finished for attempt in attempts)
        first_new = len(attempts)
        starts = _regroupings(problem, sample, best.run.params, rng, every_view=rugged)
        starts += _revivals(problem, sample, best.run.params, rng) if best.empty else []
        attempts += in_jobs(begin, starts, n_jobs)
        labels = _labels(problem, best)
        new = sorted(range(first_new, len(attempts)), key=lambda i: attempts[i].rank)
        others = (i for i in new if _differ(labels, _labels(problem, attempts[i])))
        leaders = list(islice(others, _FINISHED if rugged else 1))
        # After its first steps a run seldom gains more than the best one did.
        hope = best.run.llf - best.run.trace[min(_BRIEF, best.run.iterations)]
        least = best.run.llf - 2 * hope - 1
        finish_these([i for i in leaders if best.collapsed or attempts[i].run.llf > least])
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
    if not np.isfinite(run.llf):
        return Attempt(kind, run, False, finished)
    health = examine(problem, problem.evaluate(run.params))
    return Attempt(kind, run, bool(health.collapsed.any()), finished, bool(health.empty.any()))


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
    problem: Problem, sample: Sample, params: np.ndarray, rng: np.random.Generator, every_view: bool
) -> list[Start]:
    """Drop a cluster that others can stand in for, and split another in two.

    With ``every_view``, also pool the most dispensable cluster with the one that stands in for it,
    and part them again by each view: the right two clusters may have the wrong border.
    """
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
    if every_view:
        drop, labels = dispensable[0], without[dispensable[0]].argmax(axis=1)
        heirs = np.bincount(labels[loglike.argmax(axis=1) == drop], minlength=K)
        heir = int(heirs.argmax())
        keep = [k for k in range(K) if k not in (drop, heir)]
        for view in sample.views if heirs.any() else ():
            start = split_start(problem, sample, blocks, labels, keep, heir, rng, view)
            starts += [] if start is None else [("new border", start)]
    return starts


def _revivals(
    problem: Problem, sample: Sample, params: np.ndarray, rng: np.random.Generator
) -> list[Start]:
    """Give an empty cluster a part of the largest, by each view.

    A cluster empties when it starts far worse than another. So both parts start from the fit of the
    largest, and climb on their own series before they compete.
    """
    K, unpack = problem.spec.k_clusters, problem.spec.layout.unpack
    labels = problem.memberships(params).posterior.argmax(axis=1)
    sizes = np.bincount(labels, minlength=K)
    largest, empty = sizes.argmax(), sizes.argmin()
    members, starts = np.flatnonzero(labels == largest), []
    clusters = [{name: value[k] for name, value in unpack(params).items()} for k in range(K)]
    for view in sample.views.values() if len(members) > 1 else ():
        half = k_means(view[members], 2, rng, tries=2)
        for k, part in ((largest, members[half == 0]), (empty, members[half == 1])):
            alone = replace(problem, source=Source(sample.arrays.take(part)))
            fitted = warm_up(alone, params, _BRIEF, TOLERANCE).params
            holder = alone.memberships(fitted).posterior.sum(axis=0).argmax()
            clusters[k] = {name: value[holder] for name, value in unpack(fitted).items()}
            sizes[k] = len(part)
        starts.append(("refilled cluster", assemble(problem, clusters, sizes + 0.5)))
    return starts
