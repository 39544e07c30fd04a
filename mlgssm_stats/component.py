"""One cluster's model for one series, as a statsmodels state-space model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.tools import solve_discrete_lyapunov

from ._api.arguments import choice, count
from ._api.foreign import make_exact
from ._api.settings import MOST_STATES
from ._api.single import LGSSMResults, LGSSMResultsWrapper, with_covariance
from ._estimation.linalg import psd_factor, triangle
from ._estimation.parameters import COVARIANCES
from ._estimation.specification import Specification
from ._estimation.starts import make_starts
from ._estimation.views import Sample


class LGSSM(MLEModel):
    """A linear Gaussian state space model of one series: one cluster of `MLGSSM`.

    Parameters
    ----------
    endog : array_like
        Periods by variables. Any cell may be missing.
    k_states : int
        Number of states.
    exog, exog_state : array_like, optional
        Regressors of the observation and of the state equation, a row for each period. Forecasts
        take both in one ``exog``: a frame with their names, or an array in that order.
    trend : {"n", "c", "t", "ct"}
        Deterministic terms of the observation equation.
    initialization : {"diffuse", "stationary", "estimated"}
        The distribution of the first state.
    obs_cov_type : {"unstructured", "diagonal"}
        The form of the observation noise's covariance.
    trend_offset : int
        The value of the linear trend in the first period.
    dates, freq : optional
        As in statsmodels.
    """

    def __init__(
        self,
        endog: Any,
        k_states: int = 2,
        *,
        exog: Any = None,
        exog_state: Any = None,
        trend: str | None = "n",
        initialization: str | None = "diffuse",
        obs_cov_type: str | None = "unstructured",
        trend_offset: int = 1,
        dates: Any = None,
        freq: Any = None,
    ) -> None:
        self._options: dict[str, Any] = {
            "k_states": count(k_states, "k_states", most=MOST_STATES),
            "trend": choice(trend or "n", "trend", ("n", "c", "t", "ct")),
            "initialization": choice(
                initialization or "diffuse",
                "initialization",
                ("diffuse", "stationary", "estimated"),
            ),
            "obs_cov_type": choice(
                obs_cov_type or "unstructured", "obs_cov_type", ("unstructured", "diagonal")
            ),
        }
        endog = _with_range_index(endog)
        obs, state = _named(exog, "exog", "x", endog), _named(exog_state, "exog_state", "u", endog)
        both = pd.concat([obs, state], axis=1)
        both = both.loc[:, ~both.columns.duplicated()]
        if not both[state.columns].equals(state):
            raise ValueError("exog and exog_state have columns of one name but different values.")
        self.k_exog, self._regressors = both.shape[1], both
        super().__init__(endog, k_states=k_states, dates=dates, freq=freq)
        if self.k_exog:  # set afterwards, since statsmodels would refuse the missing values
            self.exog = self.data.exog = both.to_numpy()
            self.data.orig_exog = (
                both if isinstance(endog, (pd.Series, pd.DataFrame)) else self.exog
            )
            self.data.xnames = list(both.columns)

        names = self.endog_names
        self._spec = Specification(
            k_clusters=1,
            k_states=k_states,
            variables=tuple(map(str, names if isinstance(names, list) else [names])),
            initialization=self._options["initialization"],
            trend=self._options["trend"].strip("n"),
            exog_names=tuple(obs.columns),
            state_names=tuple(state.columns),
            diagonal=obs_cov_type == "diagonal",
        )
        self.k_trend, self.trend_offset = len(self._spec.trend), trend_offset
        time = np.arange(self.nobs) + float(trend_offset)
        self._z = np.column_stack(
            [*(time ** (term == "t") for term in self._spec.trend), obs.to_numpy()]
        )
        self._u = state.to_numpy()
        if np.isnan(self._z[~np.isnan(self.endog).all(axis=1)]).any():
            raise ValueError("exog has a missing value in a period in which endog is observed.")

        make_exact(self)
        self["selection"] = np.eye(k_states)
        self.ssm._time_invariant = not (self._z.size or self._u.size)
        kind = self._spec.initialization
        first = {"constant": np.zeros(k_states)} if kind == "estimated" else {}
        self._first_state = Initialization(k_states, "known" if first else kind, **first)
        self.ssm.initialization = self._first_state

    @property
    def param_names(self) -> list[str]:
        """The names of one cluster's entries in `MLGSSM`, without the cluster's number."""
        return [name.removesuffix("[0]") for name in self._spec.layout.names[1:]]

    @property
    def start_params(self) -> np.ndarray:
        """Starting values from a regression of the series on its past."""
        problem = self._mixture()._problem
        sample = Sample(problem.source.sample(1), problem.spec, problem.profile.scale)
        return next(make_starts(problem, sample, np.random.default_rng(0)))[1][1:]

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        return {"fit": (LGSSMResults, LGSSMResultsWrapper)}

    def clone(self, endog: Any, exog: Any = None, **kwargs: Any) -> LGSSM:
        """The same model for other data; `exog` holds the regressors of both equations."""
        if self.k_exog:
            table = self._future(exog, len(endog))
            for key, names in (
                ("exog", self._spec.exog_names),
                ("exog_state", self._spec.state_names),
            ):
                kwargs[key] = table[list(names)]
        elif exog is not None:
            raise ValueError("The model has no regressors, so it takes no exog.")
        kwargs.setdefault("trend_offset", self.trend_offset)
        return type(self)(endog, **self._options | kwargs)

    def _future(self, exog: Any, periods: int) -> pd.DataFrame:
        names = list(self._regressors.columns)
        if isinstance(exog, pd.DataFrame):
            if absent := [name for name in names if name not in exog.columns.astype(str)]:
                raise ValueError(f"exog lacks the regressors {absent}.")
            exog = exog.rename(columns=str)[names]
        if (
            exog is None
            or np.size(exog) != periods * len(names)
            or (np.ndim(exog) == 2 and len(exog) != periods)
        ):
            raise ValueError(f"exog must have {periods} rows, and the columns {names}.")
        return pd.DataFrame(np.asarray(exog, dtype=float).reshape(periods, -1), columns=names)

    def transform_params(self, unconstrained: np.ndarray) -> np.ndarray:
        """Covariances from their triangular factors."""
        return self._map_covariances(unconstrained, lambda a: np.tril(a) @ np.tril(a).T)

    def untransform_params(self, constrained: np.ndarray) -> np.ndarray:
        """Triangular factors from covariances, singular ones too."""

        def factor(cov: np.ndarray) -> np.ndarray:
            lower = triangle(psd_factor(cov).T).T
            return lower + np.tril(lower, -1).T

        return self._map_covariances(constrained, factor)

    def _map_covariances(self, params: np.ndarray, function: Any) -> np.ndarray:
        padded = np.concatenate([[1.0], params, [0.0]])
        for index in [
            index[0] for name, index in self._spec.layout.index.items() if name in COVARIANCES
        ]:
            padded[index] = function(padded[index])
            padded[-1] = 0
        return padded[1:-1]

    def update(self, params: Any, *args: Any, **kwargs: Any) -> np.ndarray:
        """Put the parameters into the state-space matrices."""
        params = super().update(params, *args, **kwargs)
        m = {
            name: value[0] for name, value in self._spec.layout.unpack(np.append(1, params)).items()
        }
        for name in ("transition", "design", "state_cov", "obs_cov"):
            self[name] = m[name]
        if self._z.size:
            self["obs_intercept"] = m["obs_coef"] @ np.nan_to_num(self._z).T
        if self._u.size:
            # Column t moves x[t+1]. The last one waits for a future regressor; see LGSSMResults.
            ahead = np.vstack([np.nan_to_num(self._u[1:]), np.zeros(self._u.shape[1])])
            self["state_intercept"] = m["state_coef"] @ ahead.T
        if self.ssm.initialization is not self._first_state:  # `extend` has carried a state over
            return params
        if "initial_mean" in m:
            self._first_state.set(
                None, "known", constant=m["initial_mean"], stationary_cov=m["initial_cov"]
            )
        elif self._spec.stationary and self._u.size:  # statsmodels would take a mean from column 0
            cov = solve_discrete_lyapunov(m["transition"], m["state_cov"], complex_step=True)
            self._first_state.set(None, "known", stationary_cov=cov)
        return params

    def _mixture(self) -> Any:
        from .model import MLGSSM  # whose results in turn build this class

        regressors: dict[str, Any] = {"trend": "n"}
        for key, names in (("exog", self._spec.exog_names), ("exog_state", self._spec.state_names)):
            regressors[key] = (
                [self._regressors[list(names)].reset_index(drop=True)] if names else None
            )
        # The mixture's trend starts at 1 in the first row, so an offset goes in as a regressor.
        if self.k_trend:
            names = self._spec.obs_names
            regressors["exog"] = [pd.DataFrame(self._z, columns=list(names))]
        series = pd.DataFrame(self.endog, columns=list(self._spec.variables))
        return MLGSSM([series], 1, **self._options | regressors)

    def fit(self, start_params: Any = None, **kwargs: Any) -> LGSSMResultsWrapper:
        """Estimate the model by the EM algorithm of `MLGSSM`.

        Parameters
        ----------
        start_params : array_like, optional
            Make one run from here, instead of searching.
        **kwargs
            As for `MLGSSM.fit`. ``method="umatani"`` is the paper's single-series EM, and needs
            ``initialization="estimated"``. `cov_type` is "oim", which statsmodels calls "approx",
            or "none". ``fix_params`` and ``fit_constrained`` work as usual.

        Returns
        -------
        MLEResults
            For the series from its first observed period on.
        """
        kwargs.pop("includes_fixed", None)  # statsmodels' refits say so of a full start_params
        cov_type = choice(kwargs.get("cov_type", "oim"), "cov_type", ("oim", "approx", "none"))
        kwargs["cov_type"] = "oim" if cov_type == "approx" else cov_type
        start = None if start_params is None else np.append(1, np.asarray(start_params))
        fixed = {f"{name}[0]": value for name, value in (self._fixed_params or {}).items()}
        mixture = self._mixture()
        found = (
            mixture.fit_constrained(fixed, start, **kwargs)
            if fixed
            else mixture.fit(start, **kwargs)
        )

        first, model = int((~np.isnan(self.endog).all(axis=1)).argmax()), self
        if first:
            exog = self._regressors[first:] if self.k_exog else None
            model = self.clone(
                self.data.orig_endog[first:], exog, trend_offset=self.trend_offset + first
            )
        description = "Entries that are fixed, unidentified or on a boundary have no error."
        results = with_covariance(
            model,
            found.params.to_numpy()[1:],
            found.cov_params().to_numpy()[1:, 1:],
            found.cov_type,
            description,
        )
        results._results.df_model = found.df_model
        results._results.df_resid = results.nobs_effective - found.df_model
        results._results.mle_retvals, results._results.mle_settings = (
            found.mle_retvals,
            found.mle_settings,
        )
        return results


def _with_range_index(endog: Any) -> Any:
    """statsmodels cannot forecast from years that are plain integers, but can from their range."""
    index = getattr(endog, "index", None)
    if not (isinstance(index, pd.Index) and index.dtype.kind in "iu" and len(index) > 1):
        return endog
    step = max(int(index[1]) - int(index[0]), 1)
    run = pd.RangeIndex(index[0], index[0] + step * len(index), step, name=index.name)
    if not run.equals(index):
        raise ValueError("endog's index must rise in equal steps. Reindex it, with NaN for gaps.")
    return endog.set_axis(run)


def _named(table: Any, argument: str, prefix: str, endog: Any) -> pd.DataFrame:
    """Regressors as floats with names, on the rows of ``endog``."""
    index = (
        endog.index if isinstance(endog, (pd.Series, pd.DataFrame)) else pd.RangeIndex(len(endog))
    )
    if table is None:
        return pd.DataFrame(index=index, columns=pd.Index([], dtype=object), dtype=float)
    frame = pd.DataFrame(table)
    if len(frame) != len(index):
        raise ValueError(f"{argument} has {len(frame)} rows, but endog has {len(index)}.")
    is_counted = frame.index.equals(pd.RangeIndex(len(frame))) or not hasattr(endog, "loc")
    if not is_counted and not frame.index.equals(index):
        raise ValueError(f"{argument} must have the index of endog.")
    unnamed = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [f"{prefix}{j + 1}" if unnamed else str(name) for j, name in enumerate(frame.columns)]
    return pd.DataFrame(
        frame.to_numpy(dtype=float, na_value=np.nan), index, pd.Index(names, dtype=object)
    )
