"""A mixture over clusters of a family's distributions, for each cell of a table."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._data.progress import counting, progress
from .._model.families.base import Family, NonGaussian
from .._model.families.marginal import Marginal, normal_score
from .mixture import NEGLIGIBLE, Mixture

_CELLS_AT_A_TIME = 20_000  # whose quantiles are sought
_MOST_STEPS = 200
_EXACT = 1e-10  # the error of a censored value's quantile, in its standard deviations
_LARGEST = 1e300


def mixture_of(family: Family, *parts: np.ndarray) -> Mixture | FamilyMixture:
    """Return the mixtures with given weights and the three arrays of a ``Distribution``."""
    return FamilyMixture(family, *parts) if isinstance(family, NonGaussian) else Mixture(*parts)


class FamilyMixture:
    """The counterpart of ``Mixture`` for a family, from arrays that broadcast to (..., K)."""

    def __init__(self, family: NonGaussian, *parts: np.ndarray) -> None:
        weight, means, variances, shape = np.broadcast_arrays(*parts)
        absent = ~np.isfinite(means + variances + shape["third"])
        self.family = family
        self.weight = np.where(absent, np.where(weight < NEGLIGIBLE, 0.0, np.nan), weight)
        self.predictors = np.where(absent, np.nan, means), variances, shape

    def _averaged(self, values: np.ndarray, cells: object = ...) -> np.ndarray:
        weight = self.weight[cells]  # type: ignore[call-overload]
        with np.errstate(invalid="ignore"):
            return np.where(weight == 0, 0, weight * values).sum(axis=-1)

    def _tails(self, values: np.ndarray, cells: object = ...) -> np.ndarray:
        parts = (part[cells] for part in self.predictors)  # type: ignore[call-overload]
        return self._averaged(Marginal(self.family, *parts).tails(values[..., None]), cells)

    @cached_property
    def _moments(self) -> np.ndarray:
        return Marginal(self.family, *self.predictors).moments()

    @cached_property
    def mean(self) -> np.ndarray:
        return self._averaged(self._moments[0])

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance within plus between clusters."""
        return self._averaged(self._moments[1] + np.square(self._moments[0] - self.mean[..., None]))

    def normal_score(self, values: np.ndarray) -> np.ndarray:
        """Return the normal quantile of the probability of a value that is at least as extreme."""
        at_most, at_least = self._tails(values)[0], self._tails(self.family.before(values))[1]
        return np.where(np.minimum(at_most, at_least) > 0.5, 0.0, normal_score(at_most, at_least))

    def quantile(self, q: float) -> np.ndarray:
        """Return the least value y of each cell for which P(Y <= y) is at least q."""
        found = np.full(self.mean.shape, np.nan)
        known = np.argwhere(~np.isnan(self.mean))
        with progress("Quantiles", None), counting(len(known), "cells") as done:
            for first in range(0, len(known), _CELLS_AT_A_TIME):
                cells = known[first : first + _CELLS_AT_A_TIME]
                found[tuple(cells.T)] = self._bisect(cells, q)
                done(len(cells))
        return found

    def _bisect(self, cells: np.ndarray, q: float) -> np.ndarray:
        """Find quantiles between the bounds that Cantelli's inequality gives them."""
        at, is_discrete = tuple(cells.T), self.family.is_discrete
        mean, sd = self.mean[at], np.sqrt(np.minimum(self.variance[at], _LARGEST))
        least, most = self.family.bounds(self.predictors[2]["trials"][at][:, 0])
        low = np.maximum(mean - 1.1 * sd * np.sqrt((1 - q) / q), least)
        high = np.minimum(mean + 1.1 * sd * np.sqrt(q / (1 - q)), most)
        low, high = (np.floor(low), np.ceil(high)) if is_discrete else (low, high)
        middle, going = low.copy(), np.arange(len(cells))  # the least value may have much mass
        for _ in range(_MOST_STEPS):
            below, above = self._tails(middle, tuple(cells[going].T))
            is_enough = below >= q if q < 0.5 else above <= 1 - q
            high[going[is_enough]] = middle[is_enough]
            low[going[~is_enough]] = middle[~is_enough] + is_discrete
            going = going[(high - low)[going] > (0 if is_discrete else _EXACT * sd[going])]
            if not len(going):
                break
            middle = (low[going] + high[going]) / 2
            middle = np.floor(middle) if is_discrete else middle
        return high
