"""The ARMA form of a state-space model of one variable."""

from __future__ import annotations

import numpy as np

from .._common.linalg import outer, solve, times, tr
from .._model.blocks import Blocks

_MAX_STEPS = 100
_CONVERGED = 1e-15  # a step of Wilson's iteration this short changes nothing
_ROUNDING = 1e-6  # a shorter step than this is rounding error once the steps stop shrinking


def arma_forms(matrices: Blocks) -> np.ndarray:
    """Return each cluster's AR and MA coefficients and innovation variance, (..., K, 2 n + 1)."""
    # The transition's characteristic polynomial, applied to y, leaves a moving average of order n.
    A, C, G, S = (matrices[name] for name in ("transition", "design", "state_cov", "obs_cov"))
    n = A.shape[-1]
    if not n:
        return S[..., 0]
    phi = characteristic_polynomial(A)
    rows = [C]
    for j in range(1, n):
        rows.append(rows[-1] @ A + phi[..., j, None, None] * C)
    loadings = np.concatenate(rows, axis=-2)
    cov = outer(phi, phi) * S
    cov[..., 1:, 1:] += loadings @ G @ tr(loadings)
    gamma = np.stack([np.trace(cov, lag, -2, -1) for lag in range(n + 1)], axis=-1)
    variance = gamma[..., :1]
    theta = _spectral_factor((gamma / variance).reshape(-1, n + 1)).reshape(gamma.shape)
    first = theta[..., :1]
    return np.concatenate([-phi[..., 1:], theta[..., 1:] / first, variance * first**2], axis=-1)


def polynomial_roots(coef: np.ndarray) -> np.ndarray:
    """Return the roots of z^n + coef[0] z^(n-1) + ... + coef[n-1], taking NaN as 0."""
    n = coef.shape[-1]
    companion = np.zeros((*coef.shape, n)) + np.eye(n, k=-1)
    companion[..., 0, :] = -np.nan_to_num(coef, posinf=0, neginf=0)
    return np.linalg.eigvals(companion)


def characteristic_polynomial(A: np.ndarray) -> np.ndarray:
    """Return the coefficients of a matrix's characteristic polynomial, highest power first."""
    coef = np.zeros((*A.shape[:-2], A.shape[-1] + 1), dtype=complex)
    coef[..., 0] = 1
    for root in np.moveaxis(np.linalg.eigvals(A), -1, 0):
        coef[..., 1:] -= root[..., None] * coef[..., :-1]
    return coef.real


def _spectral_factor(correlations: np.ndarray) -> np.ndarray:
    """Find the invertible moving average with each row's autocorrelations, by Wilson's method."""
    count, size = correlations.shape
    lags = np.arange(size)
    ahead, behind = lags + lags[:, None], lags - lags[:, None]
    padded = np.zeros((count, 2 * size))
    padded[:, 0] = 1
    active, last = np.arange(count), np.full(count, np.inf)
    for _ in range(_MAX_STEPS):
        theta = padded[active]
        residual = correlations[active] - times(theta[:, behind], theta[:, :size])
        # The step is NaN once the iteration has landed on a unit root.
        step = solve(theta[:, ahead] + theta[:, behind], residual[..., None])[..., 0]
        length = np.abs(step).max(axis=1)
        continues = (length > _CONVERGED) & ((length < last) | (length > _ROUNDING))
        active, last = active[continues], length[continues]
        if not len(active):
            break
        padded[active, :size] += step[continues]
    return padded[:, :size]
