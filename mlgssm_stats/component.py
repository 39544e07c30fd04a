"""One cluster's model for one series, as a statsmodels state-space model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tsa.statespace.initialization import Initialization as FirstStateSpec
from statsmodels.tsa.statespace.tools import solve_discrete_lyapunov

from ._api.combinations import check_combination
from ._api.components import make_exact
from ._api.settings import MOST_STATES
from ._common.arguments import choice, count
from ._common.data_types import Frequency, Tabular
from ._common.linalg import psd_factor, qr_triangle
from ._common.types import Initialization, ObsCovType, Trend
from ._model.blocks import Blocks, Kind
from ._model.build import build_structure, free_states
from ._model.structure import Structure
from ._panel import warn_of_row_numbers
from ._single.base import SingleModel, by_keyword
from ._single.fit import default_start, fit_single
from ._single.regressors import check_missing, future_regressors, read_regressors, with_range_index
from ._single.results import LGSSMResults, LGSSMResultsWrapper

_SAME_LOGLIKE = 1e-9  # relative


class LGSSM(SingleModel):
    """A linear Gaussian state space model of one series: one cluster of `MLGSSM`.

    Parameters
    ----------
    endog : array_like
        Periods by variables. Any cell may be missing.
    k_states : int
        Number of states. With 0, statsmodels is given one that stays at zero.
    exog, exog_state, exog_scale : array_like, optional
        Regressors of the observation equation, of the state equation and of the log variance, a row
        for each period. Forecasts take all in one ``exog``: a frame with their names, or an array
        in that order.
    trend : {"n", "c", "t", "ct"}
        Deterministic terms of the observation equation.
    initialization, obs_cov_type : str
        As for `MLGSSM`, but the first state is diffuse by default.
    trend_offset : int
        The value of the linear trend in the first period.
    dates, freq : optional
        As in statsmodels.

    Examples
    --------
    Model the Nile's flow as a constant, an AR(1) state and noise. The examples of the methods
    continue from here.

    >>> from statsmodels.datasets import nile
    >>> from mlgssm_stats import LGSSM
    >>> flow = nile.load_pandas().data["volume"]
    >>> model = LGSSM(flow, k_states=1, trend="c", initialization="stationary")
    >>> results = model.fit()
    >>> print(results.params["transition.1.1"].round(2))
    0.86
    """

    def __init__(
        self,
        endog: Tabular,
        k_states: int = 2,
        *,
        exog: Tabular | None = None,
        exog_state: Tabular | None = None,
        trend: Trend | None = "n",
        initialization: Initialization | None = "diffuse",
        obs_cov_type: ObsCovType | None = "unstructured",
        trend_offset: int = 1,
        dates: ArrayLike | None = None,
        freq: Frequency | None = None,
        exog_scale: Tabular | None = None,
    ) -> None:
        self._options: dict[str, Any] = {
            "k_states": count(k_states, "k_states", least=0, most=MOST_STATES),
            "trend": choice(trend or "n", "trend", get_args(Trend)),
            "initialization": choice(
                initialization or "diffuse",
                "initialization",
                ("estimated", "stationary", "diffuse"),
            ),
            "obs_cov_type": choice(
                obs_cov_type or "unstructured", "obs_cov_type", get_args(ObsCovType)
            ),
        }
        endog = with_range_index(endog)
        tables, both = read_regressors(endog, exog, exog_state, exog_scale)
        if not k_states and self._options["initialization"] == "diffuse":  # only the default
            self._options["initialization"] = None
        check_combination(**self._options, exog_state=bool(tables["exog_state"].size))
        for argument, table in ({"endog": endog} | tables).items():
            warn_of_row_numbers(getattr(table, "columns", ()), argument)
        self.k_exog = both.shape[1]
        self._regressors = both
        self._names = {argument: list(table.columns) for argument, table in tables.items()}
        super().__init__(endog, k_states=max(k_states, 1), dates=dates, freq=freq)
        if self.k_exog:  # set afterwards, since statsmodels would refuse the missing values
            is_pandas = isinstance(endog, (pd.Series, pd.DataFrame))
            self.exog = self.data.exog = both.to_numpy()
            self.data.orig_exog = both if is_pandas else self.exog
            self.data.xnames = list(both.columns)

        regressors = self._structure.regressors
        self.k_trend = len(regressors.trend)
        self.trend_offset = trend_offset
        obs, self._u, self._g = (table.to_numpy() for table in tables.values())
        self._z = regressors.columns(np.arange(self.nobs) + (trend_offset - 1), obs)
        check_missing(self.endog, tables, has_states=bool(k_states))

        make_exact(self)
        self["selection"] = np.eye(self.k_states)
        self.ssm._time_invariant = not (self._z.size or self._looks_ahead)
        kind = self._options["initialization"]
        if kind in ("stationary", "diffuse"):
            self._first_state = FirstStateSpec(self.k_states, kind)
        else:
            zeros = np.zeros(self.k_states)
            self._first_state = FirstStateSpec(self.k_states, "known", constant=zeros)
        self.ssm.initialization = self._first_state

    def initialize_statespace(self, **kwargs: Any) -> None:
        """Set up the state space during construction. A second call is refused."""
        if "ssm" in vars(self):
            raise NotImplementedError("An LGSSM cannot be set up again. Build a new one.")
        super().initialize_statespace(**kwargs)

    @property
    def _looks_ahead(self) -> bool:
        """Whether the state after a period depends on the next one's regressors."""
        return bool(self._u.size or self._g.size)

    @property
    def _first_observed(self) -> int:
        return int((~np.isnan(self.endog).all(axis=1)).argmax())

    @cached_property
    def _structure(self) -> Structure:
        """The equivalent mixture of one cluster, whose extra first parameter is the weight."""
        options, names = self._options, self.endog_names
        variables = [str(name) for name in (names if isinstance(names, list) else [names])]
        is_diagonal = options["obs_cov_type"] == "diagonal"
        return build_structure(
            1,
            *free_states(variables, options["k_states"], options["initialization"], is_diagonal),
            trend=options["trend"].strip("n"),
            exog_names=self._names["exog"],
            state_names=self._names["exog_state"],
            scale_names=self._names["exog_scale"],
        )

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, leaving out the structure and so its private classes."""
        return {name: value for name, value in vars(self).items() if name != "_structure"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if old := state.pop("_spec", None):  # pickled by the first release
            state["_names"] = {"exog": list(old.exog_names), "exog_state": list(old.state_names)}
        if "_g" not in state:
            state["_names"]["exog_scale"] = []
            state["_g"] = state["_u"][:, :0]
        super().__setstate__(state)

    def _unpack(self, params: ArrayLike) -> Blocks:
        return self._structure.layout.by_cluster(np.append(1, params))[0]

    def _pack(self, blocks: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._structure.layout.pack({**blocks, "weights": np.ones(1)})[1:]

    @property
    def param_names(self) -> list[str]:
        """The names of one cluster's entries in `MLGSSM`, without the cluster's number."""
        layout = self._structure.layout
        return [layout.name_without_cluster(at) for at in range(1, layout.size)]

    @property
    def start_params(self) -> np.ndarray:
        """Starting values from a regression of the series on its past."""
        return default_start(self)

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        return {"fit": (LGSSMResults, LGSSMResultsWrapper)}

    def clone(self, endog: Tabular, exog: Tabular | None = None, **kwargs: Any) -> LGSSM:
        """Build the same model for other data. `exog` holds the regressors of every kind.

        Examples
        --------
        >>> model.clone(flow[:50]).nobs
        50
        """
        if "exog_scale" in kwargs:
            raise TypeError(
                "New regressors of the scale go in exog, with those of the other kinds."
            )
        if self.k_exog:
            table = self._future(exog, np.shape(endog)[0])
            kwargs |= {argument: table[names] for argument, names in self._names.items()}
        elif exog is not None:
            raise ValueError("The model has no regressors, so it takes no exog.")
        kwargs.setdefault("trend_offset", self.trend_offset)
        given = kwargs.get("initialization")
        if not isinstance(given, FirstStateSpec):
            return type(self)(endog, **self._options | kwargs)
        del kwargs["initialization"]  # statsmodels' way to pass on ``copy_initialization``
        cloned = type(self)(endog, **self._options | kwargs)
        cloned.ssm.initialization = given
        return cloned

    def _longer(self, steps: int, exog: Any) -> LGSSM:
        """Return the model extended by future periods, which have regressors but no outcomes."""
        future = future_regressors(exog, list(self._regressors), steps, complete=True)
        endog: Any = np.vstack([self.endog, np.full((steps, self.k_endog), np.nan)])
        if isinstance(self.data.orig_endog, (pd.Series, pd.DataFrame)):
            index = self._get_prediction_index(0, len(endog) - 1)[3]
            endog = pd.DataFrame(endog, index, list(self._structure.variables))
            endog = endog.iloc[:, 0] if self.data.orig_endog.ndim == 1 else endog
        longer = self.clone(endog, np.vstack([self.exog, future]))
        if self.ssm.initialization is not self._first_state:
            longer.ssm.initialization = self.ssm.initialization
        return longer

    def _position(self, anchor: Any, end: int) -> int:
        named = {None: 0, "start": 0, "end": end}
        at = named[anchor] if anchor in named else self._get_index_loc(anchor)[0]
        if isinstance(at, slice):
            return at.start
        return at + self.nobs if at < 0 else at

    @by_keyword(SingleModel.simulate)
    def simulate(
        self,
        params: ArrayLike,
        nsimulations: int,
        anchor: Any = None,
        exog: Tabular | None = None,
        **kwargs: Any,
    ) -> Any:
        """Simulate a series as statsmodels does. `exog` holds future regressors of all kinds.

        Examples
        --------
        >>> model.simulate(results.params, 20).shape
        (20,)
        """
        start = self._position(anchor, self.nobs)
        steps = start + nsimulations - self.nobs
        if steps > 0 and self._looks_ahead:
            with (longer := self._longer(steps, exog))._fixing(self._fixed_params):
                return longer.simulate(params, nsimulations, anchor=start, **kwargs)
        if steps > 0 and self.k_exog:
            exog = self._future(exog, steps).to_numpy()
        return super().simulate(params, nsimulations, anchor=anchor, exog=exog, **kwargs)

    @by_keyword(SingleModel.impulse_responses)
    def impulse_responses(
        self,
        params: ArrayLike,
        anchor: Any = None,
        exog: Tabular | None = None,
        **kwargs: Any,
    ) -> Any:
        """Return the responses of the series to a state shock, as statsmodels does.

        An orthogonalized shock has the variance of the period after `anchor`. So the first row of
        `exog` is needed if the model has `exog_scale` and the anchor is the last period.

        Examples
        --------
        >>> model.impulse_responses(results.params, steps=2).round(2).tolist()
        [1.0, 0.86, 0.74]
        """
        start = self._position(anchor, self.nobs - 1)
        kwargs["extend_model"] = kwargs.get("extend_model") or False
        if self._g.size and kwargs.get("orthogonalized") and start == self.nobs - 1:
            row = None if exog is None else exog[:1]  # type: ignore[index]
            with (longer := self._longer(1, row))._fixing(self._fixed_params):
                return longer.impulse_responses(params, anchor=start, **kwargs)
        return super().impulse_responses(params, anchor=anchor, **kwargs)

    def _fixing(self, fixed: Mapping[str, float] | None) -> AbstractContextManager[None]:
        return self.fix_params(fixed) if fixed else nullcontext()

    def _terms(self) -> dict[str, list[int]]:
        structure = self._structure
        terms: dict[str, list[int]] = {}
        for block, names in (
            ("obs_coef", structure.regressors.names),
            ("state_coef", structure.state_regressors.names),
            ("scale_coef", structure.volatility.names),
        ):
            for j, name in enumerate(names):
                positions = structure.layout.index[block][0, ..., j] - 1
                terms.setdefault(name, []).extend(np.ravel(positions))
        return terms

    def _future(self, exog: Any, periods: int) -> pd.DataFrame:
        return future_regressors(exog, list(self._regressors.columns), periods)

    def transform_params(self, unconstrained: np.ndarray) -> np.ndarray:
        """Turn the optimiser's triangular factors into the covariances of the parameters."""
        return self._map_covariances(unconstrained, lambda a: np.tril(a) @ np.tril(a).T)

    def untransform_params(self, constrained: np.ndarray) -> np.ndarray:
        """Turn the parameters' covariances, even singular ones, into triangular factors."""

        def factor(cov: np.ndarray) -> np.ndarray:
            lower = qr_triangle(psd_factor(cov).T).T
            return lower + np.tril(lower, -1).T

        return self._map_covariances(constrained, factor)

    def _map_covariances(
        self, params: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        layout = self._structure.layout
        padded = np.concatenate([[1.0], params, [0.0]])  # the weight, and the entries at -1
        for block in layout.of_kind(Kind.COVARIANCE):
            index = layout.index[block.name][0]
            padded[index] = function(padded[index])
            padded[-1] = 0
        return padded[1:-1]

    def update(self, params: ArrayLike, *args: Any, **kwargs: Any) -> np.ndarray:
        """Put the parameters into the state-space matrices."""
        values = super().update(params, *args, **kwargs)
        blocks = self._unpack(values)
        for name in ("transition", "design", "state_cov", "obs_cov"):
            if name in blocks:
                self[name] = blocks[name]
        if self._g.size:
            # As below, column t belongs to x[t+1], and the last needs a future regressor.
            h = self._volatility(blocks)
            self["obs_cov"] = blocks["obs_cov"][..., None] * h
            if "state_cov" in blocks:
                self["state_cov"] = blocks["state_cov"][..., None] * np.append(h[1:], h[-1])
        if self._z.size:
            self["obs_intercept"] = blocks["obs_coef"] @ self._z.T
        if self._u.size:
            # Column t moves x[t+1]. The last one needs a future regressor; see LGSSMResults.
            ahead = np.vstack([self._u[1:], np.zeros(self._u.shape[1])])
            before = slice(self._first_observed)  # a series' first regressors may be missing
            ahead[before] = np.nan_to_num(ahead[before])
            self["state_intercept"] = blocks["state_coef"] @ ahead.T
        if self.ssm.initialization is self._first_state:  # or `extend` has carried a state over
            self._update_first_state(blocks)
        return values

    def _volatility(self, blocks: Blocks) -> np.ndarray:
        """Return each period's variance factor, filling missing regressors from nearby periods."""
        known = pd.DataFrame(self._g).ffill().bfill().to_numpy()
        return np.exp(known @ blocks["scale_coef"])

    def _update_first_state(self, blocks: Blocks) -> None:
        h = self._volatility(blocks)[0] if self._g.size else 1.0
        if "initial_mean" in blocks:
            mean, cov = blocks["initial_mean"], h * blocks["initial_cov"]
            self._first_state.set(None, "known", constant=mean, stationary_cov=cov)
        elif self._structure.first_state.stationary and self._looks_ahead:
            # statsmodels would take a mean from the first column of the state intercept, and
            # the variance of the second period's shock.
            A, G = blocks["transition"], blocks["state_cov"]
            cov = solve_discrete_lyapunov(A, h * G, complex_step=True)
            self._first_state.set(None, "known", stationary_cov=cov)

    def fit(self, start_params: ArrayLike | None = None, **kwargs: Any) -> LGSSMResultsWrapper:
        """Estimate the model by the EM algorithm of `MLGSSM`.

        Parameters
        ----------
        start_params : array_like, optional
            Make one run from these parameters, instead of searching.
        **kwargs
            As for `MLGSSM.fit`. ``method="umatani"`` is the paper's single-series EM, and needs
            ``initialization="estimated"``. `cov_type` is "oim", which statsmodels calls "approx",
            or "none". ``fix_params`` and ``fit_constrained`` work as usual.

        Returns
        -------
        MLEResults
            The results for the series from its first observed period on.

        Notes
        -----
        If the model's `loglike` has been changed through statsmodels, as by ``initialize_known`` or
        ``loglikelihood_burn``, quasi-Newton steps go on from EM's estimate to the maximum of that
        `loglike`, and the results are for all periods. `tolerance` applies to EM only.

        Examples
        --------
        >>> model.fit(n_starts=2).forecast(2).round(-1).tolist()
        [800.0, 820.0]
        """
        return fit_single(self, start_params, kwargs)

    def _is_altered(self, params: np.ndarray) -> bool:
        """Return whether the likelihood was changed through statsmodels after construction."""
        if self.ssm.initialization is not self._first_state:
            return True
        tables = {argument: self._regressors[names] for argument, names in self._names.items()}
        options: dict[str, Any] = self._options | tables
        plain = LGSSM(self.data.orig_endog, trend_offset=self.trend_offset, **options)
        expected, actual = plain.loglike(params), self.loglike(params, includes_fixed=True)
        return not np.isclose(expected, actual, rtol=_SAME_LOGLIKE, atol=0, equal_nan=True)
