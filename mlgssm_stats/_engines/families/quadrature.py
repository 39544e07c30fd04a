"""Adaptive Gauss-Hermite quadrature over a series' effects, around the grid filter for any state.

The nodes are centred on the joint mode and scaled by the curvature there. Each series takes rules
of rising size until their results settle, so the error of a likelihood is measured, not assumed.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._common.linalg import outer, tr
from ..._data.workers import in_threads, threads_for
from ..compile import run_loops
from .grid import grid_filter, grid_smoother, last_state, lay_grid, state_at_mode
from .latent import Details, Integral, Latent, Moments, Wanted
from .mode import find_mode
from .rules import SIZES, rules
from .series import (
    CELL,
    STEP,
    add_cell_sums,
    load,
    loop_part,
    row_density,
    solve_triangle,
    store,
    without_state,
)


class Accuracy(NamedTuple):
    """The most by which a rule's result may differ from the last, and that from the one before.

    The second limit is there because two rules can agree by accident.
    """

    last: float
    earlier: float
    most_nodes: int  # of the grid
    finer: int = 0  # the result is from so many rules on, or back if there are no more


EXACT, ROUGH = Accuracy(1e-6, 1e-4, SIZES[-1]), Accuracy(1e-3, math.inf, 40)
FINER = EXACT._replace(finer=2)

_USUAL_LOGLIKE = 100.0  # a series whose log-likelihood is larger has wider limits
_NO_VALUES = (math.inf, math.inf, math.inf)
_MOST_NODES = (3, 224, 80, 28)  # along each axis, by the number of effects
_COST_OF_A_CELL = 100  # times its cost in a Kalman filter, roughly
_NEGLIGIBLE = 1e-14  # a node's share of an integral


class _Run(NamedTuple):
    """One run under one cluster, with the arrays in which the loops work."""

    family: int
    cells: Any
    steps: Any
    R: Any  # the effects are their mean plus R c
    L: Any  # L L' is the curvature in c at the mode
    mode: Any  # of c
    c: Any  # at the present node
    spare: Any
    shares: Any  # of the nodes in the integral
    rules: Any
    of_grid: Any


def integrate(latent: Latent, wanted: Wanted, accuracy: Accuracy) -> Integral:
    """Integrate over at most one state and three effects."""
    system, (K, rows, p), runs = latent.system, latent.shape, len(latent.starts)
    n, m, longest = system.design.shape[-1], latent.first.mean.shape[-1], latent.lengths.max()
    q, most = m - n, SIZES.index(_MOST_NODES[m - n])
    of_cells = latent.guess, latent.a, latent.b, system.obs_mean, system.design.sum(axis=-1)
    of_steps = system.transition, system.state_cov, system.state_intercept + system.state_input
    given = [
        np.array([latent.family, n, wanted is Wanted.FINAL, wanted is Wanted.DETAILS, most]),
        np.array(accuracy),
        *(latent.starts, latent.lengths, *latent.first[:2]),
        *(latent.y, *map(latent.by_cell, of_cells), latent.by_row(system.effect_design, 2)),
        *(latent.by_row(x.reshape(*x.shape[:2], -1).sum(axis=2), 0) for x in of_steps),
    ]
    size, kept = (1 + m) * (wanted is Wanted.FINAL), rows * (wanted is Wanted.DETAILS)
    shapes = (K, runs), (K, runs, m), (K, runs, size, size, size), (K, runs, 2, 1 + q, q)
    found = [np.zeros(shape) for shape in (*shapes, (6, K, kept, p), (3, K, kept))]

    def integrate_some(tasks: np.ndarray) -> None:
        work = [np.zeros((longest, p), CELL), np.zeros(longest * n, STEP), np.zeros((2, q, q))]
        work += [np.zeros((3, q)), np.empty(SIZES[: most + accuracy.finer + 1][-1] ** q)]
        work += [np.empty(longest * n * SIZES[-1]), np.empty((4, SIZES[-1]))]
        run_loops(_integrate_runs, [tasks, *given], [*found, *work, *rules()])

    cost = _COST_OF_A_CELL * K * p * int(latent.lengths.sum())
    in_threads(integrate_some, np.array_split(np.arange(K * runs), threads_for(cost)), cost)
    loglike, centre, sums, of_effects, by_cell, by_step = found
    if wanted is Wanted.FINAL:
        return Integral(loglike, final=_cumulants(centre, sums))
    if wanted is Wanted.DETAILS:
        return Integral(loglike, details=_details(by_cell, by_step, of_effects, n))
    return Integral(loglike)


def _cumulants(centre: np.ndarray, sums: np.ndarray) -> Moments:
    """Convert the third moments of (1, a vector less its ``centre``) to the vector's cumulants."""
    mean, square = sums[..., 0, 0, 1:], sums[..., 0, 1:, 1:]
    part = (square - 2 / 3 * outer(mean, mean))[..., None] * mean[..., None, None, :]
    third = sums[..., 1:, 1:, 1:] - part - part.swapaxes(-1, -2) - part.swapaxes(-1, -3)
    return Moments(centre + mean, square - outer(mean, mean), third)


