"""Time one version: read a job's name from each line, and answer with its seconds and its llf.

python timing.py TREE DATA
"""

import os
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from record import import_package

ONE_THREAD = {"n_jobs": 1, "disp": False}


def model(*arguments, **options):
    from mlgssm_stats import MLGSSM

    return MLGSSM(*arguments, **options)


@cache
def fertility():
    from mlgssm_stats import datasets

    return model(datasets.load_fertility(), 3, 2, trend="c")


@cache
def income():
    table = pd.read_csv(Path(sys.argv[2]) / "income.csv")
    levels = table.pivot(index="time", columns="series", values="income")
    return model(np.log(levels).diff().iloc[1:], 2, 1)


@cache
def cycles(n_series, periods):
    """Periods by series: two groups of damped cycles, seen with noise."""
    rng = np.random.default_rng(0)
    turn = rng.choice([0.9 * np.exp(0.4j), 0.7 * np.exp(0.8j)], n_series)
    state, values = np.zeros(n_series), np.empty((periods, n_series))
    for t in range(periods):
        state = turn * state + rng.normal(size=n_series) + 1j * rng.normal(size=n_series)
        values[t] = state.real + rng.normal(size=n_series)
    return values


@cache
def short_and_wide(n_series=600, p=12, k_clusters=9, n=4):
    """Series of 10 to 30 periods. Each cluster has dynamics and loadings of its own."""
    rng = np.random.default_rng(0)
    rotations = np.linalg.qr(rng.normal(size=(k_clusters, n, n)))[0]
    transition = rng.uniform(0.5, 0.95, (k_clusters, 1, 1)) * rotations
    design = rng.normal(size=(k_clusters, p, n))
    clusters = rng.integers(k_clusters, size=n_series)
    state, values = rng.normal(size=(n_series, n, 1)), np.empty((n_series, 30, p))
    for t in range(30):
        values[:, t] = (design[clusters] @ state)[..., 0] + rng.normal(size=(n_series, p))
        state = transition[clusters] @ state + rng.normal(size=state.shape)
    values[np.arange(30) >= rng.integers(10, 31, (n_series, 1))] = np.nan
    return values


@cache
def with_time_effects():
    """Two paths of 1,000 periods, with 30 series on each."""
    paths = np.random.default_rng(1).normal(size=(1000, 2)).cumsum(axis=0)
    return model(cycles(60, 1000) + paths.repeat(30, axis=1), 2, 2, time_effects="cluster")


@cache
def fitted(make_model):
    return make_model().fit(**ONE_THREAD)


# Each job is prepared, and gives the function to time. That returns the results of its fits.


def fit_and_summary(prepared):
    def run():
        results = prepared.fit(**ONE_THREAD)
        str(results.summary())
        return [results]

    return run


def select_order():
    prepared = fertility()
    return lambda: prepared.select_order(**ONE_THREAD).results.values()


def resampling(make_model, method, replications):
    results = fitted(make_model)

    def run():
        getattr(results, method)(replications, **ONE_THREAD)
        return [results]

    return run


def fit(prepared):
    return lambda: [prepared.fit(**ONE_THREAD)]


def summary(make_model):
    """Of new results, which have nothing cached."""
    results = make_model().fit(fitted(make_model).params, **ONE_THREAD)

    def run():
        str(results.summary())
        return [results]

    return run


JOBS = {
    "Fertility: fit and summary": lambda: fit_and_summary(fertility()),
    "Fertility: select_order()": select_order,
    "Fertility: bootstrap(99)": lambda: resampling(fertility, "bootstrap", 99),
    "Income: test_clusters(19)": lambda: resampling(income, "test_clusters", 19),
    "100,000 series: fit and summary": lambda: fit_and_summary(model(cycles(100_000, 100), 2, 2)),
    "12 variables, 9 clusters: fit": lambda: fit(model(short_and_wide(), 9, 4)),
    "2,000 time effects: summary": lambda: summary(with_time_effects),
}
NEEDS_DATA = {"Income: test_clusters(19)"}

if __name__ == "__main__":
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # for the summary, which takes no n_jobs
    import_package(sys.argv[1])
    for line in sys.stdin:
        job = JOBS[line.strip()]()
        start = time.perf_counter()
        found = job()
        print(time.perf_counter() - start, *(results.llf for results in found), flush=True)
