"""Every cluster's constant matrices, stacked as the kernels take them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._model.blocks import Blocks
from ..._model.equations import SERIES_MATRICES, Equations
from ..gaussian import diffuse_limit
from .products import Products, products_of


class Arguments(NamedTuple):
    """A system as ``Cluster`` describes it, with one axis for all its parameter sets."""

    coef: np.ndarray
    noise_cov: np.ndarray
    initial_mean: np.ndarray
    initial_cov: np.ndarray
    limits: np.ndarray
    rank: np.ndarray  # (1,) the number of diffuse states


class Heterogeneity(NamedTuple):
    """A series has effects b on its regressors r, a scale s and a volatility h.

    y[t] gains b r[t]                      b ~ N(0, s re_cov)
    x[1] gains initial_effects b
    noise_cov is multiplied by s h[t]      s ~ InverseGamma(scale_df / 2, scale_df / 2)
    initial_cov by s h[1]                  log h[t] = scale_coef g[t]
    """

    re_cov: np.ndarray  # (..., K, q, q) by term and then by variable; a level comes first
    scale_df: np.ndarray  # (..., K) infinite if s is 1, and 0 if it is fixed
    scale_coef: np.ndarray  # (..., K, regressors)


@dataclass(frozen=True)
class System:
    """Every cluster's model, with both equations stacked; K clusters, n states, p variables.

        (y[t] - path[t], x[t+1]) = coef (x[t], w[t]) + noise,     noise ~ N(0, noise_cov)
        x[1] ~ N(initial_mean + initial_coef f, initial_cov + infinity * diag(diffuse))

    w[t] holds the ``powers`` of calendar time (the first period is 1), the observation
    regressors of period t, and the state regressors of period t + 1. f is ``exog_first``.

    Leading axes run over parameter sets, which an E-step takes together.
    """

    equations: Equations
    matrices: Blocks

    @property
    def lead(self) -> tuple[int, ...]:
        """The shape of the stack of parameter sets, which is () for a single set."""
        return self.path.shape[:-3]

    @property
    def k_clusters(self) -> int:
        return self.path.shape[-3]

    @property
    def path(self) -> np.ndarray:
        """The time effects, with shape (..., K, periods or 0, p)."""
        return self.matrices["time_effects"]

    @cached_property
    def is_diffuse(self) -> bool:
        return bool(self.equations.diffuse.any())

    @property
    def is_projected(self) -> bool:
        """Whether the first state depends on regressors or on the series' effects."""
        return "initial_coef" in self.matrices

    @cached_property
    def products(self) -> Products:
        equations, matrices = self.equations, self.matrices
        of_obs, of_state = matrices["obs_coef"].shape[-1], matrices["state_coef"].shape[-1]
        regressors = int("obs_intercept" in matrices), of_obs, of_state
        sizes = equations.k_endog, equations.k_states
        return products_of(*sizes, regressors, equations.independent_noise)

    @property
    def powers(self) -> np.ndarray:
        return np.array((0.0,) * self.products.k_regressors[0] + self.equations.trend_powers)

    @cached_property
    def heterogeneity(self) -> Heterogeneity | None:
        matrices, clusters = self.matrices, self.path.shape[:-2]
        if matrices.keys().isdisjoint(SERIES_MATRICES):
            return None
        return Heterogeneity(
            re_cov=matrices.get("re_cov", np.zeros((*clusters, 0, 0))),
            scale_df=matrices.get("scale_df", np.full(clusters, np.inf)),
            scale_coef=matrices.get("scale_coef", np.zeros((*clusters, 0))),
        )

    def by_set(self, array: np.ndarray) -> np.ndarray:
        """Return an array as the kernels take it: contiguous, with one axis for the sets."""
        lead = self.lead
        return np.ascontiguousarray(array).reshape(math.prod(lead), *array.shape[len(lead) :])

    @cached_property
    def arguments(self) -> Arguments:
        matrices, diffuse = self.matrices, self.equations.diffuse
        *clusters, p, n = matrices["design"].shape
        width = n + sum(self.products.k_regressors)
        coef, noise_cov = np.zeros((*clusters, p + n, width)), np.zeros((*clusters, p + n, p + n))
        for name, view in self.products.views(coef, noise_cov).items():
            view[...] = matrices[name]
        first, limits = matrices["initial_cov"][..., None, :, :], np.zeros((*clusters, 2, p))
        limits[..., 0, :] = matrices.get("least_variance", 0.0)
        if self.is_diffuse:
            first = np.concatenate(np.broadcast_arrays(first, np.diag(diffuse)), axis=-3)
            limits[..., 1, :] = diffuse_limit(matrices, diffuse)
        if self.equations.in_stages:
            identity = np.broadcast_to(np.eye(n, width), (*clusters, n, width))
            coef = np.concatenate([coef, identity], axis=-2)
        arrays = map(self.by_set, (coef, noise_cov, matrices["initial_mean"], first, limits))
        return Arguments._make([*arrays, np.array([np.count_nonzero(diffuse)], dtype=float)])
