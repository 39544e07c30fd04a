"""Directions in the parameter space, written so that scores along them keep their digits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._fitting.coordinates.reparametrization import Reparametrization
from .large_matrices import product


@dataclass(frozen=True)
class Axes:
    """Each direction is a column. It moves the optimiser's coordinates, and may leave a boundary.

    The coordinates stay on any boundary, so the part that leaves one is a change in the parameters.
    """

    around: Reparametrization
    in_coordinates: np.ndarray  # (coordinates, directions)
    in_params: np.ndarray  # (params, directions) the whole change, to first order
    leaving: np.ndarray | None = None  # (params, directions) the part that leaves a boundary

    @property
    def leaving_or_zeros(self) -> np.ndarray:
        return np.zeros(self.in_params.shape) if self.leaving is None else self.leaving

    def project(self, scores: np.ndarray) -> np.ndarray:
        """Turn rows of derivatives in the parameters into derivatives along these directions."""
        along = product(self.around.pull_back(scores), self.in_coordinates)
        return along if self.leaving is None else along + product(scores, self.leaving)

    def combined(self, weights: np.ndarray, leaving: np.ndarray | None = None) -> Axes:
        """Linear combinations of these directions, with a further part that leaves a boundary."""
        in_params = self.in_params @ weights + (0 if leaving is None else leaving)
        if self.leaving is not None:
            leaving = self.leaving @ weights + (0 if leaving is None else leaving)
        return Axes(self.around, self.in_coordinates @ weights, in_params, leaving)

    def without(self, removed: np.ndarray) -> Axes:
        """Project out some orthonormal combinations of directions that stay on the boundary."""
        if not removed.size:
            return self
        in_coordinates, in_params = (
            part - part @ removed @ removed.T for part in (self.in_coordinates, self.in_params)
        )
        return replace(self, in_coordinates=in_coordinates, in_params=in_params)

    def take(self, flags: np.ndarray) -> Axes:
        return self.combined(np.eye(len(flags))[:, flags])

    def joined(self, other: Axes) -> Axes:
        return Axes(
            self.around,
            np.hstack([self.in_coordinates, other.in_coordinates]),
            np.hstack([self.in_params, other.in_params]),
            np.hstack([self.leaving_or_zeros, other.leaving_or_zeros]),
        )
