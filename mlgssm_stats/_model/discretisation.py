"""The exact transition and shock covariance of dx = F x dt + dW over gaps of any length.

Over a gap d the transition is A = exp(F d). With Cov(dW) = S dt, the shock's covariance Q is the
integral of exp(F s) S exp(F' s) from 0 to d. docs/mathematics.md derives the formulas.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common.linalg import spectral_radius, symmetric, tr

_LONGEST_STEP = 0.25  # times the drift's norm, for which the series below are exact to rounding
_TERMS = 12  # of the series, with two more for each state, since small entries start later
_MOST_HALVINGS = 70  # a gap that needs more is a trial step of the optimiser, and gives NaN
SMALL_EXPONENT = 1e-4  # below it, a series replaces a difference that would cancel


def discretise(F: np.ndarray, S: np.ndarray, gaps: np.ndarray) -> OneState | ManyStates:
    """Discretise K processes, whose matrices are (K, n, n), over each of some gaps."""
    return (OneState if F.shape[-1] == 1 else ManyStates)(F, S, gaps)


class OneState:
    """The closed form of one state. ``transition`` and ``cov`` are (K, gaps, 1, 1)."""

    def __init__(self, F: np.ndarray, S: np.ndarray, gaps: np.ndarray) -> None:
        self.S, self.gaps = S[:, None], gaps[:, None, None]
        self.exponent = 2 * F[:, None] * self.gaps
        self.transition, x = np.exp(self.exponent / 2), self.exponent
        # The mean of exp(2 F s) over the gap.
        self.mean_decay = np.divide(np.expm1(x), x, out=np.ones(x.shape), where=x != 0)
        self.cov = self.S * self.gaps * self.mean_decay

    def backpropagate(
        self, of_A: np.ndarray, of_Q: np.ndarray, total: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return derivatives in F and S from those in A and Q, with rows summed by ``total``."""
        x, is_small = self.exponent, np.abs(self.exponent) < SMALL_EXPONENT
        exact = (self.transition**2 - self.mean_decay) / np.where(is_small, 1, x)
        slope = np.where(is_small, 1 / 2 + x * (1 / 3 + x / 8), exact)  # of mean_decay in x
        of_F = self.gaps * (of_A * self.transition + 2 * of_Q * self.S * self.gaps * slope)
        return total(of_F), total(of_Q * self.gaps * self.mean_decay)


class ManyStates:
    """Taylor series over a short step, which is then doubled until it is the whole gap.

    The series' coefficients are computed once for each process. No eigenvectors are used, so
    repeated roots are no special case. ``transition`` and ``cov`` are (K, gaps, n, n).
    """

    def __init__(self, F: np.ndarray, S: np.ndarray, gaps: np.ndarray) -> None:
        K, n, _ = F.shape
        # This norm is the same whatever the units of the states.
        norm = spectral_radius(np.abs(np.nan_to_num(F, posinf=0, neginf=0)))
        self.unit = 1 / np.where(norm > 0, norm, 1)[:, None, None]
        self.G = F * self.unit
        halvings = np.frexp(norm[:, None] * gaps / _LONGEST_STEP)[1].clip(min=0)
        steps = np.ldexp(gaps / self.unit[:, 0], -halvings)
        steps = np.where(halvings > _MOST_HALVINGS, np.nan, steps)

        # With x the step: A = sum of a[j] x^j, and Q = sum of q[j] x^(j + 1).
        self.a, self.q = [np.zeros(F.shape) + np.eye(n)], [S * self.unit]
        for j in range(1, _TERMS + 2 * n):
            self.a.append(self.G @ self.a[-1] / j)
            self.q.append(2 * symmetric(self.G @ self.q[-1]) / (j + 1))
        powers = np.vander(steps.ravel(), len(self.a) + 1, increasing=True)
        self.powers = powers.reshape(K, len(gaps), -1)
        A = self.powers[..., :-1] @ np.stack(self.a, axis=1).reshape(K, -1, n * n)
        Q = self.powers[..., 1:] @ np.stack(self.q, axis=1).reshape(K, -1, n * n)
        A, Q = A.reshape(-1, n, n), Q.reshape(-1, n, n)

        self.doublings = []
        for done in range(min(halvings.max(initial=0), _MOST_HALVINGS)):
            at = np.flatnonzero(halvings > done)
            half_A, half_Q = A[at], Q[at]
            carried = half_A @ half_Q
            A[at], Q[at] = half_A @ half_A, half_Q + carried @ tr(half_A)
            self.doublings.append((at, half_A, carried))
        self.transition, self.cov = (x.reshape(K, len(gaps), n, n) for x in (A, symmetric(Q)))

    def backpropagate(
        self, of_A: np.ndarray, of_Q: np.ndarray, total: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return derivatives in F and S from those in A and Q, with rows summed by ``total``."""
        shape, n = of_A.shape, of_A.shape[-1]
        of_A, of_Q = of_A.reshape(-1, n, n).copy(), symmetric(of_Q.reshape(-1, n, n))
        for at, half_A, carried in reversed(self.doublings):
            whole_A, whole_Q, back = of_A[at], of_Q[at], tr(half_A)
            of_A[at] = whole_A @ back + back @ whole_A + 2 * whole_Q @ carried
            of_Q[at] = whole_Q + back @ whole_Q @ half_A

        of_A, of_Q, powers = of_A.reshape(shape), of_Q.reshape(shape), self.powers[..., None, None]
        of_G = of_a = of_q = np.zeros(self.G.shape)
        for j in reversed(range(len(self.a))):
            of_a = total(powers[:, :, j] * of_A) + tr(self.G) @ of_a / (j + 1)
            of_q = total(powers[:, :, j + 1] * of_Q) + 2 * symmetric(of_q @ self.G) / (j + 2)
            if j:
                of_G = of_G + of_a @ tr(self.a[j - 1]) / j + 2 * of_q @ self.q[j - 1] / (j + 1)
        return of_G * self.unit, of_q * self.unit
