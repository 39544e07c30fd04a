"""Tests for series-specific levels, series-specific scales and autocorrelated errors.

As in the residual tests, a series counts in each cluster by its posterior probability, so that the
sums have a mean of zero under a correct model.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY
from .._data.store import Shard
from .._model.families.base import NonGaussian
from .._model.families.marginal import Marginal
from .._prediction.filtered import Filtered
from .._prediction.traverse import MixtureStates, each_batch

_CLIP = 2.5  # standard deviations, so that outliers are not mistaken for levels or scales
_MIN_OTHER_SHARE = 1e-6  # avoids dividing by zero when one period holds all the evidence
# The slope of E[min(|e|, _CLIP)] in the log of the sd of a standard normal e.
_SLOPE_IN_LOG_SD = np.sqrt(2 / np.pi) * (1 - np.exp(-(_CLIP**2) / 2))


class Evidence(NamedTuple):
    """A test statistic and an effect size for each outcome variable."""

    z: np.ndarray  # at most standard normal under a correct model
    size: np.ndarray


class Heterogeneity(NamedTuple):
    """The evidence that errors persist, and that series differ in level or scale in a cluster."""

    persistence: Evidence  # its size is the errors' first autocorrelation
    levels: Evidence  # its size is the correlation of the errors with the level gaps
    scales: Evidence  # its size is about the sd of the log of a series' sd, if that is small
    variances: np.ndarray  # (K, p) the geometric mean of each cluster's one-step variances

    @classmethod
    def none(cls, k_clusters: int, p: int) -> Heterogeneity:
        nothing = Evidence(np.zeros(p), np.zeros(p))
        return cls(nothing, nothing, nothing, np.ones((k_clusters, p)))


class _Sums(NamedTuple):
    """Sums over periods of functions of the standardised errors, with shape (series, K, p).

    A level gap is the mean of a series' past values less its prediction, net of regressors.
    """

    weight: np.ndarray  # the posterior, times the series' weight
    cells: np.ndarray
    log_variance: np.ndarray
    absolute: np.ndarray
    squared: np.ndarray
    lagged: np.ndarray  # the product of an error and the one before
    product: np.ndarray  # of an error and its level gap
    gap_squared: np.ndarray


def measure_heterogeneity(sample: Filtered) -> Heterogeneity:
    arrays = sample.store.gather()
    parts = []
    by_period = np.zeros((arrays.n_periods - arrays.entry.min(), 2, arrays.endog.shape[1]))
    for batch in each_batch(Shard(arrays), sample.engine, sample.prior()):
        sums, products = _batch_sums(batch)
        parts.append(sums)
        np.add.at(by_period, batch.states.periods - arrays.entry.min(), products)
    sums = _Sums(*map(np.concatenate, zip(*parts, strict=True)))
    cells = (sums.weight * sums.cells).sum(axis=0)
    if not sample.structure.family.is_gaussian:
        # It has no scales, and overdispersion must not make its errors look correlated.
        spread = (sums.weight * sums.squared).sum(axis=(0, 1)) / cells.sum(axis=0)
        persistence = _persistence(sums._replace(cells=sums.cells * spread**2))
        return Heterogeneity.none(*cells.shape)._replace(
            persistence=persistence, levels=_levels(sums, by_period)
        )
    variances = np.exp((sums.weight * sums.log_variance).sum(axis=0) / cells)
    return Heterogeneity(_persistence(sums), _levels(sums, by_period), _scales(sums), variances)


def _batch_sums(batch: MixtureStates) -> tuple[_Sums, np.ndarray]:
    """Return a batch's sums, and its weighted error * gap and gap ** 2, with shape (S, T, 2, p)."""
    states = batch.states
    y, (mean, predicted, variance, errors) = states.endog[:, None], _predictions(batch)
    exists = np.isfinite(errors)

    seen = np.isfinite(y - mean)
    net = np.where(seen, y - mean, 0)
    past = (net.cumsum(axis=2) - net) / (seen.cumsum(axis=2) - seen)
    gap = (mean + past - predicted) / np.sqrt(variance)

    errors, gap = (np.nan_to_num(part).clip(-_CLIP, _CLIP) * exists for part in (errors, gap))
    weight = (batch.posterior * states.arrays.weight_or_ones[states.series, None])[..., None]
    log_variance = np.where(exists, np.log(variance), 0)
    # The error before is that of the last observation, however long the gap since.
    last = np.maximum.accumulate(np.where(exists, np.arange(errors.shape[2])[:, None], 0), axis=2)
    lagged = errors[:, :, 1:] * np.take_along_axis(errors, last[:, :, :-1], axis=2)
    terms = exists, log_variance, np.abs(errors), errors**2, lagged, errors * gap, gap**2
    sums = _Sums(weight, *(term.sum(axis=2) for term in terms))
    products = [(weight[..., None] * part * gap).sum(axis=1) for part in (errors, gap)]
    return sums, np.stack(products, axis=2)


