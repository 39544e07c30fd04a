"""The covariance of the estimates, inverted only in the directions that the data determine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.linalg import null_space, outer, psd_factor, symmetric, triangle
from .._common.types import CovType
from .._fitting.correction import correction_factors
from .._fitting.normalisation import has_rules, slopes_of_rules
from .._fitting.origin import Origin, nearer_origin
from .._fitting.reparametrization import Reparametrization
from .._likelihood.likelihood import Likelihood
from .._likelihood.scores import excess_factor, score_factor
from .._model.blocks import Kind
from .._model.evaluation import Evaluation
from .axes import Axes
from .boundary import Boundary, hold_boundaries, moved
from .expected_information import release_boundary
from .identification import Identification, simulated_scores
from .information import Information, invert, observed_information
from .large_matrices import product
from .sandwich import clustered_meat, count_groups
from .separation import separated
from .twoway import PeriodsUsed, twoway_meat

NOT_AT_MAXIMUM = (
    "The parameters are not at a maximum of the likelihood, so the standard errors may be wrong."
)
STATUS_DTYPE = "U12"

_NEAR_MAXIMUM = 0.02  # a squared distance: within a seventh of a standard error
_INVOLVED = 1e-3  # an entry's share in a flat direction
_UNMOVED = 1e-12  # an identified entry's change along a direction that leaves it as it is
_SET = 1e-7  # the share of its moves that is left to an entry which a normalisation sets
_NO_SCORE = 1e-5  # relative, along a direction that changes nothing
_NO_SCORE_ON_BOUNDARY = 1e-7  # stricter, since a boundary cuts some of those directions off
_FEWEST_FOR_SANDWICH = 20  # series in a cluster, for the products of their scores to be trusted
_WIDEST_ERROR = 1e154  # whose square is the largest float
_INSIDE = 0.5  # standard errors from a boundary, where the delta method takes its derivatives
_FEWEST_FOR_ANY = 1.5  # one series' score is zero at the maximum


class CovOptions(NamedTuple):
    """``cov_type`` and ``cov_kwds``, checked and with their defaults."""

    kind: CovType
    maxlags: int = 0  # for "twoway"
    groups: pd.Series | None = None  # for "cluster": by series that counts, the number of its group

    @property
    def is_sandwich(self) -> bool:
        """Whether it takes series' weights for sampling weights, and does not trust the model."""
        return self.kind in ("robust", "cluster", "twoway")

    @property
    def keywords(self) -> dict[str, Any]:
        if self.groups is not None:
            return {"groups": self.groups.copy()}
        return {"maxlags": self.maxlags} if self.kind == "twoway" else {}


@dataclass(frozen=True)
class Covariance:
    """``matrix`` is finite throughout; ``status`` says for which entries it means something.

    A status is "" for an entry with a standard error. Otherwise it is "structural" (set by the
    basis or a normalisation), "fixed" (by a constraint), "unidentified", "boundary" (held there,
    or infinite), "separated", "flat" (the information is not positive along it) or "none" (no
    covariance was asked for).
    """

    matrix: np.ndarray
    status: np.ndarray
    flat: np.ndarray  # (params, directions) along which there is no information, for functions
    on_boundary: np.ndarray  # flags, for unidentified entries too
    at_maximum: bool = True
    too_few: tuple[int, ...] = ()  # clusters with too few series for this cov_type
    periods: PeriodsUsed | None = None  # for "twoway"
    # F with F F' the matrix, kept where the errors of a constant and a first state can cancel to
    # more digits than their variances hold.
    factor: np.ndarray | None = None
    # A change in the parameters that leads a little way inside every boundary. It is None where
    # there is no boundary, or where the errors are conditional on it.
    inward: np.ndarray | None = None
    n_groups: int | None = None  # the independent units of a sandwich

    @property
    def is_conditional(self) -> bool:
        """Whether the errors take the entries on a boundary as known."""
        return bool(self.on_boundary.any()) and self.inward is None

    @property
    def valid(self) -> np.ndarray:
        return self.status == ""

    @property
    def errors(self) -> np.ndarray:
        """Standard errors, NaN where there is none."""
        return np.sqrt(np.where(self.valid, np.diag(self.matrix), np.nan))

    def blanked(self, at: np.ndarray) -> np.ndarray:
        """The matrix of these entries, NaN for those without a standard error."""
        return np.where(outer(self.valid[at], self.valid[at]), self.matrix[np.ix_(at, at)], np.nan)

    def factor_of(self, at: np.ndarray) -> np.ndarray:
        """F with F F' the matrix of these entries."""
        if self.factor is None:
            return psd_factor(self.matrix[np.ix_(at, at)])
        return np.transpose(np.linalg.qr(self.factor[at].T, mode="r"))

    def placed(self, at: np.ndarray, size: int) -> Covariance:
        """At these positions of a longer vector, whose other entries are fixed."""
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
    """``size`` rows, with ``values`` at the rows ``at``."""
    longer = np.full((size, *values.shape[1:]), filler, dtype=values.dtype)
    longer[at] = values
    return longer


