"""The kernel's filter and smoother output for each period, with the series axis first."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._common.linalg import diagonal, tr, variance_along
from ..._data.arrays import PanelArrays
from ..gaussian import diffuse_limit
from ..states import Distribution, FinalStates, States
from .batches import Batch
from .passes import keep_paths
from .system import System


class KernelStates(States):
    """The states of a batch of series that have no effects, scales or volatility."""

    def __init__(self, system: System, arrays: PanelArrays, batch: Batch, smooth: bool) -> None:
        super().__init__(arrays, batch.series)
        self.system, self.batch = system, batch
        self.out = keep_paths(batch, system, smooth)
        self.design = system.matrices["design"]
        self.p, self.n = self.design.shape[1:]

    def under(self, engine: Any) -> States:
        return KernelStates(engine.system, self.arrays, self.batch, smooth=False)

    def _by_series(self, values: np.ndarray) -> np.ndarray:
        """Rearrange one of the kernel's arrays as (S, K, ...)."""
        blocks = len(self.batch.endog)
        return self.batch.by_series(values.reshape(blocks, len(self.design), *values.shape[1:]))

    def _variances(self, values: np.ndarray) -> np.ndarray:
        """Rearrange one of the kernel's arrays of variances as (S or 1, K, ...)."""
        return values[None] if self.batch.shared else self._by_series(values)

    @cached_property
    def _means(self) -> np.ndarray:
        """The predicted or smoothed states (S, K, T + 1, n); NaN after an unknown regressor."""
        states = self._by_series(self.out.rows[:, :, self.p + self.n : self.p + 2 * self.n])
        unknown = np.isnan(self.arrays.exog_state[self.rows]).any(axis=2)
        unknown &= self.rows > self.rows[:, :1]  # the first state takes no regressor
        if not unknown.any():
            return states
        lost = np.logical_or.accumulate(np.column_stack([unknown, unknown[:, -1]]), axis=1)
        return np.where(lost[:, None, :, None], np.nan, states)

    @cached_property
    def loglike(self) -> np.ndarray:
        return self.batch.by_series(self.out.loglike[:, :-1])

    @property
    def loglike_so_far(self) -> np.ndarray:
        precision = self._variances(self.out.precision[:, :2]).sum(axis=2)  # with the diffuse term
        logs = np.log(precision, out=np.zeros(precision.shape), where=precision > 0)
        steps = (logs - self.errors[0] ** 2).sum(axis=3) / 2
        return np.pad(steps.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])

    @property
    def precision(self) -> np.ndarray:
        return self._variances(self.out.precision[:, 0])

    @property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        innovations, precision = self._by_series(self.out.rows[:, :-1, : self.p]), self.precision
        return innovations * np.sqrt(precision), precision > 0

    @property
    def final(self) -> FinalStates:
        cov, series = self._variances(self.out.cov), np.arange(len(self.series))
        patterns, end = np.arange(len(cov)), self.arrays.entry[self.series] + self.lengths
        mean, cov = (
            self._means[series, :, self.lengths],
            cov[patterns, :, :, self.lengths[patterns]],
        )
        return FinalStates(mean, cov, series % len(cov), end, *self.scale)

    def one_step(self) -> Distribution:
        return self._observations(self._variances(self.out.cov[:, 0, :-1]), settled=False)

    def smoothed(self) -> Distribution:
        # A diffuse cell becomes proper with hindsight if the series settles all its states.
        spent = (self._variances(self.out.precision[:, 1:2]) > 0).sum(axis=(2, 3, 4))
        settled = spent[..., None, None] >= self.system.equations.diffuse.sum()
        return self._observations(self.smoothed_states()[1], settled)

    def smoothed_states(self) -> tuple[np.ndarray, np.ndarray]:
        lower = self._variances(self.out.smoothed_cov)
        return self._means[:, :, :-1], lower + tr(np.tril(lower, -1))

    def _observations(self, cov: np.ndarray, settled: np.ndarray | bool) -> Distribution:
        """Return the cells' distribution from the states and their ``cov``; NaN where diffuse."""
        equations, matrices = self.system.equations, self.system.matrices
        mean = self.padded(equations.by_row(matrices, self.arrays.take(self.series)).obs_mean)
        mean = mean + self._means[:, :, :-1] @ tr(self.design)
        design = self.design[:, None]
        if self.system.is_diffuse:
            diffuse = variance_along(design, self._variances(self.out.cov[:, 1, :-1]))
            is_diffuse = diffuse > diffuse_limit(matrices, equations.diffuse)[:, None]
            mean = np.where(is_diffuse & np.logical_not(settled), np.nan, mean)
        variance = variance_along(design, cov) + diagonal(matrices["obs_cov"])[:, None]
        return Distribution(mean, variance, np.array(np.inf))

    @property
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        score = self._by_series(self.out.rows[:, :-1, : self.p])
        return score, self._variances(self.out.noise_information)
