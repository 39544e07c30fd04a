"""Build a user's statsmodels model on a series, and check that the engine can stand in for it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY
from statsmodels.tsa.statespace.mlemodel import MLEModel

from .._common.data_types import Component
from .._data.arrays import PanelArrays
from .._data.store import MemoryStore
from .._data.summary import PanelSummary
from .._likelihood.likelihood import Likelihood
from .._model.adapter import MATRICES, ComponentAdapter, first_state_runs, read_matrices
from .._model.build import build_structure, component_states
from .._panel import Calendar, PanelIndex

_PROBE_PERIODS = (120, 1000)  # enough for a seasonal model, and few enough to be quick
_SAME_LOGLIKE = 1e-4  # for each period
_SMALL_DATA = 1e-3  # below this scale it is statsmodels' exact diffuse filter that fails


def as_pandas(
    values: np.ndarray, variables: list[str], index: pd.Index
) -> pd.Series | pd.DataFrame:
    frame = pd.DataFrame(values, index, variables)
    return frame.iloc[:, 0] if len(variables) == 1 else frame


def make_exact(model: MLEModel) -> None:
    """Switch off statsmodels' shortcuts whose absolute thresholds fail on small data."""
    model.ssm.tolerance = 0
    model.ssm.inversion_method = SOLVE_CHOLESKY


@dataclass(frozen=True)
class Builder:
    """Calls the user's ``component`` on labelled values, and makes its diffuse states exact."""

    component: Component
    variables: list[str]
    calendar: Calendar

    def __call__(self, values: np.ndarray, entry: int = 0) -> MLEModel:
        series = as_pandas(values, self.variables, self.calendar.index(entry, len(values)))
        model = self.component(series)
        if not isinstance(model, MLEModel):
            raise TypeError(
                "component must return a statsmodels state-space model (an MLEModel) that has not "
                f"been fitted, not {type(model).__name__}."
            )
        make_exact(model)
        runs = [] if model.ssm.initialization is None else first_state_runs(model)
        for _, init in runs:
            if init.initialization_type == "approximate_diffuse":
                init.set(None, "diffuse")
        model.ssm.loglikelihood_burn = 0
        if type(model).__module__.startswith("statsmodels."):  # `append` and `extend` build clones
            kept = ["tolerance", "inversion_method"]
            if hasattr(model, "use_exact_diffuse"):
                model.use_exact_diffuse = True
                kept.append("use_exact_diffuse")
            model._init_keys += [key for key in kept if key not in model._init_keys]
        return model


def adapt(component: Component, index: PanelIndex, summary: PanelSummary) -> ComponentAdapter:
    build = Builder(component, index.variables, index.calendar)
    periods = int(np.clip(summary.longest, *_PROBE_PERIODS))
    try:
        adapter = ComponentAdapter(build, periods, summary.scale)
    except (ValueError, IndexError, NotImplementedError) as error:
        raise ValueError(
            f"component could not be built on a series of {len(index.variables)} variable(s): "
            f"{error} It must take any series and nothing else; regressors go to MLGSSM's exog."
        ) from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if reason := _obstacle(adapter, index.variables):
            raise ValueError(f"This component cannot be a cluster's model: {reason}")
    return adapter


def _obstacle(adapter: ComponentAdapter, variables: list[str]) -> str | None:
    params, probe = adapter.generic[0], adapter.probe
    model, other = adapter.build(probe), adapter.build(2 * probe[::-1])
    if model.endog.shape != probe.shape or not np.array_equal(model.endog, probe):
        return "it changes the series before filtering, as simple_differencing=True does."
    if model.ssm.filter_concentrated:
        return "it concentrates the scale out of the likelihood. Use concentrate_scale=False."
    if not len(params):
        return "it has no parameters."
    first, second = read_matrices(model, params), read_matrices(other, params)
    if not all(np.array_equal(first[name], second[name]) for name in first):
        return "its matrices or first state depend on the data, and not only on its parameters."
    for name in MATRICES:
        matrix = getattr(model.ssm, name)
        # The last column of a state intercept points past the sample, and may be left unset.
        if matrix.shape[-1] > 2 and (matrix[..., :-1] != matrix[..., :1]).any():
            return (
                f"its {name} varies over time. For trends and regressors, use MLGSSM's own trend= "
                "and exog=."
            )

    ours, theirs = _loglike_of_probe(adapter, variables, params), model.loglike(params)
    if not abs(ours - theirs) < _SAME_LOGLIKE * len(probe) and adapter.scale.min() > _SMALL_DATA:
        return (
            "its log-likelihood is not that of its matrices with an exact first state "
            f"({theirs:.4f} against {ours:.4f} on a test series). If it sets an approximate "
            "diffuse state in update, use an exact one."
        )
    return None


def _loglike_of_probe(adapter: ComponentAdapter, variables: list[str], params: np.ndarray) -> float:
    periods = len(adapter.probe)
    store = MemoryStore(
        PanelArrays(
            endog=adapter.probe,
            exog=np.zeros((periods, 0)),
            exog_state=np.zeros((periods, 0)),
            exog_re=np.zeros((periods, 0)),
            exog_scale=np.zeros((periods, 0)),
            membership=np.zeros((1, 0)),
            offsets=np.array([0, periods]),
            entry=np.array([0]),
            n_periods=periods,
        )
    )
    structure = build_structure(1, *component_states(variables, adapter))
    return Likelihood(structure, store, store.summary).loglike(np.append(1, params), floor=False)
