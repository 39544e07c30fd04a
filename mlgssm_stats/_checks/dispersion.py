"""Test whether counts vary more, or are more often zero, than their family allows.

Extra zeros raise the variance, and a wider distribution has more zeros, so each cause shows in both
tests. The cause is taken to be the one that would add more to the likelihood of the predictions.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from scipy import stats

from .._common.linalg import TINY
from .._data.store import Shard
from .._model.families.base import NonGaussian
from .._model.families.marginal import Marginal
from .._prediction.filtered import Filtered
from .._prediction.traverse import MixtureStates, by_row
from .heterogeneity import Evidence

_CLIP = 4.0  # standard deviations, so that a few outliers are not taken for dispersion
_ADDED = np.geomspace(1e-3, 10, 17)  # the values of alpha, and the odds of a zero, that are tried
_MOST_COMPARED = 20_000  # cells


class Dispersion(NamedTuple):
    """The evidence against a family's spread, for each variable."""

    spread: Evidence  # its size is the variance of the quantile residuals
    zeros: Evidence  # its size is the share of the values that are zeros beyond those expected
    favours_zeros: np.ndarray  # extra zeros would fit better than a wider distribution


def measure_dispersion(sample: Filtered) -> Dispersion:
    arrays = sample.store.gather()
    errors, weight, zero, mean, variance = by_row(
        Shard(arrays), sample.engine, sample.prior(), _cells
    )
    y, series = arrays.endog, arrays.row_series()
    seen = np.isfinite(y + zero + mean) * arrays.weight_or_ones[series, None]

    def evidence(excess: np.ndarray, variance: np.ndarray | float) -> Evidence:
        """Test the mean of some excess, with a variance that allows for dependence in a series."""
        excess, cells = np.nan_to_num(excess) * seen, seen.sum(axis=0) + TINY
        size = excess.sum(axis=0) / cells
        by_series = np.add.reduceat(excess - size * seen, arrays.offsets[:-1])
        variance = np.fmax(np.nansum(variance * seen**2, axis=0), np.square(by_series).sum(axis=0))
        return Evidence(size * cells / np.sqrt(variance + TINY), size)

    spread = evidence(np.sum(weight * errors.clip(-_CLIP, _CLIP) ** 2, axis=1) - 1, 2.0)
    compared = zip(y.T, mean.T, variance.T, seen.T > 0, strict=True)
    return Dispersion(
        spread._replace(size=spread.size + 1),
        evidence((y == 0) - zero, zero * (1 - zero)),
        np.array([_favours_zeros(*(part[used] for part in parts)) for *parts, used in compared]),
    )


def _cells(batch: MixtureStates) -> tuple[np.ndarray, ...]:
    """Return the residuals and posteriors by cluster, and P(0), mean and variance in the likeliest.

    Those three are given the earlier periods.
    """
    states, likeliest = (
        batch.states,
        (np.arange(len(batch.posterior)), batch.posterior.argmax(axis=1)),
    )
    errors = states.errors[0].swapaxes(1, 2)
    weight = np.broadcast_to(batch.posterior[:, None, :, None], errors.shape)
    family = cast(NonGaussian, batch.engine.family)
    marginal = Marginal(family, *(part[likeliest] for part in states.one_step()))
    return errors, weight, marginal.tails(np.zeros(1))[0], *marginal.moments()


def _favours_zeros(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> bool:
    """Compare more dispersion with extra zeros, in negative binomials of the predicted moments."""
    every = max(len(y) // _MOST_COMPARED, 1)
    y, mean, variance = y[::every], np.maximum(mean[::every], 1e-10), variance[::every]
    alpha, added = np.clip((variance / mean - 1) / mean, 1e-9, 1e3), _ADDED[:, None]

    def log_probability(mean: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        return stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mean))

    # Extra zeros take the place of any dispersion that has been imitating them.
    counted = [log_probability(mean * (1 + added), share * alpha + 1e-9) for share in (0, 0.5, 1)]
    inflated = np.logaddexp(counted, np.where(y == 0, np.log(added), -np.inf)) - np.log1p(added)
    return bool(
        inflated.sum(axis=-1).max() > log_probability(mean, alpha + added).sum(axis=-1).max()
    )
