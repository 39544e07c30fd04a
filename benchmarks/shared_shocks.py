"""Coverage of 95% intervals when series share shocks, and when they do not.

    python benchmarks/shared_shocks.py [--panels 400] [DESIGN ...]

Each panel has 60 series of 80 periods in two clusters: a constant, a slope on x, and AR(1) errors
with unit shocks. A missing interval counts as a miss.
"""

import argparse
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM

SERIES, PERIODS = 60, 80
CONSTANTS, SLOPES = np.array([[1.0, -1.0], [0.5, 1.0]])
COV_TYPES = ("oim", "robust", "twoway")


class Design(NamedTuple):
    common: float  # the mean share of the variance of the shocks, and of x, that all series have
    is_unequal: bool = False  # each series' share is uniform between 0 and twice that
    noise: float = 0.0  # its sd
    roots: tuple = (0.3, 0.8)
    is_ragged: bool = False  # series enter over the first half, and miss a tenth of their cells


DESIGNS = {
    "equal": Design(0.3),
    "unequal": Design(0.3, True),
    "unequal-noisy": Design(0.3, True, 0.7, (-0.6, 0.8)),
    "unequal-ragged": Design(0.3, True, is_ragged=True),
    "independent": Design(0.0),
    "independent-noisy": Design(0.0, False, 0.7, (-0.6, 0.8)),
    # A root of 0.3 can hardly be told from noise, so many fits end on a boundary.
    "unequal-weak": Design(0.3, True, 0.7),
    "independent-weak": Design(0.0, False, 0.7),
}


def simulate(rng, common, is_unequal, noise, roots, is_ragged):
    """A long frame, and each series' group."""
    groups = np.arange(SERIES) % 2
    shares = rng.uniform(0, 2 * common, SERIES) if is_unequal else np.full(SERIES, common)

    def shocks(periods):
        own = rng.normal(size=(periods, SERIES))
        return np.sqrt(shares) * rng.normal(size=(periods, 1)) + np.sqrt(1 - shares) * own

    x, errors = shocks(PERIODS), shocks(2 * PERIODS)
    for t in range(1, len(errors)):
        errors[t] += np.take(roots, groups) * errors[t - 1]
    y = CONSTANTS[groups] + SLOPES[groups] * x + errors[PERIODS:] + noise * rng.normal(size=x.shape)
    if is_ragged:
        entry = np.append(0, rng.integers(PERIODS // 2, size=SERIES - 1))
        periods = np.arange(PERIODS)[:, None]
        y[(periods < entry) | (periods > entry) & (rng.random(y.shape) < 0.1)] = np.nan
    index = pd.MultiIndex.from_product([range(SERIES), range(PERIODS)], names=["series", "time"])
    return pd.DataFrame({"y": y.T.ravel(), "x": x.T.ravel()}, index), groups


def trial(design, seed):
    """Whether each interval covers, by covariance type, quantity and group."""
    warnings.simplefilter("ignore")
    frame, groups = simulate(np.random.default_rng(seed), *DESIGNS[design])
    noise, roots = DESIGNS[design].noise, DESIGNS[design].roots
    options = {"component": partial(SARIMAX, order=(1, 0, 0))}
    if noise:
        options = {"k_states": 1, "initialization": "stationary"}
    fit = MLGSSM(frame, 2, trend="c", exog=["x"], **options).fit(n_starts=3, n_jobs=1)
    x = frame[["x"]].groupby("time").mean()
    covered = {}
    for cov_type in COV_TYPES:
        results = fit.get_robustcov_results(cov_type)
        limits, dynamics, paths = results.conf_int(), results.dynamics(), results.mean_paths(exog=x)
        for k in range(2):
            group = k ^ int(np.mean(fit.labels == groups) < 0.5)
            root, constant, slope = roots[group], CONSTANTS[group], SLOPES[group]
            cases = {
                "root": (root, dynamics.loc[(k, "ar.L1"), ["ci_lower", "ci_upper"]]),
                "variance": (
                    forecast_variance(root, noise),
                    dynamics.loc[(k, "sigma2"), ["ci_lower", "ci_upper"]],
                ),
                "constant": (constant, limits.loc[f"beta.const[{k}]"]),
                "slope": (slope, limits.loc[f"beta.x[{k}]"]),
                "mean path": (
                    constant + slope * x["x"].to_numpy(),
                    paths.loc[k, ["mean_ci_lower", "mean_ci_upper"]].to_numpy().T,
                ),
            }
            if noise:
                cases["shock variance"] = (1.0, limits.loc[f"state_cov.1.1[{k}]"])
                cases["noise variance"] = (noise**2, limits.loc[f"obs_cov.1.1[{k}]"])
            for name, (truth, (lower, upper)) in cases.items():
                covered[cov_type, name, group] = np.mean((lower <= truth) & (truth <= upper))
    return covered


def forecast_variance(root, noise):
    """Of an AR(1) with unit shocks plus noise: the variance of its MA(1) part's innovation."""
    variance, covariance = 1 + (1 + root**2) * noise**2, root * noise**2
    return (variance + np.sqrt(variance**2 - 4 * covariance**2)) / 2


def against_ols():
    """The ratio of our errors to statsmodels', which are without small-sample factors."""
    frame, _ = simulate(np.random.default_rng(0), *DESIGNS["equal"])
    model = MLGSSM(frame, 1, 0, trend="c", exog=["x"])
    ours = model.fit(cov_type="twoway", cov_kwds={"maxlags": 0}).bse
    keywords = {"groups": np.column_stack(frame.index.codes).astype(int), "use_correction": False}
    ols = sm.OLS(frame["y"], sm.add_constant(frame["x"])).fit(cov_type="cluster", cov_kwds=keywords)
    return ours[["beta.const[0]", "beta.x[0]"]].to_numpy() / ols.bse.to_numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--panels", type=int, default=400)
    arguments = parser.parse_args()
    print("Errors of the constant and the slope over those of OLS:", against_ols().round(4))
    for design in arguments.designs:
        rows = Parallel(-1)(delayed(trial)(design, seed) for seed in range(arguments.panels))
        shares = 100 * pd.Series(pd.DataFrame(rows).mean().to_dict())
        table = shares.unstack(0)
        table.loc[("parameters", "mean"), :] = table.drop("mean path").mean()
        print(f"\n{design}: {arguments.panels} panels\n{table.round(1)}")


if __name__ == "__main__":
    main()
