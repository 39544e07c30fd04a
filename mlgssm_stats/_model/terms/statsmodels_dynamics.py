"""The dynamics of ``component=``, where a statsmodels model maps parameters to the matrices."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from ..._common.linalg import jacobian
from ..._data.summary import PanelSummary
from ..adapter import ComponentAdapter
from ..blocks import Axis, Block, Blocks, Kind, Role
from ..coordinates import Coordinates, Transformed
from ..evaluation import Evaluation
from ..layout import SHARED
from ..statistics import Statistics
from ..term import StartData, SummaryBlocks
from .dynamics import Dynamics

_BLOCK = "component_params"
_LEAST_START = 1e-2  # of a parameter's usual size; a variance of zero has a zero gradient
_NUDGE = 1e-4  # of that size, to see which parameters the transform ties together
# Arguments of a transform. It has a limit if the outer two lead no further than the inner ones.
_PROBES = np.array([-1e12, -1e6, 0, 1e6, 1e12])
_SAME_LIMIT = 1e-4  # the relative tolerance of that comparison
_SCALED = 1e-14  # tolerance of the search for scaled variances: as exact as rounding allows


@dataclass(frozen=True)
class StatsmodelsDynamics(Dynamics):
    adapter: ComponentAdapter
    k_states: int
    variables: tuple[str, ...]

    n_starts = 8  # it has no M-step, so each start costs more
    is_vectorised = False
    structural_zero = 1e-7  # the unused lags of a companion matrix come out about this small
    least_root = 1e-3
    compares_moving_average = True
    summary_blocks = SummaryBlocks(leading=(_BLOCK,))

    @property
    def title(self) -> str:
        return f"{type(self.adapter.model).__name__} mixture"

    @property
    def has_intercepts(self) -> bool:
        return self.adapter.has_intercepts

    @property
    def intercept_names(self) -> tuple[str, ...]:
        return self.adapter.intercept_names

    @property
    def blocks(self) -> tuple[Block, ...]:
        axes, powers = (Axis(Role.OTHER, self.adapter.names),), self.adapter.variance_powers
        return (Block(_BLOCK, Kind.OPAQUE, axes, "{}", variance_powers=powers),)

    @property
    def is_scalable(self) -> bool:
        return bool(self.adapter.variance_powers)

    def add_matrices(self, matrices: Blocks) -> None:
        matrices |= self.adapter.matrices(matrices[_BLOCK])
        if not self.has_intercepts:
            del matrices["obs_intercept"], matrices["state_intercept"]

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        gradient[_BLOCK] = self.adapter.backpropagate(matrices[_BLOCK], gradient)

    def start(self, data: StartData, cluster: Blocks) -> None:
        # Take the median of statsmodels' starting values on a few of the longer series.
        adapter, rng = self.adapter, data.rng
        series = data.residuals * data.summary.scale
        lengths = data.inside.sum(axis=1)
        longer = rng.permutation(np.flatnonzero(lengths >= np.median(lengths)))
        chosen = longer[:1] if data.vary else longer[:3]
        x = np.median([adapter.start(series[i, : lengths[i]]) for i in chosen], axis=0)
        least = _LEAST_START * adapter.unit
        x = np.where(np.abs(x) < least, least, x)
        if data.vary:
            noise = rng.normal(size=len(x))
            x = np.where(adapter.has_units, x * np.exp(0.5 * noise), x + rng.random() * noise)
        cluster[_BLOCK] = adapter.transform(x)

    def coordinates(self, evaluation: Evaluation, free: np.ndarray) -> Iterator[Coordinates]:
        layout = evaluation.layout
        for owner in (*range(layout.k_clusters), SHARED):
            index = layout.index[_BLOCK][owner]
            moving = free[index] & (layout.owner[index] == owner)
            if moving.any():
                yield Transformed.of_each_set(
                    partial(self._untransformed, evaluation, owner, index, moving), evaluation.lead
                )

    def _untransformed(
        self,
        evaluation: Evaluation,
        owner: int,
        index: np.ndarray,
        moving: np.ndarray,
        at: tuple[int, ...],
    ) -> Transformed:
        """Return statsmodels' unconstrained parameters as coordinates, for one set of a stack.

        A parameter moves untransformed if the transform ties it, as in a lag polynomial, to one
        that is fixed or that has another ``owner``.
        """
        adapter, params = self.adapter, evaluation.params[at][index]
        as_is = ~moving
        if as_is.any():
            generic = adapter.untransform(adapter.generic[0])
            tied = jacobian(adapter.transform, generic, _NUDGE * adapter.unit) != 0
            as_is = tied[:, tied[~moving].any(axis=0)].any(axis=1) | ~moving
        x = adapter.untransform(np.where(as_is, adapter.generic[0], params))

        def values(moved: np.ndarray) -> np.ndarray:
            full = params.copy()
            full[moving] = moved
            return np.where(as_is, full, adapter.transform(np.where(as_is, x, full)))[moving]

        # These clusters may vary far less than the panel as a whole.
        clusters = slice(None) if owner == SHARED else [owner]
        ratio = np.sqrt(np.mean(evaluation.forecast_variance[at][clusters] / adapter.scale**2))
        unit = np.where(adapter.has_units, adapter.unit * ratio, 1 + np.abs(x))
        unit = unit / np.sqrt(evaluation.stats.periods[at][clusters].sum() + 1)
        origin = np.where(as_is, params, x)
        return Transformed(index[moving], values, origin[moving], unit[moving], owner)

    def scale_variances(self, blocks: Blocks, free: Blocks, factors: np.ndarray) -> Blocks:
        clusters = zip(blocks[_BLOCK], free[_BLOCK], factors, strict=True)
        return {_BLOCK: np.array([self._scaled(*cluster) for cluster in clusters])}

    def _scaled(self, params: np.ndarray, free: np.ndarray, factor: float) -> np.ndarray:
        """Solve for the parameters that multiply a component's covariances by ``factor``."""

        def entries(ratios: np.ndarray, scale: float = 1.0) -> np.ndarray:
            return self.adapter.scaled_entries(params * np.where(free, ratios, 1), scale)

        ones = np.ones(len(params))
        target = entries(ones, factor)
        size = np.where(target == 0, np.inf, np.abs(target))
        found = scipy.optimize.least_squares(
            lambda ratios: (entries(ratios) - target) / size, ones, xtol=_SCALED, gtol=_SCALED
        )
        return params * np.where(free, found.x, 1)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        return {_BLOCK: np.array([self.adapter.generic[k % 2] for k in range(k_clusters)])}

    def distinct(self, generic: Blocks) -> Blocks:
        first, last = (self.adapter.untransform(params) for params in self.adapter.generic)
        steps = np.linspace(first, last, len(generic[_BLOCK]))
        return generic | {_BLOCK: np.array([self.adapter.transform(x) for x in steps])}

    def ranges(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        # Only a parameter that is transformed alone, as a variance is, has limits that can be
        # found.
        adapter = self.adapter
        x = adapter.untransform(adapter.generic[0])
        moves = jacobian(adapter.transform, x, _NUDGE * adapter.unit) != 0
        limits = np.outer([-np.inf, np.inf], np.ones(len(x)))
        for j in np.flatnonzero(moves.diagonal() & (moves.sum(axis=1) == 1)):
            with np.errstate(all="ignore"):
                arguments = np.where(np.arange(len(x)) == j, _PROBES[:, None] * adapter.unit, x)
                values = np.array([adapter.transform(argument)[j] for argument in arguments])
                near, far = (np.array([min(part), max(part)]) for part in (values[1:-1], values))
            limits[:, j] = np.where(np.isclose(near, far, _SAME_LIMIT, 0), far, limits[:, j])
        return {_BLOCK: (limits[0], limits[1])}

    def summary_shows(self, quantity: str, std_err: float) -> bool:
        # The component's parameters already say what its ARMA form and its fixed roots would.
        return not (quantity.startswith(("ar.", "ma.", "sigma2")) or np.isnan(std_err))
