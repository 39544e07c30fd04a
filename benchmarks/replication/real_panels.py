"""Cluster similarity on the paper's panels: its figures, both fit methods, and its five rivals.

    python benchmarks/replication/real_panels.py DATA [--seeds 10]

DATA holds income.csv, population.csv and temperature_substitute.csv, each long (series, time, and
income, population or temp_f), and for each NAME_labels.csv (series, label).
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
from common import (
    Panel,
    fit,
    income,
    mean_sd,
    population,
    print_table,
    simulation,
    span,
    temperature,
)
from rivals import RIVALS

from mlgssm_stats import MLGSSM

PANELS = {"Income": income, "Population": population, "Temperature": temperature}
# The paper's own method, and the scores that it quotes for RIVALS.
PAPER = {
    "Simulation": (1.00, None, None, None, None, None),
    "Income": (0.96, 0.91, 0.92, 0.84, 0.75, 0.74),
    "Population": (0.82, 0.65, 0.76, 0.74, 0.65, 0.80),
    "Temperature": (0.98, 1.00, 1.00, 0.93, 0.83, 0.82),
}


def ours(panel: Panel, seed: int, method: str = "em", **specification: Any) -> dict[str, Any]:
    model = MLGSSM(panel.data, panel.k_clusters, **{"k_states": panel.k_states} | specification)
    results = fit(model, seed, **(panel.umatani if method == "umatani" else {}))
    starts = results.starts
    return {
        "similarity": panel.similarity(results.labels),
        "llf": results.llf,
        "converged": results.mle_retvals["converged"],
        "sound": not starts.loc[starts["best"], "collapsed"].any(),
        "smallest": results.labels.value_counts()
        .reindex(results.weights.index, fill_value=0)
        .min(),
    }


def rival(panel: Panel, seed: int, name: str) -> float:
    return panel.similarity(RIVALS[name](panel.data, panel.k_clusters, seed))


def describe(title: str, runs: pd.DataFrame) -> dict[str, Any]:
    return {
        "Fit": title,
        "Similarity": span(runs["similarity"], 2),
        "llf": span(runs["llf"]),
        "Converged": runs["converged"].sum(),
        "Sound": runs["sound"].sum(),
        "Smallest cluster": span(runs["smallest"], 0),
    }


def compare(name: str, panels: list[Panel]) -> tuple[dict[str, str], list[dict[str, Any]]]:
    """A column of the comparison, and rows that describe our fits. There is a panel a seed."""
    column, fits = {"The paper's figure": f"{PAPER[name][0]:.2f}"}, []
    for method in ("em", "umatani"):
        runs = pd.DataFrame([ours(panel, seed, method) for seed, panel in enumerate(panels)])
        column[f'`method="{method}"`'] = mean_sd(runs["similarity"])
        fits.append(describe(f"{name}, {method}", runs))
    for method, quoted in zip(RIVALS, PAPER[name][1:], strict=True):
        scores = [rival(panel, seed, method) for seed, panel in enumerate(panels)]
        column[method] = mean_sd(scores) + (f" [{quoted:.2f}]" if quoted else "")
    return column, fits


def other_orders(growth: Panel, seeds: range) -> list[dict[str, Any]]:
    variants: list[dict[str, Any]] = [{"k_states": n} for n in (1, 2, 3)]
    variants.append({"k_states": 1, "time_effects": "cluster"})
    return [
        describe(
            "Income, em, " + ", ".join(f"`{key}={value!r}`" for key, value in variant.items()),
            pd.DataFrame([ours(growth, seed, **variant) for seed in seeds]),
        )
        for variant in variants
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    seeds = range(args.seeds)
    panels = {"Simulation": [simulation(seed) for seed in seeds]}
    panels |= {name: [read(args.data)] * len(seeds) for name, read in PANELS.items()}

    columns, fits = {}, []
    for name, copies in panels.items():
        columns[name], rows = compare(name, copies)
        fits += rows
    print_table(
        "Similarity: mean (standard deviation) over seeds [as quoted in the paper]",
        pd.DataFrame(columns).rename_axis("Method").reset_index().to_dict("records"),
    )
    print_table("Our fits, over seeds", fits + other_orders(panels["Income"][0], seeds))
    scaled = panels["Population"][0]
    print(f"\n{fit(MLGSSM(scaled.data, 2, scaled.k_states), 0).summary()}")


if __name__ == "__main__":
    main()
