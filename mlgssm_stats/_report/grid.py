"""The table and the plot of an order selection."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .plots import new_axes
from .tables import Report, Table

# The degeneracies that the last column shows in place of convergence, the most serious first.
_FAULTS = {
    "collapsed": "a cluster fits some values exactly, so the likelihood is not meaningful",
    "empty": "a cluster has no series, so the fit in effect has fewer clusters",
    "identical": "two clusters fit every series equally well, so they are in effect one cluster",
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
        entropy = f"{row['entropy']:.3f}"
        rows.append([stub, row["df_model"], *numbers, entropy, row["smallest"], state])
    header = ["k, states", "df", "llf", *criteria, "entropy", "smallest", "converged"]
    rule = {
        "elbow": "elbow: the gain in llf from the last cluster, divided by the gain from one more",
        "cv": "cv: -2 times the log-likelihood of held-out series; lower is better",
    }.get(criterion, f"{criterion}; lower is better")
    first = f"* k_clusters={chosen[0]} and k_states={chosen[1]}, chosen by {rule}."
    marks = [
        f"In a row marked {fault}, {meaning}. Such a fit is never preferred to an unmarked one."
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
    ring = {"marker": "o", "linestyle": "", "ms": 14, "mfc": "none", "color": "black"}
    ax.plot(chosen[0], table.loc[chosen, column], label=f"chosen by {criterion}", **ring)
    ax.set(xlabel="k_clusters", ylabel=column, xticks=table.index.levels[0])
    ax.legend()
    return fig