def too_few_series(
    covariance: Covariance, options: CovOptions, is_weighted: bool
) -> tuple[str, str] | None:
    """A warning on clusters with too few series for this kind of covariance, and its advice."""
    if not covariance.too_few:
        return None
    advice = 'Quote the larger of its errors and those of "oim".'
    if is_weighted and options.kind in ("robust", "cluster"):
        advice = 'Unequal weights make them count for fewer still. Use bootstrap(kind="series").'
    return (
        f"There are too few series in cluster {', '.join(map(str, covariance.too_few))} for "
        f'cov_type="{options.kind}", which rests on the number of series and not on their length.',
        advice,
    )


def too_few_groups(covariance: Covariance, options: CovOptions) -> str | None:
    if options.groups is None or (covariance.n_groups or 0) >= _FEWEST_FOR_SANDWICH:
        return None
    return (
        f"The errors are clustered by only {covariance.n_groups} groups. With fewer than "
        f"{_FEWEST_FOR_SANDWICH} they are rough and tend to be too small, even with use_t."
    )


def size_warnings(covariance: Covariance, options: CovOptions, is_weighted: bool) -> list[str]:
    """On too few series, groups or periods for this kind of covariance."""
    series = " ".join(too_few_series(covariance, options, is_weighted) or ())
    periods = covariance.periods and covariance.periods.warning
    return [text for text in (series, too_few_groups(covariance, options), periods) if text]


def entry_status(
    likelihood: Likelihood, identification: Identification, in_basis: bool
) -> np.ndarray:
    """What can be said of each entry without looking at the estimate."""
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


def estimate_covariance(
    likelihood: Likelihood,
    maximum: np.ndarray,
    params: np.ndarray,
    identification: Identification,
    options: CovOptions,
    adjust: bool = True,
) -> Covariance:
    """The covariance of ``params``, which are the ``maximum`` with its variances corrected.

    Without ``adjust`` it is the inverse of the information that the optimiser sees, with no
    correction for fixed terms and with the weights at a mean of 1.
    """
    origin = None if options.kind == "none" else nearer_origin(likelihood)
    if origin is None:
        return _covariance(likelihood, maximum, params, identification, options, adjust)
    maximum, params = origin.near(maximum), origin.near(params)
    near = _covariance(origin.likelihood, maximum, params, identification, options, adjust)
    return _carried_back(near, origin) if origin.transfer.nnz else near


def _carried_back(near: Covariance, origin: Origin) -> Covariance:
    """The constants take on the errors of the slopes whose regressors were centred."""
    factor = origin.far_directions(psd_factor(near.matrix) if near.factor is None else near.factor)
    status = near.status.copy()
    status[(abs(origin.transfer) @ (status == "flat") > 0) & near.valid] = "flat"
    flat = origin.far_directions(near.flat)
    return replace(near, matrix=factor @ factor.T, status=status, flat=flat, factor=factor)


