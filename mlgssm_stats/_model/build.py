"""Choose a model's terms from its options. No other module makes that choice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from .._common.types import Initialization, Process, RandomOrFixed, TimeEffectsKind
from .adapter import ComponentAdapter
from .families.base import Family, NonGaussian
from .families.densities import FAMILIES
from .seasons import Seasons
from .structure import Structure
from .terms.additive import AdditiveTimeEffects
from .terms.continuous import BrownianMotion, OrnsteinUhlenbeck, StationaryProcess, ZeroAtOrigin
from .terms.dynamics import Dynamics
from .terms.equation_regressors import CONSTANT, EquationRegressors
from .terms.first_state import (
    ComponentFirstState,
    DiffuseFirstState,
    EstimatedFirstState,
    FirstState,
    StationaryFirstState,
)
from .terms.free_matrices import FreeMatrices
from .terms.lags import Lags
from .terms.mixing import Logit, Weights
from .terms.no_states import NoFirstState, NoStates
from .terms.projection import ObservedFirstState, ProjectedFirstState, SteadyFirstState
from .terms.regressors import Regressors, StateRegressors
from .terms.seasonal import FixedSeasonalEffects, RandomSeasonalEffects, SeasonalRegressors
from .terms.series_effects import FixedEffects, RandomEffects, SeriesEffects
from .terms.series_scale import FixedScale, RandomScale, SeriesScale
from .terms.statsmodels_dynamics import StatsmodelsDynamics
from .terms.time_effects import ClusterTimeEffects, CommonTimeEffects, TimeEffects
from .terms.volatility import ConstantVolatility, Volatility
from .timing import Timing

_NO_SEASONS = Seasons()
_GAUSSIAN = Family()
_FIRST_STATES: dict[Initialization, type[FirstState]] = {
    "estimated": EstimatedFirstState,
    "stationary": StationaryFirstState,
    "diffuse": DiffuseFirstState,
    "projected": ProjectedFirstState,
}
_FIRST_STATES_OF_LAGS: dict[Initialization, type[FirstState]] = {
    **_FIRST_STATES,
    "stationary": SteadyFirstState,
    "estimated": ObservedFirstState,
}
_TIME_EFFECTS: dict[TimeEffectsKind | None, type[TimeEffects]] = {
    None: TimeEffects,
    "common": CommonTimeEffects,
    "cluster": ClusterTimeEffects,
    "additive": AdditiveTimeEffects,
}
_SERIES_EFFECTS: dict[RandomOrFixed | None, type[SeriesEffects]] = {
    None: SeriesEffects,
    "random": RandomEffects,
    "fixed": FixedEffects,
}
_SEASONAL_EFFECTS: dict[RandomOrFixed | None, type[SeriesEffects]] = {
    "random": RandomSeasonalEffects,
    "fixed": FixedSeasonalEffects,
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


def continuous_states(
    variables: Sequence[str],
    process: Process,
    k_states: int,
    initialization: Initialization | None,
    diagonal: bool,
    timing: Timing,
) -> tuple[Dynamics, FirstState]:
    """Return the terms for the dynamics and the first state of a process in continuous time."""
    fields = k_states, tuple(variables), diagonal, timing
    if process == "brownian":
        return BrownianMotion(*fields), ZeroAtOrigin(k_states, timing)
    assert initialization is not None
    first_states = _FIRST_STATES | {"stationary": StationaryProcess}
    return OrnsteinUhlenbeck(*fields), first_states[initialization](k_states)


def lagged_states(
    variables: Sequence[str], lags: int, initialization: Initialization | None, diagonal: bool
) -> tuple[Dynamics, FirstState]:
    """Return the terms for the dynamics and the first state of an autoregression."""
    assert initialization is not None
    n, first_state = lags * len(variables), _FIRST_STATES_OF_LAGS[initialization]
    return Lags(n, tuple(variables), EquationRegressors(n), diagonal), first_state(n)


def component_states(
    variables: Sequence[str], adapter: ComponentAdapter
) -> tuple[Dynamics, FirstState]:
    """Return the terms for the dynamics and the first state of a statsmodels component."""
    dynamics = StatsmodelsDynamics(adapter, adapter.k_states, tuple(variables))
    return dynamics, ComponentFirstState(adapter.k_states, adapter.diffuse, adapter.stationary)


def build_family(name: str | None, variables: Sequence[str], **facts: Any) -> Family:
    """Return the term of a named family, with those of some facts about it that it needs."""
    kinds: dict[str | None, type[NonGaussian]] = {kind.name: kind for kind in FAMILIES}
    return _given(kinds[name](tuple(variables)), **facts) if name else _GAUSSIAN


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
    seasons: Seasons = _NO_SEASONS,
    series_seasonal: bool = False,
    projected_on: Sequence[str] = (),
    centre: Sequence[float] = (),
    timing: Timing | None = None,
    family: Family = _GAUSSIAN,
) -> Structure:
    """Assemble a model's terms from its options, with no parameters shared between clusters.

    ``periods`` names the periods of the time effects, and ``ones`` the regressors that are always
    1.
    """
    variables, exog_names = dynamics.variables, tuple(exog_names)
    by_period = _TIME_EFFECTS[time_effects]
    inputs = StateRegressors(dynamics.k_states, tuple(state_names))
    if isinstance(dynamics, Lags):  # its equation takes the regressors and the constant
        adds_constant = "c" in trend and not by_period.has_reference_cluster
        names = (CONSTANT,) * adds_constant + exog_names
        constants = names[:adds_constant] + tuple(name for name in exog_names if name in ones)
        inputs = EquationRegressors(
            dynamics.k_states, names, constants, adds_constant, seasons, "t" in trend
        )
        dynamics, exog_names = replace(dynamics, regressors=inputs), ()
        trend = trend[adds_constant:]

    by_series = (_SEASONAL_EFFECTS if series_seasonal else _SERIES_EFFECTS)[series_effects]
    of_clusters = _NO_SEASONS if by_period.absorbs_seasons or by_series.absorbs_seasons else seasons
    has_constant = bool(set(ones) & set(exog_names))
    mean = (SeasonalRegressors if of_clusters else Regressors)(
        variables,
        trend,
        exog_names + of_clusters.names,
        has_constant,
        by_period.description,
        of_clusters,
        timing.origin if timing else Regressors.origin,
    )
    of_series = seasons if series_seasonal else _NO_SEASONS
    effects = by_series(mean, has_level, tuple(re_names) + of_series.names, tuple(ones), of_series)
    paths = by_period(
        variables, tuple(periods), tuple(common_regressors), effects.has_fixed_levels, seasons
    )
    volatility = Volatility if scale_names else ConstantVolatility
    is_stationary = bool(first_state.stationary) or not dynamics.k_states
    return Structure(
        k_clusters=k_clusters,
        mixing=Logit(tuple(membership_names)) if membership_names else Weights(),
        dynamics=dynamics,
        first_state=_given(
            first_state,
            regressors=inputs,
            effects=effects,
            is_observed=isinstance(dynamics, Lags),
            columns=tuple(projected_on),
            centre=tuple(centre),
            beside_time_effects=bool(periods),
        ),
        state_regressors=inputs,
        regressors=mean,
        time_effects=_given(paths, mean=mean),
        series_effects=effects,
        series_scale=_SERIES_SCALES[series_scale](),
        volatility=volatility(tuple(scale_names), within_series=series_scale == "fixed"),
        seasons=seasons,
        timing=timing,
        family=_given(family, k_states=dynamics.k_states, is_stationary=is_stationary),
    )


def _given(term: Any, **facts: Any) -> Any:
    """Return a term with those of some facts about the model for which it has a field."""
    return replace(term, **{f.name: facts[f.name] for f in fields(term) if f.name in facts})
