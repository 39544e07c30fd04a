"""The integrals that a family's likelihood needs, and the records of their results.

The latent vector of a row is its n states followed by its series' q effects, with m = n + q.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..._common.linalg import block_diagonal, side_by_side, times, tr
from ..._data.arrays import ranges
from ..._model.rows import RowMatrices, at_rows


class Moments(NamedTuple):
    """The first three cumulants of some latent vectors, with leading axes (K, series or rows)."""

    mean: np.ndarray  # (..., m)
    cov: np.ndarray  # (..., m, m)
    third: np.ndarray  # (..., m, m, m); those axes have length 0 for a normal distribution

    @classmethod
    def normal(cls, mean: np.ndarray, cov: np.ndarray) -> Moments:
        return cls(mean, cov, np.zeros((*mean.shape[:-1], 0, 0, 0)))

    def at(self, places: Any) -> Moments:
        return Moments(*(part[:, places] for part in self))

    def advanced(self, now: RowMatrices) -> Moments:
        """Return the moments one row later, given the matrices of that row."""
        n = now.transition.shape[-1]
        A = block_diagonal(now.transition, np.eye(self.mean.shape[-1] - n))
        mean, cov, third = times(A, self.mean), A @ self.cov @ tr(A), self.third
        mean[..., :n] += now.state_intercept + now.state_input
        cov[..., :n, :n] += now.state_cov
        for _ in range(3 * bool(n and third.size)):
            third = np.einsum("...ai,...ijk->...jka", A, third)
        return Moments(mean, cov, third)

    def of_predictors(self, now: RowMatrices) -> np.ndarray:
        """Return the cumulants (3, K, rows, p) of the linear predictors of these rows."""
        loading = side_by_side(now.design, now.effect_design)
        mean = now.obs_mean + times(loading, self.mean)
        variance, third = np.sum(loading @ self.cov * loading, axis=-1), 0.0
        if self.third.size:
            third = np.einsum("...ijk,...pi,...pj,...pk->...p", self.third, *[loading] * 3)
        return np.array(np.broadcast_arrays(mean, variance, third))


@dataclass(frozen=True)
class Latent:
    """Runs of consecutive rows, over whose latent vectors the densities are to be integrated.

    A run is a whole series or a part of one. Arrays by row broadcast to (K, rows, p).
    """

    family: int  # its position in ``FAMILIES``
    y: np.ndarray  # (rows, p)
    guess: np.ndarray  # a linear predictor that fits y
    a: np.ndarray  # these two are those of ``Prepared``
    b: np.ndarray
    system: RowMatrices
    starts: np.ndarray  # (runs,) the first row of each
    lengths: np.ndarray
    first: Moments  # (K, runs, ...) of the latent vector in that row, which is normal

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.first.mean), *self.y.shape)

    def by_row(self, values: np.ndarray, rank: int = 1) -> np.ndarray:
        """Broadcast an array with ``rank`` axes after those of the clusters and rows."""
        return np.broadcast_to(values, (*self.shape[:2], *values.shape[values.ndim - rank :]))

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.shape)

    def end_to_end(self) -> Latent:
        """Return the same runs with their own copies of their rows, one run after another."""
        rows, starts = ranges(self.starts, self.lengths), self.lengths.cumsum() - self.lengths
        if len(rows) == len(self.y) and np.array_equal(starts, self.starts):
            return self
        a, b = (at_rows(self.by_cell(part), rows) for part in (self.a, self.b))
        y, guess, system = self.y[rows], self.guess[rows], self.system.at(rows)
        return replace(self, y=y, guess=guess, a=a, b=b, system=system, starts=starts)


class Details(NamedTuple):
    """What the integrals over whole series give besides the likelihood."""

    smoothed: np.ndarray  # (3, K, rows, p) the cumulants of the linear predictors, given all data
    # The derivatives of the log-likelihood in "theta" and in the fields of ``RowMatrices``, with
    # shape (K, rows, ...). In a series' first row, "state_input" and "state_cov" stand for the mean
    # and the covariance that the first state has given the effects.
    by_row: dict[str, np.ndarray]
    # Those in "re_cov" and "initial_effects", with shape (K, series, ...).
    by_series: dict[str, np.ndarray]


class Wanted(Enum):
    """What an integral is to give besides the log-likelihood."""

    NOTHING = auto()
    FINAL = auto()
    DETAILS = auto()  # only for whole series


class Integral(NamedTuple):
    loglike: np.ndarray  # (K, runs) without the constants of the densities
    final: Moments | None = None  # (K, runs, ...) of the latent vector in each run's last row
    details: Details | None = None
