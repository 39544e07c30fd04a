"""Maximise the likelihood from given starts: EM while it gains quickly, then BFGS.

The runs of one call advance together, as a stack of parameter sets.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._likelihood.likelihood import Likelihood
from .bfgs import Bfgs, Point, Walk, run_stacked
from .coordinates.reparametrization import Reparametrization
from .curvature import measure_curvature, needs_whole_hessian
from .em import run_em
from .run import Run, last_evaluations, runs_starting_at
from .stopping import MARGIN, Verdict, has_joined, polish_distance, stopping_rule, usable_tolerance
from .subsample import sorted_by_cluster

_EM_GAIN = 0.01  # EM hands over once a step gains less
_ROUND = 40  # steps before the curvature is measured again; more where that costs more
_FIRST_ROUND = 12  # steps in the first round, whose curvature is measured far from the maximum


def begin(
    likelihood: Likelihood, starts: Sequence[np.ndarray], steps: int, tolerance: float
) -> list[Run]:
    """Take at most ``steps`` from each start, by EM, or by BFGS if the model has no M-step."""
    start = likelihood.evaluate(np.array(starts), moments=True)
    message = "the likelihood is not finite at the start"
    runs = [replace(run, message=message) for run in runs_starting_at(start)]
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
    """Return the parameters after at most ``steps`` optimisation steps from a single start."""
    return begin(likelihood, [start], steps, tolerance)[0].params


def finish(
    likelihood: Likelihood, runs: Sequence[Run], maxiter: int, tolerance: float
) -> list[Run]:
    """Continue each run by rounds of BFGS, until it stops or has ``maxiter`` steps in all."""
    runs = first_round(likelihood, runs, maxiter, tolerance)
    while going := [at for at, run in enumerate(runs) if run.goes_on]:
        active, before = likelihood.of_sets(going), [runs[at] for at in going]
        runs = _updated(runs, going, next_round(active, before, maxiter, tolerance))
    return runs


def _one_round(
    is_first: bool, likelihood: Likelihood, runs: Sequence[Run], maxiter: int, tolerance: float
) -> list[Run]:
    """Measure the curvature at each unfinished run, and take one round of BFGS steps from it."""
    runs = [_at_limit(run, maxiter) if np.isfinite(run.llf) else run for run in runs]
    going = [at for at, run in enumerate(runs) if np.isfinite(run.llf) and run.iterations < maxiter]
    if not going:
        return runs
    active, before = likelihood.of_sets(going), [runs[at] for at in going]
    active = sorted_by_cluster(active, np.array([run.params for run in before]))
    if all(run.has_moments for run in before):
        origin = last_evaluations(active, before)
    else:
        origin = active.evaluate(np.array([run.params for run in before]), moments=True)
    coords = Reparametrization(active, origin, active.free(active.needs_basis))
    curvature = measure_curvature(coords, not is_first and needs_whole_hessian(coords))
    budget = (_FIRST_ROUND if is_first else _ROUND) + 2 * curvature.passes
    tolerance = max(usable_tolerance(tolerance, likelihood.summary.cells.sum()), likelihood.noise)
    walks = []
    for at, run in enumerate(before):
        llf, gradient = float(origin.llfs[at]), coords.first_gradient[at]
        start = Point(np.zeros(coords.size), llf, gradient, origin)
        bfgs = Bfgs(start, run.llf, curvature.of_set(at), likelihood.noise)
        walks.append(_round(bfgs, run, at, budget, maxiter, tolerance))
    after = [_at_limit(run, maxiter) if run.goes_on else run for run in run_stacked(coords, walks)]
    after = [_at_obstacle(run, likelihood) if run.goes_on else run for run in after]
    return _updated(runs, going, after)


first_round, next_round = partial(_one_round, True), partial(_one_round, False)


def _at_limit(run: Run, maxiter: int) -> Run:
    if run.iterations < maxiter:
        return run
    return replace(run, converged=False, message=f"stopped at maxiter={maxiter}")


def _at_obstacle(run: Run, likelihood: Likelihood) -> Run:
    """End a run that has passed a family's limits, beyond which its steps are slow and futile."""
    blocks = likelihood.layout.unpack(run.params)
    message = likelihood.structure.family.obstacle(blocks, likelihood.summary)
    return replace(run, converged=False, message=message) if message else run


def _round(bfgs: Bfgs, run: Run, at: int, budget: int, maxiter: int, tolerance: float) -> Walk[Run]:
    """Take up to ``budget`` BFGS steps from one measured curvature, and decide if the run ends."""
    predicted = bfgs.expected_gain
    trace, most = list(run.trace), min(run.iterations + budget, maxiter)
    while len(trace) <= most and bfgs.expected_gain > tolerance / MARGIN:
        if not (yield from bfgs.step()):
            break
        trace.append(bfgs.llf)
        if has_joined(bfgs.llf, bfgs.expected_gain, run.known_maxima):
            return _run_at_end(run, bfgs, at, trace, Verdict.JOINED)

    verdict = Verdict.GO_ON
    if len(trace) <= maxiter:  # otherwise the round may only have been cut short
        predicted = min(predicted, bfgs.expected_gain)
        verdict = stopping_rule(trace[-1] - run.llf, predicted, tolerance)
    if verdict is not Verdict.GO_ON:
        if (yield from bfgs.leave_saddle(MARGIN * tolerance)):
            trace.append(bfgs.llf)
            verdict = Verdict.GO_ON
        else:
            cells = bfgs.current.stack.summary.cells.sum()
            yield from bfgs.polish(polish_distance(tolerance, cells))
    return _run_at_end(run, bfgs, at, trace, verdict)


def _run_at_end(run: Run, bfgs: Bfgs, at: int, trace: list[float], verdict: Verdict) -> Run:
    params, stats = bfgs.current.stack.params[at], bfgs.current.stack.stats[at]
    converged = verdict in (Verdict.CONVERGED, Verdict.JOINED)
    return Run(params, stats, False, trace, converged, verdict.value, run.known_maxima)


def _updated(runs: Sequence[Run], places: Sequence[int], new: Sequence[Run]) -> list[Run]:
    """Return the runs with those at the positions ``places`` replaced by new ones."""
    by_place = dict(zip(places, new, strict=True))
    return [by_place.get(at, run) for at, run in enumerate(runs)]
