"""The engine for a model without states or effects, whose likelihood needs no integral."""

from __future__ import annotations

import numpy as np

from .cells import expand
from .engine import FamilyEngine
from .latent import Details, Integral, Latent, Moments, Wanted


class ClosedFormEngine(FamilyEngine):
    """The engine for a model without states or effects, which is a mixture of GLMs."""

    method = "none needed"

    def integrate(self, latent: Latent, wanted: Wanted) -> Integral:
        return at_predictors(latent, latent.system.obs_mean, wanted)

    def running(self, latent: Latent) -> tuple[np.ndarray, Moments]:
        values = expand(latent, latent.system.obs_mean, False).value.sum(axis=2)
        return running_sums(latent, values), latent.first.at(np.zeros(len(latent.y), dtype=int))


def at_predictors(latent: Latent, eta: np.ndarray, wanted: Wanted) -> Integral:
    """Return the log-likelihood of whole series whose linear predictors are known."""
    cells, by_row = expand(latent, eta, False), latent.shape[:2]
    loglike = np.add.reduceat(cells.value.sum(axis=2), latent.starts, axis=1)
    if wanted is not Wanted.DETAILS:
        return Integral(loglike, latent.first)
    gradient = {"obs_mean": cells.slope, "theta": cells.of_theta}
    gradient |= {"design": np.zeros((*latent.shape, 0)), "state_input": np.zeros((*by_row, 0))}
    gradient |= {name: np.zeros((*by_row, 0, 0)) for name in ("state_cov", "transition")}
    cumulants = np.zeros((3, *latent.shape))
    cumulants[0] = eta
    return Integral(loglike, details=Details(cumulants, gradient, {}))


def running_sums(latent: Latent, values: np.ndarray, add: np.ufunc = np.add) -> np.ndarray:
    """Accumulate values (K, rows, ...) within each series, over twice as many rows at each turn."""
    sums, age = values.copy(), np.arange(len(latent.y)) - latent.starts.repeat(latent.lengths)
    for lag in 2 ** np.arange(int(latent.lengths.max() - 1).bit_length()):
        rows = np.flatnonzero(age >= lag)
        sums[:, rows] = add(sums[:, rows], sums[:, rows - lag])
    return sums
