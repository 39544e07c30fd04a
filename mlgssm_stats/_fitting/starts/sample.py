"""The series that starts are made from, and their regression on the terms of the mean."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._common.linalg import least_squares
from ..._likelihood.likelihood import Likelihood
from ..._model.families.base import NonGaussian
from ..._model.standardise import carried_forward, net_of_effects, volatility_coef
from ..._model.term import StartData
from ..._model.terms.volatility import mean_of_regressors
from .features import comovements, series_features, slopes_of

_ENOUGH_ROWS = 3000  # to start one cluster from
_FEWEST_SERIES = 4  # are kept when a part is thinned, however long they are
_FEWEST_FOR_A_PATH = 3  # with fewer series, the period means leave too little residual
_SCORING_STEPS = 4
_LONGEST_STEP = 2.0  # of a linear predictor
_LATENT_VARIANCE = 0.5  # that the weights of those steps allow for
_ROUNDING = 1e-12  # of a column's largest value


class PooledFit(NamedTuple):
    coef: np.ndarray  # (p, regressors)
    period_means: np.ndarray  # (periods, p); zero in a model without them
    residuals: np.ndarray  # net of the effects, and divided by the scales and the volatility
    effects: np.ndarray  # (series, terms, p) divided by the scales
    scales: np.ndarray  # (series,)
    scale_coef: np.ndarray


class Sample:
    """A panel as padded arrays (series, periods since entry, ...), for computing starts.

    The values are in units of the panel's scale.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.structure = structure = likelihood.structure
        self.summary = likelihood.summary
        self.arrays = arrays = likelihood.store.gather()
        time = np.arange(arrays.lengths.max())
        rows = arrays.offsets[:-1, None] + time
        self.inside = time < arrays.lengths[:, None]
        self.periods = np.minimum(arrays.entry[:, None] + time, arrays.n_periods - 1)
        self.rows = np.minimum(rows, len(arrays.endog) - 1)
        self.endog = structure.family.working_response(arrays)[self.rows] / self.summary.scale
        self.endog[~self.inside] = np.nan
        exog = np.nan_to_num(arrays.exog.take(rows, axis=0, mode="clip"))
        self.times = self.periods if arrays.time is None else arrays.time.take(rows, mode="clip")
        self.exog = structure.regressors.columns(self.times, exog)
        self.exog_state = np.nan_to_num(arrays.exog_state.take(rows, axis=0, mode="clip"))
        self.mean_columns = self.exog
        if structure.dynamics.starts_from_static_fit:
            self.mean_columns = np.concatenate([self.exog, self.exog_state], axis=2)
        no_columns = np.zeros((arrays.n_series, 0))
        self.exog_first = no_columns if arrays.exog_first is None else arrays.exog_first
        self.has_period_means = bool(structure.time_effects.periods)
        exog_re = np.nan_to_num(arrays.exog_re.take(rows, axis=0, mode="clip"))
        self.exog_re = structure.series_effects.columns(exog_re)
        exog_scale = arrays.exog_scale.take(rows, axis=0, mode="clip")
        self.exog_scale = np.nan_to_num(exog_scale - mean_of_regressors(self.summary))

    @property
    def size(self) -> int:
        return self.arrays.n_series

    @cached_property
    def pooled(self) -> PooledFit:
        return self._regress(np.arange(self.size))

    @cached_property
    def feature_sets(self) -> dict[str, np.ndarray]:
        """The named feature sets (series, features) for k-means, the most promising first."""
        # Seasonal terms have a feature set of their own, or they would swamp the other slopes.
        first_season = self.exog.shape[2] - len(self.structure.regressors.seasons.names)
        regressors = np.concatenate([self.exog[..., :first_season], self.exog_state], axis=2)
        feature_sets = series_features(
            self.pooled.residuals, self.inside, self.periods, self.arrays.n_periods, regressors
        )
        names = ["autocorrelation", "volatility", "spectrum", "level", "changes", "shape"]
        if self.has_period_means:
            names = ["level", "shape", *names]
        elif regressors.shape[2] > 1:
            names = ["slopes", *names]
        elif self.structure.regressors.given_names or self.exog_state.shape[2]:
            names = [*names, "slopes"]
        chosen = {name: feature_sets[name] for name in names}
        if self.structure.regressors.seasons:
            seasons = slopes_of(self.pooled.residuals, self.exog[..., first_season:])
            chosen = {"seasons": seasons} | chosen
        # The residuals do not contain the series' effects and scales.
        structure, scales = self.structure, self.pooled.scales
        structure.series_scale.revise_features(chosen, scales)
        effects = self.pooled.effects * np.sqrt(scales)[:, None, None]
        added = structure.series_effects.features(effects)
        return chosen | added if structure.k_states else added | chosen

    @property
    def comovements(self) -> np.ndarray | None:
        """Features that tell which series move together, or None without time effects."""
        if not self.has_period_means:
            return None
        K = self.structure.k_clusters
        return comovements(self.pooled.residuals, self.inside, self.periods, K)

    def part(self, members: np.ndarray, rng: np.random.Generator, vary: bool) -> StartData:
        """Return the rough estimates and residuals from which a cluster of these series starts."""
        fit = self._regress(members)
        residuals = fit.residuals
        if self.has_period_means and len(members) < _FEWEST_FOR_A_PATH:
            residuals = self.pooled.residuals[members]
        surplus = len(members) * residuals.shape[1] // _ENOUGH_ROWS
        every = max(min(surplus, len(members) // _FEWEST_SERIES), 1)
        return StartData(
            summary=self.summary,
            coef=fit.coef,
            period_means=fit.period_means,
            residuals=carried_forward(residuals[::every]),
            inside=self.inside[members[::every]],
            times=self.times[members[::every]],
            exog_state=self.exog_state[members[::every]],
            exog_first=self.exog_first[members[::every]],
            effects=fit.effects,
            scales=fit.scales,
            scale_coef=fit.scale_coef,
            declared=self.structure.blocks,
            rng=rng,
            vary=vary,
        )

    def _regress(self, members: np.ndarray) -> PooledFit:
        """Estimate the mean, effects, scales and volatility of these series by least squares."""
        y, exog_re = self.endog[members], self.exog_re[members]
        weights = 1 / self.structure.series_scale.rough(net_of_effects(y, exog_re)[0])
        coef, path = self._fit_mean(members, y, weights[:, None, None], bool(exog_re.shape[2]))
        residuals = y - self._mean(members, coef, path)
        coef, path = self._refit_as_glm(members, coef, path)
        residuals, effects = net_of_effects(residuals, exog_re)
        if self.has_period_means:
            self.structure.series_effects.centre_levels(effects, path)

        scales = self.structure.series_scale.rough(residuals)
        sd = np.sqrt(scales)[:, None, None]
        scale_coef = volatility_coef(residuals / sd, self.exog_scale[members])
        if len(scale_coef):
            residuals = residuals / np.exp(self.exog_scale[members] @ scale_coef / 2)[..., None]
        return PooledFit(coef, path, residuals / sd, effects / sd, scales, scale_coef)

    def _mean(self, members: np.ndarray, coef: np.ndarray, path: np.ndarray) -> Any:
        mean = np.tensordot(self.mean_columns[members], coef.T, 1) if coef.size else 0.0
        return mean + path[self.periods[members]] if self.has_period_means else mean

    def _refit_as_glm(self, members: np.ndarray, *fit: np.ndarray) -> tuple[np.ndarray, ...]:
        """Improve the coefficients and period means of a discrete family by steps of scoring.

        Least squares on transformed values is far off where most of them are zero. The weights
        allow for overdispersion, and no step moves a linear predictor far.
        """
        family, rows = self.structure.family, self.rows[members]
        if family.has_noise or not any(term.gives_level for term in self.structure.mean_terms):
            return fit
        assert isinstance(family, NonGaussian)
        y = np.where(self.inside[members, :, None], self.arrays.endog[rows], np.nan)
        known = family.offsets(self.arrays), family.trials_of(self.arrays)
        offsets, trials = (x.take(rows, axis=0, mode="clip") for x in known)
        for _ in range(_SCORING_STEPS):
            mean = self._mean(members, *fit)
            residuals, weights = family.scoring_step(y, mean + offsets, trials)
            weights = weights / (1 + _LATENT_VARIANCE * weights)
            change = self._fit_mean(members, residuals, weights, False)
            largest = np.abs(np.where(np.isnan(y), 0, self._mean(members, *change))).max()
            fit = tuple(
                a + b / max(largest / _LONGEST_STEP, 1) for a, b in zip(fit, change, strict=True)
            )
        return fit

    def _fit_mean(
        self, members: np.ndarray, y: np.ndarray, weights: np.ndarray, is_within: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return coefficients and period means by least squares, with weights like the values y.

        With ``is_within``, the regressors' variation within series counts most.
        """
        z, periods = self.mean_columns[members], self.periods[members]
        p = y.shape[2]
        coef = np.zeros((p, z.shape[2]))
        path = np.zeros((self.arrays.n_periods, p))
        for j in range(p if z.shape[2] or self.has_period_means else 0):
            seen = ~np.isnan(y[..., j])
            weight = np.broadcast_to(weights, y.shape)[..., j][seen]
            table = np.concatenate([y[..., j, None], z], axis=2)
            if is_within:
                table = np.where(seen[..., None], table, np.nan)
                net = net_of_effects(table, self.exog_re[members])[0]
                table = net + self.structure.series_effects.between_weight * (table - net)
            table, when = table.reshape(seen.size, -1).compress(seen.ravel(), axis=0), periods[seen]
            means = self._period_means(table, when, weight)
            within = (table - means.take(when, axis=0)) * np.sqrt(weight)[:, None]
            if self.has_period_means:  # which leave only rounding error of a function of time
                left, whole = (np.abs(x).max(axis=0, initial=0) for x in (within, table))
                within *= left > _ROUNDING * whole
            coef[j] = least_squares(within[:, 1:], within[:, 0])
            path[:, j] = means[:, 0] - means[:, 1:] @ coef[j]
        return coef, path

    def _period_means(
        self, table: np.ndarray, periods: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """Return weighted means (periods, columns), interpolated for periods without any rows."""
        size = self.arrays.n_periods
        means = np.zeros((size, table.shape[1]))
        if self.has_period_means and len(table):
            counts = np.bincount(periods, weight, size)
            present = np.flatnonzero(counts)
            for c, column in enumerate(table.T):
                found = np.bincount(periods, weight * column, size)[present] / counts[present]
                means[:, c] = np.interp(np.arange(size), present, found)
        return means
