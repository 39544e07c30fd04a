"""How often each diagnosis of the summary appears, on panels with and without its cause.

    python benchmarks/diagnoses.py [--panels 100] [--only Correct]

The panels are those of heterogeneity.py unless said otherwise, and the model has two clusters, one
state and a constant. Warnings are counted apart: they come from the fit.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from heterogeneity import ROOTS, panel
from joblib import Parallel, delayed
from shared_shocks import DESIGNS, simulate
from statsmodels.tools.sm_exceptions import EstimationWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM, datasets


def trial_panel(rng, **faults):
    return panel(rng, np.tile(ROOTS, 50), **faults)[0]


def usual(values, **options):
    return MLGSSM(values, 2, **{"k_states": 1, "trend": "c"} | options)


def growth(rng, **options):
    """100 series of six periods with levels of their own. Half are flat, and half rise."""
    rise = np.arange(6)[:, None] * np.tile([0, 1], 50)
    values = 10 + rng.normal(size=100) + rise + 0.5 * rng.normal(size=rise.shape)
    return usual(values, trend="ct", **options)


def with_first(values, series, factor):
    values[:, :series] *= factor
    return values


def student(rng):
    values = trial_panel(rng, levels=2) * np.sqrt(6 / rng.chisquare(6, 100))
    return usual(values, series_effects="random", series_scale="random")


def overlapping_growth(rng):
    """Latent classes of growth with dropout, whose memberships are doubtful."""
    t, series = np.indices((6, 300)).reshape(2, -1)
    slope = np.where(series % 3, 0.0, -0.8) + 0.2 * rng.normal(size=300)[series]
    y = 10 + slope * t + rng.normal(size=300)[series] + rng.normal(size=len(t))
    data = pd.DataFrame({"id": series, "t": t, "y": y})[t <= rng.integers(2, 9, 300)[series]]
    return MLGSSM.from_formula("y ~ t", data, groups="id", time="t", k_states=0, re_formula="t")


def two_variables(rng):
    values = np.stack([trial_panel(rng).T, trial_panel(rng).T], axis=2) @ [[1, 0.5], [0, 1]]
    values[:, 1:][rng.random(values[:, 1:].shape) < 0.15] = np.nan
    return MLGSSM(values, 2, 2)


def with_paths(rng):
    paths = rng.normal(size=(30, 2))[:, np.arange(100) % 2]
    return usual(trial_panel(rng, periods=30) + paths, trend="n", time_effects="cluster")


def monthly(values):
    return pd.DataFrame(values, pd.period_range("2001-01", periods=len(values), freq="M"))


def with_season(rng):
    wave = np.sin(np.pi * np.arange(60)[:, None] / 6 + 7 * rng.random(100))
    return usual(monthly(trial_panel(rng) + wave))


def curved(rng):
    values = rng.normal(size=(8, 100)) + rng.normal(size=100) + 0.1 * np.arange(8)[:, None] ** 2
    return usual(values, k_states=0, trend="ct", series_effects="random")


def padded(rng):
    values = trial_panel(rng) + 5
    values[40:, ::4] = 0
    return usual(values)


CASES = {
    "Correct": lambda rng: usual(trial_panel(rng)),
    "Correct, 10 periods": lambda rng: usual(trial_panel(rng, periods=10)),
    "Correct, with a regressor": lambda rng: usual(
        simulate(rng, *DESIGNS["independent"])[0], exog=["x"]
    ),
    "Correct, random levels and scales": student,
    "Correct, fixed levels and scales": lambda rng: usual(
        trial_panel(rng, levels=2, scales=0.5),
        trend="n",
        series_effects="fixed",
        series_scale="fixed",
    ),
    "Correct, growth of six periods": lambda rng: growth(rng, k_states=0, series_effects="random"),
    "Correct, overlapping growth with dropout": overlapping_growth,
    "Correct, two variables with gaps": two_variables,
    "Correct, time effects by cluster": with_paths,
    "Correct, two states and monthly cycles": lambda rng: MLGSSM(
        monthly(datasets.make_rotations(60, 60, rng=rng, one_angle=True)[0].to_numpy()), 3
    ),
    "Correct, an ARMA component": lambda rng: MLGSSM(
        trial_panel(rng, periods=30), component=partial(SARIMAX, order=(1, 0, 1))
    ),
    "Scales, log sd 0.3": lambda rng: usual(trial_panel(rng, scales=0.3)),
    "Scales, log sd 0.7": lambda rng: usual(trial_panel(rng, scales=0.7)),
    "Levels, sd 1": lambda rng: usual(trial_panel(rng, levels=1)),
    "Levels, sd 3": lambda rng: usual(trial_panel(rng, levels=3)),
    "1% of cells off by 10": lambda rng: usual(trial_panel(rng, wild=0.01)),
    "Scales 0.5, levels 2 and those cells": lambda rng: usual(
        trial_panel(rng, scales=0.5, levels=2, wild=0.01)
    ),
    "30% of the shocks shared": lambda rng: usual(simulate(rng, *DESIGNS["equal"])[0], exog=["x"]),
    "No state": lambda rng: usual(trial_panel(rng), k_states=0),
    "Growth, with a free first state": growth,
    "13 series with 1/30 of the sd": lambda rng: usual(with_first(trial_panel(rng), 13, 1 / 30)),
    "13 constant series": lambda rng: usual(with_first(trial_panel(rng), 13, 0)),
    "Binary": lambda rng: usual((trial_panel(rng) > 0).astype(int)),
    "Counts": lambda rng: usual(rng.poisson(np.tile([1, 5], 50), (60, 100))),
    "A season": with_season,
    "A curve fitted as a line": curved,
    "Lognormal": lambda rng: usual(np.exp(0.4 * trial_panel(rng))),
    "A floor under 20% of the values": lambda rng: usual(np.maximum(trial_panel(rng), -1.1)),
    "A quarter of the series padded": padded,
}


def trial(case, seed):
    """The names of the diagnoses, and whether the fit warned."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        results = CASES[case](np.random.default_rng(seed)).fit(n_jobs=1)
        warned = any(one.category is EstimationWarning for one in seen)
        names = [one.name for one in results.diagnoses]
    return {"any": bool(names), "warning": warned} | dict.fromkeys(names, True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument("--only", default="", help="a part of the names of the cases to run")
    arguments = parser.parse_args()
    print("Per cent of panels")
    for case in (name for name in CASES if arguments.only in name):
        rows = Parallel(-1)(delayed(trial)(case, seed) for seed in range(arguments.panels))
        shares = pd.DataFrame(rows).eq(True).mean()
        print(f"{case}:", ", ".join(f"{k} {100 * v:.0f}" for k, v in shares.items()), flush=True)


if __name__ == "__main__":
    main()
