"""A filter on a grid, which integrates one state out of one series at given effects.

The Gaussian approximation at the mode makes the standardised deviations u[t] a chain of standard
normal variables, with the correlation rho[t] between neighbours. The likelihood is that of the
approximation times the mean of the product of g[t](u[t]), each the ratio of a row's density to its
approximation. The filter multiplies by g at the nodes of a Gauss-Hermite rule. It then expands the
product in Hermite polynomials, on which a transition only multiplies the n-th coefficient by rho^n.
So the filter stays exact where a shock is far narrower than the grid, as it is between tied times.

"Other outcomes" in docs/mathematics.md derives the score.
"""

from __future__ import annotations

import math
from typing import Any

import numba

from .mode import filter_variances
from .series import add_cell_sums, loop_part, row_density, without_state

_TAIL = 4.0  # standard deviations, at which the approximation must be as wide as the density
_NO_VARIANCE = 1e-8  # a state's variance, times the curvature, at which only rounding error is left
_ROOT_2, _ROOT_6 = math.sqrt(2), math.sqrt(6)


@numba.njit(fastmath={"reassoc", "contract"}, no_cfunc_wrapper=True, _nrt=False)  # type: ignore[call-overload]
def _dot(a: Any, b: Any, size: int) -> float:
    total = 0.0
    for n in range(size):
        total += a[n] * b[n]
    return total


@loop_part
def _slope(steps: Any, t: int) -> float:
    """Return minus the slope of the prior's log density in x[t], at the mode."""
    later = steps[t + 1].transition * steps[t + 1].push if t + 1 < len(steps) else 0.0
    return steps[t].push - later


@loop_part
def _set_sd(steps: Any) -> None:
    later = 0.0
    for t in range(len(steps) - 1, -1, -1):
        step = steps[t]
        filtered = step.P * step.gain
        step.sd = math.sqrt(max(filtered * (1 - filtered * later), 0.0))
        later = step.transition**2 * step.N


@loop_part
def lay_grid(family: int, cells: Any, steps: Any, c: Any) -> float:
    """Set the Gaussian approximation around the mode, and return its log-likelihood.

    Its curvature is lowered where a density has a heavier tail, so that g stays bounded.
    """
    _set_sd(steps)
    total = sharpness = 0.0
    for t in range(len(steps)):
        step = steps[t]
        step.value = row_density(family, cells, t, c, step.mode)
        total += step.value - step.shock * step.push**2 / 2
        sharpness += step.H + cells[t, 0].design ** 2
        for d in (-_TAIL * step.sd, _TAIL * step.sd):
            if step.H * d * d > _NO_VARIANCE:
                far = row_density(family, cells, t, c, step.mode + d)
                step.H = min(step.H, max(2 * (step.value + _slope(steps, t) * d - far) / d**2, 0.0))
    filter_variances(steps)
    _set_sd(steps)
    for t in range(len(steps)):
        step = steps[t]
        total += math.log(step.gain) / 2
        step.inverse_sd = 1 / step.sd if step.sd**2 * sharpness > _NO_VARIANCE else 0.0
        step.rho = 0.0
        if t > 0 and step.P * steps[t - 1].sd > 0:
            before = steps[t - 1]
            step.rho = before.P * before.gain * step.transition * step.sd / (step.P * before.sd)
    return total


@loop_part
def _weighted_ratio(family: int, cells: Any, steps: Any, t: int, c: Any, u: Any, log_w: Any) -> Any:
    """Return a node's weight times g[t](u)."""
    step = steps[t]
    d = step.sd * u
    change = row_density(family, cells, t, c, step.mode + d) - step.value
    return math.exp(log_w + change - d * (_slope(steps, t) - step.H * d / 2))


@loop_part
def _transition(coef: Any, rho: float, moved: Any, size: int) -> int:
    """Set ``moved`` to the coefficients one step on, and return how many are not negligible."""
    power = 1.0
    for n in range(size):
        moved[n] = coef[n] * power
        power *= rho
        if abs(power) < 1e-30:
            return n + 1
    return size


@loop_part
def grid_filter(
    family: int, cells: Any, steps: Any, c: Any, rules: Any, rule: int, work: Any
) -> Any:
    """Return the log of the mean of the product of g, and keep each step's coefficients.

    Those of step t start at ``work[0][t * size]``, and are scaled so that the first is 1.
    """
    sizes, nodes, log_weights, inner, polynomials = rules
    (kept, spare), size, total = work, sizes[rule], 0.0
    moved, used = spare[0], 1
    moved[0] = 1.0
    for t in range(len(steps)):
        coef = kept[t * size : (t + 1) * size]
        if t > 0:
            used = _transition(kept[(t - 1) * size :], steps[t].rho, moved, size)
        for n in range(size):
            coef[n] = 0.0
        for i in range(inner[rule]):
            at_node = polynomials[rule, i]
            mass = _weighted_ratio(family, cells, steps, t, c, nodes[rule, i], log_weights[rule, i])
            mass *= _dot(at_node, moved, used)
            for n in range(size):
                coef[n] += mass * at_node[n]
        total += math.log(coef[0]) if coef[0] > 0 else math.nan
        scale = 1 / coef[0]
        for n in range(size):
            coef[n] *= scale
    return total


