"""The filtered and smoothed distributions of one batch of series under a family."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.arrays import PanelArrays
from ..._model.families.marginal import Marginal, normal_score
from ..states import Distribution, FinalStates, States
from .cells import expand
from .laplace import Approximation
from .latent import Moments, Wanted

_SEED = 0x5EED  # of the residuals' randomisation, apart from any that a user's simulation may have


class FamilyStates(States):
    """The output of a ``FamilyEngine``. Its distributions are those of the linear predictors."""

    def __init__(self, engine: Any, arrays: PanelArrays, series: np.ndarray) -> None:
        super().__init__(arrays, series)
        self.engine, self.batch = engine, arrays.take(series)
        self.latent, prepared = self._quietly(engine.latent, self.batch)
        self._constants = engine.constants(self.batch, prepared)

    def _quietly(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # a cluster may be of no use for a series
            return function(*arguments)

    def _by_period(self, values: np.ndarray) -> np.ndarray:
        """Arrange values (K, rows, ...) as (S, K, T, ...)."""
        return values.take(self._batch_rows, axis=1).swapaxes(0, 1)

    def under(self, engine: Any) -> States:
        return FamilyStates(engine, self.arrays, self.series)

    @cached_property
    def _whole(self) -> Any:
        return self._quietly(self.engine.integrate, self.latent, Wanted.FINAL)

    @cached_property
    def loglike(self) -> np.ndarray:
        return self._whole.loglike.T + self.batch.sum_by_series(self._constants)

    @property
    def final(self) -> FinalStates:
        return self.engine.final_states(self.batch, self._whole.final)

    @cached_property
    def _running(self) -> tuple[np.ndarray, Moments]:
        return self._quietly(self.engine.running, self.latent)

    @cached_property
    def loglike_so_far(self) -> np.ndarray:
        constants = (self._by_period(self._constants) * self.inside[:, None]).cumsum(axis=2)
        so_far = self._by_period(self._running[0]) + constants
        # The windows of a long series leave a small error, which the whole series has not.
        is_whole = np.arange(so_far.shape[2]) >= self.lengths[:, None] - 1
        so_far = np.where(is_whole[:, None], self.loglike[..., None], so_far)
        return np.pad(so_far, [(0, 0), (0, 0), (1, 0)])

    @cached_property
    def _predicted(self) -> Distribution:
        latent, rows = self.latent, np.arange(len(self.latent.y))
        with np.errstate(all="ignore"):
            moments = self._running[1].at(rows - 1).advanced(latent.system)
            cumulants = np.array(
                np.broadcast_to(moments.of_predictors(latent.system), (3, *latent.shape))
            )
            cumulants[:, :, latent.starts] = latent.first.of_predictors(
                latent.system.at(latent.starts)
            )
        return self.engine.distribution(self.batch, cumulants)

    def one_step(self) -> Distribution:
        return Distribution(*map(self._by_period, self._predicted))

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Randomised quantile residuals (Dunn and Smyth, 1996), each given the earlier periods."""
        y, family, marginal = (
            self.batch.endog,
            self.engine.family,
            Marginal(self.engine.family, *self._predicted),
        )
        seed = [_SEED, len(self.arrays.endog), int(self.series[0]), int(np.nansum(y) % 2**30)]
        share = np.random.default_rng(seed).random(y.shape)
        tails = share * marginal.tails(y) + (1 - share) * marginal.tails(family.before(y))
        errors = self._by_period(normal_score(*tails))
        exists = ~np.isnan(errors) & self.inside[:, None, :, None]
        return np.where(exists, errors, 0), exists.any(axis=1, keepdims=True)

    @cached_property
    def _smoothed(self) -> np.ndarray:
        return self._quietly(self.engine.integrate, self.latent, Wanted.DETAILS).details.smoothed

    def smoothed(self) -> Distribution:
        return Distribution(
            *map(self._by_period, self.engine.distribution(self.batch, self._smoothed))
        )

    def left_out(self) -> Distribution:
        """Return roughly the distribution (S, K, T, p) of each cell given all the others."""
        cumulants = self._approximation.left_out
        return Distribution(*map(self._by_period, self.engine.distribution(self.batch, cumulants)))

    @property
    def information(self) -> np.ndarray:
        """The curvature (K, the batch's rows, p) of each cell's log density in its predictor."""
        return np.abs(expand(self.latent, self._smoothed[0]).weight)

    # The rest come from the normal approximation at the mode, on the scale of the predictors.

    @cached_property
    def _approximation(self) -> Approximation:
        return self._quietly(Approximation, self.latent)

    @property
    def precision(self) -> np.ndarray:
        return self._by_period(self._approximation.precision) * self.inside[:, None, :, None]

    def smoothed_states(self) -> tuple[np.ndarray, np.ndarray]:
        found, n = self._approximation, self.engine.equations.k_states
        return self._by_period(found.mode[..., :n]), self._by_period(found.cov[..., :n, :n])

    @property
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        u, D = self._approximation.deletion
        return self._by_period(u), self._by_period(D)
