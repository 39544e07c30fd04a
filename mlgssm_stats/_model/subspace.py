"""Starting values for free matrices, by a subspace regression."""

from __future__ import annotations

import numpy as np

from .._common.linalg import psd_inverse, whitener
from .blocks import Blocks
from .term import StartData

# The series are in units of their typical change, so these are shares of that or of its square.
_RIDGE = 1e-4  # lets a constant or repeated lag be whitened
_JITTER = 1e-3  # separates states, and clusters, that would otherwise start equal and stay so
_LEAST_SHARE = 1e-6  # of the states' mean square, for the variance of their shocks
_LEAST_VARIANCE = 1e-9  # a lower limit on that variance, for constant series
_NOISE_SHARE = 0.1  # of the one-step variance that starts as noise
_NOISE_SHARES = (0.02, 0.5)  # the range of that share when starts vary
_MOST_VARIATION = 0.1  # of the transition, when starts vary


def subspace_fit(data: StartData, n: int) -> Blocks:
    """Return one cluster's starting matrices, by regression on ``n`` states made of past values."""
    y, inside, rng = data.residuals[data.inside], data.inside, data.rng
    x = _states(data, n)
    C = _regression(x, y)

    since_entry = inside.nonzero()[1]
    later = np.flatnonzero(since_entry)
    before = np.hstack([x.take(later - 1, axis=0), data.exog_state[inside].take(later, axis=0)])
    after = x.take(later, axis=0)
    coef = _regression(before, after)
    shocks = after - before @ coef.T
    G = shocks.T @ shocks / max(len(shocks), 1)
    # EM cannot raise the rank of a covariance, so each starts full, and the noise starts positive.
    least = np.linalg.eigvalsh(G)[-1] * _JITTER + _LEAST_SHARE * np.vdot(x, x) / x.size
    G = G + np.eye(n) * (least + _LEAST_VARIANCE)

    noise_share = rng.uniform(*_NOISE_SHARES) if data.vary else _NOISE_SHARE
    errors = y - x @ C.T
    unexplained = np.einsum("ij,ij->j", errors, errors) / len(errors)
    one_step = (C @ G * C).sum(axis=1)
    variation = _MOST_VARIATION * rng.random()
    jitter = _JITTER + variation if data.vary else _JITTER
    A = coef[:, :n] + jitter * np.sqrt(np.diag(G))[:, None] * rng.normal(size=(n, n))
    C = C + _JITTER * rng.normal(size=C.shape) * np.sqrt(one_step + _LEAST_SHARE)[:, None]
    first = x[since_entry == 0]
    mean = first.sum(axis=0) / len(first)
    first = first - mean
    return {
        "transition": A,
        "design": C,
        "state_coef": coef[:, n:],
        "state_cov": G,
        "obs_cov": np.diag(unexplained + noise_share * one_step),
        "initial_mean": mean,
        "initial_cov": first.T @ first / len(first) + G + np.eye(n) * np.trace(G),
    }


def _regression(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Regress each column of y on x by the normal equations, which are exact enough for a start."""
    return y.T @ x @ psd_inverse(x.T @ x)


def _states(data: StartData, n: int) -> np.ndarray:
    """Return states (rows, n): the combinations of past values that best predict the near future.

    With as few lags as there are states this is an autoregression; more lags find moving averages.
    """
    y, inside = data.residuals, data.inside
    _, periods, p = y.shape
    lags = -(-n // p)
    if data.vary:
        lags += int(data.rng.integers(0, 2 * n + 2))
    time, shifts = np.arange(periods)[:, None], np.arange(lags)
    rows = slice(None) if inside.all() else np.flatnonzero(inside)
    past = y.take(np.maximum(time - shifts, 0), axis=1).reshape(inside.size, -1)[rows]
    future = y.take(np.minimum(time + shifts, periods - 1), axis=1).reshape(inside.size, -1)[rows]

    cross = past.T @ future
    if lags * p > n >= p:
        to_white, weigh = _whiteners(past, future)
        cross = cross @ weigh
    else:
        (to_white,) = _whiteners(past)
    directions = np.linalg.svd(to_white.T @ cross)[0][:, :n]
    return past @ (to_white @ directions)


def _whiteners(*tables: np.ndarray) -> np.ndarray:
    moments = np.array([rows.T @ rows / len(rows) for rows in tables])
    return whitener(moments + _RIDGE * np.eye(moments.shape[1]))
