"""Move a start onto the restrictions of a problem."""

from __future__ import annotations

import numpy as np

from .basis import in_basis, to_basis
from .linalg import at_least, scaled_eigh
from .parameters import COVARIANCES
from .problem import Problem


def admit(problem: Problem, params: np.ndarray) -> np.ndarray:
    """A nearby point to start from: in the basis, above the floor, with the constraints met."""
    spec, layout = problem.spec, problem.spec.layout
    blocks = layout.unpack(params)
    if problem.needs_basis and not in_basis(spec, params):
        blocks = to_basis(blocks) or {}
        if not blocks:
            raise ValueError(
                "Constraints, shared state regressors and a diffuse first state need the reported "
                "basis, which this start does not have: some state never affects the first "
                "variables. Try fewer k_states, or other start_params."
            )
    if "obs_cov" in blocks:
        blocks["obs_cov"] = at_least(blocks["obs_cov"], problem.floor)
    if problem.holds_mean:  # the time effects take over what the mean did
        state = blocks["initial_mean"][..., None]
        for t in range(problem.profile.first_entry, blocks["time_effects"].shape[1]):
            blocks["time_effects"][:, t] += (blocks["design"] @ state)[..., 0]
            state = blocks["transition"] @ state
        blocks["initial_mean"] = np.zeros_like(blocks["initial_mean"])
    params = layout.pack(blocks)
    return meet_constraints(problem, params) if problem.fixed else params


def meet_constraints(problem: Problem, params: np.ndarray) -> np.ndarray:
    """Set the fixed entries, then ease the free ones until the model is a valid one."""
    layout = problem.spec.layout
    params[list(problem.fixed)] = list(problem.fixed.values())
    free = problem.free(problem.needs_basis)
    weights = layout.positions("weights")
    if len(weights):
        left = 1 - params[weights[~free[weights]]].sum()
        movable = weights[free[weights]]
        if (params[weights] <= 0).any() or (left <= 0 if len(movable) else abs(left) > 1e-12):
            raise ValueError("constraints: weights must be positive and sum to one.")
        params[movable] *= left / (params[movable].sum() or 1)

    ease = np.ones(len(params))
    for name in ("transition", "component_params", *COVARIANCES):
        for index in layout.index.get(name, ()):
            if any(at in problem.fixed for at in index.ravel()):
                ease[index[index >= 0]] = 0.8
                if name in COVARIANCES:
                    ease[index.diagonal()] = 1.25
    for _ in range(60):
        blocks = layout.unpack(params)
        covariances = [blocks[name] for name in COVARIANCES if name in blocks]
        valid = all(scaled_eigh(cov)[0].min() > -1e-12 for cov in covariances)
        if valid and np.isfinite(problem.evaluate(params, score=False).llf):
            return params
        params = np.where(free, params * ease, params)
    names = ", ".join(layout.names[at] for at in problem.fixed)
    raise ValueError(
        f"constraints: no valid model has these values of {names}. Variances cannot be negative, "
        "and a stationary first state needs stable dynamics."
    )
