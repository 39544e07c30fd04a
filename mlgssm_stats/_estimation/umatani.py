"""The algorithm of Umatani et al. (2023) as they state it, with their initialisation."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.arrays import PanelArrays
from .climb import Run
from .mstep import maximise
from .problem import Problem
from .source import Source
from .views import k_means
from .workers import in_jobs, tick

N_STARTS, MAXITER, TOLERANCE = 10, 50, 0.01
_SINGLE_STEPS = 10


def iterate(problem: Problem, params: np.ndarray, maxiter: int, tolerance: float) -> Run:
    """Plain EM steps until all the matrices' entries change by less than the tolerance in sum."""
    layout = problem.spec.layout
    point = problem.evaluate(params, moments=True)
    trace = [point.llf]
    while len(trace) <= maxiter:
        new = point
        if np.isfinite(point.llf):
            blocks = maximise(problem, point, literal=True)
            new = problem.evaluate(layout.pack(blocks), moments=True)
        if not np.isfinite(new.llf):
            return Run(point.params, trace, False, "a covariance became singular")
        change = sum(np.abs(new.blocks[name] - point.blocks[name]).sum() for name in new.blocks)
        point = new
        trace.append(point.llf)
        tick(point.llf)
        if change < tolerance:
            return Run(
                point.params, trace, True, "the parameters changed by less than the tolerance"
            )
    return Run(point.params, trace, False, f"stopped at maxiter={maxiter}")


def initialise(
    problem: Problem, n_starts: int, rng: np.random.Generator, n_jobs: int | None
) -> np.ndarray:
    """Fit each series alone, keep its best of ``n_starts`` fits, and take their k-means."""
    spec, size = problem.spec, problem.profile.n_series
    arrays = problem.source.sample(size)
    single = replace(problem, spec=replace(spec, k_clusters=n_starts), separate=True)
    tasks = [(arrays.take(np.array([i])), child) for i, child in enumerate(rng.spawn(size))]
    fits = in_jobs(partial(_fit_alone, replace(single, source=Source(tasks[0][0]))), tasks, n_jobs)

    blocks = {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
    vectors = np.concatenate([value.reshape(size, -1) for value in blocks.values()], axis=1)
    labels = k_means(vectors, spec.k_clusters, rng, tries=10)
    centres = {
        name: np.array([value[labels == k].mean(axis=0) for k in range(spec.k_clusters)])
        for name, value in blocks.items()
    }
    return spec.layout.pack(centres | {"weights": np.bincount(labels) / size})


def _rotations(rng: np.random.Generator, size: int, n: int) -> np.ndarray:
    """Q of the QR factors of Gaussian matrices.

    The paper leaves the signs of Q's columns open. Ours make each Q a rotation, and all in one
    sense, as the paper's estimates are: k-means would average mirror images of a cycle to none.
    """
    Q = np.linalg.qr(rng.normal(size=(size, n, n)))[0]
    Q[..., :-1] *= np.sign(Q.diagonal(-1, 1, 2))[:, None]
    Q[..., -1] *= np.sign(np.linalg.det(Q))[:, None]
    return Q


def _fit_alone(
    problem: Problem, task: tuple[PanelArrays, np.random.Generator]
) -> dict[str, np.ndarray]:
    """The starts of one series run side by side, as clusters that do not compete."""
    series, rng = task
    problem = replace(problem, source=Source(series))
    spec, layout = problem.spec, problem.spec.layout
    m, n, p = spec.k_clusters, spec.k_states, spec.k_endog
    design = rng.normal(size=(m, p, n))
    design[:, 0] = 1
    start = layout.unpack(np.zeros(len(layout.names))) | {
        "weights": np.ones(m),
        "transition": _rotations(rng, m, n),
        "design": design,
        "state_cov": 0.05 * np.eye(n),
        "obs_cov": 0.05 * np.eye(p),
        "initial_cov": 1e4 * np.eye(n),
    }
    params = iterate(problem, layout.pack(start), _SINGLE_STEPS, 0.0).params
    best = np.nan_to_num(problem.memberships(params).loglike[0], nan=-np.inf).argmax()
    return {name: value[best] for name, value in layout.unpack(params).items() if name != "weights"}
