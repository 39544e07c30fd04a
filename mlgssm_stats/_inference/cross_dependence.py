"""Pesaran's CD test, from sums by period instead of correlations by pair.

With z each series' errors, centred and scaled over its own periods, the sum of z[i] z[j] over all
pairs of one period is half of (sum z)^2 - sum z^2. The statistic is the total of these over its
standard deviation. On a balanced panel that is CD exactly.

Time effects make the errors of a period sum to zero, and CD then always rejects. So each series is
given a random sign, as in Juodis and Reese's weighted CD, and the mean and variance of a period's
sum are those that the signs drawn imply.
"""

from __future__ import annotations

import numpy as np
from scipy import stats

from .._prediction.fitted import Fitted
from .._prediction.paths import Paths
from .residuals import add_up

_FEWEST_PERIODS = 3  # two centred errors have a correlation of 1 or -1 with any others
_SEED = np.uint64(0x9E3779B97F4A7C15)


def cross_dependence(fitted: Fitted) -> tuple[float, float]:
    """The statistic and its p-value; NaN if no two series of three errors or more overlap."""
    first = int(fitted.labels.entry.min())
    span = range(first, fitted.problem.profile.n_periods)
    sums = add_up(fitted, _period_sums, fitted.spec.time_effects, span)
    total, squares, count = sums[:3]
    members, signs, own, level = sums[3:].reshape(4, -1, *count.shape)
    # Centre the errors on each path, as effects that were estimated on other series do not.
    mean = level / np.maximum(members, 1) * (members > 1)
    total, squares = total - (signs * mean).sum(axis=0), squares - (level * mean).sum(axis=0)
    # Two series on one path then have the correlation -1 / (members - 1).
    shortfall = ((signs**2 - own) / np.maximum(members - 1, 1)).sum(axis=0)
    expected = np.maximum(count - shortfall, 0)
    variance = 2 * (expected**2 * (1 - 1 / np.maximum(count, 1))).sum()
    if not variance > 0:
        return np.nan, np.nan
    statistic = (total**2 - squares + shortfall).sum() / np.sqrt(variance)
    return float(statistic), float(2 * stats.norm.sf(abs(statistic)))


def _period_sums(paths: Paths, time_effects: str | None, span: range) -> np.ndarray:
    """(3 + 4 * paths, periods, p): sums of z, z^2 and 1; then of w, sign w, w^2 and w z by path.

    Here w is a series' share in a path of time effects.
    """
    errors, exists = paths.errors
    posterior, exists = paths.posterior, np.logical_and.reduce(exists, axis=1)
    z = np.einsum("sk,sktp->stp", posterior, errors) * exists
    count = exists.sum(axis=1, keepdims=True)
    z -= exists * z.sum(axis=1, keepdims=True) / np.maximum(count, 1)
    size = np.sqrt(np.square(z).sum(axis=1, keepdims=True) / np.maximum(count, 1))
    usable = (count >= _FEWEST_PERIODS) & (size > 1e-8)
    z, exists = z * usable / np.where(usable, size, 1), exists & usable

    terms = [z, z * z, exists]
    if time_effects:
        sign = _signs(paths)[:, None, None]
        shares = (
            posterior.T[..., None, None] if time_effects == "cluster" else np.ones((1, 1, 1, 1))
        )
        shares = shares * exists
        terms = [sign * z, z * z, exists, *shares, *(sign * shares), *shares**2, *(shares * z)]
    p = z.shape[2]
    cells = ((paths.periods[..., None] - span.start) * p + np.arange(p)).ravel()
    return np.array([np.bincount(cells, term.ravel(), len(span) * p) for term in terms]).reshape(
        len(terms), len(span), p
    )


def _signs(paths: Paths) -> np.ndarray:
    """A random sign for each series, seeded by its own values.

    So it is the same for any order, sharding or units of the data.
    """
    size = np.nan_to_num(np.abs(paths.arrays.endog[paths.rows])) * paths.inside[..., None]
    ramp = np.sqrt(np.arange(2.0, size.shape[1] + 2))[:, None]
    shape = ((size * ramp).sum(axis=1) / np.maximum(size.sum(axis=1), 1e-300)).sum(axis=1)
    bits = np.round(shape * 1e7).astype(np.uint64)
    for _ in range(3):
        bits = (bits ^ (bits >> np.uint64(31))) * _SEED
    return np.where(bits >> np.uint64(63), 1.0, -1.0)
