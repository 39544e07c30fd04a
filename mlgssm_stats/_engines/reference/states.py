"""Filter a batch of series on the reference engine, which treats diffuse states as coefficients."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._common.linalg import EXPLAINED, block_diagonal, diagonal, diagonal_matrix, side_by_side, tr
from ..._data.arrays import PanelArrays
from ..._model.equations import first_loadings, first_mean
from ..._model.rows import RowMatrices
from ..protocol import Engine
from ..series_terms.coefficients import recursive_least_squares
from ..series_terms.states import IntegratedStates
from ..states import States
from .recursions import Filtered, Smoothed, kalman_filter, kalman_smoother

_LOG_2PI = np.log(2 * np.pi)


def _with_noise_among_states(system: RowMatrices) -> RowMatrices:
    """Return the same model with the observation noise as p further states, and no other noise.

    The transition keeps its size, since the new states neither carry over nor are carried to.
    """
    p = system.obs_cov.shape[-1]
    return replace(
        system,
        design=side_by_side(system.design, np.eye(p)),
        obs_cov=np.zeros(system.obs_cov.shape),
        state_intercept=np.pad(system.state_intercept, [(0, 0), (0, 0), (0, p)]),
        state_input=np.pad(system.state_input, [(0, 0), (0, 0), (0, p)]),
        state_cov=block_diagonal(system.state_cov, system.obs_cov),
    )


class ReferenceStates(IntegratedStates):
    """The plain filter's output on the data, the diffuse states and the effects' regressors."""

    def __init__(self, engine: Engine, arrays: PanelArrays, series: np.ndarray, keep: bool) -> None:
        super().__init__(engine, arrays, series, int(engine.equations.diffuse.sum()))
        # The filter needs independent noise, so noise that may be correlated joins the states.
        self.noise_is_state = self.p > 1 and not engine.equations.independent_noise
        self.wide = _with_noise_among_states(self.system) if self.noise_is_state else self.system
        self.filtered = self._filter(keep)
        precision = self.filtered.precision
        self.regress(self.filtered.innovation, precision, precision)

    def under(self, engine: Engine) -> States:
        return ReferenceStates(engine, self.arrays, self.series, keep=False)

    def _filter(self, keep: bool) -> Filtered:
        """Run the Kalman filter on the data, and on the regressor of each coefficient."""
        system, matrices, diffuse = self.system, self.engine.matrices, self.engine.equations.diffuse
        first = system.at(self.batch.offsets[:-1])
        data = (self.batch.endog - system.obs_mean)[..., None]
        y = side_by_side(data, np.zeros((self.p, self.k_diffuse)), system.effect_design)
        # A coefficient's column is subtracted, so that of a diffuse state starts from -1.
        columns = -np.eye(self.n)[:, diffuse], -first_loadings(matrices)[:, None]
        mean = side_by_side(first_mean(matrices, self.batch)[..., None], *columns)
        # A flat prior absorbs any finite variance. So each diffuse state is given the variance that
        # n + 1 shocks would give it, which has the right units and keeps every F positive.
        A, G = matrices["transition"][:, None], matrices["state_cov"][:, None]
        reached = G
        for _ in range(self.n if self.k_diffuse else 0):
            reached = A @ reached @ tr(A) + G
        cov = self.engine.equations.first_cov(matrices, self.batch)
        cov = cov + diagonal_matrix(diagonal(reached) * diffuse)
        if self.noise_is_state:
            mean = np.pad(mean, [(0, 0), (0, 0), (0, self.p), (0, 0)])
            cov = block_diagonal(cov, first.obs_cov)
        self.first_cov = (cov * first.volatility[..., None, None]).swapaxes(0, 1)
        return kalman_filter(self.wide, self.batch, y, mean.swapaxes(0, 1), self.first_cov, keep)

    @cached_property
    def _smoother(self) -> Smoothed:
        return kalman_smoother(self.wide, self.batch, self.filtered)

    def state_columns(self, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
        (a, P), n = self.filtered[:2], self.n
        if smooth:
            a, P = a + P @ self._smoother.r, P - P @ self._smoother.N @ P
        return a[..., :n, :], P[..., :n, :n]

    def smoother_columns(self) -> tuple[np.ndarray, np.ndarray]:
        return self._smoother.u, self._smoother.D

    def final_columns(self) -> tuple[np.ndarray, np.ndarray]:
        equations, matrices, n = self.engine.equations, self.engine.matrices, self.n
        last = np.arange(len(self.series)), slice(None), self.lengths - 1
        a, P = (
            self.filtered.filtered_mean[last][..., :n, :],
            self.filtered.filtered_cov[last][..., :n, :n],
        )
        if not equations.varies("transition"):
            A = matrices["transition"]
            a, P = A @ a, A @ P @ tr(A)
            a[..., 0] += matrices.get("state_intercept", 0.0)
            P += 0 if equations.varies("state_cov", "volatility") else matrices["state_cov"]
        return a, P[:, :, None]

    @cached_property
    def loglike(self) -> np.ndarray:
        observed = ~np.isnan(self.endog)[:, None]
        loglike = self.loglike_so_far[..., -1] - _LOG_2PI / 2 * observed.sum(axis=(2, 3))
        if self.has_flat_prior:
            # The density is that of orthonormal contrasts, which adds log det Z'Z / 2.
            d, q = self.k_diffuse, self.k_effects
            Z = self.padded(self.system.effect_design) @ self.root[:, :, None, d:, d:]
            cells = side_by_side(np.where(observed[..., None], Z, 0), np.zeros((self.p, 1)))
            pivots = (
                recursive_least_squares(cells, np.array(EXPLAINED), np.zeros(q))[0].at(-1).pivots
            )
            settled = self.coefficients.at(-1).is_settled[..., d:]
            loglike += (settled * (np.log(pivots) + _LOG_2PI / 2)).sum(axis=-1)
        precision = self.filtered.precision
        least = self.engine.matrices.get("least_variance", np.zeros((1, 1)))[:, None]
        is_valid = ~observed | ((precision > 0) & (precision * least < 1))
        return np.where(is_valid.all(axis=(2, 3)), loglike, np.nan)
