"""The predictive distribution of a panel's cells, with the user's labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common.arguments import probability
from .._common.data_types import LikeData
from .._panel import PanelIndex
from .family_mixture import FamilyMixture
from .horizon import check_size
from .mixture import Mixture


class PredictionResults:
    """The predictive distribution of each series and period, which is a mixture of normals.

    With `series_scale` they are Student t, and with a `family` they are that family's, averaged
    over the states and effects. The clusters are weighted by their posterior probabilities. The
    parameters are taken as known, as in statsmodels. A cell that is still diffuse, or lacks a
    regressor, is NaN.

    Examples
    --------
    This continues the example of `MLGSSMResults`.

    >>> forecast = results.get_forecast(2, series=["Brazil"])
    >>> forecast.predicted_mean.round(2)
    country  Brazil
    year
    2015      -0.23
    2020      -0.23
    """

    def __init__(
        self,
        mixture: Mixture | FamilyMixture,
        index: PanelIndex,
        series: np.ndarray,
        periods: np.ndarray,
        is_whole: bool = True,
    ) -> None:
        self._mixture = mixture
        self._index = index
        self._series = series
        self._periods = periods
        self._is_whole = is_whole  # no period is left out between a series' first and last

    def _like_data(self, values: np.ndarray) -> LikeData:
        arrange = self._index.shape_like_input if self._is_whole else self._index.at_periods
        return arrange(values.copy(), self._series, self._periods)

    def _long(self, columns: dict[Any, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(
            {name: cells.ravel() for name, cells in columns.items()}, self.row_labels
        )

    def _limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        tail = probability(alpha) / 2
        return self._mixture.quantile(tail), self._mixture.quantile(1 - tail)

    @property
    def row_labels(self) -> pd.MultiIndex:
        """The index of the long tables: series and time, and variable if there are several."""
        return self._index.long_index(self._series, self._periods, len(self._index.variables) > 1)

    @property
    def predicted_mean(self) -> LikeData:
        """The predictive mean, in the layout of the data."""
        return self._like_data(self._mixture.mean)

    @property
    def var_pred_mean(self) -> LikeData:
        """The predictive variance, within and between clusters, in the layout of the data."""
        return self._like_data(self._mixture.variance)

    @property
    def se_mean(self) -> LikeData:
        """The predictive standard deviation, which is the square root of `var_pred_mean`."""
        return self._like_data(np.sqrt(self._mixture.variance))

    def quantile(self, q: float | Sequence[float]) -> LikeData:
        """Return exact quantiles of the predictive mixture, with no normal approximation.

        Parameters
        ----------
        q : float or list of float
            Probabilities strictly between 0 and 1.

        Returns
        -------
        DataFrame or the like
            For one `q`, in the layout of the data. For a list, a column for each on `row_labels`.

        Examples
        --------
        >>> forecast.quantile([0.1, 0.5, 0.9]).round(2)
                       0.1   0.5   0.9
        country year
        Brazil  2015 -0.50 -0.22  0.04
                2020 -0.56 -0.22  0.10
        """
        if np.ndim(q) == 0:
            return self._like_data(self._mixture.quantile(probability(q, "q")))
        levels = {each: probability(each, "q") for each in np.asarray(q, dtype=object).tolist()}
        check_size(len(self._series) * len(self._index.variables), len(levels), "the list q")
        return self._long({each: self._mixture.quantile(level) for each, level in levels.items()})

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return prediction intervals with `alpha` / 2 of the mixture in each tail.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, on `row_labels`.

        Examples
        --------
        >>> forecast.conf_int(alpha=0.1).round(2)
                      lower  upper
        country year
        Brazil  2015  -0.62   0.14
                2020  -0.69   0.21
        """
        return self._long(dict(zip(("lower", "upper"), self._limits(alpha), strict=True)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions' means and standard errors, and the intervals of `conf_int`.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``, on `row_labels`.

        Examples
        --------
        >>> forecast.summary_frame().round(2)
                      mean  mean_se  mean_ci_lower  mean_ci_upper
        country year
        Brazil  2015 -0.23     0.24          -0.75           0.26
                2020 -0.23     0.28          -0.82           0.33
        """
        lower, upper = self._limits(alpha)
        return self._long(
            {
                "mean": self._mixture.mean,
                "mean_se": np.sqrt(self._mixture.variance),
                "mean_ci_lower": lower,
                "mean_ci_upper": upper,
            }
        )
