"""Starting values for free matrices, by a subspace regression."""

from __future__ import annotations

import numpy as np

from .._common.linalg import least_squares, whitener
from .blocks import Blocks
from .term import Part

# The series are in units of their typical change, so these are shares of that or of its square.
_RIDGE = 1e-4  # lets a constant or repeated lag be whitened
_JITTER = 1e-3  # parts states, and clusters, that would otherwise start equal and stay so
_LEAST_SHARE = 1e-6  # of the states' own size, for the variance of their shocks
_LEAST_VARIANCE = 1e-9  # the same for series that never move
_NOISE_SHARE = 0.1  # of the one-step variance that starts as noise
_NOISE_SHARES = (0.02, 0.5)  # its range when starts vary
_MOST_VARIATION = 0.1  # of the transition, when starts vary


def subspace_fit(part: Part, n: int) -> Blocks:
    """Regress on ``n`` states made of the series' past. The result has no cluster axis."""
    y, inside, rng = part.residuals, part.inside, part.rng
    x = _states(part, n)
    C = least_squares(x[inside], y[inside]).T

    follows = inside[:, 1:]
    before = np.concatenate([x[:, :-1], part.exog_state[:, 1:]], axis=2)[follows]
    after = x[:, 1:][follows]
    coef = least_squares(before, after).T
    shocks = after - before @ coef.T
    G = shocks.T @ shocks / max(len(shocks), 1)
    # EM cannot raise the rank of a covariance, so each starts full, and the noise starts positive.
    least = np.linalg.eigvalsh(G)[-1] * _JITTER + _LEAST_SHARE * np.mean(x[inside] ** 2)
    G = G + np.eye(n) * (least + _LEAST_VARIANCE)

    noise_share = rng.uniform(*_NOISE_SHARES) if part.vary else _NOISE_SHARE
    unexplained = np.mean(np.square(y[inside] - x[inside] @ C.T), axis=0)
    one_step = np.diag(C @ G @ C.T)
    variation = _MOST_VARIATION * rng.random()
    jitter = _JITTER + variation if part.vary else _JITTER
    A = coef[:, :n] + jitter * np.sqrt(np.diag(G))[:, None] * rng.normal(size=(n, n))
    C = C + _JITTER * rng.normal(size=C.shape) * np.sqrt(one_step + _LEAST_SHARE)[:, None]
    first = x[:, 0] - x[:, 0].mean(axis=0)
    return {
        "transition": A,
        "design": C,
        "state_coef": coef[:, n:],
        "state_cov": G,
        "obs_cov": np.diag(unexplained + noise_share * one_step),
        "initial_mean": x[:, 0].mean(axis=0),
        "initial_cov": first.T @ first / len(first) + G + np.eye(n) * np.trace(G),
    }


def _states(part: Part, n: int) -> np.ndarray:
    """(series, periods, n) the summaries of the recent past that best foretell the near future.

    With as few lags as there are states this is an autoregression; more lags find moving averages.
    """
    y, inside = part.residuals, part.inside
    size, periods, p = y.shape
    lags = -(-n // p)
    if part.vary:
        lags += int(part.rng.integers(0, 2 * n + 2))
    time, shifts = np.arange(periods)[:, None], np.arange(lags)
    past = y[:, np.maximum(time - shifts, 0)].reshape(size, periods, -1)
    future = y[:, np.minimum(time + shifts, periods - 1)].reshape(size, periods, -1)[inside]

    to_white = _whitener_of(past[inside])
    weigh = _whitener_of(future) if lags * p > n >= p else np.eye(lags * p)
    directions = np.linalg.svd(to_white.T @ past[inside].T @ future @ weigh)[0][:, :n]
    return past @ (to_white @ directions)


def _whitener_of(rows: np.ndarray) -> np.ndarray:
    return whitener(rows.T @ rows / len(rows) + _RIDGE * np.eye(rows.shape[1]))
