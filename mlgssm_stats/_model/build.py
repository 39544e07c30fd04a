"""Choose a model's terms from its options. No other module makes that choice."""

from __future__ import annotations

from collections.abc import Sequence

from .._common.types import Initialization, RandomOrFixed, TimeEffectsKind
from .adapter import ComponentAdapter
from .structure import Structure
from .terms.dynamics import Dynamics
from .terms.first_state import (
    ComponentFirstState,
    DiffuseFirstState,
    EstimatedFirstState,
    FirstState,
    StationaryFirstState,
)
from .terms.free_matrices import FreeMatrices
from .terms.mixing import Logit, Weights
from .terms.no_states import NoFirstState, NoStates
from .terms.regressors import Regressors, StateRegressors
from .terms.series_effects import FixedEffects, RandomEffects, SeriesEffects
from .terms.series_scale import FixedScale, RandomScale, SeriesScale
from .terms.statsmodels_dynamics import StatsmodelsDynamics
from .terms.time_effects import ClusterTimeEffects, CommonTimeEffects, TimeEffects
from .terms.volatility import ConstantVolatility, Volatility

_FIRST_STATES: dict[Initialization, type[FirstState]] = {
    "estimated": EstimatedFirstState,
    "stationary": StationaryFirstState,
    "diffuse": DiffuseFirstState,
}
_TIME_EFFECTS: dict[TimeEffectsKind | None, type[TimeEffects]] = {
    None: TimeEffects,
    "common": CommonTimeEffects,
    "cluster": ClusterTimeEffects,
}
_SERIES_EFFECTS: dict[RandomOrFixed | None, type[SeriesEffects]] = {
    None: SeriesEffects,
    "random": RandomEffects,
    "fixed": FixedEffects,
}
_SERIES_SCALES: dict[RandomOrFixed | None, type[SeriesScale]] = {
    None: SeriesScale,
    "random": RandomScale,
    "fixed": FixedScale,
}


def free_states(
    variables: Sequence[str], k_states: int, initialization: Initialization | None, diagonal: bool
) -> tuple[Dynamics, FirstState]:
    """Return the terms for the dynamics and the first state of a model with free matrices."""
    if not k_states:
        return NoStates(tuple(variables), diagonal), NoFirstState(0)
    assert initialization is not None
    dynamics = FreeMatrices(k_states, tuple(variables), diagonal)
    return dynamics, _FIRST_STATES[initialization](k_states)


def component_states(
    variables: Sequence[str], adapter: ComponentAdapter
) -> tuple[Dynamics, FirstState]:
    """Return the terms for the dynamics and the first state of a statsmodels component."""
    dynamics = StatsmodelsDynamics(adapter, adapter.k_states, tuple(variables))
    return dynamics, ComponentFirstState(adapter.k_states, adapter.diffuse, adapter.stationary)


def build_structure(
    k_clusters: int,
    dynamics: Dynamics,
    first_state: FirstState,
    *,
    trend: str = "",
    exog_names: Sequence[str] = (),
    ones: Sequence[str] = (),
    state_names: Sequence[str] = (),
    membership_names: Sequence[str] = (),
    time_effects: TimeEffectsKind | None = None,
    periods: Sequence[str] = (),
    common_regressors: Sequence[str] = (),
    series_effects: RandomOrFixed | None = None,
    has_level: bool = False,
    re_names: Sequence[str] = (),
    series_scale: RandomOrFixed | None = None,
    scale_names: Sequence[str] = (),
) -> Structure:
    """Assemble a model's terms from its options, with no parameters shared between clusters.

    ``periods`` names the periods of the time effects, and ``ones`` the regressors that are always
    1.
    """
    variables = dynamics.variables
    by_period = _TIME_EFFECTS[time_effects]
    has_constant = bool(set(ones) & set(exog_names))
    mean = Regressors(variables, trend, tuple(exog_names), has_constant, by_period.description)
    effects = _SERIES_EFFECTS[series_effects](mean, has_level, tuple(re_names), tuple(ones))
    volatility = Volatility if scale_names else ConstantVolatility
    return Structure(
        k_clusters=k_clusters,
        mixing=Logit(tuple(membership_names)) if membership_names else Weights(),
        dynamics=dynamics,
        first_state=first_state,
        state_regressors=StateRegressors(dynamics.k_states, tuple(state_names)),
        regressors=mean,
        time_effects=by_period(
            variables, tuple(periods), tuple(common_regressors), effects.has_fixed_levels
        ),
        series_effects=effects,
        series_scale=_SERIES_SCALES[series_scale](),
        volatility=volatility(tuple(scale_names), within_series=series_scale == "fixed"),
    )