def _details(by_cell: np.ndarray, by_step: np.ndarray, of_effects: np.ndarray, n: int) -> Details:
    of_input, of_shock, of_transition = by_step[..., None, None][..., :n, :n]
    by_row = {"obs_mean": by_cell[0], "theta": by_cell[1], "design": by_cell[2, ..., None][..., :n]}
    by_row |= {"state_input": of_input.sum(-1), "state_cov": of_shock, "transition": of_transition}
    # The effects' prior is normal, so the derivative in its covariance needs only E[c c'].
    R, squares = of_effects[:, :, 0, 1:], of_effects[:, :, 1, 1:]
    identity = np.eye(R.shape[-1])
    inverse = np.linalg.inv(R + identity * (R == 0))
    by_series = {
        "re_cov": tr(inverse) @ (squares - identity) @ inverse / 2,
        "initial_effects": of_effects[:, :, 1, :n] @ tr(R),
    }
    return Details(by_cell[3:], by_row, by_series)


def _integrate_runs(given: Any, out: Any) -> None:
    (family, n, with_final, with_details, most), accuracy, starts, lengths, mean, cov = given[1:7]
    loglike, centre, sums, of_effects, by_cell, by_step = out[:6]
    all_cells, all_steps, (R, L), (mode, c, spare), shares = out[6:11]
    for task in given[0]:
        k, i = divmod(task, len(starts))
        cells, steps = all_cells[: lengths[i]], all_steps[: lengths[i] * n]
        run = _Run(family, cells, steps, R, L, mode, c, spare, shares, out[13:], out[11:13])
        load(given[7:], k, starts[i], mean[k, i], cov[k, i], cells, steps, R)
        peak = find_mode(family, cells, steps, mode, spare, L, True)
        if not math.isfinite(peak):
            loglike[k, i] = centre[k, i, 0] = math.nan
            continue
        _set_centres(run, mean[k, i], centre[k, i])
        wider = max(abs(peak) / _USUAL_LOGLIKE, 1.0)
        needed = Accuracy(
            wider * accuracy[0], wider * accuracy[1], int(accuracy[2]), int(accuracy[3])
        )
        grid, loglike[k, i], error = _choose_grid(run, needed) if n else (0, 0.0, 0.0)
        if error > needed.last:  # no number of nodes for the effect could make up for that
            needed = Accuracy(error, math.inf, needed.most_nodes, needed.finer)
        rule, shares[0] = 0, 1.0
        if len(c):
            rule, loglike[k, i] = _choose_rule(run, grid, needed, most)
        for node in range(run.rules[0][rule] ** len(c) * (with_final or with_details)):
            if shares[node] < _NEGLIGIBLE:
                continue
            _move_to_node(run, rule, node)
            if n and len(c):  # otherwise any grid is still that of the only node
                _given_effects(run, grid)
            if with_final:
                _add_final(run, grid, shares[node], centre[k, i], sums[k, i])
            else:
                _add_details(run, grid, shares[node], of_effects[k, i])
        if with_details:
            store(cells, steps, k, starts[i], by_cell, by_step)


@loop_part
def _set_centres(run: _Run, prior_mean: Any, centre: Any) -> None:
    """Record the linear predictors and the last latent vector at the joint mode."""
    cells, steps, n = run.cells, run.steps, min(len(run.steps), 1)
    for t in range(len(cells)):
        for j in range(cells.shape[1]):
            cells[t, j].centre = without_state(cells[t, j], run.mode)
            cells[t, j].centre += cells[t, j].design * steps[t].mode if n else 0.0
    if n:
        centre[0] = state_at_mode(steps[-1], run.mode)
    for a in range(len(run.mode)):
        centre[n + a] = prior_mean[n + a]
        for b in range(a + 1):
            centre[n + a] += run.R[a, b] * run.mode[b]


@loop_part
def _last_rule(values: tuple[float, ...], rule: int, is_most: bool, needed: Accuracy) -> int:
    """Return the rule to end with, given the last three results, or -1 if that is not yet known."""
    if abs(values[2] - values[1]) < needed.last and abs(values[1] - values[0]) <= needed.earlier:
        return rule + needed.finer if rule + needed.finer < len(SIZES) else rule - needed.finer
    return rule - needed.finer if is_most else -1


