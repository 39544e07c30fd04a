"""Counts, binary outcomes and censored scores: fits beside R's, recovery, coverage and speed.

    python benchmarks/families.py references DATA
    python benchmarks/families.py speed DATA
    python benchmarks/families.py recovery [--panels 10]
    python benchmarks/families.py coverage [--panels 250]
    python benchmarks/families.py scale

DATA holds the files of family_studies.py. The comparison of speed needs Rscript with flexmix, lme4
and glmmTMB.
"""

import argparse
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from family_studies import STUDIES, read
from joblib import Parallel, delayed
from scipy.special import expit
from sklearn.metrics import adjusted_rand_score

from mlgssm_stats import MLGSSM

KEYS = {"groups": "id", "time": "t"}
REPEATS = 5
IN_R = """
suppressMessages({library(flexmix); library(lme4); library(glmmTMB)})
given <- commandArgs(TRUE); d <- read.csv(given[1]); set.seed(1)
fit <- function() suppressWarnings(eval(parse(text = given[2])))
cat(logLik(fit()), min(replicate(as.integer(given[3]), system.time(fit())[["elapsed"]])))
"""


def references(folder, seeds=3):
    """Print the worst of some default fits beside each reference."""
    rows = {}
    for study in STUDIES:
        model = study.model(read(folder, study.data))
        results = min((model.fit(rng=seed) for seed in range(seeds)), key=lambda fit: fit.llf)
        found = pd.concat([results.params, results.bse], axis=1)
        if results.k_states:
            found.loc["s2"] = results.dynamics().loc[(0, "var.process")].iloc[:2].to_numpy()
        ratios = np.array([found.loc[name] / pair for name, pair in study.estimates.items()])
        rows[study.data, study.name] = {
            "llf - reference": results.llf - study.llf,
            "df - reference": results.df_model - study.df,
            "worst estimate": np.abs(ratios[:, 0] - 1).max(),
            "worst error": np.abs(ratios[:, 1] - 1).max(),
            "converged": results.mle_retvals["converged"],
        }
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.1e}".format))


def seconds(job):
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def speed(folder):
    """Print the least seconds of one start with its errors on one thread, from the frame on."""
    rows = {}
    for study in (study for study in STUDIES if study.in_r):
        table = read(folder, study.data)

        def fit(study=study, table=table, **options):
            results = study.model(table).fit(**options)
            return results.llf, results.bse

        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            table.to_csv(file.name)
            command = ["Rscript", "-e", IN_R, file.name, study.in_r, str(REPEATS)]
            llf, in_r = map(float, subprocess.check_output(command, text=True).split())
        rows[study.data, study.name] = {
            "llf of one start": fit(n_starts=1)[0],
            "llf in R": llf,
            "one start": seconds(partial(fit, n_starts=1, n_jobs=1)),
            study.in_r.partition("(")[0]: in_r,
            "default fit": seconds(fit),
        }
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string(na_rep=""))


def simulated(rng, family, shape, roots, variance, means, slopes=(0, 0), alpha=0.5):
    """Return a long table of (series, periods) from two equal clusters, and each one's cluster."""
    cluster, state, x = np.arange(shape[0]) % 2, *rng.normal(size=(2, *shape[::-1]))
    root, mean, slope = (np.array(pair)[cluster] for pair in (roots, means, slopes))
    for t in range(1, shape[1]):
        state[t] = root * state[t - 1] + np.sqrt(1 - root**2) * state[t]
    eta = mean + slope * x + np.sqrt(variance) * state
    if family == "negative_binomial":
        eta += np.log(rng.gamma(1 / alpha, alpha, eta.shape))
    y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    t, series = np.indices(y.shape)
    columns = {"id": series, "t": t, "x": x, "y": y}
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}), cluster


# The latent variance, and the intercept that makes the mean 1 for counts and 0.5 for binary values.
EQUAL_MEANS = {"poisson": (1.0, -0.5), "binomial": (4.0, 0.0)}


def recovery_trial(seed, family):
    warnings.simplefilter("ignore")
    (variance, mean), rng, roots = EQUAL_MEANS[family], np.random.default_rng(seed), np.r_[0.9, 0]
    data, cluster = simulated(rng, family, (60, 100), roots, variance, [mean] * 2)
    model = MLGSSM.from_formula("y ~ 1", data, family=family, **KEYS)
    given = {"transition": roots, "state_cov": variance * (1 - roots**2), "design": [1, 1]}
    options = KEYS | {"k_states": 1, "initialization": "stationary"}
    fits = {
        "family": model.fit(),
        "Gaussian on square roots": MLGSSM.from_formula("np.sqrt(y) ~ 1", data, **options).fit(),
        "true parameters": model.smooth(
            model.pack(weights=[0.5] * 2, obs_coef=[mean] * 2, **given)
        ),
    }
    row = {f"ARI, {name}": adjusted_rand_score(cluster, x.labels) for name, x in fits.items()}
    row["converged"] = fits["family"].mle_retvals["converged"]
    alike = simulated(rng, family, (40, 20), [0.7] * 2, variance, [mean] * 2)[0]
    grid = MLGSSM.from_formula("y ~ 1", alike, family=family, **KEYS).select_order([1, 2], [1])
    return row | {"BIC picks one cluster of one": grid.best.k_clusters == 1}


