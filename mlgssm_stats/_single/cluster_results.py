"""statsmodels' results of one cluster's model on one series, for ``results.component()``."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PrecisionWarning
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResultsWrapper
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

from .._api.components import adapt, as_pandas
from .._api.settings import Settings
from .._common.arguments import cluster_number
from .._common.data_types import SeriesLabels
from .._common.linalg import times
from .._common.types import Trend
from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._engines.protocol import Engine
from .._inference.estimate import Estimate
from .._model.adapter import ComponentAdapter
from .._model.equations import COVARIANCE_MATRICES, first_loadings, first_mean
from .._model.structure import Structure
from .._model.terms.lags import Lags
from .._model.terms.statsmodels_dynamics import StatsmodelsDynamics
from .._model.variances import powers_of_params, variance_blocks
from .._panel import warn
from .._prediction.filtered import Filtered
from .._prediction.series_estimates import effects_and_scale
from .base import with_covariance
from .continuous_component import VisitsComponent
from .exact_component import stay_exact
from .volatile_component import VolatileComponent

# Log-likelihoods agree if they differ by less than a summary prints, or than rounding could cause.
_PRINTED = 1e-3
_RELATIVE = 1e-6


class _ClusterModel(NamedTuple):
    model: MLEModel
    positions: np.ndarray  # of its parameters among the mixture's
    net_of_regression: bool = False
    is_conditional: bool = False  # on the first values, unlike the mixture's likelihood


def cluster_results(
    lgssm: type[MLEModel],
    settings: Settings,
    estimate: Estimate,
    filtered: Filtered,
    cluster: int | None,
    series: SeriesLabels | None,
) -> MLEResultsWrapper:
    """Return one cluster's model smoothed on one series, with the mixture's standard errors.

    ``lgssm`` is the public class ``LGSSM``, which this layer cannot import.
    """
    structure = filtered.structure
    if not structure.family.is_gaussian:
        raise ValueError(
            "component gives a statsmodels model, whose outcomes are Gaussian, and so is not "
            "available with a family. Use results.matrices, smoothedvalues or get_prediction."
        )
    i, k = _choose(filtered, cluster, series)
    arrays = filtered.store.series(np.array([i]))
    path = filtered.matrices["time_effects"]
    values = arrays.endog - (path[k, arrays.row_periods()] if path.size else 0)
    series_effects, scales = effects_and_scale(filtered, np.array([i]), arrays, k)
    values -= series_effects
    # The series' own first state moves its mean by a path that decays.
    on_effects = times(first_loadings(filtered.matrices), _effects(filtered, i))
    shift = first_mean(filtered.matrices, arrays)[:, 0] - filtered.matrices["initial_mean"]
    if has_own_start := (shift + on_effects).any():
        engine = filtered.engine.without_mean().with_matrices(re_cov=None)
        decaying = engine.with_matrices(initial_mean=shift + on_effects)
        values -= decaying.mean_path(arrays.with_regressors_filled())[k]
    if m := len(structure.regressors.seasons.names):
        columns = structure.seasons.columns(arrays.row_times())
        values -= columns @ filtered.blocks["obs_coef"][k, :, -m:].T

    if structure.timing:
        chosen = _visits_model(filtered, arrays, values, k)
    elif isinstance(structure.dynamics, StatsmodelsDynamics):
        chosen = _component_model(structure.dynamics.adapter, filtered, arrays, values, k)
    elif isinstance(structure.dynamics, Lags):
        chosen = _autoregression(structure.dynamics, filtered, arrays, values, k)
    else:
        chosen = _lgssm_model(lgssm, settings, filtered, arrays, values, k)

    regression = "regression terms" if chosen.net_of_regression else None
    effects = structure.time_effects.description, structure.series_effects.description
    own_start = "series-specific first state" if has_own_start else None
    seasons = "seasons" if structure.seasons else None
    removed = [name for name in (*effects, seasons, own_start, regression) if name]
    description = f"Parameters and standard errors are those of cluster {k} of the mixture."
    if removed:
        description += f" The series, and so any forecast, is net of its {' and '.join(removed)}."
    if not chosen.net_of_regression and (origin := filtered.origins[i]).any():
        listed = ", ".join(f"{value:.6g}" for value in origin)
        description += f" Its exog_state is measured from {listed}, as future values must be."
    if chosen.is_conditional:
        description += " The log-likelihood is conditional on the first values."
    if scales[0] != 1:
        description += f" The variances are multiplied by the series' scale, {scales[0]:.4g}."
    factors = _scale_factors(structure, scales[0])[chosen.positions]
    params = factors * filtered.params[chosen.positions]
    cov = estimate.covariance_in(structure.layout).blanked(chosen.positions)
    cov = cov * np.outer(factors, factors)
    results = with_covariance(chosen.model, params, cov, estimate.cov_type, description)

    known = filtered.engine.with_matrices(
        initial_mean=filtered.matrices["initial_mean"] + on_effects
    )
    exact = _exact_loglike(
        known, replace(arrays, endog=arrays.endog - series_effects), scales[0], k
    )
    if not (chosen.is_conditional or abs(results.llf - exact) < _PRINTED + _RELATIVE * abs(exact)):
        warn(
            f"statsmodels' filter gives a log-likelihood of {results.llf:.4f} where the exact "
            f"one is {exact:.4f}. Some of its thresholds are absolute; rescale the data. "
            "Many diffuse states, as with enforce_stationarity=False, can cross them too.",
            PrecisionWarning,
        )
    return results


def _scale_factors(structure: Structure, scale: float) -> np.ndarray:
    """Return the factor on each of the mixture's parameters for a series of a given scale."""
    if scale != 1 and not structure.dynamics.is_scalable:
        raise ValueError(
            "The component's parameters cannot multiply all its variances by one factor, so it "
            "cannot be given at one series' scale. Use the results of the mixture."
        )
    return scale ** powers_of_params(structure.layout, variance_blocks(structure.blocks))


