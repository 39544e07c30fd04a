"""Look for the highest sound maximum: run many starts briefly, finish the best, then regroup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..._data.workers import in_jobs
from ..._likelihood.likelihood import Likelihood
from ..attempts import SAME_MAXIMUM, Attempt, best_of, distinct, follows, times_found
from ..constraints import NO_BASIS
from ..numbering import anchor_of_labels, has_swapped, prepared
from ..run import Start
from ..schedule import Plan, advanced, begun
from ..starts.partitions import make_starts
from ..starts.sample import Sample
from ..starts.scores import departure_starts
from ..stopping import Verdict
from .moves import Neighbourhood, needs_moves
from .regrouping import refill_empty, split_and_merge
from .splitting import can_search_splits, searched_splits
from .worst_fitted import worst_fitted_starts

_BRIEF = 12  # steps that every start gets
_THOROUGH = 200  # steps that a promising start gets
_AT_A_TIME = 3  # starts that are finished together
_ROUNDS = 3  # of finishing, and then of regrouping
_TELLING = 5.0  # of log-likelihood
_HOPELESS = 10  # times the most that any run has gained after its first steps
_RECENT = 20  # steps, which show a run's pace
_FEWEST_SPARE = 8  # runs; a panel for which fewer are cheap gets none
_SPARE_CELLS = 64_000  # values times clusters times further runs, which cost little in a stack

# Where single series are moved
_RUGGED = 4  # a classification gets so many times the starts
_STARTS_FOR_ONE_MOVED = 4
_SHAKEN = 2  # of the best runs
_SHAKES = 12  # of each
_WITHIN_REACH = 0.5  # of the best log-likelihood, for a run that has only its last steps to take

# Starts are compared on a sample of about this size, which tells good maxima from bad.
_SAMPLE_CELLS = 150_000
_MOST_SAMPLED = 1000  # series
_LEAST_PER_CLUSTER = 30  # series


def default_starts(likelihood: Likelihood) -> int:
    """One cluster has no partition to get wrong, and needs half as many."""
    n_starts = likelihood.structure.dynamics.n_starts
    if likelihood.structure.k_clusters == 1:
        return n_starts // 2
    return _RUGGED * n_starts if likelihood.classifies else n_starts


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
    """It keeps every attempt, in the order made.

    Under constraints it needs the parameters of the ``unconstrained`` fit, for their numbers.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        maxiter: int,
        tolerance: float,
        rng: np.random.Generator,
        n_jobs: int | None,
        unconstrained: np.ndarray | None = None,
    ) -> None:
        self.likelihood = likelihood
        self.maxiter = maxiter
        self.tolerance = tolerance
        self.rng = rng
        self.n_jobs = n_jobs
        self.sample = Sample(likelihood)
        self.attempts: list[Attempt] = []
        self.anchor = anchor_of_labels(likelihood)
        self.has_partition = self.anchor is not None and bool(self.anchor.any(axis=1).all())
        if unconstrained is not None:
            self.anchor = likelihood.memberships(unconstrained).posterior

    def run(self, n_starts: int, given: Sequence[Start] = ()) -> Plan[list[Attempt]]:
        """The starts ``given`` are finished whatever their promise."""
        drawn = list(islice(make_starts(self.likelihood, self.sample, self.rng), n_starts))
        if not self.has_partition:
            drawn += departure_starts(self.likelihood, self.sample, n_starts // 2, self.rng)
        drawn = self._prepared(drawn)
        numbers = yield from self._begin(drawn + self._prepared(given))
        if not self.attempts:
            raise ValueError(NO_BASIS)
        yield from self._finish_until_agreed(numbers[len(drawn) :])
        if n_starts > 1 and not self.has_partition:
            yield from self._look_further(n_starts)
        return self.attempts

    def _look_further(self, n_starts: int) -> Plan[None]:
        """Runs that led after their first steps are alike, so that they agree proves little.

        If those steps left more to gain than the starts differ by, they could not rank them, and
        more are finished. Otherwise the starts differ in their partitions, and splits are sought.
        """
        late_gain, spread = _late_gain(best_of(self.attempts)), _spread(self.attempts)
        is_unranked = late_gain > max(spread / 2, _TELLING)
        spare = _SPARE_CELLS // (self.likelihood.n_values * self.likelihood.structure.k_clusters)
        is_cheap = spare >= _FEWEST_SPARE and self.likelihood.has_m_step
        if is_unranked and is_cheap:
            yield from self._finish(self._waiting()[:spare])
        for _ in range(_ROUNDS):
            if not (yield from self._regroup()):
                break
        has_own_paths = self.likelihood.structure.time_effects.series_per_cluster > 1
        if (
            (has_own_paths or not is_unranked)
            and spread > _TELLING
            and can_search_splits(self.likelihood)
        ):
            for _ in range(_ROUNDS):
                if not (yield from self._split()):
                    break
        if needs_moves(self.likelihood):
            yield from self._move_series(n_starts)
        elif (
            is_unranked
            and is_cheap
            and self._is_rugged
            and self.likelihood.structure.k_clusters > 1
        ):
            yield from self._explore(_AT_A_TIME, shakes=0, within_reach=late_gain)
        for _ in range(_ROUNDS):
            if not (yield from self._isolate()):
                break

    @property
    def _is_rugged(self) -> bool:
        """Where most runs end at other maxima there are likely to be more."""
        return 2 * times_found(self.attempts) < sum(attempt.finished for attempt in self.attempts)

    def finish_best(self) -> Plan[Attempt]:
        """Take the winner to the end. If it collapses on the way, the next has its turn."""
        done: set[int] = set()
        while True:
            best = best_of(self.attempts)
            at = next(i for i, attempt in enumerate(self.attempts) if attempt is best)
            if at in done or best.run.converged or best.run.iterations >= self.maxiter:
                return best
            yield from self._finish([at], self.maxiter)
            done.add(at)

    def _prepared(self, starts: Sequence[Start]) -> list[Start]:
        """Those that can be brought within the restrictions."""
        ready = [(kind, prepared(self.likelihood, self.anchor, params)) for kind, params in starts]
        return [Start(kind, params) for kind, params in ready if params is not None]

    def _begin(self, starts: Sequence[Start]) -> Plan[range]:
        """Give prepared starts their first steps. The numbers of the new attempts come back."""
        steps, first = min(_BRIEF, self.maxiter), len(self.attempts)
        new = yield from begun(self.likelihood, starts, steps, self.tolerance)
        self.attempts += map(self._with_numbers_checked, new)
        return range(first, len(self.attempts))

    def _finish(self, numbers: Iterable[int], steps: int = _THOROUGH) -> Plan[None]:
        steps, numbers = min(steps, self.maxiter), list(numbers)
        sound = [attempt.run for attempt in self.attempts if not any(attempt.faults)]
        known = tuple(run.llf for run in sound if run.converged and not run.has_joined)
        going, is_first = numbers, True
        while going:
            chosen = [_changed(self.attempts[i], known_maxima=known) for i in going]
            after = yield from advanced(self.likelihood, chosen, steps, self.tolerance, is_first)
            for i, attempt in zip(going, after, strict=True):
                self.attempts[i] = self._with_numbers_checked(attempt)
            # One that has been left behind goes on after all if the leader collapses.
            unended = [i for i in numbers if self.attempts[i].run.goes_on]
            hopeful = [i for i in unended if not self._is_behind(self.attempts[i])]
            going, is_first = self._without_followers(hopeful), False
        for i in numbers:
            if self.attempts[i].run.goes_on:
                self.attempts[i] = _changed(self.attempts[i], message=Verdict.BEHIND.value)

    def _without_followers(self, numbers: Sequence[int]) -> list[int]:
        """Of runs that stand at one height, one goes on. If it converges there, so have they."""
        going: list[int] = []
        for i in self._by_promise(numbers):
            attempt = self.attempts[i]
            if any(other.run.converged and follows(attempt, other) for other in self.attempts):
                self.attempts[i] = _changed(attempt, converged=True, message=Verdict.JOINED.value)
            elif not any(follows(attempt, self.attempts[j]) for j in going):
                going.append(i)
        return sorted(going)

    def _is_behind(self, attempt: Attempt) -> bool:
        """So far that it would not catch up with a sound leader at many times its present pace."""
        best, trace = best_of(self.attempts), attempt.run.trace
        reach = trace[-1] + _HOPELESS * (trace[-1] - trace[-_RECENT:][0]) + _TELLING
        return reach < best.run.llf and not (any(best.faults) or best.empty)

    def _with_numbers_checked(self, attempt: Attempt) -> Attempt:
        if self.anchor is None or not self.likelihood.fixed:
            return attempt
        swapped = has_swapped(self.likelihood, self.anchor, attempt.run.params)
        return attempt._replace(swapped=swapped)

    def _by_promise(self, numbers: Iterable[int]) -> list[int]:
        return sorted(numbers, key=lambda i: self.attempts[i].rank)

    def _waiting(self) -> list[int]:
        return self._by_promise(i for i, one in enumerate(self.attempts) if not one.finished)

    def _finish_until_agreed(self, given: Sequence[int]) -> Plan[None]:
        """Until the best maximum is sound and has been found twice.

        Runs that lose a cluster rise fast and agree with each other, which proves nothing.
        """
        for _ in range(_ROUNDS):
            least = self._out_of_reach()
            drawn = [
                i for i in self._waiting() if i not in given and self.attempts[i].run.llf >= least
            ]
            yield from self._finish([*given, *drawn[:_AT_A_TIME]])
            best, given = best_of(self.attempts), []
            if times_found(self.attempts) > 1 and not (best.collapsed or best.empty):
                return

    def _out_of_reach(self) -> float:
        """A log-likelihood from which no run would catch up with a sound best one."""
        ended = [attempt for attempt in self.attempts if attempt.finished]
        if not ended or any((best := best_of(ended)).faults) or best.empty:
            return -np.inf
        return best.run.llf - _HOPELESS * max(_TELLING, *map(_late_gain, ended))

    def _regroup(self) -> Plan[bool]:
        """Try starts made from the best fit. True if one of them beat it."""
        best, is_rugged = best_of(self.attempts), self._is_rugged
        params = best.run.params
        starts = yield from split_and_merge(
            self.likelihood, self.sample, params, self.rng, is_rugged
        )
        if best.empty:
            starts += refill_empty(self.likelihood, self.sample, params, self.rng, _BRIEF)
        return (yield from self._challenge(starts, _AT_A_TIME if is_rugged else 1))

    def _split(self) -> Plan[bool]:
        """The same, with splits that have been searched for."""
        params, steps = best_of(self.attempts).run.params, min(_BRIEF, self.maxiter)
        starts = yield from searched_splits(self.likelihood, self.sample, params, self.rng, steps)
        return (yield from self._challenge(starts, _AT_A_TIME))

    def _isolate(self) -> Plan[bool]:
        """The same, with a cluster for a few series that the best run fits badly."""
        params = best_of(self.attempts).run.params
        starts = yield from worst_fitted_starts(self.likelihood, self.sample, params)
        return (yield from self._challenge(starts, _AT_A_TIME))

    def _challenge(self, starts: Sequence[Start], most: int) -> Plan[bool]:
        """Finish the ``most`` promising with another partition. True if one is the new best."""
        attempts, best = self.attempts, best_of(self.attempts)
        new = self._by_promise((yield from self._begin(self._prepared(starts))))
        if not new:
            return False
        partition = self.likelihood.partition
        labels = partition(best.run.params)
        others = (i for i in new if _differ(labels, partition(attempts[i].run.params)))
        # After its first steps a run seldom gains twice as much as the best one did.
        least = best.run.llf - 2 * _late_gain(best) - 1
        leaders = islice(others, most)
        yield from self._finish(i for i in leaders if best.collapsed or attempts[i].run.llf > least)
        winner = best_of(attempts)
        return winner.faults != best.faults or winner.run.llf >= best.run.llf + SAME_MAXIMUM

    def _move_series(self, n_starts: int) -> Plan[None]:
        """Improve many runs by moves of single series, and then look harder near the best."""
        yield from self._explore(max(n_starts // _STARTS_FOR_ONE_MOVED, 1), shakes=0)
        for _ in range(_ROUNDS):
            before = best_of(self.attempts).run.llf
            yield from self._regroup()
            yield from self._explore(_SHAKEN, _SHAKES)
            if best_of(self.attempts).run.llf < before + SAME_MAXIMUM:
                break

    def _explore(self, count: int, shakes: int, within_reach: float = _WITHIN_REACH) -> Plan[None]:
        """From so many of the best runs that differ. What may beat them all is finished."""
        sound = [attempt for attempt in self.attempts if not any(attempt.faults)]
        leaders = distinct(sound)[:count]
        tasks = [(attempt.run.params, int(self.rng.integers(2**63))) for attempt in leaders]
        found = in_jobs(partial(_explore, self.likelihood, shakes), tasks, self.n_jobs)
        starts = [
            Start("moved series", params)
            for (params, llf), attempt in zip(found, leaders, strict=True)
            if llf > attempt.run.llf + SAME_MAXIMUM
        ]
        least = best_of(self.attempts).run.llf - within_reach
        new = self._by_promise((yield from self._begin(self._prepared(starts))))[:_AT_A_TIME]
        yield from self._finish(i for i in new if self.attempts[i].run.llf > least)


def _explore(
    likelihood: Likelihood, shakes: int, task: tuple[np.ndarray, int]
) -> tuple[np.ndarray, float]:
    params, seed = task
    best = Neighbourhood(likelihood, params).explore(shakes, np.random.default_rng(seed))
    return best.params, best.llf


def _changed(attempt: Attempt, **of_run: Any) -> Attempt:
    return attempt._replace(run=replace(attempt.run, **of_run))


def _after_first_steps(attempt: Attempt) -> float:
    return attempt.run.trace[min(_BRIEF, attempt.run.iterations)]


def _late_gain(attempt: Attempt) -> float:
    return attempt.run.llf - _after_first_steps(attempt)


def _spread(attempts: Sequence[Attempt]) -> float:
    """From the best of the sound starts to their median, after their first steps."""
    heights = [_after_first_steps(attempt) for attempt in attempts if not any(attempt.faults)]
    return float(max(heights) - np.median(heights)) if heights else 0.0


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two partitions differ in more than their names."""
    return len(set(zip(a, b, strict=True))) > min(len(set(a)), len(set(b)))
