"""Each period's part in a series' score: the derivative of its log density given the past."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._data.store import Shard
from .._engines.kalman.system import System
from .._likelihood.likelihood import Likelihood
from .._model.prior import Prior
from .paths import Paths
from .traverse import each_batch


class Point(NamedTuple):
    """The mixture at some parameters."""

    system: System
    prior: Prior

    @classmethod
    def at(cls, likelihood: Likelihood, params: np.ndarray) -> Point:
        blocks = likelihood.layout.unpack(params)
        return cls(likelihood.structure.system(blocks), likelihood.prior(blocks))


class Difference(NamedTuple):
    """Two points, a ``step`` to either side of the estimate along one direction."""

    ahead: Point
    behind: Point
    step: float


def period_scores(
    shard: Shard, estimate: Point, differences: Sequence[Difference]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each batch: its series, and their scores (series, periods since entry, directions).

    Each is multiplied by its series' weight. They add up to the series' score, but for the prior
    probability of a known label, which belongs to no period.
    """
    for paths in each_batch(shard, *estimate, kept=2 * len(differences)):
        scores = np.empty((*paths.inside.shape, len(differences)))
        # The mixture's score is the mean of the clusters', by the posterior so far.
        posterior = softmax(_log_joint_so_far(paths), axis=1)
        for j, (ahead, behind, step) in enumerate(differences):
            with np.errstate(invalid="ignore"):  # where a label rules the cluster out
                change = _log_joint_so_far(_at(paths, ahead)) - _log_joint_so_far(
                    _at(paths, behind)
                )
            change[posterior == 0] = 0
            scores[..., j] = np.diff((posterior * change).sum(axis=1), axis=1) / (2 * step)
        scores *= shard.arrays.weight_or_ones[paths.series, None, None]
        yield paths.series, np.where(paths.inside[..., None], scores, 0)


def _at(paths: Paths, point: Point) -> Paths:
    """The same series, filtered at another point."""
    return type(paths)(paths.arrays, paths.batch, *point, smooth=False)


def _log_joint_so_far(paths: Paths) -> np.ndarray:
    """(S, K, T + 1) the log density of each cluster together with the values so far."""
    return paths.prior.of(paths.arrays, paths.series)[..., None] + paths.loglike_so_far
