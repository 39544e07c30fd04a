"""Bias and coverage in dynamic panels with fixed levels, and with additive time effects.

    python benchmarks/dynamic_panels.py [--panels 1000] [--data DATA]

Each dynamic panel has 300 series with y[t] = level + root y[t-1] + slope u[t] + w[t]. The regressor
is the series' level plus 2 plus an AR(1) with unit shocks, and w has a standard deviation of 0.5.
With two clusters, a third of the series have the second root and slope. A missing interval counts
as a miss. DATA holds panels/cigar.csv.gz, Baltagi's cigarette panel, keyed by series and time.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from joblib import Parallel, delayed

from mlgssm_stats import MLGSSM, cluster_similarity

SERIES, BURN_IN = 300, 200
DESIGNS = ((8, 0.5), (8, 0.95), (30, 0.5))  # periods, and the root of the regressor
ROOTS, SLOPES = np.array([[0.7, 0.2], [0.3, 0.9]])
CONSTANTS, ERROR_ROOT = np.array([0.0, 1.0, 2.0]), 0.4


def covers(table, truth):
    return ((table.iloc[:, -2] <= truth) & (truth <= table.iloc[:, -1])).to_numpy()


def dynamic_panel(rng, periods, root_of_u, k_clusters):
    k = (np.arange(SERIES) % 3 == 0) * (k_clusters - 1)
    levels, (y, v), rows = rng.normal(size=SERIES), np.zeros((2, SERIES)), []
    for _ in range(BURN_IN + periods):
        v = root_of_u * v + rng.normal(size=SERIES)
        u = levels + 2 + v
        y = levels + ROOTS[k] * y + SLOPES[k] * u + rng.normal(0, 0.5, SERIES)
        rows.append(np.column_stack([y, u]))
    index = pd.MultiIndex.from_product([range(periods), range(SERIES)], names=["t", "id"])
    return pd.DataFrame(np.vstack(rows[BURN_IN:]), index, ["y", "u"]).swaplevel()


def dynamic_trial(seed, periods, root_of_u, k_clusters):
    """Return the estimate and the coverage of each cluster's root, slope and long-run effect."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, periods, int(100 * root_of_u), k_clusters])
    data = dynamic_panel(rng, periods, root_of_u, k_clusters)
    options = {"k_clusters": k_clusters, "lags": 1, "series_effects": "fixed"}
    results = MLGSSM.from_formula("y ~ u", data, **options).fit()
    moved = np.nan
    if seed < 20:
        shifted = data.assign(u=data["u"] + np.tile(rng.normal(0, 100, SERIES), periods))
        other = MLGSSM.from_formula("y ~ u", shifted, **options).fit()
        moved = (other.params - results.params).abs().max()

    rows, limits, dynamics = {}, results.conf_int(), results.dynamics()
    for k, found in enumerate(np.argsort(-results.params.filter(like="ar.L1").to_numpy())):
        names = [f"ar.L1[{found}]", f"beta.u[{found}]"]
        long_run = dynamics.loc[found].loc[["long_run.u"]]
        estimates = [*results.params[names], long_run["coef"].item()]
        truth = np.array([ROOTS[k], SLOPES[k], SLOPES[k] / (1 - ROOTS[k])])
        hits = [*covers(limits.loc[names], truth[:2]), *covers(long_run, truth[2])]
        for quantity, *row in zip(
            ("root", "slope", "long run"), truth, estimates, hits, strict=True
        ):
            rows[k, quantity] = [*row, moved]
    return pd.DataFrame(rows, ["truth", "mean", "coverage", "moved"], dtype=float).T


