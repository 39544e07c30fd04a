"""The options of a model: checked, given their defaults, and turned into a specification."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._estimation.profile import Profile
from .._estimation.specification import TREND_NAMES, Specification
from .._panel import PanelIndex
from .arguments import choice, count
from .foreign import wrap

MOST_STATES = 50
MOST_PARAMETERS = 10_000
MOST_BYTES = 8 * 2**30  # working memory of one thread of the filter


@dataclass(frozen=True)
class Settings:
    """Arguments of ``MLGSSM``. Once ``resolve`` has run, None remains only where it means none."""

    k_clusters: int
    k_states: int | None = None
    trend: str | None = None
    time_effects: str | None = None
    component: Callable[..., Any] | None = None
    initialization: str | None = None
    obs_cov_type: str | None = None
    shared: Sequence[str] = ()

    def check(self) -> None:
        """What can be said without the data."""
        count(self.k_clusters, "k_clusters")
        if self.k_states is not None:
            count(self.k_states, "k_states", most=MOST_STATES)
        choice(self.trend, "trend", (None, "n", "c", "t", "ct"))
        choice(self.time_effects, "time_effects", (None, "common", "cluster"))
        choice(self.initialization, "initialization", (None, "estimated", "stationary", "diffuse"))
        choice(self.obs_cov_type, "obs_cov_type", (None, "unstructured", "diagonal"))
        if self.time_effects and "t" in (self.trend or ""):
            raise ValueError(
                f"trend={self.trend!r} cannot be told apart from time_effects, which already give "
                "every period a mean of its own. Drop one of the two."
            )
        if self.component is not None:
            if not callable(self.component):
                raise TypeError(
                    "component must be a callable from a series to a statsmodels model, such as "
                    "functools.partial(SARIMAX, order=(1, 1, 1)), not "
                    f"{type(self.component).__name__}."
                )
            for name in ("k_states", "initialization", "obs_cov_type"):
                if getattr(self, name) is not None:
                    raise ValueError(
                        f"{name} cannot be combined with component, which decides its own states, "
                        "noise and initialization."
                    )

    def resolve(self, labels: PanelIndex, n_series: int) -> Settings:
        resolved = replace(
            self,
            k_clusters=int(self.k_clusters),
            trend="n" if self.time_effects else self.trend or "n",  # which absorb the constant
        )
        if self.component is None:
            resolved = replace(
                resolved,
                k_states=int(self.k_states or 2),
                initialization=self.initialization or ("estimated" if n_series > 1 else "diffuse"),
                obs_cov_type=self.obs_cov_type or "unstructured",
            )
        return replace(resolved, shared=resolved._shared_names(labels))

    @property
    def terms(self) -> str:
        return "" if self.trend in (None, "n") else str(self.trend)

    def _shared_names(self, labels: PanelIndex) -> tuple[str, ...]:
        obs = [TREND_NAMES[term] for term in self.terms] + labels.exog_names
        meanings = {"exog": labels.exog_names, "exog_state": labels.state_names}
        meanings |= {"obs_coef": obs, "state_coef": labels.state_names}
        meanings |= {name: [name] for name in obs + labels.state_names}
        meanings |= {} if self.component else {"obs_cov": ["obs_cov"]}
        given = [self.shared] if isinstance(self.shared, str) else self.shared
        if given is None or not np.iterable(given):
            raise TypeError(f"shared must be a name or a list of names, not {self.shared!r}.")
        names: list[str] = []
        for name in given:
            if not meanings.get(str(name)):
                options = ", ".join(repr(key) for key, value in meanings.items() if value)
                raise ValueError(
                    f"shared: {name!r} cannot be shared in this model. "
                    + (f"Choose among {options}." if options else "It has nothing that can.")
                )
            names += meanings[str(name)]
        return tuple(dict.fromkeys(names))


def specify(settings: Settings, labels: PanelIndex, profile: Profile) -> Specification:
    component = None
    if settings.component is not None:
        if labels.state_names:
            raise ValueError(
                "exog_state cannot be combined with component, whose states are its own. Pass the "
                "regressors as exog, for a regression with the component as its errors."
            )
        component = wrap(settings.component, labels, profile)
    k_states = component.k_states if component else settings.k_states
    assert k_states is not None
    periods = labels.calendar.labels(np.arange(profile.n_periods if settings.time_effects else 0))
    spec = Specification(
        k_clusters=settings.k_clusters,
        k_states=k_states,
        variables=tuple(labels.variables),
        initialization=settings.initialization or "",
        trend=settings.terms,
        exog_names=tuple(labels.exog_names),
        state_names=tuple(labels.state_names),
        membership_names=tuple(labels.membership_names),
        time_effects=settings.time_effects,
        period_names=tuple(periods.astype(str)),
        diagonal=settings.obs_cov_type == "diagonal",
        shared=tuple(settings.shared),
        component=component,
    )
    _check_size(spec, profile)
    return spec


def _check_size(spec: Specification, profile: Profile) -> None:
    K, n, p = spec.k_clusters, spec.k_states, spec.k_endog
    each = p * len(spec.obs_names) + n * len(spec.state_names) + len(spec.membership_names)
    if spec.component:
        each += len(spec.component.names)
    else:
        each += 2 * n * (n + 1) + n * p + (p if spec.diagonal else p * (p + 1) // 2)
    size = K * each + len(spec.period_names) * p * (K if spec.time_effects == "cluster" else 1)
    if size > MOST_PARAMETERS:
        raise ValueError(
            f"The model would have {size:,} parameters, beyond the limit of {MOST_PARAMETERS:,}. "
            "Use fewer k_clusters, k_states or regressors"
            + (", or no time_effects" if spec.time_effects else "")
            + (f'; with {p} variables, try obs_cov_type="diagonal".' if p > 1 else ".")
        )
    is_balanced = profile.cells.sum() == profile.n_series * profile.longest * p
    memory = 8 * K * profile.longest * (n * n + p * (n + p)) * (1 if is_balanced else 16)
    if memory > MOST_BYTES:
        raise ValueError(
            f"Filtering {profile.longest:,} periods with {n} states and {p} variables would take "
            f"{memory / 2**30:.0f} GB, beyond the limit of {MOST_BYTES // 2**30}. Use fewer "
            "k_states."
        )


def check_estimable(spec: Specification, labels: PanelIndex, profile: Profile) -> None:
    """Refuse a model that these data cannot fit. New series for a fitted model need not pass."""
    if spec.k_clusters > profile.n_series:
        raise ValueError(
            f"k_clusters={spec.k_clusters} is more than the {profile.n_series} series in endog. "
            "Each column of a wide table is a series; for one series use k_clusters=1."
        )
    for name, cells in zip(spec.variables, profile.cells, strict=True):
        if not cells:
            raise ValueError(f"The variable {name!r} has no observed value. Drop it from endog.")
    if spec.time_effects:
        if profile.n_series < 2 * (spec.k_clusters if spec.time_effects == "cluster" else 1):
            raise ValueError(
                f"time_effects={spec.time_effects!r} would fit the {profile.n_series} series "
                "exactly: each path needs at least two. Use fewer k_clusters, or no time_effects."
            )
        flags = zip(
            labels.exog_names + labels.state_names,
            labels.common_exog + labels.common_state,
            strict=True,
        )
        if common := [name for name, is_common in flags if is_common]:
            raise ValueError(
                f"The regressors {common} are the same for all series, so time_effects absorb "
                "them. Drop them, or the time effects."
            )
    constant = "c" in spec.trend or bool(spec.time_effects)
    keep = np.array([constant, "t" in spec.trend] + [True] * len(spec.exog_names))
    names = ["the time effects" if spec.time_effects else "const", "trend", *spec.exog_names]
    _check_rank(profile.exog_factor[:, keep], list(np.array(names)[keep]), "exog")
    _check_rank(profile.state_factor, list(spec.state_names), "exog_state")
    _check_rank(profile.membership_factor, list(spec.membership_names), "exog_membership")
    names = spec.layout.names
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two parameters would be called {twice!r}. Rename that regressor.")


def _check_rank(factor: np.ndarray, names: list[str], argument: str) -> None:
    if not names:
        return
    _, values, vectors = np.linalg.svd(factor / np.maximum(np.linalg.norm(factor, axis=0), 1e-300))
    involved = (np.abs(vectors[values < 1e-10]) > 1e-6).any(axis=0)
    culprits = ", ".join(str(name) for name, flag in zip(names, involved, strict=True) if flag)
    if involved.sum() == 1:
        raise ValueError(f"{argument}: the column {culprits} is zero wherever it counts. Drop it.")
    if involved.any():
        raise ValueError(f"{argument}: the columns {culprits} are collinear. Drop one of them.")
