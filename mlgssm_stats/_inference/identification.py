"""Which parameters the data can determine, and how many there are.

A direction changes nothing if the score along it is zero whatever the data. So the scores of
simulated series have the rank of the Jacobian of the moments, and its null space. The series keep
the panel's own lengths, gaps and regressors, and the engine supplies the scores, so every
specification is covered by the one calculation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._data.arrays import PanelArrays
from .._estimation.basis import to_basis
from .._estimation.constraints import meet_constraints
from .._estimation.linalg import outer, psd_inverse, tr, triangle
from .._estimation.problem import Problem
from .._estimation.profile import Profile, pieces
from .._estimation.source import Shard, Source, join
from .._estimation.workers import cores
from .._prediction.draw import draw_first_states, draw_values
from .scores import series_scores

_ZERO = 1e-10  # a singular value of the scaled scores
_TOUCHED = 1e-5
_SURPLUS = 1.5  # simulated series for each parameter


@dataclass(frozen=True)
class Identification:
    """At a generic point of the specification."""

    generic: np.ndarray  # its params
    null: np.ndarray  # (params, directions) orthonormal once each row is multiplied by ``scale``
    scale: np.ndarray  # (params,)
    df_model: int

    @property
    def unidentified(self) -> np.ndarray:
        return np.linalg.norm(self.null * self.scale[:, None], axis=1) > _TOUCHED

    def estimable(self, gradients: np.ndarray) -> np.ndarray:
        """Whether functions with these gradients at the generic point are identified."""
        size = np.linalg.norm(gradients / self.scale, axis=1)
        return np.linalg.norm(gradients @ self.null, axis=1) <= 10 * _TOUCHED * size


def identify(problem: Problem, in_basis: bool) -> Identification:
    spec, layout = problem.spec, problem.spec.layout
    generic = _generic_point(problem, in_basis)
    free = problem.free(in_basis)
    weights, membership = layout.positions("weights"), layout.positions("membership_coef")
    df_model = max(free[weights].sum() - 1, 0) + free[membership].sum()
    free[weights] = free[membership] = False

    with cores(None):
        factors = simulated_scores(problem, generic)
        scale = np.sqrt(sum(np.square(factor).sum(axis=0) for factor in factors))
        # A column that is rounding error, as for a constant beside a diffuse level, is a zero.
        scale = np.where(scale > 1e-9 * _natural_size(problem, generic), scale, np.inf)
        owner = np.array(layout.owner)
        if (owner[free] < 0).any():
            groups = [(np.vstack(factors), free)]
        else:
            groups = [(factors[k], free & (owner == k)) for k in range(spec.k_clusters)]
        directions = []
        for factor, columns in groups:
            local = null_space(factor[:, columns] / scale[columns], _ZERO)
            directions.append(np.zeros((len(free), local.shape[1])))
            directions[-1][columns] = local
    null, scale = np.hstack(directions), np.where(np.isfinite(scale), scale, 1.0)
    return Identification(
        generic, null / scale[:, None], scale, int(df_model + free.sum() - null.shape[1])
    )


def null_space(matrix: np.ndarray, zero: float) -> np.ndarray:
    if not matrix.size:
        return np.eye(matrix.shape[1])
    if len(matrix) >= matrix.shape[1] and scipy.linalg.svdvals(matrix).min() > zero:
        return np.zeros((matrix.shape[1], 0))  # at a third of the cost
    _, values, vectors = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return vectors[np.count_nonzero(values > zero) :].T


def _natural_size(problem: Problem, generic: np.ndarray) -> np.ndarray:
    """A small score for each entry, in the units that its generic value sets."""
    return 1 / np.where(generic == 0, np.inf, np.abs(generic)) * 1e-2


def simulated_scores(problem: Problem, params: np.ndarray) -> list[np.ndarray]:
    """For each cluster, a matrix (rows, params) with the Gram matrix of such series' scores."""
    spec, layout = problem.spec, problem.spec.layout
    alone = replace(spec, k_clusters=1, membership_names=())
    counts = None
    if spec.time_effects:
        counts = problem.evaluate(params, floor=False).stats.path_count.sum(axis=0)
    own = len(alone.layout.names) - len(alone.layout.positions("time_effects"))
    design = join(problem.source.map(_design, problem.profile, own + 10, counts))
    blocks, rng = layout.unpack(params), np.random.default_rng(0)
    zeros = np.zeros(design.n_series, dtype=int)

    factors = []
    for k in range(spec.k_clusters):
        cluster = {name: value[k : k + 1] for name, value in blocks.items()} | {
            "weights": np.ones(1)
        }
        system = alone.system(cluster)
        with np.errstate(all="ignore"):
            values = draw_values(system, design, zeros, draw_first_states(system, zeros, rng), rng)
            panel = replace(design, endog=np.where(np.isnan(design.endog), np.nan, values))
            single = Problem(alone, Source(panel), problem.profile)
            scores = np.nan_to_num(
                series_scores(single, alone.layout.pack(cluster)), posinf=0, neginf=0
            )
        # A diffuse likelihood moves with the basis by a constant, which is no information.
        R = triangle(scores - scores.mean(axis=0) * spec.diffuse.any())
        factor = np.zeros((len(R), len(params) + 1))
        for name in set(alone.layout.index) - {"weights"}:
            factor[:, layout.index[name][k].ravel()] = R[:, alone.layout.index[name].ravel()]
        factors.append(factor[:, :-1])
    return factors


