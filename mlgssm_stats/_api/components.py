"""Build a user's statsmodels model on a series, and check that it can be a cluster's model."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY
from statsmodels.tsa.statespace.mlemodel import MLEModel

from .._common.data_types import Component
from .._data.summary import PanelSummary
from .._model.adapter import MATRICES, ComponentAdapter, first_state_runs, read_matrices
from .._model.terms.first_state import ComponentFirstState
from .._panel import Calendar, PanelIndex

_PROBE_PERIODS = (120, 1000)  # enough for a seasonal model, and few enough to be quick
_HORIZONS = (10_000, 1000, 100, 10)  # periods past the sample; the first that dates allow is tried
_MOST_ENTRIES = 8  # how many of the series' first periods are tried
_SAME_LOGLIKE = 1e-4  # the difference of log-likelihoods that is allowed for each period
_CANNOT_BUILD = (ValueError, IndexError, KeyError, OverflowError, NotImplementedError)


def as_pandas(
    values: np.ndarray, variables: list[str], index: pd.Index
) -> pd.Series | pd.DataFrame:
    """Label an array of outcomes, as a Series for one variable and a DataFrame for several."""
    frame = pd.DataFrame(values, index, variables)
    return frame.iloc[:, 0] if len(variables) == 1 else frame


def make_exact(model: MLEModel) -> None:
    """Switch off statsmodels' shortcuts whose absolute thresholds fail on small data."""
    model.ssm.tolerance = 0
    model.ssm.inversion_method = SOLVE_CHOLESKY


def make_diffuse_exact(model: MLEModel) -> None:
    """Replace approximate diffuse initial states by exact ones, and drop the burn-in."""
    runs = [] if model.ssm.initialization is None else first_state_runs(model)
    for _, init in runs:
        if init.initialization_type == "approximate_diffuse":
            init.set(None, "diffuse")
    model.ssm.loglikelihood_burn = 0
    if hasattr(model, "use_exact_diffuse"):
        model.use_exact_diffuse = True


def set_matrices(
    model: MLEModel, adapter: ComponentAdapter, params: np.ndarray, volatility: np.ndarray
) -> None:
    """Copy a component's matrices and initial state into a plain statsmodels model.

    ``volatility`` multiplies the variances, with one factor for all periods or one for each.
    """
    matrices = adapter.matrices(params[None])
    first = ComponentFirstState(adapter.k_states, adapter.diffuse, adapter.stationary)
    first.add_matrices(matrices)
    model["selection"] = np.eye(adapter.k_states)
    for name in ("design", "transition", "obs_intercept", "state_intercept"):
        model[name] = matrices[name][0][..., None]
    model["obs_cov"] = matrices["obs_cov"][0][..., None] * volatility
    # Column t is that of x[t+1]. The last would need a future regressor, so it is repeated.
    ahead = np.append(volatility[1:], volatility[-1])
    model["state_cov"] = matrices["state_cov"][0][..., None] * ahead
    model.ssm.initialization = Initialization.from_components(
        adapter.k_states,
        a=matrices["initial_mean"][0],
        Pstar=volatility[0] * matrices["initial_cov"][0],
        Pinf=np.diag(first.diffuse.astype(float)),
    )


@dataclass(frozen=True)
class Builder:
    """A function that calls the user's ``component`` on labelled values, for an exact filter."""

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
        make_diffuse_exact(model)
        return model


def adapt(component: Component, index: PanelIndex, summary: PanelSummary) -> ComponentAdapter:
    """Return the map from a component's parameters to its matrices, or refuse the component."""
    build = Builder(component, index.variables, index.grid)
    periods = int(np.clip(summary.longest, *_PROBE_PERIODS))
    try:
        adapter = ComponentAdapter(build, periods, summary.scale)
    except _CANNOT_BUILD as error:
        raise ValueError(
            f"component could not be built on a series of {len(index.variables)} variable(s): "
            f"{error} It must take any series and nothing else; regressors go to MLGSSM's exog."
        ) from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _refuse(_why_unsuitable(adapter))
    return adapter


