"""Find confidence limits by profiling the likelihood of functions of the parameters.

The profile at a value is the highest likelihood among the parameters that give the quantity that
value. A quantity may be any smooth function of the parameters, so it cannot simply be held fixed.
Instead the optimiser maximises the likelihood less a quadratic penalty on its distance from a
target. Wherever that run ends is an exact point of the profile, and the penalty's derivative there
is the profile's slope. Newton's method on the root of the likelihood ratio gives the next target.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from .._common.linalg import TINY
from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .optimiser import finish
from .run import runs_starting_at
from .schedule import max_runs_per_stack, split_evenly

_STEP = 1e-7  # of a parameter's size, for the quantity's derivatives
_TOLERANCE = 1e-4  # of log-likelihood, for each point of the profile
_MOST_STEPS = 150  # of the optimiser, for each point
_MOST_POINTS = 25
_CLOSE = 0.02  # in the root of the likelihood ratio; a last Newton step then follows
_NEGLIGIBLE = 1e-3  # a step, as a share of the distance from the estimate
_GROWTH = 3  # the longest step along a flat profile, as a multiple of that distance
_UNBOUNDED = 1e6  # a limit that is so many first steps away counts as infinite
_STIFFNESS = 5  # the penalty's width is the step divided by this,
_LEAST_WIDTH = 0.1  # but at least this share of the local standard error


class Quantities(NamedTuple):
    """Functions of the parameters that are profiled together."""

    function: Callable[[np.ndarray], np.ndarray]  # from (..., params) to (..., quantities)
    support: np.ndarray  # the positions of the parameters that they depend on
    sizes: np.ndarray  # the typical size of each of those parameters


class Side(NamedTuple):
    """One confidence limit to be found, lower or upper, of one quantity."""

    quantity: int
    first_step: float  # a guess of the limit less the estimate, whose sign gives the direction
    end: float  # of the quantity's range in that direction
    critical: float  # the root of the likelihood ratio at the limit


class Profile(NamedTuple):
    limits: np.ndarray  # (sides,)
    at_limits: np.ndarray  # (sides, params) the last point on each side
    gain: float  # by how much the highest point was above the given maximum
    highest: np.ndarray  # its parameters


class _Target(NamedTuple):
    start: np.ndarray  # the parameters
    target: float
    width: float


class _Point(NamedTuple):
    params: np.ndarray
    value: float  # of the quantity
    root: float  # of the likelihood ratio


@dataclass(frozen=True)
class _Penalised(Likelihood):
    """A likelihood less a penalty, ((quantity - target) / width)^2 / 2, for each parameter set."""

    quantities: Any = None
    targets: Any = None  # (sets, 3) the number of the quantity, the target and the width
    in_basis: bool = False

    @property
    def needs_basis(self) -> bool:  # type: ignore[override]
        """Whether to stay in the reported basis, in which alone the quantities have a meaning."""
        return self.in_basis and bool(self.structure.structural)

    def of_sets(self, sets: Sequence[int] | np.ndarray) -> Likelihood:
        return replace(super().of_sets(sets), targets=self.targets[sets])  # type: ignore[call-arg]

    def values(self, params: np.ndarray) -> np.ndarray:
        """Return the value of each parameter set's profiled quantity, with shape (..., sets)."""
        with np.errstate(all="ignore"):
            found = self.quantities.function(np.nan_to_num(params, posinf=0, neginf=0))
        return found[..., np.arange(len(self.targets)), self.targets[:, 0].astype(int)]

    def _excess(self, params: np.ndarray) -> np.ndarray:
        return (self.values(params) - self.targets[:, 1]) / self.targets[:, 2]

    def evaluate(self, params: np.ndarray, **options: Any) -> Evaluation:
        evaluation = super().evaluate(params, **options)
        with np.errstate(over="ignore"):
            evaluation.stats.llf[...] -= self._excess(params) ** 2 / 2
        return evaluation

    def score(self, evaluation: Evaluation) -> np.ndarray:
        params, (_, support, sizes) = evaluation.params, self.quantities
        steps = _STEP * (np.abs(params[..., support]) + sizes)
        moves = np.zeros((len(support), *params.shape))
        for j, at in enumerate(support):
            moves[j, ..., at] = steps[..., j]
        score = super().score(evaluation)
        with np.errstate(all="ignore"):
            ahead, behind = self.values(np.array([params + moves, params - moves]))
            slopes = np.nan_to_num(np.moveaxis(ahead - behind, 0, -1) / (2 * steps))
            score[..., support] -= (self._excess(params) / self.targets[:, 2])[..., None] * slopes
        return score


