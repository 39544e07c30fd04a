"""Write a maximum the way that it is reported: in the canonical basis, largest cluster first."""

from __future__ import annotations

import numpy as np

from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .normalisation import normalise
from .numbering import interchangeable
from .run import Run

# A badly conditioned change of basis loses digits. It may cost this much log-likelihood,
_LOSS = 1e-5  # which no printed figure shows,
_LOSS_PER_CELL = 1e-11  # and the rounding of a long sum.
_TIED_WEIGHTS = 1e-5  # about how exactly a converged fit knows its weights


def reported_form(likelihood: Likelihood, run: Run) -> Evaluation:
    """The same distribution. One E-step both checks that it is, and serves the results."""
    structure, layout = likelihood.structure, likelihood.layout
    end = likelihood.recall(run.params, run.stats)
    if not np.array_equal(params := normalise(likelihood, end), end.params):
        end = likelihood.evaluate(params, floor=False)
    order = _order(likelihood, end)
    held = ~likelihood.free(in_basis=False)
    allowed = _LOSS + _LOSS_PER_CELL * likelihood.summary.cells.sum()
    scale = np.sqrt(end.forecast_variance)
    for blocks in structure.dynamics.reported_forms(structure.blocks, end.blocks, scale):
        params = np.where(held, end.params, layout.pack(blocks))
        candidate = likelihood.assess(layout.reorder(params, order))
        if abs(candidate.llf - end.llf) < allowed:
            return candidate
    return likelihood.assess(layout.reorder(end.params, order))


def _order(likelihood: Likelihood, end: Evaluation) -> np.ndarray:
    """By falling size, and in a tie the calmer first. Constraints have numbered them already.

    Clusters with known labels keep their numbers, and the others share out the rest.
    """
    order = np.arange(likelihood.structure.k_clusters)
    if likelihood.fixed:
        return order
    sizes = likelihood.structure.mixing.sizes(end)
    by_size = np.argsort(-sizes, kind="stable")
    tier = np.empty(len(sizes), dtype=int)
    tier[by_size] = np.cumsum(np.diff(sizes[by_size], prepend=sizes.max()) < -_TIED_WEIGHTS)
    ranking = np.lexsort((np.log(end.forecast_variance).sum(axis=1), tier))
    movable = interchangeable(likelihood).sum(axis=1) > 1
    order[movable] = ranking[movable[ranking]]
    return order
