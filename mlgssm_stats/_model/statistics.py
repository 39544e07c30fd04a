"""The sums that an E-step makes, from which the terms take their scores and updates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.linalg import TINY
from .blocks import Blocks
from .equations import ALL_MATRICES

NO_DATA = 1e-9  # a cluster with fewer expected series or periods keeps its parameters in an M-step


class Places(NamedTuple):
    """Where each named statistic lies in a cluster's vector of sums."""

    size: int
    fields: dict[str, tuple[int | slice | np.ndarray, tuple[int, ...]]]  # its index and its shape

    @classmethod
    def in_order(cls, shapes: Mapping[str, tuple[int, ...]]) -> Places:
        """Lay out statistics of the given shapes one after another."""
        fields: dict[str, Any] = {}
        start = 0
        for name, shape in shapes.items():
            stop = start + math.prod(shape)
            fields[name] = (slice(start, stop) if shape else start, shape)
            start = stop
        return cls(start, fields)

    def positions(self, name: str) -> np.ndarray:
        """Return the position of every entry of a statistic, in that statistic's shape."""
        at, shape = self.fields[name]
        return np.arange(self.size)[at].reshape(shape)


class _Field:
    """A statistic as an attribute. One that the E-step lacks equals ``otherwise``, or is empty."""

    def __init__(self, otherwise: str = "") -> None:
        self.otherwise = otherwise

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __get__(self, stats: Statistics, _: type) -> np.ndarray:
        name = self.name if self.name in stats.places.fields else self.otherwise
        value = vars(stats)[self.name] = stats.field(name) if name else stats.vector[..., :0]
        return value


class Statistics:
    """Posterior-weighted sums over series. The ``vector``s of two sets of series add up.

    The vector is (..., K, entries), with leading axes for parameter sets or for series. The shapes
    below leave those out. Series with weights count by those too, which have a mean of 1.

    The field with a matrix's name holds the derivative of the log-likelihood in that matrix,
    doubled for a covariance. If moments were asked for, "obs_moments" and "state_moments" hold the
    sum of E[h h'] for h = (state, that equation's regressors).

    Where series have a scale s, the terms in the data are weighted by w = E[1 / s]. A volatility
    divides the moments.
    """

    series = _Field()  # (K,)
    squared_weights = _Field()  # (K,) as ``series``, with each series' weight taken twice
    periods = _Field()  # (K,) periods, up to each series' last observation
    products = _Field()  # (K, entries) sums over periods, which are finite at valid parameters
    last_outer = _Field()  # (K, n, n) E[x x'] of the last state, which starts no transition
    path_count = _Field()  # (K, periods, p) observed cells; no periods without time effects
    path_precision = _Field("path_count")  # those cells, each weighted by w over its volatility
    precision = _Field("series")  # (K,) w
    first_precision = _Field("series")  # (K,) w over the volatility of the first period
    cells = _Field()  # (K,) values, less those that fixed effects and diffuse states take up
    # (K, p) the largest 1 / volatility of any period; under a fixed scale, times w and the mean
    # squared change of the series
    peak_precision = _Field()
    # Only an engine that offers an M-step gives these two.
    effect_score = _Field()  # (K, effects) the derivative in the mean of the series' effects
    noise_score = _Field()  # (K,) the derivative in a constant added to the log volatility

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

    def field(self, name: str) -> np.ndarray:
        """Return one statistic by its name."""
        at, shape = self.places.fields[name]
        if isinstance(at, np.ndarray):
            return self.vector.take(at, axis=-1)
        value = self.vector[..., at]
        return value.reshape(*value.shape[:-1], *shape) if len(shape) > 1 else value

    def gradient(self) -> Blocks:
        """Return the derivative of the log-likelihood in each named matrix, as new arrays."""
        names = (name for name in ALL_MATRICES if name in self.places.fields)
        return {name: self.field(name) * (0.5 if name.endswith("_cov") else 1.0) for name in names}

    @property
    def llf(self) -> np.ndarray:
        """The log-likelihood of each parameter set."""
        return self.vector[..., 0, 0]

    @property
    def membership_score(self) -> np.ndarray:
        """The derivative in the coefficients of the membership logit, as (K, covariates)."""
        return self.vector[..., self.places.size :]

    @property
    def n_series(self) -> np.ndarray:
        """The weighted number of series in all the clusters together, on an axis of length 1."""
        return self.series.sum(axis=-1, keepdims=True)

    @property
    def effective_series(self) -> np.ndarray:
        """Each cluster's effective number of series under unequal weights (Kish, 1965)."""
        return self.series * (self.series / np.maximum(self.squared_weights, TINY))

    @property
    def typical_precision(self) -> np.ndarray:
        """The typical weight of a value in each cluster's moments, from its scale and volatility.

        It is 1 for an empty cluster, whose negligible shares the moments leave out.
        """
        ratio = (self.first_precision + TINY) / (self.series + TINY)
        return np.where(self.series > NO_DATA, ratio, 1.0)
