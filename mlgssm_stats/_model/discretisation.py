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
    repeated roots are no special case. ``transition`` and ``cov`` are (K, gaps, n, n). Within the
    class the matrices' own axes come first, which makes products of many small ones fast.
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
        self.powers = np.ones((_TERMS + 2 * n + 1, K, len(gaps)))
        for j in range(1, len(self.powers)):
            np.multiply(self.powers[j - 1], steps, out=self.powers[j])
        for j in range(1, len(self.powers) - 1):
            self.a.append(self.G @ self.a[-1] / j)
            self.q.append(2 * symmetric(self.G @ self.q[-1]) / (j + 1))
        A, Q = (
            (np.stack(coef, axis=-1).reshape(K, n * n, -1) @ powers.swapaxes(0, 1)).swapaxes(0, 1)
            for coef, powers in ((self.a, self.powers[:-1]), (self.q, self.powers[1:]))
        )

        # The gaps with the most halvings come first, so that each doubling acts on a slice.
        halvings = halvings.ravel().clip(max=_MOST_HALVINGS).astype(np.int8)
        self.order = np.argsort(-halvings, kind="stable")
        self.back = np.empty_like(self.order)
        self.back[self.order] = np.arange(len(self.order))
        A, Q = (x.reshape(n, n, -1).take(self.order, axis=2) for x in (A, Q))
        self.doublings = []
        for done in range(halvings.max(initial=0)):
            at = np.s_[..., : np.count_nonzero(halvings > done)]
            half_A = A[at].copy()
            carried = _times(half_A, Q[at])
            A[at] = _times(half_A, half_A)
            Q[at] += _times(carried, _tr(half_A))
            self.doublings.append((at, half_A, carried))
        self.transition, self.cov = (
            np.moveaxis(x, 2, 0).take(self.back, axis=0).reshape(K, len(gaps), n, n)
            for x in (A, (Q + _tr(Q)) / 2)
        )

    def backpropagate(
        self, of_A: np.ndarray, of_Q: np.ndarray, total: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return derivatives in F and S from those in A and Q, with rows summed by ``total``."""
        K, rows, n, _ = of_A.shape
        of_A, of_Q = (
            np.moveaxis(x.reshape(-1, n, n), 0, 2).take(self.order, axis=2) for x in (of_A, of_Q)
        )
        of_Q = (of_Q + _tr(of_Q)) / 2
        for at, half_A, carried in reversed(self.doublings):
            whole_A, whole_Q, back = of_A[at], of_Q[at], _tr(half_A)
            of_A[at] = _times(whole_A, back) + _times(back, whole_A) + 2 * _times(whole_Q, carried)
            of_Q[at] += _times(_times(back, whole_Q), half_A)

        # From here on each process has one matrix, which multiplies those of all its gaps at once.
        of_A, of_Q = (
            x.take(self.back, axis=2).reshape(n, n, K, rows).transpose(2, 0, 1, 3).copy()
            for x in (of_A, of_Q)
        )
        of_G, of_a, of_q = np.zeros((3, *of_A.shape))
        for j in reversed(range(len(self.a))):
            of_a = self.powers[j, :, None, None] * of_A + _left(tr(self.G) / (j + 1), of_a)
            of_q = _left(tr(self.G) / (j + 2), of_q)
            of_q = self.powers[j + 1, :, None, None] * of_Q + of_q + of_q.swapaxes(1, 2)
            if j:
                of_G += (self.a[j - 1] / j)[:, None] @ of_a
                of_G += (2 * self.q[j - 1] / (j + 1))[:, None] @ of_q
        of_F, of_S = (total(np.moveaxis(x, 3, 1)) * self.unit for x in (of_G, of_q))
        return of_F, of_S


def _times(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return np.einsum("ijr,jkr->ikr", A, B)


def _tr(A: np.ndarray) -> np.ndarray:
    return A.swapaxes(0, 1)


def _left(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Multiply matrices (K, n, n, gaps) from the left by matrices (K, n, n)."""
    return (A @ B.reshape(*B.shape[:2], -1)).reshape(B.shape)
