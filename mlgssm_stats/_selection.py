"""Choose the number of clusters and of states."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any, get_args

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ._api.changes import choices_of
from ._api.combinations import check_combination
from ._api.fitting import FitArguments, for_method, records_of_fit, warn_about
from ._api.records import Records
from ._api.settings import MOST_PARAMETERS, MOST_STATES
from ._api.setup import ModelSetup
from ._api.sharded import jobs_for_grid
from ._common import arguments
from ._common.types import Criterion
from ._data.progress import progress
from ._data.workers import cores
from ._diagnosis.case import Case
from ._diagnosis.diagnose import misfits
from ._diagnosis.of_fit import find_identical
from ._fitting.fit import Fit
from ._inference.criteria import INFORMATION_CRITERIA, information_criterion, relative_entropy
from ._inference.order import FOLDS, Order, elbow, fit_grid, held_out, opening_loglike
from ._model.layout import SHARED
from ._panel import fewest_clusters, warn
from ._report.grid import grid_plot, grid_report
from ._report.notes import grid_notes, scale_of_weights
from ._report.plots import Axes, Figure
from .results import MLGSSMResults

_DEFAULT_MOST_CLUSTERS = 5
_FEWEST_FOR_A_PATH = 4  # common regressors; fewer make a growth curve, and not a free path
_BY_NOBS = ("bic", "icl", "elbow")  # the criteria that rest on the penalty of bic


class OrderSelection:
    """The fits of a grid of models and the choice among them, from `MLGSSM.select_order`.

    Attributes
    ----------
    table : DataFrame
        A row for each (k_clusters, k_states): ``llf``, ``df_model``, the criteria, ``entropy``, the
        members of the ``smallest`` cluster, ``converged``, and whether some cluster is
        ``collapsed``, ``empty`` or ``identical`` to another.
    best : MLGSSMResults
        The fit that the criterion chose. A collapsed fit is never chosen, and one with an empty or
        identical cluster only if there is no other.
    results : dict
        Every fit, by (k_clusters, k_states).
    criterion : str

    Examples
    --------
    >>> from mlgssm_stats import MLGSSM, datasets
    >>> cycles, _ = datasets.make_rotations(n_series=30, n_periods=50, one_angle=True)
    >>> selection = MLGSSM(cycles).select_order(k_clusters=[2, 3, 4], n_starts=4)
    >>> selection.best.k_clusters
    3
    >>> selection.table["df_model"].tolist()
    [21, 32, 43]
    """

    def __init__(
        self,
        table: pd.DataFrame,
        results: dict[Order, MLGSSMResults],
        criterion: Criterion,
        chosen: Order,
        notes: list[str],
    ) -> None:
        self.table = table
        self.results = results
        self.criterion = criterion
        self.best = results[chosen]
        self._chosen = chosen
        self._notes = notes

    def summary(self) -> Summary:
        """Return the table of criteria for printing, with the chosen model marked.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        >>> text = selection.summary().as_text()
        """
        return grid_report(self.table, self.criterion, self._chosen, self._notes)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the criterion against the number of clusters, a line for each number of states.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = selection.plot()
        """
        return grid_plot(self.table, self.criterion, self._chosen, ax)


