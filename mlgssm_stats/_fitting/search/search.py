"""Find the highest non-degenerate maximum: run many starts briefly, finish the best, regroup."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..._data.arrays import UNKNOWN
from ..._data.workers import in_jobs
from ..._likelihood.likelihood import Likelihood
from ..._model.variances import any_shared, variance_blocks
from ..attempts import SAME_MAXIMUM, Attempt, best_of, distinct_maxima, times_found, trails
from ..constraints import NO_BASIS
from ..numbering import has_swapped, prepare_start
from ..optimiser import first_round, next_round
from ..run import Start
from ..schedule import Plan, begin_runs, continue_runs
from ..starts.partitions import correlation_starts, make_starts
from ..starts.sample import Sample
from ..starts.scores import score_starts
from ..stopping import Verdict
from .moves import Neighbourhood
from .regrouping import refill_empty, split_and_merge
from .splitting import can_search_splits, searched_splits
from .worst_fitted import worst_fitted_starts

_FIRST_STEPS = 12  # steps that every start gets
_FINISHING_STEPS = 200  # steps that a promising start gets
_AT_A_TIME = 3  # starts that are finished together
_ROUNDS = 3  # of finishing, and then of regrouping
_MIN_LOGLIKE_GAP = 5.0  # a smaller difference of log-likelihood says little about two runs
_GAIN_FACTOR = 10  # a run is given up if so many times the gain expected of it would not suffice
_RECENT = 20  # steps over which a run's rate of gain is measured
_FEWEST_SPARE = 8  # extra runs; a panel for which fewer are cheap gets none
_SPARE_CELLS = 64_000  # values times clusters times further runs, which cost little in a stack

# For the search by moves of single series
_SMALL_CLUSTER = 50  # series, on average; in a mixture of larger ones, moves seldom pay
_CLASSIFICATION_FACTOR = 4  # times the usual starts, since it has more local maxima
_STARTS_FOR_ONE_MOVED = 4  # one run is improved by moves for every so many starts
_PERTURBED = 2  # so many of the best runs are perturbed at random
_RESTARTS = 12  # from random perturbations of each
_WITHIN_REACH = 0.5  # of the best log-likelihood, for a run that has only its last steps to take

# Starts are compared on a sample of about this size, which tells good maxima from bad.
_SAMPLE_CELLS = 150_000
_COSTLY = 10  # times fewer cells are taken where each needs a numerical integral
_MOST_SAMPLED = 1000  # series
_LEAST_PER_CLUSTER = 30  # series


def default_starts(likelihood: Likelihood) -> int:
    """Return the default number of starts: half for one cluster, and more for a classification."""
    n_starts = likelihood.structure.dynamics.n_starts
    if likelihood.structure.k_clusters == 1:
        return n_starts // 2
    return _CLASSIFICATION_FACTOR * n_starts if likelihood.classifies else n_starts


def _needs_moves(likelihood: Likelihood) -> bool:
    """Return whether to try moving single series between clusters.

    A classification needs it, and so do small clusters with time effects and a shared variance.
    """
    structure = likelihood.structure
    has_cluster_paths = structure.time_effects.series_per_cluster > 1
    is_small = likelihood.summary.n_series <= _SMALL_CLUSTER * structure.k_clusters
    is_multimodal = has_cluster_paths and is_small and any_shared(variance_blocks(structure.blocks))
    return structure.k_clusters > 1 and (likelihood.classifies or is_multimodal)


def on_sample(likelihood: Likelihood) -> Likelihood:
    """Return the likelihood on which starts are compared: a sample's, if the panel is large."""
    summary = likelihood.summary
    cells_each = summary.cells.sum() / summary.n_series
    cells = _SAMPLE_CELLS // (_COSTLY if likelihood.structure.family.is_rough else 1)
    size = int(min(cells / cells_each, _MOST_SAMPLED))
    size = max(size, _LEAST_PER_CLUSTER * likelihood.structure.k_clusters)
    if summary.n_series <= 2 * size:
        size = summary.n_series
    return likelihood.on(likelihood.store.sample(size, likelihood.structure.series_scale.is_fixed))


