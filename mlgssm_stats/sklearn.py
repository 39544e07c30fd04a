"""The mixture as a scikit-learn clusterer. It needs the extra ``sklearn``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._common.arguments import count
from ._common.data_types import Component, Params
from ._common.types import (
    CovType,
    FamilyName,
    Initialization,
    Integration,
    Limits,
    Method,
    ObsCovType,
    Process,
    RandomOrFixed,
    Seasonal,
    Seed,
    TimeEffectsKind,
    Trend,
)
from ._panel import warn, warn_of_row_numbers
from .model import MLGSSM
from .results import MLGSSMResults

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "mlgssm_stats.sklearn needs scikit-learn 1.6 or later. Install it with "
        'pip install "scikit-learn>=1.6", or with the extra "sklearn" of this package.'
    ) from error

__all__ = ["MLGSSMClusterer"]

_NO_CLUSTER = -1  # as in DBSCAN, and in scikit-learn's semi-supervised estimators


class MLGSSMClusterer(ClusterMixin, BaseEstimator):
    """Cluster the rows of X, each a time series, with an `MLGSSM`.

    X is (series, periods) or (series, periods, variables), with NaN for gaps. So a table is the
    transpose of the one that `MLGSSM` takes. Its columns count as evenly spaced periods, whatever
    their labels. New X must have the periods and variables of the fit; pad short series with NaN.

    A row with no value, or one that is too short or too constant for ``series_scale="fixed"``, is
    left out with a warning. Its label is -1, and its probabilities and its score are NaN.

    Parameters
    ----------
    n_clusters : int
        Number of clusters.
    k_states : int or None
        Number of states of each cluster. It must be None with a `component` or with `lags`.
    trend, time_effects, component, initialization, obs_cov_type, shared : optional
        As for `MLGSSM`.
    series_effects, series_scale : {"random", "fixed"}, optional
        A level and a scale for each series, as for `MLGSSM`.
    method, start_params, n_starts, maxiter, tolerance, cov_type, cov_kwds, n_jobs, disp : optional
        As for `MLGSSM.fit`.
    random_state : int, RandomState, Generator or None
        The seed of the random starts. An integer gives the fit of `MLGSSM.fit` with that ``rng``.
    seasonal, series_seasonal, lags : optional
        As for `MLGSSM`. The first column of X is the first season.
    continuous_time, process : optional
        As for `MLGSSM`. The columns of X are one unit of time apart.
    family, limits, trials, integration : optional
        As for `MLGSSM`, with one number of trials for all values. `k_states` stays 2 unless it is
        given, and only 0 or 1 gives an exact likelihood.

    Attributes
    ----------
    labels_ : ndarray of shape (series,)
        The most probable cluster of each row of X.
    results_ : MLGSSMResults
        The fit, in which series and periods are numbered by their positions in X.
    n_features_in_ : int
        Number of periods.
    feature_names_in_ : ndarray of shape (periods,)
        The columns of X, if they are all strings.

    Examples
    --------
    The examples of the methods continue from here.

    >>> from mlgssm_stats import cluster_similarity, datasets
    >>> from mlgssm_stats.sklearn import MLGSSMClusterer
    >>> data, truth = datasets.make_rotations(n_series=30, n_periods=50)
    >>> X = data.to_numpy().T  # a row for each series
    >>> clusterer = MLGSSMClusterer(n_clusters=3).fit(X)
    >>> cluster_similarity(truth["group"], clusterer.labels_)
    1.0
    """

    def __init__(
        self,
        n_clusters: int = 2,
        k_states: int | None = 2,
        *,
        trend: Trend | None = None,
        time_effects: TimeEffectsKind | None = None,
        component: Component | None = None,
        initialization: Initialization | None = None,
        obs_cov_type: ObsCovType | None = None,
        shared: str | Sequence[str] = (),
        series_effects: RandomOrFixed | None = None,
        series_scale: RandomOrFixed | None = None,
        method: Method = "em",
        start_params: Params | None = None,
        n_starts: int | None = None,
        maxiter: int | None = None,
        tolerance: float | None = None,
        cov_type: CovType = "oim",
        cov_kwds: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
        disp: bool | None = None,
        random_state: Seed = 0,
        seasonal: Seasonal | None = None,
        series_seasonal: bool = False,
        lags: int | None = None,
        continuous_time: bool = False,
        process: Process | None = None,
        family: FamilyName = "gaussian",
        limits: Limits | None = None,
        trials: int | None = None,
        integration: Integration = "auto",
    ) -> None:
        self.n_clusters = n_clusters
        self.k_states = k_states
        self.trend = trend
        self.time_effects = time_effects
        self.component = component
        self.initialization = initialization
        self.obs_cov_type = obs_cov_type
        self.shared = shared
        self.series_effects = series_effects
        self.series_scale = series_scale
        self.method = method
        self.start_params = start_params
        self.n_starts = n_starts
        self.maxiter = maxiter
        self.tolerance = tolerance
        self.cov_type = cov_type
        self.cov_kwds = cov_kwds
        self.n_jobs = n_jobs
        self.disp = disp
        self.random_state = random_state
        self.seasonal = seasonal
        self.series_seasonal = series_seasonal
        self.lags = lags
        self.continuous_time = continuous_time
        self.process = process
        self.family = family
        self.limits = limits
        self.trials = trials
        self.integration = integration

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        known_labels: ArrayLike | None = None,
        start_labels: ArrayLike | None = None,
    ) -> MLGSSMClusterer:
        """Estimate the mixture.

        Parameters
        ----------
        X : array_like of shape (series, periods) or (series, periods, variables)
        y : ignored
            As in every clusterer, so that a search can score against it.
        sample_weight : array_like of shape (series,), optional
            The ``series_weights`` of `MLGSSM`.
        known_labels, start_labels : array_like of shape (series,), optional
            As for `MLGSSM` and its `fit`, but by position, and with -1 or NaN for a series
            without one. Known labels hold in `labels_`; `predict` goes by the values alone.

        Returns
        -------
        MLGSSMClusterer

        Examples
        --------
        >>> known = [0] + [-1] * 9 + [1] + [-1] * 9 + [2] + [-1] * 9  # one series of each group
        >>> MLGSSMClusterer(n_clusters=3).fit(X, known_labels=known).labels_[5::10].tolist()
        [0, 1, 2]
        """
        # If this fit fails, the previous fit must not be used for data of the new shape.
        for name in ("results_", "labels_"):
            self.__dict__.pop(name, None)
        panel = self._read(X, reset=True)
        n_series, n_periods, _ = panel.shape
        self._check_n_clusters(n_series)
        weights = _read_weights(sample_weight, n_series)
        if weights is not None and self.time_effects:
            # A row without weight is judged only where the others estimate a time effect.
            panel = np.where(np.isnan(panel[weights > 0]).all(axis=0), np.nan, panel)
        model = MLGSSM(
            panel,
            self.n_clusters,
            self.k_states,
            time=np.arange(n_periods),
            trend=self.trend,
            time_effects=self.time_effects,
            component=self.component,
            initialization=self.initialization,
            obs_cov_type=self.obs_cov_type,
            shared=self.shared,
            seasonal=self.seasonal,
            series_seasonal=self.series_seasonal,
            lags=self.lags,
            continuous_time=self.continuous_time,
            process=self.process,
            family=self.family,
            limits=self.limits,
            trials=self.trials,
            integration=self.integration,
            series_effects=self.series_effects,
            series_scale=self.series_scale,
            known_labels=_read_labels(known_labels, "known_labels", n_series),
            series_weights=weights,
        )
        self.results_ = model.fit(
            self.start_params,
            start_labels=_read_labels(start_labels, "start_labels", n_series),
            method=self.method,
            n_starts=self.n_starts,
            maxiter=self.maxiter,
            tolerance=self.tolerance,
            cov_type=self.cov_type,
            cov_kwds=self.cov_kwds,
            rng=_read_random_state(self.random_state),
            n_jobs=self.n_jobs,
            disp=self.disp,
        )
        labels = self.results_.labels
        self.labels_ = _by_row(labels, n_series, _NO_CLUSTER)
        counted = labels.index if weights is None else labels.index[weights[labels.index] > 0]
        self._usable_series = panel[counted[0]].copy()
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the most probable cluster of each row of X, or -1 for a row that is left out.

        Examples
        --------
        >>> clusterer.predict(X[:5]).shape
        (5,)
        """
        results, n_series = self._apply(X)
        return _by_row(results.labels, n_series, _NO_CLUSTER)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return posterior probabilities, (series, clusters), with NaN for a row left out.

        Examples
        --------
        >>> clusterer.predict_proba(X[:5]).shape
        (5, 3)
        """
        results, n_series = self._apply(X)
        return _by_row(results.posterior, n_series, np.nan)

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Return the log-likelihood of each row of X, or NaN for a row that is left out.

        With ``method="classification"`` it is that of the row's cluster, without a mixing weight.

        Examples
        --------
        >>> clusterer.score_samples(X[:3]).round().tolist()
        [-2.0, -2.0, 2.0]
        """
        results, n_series = self._apply(X)
        return _by_row(_loglike_by_series(results), n_series, np.nan)

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log-likelihood per series, over the rows of X that are not left out.

        Scores compare only between models with the same "fixed" options, the same number of diffuse
        states, and ``method="classification"`` in both or neither.

        Parameters
        ----------
        X : array_like of shape (series, periods) or (series, periods, variables)
        y : ignored
        sample_weight : array_like of shape (series,), optional
            The weights of the mean.

        Returns
        -------
        float

        Examples
        --------
        >>> round(clusterer.score(X))
        3
        """
        scores = self.score_samples(X)
        weights = _read_weights(sample_weight, len(scores))
        if weights is None:
            weights = np.ones(len(scores))
        counts = ~np.isnan(scores) & (weights > 0)
        if not counts.any():
            raise ValueError("X has no score: each row is left out, or has a sample_weight of 0.")
        return float(np.average(scores[counts], weights=weights[counts]))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "results_")

    def _check_n_clusters(self, n_series: int) -> None:
        """Check the number of clusters, with a message in scikit-learn's terms."""
        if count(self.n_clusters, "n_clusters") > n_series:
            raise ValueError(
                f"n_clusters={self.n_clusters} is more than the series in X, which are its rows "
                f"(n_samples={n_series})."
            )

    def _read(self, X: Any, reset: bool) -> np.ndarray:
        """Validate X, and return it as an array of shape (series, periods, variables)."""
        if isinstance(X, pd.DataFrame):
            _check_frame(X)
            warn_of_row_numbers(X.columns, "X")
        values = validate_data(
            self, X, reset=reset, dtype=np.float64, allow_nd=True, ensure_all_finite="allow-nan"
        )
        if np.ma.is_masked(X):  # scikit-learn drops the mask
            values = np.where(X.mask, np.nan, values)
        if values.ndim > 3 or not values.size:
            raise ValueError(
                f"X has shape {values.shape}, but must be (series, periods) or (series, periods, "
                "variables), with at least one of each."
            )
        return np.atleast_3d(values)

    def _apply(self, X: ArrayLike) -> tuple[MLGSSMResults, int]:
        """Apply the fit to X plus one training series, and return the results and X's length."""
        check_is_fitted(self)
        panel = self._read(X, reset=False)
        n_series, n_periods, k_endog = panel.shape
        if k_endog != self.results_.model.k_endog:
            raise ValueError(
                f"X has {k_endog} variable(s), but the fit had {self.results_.model.k_endog}."
            )
        # `apply` refuses a panel whose series are all left out. With one from the fit it never is,
        # so the answer for a row does not depend on the rows that come with it.
        panel = np.concatenate([panel, self._usable_series[None]])
        return self.results_.apply(panel, time=np.arange(n_periods)), n_series


