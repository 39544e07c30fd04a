"""The sums that an E-step makes, from which the terms take their scores and updates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common.linalg import TINY
from .._engines.kalman.sums import Places

NO_DATA = 1e-9  # a cluster with fewer expected series or periods keeps its parameters in an M-step


class _Field:
    """A part of the vector. Without heterogeneity it may equal another, or have no entries."""

    def __init__(self, otherwise: str | None = None) -> None:
        self.otherwise = otherwise

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __get__(self, stats: Statistics, _: type) -> np.ndarray:
        fields = stats.places.fields
        at, shape = fields.get(self.name) or fields.get(str(self.otherwise)) or (slice(0), (0,))
        value = stats.vector[..., at]
        if len(shape) > 1:
            value = value.reshape(*value.shape[:-1], *shape)
        vars(stats)[self.name] = value
        return value


class Statistics:
    """Posterior-weighted sums over series. The ``vector``s of two sets of series add up.

    That is (..., K, entries), with leading axes for sets of parameters or for series. The shapes
    below leave them out. Series with weights count by those too, which have a mean of 1.

    With rho = (u, r), the smoother's score of (y[t], x[t+1]), and h = (x[t], regressors), the
    ``products`` are the entries that ``Products`` lists of the sum over periods of

        [ rho rho' - N     dl/d(coef) ]
        [     .            E[h h']    ]

    The last block, and ``last_outer``, are there only if moments were asked for.

    Where series have a scale s, the terms in the data are weighted by w = E[1 / s]. A volatility
    multiplies the first block and ``first_outer``, and divides the moments.
    """

    series = _Field()  # (K,)
    squared_weights = _Field()  # (K,) the same, with each series' weight taken twice
    periods = _Field()  # (K,) periods, up to each series' last observation
    products = _Field()  # (K, pairs)
    first_score = _Field()  # (K, n) r of the first state
    first_outer = _Field()  # (K, n, n) r r' - N of the first state
    last_outer = _Field()  # (K, n, n) E[x x'] of the last state, which starts no transition
    path_score = _Field()  # (K, periods, p) u by calendar period; no periods without time effects
    path_count = _Field()  # (K, periods, p) observed cells
    path_precision = _Field("path_count")  # the same, each weighted by w over its volatility
    precision = _Field("series")  # (K,) w
    first_precision = _Field("series")  # (K,) w over the volatility of the first period
    effect_score = _Field()  # (K, effects) dl/d(the mean of the series' effects)
    effect_outer = _Field()  # (K, effects, effects) 2 dl/d(re_cov)
    df_score = _Field()  # (K,)
    cells = _Field()  # (K,) values, less those that fixed effects and diffuse states take up
    volatility_score = _Field()  # (K, regressors) dl/d(scale_coef)
    noise_score = _Field()  # (K,) under a volatility, dl/d(a constant in its logarithm)
    # (K, p) 1 / h in the calmest period; under a fixed scale, times w and the mean squared change
    sharpness = _Field()

    def __init__(self, vector: np.ndarray, places: Places) -> None:
        self.vector = vector
        self.places = places

    def __reduce__(self) -> tuple[Any, ...]:
        return Statistics, (self.vector, self.places)

    @classmethod
    def stack(cls, sets: Sequence[Statistics]) -> Statistics:
        return cls(np.array([stats.vector for stats in sets]), sets[0].places)

    def __getitem__(self, sets: Any) -> Statistics:
        return Statistics(self.vector[sets], self.places)

    @property
    def llf(self) -> np.ndarray:
        """()."""
        return self.vector[..., 0, 0]

    @property
    def membership_score(self) -> np.ndarray:
        """(K, covariates), which follows the kernel's sums."""
        return self.vector[..., self.places.size :]

    @property
    def n_series(self) -> np.ndarray:
        """(1,) of all the clusters."""
        return self.series.sum(axis=-1, keepdims=True)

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
