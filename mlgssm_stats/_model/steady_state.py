"""The steady state that each cluster's Kalman filter reaches after a long run of data."""

from __future__ import annotations

import numpy as np

from .._common.linalg import diagonal, symmetric, tr
from .blocks import Blocks

_DOUBLINGS = 45  # 2^45 periods: beyond them, even a unit root's slow approach is rounding error
_UNREACHED = 1e-6  # of the largest variance, to start a state that no shock reaches
_CONVERGED = 1e-14  # relative change of a variance


def steady_state(
    matrices: Blocks, ahead: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the steady-state Kalman gain (K, n, p) and innovation covariance (K, p, p).

    The filter's recursion is composed with itself, which doubles the periods that it spans. It is
    written for the change from a positive definite start, so that obs_cov may be singular and a
    moving average comes out in its invertible form. The gain is that of the state after the
    transition ``ahead``, which by default is the model's own.
    """
    A, C, G, S = (matrices[name] for name in ("transition", "design", "state_cov", "obs_cov"))
    n = A.shape[-1]

    def update(P: np.ndarray, ahead: np.ndarray = A) -> tuple[np.ndarray, np.ndarray]:
        F = symmetric(C @ P @ tr(C) + S)
        return tr(np.linalg.solve(F, C @ P @ tr(ahead))), F

    reached = G
    for _ in range(n):
        reached = A @ reached @ tr(A) + G
    size = diagonal(reached)
    least = _UNREACHED * (size.max(axis=-1, initial=0) + diagonal(S).max(axis=-1))[..., None]
    start = np.where(size > 0, size, least)[..., None] * np.eye(n)
    gain, F = update(start)
    closed, information = A - gain @ C, tr(C) @ np.linalg.solve(F, C)
    change = symmetric(closed @ start @ tr(A)) + G - start
    for _ in range(_DOUBLINGS):
        inverse = np.linalg.inv(np.eye(n) + change @ information)
        step = symmetric(closed @ inverse @ change @ tr(closed))
        information = information + symmetric(tr(closed) @ information @ inverse @ closed)
        change = change + step
        closed = closed @ inverse @ closed
        is_moving = (np.abs(diagonal(step)) > _CONVERGED * diagonal(start)).any(axis=-1)
        closed *= is_moving[..., None, None]
        if not closed.any():
            break
    return update(start + change, A if ahead is None else ahead)
