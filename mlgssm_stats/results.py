"""The results of a mixture of linear Gaussian state space models."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tsa.statespace.mlemodel import MLEResultsWrapper

from ._api import fitting, intervals, updating
from ._api.abscissa import read_abscissa
from ._api.outline import outline_results
from ._api.params import Matrices
from ._api.records import Records
from ._api.setup import ModelSetup
from ._checks.description import describe
from ._common.arguments import choice, generator, number, probability
from ._common.data_types import (
    At,
    FigureSize,
    File,
    GivenEffects,
    Hypotheses,
    Key,
    LikeData,
    PanelLike,
    Params,
    RegressorsLike,
    SeriesLabels,
    Time,
)
from ._common.types import Alternative, Anchor, BootstrapKind, CovType, IntervalMethod, Seed
from ._diagnosis.case import Finding
from ._diagnosis.diagnose import Diagnosis
from ._fitting.attempts import StartRow
from ._fitting.fit import FitReport
from ._inference import bootstrap, contrasts, dynamics, membership, multipliers, residuals
from ._inference.bootstrap import ClusterTest
from ._inference.criteria import information_criterion, relative_entropy
from ._inference.cross_dependence import CrossDependence
from ._inference.functions import function_table
from ._inference.mean_paths import mean_paths
from ._panel import Panel
from ._prediction import in_sample, series_estimates, simulation
from ._prediction.any_times import forecast, predict
from ._prediction.forecast import Scenario, labelled
from ._prediction.given_effects import effects_table
from ._prediction.outliers import Outliers, find_outliers, read_threshold
from ._prediction.predicted import PredictionResults
from ._prediction.seasonal import seasonal_table
from ._report import figures
from ._report.bootstrap import Bootstrap
from ._report.plots import Axes, Figure
from ._report.summary import summarise
from ._single.base import NOT_AGAIN
from ._single.cluster_results import cluster_results
from ._storage import files
from ._storage.checks import read_findings, write_findings
from ._storage.copying import deep_copy, shallow_copy
from ._storage.envelope import seal, unseal
from ._storage.records import (
    format_of,
    read_model,
    read_results,
    write_model,
    write_results,
)
from .component import LGSSM


class MLGSSMResults(LikelihoodModelResults):
    """The estimates, clusters and forecasts of a mixture, from `MLGSSM.fit` or `MLGSSM.smooth`.

    The parameters, their standard errors and what they imply belong to the data that were fitted.
    The likelihood, memberships and predictions belong to the current panel, which after `apply` or
    `append` is the new one.

    Attributes
    ----------
    model : MLGSSM
    params : Series
        Every entry of every matrix, with the lower triangles of covariances.
    k_clusters, k_states, n_series : int
    nobs : int
        Periods with an observation, over all series.
    cov_type : str
    cov_kwds : dict
        The options of `cov_type`, with their defaults filled in.
    mle_settings : dict
        The options of the fit.
    use_t : bool
        If set to True, t and F distributions give the tests and intervals of parameters and of what
        they imply. The degrees of freedom are the fit's `df_resid` minus any fixed series effects,
        or for a sandwich the number of groups minus one. Derived results inherit the setting.

    Examples
    --------
    Cluster countries by the five-year changes in their fertility. The examples of the methods
    continue from here.

    >>> from mlgssm_stats import MLGSSM, datasets
    >>> fertility = datasets.load_fertility().loc[::5].dropna(axis="columns")
    >>> changes = fertility.diff().dropna()  # years by countries
    >>> model = MLGSSM(changes, k_clusters=2, k_states=1, trend="c", initialization="stationary")
    >>> results = model.fit()
    >>> results.posterior.loc[["Brazil", "Iran, Islamic Rep.", "Italy"]].round(2)
    cluster                0     1
    country
    Brazil              0.66  0.34
    Iran, Islamic Rep.  0.00  1.00
    Italy               0.40  0.60
    """

    # Loading must build a model, and models make results. model.py supplies this, so that the
    # import goes one way.
    _make_model: ClassVar[Callable[[ModelSetup], LikelihoodModel]]

    def __init__(
        self,
        model: LikelihoodModel,
        params: Params,
        cov_type: CovType = "oim",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> None:
        self._hold(model, fitting.records_at(model._setup, params, cov_type, cov_kwds))

    @classmethod
    def _of(cls, model: LikelihoodModel, records: Records) -> MLGSSMResults:
        results = cls.__new__(cls)
        results._hold(model, records)
        return results

    def _hold(self, model: LikelihoodModel, records: Records) -> None:
        self._estimate, self._filtered, self._checks = records
        self._known_findings: list[Finding] | None = None
        super().__init__(model, pd.Series(self._filtered.params.copy(), model.param_names))
        self.k_clusters: int = model.k_clusters
        self.k_states: int = model.k_states
        self.n_series: int = model.n_series
        self.nobs: int = model.nobs
        self.cov_type = self._estimate.cov_type
        self.cov_kwds = self._estimate.cov_options.keywords
        self.mle_settings = fitting.mle_settings(self._report)

    def initialize(self, model: LikelihoodModel, params: Params, **kwargs: Any) -> None:
        """Finish construction for statsmodels. For new parameters, use ``model.smooth``."""
        if hasattr(self, "params"):
            raise NotImplementedError(NOT_AGAIN)
        super().initialize(model, params, **kwargs)

    def _like_these(self, model: LikelihoodModel, records: Records) -> MLGSSMResults:
        results = self._of(model, records)
        results.use_t = self.use_t
        return results

    @property
    def _reference(self) -> contrasts.Reference:
        return contrasts.Reference(self._estimate.df_inference if self.use_t else None)

    def _as_normal(self, alpha: float) -> float:
        """Return the `alpha` at which a normal interval is as wide as `use_t` requires."""
        return self._reference.as_normal(probability(alpha))

    @property
    def _records(self) -> Records:
        return Records(self._estimate, self._filtered, self._checks)

    @property
    def _report(self) -> FitReport | None:
        """The record of the optimisation, or None if this panel was not the one fitted."""
        return self._estimate.report if self._filtered.in_sample else None

    @property
    def _clusters(self) -> pd.Index:
        return pd.RangeIndex(self.k_clusters, name="cluster")

    # The fit

    def summary(self, alpha: float = 0.05, matrices: bool = False) -> Summary:
        """Summarise the data, the clusters, their estimates and the residual tests, with notes.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.
        matrices : bool
            Add a table of every entry of `params`, and notes that explain the rows and list the
            entries that are structural or not identified.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints, displays in a notebook, and has ``as_latex``, ``as_html`` and ``as_csv``.

        Examples
        --------
        >>> print(results.summary())  # doctest: +ELLIPSIS
        Mixture of Linear Gaussian State Space Models
        ...
        >>> latex = results.summary(alpha=0.1).as_latex()
        """
        outliers = self.model._setup.outliers
        notes = [finding.message for finding in self._findings]
        level = probability(alpha)
        return summarise(*self._records, outliers, notes, level, matrices, self._reference)

    @property
    def _findings(self) -> list[Finding]:
        if self._known_findings is None:
            self._known_findings = fitting.findings(self.model._setup, self._records)
        return self._known_findings

    @property
    def diagnoses(self) -> list[Diagnosis]:
        """The problems found in the fit, most serious first. They are the summary's first notes.

        Each has a ``name``, a ``message``, a ``remedy`` and ``apply()``, which gives the results of
        that remedy. Fix the first and look again, since one fault can cause the others.
        """
        return [Diagnosis._of(finding, self) for finding in self._findings]

    def describe(self) -> pd.DataFrame:
        """Describe how the clusters differ, by simple features of their series.

        The features are a series' mean (``level``), its mean ``change`` per period, the standard
        deviation of its one-period changes (``volatility``) and its ``autocorrelation`` at lag 1.

        Returns
        -------
        DataFrame
            A row for each feature; with several variables, for each (variable, feature). A column
            for each cluster, with its members' median. The column ``between`` is the share of the
            feature's variance over series that lies between clusters; of its log, for volatility.

        Examples
        --------
        >>> results.describe().round(2)
        cluster             0     1  between
        feature
        level           -0.20 -0.30     0.04
        change          -0.02  0.01     0.04
        volatility       0.15  0.36     0.66
        autocorrelation  0.58  0.36     0.20
        """
        description = self._checks.description or describe(self._filtered)
        return description.table(self._filtered.index.variables)

    def mean_paths(
        self, alpha: float = 0.05, exog: RegressorsLike | None = None, at: At | None = None
    ) -> pd.DataFrame:
        """Return each cluster's expected path, with pointwise confidence limits for that mean.

        It is the path of a series that starts in the panel's first period, before any of its data
        are seen. Fixed series effects and diffuse first states have no distribution, and are set to
        zero. After `apply`, the first period is that of the new panel.

        Parameters
        ----------
        alpha : float
            The limits have level 1 - `alpha`, and follow `cov_type`. "twoway" takes time effects,
            and the first period's shock in an estimated first state, as given.
        exog : DataFrame or dict, optional
            All the regressors, indexed by time, or a number for each; for a formula, its raw
            columns. By default each has its mean over all series in each period, with a warning
            if series that enter or leave move a path that way. A table needs one row a period.
            In continuous time, a function of time is exact, and any other regressor has its overall
            mean plus any clear trend within series.
        at : list of times or DataFrame, optional
            The times of the path: by default every period or, in continuous time, about 50 of the
            data's times. Or a frame of the regressors, for a formula its raw columns, with any
            number of rows. The result then has the frame's index in place of the time.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper`` by (cluster, time), and
            by variable if there are several. NaN for an empty cluster, and for a period without a
            time effect or without regressors.

        Examples
        --------
        >>> results.mean_paths().xs(2010, level=1).round(2)
                 mean  mean_se  mean_ci_lower  mean_ci_upper
        cluster
        0       -0.19     0.02          -0.22          -0.15
        1       -0.26     0.02          -0.30          -0.22
        """
        paths = mean_paths(self._estimate, self._filtered, exog, at)
        return paths.table(self._filtered, self._as_normal(alpha))

    @property
    def llf(self) -> float:
        """The log-likelihood at `params`."""
        return self._filtered.llf

    @property
    def matrices(self) -> Matrices:
        """The parameters as arrays, as ``model.unpack`` gives them."""
        return Matrices(**self._filtered.structure.layout.unpack(self._filtered.params))

    @property
    def weights(self) -> pd.Series:
        """Each cluster's prior probability; with membership covariates, its mean over series."""
        return pd.Series(self._filtered.weights.copy(), self._clusters, name="weight")

    @property
    def time_effects(self) -> pd.DataFrame | None:
        """The estimated time effects, period by cluster, or None if the model has none.

        With several variables the columns are (cluster, variable). A period in which a cluster has
        no observation is NaN.
        """
        return effects_table(self._filtered, self._estimate.effect_counts)

    @property
    def seasonal(self) -> pd.DataFrame | None:
        """Each cluster's seasonal pattern, season by cluster, or None without ``seasonal``.

        With dates, season 1 is January, the first quarter, Monday or the hour after midnight, and
        otherwise it is the panel's first period. With several cycles the rows are (period, season),
        and with several variables the columns are (cluster, variable). The pattern includes the
        seasonal part of any time effects, and the members' mean of any fixed seasonal effects.
        """
        return seasonal_table(self._filtered)

    @property
    def series_effects(self) -> pd.DataFrame | None:
        """The series-specific levels and slopes given the data, or None if the model has none.

        A row for each series, and a column for the ``level`` and each regressor; with several
        variables, for each (term, variable). Random effects are deviations from the mean of the
        series' cluster. The clusters count by their posterior. NaN marks a fixed effect that the
        series is too short to determine. With `lags`, a fixed level is where the series would
        settle if its regressors were zero: its intercept divided by 1 less the lags' coefficients.
        """
        return series_estimates.effects_table(self._filtered)

    @property
    def series_scale(self) -> pd.Series | None:
        """The factor s on each series' variances given its data, or None if the model has none.

        It is 1 / E[1 / s] under each cluster, averaged by the posterior. A fixed scale is the
        variance of the series' one-step errors in its first variable.
        """
        return series_estimates.scale_table(self._filtered)

    @property
    def mle_retvals(self) -> dict[str, Any] | None:
        """The optimiser's ``converged``, ``message``, ``iterations`` and trace of ``llf``.

        The trace has the start and each step that was taken, and there may be fewer steps than
        `maxiter` even with ``tolerance=0``. None if the parameters were given and not fitted.
        """
        return fitting.mle_retvals(self._report)

    @property
    def starts(self) -> pd.DataFrame:
        """A table of the starts: the kind of each, its result, and whether it reached the best.

        Only promising starts are ``finished``. On a large panel they run on a sample of the
        series, to which their ``llf`` then refers.
        """
        rows = self._report.starts if self._report else []
        return pd.DataFrame(rows, columns=list(StartRow.__annotations__)).rename_axis("start")

    # Information criteria

    @property
    def df_model(self) -> int:
        """The number of identified parameters, which is less than the length of `params`."""
        return self._estimate.identification.df_model

    @property
    def df_resid(self) -> int:
        """The number of observed values, weighted by `series_weights`, minus `df_model`."""
        return round(self._filtered.likelihood.summary.weighted_sizes[1]) - self.df_model

    @property
    def aic(self) -> float:
        """Akaike's information criterion. For all the criteria, lower is better."""
        return information_criterion("aic", self._estimate, self._filtered)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with `nobs` as the sample size."""
        return information_criterion("bic", self._estimate, self._filtered)

    @property
    def bic_series(self) -> float:
        """The Bayesian information criterion, with `n_series` as the sample size."""
        return information_criterion("bic_series", self._estimate, self._filtered)

    @property
    def hqic(self) -> float:
        """The Hannan-Quinn information criterion."""
        return information_criterion("hqic", self._estimate, self._filtered)

    @property
    def icl(self) -> float:
        """The integrated completed likelihood: `bic` plus twice the posteriors' summed entropy."""
        return information_criterion("icl", self._estimate, self._filtered)

    # Memberships

    @property
    def posterior(self) -> pd.DataFrame:
        """The probability of each cluster given a series' data, series by cluster."""
        filtered = self._filtered
        return pd.DataFrame(filtered.posterior, filtered.index.series, self._clusters, copy=True)

    @property
    def labels(self) -> pd.Series:
        """The most probable cluster of each series."""
        filtered = self._filtered
        return pd.Series(filtered.posterior.argmax(axis=1), filtered.index.series, name="cluster")

    @property
    def entropy(self) -> float:
        """Relative entropy: 1 if every membership is certain, 0 if all clusters are equally likely.

        It is 1 - sum(-p log p) / (n_series log k_clusters), and 1 for a single cluster.
        """
        return relative_entropy(self._filtered)

    @property
    def filtered_posterior(self) -> pd.DataFrame:
        """The probability of each cluster given a series' data up to and including each period.

        The rows are (series, time). The last of each series is its `posterior`.
        """
        return in_sample.filtered_posterior(self._filtered)

    def classification_table(self) -> pd.DataFrame:
        """Return the mean posterior of each cluster (columns) by assigned cluster (rows).

        Returns
        -------
        DataFrame
            Large values off the diagonal mark clusters that are confused. The row of a cluster
            without members is NaN.

        Examples
        --------
        >>> results.classification_table().round(2)
        cluster      0     1
        assigned
        0         0.94  0.06
        1         0.05  0.95
        """
        means = self._filtered.mean_posteriors()
        return pd.DataFrame(means, self._clusters.rename("assigned"), self._clusters)

    def component(
        self, cluster: int | None = None, series: SeriesLabels | None = None
    ) -> MLEResultsWrapper:
        """Return statsmodels' state-space results for one series under one cluster's model.

        Parameters
        ----------
        cluster : int, optional
            By default the series' most probable cluster, or without a series cluster 0.
        series : label, optional
            By default the member of median log-likelihood among the cluster's more certain half.

        Returns
        -------
        statsmodels.tsa.statespace.mlemodel.MLEResults
            Those of an `LGSSM`, or of the model that ``component=`` builds, with the mixture's
            estimates and standard errors. Time effects and series-specific effects are taken out
            of the series first; for a ``component=`` model, so are the trend and the regressors.
            The variances include the series' scale. With `exog_scale`, a plain ``MLEModel``
            holds a component's matrices. Its forecasts take a formula's regressors as they enter
            the model, already transformed.

        Examples
        --------
        >>> brazil = results.component(series="Brazil")
        >>> brazil.smoothed_state.shape
        (1, 10)
        """
        settings = self.model._setup.settings
        return cluster_results(LGSSM, settings, self._estimate, self._filtered, cluster, series)

    # Standard errors and tests of parameters

    @property
    def bse(self) -> pd.Series:
        """The parameters' standard errors; NaN where fixed, unidentified or infinite."""
        covariance = self._estimate.covariance_in(self._filtered.structure.layout)
        return pd.Series(covariance.errors, self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics, `params` over `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`. Zero is no valid null for a weight or a variance."""
        return pd.Series(self._reference.pvalues(self.tvalues), self.params.index)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: IntervalMethod = "wald",
        params: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.
        method : {"wald", "profile"}
            "wald" is the estimate plus and minus a multiple of its standard error, cut at the
            parameter's range. "profile" keeps the values that a likelihood-ratio test does not
            reject. It refits the model several times for each limit, and is the remedy for a row
            that the summary marks. Both follow `cov_type` and `use_t`.
        params : str or list of str, optional
            The names of the parameters; all by default.

        Returns
        -------
        DataFrame
            The lower and upper limits, in the columns 0 and 1. They are NaN for an entry that is
            fixed or not identified.

        Examples
        --------
        >>> results.conf_int(params=["beta.const[0]", "beta.const[1]"]).round(2)
                          0     1
        beta.const[0] -0.22 -0.15
        beta.const[1] -0.30 -0.22
        """
        names = self.model.param_names
        return intervals.of_parameters(self._records, names, self._as_normal(alpha), method, params)

    def cov_params(
        self,
        r_matrix: Hypotheses | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: Hypotheses | None = None,
    ) -> pd.DataFrame | np.ndarray:
        """Return the covariance of the estimates, with NaN for those without a standard error.

        Parameters
        ----------
        r_matrix : array_like or str, optional
            Give the covariance of these linear combinations instead.
        column : name, position or list of them, optional
            Give only these parameters.
        scale : float, optional
            Multiply the covariance by this.
        cov_p : array_like, optional
            Another covariance of `params`, such as a bootstrap's.
        other : array_like or str, optional
            Give the covariances of `r_matrix` (rows) with these combinations (columns).

        Returns
        -------
        DataFrame, or ndarray with `r_matrix`

        Examples
        --------
        >>> results.cov_params(column=["weight[0]", "weight[1]"]).round(3)
                   weight[0]  weight[1]
        weight[0]      0.002     -0.002
        weight[1]     -0.002      0.002
        """
        factor = 1.0 if scale is None else number(scale, "scale")
        reader = self._contrast_reader(cov_p)
        if r_matrix is None:
            if other is not None:
                raise ValueError("other needs r_matrix.")
            return factor * reader.covariance_table(column)
        if column is not None:
            raise ValueError("Pass r_matrix or column, not both.")
        return factor * reader.cross_covariance(r_matrix, other)

    def get_robustcov_results(
        self, cov_type: CovType, use_t: bool | None = None, **cov_kwds: Any
    ) -> MLGSSMResults:
        """Return a copy of the results with another kind of standard errors.

        Parameters
        ----------
        cov_type : {"oim", "opg", "robust", "cluster", "twoway", "none"}
            As for `MLGSSM.fit`.
        use_t : bool, optional
            The new results' `use_t`; by default it is unchanged.
        **cov_kwds
            ``groups`` for "cluster", or ``maxlags`` for "twoway".

        Returns
        -------
        MLGSSMResults

        Examples
        --------
        >>> robust = results.get_robustcov_results("robust")
        >>> print(robust.bse["beta.const[0]"].round(3))
        0.015
        """
        records = fitting.with_covariance(self.model._setup, self._records, cov_type, cov_kwds)
        results = self._like_these(self.model, records)
        if use_t is not None:
            results.use_t = use_t
        return results

    def _contrast_reader(self, cov_p: ArrayLike | None) -> contrasts.ContrastReader:
        names = self.model.param_names
        return contrasts.ContrastReader(self._estimate, self._filtered, names, cov_p)

    def t_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses about the parameters, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels, for example ``"beta.price[0] = beta.price[1]"``. A hypothesis that
            involves an entry without a standard error is NaN, and leaves the others as they are.
        cov_p : array_like, optional
            Another covariance of `params`, such as a bootstrap's.
        use_t : bool, optional
            Use the t distribution instead of the normal. By default as the attribute `use_t` says.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> test = results.t_test("beta.const[0] = beta.const[1]")
        >>> print(test.effect.round(2), test.pvalue.round(2))
        [0.08] 0.01
        """
        contrast = self._contrast_reader(cov_p).read(r_matrix)
        return contrast.t_test(self._estimate.df_inference, self.use_t if use_t is None else use_t)

    def wald_test(
        self,
        r_matrix: Hypotheses,
        cov_p: ArrayLike | None = None,
        use_f: bool | None = None,
        scalar: bool = True,
        *,
        invcov: ArrayLike | None = None,
        df_constraints: int | None = None,
    ) -> ContrastResults:
        """Test linear hypotheses about the parameters jointly, by a Wald test.

        Parameters
        ----------
        r_matrix, cov_p
            As for `t_test`.
        use_f : bool, optional
            Use the F distribution instead of the chi-squared. By default as `use_t` says.
        scalar : bool
            Give the statistic as a number, and not as a 1 by 1 array.
        invcov : array_like, optional
            The inverse covariance of the restrictions, in place of that from the parameters'.
        df_constraints : int, optional
            The degrees of freedom; by default the number of distinct restrictions.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> test = results.wald_test("beta.const[0] = -0.2, beta.const[1] = -0.2")
        >>> print(f"{test.statistic:.1f}, p = {test.pvalue:.2f}")
        8.0, p = 0.02
        """
        contrast = self._contrast_reader(cov_p).read(r_matrix)
        is_f = self.use_t if use_f is None else use_f
        df_resid = self._estimate.df_inference if is_f else None
        return contrast.wald_test(df_resid, scalar, invcov, df_constraints)

    def f_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, invcov: ArrayLike | None = None
    ) -> ContrastResults:
        """Test linear hypotheses jointly, as `wald_test` does, with the F distribution.

        Examples
        --------
        >>> test = results.f_test("beta.const[0] = -0.2, beta.const[1] = -0.2")
        >>> print(f"{test.statistic:.1f}, p = {test.pvalue:.2f}")
        4.0, p = 0.02
        """
        return self.wald_test(r_matrix, cov_p, use_f=True, invcov=invcov)

    def wald_test_terms(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse to test by term, since terms differ by cluster. Name them in `wald_test`."""
        raise NotImplementedError("Each cluster has its own terms. Name them in wald_test.")

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse pairwise tests, since terms differ by cluster. Name them in `t_test`."""
        raise NotImplementedError("Each cluster has its own terms. Name them in t_test.")

    # What the parameters imply

    def dynamics(self, alpha: float = 0.05, method: IntervalMethod = "wald") -> pd.DataFrame:
        """Return each cluster's persistence, cycles and ARMA form, with delta-method errors.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.
        method : {"wald", "profile"}
            How the limits are found, as for `conf_int`.

        Returns
        -------
        DataFrame
            Index (cluster, quantity); columns ``coef``, ``std_err``, ``ci_lower``, ``ci_upper``.
            The quantities are ``modulus.j``, ``period.j`` and ``half_life.j`` of each root of the
            transition, by falling modulus and a conjugate pair once; for one observed variable its
            ARMA form, ``ar.Lj``, ``ma.Lj`` and ``sigma2``; and ``long_run.<name>``, the lasting
            effect of a lasting unit change in a state regressor. A positive real root has an
            infinite period, and a negative one a period of 2. In continuous time, each root of the
            drift also has its ``rate.j``, all are in units of time, and the stationary variance
            ``var.process`` replaces the ARMA form.

        Examples
        --------
        >>> results.dynamics().xs("half_life.1", level="quantity").round(1)
                 coef  std_err  ci_lower  ci_upper
        cluster
        0         3.4      0.5       2.6       4.7
        1         1.1      0.2       0.8       1.6
        """
        return intervals.of_dynamics(self._records, self._as_normal(alpha), method)

    def delta_method(self, func: Callable[[pd.Series], Any], alpha: float = 0.05) -> pd.DataFrame:
        """Return a function of the parameters, with its standard error by the delta method.

        Parameters
        ----------
        func : callable
            It takes a Series like `params`, and returns a number or a Series. It must be smooth.
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each value, and the columns of `dynamics`. The error is NaN for a value that
            is constant or not identified, or that needs a parameter without a standard error.

        Examples
        --------
        >>> results.delta_method(lambda p: p["beta.const[1]"] / p["beta.const[0]"]).round(2)
           coef  std_err  ci_lower  ci_upper
        0  1.41      0.2      1.03      1.79
        """
        return function_table(self._estimate, self.params, func, self._as_normal(alpha))

    def test_equal_dynamics(
        self, a: int = 0, b: int = 1, moving_average: bool | None = None
    ) -> ContrastResults:
        """Test that two clusters have the same autoregressive roots, by a Wald test.

        Their variances may differ. The test assumes that both clusters exist; see `test_clusters`.

        Parameters
        ----------
        a, b : int
            The clusters.
        moving_average : bool, optional
            Compare the MA part of the ARMA form too, which needs a single observed variable. By
            default only a component's is compared.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``statistic``, ``pvalue`` and the degrees of freedom ``df_denom``.

        Examples
        --------
        >>> print(f"{results.test_equal_dynamics(0, 1).pvalue:.3f}")
        0.000
        """
        return dynamics.equal_dynamics_test(self._estimate, a, b, moving_average)

    def multipliers(
        self, steps: int = 10, cumulative: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the effect on the outcome of raising a regressor by one unit for one period.

        With a `family` it is the effect on the linear predictor.

        Parameters
        ----------
        steps : int
            The effect is given for that period, step 0, and for this many after it.
        cumulative : bool
            Add the effects up, which gives that of a lasting change.
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        DataFrame
            Index (cluster, regressor, step), with the variable before the step if there are
            several. The columns are those of `dynamics`.

        Examples
        --------
        >>> from statsmodels.datasets import grunfeld
        >>> firms = grunfeld.load_pandas().data
        >>> pooled = MLGSSM.from_formula(
        ...     "invest ~ 1", firms, groups="firm", time="year", state_formula="value",
        ...     k_clusters=1, k_states=1,
        ... ).fit()
        >>> pooled.multipliers(steps=2)[["coef"]].round(3)
                                 coef
        cluster regressor step
        0       value     0     0.025
                          1     0.023
                          2     0.022
        """
        return multipliers.multiplier_table(
            self._estimate, self._filtered.index, steps, cumulative, self._as_normal(alpha)
        )

    def impulse_responses(
        self,
        steps: int = 1,
        impulse: int | str | None = None,
        orthogonalized: bool = False,
        cumulative: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return each cluster's responses to its steady-state innovation, with confidence bands.

        The innovation is the one-step forecast error after a long run of data. Responses to it
        are identified, which those to state shocks are not. In continuous time, those data are
        visits at the panel's median gap. With a `family`, the responses are those of the linear
        predictor to its own innovation.

        Parameters
        ----------
        steps : int
            Periods after the impulse, or in continuous time units of time. Step 0 is the impact.
        impulse : int or str, optional
            The position or name of the variable whose innovation moves; each in turn by default.
        orthogonalized : bool
            Use shocks of one standard deviation, made uncorrelated by a Cholesky factor in the
            order of the variables, instead of unit innovations.
        cumulative : bool
            Sum the responses over the steps.
        alpha : float
            The bands are pointwise, of level 1 - `alpha`.

        Returns
        -------
        DataFrame
            ``coef``, ``std_err``, ``ci_lower`` and ``ci_upper`` by (cluster, step); with several
            variables, by (cluster, impulse, response, step).

        Examples
        --------
        >>> results.impulse_responses(steps=2).loc[0].round(2)
              coef  std_err  ci_lower  ci_upper
        step
        0     1.00     0.00      1.00      1.00
        1     0.81     0.04      0.75      0.88
        2     0.66     0.03      0.60      0.72
        """
        return multipliers.impulse_response_table(
            self._estimate, steps, impulse, orthogonalized, cumulative, self._as_normal(alpha)
        )

    def get_margeff(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the average marginal effects of covariates on each cluster's probability.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        DataFrame
            Index (cluster, covariate), with the columns of `dynamics`. The effects are
            derivatives, for dummies too, averaged over the series.

        Examples
        --------
        >>> start = fertility.loc[1960].to_frame("births_1960")
        >>> model.with_options(exog_membership=start).fit().get_margeff().round(2)
                             coef  std_err  ci_lower  ci_upper
        cluster covariate
        0       births_1960  0.03     0.02     -0.01      0.08
        1       births_1960 -0.03     0.02     -0.08      0.01
        """
        return membership.marginal_effects(self._estimate, self._filtered, self._as_normal(alpha))

    # Tests of the assumptions

    def test_serial_correlation(
        self,
        method: Literal["ljungbox"] | None = None,
        df_adjust: bool | None = None,
        lags: int | None = None,
    ) -> pd.DataFrame:
        """Test that each cluster's errors are uncorrelated over time.

        The autocorrelations of all series are pooled, weighted by their posteriors. With several
        variables, one test covers their cross-correlations too.

        Parameters
        ----------
        method : {"ljungbox"}, optional
            The portmanteau test that weights each lag by its number of pairs. For a single series
            its statistic is Ljung and Box's.
        df_adjust : bool, optional
            Allow for the estimation of the dynamics. By default, if these results are a fit's.
        lags : int, optional
            Test the lags from 1 to this: 10 by default, or more for many states.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``df`` by cluster. NaN for a cluster with hardly any data,
            or where the dynamics use up all the lags.

        Examples
        --------
        >>> results.test_serial_correlation(lags=4).round()
                 statistic  pvalue  df
        cluster
        0            120.0     0.0   3
        1             53.0     0.0   3
        """
        choice(method, "method", (None, "ljungbox"))
        adjust = self._report is not None if df_adjust is None else bool(df_adjust)
        lags = residuals.read_lags(self._filtered, lags)
        return residuals.serial_correlation(self._estimate, self._filtered, lags, adjust)

    def test_normality(self, method: Literal["jarquebera"] | None = None) -> pd.DataFrame:
        """Test that each cluster's errors are normal, by their skewness and kurtosis.

        Parameters
        ----------
        method : {"jarquebera"}, optional

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue``, ``skew`` and ``kurtosis`` by cluster, and by variable if
            there are several. A variable's error is given the earlier variables of its period.

        Examples
        --------
        >>> results.test_normality()[["pvalue", "skew", "kurtosis"]].round(2)
                 pvalue  skew  kurtosis
        cluster
        0           0.0 -0.36      3.27
        1           0.0 -0.31      4.05
        """
        choice(method, "method", (None, "jarquebera"))
        return residuals.normality(self._filtered)

    def test_heteroskedasticity(
        self, method: Literal["breakvar"] | None = None, alternative: Alternative = "two-sided"
    ) -> pd.DataFrame:
        """Test that each cluster's errors vary as much late in a series as early.

        Parameters
        ----------
        method : {"breakvar"}, optional
            The F test of the last third of each series' errors against the first third.
        alternative : {"two-sided", "increasing", "decreasing"}
            With "decreasing" the ratio is the first third's over the last's, as in statsmodels.

        Returns
        -------
        DataFrame
            ``statistic``, the ratio of the variances, and ``pvalue``, with rows as in
            `test_normality`.

        Examples
        --------
        >>> results.test_heteroskedasticity().round(2)
                 statistic  pvalue
        cluster
        0             0.62     0.0
        1             0.40     0.0
        """
        choice(method, "method", (None, "breakvar"))
        return residuals.heteroskedasticity(self._estimate, self._filtered, alternative)

    def outliers(self, threshold: float = 4.0) -> pd.DataFrame:
        """List the values that lie far from the rest of their series under the fitted mixture.

        Each is judged without the other outliers, so it does not implicate its neighbours. A
        lasting shift in level is not listed. Outliers distort the fit; to find them before
        fitting, use `MLGSSM.without_outliers`.

        Parameters
        ----------
        threshold : float
            A value is listed if it is as unlikely as a standard normal deviate of this size.

        Returns
        -------
        DataFrame
            As `MLGSSM.outliers`: ``value``, ``expected`` and ``z`` by series and time.

        Examples
        --------
        >>> results.outliers(threshold=4).round(1)
                      value  expected    z
        country year
        Romania 1970    1.0      -0.4  4.6
        """
        filtered = self._filtered
        found = find_outliers(
            filtered.store,
            filtered.index,
            filtered.engine,
            filtered.prior(),
            read_threshold(threshold),
        )
        return found.table(filtered.index)

    def test_cross_dependence(self) -> CrossDependence:
        """Test that the series are independent of each other, by Pesaran's CD statistic.

        All standard errors but "twoway" assume independence. The statistic is corrected for common
        regressors and for dropout. After time effects or period dummies it is the weighted CD of
        Juodis and Reese, which has much less power.

        Returns
        -------
        CrossDependence
            With ``statistic`` and ``pvalue``; NaN if no two series overlap.

        Examples
        --------
        >>> test = results.test_cross_dependence()
        >>> print(f"{test.statistic:.1f}, p = {test.pvalue:.3f}")
        30.7, p = 0.000
        """
        if self._filtered.index.is_continuous:
            raise ValueError("The CD test needs common periods, which continuous time lacks.")
        if self._checks.cross_dependence is None:
            raise ValueError("Cross-dependence is between series, and there is only one.")
        return self._checks.cross_dependence

    # The bootstrap

    def bootstrap(
        self,
        replications: int = 199,
        kind: BootstrapKind = "parametric",
        rng: Seed = 0,
        n_jobs: int | None = None,
        disp: bool | None = None,
    ) -> Bootstrap:
        """Bootstrap the estimates, by refitting on simulated or resampled panels.

        Parameters
        ----------
        replications : int
            The number of refits, each of which starts from the current estimates.
        kind : {"parametric", "series"}
            Simulate from the fit, with the panel's gaps and regressors; or draw whole series
            with replacement, which does not rely on the model being right.
        rng, n_jobs, disp
            As for `MLGSSM.fit`.

        Returns
        -------
        Bootstrap

        Examples
        --------
        Use some hundreds of replications in practice.

        >>> results.bootstrap(replications=9, kind="series").params.shape
        (9, 12)
        """
        draws = bootstrap.draw_replicates(self._filtered, replications, kind, rng, n_jobs, disp)
        return Bootstrap(self._estimate, self._filtered, kind, draws)

    def test_clusters(
        self,
        replications: int = 99,
        rng: Seed = 0,
        n_jobs: int | None = None,
        disp: bool | None = None,
    ) -> ClusterTest:
        """Test the null hypothesis of one cluster fewer, by a bootstrap likelihood-ratio test.

        Each replicate repeats this fit's search, so the test costs about `replications` fits.

        Parameters
        ----------
        replications : int
        rng, n_jobs, disp
            As for `MLGSSM.fit`.

        Returns
        -------
        ClusterTest

        Examples
        --------
        Use at least 99 replications in practice: with 4, no p-value can be below 0.2.

        >>> print(results.test_clusters(replications=4).pvalue)
        0.2
        """
        return bootstrap.likelihood_ratio_test(
            self._filtered, self._report, replications, rng, n_jobs, disp
        )

    # Forecasts, predictions and simulation

    def get_forecast(
        self,
        steps: Time = 1,
        exog: RegressorsLike | None = None,
        series: SeriesLabels | None = None,
        cluster: int | None = None,
        time_effects: GivenEffects | None = None,
        at: At | None = None,
    ) -> PredictionResults:
        """Return the forecast distribution of the periods after each series' last row.

        Parameters
        ----------
        steps : int, str or date
            A count of periods, or the last period, which brings all series to one horizon. An
            integer is always a count, so write a year as text: ``"2030"``. In continuous time it
            counts units of time.
        exog : DataFrame, optional
            Future regressors of every kind, matched by name, and indexed by time or by
            (series, time). For a formula, its raw columns. Trends need none.
        series : label or list of labels, optional
            All series by default.
        cluster : int, optional
            Forecast as if the series were known to belong to this cluster.
        time_effects : DataFrame, array, float or "seasonal", optional
            The effects of the periods after the sample, period by cluster, taken as certain. By
            default each path goes on as an AR(1) with a constant, whose errors add to the variance.
            With "seasonal", or in a model with ``seasonal``, the path also keeps its seasons.
        at : list of times or DataFrame, optional
            The times to forecast in place of `steps`: the same for all series, or a long frame of
            series and times, which may hold the regressors too. A regressor that is the time needs
            no values, and `exog` may be a frame by series or a dict with a value for each.

        Returns
        -------
        PredictionResults
            With ``predicted_mean``, ``se_mean``, ``conf_int``, ``quantile`` and ``summary_frame``.

        Examples
        --------
        >>> results.get_forecast(2, series="Brazil").summary_frame().round(2)
                      mean  mean_se  mean_ci_lower  mean_ci_upper
        country year
        Brazil  2015 -0.23     0.24          -0.75           0.26
                2020 -0.23     0.28          -0.82           0.33
        """
        scenario = Scenario.read(self._filtered, exog, series, cluster, time_effects, at)
        return labelled(self._filtered, scenario, forecast(self._filtered, scenario, steps))

    def forecast(
        self,
        steps: Time = 1,
        exog: RegressorsLike | None = None,
        series: SeriesLabels | None = None,
        cluster: int | None = None,
        time_effects: GivenEffects | None = None,
        at: At | None = None,
    ) -> LikeData:
        """Return point forecasts in the data's layout. See `get_forecast` for the arguments.

        Examples
        --------
        >>> results.forecast(2)[["Brazil", "Kenya"]].round(2)
        country  Brazil  Kenya
        year
        2015      -0.23  -0.29
        2020      -0.23  -0.27
        """
        return self.get_forecast(steps, exog, series, cluster, time_effects, at).predicted_mean

    def get_prediction(
        self,
        start: Time | None = None,
        end: Time | None = None,
        dynamic: bool | Time = False,
        exog: RegressorsLike | None = None,
        series: SeriesLabels | None = None,
        cluster: int | None = None,
        time_effects: GivenEffects | None = None,
        at: At | None = None,
    ) -> PredictionResults:
        """Return the distribution of one-step predictions in the sample and forecasts after it.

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
        at : list of times or DataFrame, optional
            As for `get_forecast`, in place of `start` and `end`. The times may be within the
            sample, and each is predicted from the data before it.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> results.get_prediction(2010, 2015, series="Brazil").conf_int().round(2)
                      lower  upper
        country year
        Brazil  2010  -0.86   0.30
                2015  -0.75   0.26
        """
        scenario = Scenario.read(self._filtered, exog, series, cluster, time_effects, at)
        cells = predict(self._filtered, scenario, start, end, dynamic)
        return labelled(self._filtered, scenario, cells)

    def predict(
        self,
        start: Time | None = None,
        end: Time | None = None,
        dynamic: bool | Time = False,
        exog: RegressorsLike | None = None,
        series: SeriesLabels | None = None,
        cluster: int | None = None,
        time_effects: GivenEffects | None = None,
        at: At | None = None,
    ) -> LikeData:
        """Return point predictions in the data's layout. See `get_prediction` for arguments.

        Examples
        --------
        >>> results.predict(start=2005, dynamic=True)[["Brazil", "Kenya"]].round(2)
        country  Brazil  Kenya
        year
        2005      -0.18  -0.25
        2010      -0.20  -0.25
        """
        prediction = self.get_prediction(
            start, end, dynamic, exog, series, cluster, time_effects, at
        )
        return prediction.predicted_mean

    @property
    def fittedvalues(self) -> LikeData:
        """The one-step predictions in the data's layout, with memberships from past data only.

        A prediction whose variance is still diffuse is NaN.
        """
        return in_sample.fitted_values(self._filtered)

    @property
    def resid(self) -> LikeData:
        """The one-step prediction errors: the data minus `fittedvalues`."""
        return in_sample.residuals(self._filtered)

    @property
    def smoothedvalues(self) -> LikeData:
        """The estimate of each series without its noise, given all its data, in the data's layout.

        It has the regressors, time effects and series effects, and the clusters count by their
        posterior. Gaps are filled, with a warning for any whose regressors or time effect are
        unknown.
        """
        return in_sample.smoothed_values(self._filtered)

    def impute(
        self,
        series: SeriesLabels | None = None,
        cluster: int | None = None,
        return_se: bool = False,
    ) -> LikeData | tuple[LikeData, LikeData]:
        """Return the data with each gap filled by its mean given the series' observed values.

        Periods before a series' first observation are not part of it, and stay missing. So does a
        gap whose regressors or time effect are unknown, with a warning.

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

        Examples
        --------
        >>> with_gap = changes[["Brazil", "Kenya"]].copy()
        >>> with_gap.loc[1990, "Brazil"] = float("nan")
        >>> results.apply(with_gap).impute().loc[1985:1995].round(2)
        country  Brazil  Kenya
        year
        1985      -0.62  -0.54
        1990      -0.45  -0.88
        1995      -0.31  -0.79
        """
        scenario = Scenario.read(self._filtered, series=series, cluster=cluster)
        return in_sample.imputed(self._filtered, scenario, return_se)

    def simulate(
        self,
        nsimulations: int | None = None,
        *,
        anchor: Anchor | None = None,
        repetitions: int | None = None,
        n_series: int | None = None,
        exog: RegressorsLike | None = None,
        series: SeriesLabels | None = None,
        cluster: int | None = None,
        time_effects: GivenEffects | None = None,
        return_labels: bool = False,
        rng: Seed = None,
        at: At | None = None,
    ) -> LikeData | tuple[LikeData, pd.Series | pd.DataFrame]:
        """Draw a new panel from the mixture, or future paths of the observed series.

        Parameters
        ----------
        nsimulations : int, optional
            The number of periods. In continuous time, a new series takes so many of its original's
            visits, and an observed one goes on for so many units of time.
        anchor : {"start", "end"}, optional
            "start", the default, draws new series from the first period of the data: clusters
            from the prior, and diffuse first states at zero. "end" continues each observed series
            from its last row, with its cluster, state, effects and scale drawn from their
            posterior. A new series draws random effects and scales, and takes fixed ones from the
            series that it stands for.
        repetitions : int, optional
            Draw this many times, and return a long table with a column for each.
        n_series : int, optional
            Draw this many new series, numbered from 0, instead of one for each of the data's. Each
            takes the regressors and membership covariates of a series picked at random.
        exog : DataFrame, optional
            Regressors of the simulated periods, as for `get_forecast`. Without it a new series
            takes the data's, and then covers only the periods that its original does.
        series, cluster, time_effects
            As for `get_forecast`. Time effects that are not given are drawn, once a repetition.
        return_labels : bool
            Also give the cluster that each series was drawn from.
        rng : int, numpy.random.Generator or None
        at : list of times or DataFrame, optional
            The times to simulate in place of `nsimulations`, as for `get_forecast`.

        Returns
        -------
        data : DataFrame or the like
            In the layout of the data; with `repetitions`, (series, time) by repetition.
        labels : Series or DataFrame
            Only with `return_labels`; with `repetitions`, series by repetition.

        Examples
        --------
        >>> results.simulate(10, n_series=50, rng=0).shape
        (10, 50)
        >>> results.simulate(3, anchor="end", series="Brazil", repetitions=100, rng=0).shape
        (3, 100)
        """
        scenario = Scenario.read(self._filtered, exog, series, cluster, time_effects, at)
        data, labels = simulation.simulate(
            self._filtered, scenario, nsimulations, anchor, repetitions, n_series, generator(rng)
        )
        return (data, labels) if return_labels else data

    # New data

    def apply(
        self,
        endog: PanelLike,
        exog: RegressorsLike | None = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        groups: Key | None = None,
        time: Key | None = None,
        exog_state: RegressorsLike | None = None,
        exog_membership: RegressorsLike | None = None,
        time_effects: GivenEffects | None = None,
        exog_re: RegressorsLike | None = None,
        exog_scale: RegressorsLike | None = None,
        exog_infl: RegressorsLike | None = None,
        offset: RegressorsLike | None = None,
        exposure: RegressorsLike | None = None,
        trials: RegressorsLike | None = None,
    ) -> MLGSSMResults:
        """Apply the fitted model to other series, of any length, to classify and forecast them.

        Parameters
        ----------
        endog : DataFrame, Series, array, list or dict
            In any layout, with the variables and the frequency of the fit. Data without times
            start in the fit's first period. For a formula, a frame with its raw columns.
        exog, exog_state, exog_membership, exog_re, exog_scale, exog_infl, groups, time : optional
            As for `MLGSSM`. Columns of `endog` with the names that the fit used are found.
        offset, exposure, trials : optional
            Likewise. One that the model has as a single number is kept.
        refit : bool
            Estimate again on these series, from the current estimates. Otherwise parameters and
            standard errors stay those of the fit.
        fit_kwargs : dict, optional
            Arguments of `MLGSSM.fit`, for `refit`.
        time_effects : DataFrame, array or float, optional
            The effects of periods after the fit's, as for `get_forecast`. By default they are
            forecast, with a warning.

        Returns
        -------
        MLGSSMResults

        Examples
        --------
        >>> import pandas as pd
        >>> new = pd.DataFrame({"Utopia": [-0.1, -0.9, 0.2, -0.7]}, index=[1995, 2000, 2005, 2010])
        >>> results.apply(new).labels.to_dict()
        {'Utopia': 1}
        """
        regressors = {"exog": exog, "exog_state": exog_state, "exog_membership": exog_membership}
        regressors |= {"exog_re": exog_re, "exog_scale": exog_scale, "exog_infl": exog_infl}
        regressors |= {"offset": offset, "exposure": exposure, "trials": trials}
        panel = updating.read_new_series(self._filtered, endog, groups, time, **regressors)
        return self._on_panel(panel, refit, fit_kwargs, time_effects)

    def append(
        self,
        endog: PanelLike,
        exog: RegressorsLike | None = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        groups: Key | None = None,
        time: Key | None = None,
        exog_state: RegressorsLike | None = None,
        time_effects: GivenEffects | None = None,
        exog_re: RegressorsLike | None = None,
        exog_scale: RegressorsLike | None = None,
        exog_infl: RegressorsLike | None = None,
        offset: RegressorsLike | None = None,
        exposure: RegressorsLike | None = None,
        trials: RegressorsLike | None = None,
    ) -> MLGSSMResults:
        """Return results for the panel with later periods added to some or all of its series.

        Parameters
        ----------
        endog : DataFrame, Series, array, list or dict
            The new periods only. Rows without times follow on directly.
        exog, exog_state, exog_re, exog_scale, exog_infl, groups, time : optional
            As for `apply`.
        offset, exposure, trials, refit, fit_kwargs, time_effects : optional
            As for `apply`.

        Returns
        -------
        MLGSSMResults

        Examples
        --------
        >>> import pandas as pd
        >>> later = results.append(pd.DataFrame({"Brazil": [-0.1]}, index=[2015]))
        >>> later.forecast(1, series=["Brazil"]).round(2)
        country  Brazil
        year
        2020      -0.13
        """
        regressors = {"exog": exog, "exog_state": exog_state}
        regressors |= {"exog_re": exog_re, "exog_scale": exog_scale, "exog_infl": exog_infl}
        regressors |= {"offset": offset, "exposure": exposure, "trials": trials}
        panel = updating.read_new_periods(
            self.model._setup, self._filtered, endog, groups, time, **regressors
        )
        return self._on_panel(panel, refit, fit_kwargs, time_effects, self.model._setup.outliers)

    def _on_panel(
        self,
        panel: Panel,
        refit: bool,
        fit_kwargs: Mapping[str, Any] | None,
        time_effects: GivenEffects | None,
        outliers: Outliers | None = None,
    ) -> MLGSSMResults:
        setup, records = updating.on_panel(
            self.model._setup, self._records, panel, refit, fit_kwargs, time_effects
        )
        return self._like_these(self.model._of(replace(setup, outliers=outliers)), records)

    # Plots. Each returns its figure, and a cluster has one colour in all of them.

    def plot_clusters(
        self,
        variable: int | str = 0,
        max_series: int = 100,
        fig: Figure | None = None,
        figsize: FigureSize | None = None,
        x: str | None = None,
    ) -> Figure:
        """Plot each cluster's series in a separate panel, with the path that its model expects.

        The path is the model's mean before any data are seen, averaged over the members shown,
        with their regressors and time effects. A diffuse first state leaves the level open, so the
        path is then the mean of their one-step predictions, and has no band. Fixed series effects
        and scales are taken out of the members first, and the former leave no band either.

        Parameters
        ----------
        variable : int or str
            Position or name of the observed variable.
        max_series : int
            The most members to draw in a panel. They range evenly from the most typical, which is
            named and drawn in bold, to the least.
        fig : matplotlib.figure.Figure, optional
        figsize : tuple, optional
        x : str, optional
            A regressor or a column of a formula's data, such as age, for the horizontal axis in
            place of time.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = results.plot_clusters(max_series=20)
        """
        along = read_abscissa(self.model._setup, x)
        return figures.clusters(
            self._filtered, self._checks.description, variable, max_series, along, fig, figsize
        )

    def plot_means(
        self,
        variable: int | str = 0,
        alpha: float = 0.05,
        exog: RegressorsLike | None = None,
        ax: Axes | None = None,
        figsize: FigureSize | None = None,
        x: str | None = None,
    ) -> Figure:
        """Plot the clusters' `mean_paths` together, each with its confidence band.

        Parameters
        ----------
        variable : int or str
            Position or name of the observed variable.
        alpha, exog
            As for `mean_paths`.
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional
        x : str, optional
            A regressor or a column of a formula's data, such as age, for the horizontal axis in
            place of time. The other regressors follow it as they do time in continuous time, unless
            `exog` gives their values.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = results.plot_means(alpha=0.1)
        """
        along = read_abscissa(self.model._setup, x)
        paths = mean_paths(self._estimate, self._filtered, exog, along=along)
        level = probability(alpha), self._reference
        return figures.means(
            self._filtered, paths, exog is not None, along, variable, *level, ax, figsize
        )

    def plot_posterior(self, ax: Axes | None = None, figsize: FigureSize | None = None) -> Figure:
        """Plot each series' posterior as a stacked bar, sorted by cluster and by certainty.

        Up to 50 series are all named; of more, the 20 least certain whose posterior is below 0.9.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = results.plot_posterior()
        """
        return figures.posterior(self._filtered, ax, figsize)

    def plot_forecast(
        self,
        series: SeriesLabels | None = None,
        steps: Time = figures.USUAL_STEPS,
        *,
        exog: RegressorsLike | None = None,
        cluster: int | None = None,
        time_effects: GivenEffects | None = None,
        variable: int | str = 0,
        alpha: float | Sequence[float] = (0.5, 0.2, 0.05),
        history: int | None = 100,
        ax: Axes | None = None,
        figsize: FigureSize | None = None,
        at: At | None = None,
    ) -> Figure:
        """Plot a fan chart of one series' forecast, in the colour of its cluster.

        Parameters
        ----------
        series : label, optional
            The first series by default.
        steps, exog, cluster, time_effects, at
            As for `get_forecast`. In continuous time the default is a third of the panel's span.
        variable : int or str
            Position or name of the observed variable.
        alpha : float or list of float
            A band of level 1 - `alpha` for each.
        history : int or None
            The most periods of data to show; None for all.
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = results.plot_forecast("Brazil", steps=4)
        """
        if series is None:
            series = self._filtered.index.series[:1]
        scenario = Scenario.read(self._filtered, exog, series, cluster, time_effects, at)
        return figures.fan_chart(
            self._filtered, scenario, steps, variable, alpha, history, ax, figsize
        )

    def plot_spectra(
        self, variable: int | str = 0, ax: Axes | None = None, figsize: FigureSize | None = None
    ) -> Figure:
        """Plot each cluster's spectral density, which shows its cycles and its persistence.

        It leaves out trends, regressors and time effects. With a root on or outside the unit
        circle it is the pseudo-spectrum.

        Parameters
        ----------
        variable : int or str
            Position or name of the observed variable.
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = results.plot_spectra()
        """
        return figures.spectral_densities(self._filtered, variable, ax, figsize)

    def plot_diagnostics(
        self,
        variable: int | str = 0,
        lags: int | None = None,
        fig: Figure | None = None,
        figsize: FigureSize | None = None,
        cluster: int | None = None,
    ) -> Figure:
        """Plot each cluster's standardised one-step errors, weighted by the posterior.

        The panels show their mean and spread by period, a histogram, a normal Q-Q plot and their
        autocorrelations or, in continuous time, their variogram. For one series, use
        ``component(series=...).plot_diagnostics()``.

        Parameters
        ----------
        variable : int or str
            Position or name of the observed variable.
        lags : int, optional
            As for `test_serial_correlation`.
        fig : matplotlib.figure.Figure, optional
        figsize : tuple, optional
        cluster : int, optional
            Show only this cluster.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = results.plot_diagnostics(lags=4)
        """
        return figures.diagnostics(
            self._estimate, self._filtered, variable, lags, cluster, fig, figsize
        )

    def plot_convergence(self, ax: Axes | None = None, figsize: FigureSize | None = None) -> Figure:
        """Plot the log-likelihood's distance from its final value at each step of the best run.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = results.plot_convergence()
        """
        return figures.convergence(self._report, ax, figsize)

    # Saving

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the results to a file. An existing file is replaced only by a complete one.

        Standard errors and everything that forecasts need are computed first.

        Parameters
        ----------
        fname : str, path or file open for bytes
        remove_data : bool
            Leave the data out of the file, as is always done for a Dask DataFrame. The results in
            memory keep their data.

        Examples
        --------
        >>> results.save("fit.pickle", remove_data=True)
        """
        results = self
        if remove_data:
            write_model(self.model._setup.without_data())  # refuses a lambda before the slow work
            results = copy.copy(self)
            results.remove_data()
        files.write(fname, results)

    @classmethod
    def load(cls, fname: File) -> MLGSSMResults:
        """Read saved results. A saved file can run code, so it must be trusted.

        Parameters
        ----------
        fname : str, path or file open for bytes

        Examples
        --------
        >>> from mlgssm_stats import MLGSSMResults
        >>> results.save("fit.pickle")
        >>> MLGSSMResults.load("fit.pickle").k_clusters
        2
        """
        results = cls.__new__(cls)
        files.read(fname, results.__setstate__)
        return results

    def remove_data(self) -> None:
        """Drop the data from the results, after computing what the results report about them.

        The summary, `describe`, `mean_paths`, standard errors, dynamics, memberships, forecasts
        and `apply` still work.
        ``model`` becomes a copy without data; the model that was fitted keeps its data.

        Examples
        --------
        >>> import copy
        >>> small = copy.copy(results)
        >>> small.remove_data()
        >>> small.model.endog is None, small.forecast(2).shape
        (True, (2, 193))
        """
        self._known_findings = self._findings
        self._estimate, self._filtered, self._checks = self._records.without_data()
        self.model: LikelihoodModel = self.model._of(self.model._setup.without_data())

    def __repr__(self) -> str:
        return outline_results(type(self).__name__, self.model._setup, self._records)

    def __getstate__(self) -> dict[str, Any]:
        record = {"model": write_model(self.model._setup), "results": write_results(self._records)}
        record["results"]["diagnoses"] = write_findings(self._findings)
        if self.use_t:
            record["results"]["use_t"] = True
        return seal(record, format_of(self.model._setup, self._records))

    def __setstate__(self, state: dict[str, Any]) -> None:
        record = unseal(state)
        setup = read_model(record["model"])
        self._hold(MLGSSMResults._make_model(setup), read_results(setup, record["results"]))
        self.use_t = record["results"].get("use_t", False)
        self._known_findings = read_findings(record["results"].get("diagnoses"))

    __copy__ = shallow_copy
    __deepcopy__ = deep_copy
