"""The algorithm of Umatani et al. (2023) as they state it, with their initialisation."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.arrays import PanelArrays
from .._data.progress import tick
from .._data.workers import in_jobs
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .mstep import maximise
from .run import Run
from .starts.features import k_means

# All these values are the paper's.
N_STARTS = 10
MAXITER = 50
TOLERANCE = 0.01
_SINGLE_STEPS = 10
_STARTING_VARIANCE = 0.05
_FIRST_STATE_VARIANCE = 1e4


def iterate(likelihood: Likelihood, params: np.ndarray, maxiter: int, tolerance: float) -> Run:
    """Take plain EM steps until the absolute changes of all entries sum to under the tolerance."""
    current = likelihood.evaluate(params, moments=True)
    trace, converged, message = [current.llf], False, f"stopped at maxiter={maxiter}"
    for _ in range(maxiter):
        new = current
        if np.isfinite(current.llf):
            blocks = maximise(likelihood, current, literal=True)
            new = likelihood.evaluate(likelihood.layout.pack(blocks), moments=True)
        if not np.isfinite(new.llf):
            message = "a covariance became singular"
            break
        change = sum(np.abs(new.blocks[name] - current.blocks[name]).sum() for name in blocks)
        current = new
        trace.append(current.llf)
        tick(current.llf)
        if change < tolerance:
            converged, message = True, "the parameters changed by less than the tolerance"
            break
    return Run(current.params, current.stats, True, trace, converged, message)


def initialise(
    likelihood: Likelihood, n_starts: int, rng: np.random.Generator, n_jobs: int | None
) -> np.ndarray:
    """Return the paper's start: the k-means centres of each series' best of ``n_starts`` fits."""
    K, size = likelihood.structure.k_clusters, likelihood.summary.n_series
    arrays = likelihood.store.sample(size)
    tasks = [(arrays.take(np.array([i])), child) for i, child in enumerate(rng.spawn(size))]
    # This likelihood holds one series, so that no job is sent the whole panel.
    single = replace(likelihood.with_clusters(n_starts), separate=True).on(tasks[0][0])
    fits = in_jobs(partial(_fit_alone, single), tasks, n_jobs)

    blocks = {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
    vectors = np.concatenate([value.reshape(size, -1) for value in blocks.values()], axis=1)
    labels = k_means(vectors, K, rng, tries=10)
    centres = {
        name: np.array([value[labels == k].mean(axis=0) for k in range(K)])
        for name, value in blocks.items()
    }
    return likelihood.layout.pack(centres | {"weights": np.bincount(labels) / size})


def _rotations(rng: np.random.Generator, size: int, n: int) -> np.ndarray:
    """Draw random rotation matrices, as Q of the QR factors of Gaussian matrices.

    The paper leaves the signs of Q's columns open. Ours make each Q a rotation, and all in one
    sense, as the paper's estimates are: k-means would average mirror images of a cycle to none.
    """
    Q = np.linalg.qr(rng.normal(size=(size, n, n)))[0]
    Q[..., :-1] *= np.sign(Q.diagonal(-1, 1, 2))[:, None]
    Q[..., -1] *= np.sign(np.linalg.det(Q))[:, None]
    return Q


def _fit_alone(likelihood: Likelihood, task: tuple[PanelArrays, np.random.Generator]) -> Blocks:
    """Fit one series from several random starts, and return the parameters of the best fit."""
    series, rng = task
    likelihood = likelihood.on(series)
    structure, layout = likelihood.structure, likelihood.layout
    # The starts run together, as clusters that do not compete.
    m, n, p = structure.k_clusters, structure.k_states, structure.k_endog
    design = rng.normal(size=(m, p, n))
    design[:, 0] = 1
    start = layout.unpack(np.zeros(layout.size)) | {
        "weights": np.ones(m),
        "transition": _rotations(rng, m, n),
        "design": design,
        "state_cov": _STARTING_VARIANCE * np.eye(n),
        "obs_cov": _STARTING_VARIANCE * np.eye(p),
        "initial_cov": _FIRST_STATE_VARIANCE * np.eye(n),
    }
    params = iterate(likelihood, layout.pack(start), _SINGLE_STEPS, 0.0).params
    best = np.nan_to_num(likelihood.memberships(params).loglike[0], nan=-np.inf).argmax()
    cluster = layout.by_cluster(params)[best]
    del cluster["weights"]
    return cluster
