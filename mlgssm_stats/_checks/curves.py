"""Whether the errors follow a curve in time or in a regressor, which the mean leaves out.

This is the score test for adding powers of each in turn: a regression of the one-step errors on the
powers and the model's regressors, all passed through the model's filter. Filtering takes time, so a
regression on the plain columns first shows which curves are worth it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._common.linalg import TINY, least_squares
from .._data.store import Shard
from .._prediction.filtered import Filtered
from .._prediction.paths import Paths
from .._prediction.traverse import by_row

_LEVEL = 1e-5  # of the test
_LEAST_SHARE = 0.01  # of the errors' variance that the curve explains
# A curve must explain this share of what a free mean for each period would. If it explains less,
# the series share shocks, which any curve would fit a little.
_OF_PERIOD_MEANS = 0.85
_ROUGHLY = 0.6  # of what it must explain, for the plain columns
_MOST_CANDIDATES = 10  # regressors that are tried
_MOST_FILTERED = 3  # of those
_MOST_KNOWN = 12  # regressors that are filtered; more are taken out of the plain powers instead
_FEWEST_LEVELS = 4  # distinct values of a regressor
_NEW = 1e-6  # the share of a power's length that the model's regressors must leave unexplained
_ENOUGH = 0.95  # of what the cubic explains, for a lower degree to do


class Curve(NamedTuple):
    regressor: str | None  # None for time
    powers: tuple[int, ...]  # those that the mean lacks
    share: float  # of the errors' variance


class Errors(NamedTuple):
    """The one-step errors of one variable, in the rows of the sample that have one."""

    variable: int
    rows: np.ndarray  # flags
    values: np.ndarray  # (rows, K)
    posterior: np.ndarray  # (rows, K)


def find_curve(sample: Filtered, errors: Errors) -> Curve | None:
    """The curve that explains most of the errors, if there is clear evidence of one."""
    arrays, rows = sample.store.gather(), errors.rows
    if not rows.any() or not np.isfinite(errors.values).all():
        return None
    periods, series = arrays.row_periods(), arrays.row_series()[rows]
    regressors = sample.structure.regressors.columns(periods, np.nan_to_num(arrays.exog))
    known = np.column_stack([np.ones(len(periods)), regressors])
    total = (errors.posterior * errors.values**2).sum()
    least = max(_LEAST_SHARE * total, _OF_PERIOD_MEANS * _of_period_means(periods[rows], errors))

    candidates = _powers(sample, rows)
    if not candidates:
        return None
    rough = _roughly_explained(known[rows], [one[rows] for one in candidates.values()], errors)
    cutoff = max(_ROUGHLY * least, np.sort(rough)[-_MOST_FILTERED:][0])
    best = None
    for (name, powers), of_plain in zip(candidates.items(), rough, strict=True):
        if of_plain < cutoff:
            continue
        columns = np.hstack([known, powers])
        if known.shape[1] > _MOST_KNOWN:
            left = powers - known @ least_squares(known[rows], powers[rows])
            columns = left * (np.abs(left).max(axis=0) > _NEW)
        filtered = _filtered(sample, errors.variable, columns)[rows]
        explained, pvalue = _fit_powers(filtered, series, errors)
        # A regressor is preferred to the time that it equals, since the remedy is then simpler.
        if pvalue < _LEVEL and explained[-1] > least:
            least = 1.1 * explained[-1]
            degree = int(np.argmax(explained >= _ENOUGH * explained[-1]))
            missing = [d for d in range(1, degree + 1) if explained[d] > explained[d - 1]]
            best = Curve(name, tuple(missing), float(explained[-1] / total))
    return best


def _powers(sample: Filtered, rows: np.ndarray) -> dict[str | None, np.ndarray]:
    """The first three powers of each regressor that may have a curve, and last of time."""
    arrays = sample.store.gather()
    # A formula's powers, splines and interactions are curves already.
    columns: list[tuple[str | None, np.ndarray]] = [
        (name, values)
        for name, values in zip(sample.index.exog_names, arrays.exog.T, strict=True)
        if not (sample.formulas and (name.startswith("I(") or ":" in name or name.endswith("]")))
    ]
    del columns[_MOST_CANDIDATES:]
    if not sample.structure.time_effects.periods:
        columns.append((None, arrays.row_periods().astype(float)))
    found = {}
    for name, values in columns:
        if len(np.unique(values[rows])) >= _FEWEST_LEVELS:
            x = values / np.abs(values[rows]).max()
            x = np.nan_to_num((x - x[rows].mean()) / x[rows].std())
            found[name] = np.column_stack([x, x * x, x * x * x])
    return found


def _of_period_means(periods: np.ndarray, errors: Errors) -> float:
    """The sum of squares that a mean for each period and cluster explains, beyond chance."""
    explained = 0.0
    for e, weight in zip(errors.values.T, errors.posterior.T, strict=True):
        sums, counts, squares = (
            np.bincount(periods, part) for part in (weight * e, weight, (weight * e) ** 2)
        )
        explained += ((sums**2 - squares) / np.maximum(counts, TINY)).sum()
    return explained


def _roughly_explained(known: np.ndarray, powers: list[np.ndarray], errors: Errors) -> np.ndarray:
    """For each candidate, the sum of squares that its plain powers and the regressors explain."""
    known = known[:, :_MOST_KNOWN]
    columns = np.hstack([known / (np.abs(known).max(axis=0) + TINY), *powers])
    explained = np.zeros(len(powers))
    for e, weight in zip(errors.values.T, errors.posterior.T, strict=True):
        gram, products = columns.T * weight @ columns, weight * e @ columns
        for j in range(len(powers)):
            at = np.append(np.arange(known.shape[1]), known.shape[1] + 3 * j + np.arange(3))
            coef = np.linalg.lstsq(gram[np.ix_(at, at)], products[at], rcond=1e-10)[0]
            explained[j] += products[at] @ coef
    return explained


def _filtered(sample: Filtered, variable: int, columns: np.ndarray) -> np.ndarray:
    """(rows, K, columns) the one-step errors that each column causes as that variable's values."""
    arrays, system = sample.store.gather(), sample.system
    own = system.heterogeneity and system.heterogeneity.at_unit_scale()
    system = replace(system.without_mean(), heterogeneity=own)

    def errors(paths: Paths) -> tuple[np.ndarray]:
        return (paths.linear_errors[0][..., variable].swapaxes(1, 2),)

    found = []
    for column in columns.T:
        endog = arrays.endog * 0
        endog[:, variable] += column / (np.abs(column).max() + TINY)
        found += by_row(Shard(replace(arrays, endog=endog)), system, sample.prior(), errors)
    return np.nan_to_num(np.stack(found, axis=-1), posinf=0, neginf=0)


