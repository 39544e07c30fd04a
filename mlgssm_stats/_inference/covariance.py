"""The covariance of the estimates as results keep it, with its options and warnings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.linalg import outer, psd_factor
from .._common.types import CovType
from .._common.wording import clusters_named
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind
from .identification import Identification
from .twoway import PeriodsUsed

NOT_AT_MAXIMUM = (
    "The parameters are not at a maximum of the likelihood, so the standard errors may be wrong."
)
STATUS_DTYPE = "U12"

MIN_FOR_SANDWICH = 20  # series in a cluster, for the products of their scores to be trusted


class CovOptions(NamedTuple):
    """The user's ``cov_type`` and ``cov_kwds``, checked and with defaults filled in."""

    kind: CovType
    maxlags: int = 0  # for "twoway"
    groups: pd.Series | None = None  # for "cluster": the group code of each series with weight > 0

    @property
    def is_sandwich(self) -> bool:
        """Whether the covariance is a robust sandwich, which reads weights as sampling weights."""
        return self.kind in ("robust", "cluster", "twoway")

    @property
    def keywords(self) -> dict[str, Any]:
        if self.groups is not None:
            return {"groups": self.groups.copy()}
        return {"maxlags": self.maxlags} if self.kind == "twoway" else {}


@dataclass(frozen=True)
class Covariance:
    """The covariance matrix of the estimates, with a status that says which entries are valid.

    The matrix is always finite. The status is "" for a parameter with a standard error. Otherwise
    it is "structural" (set by the basis or a normalisation), "fixed" (by a constraint),
    "unidentified", "boundary" (held there, or infinite), "separated", "flat" (the information is
    not positive along it) or "none" (no covariance was asked for).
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
        return np.sqrt(np.where(self.valid, np.diag(self.matrix), np.nan))

    def blanked(self, at: np.ndarray) -> np.ndarray:
        """Return the covariance of the given parameters, with NaN for any without an error."""
        return np.where(outer(self.valid[at], self.valid[at]), self.matrix[np.ix_(at, at)], np.nan)

    def factor_of(self, at: np.ndarray) -> np.ndarray:
        """Return F such that F F' is the covariance matrix of the given parameters."""
        if self.factor is None:
            return psd_factor(self.matrix[np.ix_(at, at)])
        return np.transpose(np.linalg.qr(self.factor[at].T, mode="r"))

    def placed(self, at: np.ndarray, size: int) -> Covariance:
        """Embed the covariance in a longer parameter vector, whose other entries are fixed."""
        return replace(
            self,
            matrix=placed(placed(self.matrix, at, size, 0).T, at, size, 0),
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


def too_few_series(
    covariance: Covariance, options: CovOptions, is_weighted: bool
) -> tuple[str, str] | None:
    """Return a warning and advice if a cluster has too few series for the type of covariance."""
    if not covariance.too_few or options.groups is not None:
        return None
    advice = 'Quote the larger of these standard errors and those of "oim".'
    if is_weighted and options.kind in ("robust", "cluster"):
        advice = 'Unequal weights make them count for fewer still. Use bootstrap(kind="series").'
    return (
        f"There are too few series in {_too_small(covariance)} for "
        f'cov_type="{options.kind}". However long they are, it needs {MIN_FOR_SANDWICH} in each '
        f"cluster, and {'twice' if options.kind == 'opg' else 'at least'} as many as the cluster "
        "has parameters.",
        advice,
    )


def too_few_groups(covariance: Covariance, options: CovOptions) -> str | None:
    if options.groups is None or not covariance.too_few:
        return None
    if (covariance.n_groups or 0) < MIN_FOR_SANDWICH:
        fact = f"The standard errors are clustered by only {covariance.n_groups} groups."
    else:
        fact = f"The series of {_too_small(covariance)} lie in too few of the groups."
    return (
        f"{fact} With fewer than {MIN_FOR_SANDWICH}, or fewer than a cluster has parameters, "
        "the standard errors are rough and tend to be too small, even with use_t."
    )


def _too_small(covariance: Covariance) -> str:
    return clusters_named(np.bincount(covariance.too_few) > 0)


def size_warnings(covariance: Covariance, options: CovOptions, is_weighted: bool) -> list[str]:
    """Return the warnings about too few series, groups or periods for the type of covariance."""
    series = " ".join(too_few_series(covariance, options, is_weighted) or ())
    periods = covariance.periods and covariance.periods.warning
    return [text for text in (series, too_few_groups(covariance, options), periods) if text]


def entry_status(
    likelihood: Likelihood, identification: Identification, in_basis: bool
) -> np.ndarray:
    """Mark each parameter as unidentified, structural, fixed or free, regardless of its value."""
    status = np.full(likelihood.layout.size, "", dtype=STATUS_DTYPE)
    status[identification.unidentified] = "unidentified"
    status[list(likelihood.held(in_basis))] = "structural"
    weights = likelihood.layout.positions_of_kind(Kind.SIMPLEX)
    left = [at for at in weights if at not in likelihood.fixed]
    if likelihood.classifies:
        status[weights] = "structural"
    elif len(left) == 1:
        status[left] = "fixed" if len(weights) > 1 else "structural"
    status[list(likelihood.fixed)] = "fixed"
    return status