@loop_part
def last_state(steps: Any, work: Any, size: int) -> tuple[float, float, float]:
    """Return the first three cumulants of the last x less its mode, after ``grid_filter``."""
    coef, step = work[0][(len(steps) - 1) * size :], steps[-1]
    mean, square = coef[1], _ROOT_2 * coef[2] + 1
    cube = _ROOT_6 * coef[3] + 3 * mean if size > 3 else 3 * mean
    third = cube - 3 * mean * square + 2 * mean**3
    return step.sd * mean, step.sd**2 * (square - mean**2), step.sd**3 * third


@loop_part
def state_at_mode(step: Any, c: Any) -> float:
    state = step.prior_mean + step.mode
    for a in range(len(c)):
        state += step.loading[a] * c[a]
    return state


@loop_part
def grid_smoother(
    family: int, cells: Any, steps: Any, c: Any, rules: Any, rule: int, work: Any, weight: float
) -> float:
    """Add ``weight`` times the sums of ``add_cell_sums`` and the derivatives in each step.

    Return the derivative in the mean of the first state. ``grid_filter`` must have run.
    """
    sizes, nodes, log_weights, inner, polynomials = rules
    (kept, spare), size = work, sizes[rule]
    past, future, coef, masses = spare[0], spare[1], spare[2], spare[3]
    future[0], of_future, of_input = 1.0, 1, 0.0
    for t in range(len(steps) - 1, -1, -1):
        step, before = steps[t], kept[max(t - 1, 0) * size :]
        of_past = _transition(before, step.rho, past, size)
        for n in range(size):
            coef[n] = 0.0
        total = 0.0
        for i in range(inner[rule]):
            at_node = polynomials[rule, i]
            mass = _weighted_ratio(family, cells, steps, t, c, nodes[rule, i], log_weights[rule, i])
            mass *= _dot(at_node, future, of_future)
            for n in range(size):
                coef[n] += mass * at_node[n]
            masses[i] = mass * _dot(at_node, past, of_past)
            total += masses[i]
        for n in range(size):
            coef[n] /= total
        state = state_at_mode(step, c)
        for j in range(cells.shape[1]):
            cell = cells[t, j]
            eta = without_state(cell, c) + cell.design * step.mode
            for i in range(inner[rule]):
                d = step.sd * nodes[rule, i]
                add_cell_sums(
                    family, cell, eta + cell.design * d, state + d, weight * masses[i] / total
                )
        of_input = _add_step_sums(steps, t, c, before, coef, size, weight)
        of_future = _transition(coef, step.rho, future, size)
    return of_input


@loop_part
def _add_step_sums(steps: Any, t: int, c: Any, a: Any, b: Any, size: int, weight: float) -> float:
    """Add the derivatives in one transition, from the coefficients of the past and of the rest.

    Z10 is the mean derivative of the product of g in u[t - 1], Z01 that in u[t], and so on. By
    Stein's lemma they give the posterior moments of the shock, with no division by its variance.
    """
    step, before = steps[t], steps[max(t - 1, 0)]
    Z10 = Z01 = Z20 = Z11 = Z02 = 0.0
    power = 1.0
    for n in range(size - 1):
        once = power * math.sqrt(n + 1)
        Z10, Z01 = Z10 + once * a[n + 1] * b[n], Z01 + once * a[n] * b[n + 1]
        Z11 += power * (n + 1) * a[n + 1] * b[n + 1]
        if n + 2 < size:
            twice = once * math.sqrt(n + 2)
            Z20, Z02 = Z20 + twice * a[n + 2] * b[n], Z02 + twice * a[n] * b[n + 2]
        power *= step.rho
    # The covariances of the shock over Q with x[t - 1], with u[t - 1] and with u[t].
    lagged = -before.P * before.gain * step.transition * step.N if t > 0 else 0.0
    c1, c2 = lagged * before.inverse_sd, step.sd**2 / step.P * step.inverse_sd if step.P else 0.0
    shift = c1 * Z10 + c2 * Z01
    square = c1 * c1 * Z20 + 2 * c1 * c2 * Z11 + c2 * c2 * Z02
    step.of_input += weight * (step.push + shift)
    step.of_shock += weight * (step.push * (step.push + 2 * shift) - step.N + square) / 2
    if t > 0:
        moved = step.push * (Z10 + step.rho * Z01)
        moved += c1 * (Z20 + step.rho * Z11) + c2 * (Z11 + step.rho * Z02)
        mean = state_at_mode(before, c) * (step.push + shift)
        step.of_transition += weight * (mean + lagged + before.sd * moved)
    return step.push + shift
