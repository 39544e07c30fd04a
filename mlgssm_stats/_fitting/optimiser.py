"""Runs to a maximum: EM while it gains quickly, then quasi-Newton steps.

The runs of one call go side by side, as a stack of sets of parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .bfgs import Bfgs, Point, Walk, side_by_side
from .coordinates.reparametrization import Reparametrization
from .curvature import measure_curvature, needs_whole_hessian
from .em import run_em
from .run import Run, where_they_are
from .stopping import (
    Verdict,
    attainable,
    has_joined,
    last_distance,
    least_progress,
    least_promise,
    stopping_rule,
)
from .subsample import sorted_by_cluster

_EM_GAIN = 0.01  # EM hands over once a step gains less
_ROUND = 40  # steps before the curvature is measured again; more where that costs more
_FIRST_ROUND = 12  # whose curvature is measured far from the maximum


def begin(
    likelihood: Likelihood, starts: Sequence[np.ndarray], steps: int, tolerance: float
) -> list[Run]:
    """At most ``steps`` from each start: EM, or ``finish`` for a model that has no M-step."""
    start = likelihood.evaluate(np.array(starts), moments=True)
    message = "the likelihood is not finite at the start"
    runs = [
        Run(start.params[at], start.stats[at], True, [llf], message=message)
        for at, llf in enumerate(start.llfs.tolist())
    ]
    if not likelihood.has_m_step:
        return finish(likelihood, runs, steps, tolerance)
    going = np.flatnonzero(np.isfinite(start.llfs)).tolist()
    if not going:
        return runs
    likelihood = likelihood.of_sets(going)
    start = likelihood.recall(start.params[going], start.stats[going])
    return _updated(runs, going, run_em(likelihood, start, steps, _EM_GAIN if tolerance else 0.0))


def few_steps(
    likelihood: Likelihood, start: np.ndarray, steps: int, tolerance: float
) -> np.ndarray:
    """Where ``begin`` leads from a single start."""
    return begin(likelihood, [start], steps, tolerance)[0].params


def finish(
    likelihood: Likelihood, runs: Sequence[Run], maxiter: int, tolerance: float
) -> list[Run]:
    """Rounds of BFGS, until the stopping rule ends a run or it has ``maxiter`` steps in all."""
    runs = first_round(likelihood, runs, maxiter, tolerance)
    while going := [at for at, run in enumerate(runs) if run.goes_on]:
        own, before = likelihood.of_sets(going), [runs[at] for at in going]
        runs = _updated(runs, going, next_round(own, before, maxiter, tolerance))
    return runs


def _one_round(
    is_first: bool, likelihood: Likelihood, runs: Sequence[Run], maxiter: int, tolerance: float
) -> list[Run]:
    runs = [_at_limit(run, maxiter) if np.isfinite(run.llf) else run for run in runs]
    going = [at for at, run in enumerate(runs) if np.isfinite(run.llf) and run.iterations < maxiter]
    if not going:
        return runs
    own, before = likelihood.of_sets(going), [runs[at] for at in going]
    own = sorted_by_cluster(own, np.array([run.params for run in before]))
    around = Reparametrization(own, _with_moments(own, before), own.free(own.needs_basis))
    curvature = measure_curvature(around, not is_first and needs_whole_hessian(around))
    budget = (_FIRST_ROUND if is_first else _ROUND) + 2 * curvature.passes
    tolerance = attainable(tolerance, likelihood.summary.cells.sum())
    walks = []
    for at, run in enumerate(before):
        llf, gradient = float(around.origin.llfs[at]), around.first_gradient[at]
        start = Point(np.zeros(around.size), llf, gradient, around.origin)
        bfgs = Bfgs(start, run.llf, curvature.of_set(at))
        walks.append(_round(bfgs, run, at, budget, maxiter, tolerance))
    after = [_at_limit(run, maxiter) if run.goes_on else run for run in side_by_side(around, walks)]
    return _updated(runs, going, after)


first_round, next_round = partial(_one_round, True), partial(_one_round, False)


def _at_limit(run: Run, maxiter: int) -> Run:
    if run.iterations < maxiter:
        return run
    return replace(run, converged=False, message=f"stopped at maxiter={maxiter}")


def _round(bfgs: Bfgs, run: Run, at: int, budget: int, maxiter: int, tolerance: float) -> Walk[Run]:
    """Take up to ``budget`` steps from one measured curvature, and judge whether the run ends."""
    promised = bfgs.expected_gain
    trace, most = list(run.trace), min(run.iterations + budget, maxiter)
    while len(trace) <= most and bfgs.expected_gain > least_promise(tolerance):
        if not (yield from bfgs.step()):
            break
        trace.append(bfgs.llf)
        if has_joined(bfgs.llf, bfgs.expected_gain, run.known_maxima):
            return _after(run, bfgs, at, trace, Verdict.JOINED)

    verdict = Verdict.GO_ON
    if len(trace) <= maxiter:  # or the round may only have been cut short
        promised = min(promised, bfgs.expected_gain)
        verdict = stopping_rule(trace[-1] - run.llf, promised, tolerance)
    if verdict is not Verdict.GO_ON:
        if (yield from bfgs.leave_saddle(least_progress(tolerance))):
            trace.append(bfgs.llf)
            verdict = Verdict.GO_ON
        else:
            yield from bfgs.polish(last_distance(tolerance, bfgs.current.stack.summary.cells.sum()))
    return _after(run, bfgs, at, trace, verdict)


def _after(run: Run, bfgs: Bfgs, at: int, trace: list[float], verdict: Verdict) -> Run:
    params, stats = bfgs.current.stack.params[at], bfgs.current.stack.stats[at]
    converged = verdict in (Verdict.CONVERGED, Verdict.JOINED)
    return Run(params, stats, False, trace, converged, verdict.value, run.known_maxima)


def _with_moments(likelihood: Likelihood, runs: Sequence[Run]) -> Evaluation:
    if all(run.has_moments for run in runs):
        return where_they_are(likelihood, runs)
    return likelihood.evaluate(np.array([run.params for run in runs]), moments=True)


def _updated(runs: Sequence[Run], places: Sequence[int], new: Sequence[Run]) -> list[Run]:
    by_place = dict(zip(places, new, strict=True))
    return [by_place.get(at, run) for at, run in enumerate(runs)]