def _covariance(
    likelihood: Likelihood,
    maximum: np.ndarray,
    params: np.ndarray,
    identification: Identification,
    options: CovOptions,
    adjust: bool,
) -> Covariance:
    in_basis = likelihood.structure.in_basis(params)
    status = entry_status(likelihood, identification, in_basis)
    if options.kind == "none":
        return _without_errors(status, "none", at_maximum=True)
    origin = likelihood.evaluate(maximum, moments=True)
    if not np.isfinite(origin.llf):
        return _without_errors(status, "flat", at_maximum=False)

    around = Reparametrization(likelihood, origin, likelihood.free(in_basis))
    boundary = hold_boundaries(around)
    on_boundary = boundary.flags
    jacobian = around.jacobian()
    if not np.isfinite(jacobian).all():  # the fit has run into a limit
        return _without_errors(status, "flat", at_maximum=False)
    basis = _identified_directions(around, jacobian, identification, bool(on_boundary.any()))
    if has_rules(likelihood):
        boundary = _leaving_within_rules(likelihood, origin, basis.after(jacobian), boundary)
        basis = basis.followed_by(_keeping_rules(likelihood, origin, basis.after(jacobian)))
        lengths = np.linalg.norm(basis.after(jacobian), axis=1)
        is_set = lengths < _SET * np.linalg.norm(jacobian, axis=1)
        status[is_set & ~on_boundary & (status == "")] = "structural"
    frame = basis.after(jacobian)
    with np.errstate(over="ignore", invalid="ignore"):
        information = _information(around, basis, jacobian, options)
    if not np.isfinite(information.matrix).all():  # the fit has run off to where scores overflow
        return _without_errors(status, "flat", at_maximum=False)

    inverse = invert(information)
    gradient = basis.after(around.first_gradient) @ inverse.root
    at_maximum = bool(gradient @ gradient < _NEAR_MAXIMUM and inverse.is_concave)
    axes = Axes(around, basis.times(inverse.root), product(frame, inverse.root))
    flat = frame @ inverse.flat
    is_flat = np.linalg.norm(flat, axis=1) > _INVOLVED * np.linalg.norm(frame, axis=1)

    inward, is_held = None, on_boundary
    with np.errstate(all="ignore"):
        k_exits = boundary.exits.shape[1]
        k_redundant = axes.in_params.shape[1] + k_exits - identification.df_model
        if k_exits and (
            released := release_boundary(
                axes,
                boundary.exits,
                max(k_redundant, 0),
                lambda rows: (basis.after(rows) @ information.matrix @ inverse.root).T,
            )
        ):
            axes, inward = released.axes, released.exits @ boundary.is_inward
            flat = np.hstack([flat, released.flat])
            is_held = on_boundary & np.isin(np.arange(len(params)), _infinite_at_limit(likelihood))
            flat[is_held] = 0
        meat, periods = _meat(axes, options, status, inward) if adjust else (None, None)
    if meat is not None and not np.isfinite(meat).all():
        return _without_errors(status, "flat", at_maximum=False)
    errors = axes.in_params if inward is None else axes.in_params * ~is_held[:, None]
    matrix = product(errors) if meat is None else symmetric(errors @ meat @ errors.T)

    too_few, without_scores = _too_few(origin, identification, options)
    if inward is not None:
        is_flat |= np.linalg.norm(flat, axis=1) > _INVOLVED * np.linalg.norm(errors, axis=1)
        inward = moved(likelihood.layout, maximum, _INSIDE * inward * ~is_held) - maximum
    is_flat |= without_scores | ~(np.diag(matrix) > 0)
    status[(is_held | on_boundary & is_flat) & (status == "")] = "boundary"
    status[separated(likelihood, maximum) & (status == "")] = "separated"
    status[is_flat & (status == "")] = "flat"
    stretch = _stretch(likelihood, origin, params, options) if adjust else np.ones(len(params))
    _check_range(likelihood, np.sqrt(np.abs(np.diag(matrix))) * stretch, status == "")
    matrix, factor = matrix * outer(stretch, stretch), None
    if (around.drift or inward is not None) and errors.size:
        factor = stretch[:, None] * (errors if meat is None else errors @ psd_factor(meat))
    n_groups = count_groups(likelihood.summary, options.kind, options.groups)
    return Covariance(
        matrix, status, flat, on_boundary, at_maximum, too_few, periods, factor, inward, n_groups
    )


