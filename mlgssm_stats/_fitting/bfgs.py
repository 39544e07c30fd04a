"""BFGS on the exact score, preconditioned by a measured curvature.

The coordinates are in about standard errors, so an ordinary curvature is 1.
"""

from __future__ import annotations

import numpy as np

from .._common.linalg import symmetric
from .._model.evaluation import Evaluation
from .._model.layout import SHARED
from .reparametrization import Reparametrization

_PROBE = 1e-4  # the step of a forward difference of the score
_LEAST_CURVATURE = 1e-7  # below this, those differences are noise
_UPWARD = -1e-4  # a curvature that marks a saddle, and is too large to be noise
_ARMIJO = 1e-4  # the share of its slope's promise that a step must gain
_STILL_STEEP = 0.9  # a step that gains this share is too short to learn a curvature from
_STRETCH = 4  # by which a step may be longer than the one before
_LONGEST = 1e6
_MOST_BACKTRACKS = 20
_LEAST_COSINE = 1e-10  # of a step and its change of gradient, for an update that stays definite
_ROUNDING = 1e-15  # of a log-likelihood
_POLISH_STEPS = 8
_POLISHED = 1e-16  # a squared distance from the maximum
_SADDLE_STEPS = (1.0, 0.2, 0.04)


class Bfgs:
    """Steps uphill from the origin of one reparametrization.

    Parameters
    ----------
    llf : float
        The height that a step must beat. The origin has it, but for rounding.
    whole : bool
        Measure the curvature between all coordinates, instead of cluster by cluster.
    """

    def __init__(self, around: Reparametrization, llf: float, whole: bool) -> None:
        self.around = around
        self.current = around.origin
        self.llf = max(llf, self.current.llf)
        self.x = np.zeros(around.size)
        self.gradient = around.gradient(self.x, self.current)
        self.values, self.vectors = self._curvature(whole)
        # Along directions that change nothing, the curvature is of the order of this damping.
        observations = self.current.stats.periods.sum()
        damping = np.linalg.norm(self.gradient) / np.sqrt(observations) / 10 + _LEAST_CURVATURE
        self.inverse = self.vectors / (np.abs(self.values) + damping) @ self.vectors.T
        # The updates add left' right to that inverse; kept apart, they need no dense matrix.
        self.left = np.zeros((0, around.size))
        self.right = np.zeros((0, around.size))
        self.last_length = 1.0

    def _curvature(self, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues and vectors of minus the Hessian, without its blocks between clusters.

        One E-step moves a coordinate of every cluster at once. Clusters affect each other only
        through series of doubtful membership, and the updates repair what that leaves out.
        """
        owner = self.around.owner[: self.around.k_measured]
        if whole:
            owner = np.full(self.around.size, SHARED)
        groups = [np.flatnonzero(owner == k) for k in np.unique(owner[owner != SHARED])]
        common = np.flatnonzero(owner == SHARED)
        hessian = np.zeros((len(owner), len(owner)))
        for j in range(max(map(len, groups), default=0)):
            moved = [group for group in groups if j < len(group)]
            change = self._response([group[j] for group in moved])
            for group in moved:
                hessian[group, group[j]] = change[group]
        for j in common.tolist():
            hessian[common, j] = self._response([j])[common]
        return np.linalg.eigh(-symmetric(hessian))

    def _response(self, coordinates: list[int]) -> np.ndarray:
        """The gradient's slope along these coordinates; the ordinary one if both ways are shut."""
        for step in (_PROBE, -_PROBE):
            x = np.zeros(self.around.size)
            x[coordinates] = step
            probe = self.around.evaluate(x)
            if np.isfinite(probe.llf):
                return np.nan_to_num(self.around.gradient(x, probe) - self.gradient) / step
        return -x / step

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The inverse of the current curvature, times a vector or each of several rows."""
        out = vector.copy()
        out[..., : len(self.inverse)] = vector[..., : len(self.inverse)] @ self.inverse.T
        return out + (vector @ self.right.T) @ self.left

    @property
    def expected_gain(self) -> float:
        return float(self.gradient @ self.solve(self.gradient)) / 2

    def step(self) -> bool:
        """One line search and update. False if no higher point lies that way."""
        direction = self.solve(self.gradient)
        slope = self.gradient @ direction
        if not slope > 0:
            return False
        found = self._backtrack(direction, slope)
        if found is None:
            return False
        length, trial = found
        self.last_length = length
        while trial.llf - self.llf > _STILL_STEEP * length * slope and length < _LONGEST:
            further = self.around.evaluate(self.x + _STRETCH * length * direction)
            if not further.llf > trial.llf:
                break
            trial = further
            length *= _STRETCH
        self._move(length * direction, trial)
        return True

    def _backtrack(self, direction: np.ndarray, slope: float) -> tuple[float, Evaluation] | None:
        """Shorten the step, to the top of a parabola through the last try, until it gains."""
        length = min(1.0, _STRETCH * self.last_length)
        for _ in range(_MOST_BACKTRACKS):
            trial = self.around.evaluate(self.x + length * direction)
            gain = trial.llf - self.llf
            if gain >= _ARMIJO * length * slope:
                return length, trial
            if length * slope < _ROUNDING * abs(self.llf):
                break
            length *= np.clip(0.5 / (1 - gain / (length * slope)), 0.1, 0.5)
        return None

    def _move(self, s: np.ndarray, to: Evaluation) -> None:
        self.x = self.x + s
        gradient = self.around.gradient(self.x, to)
        y = self.gradient - gradient
        self.current = to
        self.llf = to.llf
        self.gradient = gradient
        sy = s @ y
        if sy > _LEAST_COSINE * np.linalg.norm(s) * np.linalg.norm(y):
            Hy = self.solve(y)
            u = ((sy + y @ Hy) / (2 * sy) * s - Hy) / sy
            self.left = np.vstack([self.left, u, s])
            self.right = np.vstack([self.right, s, u])

    def leave_saddle(self, least_gain: float) -> bool:
        """Try the direction of upward curvature, as where a variance at zero would rather grow."""
        if not len(self.values) or self.values[0] > _UPWARD:
            return False
        direction = np.zeros(self.around.size)
        direction[: len(self.values)] = self.vectors[:, 0]
        direction *= np.copysign(1, direction @ self.gradient)
        for length in _SADDLE_STEPS:
            trial = self.around.evaluate(self.x + length * direction)
            if trial.llf - self.llf > least_gain:
                self._move(length * direction, trial)
                return True
        return False

    def polish(self) -> None:
        """Refine the last point while its score shrinks, by moves too small to show in llf."""
        rounding = _ROUNDING * (self.current.summary.cells.sum() + abs(self.llf))
        for _ in range(_POLISH_STEPS):
            direction = self.solve(self.gradient)
            slope = self.gradient @ direction
            if not slope > _POLISHED:
                return
            trial = self.around.evaluate(self.x + direction)
            if not trial.llf > self.llf - rounding:
                return
            gradient = self.around.gradient(self.x + direction, trial)
            if not gradient @ self.solve(gradient) < slope:
                return
            self._move(direction, trial)
