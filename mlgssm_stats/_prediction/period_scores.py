"""Each period's contribution to a series' score: the derivative of its density given the past."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._data.store import Shard
from .._engines.protocol import Engine
from .._engines.states import States
from .._likelihood.likelihood import Likelihood
from .._model.prior import Prior


class Point(NamedTuple):
    """The clusters' models and their prior probabilities at one parameter vector."""

    engine: Engine
    prior: Prior

    @classmethod
    def at(cls, likelihood: Likelihood, params: np.ndarray) -> Point:
        blocks = likelihood.layout.unpack(params)
        return cls(likelihood.engine(blocks), likelihood.prior(blocks))

    def log_joint_so_far(self, states: States) -> np.ndarray:
        """Return the log density (S, K, T + 1) of each cluster together with the values so far."""
        return self.prior.of(states.arrays, states.series)[..., None] + states.loglike_so_far


class Difference(NamedTuple):
    """The two points of a central difference, a ``step`` to either side of the estimate."""

    ahead: Point
    behind: Point
    step: float


def period_scores(
    shard: Shard, estimate: Point, differences: Sequence[Difference]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each batch's series, and their scores (series, periods since entry, directions).

    Each is multiplied by its series' weight. They add up to the series' score, but for the prior
    probability of a known label, which belongs to no period.
    """
    for states in estimate.engine.states(shard, reserve=2 * len(differences)):
        scores = np.empty((*states.inside.shape, len(differences)))
        # The mixture's score is the mean of the clusters', by the posterior so far.
        posterior = softmax(estimate.log_joint_so_far(states), axis=1)
        for j, (*ends, step) in enumerate(differences):
            ahead, behind = (end.log_joint_so_far(states.under(end.engine)) for end in ends)
            with np.errstate(invalid="ignore"):  # where a label rules the cluster out
                change = np.where(posterior == 0, 0, ahead - behind)
            scores[..., j] = np.diff((posterior * change).sum(axis=1), axis=1) / (2 * step)
        scores *= shard.arrays.weight_or_ones[states.series, None, None]
        yield states.series, np.where(states.inside[..., None], scores, 0)
