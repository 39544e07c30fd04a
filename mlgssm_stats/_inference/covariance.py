"""The covariance of the estimates, inverted only in the directions that the data determine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._estimation.chart import Chart
from .._estimation.correction import variance_factors
from .._estimation.linalg import outer, symmetric
from .._estimation.problem import Problem
from .._estimation.workers import tick
from .boundary import hold_boundaries
from .identification import Identification, null_space, simulated_scores
from .membership import separated
from .scores import score_products

COV_TYPES = ("oim", "opg", "robust", "none")

_STEP = 1e-3  # standard errors
_FLAT = 1e-9  # a curvature, where 1 is ordinary
_FEWEST_FOR_SANDWICH = 20


@dataclass(frozen=True)
class Covariance:
    """``matrix`` is finite throughout; ``status`` says for which entries it means something.

    A status is "" for an entry with a standard error. Otherwise it is "structural" (set by the
    basis or a normalisation), "fixed" (by a constraint), "unidentified", "boundary", "separated",
    "flat" (the information is not positive along it) or "none" (no covariance was asked for).
    """

    matrix: np.ndarray
    status: np.ndarray
    flat: np.ndarray  # (params, directions) along which there is no information, for functions
    on_boundary: np.ndarray  # flags, for unidentified entries too
    at_maximum: bool = True
    too_few: tuple[int, ...] = ()  # clusters with too few series for this cov_type

    @property
    def valid(self) -> np.ndarray:
        return self.status == ""


def entry_status(problem: Problem, identification: Identification, in_basis: bool) -> np.ndarray:
    """What can be said of each entry without looking at the estimate."""
    status = np.full(len(problem.spec.layout.names), "", dtype="U12")
    status[identification.unidentified] = "unidentified"
    status[list(problem.held(in_basis))] = "structural"
    weights = problem.spec.layout.positions("weights")
    if len(left := [at for at in weights if at not in problem.fixed]) == 1:
        status[left] = "fixed" if len(weights) > 1 else "structural"
    status[list(problem.fixed)] = "fixed"
    return status


def estimate_covariance(
    problem: Problem,
    maximum: np.ndarray,
    params: np.ndarray,
    identification: Identification,
    in_basis: bool,
    cov_type: str,
) -> Covariance:
    """The covariance of ``params``: those at the ``maximum``, corrected for time effects."""
    status = entry_status(problem, identification, in_basis)
    size = len(status)
    point = problem.evaluate(maximum, moments=True)
    if cov_type == "none" or not np.isfinite(point.llf):
        status[status == ""] = "none" if cov_type == "none" else "flat"
        nowhere = np.zeros(size, dtype=bool)
        return Covariance(
            np.zeros((size, size)), status, np.zeros((size, 0)), nowhere, cov_type == "none"
        )

    chart = Chart(problem, point, problem.free(in_basis))
    on_boundary = hold_boundaries(chart)
    jacobian = chart.jacobian()
    basis = _complement(chart, jacobian, identification, bool(on_boundary.any()))
    frame = jacobian @ basis
    gradient = chart.pull(np.zeros(chart.size), point.score) @ basis
    products = np.zeros(0)
    if cov_type != "oim":
        products = frame.T @ score_products(problem, maximum) @ frame
    information = products if cov_type == "opg" else basis.T @ _information(chart) @ basis

    values, vectors = np.linalg.eigh(information)
    good = values > _FLAT
    inverse = vectors[:, good] / values[good] @ vectors[:, good].T
    at_maximum = bool(gradient @ inverse @ gradient < 0.02 and (values > -1e-3).all())
    matrix = symmetric(
        frame @ (inverse @ products @ inverse if cov_type == "robust" else inverse) @ frame.T
    )

    flat = frame @ vectors[:, ~good]
    touched = np.linalg.norm(flat, axis=1) > 1e-3 * np.linalg.norm(frame, axis=1)
    too_few, hopeless = _too_few(problem, point.stats.series, identification, cov_type)
    owner = np.array(problem.spec.layout.owner)
    touched |= np.isin(owner, hopeless) | (len(hopeless) == problem.spec.k_clusters)
    status[on_boundary & (status == "")] = "boundary"
    status[separated(problem, maximum) & (status == "")] = "separated"
    status[(touched | ~(np.diag(matrix) > 0)) & (status == "")] = "flat"

    if not np.array_equal(params, maximum):
        # The variances were scaled up, and the degrees of freedom that they rest on are fewer.
        factors = variance_factors(point)
        factor = np.append(factors, np.average(factors, weights=point.stats.periods))[owner]
        for block in ("weights", "membership_coef"):
            factor[problem.spec.layout.positions(block)] = 1
        stretch = np.sqrt(factor) * np.divide(
            params, maximum, out=np.ones(size), where=maximum != 0
        )
        matrix = matrix * outer(stretch, stretch)
    return Covariance(matrix, status, flat, on_boundary, at_maximum, too_few)


def _information(chart: Chart) -> np.ndarray:
    """Minus the Hessian of the mixture's log-likelihood, by central differences of its score."""

    def gradient(x: np.ndarray) -> np.ndarray:
        point = chart.problem.evaluate(chart.params(x))
        return chart.pull(x, point.score) if np.isfinite(point.llf) else np.full(len(x), np.nan)

    information = np.zeros((chart.size, chart.size))
    for j in range(chart.size):
        x = np.zeros(chart.size)
        x[j] = _STEP
        for _ in range(4):  # shorter, if the step was large for this coordinate's true curvature
            column = (gradient(-x) - gradient(x)) / (2 * x[j])
            if abs(column[j]) * x[j] ** 2 < 100 * _STEP**2:
                break
            x[j] /= 30
        information[j] = np.nan_to_num(column)
        tick()
    return symmetric(information)


def _complement(
    chart: Chart, jacobian: np.ndarray, identification: Identification, on_boundary: bool
) -> np.ndarray:
    """An orthonormal basis of the chart without the directions that change nothing.

    They are sought only among moves that leave every identified entry as it is, so that no rounding
    error can drop a weakly determined direction and make a standard error too small.
    """
    nullity = identification.null.shape[1]
    if not nullity:
        return np.eye(chart.size)
    rows = jacobian[~identification.unidentified]
    norms = np.linalg.norm(rows, axis=1)
    hidden = null_space(rows[norms > 0] / norms[norms > 0, None], 1e-12)
    scores = np.vstack(simulated_scores(chart.problem, chart.point.params)) @ jacobian
    scores /= np.linalg.norm(scores, axis=1, keepdims=True).max() or 1
    _, values, vectors = np.linalg.svd(scores @ hidden)
    values = np.append(values, np.zeros(len(vectors) - len(values)))
    # A boundary cuts some of those directions off.
    dropped = min(nullity, np.count_nonzero(values < (1e-7 if on_boundary else 1e-5)))
    return null_space(vectors[len(vectors) - dropped :] @ hidden.T, 0.5)


def _too_few(
    problem: Problem, count: np.ndarray, identification: Identification, cov_type: str
) -> tuple[tuple[int, ...], list[int]]:
    """Clusters with too few series to trust their scores' products, and too few to have any."""
    if cov_type == "oim":
        return (), []
    each = identification.df_model / problem.spec.k_clusters
    needed = max(_FEWEST_FOR_SANDWICH, each * (2 if cov_type == "opg" else 1))
    return tuple(np.flatnonzero(count < needed).tolist()), np.flatnonzero(count < 1.5).tolist()
