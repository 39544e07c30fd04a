"""The results of ``LGSSM``: statsmodels' own, with state regressors and blank errors put right.

statsmodels saves them as plain pickles, which name this module and its two classes.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from .base import SingleResults, SingleResultsWrapper, by_keyword
from .numerical import Support, blanked, structural, support


class LGSSMResults(SingleResults):
    """The state after the sample depends on a regressor that only the forecast is given.

    So with regressors of the state or the scale, whatever looks past the sample runs within a
    longer one, whose further periods are missing.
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
        self._count(len(params) - n**2 - hidden * (hidden + 1) // 2 - len(fixed))
        self._data_attr_model += ["_regressors", "_z", "_u", "_g"]

    def _count(self, df_model: int) -> None:
        self.df_model = df_model
        self.df_resid = self.nobs_effective - df_model

    def conf_int(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """As in statsmodels, but the limits of a variance are cut at zero."""
        least = self.model._structure.ranges[0, 1:, None]  # without the mixture's weight
        limits = super().conf_int(*args, **kwargs)
        return np.where(least == 0, np.maximum(limits, 0), limits)

    @cached_property
    def _support(self) -> Support:
        return support(self.model, self.params, self._fixed_params_index or [])

    def _of_identified(self, method: str) -> np.ndarray:
        """One of statsmodels' covariances, with what the data cannot determine held fixed."""
        found, twin = self._support, copy.copy(self)
        twin._free_params_index = np.flatnonzero(found.free)
        twin.fixed_params = list(np.array(self.model.param_names)[~found.free])
        cov = getattr(twin, method)(self._cov_approx_complex_step, self._cov_approx_centered)
        self._rank = len(cov)
        return blanked(cov, found.blank)

    @cached_property
    def cov_params_approx(self) -> np.ndarray:
        """From this series' Hessian. In all of these, an entry that it leaves open is NaN."""
        return self._of_identified("_cov_params_approx")

    @cached_property
    def cov_params_oim(self) -> np.ndarray:
        """From Harvey's information matrix of this series."""
        return self._of_identified("_cov_params_oim")

    @cached_property
    def cov_params_opg(self) -> np.ndarray:
        """From the outer product of this series' scores."""
        return self._of_identified("_cov_params_opg")

    @cached_property
    def cov_params_robust_oim(self) -> np.ndarray:
        """The sandwich of `cov_params_oim` and `cov_params_opg`."""
        return self._of_identified("_cov_params_robust_oim")

    @cached_property
    def cov_params_robust_approx(self) -> np.ndarray:
        """The sandwich of `cov_params_approx` and `cov_params_opg`."""
        return self._of_identified("_cov_params_robust_approx")

    def _longer(self, steps: int, exog: Any) -> LGSSMResults:
        return self.model._longer(steps, exog).smooth(self.params)._results

    @by_keyword(SingleResults.get_prediction)
    def get_prediction(
        self, start: Any = None, end: Any = None, exog: Any = None, **kwargs: Any
    ) -> Any:
        """As in statsmodels; `exog` holds the future regressors of every kind."""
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
        """As in statsmodels; `exog` holds the future regressors of every kind."""
        start = self.model._position(anchor, self.nobs)
        steps = start + nsimulations - self.nobs
        if steps > 0 and self.model._looks_ahead:
            return self._longer(steps, exog).simulate(nsimulations, anchor=start, **kwargs)
        return super().simulate(nsimulations, anchor=anchor, exog=exog, **kwargs)

    def append(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels; `exog` holds the new regressors of every kind."""
        if self.model.k_exog:
            exog = self.model._future(exog, len(endog))
            exog = exog.set_axis(endog.index) if hasattr(endog, "loc") else exog.to_numpy()
        return super().append(endog, exog, *args, **kwargs)

    def extend(self, endog: Any, exog: Any = None, fit_kwargs: Any = None, **kwargs: Any) -> Any:
        """As in statsmodels; `exog` holds the new regressors of every kind."""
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
            results._results._count(self.df_model)
        return results

    def _news_previous_results(self, previous: Any, *args: Any, **kwargs: Any) -> Any:
        steps = self.nobs - previous.nobs
        if steps > 0 and self.model._looks_ahead:
            previous = previous._longer(steps, self.model.exog[-steps:])
        return super()._news_previous_results(previous, *args, **kwargs)


class LGSSMResultsWrapper(SingleResultsWrapper):
    """Puts pandas labels on the results."""

    def conf_int(self, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels, but the limits of a variance are cut at zero."""
        return self.model.data.wrap_output(self._results.conf_int(*args, **kwargs), "columns")
