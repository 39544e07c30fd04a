"""Tests of the model's assumptions, on its standardised one-step errors."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._inference import residuals
from .._inference.cross_dependence import cross_dependence
from .arguments import choice, count
from .core import CoreResults

_MOST_LAGS = 1000


class CrossDependence(NamedTuple):
    """The CD statistic, standard normal for independent series, and its two-sided p-value."""

    statistic: float
    pvalue: float


class CheckResults(CoreResults):
    def _by_variable(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        variables, index = self._fitted.labels.variables, self._clusters
        if len(variables) > 1:
            index = pd.MultiIndex.from_product([index, variables], names=["cluster", "variable"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def _read_lags(self, lags: int | None) -> int:
        available = self._fitted.problem.profile.longest - 1
        if lags is None:
            return max(min(max(10, 2 * self.k_states + 4), available), 1)
        if count(lags, "lags", most=_MOST_LAGS) > available:
            raise ValueError(f"lags={lags} is too many: the longest series allows {available}.")
        return int(lags)

    def test_serial_correlation(
        self, method: str | None = None, df_adjust: bool | None = None, lags: int | None = None
    ) -> pd.DataFrame:
        """Test that each cluster's errors are uncorrelated over time.

        The autocorrelations of all series are pooled, weighted by their posteriors. With several
        variables, one test covers their cross-correlations too.

        Parameters
        ----------
        method : {"ljungbox"}, optional
            The portmanteau test that weights each lag by its number of pairs.
        df_adjust : bool, optional
            Allow for the estimation of the dynamics. By default, if these results are a fit's.
        lags : int, optional
            Test the lags from 1 to this: 10 by default, or more for many states.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``df`` by cluster. NaN for a cluster with hardly any data,
            or where the dynamics use up all the lags.
        """
        choice(method, "method", (None, "ljungbox"))
        adjust = self._fit is not None if df_adjust is None else bool(df_adjust)
        columns = residuals.serial_correlation(self._fitted, self._read_lags(lags), adjust)
        return pd.DataFrame(columns, self._clusters)

    def test_normality(self, method: str | None = None) -> pd.DataFrame:
        """Test that each cluster's errors are normal, by their skewness and kurtosis.

        Parameters
        ----------
        method : {"jarquebera"}, optional

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue``, ``skew`` and ``kurtosis`` by cluster, and by variable if
            there are several. A variable's error is given the earlier variables of its period.
        """
        choice(method, "method", (None, "jarquebera"))
        return self._by_variable(residuals.normality(self._fitted))

    def test_heteroskedasticity(
        self, method: str | None = None, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """Test that each cluster's errors vary as much late in a series as early.

        Parameters
        ----------
        method : {"breakvar"}, optional
            The F test of the last third of each series' errors against the first third.
        alternative : {"two-sided", "increasing", "decreasing"}

        Returns
        -------
        DataFrame
            ``statistic``, the ratio of the variances, and ``pvalue``, with rows as in
            `test_normality`.
        """
        choice(method, "method", (None, "breakvar"))
        choice(alternative, "alternative", ("two-sided", "increasing", "decreasing"))
        return self._by_variable(residuals.heteroskedasticity(self._fitted, alternative))

    @cached_property
    def _cross_dependence(self) -> tuple[float, float]:
        return cross_dependence(self._fitted)

    def test_cross_dependence(self) -> CrossDependence:
        """Test that the series are independent, as every standard error assumes: Pesaran's CD.

        After time effects it is the weighted CD of Juodis and Reese, which has much less power.

        Returns
        -------
        CrossDependence
            With ``statistic`` and ``pvalue``; NaN if no two series overlap.
        """
        if self.n_series < 2:
            raise ValueError("Cross-dependence is between series, and there is only one.")
        return CrossDependence(*self._cross_dependence)
