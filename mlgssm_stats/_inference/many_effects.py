"""The information of the other parameters, where the time effects are too many for one matrix.

By the formula for a partitioned inverse, those parameters have the covariance of a smaller model in
which the time effects follow them to their best values. How they follow is found by conjugate
gradients, whose products with the information are differences of the score. The time effects'
coordinates are whitened, so that a few steps are enough.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._data.progress import counting
from .._fitting.coordinates.reparametrization import Reparametrization
from .._model.coordinates import Prewhitened
from .axes import Axes

_STEP = 1e-4  # of a difference, in standard errors
_TOLERANCE = 1e-5  # the information is then too large by about the square of this
_MOST_STEPS = 500


class FollowingEffects(Reparametrization):
    """The coordinates of ``whole`` without the time effects, which move with the others."""

    links_clusters = True

    def __init__(self, whole: Reparametrization) -> None:
        vars(self).update(vars(whole))
        vars(self).pop("first_gradient", None)
        (paths,) = (part for part in whole.parts if isinstance(part, Prewhitened))
        self.parts = [part for part in whole.parts if part is not paths]
        self.recount()
        slopes = np.zeros((self.size, self.layout.size))
        paths.write(_best_responses(whole, self.size), slopes)
        self.first = self.likelihood.structure.k_with_errors
        self.slopes = slopes[:, self.first :]  # (coordinates, time effects)

    def _values(self, x: np.ndarray) -> np.ndarray:
        values = super()._values(x)
        values[..., self.first :] += x @ self.slopes
        return values

    def _backpropagate(self, x: np.ndarray, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        return super()._backpropagate(x, values, score) + score[..., self.first :] @ self.slopes.T

    def jacobian(self) -> np.ndarray:
        """Return d params / d coordinates, with zeros for the time effects, which get no errors."""
        others = self.pull_back(np.eye(self.first, self.layout.size))
        return np.pad(others, [(0, self.layout.size - self.first), (0, 0)])


def moves_of_effects(axes: Axes) -> np.ndarray:
    """Return how time effects without errors follow each axis, as columns of parameter changes.

    There are no columns if the time effects have axes of their own.
    """
    if not isinstance(reparam := axes.reparam, FollowingEffects):
        return axes.in_params[:, :0]
    return np.pad(reparam.slopes.T @ axes.in_coordinates, [(reparam.first, 0), (0, 0)])


def _best_responses(whole: Reparametrization, count: int) -> np.ndarray:
    """Return how the time effects' coordinates respond to each of the first ``count`` others."""
    size, here = whole.size - count, whole.evaluate(np.zeros(whole.size))[1]

    def information_times(move: np.ndarray) -> np.ndarray:
        step = _STEP / (np.linalg.norm(move) or 1)
        return np.nan_to_num(here - whole.evaluate(step * move)[1])[count:] / step

    of_effects = LinearOperator(
        (size, size), lambda x: information_times(np.append(np.zeros(count), x)), dtype=float
    )
    responses = np.zeros((count, size))
    with counting(count, "parameters") as done:
        for at, move in enumerate(np.eye(count, whole.size)):
            target = -information_times(move)
            responses[at] = cg(of_effects, target, atol=_TOLERANCE, maxiter=_MOST_STEPS)[0]
            done(1)
    return responses