def _infinite_at_limit(likelihood: Likelihood) -> np.ndarray:
    """The positions of parameters whose boundary is infinity, where no error can describe them."""
    return likelihood.layout.positions("scale_df")


def _check_range(likelihood: Likelihood, errors: np.ndarray, valid: np.ndarray) -> None:
    """Data and weights that are each within their limits may together give no covariance."""
    is_beyond = valid & ((errors > _WIDEST_ERROR) | (errors < 1 / _WIDEST_ERROR))
    if likelihood.summary.is_weighted and is_beyond.any():
        raise ValueError(
            f"The variance of {likelihood.layout.names[is_beyond.argmax()]} is beyond the range of "
            "double precision. Rescale the series_weights, or the data."
        )


def _without_errors(status: np.ndarray, reason: str, at_maximum: bool) -> Covariance:
    size = len(status)
    status[status == ""] = reason
    nowhere = np.zeros(size, dtype=bool)
    return Covariance(np.zeros((size, size)), status, np.zeros((size, 0)), nowhere, at_maximum)


class _Basis(NamedTuple):
    """Orthonormal columns: combinations of the first coordinates, then the others as they are."""

    first: np.ndarray

    def after(self, rows: np.ndarray) -> np.ndarray:
        """``rows`` times the basis."""
        count = len(self.first)
        if not count:
            return rows
        return np.concatenate([rows[..., :count] @ self.first, rows[..., count:]], axis=-1)

    def times(self, columns: np.ndarray) -> np.ndarray:
        count = self.first.shape[1]
        return np.vstack([self.first @ columns[:count], columns[count:]])

    def around(self, matrix: np.ndarray) -> np.ndarray:
        return self.after(self.after(matrix).T)

    def followed_by(self, columns: np.ndarray) -> _Basis:
        return _Basis(self.times(columns))


def _information(
    around: Reparametrization, basis: _Basis, jacobian: np.ndarray, options: CovOptions
) -> Information:
    """The matrix to invert. It counts a series of weight w as w series."""
    likelihood, params = around.likelihood, around.origin.params
    if options.kind != "opg":
        matrix, missing = observed_information(around, jacobian)
        return Information(basis.around(matrix), None if missing is None else basis.around(missing))

    def products_in_basis(factor: np.ndarray) -> np.ndarray:
        return product(basis.after(around.pull_back(factor)).T)

    products = products_in_basis(score_factor(likelihood, params, 1))
    if likelihood.structure.series_scale.is_fixed:
        products -= products_in_basis(excess_factor(likelihood, params))
    return Information(products)


def _meat(
    axes: Axes, options: CovOptions, status: np.ndarray, inward: np.ndarray | None
) -> tuple[np.ndarray | None, PeriodsUsed | None]:
    """The covariance of the scores along the axes; None where it is the identity, as is usual."""
    likelihood, params = axes.around.likelihood, axes.around.origin.params
    if options.kind == "cluster":
        return clustered_meat(axes, options.groups, status), None
    if not options.is_sandwich:
        if not likelihood.structure.series_scale.is_fixed:
            return None, None
        excess = product(axes.project(excess_factor(likelihood, params)).T)
        return np.eye(len(excess)) + excess, None
    meat = product(axes.project(score_factor(likelihood, params, 2)).T)
    if options.kind == "twoway" and len(meat):
        return twoway_meat(axes, meat, options.maxlags, 0 * params if inward is None else inward)
    return meat, None


