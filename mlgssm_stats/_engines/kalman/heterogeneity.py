"""What the series of a cluster have for themselves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Heterogeneity(NamedTuple):
    """A series has effects b on its regressors r, a scale s and a volatility h.

    y[t] gains b r[t]                      b ~ N(0, s re_cov)
    noise_cov is multiplied by s h[t]      s ~ InverseGamma(scale_df / 2, scale_df / 2)
    initial_cov by s h[1]                  log h[t] = scale_coef g[t]
    """

    re_cov: np.ndarray  # (..., K, q, q) by term and then by variable; a level comes first
    fixed_effects: bool  # b has a flat prior, and re_cov gives only its size
    scale_df: np.ndarray  # (..., K) infinite if s is 1, and 0 if it is fixed
    scale_coef: np.ndarray  # (..., K, regressors)

    @property
    def k_effects(self) -> int:
        return self.re_cov.shape[-1]

    @property
    def has_scale(self) -> bool:
        return bool(np.isfinite(self.scale_df).any())

    @property
    def fixed_scale(self) -> bool:
        return not self.scale_df.any()

    @property
    def has_volatility(self) -> bool:
        return bool(self.scale_coef.shape[-1])

    def at_unit_scale(self) -> Heterogeneity:
        return self._replace(scale_df=np.full(self.scale_df.shape, np.inf))

    def only_volatility(self) -> Heterogeneity:
        return self.at_unit_scale()._replace(re_cov=self.re_cov[..., :0, :0])
