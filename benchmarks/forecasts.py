"""Rolling-origin forecasts of four real panels: the mixture against its usual rivals.

    python benchmarks/forecasts.py DATA

DATA holds state_unemployment.csv.gz, tourism.csv.gz and pwt.csv.gz, as long tables. Every method
chooses its orders on the data before the first origin, and estimates again at each origin. The
mixtures learn from all series. All methods are scored on one random sample of series, since an
ARIMA for each is slow.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm
from statsmodels.tsa.seasonal import STL
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import kpss
from threadpoolctl import threadpool_limits

from mlgssm_stats import MLGSSM, datasets

ORIGINS = 3
SHORT = 20
CLUSTERS = (1, 2, 3, 4)
# BIC cannot compare the fixed options with these.
OWN_TERMS = (
    {},
    {"series_effects": "random"},
    {"series_scale": "random"},
    {"series_effects": "random", "series_scale": "random"},
)
# The midpoints of 40 equal slices give the CRPS; the last four levels give the intervals.
LEVELS = np.r_[(np.arange(40) + 0.5) / 40, 0.1, 0.9, 0.025, 0.975]


class Task(NamedTuple):
    data: pd.DataFrame  # periods by series
    horizon: int  # also the distance between origins
    season: int
    states: tuple


def load(folder):
    def wide(name, values):
        table = pd.read_csv(folder / f"{name}.csv.gz")
        return table.assign(y=values).pivot(index="time", columns="series", values="y")

    return {
        "fertility": Task(datasets.load_fertility(), 5, 1, (2, 3)),
        "state_unemployment": Task(wide("state_unemployment", lambda t: t.rate), 12, 1, (2, 3)),
        "tourism": Task(wide("tourism", lambda t: np.log1p(t.Trips)), 4, 4, (2, 4)),
        "pwt": Task(wide("pwt", lambda t: np.log(t.rgdpna / t["pop"])), 5, 1, (2, 3)),
    }


# A method yields, for each window, means (series, steps) and quantiles (series, steps, levels).


def naive(task, windows, scored):
    """The last value, or that of a year ago, with a random walk's intervals."""
    steps = np.arange(task.horizon)
    for window in windows:
        y = window[scored]
        mean = y.to_numpy()[steps % task.season - task.season].T
        variance = np.outer((y.diff(task.season) ** 2).mean(), steps // task.season + 1)
        yield mean, mean[..., None] + np.sqrt(variance)[..., None] * norm.ppf(LEVELS)


def choose_arima(y, season):
    """Differences by seasonal strength and KPSS tests, then a stepwise search on AICc."""
    z, d, seasonal = y[~np.isnan(y)], 0, (0, 0, 0, 0)
    if season > 1:
        parts = STL(z, season, seasonal=11).fit()
        if 1 - parts.resid.var() / (parts.resid + parts.seasonal).var() > 0.64:
            z, seasonal = z[season:] - z[:-season], (0, 1, 0, season)
    while d < 2 and np.ptp(z) > 0 and kpss(z, nlags=int(3 * np.sqrt(len(z)) / 13))[1] < 0.05:
        z, d = np.diff(z), d + 1
    best = {"trend": "c" if d + seasonal[1] < 2 else "n", "seasonal_order": seasonal}
    rounds = [[{"order": (p, d, q)} for p, q in ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (2, 1))]]
    if season > 1:
        rounds.append([{"seasonal_order": (1 - seasonal[1], seasonal[1], seasonal[1], season)}])
    if d + seasonal[1] == 1:
        rounds.append([{"trend": "n"}])
    least = np.inf
    for changes in rounds:
        for options in [best | change for change in changes]:
            try:
                aicc = fit_arima(y, options).aicc
            except np.linalg.LinAlgError:
                continue
            if aicc < least:
                best, least = options, aicc
    return best


def fit_arima(y, options):
    return SARIMAX(y, **options).fit(disp=False, cov_type="none")


