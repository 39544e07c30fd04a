"""Run the sweep on a batch, for the sums of an E-step or for each series' paths."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._model.equations import first_loadings
from ..._model.statistics import Places
from ..protocol import ONLY_SET
from . import segments
from .batches import WIDTH, Batch
from .products import Products
from .sums import Sizes, places
from .sweep import Form
from .system import System
from .versions import LARGE_BATCH, Versions, versions_of

_NO_PAIRS = np.zeros((0, 5), dtype=np.int64)


def _nothing(rank: int) -> np.ndarray:
    return np.zeros((0,) * rank)


_NOTHING_BY_LANE = _nothing(5)
_NOTHING_KEPT = {
    shared: tuple(_nothing(rank) for rank in (5, 7 - shared, 6 - shared, 6 - shared))
    for shared in (False, True)
}


@dataclass(frozen=True)
class Task:
    """The model and the options with which the kernel runs an E-step on any batch."""

    system: System
    products: Products | None = None  # of the model; without them the kernel is not unrolled
    score: bool = False  # sum the products that it needs
    moments: bool = False  # and those of the smoothed states, which only an M-step needs
    competing: bool = False  # or else each cluster takes every series at full weight
    classify: bool = False  # a series goes wholly to its likeliest cluster, and has its likelihood
    by_series: bool = False  # the sums are left apart for each series
    by_cluster: bool = False  # each series' likelihood under every cluster is wanted

    @cached_property
    def places(self) -> Places:
        system, terms = self.system, self.system.heterogeneity
        sizes = Sizes(
            p=system.equations.k_endog,
            n=system.equations.k_states,
            pairs=len(self.products.table) if self.products else 0,
            effects=terms.re_cov.shape[-1] if terms else 0,
            scale_regressors=terms.scale_coef.shape[-1] if terms else 0,
            path_periods=system.path.shape[-2],
            is_heterogeneous=terms is not None,
            first_regressors=system.matrices["initial_coef"].shape[-1]
            if system.is_projected
            else None,
        )
        return places(sizes, self.products)

    @cached_property
    def arguments(self) -> tuple[Any, ...]:
        system, products, terms = self.system, self.products, self.system.heterogeneity
        pairs = products.table if products else _NO_PAIRS
        wanted = products.k_for_score if products and not self.moments else len(pairs)
        common: tuple[Any, ...] = (
            *system.arguments,
            system.by_set(system.path),
            system.powers,
            pairs,
            np.array([wanted], dtype=np.int64),
            self.score or self.moments,
            self.moments,
            self.competing,
            self.classify,
            self.by_series,
            self.by_cluster,
        )
        if system.is_projected:
            coef = system.matrices["initial_coef"], first_loadings(system.matrices)
            common += tuple(map(system.by_set, coef))
        if terms is None:
            return common
        return (
            *common,
            *map(system.by_set, (terms.re_cov, terms.scale_df, terms.scale_coef)),
            system.equations.fixed_effects,
        )

    @cached_property
    def sweeps(self) -> dict[bool, Versions]:
        """The compiled sweeps for batches whose series share their variances, and for others."""
        system = self.system
        form = (
            system.equations.in_stages,
            system.is_diffuse,
            bool(system.heterogeneity),
            self.products,
        )
        return {
            shared: versions_of(Form(shared, *form, is_projected=system.is_projected))
            for shared in (False, True)
        }

    @cached_property
    def in_segments(self) -> Versions | None:
        """The faster sweep for large complete batches, or None if the model does not suit it."""
        products = self.products
        if self.by_series or not (products and segments.suits_system(self.system, products)):
            return None
        return versions_of(Form(True, False, False, False, products, in_segments=True))


class Summed(NamedTuple):
    """The sweep's sums and likelihoods. The first axis is that of the chosen parameter sets."""

    # (sets, K, entries), or by series (sets, blocks, K, entries, WIDTH). ``sums`` lists them.
    sums: np.ndarray
    # The others are empty unless asked for.
    loglike: np.ndarray  # (sets, blocks, K + 1, WIDTH) under each cluster, and under the mixture
    share: np.ndarray  # (sets, blocks, K, WIDTH) the posterior, times the series' weight


