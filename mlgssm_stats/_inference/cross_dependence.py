"""Pesaran's CD test, from sums by period instead of correlations by pair.

With z each series' errors, centred and scaled over its own periods, the sum of z[i] z[j] over all
pairs of one period is half of (sum z)^2 - sum z^2. The statistic is the total of these over its
standard deviation. On a balanced panel that is CD exactly.

Time effects make the errors of a period sum to zero, and CD then always rejects. So each series is
given a random sign, as in Juodis and Reese's weighted CD, and the mean and variance of a period's
sum are those that the signs drawn imply.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._common.linalg import TINY
from .._model.terms.time_effects import TimeEffects
from .._prediction.filtered import Filtered
from .._prediction.paths import Paths
from .residuals import add_up, periods_spanned

_FEWEST_PERIODS = 3  # two centred errors have a correlation of 1 or -1 with any others
_CONSTANT = 1e-8  # the spread of standardised errors that are all alike
_HASHED_DIGITS = 1e7  # of a series' shape; fewer than rounding could change
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # of Fibonacci hashing


class CrossDependence(NamedTuple):
    """The CD statistic, standard normal for independent series, and its two-sided p-value."""

    statistic: float
    pvalue: float


def cross_dependence(filtered: Filtered) -> CrossDependence | None:
    """None for one series; NaN if no two series of three errors or more overlap."""
    if filtered.n_series < 2:
        return None
    sums = add_up(
        filtered, _period_sums, filtered.structure.time_effects, periods_spanned(filtered)
    )
    total, squares, count = sums[:3]
    members, signs, own, level = sums[3:].reshape(4, -1, *count.shape)
    # Centre the errors on each path, as effects that were estimated on other series do not.
    mean = level / np.maximum(members, 1) * (members > 1)
    total = total - (signs * mean).sum(axis=0)
    squares = squares - (level * mean).sum(axis=0)
    # Two series on one path then have the correlation -1 / (members - 1).
    shortfall = ((signs**2 - own) / np.maximum(members - 1, 1)).sum(axis=0)
    expected = np.maximum(count - shortfall, 0)
    variance = 2 * (expected**2 * (1 - 1 / np.maximum(count, 1))).sum()
    if not variance > 0:
        return CrossDependence(np.nan, np.nan)
    statistic = (total**2 - squares + shortfall).sum() / np.sqrt(variance)
    return CrossDependence(float(statistic), float(2 * stats.norm.sf(abs(statistic))))


def _period_sums(paths: Paths, time_effects: TimeEffects, span: range) -> np.ndarray:
    """(3 + 4 * paths, periods, p): sums of z, z^2 and 1; then of w, sign w, w^2 and w z by path.

    Here w is a series' share in a path of time effects.
    """
    posterior = paths.posterior
    errors, exists = paths.linear_errors
    exists = np.logical_and.reduce(exists, axis=1)
    z = np.einsum("sk,sktp->stp", posterior, errors) * exists
    count = exists.sum(axis=1, keepdims=True)
    z -= exists * z.sum(axis=1, keepdims=True) / np.maximum(count, 1)
    size = np.sqrt(np.square(z).sum(axis=1, keepdims=True) / np.maximum(count, 1))
    usable = (count >= _FEWEST_PERIODS) & (size > _CONSTANT)
    values = np.where(exists, paths.arrays.endog[paths.rows], np.nan)
    # Constant series have the same errors as each other, and no shocks to share.
    usable &= (np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))[:, None]
    z = z * usable / np.where(usable, size, 1)
    exists = exists & usable

    terms = [z, z * z, exists]
    if time_effects.periods:
        sign = _signs(paths)[:, None, None]
        shares = time_effects.shares(posterior)[..., None, None] * exists
        terms = [sign * z, z * z, exists, *shares, *(sign * shares), *shares**2, *(shares * z)]
    p = z.shape[2]
    cells = ((paths.periods[..., None] - span.start) * p + np.arange(p)).ravel()
    sums = [np.bincount(cells, term.ravel(), len(span) * p) for term in terms]
    return np.array(sums).reshape(len(terms), len(span), p)


def _signs(paths: Paths) -> np.ndarray:
    """A random sign for each series, seeded by its own values.

    So it is the same for any order, sharding or units of the data.
    """
    size = np.nan_to_num(np.abs(paths.arrays.endog[paths.rows])) * paths.inside[..., None]
    ramp = np.sqrt(np.arange(2.0, size.shape[1] + 2))[:, None]
    shape = ((size * ramp).sum(axis=1) / np.maximum(size.sum(axis=1), TINY)).sum(axis=1)
    bits = np.round(shape * _HASHED_DIGITS).astype(np.uint64)
    for _ in range(3):
        bits = (bits ^ (bits >> np.uint64(31))) * _MULTIPLIER
    return np.where(bits >> np.uint64(63), 1.0, -1.0)
