"""The Kalman filter and smoother of the reference engine, as plain loops that numba compiles.

They follow "The reference engine" in docs/mathematics.md. The filter and the smoother take one cell
at a time (Durbin and Koopman, 2012, section 6.4), so the observation noise must be independent.
They run on c columns of data at once, which share their variances.

Inputs by row are (K, rows, ...). Outputs are (S, K, T, ...), and are zero beyond a series' end.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from ..._common.linalg import diagonal
from ..._data.arrays import PanelArrays
from ..._model.rows import RowMatrices
from ..compile import run_loops


class Filtered(NamedTuple):
    """The output of the Kalman filter, for m states and c columns of data."""

    predicted_mean: np.ndarray  # (S, K, T, m, c) given the earlier periods
    predicted_cov: np.ndarray  # (S, K, T, m, m)
    filtered_mean: np.ndarray  # the same two, given the period itself too
    filtered_cov: np.ndarray
    innovation: np.ndarray  # (S, K, T, p, c) v, given all earlier cells
    precision: np.ndarray  # (S, K, T, p) 1 / F; like v and K, it is zero for a missing cell
    gain: np.ndarray  # (S, K, T, p, m) K


class Smoothed(NamedTuple):
    """The output of the disturbance smoother."""

    u: np.ndarray  # (S, K, T, p, c) the derivative of the log density in each cell's mean
    D: np.ndarray  # (S, K, T, p) the variance of u
    u_state_cov: np.ndarray  # (S, K, T, p, m) the covariance of u with the period's state
    r: np.ndarray  # (S, K, T, m, c) the derivative of the log density in each state's mean
    N: np.ndarray  # (S, K, T, m, m) the variance of r


@numba.njit(inline="always")
def _carry(A: Any, x: Any, P: Any, new_x: Any, new_P: Any, work: Any) -> None:
    """Set new_x to A x and new_P to A P A'. Any states beyond A's are noise, and become zero."""
    n = len(A)
    for i in range(len(P)):
        for j in range(x.shape[1]):
            total = 0.0
            for k in range(n if i < n else 0):
                total += A[i, k] * x[k, j]
            new_x[i, j] = total
        for j in range(n if i < n else 0):  # a row of A P
            total = 0.0
            for k in range(n):
                total += A[i, k] * P[j, k]
            work[j] = total
        for j in range(i + 1):
            total = 0.0
            for k in range(n if i < n else 0):
                total += work[k] * A[j, k]
            new_P[i, j] = new_P[j, i] = total


def _filter(given: Any, out: Any) -> None:
    """Run the Kalman filter. The first period's predicted mean and covariance are already set."""
    offsets, endog, y, design, noise, inputs, transition, state_cov, volatility = given
    predicted_mean, predicted_cov, filtered_mean, filtered_cov = out[:4]
    innovation, precision, gain, M = out[4:]
    S, K, kept, m, columns = predicted_mean.shape
    for i in range(S):
        for k in range(K):
            for t in range(offsets[i + 1] - offsets[i]):
                row = offsets[i] + t
                now, before = min(t, kept - 1), min(t - 1, kept - 1)
                h, a, P = volatility[k, row], predicted_mean[i, k, now], predicted_cov[i, k, now]
                if t > 0:  # a = A a + input,  P = A P A' + h G
                    before_a, before_P = filtered_mean[i, k, before], filtered_cov[i, k, before]
                    _carry(transition[k, row], before_a, before_P, a, P, M)
                    for s in range(m):
                        a[s, 0] += inputs[k, row, s]
                        for z in range(s + 1):
                            P[s, z] = P[z, s] = P[s, z] + h * state_cov[k, row, s, z]

                a, P = filtered_mean[i, k, now], filtered_cov[i, k, now]
                for s in range(m):
                    for z in range(columns):
                        a[s, z] = predicted_mean[i, k, now, s, z]
                    for z in range(m):
                        P[s, z] = predicted_cov[i, k, now, s, z]
                for j in range(endog.shape[1]):
                    if math.isnan(endog[row, j]):
                        continue
                    # M = P c',  F = c M + h S[j, j],  v = y - c a
                    c, v, F = design[k, row, j], innovation[i, k, t, j], h * noise[k, row, j]
                    for z in range(columns):
                        v[z] = y[k, row, j, z]
                    for s in range(m):
                        M[s] = 0.0
                    for s in range(m):
                        if c[s] != 0:
                            for z in range(m):
                                M[z] += c[s] * P[s, z]
                            for z in range(columns):
                                v[z] -= c[s] * a[s, z]
                    for s in range(m):
                        F += c[s] * M[s]
                    precision[i, k, t, j] = f = 1 / F
                    for s in range(m):  # K = M / F,  a += K v,  P -= K M'
                        gain[i, k, now, j, s] = K_s = M[s] * f
                        for z in range(columns):
                            a[s, z] += K_s * v[z]
                        for z in range(m):
                            P[s, z] -= K_s * M[z]


