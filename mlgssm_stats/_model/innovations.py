"""Each cluster's one-step forecast errors on a series with no missing cell."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np


@dataclass(frozen=True)
class Innovations:
    """A factor L of the covariance of a complete series with no effects and a scale of 1.

    This class treats the cells as independent, so that L is only approximate. An engine may offer a
    subclass with the exact factor.
    """

    variance: np.ndarray  # (..., K, periods, p) given all earlier cells; 0 for a diffuse cell

    is_exact: ClassVar[bool] = False

    def until(self, periods: int) -> Innovations:
        """Return the factor for a series of fewer periods."""
        return replace(self, variance=self.variance[..., :periods, :])

    def of_cluster(self, k: np.ndarray) -> Innovations:
        """Return the factor of one cluster from each parameter set, with a cluster axis of 1."""
        index = (*(np.expand_dims(at, -1) for at in np.indices(k.shape)), np.expand_dims(k, -1))
        return replace(self, **{name: array[index] for name, array in vars(self).items()})

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Multiply white noise (..., K, periods, p) by L. It may have further leading axes."""
        return self._multiply(noise * np.sqrt(self.variance), transpose=False)

    def colour_transposed(self, values: np.ndarray) -> np.ndarray:
        """Multiply values (..., K, periods, p) by the transpose of L."""
        return self._multiply(values, transpose=True) * np.sqrt(self.variance)

    def _multiply(self, values: np.ndarray, transpose: bool) -> np.ndarray:
        """Multiply by the factor L with its diagonal scaled to 1, or by the transpose of that."""
        return values
