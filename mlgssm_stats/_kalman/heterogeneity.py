"""What the series of a cluster have for themselves, and the arrays that the kernel needs for it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types

from . import effects, own, scales
from .batches import Batch
from .lanes import WIDTH
from .memory import aligned, floats


class Heterogeneity(NamedTuple):
    """A series has effects b on its regressors r, a scale s and a volatility h.

    y[t] gains b r[t]                      b ~ N(0, s re_cov)
    noise_cov is multiplied by s h[t]      s ~ InverseGamma(scale_df / 2, scale_df / 2)
    initial_cov by s h[1]                  log h[t] = scale_coef g[t]
    """

    re_cov: np.ndarray  # (K, q, q) by term and then by variable; a level comes first
    fixed_effects: bool  # b has a flat prior, and re_cov gives only its size
    scale_df: np.ndarray  # (K,) infinite if s is 1, and 0 if it is fixed
    scale_coef: np.ndarray  # (K, regressors)

    @property
    def k_effects(self) -> int:
        return self.re_cov.shape[1]

    @property
    def has_scale(self) -> bool:
        return bool(np.isfinite(self.scale_df).any())

    @property
    def fixed_scale(self) -> bool:
        return not self.scale_df.any()

    @property
    def has_volatility(self) -> bool:
        return bool(self.scale_coef.shape[1])

    def at_unit_scale(self) -> Heterogeneity:
        return self._replace(scale_df=np.full(len(self.scale_df), np.inf))

    def only_volatility(self) -> Heterogeneity:
        return self.at_unit_scale()._replace(re_cov=self.re_cov[:, :0, :0])


SIGNATURE = types.Tuple(
    [
        types.Tuple(
            [*floats(4, 4, 3, 3, 1, 2, 1, readonly=True), types.Array(types.int64, 2, "C", True)]
        ),
        types.Tuple([types.boolean, types.boolean, types.int64]),
        types.Tuple(floats(5, 5, 5, 3, 3, 2, 2, 3, 5, 3, 3, 3, 4, 3)),
    ]
)


def workspace(
    heterogeneity: Heterogeneity,
    batch: Batch,
    coef_shape: tuple[int, ...],
    pairs: np.ndarray,
    h: np.ndarray,
    n_sums: int,
) -> tuple[np.ndarray, tuple[Any, ...]]:
    """The sums that the kernel will add to, and its argument in the order of ``own.Tables``."""
    _, periods, p, _ = batch.endog.shape
    K, d, width = coef_shape
    n, q, k_scale = d - p, heterogeneity.k_effects, heterogeneity.scale_coef.shape[1]
    given = (
        batch.exog_re,
        batch.exog_scale,
        batch.squared_change if heterogeneity.fixed_scale else batch.valid[:0, None],
        np.ascontiguousarray(heterogeneity.re_cov),
        np.ascontiguousarray(heterogeneity.scale_df),
        np.ascontiguousarray(heterogeneity.scale_coef),
        np.zeros(n),  # the first state of a column of Z
        pairs[:0] if k_scale else pairs,  # the products that take no weights
    )
    flags = (heterogeneity.fixed_effects, batch.shares_effects, batch.k_state_regressors)
    sums = np.zeros((n_sums, K, own.EFFECT_OUTER + q, max(q, k_scale, p, own.PLACES), WIDTH))
    memory = aligned(
        (K, q, periods + 1, d + n, WIDTH),  # the filtered columns of Z
        (K, effects.MATRICES, q, q, WIDTH),
        (K, q, WIDTH),
        (K, scales.ROWS, WIDTH),
        (K, WIDTH),
        (K, WIDTH),
        (K, len(pairs), WIDTH),  # the terms that do not depend on the data
        (K, 2, n + 1, n, WIDTH),
        (K, k_scale, WIDTH),
        (periods + 1 if q else 0, d + width, WIDTH),
        (2, q, WIDTH),
        zero=False,
    )
    h_by_lane = h[..., None] if batch.shared else h
    by_cells = np.zeros((K, periods * p + 1, scales.CONSTANTS))
    return sums, (given, flags, (sums, *memory, h_by_lane, by_cells))
