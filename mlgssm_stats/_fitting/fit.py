"""A whole fit: from the options to estimates in the form that is reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._common.types import Method
from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .._model.statistics import Statistics
from .._model.structure import Structure
from . import umatani
from .attempts import Attempt, StartRow, as_attempts, best_of, distinct_maxima, start_rows
from .constraints import make_feasible
from .correction import correct
from .numbering import has_swapped, renumber
from .optimiser import finish
from .origin import nearer_origin
from .reported_form import reported_form
from .run import Start
from .schedule import Plan, begin_runs, continue_runs, run_plan
from .search.search import Search, default_starts, on_sample
from .starts.partitions import HALF_A_SERIES, assemble, partition_start
from .starts.sample import Sample
from .stopping import TOLERANCE

MAXITER = 2000
_GIVEN = "given"
_UNRESTRICTED = "unrestricted fit"
_EM_STEPS = 20  # from a given start; by then EM is usually creeping, at its linear rate
_STEPS_ON_PARTITION = 200
_STEPS_FROM_SAMPLE = 3  # of EM on all the series, before the costlier quasi-Newton steps


@dataclass(frozen=True)
class Options:
    """The arguments of ``MLGSSM.fit`` that decide the result; None takes the method's default."""

    method: Method = "em"
    n_starts: int | None = None
    maxiter: int | None = None
    tolerance: float | None = None

    def limits(self, maxiter: int, tolerance: float) -> tuple[int, float]:
        """Return ``maxiter`` and ``tolerance``, with the given defaults for those that are None."""
        return (
            maxiter if self.maxiter is None else self.maxiter,
            tolerance if self.tolerance is None else self.tolerance,
        )


@dataclass(frozen=True)
class FitReport:
    """The record of a fit's options, convergence and starts."""

    options: Options
    trace: list[float]  # the log-likelihood after each step of the winning run
    converged: bool
    message: str
    starts: list[StartRow]
    searched: int  # the number of series on which the starts were compared
    collapsed: bool
    swapped: bool = False  # a constraint has passed to another cluster than the one that it named

    @property
    def llf(self) -> float:
        """The log-likelihood at the maximum, before any correction of the variances."""
        return self.trace[-1]


@dataclass(frozen=True)
class Fit:
    params: np.ndarray
    stats: Statistics  # of the E-step at ``params``
    maximum: np.ndarray  # ``params`` before the correction of their variances
    report: FitReport


class _Outcome(NamedTuple):
    winner: Attempt
    attempts: list[Attempt]
    searched: int
    swapped: bool = False


