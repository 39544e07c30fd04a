"""The innovations form of each cluster: its filter on a series with no cell missing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numba import types

from .batches import Batch
from .compile import compiled
from .lanes import WIDTH
from .passes import System, run
from .tables import keep_loops_rolled, view


@dataclass(frozen=True)
class Innovations:
    """A factor L of the covariance of all the cells of a series, kept as a recursion.

    The series has no effects of its own, a scale of 1 and a volatility of 1.
    """

    coef: np.ndarray  # (K, p + n, n)
    gain: np.ndarray  # (K, periods, p, p + n)
    variance: np.ndarray  # (K, periods, p) given all earlier cells; 0 for a cell that is diffuse

    @classmethod
    def of(cls, system: System, periods: int) -> Innovations:
        n, p = system.k_states, system.k_endog
        bare = replace(
            system,
            coef=np.ascontiguousarray(system.coef[..., :n]),
            path=system.path[:, :0],
            powers=np.zeros(0),
            heterogeneity=None,
        )
        ones = np.ones((1, WIDTH))
        cells, no_regressors = np.zeros((1, periods, p, WIDTH)), np.zeros((1, periods, 0, WIDTH))
        batch = Batch(
            series=np.arange(1),
            endog=cells,
            exog=no_regressors,
            k_state_regressors=0,
            exog_re=no_regressors,
            exog_scale=no_regressors,
            entry=ones,
            length=periods * ones,
            valid=ones,
            shared=True,
        )
        out = run(batch, bare, keep=True)
        precision = out.precision[:, 0]
        variance = np.divide(1, precision, out=np.zeros_like(precision), where=precision > 0)
        return cls(bare.coef, out.gain[:, 0].copy(), variance)

    def take(self, clusters: list[int]) -> Innovations:
        return Innovations(self.coef[clusters], self.gain[clusters], self.variance[clusters])

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """L times ``noise``, (K, periods, p)."""
        return self._multiply(noise * np.sqrt(self.variance), transpose=False)

    def colour_transposed(self, values: np.ndarray) -> np.ndarray:
        """L' times ``values``, (K, periods, p)."""
        return self._multiply(values, transpose=True) * np.sqrt(self.variance)

    def _multiply(self, values: np.ndarray, transpose: bool) -> np.ndarray:
        out = np.array(values, order="C")
        work = np.zeros((len(out), 2, self.coef.shape[1]))
        _kernel()(self.coef, self.gain, out, work, transpose)
        return out


@cache
def _kernel() -> Any:
    arrays = (types.Array(types.float64, ndim, "C") for ndim in (3, 4, 3, 3))
    return compiled(_recursion, (*arrays, types.boolean))


def _recursion(coef: Any, gain_: Any, values: Any, work: Any, transpose: bool) -> None:
    """In place: innovations to observations, or the adjoint of that."""
    keep_loops_rolled()
    M, gain, x, z = view(coef, 3), view(gain_, 4), view(values, 3), view(work, 3)
    clusters, periods, p, d = gain.shape
    for k in range(clusters):
        for step in range(periods):
            t = periods - 1 - step if transpose else step
            old, new = z[k, step % 2], z[k, 1 - step % 2]
            for i in range(d):
                new[i] = 0.0
            if transpose:
                for j in range(p):
                    old[j] = x[k, t, j]
            for i in range(d):
                for m in range(d - p):
                    if transpose:
                        new[p + m] += M[k, i, m] * old[i]
                    else:
                        new[i] += M[k, i, m] * old[p + m]
                for j in range(min(i, p)):
                    if transpose:
                        x[k, t, j] += gain[k, t, j, i] * old[i]
                    else:
                        new[i] += gain[k, t, j, i] * x[k, t, j]
            if not transpose:
                for j in range(p):
                    x[k, t, j] += new[j]