def select_order(
    setup: ModelSetup,
    k_clusters: int | Iterable[int] | None,
    k_states: int | Iterable[int] | None,
    criterion: Criterion,
    given: FitArguments,
    make_results: Callable[[ModelSetup, Records], MLGSSMResults],
) -> OrderSelection:
    arguments.choice(criterion, "criterion", get_args(Criterion))
    options = given.options(setup, select_order=True)
    n_jobs = jobs_for_grid(setup.likelihood.store, arguments.jobs(given.n_jobs))
    grid = _grid(setup, k_clusters, k_states, criterion)
    cov_options = given.cov_options(grid[max(grid)])
    seed = int(arguments.generator(given.rng).integers(2**31))
    whole = {order: for_method(one.likelihood, options) for order, one in grid.items()}
    likelihoods = {order: likelihood.counted for order, likelihood in whole.items()}

    with cores(n_jobs), progress("Fitting the grid", given.disp):
        fits = fit_grid(likelihoods, options, seed, n_jobs)
        records = {
            order: records_of_fit(one, whole[order], fits[order], cov_options, given)
            for order, one in grid.items()
        }
        index = pd.MultiIndex.from_tuples(list(grid), names=["k_clusters", "k_states"])
        table = pd.DataFrame([_row(records[order], fits[order]) for order in grid], index)
        if criterion == "cv":
            table["cv"] = [-2 * held_out(likelihoods[o], options, seed, n_jobs) for o in grid]
        notes = _make_diffuse_comparable(table, grid, fits)
        notes += grid_notes(whole[max(grid)])
        chosen = _choose(table, criterion)
        warn_about(grid[chosen], records[chosen])
    if misscaled := scale_of_weights(records[chosen].filtered):
        notes.append(f"{misscaled} Divide series_weights by their mean.")
        warn(notes[-1], SpecificationWarning)
    if criterion in _BY_NOBS and len(index.levels[0]) > 1 and _has_cluster_paths(grid[max(grid)]):
        other = _choose(table, "bic_series")
        notes.append(_cluster_paths_note(criterion, chosen, other))
        if other != chosen:
            warn(notes[-1], SpecificationWarning)
    least = fewest_clusters(setup.index)
    if edge := _edge(index, chosen, setup.likelihood.summary.n_series, least):
        edge += f" {_advice_at_edge(grid[chosen], records[chosen], max(grid)[0])}"
        warn(edge, SpecificationWarning)
        notes.append(edge)
    results = {order: make_results(grid[order], records[order]) for order in grid}
    return OrderSelection(table, results, criterion, chosen, notes)


def _grid(
    setup: ModelSetup,
    k_clusters: int | Iterable[int] | None,
    k_states: int | Iterable[int] | None,
    criterion: Criterion,
) -> dict[Order, ModelSetup]:
    n_series = setup.likelihood.counted.summary.n_series
    if k_clusters is None:
        most = n_series // setup.structure.time_effects.series_per_cluster
        least = fewest_clusters(setup.index)
        k_clusters = range(least, max(min(_DEFAULT_MOST_CLUSTERS, most), least) + 1)
    clusters = _read_orders(k_clusters, "k_clusters", 1, MOST_PARAMETERS)
    states: Sequence[int | None] = [setup.settings.k_states]
    if k_states is not None:
        states = _read_orders(k_states, "k_states", 0, MOST_STATES)
    check_combination(criterion=criterion, k_clusters=clusters)
    if criterion == "cv" and n_series < max(FOLDS, 2 * clusters[-1]):
        raise ValueError(f'criterion="cv" holds series out, and {n_series} are too few for that.')
    # The largest model comes first, so that one beyond a limit is refused before any long work.
    grid = {}
    for K in reversed(clusters):
        for n in reversed(states):
            one = setup.with_order(K, n)
            one.check_estimable()
            grid[K, one.structure.k_states] = one
    return dict(reversed(grid.items()))


def _read_orders(given: Any, name: str, least: int, most: int) -> list[int]:
    values = given if np.iterable(given) else [given]
    orders = sorted({arguments.count(value, name, least, most) for value in values})
    if not orders:
        raise ValueError(f"{name} is empty. Name at least one order to try.")
    return orders


def _row(records: Records, found: Fit) -> dict[str, Any]:
    estimate, filtered, _ = records
    sizes = np.bincount(filtered.posterior.argmax(axis=1), minlength=estimate.structure.k_clusters)
    return {
        "llf": filtered.llf,
        "df_model": estimate.identification.df_model,
        **{name: information_criterion(name, estimate, filtered) for name in INFORMATION_CRITERIA},
        "entropy": relative_entropy(filtered),
        "smallest": sizes.min(),
        "converged": found.report.converged,
        "collapsed": found.report.collapsed,
        "empty": bool(estimate.degeneracy.empty.any()),
        "identical": bool(find_identical(estimate, filtered).any()),
    }


def _has_cluster_paths(setup: ModelSetup) -> bool:
    """Return whether each cluster has time effects, or coefficients for half of the periods."""
    structure, index = setup.structure, setup.index
    layout = structure.layout
    count = sum(block.n_periods for block in structure.blocks if not block.shared)
    common = compress(index.exog_names + index.state_names, index.common_exog + index.common_state)
    by_period = set(common) - set(index.ones)
    for block in structure.blocks:
        is_by_period = np.array([name in by_period for name in block.regressors], dtype=bool)
        if is_by_period.any():
            count += int(
                np.sum(layout.owner[layout.index[block.name][0, 0, is_by_period]] != SHARED)
            )
    if not count:
        return False
    periods = int(setup.likelihood.store.observed_by_period().any(axis=1).sum())
    return count >= min(periods - 1, max(periods / 2, _FEWEST_FOR_A_PATH))


