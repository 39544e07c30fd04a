"""How often the intervals of a summary cover, when the model ends on a boundary.

    python benchmarks/coverage_at_boundaries.py real DATA [--panels 200] [--profiled 50]
    python benchmarks/coverage_at_boundaries.py trial [--panels 400]

`real` fits the default model to each real panel, simulates panels with the same gaps from that fit,
and fits each by the default search. It counts every row of the summary that has an interval. In the
first panels it also finds profile intervals for the rows that are marked. `trial` does the same for
an AR(1) plus noise, in four designs in which the noise is often estimated at zero.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_panels import wide_panels
from scipy.optimize import linear_sum_assignment

from mlgssm_stats import MLGSSM
from mlgssm_stats._inference.contrasts import Reference
from mlgssm_stats._report.estimates import estimate_rows

# The root, the variance of the noise, the series and the periods.
TRIAL = [(0.3, 0.49, 60, 40), (0.6, 0.0, 30, 20), (0.5, 0.1, 30, 20), (0.7, 0.3, 100, 6)]
# A true value on a boundary is the variance floor of one panel, and a limit there that of another.
SLACK = 1e-3  # of an interval's length
OFTEN = 0.25  # of the panels, for a row's coverage among those where it is unmarked


def printed_rows(results):
    """The rows of the summary with all their digits, by cluster and name."""
    sections = estimate_rows(results._estimate, results._filtered, None, 0.05, False, Reference())
    rows = pd.DataFrame([row for part in sections.values() for row in part])
    rows["marked"] = rows["caveats"].map(bool)
    # The period of a negative root is 2 by definition, and no estimate.
    is_exact = rows["name"].str.startswith("period") & (rows["value"] == 2)
    return rows[~is_exact].set_index(["cluster", "name"])


def true_value(results, rows, cluster, name):
    """A conjugate pair has one name, where a refit with real roots has two."""
    if (cluster, name) in rows.index:
        return rows.loc[(cluster, name), "value"]
    values = results.dynamics()["coef"][cluster]
    return values[name] if name in values else values[name[:-1] + "1"]


def covers(lower, upper, truth):
    slack = SLACK * np.nan_to_num(upper - lower, posinf=0)
    return (lower - slack <= truth) & (truth <= upper + slack)


def profile_limits(results, rows):
    """What the note on the marks says to call."""
    limits = pd.DataFrame(np.nan, rows.index, [0, 1])
    is_parameter = rows["parameter"].notna()
    if len(names := rows.loc[rows["marked"] & is_parameter, "parameter"]):
        limits.loc[names.index] = results.conf_int(method="profile", params=names).to_numpy()
    if len(derived := rows.index[rows["marked"] & ~is_parameter]):
        table = results.dynamics(method="profile")
        limits.loc[derived] = table.loc[derived, ["ci_lower", "ci_upper"]].to_numpy()
    return limits


def refit(fit, fit_rows, table, options, seed, is_profiled):
    warnings.simplefilter("ignore")
    data, labels = fit.simulate(len(table), rng=seed, return_labels=True)
    results = MLGSSM(data.set_axis(table.index).where(table.notna()), **options).fit(n_jobs=1)
    overlap = results.posterior.T.to_numpy() @ np.eye(fit.k_clusters)[labels.to_numpy()]
    original = linear_sum_assignment(-overlap)[1]
    rows = printed_rows(results)
    truth = np.array([true_value(fit, fit_rows, original[k], name) for k, name in rows.index])
    rows["covers"] = covers(rows["lower"], rows["upper"], truth)
    if is_profiled:
        limits = profile_limits(results, rows)
        rows["profile"] = covers(limits[0], limits[1], truth).astype(float).where(rows["marked"])
    return rows.rename(index=dict(enumerate(original)), level="cluster").assign(seed=seed)


def bootstrap_errors(fit, rows):
    draws = fit.bootstrap(199)
    derived = draws.dynamics()["std_err"]
    pairs = rows["parameter"].items()
    return np.array([derived[key] if pd.isna(name) else draws.bse[name] for key, name in pairs])


def real(arguments):
    figures, everything = {}, []
    for name, (table, options) in wide_panels(arguments.data).items():
        fit = MLGSSM(table, **options).fit()
        own = printed_rows(fit)
        jobs = (
            delayed(refit)(fit, own, table, options, seed, seed < arguments.profiled)
            for seed in range(arguments.panels)
        )
        rows = pd.concat(Parallel(-1)(jobs))
        everything.append(rows.assign(panel=name))
        unmarked = rows[~rows["marked"]].groupby(level=[0, 1])["covers"].agg(["mean", "count"])
        by_row = rows.groupby(level=[0, 1])["covers"].mean()
        profiled = rows.groupby(level=[0, 1])["profile"].agg(["mean", "count"])
        figures[name] = {
            "all rows": rows["covers"].mean(),
            "unmarked rows": rows.loc[~rows["marked"], "covers"].mean(),
            "lowest row that the fit leaves unmarked": by_row[own.index[~own["marked"]]].min(),
            "lowest row, where unmarked": unmarked.query(f"count >= {OFTEN * arguments.panels}")[
                "mean"
            ].min(),
            "marked": rows["marked"].mean(),
            "marked rows, Wald": rows.loc[rows["marked"], "covers"].mean(),
            "marked rows, profile": rows["profile"].mean(),
            "lowest row, where profiled": profiled.query(f"count >= {OFTEN * arguments.profiled}")[
                "mean"
            ].min(),
            "least unmarked error over the bootstrap's": (
                own["error"] / bootstrap_errors(fit, own)
            )[~own["marked"]].min(),
        }
        print(name, "is done.", flush=True)
    print((100 * pd.DataFrame(figures)).round(1).to_string())
    rows = pd.concat(everything)
    print(100 * rows[["covers", "marked", "profile"]].mean().round(3))
    if arguments.save:
        rows.to_pickle(arguments.save)


def trial_panel(root, noise, series, periods, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(periods, series))
    x[0] /= np.sqrt(1 - root**2)
    for t in range(1, periods):
        x[t] += root * x[t - 1]
    y = x + np.sqrt(noise) * rng.normal(size=x.shape)
    results = MLGSSM(y, 1, 1, initialization="stationary").fit(n_jobs=1)
    truth = pd.Series({"transition.1.1[0]": root, "state_cov.1.1[0]": 1.0})
    found = {}
    for method in ("wald", "profile"):
        limits = results.conf_int(method=method, params=truth.index)
        found[method] = (limits[0] <= truth) & (truth <= limits[1])
    return pd.concat(found)


def trial(arguments):
    table = {}
    for design in TRIAL:
        jobs = (delayed(trial_panel)(*design, seed) for seed in range(arguments.panels))
        table[design] = 100 * pd.DataFrame(Parallel(-1)(jobs)).mean()
    print(pd.DataFrame(table).T.round(1).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    of_real, of_trial = commands.add_parser("real"), commands.add_parser("trial")
    of_real.add_argument("data")
    of_real.add_argument("--panels", type=int, default=200)
    of_real.add_argument("--profiled", type=int, default=50)
    of_real.add_argument("--save", help="a file for the table of every row of every panel")
    of_real.set_defaults(run=real)
    of_trial.add_argument("--panels", type=int, default=400)
    of_trial.set_defaults(run=trial)
    warnings.simplefilter("ignore")
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
