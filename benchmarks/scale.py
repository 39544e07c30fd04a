"""How time and memory grow with the panel.

python benchmarks/scale.py [effects | million | slopes | variables | reading]
"""

import resource
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

from mlgssm_stats import MLGSSM


def panel(n_series, periods):
    """Periods by series: three groups of AR(1) series plus noise, made without temporary copies."""
    rng = np.random.default_rng(0)
    groups = rng.integers(3, size=n_series)
    phi, state = np.array([0.9, 0.4, -0.5])[groups], rng.normal(size=n_series)
    values = np.empty((periods, n_series))
    for t in range(periods):
        values[t] = state + 0.7 * rng.normal(size=n_series)
        state = phi * state + rng.normal(size=n_series)
    return values, groups


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def million():
    values, groups = panel(1_000_000, 100)
    built, model = timed(lambda: MLGSSM(values, 3, 1))
    fitted, results = timed(model.fit)
    summarised, _ = timed(results.summary)
    agree = pd.crosstab(groups, results.labels).max(axis=1).sum() / len(groups)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(
        f"A million series of 100 periods: built in {built:.0f} s, fitted in {fitted:.0f} s "
        f"(converged: {results.mle_retvals['converged']}; {agree:.1%} in their own group), summary "
        f"in {summarised:.0f} s. Peak memory of the process: {peak / values.nbytes:.2f} times the "
        "data."
    )


def effects():
    """Fit and summarise 300 daily series of 2,500 periods, with time effects in five clusters."""
    rng, groups = np.random.default_rng(0), np.arange(300) % 5
    paths, state, values = rng.normal(size=(2500, 5)), np.zeros(300), np.empty((2500, 300))
    for t in range(2500):
        state = (0.2 + 0.15 * groups) * state + rng.normal(size=300)
        values[t] = paths[t, groups] + state + 0.5 * rng.normal(size=300)
    data = pd.DataFrame(values, pd.date_range("2010", periods=2500))
    for kind in ("cluster", "common"):
        fitting, results = timed(MLGSSM(data, 5, time_effects=kind).fit)
        summarising, _ = timed(results.summary)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{kind}: fit {fitting:.0f} s, summary {summarising:.0f} s, peak so far {peak:.2f} GB"
        )
        del results


def step(n_series, periods):
    model = MLGSSM(panel(n_series, periods)[0], 3, 2)
    eye = np.tile(np.eye(2), (3, 1, 1))
    start = model.pack(
        weights=[0.3, 0.3, 0.4],
        transition=np.array([0.7, 0.3, -0.2])[:, None, None] * eye * [1, 0.5],
        design=np.ones((3, 1, 2)),
        state_cov=eye,
        obs_cov=[1, 1, 1],
        initial_mean=np.zeros((3, 2)),
        initial_cov=eye,
    )

    def fit(steps):
        return min(
            timed(lambda: model.fit(start, method="umatani", maxiter=steps, tolerance=0))[0]
            for _ in range(3)
        )

    return (fit(5) - fit(1)) / 4


def slopes():
    for name, shapes in (
        ("series", [(n, 100) for n in (10_000, 100_000, 1_000_000)]),
        ("periods", [(10_000, t) for t in (100, 1000, 10_000)]),
    ):
        times = [step(*shape) for shape in shapes]
        slope = np.polyfit(np.log([n * t for n, t in shapes]), np.log(times), 1)[0]
        print(f"A step against {name}, at {shapes}: {np.round(times, 4)} s, slope {slope:.2f}")


def variables():
    """Two clusters and states, on 100 series of 50 periods."""
    sizes, times = (50, 150, 500), []
    for p in sizes:
        values = np.random.default_rng(0).normal(size=(100, 50, p))
        model = MLGSSM(values, 2, 2, obs_cov_type="diagonal")
        start = model.fit(n_starts=1, maxiter=1).params
        fit = partial(model.fit, start, tolerance=0, n_jobs=1)
        longer, shorter = (
            min(timed(partial(fit, maxiter=m))[0] for _ in range(3)) for m in (18, 2)
        )
        times.append((longer - shorter) / 16)
    slope = np.polyfit(np.log(sizes), np.log(times), 1)[0]
    print(f"A step against variables, at {sizes}: {np.round(times, 4)} s, slope {slope:.2f}")


def reading():
    values = panel(100_000, 100)[0]
    long = (
        pd.DataFrame(values)
        .rename_axis("time")
        .reset_index()
        .melt("time", var_name="id", value_name="y")
    )
    long["id"] = long["id"].astype(int)
    params = MLGSSM(values[:, :50], 1, 1).fit(n_starts=1).params
    for name, frame in (("sorted", long), ("shuffled", long.sample(frac=1, random_state=0))):
        pivot = timed(lambda f=frame: f.pivot(index="time", columns="id", values="y"))[0]
        # The first likelihood is included, since it lays the data out for the kernels.
        ours = timed(lambda f=frame: MLGSSM(f, 1, 1, groups="id", time="time").loglike(params))[0]
        print(f"Ten million {name} rows: {ours:.1f} s, or {ours / pivot:.2f} pivots")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # The first two read the peak memory, and the second needs more.
    parts = {f.__name__: f for f in (effects, million, slopes, variables, reading)}
    for name in sys.argv[1:] or parts:
        parts[name]()
