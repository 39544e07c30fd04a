"""The one place where a model's options choose its terms."""

from __future__ import annotations

from collections.abc import Sequence

from .._common.types import Initialization, TimeEffectsKind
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
from .terms.regressors import Regressors, StateRegressors
from .terms.statsmodels_dynamics import StatsmodelsDynamics
from .terms.time_effects import ClusterTimeEffects, CommonTimeEffects, TimeEffects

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


def free_states(
    variables: Sequence[str], k_states: int, initialization: Initialization, diagonal: bool
) -> tuple[Dynamics, FirstState]:
    dynamics = FreeMatrices(k_states, tuple(variables), diagonal)
    return dynamics, _FIRST_STATES[initialization](k_states)


def component_states(
    variables: Sequence[str], adapter: ComponentAdapter
) -> tuple[Dynamics, FirstState]:
    dynamics = StatsmodelsDynamics(adapter, adapter.k_states, tuple(variables))
    return dynamics, ComponentFirstState(adapter.k_states, adapter.diffuse, adapter.stationary)


def build_structure(
    k_clusters: int,
    dynamics: Dynamics,
    first_state: FirstState,
    *,
    trend: str = "",
    exog_names: Sequence[str] = (),
    exog_has_constant: bool = False,
    state_names: Sequence[str] = (),
    membership_names: Sequence[str] = (),
    time_effects: TimeEffectsKind | None = None,
    periods: Sequence[str] = (),
    common_regressors: Sequence[str] = (),
) -> Structure:
    """With nothing shared. ``periods`` names those of the time effects."""
    variables = dynamics.variables
    effects = _TIME_EFFECTS[time_effects](variables, tuple(periods), tuple(common_regressors))
    return Structure(
        k_clusters=k_clusters,
        mixing=Logit(tuple(membership_names)) if membership_names else Weights(),
        dynamics=dynamics,
        first_state=first_state,
        state_regressors=StateRegressors(dynamics.k_states, tuple(state_names)),
        regressors=Regressors(
            variables, trend, tuple(exog_names), exog_has_constant, effects.description
        ),
        time_effects=effects,
    )
