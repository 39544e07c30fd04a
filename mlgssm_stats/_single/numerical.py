"""Maximise and differentiate the ``loglike`` of an ``LGSSM``, as statsmodels' filter computes it.

EM knows only the constructor's options, and not a first state or burn-in that was set later.
``MLEModel.fit`` cannot serve: its steps depend on the units, and its complex steps lose digits in a
stationary first state. So derivatives are central differences, scaled by standard errors.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
from statsmodels.tools.numdiff import approx_hess3

from .._common.linalg import jacobian, scaled_eigh, spectral_radius
from .._model.adapter import first_state_runs
from .._model.blocks import Kind

_ZERO_EIGENVALUE = 1e-11  # of the information, scaled to a unit diagonal
_INVOLVED = 1e-5  # a parameter's part in a flat direction of length 1
_MOST_STEPS = 300
_MOST_TRIES = 8  # to find the size of a step
# The next four are in standard errors.
_AT_ZERO = 1e-3  # a variance below this, given the earlier variables, is on the boundary
_STEP = 1e-4  # for first derivatives
_LONG_STEP = 1e-3  # for second ones
_SLOPE = 1e-4  # the largest score that counts as converged
_OFF_BOUNDARY = 0.1  # of the default variances, added to a start, since zero has no slope


class Support(NamedTuple):
    """Which parameters the data identify. Pickled results name this class."""

    free: np.ndarray  # a largest set that the data determine, given the others
    blank: np.ndarray  # those without a standard error
    df_model: int


class Maximum(NamedTuple):
    """The end of one quasi-Newton run, with the log-likelihood after each step."""

    params: np.ndarray
    llf: float
    converged: bool
    message: str
    trace: list[float]


def _sensitivities(
    model: Any, x: np.ndarray, params_at: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> np.ndarray:
    """Return the Jacobian of the standardised one-step errors and their covariances in ``x``.

    Unlike the scores, it does not vanish at a maximum for a parameter that acts in one period.
    Diffuse periods are left out: their likelihood changes with the basis of the states, but says
    nothing about it.
    """
    options = {"includes_fixed": True, "return_ssm": True}
    base = model.filter(params_at(x), **options)
    counts = ~base.missing.astype(bool)
    counts[:, : max(base.nobs_diffuse, base.loglikelihood_burn)] = False
    pairs = counts[:, None] & counts
    sd = np.sqrt(np.where(counts, np.einsum("iit->it", base.forecasts_error_cov), 1))
    rows = np.zeros((counts.sum() + pairs.sum(), len(x)))

    def moments(moved: np.ndarray) -> np.ndarray:
        try:
            run = model.filter(params_at(moved), **options)
        except np.linalg.LinAlgError:
            return np.full(len(rows), np.nan)
        covariances = run.forecasts_error_cov / (np.sqrt(2) * sd[:, None] * sd)
        return np.append((run.forecasts_error / sd)[counts], covariances[pairs])

    for j, axis in enumerate(np.eye(len(x))):
        step = _STEP * (abs(x[j]) or 1.0)
        for _ in range(_MOST_TRIES):
            change = (moments(x + step * axis) - moments(x - step * axis)) / 2
            size = float(np.linalg.norm(change))
            if _STEP / 10 < size < 10 * _STEP:
                rows[:, j] = change / step
                break
            step *= _STEP / max(size, _STEP**2) if np.isfinite(size) else _STEP
    return rows


def _conditional_errors(sensitivities: np.ndarray) -> np.ndarray:
    """Return the standard error that each parameter would have if the others were known."""
    size = np.linalg.norm(sensitivities, axis=0)
    return 1 / np.where(size > 0, size, 1.0)


def _covariance_blocks(model: Any) -> list[np.ndarray]:
    """Return, for each covariance matrix, the positions of its entries in ``params``."""
    layout = model._structure.layout
    return [layout.index[block.name][0] - 1 for block in layout.of_kind(Kind.COVARIANCE)]


def structural(model: Any) -> dict[int, float]:
    """Return the entries of ``params`` that the reported state basis fixes, by position."""
    return {at - 1: value for at, value in model._structure.structural.items() if at}


def support(model: Any, params: np.ndarray, fixed: list[int]) -> Support:
    """Find the parameters that are identified and off the boundary, and so have standard errors.

    A pseudo-inverse of the information would give tiny errors to all the rest.
    """
    held = np.isin(np.arange(len(params)), fixed)
    basis = structural(model)
    if all(params[at] == value for at, value in basis.items()):
        held[list(basis)] = True
    slopes = _sensitivities(model, params)
    at = np.flatnonzero(~held)
    values, vectors, _ = scaled_eigh(slopes[:, at].T @ slopes[:, at])
    flat = vectors[:, values < _ZERO_EIGENVALUE]
    blank = held.copy()
    blank[at] = np.linalg.norm(flat, axis=1) > _INVOLVED
    if flat.size:
        pivots = scipy.linalg.qr(flat.T, pivoting=True)[2]
        held[at[pivots[: flat.shape[1]]]] = True
    df_model = int((~held).sum())

    factors, errors = model.untransform_params(params), _conditional_errors(slopes)
    for index in _covariance_blocks(model):
        for variance in np.diag(index):
            if factors[variance] ** 2 < _AT_ZERO * errors[variance] and not blank[variance]:
                held[variance] = blank[variance] = True
    return Support(~held, blank, df_model)


def covariance(model: Any, params: np.ndarray, found: Support) -> np.ndarray:
    """Return the inverse of the observed information, or NaN if that is not positive definite."""
    directions = np.diag(_conditional_errors(_sensitivities(model, params)))[found.free]
    cov = np.full((len(params), len(params)), np.nan)
    if not len(directions):
        return cov

    def loss(x: np.ndarray) -> float:
        return -_loglike(model, params + x @ directions)

    information = approx_hess3(np.zeros(len(directions)), loss, _LONG_STEP)
    if np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0:
        cov = directions.T @ np.linalg.solve(information, directions)
    return blanked(cov, found.blank)


def blanked(cov: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Return a covariance matrix with NaN in the rows and columns of the flagged parameters."""
    return np.where(blank | blank[:, None], np.nan, cov)


