"""Quantities of the dynamics that no change of basis affects: the roots and the ARMA form."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from .._common.arguments import cluster_number
from .._common.linalg import symmetric_root
from .._model.blocks import Blocks
from .._model.structure import Structure
from .arma import arma_forms, characteristic_polynomial, polynomial_roots
from .contrasts import Contrast
from .delta import Derived, delta
from .estimate import Estimate
from .multipliers import long_run_table
from .root_scales import PerPeriod, root_scale

_SAME_LAG = 1e-7  # a difference at a generic point that the model itself makes zero
_NORMALISED = 1e-7  # a variance this near 1 has been set to 1 by a normalisation
_SAME_VALUE = 1e-12  # relative; between results of the same arithmetic
_AT_ZERO = 0.1  # standard errors
_ELLIPSOID_POINTS = 200


def quantities(
    structure: Structure, blocks: Blocks, anchor: Blocks | None = None, by_rank: bool = False
) -> dict[tuple[int, str], Any]:
    """Return each root's size, period and half-life, and the ARMA form, by cluster and name.

    With an ``anchor`` parameter set, each root is named after the nearest root of the anchor or,
    with ``by_rank``, after the one of equal rank by persistence. The blocks may then be a stack,
    and each value has its leading axes.
    """
    scale, matrices = root_scale(structure), structure.dynamic_matrices(blocks)
    naming = matrices if anchor is None else structure.dynamic_matrices(anchor)
    names, others = scale.others(matrices)
    values: dict[tuple[int, str], Any] = {}
    for k, roots in enumerate(scale.named_roots(naming)):
        moved = np.linalg.eigvals(scale.matrix(matrices)[..., k, :, :])
        for j, root in enumerate(roots, start=1):
            if by_rank:
                at_anchor = _by_persistence(scale, np.linalg.eigvals(scale.matrix(naming)[k]))
                root = _by_persistence(scale, moved)[..., np.abs(at_anchor - root).argmin()]
            elif anchor is not None:
                nearest = np.abs(moved - root).argmin(axis=-1, keepdims=True)
                root = np.take_along_axis(moved, nearest, axis=-1)[..., 0]
            values |= {(k, f"{name}.{j}"): value for name, value in scale.of_root(root).items()}
        if others is not None:
            values |= {(k, name): others[..., k, j][()] for j, name in enumerate(names)}
    return values


def _by_persistence(scale: PerPeriod, roots: np.ndarray) -> np.ndarray:
    """Sort roots from the most persistent, replacing both of a conjugate pair with the upper."""
    upper = roots.real + 1j * np.abs(roots.imag)
    order = np.argsort(-scale.sign * scale.size(roots), kind="stable")
    return np.take_along_axis(upper, order, axis=-1)


def ranges_of_dynamics(structure: Structure, names: Iterable[str]) -> np.ndarray:
    """Return the least and greatest possible value of each named root or ARMA quantity."""
    ranges = [root_scale(structure).range_of(name) for name in names]
    return np.array(ranges, dtype=float).reshape(-1, 2)


def with_derived_limits(scale: PerPeriod, index: pd.MultiIndex, limits: np.ndarray) -> np.ndarray:
    """Set the limits of the half-lives, which are far from linear in a root, from the roots'."""
    clusters, kind = index.get_level_values(0), index.get_level_values(1).str.split(".").str[0]
    for name, ends in scale.derived(limits[kind == scale.leading]).items():
        limits[kind == name] = ends[:, :: scale.sign]
    # A process that may never revert has no bound on its stationary variance.
    may_last = clusters[(kind == "half_life") & (limits[:, 1] == np.inf)]
    limits[(kind == "var") & clusters.isin(may_last), 1] = np.inf
    return limits


