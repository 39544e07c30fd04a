"""Compute what each plot of the results shows, and pass it to the functions that draw it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._checks.description import Description, typical_first
from .._common.arguments import cluster_number, count, probability
from .._common.data_types import FigureSize, Time
from .._common.linalg import spectral_radius
from .._data.arrays import PanelArrays
from .._engines.states import History
from .._fitting.fit import FitReport
from .._inference import residuals
from .._inference.contrasts import Reference
from .._inference.estimate import Estimate
from .._inference.mean_paths import MeanPaths
from .._inference.variogram import variogram
from .._panel import STATE, Clock, Points, points_at
from .._prediction.any_times import forecast, predict
from .._prediction.draw import draw_like
from .._prediction.family_mixture import mixture_of
from .._prediction.filtered import Filtered
from .._prediction.forecast import Scenario, predict_rows
from .._prediction.given_effects import effects_until
from .._prediction.horizon import variable_number
from .._prediction.regressor_curves import TIME, Abscissa
from .._prediction.requested import source_columns
from .._prediction.responses import continuous_spectra, spectra
from .._prediction.series_estimates import fixed_effects_and_sd, originals
from . import plots_checks, plots_series
from .plots import Axes, Figure, new_axes, new_figure, text
from .plots_series import Axis

_FREQUENCIES = (np.arange(1000) + 0.5) / 2000  # never exactly at a unit root's pole
_AT_POLE = 1e-10  # a modulus this near 1 has no finite peak
_PANELS_IN_A_ROW = 3
_MOST_CLASSES, _ROWS_IN_CLASS = 30, 20  # in which uneven visits are averaged for a plot
_SIMULATED_SERIES = 1000  # for the band of a cluster under a family
_EXPLOSIVE = 1 + 5e-5  # the least modulus above 1 that does not print as 1.0000


def _variable(filtered: Filtered, variable: int | str) -> tuple[int, str]:
    names = filtered.index.variables
    at = variable_number(names, variable, "variable")
    return at, names[at]


def clusters(
    filtered: Filtered,
    description: Description | None,
    variable: int | str,
    max_series: int,
    along: Abscissa,
    fig: Figure | None,
    figsize: FigureSize | None,
) -> Figure:
    """Plot a selection of each cluster's series in a separate panel, with the model's mean."""
    at, name = _variable(filtered, variable)
    # Series with fixed effects or scales are comparable only once those are removed.
    is_gaussian = filtered.structure.family.is_gaussian
    name += "".join(term.caption for term in filtered.structure.terms) * is_gaussian
    most = count(max_series, "max_series")
    K = filtered.structure.k_clusters
    height = -(-K // _PANELS_IN_A_ROW)
    width = -(-K // height)
    fig = new_figure(fig, figsize or (1 + 3.4 * width, 3.2 * height))
    panels: list[Axes] = []
    for k in range(K):
        first = panels[0] if panels else None
        ax = fig.add_subplot(height, width, k + 1, sharex=first, sharey=first)
        panels.append(ax)
        is_leftmost = k % width == 0
        ax.set(title=f"Cluster {k}: no series", ylabel=text(name) if is_leftmost else "")
        ax.tick_params(labelleft=is_leftmost)
        members = typical_first(filtered, description, k)
        if size := len(members):
            shown = members[np.linspace(0, size - 1, min(size, most)).round().astype(int)]
            rows = filtered.store.take(shown)
            x = along.of_rows(shown, rows)
            is_binned = along is not TIME or filtered.index.is_continuous
            if is_gaussian:
                level, sd = fixed_effects_and_sd(filtered, shown, rows, k)
                by_row = _model_path(filtered, shown, rows, k, at, level[:, at], sd)
                path = _by_abscissa(by_row, x, is_binned, _normal_band)
                rows = replace(rows, endog=(rows.endog - level) / sd[:, None])
            else:
                by_row = _simulated_path(filtered, shown, rows, k, at)
                path = _by_abscissa(by_row, x, is_binned, _simulated_band)
            typical = text(filtered.index.series[shown[0]])
            plots_series.draw_cluster(
                ax, Axis(filtered.index, along.name), k, rows, x, at, path, typical
            )
            title = f"Cluster {k}: {size:,} series" + f", {len(shown)} shown" * (len(shown) < size)
            ax.set_title(title + _explosive(filtered, k, "\n"), fontsize="medium")
    plots_series.keep_bands_in_view(panels)
    for ax in panels:
        if ax.lines:
            ax.legend(fontsize="x-small")
    return fig


def _explosive(filtered: Filtered, k: int, separator: str = ", ") -> str:
    """Return text that gives a cluster's explosive root, or "" if it has none."""
    matrices = filtered.structure.dynamics.per_unit(filtered.matrices)
    root = spectral_radius(matrices["transition"][k]) if filtered.structure.k_states else 0
    return f"{separator}explosive root {root:.4f}" if root > _EXPLOSIVE else ""


