"""Improve a partition by moving single series, allowing for the refit that each move brings.

A series fits its cluster partly because it has helped to estimate it, so a run stops where a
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
from ..attempts import SAME_MAXIMUM
from ..coordinates.reparametrization import Reparametrization
from ..curvature import measure_curvature, needs_whole_hessian
from ..degeneracy import find_degeneracy

_TRIED = 4  # of the most promising moves, before a partition counts as the best of its neighbours
_MOST_MOVES = 30  # after so many moves, H is too far from the partition's information
_MOST_STEPS = 8  # after a move
_ENOUGH = 1e-3  # a smaller gain of log-likelihood ends those steps, and does not count for a move
_PERTURBED = (2, 12)  # the least and most series that a random perturbation moves at once


class _Point(NamedTuple):
    x: np.ndarray
    evaluation: Evaluation


class _Moves(NamedTuple):
    """The possible moves of single series to other clusters, the most promising first."""

    series: np.ndarray  # (moves,)
    steps: np.ndarray  # (moves, coordinates) by which the parameters would follow


class Neighbourhood:
    """A local search over the partitions near that of a maximum, in coordinates around it."""

    def __init__(self, likelihood: Likelihood, params: np.ndarray) -> None:
        self.likelihood = likelihood
        arrays = likelihood.store.gather()
        self.weights = arrays.weight_or_ones
        self.is_known = arrays.label_or_unknown != UNKNOWN
        self.all_in_cluster = [
            likelihood.with_labels(np.full(arrays.n_series, k))
            for k in range(likelihood.layout.k_clusters)
        ]
        held = likelihood.with_labels(likelihood.partition(params))
        origin = held.evaluate(params, moments=True)
        self.coords = Reparametrization(held, origin, held.free(held.needs_basis))
        self.curvature = measure_curvature(self.coords, needs_whole_hessian(self.coords))
        self.jacobian = self.coords.jacobian()

    def explore(self, restarts: int, rng: np.random.Generator) -> Evaluation:
        """Return the best fit found by moving single series, with ``restarts`` by random moves."""
        best = self._improve(self._climb(np.zeros(self.coords.size)))
        if not restarts:
            return best.evaluation
        moves = self._moves(best)
        for _ in range(restarts if len(moves.series) else 0):
            trial = self._climb(best.x + _random_step(moves, rng))
            llf = trial.evaluation.llf
            if not np.isfinite(llf) or abs(llf - best.evaluation.llf) < SAME_MAXIMUM:
                continue
            trial = self._improve(trial)
            if self._beats(trial, best):
                best, moves = trial, self._moves(trial)
            tick(best.evaluation.llf)
        return best.evaluation

    def _improve(self, point: _Point) -> _Point:
        """Move one series at a time, for as long as one of the most promising moves gains."""
        for _ in range(_MOST_MOVES):
            trials = (self._climb(point.x + step) for step in self._moves(point).steps[:_TRIED])
            better = next((trial for trial in trials if self._beats(trial, point)), None)
            if better is None:
                break
            point = better
        return point

    def _moves(self, point: _Point) -> _Moves:
        """Rank all moves of one series to another cluster by their predicted gain after a refit."""
        params = point.evaluation.params
        loglike, log_prior, posterior = self.likelihood.memberships(params)
        fits = loglike + self.likelihood.prior(point.evaluation.blocks).in_likelihood(log_prior)
        current = np.arange(len(fits)), posterior.argmax(axis=1)
        with np.errstate(all="ignore"):
            scores = np.stack(
                [series_scores(one, params) @ self.jacobian for one in self.all_in_cluster], 1
            )
            changes = scores - scores[current][:, None]
            steps = self.curvature.solve(changes)
            gains = self.weights[:, None] * (fits - fits[current][:, None])
            gains += np.sum(changes * steps, axis=2) / 2
        gains[current] = gains[self.is_known] = np.nan
        series, clusters = np.nonzero(np.isfinite(gains))
        order = np.argsort(-gains[series, clusters], kind="stable")
        return _Moves(series[order], steps[series, clusters][order])

    def _at(self, x: np.ndarray) -> _Point:
        return _Point(x, self.likelihood.evaluate(self.coords.params(x)))

    def _climb(self, x: np.ndarray) -> _Point:
        """Take a few Newton steps from ``x``, in which any series may change its cluster."""
        point = self._at(x)
        for _ in range(_MOST_STEPS if np.isfinite(point.evaluation.llf) else 0):
            gradient = self.coords.gradient(*point)
            step = self.curvature.solve(gradient)
            if not gradient @ step / 2 > _ENOUGH:
                break
            trials = (self._at(point.x + length * step) for length in (1.0, 0.3))
            higher = next((t for t in trials if t.evaluation.llf > point.evaluation.llf), None)
            if higher is None:
                break
            point = higher
        return point

    def _beats(self, trial: _Point, point: _Point) -> bool:
        if not trial.evaluation.llf > point.evaluation.llf + _ENOUGH:
            return False
        found = find_degeneracy(self.likelihood.structure, trial.evaluation)
        return not (found.collapsed | found.empty).any()


def _random_step(moves: _Moves, rng: np.random.Generator) -> np.ndarray:
    """Return the summed step of several random moves, preferring those that lose little."""
    chances = 1 / (np.arange(len(moves.series)) + _PERTURBED[1])
    size = min(int(rng.integers(*_PERTURBED, endpoint=True)), len(chances))
    drawn = rng.choice(len(chances), size, replace=False, p=chances / chances.sum())
    once = np.unique(moves.series[drawn], return_index=True)[1]
    return moves.steps[drawn[once]].sum(axis=0)