def dynamics_table(estimate: Estimate, alpha: float) -> pd.DataFrame:
    """Tabulate each cluster's roots, ARMA form and long-run effects, with Wald intervals."""
    structure, anchor, scale = estimate.structure, estimate.blocks, root_scale(estimate.structure)

    def values(blocks: Blocks) -> np.ndarray:
        if not named:
            return np.zeros((*structure.dynamic_matrices(blocks)["obs_cov"].shape[:-3], 0))
        return np.stack(list(quantities(structure, blocks, anchor).values()), axis=-1)

    named = quantities(structure, anchor)
    index = pd.MultiIndex.from_tuples(list(named), names=["cluster", "quantity"])
    in_doubt = estimate.has_unidentified_roots
    factor = delta(estimate, values, structure.dynamics.root_blocks, in_doubt, True).factor
    clusters, kind = index.get_level_values(0), index.get_level_values(1).str.split(".").str[0]
    coef = np.array(list(named.values()))
    # Half-lives and variances are infinite at a rate of 0, and have no slope beside it.
    is_zero = (kind == "rate") & (np.abs(coef) < _AT_ZERO * np.linalg.norm(factor, axis=1))
    factor[kind == "half_life"] *= np.where(is_zero[kind == scale.leading], np.nan, 1)[:, None]
    factor[(kind == "var") & clusters.isin(clusters[is_zero])] = np.nan
    table = Derived(coef, factor).table(index, alpha)

    errors = table["std_err"].to_numpy(copy=True)
    has_none = np.isnan(errors[kind == scale.leading])
    errors[kind == "half_life"] *= np.where(has_none, np.nan, 1)
    found = np.column_stack([coef, errors, _within_ranges(estimate, table, kind, alpha)])
    if structure.relative_blocks:  # their normalisation may set sigma2
        found[(kind == "sigma2") & (np.abs(coef - 1) < _NORMALISED), 1:] = np.nan
    for k in np.flatnonzero(without_noise(estimate) & (kind == "ma").any()):
        found[list(named).index((int(k), f"ma.L{structure.k_states}")), 1:] = np.nan
    is_shown = ~(kind.isin(["ar", "ma"]) & (np.abs(coef) < structure.dynamics.structural_zero))
    table = pd.DataFrame(found[is_shown], index[is_shown], table.columns)
    if structure.state_regressors.varying:
        table = pd.concat([table, long_run_table(estimate, alpha)])
        table = table.sort_index(level=0, sort_remaining=False, kind="stable")
    return table


def _within_ranges(
    estimate: Estimate, table: pd.DataFrame, kind: pd.Index, alpha: float
) -> np.ndarray:
    """Return the Wald limits of a table of dynamics, adjusted to each quantity's possible range."""
    clusters, names = (table.index.get_level_values(level) for level in range(2))
    limits, scale = (
        table[["ci_lower", "ci_upper"]].to_numpy(copy=True),
        root_scale(estimate.structure),
    )
    # If the interval of a root's angle holds 0, the root may be real and have no period.
    limits[(kind == "period") & (limits[:, 0] <= 0), 1] = np.inf
    for k, (moduli, ends) in _where_roots_may_merge(estimate, alpha).items():
        rows = np.flatnonzero((kind == scale.leading) & (clusters == k))
        rank = np.abs(moduli - table["coef"].to_numpy()[rows, None]).argmin(axis=1)
        limits[rows, 0] = np.minimum(limits[rows, 0], ends[0, rank])
        limits[rows, 1] = np.maximum(limits[rows, 1], ends[1, rank])
        if len(moduli) == 2:
            limits[(kind == "period") & (clusters == k) & ~np.isnan(limits[:, 1]), 1] = np.inf
    limits = np.clip(limits, *ranges_of_dynamics(estimate.structure, names).T[..., None])
    # Roots are numbered by falling persistence, so their limits are in that order too.
    has_limits = (kind == scale.leading) & ~np.isnan(limits[:, 0])
    for k in clusters.unique():
        rows = np.flatnonzero(has_limits & (clusters == k))
        limits[rows] = np.sort(limits[rows], 0)[:: -scale.sign]
    return with_derived_limits(scale, table.index, limits)