def additive_trial(seed):
    """Fit 120 series of 40 periods, whose three clusters differ only in their constants."""
    warnings.simplefilter("ignore")
    rng, k = np.random.default_rng(seed), np.arange(120) % 3
    errors, shocks = rng.normal(size=(90, 120)), 2 * rng.normal(size=(40, 1))
    for t in range(1, len(errors)):
        errors[t] += ERROR_ROOT * errors[t - 1]
    y = pd.DataFrame(shocks + CONSTANTS[k] + errors[-40:])
    options = {"lags": 1, "trend": "c", "initialization": "stationary", "shared": "dynamics"}
    results = MLGSSM(y, 3, time_effects="additive", **options).fit()
    of_found = CONSTANTS[
        pd.Series(k).groupby(results.labels).median().reindex(range(3)).fillna(0).astype(int)
    ]
    truth = {f"beta.const[{j}]": of_found[j] - of_found[0] for j in (1, 2)}
    truth |= {"ar.L1": ERROR_ROOT, "sigma2": 1.0}
    hits = covers(results.conf_int().loc[list(truth)], np.array(list(truth.values())))
    path = results.conf_int().filter(like="time_effect", axis=0)
    common = MLGSSM(y, 3, time_effects="common", **options | {"trend": None, "shared": ()}).fit()
    return dict(zip(truth, hits, strict=True)) | {
        "time effects": covers(path, shocks[:, 0] + of_found[0]).mean(),
        "similarity": cluster_similarity(k, results.labels),
        "similarity with common effects": cluster_similarity(k, common.labels),
    }


def cigarettes(folder):
    """Return the root and the price elasticities, by this package and by the within estimator."""
    data, rows = pd.read_csv(folder / "panels" / "cigar.csv.gz"), {}
    options = {"k_clusters": 1, "lags": 1, "series_effects": "fixed", "time_effects": "common"}
    for name, unit in (("projected", 1), ("projected, price times 100", 100)):
        data = data.assign(y=np.log(data["sales"]), x=np.log(unit * data["price"] / data["cpi"]))
        model = MLGSSM.from_formula("y ~ x", data, groups="series", time="time", **options)
        results = model.fit(cov_type="cluster")
        names, long_run = ["ar.L1[0]", "beta.x[0]"], results.dynamics().loc[0].loc["long_run.x"]
        rows[name] = [
            *results.params[names],
            long_run["coef"],
            *results.bse[names],
            long_run["std_err"],
        ]
    data = data.assign(lag=data.sort_values("time").groupby("series")["y"].shift()).dropna()
    within = smf.ols("y ~ lag + x + C(series) + C(time)", data)
    within = within.fit(cov_type="cluster", cov_kwds={"groups": data["series"].factorize()[0]})
    (root, slope), cov = within.params[-2:], within.cov_params().iloc[-2:, -2:]
    gradient = np.array([slope / (1 - root), 1]) / (1 - root)
    error = np.sqrt(gradient @ cov @ gradient)
    rows["within"] = [root, slope, slope / (1 - root), *within.bse[-2:], error]
    columns = pd.MultiIndex.from_product([["coef", "std err"], ["root", "slope", "long run"]])
    return pd.DataFrame(rows, columns).T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=1000)
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    if arguments.data:
        print(cigarettes(arguments.data).round(4).to_string(), end="\n\n")
    run, seeds = Parallel(n_jobs=-1), range(arguments.panels)
    for k_clusters in (1, 2):
        for design in DESIGNS:
            trials = pd.concat(run(delayed(dynamic_trial)(s, *design, k_clusters) for s in seeds))
            table = trials.drop(columns="moved").groupby(level=[0, 1], sort=False).mean()
            print(f"{k_clusters} cluster(s), {design[0]} periods, root of u {design[1]}")
            print(f"Other origins move an estimate by at most {trials['moved'].max():.1e}")
            print(table.round(3), end="\n\n", flush=True)
    print("Additive time effects: coverage, and the clusters' similarity to the true ones")
    print(pd.DataFrame(run(delayed(additive_trial)(s) for s in seeds)).mean().round(3).to_string())


if __name__ == "__main__":
    main()
