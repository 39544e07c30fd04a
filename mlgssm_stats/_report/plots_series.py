"""Plots over time: the clusters' members, and a series' forecast."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.arrays import PanelArrays
from .._panel import PanelIndex
from .plots import colour, text


def time_axis(ax: Any, index: PanelIndex, periods: np.ndarray) -> np.ndarray:
    """Set the axis up for the panel's times, and give the coordinates of these periods."""
    from matplotlib import dates, ticker

    times = index.calendar.labels(periods)
    if isinstance(times, pd.PeriodIndex):
        times = times.asfreq("s", "start").asi8.astype("datetime64[s]")
    elif isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None)
    x = np.asarray(times)
    if x.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis_date()
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return dates.date2num(x)
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=x.dtype.kind == "i")
    )
    return x / np.timedelta64(1, "s") if x.dtype.kind == "m" else x


def time_name(index: PanelIndex) -> str:
    name = "time" if index.calendar.name is None else text(index.calendar.name)
    return f"{name} (seconds)" if index.calendar.scale.kind == "elapsed" else name


def draw_cluster(
    ax: Any,
    index: PanelIndex,
    cluster: int,
    members: PanelArrays,
    variable: int,
    path: pd.DataFrame,
    size: int,
) -> None:
    """Some ``members`` of ``size``, the typical one first, under the mean and sd of ``path``."""
    from matplotlib.collections import LineCollection

    y, shown = members.endog[:, variable], members.n_series
    points = np.column_stack([time_axis(ax, index, members.row_periods()), y])
    faint = float(np.clip(2 / np.sqrt(shown), 0.05, 0.6))
    lines = np.split(points, members.offsets[1:-1])
    ax.add_collection(LineCollection(lines, colors=[colour(cluster)], alpha=faint, linewidths=0.8))
    _mark_lone(ax, points, members.offsets, color=colour(cluster), alpha=faint)
    ax.plot(*lines[0].T, color=colour(cluster), linewidth=1.8, label="typical member")
    x = time_axis(ax, index, path.index.to_numpy())
    margin = 1.96 * path["sd"]
    ax.plot(x, path["mean"].to_numpy(), color="black", linewidth=2, label="model mean")
    # The band of a wandering model must not squeeze the data out of view.
    band = np.concatenate([path["mean"] - margin, [np.nan], path["mean"] + margin])
    outline = ax.add_collection(
        LineCollection([np.column_stack([np.r_[x, np.nan, x], band])], colors="black"),
        autolim=False,
    )
    outline.set(linewidth=0.8, linestyle="--", label="95% band" if margin.notna().any() else "")
    title = f"Cluster {cluster}: {size:,} series"
    if shown < size:
        title += f", {shown} shown"
    ax.set(title=title, xlabel=time_name(index))


def _mark_lone(ax: Any, points: np.ndarray, offsets: np.ndarray, **style: Any) -> None:
    """A line does not show a value that has no neighbour."""
    seen = ~np.isnan(points[:, 1])
    joined = np.r_[False, seen[1:] & seen[:-1], False]
    joined[offsets] = False
    lone = seen & ~joined[:-1] & ~joined[1:]
    if lone.any():
        ax.plot(*points[lone].T, ".", markersize=3, **style)


def draw_fan(
    ax: Any,
    index: PanelIndex,
    cluster: int,
    history: pd.Series,
    mean: pd.Series,
    bands: dict[float, np.ndarray],
) -> None:
    """``history`` and ``mean`` are by period, and ``bands`` (steps, 2) by their coverage."""
    past = np.column_stack([time_axis(ax, index, history.index.to_numpy()), history])
    ax.plot(*past.T, color="0.2", label="observed")
    _mark_lone(ax, past, np.array([0, len(past)]), color="0.2")
    x = time_axis(ax, index, mean.index.to_numpy())
    ax.plot(x, mean.to_numpy(), ".-", markersize=4, color=colour(cluster), label="forecast")
    if len(x) == 1:  # a band needs some width
        x = x + np.array([-0.3, 0.3]) * (x[0] - past[-1, 0])
    for i, (coverage, limits) in enumerate(sorted(bands.items())):
        strength = 0.12 + 0.3 * (1 - (i + 1) / len(bands))
        lower, upper = np.broadcast_to(limits, (len(x), 2)).T
        style = {"color": colour(cluster), "alpha": strength, "linewidth": 0}
        ax.fill_between(x, lower, upper, label=f"{100 * coverage:g}%", **style)
    ax.set_xlabel(time_name(index))
    ax.legend(frameon=False, fontsize="small")