def _identified_directions(
    around: Reparametrization,
    jacobian: np.ndarray,
    identification: Identification,
    on_boundary: bool,
) -> _Basis:
    """The coordinates without the directions that change nothing.

    Those are sought only among moves that leave every identified entry as it is, so that no
    rounding error can drop a weakly determined direction and make a standard error too small.
    """
    nullity = identification.null.shape[1]
    if not nullity:
        return _Basis(np.zeros((0, 0)))
    # If the time effects are all identified, such moves have no part in their coordinates.
    with_paths = identification.unidentified[around.layout.positions("time_effects")].any()
    jacobian = jacobian if with_paths else jacobian[:, : around.k_measured]
    rows = jacobian[~identification.unidentified]
    norms = np.linalg.norm(rows, axis=1)
    hidden = null_space(rows[norms > 0] / norms[norms > 0, None], _UNMOVED)
    simulated = simulated_scores(around.likelihood, around.origin.params, bool(with_paths))
    moved = jacobian.any(axis=1)
    scores = np.vstack([triangle(own[:, moved]) for own in simulated]) @ jacobian[moved]
    scores /= np.linalg.norm(scores, axis=1, keepdims=True).max() or 1
    _, values, vectors = np.linalg.svd(scores @ hidden)
    values = np.append(values, np.zeros(len(vectors) - len(values)))
    zero = _NO_SCORE_ON_BOUNDARY if on_boundary else _NO_SCORE
    dropped = min(nullity, np.count_nonzero(values < zero))
    unchanging = vectors[len(vectors) - dropped :] @ hidden.T  # its rows are orthonormal
    return _Basis(null_space(unchanging, 0.5))


def _keeping_rules(likelihood: Likelihood, origin: Evaluation, frame: np.ndarray) -> np.ndarray:
    """Orthonormal combinations of these directions that leave the normalisations as they are."""
    slopes = slopes_of_rules(likelihood, origin, frame)
    slopes = slopes[slopes.any(axis=1)]
    return null_space(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), _SET)


def _leaving_within_rules(
    likelihood: Likelihood, origin: Evaluation, frame: np.ndarray, boundary: Boundary
) -> Boundary:
    """Add to each exit a move along the ``frame`` that restores the normalisations."""
    if not boundary.exits.size:
        return boundary
    slopes = slopes_of_rules(likelihood, origin, np.hstack([frame, boundary.exits]))
    of_frame, of_exits = np.split(slopes, [frame.shape[1]], axis=1)
    return boundary._replace(exits=boundary.exits - frame @ np.linalg.pinv(of_frame) @ of_exits)


def _too_few(
    origin: Evaluation, identification: Identification, options: CovOptions
) -> tuple[tuple[int, ...], np.ndarray]:
    """Clusters with too few series to trust their scores' products; entries that have none."""
    layout, cov_type = origin.layout, options.kind
    members = origin.stats.effective_series if options.is_sandwich else origin.members
    if cov_type == "oim":
        return (), np.zeros(layout.size, dtype=bool)
    each = identification.df_model / layout.k_clusters
    needed = max(_FEWEST_FOR_SANDWICH, 2 * each if cov_type == "opg" else each)
    hopeless = members < _FEWEST_FOR_ANY
    entries = np.append(hopeless, hopeless.all())[layout.owner]  # the last is for shared entries
    return tuple(np.flatnonzero(members < needed).tolist()), entries


def _stretch(
    likelihood: Likelihood, maximum: Evaluation, params: np.ndarray, options: CovOptions
) -> np.ndarray:
    """By how much the correction, and the units of the weights, widen each error.

    The variances were scaled up, and the degrees of freedom that they rest on are fewer. The
    small-sample factor of "cluster" has allowed for the latter already.
    """
    layout = likelihood.layout
    unit = 1.0 if options.is_sandwich else np.sqrt(likelihood.summary.weighting.unit)
    if np.array_equal(params, maximum.params) and not likelihood.structure.series_scale.is_fixed:
        return np.full(layout.size, 1 / unit)
    by_cluster = correction_factors(likelihood, maximum)
    shared = np.average(by_cluster, weights=maximum.stats.periods)
    factor = np.append(by_cluster, shared)[layout.owner]
    factor[layout.positions_of_kind(Kind.SIMPLEX, Kind.LOGIT)] = 1
    ratio = np.divide(params, maximum.params, out=np.ones(layout.size), where=maximum.params != 0)
    return ratio if options.kind == "cluster" else np.sqrt(factor) * ratio / unit
