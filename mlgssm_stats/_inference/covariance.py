"""The covariance of the estimates as results keep it, with its options and warnings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.linalg import outer, psd_factor
from .._common.types import CovType
from .._common.wording import clusters_named
from .._data.summary import PanelSummary
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind
from .identification import Identification
from .twoway import PeriodsUsed, default_lags

NOT_AT_MAXIMUM = (
    "The parameters are not at a maximum of the likelihood, so the standard errors may be wrong."
)
TOO_MANY = "too many"  # the status of time effects that are beyond the limit on parameters
STATUS_DTYPE = "U12"

MIN_FOR_SANDWICH = 20  # series in a cluster, for the products of their scores to be trusted
_MAX_ERROR = 1e154  # whose square is the largest float
SANDWICHES: tuple[CovType, ...] = ("robust", "cluster", "twoway")


class CovOptions(NamedTuple):
    """The user's ``cov_type`` and ``cov_kwds``, checked and with defaults filled in."""

    kind: CovType
    maxlags: int = 0  # for "twoway"
    groups: pd.Series | None = None  # for "cluster": the group code of each series with weight > 0

    @property
    def is_sandwich(self) -> bool:
        """Whether the covariance is a robust sandwich, which reads weights as sampling weights."""
        return self.kind in SANDWICHES

    @property
    def keywords(self) -> dict[str, Any]:
        if self.groups is not None:
            return {"groups": self.groups.copy()}
        return {"maxlags": self.maxlags} if self.kind == "twoway" else {}

    @property
    def oldest_format(self) -> int:
        """The number of the oldest format of saved files that can hold this covariance."""
        return {"twoway": 2, "cluster": 3}.get(self.kind, 1)

    def refit(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Complete the keywords of a refit with these options, unless they name another type."""
        is_same = given.get("cov_type", self.kind) == self.kind
        return {"cov_type": self.kind, "cov_kwds": self.keywords if is_same else None, **given}

    def has_custom_keywords(self, summary: PanelSummary) -> bool:
        if self.kind == "twoway":
            return self.maxlags != default_lags(summary)
        return self.groups is not None

    def count_groups(self, summary: PanelSummary) -> int | None:
        """Return the number of independent units of a sandwich; if two-way, the smaller number."""
        if self.groups is not None:
            return int(self.groups.nunique())
        if self.kind == "twoway":
            return min(summary.n_series, summary.n_periods - summary.first_entry)
        return summary.n_series if self.is_sandwich else None


@dataclass(frozen=True)
class Covariance:
    """The covariance matrix of the estimates, with a status that says which entries are valid.

    The matrix is always finite. The status is "" for a parameter with a standard error. Otherwise
    it is "structural" (set by the basis or a normalisation), "fixed" (by a constraint),
    "unidentified", "boundary" (held there, or infinite), "separated", "flat" (the information is
    not positive along it) or "none" (no covariance was asked for). Time effects that are "too many"
    come last, and the matrix ends before them.
    """

    matrix: np.ndarray
    status: np.ndarray
    flat: np.ndarray  # (params, directions) without information, for the delta method
    on_boundary: np.ndarray  # flags of the parameters on a boundary, even unidentified ones
    at_maximum: bool = True
    too_few: tuple[int, ...] = ()  # clusters with too few series or groups for this cov_type
    periods: PeriodsUsed | None = None  # for "twoway"
    # F with F F' = matrix. It is kept where the errors of a constant and an initial state can
    # cancel to more digits than their variances hold.
    factor: np.ndarray | None = None
    # A change in the parameters that leads a little way inside every boundary. It is None where
    # there is no boundary, or where the errors are conditional on it.
    inward: np.ndarray | None = None
    n_groups: int | None = None  # the number of independent units of a sandwich estimator

    @property
    def is_conditional(self) -> bool:
        """Whether the standard errors treat the parameters on a boundary as known."""
        return bool(self.on_boundary.any()) and self.inward is None

    @property
    def valid(self) -> np.ndarray:
        return self.status == ""

    @property
    def errors(self) -> np.ndarray:
        """The standard error of each parameter, or NaN for one that has none."""
        variances = np.pad(np.diag(self.matrix), (0, len(self.status) - len(self.matrix)))
        return np.sqrt(np.where(self.valid, variances, np.nan))

    def block(self, at: np.ndarray) -> np.ndarray:
        """Return the matrix for the given parameters, with zeros for any beyond its end."""
        inside = at < len(self.matrix)
        found = np.zeros((len(at), len(at)))
        found[np.ix_(inside, inside)] = self.matrix[np.ix_(at[inside], at[inside])]
        return found

    def blanked(self, at: np.ndarray) -> np.ndarray:
        """Return the covariance of the given parameters, with NaN for any without an error."""
        return np.where(outer(self.valid[at], self.valid[at]), self.block(at), np.nan)

    def factor_of(self, at: np.ndarray) -> np.ndarray:
        """Return F such that F F' is the covariance matrix of the given parameters."""
        if self.factor is None:
            return psd_factor(self.block(at))
        return np.transpose(np.linalg.qr(self.factor[at].T, mode="r"))

    def placed(self, at: np.ndarray, size: int) -> Covariance:
        """Embed the covariance in a longer parameter vector, whose other entries are fixed."""
        matrix = self.matrix  # which needs no change if it has no time effects
        if len(matrix) == len(at):
            matrix = placed(placed(matrix, at, size, 0).T, at, size, 0)
        return replace(
            self,
            matrix=matrix,
            status=placed(self.status, at, size, "fixed"),
            flat=placed(self.flat, at, size, 0),
            on_boundary=placed(self.on_boundary, at, size, False),
            factor=None if self.factor is None else placed(self.factor, at, size, 0),
            inward=None if self.inward is None else placed(self.inward, at, size, 0),
        )


def placed(values: np.ndarray, at: np.ndarray, size: int, filler: object) -> np.ndarray:
    """Return ``size`` rows, with ``values`` in the rows ``at`` and a filler elsewhere."""
    longer = np.full((size, *values.shape[1:]), filler, dtype=values.dtype)
    longer[at] = values
    return longer


class Shortage(NamedTuple):
    """A warning that there are too few series or groups for the type of covariance."""

    name: str
    text: str
    advice: str = ""
    fallback: CovType | None = None  # a type that needs fewer


def shortages(covariance: Covariance, options: CovOptions, summary: PanelSummary) -> list[Shortage]:
    """Return a warning if some cluster has too few series or groups, and otherwise none."""
    if not covariance.too_few:
        return []
    clusters = clusters_named(np.bincount(covariance.too_few) > 0)
    if options.groups is not None:
        fact = f"The series of {clusters} lie in too few of the groups."
        if (covariance.n_groups or 0) < MIN_FOR_SANDWICH:
            fact = f"The standard errors are clustered by only {covariance.n_groups} groups."
        text = (
            f"{fact} With fewer than {MIN_FOR_SANDWICH}, or fewer than a cluster has parameters, "
            "the standard errors are rough and tend to be too small, even with use_t."
        )
        return [Shortage("few_groups", text)]
    text = (
        f'There are too few series in {clusters} for cov_type="{options.kind}". However long they '
        f"are, it needs {MIN_FOR_SANDWICH} in each cluster, and "
        f"{'twice' if options.kind == 'opg' else 'at least'} as many as the cluster has parameters."
    )
    advice = 'Quote the larger of these standard errors and those of "oim".'
    if summary.is_weighted and options.kind in ("robust", "cluster"):
        advice = 'Unequal weights make them count for fewer still. Use bootstrap(kind="series").'
    # Whoever chose a sandwich had a reason not to trust the observed information.
    return [Shortage("few_series", text, advice, None if options.is_sandwich else "oim")]


def check_range(likelihood: Likelihood, errors: np.ndarray, valid: np.ndarray) -> None:
    """Refuse variances beyond double precision, which extreme data and weights together give."""
    is_beyond = valid & ((errors > _MAX_ERROR) | (errors < 1 / _MAX_ERROR))
    if likelihood.summary.is_weighted and is_beyond.any():
        raise ValueError(
            f"The variance of {likelihood.layout.names[is_beyond.argmax()]} is beyond the range of "
            "double precision. Rescale the series_weights, or the data."
        )


def entry_status(
    likelihood: Likelihood, identification: Identification, in_basis: bool
) -> np.ndarray:
    """Mark each parameter as unidentified, structural, fixed or free, regardless of its value."""
    status = np.full(likelihood.layout.size, "", dtype=STATUS_DTYPE)
    status[identification.unidentified] = "unidentified"
    free = likelihood.free(in_basis)
    status[~free] = "structural"
    weights = likelihood.layout.positions_of_kind(Kind.SIMPLEX)
    if len(left := weights[free[weights]]) == 1:
        status[left] = "fixed" if len(weights) > 1 else "structural"
    status[list(likelihood.fixed)] = "fixed"
    status[likelihood.structure.k_with_errors :] = TOO_MANY
    return status
