"""What the filter and the smoother leave for each period, with the series axis first."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._common.linalg import diagonal
from .._data.arrays import PanelArrays
from .._engines.kalman.batches import Batch
from .._engines.kalman.passes import keep_paths
from .._engines.kalman.system import System
from .._model.prior import Prior
from .mixture import Mixture
from .time_effects import Effects


class Predictive(NamedTuple):
    """A Student t for each cell under each cluster. They broadcast to (S, K, T, p)."""

    mean: np.ndarray
    variance: np.ndarray  # its squared scale
    df: np.ndarray

    def mixed(self, weight: np.ndarray) -> tuple[np.ndarray, ...]:
        """The arguments of a ``Mixture`` (S, T, p or 1, K), for weights (S, K, T or 1)."""
        by_period = (*self.mean.shape[:3], 1)
        parts = (
            np.broadcast_to(weight[..., None], by_period),
            self.mean,
            np.broadcast_to(self.variance, self.mean.shape),
            np.broadcast_to(self.df, by_period),
        )
        return tuple(np.moveaxis(part, 1, -1) for part in parts)


class Ending(NamedTuple):
    """The state after each series' last row, as in ``FinalStates``."""

    mean: np.ndarray  # (S, K, n)
    cov: np.ndarray  # (S or 1, K, 1 or 2, n, n)


