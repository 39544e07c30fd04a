"""Coordinates in which a volatility's coefficients move with the variances at its mean held.

The parameters are the variances at g = 0. Where that is far from the data they are an exponential
in the coefficients, along which no optimiser gets far.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._common.linalg import outer
from ..._likelihood.likelihood import Likelihood
from ..._model.coordinates import Change
from ..._model.evaluation import Evaluation
from ..._model.layout import SHARED
from ..._model.terms.volatility import FURTHEST, mean_of_regressors
from ..._model.variances import noise_blocks, powers_of_params


class Centring(Change):
    """Its values are the parameters, but for variances that take the origin's coefficients."""

    def __init__(self, origin: Evaluation, powers: np.ndarray) -> None:
        self.coef = origin.layout.index["scale_coef"]
        self.start = origin.params[..., self.coef]
        self.mean = mean_of_regressors(origin.summary)
        self.limit = np.maximum(np.abs(self.start @ self.mean), FURTHEST)
        self.at = np.flatnonzero(powers)
        self.powers = powers[self.at]
        # (variances, K) a variance follows its own cluster, and a shared one the mean of them all.
        owner = origin.layout.owner[self.at, None]
        K = len(self.coef)
        self.follows = np.where(owner == SHARED, 1 / K, owner == np.arange(K))

    def _factors(self, values: np.ndarray) -> np.ndarray:
        shift = (values[..., self.coef] - self.start) @ self.mean
        shift[np.abs(values[..., self.coef] @ self.mean) > self.limit] = (
            np.nan
        )  # no likelihood there
        return np.exp(-self.powers * (shift @ self.follows.T))

    def params(self, values: np.ndarray) -> np.ndarray:
        params = values.copy()
        params[..., self.at] *= self._factors(values)
        return params

    def backpropagate(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        pulled = score.copy()
        pulled[..., self.at] *= self._factors(values)
        of_shift = self.powers * values[..., self.at] * pulled[..., self.at]
        index: Any = (..., self.coef)
        np.subtract.at(pulled, index, outer(of_shift @ self.follows, self.mean))
        return pulled


def choose_centring(likelihood: Likelihood, origin: Evaluation, free: np.ndarray) -> Change | None:
    """It leaves out any block in which a constraint sets a variance, other than to 0."""
    if not likelihood.structure.volatility.names:
        return None
    layout = likelihood.layout
    noise = noise_blocks(likelihood.structure.blocks)
    powers = powers_of_params(layout, noise)
    is_pinned = (powers > 0) & ~free & (origin.params != 0).reshape(-1, layout.size).any(axis=0)
    for block in noise:
        for index in layout.index[block.name]:
            if is_pinned[index[index >= 0]].any():
                powers[index[index >= 0]] = 0
    return Centring(origin, powers)
