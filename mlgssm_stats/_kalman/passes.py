"""Run the kernel on a batch: the system that goes in, and the memory that it works in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import volatility
from .batches import Batch
from .heterogeneity import Heterogeneity, workspace
from .lanes import WIDTH
from .memory import aligned
from .sweep import kernel

_NO_PAIRS = np.zeros((0, 2), dtype=np.int64)
# Diffuse variance below this share of what it would be with no data is taken for zero. An exact
# cancellation leaves about 1e-16 of it, and the rest is room for that to grow over the periods.
_DIFFUSE_ROUNDING = 1e-11


class Arguments(NamedTuple):
    """A system as the kernel takes it: contiguous floats, in this order."""

    coef: np.ndarray  # (K, p + n, n + regressors)
    loading: np.ndarray  # (K, p + n, n) the columns of coef that multiply the state
    noise_cov: np.ndarray  # (K, p + n, p + n)
    initial_mean: np.ndarray  # (K, n)
    initial_cov: np.ndarray  # (K, 2, n, n) the finite term, then the diffuse one
    diffuse_rank: np.ndarray  # (K,) the number of diffuse states
    limits: np.ndarray  # (K, 2, p) the system's least_variance, then its diffuse_limit
    path: np.ndarray  # (K, periods or 0, p)
    powers: np.ndarray


@dataclass(frozen=True)
class System:
    """Every cluster's model, with both equations stacked; K clusters, n states, p variables.

        (y[t] - path[t], x[t+1]) = coef (x[t], w[t]) + noise,     noise ~ N(0, noise_cov)
        x[1] ~ N(initial_mean, initial_cov + infinity * diag(diffuse))

    w[t] holds the ``powers`` of calendar time (the first period is 1), the observation
    regressors of period t, and the state regressors of period t + 1.
    """

    coef: np.ndarray  # (K, p + n, n + regressors)
    noise_cov: np.ndarray  # (K, p + n, p + n), block diagonal
    initial_mean: np.ndarray  # (K, n)
    initial_cov: np.ndarray  # (K, n, n)
    diffuse: np.ndarray  # (n,) bool
    path: np.ndarray  # (K, periods or 0, p)
    powers: np.ndarray  # each 0.0 or 1.0
    least_variance: np.ndarray  # (p,) a smaller innovation variance makes the likelihood NaN
    heterogeneity: Heterogeneity | None = None

    @property
    def k_states(self) -> int:
        return self.initial_mean.shape[1]

    @property
    def k_endog(self) -> int:
        return self.path.shape[2]

    @property
    def k_effects(self) -> int:
        return self.heterogeneity.k_effects if self.heterogeneity else 0

    @property
    def has_volatility(self) -> bool:
        return bool(self.heterogeneity and self.heterogeneity.has_volatility)

    @property
    def design(self) -> np.ndarray:
        return self.coef[:, : self.k_endog, : self.k_states]

    @property
    def transition(self) -> np.ndarray:
        return self.coef[:, self.k_endog :, : self.k_states]

    @property
    def diffuse_limit(self) -> np.ndarray:
        """(K, p) the diffuse variance up to which the filter takes it for rounding error."""
        return self.arguments.limits[:, 1]

    def without_mean(self) -> System:
        """The model of the errors."""
        coef = self.coef.copy()
        coef[..., self.k_states :] = 0
        mean, path = np.zeros(self.initial_mean.shape), self.path[:, :0]
        return replace(self, coef=coef, initial_mean=mean, path=path)

    @cached_property
    def arguments(self) -> Arguments:
        """The system as the kernel takes it."""
        clusters, n = self.initial_mean.shape
        first = np.zeros((clusters, 2, n, n))
        first[:, 0] = self.initial_cov
        limits = np.zeros((clusters, 2, self.k_endog))
        limits[:, 0] = self.least_variance
        rank = self.diffuse.sum()
        if rank:
            first[:, 1] = np.diag(self.diffuse)
            # Diffuse variance counts as rounding error beside what it would be with no data.
            loading = self.design
            for _ in range(n):
                size = _DIFFUSE_ROUNDING * np.square(loading[..., self.diffuse]).sum(axis=2)
                limits[:, 1] = np.maximum(limits[:, 1], size)
                loading = loading @ self.transition
        return Arguments(
            coef=np.ascontiguousarray(self.coef),
            loading=np.ascontiguousarray(self.coef[..., :n]),
            noise_cov=np.ascontiguousarray(self.noise_cov),
            initial_mean=np.ascontiguousarray(self.initial_mean),
            initial_cov=first,
            diffuse_rank=np.full(clusters, float(rank)),
            limits=limits,
            path=np.ascontiguousarray(self.path),
            powers=np.ascontiguousarray(self.powers),
        )


class Pass(NamedTuple):
    """What the kernel leaves. ``means`` and ``variances`` describe the columns and the axes.

    The first axis of the sums is the block if they are by series, else of length one. That of the
    paths is (block, cluster), flattened, if they are kept; shared variances have one block and no
    lanes.
    """

    loglike: np.ndarray  # (blocks, K + 1, WIDTH) under each cluster, and under the mixture
    weight: np.ndarray  # (blocks, K, WIDTH) the posterior, times the series' weight
    products: np.ndarray  # (., K, pairs, WIDTH) weighted sums of expected products
    edges: np.ndarray  # (., K, 2, n + 1, n, WIDTH) r r' - N over r', and the same of the last state
    # (., K, 2 or 3, periods, p, WIDTH or 1) weighted sums of u; of 1; and of E[1 / s] / h
    by_period: np.ndarray
    own: np.ndarray | None  # (., K, rows, columns, WIDTH) the sums that ``own`` lists
    head: np.ndarray
    rows: np.ndarray
    cov: np.ndarray
    gain: np.ndarray
    precision: np.ndarray
    smoothed: np.ndarray

    @property
    def smoothed_cov(self) -> np.ndarray:
        """Lower triangles."""
        n = self.cov.shape[3]
        return self.smoothed[:, :, :n, :n]

    @property
    def noise_information(self) -> np.ndarray:
        """The variance of the smoother's u: each cell's entry on the diagonal of V^-1."""
        return self.smoothed[:, :, -1, : self.precision.shape[3]]


def run(
    batch: Batch,
    system: System,
    log_prior: np.ndarray | None = None,
    pairs: np.ndarray | None = None,
    *,
    weight: np.ndarray | None = None,
    classify: bool = False,
    moments: bool = False,
    by_series: bool = False,
    keep: bool = False,
) -> Pass:
    """Filter a batch, and smooth it too if there are ``pairs`` to sum or ``moments`` are asked for.

    Parameters
    ----------
    log_prior : (blocks or 1, K, WIDTH), optional
        Without it the clusters do not compete: each takes every series at full weight.
    pairs : (pairs, 2) int64, optional
        Columns whose products are wanted, the larger first.
    weight : (blocks, WIDTH), optional
        Of each series in the sums, and 0 in a lane that only pads.
    classify : bool
        Give each series wholly to its likeliest cluster, whose log-likelihood then is its own.
    moments : bool
        Find the variances of the smoothed states, which the M-step needs and the score does not.
    by_series, keep : bool
        Leave the sums apart for each series; keep each series' paths.
    """
    blocks, periods, p, _ = batch.endog.shape
    clusters, d, width = system.coef.shape
    n = d - p
    backward = moments or pairs is not None
    pairs = _NO_PAIRS if pairs is None else pairs
    separate = log_prior is None
    prior = np.zeros((1, clusters, WIDTH)) if log_prior is None else log_prior

    heterogeneity = system.heterogeneity
    sums = blocks if by_series else 1
    by_period = (3 if heterogeneity else 2, system.path.shape[1], p, WIDTH if by_series else 1)
    out = (
        np.empty((blocks, clusters + 1, WIDTH)),
        np.empty((blocks, clusters, WIDTH)),
        np.zeros((sums, clusters, len(pairs), WIDTH)),
        np.zeros((sums, clusters, 2, n + 1, n, WIDTH)),
        np.zeros((sums, clusters, *by_period)),
    )
    slots = clusters * (blocks if keep else 1)
    own, lanes = (clusters, ()) if batch.shared else (slots, (WIDTH,))
    orders = 2 if system.diffuse.any() else 1
    head = np.zeros(own, dtype=np.int64)
    memory = aligned(
        (slots, periods + 1, d + width, WIDTH),
        (len(pairs), WIDTH),
        (4, d, WIDTH),
        (own, orders, periods + 1, n, n, *lanes),
        (own, orders, periods, p, d, *lanes),
        (own, 2 * orders - 1, periods, p, *lanes),
        (own, periods if keep and moments else 1, n + 1, max(n, p), *lanes),
        (6, d, d, *lanes),
        (clusters, d + n, d + n, *lanes),
        (clusters, 2, n, n, *lanes),
        (clusters, *lanes),
        (clusters, periods + 1 if system.has_volatility else 0, volatility.COLUMNS, *lanes),
        zero=keep,
    )
    data = (
        batch.endog,
        batch.exog,
        batch.entry,
        batch.length,
        batch.valid if weight is None else weight,
    )
    flags = (batch.shared, backward, moments, separate, classify)
    arguments = tuple(system.arguments)  # numba dispatches faster on a plain tuple
    own_sums = extra = None
    if heterogeneity:
        own_sums, extra = workspace(
            heterogeneity, batch, system.coef.shape, pairs, memory[-1], sums
        )
    sweep = kernel(batch.shared, heterogeneity is not None)
    sweep(data, arguments, prior, pairs, flags, (*out, head), tuple(memory), extra)
    return Pass(*out, own_sums, head, memory[0], *memory[3:7])