def maximise(
    model: Any, start: np.ndarray, fixed: Mapping[int, float], maxiter: int | None
) -> Maximum:
    """Maximise the log-likelihood by BFGS from ``start``, which is in the reported state basis."""
    best = _run_bfgs(model, start, structural(model) | dict(fixed), maxiter)
    kinds = {init.initialization_type for _, init in first_state_runs(model)}
    if kinds != {"known"} or not structural(model):
        return best
    # A known first state gives the states a meaning, so their basis is no longer arbitrary. No
    # run can change their sign, since the loadings would have to pass through zero.
    blocks = model._unpack(best.params)
    signed = {name: -blocks[name] for name in ("design", "state_coef") if name in blocks}
    starts = [best.params, model._pack(blocks | signed)]
    runs = [best, *(_run_bfgs(model, start, fixed, maxiter) for start in starts)]
    return max(runs, key=lambda run: run.llf - _SLOPE * (run is not best))


def _run_bfgs(
    model: Any, start: np.ndarray, held: Mapping[int, float], maxiter: int | None
) -> Maximum:
    """Make one BFGS run with the ``held`` parameters fixed, in units of standard errors."""
    start, default = start.copy(), model.start_params
    if maxiter != 0:
        for index in _covariance_blocks(model):
            variances = np.diag(index)
            start[variances] += _OFF_BOUNDARY * default[variances]
    start[list(held)] = list(held.values())
    origin = model.untransform_params(start)

    def params_at(x: np.ndarray) -> np.ndarray:
        params = model.transform_params(x)
        params[list(held)] = list(held.values())
        return params

    trace = [_loglike(model, start)]
    if not np.isfinite(trace[0]):
        raise ValueError(
            "With the first state and the settings that this model was given, its log-likelihood "
            "is not finite at the start of the fit. Pass other start_params, or build a new LGSSM."
        )
    if len(held) == len(start):
        return Maximum(start, trace[0], True, "All parameters are fixed.", trace)
    errors = _conditional_errors(_sensitivities(model, origin, params_at))
    axes = np.delete(np.diag(errors), list(held), axis=0)

    def loglike(x: np.ndarray) -> Any:
        return _loglike(model, params_at(origin + x @ axes))

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        llf, score = loglike(x), jacobian(loglike, x, np.full(len(x), _STEP))
        return (-llf, -score) if np.isfinite(llf + score.sum()) else (np.inf, np.zeros(len(x)))

    with np.errstate(all="ignore"):
        found = scipy.optimize.minimize(
            loss,
            np.zeros(len(axes)),
            jac=True,
            method="BFGS",
            callback=lambda x: trace.append(loglike(x)),
            options={"gtol": _SLOPE / 10, "maxiter": _MOST_STEPS if maxiter is None else maxiter},
        )
    params = params_at(origin + found.x @ axes)
    converged = bool(np.isfinite(found.fun) and np.abs(found.jac).max() < _SLOPE)
    message = "The score is zero." if converged else found.message
    return Maximum(params, _loglike(model, params), converged, message, trace)


def _loglike(model: Any, params: np.ndarray) -> float:
    """Return the log-likelihood, or NaN if a stationary initial state has unstable dynamics."""
    model.update(params, includes_fixed=True)
    for run, init in first_state_runs(model):
        transition = model.ssm.transition[run, run, 0].real
        if init.initialization_type == "stationary" and not spectral_radius(transition) < 1:
            return np.nan
    try:
        return float(model.loglike(params, includes_fixed=True))
    except np.linalg.LinAlgError:
        return np.nan
