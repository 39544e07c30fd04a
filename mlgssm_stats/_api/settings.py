"""The options of a model: checked, given their defaults, and turned into a structure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any, cast, get_args

import numpy as np

from .._common.arguments import choice, count
from .._common.data_types import Component
from .._common.types import (
    Initialization,
    Integration,
    Limits,
    ObsCovType,
    Process,
    RandomOrFixed,
    Seasonal,
    TimeEffectsKind,
    Trend,
)
from .._data.summary import PanelSummary
from .._model.build import (
    build_family,
    build_structure,
    component_states,
    continuous_states,
    free_states,
    lagged_states,
)
from .._model.sharing import with_sharing
from .._model.structure import MOST_PARAMETERS, Structure
from .._model.terms.dynamics import Dynamics
from .._model.terms.first_state import FirstState
from .._model.timing import Timing
from .._panel import KINDS, PanelIndex
from . import family, seasonal
from .combinations import check_combination
from .components import adapt

MOST_STATES = 50
MOST_TIME_EFFECTS = 1_000_000  # which do not count as parameters here
_FEW_REGRESSORS = 100  # for so few, the check of their rank is quick and names those at fault


@dataclass(frozen=True)
class Settings:
    """The options of ``MLGSSM``. After ``with_defaults``, None means that a term is absent."""

    k_clusters: int
    k_states: int | None = None
    trend: Trend | None = None
    time_effects: TimeEffectsKind | None = None
    component: Component | None = None
    initialization: Initialization | None = None
    obs_cov_type: ObsCovType | None = None
    shared: str | Sequence[str] = ()
    series_effects: RandomOrFixed | None = None
    series_scale: RandomOrFixed | None = None
    seasonal: Seasonal | None = None
    series_seasonal: bool = False
    lags: int | None = None
    continuous_time: bool = False
    process: Process | None = None
    family: Any = None  # a name once it has been checked, and None for the Gaussian family
    limits: Limits | None = None
    integration: Integration | None = None  # None for "auto"
    constants: dict[str, float] | None = None  # an offset, exposure or trials that is one number
    no_infl_constant: bool = False  # infl_formula says "0 +"
    timing: tuple[float, ...] | None = None  # the fields of ``Timing``, once the data give them
    projected_on: tuple[str, ...] | None = None  # a projected first state's regressors, once chosen
    centre: tuple[float, ...] | None = None  # the origin of the state regressors, once chosen
    own_level: bool = True  # False if re_formula says "0 +"; the name is a key in saved files

    def __post_init__(self) -> None:
        """Check the options and their combination, as far as that needs no data."""
        count(self.k_clusters, "k_clusters")
        if self.k_states is not None:
            count(self.k_states, "k_states", least=0, most=MOST_STATES)
        choice(self.trend, "trend", (None, *get_args(Trend)))
        choice(self.time_effects, "time_effects", (None, *get_args(TimeEffectsKind)))
        choice(self.initialization, "initialization", (None, *get_args(Initialization)))
        choice(self.obs_cov_type, "obs_cov_type", (None, *get_args(ObsCovType)))
        choice(self.series_effects, "series_effects", (None, *get_args(RandomOrFixed)))
        choice(self.series_scale, "series_scale", (None, *get_args(RandomOrFixed)))
        choice(self.process, "process", (None, *get_args(Process)))
        if not isinstance(self.continuous_time, (bool, np.bool_)):
            raise TypeError(
                f"continuous_time must be True or False, not {self.continuous_time!r}. The times "
                "themselves go in time."
            )
        on_grid = not self.continuous_time
        object.__setattr__(self, "continuous_time", not on_grid)
        object.__setattr__(self, "seasonal", seasonal.checked(self.seasonal, on_grid))
        if not isinstance(self.series_seasonal, (bool, np.bool_)):
            raise TypeError(
                f"series_seasonal must be True or False, not {self.series_seasonal!r}. The season "
                "itself goes in seasonal."
            )
        if self.lags is not None:
            count(self.lags, "lags", most=MOST_STATES)
        if self.component is not None and not callable(self.component):
            raise TypeError(
                "component must be a callable from a series to a statsmodels model, such as "
                f"functools.partial(SARIMAX, order=(1, 1, 1)), not {type(self.component).__name__}."
            )
        for name, value in family.checked(self.family, self.limits, self.integration).items():
            object.__setattr__(self, name, value)
        check_combination(**vars(self), **self.constants or {})

    @property
    def trend_terms(self) -> str:
        return (self.trend or "").strip("n")

    @property
    def has_constant(self) -> bool:
        """Whether the options give the model a constant, so that a formula needs no intercept."""
        return bool(self.time_effects) or self._has_fixed_levels or "c" in self.trend_terms

    @property
    def _has_fixed_levels(self) -> bool:
        return self.series_effects == "fixed" and self.own_level

    def with_effects(self, own_level: bool) -> Settings:
        """Return the settings with series effects, which are random by default."""
        return replace(self, series_effects=self.series_effects or "random", own_level=own_level)

    def ways_to_shrink(self, k_endog: int, periods: int) -> str:
        """Return advice for a model that has too many parameters."""
        if k_endog > periods:
            return (
                f"There are {k_endog} variables and only {periods} period(s): check the axes, "
                "which in an array are (series, periods, variables). If they are right, use "
                'obs_cov_type="diagonal", or fewer k_clusters or k_states.'
            )
        advice = "Use fewer k_clusters, k_states or regressors"
        if k_endog > 1:
            advice += f'; with {k_endog} variables, try obs_cov_type="diagonal"'
        return advice + "."

    def with_defaults(self, index: PanelIndex) -> Settings:
        """Return the settings with every default filled in, some of which depend on the data."""
        terms = self.trend_terms
        if self._has_fixed_levels or self.time_effects in ("common", "cluster"):
            terms = terms.strip("c")  # these absorb the constant
        elif self.time_effects == "additive":
            terms = "c" + terms.strip("c")  # these always leave each cluster one
        shared = self._shared_names()
        has_one_path = "time_effects" in set(shared) - {*index.exog_names, *index.state_names}
        has_one_path &= self.time_effects == "cluster"
        has_effects = index.re_names or self.series_seasonal
        filled = replace(
            self,
            k_clusters=int(self.k_clusters),
            shared=shared,
            time_effects="common" if has_one_path else self.time_effects,
            trend=cast(Trend, terms or "n"),
            series_effects=self.series_effects or ("random" if has_effects else None),
            seasonal=seasonal.with_period(self.seasonal, index.calendar),
            series_seasonal=bool(self.series_seasonal),
            lags=self.lags and int(self.lags),
        )
        if self.component is not None:
            return filled
        if self.process == "brownian":
            return filled._with_brownian_defaults(len(index.variables))
        k_states = (1 if self.family else 2) if self.k_states is None else int(self.k_states)
        first_state: Initialization = "estimated" if len(index.series) > 1 else "diffuse"
        # A free first state would compete with a level, and uneven visits have no common start.
        if filled.series_effects or self.continuous_time or self.family:
            first_state = "stationary"
        if self.lags and len(index.series) > 1:
            first_state = "projected"
        return replace(
            filled,
            k_states=None if self.lags else k_states,
            initialization=(self.initialization or first_state) if k_states else None,
            obs_cov_type=self._obs_cov_type,
        )

    @property
    def _obs_cov_type(self) -> ObsCovType | None:
        return self.obs_cov_type or (None if self.family else "unstructured")

    def _with_brownian_defaults(self, k_endog: int) -> Settings:
        if self.k_states not in (None, k_endog):
            raise ValueError(
                f'process="brownian" has one state for each variable, which makes {k_endog} and '
                f"not {self.k_states}. Leave k_states out."
            )
        return replace(self, k_states=k_endog, obs_cov_type=self._obs_cov_type)

    def _shared_names(self) -> tuple[str, ...]:
        given = [self.shared] if isinstance(self.shared, str) else self.shared
        if not np.iterable(given):
            raise TypeError(f"shared must be a name or a list of names, not {given!r}.")
        return tuple(dict.fromkeys(map(str, given)))

    def without_defaults(self, index: PanelIndex) -> Settings:
        """Unset the options that equal their defaults, so that they can follow other options."""
        bare = replace(self, initialization=None, obs_cov_type=None, projected_on=None, centre=None)
        filled = bare.with_defaults(index)
        chosen = {
            name: getattr(self, name)
            for name in ("initialization", "obs_cov_type")
            if getattr(self, name) != getattr(filled, name)
        }
        return replace(bare, **chosen)

    def structure(self, index: PanelIndex, summary: PanelSummary) -> Structure:
        """Build the model's terms and parameters, from settings that have their defaults."""
        check_combination(**vars(self), **{kind.argument: kind.names(index) for kind in KINDS})
        periods = np.arange(summary.n_periods if self.time_effects else 0)
        regressors = index.exog_names + index.state_names
        structure = build_structure(
            self.k_clusters,
            *self._states(index, summary),
            trend=self.trend_terms,
            exog_names=index.exog_names,
            ones=index.ones,
            state_names=index.state_names,
            membership_names=index.membership_names,
            time_effects=self.time_effects,
            periods=list(index.calendar.labels(periods).astype(str)),
            common_regressors=list(compress(regressors, index.common_exog + index.common_state)),
            series_effects=self.series_effects,
            has_level=self._needs_level(index),
            re_names=index.re_names,
            series_scale=self.series_scale,
            scale_names=index.scale_names,
            seasons=seasonal.seasons_of(self.seasonal, index.calendar),
            series_seasonal=self.series_seasonal,
            projected_on=self.projected_on or (),
            centre=self.centre or (),
            timing=Timing(*self.timing) if self.timing else None,
            family=build_family(
                self.family,
                index.variables,
                **family.facts(self.limits, self.constants or {}, index, self.no_infl_constant),
                integration=self.integration or "auto",
            ),
        )
        family.check_integration(structure, self.integration)
        return with_sharing(structure, self.shared)

    def _needs_level(self, index: PanelIndex) -> bool:
        """Return whether series effects need a level added, as no constant regressor gives one."""
        is_given = bool(set(index.ones) & set(index.re_names))
        return bool(self.series_effects) and self.own_level and not is_given

    def _states(self, index: PanelIndex, summary: PanelSummary) -> tuple[Dynamics, FirstState]:
        is_diagonal = self.obs_cov_type != "unstructured"
        if self.lags:
            if self.lags * len(index.variables) > MOST_STATES:
                raise ValueError(
                    f"lags={self.lags} of {len(index.variables)} variables would need more than "
                    f"the limit of {MOST_STATES} states. Use fewer lags or variables."
                )
            return lagged_states(index.variables, self.lags, self.initialization, is_diagonal)
        if self.component is None:
            assert self.k_states is not None
            form = self.k_states, self.initialization, is_diagonal
            if self.timing and self.k_states:
                process, timing = self.process or "ou", Timing(*self.timing)
                return continuous_states(index.variables, process, *form, timing)
            return free_states(index.variables, *form)
        return component_states(index.variables, adapt(self.component, index, summary))