def _predictions(batch: MixtureStates) -> tuple[np.ndarray, ...]:
    """Return the means from the regressors alone, and the one-step means, variances and errors."""
    states, family = batch.states, batch.engine.family
    predicted, variance, shape = cells = states.one_step()
    mean = states.padded(batch.engine.by_row(states.arrays.take(states.series)).obs_mean)
    if not isinstance(family, NonGaussian):
        return mean, predicted, variance, (states.endog[:, None] - predicted) / np.sqrt(variance)
    mean = family.moments(mean, shape["theta"], shape["trials"])[0]
    errors, exists = states.errors
    return mean, *Marginal(family, *cells).moments(), np.where(exists, errors, np.nan)


def _persistence(sums: _Sums) -> Evidence:
    """Test for correlation between consecutive errors."""
    total = (sums.weight * sums.lagged).sum(axis=(0, 1))
    squares = (sums.weight * sums.squared).sum(axis=(0, 1))
    variance = (sums.weight**2 * sums.cells).sum(axis=(0, 1))
    return Evidence(total / np.sqrt(variance + TINY), total / (squares + TINY))


def _levels(sums: _Sums, by_period: np.ndarray) -> Evidence:
    """Test for series-specific levels, under which a series reverts to the mean of its past.

    Reversion shows even where a root near 1 has absorbed the levels and the errors have mean 0.
    The variance is clustered by series, or by period if shared shocks make that larger. The period
    sums are centred on their share of the total, or else a short panel could never show levels.
    """
    by_series = (sums.weight * sums.product).sum(axis=1)
    total = by_series.sum(axis=0)
    products, sizes = by_period.swapaxes(0, 1)
    share = sizes / (sizes.sum(axis=0) + TINY)
    of_periods = np.square(products - share * total) / np.maximum(1 - share, _MIN_OTHER_SHARE)
    variance = np.maximum(np.square(by_series).sum(axis=0), of_periods.sum(axis=0))
    errors, gap = (
        (sums.weight * part).sum(axis=(0, 1)) for part in (sums.squared, sums.gap_squared)
    )
    return Evidence(total / np.sqrt(variance + TINY), total / np.sqrt(errors * gap + TINY))


def _scales(sums: _Sums) -> Evidence:
    """Test for series-specific scales, under which a series' absolute errors are correlated."""
    weight, count = sums.weight, sums.cells
    cells = (weight * count).sum(axis=0) + TINY
    mean = (weight * sums.absolute).sum(axis=0) / cells
    squares = sums.squared - 2 * mean * sums.absolute + count * mean**2
    variance = (weight * squares).sum(axis=0) / cells
    total = (weight * (np.square(sums.absolute - count * mean) - squares)).sum(axis=(0, 1))
    pairs = count * (count - 1)
    sd = np.sqrt(np.square((weight * variance * np.sqrt(2 * pairs)).sum(axis=1)).sum(axis=0))
    covariance = np.maximum(total, 0) / ((weight * pairs).sum(axis=(0, 1)) + TINY)
    return Evidence(total / (sd + TINY), np.sqrt(covariance) / _SLOPE_IN_LOG_SD)
