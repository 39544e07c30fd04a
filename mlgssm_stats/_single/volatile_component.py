"""A user's component on one series, with variances that move with ``exog_scale``.

The component's class cannot express that, so its matrices go into a plain statsmodels model.
"""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._api.components import make_exact, set_matrices
from .._model.adapter import ComponentAdapter
from .base import SingleModel, SingleResults, SingleResultsWrapper, by_keyword
from .regressors import future_regressors

_NOT_EXTENDED = (
    "A component whose variances move with exog_scale can be forecast, but not extended or "
    "simulated beyond its sample. Use append, apply or simulate of the mixture's results."
)


def _refuse(*args: object, **kwargs: object) -> NoReturn:
    raise NotImplementedError(_NOT_EXTENDED)


def _keep_first_state(*args: object, **kwargs: object) -> NoReturn:
    raise NotImplementedError(
        "This model's first state is that of its component. Set it in the component's callable."
    )


class VolatileComponent(SingleModel):
    """A component whose log variances depend on regressors. Their coefficients come last."""

    clone = _get_extension_time_varying_matrices = _refuse
    initialize_known = initialize_stationary = initialize_approximate_diffuse = _keep_first_state

    def __init__(self, endog: Any, exog: pd.DataFrame, adapter: ComponentAdapter) -> None:
        super().__init__(endog, k_states=adapter.k_states)
        self._adapter = adapter
        self._regressors = exog
        make_exact(self)
        self.ssm._time_invariant = False

    @property
    def param_names(self) -> list[str]:
        return [*self._adapter.names, *(f"scale.{name}" for name in self._regressors)]

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        return {"fit": (VolatileResults, SingleResultsWrapper)}

    @property
    def start_params(self) -> np.ndarray:
        of_component = self._adapter.transform(self._adapter.start(self.endog))
        return np.append(of_component, np.zeros(self._regressors.shape[1]))

    def transform_params(self, unconstrained: np.ndarray) -> np.ndarray:
        of_component, coef = np.split(unconstrained, [len(self._adapter.names)])
        return np.append(self._adapter.transform(of_component), coef)

    def untransform_params(self, constrained: np.ndarray) -> np.ndarray:
        of_component, coef = np.split(np.asarray(constrained), [len(self._adapter.names)])
        return np.append(self._adapter.untransform(of_component), coef)

    def _terms(self) -> dict[str, list[int]]:
        first = len(self._adapter.names)
        return {name: [at] for at, name in enumerate(self._regressors, start=first)}

    def update(self, params: ArrayLike, *args: Any, **kwargs: Any) -> np.ndarray:
        values, adapter = super().update(params, *args, **kwargs), self._adapter
        of_component, coef = np.split(values, [len(adapter.names)])
        set_matrices(
            self, adapter, of_component, np.exp(self._regressors.ffill().to_numpy() @ coef)
        )
        return values

    def _longer(self, steps: int, exog: Any) -> VolatileComponent:
        """Return the model extended by future periods, which have regressors but no outcomes."""
        names = list(self._regressors)
        regressors = np.vstack(
            [self._regressors, future_regressors(exog, names, steps, complete=True)]
        )
        index = self._get_prediction_index(0, self.nobs + steps - 1)[3]
        endog = self.data.orig_endog.set_axis(index[: self.nobs]).reindex(index)
        return VolatileComponent(endog, pd.DataFrame(regressors, columns=names), self._adapter)


class VolatileResults(SingleResults):
    """The results of a component with ``exog_scale``, which cannot take new periods."""

    append = _refuse

    def __init__(self, model: Any, params: np.ndarray, results: Any, **kwargs: Any) -> None:
        if results.predicted_state_cov is not None:  # the last needs a future regressor
            results.predicted_state_cov[..., -1] = np.nan
        super().__init__(model, params, results, **kwargs)

    @by_keyword(SingleResults.simulate)
    def simulate(self, anchor: Any = None, **kwargs: Any) -> Any:
        """Simulate a series as statsmodels does, but only within the sample."""
        if anchor in ("end", self.nobs):
            _refuse()
        return super().simulate(anchor=anchor, **kwargs)

    @by_keyword(SingleResults.get_prediction)
    def get_prediction(
        self, start: Any = None, end: Any = None, exog: Any = None, **kwargs: Any
    ) -> Any:
        """Predict as statsmodels does. `exog` holds the future regressors of the scale."""
        first, last, steps, _ = self.model._get_prediction_index(0 if start is None else start, end)
        if not steps:
            return super().get_prediction(start, end, **kwargs)
        longer = self.model._longer(steps, exog).smooth(self.params, cov_type="none")
        self.model._get_prediction_index(first, last + steps)  # which `forecast` is labelled by
        return longer.get_prediction(first, last + steps, **kwargs)
