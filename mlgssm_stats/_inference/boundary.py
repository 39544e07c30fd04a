"""Find estimates on the edge of the parameter space, and hold them there."""

from __future__ import annotations

import numpy as np

from .._estimation.chart import Chart
from .._estimation.coordinates import Factors, Transformed

_SMALL = 1e-3  # of the forecast variance: only a smaller variance is tried at its bound
_NO_LOSS = 1e-6  # of log-likelihood
_SATURATED = 30.0  # an untransformed parameter this large stands for infinity


def hold_boundaries(chart: Chart) -> np.ndarray:
    """Take the coordinates that lead off a boundary out of the chart; flag the entries on it.

    An estimate is on a boundary if moving it all the way there loses no likelihood.
    """
    flags = np.zeros(len(chart.free), dtype=bool)

    def no_loss(params: np.ndarray, loss: float = _NO_LOSS) -> bool:
        rounding = 1e-13 * chart.problem.profile.cells.sum()
        return chart.problem.evaluate(params, score=False).llf >= chart.point.llf - loss - rounding

    for piece in chart.pieces:
        if isinstance(piece, Factors):
            for b, (index, values, axes) in enumerate(
                zip(piece.index, piece.values, piece.axes, strict=True)
            ):
                for rank in np.flatnonzero(values < _SMALL).tolist():
                    params = chart.point.params.copy()
                    params[index] -= axes[:, rank:] * values[rank:] @ axes[:, rank:].T
                    if values[rank] < 1e-12 or no_loss(params):
                        piece.cut(b, rank)
                        flags[index[_singular_entries(axes, rank)]] = True
                        break
        elif isinstance(piece, Transformed):
            at_anchor = piece.function(piece.origin)
            for j, x in enumerate(piece.origin.copy()):
                mirrored, zero, far = (
                    piece.function(_with(piece.origin, j, c * x)) for c in (-1, 0, 4)
                )
                squared = np.array_equal(mirrored, at_anchor) and abs(x) < piece.unit[j]
                saturated = abs(x) > _SATURATED and np.allclose(
                    far, at_anchor, rtol=0.02, atol=1e-3
                )
                params = chart.point.params.copy()
                params[piece.at] = zero if squared else far
                if (squared or saturated) and no_loss(params, _NO_LOSS if squared else 1e-3):
                    piece.moving[j] = False
                    moved = piece.function(_with(piece.origin, j, x / 2 + piece.unit[j]))
                    flags[piece.at[moved != at_anchor]] = True
    chart.measure()
    return flags


def _with(values: np.ndarray, j: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(values)) == j, value, values)


def _singular_entries(axes: np.ndarray, rank: int) -> np.ndarray:
    """The entries among the variables that make up a combination without variance.

    A variable that has no variance on its own takes its covariances with it.
    """
    unit = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    combinations = np.linalg.inv(unit)[rank:]
    combinations /= np.linalg.norm(combinations, axis=1, keepdims=True)
    involved = np.linalg.norm(combinations, axis=0) > 1e-3
    alone = np.linalg.norm(unit[:, :rank], axis=1) < 1e-3
    return np.outer(involved, involved) | alone | alone[:, None]
