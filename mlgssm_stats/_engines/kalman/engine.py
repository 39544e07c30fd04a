"""The tuned engine for constant Gaussian matrices on an even grid, with its fused E-step."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._data.arrays import PanelArrays
from ..._data.progress import tick
from ..._data.store import Shard
from ..._model.blocks import Blocks
from ..._model.equations import Equations
from ..._model.statistics import Places, Statistics
from ..gaussian import GaussianEngine
from ..protocol import BatchSums, EStep, Shortcuts
from ..states import BATCH_VALUES, States
from .batches import WIDTH, Batch, batches_for_e_step, by_block, make_batches
from .condensing import condense
from .innovations import ExactInnovations
from .passes import Task, sum_up
from .states import IntegratedKernelStates, KernelStates
from .system import System


class FusedEStep(EStep):
    """The filter, the posteriors, the smoother and all the sums, in one call of the kernel."""

    engine: KalmanEngine

    @cached_property
    def task(self) -> Task:
        system, prior = self.engine.system, self.prior
        return Task(
            system,
            system.products,
            self.score,
            self.moments,
            competing=prior is not None,
            classify=bool(prior and prior.classifies),
            by_series=self.by_series,
            by_cluster=self.by_cluster or self.has_logit,
        )

    @property
    def places(self) -> Places:
        return self.task.places

    def batches(self, shard: Shard) -> list[Batch]:
        return shard.cached(batches_for_e_step)

    def run(self, arrays: PanelArrays, batch: Batch, sets: np.ndarray) -> BatchSums:
        weight = batch.valid
        if arrays.weight is not None:
            weight = weight * by_block(arrays.weight[batch.series])
        sums, *by_lane = sum_up(batch, self.task, sets, self._lane_prior(arrays, batch), weight)
        if not by_lane[0].size:
            return BatchSums(sums, None, None)
        loglike, share = (batch.by_series(x.swapaxes(0, 1)).swapaxes(0, 1) for x in by_lane)
        if self.by_series:
            sums = batch.by_series(sums.swapaxes(0, 1)).swapaxes(0, 1)
        return BatchSums(sums, loglike[..., :-1], share)

    def _lane_prior(self, arrays: PanelArrays, batch: Batch) -> np.ndarray | None:
        """Return the log priors as (sets, blocks or 1, K, lanes)."""
        if self.prior is None:
            return None
        if not self.has_logit and arrays.label is None:
            return self._common_prior
        by_series = self.engine.system.by_set(self.prior.of(arrays, batch.series)).swapaxes(0, 1)
        return np.ascontiguousarray(by_block(by_series).swapaxes(0, 1))

    @cached_property
    def _common_prior(self) -> np.ndarray:
        assert self.prior
        log_odds = np.where(self.prior.classifies, 0.0, self.prior.log_odds)
        return self.engine.system.by_set(log_odds)[:, None, :, None].repeat(WIDTH, axis=3)


class KalmanEngine(GaussianEngine):
    """The compiled kernels, which filter 16 series at once and share their variances."""

    shortcuts = Shortcuts(
        e_step=FusedEStep,
        innovations=lambda engine, periods: ExactInnovations.of(engine.system, periods),
        condense=condense,
        m_step=True,
        time_effect_information=True,
        variance_correction=True,
        centring=True,
    )

    @cached_property
    def system(self) -> System:
        return System(self.equations, self.matrices)

    @staticmethod
    def period_size(equations: Equations, is_balanced: bool) -> int:
        n, p = equations.k_states, equations.k_endog
        size = p * (n * n + n + 1) if equations.in_stages else n * n + p * (n + p)
        return size if is_balanced else WIDTH * size  # series with gaps cannot share variances

    def loglike(self, shard: Shard) -> np.ndarray:
        return FusedEStep(self, None, by_cluster=True).on_series(shard).loglike

    def score(self, shard: Shard) -> tuple[np.ndarray, Blocks]:
        e_step = FusedEStep(self, None, score=True, by_series=True)
        found = e_step.on_series(shard)
        return found.loglike, Statistics(found.sums, e_step.places).gradient()

    def states(self, shard: Shard, smooth: bool = False, reserve: int = 0) -> Iterator[States]:
        p, n, arrays = self.equations.k_endog, self.equations.k_states, shard.arrays
        each_row = p + 2 * n + sum(self.system.products.k_regressors) + (p + n) ** 2 // 2
        q = self.matrices.get("re_cov", np.zeros(0)).shape[-1]
        each_row += q * (q + 4 * (p + n))
        cells = max(BATCH_VALUES * p // (self.k_clusters * each_row + reserve), 1)
        for batch in make_batches(arrays, arrays.lengths, cells):
            tick()
            if self.system.heterogeneity:
                yield IntegratedKernelStates(self, arrays, batch)
            else:
                yield KernelStates(self.system, arrays, batch, smooth)
