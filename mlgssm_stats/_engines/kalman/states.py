"""The kernel's filter and smoother output for each period, with the series axis first."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.linalg import diagonal, tr, variance_along
from ..._data.arrays import PanelArrays
from ..._model.equations import first_loadings
from ..gaussian import diffuse_limit
from ..protocol import Engine
from ..series_terms.states import IntegratedStates
from ..states import Distribution, FinalStates, States
from .batches import Batch, by_block
from .passes import Task, keep_paths, sum_up
from .system import System


class KernelStates(States):
    """The states of a batch of series whose effects are zero and whose scale is 1."""

    def __init__(self, system: System, arrays: PanelArrays, batch: Batch, smooth: bool) -> None:
        super().__init__(arrays, batch.series)
        self.system, self.batch, self.smooth = system, batch, smooth
        self.out = keep_paths(batch, system, smooth)
        self.design = system.matrices["design"]
        self.p, self.n = self.design.shape[1:]

    def under(self, engine: Engine) -> States:
        return KernelStates(
            System(engine.equations, engine.matrices), self.arrays, self.batch, smooth=False
        )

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
    def innovations(self) -> np.ndarray:
        """The innovations (S, K, T, p), which the smoother replaces by its u."""
        return self._by_series(self.out.rows[:, :-1, : self.p])

    @property
    def of_density(self) -> np.ndarray:
        """The precision of each cell in the likelihood, which a diffuse cell has too."""
        return self._variances(self.out.precision[:, :2]).sum(axis=2)

    @property
    def loglike_so_far(self) -> np.ndarray:
        precision = self.of_density
        logs = np.log(precision, out=np.zeros(precision.shape), where=precision > 0)
        steps = (logs - self.errors[0] ** 2).sum(axis=3) / 2
        return np.pad(steps.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])

    @property
    def precision(self) -> np.ndarray:
        return self._variances(self.out.precision[:, 0])

    @property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        precision = self.precision
        return self.innovations * np.sqrt(precision), precision > 0

    @property
    def final(self) -> FinalStates:
        cov, series = self._variances(self.out.cov), np.arange(len(self.series))
        patterns, end = np.arange(len(cov)), self.arrays.entry[self.series] + self.lengths
        mean, cov = (
            self._means[series, :, self.lengths],
            cov[patterns, :, :, self.lengths[patterns]],
        )
        return FinalStates(mean, cov, series % len(cov), end, *self.scale)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the states' means and covariances: smoothed if the smoother ran, or predicted."""
        if not self.smooth:
            return self._means[:, :, :-1], self._variances(self.out.cov[:, 0, :-1])
        lower = self._variances(self.out.smoothed_cov)
        return self._means[:, :, :-1], lower + tr(np.tril(lower, -1))

    def without_diffuse(self, cells: Distribution) -> Distribution:
        """Return the distribution with a mean of NaN in the cells that are still diffuse."""
        if not self.system.is_diffuse:
            return cells
        diffuse = self.system.equations.diffuse
        variance = variance_along(self.design[:, None], self._variances(self.out.cov[:, 1, :-1]))
        is_diffuse = variance > diffuse_limit(self.system.matrices, diffuse)[:, None]
        if self.smooth:  # a cell becomes proper with hindsight if the series settles all its states
            settled = (self._variances(self.out.precision[:, 1]) > 0).sum(
                axis=(2, 3), keepdims=True
            )
            is_diffuse &= settled < diffuse.sum()
        return cells._replace(mean=np.where(is_diffuse, np.nan, cells.mean))

    def one_step(self) -> Distribution:
        matrices, (states, cov) = self.system.matrices, self.moments()
        mean = self.system.equations.by_row(matrices, self.arrays.take(self.series)).obs_mean
        mean = self.padded(mean) + states @ tr(self.design)
        variance = (
            variance_along(self.design[:, None], cov) + diagonal(matrices["obs_cov"])[:, None]
        )
        return self.without_diffuse(Distribution(mean, variance, np.array(np.inf)))

    smoothed, smoothed_states = one_step, moments  # after the smoother, the states are its

    @property
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        return self.innovations, self._variances(self.out.noise_information)


class IntegratedKernelStates(IntegratedStates):
    """The states of series with effects, scales or a volatility, from a pass for each column."""

    def __init__(self, engine: Engine, arrays: PanelArrays, lanes: Batch) -> None:
        super().__init__(engine, arrays, lanes.series, k_diffuse=0)
        self.lanes, self.filtered = lanes, self._passes(lanes, smooth=False)
        innovation, data = np.stack([x.innovations for x in self.filtered], -1), self.filtered[0]
        self.regress(innovation, data.precision, data.of_density)
        # The kernel fills in an unknown volatility, which leaves the later states unknown too.
        unknown = self.padded(np.isnan(self.system.volatility))[..., None, None]
        self._unknown = np.logical_or.accumulate(unknown, axis=2)

    def under(self, engine: Engine) -> States:
        return IntegratedKernelStates(engine, self.arrays, self.lanes)

    def _passes(self, lanes: Batch, smooth: bool) -> list[KernelStates]:
        """Run the kernel on the data, and then on each effect's regressor in their place."""
        known = self.engine.at_unit_scale().with_matrices(re_cov=np.zeros((len(self.df), 0, 0)))
        errors, loadings = known.without_mean(), first_loadings(self.engine.matrices)
        Z = self.padded(self.system.effect_design)[:, 0] + 0 * self.endog[..., None]
        passes = [(known, lanes)] + [
            (errors.with_matrices(initial_mean=-first), replace(lanes, endog=by_block(Z[..., a])))
            for a, first in enumerate(np.moveaxis(loadings, -1, 0))
        ]
        return [
            KernelStates(System(engine.equations, engine.matrices), self.arrays, batch, smooth)
            for engine, batch in passes
        ]

    @cached_property
    def _smoothed(self) -> list[KernelStates]:
        return self._passes(self.lanes, smooth=True)

    @cached_property
    def loglike(self) -> np.ndarray:
        task = Task(System(self.engine.equations, self.engine.matrices), by_cluster=True)
        return self.lanes.by_series(sum_up(self.lanes, task).loglike[0, :, :-1])

    def _observations(self, smooth: bool, *given: Any) -> Distribution:
        data = (self._smoothed if smooth else self.filtered)[0]
        return data.without_diffuse(super()._observations(smooth, *given))

    def state_columns(self, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
        means, covs = zip(
            *(x.moments() for x in (self._smoothed if smooth else self.filtered)), strict=True
        )
        return np.stack(means, axis=-1), np.where(self._unknown, np.nan, covs[0])

    def smoother_columns(self) -> tuple[np.ndarray, np.ndarray]:
        return np.stack([x.innovations for x in self._smoothed], -1), self._smoothed[0].deletion[1]

    def final_columns(self) -> tuple[np.ndarray, np.ndarray]:
        means, covs, *_ = zip(*(x.final for x in self.filtered), strict=True)
        return np.stack(means, axis=-1), np.where(self._unknown[:, :, -1:], np.nan, covs[0])