def _effects(filtered: Filtered, i: int) -> np.ndarray:
    """Return a series' estimated effects under each cluster, as (K, effects)."""
    return filtered.final_states.mean[i, :, filtered.structure.k_states :]


def _exact_loglike(engine: Engine, arrays: PanelArrays, scale: float, k: int) -> float:
    """Return a cluster's log-likelihood of one series, net of its effects and at a known scale."""
    names = engine.matrices.keys() & {*COVARIANCE_MATRICES, "diffusion"}
    scaled = {name: scale * engine.matrices[name] for name in names}
    known = engine.at_unit_scale().with_matrices(re_cov=None, **scaled)
    return float(known.loglike(Shard(arrays))[0, k])


def _choose(
    filtered: Filtered, cluster: int | None, series: SeriesLabels | None
) -> tuple[int, int]:
    """Return the position of the series and the cluster, filling in whichever was left out."""
    k = 0 if cluster is None else cluster_number(cluster, filtered.structure.k_clusters)
    if series is None:
        members = filtered.by_median_likelihood(k)
        return int(members[0] if len(members) else filtered.posterior[:, k].argmax()), k
    i, *others = filtered.index.positions(series)
    if others:
        raise ValueError("series must name one series. Call component() once for each.")
    return i, int(filtered.posterior[i].argmax()) if cluster is None else k


def _component_model(
    adapter: ComponentAdapter,
    filtered: Filtered,
    arrays: PanelArrays,
    values: np.ndarray,
    k: int,
    blocks: tuple[str, ...] = ("component_params",),
) -> _ClusterModel:
    """Build the user's component on a series, less the mixture's trend and regressors."""
    structure = filtered.structure
    values, has_regressors = _less_regression(filtered, arrays, values, k)
    model = adapter.build(values, int(arrays.entry[0]))
    positions = np.concatenate([structure.layout.index[name][k].ravel() for name in blocks])
    if names := list(structure.volatility.names):
        regressors = pd.DataFrame(arrays.exog_scale, columns=names)
        model = VolatileComponent(model.data.orig_endog, regressors, adapter)
        positions = np.append(positions, structure.layout.index["scale_coef"][k])
        return _ClusterModel(model, positions, has_regressors)
    return _ClusterModel(stay_exact(model), positions, has_regressors)