class Pass(NamedTuple):
    """The filter's output by period. ``means`` and ``variances`` describe the columns and the axes.

    The first axis is (block, cluster), flattened. Shared variances have one block and no lanes.
    """

    loglike: np.ndarray  # (blocks, K + 1, WIDTH)
    rows: np.ndarray
    cov: np.ndarray  # before each period
    precision: np.ndarray
    smoothed: np.ndarray

    @property
    def smoothed_cov(self) -> np.ndarray:
        """The lower triangles of the smoothed states' covariances."""
        n = self.cov.shape[3]
        return self.smoothed[:, :, :n, :n]

    @property
    def noise_information(self) -> np.ndarray:
        """The variance of the smoother's u: each cell's entry on the diagonal of V^-1."""
        return self.smoothed[:, :, -1, : self.precision.shape[3]]


def sum_up(
    batch: Batch,
    task: Task,
    sets: np.ndarray = ONLY_SET,
    log_prior: np.ndarray | None = None,
    weight: np.ndarray | None = None,
    kept: tuple[np.ndarray, ...] | None = None,
) -> Summed:
    """Filter a batch, and smooth it too if the score or moments are asked for.

    Parameters
    ----------
    sets : int64
        Which of the system's sets of parameters to take, by their flat positions.
    log_prior : (sets or 1, blocks or 1, K, WIDTH), optional
        For clusters that compete.
    weight : (blocks, WIDTH), optional
        Of each series in the sums, and 0 in a lane that only pads.
    kept : arrays, optional
        To fill with the paths.
    """
    terms, blocks, K = task.system.heterogeneity, len(batch.endog), task.system.k_clusters
    # Only the sum of the smoother's variances can be shared among series of unequal lengths.
    shared = batch.shared and not (task.by_series and batch.is_ragged)
    entries = task.places.size
    sums = np.zeros(
        (len(sets), blocks, K, entries * WIDTH) if task.by_series else (len(sets), 1, K, entries)
    )
    out = _NOTHING_BY_LANE
    if task.by_cluster or task.by_series:
        out = np.empty((len(sets), blocks, 2, K + 1, WIDTH))
    arguments = (
        *batch.arguments,
        sets,
        batch.valid if weight is None else weight,
        np.zeros((1, 1, K, WIDTH)) if log_prior is None else log_prior,
        sums,
        out,
        *(kept or _NOTHING_KEPT[shared]),
        *task.arguments,
    )
    if terms:
        squared_change = _nothing(3) if terms.scale_df.any() else batch.squared_change
        shares_effects = shared and batch.shares_effects
        arguments += (batch.exog_re, batch.exog_scale, squared_change, shares_effects)
    if task.system.is_projected:
        arguments += (batch.exog_first,)
    may_segment = not kept and batch.endog.size >= LARGE_BATCH and segments.suits_batch(batch)
    sweep = (may_segment and task.in_segments) or task.sweeps[shared]
    sweep.run(batch.endog.size, arguments)
    sums = sums.reshape(*sums.shape[:3], entries, WIDTH) if task.by_series else sums[:, 0]
    return Summed(sums, out[:, :, 0], out[:, :, 1, :-1]) if out.size else Summed(sums, out, out)


def keep_paths(batch: Batch, system: System, smooth: bool = False) -> Pass:
    """Filter a batch under every cluster, and keep the output of each period.

    Series that share their variances must have one length.
    """
    blocks, periods, p, _ = batch.endog.shape
    K, n, orders = system.k_clusters, system.equations.k_states, 2 if system.is_diffuse else 1
    columns = p + 2 * n + sum(system.products.k_regressors)
    copies, lanes = (1, ()) if batch.shared else (blocks, (WIDTH,))
    kept = (
        np.empty((blocks, K, periods + 1, columns, WIDTH)),
        np.zeros((copies, K, orders, periods + 1, n, n, *lanes)),
        np.zeros((copies, K, 2 * orders - 1, periods, p, *lanes)),
        np.zeros((copies, K, periods if smooth else 0, n + 1, max(n, p), *lanes)),
    )
    found = sum_up(batch, Task(system, moments=smooth, by_cluster=True), kept=kept)
    return Pass(found.loglike[0], *(one.reshape(len(one) * K, *one.shape[2:]) for one in kept))
