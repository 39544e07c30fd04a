"""Diagnose a family that does not suit the outcomes, its infinite estimates and its integrals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._checks.checks import Symptoms
from .._checks.heterogeneity import Evidence
from .._common.wording import clusters_named, few
from .._inference.covariance import SANDWICHES
from .._likelihood.likelihood import is_exact
from .._model.layout import SHARED
from .case import Case, Fault, Proposal
from .remedy import Remedy

_SPREAD = Evidence(z=np.array(2.6), size=np.array(1.15))  # this z is cautious, by its skew
_NARROW = Evidence(z=np.array(-3.3), size=np.array(0.8))
_ZEROS = Evidence(z=np.array(3.3), size=np.array(0.01))
_EXACT_ENOUGH = 0.01  # of log-likelihood, for a method that is meant to be exact
_CHANGES_A_CHOICE = 1.0  # what AIC charges for one parameter
_EXACT = "For the exact likelihood"


def dispersion(case: Case, symptoms: Symptoms, is_explained: bool) -> Iterator[Fault]:
    """Yield faults for excess zeros, and for a wrong spread that no other fault explains."""
    if (found := symptoms.dispersion) is None:
        return
    family, structure = case.structure.family.name, case.structure
    is_wide, has_zeros = (
        (one.z > least.z) & (one.size > least.size)
        for one, least in ((found.spread, _SPREAD), (found.zeros, _ZEROS))
    )
    has_zeros &= found.favours_zeros & (family in ("poisson", "negative_binomial"))
    consequence = "the default standard errors are too small, and BIC favours too many clusters"
    for j in np.flatnonzero(has_zeros)[:1]:
        yield Fault(
            "excess_zeros",
            f"There are more zeros{case.in_variable(j)} than the model predicts, by "
            f"{found.zeros.size[j]:.0%} of all values. As a result {consequence}.",
            [("To model the extra zeros", case.with_family("zero_inflated_poisson"))],
            "No family has both extra zeros and negative binomial counts, but a state or random "
            "effects give zero-inflated counts more variance.",
        )
    for j in np.flatnonzero(is_wide & ~has_zeros.any() & (not is_explained))[:1]:
        remedies: list[Proposal] = []
        if family in ("poisson", "zero_inflated_poisson"):
            remedies.append(("For counts that vary more", case.with_family("negative_binomial")))
        if not structure.k_states:
            state = (
                "To add a state, which varies from one period to the next",
                Remedy({"k_states": 1}),
            )
            remedies.insert(len(remedies) * (family == "poisson"), state)
        yield Fault(
            "overdispersion",
            f"The outcome is overdispersed{case.in_variable(j)}: its quantile residuals have a "
            f"variance of {found.spread.size[j]:.2f}, where the model implies 1. As a result "
            f"{consequence}.",
            [*remedies, ("For robust standard errors", Remedy(cov_type="robust"))],
        )
    for j in np.flatnonzero((found.spread.z < _NARROW.z) & (found.spread.size < _NARROW.size))[:1]:
        yield Fault(
            "underdispersion",
            f"The outcome is underdispersed{case.in_variable(j)}: its quantile residuals have a "
            f"variance of {found.spread.size[j]:.2f}, where the model implies 1. So the default "
            "standard errors are too large, and clusters may be missed. If the counts have a "
            'greatest possible value, use family="binomial" with that as trials.',
            [("For robust standard errors", Remedy(cov_type="robust"))],
            allowed_for_by=SANDWICHES,
        )


def separated_values(case: Case, at: np.ndarray) -> Fault:
    """Return the fault of the coefficients at some positions, which fit some values exactly."""
    structure, layout = case.structure, case.structure.layout
    columns = [layout.name_without_cluster(position).partition(".")[2] for position in at]
    names = [name for name in structure.regressors.given_names if name in columns]
    names = [name for name in names if name not in case.filtered.index.ones]
    remedies: list[Proposal] = []
    if structure.k_clusters > 1 and names and (layout.owner[at] != SHARED).all():
        shared = Remedy({"shared": [*case.choices.options["shared"], *names]})
        remedies.append(("To estimate them from all the clusters", shared))
    if len(names) == 1:
        remedies.append(("To drop that regressor", case.without_regressors(names)))
    return Fault(
        "separation",
        f"There is no finite estimate, and no standard error, of "
        f"{few([layout.names[j] for j in at])}: they separate values that are then fitted exactly, "
        "such as a group with only zeros. The other estimates are those of the remaining values.",
        remedies,
        "Drop the regressor that marks those values, or merge some of its categories.",
    )


def boundaries(case: Case) -> Iterator[Fault]:
    """Yield a fault for clusters that are fitted exactly, and for extra zeros that are absent."""
    structure, layout = case.structure, case.estimate.layout
    if structure.family.is_gaussian:
        return
    is_held = case.estimate.covariance.status == "boundary"
    exact, without_zeros = (
        is_held[layout.index[name]].any(axis=(1, 2))
        if name in layout.index
        else np.zeros(structure.k_clusters, dtype=bool)
        for name in ("obs_coef", "infl_coef")
    )
    if exact.any():
        which = case.with_members(exact) if case.filtered.in_sample else clusters_named(exact)
        yield Fault(
            "constant_cluster",
            f"All values of {which} are at an end of their range, such as 0. That is a legitimate "
            "result, but the linear predictor is then infinite, so the printed parameters of such "
            "a cluster are arbitrary. Quote only its weight.",
        )
    if (without_zeros := without_zeros & ~exact).any():
        poisson = case.with_family("poisson") if (without_zeros | exact).all() else None
        yield Fault(
            "no_excess_zeros",
            f"There are no extra zeros in {clusters_named(without_zeros)}, so their logit runs to "
            "minus infinity and has no standard error.",
            [("For the same fit without them", poisson)],
            "The other estimates are not affected.",
        )


def integration(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    """Yield a fault if a more exact integral changes the likelihood, or is likely to."""
    if symptoms.integration is None:
        return
    structure, (change, error) = case.structure, symptoms.integration
    if is_exact(structure):
        if abs(change) > _EXACT_ENOUGH:
            yield Fault(
                "integration",
                "The numerical integrals have not settled: doubling or halving the nodes moves "
                f"the log-likelihood by {change:.2g}. A variance may be running to infinity, or "
                "the noise to zero.",
                [("For a simpler model", case.fewer("k_states") if structure.k_states else None)],
                "Use fewer random effects.",
            )
        return
    if not (symptoms.is_binary or abs(change) > max(_CHANGES_A_CHOICE, 2 * error)):
        return
    remedies = [(_EXACT, Remedy({"integration": "exact"}))]
    if structure.k_states:
        fewer = [Remedy({"k_states": n, "integration": "exact"}) for n in (1, 0)]
        remedies += [("For a model that has an exact likelihood", remedy) for remedy in fewer]
    poor = " That is poor for a binary outcome, and biases the variances." * symptoms.is_binary
    yield Fault(
        "laplace",
        f"The likelihood is Laplace's approximation.{poor} Importance sampling puts the "
        f"log-likelihood {abs(change):.1f} {'higher' if change > 0 else 'lower'} at these "
        f"estimates (standard error {error:.1f}), so do not choose between models whose criteria "
        "differ by little more than twice that.",
        remedies,
        "Up to three random effects, or one state and one effect, have an exact likelihood.",
    )
