"""BFGS on the exact score, preconditioned by a finite-difference Hessian.

Several runs advance together, so that each E-step serves them all. For that a run is a generator:
it yields the coordinates at which it needs the likelihood, and is sent the ``Point`` there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._data.progress import tick
from .._model.evaluation import Evaluation
from .coordinates.reparametrization import Reparametrization
from .curvature import Curvature

_ARMIJO = 1e-4  # the share of the gain predicted by the slope that a step must achieve
_STILL_STEEP = 0.9  # a step that achieves this share is too short to show the curvature
_STRETCH = 4  # the factor by which a step may be longer than the one before
_LONGEST = 1e6  # the largest step length
_MOST_BACKTRACKS = 20
_LEAST_COSINE = 1e-10  # between a step and its change of gradient, to keep the update definite
_ROUNDING = 1e-15  # relative rounding error of a log-likelihood
_UPDATES_AT_FIRST = 32  # rows allocated at first; each update takes two
_MOST_DENSE = 150  # coordinates, for which one matrix is faster than the curvature's blocks
_POLISH_STEPS = 8
_SADDLE_STEPS = (1.0, 0.2, 0.04)
_PARABOLIC = 0.2  # the relative error within which a step's loss counts as quadratic


class Point(NamedTuple):
    x: np.ndarray
    llf: float
    gradient: np.ndarray
    stack: Evaluation  # of all the runs, each at its position in the stack


T = TypeVar("T")
Walk: TypeAlias = Generator[np.ndarray, Point, T]


def run_stacked(coords: Reparametrization, walks: Sequence[Walk[T]]) -> list[T]:
    """Drive one optimiser per parameter set, sharing each E-step, and return their results."""
    ends: dict[int, T] = {}
    x = np.zeros((len(walks), coords.size))
    is_going = np.ones(len(walks), dtype=bool)
    points: dict[int, Point | None] = dict.fromkeys(range(len(walks)))
    while True:
        x = x.copy()
        for at, point in points.items():
            try:
                x[at] = next(walks[at]) if point is None else walks[at].send(point)
            except StopIteration as end:
                ends[at], x[at], is_going[at] = end.value, 0.0, False
        if not is_going.any():
            return [ends[at] for at in range(len(walks))]
        there, gradient = coords.evaluate(x, is_going)
        llfs = there.llfs.tolist()
        going = np.flatnonzero(is_going).tolist()
        points = {at: Point(x[at], llfs[at], gradient[at], there) for at in going}
        tick(max(llfs[at] for at in going))


class Bfgs:
    """The state of one BFGS ascent of the log-likelihood.

    ``llf`` is the log-likelihood that a step must exceed. It equals the start's up to rounding.
    No line search tries for a gain below ``noise``, by which numerical integrals can jump.
    """

    def __init__(self, start: Point, llf: float, curvature: Curvature, noise: float = 0.0) -> None:
        self.noise = noise
        self.current = start
        self.llf = max(llf, start.llf)
        self.curvature = curvature
        size = len(start.x)
        self.first_solve: Callable[[np.ndarray], np.ndarray] = curvature.solve
        if size <= _MOST_DENSE:
            self.first_solve = curvature.solve(np.eye(size)).dot
        # Each update adds u s' + s u' to the inverse. Storing u and s avoids a dense matrix.
        self.updates = np.empty((_UPDATES_AT_FIRST, size))
        self.k_rows = 0
        self.last_length = 1.0
        self.direction = curvature.solve(start.gradient)
        self.slope = float(start.gradient @ self.direction)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Multiply a vector by the current approximation to the inverse of minus the Hessian."""
        rows = self.updates[: self.k_rows]
        return self.first_solve(vector) + (rows @ vector).reshape(-1, 2)[:, ::-1].ravel() @ rows

    @property
    def expected_gain(self) -> float:
        return self.slope / 2

    def step(self) -> Walk[bool]:
        """Make one line search and BFGS update. Return False if no higher point was found."""
        if not self.slope > 0:
            return False
        found = yield from self._backtrack()
        if found is None:
            return False
        length, trial = found
        self.last_length = length
        while trial.llf - self.llf > _STILL_STEEP * length * self.slope and length < _LONGEST:
            further = yield self.current.x + _STRETCH * length * self.direction
            if not further.llf > trial.llf:
                break
            trial = further
            length *= _STRETCH
        self._move(trial)
        return True

    def _backtrack(self) -> Walk[tuple[float, Point] | None]:
        """Shorten a step by quadratic interpolation until it gains enough, or else return None."""
        length = min(1.0, _STRETCH * self.last_length)
        for _ in range(_MOST_BACKTRACKS):
            trial = yield self.current.x + length * self.direction
            gain, predicted = trial.llf - self.llf, length * self.slope
            if gain >= _ARMIJO * predicted:
                return length, trial
            if not predicted > max(_ROUNDING * abs(self.llf), self.noise):
                break
            length *= min(0.5, max(0.1, 0.5 / (1 - gain / predicted)))
        return None

    def _move(self, to: Point) -> None:
        """Move to a new point, and update the inverse Hessian and the search direction."""
        s, y = to.x - self.current.x, self.current.gradient - to.gradient
        direction = self.solve(to.gradient)
        sy = s @ y
        if sy > _LEAST_COSINE * math.sqrt((s @ s) * (y @ y)):
            Hy = self.direction - direction
            u = ((sy + y @ Hy) / (2 * sy) * s - Hy) / sy
            if self.k_rows == len(self.updates):
                self.updates = np.concatenate([self.updates, np.empty(self.updates.shape)])
            self.updates[self.k_rows], self.updates[self.k_rows + 1] = u, s
            self.k_rows += 2
            direction += (s @ to.gradient) * u + (u @ to.gradient) * s
        self.current, self.llf = to, to.llf
        self.direction, self.slope = direction, float(to.gradient @ direction)

    def leave_saddle(self, least_gain: float) -> Walk[bool]:
        """Try to leave a saddle point along its upward curvature, and return whether it gained."""
        direction = self.curvature.upward(len(self.direction))  # as at a variance stuck at zero
        if direction is None:
            return False
        direction *= np.copysign(1, direction @ self.current.gradient)
        for length in _SADDLE_STEPS:
            trial = yield self.current.x + length * direction
            gain = trial.llf - self.llf
            if gain > least_gain:
                self._move(trial)
                return True
            # If the slope at the trial point fits a falling parabola, no shorter step gains.
            if abs(length * direction @ trial.gradient - 2 * gain) < -_PARABOLIC * gain:
                break
        return False

    def polish(self, tolerance: float) -> Walk[None]:
        """Refine a converged point by full quasi-Newton steps, for as long as its score shrinks.

        The gains are too small to show in llf. The target is ``tolerance`` standard errors.
        """
        rounding = _ROUNDING * (self.current.stack.summary.cells.sum() + abs(self.llf))
        for _ in range(_POLISH_STEPS):
            if not self.slope > tolerance**2:
                return
            trial = yield self.current.x + self.direction
            if not trial.llf > self.llf - rounding:
                return
            if not trial.gradient @ self.solve(trial.gradient) < self.slope:
                return
            self._move(trial)
