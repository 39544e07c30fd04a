"""Find the printed rows whose Wald intervals cannot be trusted.

A Wald interval needs a likelihood that is about quadratic in the quantity over the interval's whole
length. That fails near a point where the model is not identified, or where the quantity is not a
smooth function of it. So each rule measures the distance to such a point in standard errors.
benchmarks/coverage_at_boundaries.py shows how well the intervals cover with and without a mark.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._model.blocks import Blocks
from .._model.structure import Structure
from .arma import arma_forms, polynomial_roots
from .delta import delta
from .estimate import Estimate
from .root_scales import at_largest_root

# A gap between two roots goes with the square root of a smooth quantity, so its error understates
# how soon it may close. Five of these errors are two and a half of that quantity's.
_MIN_GAP = 5.0
_MIN_DISTANCE = 3.0  # of a root's modulus from 1 or from 0, in standard errors
_SKEWED_PERIOD = 0.1  # the relative error from which the estimate of a period is skewed
_FEW_SERIES = 10  # with fewer, a root near 1 has the distribution of Dickey and Fuller
_ARMA_ROWS = r"(ar|ma)\.|obs_cov|state_cov|sigma2\.|var\."

REDUNDANT = "a root may be 0, and its state is then like the noise"
REPEATED = "two roots may be equal"
NOT_INVERTIBLE = "an MA root may lie on the unit circle"
UNIT_ROOT = "a {} of so few series may be {}"
AT_LIMIT = "a root is at its limit"
SKEWED = "the estimate of {} has a skewed distribution"


class Caveat(NamedTuple):
    """A reason to distrust the Wald intervals of some rows in one cluster's summary table."""

    cluster: int
    reason: str
    pattern: str  # matches the names of the cluster's rows that it concerns

    def concerns(self, cluster: int, name: str) -> bool:
        return cluster == self.cluster and bool(re.match(self.pattern, name))


def find_caveats(estimate: Estimate, dynamics: pd.DataFrame) -> list[Caveat]:
    """List the reasons to distrust an estimate's Wald intervals, given its table of dynamics."""
    if estimate.cov_type == "none":
        return []
    return [*_near_singularities(estimate), *_skewed_estimates(estimate, dynamics)]


def _skewed_estimates(estimate: Estimate, dynamics: pd.DataFrame) -> Iterator[Caveat]:
    relative = dynamics["std_err"] / dynamics["coef"]
    for (k, name), size in relative.items():
        if name.startswith("period.") and size > _SKEWED_PERIOD:
            yield Caveat(k, SKEWED.format("a period"), re.escape(name) + "$")
    for term in estimate.structure.terms:
        for name, limit in term.skewed_from.items():
            for k, at in enumerate(estimate.layout.index[name]):
                size = estimate.covariance.errors[at] / estimate.params[at]
                if size > limit or estimate.covariance.on_boundary[at]:
                    yield Caveat(k, SKEWED.format(name), name)


def _roots(structure: Structure, blocks: Blocks) -> np.ndarray:
    """Return the transition's roots and then, for one variable, the MA roots, (..., K, roots)."""
    matrices = structure.dynamic_matrices(blocks)
    roots = [np.linalg.eigvals(matrices["transition"])]
    n, order = structure.k_states, structure.k_states - (not structure.family.has_noise)
    if structure.k_endog == 1 and order:
        roots.append(polynomial_roots(arma_forms(matrices)[..., n : n + order]))
    return np.concatenate(roots, axis=-1).astype(complex)


def _near_singularities(estimate: Estimate) -> Iterator[Caveat]:
    """Yield a caveat for each root that may be at another, at 0, at a limit or of modulus 1."""
    structure, n = estimate.structure, estimate.structure.k_states
    if not n:
        return
    estimated = _roots(structure, estimate.blocks)
    ar, ma = range(n), range(n, estimated.shape[1])
    pairs = np.array([*combinations(ar, 2), *product(ar, ma)], dtype=int).reshape(-1, 2)

    def distances(blocks: Blocks) -> np.ndarray:
        """Return the modulus of each root, and then the distance between each pair of roots."""
        moved, roots = _roots(structure, blocks), []
        for kind in filter(None, (ar, ma)):
            gaps = np.abs(moved[..., None, kind] - estimated[:, kind, None])
            roots.append(np.take_along_axis(moved[..., kind], gaps.argmin(axis=-1), axis=-1))
        found = np.concatenate(roots, axis=-1)
        found = np.concatenate([found, found[..., pairs[:, 0]] - found[..., pairs[:, 1]]], axis=-1)
        return np.abs(found).reshape(*found.shape[:-2], -1)

    derived = delta(estimate, distances, structure.dynamics.root_blocks, takes_stacks=True)
    values, errors = (part.reshape(len(estimated), -1) for part in (derived.values, derived.errors))
    named = structure.dynamics.roots(structure.dynamic_matrices(estimate.blocks)["transition"])
    for k, (roots, value, error) in enumerate(zip(estimated, values, errors, strict=True)):
        if not len(named[k]):
            named[k] = np.zeros(1)
        upper = roots.real + 1j * np.abs(roots.imag)
        number = np.abs(upper[:, None] - named[k]).argmin(axis=1) + 1
        rows = [rf"(modulus|rate|period|half_life)\.{j}$" for j in number]
        # A component's unused lags give roots of 0, which are no part of its model.
        is_used = np.abs(roots) > structure.dynamics.least_root
        is_close = (value < _MIN_GAP * error)[len(roots) :] & is_used[pairs].all(axis=1)
        for i, j in pairs[is_close]:
            if j in ar:
                yield Caveat(k, REPEATED, f"{rows[i]}|{rows[j]}")
            else:
                yield Caveat(k, structure.dynamics.on_cancelling, f"{rows[i]}|{_ARMA_ROWS}")
        near_circle = np.abs(value - 1) < _MIN_DISTANCE * error
        if near_circle[ma].any():
            yield Caveat(k, NOT_INVERTIBLE, r"ma\.")
        for i in ar:
            if at_largest_root(structure, value[i]):
                yield Caveat(
                    k, AT_LIMIT, rows[i] + r"|ar\.|long_run\.|transition|drift|var\.process"
                )
            if near_circle[i] and estimate.provenance.cluster_sizes[k] < _FEW_SERIES:
                yield Caveat(
                    k, UNIT_ROOT.format(*structure.dynamics.unit_root_is), rows[i] + r"|ar\."
                )
            if not ma and structure.dynamics.has_basis and value[i] < _MIN_DISTANCE * error[i]:
                yield Caveat(k, REDUNDANT, rows[i] + "|obs_cov|state_cov|transition|drift")