def _less_regression(
    filtered: Filtered, arrays: PanelArrays, values: np.ndarray, k: int
) -> tuple[np.ndarray, bool]:
    """Return a series less the trend and the user's regressors, and whether there are any."""
    regressors = filtered.structure.regressors
    count = len(regressors.trend) + len(regressors.given_names)
    columns = regressors.columns(arrays.row_times(), arrays.exog)[:, :count]
    return values - columns @ filtered.matrices["obs_coef"][k, :, :count].T, bool(count)


def _visits_model(
    filtered: Filtered, arrays: PanelArrays, values: np.ndarray, k: int
) -> _ClusterModel:
    """Build a process in continuous time on a series, less the trend and the regressors."""
    values, has_regressors = _less_regression(filtered, arrays, values, k)
    visits = pd.RangeIndex(len(values), name="visit")
    endog = as_pandas(values, filtered.index.variables, visits)
    model, layout = VisitsComponent(endog, filtered.structure, arrays), filtered.structure.layout
    of_cluster = {name: layout.index[name][[k]] for name in layout.blocks}
    return _ClusterModel(model, model.select(of_cluster), has_regressors)


def _autoregression(
    lags: Lags, filtered: Filtered, arrays: PanelArrays, values: np.ndarray, k: int
) -> _ClusterModel:
    """Build statsmodels' SARIMAX or VARMAX on a series, less the mean that its equation gives."""
    kept = {name: filtered.matrices[name] for name in ("initial_mean", "state_coef")}
    rows = replace(arrays.with_regressors_filled(), exog_state=arrays.exog_state)
    values = values - filtered.engine.without_mean().with_matrices(**kept).mean_path(rows)[k]
    options: dict[str, Any] = {"enforce_stationarity": False, "trend": "n"}
    component = partial(SARIMAX, order=(lags.order, 0, 0), **options)
    if len(lags.variables) > 1:
        options["error_cov_type"] = "diagonal" if lags.diagonal else "unstructured"
        component = partial(VARMAX, order=(lags.order, 0), initialization="diffuse", **options)
    adapter = adapt(component, filtered.index, filtered.likelihood.summary)
    found = _component_model(adapter, filtered, arrays, values, k, ("ar_coef", "error_params"))
    return found._replace(net_of_regression=True, is_conditional=True)


def _lgssm_model(
    lgssm: type[MLEModel],
    settings: Settings,
    filtered: Filtered,
    arrays: PanelArrays,
    values: np.ndarray,
    k: int,
) -> _ClusterModel:
    """Build the ``LGSSM`` of one cluster on a series, with that series' regressors."""
    structure, index = filtered.structure, filtered.index
    entry = int(arrays.entry[0])
    times = index.grid.index(entry, len(values))
    exog = pd.DataFrame(arrays.exog[:, : len(index.exog_names)], times, index.exog_names)
    trend, names = structure.regressors.trend, structure.regressors.names
    columns = list(range(len(trend) + len(index.exog_names)))
    if filtered.formulas and "Intercept" in exog:  # as a trend, it needs no future values
        exog = exog.drop(columns="Intercept")
        trend = "c" + trend
        columns.insert(0, columns.pop(names.index("Intercept")))
    model = lgssm(
        as_pandas(values, index.variables, times),
        structure.k_states,
        exog=exog,
        exog_state=pd.DataFrame(arrays.exog_state, times, index.state_names),
        exog_scale=pd.DataFrame(arrays.exog_scale, times, index.scale_names),
        trend=cast(Trend, trend or "n"),
        initialization="estimated"
        if settings.projected_on is not None
        else settings.initialization,
        obs_cov_type=settings.obs_cov_type,
        trend_offset=entry + 1,
    )
    positions = {name: value[k] for name, value in structure.layout.index.items()}
    if columns:
        positions["obs_coef"] = positions["obs_coef"][:, columns]
    return _ClusterModel(model, model._pack(positions).astype(int))
