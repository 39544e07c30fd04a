"""Quantities of the dynamics that no change of basis affects: the roots and the ARMA form."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from .._common.arguments import cluster_number
from .._model.blocks import Blocks
from .._model.structure import Structure
from .arma import arma_forms, characteristic_polynomial
from .contrasts import Contrast
from .delta import Derived, delta
from .estimate import Estimate
from .multipliers import long_run_table

_UNIT_ROOT = 1 - 1e-9  # a modulus that is 1 but for rounding
_SAME_LAG = 1e-7  # a difference at a generic point that the model itself makes zero
_SET = 1e-4  # the relative error that differences leave to a variance which a normalisation sets
_SAME_VALUE = 1e-12  # relative; between results of the same arithmetic
_OF_A_ROOT = ("modulus", "period", "half_life")


def quantities(
    structure: Structure, blocks: Blocks, anchor: Blocks | None = None
) -> dict[tuple[int, str], Any]:
    """Roots and ARMA form. With an ``anchor``, roots are named after the nearest ones there.

    The blocks may then be a stack, and each value has its leading axes.
    """
    matrices = structure.dynamic_matrices(blocks)
    naming = matrices if anchor is None else structure.dynamic_matrices(anchor)
    named_roots = structure.dynamics.roots(naming["transition"])
    lags = range(1, structure.k_states + 1)
    arma_names = [f"{part}.L{lag}" for part in ("ar", "ma") for lag in lags] + ["sigma2"]
    forms = arma_forms(matrices) if structure.k_endog == 1 else None
    values = {}
    for k, roots in enumerate(named_roots):
        moved = np.linalg.eigvals(matrices["transition"][..., k, :, :])
        for j, root in enumerate(roots, start=1):
            if anchor is not None:
                nearest = np.abs(moved - root).argmin(axis=-1, keepdims=True)
                root = np.take_along_axis(moved, nearest, axis=-1)[..., 0]
            for name, value in zip(_OF_A_ROOT, _describe(root), strict=True):
                values[k, f"{name}.{j}"] = value
        if forms is not None:
            values |= {(k, name): forms[..., k, j][()] for j, name in enumerate(arma_names)}
    return values


def _describe(root: np.ndarray) -> list[Any]:
    """Modulus, period and half-life. A positive root never turns, and a large one never halves."""
    modulus = np.abs(root)
    with np.errstate(divide="ignore"):
        return [modulus, 2 * np.pi / np.abs(np.angle(root)), _half_life(modulus)[()]]


def _half_life(modulus: np.ndarray | float) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(modulus >= _UNIT_ROOT, np.inf, np.log(0.5) / np.log(np.maximum(modulus, 0)))


def dynamics_table(estimate: Estimate, alpha: float) -> pd.DataFrame:
    structure, anchor = estimate.structure, estimate.blocks

    def values(blocks: Blocks) -> np.ndarray:
        if not named:
            return np.zeros((*blocks["obs_cov"].shape[:-3], 0))
        return np.stack(list(quantities(structure, blocks, anchor).values()), axis=-1)

    named = quantities(structure, anchor)
    index = pd.MultiIndex.from_tuples(list(named), names=["cluster", "quantity"])
    blocks = structure.dynamics.block_names
    if structure.k_endog > 1 and "transition" in blocks:  # there is no ARMA form
        blocks = ("transition",)
    factor = delta(estimate, values, blocks, takes_stacks=True).factor
    table = Derived(np.array(list(named.values())), factor).table(index, alpha)

    # The half-life is so curved in the modulus that its interval is the image of that one's.
    kind = index.get_level_values(1).str.split(".").str[0]
    limits = ["ci_lower", "ci_upper"]
    table.loc[kind == "modulus", "ci_lower"] = table["ci_lower"].clip(lower=0)
    modulus_limits = table.loc[kind == "modulus", limits].to_numpy()
    table.loc[kind == "half_life", limits] = _half_life(modulus_limits)
    has_error = table.loc[kind == "modulus", "std_err"].notna().to_numpy()
    table.loc[kind == "half_life", "std_err"] *= np.where(has_error, 1, np.nan)
    if structure.series_scale.is_fixed:
        is_set = (kind == "sigma2") & (table["std_err"] < _SET * table["coef"])
        table.loc[is_set, ["std_err", *limits]] = np.nan
    for k in np.flatnonzero(without_noise(estimate)):
        table.loc[(k, f"ma.L{structure.k_states}"), ["std_err", *limits]] = np.nan
    is_zero = table["coef"].abs() < structure.dynamics.structural_zero
    table = table[~(kind.isin(["ar", "ma"]) & is_zero)]
    if structure.state_regressors.names:
        table = pd.concat([table, long_run_table(estimate, alpha)])
        table = table.sort_index(level=0, sort_remaining=False, kind="stable")
    return table


def common_quantities(structure: Structure, table: pd.DataFrame) -> list[str]:
    """Those of a ``dynamics_table`` that what the clusters share makes equal in all of them."""
    own_blocks = set(structure.dynamics.block_names) - {"obs_cov"}
    if not any(block.has_shared for block in structure.blocks if block.name in own_blocks):
        return []
    values = table["coef"].unstack("cluster")
    is_equal = np.isclose(values, values[[0]], rtol=_SAME_VALUE, atol=0, equal_nan=True).all(axis=1)
    equal = set(values.index[is_equal])
    # Two roots that differ may still have one period, or no half-life.
    return [name for name in equal if re.sub("^(period|half_life)", "modulus", name) in equal]


def without_noise(estimate: Estimate) -> np.ndarray:
    """Clusters whose only noise variance is at its floor. So is their last MA term."""
    flags = np.zeros(estimate.structure.k_clusters, dtype=bool)
    for block in estimate.structure.blocks:
        if block.name == "obs_cov" and block.shape == (1, 1) and estimate.structure.k_states:
            flags |= estimate.covariance.on_boundary[estimate.layout.index[block.name].ravel()]
    return flags


def equal_dynamics_test(
    estimate: Estimate, a: int, b: int, moving_average: bool | None
) -> ContrastResults:
    """The Wald test that two clusters have the same lag polynomials."""
    structure = estimate.structure
    a = cluster_number(a, structure.k_clusters, "a")
    b = cluster_number(b, structure.k_clusters, "b")
    if a == b:
        raise ValueError(f"a and b are both cluster {a}. Name two different clusters.")
    if not structure.k_states:
        raise ValueError("A model without states has no dynamics to compare.")
    if moving_average is None:
        moving_average = structure.dynamics.compares_moving_average and structure.k_endog == 1
    if moving_average and structure.k_endog > 1:
        raise ValueError("moving_average=True needs a single observed variable.")

    def difference(blocks: Blocks) -> np.ndarray:
        matrices = structure.dynamic_matrices(blocks)
        if moving_average:
            lags = arma_forms(matrices)[:, :-1]
        else:
            lags = characteristic_polynomial(matrices["transition"])[:, 1:]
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
