"""Helpers for all plots: figures and axes, cluster colours, and the escaping of names."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._common.data_types import FigureSize

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # matplotlib is optional, and slow to import
    Axes = Figure = Any

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib, from the plot extra: pip install "mlgssm_stats[plot]".'
        ) from error
    return plt


def new_figure(fig: Figure | None, figsize: FigureSize | None) -> Figure:
    """Return the user's figure, or a new one if none was given."""
    return _pyplot().figure(figsize=figsize, layout="constrained") if fig is None else fig


def new_axes(ax: Axes | None, figsize: FigureSize | None = None) -> tuple[Any, Axes]:
    """Return a figure and axes: the user's if axes were given, or else new ones."""
    if ax is None:
        ax = new_figure(None, figsize).add_subplot()
    return ax.figure, ax


def text(name: object) -> str:
    """Escape a user's name so that matplotlib draws it as it is written."""
    escaped = str(name).replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return " " + escaped if escaped.startswith("_") else escaped


def colour(cluster: int) -> Any:
    """Return a cluster's colour, which is the same in every plot."""
    if cluster < len(_COLOURS):
        return _COLOURS[cluster]
    return _pyplot().get_cmap("turbo")(cluster * 0.618 % 1)
