"""One cluster's model on one series, handed over to statsmodels."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PrecisionWarning
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResultsWrapper

from ._api.components import as_pandas
from ._api.settings import Settings
from ._api.single import with_covariance
from ._common.arguments import cluster_number
from ._common.data_types import SeriesLabels
from ._common.types import Trend
from ._data.arrays import PanelArrays
from ._inference.estimate import Estimate
from ._model.adapter import ComponentAdapter
from ._model.terms.statsmodels_dynamics import StatsmodelsDynamics
from ._panel import warn
from ._prediction.filtered import Filtered
from ._prediction.time_effects import Effects
from .component import LGSSM

# Log-likelihoods agree if they differ by less than a summary prints, or than rounding could cause.
_PRINTED = 1e-3
_RELATIVE = 1e-6


class _Member(NamedTuple):
    model: MLEModel
    positions: np.ndarray  # of its parameters among the mixture's
    net_of_regression: bool = False


def member_results(
    settings: Settings,
    estimate: Estimate,
    filtered: Filtered,
    cluster: int | None,
    series: SeriesLabels | None,
) -> MLEResultsWrapper:
    structure = filtered.structure
    i, k = _choose(filtered, cluster, series)
    arrays = filtered.store.series(np.array([i]))
    values = arrays.endog - Effects.certain(filtered.system.path).of(k, arrays.row_periods())
    if isinstance(structure.dynamics, StatsmodelsDynamics):
        member = _users_model(structure.dynamics.adapter, filtered, arrays, values, k)
    else:
        member = _own_model(settings, filtered, arrays, values, k)

    regression = "regression terms" if member.net_of_regression else None
    removed = [name for name in (structure.time_effects.description, regression) if name]
    description = f"Parameters and standard errors are those of cluster {k} of the mixture."
    if removed:
        description += f" The series, and so any forecast, is net of its {' and '.join(removed)}."
    params = filtered.params[member.positions]
    cov = estimate.covariance_in(structure.layout).blanked(member.positions)
    results = with_covariance(member.model, params, cov, estimate.cov_type, description)

    exact = filtered.memberships.loglike[i, k]
    if not abs(results.llf - exact) < _PRINTED + _RELATIVE * abs(exact):
        warn(
            f"statsmodels' filter gives a log-likelihood of {results.llf:.4f} where the exact "
            f"one is {exact:.4f}. Some of its thresholds are absolute; rescale the data.",
            PrecisionWarning,
        )
    return results


def _choose(
    filtered: Filtered, cluster: int | None, series: SeriesLabels | None
) -> tuple[int, int]:
    """The position of the series, and the cluster."""
    k = 0 if cluster is None else cluster_number(cluster, filtered.structure.k_clusters)
    if series is None:
        members = filtered.typical(k)
        return int(members[0] if len(members) else filtered.posterior[:, k].argmax()), k
    i, *others = filtered.index.positions(series)
    if others:
        raise ValueError("series must name one series.")
    return i, int(filtered.posterior[i].argmax()) if cluster is None else k


def _users_model(
    adapter: ComponentAdapter, filtered: Filtered, arrays: PanelArrays, values: np.ndarray, k: int
) -> _Member:
    """It knows nothing of the mixture's regressors, so they are taken out of the series."""
    structure = filtered.structure
    has_regressors = bool(structure.regressors.names)
    if has_regressors:
        columns = structure.regressors.columns(arrays.row_periods(), arrays.exog)
        values = values - columns @ filtered.blocks["obs_coef"][k].T
    model = adapter.build(values, int(arrays.entry[0]))
    return _Member(model, structure.layout.index["component_params"][k], has_regressors)


def _own_model(
    settings: Settings, filtered: Filtered, arrays: PanelArrays, values: np.ndarray, k: int
) -> _Member:
    structure, index = filtered.structure, filtered.index
    entry = int(arrays.entry[0])
    times = index.calendar.index(entry, len(values))
    exog = pd.DataFrame(arrays.exog, times, index.exog_names)
    trend, names = structure.regressors.trend, structure.regressors.names
    columns = list(range(len(names)))
    if filtered.formulas and "Intercept" in exog:  # as a trend, it needs no future values
        exog = exog.drop(columns="Intercept")
        trend = "c" + trend
        columns.insert(0, columns.pop(names.index("Intercept")))
    model = LGSSM(
        as_pandas(values, index.variables, times),
        structure.k_states,
        exog=exog,
        exog_state=pd.DataFrame(arrays.exog_state, times, index.state_names),
        trend=cast(Trend, trend or "n"),
        initialization=settings.initialization,
        obs_cov_type=settings.obs_cov_type,
        trend_offset=entry + 1,
    )
    positions = {name: value[k] for name, value in structure.layout.index.items()}
    if columns:
        positions["obs_coef"] = positions["obs_coef"][:, columns]
    return _Member(model, model._pack(positions).astype(int))
