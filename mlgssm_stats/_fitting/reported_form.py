"""Write a maximum in the form that is reported: in the canonical basis, largest cluster first."""

from __future__ import annotations

from functools import cmp_to_key

import numpy as np

from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .normalisation import normalise
from .numbering import interchangeable, reordered
from .run import Run

# A badly conditioned change of basis loses digits. It may cost this much log-likelihood,
_LOSS = 1e-5  # which no printed figure shows,
_LOSS_PER_CELL = 1e-11  # and the rounding of a long sum.
_TIED_WEIGHTS = 1e-5  # about how exactly a converged fit knows its weights
_TIED_VARIANCES = 1e-3  # and the logarithms of its forecast variances
_CLEAR_CHANGE = 0.1  # of the log-likelihood; far more than a converged fit leaves open
_MEAN_BLOCKS = ("obs_coef", "time_effects")  # which no basis of the states affects


def reported_form(likelihood: Likelihood, run: Run) -> Evaluation:
    """Evaluate a run's maximum normalised, in the reported basis, and with its clusters sorted."""
    structure, layout = likelihood.structure, likelihood.layout
    end = likelihood.recall(run.params, run.stats)
    if not np.array_equal(params := normalise(likelihood, end), end.params):
        end = likelihood.evaluate(params, floor=False)
    held = ~likelihood.free(in_basis=False)
    allowed = _LOSS + _LOSS_PER_CELL * likelihood.summary.cells.sum()
    scale = np.sqrt(end.forecast_variance)
    for blocks in structure.dynamics.reported_forms(structure.blocks, end.blocks, scale):
        params = np.where(held, end.params, layout.pack(blocks))
        candidate = likelihood.assess(_in_order(likelihood, end, params))
        if abs(candidate.llf - end.llf) < allowed:  # the change of basis kept the distribution
            return candidate
    return likelihood.assess(_in_order(likelihood, end, end.params))


def _in_order(likelihood: Likelihood, end: Evaluation, params: np.ndarray) -> np.ndarray:
    """Sort the clusters of ``params``, which are the parameters of ``end`` in some basis.

    The order is by falling size. In a tie the cluster with the smaller forecast variance comes
    first, and if that is tied too, the one with the lower parameters. Clusters with known labels
    keep their numbers, and the others share out the rest. Under constraints the order is kept.
    """
    if likelihood.fixed:
        return params
    size_rank = _ranks(-likelihood.structure.mixing.sizes(end), _TIED_WEIGHTS)
    log_variance = np.log(end.forecast_variance).sum(axis=1)

    def compare(a: int, b: int) -> int:
        if size_rank[a] != size_rank[b]:
            return int(size_rank[a] - size_rank[b])
        if abs(log_variance[a] - log_variance[b]) > _TIED_VARIANCES:
            return int(np.sign(log_variance[a] - log_variance[b]))
        return int(np.sign(_first_difference(likelihood, params, end.llf, a, b)))

    order = np.arange(likelihood.structure.k_clusters)
    movable = interchangeable(likelihood).sum(axis=1) > 1
    order[movable] = sorted(order[movable], key=cmp_to_key(compare))
    return reordered(likelihood, params, order)


def _ranks(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Rank values from the lowest up, giving one rank to neighbours within the tolerance."""
    rising = np.argsort(values, kind="stable")
    ranks = np.empty(len(values), dtype=int)
    ranks[rising] = np.cumsum(np.diff(values[rising], prepend=values.min()) > tolerance)
    return ranks


def _first_difference(
    likelihood: Likelihood, params: np.ndarray, llf: float, a: int, b: int
) -> float:
    """Return cluster a's value less b's, for the first parameter in which they clearly differ.

    The coefficients of the mean come first. A difference is clear if the log-likelihood changes
    when both clusters take the mean of the two. That test needs no units, and it passes over what a
    fit leaves to rounding, such as two variances that are both all but zero.
    """
    layout = likelihood.layout
    names = [name for name, block in layout.blocks.items() if not block.is_mixing]
    names.sort(key=lambda name: name not in _MEAN_BLOCKS)
    pairs = np.hstack([layout.index[name][[a, b]].reshape(2, -1) for name in names])
    pairs = pairs[:, params[pairs[0]] != params[pairs[1]]]

    def is_clear(positions: np.ndarray) -> bool:
        changed = params.copy()
        changed[positions] = params[positions].mean(axis=0)
        with np.errstate(all="ignore"):
            found = likelihood.evaluate(changed, score=False, floor=False).llf
        return not abs(found - llf) < _CLEAR_CHANGE

    if not is_clear(pairs):  # the clusters are identical or empty, and either order will do
        return 0.0
    first = next((pair for pair in pairs.T if is_clear(pair)), None)
    return 0.0 if first is None else params[first[0]] - params[first[1]]
