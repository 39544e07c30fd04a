"""One series under one cluster, as the compiled loops of the exact methods hold it.

The effects are written as a linear function of a standard normal vector c, and the state as its
prior mean plus a chain x with the mean zero. A cell's linear predictor is then

    eta = base + effects . c + design x[t].

A series is held in two arrays of records: ``cells`` (T, p), and ``steps`` (T,), which is empty in a
model without a state.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np

from ..._model.families.densities import log_density

# A part of a compiled loop. It creates no array, so numba need not count references.
loop_part = numba.njit(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)  # type: ignore[call-overload]

MOST_EFFECTS = 3


def _record(numbers: str, **vectors: int) -> np.dtype:
    fields = [(name, float, (size,)) for name, size in vectors.items()]
    return np.dtype([*((name, float, ()) for name in numbers.split()), *fields], align=True)


CELL = _record(
    "y a b guess base design"
    " weight pull"  # the log density is about pull e - weight e^2 / 2, in e = eta - base
    " centre"  # eta at the joint mode
    " of_mean of_theta of_design first second third",  # derivatives, and moments about the centre
    effects=MOST_EFFECTS,
)
STEP = _record(
    "transition shock"  # A and Q; in the first step, Q is the variance of x
    " prior_mean"  # of the state, at c = 0
    " mode push old_mode old_push"  # the mode of x, and that of its shock divided by Q
    " H P gain N"  # the curvature in x; the filter's variance; 1 / (1 + H P); the smoother's N
    " value sd inverse_sd rho"  # see grid.py
    " of_transition of_shock of_input",
    loading=MOST_EFFECTS,  # of the state's prior mean on c
    x=1 + MOST_EFFECTS,  # columns that are smoothed: the data, and the regressor of each effect
    r=1 + MOST_EFFECTS,
    h=1 + MOST_EFFECTS,
)


@loop_part
def without_state(cell: Any, c: Any) -> float:
    """Return a cell's linear predictor at x = 0."""
    eta = cell.base
    for a in range(len(c)):
        eta += cell.effects[a] * c[a]
    return eta


@loop_part
def cholesky(M: Any) -> None:
    """Replace the lower triangle of M by its Cholesky factor, with 0 where it is singular."""
    for a in range(len(M)):
        for b in range(a + 1):
            entry = M[a, b]
            for z in range(b):
                entry -= M[a, z] * M[b, z]
            if a == b:
                M[a, a] = 0.0 if entry < 0 else math.sqrt(entry)
            else:
                M[a, b] = entry / M[b, b] if M[b, b] != 0 else 0.0


@loop_part
def solve_triangle(L: Any, v: Any, transposed: bool) -> None:
    """Replace v by the solution of L u = v, or of L' u = v. A singular direction gets 0."""
    q = len(v)
    for place in range(q):
        a = q - 1 - place if transposed else place
        for b in range(a + 1, q) if transposed else range(0, a):
            v[a] -= (L[b, a] if transposed else L[a, b]) * v[b]
        v[a] = v[a] / L[a, a] if L[a, a] != 0 else 0.0


@loop_part
def row_density(family: int, cells: Any, t: int, c: Any, x: float) -> float:
    total = 0.0
    for j in range(cells.shape[1]):
        cell = cells[t, j]
        if not math.isnan(cell.y):
            eta = without_state(cell, c) + cell.design * x
            total += log_density(family, eta, cell.y, cell.a, cell.b)[0]
    return total


@loop_part
def add_cell_sums(family: int, cell: Any, eta: float, state: float, mass: float) -> None:
    """Add one node's part to a cell's derivatives, and to the moments of its linear predictor."""
    distance = eta - cell.centre
    cell.first += mass * distance
    cell.second += mass * distance**2
    cell.third += mass * distance**3
    if not math.isnan(cell.y):
        _, slope, of_theta = log_density(family, eta, cell.y, cell.a, cell.b)
        cell.of_mean += mass * slope
        cell.of_design += mass * slope * state
        cell.of_theta += mass * of_theta


@loop_part
def load(
    given: Any, k: int, start: int, mean: Any, cov: Any, cells: Any, steps: Any, R: Any
) -> None:
    """Fill the records of one run under one cluster. The effects are their mean plus R c."""
    y, guess, first, second, obs_mean, design, effect_design, transition, state_cov, inputs = given
    q = len(R)
    n = len(mean) - q
    for a in range(q):
        for b in range(q):
            R[a, b] = cov[n + a, n + b] if b <= a else 0.0
    cholesky(R)
    for t in range(len(steps)):
        step, row = steps[t], start + t
        step.mode = step.push = step.of_transition = step.of_shock = step.of_input = 0.0
        if t == 0:
            step.transition, step.shock, step.prior_mean = 0.0, cov[0, 0], mean[0]
            for a in range(q):
                step.loading[a] = cov[1 + a, 0]
            solve_triangle(R, step.loading[:q], False)
            for a in range(q):
                step.shock -= step.loading[a] ** 2
        else:
            step.transition, step.shock = transition[k, row], state_cov[k, row]
            step.prior_mean = step.transition * steps[t - 1].prior_mean + inputs[k, row]
            for a in range(q):
                step.loading[a] = step.transition * steps[t - 1].loading[a]
        step.shock = 0.0 if step.shock < 0 else step.shock
    for t in range(len(cells)):
        for j in range(cells.shape[1]):
            cell, row = cells[t, j], start + t
            cell.y, cell.guess, cell.design = y[row, j], guess[k, row, j], design[k, row, j]
            cell.a, cell.b, cell.base = first[k, row, j], second[k, row, j], obs_mean[k, row, j]
            cell.base += cell.design * steps[t].prior_mean if n else 0.0
            cell.of_mean = cell.of_theta = cell.of_design = 0.0
            cell.first = cell.second = cell.third = 0.0
            for a in range(q):
                cell.base += effect_design[k, row, j, a] * mean[n + a]
                cell.effects[a] = cell.design * steps[t].loading[a] if n else 0.0
                for b in range(a, q):
                    cell.effects[a] += effect_design[k, row, j, b] * R[b, a]


@loop_part
def store(cells: Any, steps: Any, k: int, start: int, by_cell: Any, by_step: Any) -> None:
    """Write a run's derivatives, and the cumulants of its linear predictors, to arrays by row."""
    for t in range(len(cells)):
        for j in range(cells.shape[1]):
            cell = cells[t, j]
            mean, variance = cell.first, cell.second - cell.first**2
            cumulants = cell.centre + mean, variance, cell.third - mean * (3 * variance + mean**2)
            for place, value in enumerate(
                (cell.of_mean, cell.of_theta, cell.of_design) + cumulants
            ):
                by_cell[place, k, start + t, j] = value
    for t, step in enumerate(steps):
        for place, value in enumerate((step.of_input, step.of_shock, step.of_transition)):
            by_step[place, k, start + t] = value
