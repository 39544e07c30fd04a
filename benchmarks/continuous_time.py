"""Models in continuous time: fits beside R's, recovery of rates, coverage, speed and memory.

    python benchmarks/continuous_time.py references DATA
    python benchmarks/continuous_time.py speed DATA
    python benchmarks/continuous_time.py simulations [--panels 500]
    python benchmarks/continuous_time.py scale

DATA holds BodyWeight.csv (from R's nlme), pbcseq.csv (survival) and paquid.csv (lcmm, with age65
and normMMSE as in its vignette). The reference figures are from nlme 3.1-162 and lcmm 2.2.1, with
standard errors from the observed information. The comparison of speed needs Rscript with nlme.
"""

import argparse
import subprocess
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from mlgssm_stats import MLGSSM

SEEDS, REPEATS = range(5), 9
STUDIES = {
    "BodyWeight": ("weight ~ Time * C(Diet)", "Rat", "Time", []),
    "pbcseq": ("np.log(bili) ~ years", "id", "years", ["dynamics"]),
    "paquid": ("normMMSE ~ age65 + I(age65**2) + CEP", "ID", "age65", ["dynamics", "CEP"]),
}
PROCESSES = {"ou": {"k_states": 1}, "brownian": {"process": "brownian"}}
# The data, process, random effects, clusters and log-likelihood, and some estimates with errors.
REFERENCES = [
    ("BodyWeight", "ou, no noise", "Time", 1, -573.080438,
     {"beta.Time[0]": (0.36029, 0.0815), "rate": (0.27462, 0.0958), "s2": (20.69, 3.11)}),
    ("BodyWeight", "ou", "Time", 1, -570.980817,
     {"beta.Time[0]": (0.36218, 0.0828), "rate": (0.064649, 0.104), "noise": (5.6871, 3.4)}),
    ("pbcseq", "ou", None, 1, -1499.115397,
     {"beta.years[0]": (0.11072, 0.00891), "rate": (0.041916, 0.00446), "s2": (1.4367, 0.109)}),
    ("pbcseq", "ou", None, 2, -1429.761381,
     {"beta.years[0]": (0.041852, 0.0111), "beta.years[1]": (0.25646, 0.0206),
      "rate": (0.064194, 0.00978)}),
    ("pbcseq", "ou", "years", 1, -1442.904616, {}),
    ("pbcseq", "brownian", "years", 1, -1443.106991,
     {"beta.years[0]": (0.16469, 0.0129), "s2": (0.081438, 0.00991), "noise": (0.066106, 0.0049)}),
    ("pbcseq", "brownian", "years", 2, -1417.610363,
     {"beta.years[0]": (0.11699, 0.0159), "beta.years[1]": (0.27311, 0.0332),
      "s2": (0.079149, 0.00968)}),
    ("paquid", "ou", None, 1, -8961.359195,
     {"beta.CEP": (12.664, 1.44), "rate": (0.63574, 0.083), "s2": (232.35, 15)}),
    ("paquid", "ou", None, 2, -8903.975379,
     {"beta.CEP": (14.346, 1.33), "rate": (0.42971, 0.0966)}),
    ("paquid", "ou", "1", 1, -8961.359195, {}),
    ("paquid", "brownian", "1", 1, -8941.088694,
     {"beta.CEP": (13.284, 1.42), "s2": (143.42, 13.6), "level": (40.164, 10.8)}),
    ("paquid", "brownian", "1", 2, -8900.838816,
     {"beta.CEP": (13.874, 1.35), "s2": (72.87, 13.7)}),
]  # fmt: skip
NLME = """
visits <- read.csv(commandArgs(TRUE)[1])
visits <- visits[!is.na(visits$normMMSE), ]
process <- nlme::corExp(form = ~ age65 | ID, nugget = TRUE)
mean <- normMMSE ~ age65 + I(age65^2) + CEP
fit <- function() {
    if (commandArgs(TRUE)[2] == "None") nlme::gls(mean, visits, process, method = "ML")
    else nlme::lme(mean, visits, ~ age65 | ID, process, method = "ML")
}
cat(logLik(fit()), replicate(as.integer(commandArgs(TRUE)[3]), system.time(fit())[3]))
"""

