"""Every cluster's model as matrices, which is how the kernels and the predictions take it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .heterogeneity import Heterogeneity
from .products import takes_stages

# Diffuse variance below this share of what it would be with no data is taken for zero. An exact
# cancellation leaves about 1e-16 of it, and the rest is room for that to grow over the periods.
_DIFFUSE_ROUNDING = 1e-11


class Arguments(NamedTuple):
    """A system as ``Cluster`` describes it, with one axis for all its sets of parameters."""

    coef: np.ndarray
    noise_cov: np.ndarray
    initial_mean: np.ndarray
    initial_cov: np.ndarray
    limits: np.ndarray
    rank: np.ndarray  # (1,) the number of diffuse states


@dataclass(frozen=True)
class System:
    """Every cluster's model, with both equations stacked; K clusters, n states, p variables.

        (y[t] - path[t], x[t+1]) = coef (x[t], w[t]) + noise,     noise ~ N(0, noise_cov)
        x[1] ~ N(initial_mean, initial_cov + infinity * diag(diffuse))

    w[t] holds the ``powers`` of calendar time (the first period is 1), the observation
    regressors of period t, and the state regressors of period t + 1.

    Leading axes run over sets of parameters, which an E-step takes together.
    """

    coef: np.ndarray  # (..., K, p + n, n + regressors)
    noise_cov: np.ndarray  # (..., K, p + n, p + n), block diagonal
    initial_mean: np.ndarray  # (..., K, n)
    initial_cov: np.ndarray  # (..., K, n, n)
    diffuse: np.ndarray  # (n,) bool
    path: np.ndarray  # (..., K, periods or 0, p)
    powers: np.ndarray  # each 0.0 or 1.0
    # (p,) or (..., 1, p); a smaller innovation variance makes the likelihood NaN.
    least_variance: np.ndarray
    heterogeneity: Heterogeneity | None = None
    independent_noise: bool = False  # obs_cov is diagonal by declaration

    @property
    def k_states(self) -> int:
        return self.initial_mean.shape[-1]

    @property
    def k_endog(self) -> int:
        return self.path.shape[-1]

    @property
    def k_effects(self) -> int:
        return self.heterogeneity.k_effects if self.heterogeneity else 0

    @property
    def has_volatility(self) -> bool:
        return bool(self.heterogeneity and self.heterogeneity.has_volatility)

    @cached_property
    def is_diffuse(self) -> bool:
        return bool(self.diffuse.any())

    @property
    def in_stages(self) -> bool:
        return takes_stages(self.k_endog, self.k_states, self.independent_noise)

    @property
    def design(self) -> np.ndarray:
        return self.coef[..., : self.k_endog, : self.k_states]

    @property
    def transition(self) -> np.ndarray:
        return self.coef[..., self.k_endog :, : self.k_states]

    @property
    def diffuse_limit(self) -> np.ndarray:
        """(..., K, p) the diffuse variance up to which the filter takes it for rounding error."""
        loading = self.design
        limit = np.zeros(loading.shape[:-1])
        for _ in range(self.k_states):
            size = _DIFFUSE_ROUNDING * np.square(loading[..., self.diffuse]).sum(axis=-1)
            limit = np.maximum(limit, size)
            loading = loading @ self.transition
        return limit

    def without_mean(self) -> System:
        """The model of the errors."""
        coef = self.coef.copy()
        coef[..., self.k_states :] = 0
        mean, path = np.zeros(self.initial_mean.shape), self.path[..., :0, :]
        return replace(self, coef=coef, initial_mean=mean, path=path)

    @property
    def lead(self) -> tuple[int, ...]:
        """The shape of its sets of parameters; () for a single one."""
        return self.coef.shape[:-3]

    def by_set(self, array: np.ndarray) -> np.ndarray:
        """One of its arrays as the kernels take it: contiguous, with one axis for the sets."""
        lead = self.lead
        return np.ascontiguousarray(array).reshape(math.prod(lead), *array.shape[len(lead) :])

    @cached_property
    def arguments(self) -> Arguments:
        clusters, n = self.coef.shape[:-2], self.k_states
        coef, first = self.coef, self.initial_cov[..., None, :, :]
        limits = np.zeros((*clusters, 2, self.k_endog))
        limits[..., 0, :] = self.least_variance
        if self.is_diffuse:
            first = np.concatenate(np.broadcast_arrays(first, np.diag(self.diffuse)), axis=-3)
            limits[..., 1, :] = self.diffuse_limit
        if self.in_stages:
            identity = np.broadcast_to(np.eye(n, coef.shape[-1]), (*clusters, n, coef.shape[-1]))
            coef = np.concatenate([coef, identity], axis=-2)
        arrays = map(self.by_set, (coef, self.noise_cov, self.initial_mean, first, limits))
        return Arguments._make([*arrays, np.array([np.count_nonzero(self.diffuse)], dtype=float)])
