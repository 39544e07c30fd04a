"""The mixture of linear Gaussian state space models."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import patsy
from statsmodels.base.model import LikelihoodModel

from ._api import arguments, fitting, records, sharded, vectors
from ._api.selection import OrderSelection, select_order
from ._api.settings import Settings, check_estimable, specify
from ._estimation.fit import fit
from ._estimation.parameters import Matrices
from ._estimation.problem import Point, Problem
from ._estimation.source import Absent, Source
from ._estimation.workers import cores, progress
from ._inference.covariance import COV_TYPES
from ._panel import Formulas, PanelIndex, read_panel
from .results import MLGSSMResults


class MLGSSM(records.CopiedWhole, LikelihoodModel):
    """A mixture of linear Gaussian state space models, for clustering a panel of time series.

    Each series belongs to cluster k with probability ``weights[k]``, and then follows that
    cluster's model::

        x[1] ~ N(initial_mean, initial_cov)
        x[t] = transition x[t-1] + state_coef u[t] + w[t],   w ~ N(0, state_cov)
        y[t] = design x[t]       + obs_coef   z[t] + v[t],   v ~ N(0, obs_cov)

    Parameters
    ----------
    endog : DataFrame, Series, array, list or dict
        The panel: wide, with a row for each period and a column for each series; long, with a
        (series, time) index or with `groups` and `time`; or one item for each series. Any cell may
        be missing. A long Dask DataFrame stays on its workers.
    k_clusters : int
        Number of clusters.
    k_states : int, optional
        Number of states of each cluster; 2 by default.
    groups, time : str or array, optional
        The series and the period of each row of long data.
    freq : str or number, optional
        The spacing of the periods, where the times do not settle it.
    exog, exog_state : DataFrame, array or list of column names, optional
        The regressors z and u, each common to all series or differing by series.
    exog_membership : DataFrame, array or list of column names, optional
        Characteristics of the series, for a multinomial logit of their cluster in place of
        `weights`. A constant is added unless there is one.
    trend : {"n", "c", "t", "ct"}, optional
        A constant, a linear trend or both in each cluster's observation equation; none by default.
    time_effects : {"common", "cluster"}, optional
        A free mean for each period, for all clusters or for each. It absorbs the constant.
    component : callable, optional
        From a series to a statsmodels state-space model, such as
        ``functools.partial(SARIMAX, order=(1, 1, 1))``, which becomes each cluster's model.
    initialization : {"estimated", "stationary", "diffuse"}, optional
        The first state's distribution: estimated by default, but diffuse for a single series.
    obs_cov_type : {"unstructured", "diagonal"}, optional
        The form of `obs_cov`; unstructured by default.
    shared : str or list of str
        What is equal across clusters: names of regressors, "exog" or "exog_state" for all of those,
        and "obs_cov".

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
    """

    def __init__(
        self,
        endog: Any,
        k_clusters: int = 2,
        k_states: int | None = None,
        *,
        groups: Any = None,
        time: Any = None,
        freq: Any = None,
        exog: Any = None,
        exog_state: Any = None,
        exog_membership: Any = None,
        trend: str | None = None,
        time_effects: str | None = None,
        component: Callable[..., Any] | None = None,
        initialization: str | None = None,
        obs_cov_type: str | None = None,
        shared: str | Sequence[str] = (),
    ) -> None:
        settings = Settings(
            k_clusters,
            k_states,
            trend,
            time_effects,
            component,
            initialization,
            obs_cov_type,
            shared,
        )
        settings.check()
        regressors = {"exog": exog, "exog_state": exog_state, "exog_membership": exog_membership}
        if sharded.is_dask_frame(endog):
            labels, remote = sharded.read_sharded(endog, groups, time, freq, **regressors)
            self._set_up(settings, labels, remote, None)
        else:
            panel = read_panel(endog, groups=groups, time=time, freq=freq, **regressors)
            self._set_up(settings, panel.index, Source(panel.arrays), None)
        self._check_estimable()

    def _set_up(
        self, settings: Settings, labels: PanelIndex, source: Source, formulas: Formulas | None
    ) -> None:
        profile = source.profile
        self._settings = settings.resolve(labels, profile.n_series)
        self._labels, self._formulas = labels, formulas
        spec = specify(self._settings, labels, profile)
        self._problem = Problem(spec, source, profile)
        self.k_clusters, self.k_states, self.k_endog = spec.k_clusters, spec.k_states, spec.k_endog
        self.n_series, self.nobs = profile.n_series, profile.nobs
        super().__init__(source.local_endog, hasconst=False)
        if isinstance(source, Absent):
            self.endog = self.data.endog = self.data.orig_endog = None
        self.data.param_names = self.data.xnames = self.param_names
        self.data.ynames = ", ".join(labels.variables)

    @classmethod
    def _assemble(
        cls, settings: Settings, labels: PanelIndex, source: Source, formulas: Formulas | None
    ) -> MLGSSM:
        """A model of data that have been read, whether or not they could estimate it."""
        model = cls.__new__(cls)
        model._set_up(settings, labels, source, formulas)
        return model

    def __getstate__(self) -> dict[str, Any]:
        return records.seal({"model": records.model_record(self, with_data=True)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_up(*records.model_parts(records.unseal(state)["model"]))

    def _check_estimable(self) -> None:
        check_estimable(self._problem.spec, self._labels, self._problem.profile)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        groups: Any = None,
        time: Any = None,
        state_formula: str | None = None,
        membership_formula: str | None = None,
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
        **kwargs
            The other options of `MLGSSM`, but for the regressors.

        Returns
        -------
        MLGSSM
        """
        sharded.refuse_formula(data)
        freq = kwargs.pop("freq", None)
        if unknown := sorted(set(kwargs) - set(Settings.__dataclass_fields__)):
            raise TypeError(f"from_formula does not take {unknown}; regressors go in the formulas.")
        settings = Settings(kwargs.pop("k_clusters", 2), **kwargs)
        settings.check()
        formulas, panel = Formulas.read(
            formula, data, groups=groups, time=time, freq=freq,
            state_formula=state_formula, membership_formula=membership_formula,
            eval_env=patsy.EvalEnvironment.capture(1),
            # A constant from `trend` takes the intercept's place, as time effects do.
            drop_intercept=bool(settings.time_effects) or "c" in settings.terms,
        )  # fmt: skip
        model = cls._assemble(settings, panel.index, Source(panel.arrays), formulas)
        model._check_estimable()
        return model

    @property
    def param_names(self) -> list[str]:
        """The names of the entries of ``params``."""
        return list(self._problem.spec.layout.names)

    def fit(
        self,
        start_params: Any = None,
        *,
        method: str = "em",
        n_starts: int | None = None,
        maxiter: int | None = None,
        tolerance: float | None = None,
        cov_type: str = "oim",
        rng: Any = 0,
        n_jobs: int | None = None,
        disp: bool | None = None,
    ) -> MLGSSMResults:
        """Estimate the mixture by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Make one run from here, instead of searching.
        method : {"em", "umatani"}
            "em" tries many starts with accelerated EM and finishes the best by quasi-Newton steps.
            "umatani" is the paper's algorithm: plain EM from k-means of single-series fits.
        n_starts : int, optional
            Starts to try: 16, or half as many with one cluster, and half again with a component.
            For "umatani", the fits of each series: 10.
        maxiter : int, optional
            Most steps in a run: 2,000, or 50 for "umatani".
        tolerance : float, optional
            Stop when no more log-likelihood than this can be gained: 1e-8. For "umatani", when the
            parameters change by less in sum: 0.01. With 0, never stop early.
        cov_type : {"oim", "opg", "robust", "none"}
            Standard errors from the observed information, from the outer product of the series'
            scores, or from the sandwich of the two, which clusters by series. They are computed on
            first use.
        rng : int, numpy.random.Generator or None
            The source of the starts. The default gives the same fit every time.
        n_jobs : int, optional
            Processes that share the starts, through joblib, and threads that share an E-step. By
            default, one process and a thread for each core. The result does not depend on it.
        disp : bool, optional
            Show a progress bar. By default only a long fit on a terminal shows one.

        Returns
        -------
        MLGSSMResults
        """
        options = method, n_starts, maxiter, tolerance
        return self._fit(self._problem, start_params, options, cov_type, rng, n_jobs, disp)

    def fit_constrained(
        self, constraints: Mapping[str, float], start_params: Any = None, **fit_kwargs: Any
    ) -> MLGSSMResults:
        """Estimate the mixture with some parameters held at given values.

        The run starts from the fit without constraints, whose basis and cluster numbers it keeps.

        Parameters
        ----------
        constraints : dict
            Values by name, as ``{"beta.price[0]": 0.0}``. An entry that is structural or not
            identified is refused.
        start_params : array_like, optional
            Start here instead.
        **fit_kwargs
            As for `fit`.

        Returns
        -------
        MLGSSMResults
        """
        fixed = fitting.read_constraints(self._problem, constraints)
        problem = replace(self._problem, fixed=fixed)
        return self._fit(problem, start_params, *fitting.spread(fit_kwargs, "fit_constrained"))

    def _fit(
        self,
        problem: Problem,
        start: Any,
        given: tuple[Any, Any, Any, Any],
        cov_type: str,
        rng: Any,
        n_jobs: int | None,
        disp: bool | None,
    ) -> MLGSSMResults:
        options = fitting.read_options(problem, start is not None, *given)
        arguments.choice(cov_type, "cov_type", COV_TYPES)
        if start is not None:
            start = vectors.read_params(problem.spec, start, "start_params")
            vectors.check_valid(problem.spec, start, "start_params")
        else:
            sharded.check_search(problem.source, options.method)
        with cores(arguments.jobs(n_jobs)), progress("Fitting", disp):
            found = fit(problem, options, start, arguments.generator(rng), n_jobs)
            results = MLGSSMResults(self, found.params, cov_type, problem, found)
            fitting.warn_about(results._fitted, found)
        return results

    def select_order(
        self,
        k_clusters: int | Iterable[int] | None = None,
        k_states: int | Iterable[int] | None = None,
        criterion: str = "bic",
        **fit_kwargs: Any,
    ) -> OrderSelection:
        """Fit a grid of models, and choose one.

        Parameters
        ----------
        k_clusters : int or iterable of int, optional
            Numbers of clusters to try; 1 to 5 by default.
        k_states : int or iterable of int, optional
            Numbers of states to try; the model's own by default.
        criterion : {"bic", "aic", "bic_series", "hqic", "icl", "cv", "elbow"}
            "cv" is the likelihood of held-out series, in five folds. "elbow" takes the number of
            clusters after which the log-likelihood's gains fall the most.
        **fit_kwargs
            As for `fit`.

        Returns
        -------
        OrderSelection
            With ``table``, ``best``, ``summary()`` and ``plot()``.
        """
        fit_kwargs = sharded.grid_options(self._problem.source, fit_kwargs)
        return select_order(self, k_clusters, k_states, criterion, fit_kwargs)

    def pack(
        self,
        *,
        weights: Any = None,
        transition: Any = None,
        design: Any = None,
        state_cov: Any = None,
        obs_cov: Any = None,
        initial_mean: Any = None,
        initial_cov: Any = None,
        state_coef: Any = None,
        obs_coef: Any = None,
        time_effects: Any = None,
        membership_coef: Any = None,
        component_params: Any = None,
    ) -> np.ndarray:
        """Build ``params`` from those of the arrays that the model has, cluster axis first.

        `unpack` gives their shapes. The columns of `obs_coef` are the trend's terms, then `exog`.

        Returns
        -------
        ndarray
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        return vectors.pack(self._problem.spec, given)

    def unpack(self, params: Any) -> Matrices:
        """Turn ``params`` into a record with an array for each argument of `pack`.

        Returns
        -------
        Matrices
        """
        spec = self._problem.spec
        return Matrices(**spec.layout.unpack(vectors.read_params(spec, params)))

    def loglike(self, params: Any) -> float:
        """The log-likelihood of the panel. Weights count relative to their sum."""
        return self._evaluate(params, score=False).llf

    def score(self, params: Any) -> np.ndarray:
        """The exact derivative of `loglike` in each entry of ``params``."""
        return self._evaluate(params, score=True).score

    def _evaluate(self, params: Any, score: bool) -> Point:
        """Only parameters without a likelihood are refused, so that differences can be taken."""
        spec = self._problem.spec
        values = vectors.read_params(spec, params)
        point = self._problem.evaluate(values, score=score, floor=False)
        if not np.isfinite(point.llf) or (point.blocks.get("weights", np.ones(1)) < -1e-3).any():
            vectors.check_valid(spec, values, "params")
            raise ValueError(
                "params: a forecast variance is zero or overflows, so there is no likelihood."
            )
        return point

    def smooth(self, params: Any, *, cov_type: str = "oim") -> MLGSSMResults:
        """Results at given parameters, with no fit, no reordering and no change of basis.

        Parameters
        ----------
        params : array_like
        cov_type : {"oim", "opg", "robust", "none"}
            As for `fit`.

        Returns
        -------
        MLGSSMResults
        """
        spec = self._problem.spec
        values = vectors.read_params(spec, params)
        vectors.check_valid(spec, values, "params")
        results = MLGSSMResults(self, values, arguments.choice(cov_type, "cov_type", COV_TYPES))
        if not np.isfinite(results.llf):
            self._evaluate(values, score=False)
        return results