def variance_along(loading: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """The diagonal of loading cov loading'."""
    return (loading @ cov * loading).sum(axis=-1)


class Paths:
    """One batch of S series under every cluster, for T periods.

    What does not depend on the data's values has a first axis of length 1 if the series share it.
    """

    def __init__(
        self, arrays: PanelArrays, batch: Batch, system: System, prior: Prior, smooth: bool
    ) -> None:
        self.arrays = arrays
        self.batch = batch
        self.system = system
        self.out = keep_paths(batch, system, smooth)
        self.series = batch.series
        self.lengths = arrays.lengths[batch.series]
        self.prior = prior
        time = np.arange(batch.endog.shape[1])
        self.inside = time < self.lengths[:, None]
        # Beyond its end, a series repeats its last row.
        time = np.minimum(time, self.lengths[:, None] - 1)
        self.rows = arrays.offsets[batch.series, None] + time
        self.periods = arrays.entry[batch.series, None] + time

    def _own(self, values: np.ndarray) -> np.ndarray:
        blocks = len(self.batch.endog)
        return self.batch.by_series(
            values.reshape(blocks, len(values) // blocks, *values.shape[1:])
        )

    def variances(self, values: np.ndarray) -> np.ndarray:
        """One of the kernel's arrays of variances, as (S or 1, K, ...)."""
        return values[None] if self.batch.shared else self._own(values)

    @cached_property
    def loglike(self) -> np.ndarray:
        """(S, K)."""
        return self.batch.by_series(self.out.loglike[:, :-1])

    @cached_property
    def log_prior(self) -> np.ndarray:
        """(S, K)."""
        return self.prior.given(self.arrays, self.series, self.loglike)

    @property
    def posterior(self) -> np.ndarray:
        """(S, K) given all the data."""
        return softmax(self.log_prior + self.loglike, axis=1)

    @cached_property
    def states(self) -> np.ndarray:
        """(S, K, T + 1, n), predicted or smoothed; NaN once a state regressor has been."""
        d = self.system.coef.shape[1]
        states = self._own(self.out.rows[:, :, d : d + self.system.k_states])
        unknown = np.isnan(self.arrays.exog_state[self.rows]).any(axis=2)
        unknown &= self.rows > self.rows[:, :1]  # the first state takes no regressor
        if not unknown.any():
            return states
        lost = np.logical_or.accumulate(np.column_stack([unknown, unknown[:, -1]]), axis=1)
        return np.where(lost[:, None, :, None], np.nan, states)

    @property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Standardised innovations (S, K, T, p), and whether each exists (S or 1, K, T, p).

        Each is given the past and the earlier variables. A cell that is missing or diffuse has 0.
        """
        precision = self.variances(self.out.precision[:, 0])
        innovations = self._own(self.out.rows[:, :-1, : self.system.k_endog])
        return innovations * np.sqrt(precision), precision > 0

    @property
    def linear_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """As ``errors``, but of one scale throughout a series, for correlations between series."""
        return self.errors

    @property
    def _log_precision(self) -> np.ndarray:
        precision = self.variances(self.out.precision[:, :2]).sum(axis=2)
        return np.log(precision, out=np.zeros(precision.shape), where=precision > 0)

    @property
    def loglike_so_far(self) -> np.ndarray:
        """(S, K, T + 1) before the first period and after each, up to a constant."""
        steps = (self._log_precision - self.errors[0] ** 2).sum(axis=3) / 2
        return np.pad(steps.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])

    @property
    def filtered(self) -> np.ndarray:
        """(S, K, T + 1) the posterior before the first period, and after each."""
        return softmax(self.log_prior[..., None] + self.loglike_so_far, axis=1)

    @property
    def is_diffuse(self) -> np.ndarray:
        """(S or 1, K, T, p) whether the one-step prediction has no finite variance."""
        if not self.system.diffuse.any():
            return np.zeros((1, 1, 1, 1), dtype=bool)
        cov = self.variances(self.out.cov[:, 1, :-1])
        return variance_along(self.system.design[:, None], cov) > self.system.diffuse_limit[:, None]

    def one_step(self, effects: Effects) -> Predictive:
        """Each cell given the periods before it."""
        found = self._observations(self.variances(self.out.cov[:, 0, :-1]), effects)
        return found._replace(mean=np.where(self.is_diffuse, np.nan, found.mean))

    def smoothed(self, effects: Effects) -> Predictive:
        """Each missing cell given all the observed ones, if its noise is independent of theirs.

        For any cell, the mean is that of its value without noise.
        """
        lower = self.variances(self.out.smoothed_cov)
        found = self._observations(lower + np.tril(lower, -1).swapaxes(-1, -2), effects)
        if not self.system.diffuse.any():
            return found
        # A diffuse cell becomes proper with hindsight if the series pins all its states down.
        pinned = (self.variances(self.out.precision[:, 1]) > 0).sum(axis=(2, 3), keepdims=True)
        is_open = self.is_diffuse & (pinned < self.system.diffuse.sum())
        return found._replace(mean=np.where(is_open, np.nan, found.mean))

    def _observations(self, cov: np.ndarray, effects: Effects) -> Predictive:
        """From the states and their ``cov``."""
        system = self.system
        mean, variance = deterministic(system, effects, self.arrays.exog[self.rows], self.periods)
        mean = mean.swapaxes(0, 1) + self.states[:, :, :-1] @ system.design.swapaxes(1, 2)
        variance = variance.swapaxes(0, 1) + variance_along(system.design[:, None], cov)
        return Predictive(mean, variance + self.noise_variance, np.array(np.inf))

    @property
    def noise_variance(self) -> np.ndarray:
        return diagonal(self.system.noise_cov)[:, None, : self.system.k_endog]

    @property
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        """After smoothing, u = V^-1 e (S, K, T, p) and the diagonal of V^-1, at a scale of 1.

        Their ratio is a cell's error given all the others.
        """
        score = self._own(self.out.rows[:, :-1, : self.system.k_endog])
        return score, self.variances(self.out.noise_information)

    @property
    def final_scale(self) -> tuple[np.ndarray, np.ndarray]:
        """(S, K) given all the data, the factor on the variances and the degrees of freedom."""
        shape = len(self.series), len(self.system.coef)
        return np.ones(shape), np.full(shape, np.inf)

    @property
    def ending(self) -> Ending:
        cov = self.variances(self.out.cov)
        own = np.arange(len(cov))
        mean = self.states[np.arange(len(self.series)), :, self.lengths]
        return Ending(mean, cov[own, :, :, self.lengths[own]])


def deterministic(
    system: System, effects: Effects, exog: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What trend, regressors and time effects add to means and variances: (K, *periods, p)."""
    n, p = system.k_states, system.k_endog
    drivers = np.concatenate([(periods[..., None] + 1.0) ** system.powers, exog], axis=-1)
    coef = system.coef[:, :p, n : n + drivers.shape[-1]]
    return effects.added_to(np.einsum("...q,kpq->k...p", drivers, coef), periods)


def one_step(paths: Paths, effects: Effects) -> tuple[np.ndarray, ...]:
    """The arguments of a ``Mixture`` (S, T, p, K) for each cell, given the periods before it."""
    return paths.one_step(effects).mixed(paths.filtered[:, :, :-1])


def fitted_values(paths: Paths, effects: Effects) -> tuple[np.ndarray]:
    return (Mixture(*one_step(paths, effects)).mean,)


def residuals(paths: Paths, effects: Effects) -> tuple[np.ndarray]:
    return (paths.arrays.endog[paths.rows] - fitted_values(paths, effects)[0],)


def smoothed_values(paths: Paths, effects: Effects) -> tuple[np.ndarray]:
    return (Mixture(*paths.smoothed(effects).mixed(paths.posterior[..., None])).mean,)


def filtered_posterior(paths: Paths) -> tuple[np.ndarray]:
    return (paths.filtered[:, :, 1:].swapaxes(1, 2),)