# The simulated clusters have one stationary variance, 1, and differ only in their rates.
RATES, SLOPE, NOISE = np.array([0.2, 1.5]), 0.5, 0.1
GAPS = {"exponential": 1.0, "in bursts": 0.25}  # the shape of their gamma distribution, of mean 1


def read(folder, name):
    table = pd.read_csv(folder / f"{name}.csv")
    return table.assign(years=table["day"] / 365.25) if name == "pbcseq" else table


def study_model(table, name, process, effects, k_clusters):
    formula, groups, times, shared = STUDIES[name]
    options = {"groups": groups, "time": times, "shared": shared, "re_formula": effects}
    options |= PROCESSES[process.split(",")[0]]
    return MLGSSM.from_formula(
        formula, table, k_clusters=k_clusters, continuous_time=True, **options
    )


def in_terms_of_r(results):
    """Return the estimates and errors of the parameters, and of R's rate and variances."""

    def derived(params):
        blocks = results.model.unpack(params)
        rate = 0.0 if blocks.drift is None else -blocks.drift.flat[0]
        found = {"rate": rate, "s2": blocks.state_cov.flat[0] / (2 * rate or 1)}
        found |= {} if blocks.re_cov is None else {"level": blocks.re_cov.flat[0]}
        return dict(params.filter(like="beta")) | found | {"noise": blocks.obs_cov.flat[0]}

    return results.delta_method(derived)[["coef", "std_err"]]


def references(folder):
    for name, process, effects, k_clusters, llf, estimates in REFERENCES:
        model = study_model(read(folder, name), name, process, effects, k_clusters)
        if "no noise" in process:
            fits = [model.fit_constrained({"obs_cov.1.1[0]": 0}, rng=seed) for seed in SEEDS]
        else:
            fits = [model.fit(rng=seed) for seed in SEEDS]
        worst = min(fits, key=lambda results: results.llf)
        print(
            f"{name}, {process}, effects {effects}, {k_clusters} cluster(s): llf {worst.llf:.6f} "
            f"against {llf:.6f}; df {worst.df_model}; sizes {np.bincount(worst.labels)}"
        )
        found = in_terms_of_r(worst)
        for quantity, (value, error) in estimates.items():
            ours = "{:.5g} ({:.3g})".format(*found.loc[quantity])
            print(f"    {quantity}: {ours} against {value} ({error})", flush=True)


def seconds(job):
    """Return the median time of a job, after a first run that may have to compile."""
    ends = [(job(), time.perf_counter())[1] for _ in range(REPEATS + 1)]
    return np.median(np.diff(ends))


def speed(folder):
    """Print the median seconds of default fits on paquid, from the data frame on."""
    table, rows = read(folder, "paquid"), {}
    for effects, k_clusters in ((None, 1), ("age65", 1), (None, 2)):

        def fit(effects=effects, k_clusters=k_clusters):
            return study_model(table, "paquid", "ou", effects, k_clusters).fit()

        row = rows[f"{k_clusters} cluster(s), effects {effects}"] = {"llf": fit().llf}
        row |= {"fit": seconds(fit), "with errors": seconds(lambda: fit().bse)}
        row["with summary"] = seconds(lambda: str(fit().summary()))
        if k_clusters == 1:
            command = ["Rscript", "-e", NLME, folder / "paquid.csv", str(effects), str(REPEATS)]
            llf, *times = map(float, subprocess.check_output(command, text=True).split())
            row |= {"nlme": np.median(times), "nlme's llf": llf}
    print(pd.DataFrame(rows).T.round(3).to_string(na_rep=""))


