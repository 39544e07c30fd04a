"""Coordinates in which volatility coefficients move while the variances at the mean stay fixed.

The parameters are the variances where the volatility's regressors are 0. If that is far from the
data, they depend exponentially on the coefficients, and an optimiser makes little progress.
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
    """A change of parameters that rescales variances to offset changes in the volatility's mean."""

    def __init__(self, origin: Evaluation, powers: np.ndarray) -> None:
        self.coef = origin.layout.index["scale_coef"]
        self.start = origin.params[..., self.coef]
        self.mean = mean_of_regressors(origin.summary)
        self.limit = np.maximum(np.abs(self.start @ self.mean), FURTHEST)
        self.at = np.flatnonzero(powers)
        self.powers = powers[self.at]
        # (variances, K): a variance follows its cluster, and a shared one the clusters' mean.
        owner = origin.layout.owner[self.at, None]
        K = len(self.coef)
        self.follows = np.where(owner == SHARED, 1 / K, owner == np.arange(K))

    def _factors(self, values: np.ndarray) -> np.ndarray:
        shift = (values[..., self.coef] - self.start) @ self.mean
        is_too_far = np.abs(values[..., self.coef] @ self.mean) > self.limit
        shift[is_too_far] = np.nan  # so that the point has no likelihood
        return np.exp(-self.powers * (shift @ self.follows.T))

    def params(self, values: np.ndarray) -> np.ndarray:
        params = values.copy()
        params[..., self.at] *= self._factors(values)
        return params

    def backpropagate(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        gradient = score.copy()
        gradient[..., self.at] *= self._factors(values)
        of_shift = self.powers * values[..., self.at] * gradient[..., self.at]
        index: Any = (..., self.coef)
        np.subtract.at(gradient, index, outer(of_shift @ self.follows, self.mean))
        return gradient


def choose_centring(likelihood: Likelihood, origin: Evaluation, free: np.ndarray) -> Change | None:
    """Return the change of parameters that centres the volatility, or None if there is none."""
    if not likelihood.structure.volatility.names:
        return None
    layout = likelihood.layout
    noise = noise_blocks(likelihood.structure.blocks)
    powers = powers_of_params(layout, noise)
    is_pinned = (powers > 0) & ~free & (origin.params != 0).reshape(-1, layout.size).any(axis=0)
    for block in noise:  # leave out any matrix with a variance that is fixed, other than at 0
        for index in layout.index[block.name]:
            if is_pinned[index[index >= 0]].any():
                powers[index[index >= 0]] = 0
    return Centring(origin, powers)