def _design(
    shard: Shard, profile: Profile, parameters: int, counts: np.ndarray | None
) -> PanelArrays:
    """Series repeated in proportion to how many parameters rest on them.

    Their number does not grow with the panel, yet a dummy or a period that only one series has is
    sure to be there.
    """
    needs = []
    for a in pieces(shard.arrays):
        seen = ~np.isnan(a.endog)
        need = seen.sum(axis=1) * (parameters / profile.cells.sum())
        for values, factor in (
            (a.exog, profile.exog_factor[:, 2:]),
            (a.exog_state, profile.state_factor),
        ):
            if values.shape[1]:
                values = np.nan_to_num(values)
                leverage = np.sum(values @ psd_inverse(factor.T @ factor) * values, axis=1)
                need += np.minimum(leverage, 1) * 2 * seen.sum(axis=1)
        if counts is not None:
            need += (seen / np.maximum(counts[a.row_periods()], 1)).sum(axis=1)
        needs.append(np.add.reduceat(need, a.offsets[:-1]))
    total = np.ceil(np.cumsum(_SURPLUS * np.concatenate(needs))).astype(int)
    return shard.arrays.take(np.repeat(np.arange(len(total)), np.diff(total, prepend=0)))


def _generic_point(problem: Problem, in_basis: bool) -> np.ndarray:
    """Well-conditioned parameters with no coincidence among them, in the units of the data."""
    spec, profile, rng = problem.spec, problem.profile, np.random.default_rng(1)
    K, n, p = spec.k_clusters, spec.k_states, spec.k_endog
    scale = profile.scale

    def covariance(size: int) -> np.ndarray:
        root = np.eye(size) + 0.3 * rng.normal(size=(K, size, size)) / np.sqrt(size)
        return root @ tr(root)

    def coefficients(rows: int, factor: np.ndarray) -> np.ndarray:
        rms = np.linalg.norm(factor, axis=0) / np.sqrt(profile.nobs)
        return rng.uniform(0.5, 1.5, (K, rows, len(rms))) / np.where(rms > 0, rms, 1)

    blocks = {
        "weights": np.full(K, 1 / K),
        "membership_coef": np.zeros((K, len(spec.membership_names))),
        "obs_coef": scale[:, None] * coefficients(p, profile.exog_factor[:, spec.profile_columns]),
        "time_effects": np.broadcast_to(scale, (K, len(spec.period_names), p)),
    }
    if spec.component:
        blocks["component_params"] = np.array([spec.component.generic[k % 2] for k in range(K)])
    else:
        # Roots spread around a circle keep the reported basis well conditioned at any size.
        shift = np.roll(np.eye(n), 1, axis=1)
        dynamics = {
            "transition": shift * rng.uniform(0.6, 0.8, (K, 1, 1)) ** (1 / n)
            + 0.1 / n * rng.uniform(-1, 1, (K, n, n)),
            "design": scale[:, None]
            * (np.eye(p, n) + rng.normal(size=(K, p, n)) * (0.7 if p > 1 else 0.1 / n)),
            "state_cov": covariance(n),
            "obs_cov": covariance(p) * outer(scale, scale) * (np.eye(p) if spec.diagonal else 1),
            "initial_mean": rng.uniform(1, 2, (K, n)) * (not problem.holds_mean),
            "initial_cov": 2 * covariance(n),
            "state_coef": coefficients(n, profile.state_factor),
        }
        blocks |= (to_basis(dynamics) if in_basis else None) or dynamics
    params = spec.layout.pack(blocks)
    return meet_constraints(problem, params) if problem.fixed else params
