"""The notes under a summary: what a reader must know before quoting its numbers."""

from __future__ import annotations

import numpy as np

from .._estimation.basis import observability
from .._estimation.fit import Fit
from .._estimation.health import Health
from .._estimation.linalg import diagonal, tr
from .._estimation.parameters import COVARIANCES
from .._estimation.profile import FLOOR
from .._estimation.specification import Specification
from .._inference.dynamics import roots
from .._inference.inference import NOT_AT_MAXIMUM, Inference, too_few_note
from .._prediction.fitted import Fitted

_COVARIANCES = {
    "oim": "the observed information of the mixture, so they allow for uncertain membership",
    "opg": "the outer product of the series' scores",
    "robust": "the sandwich estimator, clustered by series",
}
_FEW_SERIES = 10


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
        if fitted.spec.initialization == "diffuse" and fitted.spec.k_endog > 1:
            advice += ", or a first state that is not diffuse"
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
            f"{floor}. The level of the log-likelihood depends on that floor; drop the first "
            "period to avoid it."
        )
    return notes


def separation_note(spec: Specification, flags: np.ndarray) -> str:
    names = [spec.layout.names[at] for at in np.flatnonzero(flags)]
    return (
        f"The membership covariates separate a cluster perfectly, so {few(names)} have no finite "
        "estimate and no standard error. Drop or coarsen the covariate."
    )


def summary_notes(
    fitted: Fitted, fit: Fit | None, inference: Inference, dependence: tuple[float, float] | None
) -> list[str]:
    """Warnings first, then what the tables mean."""
    notes = []
    if fit and not fit.converged:
        notes.append(f"The fit did not converge: {fit.message}.")
    notes += health_notes(fitted.health, fitted)
    notes += _error_notes(inference)
    if dependence and dependence[1] < 0.05:
        remedy = (
            "" if fitted.spec.time_effects else " time_effects can take out shocks that they share."
        )
        notes.append(
            f"The series are not independent (CD = {dependence[0]:.1f}, p = {dependence[1]:.3f}), "
            "so standard errors are likely too small, and the criteria favour too many "
            f"clusters.{remedy}"
        )
    sizes = fitted.memberships.posterior.sum(axis=0)
    if (small := (sizes < _FEW_SERIES) & (sizes >= 0.5)).any() and len(sizes) > 1:
        notes.append(
            f"With fewer than {_FEW_SERIES} series in {clusters_named(small)}, errors that "
            "rest on the number of series, as a weight's does, are rough."
        )
    if fit and len(fit.starts) > 1 and sum(row["best"] for row in fit.starts) == 1:
        notes.append(
            "Only one start found this maximum, so a higher one may exist. Raise n_starts."
        )
    notes += _root_notes(fitted)
    return notes + _reading_notes(fitted, fit, inference)


def _error_notes(inference: Inference) -> list[str]:
    covariance, spec = inference.covariance, inference.problem.spec

    def having(status: str) -> str:
        return few([spec.layout.names[at] for at in np.flatnonzero(covariance.status == status)])

    notes = [] if covariance.at_maximum else [NOT_AT_MAXIMUM]
    if covariance.too_few:
        notes.append(too_few_note(inference.cov_type, covariance.too_few))
    if covariance.on_boundary.any():
        notes.append(
            "On the boundary of the parameter space, with no standard error: "
            f"{_on_boundary(inference)}. The other errors are conditional on that and may be too "
            "small; bootstrap() allows for it."
        )
    if having("separated"):
        notes.append(separation_note(spec, covariance.status == "separated"))
    if having("flat"):
        notes.append(
            f"No standard error for {having('flat')}: these data carry no information on them, or "
            "the estimate is not a strict maximum."
        )
    if having("fixed"):
        notes.append(f"Fixed by constraint: {having('fixed')}.")
    return notes


def _on_boundary(inference: Inference) -> str:
    """Single entries by name; a covariance that is singular as a whole, once."""
    layout, flags = inference.problem.spec.layout, inference.covariance.on_boundary
    entries, matrices = [], []
    for block, index in layout.index.items():
        for own in index:
            at = np.unique(own[(own >= 0) & flags[own]])
            if block in COVARIANCES and len(at) > 1:
                suffix = "" if layout.owner[at[0]] < 0 else f"[{layout.owner[at[0]]}]"
                matrices.append(block + suffix)
            else:
                entries += [layout.names[position] for position in at]
    singular = [f"the singular {few(list(dict.fromkeys(matrices)), 12)}"] if matrices else []
    return "; ".join([few(list(dict.fromkeys(entries)), 12)] * bool(entries) + singular)


