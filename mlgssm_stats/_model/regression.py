"""The M-step of one regression in every cluster, written as increments from its score.

With V the noise covariance, H the sum of E[h h'] over the regressors h, and m the weighted count,

    step  = V (dl/dcoef) H^-1
    V_new = V + (2 V (dl/dV) V - step H step') / m

No large second moments are subtracted, and V may be singular. Where clusters share a coefficient,
or one is fixed, the step is generalised least squares over all clusters at the present V. A shared
V pools the clusters' sums.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import (
    diagonal,
    diagonal_matrix,
    kron,
    psd_inverse,
    symmetric,
    times,
    tr,
    whitener,
)
from .blocks import Block
from .statistics import NO_DATA


class Regression(NamedTuple):
    """The statistics of one regression equation, with regressors h and noise covariance V."""

    positions: np.ndarray  # (K, rows, columns) in ``params``; -1 for a fixed coefficient
    # The others may have leading axes.
    score: np.ndarray  # (K, rows, columns) dl/dcoef
    moments: np.ndarray  # (K, columns, columns) the sum of E[h h']
    noise_score: np.ndarray  # (K, rows, rows) 2 dl/dV, or (K, rows) if V is diagonal

    @property
    def is_diagonal(self) -> bool:
        return self.noise_score.ndim < self.score.ndim

    def times_score(self, V: np.ndarray) -> np.ndarray:
        """Return the sum of E[noise h'], which is the noise covariance times the score."""
        return diagonal(V)[..., None] * self.score if self.is_diagonal else V @ self.score

    def holding(self, held: list[int]) -> Regression:
        """Return the regression with the coefficients at the ``held`` positions fixed."""
        if not held:
            return self
        return self._replace(positions=np.where(np.isin(self.positions, held), -1, self.positions))


def coefficient_step(equation: Regression, V: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the M-step's change in the coefficients. An empty cluster's unshared ones stay."""
    positions = equation.positions
    if (positions < 0).any() or (len(positions) > 1 and (positions[0] == positions[1]).any()):
        return _pooled_step(equation, V)
    step = equation.times_score(V) @ psd_inverse(equation.moments)
    return step * (count > NO_DATA)[..., None, None]


def _pooled_step(equation: Regression, V: np.ndarray) -> np.ndarray:
    """Return the generalised least squares step when some coefficients are shared or fixed."""
    shape = equation.score.shape  # the rows are solved together, or one by one if V is diagonal
    noise = diagonal(V)[..., None, None] if equation.is_diagonal else V[..., None, :, :]
    root = whitener(noise)  # a direction without noise gets a very large precision, and so no step
    grouped = (*noise.shape[:-2], noise.shape[-1] * shape[-1])  # (K, groups, entries)
    information = kron(root @ tr(root), equation.moments[..., None, :, :])
    choice = _choice(equation.positions.reshape(grouped[-3:]))
    pooled = (tr(choice) @ information @ choice).sum(axis=-4)
    score = times(tr(choice), equation.score.reshape(grouped)).sum(axis=-3)
    return times(choice, times(psd_inverse(pooled), score)[..., None, :, :]).reshape(shape)


def _choice(positions: np.ndarray) -> np.ndarray:
    """Return 0/1 matrices (K, groups, entries, unknowns) that map parameters to coefficients."""
    ordered = np.sort(positions.swapaxes(0, 1).reshape(positions.shape[1], -1), axis=1)
    is_new = np.diff(ordered, axis=1, prepend=-1) > 0
    unknowns = np.where(is_new, ordered, -2)[:, is_new.any(axis=0)]
    return (positions[..., None] == unknowns[:, None]).astype(float)


def noise_after(
    step: np.ndarray, equation: Regression, V: np.ndarray, count: np.ndarray, declared: Block
) -> np.ndarray:
    """Return the M-step's noise covariances (K, rows, rows) after any step of the coefficients."""
    of_step = step @ equation.moments - 2 * equation.times_score(V)
    if equation.is_diagonal:
        change = (diagonal(V) ** 2 * equation.noise_score + (of_step * step).sum(-1))[..., None]
    else:
        change = symmetric(V @ equation.noise_score @ V + of_step @ tr(step))
    count = count[..., None, None]
    if declared.shared:
        change, count = change.sum(axis=-3, keepdims=True), count.sum(axis=-3, keepdims=True)
    change = change * (count > NO_DATA) / np.maximum(count, NO_DATA)
    return diagonal_matrix(diagonal(V) + change[..., 0]) if equation.is_diagonal else V + change
