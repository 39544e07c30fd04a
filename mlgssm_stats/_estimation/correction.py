"""Undo the shrinking of variances by time effects.

A mean fitted to m series in each period leaves residuals with (m - 1) / m of the errors' variance.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from .health import series_per_effect
from .parameters import COVARIANCES
from .problem import Point, Problem


def variance_factors(point: Point) -> np.ndarray:
    """(K,) m / (m - 1); 1 without time effects, or where too few series leave no residuals."""
    if not point.spec.time_effects:
        return np.ones(point.spec.k_clusters)
    m = series_per_effect(point)
    return np.where(m >= 1.5, m / np.maximum(m - 1, 0.5), 1.0)


def correct(problem: Problem, point: Point, params: np.ndarray) -> np.ndarray:
    """``params``, at or near the maximum ``point``, with every free variance scaled up."""
    spec, layout = problem.spec, problem.spec.layout
    factors = variance_factors(point)
    if (factors == 1).all():
        return params
    blocks, free = layout.unpack(params), problem.free(in_basis=False)
    for name in set(COVARIANCES) & set(blocks):
        pooled = 1 / np.average(1 / factors, weights=point.stats.periods)
        blocks[name] = blocks[name] * (pooled if name in spec.shared else factors[:, None, None])
    for k, at in enumerate(layout.index.get("component_params", ())):
        blocks["component_params"][k] = _scale_component(problem, params[at], free[at], factors[k])
    return np.where(free, layout.pack(blocks), params)


def _scale_component(
    problem: Problem, params: np.ndarray, free: np.ndarray, factor: float
) -> np.ndarray:
    """The component's parameters whose matrices are these, with the covariances scaled."""
    component = problem.spec.component
    assert component is not None

    def matrices(ratios: np.ndarray, scale: float = 1.0) -> np.ndarray:
        blocks = component.matrices((params * np.where(free, ratios, 1))[None])
        scaled = [value * (scale if name in COVARIANCES else 1) for name, value in blocks.items()]
        return np.concatenate([value.ravel() for value in scaled])

    ones = np.ones(len(params))
    target = matrices(ones, factor)
    size = np.where(target == 0, np.inf, np.abs(target))
    fit = least_squares(
        lambda ratios: (matrices(ratios) - target) / size, ones, xtol=1e-14, gtol=1e-14
    )
    return params * np.where(free, fit.x, 1)
