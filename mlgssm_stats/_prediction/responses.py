"""Each cluster's responses to its steady-state innovation, and its spectrum."""

from __future__ import annotations

import numpy as np

from .._common.linalg import diagonal
from .._model.blocks import Blocks
from .._model.steady_state import steady_state


def responses(
    matrices: Blocks, steps: int, step: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return impulse responses (K, steps + 1, response, impulse) and the innovation covariance.

    ``step`` is the transition over one step, if that is not the gap between two observations.
    """
    step = matrices["transition"] if step is None else step
    gain, cov = steady_state(matrices, step)
    return responses_of(step, matrices["design"], gain, steps), cov


def responses_of(A: np.ndarray, C: np.ndarray, gain: np.ndarray, steps: int) -> np.ndarray:
    """Return the impulse responses (..., steps + 1, p, p) of a model in innovations form."""
    p, state = C.shape[-2], gain
    values = np.empty((*C.shape[:-2], steps + 1, p, p))
    values[..., 0, :, :] = np.eye(p)
    for step in range(1, steps + 1):
        values[..., step, :, :] = C @ state
        state = A @ state
    return values


def spectra(matrices: Blocks, frequencies: np.ndarray) -> np.ndarray:
    """Return each variable's spectral density (K, frequencies, p), at cycles per period.

    For a stationary model, its integral from -1/2 to 1/2 is the variance.
    """
    A, C, G, S = (
        matrices[name][:, None] for name in ("transition", "design", "state_cov", "obs_cov")
    )
    shift = np.exp(2j * np.pi * frequencies)[:, None, None] * np.eye(A.shape[-1])
    loading = C @ np.linalg.inv(shift - A)
    return (loading @ G * loading.conj()).sum(axis=-1).real + diagonal(S)


def continuous_spectra(matrices: Blocks, frequencies: np.ndarray) -> np.ndarray:
    """Return the spectral density (K, frequencies, p) of the states' part of each variable.

    The frequencies are in cycles per unit of time. The noise has no spectrum in continuous time.
    """
    F, C, S = (matrices[name][:, None] for name in ("drift", "design", "diffusion"))
    loading = C @ np.linalg.inv(2j * np.pi * frequencies[:, None, None] * np.eye(F.shape[-1]) - F)
    return (loading @ S * loading.conj()).sum(axis=-1).real