def _smooth(given: Any, out: Any) -> None:
    """Run the disturbance smoother, from each series' last cell back to its first."""
    offsets, design, transition, filtered_cov, innovation, precision, gain = given
    u, D, u_state_cov, r_by_period, N_by_period, P, NK = out
    S, K, _, m, columns = r_by_period.shape
    for i in range(S):
        for k in range(K):
            length = offsets[i + 1] - offsets[i]
            for t in range(length - 1, -1, -1):
                row, r, N = offsets[i] + t, r_by_period[i, k, t], N_by_period[i, k, t]
                if t + 1 < length:  # r = A' r,  N = A' N A
                    after_r, after_N = r_by_period[i, k, t + 1], N_by_period[i, k, t + 1]
                    _carry(transition[k, row + 1].T, after_r, after_N, r, N, NK)

                for s in range(m):  # P is the state's covariance after the cell at hand
                    for z in range(m):
                        P[s, z] = filtered_cov[i, k, t, s, z]
                for j in range(precision.shape[3] - 1, -1, -1):
                    f, c, K_j = precision[i, k, t, j], design[k, row, j], gain[i, k, t, j]
                    if f == 0:
                        continue
                    for z in range(columns):  # u = v / F - K' r,  r += c' u
                        u_z = f * innovation[i, k, t, j, z]
                        for s in range(m):
                            u_z -= K_j[s] * r[s, z]
                        for s in range(m):
                            r[s, z] += c[s] * u_z
                        u[i, k, t, j, z] = u_z
                    D_j = f  # D = 1 / F + K' N K
                    for s in range(m):
                        NK[s] = 0.0
                        for z in range(m):
                            NK[s] += N[s, z] * K_j[z]
                        D_j += K_j[s] * NK[s]
                    D[i, k, t, j] = D_j
                    for s in range(m):  # Cov(u, x) = K - P N K,  N += c' D c - c' K' N - N K c
                        u_state_cov[i, k, t, j, s] = K_j[s]
                        for z in range(m):
                            u_state_cov[i, k, t, j, s] -= P[s, z] * NK[z]
                            N[s, z] += c[s] * D_j * c[z] - c[s] * NK[z] - NK[s] * c[z]
                            P[s, z] += K_j[s] * K_j[z] / f


def _for_all_rows(rows: PanelArrays, *arrays: np.ndarray) -> list[np.ndarray]:
    return [np.broadcast_to(x, (len(x), len(rows.endog), *x.shape[2:])) for x in arrays]


def kalman_filter(
    system: RowMatrices,
    rows: PanelArrays,
    y: np.ndarray,
    mean: np.ndarray,
    cov: np.ndarray,
    keep: bool,
) -> Filtered:
    """Filter the columns y (K, rows, p, c), which are missing wherever ``rows.endog`` is.

    The first state has the ``mean`` (S, K, m, c) and the covariance ``cov`` (S, K, m, m). The
    state's intercept and input apply to the first column alone. Without ``keep``, the states and
    gains of each period replace those of the last, which is enough for the likelihood.
    """
    (K, _, p, c), m = y.shape, cov.shape[-1]
    T = int(rows.lengths.max())
    kept = T if keep else 1
    shapes = *[(kept, m, c), (kept, m, m)] * 2, (T, p, c), (T, p), (kept, p, m)
    out = Filtered(*(np.zeros((rows.n_series, K, *end)) for end in shapes))
    out.predicted_mean[:, :, 0], out.predicted_cov[:, :, 0] = mean, cov
    inputs = system.state_intercept + system.state_input
    matrices = system.design, diagonal(system.obs_cov), inputs, system.transition, system.state_cov
    by_row = _for_all_rows(rows, *matrices, system.volatility)
    run_loops(_filter, [rows.offsets, rows.endog, y, *by_row], [*out, np.empty(m)])
    return out


def kalman_smoother(system: RowMatrices, rows: PanelArrays, filtered: Filtered) -> Smoothed:
    """Run the disturbance smoother backwards over the output of the Kalman filter."""
    (S, K, T, p, c), m = filtered.innovation.shape, filtered.gain.shape[-1]
    out = Smoothed(*(np.zeros((S, K, T, *end)) for end in ((p, c), (p,), (p, m), (m, c), (m, m))))
    inputs = [rows.offsets, *_for_all_rows(rows, system.design, system.transition), *filtered[3:]]
    run_loops(_smooth, inputs, [*out, np.empty((m, m)), np.empty(m)])
    return out
