"""One-step errors, predictions and final states of series with unknown coefficients and scales."""

from __future__ import annotations

from abc import abstractmethod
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
from ..gaussian import UNRESOLVED, diffuse_limit
from ..protocol import Engine
from ..states import Distribution, FinalStates, States
from .coefficients import Coefficients, recursive_least_squares
from .scale import log_mean_density, posterior_scale

_FITTED_EXACTLY = 1e-6  # the share of a cell's information that its coefficients leave
_NO_MOVE = 1e-20  # of a series' sum of squares: its first values are tied, and show no scale yet


def combine_columns(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Multiply the columns of values (S, K, T, a, c) by each series' weights (S, K, c, c')."""
    S, K, T, a, c = values.shape
    return (values.reshape(S, K, T * a, c) @ weights).reshape(S, K, T, a, weights.shape[-1])


class IntegratedStates(States):
    """A filter's output on 1 + q columns: the data, and the regressor of each coefficient.

    Given the coefficients b, a state or an innovation is its first column less the others times b.
    The least squares work on b = root c, where c has a flat or a standard normal prior.
    """

    def __init__(
        self, engine: Engine, arrays: PanelArrays, series: np.ndarray, k_diffuse: int
    ) -> None:
        super().__init__(arrays, series)
        self.engine, self.batch = engine, arrays.take(series)
        self.system = engine.by_row(self.batch)
        self.n, self.p = engine.equations.k_states, engine.equations.k_endog
        self.k_diffuse = k_diffuse  # diffuse states that the filter leaves as coefficients
        self.k_effects = self.system.effect_design.shape[-1]
        self.has_flat_prior = bool(self.k_effects) and engine.equations.fixed_effects  # on them
        self.df = engine.matrices.get("scale_df", np.full(engine.k_clusters, np.inf))

    @abstractmethod
    def state_columns(self, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the predicted or smoothed states (S, K, T, n, 1 + q), and their covariances."""

    @abstractmethod
    def smoother_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the smoother's u (S, K, T, p, 1 + q) for each cell, and its variance."""

    @abstractmethod
    def final_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the final states (S, K, n, 1 + q), with covariances as in ``FinalStates``."""

    # The coefficients

    def regress(
        self, innovation: np.ndarray, precision: np.ndarray, of_density: np.ndarray
    ) -> None:
        """Regress the data's innovations on those of the other columns, cell by cell.

        ``of_density`` is the precision that enters the likelihood, which a diffuse cell has too.
        """
        self._sd, self._of_density = np.sqrt(np.maximum(precision, 0))[..., None], of_density
        innovation = innovation * self._sd
        cells = side_by_side(combine_columns(innovation[..., 1:], self.root), innovation[..., :1])
        has_prior = np.arange(cells.shape[-1] - 1) >= self.k_diffuse
        has_prior &= not self.engine.equations.fixed_effects
        found = recursive_least_squares(cells, self._thresholds(EXPLAINED) * self._sd, has_prior)
        self.coefficients, self.residuals, self._precision = (
            found[0],
            found[1],
            precision * found[2],
        )

    @cached_property
    def root(self) -> np.ndarray:
        """The map (S or 1, K or 1, q, q) to the coefficients from their standardised form."""
        root = np.zeros((1, 1, 0, 0))
        if self.has_flat_prior:
            size = np.nan_to_num(np.abs(self.padded(self.system.effect_design))).max(axis=(2, 3))
            root = np.eye(self.k_effects) / np.where(size > 0, size, 1)[..., None]
        elif self.k_effects:
            cov = self.engine.matrices["re_cov"]
            root = psd_factor(np.nan_to_num(cov))[None] + 0 * cov  # NaN stays NaN
        return block_diagonal(np.eye(self.k_diffuse), root)

    def _thresholds(self, of_effects: float) -> np.ndarray:
        """Return the loadings (S, K, 1, p, q) on each coefficient that are only rounding error."""
        limit = np.sqrt(diffuse_limit(self.engine.matrices, self.engine.equations.diffuse))
        # An effect has the units of its variable, and its loading on another has their ratio.
        unit = self._sd.max(axis=2, keepdims=True)
        unit = 1 / np.where(unit > 0, unit, 1)
        ratios = np.tile(unit / tr(unit), self.k_effects // self.p)
        return side_by_side(limit[:, None, :, None].repeat(self.k_diffuse, -1), of_effects * ratios)

    @property
    def given_all(self) -> Coefficients:
        """The coefficients' posterior given the whole series, with a time axis of length 1."""
        return self.coefficients.at(slice(-1, None))

    # The likelihood and the scale

    @property
    def precision(self) -> np.ndarray:
        return self._precision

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
        precision = self._of_density
        squares, count = (part[..., :: self.p] for part in self.sums)
        logs = np.log(precision, out=np.zeros(precision.shape), where=precision > 0)
        determinants = self.coefficients.log_determinant(self.k_diffuse)
        loglike = (_running_sums(logs)[..., :: self.p] - determinants) / 2
        loglike += log_mean_density(self.df[:, None], squares, count)
        # Under a fixed scale, no cell tells the clusters apart until the series has moved.
        return loglike if self.df.any() else loglike * (count > 0)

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
        return self._observations(False, self.coefficients.at(slice(-1)), scale, df)

    def smoothed(self) -> Distribution:
        scale, df = (part[..., None] for part in self.scale)
        return self._observations(True, self.given_all, scale, df)

    def _observations(
        self, smooth: bool, known: Coefficients, scale: np.ndarray, df: np.ndarray
    ) -> Distribution:
        """Return the cells' distribution, from those of the states, coefficients and scale."""
        system, (a, P) = self.system, self.state_columns(smooth)
        design = self.padded(system.design)
        signal = design @ a
        loadings = -signal[..., 1:]
        loadings[..., self.k_diffuse :] += self.padded(system.effect_design)
        shift, factor, diffuse = known.of(combine_columns(loadings, self.root))
        mean = self.padded(system.obs_mean) + signal[..., 0] + shift
        mean[(np.abs(diffuse) > self._thresholds(UNRESOLVED)).any(axis=-1)] = np.nan
        noise = self.padded(system.volatility[..., None] * diagonal(system.obs_cov))
        variance = variance_along(design, P) + noise + np.square(factor).sum(axis=-1)
        return Distribution(mean, variance * scale[..., None], df[..., None])

    def smoothed_states(self) -> tuple[np.ndarray, np.ndarray]:
        a, P = self.state_columns(smooth=True)
        shift, factor, _ = self.given_all.of(combine_columns(a[..., 1:], self.root))
        return a[..., 0] - shift, P + factor @ tr(factor)

    @property
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        u, D = self.smoother_columns()
        shift, factor, _ = self.given_all.of(combine_columns(u[..., 1:], self.root))
        left = D - np.square(factor).sum(axis=-1)
        return u[..., 0] - shift, np.where(left > _FITTED_EXACTLY * D, left, 0)

    @property
    def final(self) -> FinalStates:
        (a, P), n, series = self.final_columns(), self.n, np.arange(len(self.series))
        of_states, of_effects = -a[..., 1:] @ self.root, self.root[..., self.k_diffuse :, :]
        mean, *factors = self.coefficients.at(-1).of(
            tr(side_by_side(tr(of_states), tr(of_effects)))
        )
        mean[..., :n] += a[..., 0]
        orders = 2 if self.k_diffuse or self.engine.equations.fixed_effects else P.shape[2]
        cov = np.stack([x @ tr(x) for x in factors[:orders]], axis=2)
        cov[:, :, : P.shape[2], :n, :n] += P
        return FinalStates(mean, cov, series, self.batch.ends, *self.scale)


def _running_sums(values: np.ndarray) -> np.ndarray:
    """Return the sums (S, K, T p + 1) of the first 0, 1, ... cells of values (S, K, T, p)."""
    sums = np.zeros((*values.shape[:2], values[0, 0].size + 1))
    np.cumsum(values.reshape(*values.shape[:2], -1), axis=2, out=sums[..., 1:])
    return sums
