"""A small model for every term and option. A new one needs only a place in ``OPTIONS``."""

from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM

OPTIONS = {
    "the paper's": {},
    "two variables": {"variables": ["y1", "y2"], "trend": "ct"},
    "stationary": {"initialization": "stationary", "exog": ["x"], "exog_state": ["u"]},
    "diffuse": {"initialization": "diffuse", "trend": "c"},
    "logit": {"exog_membership": ["m"], "exog_state": ["u"], "trend": "c"},
    "shared, diagonal": {
        "variables": ["y1", "y2"],
        "exog": ["x"],
        "obs_cov_type": "diagonal",
        "shared": ["x", "obs_cov"],
    },
    "common effects": {"time_effects": "common", "exog": ["x"]},
    "cluster effects": {"time_effects": "cluster", "variables": ["y1", "y2"]},
    "component": {"component": partial(SARIMAX, order=(1, 1, 1), trend="c"), "exog": ["x"]},
    "component with effects": {
        "component": partial(SARIMAX, order=(2, 0, 0)),
        "time_effects": "common",
    },
    "random, no states": {"k_states": 0, "exog_re": ["x"], "exog": ["x"], "trend": "c"},
    "random, two variables": {
        "variables": ["y1", "y2"],
        "series_effects": "random",
        "series_scale": "random",
        "initialization": "estimated",
        "exog_scale": ["x"],
        "exog_state": ["u"],
    },
    "fixed": {"series_effects": "fixed", "series_scale": "fixed", "time_effects": "cluster"},
    "component with a scale": {
        "component": partial(SARIMAX, order=(1, 1, 0), trend="c"),
        "series_scale": "random",
        "exog_scale": ["x"],
    },
    "shared dynamics": {"trend": "c", "exog_state": ["u"], "shared": "dynamics"},
    "shared transition": {"variables": ["y1", "y2"], "trend": "ct", "shared": "transition"},
    "shared design": {"variables": ["y1", "y2"], "k_states": 1, "shared": ["design"]},
    "shared inputs": {
        "trend": "c",
        "exog_state": ["u"],
        "shared": ["u", "state_cov", "initial_mean"],
    },
    "shared, diffuse": {"initialization": "diffuse", "trend": "c", "shared": "transition"},
    "shared, with series terms": {
        "k_states": 1,
        "exog": ["x"],
        "exog_re": ["x"],
        "trend": "c",
        "series_scale": "random",
        "exog_scale": ["u"],
        "shared": ["dynamics", "x"],
    },
    "shared in part, with series terms": {
        "k_states": 0,
        "series_effects": "random",
        "series_scale": "random",
        "exog_scale": ["u", "x"],
        "shared": ["re_cov", "scale_df", "scale.x"],
    },
    "shared, fixed levels": {"k_states": 1, "series_effects": "fixed", "shared": "transition"},
    "component, shared in part": {
        "component": partial(SARIMAX, order=(2, 0, 1)),
        "time_effects": "cluster",
        "shared": ["ar.L2", "sigma2"],
    },
    "seasons": {"seasonal": 4, "trend": "c", "exog": ["x"], "shared": "season.1"},
    "random seasons": {
        "variables": ["y1", "y2"],
        "k_states": 1,
        "seasonal": 3,
        "series_seasonal": True,
        "trend": "c",
    },
    "fixed seasons": {"seasonal": {4.5: 1}, "series_seasonal": True, "series_effects": "fixed"},
    "additive": {"time_effects": "additive", "trend": "t", "seasonal": {3: 1}, "k_states": 1},
    "projected": {"initialization": "projected", "exog_state": ["u"], "trend": "c"},
    "lags": {"lags": 2, "exog": ["x"], "trend": "ct"},
    "lags, fixed levels": {
        "lags": 1,
        "exog": ["x", "u"],
        "series_effects": "fixed",
        "time_effects": "common",
    },
    "lags, random levels, two variables": {
        "lags": 2,
        "variables": ["y1", "y2"],
        "exog": ["x"],
        "exog_re": ["u"],
        "trend": "c",
        "series_scale": "random",
        "exog_scale": ["u"],
    },
    "lags, stationary": {
        "lags": 2,
        "variables": ["y1", "y2"],
        "exog": ["x"],
        "trend": "c",
        "initialization": "stationary",
        "obs_cov_type": "diagonal",
        "shared": ["x", "sigma2"],
    },
    "continuous": {"continuous_time": True, "k_states": 1, "exog_re": ["x"], "trend": "ct"},
    "continuous, estimated": {
        "continuous_time": True,
        "k_states": 1,
        "initialization": "estimated",
        "shared": "drift",
    },
    "continuous, two variables": {
        "continuous_time": True,
        "variables": ["y1", "y2"],
        "k_states": 3,
        "series_scale": "random",
        "exog_scale": ["u"],
    },
    "continuous, fixed levels": {"continuous_time": True, "series_effects": "fixed"},
    "continuous, diffuse": {"continuous_time": True, "initialization": "diffuse"},
    "continuous, no states": {
        "continuous_time": True,
        "k_states": 0,
        "exog_re": ["x"],
        "trend": "ct",
    },
    "brownian": {"continuous_time": True, "process": "brownian", "series_effects": "random"},
    "brownian, two variables": {
        "continuous_time": True,
        "process": "brownian",
        "variables": ["y1", "y2"],
        "exog_scale": ["u"],
    },
    "labels and weights": {
        "exog_membership": ["m"],
        "series_scale": "random",
        "time_effects": "common",
        "known_labels": {0: 1, 1: 0, 7: 1},
        "series_weights": np.linspace(0.1, 3, 24),
    },
}


def make_model(name, k_clusters=2, options=None, **changes):
    options = (options or OPTIONS[name]) | changes
    variables = options.pop("variables", ["y1"])
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(24), range(10)], names=["id", "t"])
    frame = pd.DataFrame(rng.normal(size=(len(index), 4)), index, ["y1", "y2", "x", "u"])
    frame[["y1", "y2"]] += frame[["y1", "y2"]].groupby("id").cumsum()
    frame["m"] = np.repeat(rng.normal(size=24), 10)
    frame.loc[[(3, 4), (5, 9), (8, 2)], "y1"] = np.nan
    if options.get("continuous_time"):
        times = rng.exponential(2, (24, 10)).cumsum(axis=1).round().ravel() / 4  # with some ties
        frame.index = pd.MultiIndex.from_arrays([index.get_level_values("id"), times])
    named = {c for key, columns in options.items() if key.startswith("exog") for c in columns}
    return MLGSSM(frame[variables + sorted(named)], k_clusters, **options)
