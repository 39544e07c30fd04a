"""EM with adaptive over-relaxation.

Each step that succeeds lets the next go further beyond the M-step's target. One that fails is
replaced by the plain step.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._common.linalg import scaled_eigh
from .._data.progress import tick
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks, Kind
from .._model.evaluation import Evaluation
from .mstep import maximise
from .run import Run

_GROWTH = 1.6  # of the relaxation factor after each success


def run_em(likelihood: Likelihood, start: Evaluation, max_steps: int, least_gain: float) -> Run:
    """Steps from an evaluation with moments, until one gains less than ``least_gain``."""
    current = start
    trace = [current.llf]
    relaxation = 1.0
    for _ in range(max_steps):
        target = maximise(likelihood, current)  # M-step
        for factor, params in _proposals(likelihood, current, target, relaxation):
            trial = likelihood.evaluate(params, moments=True)  # E-step
            if trial.llf >= current.llf:
                relaxation = factor * _GROWTH
                break
        else:
            break  # not even the plain step gains, as at a maximum
        gain = trial.llf - current.llf
        current = trial
        trace.append(current.llf)
        tick(current.llf)
        if gain < least_gain:
            break
    return Run.ending_at(current, trace)


def _proposals(
    likelihood: Likelihood, current: Evaluation, target: Blocks, relaxation: float
) -> Iterator[tuple[float, np.ndarray]]:
    """Parameters to try, from the boldest to the safest, each with its relaxation factor."""
    tentative: Blocks = {}
    for term in likelihood.structure.terms:
        tentative |= term.tentative_update(current)

    def candidates() -> Iterator[tuple[float, Blocks]]:
        if relaxation > 1:
            yield relaxation, _over_relax(current, target, relaxation) | tentative
        yield 1.0, target | tentative
        if tentative:
            yield 1.0, target

    for factor, blocks in candidates():
        params = _admissible(likelihood, current, blocks)
        if params is not None:
            yield factor, params


def _over_relax(current: Evaluation, target: Blocks, factor: float) -> Blocks:
    """Go ``factor`` times as far, but leave a variance or weight half of its room to its bound."""
    old = current.blocks
    new = {name: old[name] + factor * (target[name] - old[name]) for name in old}
    for block in current.layout.of_kind(Kind.COVARIANCE):
        name = block.name
        floor = np.diag(current.summary.floor) if block.floored else 0.0
        room = scaled_eigh(new[name] - floor - (target[name] - floor) / 2)[0]
        new[name] = np.where(room[:, :1, None] >= 0, new[name], target[name])
    for block in current.layout.of_kind(Kind.SIMPLEX):
        if (new[block.name] < target[block.name] / 2).any():
            new[block.name] = target[block.name]
        else:  # or each step would multiply the rounding error of their sum by the factor
            new[block.name] /= new[block.name].sum()
    return new


def _admissible(likelihood: Likelihood, current: Evaluation, new: Blocks) -> np.ndarray | None:
    """``new`` as parameters that the fit may move to; None if there are none like it."""
    structure = likelihood.structure
    if not all(np.isfinite(value).all() for value in new.values()):
        return None
    for term in structure.terms:
        new = new | term.safeguard(current, new)
    blocks = structure.to_basis(new) if likelihood.needs_basis else new
    return None if blocks is None else structure.layout.pack(blocks)