def _fit_powers(
    columns: np.ndarray, series: np.ndarray, errors: Errors
) -> tuple[np.ndarray, float]:
    """The sums of squares that the last three columns add: none of them, one, two and all.

    The p-value is that of all three in all the clusters, with errors clustered by series.
    """
    explained, statistic, df = np.zeros(4), 0.0, 0
    for k, (e, weight) in enumerate(zip(errors.values.T, errors.posterior.T, strict=True)):
        root = np.sqrt(weight)[:, None]
        known, targets = root * columns[:, k, :-3], root * np.column_stack([columns[:, k, -3:], e])
        # A level that the model has taken out leaves only rounding error of the constant.
        known = known[:, np.linalg.norm(known, axis=0) > _NEW * np.linalg.norm(targets[:, :-1])]
        *powers, left = (targets - known @ least_squares(known, targets)).T
        earlier: list[np.ndarray] = []
        for degree, power in enumerate(powers, start=1):
            power = power - sum(other * (other @ power) for other in earlier)
            if (length := np.linalg.norm(power)) > _NEW * np.linalg.norm(targets[:, :-1]):
                earlier.append(power / length)
                score = earlier[-1] @ left
                by_series = np.bincount(series, earlier[-1] * (left - score * earlier[-1]))
                variance = max(by_series @ by_series, left @ left / (weight.sum() + TINY), TINY)
                explained[degree:] += score**2
                statistic += score**2 / variance
                df += 1
    return explained, float(stats.chi2.sf(statistic, df)) if df else 1.0
