"""Adjusted Rand index on labelled panels, beside k-means and published figures.

    python benchmarks/accuracy.py DATA [--seeds 3] [--recipe scales]

DATA holds, for each set, NAME.csv.gz (series, time, values) and NAME_labels.csv (series, label),
and published_ari.csv (a row for each set, a column for each method).
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from mlgssm_stats import MLGSSM


def recipe(panel: pd.DataFrame, name: str) -> dict:
    """The same for every set. Apart from the series, a fit is told only the number of classes."""
    options = {"k_states": 2, "time_effects": "cluster"}
    if name == "plain":
        return options
    times = panel.index.unique("time").sort_values()
    spline = patsy.dmatrix("bs(time, df=8) - 1", {"time": times.to_numpy()})
    return options | {"series_scale": "random", "exog_scale": pd.DataFrame(spline, times)}


def load(folder: Path, name: str) -> tuple[pd.DataFrame, pd.Series]:
    """The panel, with each variable of each series z-normalised, and the classes."""
    panel = pd.read_csv(folder / f"{name}.csv.gz", index_col=["series", "time"])
    by_series = panel.groupby("series")
    panel = (panel - by_series.transform("mean")) / by_series.transform("std", ddof=0)
    return panel, pd.read_csv(folder / f"{name}_labels.csv", index_col="series")["label"]


def start_from_classes(
    model: MLGSSM, panel: pd.DataFrame, classes: pd.Series, options: dict
) -> np.ndarray:
    """One cluster fitted to each class, packed into the mixture's params."""
    groups = classes.groupby(classes).groups.values()
    parts = [MLGSSM(panel.loc[members], 1, **options).fit(n_jobs=1).matrices for members in groups]
    names = [name for name, value in vars(parts[0]).items() if value is not None]
    blocks = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return model.pack(**blocks | {"weights": [len(members) / len(classes) for members in groups]})


def k_means(panel: pd.DataFrame, classes: pd.Series, seed: int) -> float:
    """Euclidean k-means on the same values, with gaps interpolated."""
    filled = panel.groupby("series").transform(lambda x: x.interpolate(limit_direction="both"))
    features = filled.unstack("time").loc[classes.index].to_numpy()
    labels = KMeans(classes.nunique(), n_init=10, random_state=seed).fit_predict(features)
    return adjusted_rand_score(classes, labels)


def measure(
    folder: Path, name: str, seeds: range, kind: str
) -> tuple[dict[str, float], dict[str, str]]:
    """The scores, and what tells a fault of the search from one of the model.

    If the run from the classes ends higher than a default fit, the search missed that maximum. If
    it ends no higher and the score is poor, the model prefers groups other than the classes.
    """
    panel, classes = load(folder, name)
    options = recipe(panel, kind)
    model = MLGSSM(panel, classes.nunique(), **options)
    began = time.process_time()
    fits = [model.fit(rng=seed, n_jobs=1) for seed in seeds]
    seconds = (time.process_time() - began) / len(seeds)
    scores = [adjusted_rand_score(classes, fit.labels[classes.index]) for fit in fits]
    try:
        guided = model.fit(start_from_classes(model, panel, classes, options), n_jobs=1)
        guided_llf = guided.llf
        guided_score = adjusted_rand_score(classes, guided.labels[classes.index])
    except ValueError:  # the fit of some class has collapsed, and is no start
        guided_llf = guided_score = np.nan
    rival = np.mean([k_means(panel, classes, seed) for seed in seeds])
    return {"MLGSSM": np.mean(scores), "k-means": rival}, {
        "ARI by seed": ", ".join(f"{score:.2f}" for score in scores),
        "llf by seed": ", ".join(f"{fit.llf:.1f}" for fit in fits),
        "llf from the classes": f"{guided_llf:.1f}",
        "ARI from the classes": f"{guided_score:.2f}",
        "Converged": str(sum(fit.mle_retvals["converged"] for fit in fits)),
        "Collapsed": str(sum(fit.starts.query("best")["collapsed"].any() for fit in fits)),
        "CPU seconds a fit": f"{seconds:.1f}",
    }


def print_table(table: pd.DataFrame) -> None:
    lines = [["Set", *table], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    print("\n".join("| " + " | ".join(line) + " |" for line in lines), end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--recipe", choices=("scales", "plain"), default="scales")
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # the table counts what they would say
    published = pd.read_csv(args.data / "published_ari.csv", index_col="dataset")
    names = sorted(path.name.removesuffix(".csv.gz") for path in args.data.glob("*.csv.gz"))
    scores, checks = {}, {}
    for name in names:
        scores[name], checks[name] = measure(args.data, name, range(args.seeds), args.recipe)
        print(name, scores[name], file=sys.stderr)

    table = pd.DataFrame(scores).T.join(published)
    compared = table.loc[published.index]
    compared.loc["Mean"] = compared.mean()
    table = pd.concat([compared, table.drop(published.index)])
    print_table(table.map(lambda x: "" if np.isnan(x) else f"{round(x, 3) + 0:.3f}"))
    print_table(pd.DataFrame(checks).T.loc[table.index.drop("Mean")])


if __name__ == "__main__":
    main()
