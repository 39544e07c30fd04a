"""Diagnose unreliable standard errors. These rules need the covariance, so ``fit`` skips them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._common.wording import few
from .._inference.covariance import NOT_AT_MAXIMUM, shortages
from .._model.blocks import Kind
from .._model.layout import Layout
from .case import Case, Fault
from .of_family import separated_values
from .of_fit import towards_maximum
from .remedy import Remedy


def parameter_names(layout: Layout, flags: np.ndarray) -> str:
    return few([layout.names[at] for at in np.flatnonzero(flags)])


def separation(case: Case, flags: np.ndarray) -> Iterator[Fault]:
    """Yield the faults of the flagged coefficients, whose estimates are infinite."""
    layout = case.structure.layout
    of_membership = np.isin(np.arange(layout.size), layout.positions_of_kind(Kind.LOGIT))
    if (flags & of_membership).any():
        yield Fault(
            "separation",
            f"The membership covariates separate a cluster perfectly, so "
            f"{parameter_names(layout, flags & of_membership)} have no finite estimate and no "
            "standard error.",
            advice="Drop the covariate, or merge some of its categories.",
        )
    if (flags & ~of_membership).any():
        yield separated_values(case, np.flatnonzero(flags & ~of_membership))


def standard_errors(case: Case) -> Iterator[Fault]:
    estimate, layout, options = case.estimate, case.structure.layout, case.estimate.cov_options
    covariance = estimate.covariance_in(layout)
    if not (covariance.at_maximum or estimate.provenance.failure):
        advice = "The likelihood may have a ridge, as near a unit root or with too many clusters."
        yield Fault("not_at_maximum", NOT_AT_MAXIMUM, towards_maximum(case), advice)
    for found in shortages(covariance, options, case.filtered.likelihood.summary):
        remedy = Remedy(cov_type=found.fallback) if found.fallback else None
        proposal = ("For standard errors that need fewer series", remedy)
        yield Fault(found.name, found.text, [proposal], found.advice)
    if covariance.periods and (text := covariance.periods.warning):
        words, remedy = case.time_effects()
        if remedy and covariance.periods.are_too_few:
            remedy = Remedy(remedy.options, fit={"cov_type": "cluster"})
            yield Fault("few_periods", text, [(f"To remove shared shocks with {words}", remedy)])
        else:
            yield Fault("few_periods", text)
    yield from separation(case, covariance.status == "separated")
    if estimate.has_unidentified_roots:
        yield Fault(
            "unidentified_roots",
            "The dynamics are not identified: the series have too few observations, or too few "
            "different gaps between them, so other roots and variances fit them equally well.",
            [("To drop a state", Remedy({"k_states": case.structure.k_states - 1}))],
        )
    if (flat := covariance.status == "flat").any():
        yield Fault(
            "no_information",
            f"No standard error for {parameter_names(layout, flat)}: these data carry no "
            "information on them, or the estimate is not a strict maximum.",
        )
