"""Coverage of forecast intervals, the size of the residual tests, and the time of a large forecast.

    python benchmarks/intervals.py

All data are simulated, and every model is fitted. The fits for the tests' size start from the true
parameters, since a test is right to reject a local maximum.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mlgssm_stats import MLGSSM

STEPS = 6
# Root, shock variance and noise variance of two clusters of AR(1) plus noise.
APART = np.array([[0.9, 1.0, 0.3], [-0.5, 0.3, 0.2]])
CLOSE = np.array([[0.8, 1.0, 0.5], [0.4, 1.0, 0.5]])
OPTIONS = {"k_states": 1, "initialization": "stationary"}


def draw(rng, clusters, series, periods):
    root, shock, noise = clusters[(rng.random(series) < 0.4).astype(int)].T
    state = rng.normal(size=series) * np.sqrt(shock / (1 - root**2))
    values = np.sqrt(noise) * rng.normal(size=(periods, series))
    for row in values:
        row += state
        state = root * state + np.sqrt(shock) * rng.normal(size=series)
    return values


def fit(values):
    return MLGSSM(values, **OPTIONS).fit(n_starts=2, n_jobs=1)


def fit_from_truth(values, clusters, effects, path):
    model = MLGSSM(values, **OPTIONS, time_effects=effects)
    start = dict(zip(("transition", "state_cov", "obs_cov"), clusters.T, strict=True))
    start["time_effects"] = [path, path] if effects else None
    return model.fit(model.pack(weights=[0.6, 0.4], design=[1, 1], **start), n_jobs=1)


def coverage(rng, panels):
    """Fit 200 series of 40 periods, then forecast those and new series of a few periods."""
    rows = []
    for _ in range(panels):
        values = draw(rng, APART, 200, 40 + STEPS)
        fitted = fit(values[:-STEPS])
        for history in (40, 5, 2, 1):
            results = fitted
            if history < 40:
                values = draw(rng, APART, 200, history + STEPS)
                results = fitted.apply(values[:-STEPS])
            forecast, truth = results.get_forecast(STEPS), values[-STEPS:].ravel("F")
            row = {"history": history, "in doubt": (results.posterior.max(axis=1) < 0.9).mean()}
            for alpha in (0.2, 0.05):
                lower, upper = forecast.conf_int(alpha).to_numpy().T
                row[f"{1 - alpha:.0%}"] = np.mean((lower < truth) & (truth < upper))
            rows.append(row)
    return pd.DataFrame(rows).groupby("history").mean()


def sizes(rng, panels):
    """How often each test rejects a true model at 5%, over the clusters of all panels."""
    designs = {
        "apart": (APART, 60, 0.0, None),
        "overlapping": (CLOSE, 200, 0.0, None),
        "gaps": (APART, 60, 0.3, None),
        "common effects": (APART, 60, 0.0, "common"),
        "cluster effects": (APART, 30, 0.0, "cluster"),
    }
    table = {}
    for name, (clusters, series, gaps, effects) in designs.items():
        rows = []
        for _ in range(panels):
            values = draw(rng, clusters, series, 40)
            path = rng.normal(size=40) * bool(effects)
            values += path[:, None]
            values[rng.random(values.shape) < gaps] = np.nan
            results = fit_from_truth(values, clusters, effects, path)
            tests = ("serial_correlation", "normality", "heteroskedasticity", "cross_dependence")
            pvalues = {test: getattr(results, f"test_{test}")().pvalue for test in tests}
            rows.append({test: np.mean(np.less(p, 0.05)) for test, p in pvalues.items()})
        table[name] = pd.DataFrame(rows).mean()
    return pd.DataFrame(table).T


def seconds(rng):
    """100,000 new series, twelve steps ahead, with 95% intervals."""
    fitted, table = fit(draw(rng, APART, 200, 40)), {}
    for history in (100, 5):
        values = pd.DataFrame(draw(rng, APART, 100_000, history))
        times = [time.process_time()]
        results = fitted.apply(values)
        times.append(time.process_time())
        forecast = results.get_forecast(12)
        times.append(time.process_time())
        forecast.summary_frame()
        table[history] = np.diff([*times, time.process_time()])
    return pd.DataFrame(table, ["apply", "get_forecast", "summary_frame"]).T.rename_axis("history")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=300, help="simulated panels for each design")
    panels = parser.parse_args().panels
    warnings.simplefilter("ignore")
    print(coverage(np.random.default_rng(0), panels).round(3), end="\n\n", flush=True)
    print(seconds(np.random.default_rng(1)).round(2), end="\n\n", flush=True)
    print(sizes(np.random.default_rng(2), panels).round(3).to_string())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
