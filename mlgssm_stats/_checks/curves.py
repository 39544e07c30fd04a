"""Whether the errors follow a curve in time or in a regressor, which the mean leaves out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._common.linalg import TINY, least_squares
from .._prediction.filtered import Filtered

_LEVEL = 1e-5  # of the test
_LEAST_SHARE = 0.01  # of the errors' variance that the curve explains
# A curve must explain this share of what a free mean for each period would. If it explains less,
# the series share shocks, which any curve would fit a little.
_OF_PERIOD_MEANS = 0.85
_MOST_REGRESSORS = 20  # that are tried
_FEWEST_LEVELS = 4  # distinct values of a regressor
_NEW = 1e-6  # the share of a power's length that the model's regressors must leave unexplained


class Curve(NamedTuple):
    regressor: str | None  # None for time
    powers: tuple[int, ...]  # those that the mean lacks
    share: float  # of the errors' variance


def find_curve(
    sample: Filtered, rows: np.ndarray, errors: np.ndarray, posterior: np.ndarray
) -> Curve | None:
    """The curve that explains most of the ``errors`` (rows, K), which are those of these rows."""
    arrays, structure = sample.store.gather(), sample.structure
    periods, series = arrays.row_periods()[rows], arrays.row_series()[rows]
    # A formula's powers, splines and interactions are curves already.
    candidates: dict[str | None, np.ndarray] = {
        name: values
        for name, values in zip(sample.index.exog_names, arrays.exog[rows].T, strict=True)
        if not (sample.formulas and (name.startswith("I(") or ":" in name or name.endswith("]")))
    }
    candidates = dict(list(candidates.items())[:_MOST_REGRESSORS])
    if not structure.time_effects.periods:
        candidates[None] = periods.astype(float)
    known = np.column_stack(
        [np.ones(len(periods)), structure.regressors.columns(periods, arrays.exog[rows])]
    )
    if not len(periods) or not np.isfinite(errors).all():
        return None

    total, best = (posterior * errors**2).sum(), None
    least = max(
        _LEAST_SHARE * total, _OF_PERIOD_MEANS * _of_period_means(periods, errors, posterior)
    )
    for name, values in candidates.items():
        if len(np.unique(values)) < _FEWEST_LEVELS:
            continue
        x = values / np.abs(values).max()
        powers = ((x - x.mean()) / x.std())[:, None] ** np.arange(1, 4)
        explained, pvalue = _fit_powers(known, powers, series, errors, posterior)
        # A regressor is preferred to the time that it equals, since the remedy is then simpler.
        if pvalue < _LEVEL and explained[-1] > least:
            least = 1.1 * explained[-1]
            degree = int(np.argmax(explained >= 0.95 * explained[-1]))
            missing = [d for d in range(1, degree + 1) if explained[d] > explained[d - 1]]
            best = Curve(name, tuple(missing), float(explained[-1] / total))
    return best if best and best.powers else None


def _of_period_means(periods: np.ndarray, errors: np.ndarray, posterior: np.ndarray) -> float:
    """The sum of squares that a mean for each period and cluster explains, beyond chance."""
    explained = 0.0
    for e, weight in zip(errors.T, posterior.T, strict=True):
        sums, counts, squares = (
            np.bincount(periods, part) for part in (weight * e, weight, (weight * e) ** 2)
        )
        explained += ((sums**2 - squares) / np.maximum(counts, TINY)).sum()
    return explained


def _fit_powers(
    known: np.ndarray,
    powers: np.ndarray,
    series: np.ndarray,
    errors: np.ndarray,
    posterior: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The sums of squares that a regression explains with no power, with one, and so on.

    The p-value is that of all the powers in all the clusters, with errors clustered by series.
    """
    explained, statistic, df = np.zeros(1 + powers.shape[1]), 0.0, 0
    for e, weight in zip(errors.T, posterior.T, strict=True):
        root = np.sqrt(weight)[:, None]
        targets = root * np.column_stack([powers, e])
        *columns, left = (targets - root * known @ least_squares(root * known, targets)).T
        explained += targets[:, -1] @ targets[:, -1] - left @ left
        earlier: list[np.ndarray] = []
        for degree, column in enumerate(columns, start=1):
            column = column - sum(other * (other @ column) for other in earlier)
            if (length := np.linalg.norm(column)) > _NEW * np.linalg.norm(targets[:, degree - 1]):
                earlier.append(column / length)
                score = earlier[-1] @ left
                by_series = np.bincount(series, earlier[-1] * (left - score * earlier[-1]))
                explained[degree:] += score**2
                statistic += score**2 / max(
                    by_series @ by_series, left @ left / (weight.sum() + TINY), TINY
                )
                df += 1
    return explained, float(stats.chi2.sf(statistic, df)) if df else 1.0
