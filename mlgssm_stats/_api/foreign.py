"""Build a user's statsmodels model on a series, and check that the engine can stand in for it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY
from statsmodels.tsa.statespace.mlemodel import MLEModel

from .._data.arrays import PanelArrays
from .._estimation.problem import Problem
from .._estimation.profile import Profile
from .._estimation.source import Source
from .._estimation.specification import Specification
from .._estimation.wrapped import MATRICES, Wrapped, first_state_runs
from .._panel import Calendar, PanelIndex

_PROBE_PERIODS = 120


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

    component: Callable[..., Any]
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
        for _, init in first_state_runs(model) if model.ssm.initialization is not None else ():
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


def wrap(component: Callable[..., Any], labels: PanelIndex, profile: Profile) -> Wrapped:
    build = Builder(component, labels.variables, labels.calendar)
    try:
        wrapped = Wrapped(build, max(_PROBE_PERIODS, min(profile.longest, 1000)), profile.scale)
    except (ValueError, IndexError, NotImplementedError) as error:
        raise ValueError(
            f"component could not be built on a series of {len(labels.variables)} variable(s): "
            f"{error} It must take any series and nothing else; regressors go to MLGSSM's exog."
        ) from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if reason := _obstacle(wrapped, labels):
            raise ValueError(f"This component cannot be a cluster's model: {reason}")
    return wrapped


def _obstacle(wrapped: Wrapped, labels: PanelIndex) -> str | None:
    params, probe = wrapped.generic[0], wrapped.probe
    model, other = wrapped.build(probe), wrapped.build(2 * probe[::-1])
    if model.endog.shape != probe.shape or not np.array_equal(model.endog, probe):
        return "it changes the series before filtering, as simple_differencing=True does."
    if model.ssm.filter_concentrated:
        return "it concentrates the scale out of the likelihood. Use concentrate_scale=False."
    if not len(params):
        return "it has no parameters."
    first, second = wrapped.read(model, params), wrapped.read(other, params)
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

    none = np.zeros((len(probe), 0))
    arrays = PanelArrays(
        probe, none, none, none[:1], np.array([0, len(probe)]), np.array([0]), len(probe)
    )
    spec = Specification(1, wrapped.k_states, tuple(labels.variables), component=wrapped)
    source = Source(arrays)
    ours = Problem(spec, source, source.profile).evaluate(np.append(1, params), floor=False).llf
    theirs = model.loglike(params)
    # On very small data it is statsmodels' exact diffuse filter that fails.
    if not abs(ours - theirs) < 1e-4 * len(probe) and wrapped.scale.min() > 1e-3:
        return (
            "its log-likelihood is not that of its matrices with an exact first state "
            f"({theirs:.4f} against {ours:.4f} on a test series). If it sets an approximate "
            "diffuse state in update, use an exact one."
        )
    return None