def profile_limits(
    likelihood: Likelihood, maximum: np.ndarray, quantities: Quantities, sides: Sequence[Side]
) -> Profile:
    """Find the profile-likelihood confidence limit for each of the ``sides``."""
    plain = {field.name: getattr(likelihood, field.name) for field in fields(likelihood)}
    in_basis = likelihood.structure.in_basis(maximum)
    penalised = _Penalised(**plain, quantities=quantities, in_basis=in_basis)
    top, values = likelihood.loglike(maximum), quantities.function(maximum)
    searches = [_find_limit(_Point(maximum, values[side.quantity], 0.0), side) for side in sides]
    limits, gain, highest = np.full(len(sides), np.nan), 0.0, maximum
    last = np.tile(maximum, (len(sides), 1))
    points: dict[int, Any] = dict.fromkeys(range(len(sides)))
    while points:
        targets = {}
        for at, point in points.items():
            try:
                targets[at] = searches[at].send(point)
            except StopIteration as end:
                limits[at] = end.value
        points = {}
        for part in split_evenly(list(targets), max_runs_per_stack(likelihood), fewest=1):
            table = np.array([(sides[at].quantity, *targets[at][1:]) for at in part])
            stacked = replace(penalised, targets=table)
            first = stacked.evaluate(np.array([targets[at].start for at in part]), moments=True)
            runs = finish(stacked, runs_starting_at(first), _MOST_STEPS, _TOLERANCE)
            ends = np.array([run.params for run in runs])
            last[part] = ends
            falls = top - likelihood.evaluate(ends, score=False).llfs
            if -falls.min() > gain:
                gain, highest = -falls.min(), ends[falls.argmin()]
            roots = np.sqrt(2 * np.maximum(falls, 0))
            points |= dict(zip(part, map(_Point, ends, stacked.values(ends), roots), strict=True))
    return Profile(limits, last, gain, highest)


def _find_limit(estimate: _Point, side: Side) -> Generator[_Target, _Point, float]:
    """Request points of the profile until one is at the confidence limit, and return the limit."""
    sign, critical = np.sign(side.first_step), side.critical
    room = sign * (side.end - estimate.value)  # all distances are from the estimate
    if room < _NEGLIGIBLE * abs(side.first_step) and room < _NEGLIGIBLE * abs(estimate.value):
        return side.end
    start, inside, outside = estimate.params, 0.0, np.inf
    aim = min(abs(side.first_step), room)
    next_slope, width = critical**2 / abs(side.first_step), aim / _STIFFNESS
    for _ in range(_MOST_POINTS):
        target = aim + next_slope * width**2
        point = yield _Target(start, estimate.value + sign * target, width)
        distance = sign * (point.value - estimate.value)
        if not np.isfinite(point.root + distance):
            return np.nan
        if point.root < critical:
            inside = max(inside, distance)
        else:
            outside = min(outside, distance)
        if point.root < 2 * critical:
            start = point.params
        if inside >= (1 - _NEGLIGIBLE) * room or inside > _UNBOUNDED * abs(side.first_step):
            return side.end

        slope = max(target - distance, TINY) / width**2
        error = max(point.root, _CLOSE) / slope  # the distance in which the root rises by 1
        newton = distance + (critical - point.root) * error
        aim = min(newton, room, inside + _GROWTH * max(inside, abs(side.first_step)))
        if not inside <= aim <= outside:
            aim = (inside + outside) / 2 if np.isfinite(outside) else inside
        step = abs(aim - distance)
        if step <= _NEGLIGIBLE * aim or (aim == newton and abs(point.root - critical) < _CLOSE):
            break
        growth = min(critical / max(point.root, _CLOSE), _GROWTH)
        next_slope = slope * growth if aim == newton else 0.0
        width = max(step / _STIFFNESS, _LEAST_WIDTH * min(error, aim))
    return estimate.value + sign * aim