def _root_notes(fitted: Fitted) -> list[str]:
    spec = fitted.spec
    if spec.component:
        return []
    found, present = roots(spec, fitted.blocks), ~fitted.health.empty
    near_one = np.array([np.abs(values - 1).min() < 0.01 for values in found]) & present
    near_zero = np.array([np.abs(values).min() < 0.05 for values in found]) & present
    has_constant = "c" in spec.trend or bool(set(fitted.labels.ones) & set(spec.exog_names))
    notes = []
    if near_one.any() and has_constant:
        notes.append(
            f"A root near 1 in {clusters_named(near_one)} leaves the constant barely identified "
            "against the first state."
        )
    elif near_one.any() and not spec.time_effects:
        notes.append(
            f"The root near 1 in {clusters_named(near_one)} may only stand in for a mean, since "
            'the model has no constant. Try trend="c".'
        )
    persistent = np.array([np.abs(values - 1).min() < 0.1 for values in found]) & present
    is_free = "initial_mean" in fitted.blocks and not fitted.problem.holds_mean
    if persistent.any() and spec.time_effects and is_free:
        notes.append(
            f"With a root near 1 in {clusters_named(persistent)}, the time effects are barely "
            "identified against initial_mean, and only the two together are a mean path. "
            'initialization="stationary" gives effects that can be read alone.'
        )
    lags = observability(fitted.blocks, spec.k_states)
    shocks = diagonal(lags @ fitted.blocks["state_cov"] @ tr(lags))
    still = shocks < 1e-6 * np.tile(diagonal(fitted.blocks["obs_cov"]), spec.k_states)
    if (still := still.all(axis=1) & present).any():
        notes.append(
            f"The states of {clusters_named(still)} have next to no shocks. Their roots describe "
            "how the first state and any regressors play out, and the AR and MA terms cancel."
        )
    if near_zero.any():
        notes.append(
            f"A root near 0 in {clusters_named(near_zero)} leaves obs_cov barely identified "
            "against the state's noise. Fewer k_states may do."
        )
    return notes


def _reading_notes(fitted: Fitted, fit: Fit | None, inference: Inference) -> list[str]:
    spec, status = inference.problem.spec, inference.covariance.status
    notes = []
    if fit and not np.array_equal(fit.params, fit.maximum):
        notes.append(
            "Variances are multiplied by m / (m - 1), for time effects that are means of m series. "
            f"The log-likelihood is that of these values; its maximum is {fit.trace[-1]:.3f}."
        )
    if fit and fit.searched < fitted.problem.profile.n_series:
        notes.append(f"The starts were compared on a sample of {fit.searched} series.")
    if inference.problem is not fitted.problem:
        notes.append("The parameters and their errors were estimated on other data.")
    if not spec.component:
        notes.append(
            "For each root: modulus is the share of a shock that is left one step later, half_life "
            "the steps until half is left, and period the length of its cycle."
            + " ar, ma and sigma2 are the same model written as an ARMA." * (spec.k_endog == 1)
            + " obs_cov is the variance of the noise that does not persist."
        )
        notes.append(
            "The first states are the observed variables without noise, and any others their "
            "forecasts."
            if inference.in_basis
            else "The states are not in the standard basis, as the parameters were not fitted by "
            'method="em" or that basis is badly conditioned. Roots and ARMA form do not depend on '
            "it."
        )
    for kind, label in (("structural", "Set by normalisation"), ("unidentified", "Not identified")):
        names = [
            name.rpartition("[")[0] or name for name in np.array(spec.layout.names)[status == kind]
        ]
        if names := [name for name in dict.fromkeys(names) if name != "weight"]:
            notes.append(f"{label}, so without standard errors: {few(names)}.")
    if inference.cov_type == "none":
        return [*notes, 'Standard errors were not computed (cov_type="none").']
    return [
        *notes,
        f"Standard errors come from {_COVARIANCES[inference.cov_type]}. They assume independent "
        "series.",
    ]
