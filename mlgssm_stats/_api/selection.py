"""Choose the number of clusters and of states."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._estimation.workers import cores, progress
from .._inference import order
from .._inference.covariance import COV_TYPES
from .._report.grid import grid_plot, grid_report
from ..results import MLGSSMResults
from . import arguments, fitting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..model import MLGSSM

_INFORMATION = ("aic", "bic", "bic_series", "hqic", "icl")


class OrderSelection:
    """What `MLGSSM.select_order` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each (k_clusters, k_states): ``llf``, ``df_model``, the criteria, ``entropy``, the
        members of the ``smallest`` cluster, ``converged`` and ``collapsed``.
    best : MLGSSMResults
        The fit that the criterion chose. A collapsed fit is never chosen.
    results : dict
        Every fit, by (k_clusters, k_states).
    criterion : str
    """

    def __init__(
        self,
        table: pd.DataFrame,
        results: dict[order.Order, MLGSSMResults],
        criterion: str,
        chosen: order.Order,
        notes: list[str],
    ) -> None:
        self.table, self.results, self.criterion = table, results, criterion
        self.best, self._chosen, self._notes = results[chosen], chosen, notes

    def summary(self) -> Summary:
        """The table, with the choice marked.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return grid_report(self.table, self.criterion, self._chosen, self._notes)

    def plot(self, ax: Axes | None = None) -> Figure:
        """The criterion against the number of clusters, a line for each number of states.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return grid_plot(self.table, self.criterion, self._chosen, ax)


def select_order(
    model: MLGSSM, k_clusters: Any, k_states: Any, criterion: str, fit_kwargs: dict[str, Any]
) -> OrderSelection:
    arguments.choice(criterion, "criterion", (*_INFORMATION, "cv", "elbow"))
    given, cov_type, rng, n_jobs, disp = fitting.spread(fit_kwargs, "select_order")
    arguments.choice(cov_type, "cov_type", COV_TYPES)
    options = fitting.read_options(model._problem, False, *given)
    models = _grid(model, k_clusters, k_states, criterion)
    seed = int(arguments.generator(rng).integers(2**31))
    problems = {key: one._problem for key, one in models.items()}

    with cores(arguments.jobs(n_jobs)), progress("Fitting the grid", disp):
        fits = order.fit_grid(problems, options, seed, n_jobs)
        results = {
            key: MLGSSMResults(models[key], fits[key].params, cov_type, fit=fits[key])
            for key in models
        }
        index = pd.MultiIndex.from_tuples(list(models), names=["k_clusters", "k_states"])
        table = pd.DataFrame([_row(one) for one in results.values()], index)
        if criterion == "cv":
            table["cv"] = [
                -2 * order.held_out(problems[key], options, seed, n_jobs) for key in models
            ]
        notes = []
        if model._settings.initialization == "diffuse" and len(index.levels[1]) > 1:
            cells = int(index.levels[1].max())
            opening = np.array(
                [order.opening_loglike(problems[key], fits[key].params, cells) for key in models]
            )
            table["llf"] -= opening
            for name in {*_INFORMATION, "cv"} & set(table):
                table[name] += 2 * opening
            notes.append(
                "So that diffuse likelihoods compare, all are conditional on each series' first "
                f"{cells} values."
            )
        chosen = _choose(table, criterion)
        fitting.warn_about(results[chosen]._fitted, fits[chosen])
    if edge := _edge(index, chosen, model.n_series):
        warnings.warn(edge, SpecificationWarning, stacklevel=3)
        notes.append(edge)
    return OrderSelection(table, results, criterion, chosen, notes)


def _grid(
    model: MLGSSM, k_clusters: Any, k_states: Any, criterion: str
) -> dict[order.Order, MLGSSM]:
    def values(given: Any, name: str) -> list[int]:
        found = sorted(
            {arguments.count(value, name) for value in (given if np.iterable(given) else [given])}
        )
        if not found:
            raise ValueError(f"{name} is empty. Name at least one order to try.")
        return found

    most = model.n_series // (2 if model._settings.time_effects == "cluster" else 1)
    clusters = values(
        range(1, min(5, most) + 1) if k_clusters is None else k_clusters, "k_clusters"
    )
    states: list[Any] = (
        [model._settings.k_states] if k_states is None else values(k_states, "k_states")
    )
    if criterion == "elbow" and len(clusters) < 3:
        raise ValueError('criterion="elbow" needs at least three values of k_clusters.')
    if criterion == "cv" and model.n_series < max(order.FOLDS, 2 * clusters[-1]):
        raise ValueError(
            f'criterion="cv" holds series out, and {model.n_series} are too few for that.'
        )
    models = {}
    for K in clusters:
        for n in states:
            settings = replace(model._settings, k_clusters=K, k_states=n)
            settings.check()
            one = model._assemble(settings, model._labels, model._problem.source, model._formulas)
            one._check_estimable()
            models[K, one.k_states] = one
    return models


def _row(results: MLGSSMResults) -> dict[str, Any]:
    row = {name: getattr(results, name) for name in ("llf", "df_model", *_INFORMATION, "entropy")}
    assert results._fit is not None
    return row | {
        "smallest": np.bincount(results.labels, minlength=results.k_clusters).min(),
        "converged": results._fit.converged,
        "collapsed": results._fit.collapsed,
    }


def _choose(table: pd.DataFrame, criterion: str) -> order.Order:
    """For "elbow" this also adds that column."""
    sound = table[~table["collapsed"]]
    if sound.empty:
        raise ValueError(
            "Every fit of the grid has a collapsed cluster, so none can be chosen. Look for "
            "constant or duplicated series or variables, or try fewer clusters and states."
        )
    if criterion != "elbow":
        return tuple(map(int, sound[criterion].idxmin()))  # type: ignore[return-value]
    table["elbow"] = np.nan
    elbows = []
    for _, line in sound.groupby(level="k_states"):
        llf = line["llf"].to_numpy()
        table.loc[line.index, "elbow"] = order.elbow(llf, line["bic"].to_numpy() / 2 + llf)
        # An elbow beyond the order that BIC likes best would be a bend in the noise.
        ratios = table.loc[line.index, "elbow"].iloc[: line["bic"].argmin() + 1].dropna()
        elbows.append(ratios.idxmax() if len(ratios) else line["bic"].idxmin())
    return tuple(map(int, table.loc[elbows, "bic"].idxmin()))  # type: ignore[return-value]


def _edge(index: pd.MultiIndex, chosen: order.Order, n_series: int) -> str | None:
    edges = [
        f"{name}={value}"
        for name, tried, value, limit in zip(
            index.names, index.levels, chosen, (n_series, None), strict=True
        )
        if len(tried) > 1 and (value == tried.max() != limit or value == tried.min() > 1)
    ]
    if not edges:
        return None
    return f"The choice {' and '.join(edges)} lies at the edge of the grid. Try a wider one."