def _legends(filtered: Filtered) -> list[str]:
    """Return each cluster's legend label, with its number, its size and any explosive root."""
    sizes = np.bincount(filtered.posterior.argmax(axis=1), minlength=filtered.structure.k_clusters)
    return [
        f"cluster {k} ({f'{size:,} series' if size else 'empty'}{_explosive(filtered, k)})"
        for k, size in enumerate(sizes)
    ]


def means(
    filtered: Filtered,
    paths: MeanPaths,
    has_exog: bool,
    along: Abscissa,
    variable: int | str,
    alpha: float,
    reference: Reference,
    ax: Axes | None,
    figsize: FigureSize | None,
) -> Figure:
    """Plot each cluster's mean path with its confidence band."""
    at, name = _variable(filtered, variable)
    structure, index = filtered.structure, filtered.index
    name += structure.series_effects.caption
    name += ", less each series' initial state" * bool(structure.first_state.diffuse.any())
    fig, ax = new_axes(ax, figsize or (7, 4))
    values = np.stack([paths.mean, *paths.limits(reference.as_normal(alpha))], axis=-1)[:, :, at]
    x = paths.times if along is TIME else paths.labels.to_numpy()
    assert x is not None
    plots_series.draw_means(ax, Axis(index, along.name), x, values, _legends(filtered))
    title = f"Mean paths, with {100 * (1 - alpha):g}% confidence bands"
    if not has_exog and {*source_columns(filtered, (*filtered.mean_kinds, STATE))} - {
        along.name or index.calendar.name
    }:
        by_period = along is TIME and not index.is_continuous
        trends = "the regressors' means and trends within series"
        title += "\nat " + ("the whole panel's mean regressors" if by_period else trends)
    summary = filtered.likelihood.summary
    if filtered.matrices["initial_mean"].any() and (
        structure.timing or not summary.starts_together
    ):
        title += f"\nfor a series that starts in {index.calendar.show(summary.first_and_last[0])}"
    if not np.nan_to_num(values).any():
        title = "This model gives the clusters no mean path; see plot_clusters"
    ax.set(title=title, ylabel=text(name))
    return fig


def _model_path(
    filtered: Filtered,
    members: np.ndarray,
    rows: PanelArrays,
    k: int,
    at: int,
    level: np.ndarray,
    sd: np.ndarray,
) -> pd.DataFrame:
    """Return the mean and variance of some members' rows, net of their fixed effects and scale."""
    if filtered.structure.first_state.diffuse.any():
        mean = (
            predict(filtered, Scenario(members, k), None, None, False).mixture(filtered).mean[:, at]
        )
    else:
        history = History(originals(filtered, members))
        cells = predict_rows(filtered, rows, history, effects_until(filtered))
        mean, variance = cells.mean[:, k, at], cells.variance[:, k, at]
        # The variance of a normal distribution with the same 95% band.
        variance = (
            variance * (stats.t.isf(0.025, cells.shape[0, k, 0]) / stats.norm.isf(0.025)) ** 2
        )
    if filtered.structure.k_diffuse:  # the estimates of those values absorb some variance
        variance = np.full(len(mean), np.nan)
    return pd.DataFrame({"mean": (mean - level) / sd, "within": variance / sd**2})


