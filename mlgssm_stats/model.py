"""The mixture of linear Gaussian state space models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel
from statsmodels.genmod.families import Family

from ._api import changes
from ._api.fitting import FitArguments, fit_model, read_constraints
from ._api.outline import outline_model
from ._api.params import Matrices, evaluate_given, hessian, pack, read_params
from ._api.records import Records
from ._api.screening import without_outliers
from ._api.settings import OPTIONS, Settings
from ._api.setup import ModelSetup
from ._api.source import Source
from ._common.data_types import (
    BySeries,
    Component,
    Frequency,
    Key,
    LikeData,
    PanelLike,
    Params,
    RegressorsLike,
)
from ._common.types import (
    CovType,
    Criterion,
    FamilyName,
    Initialization,
    Integration,
    Limits,
    Method,
    Missing,
    ObsCovType,
    Process,
    RandomOrFixed,
    Seasonal,
    Seed,
    TimeEffectsKind,
    Trend,
)
from ._data.store import MemoryStore, RemovedStore
from ._selection import OrderSelection, select_order
from ._storage.copying import deep_copy, shallow_copy
from ._storage.envelope import seal, unseal
from ._storage.records import format_of, read_model, write_model
from .results import MLGSSMResults


class MLGSSM(LikelihoodModel):
    """A mixture of linear Gaussian state space models, for clustering a panel of time series.

    Each series belongs to cluster k with probability ``weights[k]``, and then follows that
    cluster's model::

        x[1] ~ N(initial_mean, initial_cov)
        x[t] = transition x[t-1] + state_coef u[t] + w[t],   w ~ N(0, state_cov)
        y[t] = design x[t]       + obs_coef   z[t] + v[t],   v ~ N(0, obs_cov)

    The options `series_effects`, `series_scale` and `exog_scale` let the series of a cluster differ
    in level, slopes and scale, and let the variances move over time.

    Parameters
    ----------
    endog : DataFrame, Series, array, list or dict
        The panel: wide, with a row for each period and a column for each series; long, with a
        (series, time) index or with `groups` and `time`; or one item for each series. Any cell may
        be missing. A long Dask DataFrame stays on its workers.
    k_clusters : int
        Number of clusters.
    k_states : int, optional
        Number of states of each cluster; 2 by default, or 1 with a `family`. With 0, the errors
        are independent.
    groups, time : str, list of str or array, optional
        The series and the period of each row of long data. Each may be several columns, as in
        ``time=["year", "month"]``.
    freq : str or number, optional
        The spacing of the periods, where it cannot be inferred from the times. In continuous time,
        the unit of time for dates, such as "Y" or "h"; a day by default.
    exog, exog_state : DataFrame, array or list of column names, optional
        The regressors z and u, each common to all series or differing by series.
    exog_membership : DataFrame, array or list of column names, optional
        Characteristics of the series, for a multinomial logit of their cluster in place of
        `weights`. A constant is added unless there is one.
    trend : {"n", "c", "t", "ct"}, optional
        A constant, a linear trend or both in each cluster's observation equation; none by default.
    time_effects : {"common", "cluster", "additive"}, optional
        A free mean for each period, for all clusters or for each, which absorbs the constant. With
        "additive" there is one for all clusters, beside each cluster's own constant, trend and
        seasons. Those of cluster 0 are then zero.
    component : callable, optional
        A function that builds a statsmodels state-space model from a series, such as
        ``functools.partial(SARIMAX, order=(1, 1, 1))``, which becomes each cluster's model.
    initialization : {"estimated", "stationary", "diffuse", "projected"}, optional
        The first state's distribution. By default it is estimated, but projected in a panel with
        `lags`, and otherwise stationary with `series_effects` or diffuse for a single series. A
        projected one is regressed on the series' state regressors and on any random level.
    obs_cov_type : {"unstructured", "diagonal"}, optional
        The form of `obs_cov`; unstructured by default.
    shared : str or list of str
        The parameters that are equal across clusters: a regressor, or a term of a formula; "exog",
        "exog_state", "exog_scale" or "seasonal" for all of a kind; an array of `pack`, such as
        "transition"; a parameter of the component or of the lags, such as "sigma2"; or "dynamics",
        so that clusters differ only in their means.
    series_effects : {"random", "fixed"}, optional
        A level for each series and variable: normal with covariance ``re_cov``, or free. Fixed
        levels absorb the constant.
    exog_re : DataFrame, array or list of column names, optional
        Regressors with a slope for each series, beside its level. They imply random effects,
        unless `series_effects` is "fixed".
    series_scale : {"random", "fixed"}, optional
        A factor on all the variances of each series: inverse gamma, which makes a cluster Student t
        with ``scale_df`` degrees of freedom, or free. A series that is too short or too constant
        for a fixed scale is left out, with a warning.
    exog_scale : DataFrame, array or list of column names, optional
        Regressors of the log of a factor on each period's noise variances, without a constant.
    known_labels : Series, dict, array or column name, optional
        The cluster of some or all series; the others are left out or NaN. The clusters keep these
        numbers.
    series_weights : Series, dict, array or column name, optional
        A weight for each series. Whole weights equal repeated series, but ``cov_type="robust"`` and
        the bootstrap of series treat all weights as sampling weights.
    missing : {"raise", "drop"}
        With "drop", a period in which `exog`, `exog_re` or `exog_scale` is missing becomes a gap,
        and a series without its `exog_membership` is left out, in later data too. A warning counts
        them. The time axis is never closed up, and `exog_state` cannot be dropped.
    seasonal : bool, int or dict, optional
        Each cluster's seasonal pattern. A number of seasons gives dummies that sum to zero, and
        True takes that number from the dates. A dict such as ``{7: 3, 365.25: 4}`` gives Fourier
        terms, as period: harmonics.
    series_seasonal : bool
        Give each series seasonal terms of its own too, which are random unless `series_effects` is
        "fixed". Random ones have one variance, ``seasonal_cov``.
    lags : int, optional
        Make the outcome depend on its last so many values, in place of `k_states`: an AR, or a VAR
        for several variables. The constant and `exog` belong to that equation, so their effects
        persist.
    continuous_time : bool
        Take the times as they are: any numbers or dates, different for each series, and with ties.
        The states then follow ``dx = drift x dt + dW``, with ``Cov(dW) = state_cov dt``, and are
        stationary by default. Predictions come in long tables.
    process : {"ou", "brownian"}, optional
        The states' motion in continuous time. "ou", the default, has a free drift. "brownian" has
        no drift and one state for each variable, which is zero at the panel's earliest time.
    family : str or statsmodels family
        The distribution of an outcome given its linear predictor, which is the sum of the mean,
        the states' part and the series' effects: "gaussian", "poisson", "negative_binomial",
        "zero_inflated_poisson", "binomial" or "censored". With any but the first, there is one
        stationary state by default.
    offset, exposure, trials : column name, number, or as `exog`, optional
        A known term of the linear predictor; a positive factor on the mean of a count; and the
        number of trials of a binomial outcome, which is 1 by default. Forecasts take future ones
        in `exog`, under the column's name, or else under the name of the argument.
    limits : (lower, upper), optional
        The values at which a censored outcome is cut off. Either may be None.
    exog_infl : DataFrame, array or list of column names, optional
        Regressors of the logit of an extra zero. A constant is added unless there is one.
    integration : {"auto", "exact", "laplace"}
        How a family's states and random effects are integrated out. An exact method exists for up
        to three effects, or for one state and one effect. "auto" takes it where there is one, and
        otherwise Laplace's approximation.

    Attributes
    ----------
    k_clusters, k_states, k_endog, n_series, nobs : int
        `nobs` counts the periods with an observation, over all series.
    param_names : list of str

    References
    ----------
    Umatani, Imai, Kawamoto and Kunimasa (2023). Time series clustering with an EM algorithm for
    mixtures of linear Gaussian state space models. Pattern Recognition.
    doi:10.1016/j.patcog.2023.109375

    Examples
    --------
    Cluster countries by the five-year changes in their fertility. The examples of the methods
    continue from here.

    >>> from mlgssm_stats import MLGSSM, datasets
    >>> fertility = datasets.load_fertility().loc[::5].dropna(axis="columns")
    >>> changes = fertility.diff().dropna()  # years by countries
    >>> model = MLGSSM(changes, k_clusters=2, k_states=1, trend="c", initialization="stationary")
    >>> results = model.fit()
    >>> results.labels.value_counts().to_dict()
    {0: 100, 1: 93}
    """

    def __init__(
        self,
        endog: PanelLike,
        k_clusters: int = 2,
        k_states: int | None = None,
        *,
        groups: Key | None = None,
        time: Key | None = None,
        freq: Frequency | None = None,
        exog: RegressorsLike | None = None,
        exog_state: RegressorsLike | None = None,
        exog_membership: RegressorsLike | None = None,
        trend: Trend | None = None,
        time_effects: TimeEffectsKind | None = None,
        component: Component | None = None,
        initialization: Initialization | None = None,
        obs_cov_type: ObsCovType | None = None,
        shared: str | Sequence[str] = (),
        series_effects: RandomOrFixed | None = None,
        exog_re: RegressorsLike | None = None,
        series_scale: RandomOrFixed | None = None,
        exog_scale: RegressorsLike | None = None,
        known_labels: BySeries | None = None,
        series_weights: BySeries | None = None,
        missing: Missing = "raise",
        seasonal: Seasonal | None = None,
        series_seasonal: bool = False,
        lags: int | None = None,
        continuous_time: bool = False,
        process: Process | None = None,
        family: FamilyName | Family = "gaussian",
        offset: RegressorsLike | float | None = None,
        exposure: RegressorsLike | float | None = None,
        trials: RegressorsLike | int | None = None,
        limits: Limits | None = None,
        exog_infl: RegressorsLike | None = None,
        integration: Integration = "auto",
    ) -> None:
        settings = Settings(
            k_clusters=k_clusters,
            k_states=k_states,
            trend=trend,
            time_effects=time_effects,
            component=component,
            initialization=initialization,
            obs_cov_type=obs_cov_type,
            shared=shared,
            series_effects=series_effects,
            series_scale=series_scale,
            seasonal=seasonal,
            series_seasonal=series_seasonal,
            lags=lags,
            continuous_time=continuous_time,
            process=process,
            family=family,
            limits=limits,
            integration=integration,
        )
        arguments = {
            "groups": groups, "time": time, "freq": freq, "missing": missing,
            "exog": exog, "exog_state": exog_state, "exog_membership": exog_membership,
            "exog_re": exog_re, "exog_scale": exog_scale, "exog_infl": exog_infl,
            "offset": offset, "exposure": exposure, "trials": trials,
            "known_labels": known_labels, "series_weights": series_weights,
        }  # fmt: skip
        self._hold(ModelSetup.from_source(Source(endog, settings, arguments)))

    @classmethod
    def _of(cls, setup: ModelSetup) -> MLGSSM:
        model = cls.__new__(cls)
        model._hold(setup)
        return model

    def _hold(self, setup: ModelSetup) -> None:
        structure, summary, store = (
            setup.structure,
            setup.likelihood.summary,
            setup.likelihood.store,
        )
        self._setup = setup
        self.k_clusters = structure.k_clusters
        self.k_states = structure.k_states
        self.k_endog = structure.k_endog
        self.n_series = summary.n_series
        self.nobs = summary.nobs
        # statsmodels keeps the rows that are in this process as ``endog``.
        is_here = isinstance(store, MemoryStore)
        rows = store.gather().endog if is_here else np.zeros((0, self.k_endog))
        super().__init__(rows, hasconst=False)
        if isinstance(store, RemovedStore):
            self.endog = self.data.endog = self.data.orig_endog = None
        self.data.param_names = self.data.xnames = self.param_names
        self.data.ynames = ", ".join(structure.variables)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        groups: Key | None = None,
        time: Key | None = None,
        state_formula: str | None = None,
        membership_formula: str | None = None,
        re_formula: str | None = None,
        scale_formula: str | None = None,
        infl_formula: str | None = None,
        **kwargs: Any,
    ) -> MLGSSM:
        """Build the model from patsy formulas. Formulas run code, so they must be trusted.

        Parameters
        ----------
        formula : str
            Outcomes and observation regressors, as ``"np.log(sales) ~ np.log(price)"``. It has an
            intercept unless it says ``0 +``. A row with a missing outcome stays, as a gap.
        data : DataFrame
            Long data.
        groups, time : str or array, optional
            The series and the period of each row, unless the index holds them.
        state_formula : str, optional
            State regressors, as ``"rate + C(regime)"``. No intercept is added.
        membership_formula : str, optional
            Characteristics of the series that predict their cluster.
        re_formula : str, optional
            Regressors with a slope for each series, as ``"age"``. Each series also gets a
            level, unless the formula says ``0 +``.
        scale_formula : str, optional
            Regressors of the log variance, as ``"bs(year, df=6)"``. No intercept is added.
        infl_formula : str, optional
            Regressors of the logit of an extra zero, as ``"age"``. It has a constant, unless it
            says ``0 +``.
        **kwargs
            The other options of `MLGSSM`, except the regressors.

        Returns
        -------
        MLGSSM

        Examples
        --------
        >>> from statsmodels.datasets import grunfeld
        >>> firms = grunfeld.load_pandas().data
        >>> by_firm = MLGSSM.from_formula(
        ...     "invest ~ value", firms, groups="firm", time="year", k_clusters=2, k_states=1
        ... )
        >>> by_firm.n_series, by_firm.nobs
        (11, 220)
        """
        arguments = {
            "formula": formula, "groups": groups, "time": time,
            "state_formula": state_formula, "membership_formula": membership_formula,
            "re_formula": re_formula, "scale_formula": scale_formula, "infl_formula": infl_formula,
            "missing": kwargs.pop("missing", "raise"),
        }  # fmt: skip
        for name in ("freq", "known_labels", "series_weights", "offset", "exposure", "trials"):
            arguments[name] = kwargs.pop(name, None)
        if unknown := sorted(set(kwargs) - set(OPTIONS)):
            raise TypeError(f"from_formula does not take {unknown}; regressors go in the formulas.")
        source = Source(data, Settings(kwargs.pop("k_clusters", 2), **kwargs), arguments)
        source = source.with_names_from(patsy.EvalEnvironment.capture(1).namespace)
        return cls._of(ModelSetup.from_source(source))

    def with_options(self, **options: Any) -> MLGSSM:
        """Return a new model of the same data, with some of the model's arguments changed.

        Values that `without_outliers` removed stay missing. Defaults follow the new options. To
        change a formula, the regressors, `groups` or `time`, the model needs its original table:
        the model must not come from a saved file, and the table must not have changed.

        Parameters
        ----------
        **options
            Any arguments of `MLGSSM` except the data; for a formula, those of `from_formula`.

        Returns
        -------
        MLGSSM

        Examples
        --------
        >>> model.with_options(k_clusters=3, series_scale="random").k_clusters
        3
        """
        namespace = patsy.EvalEnvironment.capture(1).namespace
        return self._of(changes.with_options(self._setup, options, namespace))

    @property
    def param_names(self) -> list[str]:
        """The names of the entries of ``params``."""
        return list(self._setup.structure.layout.names)

    def without_outliers(self, threshold: float = 4.0) -> MLGSSM:
        """Return a new model in which values far from the rest of their series are missing.

        Outliers are found before any clustering, so models of all orders have the same data. The
        screening fits the model up to three times, with one cluster and a scale for each series.
        A lasting shift in level is not taken for outliers.

        Parameters
        ----------
        threshold : float
            A value is removed if, given the series' other values, it is as unlikely as a standard
            normal deviate of this size.

        Returns
        -------
        MLGSSM
            Its `outliers` lists the removed values.

        Examples
        --------
        >>> mistyped = changes.copy()
        >>> mistyped.loc[1990, "Brazil"] = 25.0
        >>> screened = MLGSSM(mistyped, k_states=1, trend="c").without_outliers(threshold=6)
        >>> screened.outliers["value"].to_dict()
        {('Brazil', 1990): 25.0}
        """
        setup = self._setup
        screened = without_outliers(setup, threshold)
        return self._of(replace(screened, source=setup.source, history=setup.history))

    @property
    def outliers(self) -> pd.DataFrame | None:
        """The values that `without_outliers` removed, or None if the model was not screened.

        The rows are (series, time), and variable if there are several. The columns are the
        ``value``, the ``expected`` one given the rest of the series, and the normal deviate ``z``
        that is as unlikely.
        """
        found = self._setup.outliers
        return None if found is None else found.table(self._setup.index)

    def fit(
        self,
        start_params: Params | None = None,
        *,
        start_labels: BySeries | None = None,
        method: Method = "em",
        n_starts: int | None = None,
        maxiter: int | None = None,
        tolerance: float | None = None,
        cov_type: CovType = "oim",
        cov_kwds: Mapping[str, Any] | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        disp: bool | None = None,
    ) -> MLGSSMResults:
        """Estimate the mixture by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Make one run from these parameters, instead of searching over many starts.
        start_labels : Series, dict or array, optional
            Make one run from this partition of the series, or of some of them.
        method : {"em", "classification", "umatani"}
            "em" tries many starts with accelerated EM and finishes the best by quasi-Newton steps.
            "classification" maximises over partitions, with no weights: each series takes the
            cluster that fits it best, and standard errors are conditional on that.
            "umatani" is the paper's algorithm: plain EM from k-means of single-series fits.
        n_starts : int, optional
            Starts to try: 16, or 64 for a classification; 8 with one cluster; and half of that with
            a component. Clusters that share parameters get half as many again, of another kind.
            For "umatani", the fits of each series: 10.
        maxiter : int, optional
            The maximum number of steps in a run: 2,000, or 50 for "umatani".
        tolerance : float, optional
            Stop when no more log-likelihood than this can be gained: 1e-8. For "umatani", when the
            parameters change by less in sum: 0.01. With 0, EM takes all its steps, and the
            run ends before `maxiter` only where no step gains.
        cov_type : {"oim", "opg", "robust", "cluster", "twoway", "none"}
            Standard errors from the observed information, from the outer product of the series'
            scores, or from a sandwich. "robust" clusters by series. "cluster" does so with
            statsmodels' small-sample factor, or by groups of series. "twoway" clusters by series
            and by period, and so holds when all series share shocks. They are computed on first
            use.
        cov_kwds : dict, optional
            For "cluster", ``groups``: each series' group, in any form that `series_weights` takes.
            For "twoway", ``maxlags``: over how many periods the shared shocks may be correlated
            beyond what the model explains. By default Newey and West's rule: 3 for 60 periods.
        rng : int, numpy.random.Generator or None
            The seed of the random starts. The default gives the same fit every time.
        n_jobs : int, optional
            Processes that share the starts, through joblib, and threads that share an E-step. By
            default, one process and a thread for each core that ``OMP_NUM_THREADS`` allows. The
            result does not depend on it.
        disp : bool, optional
            Show a progress bar. By default only a long fit on a terminal shows one.

        Returns
        -------
        MLGSSMResults

        Examples
        --------
        >>> robust = model.fit(n_starts=4, cov_type="robust")
        >>> robust.mle_retvals["converged"], round(robust.llf, 1)
        (True, -49.4)
        """
        arguments = FitArguments(
            method,
            n_starts,
            maxiter,
            tolerance,
            cov_type,
            rng,
            n_jobs,
            disp,
            start_labels,
            cov_kwds,
        )
        return MLGSSMResults._of(self, fit_model(self._setup, start_params, arguments))

    def fit_constrained(
        self,
        constraints: Mapping[str, float],
        start_params: Params | None = None,
        **fit_kwargs: Any,
    ) -> MLGSSMResults:
        """Estimate the mixture with some parameters fixed at given values.

        The search is that of `fit`. It keeps the state basis and the cluster numbers of the
        unconstrained fit, and sets aside runs in which a constraint passes to another cluster.

        Parameters
        ----------
        constraints : dict
            Values by name, as ``{"beta.price[0]": 0.0}``. An entry that is structural or not
            identified is refused.
        start_params : array_like, optional
            Make one run from these parameters, instead of searching.
        **fit_kwargs
            As for `fit`.

        Returns
        -------
        MLGSSMResults

        Examples
        --------
        Test by a likelihood ratio that cluster 0 has a mean change of zero.

        >>> restricted = model.fit_constrained({"beta.const[0]": 0.0}, start_params=results.params)
        >>> round(2 * (results.llf - restricted.llf))
        58
        """
        fixed = read_constraints(self._setup.likelihood, constraints)
        arguments = FitArguments.from_keywords(fit_kwargs, "fit_constrained")
        return MLGSSMResults._of(self, fit_model(self._setup, start_params, arguments, fixed))

    def select_order(
        self,
        k_clusters: int | Iterable[int] | None = None,
        k_states: int | Iterable[int] | None = None,
        criterion: Criterion = "bic",
        **fit_kwargs: Any,
    ) -> OrderSelection:
        """Fit models with several numbers of clusters and states, and choose one by a criterion.

        Parameters
        ----------
        k_clusters : int or iterable of int, optional
            Numbers of clusters to try; 1 to 5 by default, or from as many as `known_labels` names.
        k_states : int or iterable of int, optional
            Numbers of states to try; the model's `k_states` by default.
        criterion : {"bic", "aic", "bic_series", "hqic", "icl", "cv", "elbow"}
            "cv" is the likelihood of held-out series, in five folds. "elbow" takes the number of
            clusters after which the log-likelihood's gains fall the most.
        **fit_kwargs
            As for `fit`.

        Returns
        -------
        OrderSelection
            With ``table``, ``best``, ``summary()`` and ``plot()``.

        Examples
        --------
        >>> from mlgssm_stats import MLGSSM, datasets
        >>> cycles, _ = datasets.make_rotations(n_series=30, n_periods=50, one_angle=True)
        >>> MLGSSM(cycles).select_order(k_clusters=[2, 3, 4], n_starts=4).best.k_clusters
        3
        """

        def make_results(setup: ModelSetup, records: Records) -> MLGSSMResults:
            return MLGSSMResults._of(self._of(setup), records)

        arguments = FitArguments.from_keywords(fit_kwargs, "select_order")
        return select_order(self._setup, k_clusters, k_states, criterion, arguments, make_results)

    def pack(
        self,
        *,
        weights: ArrayLike | None = None,
        transition: ArrayLike | None = None,
        design: ArrayLike | None = None,
        state_cov: ArrayLike | None = None,
        obs_cov: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
        state_coef: ArrayLike | None = None,
        obs_coef: ArrayLike | None = None,
        time_effects: ArrayLike | None = None,
        membership_coef: ArrayLike | None = None,
        component_params: ArrayLike | None = None,
        re_cov: ArrayLike | None = None,
        scale_df: ArrayLike | None = None,
        scale_coef: ArrayLike | None = None,
        seasonal_cov: ArrayLike | None = None,
        ar_coef: ArrayLike | None = None,
        exog_coef: ArrayLike | None = None,
        error_params: ArrayLike | None = None,
        initial_coef: ArrayLike | None = None,
        initial_level: ArrayLike | None = None,
        drift: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        infl_coef: ArrayLike | None = None,
    ) -> np.ndarray:
        """Build the parameter vector from the model's matrices, each with the cluster axis first.

        `unpack` gives their shapes. The columns of `obs_coef` are the trend's terms, `exog` and
        then any seasonal terms.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> levels = MLGSSM(changes, k_clusters=2, k_states=0, trend="c")
        >>> params = levels.pack(
        ...     weights=[0.6, 0.4], obs_cov=[[[0.1]], [[0.2]]], obs_coef=[[[-0.1]], [[-0.5]]]
        ... )
        >>> params.tolist()
        [0.6, 0.4, 0.1, -0.1, 0.2, -0.5]
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        return pack(self._setup.structure, given)

    def unpack(self, params: Params) -> Matrices:
        """Split a parameter vector into the model's matrices, one for each argument of `pack`.

        Returns
        -------
        Matrices

        Examples
        --------
        >>> model.unpack(results.params).transition.shape
        (2, 1, 1)
        """
        layout = self._setup.structure.layout
        return Matrices(**layout.unpack(read_params(layout, params)))

    def loglike(self, params: Params) -> float:
        """Return the panel's log-likelihood. Mixing weights count relative to their sum.

        Examples
        --------
        >>> round(model.loglike(results.params), 1)
        -49.4
        """
        return evaluate_given(self._setup, params, score=False).reported_llf

    def score(self, params: Params) -> np.ndarray:
        """Return the exact gradient of the log-likelihood with respect to ``params``.

        Examples
        --------
        The slope in a coefficient is zero at the estimates.

        >>> slopes = dict(zip(model.param_names, model.score(results.params)))
        >>> print(abs(slopes["beta.const[0]"]) < 0.01)
        True
        """
        likelihood = self._setup.likelihood
        score = likelihood.score(evaluate_given(self._setup, params, score=True))
        return likelihood.summary.weighting.unit * score

    def hessian(self, params: Params) -> np.ndarray:
        """Return the Hessian of the log-likelihood, by finite differences of `score`.

        It is singular, since some entries of ``params`` are not identified. For standard errors,
        use ``cov_params`` of the results.

        Examples
        --------
        >>> model.hessian(results.params).shape
        (12, 12)
        """
        return hessian(self._setup, params)

    def information(self, params: Params) -> np.ndarray:
        """Return the observed information matrix, which is minus the `hessian`.

        Examples
        --------
        >>> model.information(results.params).shape
        (12, 12)
        """
        return -self.hessian(params)

    def predict(
        self, params: Params, exog: RegressorsLike | None = None, **kwargs: Any
    ) -> LikeData:
        """Return predictions at given parameters. See `MLGSSMResults.predict` for the rest.

        Examples
        --------
        >>> model.predict(results.params, start=2005)[["Brazil", "Kenya"]].round(2)
        country  Brazil  Kenya
        year
        2005      -0.18  -0.25
        2010      -0.28  -0.16
        """
        return self.smooth(params, cov_type="none").predict(exog=exog, **kwargs)

    def smooth(
        self,
        params: Params,
        *,
        cov_type: CovType = "oim",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> MLGSSMResults:
        """Return results at given parameters, without fitting, reordering or changing the basis.

        With time effects, `fit` corrects the variances for bias, which moves them slightly off the
        maximum. Passing those estimates here still gives the standard errors of the fit.

        Parameters
        ----------
        params : array_like
        cov_type, cov_kwds
            As for `fit`.

        Returns
        -------
        MLGSSMResults

        Examples
        --------
        >>> params = results.params.copy()
        >>> params["beta.const[0]"] = 0.0
        >>> round(model.smooth(params).llf, 1)
        -92.8
        """
        return MLGSSMResults(self, params, cov_type, cov_kwds)

    def __repr__(self) -> str:
        return outline_model(type(self).__name__, self._setup)

    def __getstate__(self) -> dict[str, Any]:
        return seal({"model": write_model(self._setup)}, format_of(self._setup))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._hold(read_model(unseal(state)["model"]))

    __copy__ = shallow_copy
    __deepcopy__ = deep_copy


MLGSSMResults._make_model = MLGSSM._of
