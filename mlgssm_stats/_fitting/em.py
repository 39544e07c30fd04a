"""EM with adaptive over-relaxation, on a stack of runs.

Each step that raises the likelihood lets the next go further beyond the M-step's target. A step
that lowers it is replaced by the plain EM step.
"""

from __future__ import annotations

import numpy as np

from .._common.linalg import diagonal, diagonal_matrix, scaled_eigh
from .._data.progress import tick
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Block, Blocks, Kind
from .._model.evaluation import Evaluation
from .mstep import maximise
from .run import Run, last_evaluations, runs_starting_at

_GROWTH = 1.6  # of the relaxation factor after each success
# A run's next proposal, from the boldest to the safest. The last is without the tentative updates.
_RELAXED, _PLAIN, _SAFE = range(3)


def run_em(
    likelihood: Likelihood, start: Evaluation, max_steps: int, least_gain: float
) -> list[Run]:
    """Take up to ``max_steps`` of EM from each start, until a step gains under ``least_gain``."""
    runs = runs_starting_at(start)  # which must have its moments
    going, current = np.arange(len(runs) if max_steps else 0), start
    relaxation, caution = np.ones(len(runs)), np.full(len(runs), _PLAIN)
    while len(going):
        target = maximise(likelihood, current)  # M-step
        tentative: Blocks = {}
        for term in likelihood.structure.terms:
            tentative |= term.tentative_update(current)
        factor = np.where(caution == _RELAXED, relaxation, 1.0)
        proposal = _over_relax(current, target, factor)
        proposal |= _choose(caution < _SAFE, tentative, target)
        trial = likelihood.evaluate(_admissible(likelihood, current, proposal), moments=True)

        gain = trial.llfs - current.llfs
        succeeds = gain >= 0
        relaxation, caution = factor * _GROWTH, np.where(succeeds, _RELAXED, caution + 1)
        # If not even the safest step gains, as at a maximum, the run ends.
        goes_on = np.where(
            succeeds, gain >= least_gain, caution <= (_SAFE if tentative else _PLAIN)
        )
        for at in np.flatnonzero(succeeds):
            trace = [*runs[going[at]].trace, float(trial.llfs[at])]
            runs[going[at]] = Run(trial.params[at], trial.stats[at], True, trace)
            goes_on[at] &= len(trace) <= max_steps
        tick(max(runs[at].llf for at in going))

        current = trial
        if not (succeeds & goes_on).all():
            likelihood = likelihood.of_sets(np.flatnonzero(goes_on))
            going, relaxation, caution = going[goes_on], relaxation[goes_on], caution[goes_on]
            if len(going):
                current = last_evaluations(likelihood, [runs[at] for at in going])
    return runs


def _by_set(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Reshape one value per parameter set so that it broadcasts against ``like``."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def _choose(flags: np.ndarray, blocks: Blocks, others: Blocks) -> Blocks:
    """Take ``blocks`` for the flagged parameter sets, and ``others`` for the remaining ones."""
    if flags.all():
        return blocks
    return {name: np.where(_by_set(flags, new), new, others[name]) for name, new in blocks.items()}


def _over_relax(current: Evaluation, target: Blocks, factor: np.ndarray) -> Blocks:
    """Lengthen the EM step by ``factor``, unless a variance or weight would near its bound."""
    old, beyond = current.blocks, factor - 1
    if not beyond.any():
        return dict(target)
    new = {
        name: aim + _by_set(beyond, aim) * (aim - old[name])
        for name, aim in target.items()
        if not current.layout.blocks[name].diagonal
    }
    for block in current.layout.of_kind(Kind.COVARIANCE):
        new[block.name] = _relaxed_covariance(current, block, target, new, beyond)
    for block in current.layout.of_kind(Kind.SIMPLEX):
        weights, aim = new[block.name], target[block.name]
        weights = np.where((weights < aim / 2).any(axis=-1, keepdims=True), aim, weights)
        # Otherwise each step would multiply the rounding error of their sum by the factor.
        new[block.name] = weights / weights.sum(axis=-1, keepdims=True)
    return new


def _relaxed_covariance(
    current: Evaluation, block: Block, target: Blocks, new: Blocks, beyond: np.ndarray
) -> np.ndarray:
    """Return the over-relaxed covariance, unless it is too near the floor: then the M-step's."""
    aim = target[block.name]
    floor = current.summary.floor if block.floored else np.zeros(block.shape[0])
    if block.diagonal:
        aim = diagonal(aim)
        relaxed = aim + _by_set(beyond, aim) * (aim - diagonal(current.blocks[block.name]))
        has_room = (relaxed >= (aim + floor) / 2).all(axis=-1, keepdims=True)
        return diagonal_matrix(np.where(has_room, relaxed, aim))
    room = scaled_eigh(new[block.name] - (aim + np.diag(floor)) / 2)[0]
    return np.where(room[..., :1, None] >= 0, new[block.name], aim)


def _admissible(likelihood: Likelihood, current: Evaluation, new: Blocks) -> np.ndarray:
    """Return proposed blocks as safeguarded parameters in the required basis, or NaN if invalid."""
    structure, layout = likelihood.structure, likelihood.layout
    is_finite = np.isfinite(layout.pack(new, current.lead)).all(axis=-1)
    new = _choose(is_finite, new, current.blocks)
    for term in structure.terms:
        new = new | term.safeguard(current, new)
    blocks = structure.to_basis(new) if likelihood.needs_basis else new
    if blocks is None:
        return np.full(current.params.shape, np.nan)
    return np.where(is_finite[:, None], layout.pack(blocks, current.lead), np.nan)