def arima(task, windows, scored):
    chosen = {}
    for window in windows:
        means, errors = [], []
        for name in scored:
            y = window[name].loc[window[name].first_valid_index() :].to_numpy()
            unit = np.nanmean(np.abs(np.diff(y)))  # statsmodels' optimiser wants changes near 1
            level = np.nanmean(y)  # and its approximate diffuse start wants values near 0
            y = (y - level) / unit
            if name not in chosen:
                chosen[name] = choose_arima(y, task.season)
            try:
                fit = fit_arima(y, chosen[name])
            except np.linalg.LinAlgError:
                fit = fit_arima(y, {"order": (0, 1, 0)})
            forecast = fit.get_forecast(task.horizon)
            means.append(level + unit * forecast.predicted_mean)
            errors.append(unit * forecast.se_mean)
        mean = np.array(means)
        yield mean, mean[..., None] + np.array(errors)[..., None] * norm.ppf(LEVELS)


def mixture(task, windows, scored, clusters=CLUSTERS, options=({},)):
    models = [MLGSSM(windows[0], trend="c", **option) for option in options]
    fits = [m.select_order(clusters, task.states, n_starts=4, n_jobs=1).best for m in models]
    results, option = min(zip(fits, options, strict=True), key=lambda pair: pair[0].bic)
    print(f"  BIC chose {results.k_clusters} clusters, {results.k_states} states, {option}")
    for i, window in enumerate(windows):
        if i:
            results = results.apply(window, refit=True, fit_kwargs={"n_jobs": 1})
        forecast = results.get_forecast(task.horizon, series=scored)
        quantiles = np.stack([forecast.quantile(q).to_numpy().T for q in LEVELS], axis=-1)
        yield forecast.predicted_mean.to_numpy().T, quantiles


def pooled(task, windows, scored):
    return mixture(task, windows, scored, clusters=1)


def own_terms(task, windows, scored):
    return mixture(task, windows, scored, options=OWN_TERMS)


def score(method, task, history, scored):
    """MASE and CRPS are in units of each series' naive errors over its whole past."""
    origins = len(task.data) - task.horizon * np.arange(ORIGINS, 0, -1)
    windows = [task.data.iloc[:origin].tail(history or origin) for origin in origins]
    started = time.process_time()
    forecasts = list(method(task, windows, scored))
    seconds, rows = time.process_time() - started, []
    for origin, (mean, quantiles) in zip(origins, forecasts, strict=True):
        data = task.data[scored]
        truth = data.iloc[origin : origin + task.horizon].to_numpy().T
        unit = data.iloc[:origin].diff(task.season).abs().mean().to_numpy()[:, None]
        excess = truth[..., None] - quantiles
        pinball = np.maximum(LEVELS * excess, (LEVELS - 1) * excess)
        covered = (excess[..., -4::2] >= 0) & (excess[..., -3::2] <= 0)
        crps = 2 * pinball[..., :-4].mean(axis=-1) / unit
        rows.append([(np.abs(truth - mean) / unit).mean(), crps.mean(), *covered.mean(axis=(0, 1))])
    columns = ["MASE", "CRPS", "80%", "95%", "seconds"]
    return dict(zip(columns, [*np.mean(rows, axis=0), seconds], strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of the panels")
    parser.add_argument("--series", type=int, default=50, help="series scored in each panel")
    arguments = parser.parse_args()
    for options in OWN_TERMS[:2]:  # so that no method pays for compiling
        MLGSSM(datasets.load_fertility(), 1, 1, **options).fit(n_starts=1)
    warnings.simplefilter("ignore")
    table = {}
    for name, task in load(arguments.data).items():
        complete = task.data.tail(SHORT + ORIGINS * task.horizon).dropna(axis=1).columns
        scored = list(np.random.default_rng(0).permutation(complete)[: arguments.series])
        for history in (None, SHORT):
            print(f"{name}, {history or 'all'} periods, {len(scored)} series scored", flush=True)
            for method in (naive, arima, pooled, mixture, own_terms):
                table[name, history or "all", method.__name__] = score(
                    method, task, history, scored
                )
    print(pd.DataFrame(table).T.rename_axis(["panel", "history", "method"]).round(3).to_string())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