def check_constant(adapter: ComponentAdapter, index: PanelIndex, summary: PanelSummary) -> None:
    """Refuse a component whose matrices change on the panel's calendar, or in its future."""
    params = adapter.generic[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = adapter.build(adapter.probe)
        reference.update(params, transformed=True)
        for model in _on_the_calendar(adapter, index, summary):
            _refuse(_time_variation(model))
            if not _has_same_matrices(model, reference, params):
                _refuse("its matrices or first state depend on when a series starts or ends.")


def _refuse(reason: str | None) -> None:
    if reason:
        raise ValueError(f"This component cannot be a cluster's model: {reason}")


def _on_the_calendar(
    adapter: ComponentAdapter, index: PanelIndex, summary: PanelSummary
) -> Iterator[MLEModel]:
    """Yield the component at generic parameters, on spans like the series' and forecasts'."""

    def built(entry: int, periods: int) -> MLEModel | None:
        with suppress(*_CANNOT_BUILD):  # too short for its lags, or beyond the range of dates
            values = np.resize(adapter.probe, (periods, len(adapter.scale)))
            model = adapter.build(values, entry)
            model.update(adapter.generic[0], transformed=True)
            return model
        return None

    entries = np.unique(index.entry)
    chosen = entries[np.linspace(0, len(entries) - 1, _MOST_ENTRIES).astype(int)]
    spans = {(entry, min(summary.n_periods - entry, summary.longest)) for entry in chosen}
    spans.add((summary.first_entry, max(summary.nobs // summary.n_series // 2, 1)))
    whole = summary.n_periods - summary.first_entry
    longer = (built(summary.first_entry, whole + horizon) for horizon in (*_HORIZONS, 0))
    yield from filter(None, [next(filter(None, longer), None)])
    yield from filter(None, (built(*span) for span in sorted(spans)))


def _time_variation(model: MLEModel) -> str | None:
    """Return a message that names a matrix which varies over time, or None if none does."""
    for name in MATRICES:
        matrix = getattr(model.ssm, name)
        is_unset = not np.nan_to_num(matrix[..., -1]).any()
        if name == "state_intercept" and is_unset:  # its last column points past the sample
            matrix = matrix[..., :-1]
        if matrix.shape[-1] > 1 and (matrix != matrix[..., :1]).any():
            return (
                f"its {name} varies over time. For trends and regressors, use MLGSSM's own trend= "
                "and exog=."
            )
    return None


def _has_same_matrices(a: MLEModel, b: MLEModel, params: np.ndarray) -> bool:
    def kinds(model: MLEModel) -> list[tuple[slice, str]]:
        return [(run, init.initialization_type) for run, init in first_state_runs(model)]

    first, second = read_matrices(a, params), read_matrices(b, params)
    return kinds(a) == kinds(b) and all(np.array_equal(first[key], second[key]) for key in first)


def _why_unsuitable(adapter: ComponentAdapter) -> str | None:
    """Return why a component cannot be a cluster's model, or None if it can."""
    params, probe = adapter.generic[0], adapter.probe
    with_gap = 2 * probe[::-1]
    with_gap[len(probe) // 2] = np.nan
    model = adapter.build(probe)
    if model.endog.shape != probe.shape or not np.array_equal(model.endog, probe):
        return "it changes the series before filtering, as simple_differencing=True does."
    if model.ssm.filter_concentrated:
        return "it concentrates the scale out of the likelihood. Use concentrate_scale=False."
    if not len(params):
        return "it has no parameters."
    if not np.isfinite(params).all():
        return "its start_params or its transforms of parameters are not finite."
    others = [adapter.build(2 * probe[::-1])]
    with suppress(*_CANNOT_BUILD):  # our filter handles the gaps, so the component need not
        others.append(adapter.build(with_gap))
    if not all(_has_same_matrices(model, other, params) for other in others):
        return "its matrices or first state depend on the data, and not only on its parameters."
    return _time_variation(model) or _likelihood_mismatch(adapter, model)


def _likelihood_mismatch(adapter: ComponentAdapter, model: MLEModel) -> str | None:
    """Return a message if a component's log-likelihood is not the one that its matrices imply.

    Both go through statsmodels' filter, so that its thresholds affect them alike.
    """
    params = adapter.generic[0]
    plain = MLEModel(adapter.probe, adapter.k_states)
    make_exact(plain)
    set_matrices(plain, adapter, params, np.ones(1))
    if np.isnan(plain.ssm.initialization(model=plain.ssm)[2]).any():
        return "it starts from a stationary distribution, which its transition does not have."
    try:
        implied, actual = plain.ssm.loglike(), model.loglike(params)
    except np.linalg.LinAlgError:
        return "its one-step errors have a singular covariance. Give every variable some noise."
    if abs(implied - actual) < _SAME_LOGLIKE * len(adapter.probe):
        return None
    return (
        "its log-likelihood is not that of its matrices with an exact first state "
        f"({actual:.4f} against {implied:.4f} on a test series). If it sets an approximate "
        "diffuse state in update, use an exact one."
    )
