"""The options of a model: checked, given their defaults, and turned into a structure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import get_args

import numpy as np

from .._common.arguments import choice, count
from .._common.data_types import Component
from .._common.types import Initialization, ObsCovType, TimeEffectsKind, Trend
from .._data.summary import PanelSummary
from .._model.build import build_structure, component_states, free_states
from .._model.sharing import shared_names
from .._model.structure import Structure
from .._model.terms.dynamics import Dynamics
from .._model.terms.first_state import FirstState
from .._panel import PanelIndex
from .components import adapt

MOST_STATES = 50


@dataclass(frozen=True)
class Settings:
    """Arguments of ``MLGSSM``. After ``with_defaults``, None remains only where it means none."""

    k_clusters: int
    k_states: int | None = None
    trend: Trend | None = None
    time_effects: TimeEffectsKind | None = None
    component: Component | None = None
    initialization: Initialization | None = None
    obs_cov_type: ObsCovType | None = None
    shared: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        """Check what can be checked without the data."""
        count(self.k_clusters, "k_clusters")
        if self.k_states is not None:
            count(self.k_states, "k_states", most=MOST_STATES)
        choice(self.trend, "trend", (None, *get_args(Trend)))
        choice(self.time_effects, "time_effects", (None, *get_args(TimeEffectsKind)))
        choice(self.initialization, "initialization", (None, *get_args(Initialization)))
        choice(self.obs_cov_type, "obs_cov_type", (None, *get_args(ObsCovType)))
        if self.time_effects and "t" in self.trend_terms:
            raise ValueError(
                f"trend={self.trend!r} cannot be told apart from time_effects, which already give "
                "every period a mean of its own. Drop one of the two."
            )
        if self.component is not None:
            self._check_component()

    def _check_component(self) -> None:
        if not callable(self.component):
            raise TypeError(
                "component must be a callable from a series to a statsmodels model, such as "
                f"functools.partial(SARIMAX, order=(1, 1, 1)), not {type(self.component).__name__}."
            )
        for name in ("k_states", "initialization", "obs_cov_type"):
            if getattr(self, name) is not None:
                raise ValueError(
                    f"{name} cannot be combined with component, which decides its own states, "
                    "noise and initialization."
                )

    @property
    def trend_terms(self) -> str:
        return (self.trend or "").strip("n")

    @property
    def has_constant(self) -> bool:
        """Whether the options give the model a constant, which a formula then need not."""
        return bool(self.time_effects) or "c" in self.trend_terms

    def ways_to_shrink(self, k_endog: int) -> str:
        """Advice for a model with too many parameters."""
        advice = "Use fewer k_clusters, k_states or regressors"
        if self.time_effects:
            advice += ", or no time_effects"
        if k_endog > 1:
            advice += f'; with {k_endog} variables, try obs_cov_type="diagonal"'
        return advice + "."

    def with_defaults(self, n_series: int) -> Settings:
        trend: Trend = "n" if self.time_effects else self.trend or "n"  # they absorb the constant
        filled = replace(self, k_clusters=int(self.k_clusters), trend=trend)
        if self.component is not None:
            return filled
        return replace(
            filled,
            k_states=int(self.k_states or 2),
            initialization=self.initialization or ("estimated" if n_series > 1 else "diffuse"),
            obs_cov_type=self.obs_cov_type or "unstructured",
        )

    def structure(self, index: PanelIndex, summary: PanelSummary) -> Structure:
        """For settings with their defaults."""
        periods = np.arange(summary.n_periods if self.time_effects else 0)
        regressors = index.exog_names + index.state_names
        structure = build_structure(
            self.k_clusters,
            *self._states(index, summary),
            trend=self.trend_terms,
            exog_names=index.exog_names,
            exog_has_constant=bool(set(index.ones) & set(index.exog_names)),
            state_names=index.state_names,
            membership_names=index.membership_names,
            time_effects=self.time_effects,
            periods=list(index.calendar.labels(periods).astype(str)),
            common_regressors=list(compress(regressors, index.common_exog + index.common_state)),
        )
        return replace(structure, shared=shared_names(structure, self.shared))

    def _states(self, index: PanelIndex, summary: PanelSummary) -> tuple[Dynamics, FirstState]:
        if self.component is None:
            assert self.k_states is not None and self.initialization is not None
            is_diagonal = self.obs_cov_type == "diagonal"
            return free_states(index.variables, self.k_states, self.initialization, is_diagonal)
        if index.state_names:
            raise ValueError(
                "exog_state cannot be combined with component, whose states are its own. Pass the "
                "regressors as exog, for a regression with the component as its errors."
            )
        return component_states(index.variables, adapt(self.component, index, summary))
