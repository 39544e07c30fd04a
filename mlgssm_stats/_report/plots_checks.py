"""Draw posterior probabilities, spectra, residual diagnostics and convergence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._inference.residuals import MIN_ERRORS
from .._inference.variogram import Variogram
from .._panel import PanelIndex
from .plots import colour, text
from .plots_series import time_axis, time_name

_MOST_NAMED = 50  # with up to this many series, each has a labelled tick
_MOST_BARS = 1000
_UNCERTAIN = 0.9  # a series whose largest posterior probability is lower is uncertain
_MOST_UNCERTAIN = 20  # uncertain series that are named
_NAME_WIDTH = 0.028  # as a share of the width of the axes
_LINEAR_BELOW = 1e-6  # a logarithmic axis cannot show the last log-likelihood gap, which is 0

# The edges of fine bins for the Q-Q plot. The histogram uses every tenth edge.
EDGES = np.linspace(-12, 12, 961)


def draw_posterior(ax: Any, posterior: np.ndarray, series: pd.Index, legends: list[str]) -> None:
    """Draw stacked bars of posterior probabilities. In a large panel, series share a bar."""
    order = np.lexsort((-posterior.max(axis=1), posterior.argmax(axis=1)))
    edges = np.linspace(0, len(order), min(len(order), _MOST_BARS) + 1).round().astype(int)
    shares = np.add.reduceat(posterior[order], edges[:-1]) / np.diff(edges)[:, None]
    for k, (share, top) in enumerate(zip(shares.T, shares.cumsum(axis=1).T, strict=True)):
        style = {"fill": True, "color": colour(k), "linewidth": 0, "label": legends[k]}
        ax.stairs(top, edges, baseline=top - share, **style)
    ax.set(xlim=(0, len(order)), ylim=(0, 1), ylabel="posterior probability")
    if len(order) <= _MOST_NAMED:
        names = [text(name) for name in series[order]]
        ax.set_xticks(edges[:-1] + 0.5, names, rotation=90, fontsize="x-small")
        ax.vlines(edges[1:-1], 0, 1, colors="white", linewidth=0.5)
    else:
        ax.set_xlabel("series, by cluster and falling certainty")
        _name_uncertain(ax, posterior.max(axis=1)[order], series[order])
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _name_uncertain(ax: Any, largest: np.ndarray, series: pd.Index) -> None:
    """Label the most uncertain series above the plot, spread out and with a line to each bar."""
    places = np.argsort(largest, kind="stable")[:_MOST_UNCERTAIN]
    places = np.sort(places[largest[places] < _UNCERTAIN])
    spots = (places + 0.5) / len(series)
    steps = _NAME_WIDTH * np.arange(len(spots))
    pushed_right = np.maximum.accumulate(spots - steps) + steps
    pushed_left = np.minimum.accumulate((spots - steps)[::-1])[::-1] + steps
    spread = ((pushed_left + pushed_right) / 2).clip(steps, 1 - steps[::-1])
    line = {"arrowstyle": "-", "linewidth": 0.5, "color": "0.4", "relpos": (0.5, 0), "shrinkB": 0}
    style = {"rotation": 90, "ha": "center", "va": "bottom", "fontsize": "x-small"}
    for place, spot, x in zip(places, spots, spread, strict=True):
        name = text(series[place])
        ax.annotate(name, (spot, 1), (x, 1.12), "axes fraction", arrowprops=line, **style)


def draw_spectra(
    ax: Any, frequencies: np.ndarray, spectra: np.ndarray, name: str, legends: list[str], unit: str
) -> None:
    for k, density in enumerate(spectra):
        ax.semilogy(frequencies, density, color=colour(k), label=legends[k])
    highest = float(f"{frequencies.max():.2g}")
    ax.set(
        xlim=(0, highest), xlabel=f"cycles per {unit}", ylabel=f"spectral density of {text(name)}"
    )
    lengths = [f"{float(f'{length / highest:.3g}'):g}" for length in (1, 1.5, 2, 3, 6, 12)]
    top = ax.secondary_xaxis("top")
    top.set_xticks([1 / float(length) for length in lengths], lengths)
    top.set_xlabel("periods per cycle" if unit == "period" else "length of the cycle")
    ax.legend(frameon=False)


def draw_errors(
    panels: list[Any],
    index: PanelIndex,
    span: np.ndarray,
    sums: dict[int, np.ndarray],
    legends: list[str],
) -> None:
    """Draw the errors over time, their histogram and their Q-Q plot from ``error_sums``."""
    over_time, histogram, quantiles = panels
    x = time_axis(over_time, index, span)
    for k, row in sums.items():
        count, total, squares = row[: 3 * len(span)].reshape(3, -1)
        bins = row[3 * len(span) :]
        style = {"color": colour(k)}
        if bins.sum() < MIN_ERRORS:
            histogram.plot([], [], label=legends[k], **style)
            continue
        count = np.where(count >= 0.5, count, np.nan)
        mean = total / count
        sd = np.sqrt(np.maximum(squares / count - mean**2, 0))
        seen = ~np.isnan(mean)
        times, mean, sd = x[seen], mean[seen], sd[seen]
        over_time.plot(times, mean, linewidth=1, **style)
        over_time.fill_between(times, mean - sd, mean + sd, alpha=0.15, linewidth=0, **style)

        density = bins[1:-1].reshape(-1, 10).sum(axis=1) / bins.sum() / np.diff(EDGES[::10])
        histogram.stairs(density, EDGES[::10], label=legends[k], **style)
        # Show a quantile only for a bin whose weighted count is at least half an error.
        below = (bins.cumsum() - bins / 2) / bins.sum()
        shown = (bins >= 0.5) & (below > 0) & (below < 1)
        middles = np.r_[EDGES[0], (EDGES[1:] + EDGES[:-1]) / 2, EDGES[-1]]
        quantiles.plot(stats.norm.ppf(below[shown]), middles[shown], ".", markersize=3, **style)

    normal = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
    histogram.plot(EDGES, stats.norm.pdf(EDGES), label="N(0, 1)", **normal)
    histogram.set(title="Histogram", xlim=(-4, 4), ylim=(0, 1.3 * histogram.get_ylim()[1]))
    histogram.legend(fontsize="x-small", loc="upper left")
    quantiles.axline((0, 0), slope=1, **normal)
    quantiles.set(title="Normal Q-Q", xlabel="normal quantile", ylabel="error, clipped at 12")
    over_time.set(title="Standardised errors: mean and sd", xlabel=time_name(index))
    over_time.axhline(0, color="black", linewidth=0.5)


def draw_correlogram(
    ax: Any, correlations: np.ndarray, errors: np.ndarray, clusters: Sequence[int]
) -> None:
    lags = np.arange(1, errors.shape[1] + 1)
    for place, k in enumerate(clusters):
        if np.isfinite(correlations[k]).any():
            at = lags + 0.6 * ((place + 0.5) / len(clusters) - 0.5)
            ax.bar(at, 3.92 * errors[k], 0.6 / len(clusters), -1.96 * errors[k], color="0.88")
            ax.vlines(at, 0, correlations[k], color=colour(k))
            ax.plot(at, correlations[k], "o", markersize=3, color=colour(k))
    ax.set(title="Correlogram, with 95% limits", xlabel="lag")
    ax.locator_params(axis="x", integer=True)
    ax.use_sticky_edges = False
    ax.axhline(0, color="black", linewidth=0.5)


def draw_variogram(ax: Any, index: PanelIndex, found: Variogram, clusters: Sequence[int]) -> None:
    for k in clusters:
        time, value, error = (part[k][np.isfinite(found.value[k])] for part in found)
        limits = 1 - 1.96 * error, 1 + 1.96 * error
        ax.fill_between(time, *limits, color=colour(k), alpha=0.12, linewidth=0)
        ax.plot(time, value, "o-", markersize=3, linewidth=1, color=colour(k))
    unit = getattr(index.calendar, "unit", "")
    between = "time between two visits" + f" ({unit})" * bool(unit)
    ax.set(title="Variogram, with 95% limits", xlabel=between, ylim=(0, None))
    ax.axhline(1, color="black", linewidth=0.5)


def draw_convergence(ax: Any, trace: np.ndarray) -> None:
    """Draw the gap to the final log-likelihood at each step, on a logarithmic axis."""
    ax.plot(trace[-1] - trace, ".-", color="0.2", markersize=3)
    ax.set_yscale("symlog", linthresh=_LINEAR_BELOW)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="step", ylabel="log-likelihood still to gain")
    ax.set_title(f"Final log-likelihood {trace[-1]:,.3f}")
