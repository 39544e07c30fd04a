"""The form of a model's two equations, which an engine needs besides the matrices' values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.linalg import tr
from .._data.arrays import PanelArrays
from .blocks import Blocks
from .rows import RowMatrices, RowTerm
from .timing import Timing

COVARIANCE_MATRICES = ("state_cov", "obs_cov", "initial_cov")
MEAN_MATRICES = (
    "obs_coef", "state_coef", "obs_intercept", "state_intercept", "initial_mean", "time_effects",
    "initial_coef",
)  # fmt: skip
MEAN_BLOCKS = (*MEAN_MATRICES, "exog_coef")  # the blocks of parameters that move only the mean
# A model has these only if its series differ in their effects, their scales or their volatility.
SERIES_MATRICES = ("re_cov", "scale_df", "scale_coef", "initial_effects")
ALL_MATRICES = (
    "design", "transition", "drift", "diffusion", *COVARIANCE_MATRICES, *MEAN_MATRICES,
    *SERIES_MATRICES, "alpha", "infl_coef",
)  # fmt: skip

# The matrices that are fields of ``RowMatrices`` as they are, unless a term changes them.
_SAME_IN_ALL_ROWS = {"obs_intercept": "obs_mean"} | {
    name: name for name in ("design", "obs_cov", "transition", "state_cov", "state_intercept")
}
_FEWEST_FOR_STAGES = 4  # variables


def takes_stages(p: int, n: int, independent_noise: bool) -> bool:
    """Return whether p variables and n states cost less to filter one variable at a time."""
    return independent_noise and p >= max(_FEWEST_FOR_STAGES, 2 * n + 1)


def first_mean(matrices: Blocks, rows: PanelArrays) -> np.ndarray:
    """Return the mean (K, series or 1, n) of the first state of series whose effects are zero."""
    mean = matrices["initial_mean"][:, None]
    if rows.exog_first is None or "initial_coef" not in matrices:
        return mean
    return mean + rows.exog_first @ tr(matrices["initial_coef"])


def first_loadings(matrices: Blocks) -> np.ndarray:
    """Return the coefficients (..., K, n, effects) of the first state on the series' effects."""
    q = matrices.get("re_cov", np.zeros(0)).shape[-1]
    if q and "initial_effects" in matrices:
        return matrices["initial_effects"]
    return np.zeros((*matrices["initial_mean"].shape, q))


@dataclass(frozen=True, eq=False)
class Equations:
    """The sizes and the form of the observation and state equations."""

    k_endog: int
    k_states: int
    diffuse: np.ndarray  # (n,) flags of the states whose first value has a flat prior
    fixed_effects: bool  # the series' effects have a flat prior, and re_cov gives only their number
    independent_noise: bool  # obs_cov is diagonal, and its derivative is a vector
    trend_powers: tuple[float, ...]  # of time, in the first columns of obs_coef
    obs_regressors: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from the times and exog
    row_terms: tuple[RowTerm, ...]
    timing: Timing | None = None  # None on an even grid

    @property
    def in_stages(self) -> bool:
        return takes_stages(self.k_endog, self.k_states, self.independent_noise)

    def varies(self, *names: str) -> bool:
        """Return whether any of these fields of ``RowMatrices`` depends on the row."""
        return any(name in term.varies for term in self.row_terms for name in names)

    def by_row(self, matrices: Blocks, rows: PanelArrays) -> RowMatrices:
        """Return each cluster's matrices in every row of a panel."""
        K, p, n = matrices["design"].shape
        constant = ("design", "obs_cov", "transition", "state_cov")
        system = RowMatrices(
            **{name: matrices[name][:, None] for name in constant},
            obs_mean=matrices.get("obs_intercept", np.zeros((K, p)))[:, None],
            state_intercept=matrices.get("state_intercept", np.zeros((K, n)))[:, None],
            state_input=np.zeros((K, 1, n)),
            effect_design=np.zeros((1, 1, p, 0)),
            volatility=np.ones((K, 1)),
        )
        for term in self.row_terms:
            term.add_to_rows(matrices, rows, system)
        return system

    def first_cov(self, matrices: Blocks, rows: PanelArrays) -> np.ndarray:
        """Return the covariance (K, series or 1, n, n) of the first states at a volatility of 1."""
        cov = matrices["initial_cov"][:, None]
        for term in self.row_terms:
            cov = term.add_to_first_cov(matrices, rows, cov)
        return cov

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        """Convert derivatives in each row's matrices to each series' in the model's matrices."""
        found: Blocks = {}
        for term in self.row_terms:
            for name, part in term.backpropagate_rows(matrices, rows, gradient).items():
                found[name] = found[name] + part if name in found else part
        for name, of_rows in _SAME_IN_ALL_ROWS.items():
            is_left = name in matrices and name not in found and not self.varies(name)
            if is_left and of_rows in gradient:
                found[name] = rows.sum_by_series(gradient[of_rows])
        return found