def recovery(panels=10):
    means = {family: averaged(recovery_trial, panels, family) for family in EQUAL_MEANS}
    print(pd.DataFrame(means).round(3).to_string())


# The family, (series, periods), the roots, the latent variance, the intercepts and the slopes.
DESIGNS = {
    "Poisson": ("poisson", (100, 15), (0.8, 0.3), 0.5, (0.0, 1.0), (0.5, -0.3)),
    "negative binomial": ("negative_binomial", (100, 15), (0.8, 0.8), 0.5, (1.0, 1.0), (0.5, 0.5)),
    "binary": ("binomial", (100, 20), (0.8, 0.8), 2.0, (0.0, 0.0), (1.0, 1.0)),
}


def coverage_trial(seed, design):
    """Return which intervals cover, and a randomised transform of each series' next value."""
    warnings.simplefilter("ignore")
    (family, shape, roots, _, _, slopes), rng = design, np.random.default_rng(seed)
    data = simulated(rng, family, (shape[0], shape[1] + 1), *design[2:])[0]
    past, future = data[data["t"] < shape[1]], data[data["t"] == shape[1]]
    options = {"family": family, "k_clusters": len(set(slopes))}
    results = MLGSSM.from_formula("y ~ x", past, **KEYS, **options).fit(n_starts=1)
    limits, row = results.conf_int(), {"converged": results.mle_retvals["converged"]}
    by_slope = np.argsort(-results.params.filter(like="beta.x").to_numpy())
    for truth, k in enumerate(by_slope):
        values = {"beta.x": slopes[truth], "transition.1.1": roots[truth], "alpha": 0.5}
        for name in values.keys() - {"alpha"} if family != "negative_binomial" else values:
            lower, upper = limits.loc[f"{name}[{k}]"]
            row[f"covers {name} of cluster {truth}"] = lower <= values[name] <= upper

    # P(Y < y) and P(Y <= y) are read off the public quantiles, at the middles of 40 classes.
    forecast, y = results.get_forecast(at=future.drop(columns="y")), future["y"].to_numpy()
    quantiles = np.array([forecast.quantile(q) for q in (np.arange(40) + 0.5) / 40])
    below, at_most = (quantiles < y).mean(axis=0), (quantiles <= y).mean(axis=0)
    transform = below + rng.random(len(y)) * (at_most - below)
    tenths = np.histogram(transform, np.linspace(-1e-9, 1, 11))[0] / len(y)
    lower, upper = forecast.conf_int().to_numpy().T
    row["95% forecast interval covers"] = np.mean((lower <= y) & (y <= upper))
    return row | {f"transforms in tenth {at}": share for at, share in enumerate(tenths)}


def coverage(panels=250):
    means = {name: averaged(coverage_trial, panels, design) for name, design in DESIGNS.items()}
    print(pd.DataFrame(means).round(3).to_string(na_rep=""))


def averaged(trial, panels, design):
    rows = Parallel(n_jobs=-1)(delayed(trial)(seed, design) for seed in range(panels))
    return pd.DataFrame(rows, dtype=float).mean()


ENGINES = {
    "none": {"k_states": 0},
    "quadrature": {"k_states": 0, "series_effects": "random"},
    "grid": {},
    "Laplace": {"integration": "laplace"},
}


def scale():
    """Time a score and a fit of one start with two clusters, and trace the memory of the fit."""
    for (name, options), shape in product(ENGINES.items(), [(500, 20), (5000, 20), (50_000, 20)]):
        data = simulated(np.random.default_rng(0), "poisson", shape, *DESIGNS["Poisson"][2:])[0]
        model = MLGSSM.from_formula("y ~ x", data, family="poisson", **KEYS, **options)
        if shape[0] == 500:  # compile the loops first
            model.score(model.fit(n_starts=1, maxiter=1).params)
        tracemalloc.start()
        start, results = time.perf_counter(), model.fit(n_starts=1)
        fitted, peak = time.perf_counter(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        model.score(results.params)
        each = (time.perf_counter() - fitted) / len(data) * 1e6
        figures = (
            f"fit {fitted - start:.1f} s, peak {peak / 1e6:.0f} MB, score {each:.2f} us a cell"
        )
        print(f"{name}, {len(data):,} cells: {figures}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    jobs = parser.add_subparsers(required=True)
    for job in (references, speed, recovery, coverage, scale):
        command = jobs.add_parser(job.__name__)
        command.set_defaults(job=job)
        if job in (references, speed):
            command.add_argument("folder", type=Path)
        if job in (recovery, coverage):
            command.add_argument("--panels", type=int, default=argparse.SUPPRESS)
    arguments = vars(parser.parse_args())
    warnings.simplefilter("ignore")
    arguments.pop("job")(**arguments)


if __name__ == "__main__":
    main()
