"""Sets of features by which k-means can partition series. No single set suits every panel."""

from __future__ import annotations

import numpy as np

from ..._common.linalg import TINY

_LAGS = 10
_BANDS = 8
_LLOYD_STEPS = 10
# The series are in units of their typical change. These keep a constant one's features finite.
_LEAST_VARIANCE = 1e-6
_LEAST_SUM_OF_SQUARES = 1e-12
_JITTER = 1e-6  # of the features' spread; lets identical series be separated
_ROUNDING = 1e-12  # of a sum of squares, which must not choose between tries that end alike


def series_features(
    residuals: np.ndarray,
    inside: np.ndarray,
    periods: np.ndarray,
    n_periods: int,
    regressors: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return named feature sets (series, features), from arrays (series, time since entry, ...)."""

    def against_period_mean(values: np.ndarray) -> np.ndarray:
        placed = np.full((len(values), n_periods, values.shape[2]), np.nan)
        placed[np.nonzero(inside)[0], periods[inside]] = values[inside]
        return placed - _mean(placed, axis=0)

    changes = _centre(np.diff(residuals, axis=1, prepend=residuals[:, :1]))
    volatility = np.log(_mean(changes**2) + _LEAST_VARIANCE)
    size = np.log(_mean(residuals**2) + _LEAST_VARIANCE) / 2
    by_name = {
        "autocorrelation": _autocorrelations(_centre(residuals)),
        "volatility": np.concatenate([volatility, size], axis=1),
        "spectrum": _log_spectrum(changes),
        "level": against_period_mean(residuals),
        "changes": _autocorrelations(changes),
        "shape": against_period_mean(changes / np.exp(volatility / 2)),
    }
    if regressors.shape[2]:
        by_name["slopes"] = _slopes(changes, regressors)
    return {name: np.nan_to_num(x.reshape(len(x), -1)) for name, x in by_name.items()}


def slopes_of(residuals: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Return each series' slopes on some regressors, as a feature set."""
    changes = _centre(np.diff(residuals, axis=1, prepend=residuals[:, :1]))
    return _slopes(changes, regressors).reshape(len(residuals), -1)


def comovements(
    residuals: np.ndarray, inside: np.ndarray, periods: np.ndarray, count: int
) -> np.ndarray:
    """Return each series' direction among the leading components of the series' correlations.

    The correlations are those of the errors of a pooled AR(1), so that trends do not decide them.
    """
    centred = _centre(residuals)
    before, after = centred[:, :-1], centred[:, 1:]
    root = np.nansum(before * after) / (np.nansum(before**2 + 0 * after) + TINY)
    errors = after - np.clip(root, -1, 1) * before
    errors = np.nan_to_num(errors / np.sqrt(_mean(errors**2) + _LEAST_VARIANCE))
    placed, later = np.zeros((len(errors), periods.max() + 1, errors.shape[2])), inside[:, 1:]
    placed[later.nonzero()[0], periods[:, 1:][later]] = errors[later]
    rows = placed.reshape(len(placed), -1)
    left, values, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    scores = left[:, :count] * values[:count]
    return scores / (np.linalg.norm(scores, axis=1, keepdims=True) + TINY)


def k_means(features: np.ndarray, k: int, rng: np.random.Generator, tries: int) -> np.ndarray:
    """Return the best k-means labels of several tries, or random ones if all leave a part empty."""
    features = features - features.mean(axis=0)
    features = features + rng.normal(size=features.shape) * _JITTER * (features.std() or 1)
    at_random = rng.permutation(len(features)) % k
    labels, between = _lloyd(features, _seed_centres(features, k, rng, tries))
    is_tightest = between >= between.max() * (1 - _ROUNDING)
    return labels[is_tightest.argmax()] if between.max() > 0 else at_random


def _seed_centres(features: np.ndarray, k: int, rng: np.random.Generator, tries: int) -> np.ndarray:
    """Draw the initial centres of k-means++, with shape (tries, k, features)."""
    chosen = np.empty((tries, k), dtype=int)
    for rows in chosen:
        rows[0], nearest = rng.integers(len(features)), np.inf
        for j in range(1, k):
            nearest = np.minimum(nearest, np.square(features - features[rows[j - 1]]).sum(axis=1))
            reached = nearest.cumsum()
            rows[j] = reached.searchsorted(rng.random() * reached[-1])
    return features[chosen]


def _lloyd(features: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Run k-means, and return each try's labels and between sum of squares (0 if a part empties).

    The tries run together, and stop once no label changes. scipy's version does not stop early, and
    on small panels costs more than the starts' first steps of EM.
    """
    tries, k, _ = centres.shape
    labels, parts = np.full((tries, len(features)), -1), np.arange(k)[:, None]
    is_full = np.ones(tries, dtype=bool)
    for _ in range(_LLOYD_STEPS):
        before = labels
        closeness = centres @ features.T - np.square(centres).sum(axis=2, keepdims=True) / 2
        labels = closeness.argmax(axis=1)
        if (labels == before).all():
            break
        is_member = labels[:, None] == parts
        sizes = is_member.sum(axis=2, keepdims=True)
        is_full &= sizes.all(axis=(1, 2))
        centres = is_member @ features / np.maximum(sizes, 1)
    return labels, is_full * (sizes * np.square(centres)).sum(axis=(1, 2))


def _mean(values: np.ndarray, axis: int = 1) -> np.ndarray:
    count = np.maximum((~np.isnan(values)).sum(axis=axis, keepdims=True), 1)
    return np.nansum(values, axis=axis, keepdims=True) / count


def _centre(values: np.ndarray) -> np.ndarray:
    return values - _mean(values)


def _autocorrelations(centred: np.ndarray) -> np.ndarray:
    x = np.nan_to_num(centred)
    x = x / np.sqrt(np.sum(x**2, axis=1, keepdims=True) + _LEAST_SUM_OF_SQUARES)
    lags = [np.sum(x[:, lag:] * x[:, :-lag], axis=1) for lag in range(1, _LAGS + 1)]
    rows, columns = np.tril_indices(x.shape[2], -1)
    return np.concatenate([*lags, (x.swapaxes(1, 2) @ x)[:, rows, columns]], axis=1)


def _log_spectrum(centred: np.ndarray) -> np.ndarray:
    count = np.maximum((~np.isnan(centred)).sum(axis=1, keepdims=True), 1)
    power = np.abs(np.fft.rfft(np.nan_to_num(centred), axis=1)) ** 2 / count
    bands = np.array_split(power, max(min(_BANDS, power.shape[1] // 3), 1), axis=1)
    return np.log(np.stack([band.mean(axis=1) for band in bands], axis=1) + _LEAST_VARIANCE)


def _slopes(changes: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Return each series' ridge coefficients, regressing its changes on the regressors' changes."""
    z = np.diff(regressors, axis=1, prepend=regressors[:, :1])
    z = z * ~np.isnan(changes).any(axis=2, keepdims=True)
    z = z / (np.sqrt(np.mean(z**2, axis=(0, 1))) + TINY)
    gram = z.swapaxes(1, 2) @ z + np.eye(z.shape[2])
    return np.linalg.solve(gram, z.swapaxes(1, 2) @ np.nan_to_num(changes))