def _check_frame(X: pd.DataFrame) -> None:
    if X.columns.nlevels > 1:
        raise ValueError(
            f"X has {X.columns.nlevels} levels of columns, but each column must be one period. For "
            "several variables, pass an array of shape (series, periods, variables). If the "
            "columns are periods, pass X.to_numpy()."
        )
    dates = (pd.DatetimeIndex, pd.PeriodIndex)
    if isinstance(X.index, dates) and not isinstance(X.columns, dates):
        warn(
            "The rows of X are dates, but each row is clustered as one series. If the series are "
            "the columns, pass X.T; if not, X.to_numpy() silences this."
        )


def _read_row_values(given: Any, name: str, n_series: int) -> np.ndarray:
    """Read one number for each row of X, by position and not by label, as scikit-learn does."""
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold a number for each row of X.") from error
    if values.shape != (n_series,):
        raise ValueError(f"{name} has shape {values.shape}, but X has {n_series} rows.")
    return values


def _read_labels(given: ArrayLike | None, name: str, n_series: int) -> np.ndarray | None:
    if given is None:
        return None
    labels = _read_row_values(given, name, n_series)
    return np.where(labels == _NO_CLUSTER, np.nan, labels)


def _read_weights(given: ArrayLike | None, n_series: int) -> np.ndarray | None:
    if given is None:
        return None
    weights = _read_row_values(given, "sample_weight", n_series)
    if len(faulty := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise ValueError(
            f"sample_weight is {weights[faulty[0]]} for row {faulty[0]} of X. Weights are finite, "
            "and at least 0."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero for every row of X.")
    return weights


def _read_random_state(given: Any) -> Seed:
    if given is None:  # in scikit-learn this is NumPy's global state, which users may have seeded
        return check_random_state(None)
    if isinstance(given, (np.random.RandomState, np.random.Generator)):
        return given
    if not isinstance(given, Integral):
        raise TypeError(
            f"random_state must be an integer, a RandomState, a Generator or None, not {given!r}."
        )
    return count(given, "random_state", least=0)


def _loglike_by_series(results: MLGSSMResults) -> pd.Series:
    """Return each series' log-likelihood, for results without weights or known labels."""
    filtered = results._filtered
    prior, (loglike, log_prior, _) = filtered.prior(), filtered.memberships
    values, _ = prior.combine(loglike + prior.in_likelihood(log_prior))
    return pd.Series(values, filtered.index.series)


def _by_row(table: pd.Series | pd.DataFrame, n_series: int, left_out: float) -> np.ndarray:
    """Return a table's entry for each row of X, with ``left_out`` for the rows that it lacks."""
    return table.reindex(range(n_series), fill_value=left_out).to_numpy(copy=True)
