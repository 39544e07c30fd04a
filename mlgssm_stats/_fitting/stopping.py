"""The stopping rule, which is applied after each round of BFGS steps from a new curvature."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum

TOLERANCE = 1e-8  # of log-likelihood, which leaves estimates within about 1e-4 standard errors

_ROUNDING = 1e-14  # of the log-likelihood, for each observed value
# A quadratic model only estimates the gain that is left. So steps go on while it predicts a
# tenth of the tolerance, and a round is progress only if it gains ten times the tolerance.
MARGIN = 10
# On a flat ridge the curvature is mostly rounding error, and predicts gains that no step finds.
# Only a prediction above so many tolerances shows that the score is not zero.
_STALLED_FACTOR = 1e4
_DISTANCE_PER_VALUE = 1e-11  # standard errors; a large panel's costly steps stop sooner
_FARTHEST = 1e-3  # standard errors
NEAR = 2e-3  # of log-likelihood, well within what counts as one maximum
_BELOW = 1e-5  # a run that joins another stays this far below, so that the other still wins


class Verdict(Enum):
    """The outcome of a round of steps. Each value is the message of a run that ends that way."""

    GO_ON = ""
    CONVERGED = "no step gains more than the tolerance"
    JOINED = "it has reached a maximum that another run has converged to"
    BEHIND = "it is too far behind another run to catch up"
    STALLED = "no higher point was found, though the score is not zero"


def stopping_rule(gained: float, predicted: float, tolerance: float) -> Verdict:
    """Decide if a run goes on, has converged or has stalled, from its actual and predicted gain."""
    if gained >= MARGIN * tolerance:
        return Verdict.GO_ON
    return Verdict.CONVERGED if predicted < _STALLED_FACTOR * tolerance else Verdict.STALLED


def has_joined(llf: float, predicted: float, known_maxima: Sequence[float]) -> bool:
    """Return whether a run is about to converge to a maximum that another run has reached."""
    return predicted < NEAR and any(_BELOW < height - llf < NEAR for height in known_maxima)


def usable_tolerance(tolerance: float, cells: int) -> float:
    """Return the tolerance, raised to the rounding error of a sum over ``cells`` values."""
    return max(tolerance or TOLERANCE, _ROUNDING * cells)


def polish_distance(tolerance: float, cells: int) -> float:
    """Return how near its maximum, in standard errors, a converged run is brought by refinement.

    By default this equals the tolerance. A loose tolerance leaves next to nothing to refine.
    """
    return min(max(tolerance**2 / TOLERANCE, _DISTANCE_PER_VALUE * cells), _FARTHEST)
