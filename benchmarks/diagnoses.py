"""How often each diagnosis of the summary appears, on panels with and without its cause.

    python benchmarks/diagnoses.py [--panels 100]

The panels are those of heterogeneity.py unless said otherwise, and the model has two clusters, one
state and a constant. Warnings are counted apart: they come from the fit.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from heterogeneity import ROOTS, panel
from joblib import Parallel, delayed
from shared_shocks import DESIGNS, simulate
from statsmodels.tools.sm_exceptions import EstimationWarning

from mlgssm_stats import MLGSSM

# What each note says.
NOTES = {
    "levels": ("differ in level",),
    "scales": ("differ in scale",),
    "sorting": ("sort the series by volatility",),
    "wild": ("There are outliers", "marks missing"),
    "persist": ("errors persist",),
    "shocks": ("share shocks",),
    "trade-off": ("trade off",),
    "tiny": ("orders below", "orders above"),
    "discrete": ("never change", "only two values", "small counts"),
    "set aside": ("set aside",),
}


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
}


def trial(case, seed):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        results = CASES[case](np.random.default_rng(seed)).fit(n_jobs=1, cov_type="none")
    notes = " ".join(results.summary().extra_txt.split())
    row = {name: any(words in notes for words in phrases) for name, phrases in NOTES.items()}
    warned = any(one.category is EstimationWarning for one in seen)
    return row | {"any": any(row.values()), "warning": warned}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=100)
    seeds = range(parser.parse_args().panels)
    table = {
        case: pd.DataFrame(Parallel(-1)(delayed(trial)(case, seed) for seed in seeds)).mean()
        for case in CASES
    }
    print(
        "Per cent of panels",
        (100 * pd.DataFrame(table).T).round().astype(int).to_string(),
        sep="\n",
    )


if __name__ == "__main__":
    main()
