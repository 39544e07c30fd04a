"""BFGS on the exact score, started from a measured curvature."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .chart import Chart
from .linalg import symmetric
from .problem import Point

_PROBE = 1e-4  # standard errors
_LEAST_CURVATURE = 1e-7
_POLISH_STEPS = 8


class Ascent:
    """Steps uphill within one chart; with ``whole``, from the curvature of every coordinate."""

    def __init__(self, chart: Chart, whole: bool) -> None:
        self.chart, self.point = chart, chart.point
        self.x = np.zeros(chart.size)
        self.gradient = chart.pull(self.x, self.point.score)
        self.values, self.vectors = self._curvature(whole)
        # Along directions that change nothing, the curvature is of the order of this damping.
        observations = self.point.stats.periods.sum()
        damping = np.linalg.norm(self.gradient) / np.sqrt(observations) / 10 + _LEAST_CURVATURE
        self.inverse = self.vectors / (np.abs(self.values) + damping) @ self.vectors.T
        # BFGS adds left' right to that inverse; kept apart, time effects need no dense matrix.
        self.left = self.right = np.zeros((0, chart.size))
        self.length = 1.0

    def _at(self, x: np.ndarray) -> Point:
        return self.chart.problem.evaluate(self.chart.params(x))

    def _curvature(self, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues and vectors of minus the Hessian, without its blocks between clusters.

        One E-step moves a coordinate of every cluster at once. Clusters affect each other only
        through series of doubtful membership, and the updates repair what that leaves out.
        """
        owner = self.chart.owner[: self.chart.k_dense]
        if whole:
            owner = np.full(self.chart.size, -1)
        groups = [np.flatnonzero(owner == k) for k in np.unique(owner[owner >= 0])]
        common = np.flatnonzero(owner < 0)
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
        for step in (_PROBE, -_PROBE):
            x = np.zeros(self.chart.size)
            x[coordinates] = step
            point = self._at(x)
            if np.isfinite(point.llf):
                return np.nan_to_num(self.chart.pull(x, point.score) - self.gradient) / step
        return -x / step

    def _solve(self, vector: np.ndarray) -> np.ndarray:
        out = vector.copy()
        out[: len(self.inverse)] = self.inverse @ vector[: len(self.inverse)]
        return out + (self.right @ vector) @ self.left

    @property
    def expected_gain(self) -> float:
        return float(self.gradient @ self._solve(self.gradient)) / 2

    def step(self) -> bool:
        """One line search and update. False if no higher point lies that way."""
        direction = self._solve(self.gradient)
        slope = self.gradient @ direction
        if not slope > 0:
            return False
        length = min(1.0, 4 * self.length)
        for _ in range(20):
            point = self._at(self.x + length * direction)
            gain = point.llf - self.point.llf
            if gain >= 1e-4 * length * slope:
                break
            if length * slope < 1e-15 * abs(self.point.llf):
                return False
            length *= np.clip(0.5 / (1 - gain / (length * slope)), 0.1, 0.5)
        else:
            return False
        self.length = length
        # Where the likelihood is still as steep, the step was too short to learn a curvature from.
        while gain > 0.9 * length * slope and length < 1e6:
            further = self._at(self.x + 4 * length * direction)
            if not further.llf > point.llf:
                break
            point, length, gain = further, 4 * length, further.llf - self.point.llf
        self._move(length * direction, point)
        return True

    def _move(self, s: np.ndarray, point: Point) -> None:
        self.x = self.x + s
        gradient = self.chart.pull(self.x, point.score)
        y = self.gradient - gradient
        self.point, self.gradient = point, gradient
        sy = s @ y
        if sy > 1e-10 * np.linalg.norm(s) * np.linalg.norm(y):
            Hy = self._solve(y)
            u = ((sy + y @ Hy) / (2 * sy) * s - Hy) / sy
            self.left, self.right = np.vstack([self.left, u, s]), np.vstack([self.right, s, u])

    def polish(self, rounding: float) -> None:
        """Whole steps while the score shrinks, for gains too small for the likelihood to show."""
        for _ in range(_POLISH_STEPS):
            direction = self._solve(self.gradient)
            slope = self.gradient @ direction
            if not slope > 1e-16:
                return
            point = self._at(self.x + direction)
            if not point.llf > self.point.llf - rounding:
                return
            gradient = self.chart.pull(self.x + direction, point.score)
            if not gradient @ self._solve(gradient) < slope:
                return
            self._move(direction, point)

    def leave_saddle(self, enough: Callable[[float], bool]) -> bool:
        """Try the direction of upward curvature, as where a variance at zero would rather grow."""
        if not len(self.values) or self.values[0] > -1e-4:
            return False
        direction = np.zeros(self.chart.size)
        direction[: len(self.values)] = self.vectors[:, 0]
        direction *= np.copysign(1, direction @ self.gradient)
        for length in (1.0, 0.2, 0.04):
            point = self._at(self.x + length * direction)
            if enough(point.llf - self.point.llf):
                self._move(length * direction, point)
                return True
        return False
