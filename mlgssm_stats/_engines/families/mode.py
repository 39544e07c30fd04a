"""The joint mode of one series' effects and state, around which the exact methods lay their nodes.

series.py describes the records that hold the series.
"""

from __future__ import annotations

import math
from typing import Any

from ..._model.families.densities import curvature, log_density
from .series import cholesky, loop_part, solve_triangle, without_state

_MOST_STEPS = 100
_MOST_HALVINGS = 50
_ENOUGH = 1e-4  # a gain of the log density that ends the search; the integral hardly depends on it


@loop_part
def filter_variances(steps: Any) -> None:
    """Set the variances of the Kalman filter and smoother, for observations of precision H."""
    filtered, N = 0.0, 0.0
    for step in steps:
        step.P = step.transition**2 * filtered + step.shock
        step.gain = 1 / (1 + step.H * step.P)
        filtered = step.P * step.gain
    for t in range(len(steps) - 1, -1, -1):
        step = steps[t]
        step.N = step.gain * (step.H + step.gain * N)
        N = step.transition**2 * step.N


@loop_part
def _smooth(steps: Any, column: int) -> None:
    """Set a column's x to the mode of a chain with the log-likelihood h x - H x^2 / 2."""
    filtered, r = 0.0, 0.0
    for step in steps:
        step.x[column] = step.transition * filtered
        filtered = (step.x[column] + step.P * step.h[column]) * step.gain
    for t in range(len(steps) - 1, -1, -1):
        step = steps[t]
        step.r[column] = step.gain * (step.h[column] - step.H * step.x[column] + r)
        step.x[column] += step.P * step.r[column]
        r = step.transition * step.r[column]


@loop_part
def _expand(family: int, cells: Any, steps: Any, c: Any, at_guess: bool) -> float:
    """Expand each cell's log density to second order, and return the joint log density."""
    total = 0.0
    for a in range(len(c)):
        total -= c[a] ** 2 / 2
    for step in steps:
        total -= step.shock * step.push**2 / 2
    for t in range(len(cells)):
        x = steps[t].mode if len(steps) else 0.0
        for j in range(cells.shape[1]):
            cell = cells[t, j]
            if not math.isnan(cell.y):
                eta = cell.guess if at_guess else without_state(cell, c) + cell.design * x
                value, slope, _ = log_density(family, eta, cell.y, cell.a, cell.b)
                cell.weight = max(curvature(family, eta, cell.y, cell.a, cell.b)[0], 0.0)
                cell.pull = slope + cell.weight * (eta - cell.base)
                total += value
    return total


@loop_part
def _newton_step(cells: Any, steps: Any, c: Any, L: Any, moves_effects: bool) -> None:
    """Move to the maximum of the expansion. L L' becomes the information on c, if that moves."""
    q = len(c)
    free = q if moves_effects else 0
    for a in range(free):
        c[a] = 0.0
        for b in range(q):
            L[a, b] = a == b
    for step in steps:
        step.H = 0.0
        for column in range(1 + q):
            step.h[column] = 0.0
    for t in range(len(cells)):
        for j in range(cells.shape[1]):
            cell = cells[t, j]
            if math.isnan(cell.y):
                continue
            for a in range(free):
                c[a] += cell.effects[a] * cell.pull
                for b in range(a + 1):
                    L[a, b] += cell.effects[a] * cell.weight * cell.effects[b]
            if len(steps):
                steps[t].H += cell.design**2 * cell.weight
                steps[t].h[0] += cell.design * cell.pull
                for a in range(q):
                    steps[t].h[1 + a] += cell.design * cell.weight * cell.effects[a]
    filter_variances(steps)
    for column in range(1 + q):
        _smooth(steps, column)
    if moves_effects:
        for step in steps:  # the state follows c, and so takes some of its information
            for a in range(q):
                c[a] -= step.h[1 + a] * step.x[0]
                for b in range(a + 1):
                    L[a, b] -= step.h[1 + a] * step.x[1 + b]
        cholesky(L)
        solve_triangle(L, c, False)
        solve_triangle(L, c, True)
    for step in steps:
        step.mode, step.push = step.x[0], step.r[0]
        for a in range(q):
            step.mode -= step.x[1 + a] * c[a]
            step.push -= step.r[1 + a] * c[a]


@loop_part
def find_mode(
    family: int, cells: Any, steps: Any, c: Any, old_c: Any, L: Any, from_scratch: bool
) -> float:
    """Find the mode by Newton's method with step halving, and return the log density there.

    The search starts from the values, or else it holds c and starts from the last mode of x.
    """
    best = _expand(family, cells, steps, c, from_scratch)
    for number in range(_MOST_STEPS):
        for a in range(len(c)):
            old_c[a] = c[a]
        for step in steps:
            step.old_mode, step.old_push = step.mode, step.push
        _newton_step(cells, steps, c, L, from_scratch)
        value = _expand(family, cells, steps, c, False)
        if from_scratch and number == 0:  # the guesses are no point of the model
            best = value
            continue
        for _ in range(_MOST_HALVINGS):
            if not value < best - _ENOUGH:
                break
            for a in range(len(c)):
                c[a] = (c[a] + old_c[a]) / 2
            for step in steps:
                step.mode = (step.mode + step.old_mode) / 2
                step.push = (step.push + step.old_push) / 2
            value = _expand(family, cells, steps, c, False)
        gain, best = value - best, value
        if not gain > _ENOUGH:
            break
    return best
