"""The results of ``LGSSM``: statsmodels' own, with state regressors and blank errors put right.

statsmodels saves them as plain pickles, which name this module and its two classes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base import wrapper
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults, MLEResultsWrapper


def with_covariance(
    model: MLEModel, params: np.ndarray, cov: np.ndarray, cov_type: str, description: str
) -> Any:
    """Smooth, with a covariance from elsewhere. statsmodels would let one NaN blank all of it."""
    custom = {
        "custom_cov_type": cov_type,
        "custom_cov_params": np.nan_to_num(cov),
        "custom_description": description,
    }
    results = model.smooth(params, includes_fixed=True, cov_type="custom", cov_kwds=custom)
    _set_covariance(getattr(results, "_results", results), cov)
    return results


def _set_covariance(results: MLEResults, cov: np.ndarray) -> None:
    # Blank entries are no sign of trouble, so the summary is not to warn of a singular matrix.
    results.cov_params_default = cov
    results._rank = len(cov)


class LGSSMResults(MLEResults):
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
        cov = (cov_kwds or {}).get("custom_cov_params")
        if cov is not None:
            cov_kwds = cov_kwds | {"custom_cov_params": np.nan_to_num(cov)}
        super().__init__(model, params, results, cov_type=cov_type, cov_kwds=cov_kwds)
        if cov is not None:
            _set_covariance(self, cov)
        n = model._structure.k_states
        hidden = max(n - model.k_endog, 0)
        self.df_model = len(params) - n**2 - hidden * (hidden + 1) // 2
        self.df_resid = self.nobs_effective - self.df_model

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> np.ndarray:
        """As in statsmodels, but an entry without an error blanks only its own contrasts."""
        if r_matrix is None or cov_p is not None or other is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        cov = self.cov_params_default
        blank = (np.atleast_2d(r_matrix) != 0) @ np.isnan(np.diag(cov))
        return np.where(
            blank | blank[:, None],
            np.nan,
            super().cov_params(r_matrix, column, scale, np.nan_to_num(cov)),
        )

    def _longer(self, steps: int, exog: Any) -> LGSSMResults:
        model = self.model
        endog: Any = np.vstack([model.endog, np.full((steps, model.k_endog), np.nan)])
        if isinstance(model.data.orig_endog, (pd.Series, pd.DataFrame)):
            index = model._get_prediction_index(0, len(endog) - 1)[3]
            endog = pd.DataFrame(endog, index, list(model._structure.variables))
            endog = endog.iloc[:, 0] if model.data.orig_endog.ndim == 1 else endog
        longer = model.clone(endog, np.vstack([model.exog, model._future(exog, steps)]))
        if model.ssm.initialization is not model._first_state:
            longer.ssm.initialization = model.ssm.initialization
        return longer.smooth(self.params)._results

    def get_prediction(
        self, start: Any = None, end: Any = None, *args: Any, exog: Any = None, **kwargs: Any
    ) -> Any:
        """As in statsmodels; `exog` holds the future regressors of every kind."""
        first, last, steps, _ = self.model._get_prediction_index(0 if start is None else start, end)
        if steps and self.model._looks_ahead:
            longer = self._longer(steps, exog)
            self.model._get_prediction_index(first, last + steps)  # which `forecast` is labelled by
            return longer.get_prediction(first, last + steps, *args, **kwargs)
        if steps and self.model.k_exog:
            exog = self.model._future(exog, steps).to_numpy()
        return super().get_prediction(start, end, *args, exog=exog, **kwargs)

    def simulate(
        self, nsimulations: int, *args: Any, anchor: Any = None, exog: Any = None, **kwargs: Any
    ) -> Any:
        """As in statsmodels; `exog` holds the future regressors of every kind."""
        named = {None: 0, "start": 0, "end": self.nobs}
        start = named[anchor] if anchor in named else self.model._get_index_loc(anchor)[0]
        if isinstance(start, slice):
            start = start.start
        elif start < 0:
            start += self.nobs
        steps = start + nsimulations - self.nobs
        if steps > 0 and self.model._looks_ahead:
            return self._longer(steps, exog).simulate(nsimulations, *args, anchor=start, **kwargs)
        if steps > 0 and self.model.k_exog:
            exog = self.model._future(exog, steps).to_numpy()
        return super().simulate(nsimulations, *args, anchor=anchor, exog=exog, **kwargs)

    def append(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels; `exog` holds the new regressors of every kind."""
        if self.model.k_exog:
            exog = self.model._future(exog, len(endog))
            exog = exog.set_axis(endog.index) if hasattr(endog, "loc") else exog.to_numpy()
        return super().append(endog, exog, *args, **kwargs)

    def extend(self, endog: Any, exog: Any = None, fit_kwargs: Any = None, **kwargs: Any) -> Any:
        """As in statsmodels; `exog` holds the new regressors of every kind."""
        kwargs.setdefault("trend_offset", self.model.trend_offset + self.nobs)
        results = super().extend(endog, exog, fit_kwargs and dict(fit_kwargs), **kwargs)
        model = results.model
        if not model._looks_ahead:
            return results
        first = self._longer(1, model.exog[:1])
        model.ssm.initialization.constant = first.predicted_state[:, -2]
        model.ssm.initialization.stationary_cov = first.predicted_state_cov[..., -2]
        return self._apply(model, fit_kwargs=fit_kwargs)


class LGSSMResultsWrapper(MLEResultsWrapper):
    """Puts pandas labels on the results."""


wrapper.populate_wrapper(LGSSMResultsWrapper, LGSSMResults)
