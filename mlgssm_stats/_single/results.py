"""The results of ``LGSSM``: statsmodels' class, with state regressors and unidentified entries."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from .base import SingleResults, SingleResultsWrapper, by_keyword
from .numerical import Support, blanked, structural, support


class LGSSMResults(SingleResults):
    """The results of a linear Gaussian state space model of one series.

    With regressors of the state or the scale, the state after the sample depends on a future
    regressor. So forecasts and simulations run within a longer sample, whose last periods are
    missing.
    """

    def __init__(
        self,
        model: Any,
        params: np.ndarray,
        results: Any,
        cov_type: str = "none",
        cov_kwds: Any = None,
    ) -> None:
        if model._u.size and results.predicted_state is not None:
            results.predicted_state[..., -1] = np.nan
        if model._g.size and results.predicted_state_cov is not None:
            results.predicted_state_cov[..., -1] = np.nan
        super().__init__(model, params, results, cov_type=cov_type, cov_kwds=cov_kwds)
        n = model._structure.k_states
        hidden = max(n - model.k_endog, 0)
        fixed = set(self._fixed_params_index or []) - set(structural(model))
        self._set_df(len(params) - n**2 - hidden * (hidden + 1) // 2 - len(fixed))
        self._data_attr_model += ["_regressors", "_z", "_u", "_g"]

    def _set_df(self, df_model: int) -> None:
        self.df_model = df_model
        self.df_resid = self.nobs_effective - df_model

    def conf_int(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """Return confidence limits as statsmodels does, but cut those of a variance at zero."""
        least = self.model._structure.ranges[0, 1:, None]  # without the mixture's weight
        limits = super().conf_int(*args, **kwargs)
        return np.where(least == 0, np.maximum(limits, 0), limits)

    @cached_property
    def _support(self) -> Support:
        return support(self.model, self.params, self._fixed_params_index or [])

    def _of_identified(self, method: str) -> np.ndarray:
        """Return one of statsmodels' covariances, with NaN for what the data do not identify."""
        found, restricted = self._support, copy.copy(self)
        restricted._free_params_index = np.flatnonzero(found.free)
        restricted.fixed_params = list(np.array(self.model.param_names)[~found.free])
        cov = getattr(restricted, method)(self._cov_approx_complex_step, self._cov_approx_centered)
        self._rank = len(cov)
        return blanked(cov, found.blank)

    @cached_property
    def cov_params_approx(self) -> np.ndarray:
        """The parameters' covariance from the Hessian; NaN where they are not identified."""
        return self._of_identified("_cov_params_approx")

    @cached_property
    def cov_params_oim(self) -> np.ndarray:
        """The parameters' covariance from Harvey's information matrix of this series."""
        return self._of_identified("_cov_params_oim")

    @cached_property
    def cov_params_opg(self) -> np.ndarray:
        """The parameters' covariance from the outer product of this series' scores."""
        return self._of_identified("_cov_params_opg")

    @cached_property
    def cov_params_robust_oim(self) -> np.ndarray:
        """The sandwich covariance from `cov_params_oim` and `cov_params_opg`."""
        return self._of_identified("_cov_params_robust_oim")

    @cached_property
    def cov_params_robust_approx(self) -> np.ndarray:
        """The sandwich covariance from `cov_params_approx` and `cov_params_opg`."""
        return self._of_identified("_cov_params_robust_approx")

    def _longer(self, steps: int, exog: Any) -> LGSSMResults:
        return self.model._longer(steps, exog).smooth(self.params)._results

    @by_keyword(SingleResults.get_prediction)
    def get_prediction(
        self, start: Any = None, end: Any = None, exog: Any = None, **kwargs: Any
    ) -> Any:
        """Predict as statsmodels does. `exog` holds the future regressors of every kind."""
        first, last, steps, _ = self.model._get_prediction_index(0 if start is None else start, end)
        if steps and self.model._looks_ahead:
            longer = self._longer(steps, exog)
            self.model._get_prediction_index(first, last + steps)  # which `forecast` is labelled by
            return longer.get_prediction(first, last + steps, **kwargs)
        if steps and self.model.k_exog:
            exog = self.model._future(exog, steps).to_numpy()
        return super().get_prediction(start, end, exog=exog, **kwargs)

    @by_keyword(SingleResults.simulate)
    def simulate(
        self, nsimulations: int, anchor: Any = None, exog: Any = None, **kwargs: Any
    ) -> Any:
        """Simulate as statsmodels does. `exog` holds the future regressors of every kind."""
        start = self.model._position(anchor, self.nobs)
        steps = start + nsimulations - self.nobs
        if steps > 0 and self.model._looks_ahead:
            return self._longer(steps, exog).simulate(nsimulations, anchor=start, **kwargs)
        return super().simulate(nsimulations, anchor=anchor, exog=exog, **kwargs)

    def append(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Add periods to the sample as statsmodels does. `exog` holds all kinds of regressor."""
        if self.model.k_exog:
            exog = self.model._future(exog, len(endog))
            exog = exog.set_axis(endog.index) if hasattr(endog, "loc") else exog.to_numpy()
        return super().append(endog, exog, *args, **kwargs)

    def extend(self, endog: Any, exog: Any = None, fit_kwargs: Any = None, **kwargs: Any) -> Any:
        """Filter only new periods, as statsmodels does. `exog` holds all kinds of regressor."""
        kwargs.setdefault("trend_offset", self.model.trend_offset + self.nobs)
        before = self
        if self.model._looks_ahead:
            longer = self._longer(1, self.model._future(exog, len(endog))[:1])
            before = copy.copy(self)
            before.predicted_state = longer.predicted_state[..., :-1]
            before.predicted_state_cov = longer.predicted_state_cov[..., :-1]
        return SingleResults.extend(before, endog, exog, fit_kwargs, **kwargs)

    def _apply(self, mod: Any, refit: bool = False, fit_kwargs: Any = None) -> Any:
        results = super()._apply(mod, refit=refit, fit_kwargs=dict(fit_kwargs or {}))
        if not refit:
            results._results._set_df(self.df_model)
        return results

    def _news_previous_results(self, previous: Any, *args: Any, **kwargs: Any) -> Any:
        steps = self.nobs - previous.nobs
        if steps > 0 and self.model._looks_ahead:
            previous = previous._longer(steps, self.model.exog[-steps:])
        return super()._news_previous_results(previous, *args, **kwargs)


class LGSSMResultsWrapper(SingleResultsWrapper):
    """A wrapper that puts pandas labels on the results of an ``LGSSM``."""

    def conf_int(self, *args: Any, **kwargs: Any) -> Any:
        """Return confidence limits as statsmodels does, but cut those of a variance at zero."""
        return self.model.data.wrap_output(self._results.conf_int(*args, **kwargs), "columns")
