"""The likelihood and score of one variable and at most one state in continuous time.

These are the models of nlme and lcmm: a process and noise, beside regressors and random effects.
One loop runs the reference engine's filter, smoother and score with every matrix a scalar. It keeps
nothing by row, which makes it about ten times as fast.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numba
import numpy as np

from ..._common.linalg import psd_factor
from ..._data.progress import tick
from ..._data.store import Shard
from ..._model.blocks import Blocks
from ..._model.discretisation import SMALL_EXPONENT
from ..._model.structure import Structure
from ..._model.terms.continuous import ZeroAtOrigin
from ..._model.terms.series_effects import RandomEffects
from ..compile import run_loops
from .engine import ReferenceEngine

_SCALARS = ("drift", "diffusion", "design", "obs_cov", "initial_mean", "initial_cov")
_LOG_2PI = math.log(2 * math.pi)


class OneStateEngine(ReferenceEngine):
    """The reference engine, with a faster likelihood and score for the models that it ``suits``."""

    @staticmethod
    def suits(structure: Structure) -> bool:
        is_scalar = structure.k_endog == 1 and structure.k_states <= 1 and not structure.k_diffuse
        in_use = (term for term in structure.series_terms if term.blocks or term.fixed_name)
        return is_scalar and all(isinstance(term, RandomEffects) for term in in_use)

    def loglike(self, shard: Shard) -> np.ndarray:
        return self._run(shard, with_score=False)[0]

    def score(self, shard: Shard) -> tuple[np.ndarray, Blocks]:
        return self._run(shard, with_score=True)

    def _run(self, shard: Shard, with_score: bool) -> tuple[np.ndarray, Blocks]:
        tick()
        rows, matrices, equations = shard.arrays, self.matrices, self.equations
        S, K, longest = rows.n_series, self.k_clusters, int(rows.lengths.max())
        of_effects = tuple(term for term in equations.row_terms if isinstance(term, RandomEffects))
        Z = replace(equations, row_terms=of_effects).by_row(matrices, rows).effect_design[0, :, 0]
        X, q = equations.obs_regressors(rows.row_times(), rows.exog), Z.shape[1]
        cov = matrices.get("re_cov", np.zeros((K, 0, 0)))

        def scalar(name: str) -> np.ndarray:  # which is zero in a model without a state
            return matrices.get(name, np.zeros(K)).reshape(K, -1).sum(axis=1)

        given = [
            *(rows.offsets, rows.endog[:, 0], rows.gaps(), X, np.broadcast_to(Z, (len(X), q))),
            np.stack([scalar(name) for name in _SCALARS[:-1]], axis=1),
            np.broadcast_to(equations.first_cov(matrices, rows).sum(axis=(2, 3)), (K, S)),
            matrices["obs_coef"][:, 0],
            psd_factor(np.nan_to_num(cov)) + 0 * cov if q else cov,
            np.array([with_score]),
        ]
        found = [np.zeros((S, K, *end)) for end in ((), (len(_SCALARS),), X.shape[1:], (q, q))]
        work = (longest, 5), (longest, 1 + q), (longest, 1 + q), *[(1 + q, 1 + q)] * 3, 1 + q, 1 + q
        run_loops(_filter_and_smooth, given, [*found, *map(np.zeros, work)])

        loglike, of_scalars, of_coef, of_cov = found
        gradient = {name: np.zeros((S, *x.shape)) for name, x in matrices.items() if not x.size}
        gradient |= {"obs_coef": of_coef[:, :, None], "re_cov": of_cov}
        for name, values in zip(_SCALARS, np.moveaxis(of_scalars, 2, 0), strict=True):
            if name in matrices and name not in gradient:
                gradient[name] = values.reshape(S, *matrices[name].shape)
        for term in equations.row_terms:
            if isinstance(term, ZeroAtOrigin):
                before_entry = term.backpropagate_rows(matrices, rows, gradient)
                gradient["diffusion"] += before_entry["diffusion"]
        return loglike, {name: gradient[name] for name in gradient.keys() & matrices.keys()}


def _filter_and_smooth(given: Any, out: Any) -> None:
    """Filter each series' data and its effects' regressors as columns, then smooth them."""
    offsets, y, gaps, X, Z, scalars, first_cov, coef, root, with_score = given
    loglike, of_scalars, of_coef, of_cov, by_row, v, a, W, L, B, state, r = out
    S, K = loglike.shape
    columns = v.shape[1]
    for i in range(S):
        start, length = offsets[i], offsets[i + 1] - offsets[i]
        for k in range(K):
            drift, diffusion, C, noise = scalars[k, 0], scalars[k, 1], scalars[k, 2], scalars[k, 3]
            for c in range(columns):
                state[c] = r[c] = 0.0
                for z in range(columns):
                    W[c, z] = 0.0
            state[0], P, total = scalars[k, 4], first_cov[k, i], 0.0

            for t in range(length):
                row = start + t
                x = 2 * drift * gaps[row]
                lost = math.expm1(x / 2) if x != 0 else 0.0
                A, mean_decay = 1 + lost, lost * (2 + lost) / x if x != 0 else 1.0
                P_before, P, f = P, A * A * P + diffusion * gaps[row] * mean_decay, 0.0
                for c in range(columns):
                    a[t, c] = state[c] = A * state[c]
                    v[t, c] = 0.0
                by_row[t, 0], by_row[t, 1], by_row[t, 2], by_row[t, 3] = A, mean_decay, P_before, P
                if not math.isnan(y[row]):
                    error = y[row]
                    for z in range(X.shape[1]):
                        error -= coef[k, z] * X[row, z]
                    F = C * C * P + noise
                    f = 1 / F
                    total += math.log(F) + _LOG_2PI if F > 0 else math.nan
                    for c in range(columns):
                        v[t, c] = (Z[row, c - 1] if c else error) - C * state[c]
                        state[c] += P * C * f * v[t, c]
                        for z in range(c + 1):
                            W[c, z] += f * v[t, c] * v[t, z]
                    P *= noise * f
                by_row[t, 4] = f

            total += _integrate_effects(W, root[k], L, B)
            for t in range(length):  # combine the columns, as ``_posterior_columns`` does
                for c in range(columns):
                    r[c] = state[c] = 0.0
                    for z in range(columns):
                        r[c] += v[t, z] * B[z, c]
                        state[c] += a[t, z] * B[z, c]
                for c in range(columns):
                    v[t, c], a[t, c] = r[c], state[c]
                total += by_row[t, 4] * v[t, 0] ** 2
            loglike[i, k] = -total / 2
            if not with_score[0]:
                continue

            for c in range(columns):
                r[c] = 0.0
            N = of_drift = of_diffusion = of_design = of_noise = 0.0
            for t in range(length - 1, -1, -1):
                row = start + t
                A, mean_decay, P_before = by_row[t, 0], by_row[t, 1], by_row[t, 2]
                P, f = by_row[t, 3], by_row[t, 4]
                if f != 0:
                    gain = P * C * f
                    D = f + gain * gain * N
                    of_noise -= D / 2
                    of_design -= gain - P * noise * f * N * gain
                    N += C * (D * C - 2 * N * gain)
                    for c in range(columns):
                        u = f * v[t, c] - gain * r[c]
                        r[c] += C * u
                        of_noise += u * u / 2
                        of_design += u * (a[t, c] + P * r[c])
                        for z in range(X.shape[1] if c == 0 else 0):
                            of_coef[i, k, z] += u * X[row, z]
                # The derivatives in the shock's variance, and in the logarithm of the transition.
                of_Q, of_log_A = -N / 2, -N * A * A * P_before
                for c in range(columns):
                    of_Q += r[c] * r[c] / 2
                    of_log_A += r[c] * (a[t, c] + A * A * P_before * r[c])
                if t == 0:
                    of_scalars[i, k, 4], of_scalars[i, k, 5] = r[0], of_Q
                x, gap = 2 * drift * gaps[row], gaps[row]
                is_small = abs(x) < SMALL_EXPONENT
                slope = 1 / 2 + x * (1 / 3 + x / 8) if is_small else (A * A - mean_decay) / x
                of_drift += gap * (of_log_A + 2 * of_Q * diffusion * gap * slope)
                of_diffusion += of_Q * gap * mean_decay
                N *= A * A
                for c in range(columns):
                    r[c] *= A
            of_scalars[i, k, 0], of_scalars[i, k, 1] = of_drift, of_diffusion
            of_scalars[i, k, 2], of_scalars[i, k, 3] = of_design, of_noise
            _score_of_effects(W, B, L, of_cov[i, k])


@numba.njit(inline="always")
def _integrate_effects(W: Any, R: Any, L: Any, B: Any) -> float:
    """Find the effects' posterior from the Gram matrix W of the columns' standardised errors.

    The effects are R c, with c standard normal, and L L' is the information on c. B is set to the
    weights of ``_posterior_columns``. Return log det L L' plus the square of c's posterior mean.
    """
    q, total = len(R), 0.0
    for i in range(q + 1):
        B[i, 0], B[0, i] = i == 0, i == 0
        for j in range(i):
            W[j, i] = W[i, j]
    for i in range(q):  # row i of the Cholesky factor of I + R' W R, and column i of -R inv(L')
        for j in range(i + 1):
            entry = 1.0 * (i == j)
            for s in range(q):
                for z in range(q):
                    entry += R[s, i] * W[1 + s, 1 + z] * R[z, j]
            for z in range(j):
                entry -= L[i, z] * L[j, z]
            L[i, j] = math.sqrt(entry) if i == j else entry / L[j, j]
        total += 2 * math.log(L[i, i])
        target = 0.0
        for s in range(q):
            entry = -R[s, i]
            for z in range(i):
                entry -= L[i, z] * B[1 + s, 1 + z]
            B[1 + s, 1 + i] = entry / L[i, i]
            target -= B[1 + s, 1 + i] * W[1 + s, 0]
        L[q, i] = target
        for s in range(q):
            B[1 + s, 0] += B[1 + s, 1 + i] * target
    for i in range(q - 1, -1, -1):  # the last row becomes the posterior mean of c
        for z in range(i + 1, q):
            L[q, i] -= L[z, i] * L[q, z]
        L[q, i] /= L[i, i]
        total += L[q, i] ** 2
    return total


@numba.njit(inline="always")
def _score_of_effects(W: Any, B: Any, g: Any, of_cov: Any) -> None:
    """Set the derivative in the effects' covariance to (g g' - Z' V^-1 Z) / 2, with g = W B."""
    q = len(of_cov)
    for i in range(q):
        for c in range(q + 1):
            g[i, c] = 0.0
            for z in range(q + 1):
                g[i, c] += W[1 + i, z] * B[z, c]
        for j in range(i + 1):
            entry = -W[1 + i, 1 + j]
            for c in range(q + 1):
                entry += g[i, c] * g[j, c]
            of_cov[i, j] = of_cov[j, i] = entry / 2
