"""The ARMA form of a state-space model of one variable."""

from __future__ import annotations

import numpy as np

from .._model.blocks import Blocks

_MOST_STEPS = 100
_EXACT = 1e-15  # a step of the iteration that changes nothing
_NOISE = 1e-6  # below it, a step that is no shorter than the last is rounding error


def arma_forms(matrices: Blocks) -> np.ndarray:
    """(K, 2 n + 1): each cluster's AR coefficients, MA coefficients and innovation variance."""
    parts = (matrices[name] for name in ("transition", "design", "state_cov", "obs_cov"))
    return np.array([_arma_form(*cluster) for cluster in zip(*parts, strict=True)])


def _arma_form(A: np.ndarray, C: np.ndarray, G: np.ndarray, S: np.ndarray) -> np.ndarray:
    """The characteristic polynomial of A, applied to y, leaves a moving average of order n."""
    n = len(A)
    if not n:
        return S[0]
    phi = np.poly(A).real
    loadings = [C[0]]
    for j in range(1, n):
        loadings.append(loadings[-1] @ A + phi[j] * C[0])
    cov = np.outer(phi, phi) * S[0, 0]
    cov[1:, 1:] += np.array(loadings) @ G @ np.array(loadings).T
    gamma = np.array([np.trace(cov, lag) for lag in range(n + 1)])
    theta = _spectral_factor(gamma / gamma[0])
    return np.concatenate([-phi[1:], theta[1:] / theta[0], [gamma[0] * theta[0] ** 2]])


def _spectral_factor(correlations: np.ndarray) -> np.ndarray:
    """Wilson's iteration for the invertible moving average with these autocorrelations."""
    size = len(correlations)
    lags = np.arange(size)
    ahead, behind = lags + lags[:, None], lags - lags[:, None]
    theta = np.eye(size)[0]
    last = np.inf
    for _ in range(_MOST_STEPS):
        padded = np.append(theta, np.zeros(size))
        residual = correlations - padded[behind] @ theta
        try:
            step = np.linalg.solve(padded[ahead] + padded[behind], residual)
        except np.linalg.LinAlgError:  # it has landed on a unit root
            break
        length = np.abs(step).max()
        if not (length > _EXACT and (length < last or length > _NOISE)):
            break
        theta = theta + step
        last = length
    return theta