def simulated(rng, n_series, visits, shape=1.0):
    """Return a long table of two clusters at random times, and each series' cluster."""
    cluster, gaps = np.arange(n_series) % 2, rng.gamma(shape, 1 / shape, (visits, n_series))
    state, kept = rng.normal(size=gaps.shape), np.exp(-RATES[cluster] * gaps)
    for t in range(1, visits):
        state[t] = kept[t] * state[t - 1] + np.sqrt(1 - kept[t] ** 2) * state[t]
    x = rng.normal(size=gaps.shape)
    y = state + SLOPE * x + rng.normal(0, np.sqrt(NOISE), gaps.shape)
    visit, series = np.indices(gaps.shape)
    columns = {"id": series, "visit": visit, "t": gaps.cumsum(axis=0), "x": x, "y": y}
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}), cluster


def trial(seed, visits, shape):
    warnings.simplefilter("ignore")
    data, cluster = simulated(np.random.default_rng([seed, visits]), 200, visits, shape)
    options = {"groups": "id", "k_states": 1, "initialization": "stationary"}
    model = MLGSSM.from_formula("y ~ x", data, time="t", continuous_time=True, **options)
    results = model.fit()
    numbered = MLGSSM.from_formula("y ~ x", data, time="visit", **options).fit()
    drift, ones = -RATES[:, None, None], np.ones((2, 1, 1))
    given = {"drift": drift, "state_cov": -2 * drift, "design": ones, "obs_cov": NOISE * ones}
    true = model.smooth(model.pack(weights=[0.5, 0.5], obs_coef=ones * [0, SLOPE], **given))
    fits = {"continuous": results, "numbered": numbered, "true parameters": true}
    row = {f"ARI, {name}": adjusted_rand_score(cluster, x.labels) for name, x in fits.items()}

    rates, limits = results.dynamics().xs("rate.1", level="quantity"), results.conf_int()
    for name, rate, k in zip(("slow", "fast"), RATES, np.argsort(rates["coef"]), strict=True):
        row[f"{name} rate"] = rates.loc[k, "coef"]
        row[f"{name} rate, covered"] = rates.loc[k, "ci_lower"] <= rate <= rates.loc[k, "ci_upper"]
        lower, upper = limits.loc[f"beta.x[{k}]"]
        row[f"{name} slope, covered"] = lower <= SLOPE <= upper
    return row | {f"note {found.name}": True for found in results.diagnoses}


def simulations(panels):
    means = {}
    for visits, gaps in ((10, "exponential"), (30, "exponential"), (30, "in bursts")):
        rows = Parallel(n_jobs=-1)(delayed(trial)(s, visits, GAPS[gaps]) for s in range(panels))
        means[f"{visits} visits, {gaps}"] = pd.DataFrame(rows, dtype=float).sum() / panels
    print(pd.DataFrame(means).fillna(0).round(3).to_string())


def scale():
    """Time a fit of two clusters with its summary, and trace its memory in a second run."""

    def job(data, k_states):
        options = {"groups": "id", "time": "t", "continuous_time": True, "k_states": k_states}
        model, start = MLGSSM.from_formula("y ~ x", data, **options), time.perf_counter()
        results = model.fit()
        fitted = time.perf_counter()
        str(results.summary())
        summarised = time.perf_counter()
        model.score(results.params)
        return np.diff([start, fitted, summarised, time.perf_counter()])

    sizes = [(500, 20), (5000, 20), (50_000, 20), (20, 500), (20, 5000), (20, 50_000)]
    job(simulated(np.random.default_rng(0), 100, 20)[0], 1)
    for n_series, visits in sizes:
        data = simulated(np.random.default_rng(0), n_series, visits)[0]
        fit, summary, score = job(data, 1)
        tracemalloc.start()
        job(data, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{n_series} series of {visits} visits: fit {fit:.1f} s, summary {summary:.1f} s, "
            f"score {1e9 * score / len(data):.0f} ns an observation, peak {peak / 1e6:.0f} MB",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    jobs = parser.add_subparsers(required=True)
    for job in (references, speed, simulations, scale):
        command = jobs.add_parser(job.__name__)
        command.set_defaults(job=job)
        if job in (references, speed):
            command.add_argument("folder", type=Path)
        if job is simulations:
            command.add_argument("--panels", type=int, default=500)
    arguments = vars(parser.parse_args())
    warnings.simplefilter("ignore")
    arguments.pop("job")(**arguments)


if __name__ == "__main__":
    main()
