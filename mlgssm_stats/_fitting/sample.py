"""The series that starts are made from, and their regression on the terms of the mean."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common.linalg import least_squares
from .._likelihood.likelihood import Likelihood
from .._model.term import Part
from .views import series_views

_ENOUGH_ROWS = 3000  # to start one cluster from
_FEWEST_SERIES = 4  # are kept of a part, however long they are
_FEWEST_FOR_A_PATH = 3  # fewer series are their own period means


class PooledFit(NamedTuple):
    coef: np.ndarray  # (p, regressors)
    period_means: np.ndarray  # (periods, p); zero in a model without them
    residuals: np.ndarray


class Sample:
    """A likelihood's series as padded arrays, (series, periods since entry, ...).

    The values are in units of the panel's scale.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        structure = likelihood.structure
        self.summary = likelihood.summary
        self.arrays = arrays = likelihood.store.gather()
        time = np.arange(arrays.lengths.max())
        rows = arrays.offsets[:-1, None] + time
        self.inside = time < arrays.lengths[:, None]
        self.periods = np.minimum(arrays.entry[:, None] + time, arrays.n_periods - 1)
        self.endog = arrays.endog.take(rows, axis=0, mode="clip") / self.summary.scale
        self.endog[~self.inside] = np.nan
        exog = np.nan_to_num(arrays.exog.take(rows, axis=0, mode="clip"))
        self.exog = structure.regressors.columns(self.periods, exog)
        self.exog_state = np.nan_to_num(arrays.exog_state.take(rows, axis=0, mode="clip"))
        self.has_period_means = bool(structure.time_effects.periods)

    @property
    def size(self) -> int:
        return self.arrays.n_series

    @cached_property
    def residuals(self) -> np.ndarray:
        return self._regress(np.arange(self.size)).residuals

    @cached_property
    def views(self) -> dict[str, np.ndarray]:
        """Features, (series, features), by name of the view; the likeliest to succeed first."""
        regressors = np.concatenate([self.exog, self.exog_state], axis=2)
        views = series_views(
            self.residuals, self.inside, self.periods, self.arrays.n_periods, regressors
        )
        names = ["autocorrelation", "volatility", "spectrum", "level", "changes", "shape"]
        if self.has_period_means:
            names = ["level", "shape", *names]
        elif regressors.shape[2] > 1:
            names = ["slopes", *names]
        elif self.arrays.exog.shape[1] or self.exog_state.shape[2]:
            names = [*names, "slopes"]
        return {name: views[name] for name in names}

    def part(self, members: np.ndarray, rng: np.random.Generator, vary: bool) -> Part:
        """What the terms need to start a cluster from these series."""
        coef, period_means, residuals = self._regress(members)
        if self.has_period_means and len(members) < _FEWEST_FOR_A_PATH:
            residuals = self.residuals[members]
        surplus = len(members) * residuals.shape[1] // _ENOUGH_ROWS
        every = max(min(surplus, len(members) // _FEWEST_SERIES), 1)
        return Part(
            summary=self.summary,
            coef=coef,
            period_means=period_means,
            residuals=_carried_forward(residuals[::every]),
            inside=self.inside[members[::every]],
            exog_state=self.exog_state[members[::every]],
            rng=rng,
            vary=vary,
        )

    def _regress(self, members: np.ndarray) -> PooledFit:
        y, z, periods = self.endog[members], self.exog[members], self.periods[members]
        p = y.shape[2]
        coef = np.zeros((p, z.shape[2]))
        path = np.zeros((self.arrays.n_periods, p))
        if not (z.shape[2] or self.has_period_means):
            return PooledFit(coef, path, y)
        for j in range(p):
            seen = ~np.isnan(y[..., j])
            table = np.column_stack([y[..., j][seen], z[seen]])
            means = self._period_means(table, periods[seen])
            within = table - means[periods[seen]]
            coef[j] = least_squares(within[:, 1:], within[:, 0])
            path[:, j] = means[:, 0] - means[:, 1:] @ coef[j]
        return PooledFit(coef, path, y - z @ coef.T - path[periods])

    def _period_means(self, table: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """(periods, columns), interpolated where no row has the period."""
        size = self.arrays.n_periods
        means = np.zeros((size, table.shape[1]))
        if self.has_period_means and len(table):
            counts = np.bincount(periods, minlength=size)
            present = np.flatnonzero(counts)
            for c, column in enumerate(table.T):
                found = np.bincount(periods, column, size)[present] / counts[present]
                means[:, c] = np.interp(np.arange(size), present, found)
        return means


def _carried_forward(values: np.ndarray) -> np.ndarray:
    """Gaps take the last value before them, or zero."""
    time = np.arange(values.shape[1])[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, time), axis=1)
    return np.nan_to_num(np.take_along_axis(values, latest, axis=1))
