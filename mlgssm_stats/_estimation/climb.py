"""One run to a maximum: accelerated EM while it gains quickly, then quasi-Newton steps."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .basis import to_basis
from .chart import Chart, path_piece
from .linalg import scaled_eigh, spectral_radius
from .mstep import maximise
from .parameters import COVARIANCES, Blocks
from .problem import Point, Problem
from .quasi_newton import Ascent
from .workers import tick

TOLERANCE = 1e-8
EM_STEPS = 20
_EM_GAIN = 0.01  # EM hands over once a step gains less
_MOST_FOR_WHOLE = 300  # coordinates
_STRETCH = 1.6  # each successful EM step is stretched this much more than the last


@dataclass(frozen=True)
class Run:
    params: np.ndarray
    trace: list[float] = field(default_factory=list)  # llf at the start and after each step
    converged: bool = False
    message: str = "stopped after the first steps"

    @property
    def llf(self) -> float:
        return self.trace[-1]

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1


def warm_up(problem: Problem, params: np.ndarray, steps: int, tolerance: float) -> Run:
    """The first steps from a start: EM, or quasi-Newton for a model that has no M-step."""
    point = problem.evaluate(params, moments=True)
    trace = [point.llf]
    if not np.isfinite(point.llf):
        return Run(params, trace, message="the likelihood is not finite at the start")
    if problem.spec.component or problem.is_restricted:
        return finish(problem, Run(params, trace), steps, tolerance, point)

    stretch = 1.0
    while len(trace) <= steps:
        target = maximise(problem, point)
        # A stretched step, then the plain one, then the plain one without the time effects, whose
        # step is exact only in a balanced panel.
        trials = [(stretch, True)] * (stretch > 1) + [(1.0, True)]
        trials += [(1.0, False)] * bool(problem.spec.time_effects)
        for stretch, move_path in trials:  # noqa: B007, B020
            trial = _em_step(problem, point, target, stretch, move_path)
            if trial is not None and trial.llf >= point.llf:
                break
        else:
            break
        gain, point, stretch = trial.llf - point.llf, trial, stretch * _STRETCH
        trace.append(point.llf)
        tick(point.llf)
        if gain < _EM_GAIN and tolerance:
            break
    return Run(point.params, trace)


def _em_step(
    problem: Problem, point: Point, target: Blocks, stretch: float, move_path: bool
) -> Point | None:
    spec, old = problem.spec, point.blocks
    new = target
    if stretch > 1:
        new = {block: old[block] + stretch * (target[block] - old[block]) for block in old}
        for block in set(COVARIANCES) & set(old):
            floor = np.diag(problem.floor) if block == "obs_cov" else 0.0
            # No stretch may take a variance much closer to its bound than the plain step does.
            inside = (
                scaled_eigh(new[block] - floor - (target[block] - floor) / 2)[0][:, :1, None] >= 0
            )
            new[block] = np.where(inside, new[block], target[block])
        if "weights" in new and (new["weights"] < target["weights"] / 2).any():
            new["weights"] = target["weights"]
    if not all(np.isfinite(value).all() for value in new.values()):
        return None
    if spec.stationary:
        stable = spectral_radius(new["transition"])[:, None, None] < 1
        new = new | {"transition": np.where(stable, new["transition"], old["transition"])}
    blocks = to_basis(new) if problem.needs_basis else new
    if blocks is None:
        return None
    params = spec.layout.pack(blocks)
    if move_path and spec.time_effects:
        path = path_piece(
            point, problem.innovations(point.system), np.ones(len(params), dtype=bool)
        )
        assert path is not None
        path.write(path.pull(np.zeros(0), point.score), params)
    return problem.evaluate(params, moments=True)


def finish(
    problem: Problem, run: Run, maxiter: int, tolerance: float, point: Point | None = None
) -> Run:
    """Quasi-Newton steps until the run has ``maxiter`` in all, or has converged.

    It has converged when, from a newly measured curvature, the steps that can still be taken gain
    less than the tolerance.
    """
    trace, params = list(run.trace), run.params
    if not np.isfinite(run.llf):
        return run
    free = problem.free(problem.needs_basis)
    # Sums of many terms are only so exact.
    small = max(tolerance or TOLERANCE, 1e-14 * problem.profile.cells.sum())
    converged = stalled = False
    while len(trace) <= maxiter and not stalled:
        point = point or problem.evaluate(params, moments=True)
        chart, before, point = Chart(problem, point, free), trace[-1], None
        # Time effects trade off against a free first state along a ridge, which only the whole
        # Hessian shows. It is dear, so it waits until the cheap one has had its turn.
        is_ridged = bool(problem.spec.time_effects) and not problem.holds_mean
        whole = is_ridged and chart.size <= _MOST_FOR_WHOLE and len(trace) > len(run.trace)
        ascent = Ascent(chart, whole)
        ascent.point = _no_lower(ascent.point, before)
        budget = min(len(trace) + 40 + 2 * chart.k_dense // problem.spec.k_clusters, maxiter + 1)
        promised = ascent.expected_gain
        while len(trace) < budget and ascent.expected_gain > small / 10 and ascent.step():
            trace.append(ascent.point.llf)
            tick(trace[-1])
        if len(trace) <= maxiter and trace[-1] - before < 10 * small:
            if ascent.leave_saddle(lambda gain: gain > 10 * small):
                trace.append(ascent.point.llf)
            else:
                stalled, converged = True, min(promised, ascent.expected_gain) < 1e4 * small
                ascent.polish(rounding=1e-15 * (problem.profile.cells.sum() + abs(before)))
        params = ascent.point.params

    if not tolerance:  # further steps would each try the same and stay put
        trace += [trace[-1]] * (maxiter + 1 - len(trace))
    if converged:
        message = "no step gains more than the tolerance"
    elif stalled:
        message = "no higher point was found, though the score is not zero"
    else:
        message = f"stopped at maxiter={maxiter}"
    return Run(params, trace, converged, message)


def _no_lower(point: Point, llf: float) -> Point:
    """The same point, never a rounding error below the value that is on record for it."""
    return (
        point if point.llf >= llf else replace(point, stats=point.stats._replace(llf=np.array(llf)))
    )


def climb(problem: Problem, params: np.ndarray, maxiter: int, tolerance: float) -> Run:
    run = warm_up(problem, params, min(EM_STEPS, maxiter), tolerance)
    return run if run.converged and tolerance else finish(problem, run, maxiter, tolerance)
