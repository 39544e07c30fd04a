"""Find the covariance of the estimates, in the directions that the data determine."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.linalg import outer, psd_factor, symmetric
from .._fitting.coordinates.reparametrization import Reparametrization
from .._fitting.correction import correction_factors
from .._fitting.normalisation import needs_normalisation
from .._fitting.origin import Origin, nearer_origin
from .._likelihood.likelihood import Likelihood
from .._likelihood.scores import excess_factor, score_factor
from .._model.blocks import Kind
from .._model.evaluation import Evaluation
from .axes import Axes
from .boundary import Boundary, hold_boundaries
from .covariance import (
    MIN_FOR_SANDWICH,
    TOO_MANY,
    Covariance,
    CovOptions,
    check_range,
    entry_status,
)
from .directions import Basis, identified_directions, keep_normalisations, set_by_normalisation
from .divergence import diverging
from .expected_information import release_boundary
from .identification import Identification
from .information import Information, Inverse, invert, observed_information
from .large_matrices import product
from .many_effects import FollowingEffects
from .sandwich import clustered_meat, groups_in_clusters
from .separation import separated
from .twoway import PeriodsUsed, twoway_meat

_NEAR_MAXIMUM = 0.02  # a squared distance: within a seventh of a standard error
_INVOLVED = 1e-3  # an entry's share in a flat direction
_INSIDE = 0.5  # standard errors from a boundary, where the delta method takes its derivatives
_MIN_SERIES = 1.5  # in a cluster, since a single series' score is zero at the maximum


def estimate_covariance(
    likelihood: Likelihood,
    maximum: np.ndarray,
    params: np.ndarray,
    identification: Identification,
    options: CovOptions,
    adjust: bool = True,
) -> Covariance:
    """Return the covariance of ``params``, which are the ``maximum`` with corrected variances.

    Without ``adjust`` it is the inverse of the information that the optimiser sees, with no
    correction for fixed effects or scales, and with the series weights at a mean of 1.
    """
    origin = None if options.kind == "none" else nearer_origin(likelihood)
    if origin is None:
        return _covariance(likelihood, maximum, params, identification, options, adjust)
    maximum, params = origin.to_centred(maximum), origin.to_centred(params)
    centred = _covariance(origin.likelihood, maximum, params, identification, options, adjust)
    return _uncentred(centred, origin) if origin.transfer.nnz else centred


def _uncentred(centred: Covariance, origin: Origin) -> Covariance:
    """Carry a covariance from centred regressors back to the original ones."""
    # The constants take on the errors of the slopes whose regressors were centred.
    size, factor = len(centred.matrix), centred.factor
    if factor is None:
        factor = np.pad(psd_factor(centred.matrix), [(0, len(centred.status) - size), (0, 0)])
    factor = origin.directions_from_centred(factor)
    status = centred.status.copy()
    status[(abs(origin.transfer) @ (status == "flat") > 0) & centred.valid] = "flat"
    flat = origin.directions_from_centred(centred.flat)
    return replace(
        centred, matrix=factor[:size] @ factor[:size].T, status=status, flat=flat, factor=factor
    )


class _FullInverse(NamedTuple):
    """The inverse of the information, as the axes along which the information is the identity."""

    axes: Axes
    flat: np.ndarray  # (params, directions) along which there is no information
    is_flat: np.ndarray  # flags of the parameters that the flat directions move
    is_held: np.ndarray  # flags of the entries on a boundary that have no error
    inward: np.ndarray | None = None  # leaves each boundary by one standard error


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

    reparam = Reparametrization(likelihood, origin, likelihood.free(in_basis))
    boundary = hold_boundaries(reparam)
    if (size := likelihood.structure.k_with_errors) < len(params):
        with np.errstate(all="ignore"):
            reparam = FollowingEffects(reparam)
    jacobian = reparam.jacobian()
    if not np.isfinite(jacobian).all():  # the fit has run into a limit
        return _without_errors(status, "flat", at_maximum=False)
    basis = identified_directions(reparam, jacobian, identification, bool(boundary.flags.any()))
    if needs_normalisation(likelihood):
        basis, boundary = keep_normalisations(reparam, jacobian, basis, boundary)
        is_normalised = set_by_normalisation(jacobian, basis) & ~boundary.flags
        status[is_normalised & (status == "")] = "structural"
    with np.errstate(all="ignore"):
        information = _information(reparam, basis, jacobian, options)
        if not np.isfinite(information.matrix).all():  # the fit has run to where scores overflow
            return _without_errors(status, "flat", at_maximum=False)
        inverse = invert(information)
        full = _full_inverse(
            reparam, basis, jacobian, information, inverse, boundary, identification
        )
        meat, periods = _meat(full, options, status) if adjust else (None, None)
    if meat is not None and not np.isfinite(meat).all():
        return _without_errors(status, "flat", at_maximum=False)
    gradient = basis.project(reparam.first_gradient) @ inverse.root
    at_maximum = bool(gradient @ gradient < _NEAR_MAXIMUM and inverse.is_concave)

    errors, inward = full.axes.in_params, full.inward
    if inward is not None:
        errors = errors * ~full.is_held[:, None]
        inward = _INSIDE * inward * ~full.is_held
    leading = errors[:size]
    matrix = product(leading) if meat is None else symmetric(leading @ meat @ leading.T)
    variances = np.pad(np.diag(matrix), (0, len(params) - size))
    too_few, without_scores = _too_few(likelihood, origin, identification, options)
    is_flat = full.is_flat | without_scores | ~(variances > 0)
    infinite = diverging(likelihood, maximum)
    is_held = full.is_held | boundary.flags & is_flat | infinite.at_boundary
    status[is_held & (status == "")] = "boundary"
    status[(separated(likelihood, maximum) | infinite.separated) & (status == "")] = "separated"
    status[is_flat & (status == "")] = "flat"

    widening = _widening(likelihood, origin, params, options) if adjust else np.ones(len(params))
    check_range(likelihood, np.sqrt(np.abs(variances)) * widening, status == "")
    factor = None
    if (reparam.drift or reparam.first_change or inward is not None) and errors.size:
        factor = widening[:, None] * (errors if meat is None else errors @ psd_factor(meat))
    return Covariance(
        matrix=matrix * outer(widening[:size], widening[:size]),
        status=status,
        flat=full.flat,
        on_boundary=boundary.flags,
        at_maximum=at_maximum,
        too_few=too_few,
        periods=periods,
        factor=factor,
        inward=inward,
        n_groups=options.count_groups(likelihood.summary),
    )


def _full_inverse(
    reparam: Reparametrization,
    basis: Basis,
    jacobian: np.ndarray,
    information: Information,
    inverse: Inverse,
    boundary: Boundary,
    identification: Identification,
) -> _FullInverse:
    """Invert the information over all directions, if possible also those that leave a boundary."""
    frame = basis.project(jacobian)
    axes = Axes(reparam, basis.expand(inverse.root), product(frame, inverse.root))
    flat = frame @ inverse.flat
    held = _FullInverse(axes, flat, _flag_moved(flat, frame), boundary.flags)
    if not boundary.exits.size:
        return held

    def onto_axes(coordinates: np.ndarray) -> np.ndarray:
        return (basis.project(coordinates) @ information.matrix @ inverse.root).T

    k_redundant = inverse.root.shape[1] + boundary.exits.shape[1] - identification.df_model
    released = release_boundary(axes, boundary.exits, max(k_redundant, 0), onto_axes)
    if released is None:
        return held
    # The boundary of scale_df is infinity, where no standard error can describe it.
    is_infinite = np.zeros(len(frame), dtype=bool)
    is_infinite[reparam.layout.positions("scale_df")] = True
    is_infinite &= boundary.flags
    flat = np.hstack([flat, released.flat]) * ~is_infinite[:, None]
    is_flat = held.is_flat & ~boundary.flags | _flag_moved(flat, released.axes.in_params)
    inward = released.exits @ boundary.is_inward
    return _FullInverse(released.axes, flat, is_flat, is_infinite, inward)


def _flag_moved(directions: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """Flag the parameters that ``directions`` move by more than a trace of what ``beside`` does."""
    return np.linalg.norm(directions, axis=1) > _INVOLVED * np.linalg.norm(beside, axis=1)


def _without_errors(status: np.ndarray, reason: str, at_maximum: bool) -> Covariance:
    size = len(status)
    status[status == ""] = reason
    nowhere = np.zeros(size, dtype=bool)
    matrix = np.zeros((np.count_nonzero(status != TOO_MANY),) * 2)
    return Covariance(matrix, status, np.zeros((size, 0)), nowhere, at_maximum)


def _information(
    reparam: Reparametrization, basis: Basis, jacobian: np.ndarray, options: CovOptions
) -> Information:
    """Return the observed or outer-product information, counting a weight of w as w series."""
    likelihood, params = reparam.likelihood, reparam.origin.params
    if options.kind != "opg":
        matrix, missing = observed_information(reparam, jacobian)
        missing = None if missing is None else basis.project_matrix(missing)
        return Information(basis.project_matrix(matrix), missing)

    def products_in_basis(factor: np.ndarray) -> np.ndarray:
        return product(basis.project(reparam.pull_back(factor)).T)

    products = products_in_basis(score_factor(likelihood, params, 1))
    if likelihood.structure.series_scale.is_fixed:
        products -= products_in_basis(excess_factor(likelihood, params))
    return Information(products)


def _meat(
    full: _FullInverse, options: CovOptions, status: np.ndarray
) -> tuple[np.ndarray | None, PeriodsUsed | None]:
    """Return the covariance of the scores along the axes, and the periods that "twoway" used.

    The covariance is None where it is the identity, as it is by default.
    """
    axes, inward = full.axes, full.inward
    likelihood, params = axes.reparam.likelihood, axes.reparam.origin.params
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


def _too_few(
    likelihood: Likelihood, origin: Evaluation, identification: Identification, options: CovOptions
) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the clusters with too few series or groups, and flags of parameters without scores."""
    layout, cov_type = origin.layout, options.kind
    members = origin.stats.effective_series if options.is_sandwich else origin.members
    if cov_type == "oim":
        return (), np.zeros(layout.size, dtype=bool)
    if options.groups is not None:
        members = np.minimum(members, groups_in_clusters(likelihood, origin.params, options.groups))
    each = identification.df_model / layout.k_clusters
    needed = max(MIN_FOR_SANDWICH, 2 * each if cov_type == "opg" else each)
    has_no_score = members < _MIN_SERIES
    entries = np.append(has_no_score, has_no_score.all())[layout.owner]  # shared ones come last
    return tuple(np.flatnonzero(members < needed).tolist()), entries


def _widening(
    likelihood: Likelihood, maximum: Evaluation, params: np.ndarray, options: CovOptions
) -> np.ndarray:
    """Return the factor by which the variance correction and the weights widen each error."""
    # The correction scales the variances up, and leaves them fewer degrees of freedom. The
    # small-sample factor of "cluster" already allows for the latter.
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
