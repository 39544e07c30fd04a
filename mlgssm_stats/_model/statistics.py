"""The sums that an E-step makes, from which the terms take their scores and updates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY

NO_DATA = 1e-9  # a cluster with fewer expected series or periods keeps its parameters in an M-step


class Statistics(NamedTuple):
    """Posterior-weighted sums over series. Those of two sets of series add up.

    Series with weights count by those too, which have a mean of 1.

    With rho = (u, r), the smoother's score of (y[t], x[t+1]), and h = (x[t], regressors), the
    ``products`` are the sum over periods of

        [ rho rho' - N     dl/d(coef) ]
        [     .            E[h h']    ]

    The last block, and ``last_outer``, are there only if moments were asked for.

    Where series have a scale s, the terms in the data are weighted by w = E[1 / s]. A volatility
    multiplies the first block and ``first_outer``, and divides the moments.
    """

    llf: np.ndarray  # ()
    series: np.ndarray  # (K,)
    squared_weights: np.ndarray  # (K,) the same, with each series' weight taken twice
    periods: np.ndarray  # (K,) periods, up to each series' last observation
    products: np.ndarray  # (K, p + 2n + regressors, the same)
    first_score: np.ndarray  # (K, n) r of the first state
    first_outer: np.ndarray  # (K, n, n) r r' - N of the first state
    last_outer: np.ndarray  # (K, n, n) E[x x'] of the last state, which starts no transition
    path_score: np.ndarray  # (K, periods, p) u by calendar period; no periods without time effects
    path_count: np.ndarray  # (K, periods, p) observed cells
    path_precision: np.ndarray  # (K, periods, p) the same, each weighted by w over its volatility
    membership_score: np.ndarray  # (K, covariates)
    precision: np.ndarray  # (K,) w
    first_precision: np.ndarray  # (K,) w over the volatility of the first period
    # The others have no entries in a system without heterogeneity.
    effect_score: np.ndarray  # (K, effects) dl/d(the mean of the series' effects)
    effect_outer: np.ndarray  # (K, effects, effects) 2 dl/d(re_cov)
    df_score: np.ndarray  # (K,)
    cells: np.ndarray  # (K,) values, less those that fixed effects and diffuse states take up
    volatility_score: np.ndarray  # (K, regressors) dl/d(scale_coef)
    # (K, p) 1 / h in the calmest period; under a fixed scale, times w and the mean squared change
    sharpness: np.ndarray

    @property
    def effective_series(self) -> np.ndarray:
        """(K,) so many series of equal weight would give as precise a mean (Kish, 1965)."""
        return self.series * (self.series / np.maximum(self.squared_weights, TINY))

    @property
    def typical_precision(self) -> np.ndarray:
        """(K,) about the weight of a value in the moments, which is 1 without heterogeneity.

        It is 1 for an empty cluster too, whose negligible shares the moments leave out.
        """
        ratio = (self.first_precision + TINY) / (self.series + TINY)
        return np.where(self.series > NO_DATA, ratio, 1.0)


def total(parts: Iterable[Statistics]) -> Statistics:
    """Their sum, taken in the order given so that it does not depend on who computed which."""
    first, *rest = parts
    for part in rest:
        first = Statistics(*(a + b for a, b in zip(first, part, strict=True)))
    return first
