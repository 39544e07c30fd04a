"""Clusters of series that also differ in level and scale, or have wild cells.

    python benchmarks/heterogeneity.py [--panels 10] [--speed]

Each panel has 100 series of 60 periods: an AR(1) with unit shocks, plus noise of sd 0.3. Half have
the root 0.3 and half 0.8. For the choice of BIC, among one to three clusters, all have 0.6.
"""

import argparse
import time
import timeit
import warnings
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from mlgssm_stats import MLGSSM
from mlgssm_stats._data.workers import cores
from mlgssm_stats._fitting.em import run_em

ROOTS = (0.3, 0.8)
# The sd of the log of a series' sd, the sd of its level, and the share of cells that are off by 10.
ROWS = {
    "Nothing": (0, 0, 0),
    "Scales, log sd 0.3": (0.3, 0, 0),
    "Scales, log sd 0.7": (0.7, 0, 0),
    "Levels, sd 1": (0, 1, 0),
    "Levels, sd 3": (0, 3, 0),
    "1% of cells off by 10": (0, 0, 0.01),
    "Scales 0.5, levels 2 and those cells": (0.5, 2, 0.01),
}
MODELS = {
    "plain": {"trend": "c"},
    "random": {"trend": "c", "series_effects": "random", "series_scale": "random"},
    "fixed": {"series_effects": "fixed", "series_scale": "fixed"},
}


def panel(rng, roots, scales=0.0, levels=0.0, wild=0.0, periods=60):
    """Periods by series, and flags of the wild cells."""
    state = rng.normal(size=len(roots)) / np.sqrt(1 - roots**2)
    values = np.empty((periods, len(roots)))
    for t in range(periods):
        values[t] = state + 0.3 * rng.normal(size=len(roots))
        state = roots * state + rng.normal(size=len(roots))
    values *= np.exp(scales * rng.normal(size=len(roots)))
    values += levels * rng.normal(size=len(roots))
    is_wild = rng.random(values.shape) < wild
    return values + is_wild * rng.choice([-10, 10], values.shape), is_wild


def model_of(values, kind, is_screened):
    model = MLGSSM(values, 2, 1, **MODELS[kind])
    return model.without_outliers() if is_screened and kind != "plain" else model


def trial(row, kind, seed):
    rng, groups = np.random.default_rng(seed), np.arange(100) % 2
    is_screened = ROWS[row][2] > 0
    values = panel(rng, np.array(ROOTS)[groups], *ROWS[row])[0]
    results = model_of(values, kind, is_screened).fit(n_jobs=1)
    low, high = np.sort(results.matrices.transition.ravel())
    alike = panel(rng, np.full(100, 0.6), *ROWS[row])[0]
    chosen = model_of(alike, kind, is_screened).select_order([1, 2, 3], n_jobs=1).best.k_clusters
    ari = adjusted_rand_score(groups, results.labels)
    return {"ARI": ari, "low root": low, "high root": high, "BIC picks one": chosen == 1}


def screen(kind, periods, wild, seed):
    values, is_wild = panel(np.random.default_rng(seed), np.tile(ROOTS, 50), 0, 0, wild, periods)
    cells = model_of(values, kind, True).outliers.index.to_frame().to_numpy()
    right = is_wild[cells[:, 1], cells[:, 0]].sum()
    return {
        "wild": is_wild.sum(),
        "found": right,
        "sound": (~is_wild).sum(),
        "lost": len(cells) - right,
    }


def forecast_coverage(kind, seed):
    """Of 95% intervals for five periods ahead, in thirds of the series by their true volatility."""
    rng = np.random.default_rng(seed)
    scales = np.sort(np.exp(0.7 * rng.normal(size=300)))
    values = panel(rng, np.tile(ROOTS, 150), periods=65)[0] * scales + 2 * rng.normal(size=300)
    forecast = model_of(values[:60], kind, False).fit(n_jobs=1).get_forecast(5)
    covered = (forecast.quantile(0.025) < values[60:]) & (values[60:] < forecast.quantile(0.975))
    shares = 100 * covered.T.reshape(3, -1).mean(axis=1)
    return dict(zip(("calmest", "middle", "wildest"), shares, strict=True))


def em_step(values, states, options):
    """A function that takes an M-step and its E-step, from a first start."""
    model = MLGSSM(values, 2, states, trend="c", initialization="stationary", **options)
    likelihood = model._setup.likelihood
    start = model.fit(n_starts=1, maxiter=0).params.to_numpy()[None]
    step = partial(run_em, likelihood, likelihood.evaluate(start, moments=True), 1, 0.0)
    if step()[0].iterations != 1:
        raise RuntimeError("The step was refused, so there is none to time.")
    return step


def best_times(functions, seconds=2.0):
    """On one thread, and in turns, so that a busy moment falls on all."""
    times, end = [], time.perf_counter() + seconds
    with cores(1):
        while len(times) < 10 or time.perf_counter() < end:
            times.append([timeit.timeit(function, number=1) for function in functions])
    return np.min(times, axis=0)


def speed():
    rng, rows = np.random.default_rng(0), {}
    for series, periods, gaps in (
        (10_000, 100, 0),
        (10_000, 100, 0.1),
        (10_000, 10, 0),
        (100, 60, 0),
    ):
        values = panel(rng, np.full(series, 0.6), periods=periods)[0]
        values[1:][rng.random((periods - 1, series)) < gaps] = np.nan
        for states in (1, 2, 5):
            own = {"series_effects": "random", "series_scale": "random"}
            plain, random = best_times([em_step(values, states, options) for options in ({}, own)])
            rows[series, periods, gaps, states] = 1e3 * plain, 1e3 * random, random / plain
    table = pd.DataFrame(rows, ["plain, ms", "random level and scale, ms", "ratio"]).T
    print(table.rename_axis(["series", "periods", "gaps", "states"]).round(2).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=10)
    parser.add_argument("--speed", action="store_true", help="time an EM step instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.speed:
        return speed()
    seeds = range(arguments.panels)
    table = {
        (kind, row): pd.DataFrame([trial(row, kind, seed) for seed in seeds]).mean()
        for kind in MODELS
        for row in ROWS
    }
    print(pd.DataFrame(table).T.round(3).to_string(), end="\n\n")
    table = {
        (kind, periods, wild): pd.DataFrame([screen(kind, periods, wild, s) for s in seeds]).sum()
        for kind in ("random", "fixed")
        for periods in (60, 10)
        for wild in (0, 0.01)
    }
    print(pd.DataFrame(table).T.rename_axis(["kind", "periods", "share wild"]).to_string())
    table = {k: pd.DataFrame([forecast_coverage(k, s) for s in seeds]).mean() for k in MODELS}
    print("\nCoverage of 95% forecast intervals", pd.DataFrame(table).T.round(1), sep="\n")


if __name__ == "__main__":
    main()
