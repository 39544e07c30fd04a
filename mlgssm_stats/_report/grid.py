"""The table and the plot of an order selection."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .plots import new_axes
from .tables import Report, Table

# The faults that the last column shows in place of convergence, the most serious first.
_FAULTS = {
    "collapsed": "a cluster fits some values exactly, so the likelihood means nothing",
    "empty": "a cluster has no series, so the fit is one with fewer clusters",
    "identical": "two clusters fit every series alike, so the fit is one with fewer clusters",
}


def grid_report(
    table: pd.DataFrame, criterion: str, chosen: tuple[int, int], notes: list[str]
) -> Report:
    criteria = ["aic" if criterion == "bic" else "bic", criterion]
    rows, states = [], []
    for key, row in table.iterrows():
        # A table that an earlier version pickled lacks some of these columns.
        faults = (fault for fault in _FAULTS if row.get(fault))
        state = next(faults, "yes" if row["converged"] else "no")
        states.append(state)
        numbers = [f"{row[name]:.1f}".replace("nan", "") for name in ("llf", *criteria)]
        stub = f"{key[0]}, {key[1]}{' *' if key == chosen else ''}"
        rows.append(
            [stub, row["df_model"], *numbers, f"{row['entropy']:.3f}", row["smallest"], state]
        )
    header = ["k, states", "df", "llf", *criteria, "entropy", "smallest", "converged"]
    rule = {
        "elbow": "elbow: the gain in llf from this number of clusters, over that from the next",
        "cv": "cv: -2 times the log-likelihood of held-out series; lower is better",
    }.get(criterion, f"{criterion}; lower is better")
    first = f"* k_clusters={chosen[0]} and k_states={chosen[1]}, chosen by {rule}."
    marks = [
        f"In a row marked {fault}, {meaning}. Such a fit is not chosen over a sound one."
        for fault, meaning in _FAULTS.items()
        if fault in states
    ]
    if (table["smallest"].eq(0) & ~pd.Series(states, table.index).isin(list(_FAULTS))).any():
        marks.append(
            "In an unmarked row with 0 under smallest, a cluster has some weight but is the most "
            "probable one for no series."
        )
    return Report([Table("Order selection", header, rows)], [first, *marks, *notes])


def grid_plot(table: pd.DataFrame, criterion: str, chosen: tuple[int, int], ax: Any) -> Any:
    fig, ax = new_axes(ax)
    column = "llf" if criterion == "elbow" else criterion
    for states, line in table[column].mask(table["collapsed"]).groupby(level="k_states"):
        ax.plot(line.index.get_level_values(0), line, marker="o", label=f"k_states={states}")
    ax.plot(
        chosen[0],
        table.loc[chosen, column],
        "o",
        ms=14,
        mfc="none",
        color="black",
        label=f"chosen by {criterion}",
    )
    ax.set(xlabel="k_clusters", ylabel=column, xticks=table.index.levels[0])
    ax.legend()
    return fig
