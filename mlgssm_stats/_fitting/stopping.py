"""When a run has ended. It is judged after each round of steps from a newly measured curvature."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum

TOLERANCE = 1e-8  # of log-likelihood, which leaves estimates within about 1e-4 standard errors

_ROUNDING = 1e-14  # of the log-likelihood, for each observed value
# A quadratic model only estimates the gain that is left. So steps are taken while they promise a
# tenth of the tolerance, and a round is progress only if it gains ten times the tolerance.
_MARGIN = 10
# On a flat ridge the curvature is mostly rounding error, and promises gains that no step finds.
# Only a larger promise shows that the score is not zero.
_EMPTY_PROMISE = 1e4
_DISTANCE_PER_VALUE = 1e-11  # since a step on a large panel is dear
_FARTHEST = 1e-3
NEAR = 2e-3  # of log-likelihood, well within what counts as one maximum
_BELOW = 1e-5  # and enough for the other run to stay the better one


class Verdict(Enum):
    """The values are the messages of a run that ends so."""

    GO_ON = ""
    CONVERGED = "no step gains more than the tolerance"
    JOINED = "it has reached a maximum that another run has converged to"
    BEHIND = "it is too far behind another run to catch up"
    STALLED = "no higher point was found, though the score is not zero"


def stopping_rule(gained: float, promised: float, tolerance: float) -> Verdict:
    """From what a round ``gained``, and what the curvature ``promised`` that it would."""
    if gained >= least_progress(tolerance):
        return Verdict.GO_ON
    return Verdict.CONVERGED if promised < _EMPTY_PROMISE * tolerance else Verdict.STALLED


def has_joined(llf: float, promised: float, known_maxima: Sequence[float]) -> bool:
    """Whether a run is about to end where another has, so that its last steps would add nothing."""
    return promised < NEAR and any(_BELOW < height - llf < NEAR for height in known_maxima)


def attainable(tolerance: float, cells: int) -> float:
    """The tolerance, raised to what a sum over so many values can resolve."""
    return max(tolerance or TOLERANCE, _ROUNDING * cells)


def last_distance(tolerance: float, cells: int) -> float:
    """From its maximum, in standard errors, to which a run that has ended is still refined.

    By default that is the tolerance itself. A loose one leaves next to nothing to refine.
    """
    return min(max(tolerance**2 / TOLERANCE, _DISTANCE_PER_VALUE * cells), _FARTHEST)


def least_progress(tolerance: float) -> float:
    return _MARGIN * tolerance


def least_promise(tolerance: float) -> float:
    return tolerance / _MARGIN
