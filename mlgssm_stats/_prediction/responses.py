"""Each cluster's responses to its steady-state innovation, and its spectrum."""

from __future__ import annotations

import numpy as np

from .._common.linalg import diagonal
from .._engines.kalman.system import System
from .._model.steady_state import steady_state


def responses(system: System, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """(K, steps + 1, response, impulse) for a unit innovation, and the innovations' covariance."""
    gain, cov = steady_state(system)
    return responses_of(system.transition, system.design, gain, steps), cov


def responses_of(A: np.ndarray, C: np.ndarray, gain: np.ndarray, steps: int) -> np.ndarray:
    """(..., steps + 1, p, p) from the innovations form."""
    p, state = C.shape[-2], gain
    values = np.empty((*C.shape[:-2], steps + 1, p, p))
    values[..., 0, :, :] = np.eye(p)
    for step in range(1, steps + 1):
        values[..., step, :, :] = C @ state
        state = A @ state
    return values


def spectra(system: System, frequencies: np.ndarray) -> np.ndarray:
    """(K, frequencies, p) at cycles per period; a stationary density integrates to the variance.

    The integral runs from -1/2 to 1/2.
    """
    p = system.k_endog
    shift = np.exp(2j * np.pi * frequencies)[:, None, None] * np.eye(system.k_states)
    loading = system.design[:, None] @ np.linalg.inv(shift - system.transition[:, None])
    density = (loading @ system.noise_cov[:, None, p:, p:] * loading.conj()).sum(axis=-1).real
    return density + diagonal(system.noise_cov)[:, None, :p]
