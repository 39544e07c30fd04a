"""The notes under a summary: what a reader must know before quoting its numbers."""

from __future__ import annotations

import numpy as np

from .._estimation.health import Health
from .._estimation.profile import FLOOR
from .._estimation.specification import Specification
from .._prediction.fitted import Fitted


def clusters_named(flags: np.ndarray) -> str:
    numbers = [str(k) for k in np.flatnonzero(flags)]
    if len(numbers) == 1:
        return f"cluster {numbers[0]}"
    return f"clusters {', '.join(numbers[:-1])} and {numbers[-1]}"


def few(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def health_notes(health: Health, fitted: Fitted) -> list[str]:
    notes = []
    floor = f"the variance floor ({FLOOR:g} of the variance of the data's changes)"
    if health.collapsed.any():
        members = health.collapsed[fitted.memberships.posterior.argmax(axis=1)]
        names = [str(name) for name in fitted.labels.series[members][:1000]]
        advice = (
            "Look for constant or duplicated series or variables, or use fewer clusters or states"
        )
        if fitted.spec.k_endog > 1 and not fitted.spec.diagonal and not fitted.spec.component:
            advice += ', or obs_cov_type="diagonal"'
        notes.append(
            f"Collapsed: {clusters_named(health.collapsed)} (series {few(names)}) fits some values "
            f"exactly, down to {floor}. The likelihood and the criteria then reflect the floor and "
            f"not the data. {advice}."
        )
    if health.empty.any():
        notes.append(
            f"Empty: {clusters_named(health.empty)} has no series, so its parameters mean nothing. "
            "Use fewer k_clusters."
        )
    if health.tied.any():
        notes.append(
            f"All series start at the same value, which {clusters_named(health.tied)} fit down to "
            f"{floor}. The level of the log-likelihood depends on that floor; drop the first period "
            "to avoid it."
        )
    return notes


def separation_note(spec: Specification, flags: np.ndarray) -> str:
    names = [spec.layout.names[at] for at in np.flatnonzero(flags)]
    return (
        f"The membership covariates separate a cluster perfectly, so {few(names)} have no finite "
        "estimate and no standard error. Drop or coarsen the covariate."
    )
