"""The plots. Each returns its figure, and a cluster has one colour in all of them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.arrays import PanelArrays
from .._inference import residuals
from .._prediction.forecast import first_states, project, without_first_inputs
from .._prediction.responses import spectra
from .._report import plots_checks, plots_series
from .._report.plots import new_axes, new_figure, text
from .arguments import count, probability
from .checks import CheckResults
from .horizon import chosen_series, variable_number
from .prediction import ForecastResults

_FREQUENCIES = (np.arange(1000) + 0.5) / 2000  # never exactly at a unit root's pole


class PlotResults(ForecastResults, CheckResults):
    def _variable(self, variable: int | str) -> tuple[int, str]:
        names = self._fitted.labels.variables
        at = variable_number(names, variable, "variable")
        return at, names[at]

    def plot_clusters(
        self,
        variable: int | str = 0,
        max_series: int = 100,
        fig: Any = None,
        figsize: tuple[float, float] | None = None,
    ) -> Any:
        """A panel for each cluster: its members, and the path that its model expects of them.

        The path is the model's mean before any data are seen, averaged over the members shown,
        with their regressors and time effects. A diffuse first state leaves the level open, so the
        path is then the mean of their one-step predictions, and has no band.

        Parameters
        ----------
        variable : int or str
            Position or name of the observed variable.
        max_series : int
            The most members to draw in a panel. They range evenly from the most typical, which is
            drawn in bold, to the least.
        fig : matplotlib.figure.Figure, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        (at, name), most = self._variable(variable), count(max_series, "max_series")
        height = -(-self.k_clusters // 3)
        width = -(-self.k_clusters // height)
        fig = new_figure(fig, figsize or (1 + 3.4 * width, 3.2 * height))
        first = None
        for k in range(self.k_clusters):
            ax = fig.add_subplot(height, width, k + 1, sharex=first, sharey=first)
            first, members = first or ax, self._fitted.typical(k)
            ax.set(title=f"Cluster {k}: no series", ylabel="" if k % width else text(name))
            ax.tick_params(labelleft=k % width == 0)
            if len(members):
                size = len(members)
                members = members[np.linspace(0, size - 1, min(size, most)).round().astype(int)]
                rows = self._own_rows(members)
                path = self._model_path(members, rows, k, at)
                plots_series.draw_cluster(ax, self._fitted.labels, k, rows, at, path, size)
        next(ax for ax in fig.axes[-self.k_clusters :] if ax.lines).legend(fontsize="x-small")
        return fig

    def _model_path(self, members: np.ndarray, rows: PanelArrays, k: int, at: int) -> pd.DataFrame:
        """Mean and sd by period, of a member drawn at random."""
        system = self._fitted.system
        if system.diffuse.any():
            prediction = self.get_prediction(series=self._fitted.labels.series[members], cluster=k)
            mean, variance = prediction._mixture.mean[:, at], np.full(len(rows.endog), np.nan)
        else:
            states = first_states(system, rows.entry, self._final_states.known_effects)
            parts = project(system, states, without_first_inputs(rows), self._effects())
            mean, variance = (part[:, at, k] for part in parts)
        by_period = pd.DataFrame({"mean": mean, "within": variance}).groupby(rows.row_periods())
        path = by_period.mean()
        return path.assign(sd=np.sqrt(path["within"] + by_period["mean"].var(ddof=0)))

    def plot_posterior(self, ax: Any = None, figsize: tuple[float, float] | None = None) -> Any:
        """Each series' posterior as a stacked bar, sorted by cluster and by certainty.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        fig, ax = new_axes(ax, figsize or (8, 3.5))
        fitted = self._fitted
        plots_checks.draw_posterior(ax, fitted.memberships.posterior, fitted.labels.series)
        return fig

    def plot_forecast(
        self,
        series: Any = None,
        steps: Any = 10,
        *,
        exog: Any = None,
        cluster: int | None = None,
        time_effects: Any = None,
        variable: int | str = 0,
        alpha: Any = (0.5, 0.2, 0.05),
        history: int | None = 100,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
    ) -> Any:
        """A fan chart of one series' forecast, in the colour of its cluster.

        Parameters
        ----------
        series : label, optional
            The first series by default.
        steps, exog, cluster, time_effects
            As for `get_forecast`.
        variable : int or str
            Position or name of the observed variable.
        alpha : float or list of float
            A band of level 1 - `alpha` for each.
        history : int or None
            The most periods of data to show; None for all.
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        labels, (at, name) = self._fitted.labels, self._variable(variable)
        chosen = np.zeros(1, dtype=np.int64) if series is None else chosen_series(labels, series)
        if len(chosen) > 1:
            raise ValueError("series must be one series. For several, call this once for each ax.")
        tails = [probability(each) / 2 for each in np.ravel(alpha)]
        forecast = self.get_forecast(steps, exog, labels.series[chosen], cluster, time_effects)
        mixture, rows = forecast._mixture, self._own_rows(chosen)
        past = pd.Series(rows.endog[:, at], rows.row_periods())
        past = past if history is None else past.tail(count(history, "history"))
        bands = {
            1 - 2 * tail: np.column_stack([mixture.quantile(q)[:, at] for q in (tail, 1 - tail)])
            for tail in tails
        }
        posterior = self._probabilities(chosen, cluster)[0]
        k, mean = int(posterior.argmax()), pd.Series(mixture.mean[:, at], forecast._periods)
        fig, ax = new_axes(ax, figsize or (7, 4))
        plots_series.draw_fan(ax, labels, k, past, mean, bands)
        status = f"probability {posterior[k]:.2f}" if cluster is None else "assumed"
        ax.set(title=f"{text(labels.series[chosen[0]])} (cluster {k}, {status})", ylabel=text(name))
        return fig

    def plot_spectra(
        self, variable: int | str = 0, ax: Any = None, figsize: tuple[float, float] | None = None
    ) -> Any:
        """Each cluster's spectral density, which shows its cycles and its persistence.

        It leaves out trends, regressors and time effects. With a root on or outside the unit
        circle it is the pseudo-spectrum.

        Parameters
        ----------
        variable : int or str
            Position or name of the observed variable.
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        at, name = self._variable(variable)
        fig, ax = new_axes(ax, figsize or (7, 4))
        densities = spectra(self._fitted.system, _FREQUENCIES)[..., at]
        plots_checks.draw_spectra(ax, _FREQUENCIES, densities, name)
        return fig

    def plot_diagnostics(
        self,
        variable: int | str = 0,
        lags: int | None = None,
        fig: Any = None,
        figsize: tuple[float, float] | None = None,
        cluster: int | None = None,
    ) -> Any:
        """Each cluster's standardised one-step errors, weighted by the posterior.

        The panels show their mean and spread by period, a histogram, a normal Q-Q plot and their
        autocorrelations. For one series, use ``component(series=...).plot_diagnostics()``.

        Parameters
        ----------
        variable : int or str
            Position or name of the observed variable.
        lags : int, optional
            As for `test_serial_correlation`.
        fig : matplotlib.figure.Figure, optional
        figsize : tuple, optional
        cluster : int, optional
            Show only this cluster.

        Returns
        -------
        matplotlib.figure.Figure
        """
        fitted, (at, _), only = self._fitted, self._variable(variable), self._cluster(cluster)
        by_lag = residuals.autocorrelations(fitted, self._read_lags(lags))
        correlations, errors = (part[..., at, at] for part in by_lag)
        span = range(fitted.labels.entry.min(), fitted.problem.profile.n_periods)
        sums = residuals.add_up(fitted, residuals.error_profile, at, plots_checks.EDGES, span)
        profiles = {k: row for k, row in enumerate(sums) if only in (None, k)}
        fig = new_figure(fig, figsize or (9, 6.5))
        plots_checks.draw_diagnostics(fig, fitted.labels, span, profiles, correlations, errors)
        return fig

    def plot_convergence(self, ax: Any = None, figsize: tuple[float, float] | None = None) -> Any:
        """How far the log-likelihood was from its final value at each step of the winning run.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        figsize : tuple, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        if self.mle_retvals is None:
            raise ValueError("These parameters were given and not fitted, so there are no steps.")
        fig, ax = new_axes(ax, figsize or (7, 4))
        plots_checks.draw_convergence(ax, self.mle_retvals["llf"])
        return fig
