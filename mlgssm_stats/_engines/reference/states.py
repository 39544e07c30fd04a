"""Filter a batch of series on the reference engine, with their coefficients and scales unknown."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._common.distributions import normal_score
from ..._common.linalg import (
    EXPLAINED,
    block_diagonal,
    diagonal,
    psd_factor,
    side_by_side,
    tr,
    variance_along,
)
from ..._data.arrays import PanelArrays
from ..._model.rows import RowMatrices
from ..gaussian import UNRESOLVED, diffuse_limit
from ..protocol import Engine
from ..states import Distribution, FinalStates, States
from .coefficients import Coefficients
from .recursions import Filtered, Smoothed, kalman_filter, kalman_smoother, recursive_least_squares
from .scale import log_mean_density, posterior_scale

_LOG_2PI = np.log(2 * np.pi)
_NO_MOVE = 1e-20  # of a series' sum of squares: its first values are tied, and show no scale yet


def combine_columns(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Multiply the columns of values (S, K, T, a, c) by each series' weights (S, K, c, c')."""
    S, K, T, a, c = values.shape
    return (values.reshape(S, K, T * a, c) @ weights).reshape(S, K, T, a, weights.shape[-1])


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


class ReferenceStates(States):
    """The filter's output on 1 + q columns: the data, and the regressor of each coefficient.

    Given the coefficients b, a state or an innovation is its first column less the others times b.
    The least squares work on b = root c, where c has a flat or a standard normal prior.
    """

    def __init__(
        self, engine: Engine, arrays: PanelArrays, series: np.ndarray, keep: bool = True
    ) -> None:
        super().__init__(arrays, series)
        self.engine, self.batch = engine, arrays.take(series)
        self.system = self.filtered_system = engine.by_row(self.batch)
        self.n, self.p = engine.equations.k_states, engine.equations.k_endog
        self.k_diffuse = int(engine.equations.diffuse.sum())
        self.k_effects = self.system.effect_design.shape[-1]
        self.df = engine.matrices.get("scale_df", np.full(engine.k_clusters, np.inf))
        # The filter needs independent noise, so noise that may be correlated joins the states.
        self.noise_is_state = self.p > 1 and not engine.equations.independent_noise
        if self.noise_is_state:
            self.filtered_system = _with_noise_among_states(self.system)

        self.filtered = self._filter(keep)
        sd = np.sqrt(np.maximum(self.filtered.precision, 0))[..., None]
        innovation = self.filtered.innovation * sd
        cells = side_by_side(combine_columns(innovation[..., 1:], self.root), innovation[..., :1])
        has_prior = np.arange(cells.shape[-1] - 1) >= self.k_diffuse
        has_prior &= not engine.equations.fixed_effects
        found = recursive_least_squares(cells, self._thresholds(EXPLAINED) * sd, has_prior)
        self.coefficients = Coefficients(found[0][..., :-1], found[0][..., -1])
        self.residuals, self._kept = found[1:]

    def under(self, engine: Engine) -> States:
        return ReferenceStates(engine, self.arrays, self.series)

    def _filter(self, keep: bool) -> Filtered:
        """Run the Kalman filter on the data, and on the regressor of each coefficient."""
        system, matrices, diffuse = self.system, self.engine.matrices, self.engine.equations.diffuse
        first = system.at(self.batch.offsets[:-1])
        data = (self.batch.endog - system.obs_mean)[..., None]
        y = side_by_side(data, np.zeros((self.p, self.k_diffuse)), system.effect_design)
        mean = side_by_side(
            matrices["initial_mean"][:, None, :, None],
            -np.eye(self.n)[:, diffuse],
            np.zeros((self.n, self.k_effects)),
        )
        # A flat prior absorbs any finite variance. Adding some keeps every F positive.
        reached = first.state_cov
        for _ in range(self.n if self.k_diffuse else 0):
            reached = first.transition @ reached @ tr(first.transition) + first.state_cov
        cov = matrices["initial_cov"][:, None] + reached * np.diag(diffuse)
        if self.noise_is_state:
            mean = np.pad(mean, [(0, 0), (0, 0), (0, self.p), (0, 0)])
            cov = block_diagonal(cov, first.obs_cov)
        self.first_cov = (cov * first.volatility[..., None, None]).swapaxes(0, 1)
        return kalman_filter(
            self.filtered_system, self.batch, y, mean.swapaxes(0, 1), self.first_cov, keep
        )

    @cached_property
    def smoother(self) -> Smoothed:
        return kalman_smoother(self.filtered_system, self.batch, self.filtered)

    # The coefficients

    @cached_property
    def root(self) -> np.ndarray:
        """The map (S or 1, K or 1, q, q) to the coefficients from their standardised form."""
        root = np.zeros((1, 1, 0, 0))
        if self.k_effects and self.engine.equations.fixed_effects:
            size = np.nan_to_num(np.abs(self.padded(self.system.effect_design))).max(axis=(2, 3))
            root = np.eye(self.k_effects) / np.where(size > 0, size, 1)[..., None]
        elif self.k_effects:
            cov = self.engine.matrices["re_cov"]
            root = psd_factor(np.nan_to_num(cov))[None] + 0 * cov  # NaN stays NaN
        return block_diagonal(np.eye(self.k_diffuse), root)

    def _thresholds(self, of_effects: float) -> np.ndarray:
        """Return the loadings (K, 1, p, q) on each coefficient that are only rounding error."""
        limit = np.sqrt(diffuse_limit(self.engine.matrices, self.engine.equations.diffuse))
        is_diffuse = np.arange(self.k_diffuse + self.k_effects) < self.k_diffuse
        return np.where(is_diffuse, limit[:, None, :, None], of_effects)

    @property
    def given_all(self) -> Coefficients:
        """The coefficients' posterior given the whole series, with a time axis of length 1."""
        return self.coefficients.at(slice(-1, None))

    # The likelihood and the scale

    @cached_property
    def precision(self) -> np.ndarray:
        return self.filtered.precision * self._kept

    @cached_property
    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The sum of the squared errors and their number (S, K, T p + 1), after 0, 1, ... cells."""
        squares, count = _running_sums(self.residuals**2), _running_sums(self.precision > 0)
        if not self.df.any():  # a fixed scale is unknown until the series has moved
            count = np.where(squares > _NO_MOVE * squares[..., -1:], count, 0)
        return squares, count

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        return posterior_scale(self.df[:, None], *self.sums)

    @property
    def scale(self) -> tuple[np.ndarray, np.ndarray]:
        return self._scales[0][..., -1], self._scales[1][..., -1]

    @cached_property
    def loglike_so_far(self) -> np.ndarray:
        precision = self.filtered.precision
        squares, count = (part[..., :: self.p] for part in self.sums)
        logs = np.log(precision, out=np.zeros(precision.shape), where=precision > 0)
        determinants = self.coefficients.log_determinant(self.k_diffuse)
        loglike = (_running_sums(logs)[..., :: self.p] - determinants) / 2
        loglike += log_mean_density(self.df[:, None], squares, count)
        return loglike if self.df.any() else loglike * (count > 0)

    @cached_property
    def loglike(self) -> np.ndarray:
        observed = ~np.isnan(self.endog)[:, None]
        loglike = self.loglike_so_far[..., -1] - _LOG_2PI / 2 * observed.sum(axis=(2, 3))
        if self.k_effects and self.engine.equations.fixed_effects:
            # The density is that of orthonormal contrasts, which adds log det Z'Z / 2.
            d, q = self.k_diffuse, self.k_effects
            Z = self.padded(self.system.effect_design) @ self.root[:, :, None, d:, d:]
            cells = side_by_side(np.where(observed[..., None], Z, 0), np.zeros((self.p, 1)))
            triangles = recursive_least_squares(cells, np.array(EXPLAINED), np.zeros(q))[0]
            pivots = Coefficients(triangles[:, :, -1, :, :-1], triangles[:, :, -1, :, -1]).pivots
            settled = self.coefficients.at(-1).is_settled[..., d:]
            loglike += (settled * (np.log(pivots) + _LOG_2PI / 2)).sum(axis=-1)
        precision = self.filtered.precision
        least = self.engine.matrices.get("least_variance", np.zeros((1, 1)))[:, None]
        is_valid = ~observed | ((precision > 0) & (precision * least < 1))
        return np.where(is_valid.all(axis=(2, 3)), loglike, np.nan)

    # Errors and predictions

    @property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        if np.isinf(self.df).all():
            return self.residuals, self.precision > 0
        # Under a scale each error is Student t given the earlier ones, and is made normal.
        scale, df = (part[..., :-1].reshape(self.residuals.shape) for part in self._scales)
        errors, exists = np.zeros(self.residuals.shape), (self.precision > 0) & (df > 0)
        errors[exists] = normal_score(self.residuals[exists] / np.sqrt(scale[exists]), df[exists])
        return errors, exists

    @property
    def linear_errors(self) -> tuple[np.ndarray, np.ndarray]:
        sd = np.sqrt(np.nan_to_num(self.scale[0], nan=1.0))
        return self.residuals / sd[..., None, None], self.precision > 0

    def one_step(self) -> Distribution:
        scale, df = (part[..., : -1 : self.p] for part in self._scales)
        return self._observations(*self.filtered[:2], self.coefficients.at(slice(-1)), scale, df)

    def smoothed(self) -> Distribution:
        scale, df = (part[..., None] for part in self.scale)
        return self._observations(*self._smoothed_columns(), self.given_all, scale, df)

    def _smoothed_columns(self) -> tuple[np.ndarray, np.ndarray]:
        a, P = self.filtered[:2]
        return a + P @ self.smoother.r, P - P @ self.smoother.N @ P

    def _observations(
        self, a: np.ndarray, P: np.ndarray, known: Coefficients, scale: np.ndarray, df: np.ndarray
    ) -> Distribution:
        """Return the cells' distribution, from those of the states, coefficients and scale."""
        system, n = self.system, self.n
        design = self.padded(system.design)
        signal = design @ a[..., :n, :]
        loadings = -signal[..., 1:]
        loadings[..., self.k_diffuse :] += self.padded(system.effect_design)
        shift, factor, diffuse = known.of(combine_columns(loadings, self.root))
        mean = self.padded(system.obs_mean) + signal[..., 0] + shift
        mean[(np.abs(diffuse) > self._thresholds(UNRESOLVED)).any(axis=-1)] = np.nan
        noise = self.padded(system.volatility[..., None] * diagonal(system.obs_cov))
        variance = variance_along(design, P[..., :n, :n]) + noise + np.square(factor).sum(axis=-1)
        return Distribution(mean, variance * scale[..., None], df[..., None])

    def smoothed_states(self) -> tuple[np.ndarray, np.ndarray]:
        (a, P), n = self._smoothed_columns(), self.n
        shift, factor, _ = self.given_all.of(combine_columns(a[..., :n, 1:], self.root))
        return a[..., :n, 0] - shift, P[..., :n, :n] + factor @ tr(factor)

    @property
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        u, D = self.smoother[:2]
        shift, factor, _ = self.given_all.of(combine_columns(u[..., 1:], self.root))
        left = D - np.square(factor).sum(axis=-1)
        return u[..., 0] - shift, np.where(left > UNRESOLVED * D, left, 0)

    @property
    def final(self) -> FinalStates:
        equations, n, series = self.engine.equations, self.n, np.arange(len(self.series))
        last, matrices = (series, slice(None), self.lengths - 1), self.engine.matrices
        a = self.filtered.filtered_mean[last][..., :n, :]
        P = self.filtered.filtered_cov[last][..., :n, :n]
        if not equations.varies("transition"):
            A = matrices["transition"]
            a, P = A @ a, A @ P @ tr(A)
            a[..., 0] += matrices.get("state_intercept", 0.0)
            P += 0 if equations.varies("state_cov", "volatility") else matrices["state_cov"]
        of_states, of_effects = -a[..., 1:] @ self.root, self.root[..., self.k_diffuse :, :]
        mean, *factors = self.coefficients.at(-1).of(
            tr(side_by_side(tr(of_states), tr(of_effects)))
        )
        mean[..., :n] += a[..., 0]
        has_flat_prior = self.k_diffuse or equations.fixed_effects
        cov = np.stack([x @ tr(x) for x in factors[: 2 if has_flat_prior else 1]], axis=2)
        cov[:, :, 0, :n, :n] += P
        return FinalStates(mean, cov, series, self.batch.entry + self.lengths, *self.scale)


def _running_sums(values: np.ndarray) -> np.ndarray:
    """Return the sums (S, K, T p + 1) of the first 0, 1, ... cells of values (S, K, T, p)."""
    sums = np.zeros((*values.shape[:2], values[0, 0].size + 1))
    np.cumsum(values.reshape(*values.shape[:2], -1), axis=2, out=sums[..., 1:])
    return sums