class Search:
    """A multi-start search for the maximum likelihood, which keeps every attempt in order.

    Under constraints, the parameters of the ``unconstrained`` fit decide the clusters' numbers.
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
        labels, self.reference = likelihood.store.by_series("label_or_unknown"), None
        if (labels != UNKNOWN).any():
            self.reference = (labels[:, None] == np.arange(likelihood.layout.k_clusters)) * 1.0
        self.has_partition = self.reference is not None and bool(self.reference.any(axis=1).all())
        if unconstrained is not None:
            self.reference = likelihood.memberships(unconstrained).posterior

    def run(self, n_starts: int, given: Sequence[Start] = ()) -> Plan[list[Attempt]]:
        """Search from ``n_starts`` new starts and those ``given``, which are always finished."""
        drawn = list(islice(make_starts(self.likelihood, self.sample, self.rng), n_starts))
        if not self.has_partition:
            drawn += score_starts(self.likelihood, self.sample, n_starts // 2, self.rng)
        if n_starts > 1 and not self.has_partition:
            drawn += correlation_starts(self.likelihood, self.sample)
        drawn = self._prepared(drawn)
        numbers = yield from self._begin(drawn + self._prepared(given))
        if not self.attempts:
            raise ValueError(NO_BASIS)
        yield from self._finish_until_agreed(numbers[len(drawn) :])
        if n_starts > 1 and not self.has_partition:
            yield from self._look_further(n_starts)
        return self.attempts

    def _look_further(self, n_starts: int) -> Plan[None]:
        """Extend the search beyond the leading starts, whose agreement proves little.

        If the first steps left more to gain than the starts differ by, the ranking is unreliable
        and more are finished. Otherwise the starts differ in their partitions, and splits are
        sought.
        """
        structure = self.likelihood.structure
        late_gain, spread = _late_gain(best_of(self.attempts)), _spread(self.attempts)
        is_unranked = late_gain > max(spread / 2, _MIN_LOGLIKE_GAP)
        spare = _SPARE_CELLS // (self.likelihood.n_values * structure.k_clusters)
        is_cheap = spare >= _FEWEST_SPARE and self.likelihood.has_m_step
        if is_unranked and is_cheap:
            yield from self._finish(self._waiting()[:spare])
        yield from _repeat(self._regroup)
        has_cluster_paths = structure.time_effects.series_per_cluster > 1
        partitions_matter = (has_cluster_paths or not is_unranked) and spread > _MIN_LOGLIKE_GAP
        if partitions_matter and can_search_splits(self.likelihood):
            yield from _repeat(self._split)
        if _needs_moves(self.likelihood):
            yield from self._move_series(n_starts)
        elif is_unranked and is_cheap and self._is_multimodal and structure.k_clusters > 1:
            yield from self._explore(_AT_A_TIME, restarts=0, within_reach=late_gain)
        yield from _repeat(self._isolate)

    @property
    def _is_multimodal(self) -> bool:
        """Whether most finished runs missed the best maximum, which suggests yet more maxima."""
        return 2 * times_found(self.attempts) < sum(attempt.finished for attempt in self.attempts)

    def finish_best(self) -> Plan[Attempt]:
        """Run the best attempt to convergence and return it, taking the next if it collapses."""
        done: set[int] = set()
        while True:
            best = best_of(self.attempts)
            at = next(i for i, attempt in enumerate(self.attempts) if attempt is best)
            if at in done or best.run.converged or best.run.iterations >= self.maxiter:
                return best
            yield from self._finish([at], self.maxiter)
            done.add(at)

    def _prepared(self, starts: Sequence[Start]) -> list[Start]:
        """Renumber the starts and make them feasible, dropping those for which that fails."""
        ready = [(kind, prepare_start(self.likelihood, self.reference, x)) for kind, x in starts]
        return [Start(kind, params) for kind, params in ready if params is not None]

    def _begin(self, starts: Sequence[Start]) -> Plan[range]:
        """Take the first steps from prepared starts, and return the new attempts' positions."""
        steps, first = min(_FIRST_STEPS, self.maxiter), len(self.attempts)
        new = yield from begin_runs(self.likelihood, starts, steps, self.tolerance)
        self.attempts += map(self._with_numbers_checked, new)
        return range(first, len(self.attempts))

    def _finish(self, numbers: Iterable[int], steps: int = _FINISHING_STEPS) -> Plan[None]:
        """Continue these attempts by rounds of BFGS, until each ends or falls too far behind."""
        steps, numbers = min(steps, self.maxiter), list(numbers)
        faultless = [attempt.run for attempt in self.attempts if not any(attempt.faults)]
        known = tuple(run.llf for run in faultless if run.converged and not run.has_joined)
        going, stage = numbers, first_round
        while going:
            chosen = [_changed(self.attempts[i], known_maxima=known) for i in going]
            after = yield from continue_runs(stage, self.likelihood, chosen, steps, self.tolerance)
            for i, attempt in zip(going, after, strict=True):
                self.attempts[i] = self._with_numbers_checked(attempt)
            # A run that was left behind goes on after all if the leader collapses.
            unended = [i for i in numbers if self.attempts[i].run.goes_on]
            hopeful = [i for i in unended if not self._is_behind(self.attempts[i])]
            going, stage = self._without_followers(hopeful), next_round
        for i in numbers:
            if self.attempts[i].run.goes_on:
                self.attempts[i] = _changed(self.attempts[i], message=Verdict.BEHIND.value)

    def _without_followers(self, numbers: Sequence[int]) -> list[int]:
        """Keep one of the runs at each log-likelihood, and end those at a converged maximum."""
        going: list[int] = []
        for i in self._by_promise(numbers):
            attempt = self.attempts[i]
            if any(other.run.converged and trails(attempt, other) for other in self.attempts):
                self.attempts[i] = _changed(attempt, converged=True, message=Verdict.JOINED.value)
            elif not any(trails(attempt, self.attempts[j]) for j in going):
                going.append(i)
        return sorted(going)

    def _is_behind(self, attempt: Attempt) -> bool:
        """Return whether a run would not catch a non-degenerate leader at many times its pace."""
        best, trace = best_of(self.attempts), attempt.run.trace
        reach = trace[-1] + _GAIN_FACTOR * (trace[-1] - trace[-_RECENT:][0]) + _MIN_LOGLIKE_GAP
        return reach < best.run.llf and not (any(best.faults) or best.empty)

    def _with_numbers_checked(self, attempt: Attempt) -> Attempt:
        if self.reference is None or not self.likelihood.fixed:
            return attempt
        swapped = has_swapped(self.likelihood, self.reference, attempt.run.params)
        return attempt._replace(swapped=swapped)

    def _by_promise(self, numbers: Iterable[int]) -> list[int]:
        return sorted(numbers, key=lambda i: self.attempts[i].rank)

    def _waiting(self) -> list[int]:
        return self._by_promise(i for i, one in enumerate(self.attempts) if not one.finished)

    def _finish_until_agreed(self, given: Sequence[int]) -> Plan[None]:
        """Finish starts in batches, until the best maximum is non-degenerate and found twice.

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
        """Return the log-likelihood below which no run would catch a non-degenerate leader."""
        ended = [attempt for attempt in self.attempts if attempt.finished]
        if not ended or any((best := best_of(ended)).faults) or best.empty:
            return -np.inf
        return best.run.llf - _GAIN_FACTOR * max(_MIN_LOGLIKE_GAP, *map(_late_gain, ended))

    def _regroup(self) -> Plan[bool]:
        """Try split and merge moves on the best fit, and return whether they improved on it."""
        best, is_multimodal = best_of(self.attempts), self._is_multimodal
        params = best.run.params
        starts = yield from split_and_merge(
            self.likelihood, self.sample, params, self.rng, is_multimodal
        )
        if best.empty:
            starts += refill_empty(self.likelihood, self.sample, params, self.rng, _FIRST_STEPS)
        return (yield from self._challenge(starts, _AT_A_TIME if is_multimodal else 1))

    def _split(self) -> Plan[bool]:
        """Try optimised splits of the best fit's clusters, and return whether they improved it."""
        params, steps = best_of(self.attempts).run.params, min(_FIRST_STEPS, self.maxiter)
        starts = yield from searched_splits(self.likelihood, self.sample, params, self.rng, steps)
        return (yield from self._challenge(starts, _AT_A_TIME))

    def _isolate(self) -> Plan[bool]:
        """Try a separate cluster for the worst fitted series, and return whether that gained."""
        params = best_of(self.attempts).run.params
        starts = yield from worst_fitted_starts(self.likelihood, self.sample, params)
        return (yield from self._challenge(starts, _AT_A_TIME))

    def _challenge(self, starts: Sequence[Start], most: int) -> Plan[bool]:
        """Finish the best starts that change the best partition, and return whether one wins."""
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
        """Improve many runs by moving single series, then perturb and regroup the best ones."""
        yield from self._explore(max(n_starts // _STARTS_FOR_ONE_MOVED, 1), restarts=0)
        for _ in range(_ROUNDS):
            before = best_of(self.attempts).run.llf
            yield from self._regroup()
            yield from self._explore(_PERTURBED, _RESTARTS)
            if best_of(self.attempts).run.llf < before + SAME_MAXIMUM:
                break

    def _explore(
        self, count: int, restarts: int, within_reach: float = _WITHIN_REACH
    ) -> Plan[None]:
        """Move single series in the ``count`` best distinct runs, and finish any that may win."""
        faultless = [attempt for attempt in self.attempts if not any(attempt.faults)]
        leaders = distinct_maxima(faultless)[:count]
        tasks = [(attempt.run.params, int(self.rng.integers(2**63))) for attempt in leaders]
        found = in_jobs(partial(_explore, self.likelihood, restarts), tasks, self.n_jobs)
        starts = [
            Start("moved series", params)
            for (params, llf), attempt in zip(found, leaders, strict=True)
            if llf > attempt.run.llf + SAME_MAXIMUM
        ]
        least = best_of(self.attempts).run.llf - within_reach
        new = self._by_promise((yield from self._begin(self._prepared(starts))))[:_AT_A_TIME]
        yield from self._finish(i for i in new if self.attempts[i].run.llf > least)


def _repeat(improve: Callable[[], Plan[bool]]) -> Plan[None]:
    """Repeat a step of the search until it finds no better fit, for at most ``_ROUNDS`` times."""
    for _ in range(_ROUNDS):
        if not (yield from improve()):
            break


def _explore(
    likelihood: Likelihood, restarts: int, task: tuple[np.ndarray, int]
) -> tuple[np.ndarray, float]:
    params, seed = task
    best = Neighbourhood(likelihood, params).explore(restarts, np.random.default_rng(seed))
    return best.params, best.llf


def _changed(attempt: Attempt, **of_run: Any) -> Attempt:
    return attempt._replace(run=replace(attempt.run, **of_run))


def _after_first_steps(attempt: Attempt) -> float:
    return attempt.run.trace[min(_FIRST_STEPS, attempt.run.iterations)]


def _late_gain(attempt: Attempt) -> float:
    """Return the log-likelihood that a run has gained since its first steps."""
    return attempt.run.llf - _after_first_steps(attempt)


def _spread(attempts: Sequence[Attempt]) -> float:
    """Return the best less the median log-likelihood of faultless runs after their first steps."""
    heights = [_after_first_steps(attempt) for attempt in attempts if not any(attempt.faults)]
    return float(max(heights) - np.median(heights)) if heights else 0.0


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    """Return whether two partitions of the series differ in more than their clusters' numbers."""
    return len(set(zip(a, b, strict=True))) > min(len(set(a)), len(set(b)))
