"""A whole fit: from options to parameters in the form that is reported."""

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
from .attempts import Attempt, StartRow, best_of, distinct, judge, start_rows
from .constraints import make_feasible
from .correction import correct
from .numbering import has_swapped, renumbered
from .origin import nearer_origin
from .reported_form import reported_form
from .run import Start
from .schedule import Plan, begun, finished, run_plan
from .search.search import Search, default_starts, on_sample
from .starts.partitions import HALF_A_SERIES, assemble, partition_start
from .starts.sample import Sample
from .stopping import TOLERANCE

MAXITER = 2000
_GIVEN = "given"
_UNRESTRICTED = "unrestricted fit"
_EM_STEPS = 20  # from a given start; by then EM is usually creeping, at its linear rate
_STEPS_ON_PARTITION = 200
_STEPS_FROM_SAMPLE = 3  # of EM on all the series, before the dearer quasi-Newton steps


@dataclass(frozen=True)
class Options:
    """The arguments of ``MLGSSM.fit`` that decide the result; None takes the method's default."""

    method: Method = "em"
    n_starts: int | None = None
    maxiter: int | None = None
    tolerance: float | None = None

    def limits(self, maxiter: int, tolerance: float) -> tuple[int, float]:
        """Its own, or these defaults."""
        return (
            maxiter if self.maxiter is None else self.maxiter,
            tolerance if self.tolerance is None else self.tolerance,
        )


@dataclass(frozen=True)
class FitReport:
    """How the fit went."""

    options: Options
    trace: list[float]  # of the winning run
    converged: bool
    message: str
    starts: list[StartRow]
    searched: int  # series on which the starts were compared
    collapsed: bool
    swapped: bool = False  # a constraint has passed to another cluster than the one that it named

    @property
    def llf(self) -> float:
        """At the maximum."""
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
    """One run from ``start``, or a search that also tries the starts ``given``."""
    origin = nearer_origin(likelihood)
    if origin is None:
        return (yield from _fit(likelihood, options, start, rng, n_jobs, given))
    start = None if start is None else origin.to_centred(start)
    given = [Start(kind, origin.to_centred(params)) for kind, params in given]
    found = yield from _fit(origin.likelihood, options, start, rng, n_jobs, given)
    params, maximum = origin.from_centred(found.params), origin.from_centred(found.maximum)
    for at, value in likelihood.fixed.items():  # to the last digit
        params[at] = maximum[at] = value
    stats = likelihood.at_partition(maximum).assess(params).stats
    return Fit(params, stats, maximum, found.report)


def _fit(
    likelihood: Likelihood,
    options: Options,
    start: np.ndarray | None,
    rng: np.random.Generator,
    n_jobs: int | None,
    given: Sequence[Start] = (),
) -> Plan[Fit]:
    if options.method == "umatani":
        outcome = _as_published(likelihood, options, start, rng, n_jobs)
    elif start is not None:
        outcome = yield from _from_starts(likelihood, options, [Start(_GIVEN, start), *given])
    elif likelihood.fixed:
        outcome = yield from _under_constraints(likelihood, options, rng, n_jobs)
    else:
        loose = yield from _with_own_state_regressors(likelihood, options, rng, n_jobs)
        outcome = yield from _by_search(likelihood, options, rng, n_jobs, [*given, *loose])

    run = outcome.winner.run
    _check_finite(likelihood.structure, run.llf, is_given=start is not None)
    blocks = likelihood.layout.unpack(run.params)
    for term in likelihood.structure.terms:
        if obstacle := term.obstacle(blocks, likelihood.summary):
            run = replace(run, converged=False, message=obstacle)
    unit = likelihood.summary.weighting.unit
    report = FitReport(
        options=options,
        trace=[unit * llf for llf in run.trace],
        converged=run.converged,
        message=run.message,
        starts=start_rows(outcome.attempts, unit),
        searched=outcome.searched,
        collapsed=outcome.winner.collapsed,
        swapped=outcome.swapped,
    )
    if options.method == "umatani":
        return Fit(run.params, run.stats, run.params, report)
    maximum = reported_form(likelihood, run)
    final = _corrected(likelihood.at_partition(maximum.params), maximum)
    return Fit(final.params, final.stats, maximum.params, report)


