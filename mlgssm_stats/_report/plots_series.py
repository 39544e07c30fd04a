"""Draw plots over time: the clusters' members, their mean paths, and a series' forecast."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.arrays import PanelArrays
from .._panel import Calendar, PanelIndex
from .plots import colour, text

_BAND = "95% of series"
_MOST_ROOM = 0.5  # for a band on either side of the data, in units of their range
_MOST_MARKED = 15  # a path with up to this many periods has a marker at each


class Axis(NamedTuple):
    """The horizontal axis of a plot: the panel's time, or the column with the given name."""

    panel: PanelIndex
    column: str | None = None

    def place(self, ax: Any, values: np.ndarray) -> np.ndarray:
        """Format and label the axis, and return the x coordinates of some values."""
        ax.set_xlabel(time_name(self.panel) if self.column is None else text(self.column))
        return time_axis(ax, self.panel, values) if self.column is None else values


def time_axis(ax: Any, index: PanelIndex, periods: np.ndarray) -> np.ndarray:
    """Format the x axis for the panel's times, and return the x coordinates of the periods."""
    from matplotlib import dates, ticker

    calendar = index.calendar
    if isinstance(calendar, Calendar) and calendar.scale.kind == "category":
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
        ax.xaxis.set_major_formatter(lambda x, _: text(calendar.labels(round(x))[0]))
        return np.asarray(periods)
    times = calendar.labels(periods)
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
    return f"{name} (seconds)" if index.calendar.labels(0).dtype.kind == "m" else name


def draw_cluster(
    ax: Any,
    axis: Axis,
    cluster: int,
    members: PanelArrays,
    periods: np.ndarray,
    variable: int,
    path: pd.DataFrame,
    typical: str,
) -> None:
    """Draw a cluster's series, highlighting the first, with the model's mean and 95% band.

    ``periods`` holds each row's place on the axis. A line breaks at a missing value, except in
    periods in which no series was observed.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    y = members.endog[:, variable]
    observed = np.unique(periods[~np.isnan(y)])
    rows = np.isin(periods, observed) if members.time is None else ~np.isnan(y)
    offsets = np.append(0, rows.cumsum())[members.offsets]
    points = np.column_stack([axis.place(ax, periods), y])[rows]
    faint = float(np.clip(2 / np.sqrt(members.n_series), 0.05, 0.6))
    lines = np.split(points, offsets[1:-1])
    ax.add_collection(LineCollection(lines, colors=[colour(cluster)], alpha=faint, linewidths=0.8))
    _mark_isolated(ax, points, offsets, color=colour(cluster), alpha=faint)
    outlined = [withStroke(linewidth=3.6, foreground="white")]
    style = {"color": colour(cluster), "linewidth": 1.8, "path_effects": outlined}
    ax.plot(*lines[0][~np.isnan(lines[0][:, 1])].T, label=f"typical: {typical}", **style)

    is_unobserved = path.index.isin(periods) & ~path.index.isin(observed)
    path = path[~is_unobserved & path["mean"].notna()]
    x, mean = axis.place(ax, path.index.to_numpy()), path["mean"].to_numpy()
    ax.plot(x, mean, color="black", linewidth=2, label="model mean", marker=_marker(len(x)))
    if path["lower"].notna().any():
        band = [np.column_stack([x, path[end]]) for end in ("lower", "upper")]
        style = {"colors": "black", "linewidths": 0.8, "linestyles": "--", "label": _BAND}
        ax.add_collection(LineCollection(band, **style), autolim=False)


def _marker(periods: int) -> str | None:
    return "." if periods <= _MOST_MARKED else None


def keep_bands_in_view(panels: list[Any]) -> None:
    """Widen the panels' common y axis to show the bands of ``draw_cluster``.

    A very wide band would squeeze the data out of view, so it is clipped and labelled as such.
    """
    drawn = [ax.dataLim for ax in panels if ax.lines and np.isfinite(ax.dataLim.ymin)]
    if not drawn:
        return
    low, high = min(box.ymin for box in drawn), max(box.ymax for box in drawn)
    limits = low - _MOST_ROOM * (high - low), high + _MOST_ROOM * (high - low)
    for ax in panels:
        for band in (each for each in ax.collections if each.get_label() == _BAND):
            whole = band.get_segments()
            cut = [np.column_stack([x, y.clip(*limits)]) for x, y in map(np.transpose, whole)]
            if not all(map(np.array_equal, whole, cut)):
                band.set(segments=cut, label=f"{_BAND}, cut at the edge")
            ax.update_datalim(np.vstack(cut))
        ax.autoscale_view()


def draw_means(
    ax: Any, axis: Axis, periods: np.ndarray, values: np.ndarray, legends: list[str]
) -> None:
    """Draw each cluster's mean and limits from ``values`` (K, periods, 3), skipping NaN."""
    x = axis.place(ax, periods)
    for k, path in enumerate(values):
        known = np.isfinite(path[:, 0])
        mean, lower, upper = path[known].T
        ax.plot(x[known], mean, color=colour(k), marker=_marker(len(mean)), label=legends[k])
        ax.fill_between(x[known], lower, upper, color=colour(k), alpha=0.2, linewidth=0)
    ax.legend(fontsize="small")


def _mark_isolated(ax: Any, points: np.ndarray, offsets: np.ndarray, **style: Any) -> None:
    """Draw a dot for each value without an observed neighbour, which a line would not show."""
    seen = ~np.isnan(points[:, 1])
    joined = np.r_[False, seen[1:] & seen[:-1], False]
    joined[offsets] = False
    isolated = seen & ~joined[:-1] & ~joined[1:]
    if isolated.any():
        ax.plot(*points[isolated].T, ".", markersize=3, **style)


def draw_fan(
    ax: Any,
    index: PanelIndex,
    cluster: int,
    history: pd.Series,
    mean: pd.Series,
    bands: dict[float, np.ndarray],
) -> None:
    """Draw a series' history and forecast, with ``bands`` (steps, 2) keyed by their coverage."""
    past = np.column_stack([time_axis(ax, index, history.index.to_numpy()), history])
    ax.plot(*past.T, ".-" if index.is_continuous else "-", color="0.2", label="observed")
    _mark_isolated(ax, past, np.array([0, len(past)]), color="0.2")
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
