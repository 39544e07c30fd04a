"""The tables of ``results.summary()``."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._fitting.fit import FitReport
from .._inference.criteria import information_criterion, relative_entropy
from .._inference.cross_dependence import CrossDependence
from .._inference.dynamics import common_quantities, dynamics_table, without_noise
from .._inference.estimate import Estimate
from .._inference.membership import weight_errors
from .._model.blocks import Kind
from .._model.layout import SHARED
from .._prediction.filtered import Filtered
from .._prediction.outliers import Outliers
from .notes import summary_notes
from .tables import Report, Table, figure

_TITLE = "Mixture of Linear Gaussian State Space Models"
_CRITERIA = {"AIC": "aic", "BIC": "bic", "BIC (series)": "bic_series", "HQIC": "hqic", "ICL": "icl"}
_NO_ZERO_NULL = re.compile(
    r"(modulus|period|half_life|weight|scale_df|sigma2|var\.|sqrt\.var|frequency|damping)|.*_cov\.(\d+)\.\2$"
)
_LARGE_Z = 1e4  # is printed with an exponent
_TOO_WIDE = 10  # starts at the best maximum, whose line then needs a shorter word
_EXAMPLES = 3  # series in a cluster's title
_LONGEST_NAME = 22  # of each, so that they fit on a line


class Row(NamedTuple):
    name: str
    value: float
    error: float
    lower: float
    upper: float
    status: str  # why it has no error


def summarise(
    estimate: Estimate,
    filtered: Filtered,
    report: FitReport | None,
    dependence: CrossDependence | None,
    outliers: Outliers | None,
    alpha: float,
    matrices: bool,
) -> Report:
    tables = [_overview(estimate, filtered, report), _cluster_table(estimate, filtered)]
    tables += _estimate_tables(estimate, filtered, alpha, matrices)
    return Report(tables, summary_notes(estimate, filtered, report, dependence, outliers))


def _overview(estimate: Estimate, filtered: Filtered, report: FitReport | None) -> Table:
    structure, summary = filtered.structure, filtered.likelihood.summary
    show = filtered.index.calendar.show
    left = [
        ("Dep. Variable:", ", ".join(structure.variables)),
        ("Model:", structure.dynamics.title),
        ("Clusters, states:", f"{structure.k_clusters}, {structure.k_states}"),
        ("First state:", structure.first_state.label),
        ("Time effects:", structure.time_effects.label),
        ("Sample:", f"{show(summary.first_entry)} to {show(summary.n_periods - 1)}"),
        ("Method:", report.options.method if report else "given parameters"),
        ("Converged:", _convergence(report) if report else ""),
        ("Starts at best maximum:", _starts(report) if report else ""),
        ("Covariance Type:", estimate.cov_type),
    ]
    figures = {"Log Likelihood": filtered.llf}
    for label, name in _CRITERIA.items():
        figures[label] = information_criterion(name, estimate, filtered)
    figures["Entropy"] = relative_entropy(filtered)
    right = [
        ("No. Series:", str(summary.n_series)),
        ("No. Observations:", str(summary.nobs)),
        ("Df Model:", str(estimate.identification.df_model)),
        *((f"{label}:", f"{value:.3f}") for label, value in figures.items()),
    ]
    rows = [(*a, *b) for a, b in zip(left, right, strict=True)]
    effects, scale = structure.series_effects.label, structure.series_scale.label
    if effects or scale:
        rows.append(("Series effects:", effects or "none", "Series scale:", scale or "none"))
    if filtered.series_weights is not None or filtered.n_known:
        total = "none" if filtered.series_weights is None else f"{filtered.total_weight:.6g}"
        rows.append(("Known labels:", str(filtered.n_known or "none"), "Sum of weights:", total))
    return Table(_TITLE, None, rows)


def _convergence(report: FitReport) -> str:
    return f"{'yes' if report.converged else 'NO'}, {len(report.trace) - 1} steps"


def _starts(report: FitReport) -> str:
    found = sum(row["best"] for row in report.starts)
    finished = sum(row["finished"] for row in report.starts)
    if finished == len(report.starts):
        return f"{found} of {finished}"
    if found >= _TOO_WIDE:
        return f"{found} of {max(finished, found)} ended"
    return f"{found} of {max(finished, found)} finished"


def _cluster_table(estimate: Estimate, filtered: Filtered) -> Table:
    labels = filtered.posterior.argmax(axis=1)
    errors = weight_errors(estimate, filtered)
    means = filtered.mean_posteriors().diagonal()
    rows = []
    for k, weight in enumerate(filtered.weights):
        sureness = "" if np.isnan(means[k]) else f"{means[k]:.3f}"
        rows.append([k, figure(weight), figure(errors[k]), np.sum(labels == k), sureness])
    if filtered.likelihood.classifies:  # which has neither weights nor doubts
        rows = [[k, share, members] for k, share, _, members, _ in rows]
        return Table("Clusters", ["cluster", "share in the fit", "members"], rows)
    return Table("Clusters", ["cluster", "weight", "std err", "members", "mean posterior"], rows)


def _estimate_tables(
    estimate: Estimate, filtered: Filtered, alpha: float, matrices: bool
) -> list[Table]:
    structure, layout = filtered.structure, filtered.structure.layout
    covariance = estimate.covariance_in(layout)
    errors = covariance.errors
    margins = stats.norm.isf(alpha / 2) * errors

    def rows(positions: Iterable[int], with_cluster: bool = False) -> list[Row]:
        return [
            Row(
                name=layout.names[at] if with_cluster else layout.name_without_cluster(at),
                value=filtered.params[at],
                error=errors[at],
                lower=filtered.params[at] - margins[at],
                upper=filtered.params[at] + margins[at],
                status=covariance.status[at],
            )
            for at in positions
        ]

    shown = [term.summary_blocks for term in structure.terms_as_reported]
    leading = layout.positions(*(name for blocks in shown for name in blocks.leading))
    trailing = layout.positions(*(name for blocks in shown for name in blocks.trailing))
    trailing = trailing[~np.isin(covariance.status[trailing], ["structural", "unidentified"])]
    dynamics = dynamics_table(estimate, alpha)
    is_common = dynamics.index.get_level_values(1).isin(common_quantities(structure, dynamics))

    sections = {}
    for k in range(structure.k_clusters):
        sections[f"Cluster {k} ({_examples(filtered, k)})"] = [
            *rows(leading[layout.owner[leading] == k]),
            *_dynamics_rows(estimate, dynamics[~is_common], k),
            *rows(trailing[layout.owner[trailing] == k]),
        ]
    sections["Shared by all clusters"] = [
        *rows(leading[layout.owner[leading] == SHARED]),
        *_dynamics_rows(estimate, dynamics[is_common], 0),
        *rows(trailing[layout.owner[trailing] == SHARED]),
    ]
    if len(logit := layout.positions_of_kind(Kind.LOGIT)):
        sections["Membership: log odds against cluster 0"] = rows(logit, with_cluster=True)
    if matrices:
        sections["All parameters"] = rows(range(layout.size), with_cluster=True)
    return [_table(title, section, alpha) for title, section in sections.items() if section]


def _dynamics_rows(estimate: Estimate, dynamics: pd.DataFrame, k: int) -> list[Row]:
    structure = estimate.structure
    at_floor = f"ma.L{structure.k_states}" if without_noise(estimate)[k] else None
    rows = []
    for (cluster, name), value, error, lower, upper in dynamics.itertuples():
        never_turns = name.startswith("period") and np.isinf(value)
        if cluster == k and structure.dynamics.summary_shows(name, error) and not never_turns:
            rows.append(
                Row(name, value, error, lower, upper, "boundary" if name == at_floor else "")
            )
    return rows


def _examples(filtered: Filtered, k: int) -> str:
    members = filtered.typical(k)
    if not len(members):
        return "empty" if filtered.in_sample else "none of these series"
    names = [str(name)[:_LONGEST_NAME] for name in filtered.index.series[members[:_EXAMPLES]]]
    if len(members) > _EXAMPLES:
        names.append("...")
    return f"series {'; '.join(names)}"


def _table(title: str, rows: list[Row], alpha: float) -> Table:
    header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    body = []
    for row in rows:
        value = figure(row.value) or "undefined"
        error = figure(row.error) or ("" if row.status == "none" else row.status)
        body.append([row.name, value, error, *_z_test(row), figure(row.lower), figure(row.upper)])
    return Table(title, header, body)


def _z_test(row: Row) -> tuple[str, str]:
    """The statistic and its p-value, where zero is a sensible null."""
    if not np.isfinite(row.error) or _NO_ZERO_NULL.match(re.sub(r"\[\d+\]$", "", row.name)):
        return "", ""
    z = row.value / row.error
    return f"{z:.3f}" if abs(z) < _LARGE_Z else f"{z:.1e}", f"{2 * stats.norm.sf(abs(z)):.3f}"