def start_from_labels(
    likelihood: Likelihood, options: Options, labels: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Parameters that are fitted to this partition, which has series in every cluster."""
    held = on_sample(likelihood.with_labels(labels))
    sample = Sample(held)
    assert sample.arrays.label is not None
    start = make_feasible(held, partition_start(held, sample, sample.arrays.label, rng, vary=False))
    steps = min(options.limits(MAXITER, TOLERANCE)[0], _STEPS_ON_PARTITION)
    (attempt,) = run_plan(_to_maxima(held, [Start(_GIVEN, start)], _EM_STEPS, steps, TOLERANCE))
    return attempt.run.params


def _as_published(
    likelihood: Likelihood,
    options: Options,
    start: np.ndarray | None,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> _Outcome:
    kind = _GIVEN
    if start is None:
        kind = "k-means of single fits"
        start = umatani.initialise(likelihood, options.n_starts or umatani.N_STARTS, rng, n_jobs)
    run = umatani.iterate(likelihood, start, *options.limits(umatani.MAXITER, umatani.TOLERANCE))
    (attempt,) = judge(likelihood, [kind], [run], finished=True)
    return _Outcome(attempt, [attempt], likelihood.summary.n_series)


def _to_maxima(
    likelihood: Likelihood, starts: Sequence[Start], em_steps: int, maxiter: int, tolerance: float
) -> Plan[list[Attempt]]:
    attempts = yield from begun(likelihood, starts, min(em_steps, maxiter), tolerance)
    going = [attempt for attempt in attempts if not attempt.run.converged]
    ends = iter((yield from finished(likelihood, going, maxiter, tolerance)))
    return [one._replace(finished=True) if one.run.converged else next(ends) for one in attempts]


def _from_starts(
    likelihood: Likelihood, options: Options, starts: Sequence[Start]
) -> Plan[_Outcome]:
    admitted = [Start(kind, make_feasible(likelihood, params)) for kind, params in starts]
    limits = options.limits(MAXITER, TOLERANCE)
    attempts = yield from _to_maxima(likelihood, admitted, _EM_STEPS, *limits)
    return _Outcome(best_of(attempts), attempts, likelihood.summary.n_series)


def _by_search(
    likelihood: Likelihood,
    options: Options,
    rng: np.random.Generator,
    n_jobs: int | None,
    given: Sequence[Start],
    unconstrained: np.ndarray | None = None,
) -> Plan[_Outcome]:
    maxiter, tolerance = options.limits(MAXITER, TOLERANCE)
    search = Search(on_sample(likelihood), maxiter, tolerance, rng, n_jobs, unconstrained)
    attempts = yield from search.run(options.n_starts or default_starts(likelihood), given)
    if search.sample.size == likelihood.summary.n_series:
        winner = yield from search.finish_best()
    else:
        winner = yield from _finish_on_all(likelihood, attempts, given, maxiter, tolerance)
    return _Outcome(winner, attempts, search.sample.size)


def _under_constraints(
    likelihood: Likelihood, options: Options, rng: np.random.Generator, n_jobs: int | None
) -> Plan[_Outcome]:
    """One run straight from the fit that gave the clusters their numbers, and then a search.

    The search sets runs aside whose clusters swap. But it never ends below that first run.
    """
    unconstrained = (
        yield from _fit(replace(likelihood, fixed={}), options, None, rng, n_jobs)
    ).maximum
    direct, *_ = yield from _from_starts(likelihood, options, [Start(_UNRESTRICTED, unconstrained)])
    given = [Start("unrestricted partition", unconstrained)]
    found, attempts, searched, _ = yield from _by_search(
        likelihood, options, rng, n_jobs, given, unconstrained
    )
    winner = best_of([direct, found])
    anchor = likelihood.memberships(unconstrained).posterior
    end = likelihood.evaluate(renumbered(likelihood, anchor, winner.run.params))
    run = replace(winner.run, params=end.params, stats=end.stats, has_moments=False)
    if searched == likelihood.summary.n_series:  # or their likelihoods would not compare
        attempts = [direct, *attempts]
    swapped = has_swapped(likelihood, anchor, end.params)
    return _Outcome(winner._replace(run=run), attempts, searched, swapped)


def _finish_on_all(
    likelihood: Likelihood,
    attempts: list[Attempt],
    given: Sequence[Start],
    maxiter: int,
    tolerance: float,
) -> Plan[Attempt]:
    """All the series choose among the maxima of the sample, and carry the winner to their own."""
    best = best_of(attempts)
    ended = [attempt for attempt in attempts if attempt.finished and attempt.faults == best.faults]
    rivals = [attempt.run.params for attempt in distinct(ended)]
    if not likelihood.fixed:
        rivals += [start.params for start in given]
    chosen = likelihood.evaluate(np.array(rivals), score=False).llfs.argmax() if rivals[1:] else 0
    start = Start(best.kind, rivals[chosen])
    return (yield from _to_maxima(likelihood, [start], _STEPS_FROM_SAMPLE, maxiter, tolerance))[0]


def _with_own_state_regressors(
    likelihood: Likelihood, options: Options, rng: np.random.Generator, n_jobs: int | None
) -> Plan[list[Start]]:
    """Shared state regressors also start from a fit without that tie, which needs no basis."""
    structure = likelihood.structure
    shared = frozenset(share for share in structure.shared if share.block != "state_coef")
    loose = replace(likelihood, structure=replace(structure, shared=shared))
    if shared == structure.shared or loose.is_restricted:
        return []
    maximum = (yield from _fit(loose, options, None, rng, n_jobs)).maximum
    sizes = loose.evaluate(maximum, score=False).stats.series + HALF_A_SERIES
    return [Start(_UNRESTRICTED, assemble(likelihood, loose.layout.by_cluster(maximum), sizes))]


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
    if names := [*structure.series_effects.slopes, *structure.volatility.names]:
        message += f" Or some values of {names} lie far beyond the others: rescale or drop those."
    raise ValueError(message)
