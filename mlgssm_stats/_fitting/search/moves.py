"""Better partitions by moves of single series, which allow for the refit that each brings.

A series fits its own cluster partly because it has helped to estimate it, so a run stops where a
move would still gain. With d the change that the move makes to the score and H the information
given the partition, the parameters follow by H^-1 d, and that gains d' H^-1 d / 2. For means alone
this is Hartigan's rule for k-means, to first order.

One H serves all the moves from a maximum, so that trying one takes only a few E-steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._data.arrays import UNKNOWN
from ..._data.progress import tick
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.scores import series_scores
from ..._model.evaluation import Evaluation
from ..._model.variances import any_shared, variance_blocks
from ..attempts import SAME_MAXIMUM
from ..coordinates.reparametrization import Reparametrization
from ..curvature import measure_curvature, needs_whole_hessian
from ..degeneracy import find_degeneracy

_SMALL_CLUSTER = 50  # series, on average; in a mixture of larger ones, moves seldom pay
_TRIED = 4  # of the most promising moves, before a partition counts as the best of its neighbours
_MOST_MOVES = 30  # after so many, H is no longer that of the partition
_MOST_STEPS = 8  # after a move
_ENOUGH = 1e-3  # a gain of log-likelihood at which those steps end
_SHAKEN = (2, 12)  # series that are moved at once, whatever that loses


def needs_moves(likelihood: Likelihood) -> bool:
    """A mixture does if a series has much say in its cluster, and cannot make that collapse."""
    structure = likelihood.structure
    has_own_paths = structure.time_effects.series_per_cluster > 1
    is_small = likelihood.summary.n_series <= _SMALL_CLUSTER * structure.k_clusters
    is_rugged = has_own_paths and is_small and any_shared(variance_blocks(structure.blocks))
    return structure.k_clusters > 1 and (likelihood.classifies or is_rugged)


class _Point(NamedTuple):
    x: np.ndarray
    evaluation: Evaluation


class _Options(NamedTuple):
    """The moves that are open at a point, the most promising first."""

    series: np.ndarray  # (moves,)
    steps: np.ndarray  # (moves, coordinates) by which the parameters would follow


class Neighbourhood:
    """The partitions near that of a point at or near a maximum, in coordinates around it."""

    def __init__(self, likelihood: Likelihood, params: np.ndarray) -> None:
        self.likelihood = likelihood
        arrays = likelihood.store.gather()
        self.weights = arrays.weight_or_ones
        self.is_known = np.zeros(arrays.n_series, dtype=bool)
        if arrays.label is not None:
            self.is_known = arrays.label != UNKNOWN
        self.all_in = [
            likelihood.with_labels(np.full(arrays.n_series, k))
            for k in range(likelihood.layout.k_clusters)
        ]
        held = likelihood.with_labels(likelihood.partition(params))
        origin = held.evaluate(params, moments=True)
        self.around = Reparametrization(held, origin, held.free(held.needs_basis))
        self.curvature = measure_curvature(self.around, needs_whole_hessian(self.around))
        self.jacobian = self.around.jacobian()

    def explore(self, shakes: int, rng: np.random.Generator) -> Evaluation:
        """The best point that single moves reach: from here, and after each of some ``shakes``."""
        best = self._improve(self._climb(np.zeros(self.around.size)))
        if not shakes:
            return best.evaluation
        options = self._options(best)
        for _ in range(shakes if len(options.series) else 0):
            trial = self._climb(best.x + _shake(options, rng))
            if not np.isfinite(trial.evaluation.llf) or self._is_level(trial, best):
                continue
            trial = self._improve(trial)
            if self._beats(trial, best):
                best, options = trial, self._options(trial)
            tick(best.evaluation.llf)
        return best.evaluation

    def _improve(self, point: _Point) -> _Point:
        for _ in range(_MOST_MOVES):
            trials = (self._climb(point.x + step) for step in self._options(point).steps[:_TRIED])
            better = next((trial for trial in trials if self._beats(trial, point)), None)
            if better is None:
                break
            point = better
        return point

    def _options(self, point: _Point) -> _Options:
        params = point.evaluation.params
        loglike, log_prior, posterior = self.likelihood.memberships(params)
        fits = loglike if self.likelihood.classifies else loglike + log_prior
        own = np.arange(len(fits)), posterior.argmax(axis=1)
        with np.errstate(all="ignore"):
            scores = np.stack(
                [series_scores(one, params) @ self.jacobian for one in self.all_in], 1
            )
            changes = scores - scores[own][:, None]
            steps = self.curvature.solve(changes)
            gains = self.weights[:, None] * (fits - fits[own][:, None])
            gains += np.sum(changes * steps, axis=2) / 2
        gains[own] = gains[self.is_known] = np.nan
        series, clusters = np.nonzero(np.isfinite(gains))
        order = np.argsort(-gains[series, clusters], kind="stable")
        return _Options(series[order], steps[series, clusters][order])

    def _at(self, x: np.ndarray) -> _Point:
        return _Point(x, self.likelihood.evaluate(self.around.params(x)))

    def _climb(self, x: np.ndarray) -> _Point:
        """Newton steps, in which other series are free to follow."""
        point = self._at(x)
        for _ in range(_MOST_STEPS if np.isfinite(point.evaluation.llf) else 0):
            gradient = self.around.gradient(*point)
            step = self.curvature.solve(gradient)
            if not gradient @ step / 2 > _ENOUGH:
                break
            trials = (self._at(point.x + length * step) for length in (1.0, 0.3))
            higher = next((t for t in trials if t.evaluation.llf > point.evaluation.llf), None)
            if higher is None:
                break
            point = higher
        return point

    @staticmethod
    def _is_level(trial: _Point, point: _Point) -> bool:
        return abs(trial.evaluation.llf - point.evaluation.llf) < SAME_MAXIMUM

    def _beats(self, trial: _Point, point: _Point) -> bool:
        if not trial.evaluation.llf > point.evaluation.llf + _ENOUGH:
            return False
        found = find_degeneracy(self.likelihood.structure, trial.evaluation)
        return not (found.collapsed | found.empty).any()


def _shake(options: _Options, rng: np.random.Generator) -> np.ndarray:
    """The step of several moves at once, drawn with a preference for those that lose little."""
    chances = 1 / (np.arange(len(options.series)) + _SHAKEN[1])
    size = min(int(rng.integers(*_SHAKEN, endpoint=True)), len(chances))
    drawn = rng.choice(len(chances), size, replace=False, p=chances / chances.sum())
    once = np.unique(options.series[drawn], return_index=True)[1]
    return options.steps[drawn[once]].sum(axis=0)
