"""Directions in the parameter space, stored so that scores along them lose no precision."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._fitting.coordinates.reparametrization import Reparametrization
from .large_matrices import product


@dataclass(frozen=True)
class Axes:
    """A set of directions in the parameter space, one in each column.

    The optimiser's coordinates stay on any boundary. So a direction is a change in those
    coordinates plus, if it leaves a boundary, a change in the parameters themselves.
    """

    reparam: Reparametrization
    in_coordinates: np.ndarray  # (coordinates, directions)
    in_params: np.ndarray  # (params, directions) the total change, to first order
    leaving: np.ndarray | None = None  # (params, directions) the part that leaves a boundary

    @property
    def leaving_or_zeros(self) -> np.ndarray:
        return np.zeros(self.in_params.shape) if self.leaving is None else self.leaving

    def project(self, scores: np.ndarray) -> np.ndarray:
        """Turn rows of derivatives in the parameters into derivatives along each direction."""
        along = product(self.reparam.pull_back(scores), self.in_coordinates)
        return along if self.leaving is None else along + product(scores, self.leaving)

    def combined(self, weights: np.ndarray, leaving: np.ndarray | None = None) -> Axes:
        """Return linear combinations of the directions, plus any change ``leaving`` a boundary."""
        in_params = self.in_params @ weights + (0 if leaving is None else leaving)
        if self.leaving is not None:
            leaving = self.leaving @ weights + (0 if leaving is None else leaving)
        return Axes(self.reparam, self.in_coordinates @ weights, in_params, leaving)

    def without(self, removed: np.ndarray) -> Axes:
        """Project out orthonormal combinations of the directions, which stay on the boundary."""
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
            self.reparam,
            np.hstack([self.in_coordinates, other.in_coordinates]),
            np.hstack([self.in_params, other.in_params]),
            np.hstack([self.leaving_or_zeros, other.leaving_or_zeros]),
        )
