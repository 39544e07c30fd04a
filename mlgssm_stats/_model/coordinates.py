"""Unconstrained coordinates for each kind of parameter, which ``Reparametrization`` combines.

Each class maps coordinates, which are zero at a chosen origin, to some entries of ``params``, and
converts a score to those coordinates by the chain rule.

The origin may be a stack of parameter sets. The arrays that depend on it then have its leading
axes, and the vectors that the methods take may have more.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._common.linalg import BlockDiagonal, diagonal, jacobian, times, tr
from .innovations import Innovations
from .layout import SHARED

_LARGEST_LOG_RATIO = 50  # one move of a weight; keeps exp finite and the weight positive
_STEP = 1e-4  # standard errors, for numerical derivatives
_OFF_THE_BOUNDARY = 1e-6  # squared standard errors added to a singular covariance, to factor it


class Coordinates(ABC):
    """Unconstrained coordinates for the entries of ``params`` at the positions ``index``."""

    index: np.ndarray
    # False if the information in these coordinates is about the identity, and need not be measured.
    needs_curvature = True

    @property
    @abstractmethod
    def owner(self) -> np.ndarray:
        """The cluster to which each coordinate belongs, or ``SHARED``."""

    @abstractmethod
    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        """Move ``params`` in place from the origin to the point with the coordinates ``x``."""

    @abstractmethod
    def backpropagate(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Convert the ``score`` in all parameters to the derivative in the coordinates at ``x``."""


