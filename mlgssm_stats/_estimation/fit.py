"""A whole fit: from options to parameters in the form that is reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import umatani
from .basis import centre, to_basis
from .chart import forecast_variance
from .climb import TOLERANCE, Run, climb, finish, warm_up
from .constraints import admit
from .correction import correct
from .problem import Problem
from .search import SAME_MAXIMUM, Attempt, best_of, default_starts, judge, sample_problem, search
from .starts import Start, assemble

MAXITER = 2000


@dataclass(frozen=True)
class Options:
    """The arguments of ``MLGSSM.fit`` that decide the result; None takes the method's default."""

    method: str = "em"
    n_starts: int | None = None
    maxiter: int | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Fit:
    params: np.ndarray
    maximum: np.ndarray  # params before the correction for time effects
    options: Options
    trace: list[float]
    converged: bool
    message: str
    starts: list[dict[str, Any]]
    searched: int  # series on which the starts were compared
    collapsed: bool


def fit(
    problem: Problem,
    options: Options,
    start: np.ndarray | None,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    given: Sequence[Start] = (),
) -> Fit:
    """One run from ``start``, or a search that also tries the starts ``given``."""
    literal = options.method == "umatani"
    defaults = (umatani.MAXITER, umatani.TOLERANCE) if literal else (MAXITER, TOLERANCE)
    maxiter = defaults[0] if options.maxiter is None else options.maxiter
    tolerance = defaults[1] if options.tolerance is None else options.tolerance
    searched = problem.profile.n_series

    if literal:
        kind = "given" if start is not None else "k-means of single fits"
        if start is None:
            start = umatani.initialise(problem, options.n_starts or umatani.N_STARTS, rng, n_jobs)
        run = umatani.iterate(problem, start, maxiter, tolerance)
        attempts = [judge(problem, kind, run, finished=True)]
    elif start is not None or problem.is_restricted:
        kind = "given" if start is not None else "unrestricted fit"
        if start is None:
            start = _unrestricted_start(problem, options, rng, n_jobs)
        run = climb(problem, admit(problem, start), maxiter, tolerance)
        attempts = [judge(problem, kind, run, finished=True)]
        for other_kind, params in given:
            other = climb(problem, admit(problem, params), maxiter, tolerance)
            attempts.append(judge(problem, other_kind, other, finished=True))
        run = best_of(attempts).run
    else:
        local = sample_problem(problem)
        searched = local.source.shard.arrays.n_series
        n_starts = options.n_starts or default_starts(problem)
        attempts = search(local, n_starts, maxiter, tolerance, rng, n_jobs, given)
        if searched == problem.profile.n_series:
            run = _finish_best(local, attempts, maxiter, tolerance)
        else:
            run = _finish_on_all(problem, attempts, given, maxiter, tolerance)

    if not np.isfinite(run.llf):
        raise ValueError(
            "The log-likelihood is not finite at start_params: check the variances."
            if attempts[0].kind == "given"
            else "No start has a finite log-likelihood. The series may be constant, or grow so "
            "fast that they need logarithms or differences."
        )
    params = maximum = run.params
    if not literal:
        maximum = _report(problem, run)
        params = correct(problem, problem.evaluate(maximum), maximum)
        if params is not maximum and not np.isfinite(problem.evaluate(params, score=False).llf):
            raise ValueError(
                "The fit ran off to parameters so extreme that their likelihood is rounding error. "
                "The model is too large for these data: use fewer k_states or k_clusters."
            )
    collapsed = judge(problem, "", run, finished=True).collapsed
    starts = _table(attempts)
    return Fit(
        params, maximum, options, run.trace, run.converged, run.message, starts, searched, collapsed
    )


def _finish_best(problem: Problem, attempts: list[Attempt], maxiter: int, tolerance: float) -> Run:
    """Take the winner to the end, in place. If it collapses on the way, the next has its turn."""
    done: set[int] = set()
    while True:
        best = best_of(attempts)
        at = next(i for i, attempt in enumerate(attempts) if attempt is best)
        if at in done or (best.run.converged and tolerance) or best.run.iterations >= maxiter:
            return best.run
        attempts[at] = judge(
            problem, best.kind, finish(problem, best.run, maxiter, tolerance), True
        )
        done.add(at)


def _finish_on_all(
    problem: Problem,
    attempts: list[Attempt],
    given: Sequence[Start],
    maxiter: int,
    tolerance: float,
) -> Run:
    """All the series choose among the maxima of the sample, and carry the winner to their own."""
    best = best_of(attempts)
    rivals = [a.run.params for a in attempts if a.finished and a.collapsed == best.collapsed]
    rivals += [params for _, params in given]
    start = max(rivals, key=lambda params: problem.evaluate(params, score=False).llf)
    return finish(problem, warm_up(problem, start, min(3, maxiter), tolerance), maxiter, tolerance)


def _unrestricted_start(
    problem: Problem, options: Options, rng: np.random.Generator, n_jobs: int | None
) -> np.ndarray:
    """Constraints name clusters by number, so they start from the fit that gave them numbers."""
    spec = problem.spec
    if problem.fixed:
        return fit(replace(problem, fixed={}), options, None, rng, n_jobs).maximum
    shared = tuple(name for name in spec.shared if name not in spec.state_names)
    loose = replace(problem, spec=replace(spec, shared=shared))
    point = loose.evaluate(fit(loose, options, None, rng, n_jobs).maximum, score=False)
    clusters = [
        {name: value[k] for name, value in point.blocks.items()} for k in range(spec.k_clusters)
    ]
    return assemble(problem, clusters, point.stats.series + 0.5)


def _report(problem: Problem, run: Run) -> np.ndarray:
    """The same distribution in the reported basis and order, as far as rounding allows."""
    spec, layout = problem.spec, problem.spec.layout
    point = problem.evaluate(run.params, score=False)
    variance = forecast_variance(problem, problem.innovations(point.system))
    params = run.params

    def keeps_likelihood(candidate: np.ndarray) -> bool:
        change = problem.evaluate(candidate, score=False).llf - point.llf
        return abs(change) < 1e-5 + 1e-11 * problem.profile.cells.sum()

    blocks = None if spec.component else to_basis(point.blocks)
    if blocks is not None:
        held = ~problem.free(in_basis=False)
        for candidate in (centre(blocks, np.sqrt(variance)), blocks):
            packed = np.where(held, params, layout.pack(candidate))
            if keeps_likelihood(packed):
                params = packed
                break
    if problem.fixed:
        return params
    weights = point.blocks.get("weights", point.stats.series / point.stats.series.sum())
    # Weights equal to within the tolerance are ties. The calmer cluster then comes first.
    order = np.argsort(-weights, kind="stable")
    tier = np.empty(len(order), dtype=int)
    tier[order] = np.cumsum(np.diff(weights[order], prepend=weights.max()) < -1e-5)
    return layout.reorder(params, np.lexsort((np.log(variance).sum(axis=1), tier)))


def _table(attempts: list[Attempt]) -> list[dict[str, Any]]:
    best = best_of(attempts)
    return [
        {
            "kind": attempt.kind,
            "llf": attempt.run.llf,
            "iterations": attempt.run.iterations,
            "finished": attempt.finished,
            "converged": attempt.run.converged,
            "collapsed": attempt.collapsed,
            "best": bool(abs(attempt.run.llf - best.run.llf) < SAME_MAXIMUM),
        }
        for attempt in attempts
    ]
