"""The tables of estimates in a summary."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks.description import Description, typical_first
from .._inference.contrasts import Reference
from .._inference.dynamics import common_quantities, dynamics_table, without_noise
from .._inference.estimate import Estimate
from .._inference.wald import wald_limits
from .._inference.wald_caveats import Caveat, find_caveats
from .._model.blocks import Kind
from .._model.layout import SHARED
from .._prediction.filtered import Filtered
from .tables import Table, common_format

# The rows that get no z test, because zero is not a sensible null value for them.
_NO_ZERO_NULL = re.compile(
    r"(modulus|rate\.\d+$|period|half_life|weight|scale_df|alpha\b|sigma2|var[.(]|sqrt\.var|frequency|damping)|.*_cov\.(\d+)\.\2$"
)
_LARGE_Z = 1e4  # a z statistic of this size puts its column in exponent notation
_DURATION_ALLOWANCE = 1e4  # a half-life or period may be this much larger than a column allows
_EXAMPLES = 3  # typical series that are named in a cluster's title
_ROOM_FOR_NAMES = 60  # characters for those names, so that the title fits on a line


class Row(NamedTuple):
    name: str
    value: float
    error: float
    lower: float
    upper: float
    status: str  # why it has no standard error, if it has none
    cluster: int = SHARED
    parameter: str | None = None  # its name in ``params``; None for a row of ``dynamics()``
    caveats: tuple[str, ...] = ()  # why its Wald interval cannot be trusted


def estimate_rows(
    estimate: Estimate,
    filtered: Filtered,
    description: Description | None,
    alpha: float,
    matrices: bool,
    reference: Reference,
) -> dict[str, list[Row]]:
    """Return the rows of each table of estimates, keyed by the table's title."""
    structure, layout = filtered.structure, filtered.structure.layout
    covariance = estimate.covariance_in(layout)
    errors = covariance.errors
    limits = wald_limits(estimate, layout, filtered.params, reference.as_normal(alpha))
    dynamics = dynamics_table(estimate, reference.as_normal(alpha))
    caveats = find_caveats(estimate, dynamics)

    terms = {at: term for term in structure.terms for at in layout.positions(*term.block_names)}

    def row(at: int, with_cluster: bool) -> Row:
        name, value = layout.names[at], filtered.params[at]
        if not with_cluster:
            name, value = terms[at].as_printed(layout.name_without_cluster(at), value)
        lower, upper = limits[at]
        status, owner = covariance.status[at], layout.owner[at]
        found = Row(name, value, errors[at], lower, upper, status, owner, layout.names[at])
        return _marked(found, caveats)

    def rows(positions: Iterable[int], with_cluster: bool = False) -> list[Row]:
        return [row(at, with_cluster) for at in positions]

    shown = [term.summary_blocks for term in structure.terms_as_reported]
    leading = layout.positions(*(name for blocks in shown for name in blocks.leading))
    trailing = layout.positions(*(name for blocks in shown for name in blocks.trailing))
    trailing = trailing[~np.isin(covariance.status[trailing], ["structural", "unidentified"])]
    is_common = dynamics.index.get_level_values(1).isin(common_quantities(structure, dynamics))

    sections = {}
    for k in range(structure.k_clusters):
        sections[f"Cluster {k} ({_typical_names(filtered, description, k)})"] = [
            *rows(leading[layout.owner[leading] == k]),
            *_dynamics_rows(estimate, dynamics[~is_common], k, caveats),
            *rows(trailing[layout.owner[trailing] == k]),
        ]
    sections["Shared by all clusters"] = [
        *rows(leading[layout.owner[leading] == SHARED]),
        *_dynamics_rows(estimate, dynamics[is_common], 0, caveats),
        *rows(trailing[layout.owner[trailing] == SHARED]),
    ]
    if len(logit := layout.positions_of_kind(Kind.LOGIT)):
        sections["Membership: log odds against cluster 0"] = rows(logit, with_cluster=True)
    if matrices:
        sections["All parameters"] = rows(range(layout.size), with_cluster=True)
    return {title: part for title, part in sections.items() if part}


def _marked(row: Row, caveats: list[Caveat]) -> Row:
    """Return a row with the reasons, if any, why its Wald interval is unreliable."""
    if np.isnan(row.lower) and row.status != "boundary":
        return row
    reasons = (one.reason for one in caveats if one.concerns(max(row.cluster, 0), row.name))
    return row._replace(caveats=tuple(dict.fromkeys(reasons)))


def _dynamics_rows(
    estimate: Estimate, dynamics: pd.DataFrame, k: int, caveats: list[Caveat]
) -> list[Row]:
    """Return a cluster's rows for its roots, half-lives and other derived quantities."""
    structure = estimate.structure
    at_floor = f"ma.L{structure.k_states}" if without_noise(estimate)[k] else None
    rows = []
    for (cluster, name), value, error, lower, upper in dynamics.itertuples():
        has_no_cycle = name.startswith("period") and np.isinf(value)
        is_state_cov = (
            name == "sigma2" and structure.k_states == 1 and not structure.family.has_noise
        )
        is_shown = structure.dynamics.summary_shows(name, error) and not is_state_cov
        if cluster == k and is_shown and not has_no_cycle:
            status = "boundary" if name == at_floor else ""
            rows.append(_marked(Row(name, value, error, lower, upper, status, k), caveats))
    return rows


def _typical_names(filtered: Filtered, description: Description | None, k: int) -> str:
    members = typical_first(filtered, description, k)
    if not len(members):
        return "empty" if filtered.in_sample else "none of these series"
    names = [str(name) for name in filtered.index.series[members[:_EXAMPLES]]]
    while len(names) > 1 and len("; ".join(names)) > _ROOM_FOR_NAMES:
        names.pop()
    return f"typical: {'; '.join(names)}"


def estimate_table(title: str, rows: list[Row], alpha: float, reference: Reference) -> Table:
    tests = [reference.letter, f"P>|{reference.letter}|"]
    header = ["", "coef", "std err", *tests, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    # Values that are on a boundary, normalised or unidentified do not decide the decimals.
    to_show = [
        row.error if np.isfinite(row.error) else row.value
        for row in rows
        if row.status not in ("boundary", "structural", "unidentified")
    ]
    # A very long half-life should not put the whole table in exponent notation.
    sizes = np.array([(row.value, row.error, row.lower, row.upper) for row in rows])
    sizes[[row.name.startswith(("half_life.", "period.")) for row in rows]] /= _DURATION_ALLOWANCE
    figure = common_format(sizes, to_show)
    z = np.array([_z_statistic(row) for row in rows])
    z_format = ".1e" if (np.abs(z) >= _LARGE_Z).any() else ".3f"
    body = []
    for row, statistic, pvalue in zip(rows, z, reference.pvalues(z), strict=True):
        value = figure(row.value) or "undefined"
        error = figure(row.error) or ("" if row.status == "none" else row.status)
        test = ("", "") if np.isnan(statistic) else (format(statistic, z_format), f"{pvalue:.3f}")
        body.append([row.name, value, error, *test, figure(row.lower), figure(row.upper)])
    return Table(title, header, body, marked=[j for j, row in enumerate(rows) if row.caveats])


def _z_statistic(row: Row) -> float:
    """Return a row's z statistic, or NaN if there is no sensible test against zero."""
    if not np.isfinite(row.error) or _NO_ZERO_NULL.match(re.sub(r"\[\d+\]$", "", row.name)):
        return np.nan
    return row.value / row.error
