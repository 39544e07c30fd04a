"""Ways to look at series so that k-means can part them. No one view suits every panel."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.cluster.vq import ClusterError, kmeans2

from .._data.arrays import PanelArrays
from .specification import Specification

_LAGS = 10
_BANDS = 8


class Sample:
    """A few series as padded arrays, (series, periods since entry, ...), in units of scale."""

    def __init__(self, arrays: PanelArrays, spec: Specification, scale: np.ndarray) -> None:
        self.arrays, self.scale = arrays, scale
        time = np.arange(arrays.lengths.max())
        rows = arrays.offsets[:-1, None] + time
        self.inside = time < arrays.lengths[:, None]
        self.periods = np.minimum(arrays.entry[:, None] + time, arrays.n_periods - 1)
        self.endog = arrays.endog.take(rows, axis=0, mode="clip") / scale
        self.endog[~self.inside] = np.nan
        trend = [(self.periods[..., None] + 1.0) ** (term == "t") for term in spec.trend]
        exog = np.nan_to_num(arrays.exog.take(rows, axis=0, mode="clip"))
        self.exog = np.concatenate([*trend, exog], axis=2)
        self.exog_state = np.nan_to_num(arrays.exog_state.take(rows, axis=0, mode="clip"))
        self.has_path = bool(spec.time_effects)

    def regress(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pooled least squares: coefficients (p, regressors), period means, and the residuals."""
        y, z, periods = self.endog[members], self.exog[members], self.periods[members]
        p, size = y.shape[2], self.arrays.n_periods
        coef, path = np.zeros((p, z.shape[2])), np.zeros((size, p))
        if not (z.shape[2] or self.has_path):
            return coef, path, y
        for j in range(p):
            seen = ~np.isnan(y[..., j])
            table, at = np.column_stack([y[..., j][seen], z[seen]]), periods[seen]
            counts = np.bincount(at, minlength=size)
            means = np.zeros((size, table.shape[1]))
            if self.has_path and seen.any():
                for c, column in enumerate(table.T):
                    sums = np.bincount(at, column, size)[counts > 0] / counts[counts > 0]
                    means[:, c] = np.interp(np.arange(size), np.flatnonzero(counts), sums)
            coef[j] = least_squares(table[:, 1:] - means[at, 1:], table[:, 0] - means[at, 0])
            path[:, j] = means[:, 0] - means[:, 1:] @ coef[j]
        return coef, path, y - z @ coef.T - path[periods]

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.regress(np.arange(len(self.endog)))[2]

    @cached_property
    def views(self) -> dict[str, np.ndarray]:
        """Features, (series, features), by name of the view; the likeliest to succeed first."""
        e = self.residuals
        centred, changes = _centre(e), _centre(np.diff(e, axis=1, prepend=e[:, :1]))
        volatility = np.log(_mean(changes**2) + 1e-6)
        views = {
            "autocorrelation": _autocorrelations(centred),
            "volatility": np.concatenate([volatility, np.log(_mean(e**2) + 1e-6) / 2], axis=1),
            "spectrum": _log_spectrum(changes),
            "level": self._on_calendar(e),
            "changes": _autocorrelations(changes),
            "shape": self._on_calendar(changes / np.exp(volatility / 2)),
        }
        if self.has_path or self.exog.shape[2] + self.exog_state.shape[2] > 1:
            first = {"level": views["level"], "shape": views["shape"]}
            views = (first if self.has_path else {"slopes": self._slopes(changes)}) | views
        elif self.arrays.exog.shape[1] or self.exog_state.shape[2]:
            views["slopes"] = self._slopes(changes)
        return {name: np.nan_to_num(view.reshape(len(e), -1)) for name, view in views.items()}

    def _on_calendar(self, values: np.ndarray) -> np.ndarray:
        placed = np.full((len(values), self.arrays.n_periods, values.shape[2]), np.nan)
        placed[np.nonzero(self.inside)[0], self.periods[self.inside]] = values[self.inside]
        return np.nan_to_num(placed - _mean(placed, axis=0))

    def _slopes(self, changes: np.ndarray) -> np.ndarray:
        """Each series' own slopes, from changes, shrunk a little towards the pooled ones."""
        z = np.concatenate([self.exog, self.exog_state], axis=2)
        z = np.diff(z, axis=1, prepend=z[:, :1]) * ~np.isnan(changes).any(axis=2, keepdims=True)
        z = z / (np.sqrt(np.mean(z**2, axis=(0, 1))) + 1e-300)
        gram = z.swapaxes(1, 2) @ z + np.eye(z.shape[2])
        return np.linalg.solve(gram, z.swapaxes(1, 2) @ np.nan_to_num(changes))


def least_squares(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(x, axis=0) + 1e-300
    return (np.linalg.lstsq(x / norms, y, rcond=1e-10)[0].T / norms).T


def k_means(features: np.ndarray, k: int, rng: np.random.Generator, tries: int) -> np.ndarray:
    """Labels that use all k parts: the tightest of several tries, or failing those, random."""
    features = features - features.mean(axis=0)
    # A little noise lets identical series be parted.
    features = features + rng.normal(size=features.shape) * 1e-6 * (features.std() or 1)
    best, labels = np.inf, rng.permutation(len(features)) % k
    for _ in range(tries):
        try:
            centres, found = kmeans2(features, k, minit="++", missing="raise", seed=rng)
        except ClusterError:
            continue
        spread = np.square(features - centres[found]).sum()
        if spread < best:
            best, labels = spread, found
    return labels


def _mean(values: np.ndarray, axis: int = 1) -> np.ndarray:
    count = np.maximum((~np.isnan(values)).sum(axis=axis, keepdims=True), 1)
    return np.nansum(values, axis=axis, keepdims=True) / count


def _centre(values: np.ndarray) -> np.ndarray:
    return values - _mean(values)


def _autocorrelations(centred: np.ndarray) -> np.ndarray:
    x = np.nan_to_num(centred)
    x = x / np.sqrt(np.sum(x**2, axis=1, keepdims=True) + 1e-12)
    lags = [np.sum(x[:, lag:] * x[:, :-lag], axis=1) for lag in range(1, _LAGS + 1)]
    rows, columns = np.tril_indices(x.shape[2], -1)
    return np.concatenate([*lags, (x.swapaxes(1, 2) @ x)[:, rows, columns]], axis=1)


def _log_spectrum(centred: np.ndarray) -> np.ndarray:
    count = np.maximum((~np.isnan(centred)).sum(axis=1, keepdims=True), 1)
    power = np.abs(np.fft.rfft(np.nan_to_num(centred), axis=1)) ** 2 / count
    bands = np.array_split(power, max(min(_BANDS, power.shape[1] // 3), 1), axis=1)
    return np.log(np.stack([band.mean(axis=1) for band in bands], axis=1) + 1e-6)