def fit(
    likelihood: Likelihood,
    options: Options,
    start: np.ndarray | None,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> Fit:
    return run_plan(plan_fit(likelihood, options, start, rng, n_jobs), n_jobs)


def plan_fit(
    likelihood: Likelihood,
    options: Options,
    start: np.ndarray | None,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    given: Sequence[Start] = (),
) -> Plan[Fit]:
    """Return the plan of a fit, from ``start`` or else by a search. Both also try ``given``."""
    fitter, origin = _Fitter(options, rng, n_jobs), nearer_origin(likelihood)
    if origin is None:
        return (yield from fitter.fit(likelihood, start, given))
    start = None if start is None else origin.to_centred(start)
    given = [Start(kind, origin.to_centred(params)) for kind, params in given]
    found = yield from fitter.fit(origin.likelihood, start, given)
    params, maximum = origin.from_centred(found.params), origin.from_centred(found.maximum)
    for at, value in likelihood.fixed.items():  # undo the rounding error of the shift
        params[at] = maximum[at] = value
    stats = likelihood.at_partition(maximum).assess(params).stats
    return Fit(params, stats, maximum, found.report)


def start_from_labels(
    likelihood: Likelihood, options: Options, labels: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return starting values fitted to a partition, which must have series in every cluster."""
    held = on_sample(likelihood.with_labels(labels))
    sample = Sample(held)
    assert sample.arrays.label is not None
    start = make_feasible(held, partition_start(held, sample, sample.arrays.label, rng, vary=False))
    steps = min(options.limits(MAXITER, TOLERANCE)[0], _STEPS_ON_PARTITION)
    (attempt,) = run_plan(_to_maxima(held, [Start(_GIVEN, start)], _EM_STEPS, steps, TOLERANCE))
    return attempt.run.params


class _Fitter:
    """The routes from a likelihood to its maximum, under one set of options and one generator."""

    def __init__(self, options: Options, rng: np.random.Generator, n_jobs: int | None) -> None:
        self.options = options
        self.limits = options.limits(MAXITER, TOLERANCE)
        self.rng = rng
        self.n_jobs = n_jobs

    def fit(
        self, likelihood: Likelihood, start: np.ndarray | None = None, given: Sequence[Start] = ()
    ) -> Plan[Fit]:
        """Maximise the likelihood, and return the estimates in the form that is reported."""
        if self.options.method == "umatani":
            outcome = self._as_published(likelihood, start)
        elif start is not None:
            outcome = yield from self._from_starts(likelihood, [Start(_GIVEN, start), *given])
        elif likelihood.fixed:
            outcome = yield from self._under_constraints(likelihood)
        else:
            unshared = yield from self._unshared_starts(likelihood)
            outcome = yield from self._by_search(likelihood, [*given, *unshared])

        run = outcome.winner.run
        _check_finite(likelihood.structure, run.llf, is_given=start is not None)
        blocks = likelihood.layout.unpack(run.params)
        for term in likelihood.structure.terms:
            if obstacle := term.obstacle(blocks, likelihood.summary):
                run = replace(run, converged=False, message=obstacle)
        unit = likelihood.summary.weighting.unit
        report = FitReport(
            options=self.options,
            trace=[unit * llf for llf in run.trace],
            converged=run.converged,
            message=run.message,
            starts=start_rows(outcome.attempts, unit),
            searched=outcome.searched,
            collapsed=outcome.winner.collapsed,
            swapped=outcome.swapped,
        )
        if self.options.method == "umatani":
            return Fit(run.params, run.stats, run.params, report)
        maximum = reported_form(likelihood, run)
        final = _corrected(likelihood.at_partition(maximum.params), maximum)
        return Fit(final.params, final.stats, maximum.params, report)

    def _as_published(self, likelihood: Likelihood, start: np.ndarray | None) -> _Outcome:
        kind = _GIVEN
        if start is None:
            kind, n_starts = "k-means of single fits", self.options.n_starts or umatani.N_STARTS
            start = umatani.initialise(likelihood, n_starts, self.rng, self.n_jobs)
        limits = self.options.limits(umatani.MAXITER, umatani.TOLERANCE)
        run = umatani.iterate(likelihood, start, *limits)
        (attempt,) = as_attempts(likelihood, [kind], [run], finished=True)
        return _Outcome(attempt, [attempt], likelihood.summary.n_series)

    def _from_starts(self, likelihood: Likelihood, starts: Sequence[Start]) -> Plan[_Outcome]:
        feasible = [Start(kind, make_feasible(likelihood, params)) for kind, params in starts]
        attempts = yield from _to_maxima(likelihood, feasible, _EM_STEPS, *self.limits)
        return _Outcome(best_of(attempts), attempts, likelihood.summary.n_series)

    def _by_search(
        self, likelihood: Likelihood, given: list[Start], unconstrained: np.ndarray | None = None
    ) -> Plan[_Outcome]:
        rough = on_sample(likelihood.rough)
        search = Search(rough, *self.limits, self.rng, self.n_jobs, unconstrained)
        attempts = yield from search.run(self.options.n_starts or default_starts(likelihood), given)
        if search.sample.size == likelihood.summary.n_series and not rough.noise:
            winner = yield from search.finish_best()
        else:
            winner = yield from self._finish_on_all(likelihood, attempts, given)
        return _Outcome(winner, attempts, search.sample.size)

    def _under_constraints(self, likelihood: Likelihood) -> Plan[_Outcome]:
        """Fit under constraints, by one run from the unconstrained maximum and then by a search.

        The search sets aside runs whose clusters swap, but never ends below that first run.
        """
        unconstrained = (yield from self.fit(replace(likelihood, fixed={}))).maximum
        direct, *_ = yield from self._from_starts(likelihood, [Start(_UNRESTRICTED, unconstrained)])
        given = [Start("unrestricted partition", unconstrained)]
        found, attempts, searched, _ = yield from self._by_search(likelihood, given, unconstrained)
        winner = best_of([direct, found])
        reference = likelihood.memberships(unconstrained).posterior
        end = likelihood.evaluate(renumber(likelihood, reference, winner.run.params))
        run = replace(winner.run, params=end.params, stats=end.stats, has_moments=False)
        if searched == likelihood.summary.n_series:  # a sample's likelihoods would not compare
            attempts = [direct, *attempts]
        swapped = has_swapped(likelihood, reference, end.params)
        return _Outcome(winner._replace(run=run), attempts, searched, swapped)

    def _finish_on_all(
        self, likelihood: Likelihood, attempts: list[Attempt], given: Sequence[Start]
    ) -> Plan[Attempt]:
        """Compare the maxima of a cheaper likelihood on the true one, and optimise the best."""
        best = best_of(attempts)
        ended = [one for one in attempts if one.finished and one.faults == best.faults]
        rivals = [attempt.run.params for attempt in distinct_maxima(ended)]
        if not likelihood.fixed:
            rivals += [start.params for start in given]
        at = likelihood.evaluate(np.array(rivals), score=False).llfs.argmax() if rivals[1:] else 0
        start = Start(best.kind, rivals[at])
        return (yield from _to_maxima(likelihood, [start], _STEPS_FROM_SAMPLE, *self.limits))[0]

    def _unshared_starts(self, likelihood: Likelihood) -> Plan[list[Start]]:
        """Return a start for shared state regressors from a fit in which they are not shared."""
        structure = likelihood.structure
        shared = frozenset(share for share in structure.shared if share.block != "state_coef")
        loose = replace(likelihood, structure=replace(structure, shared=shared))
        if shared == structure.shared or loose.is_restricted:  # the point is to need no basis
            return []
        maximum = (yield from self.fit(loose)).maximum
        sizes = loose.evaluate(maximum, score=False).stats.series + HALF_A_SERIES
        return [Start(_UNRESTRICTED, assemble(likelihood, loose.layout.by_cluster(maximum), sizes))]


def _to_maxima(
    likelihood: Likelihood, starts: Sequence[Start], em_steps: int, maxiter: int, tolerance: float
) -> Plan[list[Attempt]]:
    """Take ``em_steps`` from each start, then finish the unconverged runs by BFGS."""
    attempts = yield from begin_runs(likelihood, starts, min(em_steps, maxiter), tolerance)
    going = [attempt for attempt in attempts if not attempt.run.converged]
    ends = iter((yield from continue_runs(finish, likelihood, going, maxiter, tolerance)))
    return [one._replace(finished=True) if one.run.converged else next(ends) for one in attempts]


def _corrected(likelihood: Likelihood, maximum: Evaluation) -> Evaluation:
    params = correct(likelihood, maximum)
    if params is None:
        return maximum
    corrected = likelihood.assess(params)
    if not np.isfinite(corrected.llf):
        raise ValueError(
            "The fit ran off to parameters so extreme that their likelihood is rounding error. "
            "The model is too large for these data: use fewer k_states or k_clusters."
        )
    return corrected


def _check_finite(structure: Structure, llf: float, is_given: bool) -> None:
    if np.isfinite(llf):
        return
    if is_given:
        raise ValueError(
            "The log-likelihood is not finite at start_params, or where start_labels led. Check "
            "the variances, or for a cluster of series that do not move."
        )
    message = (
        "No start has a finite log-likelihood. The series may be constant, or grow so fast that "
        "they need logarithms or differences."
    )
    if names := [name for term in structure.terms for name in term.variance_regressors]:
        message += f" Or some values of {names} lie far beyond the others: rescale or drop those."
    raise ValueError(message)
