"""The engine for Poisson counts with a fixed level for each series and variable, and no state.

Given its total, a series is multinomial whatever its level (Hausman, Hall and Griliches, 1984).
That likelihood is the Poisson one at the best level, over the probability of the total.
"""

from __future__ import annotations

import numpy as np

from ..._common.linalg import diagonal, diagonal_matrix, psd_factor
from ..._data.arrays import PanelArrays
from ..._model.families.special import saturated
from ..protocol import Root
from ..states import Distribution, FinalStates, History
from .closed_form import at_predictors, running_sums
from .engine import FamilyEngine
from .latent import Integral, Latent, Moments, Wanted

_NO_COUNTS = -100.0  # stands for the level of a series of zeros, which is minus infinity
_UNKNOWN = 1e3  # the variance that stands for a level of which nothing is known


def _levels(latent: Latent) -> tuple[np.ndarray, np.ndarray]:
    """Return the totals up to each row, and the best levels then, which are NaN without values."""
    eta = np.where(np.isnan(latent.y), -np.inf, latent.by_cell(latent.system.obs_mean))
    totals = running_sums(latent, np.nan_to_num(latent.y)[None])
    means = running_sums(latent, eta, np.logaddexp)
    levels = np.where(totals > 0, np.log(np.maximum(totals, 1)), _NO_COUNTS) - means
    return totals, np.where(np.isfinite(means), levels, np.nan)


def _moments(totals: np.ndarray, levels: np.ndarray) -> Moments:
    """Return the best levels, with the variance that gives a count its negative binomial one."""
    variances = np.where(np.isnan(levels), _UNKNOWN, (totals > 0) * np.log1p(1 / totals.clip(1)))
    return Moments.normal(np.nan_to_num(levels), diagonal_matrix(variances))


class ConditionalEngine(FamilyEngine):
    method = "conditional"

    def integrate(self, latent: Latent, wanted: Wanted) -> Integral:
        totals, levels = (x[:, latent.starts + latent.lengths - 1] for x in _levels(latent))
        eta = latent.system.obs_mean + levels.repeat(latent.lengths, axis=1)
        (loglike, _, details), final = at_predictors(latent, eta, wanted), _moments(totals, levels)
        if details:
            details.smoothed[1] = diagonal(final.cov).repeat(latent.lengths, axis=1)
        return Integral(loglike - saturated(totals).sum(axis=2), final, details)

    def running(self, latent: Latent) -> tuple[np.ndarray, Moments]:
        totals, levels = _levels(latent)
        products = np.where(latent.y > 0, latent.y * latent.by_cell(latent.system.obs_mean), 0)
        loglike = running_sums(latent, products) + totals * np.nan_to_num(levels)
        # Zeros so far say too little of a level to predict the next value.
        return loglike.sum(axis=2), _moments(totals, np.where(totals > 0, levels, np.nan))

    def effect_cov(self, rows: PanelArrays, effect_design: np.ndarray) -> np.ndarray:
        return self.matrices["re_cov"] + _UNKNOWN * np.eye(self.equations.k_endog)

    def of_new_series(self, first: Moments, originals: FinalStates | None) -> Moments:
        levels = originals.mean.swapaxes(0, 1) if originals else first.mean
        return Moments.normal(levels, np.zeros(first.cov.shape))

    def final_states(self, rows: PanelArrays, final: Moments) -> FinalStates:
        found = super().final_states(rows, final)
        lacks_estimate = np.isin(diagonal(found.cov), (0, _UNKNOWN))
        return found._replace(
            cov=np.concatenate([found.cov, diagonal_matrix(1.0 * lacks_estimate)], 2)
        )

    def simulate(
        self,
        rows: PanelArrays,
        clusters: np.ndarray,
        history: History,
        rng: np.random.Generator,
        root: Root = psd_factor,
    ) -> np.ndarray:
        if history.continues and (states := history.states):  # shift as ``distribution`` does
            shift = diagonal(states.cov[states.pattern, :, 0]) / 2
            history = history._replace(states=states._replace(mean=states.mean - shift))
        return super().simulate(rows, clusters, history, rng, root)

    def distribution(self, rows: PanelArrays, cumulants: np.ndarray) -> Distribution:
        # The shift keeps the predicted count at that of the best level.
        mean, variance, shape = super().distribution(rows, cumulants)
        is_known = variance < _UNKNOWN
        return Distribution(
            np.where(is_known, mean - variance / 2, np.nan), variance * is_known, shape
        )