# The arguments of ``MLGSSM`` that do not say how to read the data.
OPTIONS = tuple(
    field.name
    for field in fields(Settings)
    if field.name
    not in ("own_level", "projected_on", "centre", "timing", "constants", "no_infl_constant")
)


def check_regressor_count(
    settings: Settings, argument: str, columns: int, cause: str = "", rows: int | None = None
) -> None:
    """Refuse regressors that need too many parameters, or that outnumber the data's ``rows``.

    This counts only, so it can run before the columns are built or their rank is computed.
    """
    copies = 1 if settings.shared else settings.k_clusters
    if argument == "exog_membership":
        copies = max(settings.k_clusters - 1, 1)
    size = copies * columns
    if argument == "exog_re" and settings.series_effects != "fixed":
        size = size * (columns + 1) // 2
    if size >= MOST_PARAMETERS:  # there is always a variance too
        raise ValueError(
            f"The model would have over {size:,} parameters, beyond the limit of "
            f"{MOST_PARAMETERS:,}: {argument} has {columns:,} columns{cause}. Use fewer k_clusters "
            'or regressors. For a level of each series use series_effects="fixed", and for one of '
            "each period time_effects."
        )
    if rows is not None and columns > max(rows, _FEW_REGRESSORS):
        raise ValueError(
            f"{argument} has {columns:,} columns, but the series have only {rows:,} periods in "
            "all. Use fewer regressors."
        )