def _cluster_paths_note(criterion: Criterion, chosen: Order, other: Order) -> str:
    """Write the note that BIC overcharges cluster time effects. ``other`` is bic_series' choice."""
    subject = "bic" if criterion == "bic" else f"{criterion} rests on bic, which"
    outcome = "makes the same choice here"
    if other != chosen:
        outcome = f"would choose k_clusters={other[0]} and k_states={other[1]}"
    return (
        f"The criterion {subject} charges too much for time effects or period dummies by cluster, "
        "and may merge distinct clusters: each effect rests on one value a series, but is charged "
        f'as if it rested on all observations. criterion="bic_series" {outcome}.'
    )


def _make_diffuse_comparable(
    table: pd.DataFrame, grid: dict[Order, ModelSetup], fits: dict[Order, Fit]
) -> list[str]:
    """Condition every likelihood in the table on the same first values, and return any note."""
    diffuse = {int(one.structure.first_state.diffuse.sum()) for one in grid.values()}
    if len(diffuse) == 1:
        return []
    cells = max(diffuse)
    opening = np.array([opening_loglike(grid[o].likelihood, fits[o].params, cells) for o in grid])
    table["llf"] -= opening
    for name in {*INFORMATION_CRITERIA, "cv"} & set(table):
        table[name] += 2 * opening
    return [
        "So that diffuse likelihoods compare, all are conditional on each series' first "
        f"{cells} values."
    ]


def _choose(table: pd.DataFrame, criterion: Criterion) -> Order:
    """Return the order that the criterion prefers. For "elbow", also add that column."""
    usable = table[~table["collapsed"]]
    if usable.empty:
        raise ValueError(
            "Every fit of the grid has a collapsed cluster, so none can be chosen. Look for "
            "constant or duplicated series or variables, or try fewer clusters and states."
        )
    is_redundant = usable["empty"] | usable["identical"]
    eligible = usable if is_redundant.all() else usable[~is_redundant]
    if criterion == "elbow":
        table["elbow"] = np.nan
        # A redundant cluster gains nothing, which is just what shows the elbow before it.
        for _, line in usable.groupby(level="k_states"):
            llf = line["llf"].to_numpy()
            table.loc[line.index, "elbow"] = elbow(llf, line["bic"].to_numpy() / 2 + llf)
        lines = table.loc[eligible.index].groupby(level="k_states")
        k_clusters, k_states = table.loc[[_at_elbow(line) for _, line in lines], "bic"].idxmin()
    else:
        k_clusters, k_states = eligible[criterion].idxmin()
    return int(k_clusters), int(k_states)


def _at_elbow(line: pd.DataFrame) -> Order:
    """Return the order at the elbow of the log-likelihood, among rows with one number of states."""
    # An elbow beyond the order that BIC likes best would be a bend in the noise.
    ratios = line["elbow"].iloc[: line["bic"].argmin() + 1].dropna()
    return ratios.idxmax() if len(ratios) else line["bic"].idxmin()


def _edge(index: pd.MultiIndex, chosen: Order, n_series: int, fewest_clusters: int) -> str | None:
    """Return a warning if the chosen order lies at an edge beyond which the grid could extend."""
    edges = []
    limits = ((fewest_clusters, n_series), (1, None))
    for name, tried, value, (least, most) in zip(
        index.names, index.levels, chosen, limits, strict=True
    ):
        at_top = value == tried.max() and value != most
        at_bottom = value == tried.min() and value > least
        if len(tried) > 1 and (at_top or at_bottom):
            edges.append(f"{name}={value}")
    if not edges:
        return None
    return f"The choice {' and '.join(edges)} lies at the edge of the grid."


def _advice_at_edge(setup: ModelSetup, records: Records, most_clusters: int) -> str:
    """Advise a wider grid, unless further clusters may only make up for a misspecified model."""
    if 1 < setup.structure.k_clusters == most_clusters:
        case = Case(*records, choices_of(setup))
        if names := list(dict.fromkeys(fault.name for fault in case.harmful(misfits(case)))):
            return (
                "Further clusters may only make up for the faults of its fit "
                f"({', '.join(names)}), so mend those first: see best.diagnoses."
            )
    return "Try a wider one."
