"""Forecasts of Australian tourism with the last eight quarters held out.

    python benchmarks/seasons.py DATA

DATA holds panels/tourism.csv.gz (series, time, Trips), the 304 quarterly series of R's tsibble.
The error of each series is scaled by its mean absolute change over four quarters in the training
data (MASE). ETS is fitted to each series, with the best of six additive forms by AICc.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from mlgssm_stats import MLGSSM

STEPS, CLUSTERS = 8, 3
OWN = {"seasonal": True, "series_seasonal": True, "series_effects": "random"}
SCALED = OWN | {"series_scale": "random", "trend": "c"}
MODELS = {
    "default": {},
    "cluster seasons, random levels and scales": SCALED | {"series_seasonal": False},
    "random seasons and levels": OWN,
    "random seasons, levels and scales": SCALED,
    "fixed seasons, levels and scales": OWN | {"series_effects": "fixed", "series_scale": "fixed"},
    "random, with additive time effects": SCALED | {"time_effects": "additive"},
}


def ets(series):
    warnings.simplefilter("ignore")
    fits = [
        ETSModel(series, trend=trend, damped_trend=damped, seasonal=seasonal, seasonal_periods=4)
        for (trend, damped), seasonal in product(
            [(None, False), ("add", False), ("add", True)], [None, "add"]
        )
    ]
    return min((one.fit(disp=False) for one in fits), key=lambda fit: fit.aicc).forecast(STEPS)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    table = pd.read_csv(parser.parse_args().data / "panels" / "tourism.csv.gz")
    trips = table.pivot(index="time", columns="series", values="Trips")
    trips.index = pd.PeriodIndex(trips.index, freq="Q")
    train, test = trips[:-STEPS], trips[-STEPS:]

    warnings.simplefilter("ignore")
    forecasts = {
        "seasonal naive": np.tile(train[-4:], (STEPS // 4, 1)),
        "ETS": np.transpose(Parallel(n_jobs=-1)(delayed(ets)(train[name]) for name in train)),
    }
    for name, options in MODELS.items():
        forecasts[name] = MLGSSM(train, CLUSTERS, **options).fit().forecast(STEPS).to_numpy()
    scale = train.diff(4).abs().mean()
    errors = pd.DataFrame({name: (test - f).abs().mean() / scale for name, f in forecasts.items()})
    report = {"MASE": errors.mean()}
    for rival in ("seasonal naive", "ETS"):
        report[f"loses to {rival}"] = errors.gt(errors[rival], axis=0).mean()
    report["std err of gap to ETS"] = errors.sub(errors["ETS"], axis=0).sem()
    print(pd.DataFrame(report).round(3).to_string())


if __name__ == "__main__":
    main()
