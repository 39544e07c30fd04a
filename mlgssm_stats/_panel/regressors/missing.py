"""``missing="drop"``: a period without an observation regressor becomes a gap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._common.types import Missing
from ..records import Rows
from .columns import Regressors
from .kinds import PERIOD_KINDS, Kind


def handle_missing(
    missing: Missing,
    endog: np.ndarray,
    rows: Rows,
    regressors: Mapping[Kind, Regressors],
    has_begun: np.ndarray | None = None,
) -> tuple[np.ndarray, Rows, dict[Kind, Regressors]]:
    """As if those outcomes had been missing, so a series may start later, unless it `has_begun`."""
    if missing == "raise":
        return endog, rows, dict(regressors)
    for kind in PERIOD_KINDS:
        if kind.needed_in == "observed":
            endog[np.isnan(regressors[kind].values).any(axis=1)] = np.nan

    observed = np.flatnonzero(~np.isnan(endog).all(axis=1))
    first = rows.offsets[1:].copy()
    np.minimum.at(first, rows.row_series[observed], observed)
    if has_begun is not None:
        first = np.where(has_begun, rows.offsets[:-1], first)
    kept = np.arange(len(endog)) >= first[rows.row_series]
    dropped = first - rows.offsets[:-1]
    rows = replace(
        rows,
        entry=rows.entry + dropped,
        lengths=rows.lengths - dropped,
        source=None if rows.source is None else rows.source[kept],
    )
    shorter = {kind: replace(each, values=each.values[kept]) for kind, each in regressors.items()}
    return endog[kept], rows, shorter