class Change(ABC):
    """A change of variables that spans several blocks. Coordinates then move the new ``values``."""

    @abstractmethod
    def params(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def backpropagate(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Convert the score in the parameters to the derivative in the new variables."""


class Linear(Coordinates):
    """Linear coordinates, in which parameters move from the origin by ``frame @ x``."""

    def __init__(self, index: np.ndarray, frame: BlockDiagonal, owner: np.ndarray) -> None:
        self.index = index
        self.frame = frame
        self._owner = owner

    @property
    def owner(self) -> np.ndarray:
        return self._owner

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        params[..., self.index] += self.frame.times(x)

    def backpropagate(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        return self.frame.times(score.take(self.index, axis=-1), transposed=True)


class LogRatios(Coordinates):
    """Coordinates for mixing weights: log ratios to the largest free weight, at a constant sum."""

    def __init__(self, index: np.ndarray, weights: np.ndarray, n_series: np.ndarray) -> None:
        self.index = index
        self.weights = weights
        self.total = weights.sum(axis=-1, keepdims=True)
        others = np.argsort(-weights, kind="stable")[..., None, 1:]
        unit = 1 / np.sqrt(n_series * weights + 1)
        self.frame = unit[..., None] * (others == np.arange(len(index))[:, None])

    @property
    def owner(self) -> np.ndarray:
        return np.full(len(self.index) - 1, SHARED)

    def _values(self, x: np.ndarray) -> np.ndarray:
        log_ratios = np.minimum(times(self.frame, x), _LARGEST_LOG_RATIO)
        raised = self.weights * np.exp(np.maximum(log_ratios, -_LARGEST_LOG_RATIO))
        return raised * (self.total / raised.sum(axis=-1, keepdims=True))

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        params[..., self.index] = self._values(x)

    def backpropagate(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        weights, slopes = self._values(x), score.take(self.index, axis=-1)
        mean = (weights * slopes).sum(axis=-1, keepdims=True) / self.total
        return times(tr(self.frame), weights * (slopes - mean))


class Factors(Coordinates):
    """Coordinates for covariances ``floor + R R'``, with R = axes (diag(root) + a free triangle).

    The axes are eigenvectors by falling eigenvalue, so a singular covariance is an ordinary
    interior point, where the last columns of the triangle are zero.

    Parameters
    ----------
    index : (B, m, m)
        Positions in ``params``.
    excess, floor : (B, m, m)
        The covariances less the floor, and the floor.
    reference : (B, m, m)
        A factor of the covariance that would matter as much as the forecast error does.
    counts, owner : (B,)
        The observations behind each covariance, and its cluster.
    """

    def __init__(
        self,
        index: np.ndarray,
        excess: np.ndarray,
        floor: np.ndarray,
        reference: np.ndarray,
        counts: np.ndarray,
        owner: np.ndarray,
    ) -> None:
        m = index.shape[1]
        inverse = np.linalg.inv(reference)
        values, vectors = np.linalg.eigh(inverse @ excess @ tr(inverse))
        self.index = index
        self.floor = floor
        self.values = np.maximum(values[..., ::-1], 0)
        self.axes = reference @ vectors[..., ::-1]
        self.root = np.sqrt(self.values)[..., None] * np.eye(m)
        self.unit = np.sqrt((self.values + 1) / (2 * counts[..., None] + 2))[..., None]
        self.halves = (1 + np.eye(m)) / 2  # an entry off the diagonal stands for two
        self.moving = np.broadcast_to(np.tri(m, dtype=bool), index.shape).copy()
        self._owner = owner

    @property
    def owner(self) -> np.ndarray:
        return np.repeat(self._owner, self.moving.sum(axis=(1, 2)))

    def limit_rank(self, which: int, rank: int) -> None:
        """Restrict the rank of one covariance's excess over the variance floor."""
        self.root[which, :, rank:] = 0
        self.moving[which, :, rank:] = False

    def _factor(self, x: np.ndarray) -> np.ndarray:
        triangle = np.zeros((*x.shape[:-1], *self.index.shape))
        triangle[..., self.moving] = x
        return self.axes @ (self.root + self.unit * triangle)

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        R = self._factor(x)
        params[..., self.index] = self.floor + R @ tr(R)

    def backpropagate(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        gradient = score.take(self.index, axis=-1) * self.halves
        return (2 * self.unit * (tr(self.axes) @ gradient @ self._factor(x)))[..., self.moving]


class Transformed(Coordinates):
    """Coordinates whose parameters are a function of ``origin + unit * x``, such as a transform."""

    def __init__(
        self,
        index: np.ndarray,
        function: Callable[[np.ndarray], np.ndarray],
        origin: np.ndarray,
        unit: np.ndarray,
        cluster: int,
    ) -> None:
        self.index = index
        self.function = function
        self.origin = origin
        self.unit = unit
        self.cluster = cluster
        self.moving = np.ones(origin.shape[-1], dtype=bool)

    @classmethod
    def of_each_set(
        cls, make: Callable[[tuple[int, ...]], Transformed], lead: tuple[int, ...]
    ) -> Transformed:
        """Combine the coordinates that ``make`` gives for each parameter set into a stack's."""
        parts = {at: make(at) for at in np.ndindex(lead)}
        first = next(iter(parts.values()))

        def function(arguments: np.ndarray) -> np.ndarray:
            values = np.empty((*arguments.shape[:-1], len(first.index)))
            for at in np.ndindex(arguments.shape[:-1]):
                values[at] = parts[at[len(at) - len(lead) :]].function(arguments[at])
            return values

        origin = np.reshape([part.origin for part in parts.values()], (*lead, -1))
        unit = np.reshape([part.unit for part in parts.values()], origin.shape)
        return cls(first.index, function, origin, unit, first.cluster)

    @property
    def owner(self) -> np.ndarray:
        return np.full(self.moving.sum(), self.cluster)

    def _values(self, x: np.ndarray) -> np.ndarray:
        move = np.zeros((*x.shape[:-1], len(self.moving)))
        move[..., self.moving] = x
        return self.function(self.origin + self.unit * move)

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        params[..., self.index] = self._values(x)

    def backpropagate(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        if not self.moving.any():
            return x
        slopes = jacobian(self._values, x, np.full(x.shape[-1], _STEP))
        return times(tr(slopes), score[..., self.index])


class InverseSquare(Transformed):
    """The coordinate x of a positive parameter 1 / (least + x^2), whose upper limit is then x = 0.

    ``inverse`` is 1 over the parameter's value, and ``error`` its standard error. Both are (1,).
    """

    def __init__(
        self, at: int, inverse: np.ndarray, least: float, error: np.ndarray, cluster: int
    ) -> None:
        floor = np.minimum(least, inverse)
        origin = np.sqrt(inverse - floor)
        unit = error / (2 * np.sqrt(origin**2 + error))
        super().__init__(np.array([at]), lambda x: 1 / (floor + x * x), origin, unit, cluster)

    def backpropagate(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        # Differences would fail near the limit, where the parameter is very large.
        if not self.moving.any():
            return x
        argument = self.origin + self.unit * x
        return -2 * self.unit * argument * self.function(argument) ** 2 * score[..., self.index]


class Prewhitened(Coordinates):
    """Coordinates for time effects: the standardised innovations that a change in them would cause.

    In a balanced panel the information is then the identity, however persistent the errors.
    ``index``, the weighted observations ``counts`` and the flags ``free`` are (paths, periods, p).
    """

    def __init__(
        self, index: np.ndarray, innovations: Innovations, counts: np.ndarray, free: np.ndarray
    ) -> None:
        self.index = index
        self.innovations = innovations
        self.needs_curvature = not innovations.is_exact
        self.free = free
        self.unit = free / np.sqrt(counts)
        self.moving = free & (innovations.variance > 0).reshape(-1, *free.shape).any(axis=0)

    @property
    def owner(self) -> np.ndarray:
        return np.full(self.moving.sum(), SHARED)

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        noise = np.zeros((*x.shape[:-1], *self.index.shape))
        noise[..., self.moving] = x
        params[..., self.index] += self.innovations.colour(self.unit * noise) * self.free

    def backpropagate(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        whitened = self.innovations.colour_transposed(score.take(self.index, axis=-1) * self.free)
        return (self.unit * whitened)[..., self.moving]


def partly_fixed_covariance(
    index: np.ndarray,
    cov: np.ndarray,
    free: np.ndarray,
    floor: np.ndarray,
    unit: np.ndarray,
    cluster: int,
) -> Transformed:
    """Return Cholesky coordinates for a covariance matrix of which some entries are fixed.

    The factor's ``free`` entries move, and the others follow from the fixed entries of ``cov``.
    ``floor`` and ``unit``, the standard error of each row of the factor, are vectors.
    """
    floor = floor * diagonal(free)
    fixed = np.where(free, np.nan, cov)
    lower = np.tri(len(cov), dtype=bool)
    excess = cov - np.diag(floor) + np.diag(_OFF_THE_BOUNDARY * unit**2)
    origin = _complete_factor(np.zeros_like(cov), excess)

    def covariance(entries: np.ndarray) -> np.ndarray:
        factor = np.zeros_like(cov)
        factor[free & lower] = entries
        factor = _complete_factor(factor, fixed)
        found = factor @ factor.T + np.diag(floor)
        return np.where(free | np.isnan(found), found, fixed)[lower]

    rows = np.nonzero(free & lower)[0]
    return Transformed(index[lower], covariance, origin[free & lower], unit[rows], cluster)


def _complete_factor(factor: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Fill in a Cholesky factor L so that L L' has the non-NaN entries of ``fixed``, if any has."""
    L = factor.copy()
    with np.errstate(all="ignore"):
        for i, j in zip(*np.nonzero(~np.isnan(fixed) & np.tri(len(L), dtype=bool)), strict=True):
            left = fixed[i, j] - L[i, :j] @ L[j, :j]
            if i == j:
                L[i, j] = np.sqrt(left)
            else:
                L[i, j] = left / L[j, j] if left else 0.0
    return L
