"""What the replication scripts share: the paper's panels, one way to fit, and Markdown tables."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from mlgssm_stats import MLGSSM, MLGSSMResults, cluster_similarity, datasets


class Panel(NamedTuple):
    data: pd.DataFrame  # periods by series, preprocessed as in the paper
    groups: pd.Series  # of the series that have one
    k_states: int
    umatani: dict[str, Any]  # the authors' settings for their algorithm

    @property
    def k_clusters(self) -> int:
        return self.groups.nunique()

    def similarity(self, labels: Any) -> float:
        return cluster_similarity(
            self.groups, pd.Series(labels, self.data.columns)[self.groups.index]
        )


def simulation(seed: int) -> Panel:
    data, truth = datasets.make_rotations(rng=seed)
    return Panel(data, truth["group"], 2, _umatani(10, 20, 0.01))


def income(folder: Path) -> Panel:
    data, groups = _read(folder, "income", "income")
    return Panel(np.log(data).diff().iloc[1:], groups, 5, _umatani(15, 50, 0.01))


def population(folder: Path) -> Panel:
    data, groups = _read(folder, "population", "population")
    logs = np.log(data)
    return Panel((logs - logs.min()) / (logs.max() - logs.min()), groups, 3, _umatani(30, 50, 0.1))


def temperature(folder: Path) -> Panel:
    data, groups = _read(folder, "temperature_substitute", "temp_f")
    data.index = pd.to_datetime(data.index)
    changes = data.asfreq("D").rolling(3).mean().diff().iloc[3:]
    return Panel(changes, groups, 5, _umatani(10, 50, 0.01))


def _read(folder: Path, name: str, column: str) -> tuple[pd.DataFrame, pd.Series]:
    data = pd.read_csv(folder / f"{name}.csv").pivot(index="time", columns="series", values=column)
    return data, pd.read_csv(folder / f"{name}_labels.csv", index_col="series")["label"].dropna()


def _umatani(n_starts: int, maxiter: int, tolerance: float) -> dict[str, Any]:
    return {"method": "umatani", "n_starts": n_starts, "maxiter": maxiter, "tolerance": tolerance}


def fit(model: MLGSSM, seed: int, **options: Any) -> MLGSSMResults:
    """On one core, without warnings: the tables count the fits that did not converge."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        return model.fit(rng=seed, n_jobs=1, disp=False, **options)


def mean_sd(values: Any) -> str:
    return f"{np.mean(values):.2f} ({np.std(values):.2f})"


def span(values: Any, digits: int = 1) -> str:
    low, high = (f"{value:,.{digits}f}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def print_table(title: str, rows: list[dict[str, Any]]) -> None:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(f"\n{title}\n")
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), flush=True)
