"""The paper's M-step, written as increments from the score.

Each equation is a regression on h = (state, regressors) with noise covariance V. With H the sum of
E[h h'] and m the weighted number of periods,

    step  = V (dl/dcoef) H^-1
    V_new = V + (2 V (dl/dV) V - step H step') / m

No large second moments are subtracted, and V may be singular.
"""

from __future__ import annotations

import numpy as np

from .linalg import at_least, outer, psd_factor, psd_inverse, symmetric, tr
from .parameters import Blocks
from .problem import Point, Problem

EMPTY = 1e-9  # a cluster with fewer expected periods than this keeps its parameters


def maximise(problem: Problem, point: Point, *, literal: bool = False) -> Blocks:
    """New parameters from a point evaluated with moments. Time effects stay as they are.

    ``literal`` follows the paper: the first row of ``design`` is held, and there is no floor.
    """
    spec, old, stats = problem.spec, point.blocks, point.stats
    new = old | _state_equation(point) | _observation_equation(point, literal)
    if not literal:
        new["obs_cov"] = at_least(new["obs_cov"], problem.floor)

    if "initial_mean" in old:
        P, count = old["initial_cov"], np.maximum(stats.series, EMPTY)[:, None]
        r = np.zeros_like(stats.first_score) if problem.holds_mean else stats.first_score / count
        new["initial_mean"] = old["initial_mean"] + (P @ r[..., None])[..., 0]
        new["initial_cov"] = _psd(P + P @ (stats.first_outer / count[..., None] - outer(r, r)) @ P)

    if "weights" in old:
        new["weights"] = np.maximum(stats.series / stats.series.sum(), 1e-100)
    else:
        # Boehning's bound on the logit's curvature gives a step that cannot lower the likelihood.
        gram = problem.profile.membership_gram * stats.series.sum() / problem.profile.n_series
        step = 2 * stats.membership_score @ psd_inverse(gram)
        new["membership_coef"] = old["membership_coef"] + step - step[0]
    return {block: new[block] for block in spec.layout.index}


def equation(point: Point, state: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One equation's positions in ``params``, dl/dcoef, H, and 2 dl/dV. A component's are -1."""
    spec, products = point.spec, point.stats.products
    n, p = spec.k_states, spec.k_endog
    rows = slice(p, p + n) if state else slice(0, p)
    columns = p + n + np.r_[:n, spec.state_columns if state else spec.obs_columns]
    moments = products[:, columns[:, None], columns]
    if state:
        moments[:, :n, :n] -= point.stats.last_outer
    score = products[:, rows, columns]
    index = np.full(score.shape, -1)
    matrix, coef = ("transition", "state_coef") if state else ("design", "obs_coef")
    index[..., :n] = spec.layout.index.get(matrix, -1)
    index[..., n:] = spec.layout.index.get(coef, -1)
    return index, score, moments, products[:, rows, rows]


def _state_equation(point: Point) -> Blocks:
    old, n = point.blocks, point.spec.k_states
    _, score, moments, outers = equation(point, state=True)
    transitions = (point.stats.periods - point.stats.series)[:, None, None]
    active = transitions > EMPTY
    G = old["state_cov"]
    step = G @ score @ psd_inverse(moments) * active
    change = (G @ outers @ G - step @ moments @ tr(step)) / np.maximum(transitions, EMPTY)
    return {
        "transition": old["transition"] + step[..., :n],
        "state_coef": old.get("state_coef", 0.0) + step[..., n:],
        "state_cov": _psd(G + change * active),
    }


def _observation_equation(point: Point, hold_first_row: bool) -> Blocks:
    spec, old, n = point.spec, point.blocks, point.spec.k_states
    index, score, moments, outers = equation(point, state=False)
    periods = point.stats.periods[:, None, None]
    S = old["obs_cov"]
    cross = S @ score  # the sum of E[noise h']
    if any(name in spec.shared for name in spec.obs_names):
        step = _pooled_step(index, score, moments, S)
    elif hold_first_row:
        step = _step_holding_first_row(cross, moments, S, n)
    else:
        step = cross @ psd_inverse(moments) * (periods > EMPTY)

    change = S @ outers @ S + step @ moments @ tr(step) - 2 * symmetric(step @ tr(cross))
    if "obs_cov" in spec.shared:
        change, periods = change.sum(axis=0, keepdims=True), periods.sum(keepdims=True)
    if spec.diagonal:
        change = change * np.eye(spec.k_endog)
    return {
        "design": old["design"] + step[..., :n],
        "obs_coef": old.get("obs_coef", 0.0) + step[..., n:],
        "obs_cov": symmetric(S + change * (periods > EMPTY) / np.maximum(periods, EMPTY)),
    }


def _step_holding_first_row(
    cross: np.ndarray, moments: np.ndarray, S: np.ndarray, n: int
) -> np.ndarray:
    """The first variable is fitted on its regressors alone, the others given its noise."""
    first = np.zeros_like(cross[:, :1])
    if cross.shape[2] > n:
        first[..., n:] = cross[:, :1, n:] @ psd_inverse(moments[:, n:, n:])
    if S.shape[1] == 1:
        return first
    free = cross @ psd_inverse(moments)
    step = free + S[..., :1] / S[:, :1, :1] * (first - free[:, :1])
    step[:, :1] = first
    return step


def _pooled_step(
    index: np.ndarray, score: np.ndarray, moments: np.ndarray, S: np.ndarray
) -> np.ndarray:
    """Generalised least squares over all clusters at once, since they share coefficients."""
    positions, local = np.unique(index, return_inverse=True)
    local = local.reshape(len(index), -1)
    information = np.zeros((len(positions), len(positions)))
    for at, precision, H in zip(local, psd_inverse(S), moments, strict=True):
        information[np.ix_(at, at)] += np.kron(precision, H)
    step = psd_inverse(information) @ np.bincount(local.ravel(), score.ravel())
    return step[local].reshape(index.shape)


def _psd(cov: np.ndarray) -> np.ndarray:
    """Rounding can leave a singular covariance slightly indefinite, and EM would let that grow."""
    factor = psd_factor(symmetric(cov))
    return factor @ tr(factor)
