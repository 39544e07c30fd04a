"""One run to a maximum: EM while it gains quickly, then quasi-Newton steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.progress import tick
from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .bfgs import Bfgs
from .em import run_em
from .reparametrization import Reparametrization
from .run import Run
from .stopping import Verdict, attainable, least_progress, least_promise, stopping_rule

_EM_STEPS = 20  # by then EM is usually creeping, at its linear rate
_EM_GAIN = 0.01  # it hands over sooner once a step gains less
_ROUND = 40  # steps before the curvature is measured again; more where that costs more
_MOST_FOR_WHOLE_HESSIAN = 300  # coordinates, each of which costs an E-step


def run_to_maximum(
    likelihood: Likelihood, params: np.ndarray, maxiter: int, tolerance: float
) -> Run:
    run = begin(likelihood, params, min(_EM_STEPS, maxiter), tolerance)
    return run if run.converged else finish(likelihood, run, maxiter, tolerance)


def begin(likelihood: Likelihood, params: np.ndarray, steps: int, tolerance: float) -> Run:
    """At most ``steps`` from a start: EM, or ``finish`` for a model that has no M-step."""
    start = likelihood.evaluate(params, moments=True)
    if not np.isfinite(start.llf):
        message = "the likelihood is not finite at the start"
        return Run.ending_at(start, [start.llf], message=message)
    if not likelihood.has_m_step:
        return finish(likelihood, Run.ending_at(start, [start.llf]), steps, tolerance)
    return run_em(likelihood, start, steps, least_gain=_EM_GAIN if tolerance else 0.0)


def finish(likelihood: Likelihood, run: Run, maxiter: int, tolerance: float) -> Run:
    """Rounds of BFGS, until the stopping rule ends the run or it has ``maxiter`` steps in all."""
    if not np.isfinite(run.llf):
        return run
    tolerance = attainable(tolerance, likelihood.summary.cells.sum())
    free = likelihood.free(likelihood.needs_basis)
    is_first_round = True
    while run.iterations < maxiter:
        around = Reparametrization(likelihood, _with_moments(likelihood, run), free)
        bfgs = Bfgs(around, run.llf, whole=not is_first_round and needs_whole_hessian(around))
        is_first_round = False
        promised = bfgs.expected_gain
        trace = run.trace + _round(bfgs, maxiter - run.iterations, tolerance)

        verdict = Verdict.GO_ON
        if len(trace) <= maxiter:  # or the round may only have been cut short
            promised = min(promised, bfgs.expected_gain)
            verdict = stopping_rule(trace[-1] - run.llf, promised, tolerance)
        if verdict is not Verdict.GO_ON:
            if not bfgs.leave_saddle(least_progress(tolerance)):
                bfgs.polish()
                return _run(bfgs, trace, verdict)
            trace.append(bfgs.llf)
        run = _run(bfgs, trace, Verdict.GO_ON)
    return replace(run, converged=False, message=f"stopped at maxiter={maxiter}")


def _round(bfgs: Bfgs, steps_left: int, tolerance: float) -> list[float]:
    """Take steps from one measured curvature; the log-likelihood after each."""
    around = bfgs.around
    budget = min(_ROUND + 2 * around.k_measured // around.layout.k_clusters, steps_left)
    trace: list[float] = []
    while len(trace) < budget and bfgs.expected_gain > least_promise(tolerance) and bfgs.step():
        trace.append(bfgs.llf)
        tick(bfgs.llf)
    return trace


def needs_whole_hessian(around: Reparametrization) -> bool:
    """A mean for each period trades off against the rest of the mean, unless it has absorbed that.

    Only the whole Hessian shows that ridge. It is dear, so the cheap one gets a round first.
    """
    has_ridge = around.size > around.k_measured and not around.likelihood.absorbed
    return has_ridge and around.size <= _MOST_FOR_WHOLE_HESSIAN


def _with_moments(likelihood: Likelihood, run: Run) -> Evaluation:
    if run.has_moments:
        return likelihood.recall(run.params, run.stats)
    return likelihood.evaluate(run.params, moments=True)


def _run(bfgs: Bfgs, trace: list[float], verdict: Verdict) -> Run:
    return Run(
        bfgs.current.params,
        bfgs.current.stats,
        has_moments=False,
        trace=trace,
        converged=verdict is Verdict.CONVERGED,
        message=verdict.value,
    )
