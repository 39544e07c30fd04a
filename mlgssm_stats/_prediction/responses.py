"""Each cluster's responses to its steady-state innovation, and its spectrum."""

from __future__ import annotations

import numpy as np

from .._common.linalg import diagonal, symmetric, tr
from .._kalman.passes import System

_DOUBLINGS = 45  # 2^45 periods: beyond them, even a unit root's slow approach is rounding error
_UNREACHED = 1e-6  # of the largest variance, to start a state that no shock reaches
_SETTLED = 1e-14  # relative change of a variance


def steady_state(system: System) -> tuple[np.ndarray, np.ndarray]:
    """The gain (K, n, p) and the innovations' covariance (K, p, p) after a long run of data.

    The filter's recursion is composed with itself, which doubles the periods that it spans. It is
    written for the change from a positive definite start, so that obs_cov may be singular and a
    moving average comes out in its invertible form.
    """
    n, p, A, C = system.k_states, system.k_endog, system.transition, system.design
    S, G = system.noise_cov[:, :p, :p], system.noise_cov[:, p:, p:]

    def update(P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        F = symmetric(C @ P @ tr(C) + S)
        return tr(np.linalg.solve(F, C @ P @ tr(A))), F

    reached = G
    for _ in range(n):
        reached = A @ reached @ tr(A) + G
    size = diagonal(reached)
    least = _UNREACHED * (size.max(axis=1) + diagonal(S).max(axis=1))[:, None]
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
        closed *= (np.abs(diagonal(step)) > _SETTLED * diagonal(start)).any(axis=1)[:, None, None]
        if not closed.any():
            break
    return update(start + change)


def responses(system: System, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """(K, steps + 1, response, impulse) for a unit innovation, and the innovations' covariance."""
    state, cov = steady_state(system)
    values = np.empty((len(cov), steps + 1, *cov.shape[1:]))
    values[:, 0] = np.eye(system.k_endog)
    for step in range(1, steps + 1):
        values[:, step] = system.design @ state
        state = system.transition @ state
    return values, cov


def spectra(system: System, frequencies: np.ndarray) -> np.ndarray:
    """(K, frequencies, p) at cycles per period; a stationary density integrates to the variance.

    The integral runs from -1/2 to 1/2.
    """
    p = system.k_endog
    shift = np.exp(2j * np.pi * frequencies)[:, None, None] * np.eye(system.k_states)
    loading = system.design[:, None] @ np.linalg.inv(shift - system.transition[:, None])
    density = (loading @ system.noise_cov[:, None, p:, p:] * loading.conj()).sum(axis=-1).real
    return density + diagonal(system.noise_cov)[:, None, :p]
