"""Published fits by lcmm, flexmix and grouped fixed effects, beside our default fits.

    python benchmarks/studies.py DATA

DATA holds data_hlme.csv and paquid.csv (from R's lcmm, with age65 and normMMSE as in its vignette),
pwt_growth.csv (series, time, g) and bm_democracy.csv (country, year, democracy, lag_dem, lag_inc).
Each model is fitted with five seeds, and the row shows the worst.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from mlgssm_stats import MLGSSM

SEEDS = range(5)
PAQUID = {"formula": "normMMSE ~ age65 + I(age65**2) + CEP", "re_formula": "age65 + I(age65**2)"}
# Groups, and Bonhomme and Manresa's sum of squared residuals and two slopes.
GROUPED = {
    1: (24.301, 0.665, 0.083),
    2: (19.847, 0.601, 0.061),
    3: (16.599, 0.407, 0.089),
    4: (14.319, 0.302, 0.082),
}


class Study(NamedTuple):
    name: str
    model: MLGSSM
    llf: float  # the reference's
    slope: tuple = ()  # a parameter, with the reference's estimate and standard error


def visits(path, outcome):
    """Visits are numbered, and the real time is a regressor."""
    table = pd.read_csv(path).dropna(subset=outcome)
    return table.assign(visit=table.groupby("ID").cumcount())


def hlme_model(folder, shared=(), k_states=0, **options):
    return MLGSSM.from_formula(
        "Y ~ Time * X1",
        visits(folder / "data_hlme.csv", "Y"),
        groups="ID",
        time="visit",
        k_states=k_states,
        membership_formula="X2 + X3",
        shared=["X1", "Time:X1", "obs_cov", *shared],
        **options,
    )


def paquid_model(table, k_clusters):
    options = {"k_clusters": k_clusters, "k_states": 0, "shared": ["CEP", "obs_cov", "re_cov"]}
    return MLGSSM.from_formula(data=table, groups="ID", time="visit", **PAQUID, **options)


def growth_model(folder, k_clusters, **options):
    table = pd.read_csv(folder / "pwt_growth.csv")
    keys = {"groups": "series", "time": "time"}
    return MLGSSM(table, k_clusters, **keys, trend="c", shared="dynamics", **options)


def democracy_model(folder, k_clusters):
    return MLGSSM.from_formula(
        "democracy ~ lag_dem + lag_inc",
        pd.read_csv(folder / "bm_democracy.csv"),
        groups="country",
        time="year",
        k_clusters=k_clusters,
        k_states=0,
        time_effects="cluster",
        shared=["exog", "obs_cov"],
    )


def studies(folder):
    level = {"series_effects": "random"}
    for name, options, llf, slope in (
        ("no effects", {}, -980.745806, (2.77292, 0.99850)),
        ("level", level | {"shared": ["re_cov"]}, -853.331160, (2.45642, 1.09774)),
        ("level by cluster", level, -853.201273, (2.57516, 1.11354)),
        ("slope", {"re_formula": "Time", "shared": ["re_cov"]}, -773.820785, (2.45175, 0.64547)),
    ):
        yield Study(f"data_hlme, {name}", hlme_model(folder, **options), llf, ("beta.X1", *slope))
    paquid = visits(folder / "paquid.csv", "normMMSE")
    yield Study("paquid, 1", paquid_model(paquid, 1), -8920.623)
    yield Study("paquid, 2", paquid_model(paquid, 2), -8899.228, ("beta.CEP", 14.11146, 1.33668))
    yield Study("paquid, 3", paquid_model(paquid, 3), -8891.351)
    yield Study("pwt_growth, independent", growth_model(folder, 3, k_states=0), -19824.548)
    with_state = growth_model(folder, 2, k_states=1, initialization="stationary")
    yield Study("pwt_growth, AR(1) plus noise", with_state, -19592.158777)
    for k_clusters, llf in ((2, 152.737), (3, 164.812), (4, 190.865)):
        yield Study(f"bm_democracy, {k_clusters}", democracy_model(folder, k_clusters), llf)


def maximum(results):
    """Before the correction of variances for time effects."""
    return results.mle_retvals["llf"][-1]


def mixtures(folder):
    rows = {}
    for study in studies(folder):
        fits = [study.model.fit(rng=seed) for seed in SEEDS]
        worst = min(fits, key=maximum)
        rows[study.name] = {
            "reference": study.llf,
            "worst": maximum(worst),
            "best": max(map(maximum, fits)),
            "df": worst.df_model,
            "sizes": np.bincount(worst.labels),
        }
        if study.slope:
            name, value, error = study.slope
            found = {"slope": worst.params[name], "std err": worst.bse[name]}
            rows[study.name] |= found | {"their slope": value, "their std err": error}
    return pd.DataFrame.from_dict(rows, orient="index")


def grouped_fixed_effects(folder):
    rows = {}
    for groups, reference in GROUPED.items():
        model, start = democracy_model(folder, groups), time.perf_counter()
        fits = [model.fit(method="classification", rng=seed) for seed in SEEDS]
        seconds = (time.perf_counter() - start) / len(fits)
        worst = min(fits, key=maximum)
        rows[groups] = {
            "squares": (worst.resid**2).sum(),
            **worst.params[["beta.lag_dem", "beta.lag_inc"]],
            "reference": reference,
            "sizes": np.bincount(worst.labels),
            "seconds": round(seconds, 1),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def level_by_constraints(folder):
    """A state that neither moves nor has a mean is a random level."""
    still = {"transition.1.1": 1, "state_cov.1.1": 0, "initial_mean.1": 0}
    constraints = {f"{name}[{k}]": value for name, value in still.items() for k in range(2)}
    model = hlme_model(folder, k_states=1)
    return min(model.fit_constrained(constraints, rng=seed).llf for seed in SEEDS)


def seconds_on_paquid(folder):
    """The best of five: our two classes with their summary, and one class by MixedLM."""
    table = visits(folder / "paquid.csv", "normMMSE")
    jobs = (
        lambda: str(paquid_model(table, 2).fit().summary()),
        lambda: smf.mixedlm(data=table, groups="ID", **PAQUID).fit(reml=False),
    )
    times = np.zeros((5, len(jobs)))
    for repeat, number in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[number]()
        times[repeat, number] = time.perf_counter() - start
    return times.min(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data
    print(mixtures(folder).to_string(float_format="{:.6f}".format, na_rep=""), flush=True)
    print(grouped_fixed_effects(folder).to_string(float_format="{:.5f}".format), flush=True)
    print(f"data_hlme, level by constraints: {level_by_constraints(folder):.6f}", flush=True)
    ours, theirs = seconds_on_paquid(folder)
    print(f"paquid: {ours:.2f} s, against {theirs:.2f} s for MixedLM; ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