def _where_roots_may_merge(
    estimate: Estimate, alpha: float
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Return the roots' sizes and (2, n) limits, for clusters whose roots may be real or complex.

    Such a root is far from linear in the parameters, but the characteristic polynomial is not. So
    the limits are the range of each modulus over the Wald ellipsoid of that polynomial.
    """
    structure, n, scale = (
        estimate.structure,
        estimate.structure.k_states,
        root_scale(estimate.structure),
    )
    if n < 2 or not structure.dynamics.has_free_roots:
        return {}

    def polynomials(blocks: Blocks) -> np.ndarray:
        coef = characteristic_polynomial(scale.matrix(structure.dynamic_matrices(blocks)))[..., 1:]
        return coef.reshape(*coef.shape[:-2], -1)

    coef, factor = delta(
        estimate, polynomials, ["transition", "drift", "ar_coef"], takes_stacks=True
    )
    directions = np.random.default_rng(0).normal(size=(_ELLIPSOID_POINTS, n))
    directions *= stats.norm.isf(alpha / 2) / np.linalg.norm(directions, axis=1, keepdims=True)
    found = {}
    for k, rows in enumerate(np.arange(len(coef)).reshape(-1, n)):
        shape = symmetric_root(np.nan_to_num(factor[rows] @ factor[rows].T))
        roots = polynomial_roots(coef[rows] + np.vstack([np.zeros(n), directions @ shape.T]))
        if np.ptp(np.count_nonzero(roots.imag, axis=1)):
            moduli = np.sort(scale.size(roots))[:, :: -scale.sign]
            found[k] = moduli[0], np.array([moduli.min(axis=0), moduli.max(axis=0)])
    return found


def common_quantities(structure: Structure, table: pd.DataFrame) -> list[str]:
    """Name the roots and ARMA quantities that shared parameters make equal in all clusters."""
    state_blocks = set(structure.dynamics.block_names) - {"obs_cov"}
    if not any(block.has_shared for block in structure.blocks if block.name in state_blocks):
        return []
    values = table["coef"].unstack("cluster")
    is_equal = np.isclose(values, values[[0]], rtol=_SAME_VALUE, atol=0, equal_nan=True).all(axis=1)
    equal = set(values.index[is_equal])
    # Two roots that differ may still have equal periods, or both lack a half-life.
    leading = root_scale(structure).leading
    return [name for name in equal if re.sub("^(period|half_life)", leading, name) in equal]


def without_noise(estimate: Estimate) -> np.ndarray:
    """Flag the clusters whose only noise variance, and so their last MA term, is at its floor."""
    flags = np.zeros(estimate.structure.k_clusters, dtype=bool)
    for block in estimate.structure.blocks:
        if block.name == "obs_cov" and block.shape == (1, 1) and estimate.structure.k_states:
            at = estimate.layout.index[block.name].ravel()
            flags |= estimate.covariance.status[at] == "boundary"
    return flags


def equal_dynamics_test(
    estimate: Estimate, a: int, b: int, moving_average: bool | None
) -> ContrastResults:
    """Return the Wald test that two clusters have equal AR, and optionally MA, polynomials."""
    structure = estimate.structure
    a = cluster_number(a, structure.k_clusters, "a")
    b = cluster_number(b, structure.k_clusters, "b")
    if a == b:
        raise ValueError(f"a and b are both cluster {a}. Name two different clusters.")
    if not structure.k_states:
        raise ValueError("A model with k_states=0 has no dynamics to compare. Add a state.")
    if moving_average is None:
        moving_average = structure.dynamics.compares_moving_average and structure.k_endog == 1
    if moving_average and structure.k_endog > 1:
        raise ValueError("moving_average=True needs a single observed variable. Leave it out.")

    def difference(blocks: Blocks) -> np.ndarray:
        matrices = structure.dynamic_matrices(blocks)
        if moving_average:
            lags = arma_forms(matrices)[:, :-1]
        else:
            lags = characteristic_polynomial(root_scale(structure).matrix(matrices))[:, 1:]
        return lags[a] - lags[b]

    values, factor = delta(estimate, difference, structure.dynamics.block_names)
    # Lags that the model makes equal, as the zeros of a seasonal one, test nothing.
    layout = estimate.layout
    distinct = structure.dynamics.distinct(layout.unpack(estimate.identification.generic))
    tested = np.abs(difference(layout.unpack(layout.pack(distinct)))) > _SAME_LAG
    if moving_average and without_noise(estimate)[[a, b]].all():
        tested[-1] = False
    if not tested.any():
        raise ValueError(
            "The model gives all clusters the same roots, so there is nothing to test."
        )
    cov = factor[tested] @ factor[tested].T
    return Contrast(values[tested], np.zeros(tested.sum()), cov).wald_test()