@loop_part
def _choose_grid(run: _Run, needed: Accuracy) -> tuple[int, float, float]:
    """Return the rule that the grid needs at the mode of the effects, its result and its error."""
    series = run.family, run.cells, run.steps, run.mode
    approximation, values, rule, last = lay_grid(*series), _NO_VALUES, 0, -1
    while rule != last:
        rule = rule + 1 if last < 0 else last
        values = values[1], values[2], grid_filter(*series, run.rules, rule, run.of_grid)
        is_most = run.rules[0][rule] == needed.most_nodes
        last = _last_rule(values, rule, is_most, needed) if last < 0 else last
    return last, approximation + values[2], abs(values[2] - values[1])


@loop_part
def _move_to_node(run: _Run, rule: int, node: int) -> float:
    """Set c to a node of a product rule, and return the log of its weight under the prior."""
    (sizes, nodes, log_weights), c, total = run.rules[:3], run.c, 0.0
    for a in range(len(c)):
        node, i = divmod(node, sizes[rule])
        c[a] = nodes[rule, i]
        total += log_weights[rule, i] + c[a] ** 2 / 2
    solve_triangle(run.L, c, True)
    for a in range(len(c)):
        c[a] += run.mode[a]
        total -= c[a] ** 2 / 2
    return total


@loop_part
def _given_effects(run: _Run, grid: int) -> float:
    """Return the log-likelihood at the present node, with any state integrated out."""
    series, total = (run.family, run.cells, run.steps, run.c), 0.0
    if len(run.steps):
        find_mode(*series, run.spare, run.L, False)
        return lay_grid(*series) + grid_filter(*series, run.rules, grid, run.of_grid)
    for t in range(len(run.cells)):
        total += row_density(run.family, run.cells, t, run.c, 0.0)
    return total


@loop_part
def _over_effects(run: _Run, grid: int, rule: int) -> float:
    """Return the log-likelihood by one rule for the effects, and set each node's share of it."""
    shares, count, top, total = run.shares, run.rules[0][rule] ** len(run.c), -math.inf, 0.0
    for node in range(count):
        shares[node] = _move_to_node(run, rule, node) + _given_effects(run, grid)
        if node > 0 and math.isnan(shares[node]):  # a grid can fail far from the mode
            shares[node] = -math.inf
        top = max(top, shares[node])
    for node in range(count):
        shares[node] = math.exp(shares[node] - top)
        total += shares[node]
    for node in range(count):
        shares[node] /= total
    for a in range(len(run.c)):
        total /= run.L[a, a]
    return top + math.log(total)


@loop_part
def _choose_rule(run: _Run, grid: int, needed: Accuracy, most: int) -> tuple[int, float]:
    """Return the rule that the effects need, and its result."""
    values, rule, last = _NO_VALUES, -1, -1
    while last < 0 or rule != last:
        rule = rule + 1 if last < 0 else last
        values = values[1], values[2], _over_effects(run, grid, rule)
        last = _last_rule(values, rule, rule == most, needed) if last < 0 else last
    return last, values[2]


@loop_part
def _add_final(run: _Run, grid: int, share: float, centre: Any, sums: Any) -> None:
    """Add a node's part to the third moments of (1, the last latent vector less its ``centre``)."""
    n, v, variance, third = min(len(run.steps), 1), run.of_grid[1][0], 0.0, 0.0
    v[0] = 1.0
    if n:
        shift, variance, third = last_state(run.steps, run.of_grid, run.rules[0][grid])
        v[1] = state_at_mode(run.steps[-1], run.c) + shift - centre[0]
    for a in range(len(run.c)):
        v[1 + n + a] = 0.0
        for b in range(a + 1):
            v[1 + n + a] += run.R[a, b] * (run.c[b] - run.mode[b])
    for a in range(len(sums)):
        for b in range(len(sums)):
            for z in range(len(sums)):
                spread = (a == b == 1) * v[z] + (a == z == 1) * v[b] + (b == z == 1) * v[a]
                skew = (a == b == z == 1) * third
                sums[a, b, z] += share * (v[a] * v[b] * v[z] + variance * spread + skew)


@loop_part
def _add_details(run: _Run, grid: int, share: float, of_effects: Any) -> None:
    """Add a node's part to the derivatives and the smoothed moments.

    ``of_effects`` takes R, and then the mean of (r, c) c'; r is the derivative in the first state.
    """
    cells, c, of_first = run.cells, run.c, 0.0
    if len(run.steps):
        of_first = grid_smoother(
            run.family, cells, run.steps, c, run.rules, grid, run.of_grid, share
        )
    else:
        for t in range(len(cells)):
            for j in range(cells.shape[1]):
                add_cell_sums(run.family, cells[t, j], without_state(cells[t, j], c), 0.0, share)
    for b in range(len(c)):
        of_effects[1, 0, b] += share * of_first * c[b]
        for a in range(len(c)):
            of_effects[0, 1 + a, b] = run.R[a, b]
            of_effects[1, 1 + a, b] += share * c[a] * c[b]
