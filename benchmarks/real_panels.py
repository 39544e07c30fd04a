"""The default models of real panels, for the benchmarks of intervals and of remedies.

DATA is a folder with `panels/` and `studies/`, whose files are long tables. docs/coverage.md names
their sources.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from mlgssm_stats import MLGSSM, datasets


def wide_panels(data):
    """Each panel's outcome as a table of periods by series, with the options of its model."""

    def wide(name, column):
        table = pd.read_csv(Path(data) / "panels" / f"{name}.csv.gz")
        return table.pivot(index="time", columns="series", values=column)

    quick_start = {
        "k_clusters": 3,
        "initialization": "stationary",
        "time_effects": "cluster",
        "series_scale": "random",
    }
    fertility = datasets.load_fertility().loc[::5].dropna(axis="columns", how="all")
    return {
        "quick start": (fertility, quick_start),
        "cigar": (np.log(wide("cigar", "sales")), {}),
        "pwt": (np.log(wide("pwt", "rgdpna") / wide("pwt", "pop")), {}),
        "state_unemployment": (wide("state_unemployment", "rate"), {}),
        "tourism": (wide("tourism", "Trips"), {}),
    }


def plain_models(data):
    """Two clusters and two states on each panel, and on the panels of three published studies."""
    models = {name: MLGSSM(table) for name, (table, _) in wide_panels(data).items()}
    models["fertility"] = models.pop("quick start")
    studies = Path(data) / "studies"
    growth = pd.read_csv(studies / "pwt_growth.csv")
    models["pwt_growth"] = MLGSSM(growth, groups="series", time="time")
    for name, outcome, age in (("paquid", "normMMSE", "age65"), ("data_hlme", "Y", "Time")):
        visits = pd.read_csv(studies / f"{name}.csv")
        visits["visit"] = visits.groupby("ID").cumcount()
        keys = {"groups": "ID", "time": "visit"}
        models[name] = MLGSSM(visits[["ID", "visit", outcome]], **keys)
        models[f"{name}, on age"] = MLGSSM.from_formula(f"{outcome} ~ {age}", visits, **keys)
    return models
