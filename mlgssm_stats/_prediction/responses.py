"""Each cluster's responses to its steady-state innovation, and its spectrum."""

from __future__ import annotations

import numpy as np

from .._common.linalg import diagonal
from .._kalman.system import System
from .._model.steady_state import steady_state


def responses(system: System, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """(K, steps + 1, response, impulse) for a unit innovation, and the innovations' covariance."""
    state, cov = steady_state(system)
    values = np.empty((*cov.shape[:-2], steps + 1, *cov.shape[-2:]))
    values[..., 0, :, :] = np.eye(system.k_endog)
    for step in range(1, steps + 1):
        values[..., step, :, :] = system.design @ state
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
