"""The note on the standard errors: where they come from, and what they take as given."""

from __future__ import annotations

import numpy as np

from .._checks.checks import Checks
from .._common.wording import clusters_named, few
from .._diagnosis.of_errors import has_shared_shocks
from .._diagnosis.of_standard_errors import names_of
from .._fitting.degeneracy import EMPTY
from .._inference.covariance import Covariance
from .._inference.estimate import Estimate
from .._model.blocks import Kind
from .._model.layout import SHARED, Layout
from .._prediction.filtered import Filtered

_SOURCES = {
    "oim": "the observed information",
    "opg": "the outer product of the series' scores",
    "robust": "a sandwich clustered by series",
    "cluster": "a sandwich clustered by series, with a small-sample factor",
    "twoway": "a sandwich clustered by series and by period",
}
_FEW_SERIES = 10
_MOST_LISTED = 12  # entries on a boundary


def account_of_errors(estimate: Estimate, filtered: Filtered, checks: Checks) -> str:
    """One note, on their source and on what they take as given."""
    layout = filtered.structure.layout
    covariance = estimate.covariance_in(layout)
    sentences = _source(estimate, filtered, checks)
    if covariance.inward is not None:
        sentences.append(
            f"On the boundary of the parameter space: {_on_boundary(layout, covariance)}. The "
            "standard errors do not take that as known."
        )
    elif covariance.is_conditional:
        sentences.append(
            "On the boundary of the parameter space, with no standard error: "
            f"{_on_boundary(layout, covariance)}. The other standard errors are conditional on "
            "that and may be too small; bootstrap() allows for it."
        )
    if (fixed := covariance.status == "fixed").any():
        sentences.append(f"Fixed by constraint: {names_of(layout, fixed)}.")
    return " ".join(sentences + _small_clusters(estimate))


def _source(estimate: Estimate, filtered: Filtered, checks: Checks) -> list[str]:
    kind, maxlags, groups = estimate.cov_options
    if kind == "none":
        return ['Standard errors were not computed (cov_type="none").']
    if kind == "twoway":
        sentences = [f"Standard errors come from {_SOURCES[kind]}, with maxlags={maxlags}."]
        if "initial_mean" in estimate.layout.blocks and not estimate.structure.time_effects.periods:
            sentences.append(
                "Those of initial_mean, and so of early mean paths, take the first period's shock "
                'as given; initialization="stationary" avoids that.'
            )
        if estimate.structure.time_effects.periods:
            sentences.append(
                "Those of time effects and mean paths take each period's shock as given."
            )
        if has_shared_shocks(checks):
            sentences.append(
                "The criteria and the tests of residuals still assume independent series, which "
                "these are not."
            )
    elif groups is not None:
        sentences = [
            f"Standard errors come from a sandwich clustered by {groups.nunique()} groups of "
            "series, with a small-sample factor, and assume independent groups."
        ]
    else:
        sentences = [f"Standard errors come from {_SOURCES[kind]}, and assume independent series."]
    if filtered.likelihood.classifies:
        sentences.append(
            "The standard errors are conditional on the partition, and too small where series are "
            "short or clusters close; bootstrap() allows for it."
        )
    elif estimate.structure.k_clusters > 1 and filtered.n_known < filtered.n_series:
        sentences.append("The standard errors allow for uncertain membership.")
    return sentences


def _on_boundary(layout: Layout, covariance: Covariance) -> str:
    """Single entries by name; a covariance that is singular as a whole, once."""
    entries, matrices = [], []
    for name, block in layout.blocks.items():
        for index in layout.index[name]:
            at = np.unique(index[(index >= 0) & covariance.on_boundary[index]])
            if block.kind is Kind.COVARIANCE and len(at) > 1:
                owner = layout.owner[at[0]]
                matrices.append(name if owner == SHARED else f"{name}[{owner}]")
            else:
                entries += [layout.names[position] for position in at]
    parts = []
    if entries:
        parts.append(few(list(dict.fromkeys(entries)), _MOST_LISTED))
    if matrices:
        parts.append(f"the singular {few(list(dict.fromkeys(matrices)), _MOST_LISTED)}")
    return "; ".join(parts)


def _small_clusters(estimate: Estimate) -> list[str]:
    sizes = estimate.provenance.cluster_sizes.round(6)  # ten sure members must not sum to less
    small = (sizes < _FEW_SERIES) & (sizes >= EMPTY)
    if not small.any() or len(sizes) == 1:
        return []
    return [
        f"With fewer than {_FEW_SERIES} series in {clusters_named(small)}, standard errors that "
        "rest on the number of series, as a weight's does, are rough."
    ]
