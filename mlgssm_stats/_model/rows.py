"""Each cluster's model written out row by row, so that it may differ by series and by period.

The terms build these matrices. The reference engine filters with them, and both Gaussian engines
predict and simulate with them, so a term that implements ``RowTerm`` needs no code in an engine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._data.arrays import PanelArrays
from .blocks import Blocks


@dataclass
class RowMatrices:
    """The state space model of every row t of a panel, under each of K clusters.

        y[t] = obs_mean + design x[t] + effect_design b + v,          v ~ N(0, volatility obs_cov)
        x[t] = state_intercept + state_input + transition x[t-1] + w, w ~ N(0, volatility state_cov)

    Here b holds the series' effects. In a series' first row the distribution of the first state
    replaces the state equation. The row axis has length 1 where all rows have the same matrix.
    NaN marks a row whose regressors are unknown.
    """

    obs_mean: np.ndarray  # (K, rows, p)
    design: np.ndarray  # (K, rows, p, n)
    effect_design: np.ndarray  # (1, rows, p, effects)
    obs_cov: np.ndarray  # (K, rows, p, p)
    state_intercept: np.ndarray  # (K, rows, n)
    state_input: np.ndarray  # (K, rows, n)
    transition: np.ndarray  # (K, rows, n, n)
    state_cov: np.ndarray  # (K, rows, n, n)
    volatility: np.ndarray  # (K, rows)

    @property
    def has_variances_by_row(self) -> bool:
        """Whether the variances of predictions depend on the rows, and so differ between series."""
        of_cells = self.design, self.effect_design, self.obs_cov, self.volatility
        return any(array.shape[1] > 1 for array in (*of_cells, self.transition, self.state_cov))

    def at(self, rows: np.ndarray) -> RowMatrices:
        """Return the matrices of some of the rows."""
        return RowMatrices(*(at_rows(array, rows) for array in vars(self).values()))


def at_rows(array: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    """Select rows along the second axis of an array, unless one entry stands for all rows."""
    return array if array.shape[1] == 1 else array[:, rows]


def times_by_row(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply matrices (K, rows or 1, a, b) by vectors (K, rows, b)."""
    if matrices.shape[1] == 1:  # one large product is much faster than many small ones
        return vectors @ matrices[:, 0].swapaxes(1, 2)
    return (matrices @ vectors[..., None])[..., 0]


class RowTerm(ABC):
    """A term of the model whose contribution depends on the series or the period."""

    # Which of "transition", "state_cov" and "volatility" it makes depend on the row.
    varies: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        """Add the term to the matrices of each row, whether that is observed or in the future."""

    def add_to_first_cov(self, matrices: Blocks, rows: PanelArrays, cov: np.ndarray) -> np.ndarray:
        """Return the first states' covariances (K, series or 1, n, n) with the term's part."""
        return cov

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        """Return each series' derivatives in the term's matrices, with shape (series, K, ...).

        ``gradient`` holds the derivatives of the log-likelihood in the fields of ``RowMatrices``,
        with shape (K, rows, ...). That of the volatility is in its logarithm. It also holds
        "initial_cov", by series.
        """
        return {}


class KernelTerm(RowTerm, ABC):
    """A term that the tuned kernels hold too. Any other ``RowTerm`` needs the reference engine."""
