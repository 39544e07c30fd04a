"""A user's component on one series, with variances that move with ``exog_scale``.

Its own class cannot express that, so its matrices go into a plain statsmodels model.
"""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults, MLEResultsWrapper

from .._model.adapter import ComponentAdapter
from .._model.terms.first_state import ComponentFirstState
from .components import make_exact

_NOT_EXTENDED = (
    "A component whose variances move with exog_scale can be forecast, but not extended or "
    "simulated beyond its sample. Use append, apply or simulate of the mixture's results."
)


def _refuse(*args: object, **kwargs: object) -> NoReturn:
    raise NotImplementedError(_NOT_EXTENDED)


class VolatileComponent(MLEModel):
    """Its parameters are the component's, and then the coefficients of ``exog``."""

    clone = _get_extension_time_varying_matrices = _refuse

    def __init__(self, endog: Any, exog: pd.DataFrame, adapter: ComponentAdapter) -> None:
        super().__init__(endog, k_states=adapter.k_states)
        self._adapter = adapter
        self._regressors = exog
        make_exact(self)
        self["selection"] = np.eye(self.k_states)
        self.ssm._time_invariant = False

    @property
    def param_names(self) -> list[str]:
        return [*self._adapter.names, *(f"scale.{name}" for name in self._regressors)]

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        return {"fit": (VolatileResults, MLEResultsWrapper)}

    def update(self, params: ArrayLike, *args: Any, **kwargs: Any) -> np.ndarray:
        values, adapter = super().update(params, *args, **kwargs), self._adapter
        own, coef = np.split(values, [len(adapter.names)])
        matrices = adapter.matrices(own[None])
        first = ComponentFirstState(adapter.k_states, adapter.diffuse, adapter.stationary)
        first.enter(matrices)
        h = np.exp(self._regressors.ffill().to_numpy() @ coef)
        for name in ("design", "transition", "obs_intercept", "state_intercept"):
            self[name] = matrices[name][0][..., None]
        self["obs_cov"] = matrices["obs_cov"][0][..., None] * h
        # Column t is that of x[t+1]. The last one waits for a future regressor.
        self["state_cov"] = matrices["state_cov"][0][..., None] * np.append(h[1:], h[-1])
        mean, cov = matrices["initial_mean"][0], h[0] * matrices["initial_cov"][0]
        self.ssm.initialization = Initialization.from_components(
            self.k_states, a=mean, Pstar=cov, Pinf=np.diag(first.diffuse.astype(float))
        )
        return values

    def longer(self, steps: int, exog: Any) -> VolatileComponent:
        """With further periods, which have regressors and no values."""
        names = list(self._regressors)
        future = np.array(exog[names] if isinstance(exog, pd.DataFrame) else exog, dtype=float)
        if future.size != steps * len(names) or np.isnan(future).any():
            raise ValueError(f"exog must have {steps} rows, and the columns {names}.")
        regressors = np.vstack([self._regressors, future.reshape(steps, -1)])
        index = self._get_prediction_index(0, self.nobs + steps - 1)[3]
        endog = self.data.orig_endog.set_axis(index[: self.nobs]).reindex(index)
        return VolatileComponent(endog, pd.DataFrame(regressors, columns=names), self._adapter)


class VolatileResults(MLEResults):
    append = _refuse

    def get_prediction(
        self, start: Any = None, end: Any = None, *args: Any, exog: Any = None, **kwargs: Any
    ) -> Any:
        """As in statsmodels; `exog` holds the future regressors of the scale."""
        first, last, steps, _ = self.model._get_prediction_index(0 if start is None else start, end)
        if not steps:
            return super().get_prediction(start, end, *args, **kwargs)
        longer = self.model.longer(steps, exog).smooth(self.params, cov_type="none")
        self.model._get_prediction_index(first, last + steps)  # which `forecast` is labelled by
        return longer.get_prediction(first, last + steps, *args, **kwargs)
