"""Look for the highest sound maximum: run many starts briefly, finish the best, then regroup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice

import numpy as np

from .._data.workers import in_jobs
from .._likelihood.likelihood import Likelihood
from .attempts import SAME_MAXIMUM, Attempt, best_of, judge, times_found
from .optimiser import begin, finish
from .regrouping import refill_empty, split_and_merge
from .sample import Sample
from .starts import Start, make_starts

_BRIEF = 12  # steps that every start gets
_THOROUGH = 200  # steps that a promising start gets
_AT_A_TIME = 3  # starts that are finished together
_ROUNDS = 3  # of finishing, and then of regrouping

# Starts are compared on a sample of about this size, which tells good maxima from bad.
_SAMPLE_CELLS = 150_000
_MOST_SAMPLED = 1000  # series
_LEAST_PER_CLUSTER = 30  # series


def default_starts(likelihood: Likelihood) -> int:
    """One cluster has no partition to get wrong, and needs half as many."""
    n_starts = likelihood.structure.dynamics.n_starts
    return n_starts if likelihood.structure.k_clusters > 1 else n_starts // 2


def on_sample(likelihood: Likelihood) -> Likelihood:
    """The likelihood on which starts are compared: of all the series if they are few."""
    summary = likelihood.summary
    cells_each = summary.cells.sum() / summary.n_series
    size = int(min(_SAMPLE_CELLS / cells_each, _MOST_SAMPLED))
    size = max(size, _LEAST_PER_CLUSTER * likelihood.structure.k_clusters)
    if summary.n_series <= 2 * size:
        size = summary.n_series
    return likelihood.on(likelihood.store.sample(size, likelihood.structure.series_scale.is_fixed))


class Search:
    """It keeps every attempt, in the order made."""

    def __init__(
        self,
        likelihood: Likelihood,
        maxiter: int,
        tolerance: float,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self.likelihood = likelihood
        self.maxiter = maxiter
        self.tolerance = tolerance
        self.rng = rng
        self.n_jobs = n_jobs
        self.sample = Sample(likelihood)
        self.attempts: list[Attempt] = []

    def run(self, n_starts: int, given: Sequence[Start] = ()) -> list[Attempt]:
        """The starts ``given`` are finished whatever their promise."""
        drawn = islice(make_starts(self.likelihood, self.sample, self.rng), n_starts)
        self._begin([*drawn, *given])
        self._finish(range(n_starts, len(self.attempts)))
        self._finish_until_agreed()
        if n_starts > 1:
            for _ in range(_ROUNDS):
                if not self._regroup():
                    break
        return self.attempts

    def _begin(self, starts: Sequence[Start]) -> None:
        task = partial(_begin, self.likelihood, min(_BRIEF, self.maxiter), self.tolerance)
        self.attempts += in_jobs(task, starts, self.n_jobs)

    def _finish(self, numbers: Iterable[int]) -> None:
        task = partial(
            finish_attempt, self.likelihood, min(_THOROUGH, self.maxiter), self.tolerance
        )
        numbers = list(numbers)
        finished = in_jobs(task, [self.attempts[i] for i in numbers], self.n_jobs)
        for i, attempt in zip(numbers, finished, strict=True):
            self.attempts[i] = attempt

    def _by_promise(self, numbers: Iterable[int]) -> list[int]:
        return sorted(numbers, key=lambda i: self.attempts[i].rank)

    def _finish_until_agreed(self) -> None:
        """Until the best maximum is sound and has been found twice.

        Runs that lose a cluster rise fast and agree with each other, which proves nothing.
        """
        for _ in range(_ROUNDS):
            waiting = [i for i, attempt in enumerate(self.attempts) if not attempt.finished]
            self._finish(self._by_promise(waiting)[:_AT_A_TIME])
            best = best_of(self.attempts)
            if times_found(self.attempts) > 1 and not (best.collapsed or best.empty):
                return

    def _regroup(self) -> bool:
        """Try starts made from the best fit. True if one of them beat it."""
        attempts, best = self.attempts, best_of(self.attempts)
        params = best.run.params
        # Where most runs end at other maxima there are likely to be more, so look harder.
        is_rugged = 2 * times_found(attempts) < sum(attempt.finished for attempt in attempts)
        starts = split_and_merge(self.likelihood, self.sample, params, self.rng, is_rugged)
        if best.empty:
            starts += refill_empty(self.likelihood, self.sample, params, self.rng, _BRIEF)
        if not starts:
            return False
        first_new = len(attempts)
        self._begin(starts)

        labels = self._labels(best)
        new = self._by_promise(range(first_new, len(attempts)))
        others = (i for i in new if _differ(labels, self._labels(attempts[i])))
        leaders = islice(others, _AT_A_TIME if is_rugged else 1)
        # After its first steps a run seldom gains twice as much as the best one did.
        late_gain = best.run.llf - best.run.trace[min(_BRIEF, best.run.iterations)]
        least = best.run.llf - 2 * late_gain - 1
        self._finish(i for i in leaders if best.collapsed or attempts[i].run.llf > least)
        winner = best_of(attempts)
        return winner.collapsed != best.collapsed or winner.run.llf >= best.run.llf + SAME_MAXIMUM

    def _labels(self, attempt: Attempt) -> np.ndarray:
        return self.likelihood.memberships(attempt.run.params).posterior.argmax(axis=1)


def _begin(likelihood: Likelihood, steps: int, tolerance: float, start: Start) -> Attempt:
    run = begin(likelihood, start.params, steps, tolerance)
    return judge(likelihood, start.kind, run, finished=False)


def finish_attempt(
    likelihood: Likelihood, maxiter: int, tolerance: float, attempt: Attempt
) -> Attempt:
    run = finish(likelihood, attempt.run, maxiter, tolerance)
    return judge(likelihood, attempt.kind, run, finished=True)


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two partitions differ in more than their names."""
    return len(set(zip(a, b, strict=True))) > min(len(set(a)), len(set(b)))
