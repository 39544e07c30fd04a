"""What the filter and the smoother leave for each period, with the series axis first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import softmax

from .._common.linalg import diagonal
from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._kalman.batches import Batch
from .._kalman.passes import System, run
from .._model.terms.mixing import log_prior
from .mixture import Mixture
from .time_effects import Effects

_KEPT_VALUES = 4_000_000  # about how many floats the paths of one batch take


def variance_along(loading: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """The diagonal of loading cov loading'."""
    return (loading @ cov * loading).sum(axis=-1)


class Paths:
    """One batch of S series under every cluster, for T periods.

    What does not depend on the data's values has a first axis of length 1 if the series share it.
    """

    def __init__(
        self, arrays: PanelArrays, batch: Batch, system: System, mixing: np.ndarray, smooth: bool
    ) -> None:
        self.arrays = arrays
        self.batch = batch
        self.system = system
        self.out = run(batch, system, keep=True, moments=smooth)
        self.series = batch.series
        self.lengths = arrays.lengths[batch.series]
        self.log_prior = log_prior(mixing, arrays.membership[batch.series])
        time = np.arange(batch.endog.shape[1])
        self.inside = time < self.lengths[:, None]
        # Beyond its end, a series repeats its last row.
        time = np.minimum(time, self.lengths[:, None] - 1)
        self.rows = arrays.offsets[batch.series, None] + time
        self.periods = arrays.entry[batch.series, None] + time

    def _own(self, values: np.ndarray) -> np.ndarray:
        blocks = len(self.batch.endog)
        return self.batch.by_series(values.reshape(blocks, -1, *values.shape[1:]))

    def variances(self, values: np.ndarray) -> np.ndarray:
        """One of the kernel's arrays of variances, as (S or 1, K, ...)."""
        return values[None] if self.batch.shared else self._own(values)

    @property
    def posterior(self) -> np.ndarray:
        """(S, K) given all the data."""
        return softmax(self.log_prior + self.batch.by_series(self.out.loglike[:, :-1]), axis=1)

    @property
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
    def filtered(self) -> np.ndarray:
        """(S, K, T + 1) the posterior before the first period, and after each."""
        precision = self.variances(self.out.precision[:, :2]).sum(axis=2)
        log_precision = np.log(precision, out=np.zeros(precision.shape), where=precision > 0)
        steps = (log_precision - self.errors[0] ** 2).sum(axis=3) / 2
        steps = np.concatenate([self.log_prior[..., None], steps], axis=2)
        return softmax(steps.cumsum(axis=2), axis=1)

    @property
    def is_diffuse(self) -> np.ndarray:
        """(S or 1, K, T, p) whether the one-step prediction has no finite variance."""
        if not self.system.diffuse.any():
            return np.zeros((1, 1, 1, 1), dtype=bool)
        cov = self.variances(self.out.cov[:, 1, :-1])
        return variance_along(self.system.design[:, None], cov) > self.system.diffuse_limit[:, None]

    def observations(self, cov: np.ndarray, effects: Effects) -> tuple[np.ndarray, np.ndarray]:
        """Means and variances (S, K, T, p) of the data, from the states and their ``cov``."""
        system, p = self.system, self.system.k_endog
        mean, variance = deterministic(system, effects, self.arrays.exog[self.rows], self.periods)
        mean = mean.swapaxes(0, 1) + self.states[:, :, :-1] @ system.design.swapaxes(1, 2)
        noise = diagonal(system.noise_cov)[:, None, :p]
        return mean, variance.swapaxes(0, 1) + variance_along(system.design[:, None], cov) + noise


def deterministic(
    system: System, effects: Effects, exog: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What trend, regressors and time effects add to means and variances: (K, *periods, p)."""
    n, p = system.k_states, system.k_endog
    drivers = np.concatenate([(periods[..., None] + 1.0) ** system.powers, exog], axis=-1)
    coef = system.coef[:, :p, n : n + drivers.shape[-1]]
    return effects.added_to(np.einsum("...q,kpq->k...p", drivers, coef), periods)


def each_batch(
    shard: Shard, system: System, mixing: np.ndarray, smooth: bool = False
) -> Iterator[Paths]:
    """The paths of all the shard's series, with the empty rows at their ends."""
    clusters, d, width = system.coef.shape
    cells = max(_KEPT_VALUES * system.k_endog // (clusters * (d + width + d * d // 2)), 1)
    for batch in shard.make_batches(shard.arrays.lengths, cells):
        yield Paths(shard.arrays, batch, system, mixing, smooth)


def by_row(
    shard: Shard,
    system: System,
    mixing: np.ndarray,
    function: Callable[..., tuple[np.ndarray, ...]],
    *arguments: Any,
    smooth: bool = False,
) -> list[np.ndarray]:
    """Each (S, T, ...) array of ``function(paths, *arguments)``, for the rows of the shard."""
    tables: list[np.ndarray] = []
    for paths in each_batch(shard, system, mixing, smooth):
        parts = function(paths, *arguments)
        if not tables:
            tables = [np.empty((len(shard.arrays.endog), *part.shape[2:])) for part in parts]
        for table, part in zip(tables, parts, strict=True):
            table[paths.rows[paths.inside]] = part[paths.inside]
    return tables


def one_step(paths: Paths, effects: Effects) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arguments of a ``Mixture`` (S, T, p, K) for each cell, given the periods before it."""
    mean, variance = paths.observations(paths.variances(paths.out.cov[:, 0, :-1]), effects)
    mean = np.where(paths.is_diffuse, np.nan, mean)
    parts = paths.filtered[:, :, :-1, None], mean, np.broadcast_to(variance, mean.shape)
    weight, mean, variance = (np.moveaxis(part, 1, -1) for part in parts)
    return weight, mean, variance


def fitted_values(paths: Paths, effects: Effects) -> tuple[np.ndarray]:
    return (Mixture(*one_step(paths, effects)).mean,)


def residuals(paths: Paths, effects: Effects) -> tuple[np.ndarray]:
    return (paths.arrays.endog[paths.rows] - fitted_values(paths, effects)[0],)


def filtered_posterior(paths: Paths) -> tuple[np.ndarray]:
    return (paths.filtered[:, :, 1:].swapaxes(1, 2),)
