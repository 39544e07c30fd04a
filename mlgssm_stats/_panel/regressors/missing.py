"""Apply ``missing="drop"``: leave out the outcomes whose regressors are missing.

A period that lacks a regressor of the observation equation becomes a gap, and a series that lacks a
membership covariate is left out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.types import Missing
from ..messages import warn
from ..records import Rows
from .columns import Columns, Regressors
from .kinds import PERIOD_KINDS, Kind
from .membership import read_membership

DROPPED = 'missing="drop" makes a gap of'


class Kept(NamedTuple):
    """The outcomes, row layout and regressors that remain after dropping missing values."""

    endog: np.ndarray
    rows: Rows
    regressors: dict[Kind, Regressors]
    gaps: np.ndarray  # (series,) the number of observed periods that have become gaps

    @property
    def n_gaps(self) -> int:
        """The number of observed periods that became gaps, in the series that remain."""
        return int(self.gaps[self.rows.lengths > 0].sum())

    def without_series(self, flags: np.ndarray) -> Kept:
        return self._from_rows(np.where(flags, self.rows.offsets[1:], self.rows.offsets[:-1]))

    def _from_rows(self, first: np.ndarray) -> Kept:
        """Drop the rows of each series that come before its row number in ``first``."""
        rows = self.rows
        kept = np.arange(len(self.endog)) >= first[rows.row_series]
        dropped = first - rows.offsets[:-1]
        rows = replace(
            rows,
            entry=rows.entry + dropped * (rows.time is None),
            lengths=rows.lengths - dropped,
            source=None if rows.source is None else rows.source[kept],
            time=None if rows.time is None else rows.time[kept],
        )
        shorter = {
            kind: replace(each, values=each.values[kept]) for kind, each in self.regressors.items()
        }
        return Kept(self.endog[kept], rows, shorter, self.gaps)


def drop_periods(
    missing: Missing,
    endog: np.ndarray,
    rows: Rows,
    regressors: Mapping[Kind, Regressors],
    has_begun: np.ndarray | None = None,
) -> Kept:
    """Under missing="drop", set the outcomes to NaN wherever a needed regressor is missing.

    A series then starts at its first remaining value, unless it `has_begun` in earlier data.
    """
    whole = Kept(endog, rows, dict(regressors), np.zeros(len(rows.lengths), dtype=int))
    if missing == "raise":
        return whole
    was_observed = ~np.isnan(endog).all(axis=1)
    for kind in PERIOD_KINDS:
        if kind.needed_in == "observed":
            endog[np.isnan(regressors[kind].values).any(axis=1)] = np.nan

    is_observed = ~np.isnan(endog).all(axis=1)
    gaps = np.bincount(rows.row_series[was_observed & ~is_observed], minlength=len(rows.lengths))
    first = rows.offsets[1:].copy()
    np.minimum.at(first, rows.row_series[is_observed], np.flatnonzero(is_observed))
    if has_begun is not None:
        first = np.where(has_begun, rows.offsets[:-1], first)
    return whole._replace(gaps=gaps)._from_rows(first)


def read_covariates(missing: Missing, kept: Kept, data: object) -> tuple[Kept, Columns]:
    """Read the membership covariates, and drop the series for which one is missing."""
    if not kept.rows.lengths.any():
        data = None
    covariates = read_membership(data, kept.rows, missing)
    is_known = ~np.isnan(covariates.values).any(axis=1)
    if is_known.all():
        return kept, covariates
    is_dropped = kept.rows.lengths > 0
    is_dropped[is_dropped] = ~is_known
    return kept.without_series(is_dropped), replace(covariates, values=covariates.values[is_known])


def warn_of_gaps(count: int) -> None:
    if count:
        warn(f"{DROPPED} {count} observed period(s) in which a regressor is missing.")
