"""Forecasts, one-step predictions and imputation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.arrays import PanelArrays
from .._estimation.source import Shard, Source
from .._panel import PanelIndex, listing, read_future, warn
from .._prediction import paths
from .._prediction.effects import Effects, estimated_effects, extend_effects
from .._prediction.forecast import FinalStates, blank_rows, join_states, project, shard_states
from .._prediction.impute import impute
from .._prediction.mixture import Mixture
from .arguments import cluster_number
from .core import CoreResults
from .horizon import (
    check_horizon,
    check_size,
    chosen_series,
    read_effects,
    read_period,
    read_steps,
)
from .predicted import PredictionResults


class ForecastResults(CoreResults):
    @cached_property
    def _final_states(self) -> FinalStates:
        return self._find_final_states(estimated_effects(self._fitted))

    def _find_final_states(self, known_effects: np.ndarray) -> FinalStates:
        parts = self._fitted.problem.source.map(shard_states, self._fitted.system)
        return join_states(parts, known_effects)

    def _cluster(self, cluster: Any) -> int | None:
        return None if cluster is None else cluster_number(cluster, self.k_clusters)

    def _effects(self, stop: int = 0, given: Any = None) -> Effects:
        """The time effects up to ``stop``, with those that the user gives for new periods."""
        fitted = self._fitted
        path = fitted.system.path
        known = self._final_states.known_effects if path.size else path.astype(bool)
        values = read_effects(fitted.spec, fitted.labels.calendar, given, path.shape[1], stop)
        return extend_effects(path, known, stop, values)

    def _blank_rows(
        self,
        labels: PanelIndex,
        exog: Any,
        series: np.ndarray,
        start: np.ndarray,
        steps: np.ndarray,
    ) -> PanelArrays:
        """Rows without data, with the regressors that the user gives for them."""
        formulas = self.model._formulas
        read = formulas.read_future if formulas else read_future
        going = steps > 0
        if going.any():
            regressors = read(labels, exog, series[going], start[going], steps[going])
        elif exog is None:
            regressors = (
                np.zeros((0, len(labels.exog_names))),
                np.zeros((0, len(labels.state_names))),
            )
        else:
            raise ValueError("exog is for periods after the sample, but end asks for none.")
        return blank_rows(len(labels.variables), start, steps, *regressors)

    def _own_rows(self, series: np.ndarray) -> PanelArrays:
        """The data of these series, in this order."""
        rising, places = np.unique(series, return_inverse=True)
        arrays = self._fitted.problem.source.series(rising)
        return arrays if np.array_equal(rising, series) else arrays.take(places)

    def get_forecast(
        self,
        steps: Any = 1,
        exog: Any = None,
        series: Any = None,
        cluster: int | None = None,
        time_effects: Any = None,
    ) -> PredictionResults:
        """The distribution of the periods after each series' last row.

        Parameters
        ----------
        steps : int, str or date
            A count of periods, or the last period, which brings all series to one horizon. An
            integer is always a count, so write a year as text: ``"2030"``.
        exog : DataFrame, optional
            Future regressors of both equations, matched by name, and indexed by time or by
            (series, time). For a formula, its raw columns. Trends need none.
        series : label or list of labels, optional
            All series by default.
        cluster : int, optional
            Forecast as if the series were known to belong to this cluster.
        time_effects : DataFrame, array or float, optional
            The effects of the periods after the sample, period by cluster, taken as certain. By
            default each path goes on as an AR(1) with a constant, whose errors add to the variance.

        Returns
        -------
        PredictionResults
            With ``predicted_mean``, ``se_mean``, ``conf_int``, ``quantile`` and ``summary_frame``.
        """
        fitted, labels = self._fitted, self._fitted.labels
        chosen, cluster = chosen_series(labels, series), self._cluster(cluster)
        states = self._final_states.take(chosen)
        counts = read_steps(labels, steps, states.end)
        check_size(int(counts.sum()), self.k_clusters * fitted.spec.k_endog, "steps")
        future = self._blank_rows(labels, exog, chosen, states.end, counts)
        effects = self._effects(future.n_periods, time_effects)
        weight = np.repeat(self._probabilities(chosen, cluster), counts, axis=0)[:, None]
        mixture = Mixture(weight, *project(fitted.system, states, future, effects))
        owners = chosen[future.row_series()]
        _remark_on_blanks(mixture, labels, owners)
        return PredictionResults(mixture, labels, owners, future.row_periods())

    def _probabilities(self, series: np.ndarray, cluster: int | None) -> np.ndarray:
        if cluster is None:
            return self._fitted.memberships.posterior[series]
        return np.eye(self.k_clusters)[np.full(len(series), cluster)]

    def forecast(
        self,
        steps: Any = 1,
        exog: Any = None,
        series: Any = None,
        cluster: int | None = None,
        time_effects: Any = None,
    ) -> Any:
        """The mean of `get_forecast`, which describes the arguments, in the layout of the data."""
        return self.get_forecast(steps, exog, series, cluster, time_effects).predicted_mean

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        dynamic: Any = False,
        exog: Any = None,
        series: Any = None,
        cluster: int | None = None,
        time_effects: Any = None,
    ) -> PredictionResults:
        """One-step predictions in the sample, and forecasts after it.

        In the sample, the clusters are weighted by what the earlier periods alone say.

        Parameters
        ----------
        start, end : int, str or date, optional
            The first and the last period; by default those of each series. An integer is a label
            where the times are numbers, and a position among dates.
        dynamic : bool, str or date
            Use no data from this period on; with True, from `start` on.
        exog, series, cluster, time_effects
            As for `get_forecast`. `exog` covers only the periods after each series' last row.

        Returns
        -------
        PredictionResults
        """
        fitted, labels = self._fitted, self._fitted.labels
        chosen, cluster = chosen_series(labels, series), self._cluster(cluster)
        states = self._final_states.take(chosen)
        first, stop, cut = _read_span(labels, start, end, dynamic, self._final_states.end)
        counts = np.maximum(stop - states.end, 0) * (end is not None or first >= states.end.max())
        check_size(int(counts.sum()), self.k_clusters * fitted.spec.k_endog, "end")
        future = self._blank_rows(labels, exog, chosen, states.end, counts)
        effects = self._effects(future.n_periods, time_effects)

        posterior, pieces = self._probabilities(chosen, cluster), []
        if min(first, cut) < states.end.max():
            arrays = self._own_rows(chosen)
            periods = arrays.row_periods()
            if cut < states.end.max():
                arrays = replace(
                    arrays, endog=np.where(periods[:, None] < cut, arrays.endog, np.nan)
                )
            shard, mixing = Shard(arrays), paths.mixing_of(fitted, cluster)
            parts = paths.by_row(shard, fitted.system, mixing, paths.one_step, effects)
            pieces.append((arrays.row_series(), periods, *parts))
            if cut < states.end.max():
                states = join_states([shard_states(shard, fitted.system)], states.known_effects)
                before_last = parts[0][arrays.offsets[1:] - 1, 0]
                posterior = np.where((cut < states.end)[:, None], before_last, posterior)
        weight = np.repeat(posterior, counts, axis=0)[:, None]
        ahead = project(fitted.system, states, future, effects)
        pieces.append((future.row_series(), future.row_periods(), weight, *ahead))

        owners, periods, *parts = map(np.concatenate, zip(*pieces, strict=True))
        rows = np.flatnonzero((periods >= first) & (periods < stop))
        if not len(rows):
            raise ValueError(
                f"Series {listing(labels.series[chosen])} has no period from "
                f"{labels.calendar.show(first)} to {labels.calendar.show(stop - 1)}."
            )
        rows = rows[np.argsort(owners[rows], kind="stable")]
        mixture = Mixture(*(part[rows] for part in parts))
        return PredictionResults(mixture, labels, chosen[owners[rows]], periods[rows])

    def predict(
        self,
        start: Any = None,
        end: Any = None,
        dynamic: Any = False,
        exog: Any = None,
        series: Any = None,
        cluster: int | None = None,
        time_effects: Any = None,
    ) -> Any:
        """The mean of `get_prediction`, which describes the arguments, in the data's layout."""
        arguments = start, end, dynamic, exog, series, cluster, time_effects
        return self.get_prediction(*arguments).predicted_mean

    def _by_row(self, function: Callable[..., Any], *arguments: Any) -> np.ndarray:
        fitted = self._fitted
        parts = fitted.problem.source.map(
            paths.by_row, fitted.system, paths.mixing_of(fitted), function, *arguments
        )
        return np.concatenate([part[0] for part in parts])

    def _row_keys(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The series and the period of each row of these series."""
        entry = self._fitted.labels.entry[series]
        lengths = self._final_states.end[series] - entry
        shift = np.repeat(entry + lengths - np.cumsum(lengths), lengths)
        return np.repeat(series, lengths), np.arange(len(shift)) + shift

    def _like_data(self, values: np.ndarray) -> Any:
        keys = self._row_keys(np.arange(self.n_series))
        return self._fitted.labels.shape_like_input(values, *keys)

    @property
    def fittedvalues(self) -> Any:
        """One-step predictions in the layout of the data, with membership from the past only.

        A prediction whose variance is still diffuse is NaN.
        """
        return self._like_data(self._by_row(paths.fitted_values, self._effects()))

    @property
    def resid(self) -> Any:
        """The data less `fittedvalues`."""
        return self._like_data(self._by_row(paths.residuals, self._effects()))

    @property
    def filtered_posterior(self) -> pd.DataFrame:
        """Each cluster's probability given a series up to and with each period.

        The rows are (series, time). The last of each series is its `posterior`.
        """
        index = self._fitted.labels.long_index(*self._row_keys(np.arange(self.n_series)), False)
        return pd.DataFrame(self._by_row(paths.filtered_posterior), index, self._clusters)

    def impute(
        self, series: Any = None, cluster: int | None = None, return_se: bool = False
    ) -> Any:
        """The data with each gap filled by its mean given all the series' observed values.

        Periods before a series' first observation are not part of it, and stay missing.

        Parameters
        ----------
        series, cluster
            As for `get_forecast`.
        return_se : bool
            Also give the standard errors, which are 0 for observed values.

        Returns
        -------
        values : DataFrame or the like
            In the layout of the data.
        se : DataFrame or the like
            Only with `return_se`.
        """
        fitted = self._fitted
        chosen = chosen_series(fitted.labels, series)
        source = fitted.problem.source if series is None else Source(self._own_rows(chosen))
        mixing = paths.mixing_of(fitted, self._cluster(cluster))
        parts = source.map(impute, fitted.system, mixing, self._effects())
        keys = self._row_keys(chosen)
        tables = tuple(
            fitted.labels.shape_like_input(np.concatenate([part[i] for part in parts]), *keys)
            for i in range(2 if return_se else 1)
        )
        return tables if return_se else tables[0]


def _read_span(
    labels: PanelIndex, start: Any, end: Any, dynamic: Any, ends: np.ndarray
) -> tuple[int, int, int]:
    """The first period, the one after the last, and the first whose data are not to be used."""
    sample_stop = int(ends.max())
    first = (
        labels.first_period if start is None else read_period(labels, start, "start", sample_stop)
    )
    if end is None:
        stop = max(sample_stop, first + 1)
    else:
        stop = read_period(labels, end, "end", sample_stop) + 1
    check_horizon(stop - sample_stop, *(("start", start) if end is None else ("end", end)))
    if stop <= first:
        raise ValueError(
            f"end, {labels.calendar.show(stop - 1)}, is before start, "
            f"{labels.calendar.show(first)}."
        )
    if dynamic is None or isinstance(dynamic, (bool, np.bool_)):
        return first, stop, first if dynamic else sample_stop
    if isinstance(dynamic, (int, np.integer)):
        raise TypeError(
            f"dynamic={dynamic} could be a period or an offset. Pass True, or the time as text."
        )
    return first, stop, read_period(labels, dynamic, "dynamic", sample_stop)


def _remark_on_blanks(mixture: Mixture, labels: PanelIndex, owners: np.ndarray) -> None:
    blank = pd.unique(owners[np.isnan(mixture.mean).any(axis=1)])
    if len(blank):
        warn(
            f"Forecasts of series {listing(labels.series[blank])} are NaN. Either it has too few "
            "observations to settle a diffuse first state, or a state regressor or time effect is "
            "unknown in the empty rows at its end, or an explosive cluster overflows."
        )