def _normal_band(groups: Any) -> tuple[Any, Any]:
    margin = 1.96 * np.sqrt(groups["within"].mean() + groups["mean"].var(ddof=0))
    return groups["mean"].mean() - margin, groups["mean"].mean() + margin


def _simulated_path(
    filtered: Filtered, members: np.ndarray, rows: PanelArrays, k: int, at: int
) -> pd.DataFrame:
    """Return the mean of some members' rows under a family, and columns of simulated values."""
    engine, family, fixed = filtered.engine, filtered.structure.family, originals(filtered, members)
    cells = predict_rows(filtered, rows, History(fixed), effects_until(filtered))
    mean = mixture_of(family, np.ones(1), *(part[:, k, at, None] for part in cells)).mean
    series = np.tile(np.arange(rows.n_series), -(-_SIMULATED_SERIES // rows.n_series))
    clusters, rng = np.full(len(series), k), np.random.default_rng(0)
    drawn = draw_like(engine, rows.take(series), clusters, rng, fixed and fixed.take(series))
    return pd.DataFrame(drawn.endog[:, at].reshape(-1, len(mean)).T).assign(mean=mean)


def _simulated_band(groups: Any) -> Any:
    draws = (group.drop(columns=["mean", "x"]).to_numpy().ravel() for _, group in groups)
    return np.array([pd.Series(values).quantile([0.025, 0.975]) for values in draws]).T


def _by_abscissa(
    rows: pd.DataFrame, x: np.ndarray, is_binned: bool, band: Callable[[Any], Any]
) -> pd.DataFrame:
    """Return a random member's mean and 95% band at each x, or in classes of the values of x."""
    rows, keys = rows.assign(x=x), x
    if is_binned and len(np.unique(x)) > _MOST_CLASSES:
        rows = rows.dropna(subset=["x", "mean"])
        classes = int(np.clip(len(rows) // _ROWS_IN_CLASS, 2, _MOST_CLASSES))
        keys = pd.qcut(rows["x"].rank(), classes, labels=False, duplicates="drop")
    groups = rows.groupby(keys)
    lower, upper = band(groups)
    return groups[["x", "mean"]].mean().assign(lower=lower, upper=upper).set_index("x")


def posterior(filtered: Filtered, ax: Axes | None, figsize: FigureSize | None) -> Figure:
    fig, ax = new_axes(ax, figsize or (8, 5))
    plots_checks.draw_posterior(ax, filtered.posterior, filtered.index.series, _legends(filtered))
    return fig


class _Default(int):
    """A default number, which can be told from the same number given by the user."""


USUAL_STEPS = _Default(10)


def _usual_horizon(filtered: Filtered, scenario: Scenario) -> Points:
    """Return times over a third of the panel's span, since a unit of time may have any size."""
    span = filtered.likelihood.summary.span
    times = filtered.final_states.end[scenario.series] + np.linspace(0, span / 3, 21)[1:]
    return points_at(scenario.series.repeat(len(times)), times)


def fan_chart(
    filtered: Filtered,
    scenario: Scenario,
    steps: Time,
    variable: int | str,
    alpha: float | Sequence[float],
    history: int | None,
    ax: Axes | None,
    figsize: FigureSize | None,
) -> Figure:
    """Plot one series' history, its forecast and its prediction intervals."""
    at, name = _variable(filtered, variable)
    if len(scenario.series) > 1:
        raise ValueError("series must be one series. For several, call this once for each ax.")
    tails = [probability(each) / 2 for each in np.ravel(alpha)]
    if steps is USUAL_STEPS and (scenario.at or filtered.structure.timing):
        scenario, steps = replace(scenario, at=scenario.at or _usual_horizon(filtered, scenario)), 1
    cells = forecast(filtered, scenario, steps)
    mixture = cells.mixture(filtered)
    mean = pd.Series(mixture.mean[:, at], cells.periods)
    bands = {
        1 - 2 * tail: np.column_stack([mixture.quantile(q)[:, at] for q in (tail, 1 - tail)])
        for tail in tails
    }
    rows = filtered.store.take(scenario.series)
    past = pd.Series(rows.endog[:, at], rows.row_times())
    if history is not None:
        past = past.tail(count(history, "history"))

    probabilities = filtered.probabilities(scenario.series, scenario.cluster)[0]
    k = int(probabilities.argmax())
    status = f"probability {probabilities[k]:.2f}" if scenario.cluster is None else "assumed"
    fig, ax = new_axes(ax, figsize or (7, 4))
    plots_series.draw_fan(ax, filtered.index, k, past, mean, bands)
    series = text(filtered.index.series[scenario.series[0]])
    ax.set(title=f"{series} (cluster {k}, {status}{_explosive(filtered, k)})", ylabel=text(name))
    return fig


def spectral_densities(
    filtered: Filtered, variable: int | str, ax: Axes | None, figsize: FigureSize | None
) -> Figure:
    at, name = _variable(filtered, variable)
    fig, ax = new_axes(ax, figsize or (7, 4))
    gap = filtered.structure.dynamics.root_matrix.gap
    if gap is None:
        # A lightly damped cycle has a peak so narrow that an even grid would step over it.
        roots = np.linalg.eigvals(filtered.matrices["transition"])
        cycles = roots[(roots.imag > 0) & (np.abs(np.abs(roots) - 1) > _AT_POLE)]
        frequencies = np.union1d(_FREQUENCIES, np.angle(cycles) / (2 * np.pi))
        densities = spectra(filtered.matrices, frequencies)
    else:
        peaks = np.linalg.eigvals(filtered.matrices["drift"]).imag.ravel() / (2 * np.pi)
        frequencies = np.union1d(_FREQUENCIES * max(1 / gap, 3 * peaks.max()), peaks[peaks > 0])
        densities = continuous_spectra(filtered.matrices, frequencies)
    calendar, unit = filtered.index.calendar, "period"
    if isinstance(calendar, Clock):
        unit = calendar.unit[:-1] if calendar.unit.isalpha() else "unit of time"
    plots_checks.draw_spectra(ax, frequencies, densities[..., at], name, _legends(filtered), unit)
    cautions = (term.on_spectra for term in filtered.structure.terms)
    if title := next(filter(None, cautions), None):
        ax.set_title(title)
    return fig


def diagnostics(
    estimate: Estimate,
    filtered: Filtered,
    variable: int | str,
    lags: int | None,
    cluster: int | None,
    fig: Figure | None,
    figsize: FigureSize | None,
) -> Figure:
    """Plot the standardised errors over time, as a histogram, a Q-Q plot and by lag."""
    at, _ = _variable(filtered, variable)
    K = filtered.structure.k_clusters
    shown = range(K) if cluster is None else [cluster_number(cluster, K)]
    n_lags, summary = residuals.read_lags(filtered, lags), filtered.likelihood.summary
    span, legends = np.array(residuals.periods_spanned(filtered)), _legends(filtered)
    fig = new_figure(fig, figsize or (9, 6.5))
    *panels, last = fig.subplots(2, 2).flat
    if filtered.structure.timing:
        span = np.unique(np.linspace(*summary.first_and_last, _MOST_CLASSES))
        plots_checks.draw_variogram(last, filtered.index, variogram(filtered, at, n_lags), shown)
    else:
        values, errors = residuals.autocorrelations(estimate, filtered, n_lags)
        plots_checks.draw_correlogram(last, values[..., at, at], errors[..., at, at], shown)
    sums = residuals.add_up(filtered, residuals.error_sums, at, plots_checks.EDGES, span)
    plots_checks.draw_errors(panels, filtered.index, span, {k: sums[k] for k in shown}, legends)
    if not filtered.structure.family.is_gaussian:
        panels[0].set_title("Quantile residuals: mean and sd")
    return fig


def convergence(report: FitReport | None, ax: Axes | None, figsize: FigureSize | None) -> Figure:
    if report is None:
        raise ValueError("These parameters were given and not fitted, so there are no steps.")
    fig, ax = new_axes(ax, figsize or (7, 4))
    plots_checks.draw_convergence(ax, np.array(report.trace))
    return fig
