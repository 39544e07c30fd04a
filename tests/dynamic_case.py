"""A quarterly panel with lagged outcomes and seasons, and the models that the tests fit to it.

The panel starts in a third quarter, some series start late, and some outcomes are missing.
"""

from functools import cache

import numpy as np
import pandas as pd

from mlgssm_stats import MLGSSM

QUARTERS = pd.period_range("2001Q3", periods=24, freq="Q", name="t")
PATTERNS = np.array([[1.0, 0.0, -0.5, -0.5], [-1.0, 0.5, 0.5, 0.0]])  # from the first quarter
ROOTS, SLOPES = np.array([0.7, 0.1]), np.array([0.3, 1.0])

WITH_U = {"exog": ["u"]}
OWN_SEASONS = {"k_states": 1, "series_seasonal": True}
MODELS = {
    "lags": WITH_U | {"lags": 1, "trend": "c", "seasonal": True},
    "fixed levels": WITH_U | {"lags": 2, "series_effects": "fixed", "time_effects": "common"},
    "random levels": WITH_U | {"lags": 1, "trend": "c", "series_effects": "random", "seasonal": 4},
    "var": WITH_U | {"lags": 1, "series_effects": "fixed", "seasonal": {4: 2}},
    "random seasons": OWN_SEASONS | {"seasonal": True, "series_effects": "random", "trend": "c"},
    "fixed seasons": OWN_SEASONS | {"seasonal": {4: 2}, "series_effects": "fixed"},
    "additive": WITH_U | {"k_states": 1, "time_effects": "additive", "trend": "c", "seasonal": 4},
    "projected": {
        "k_states": 1,
        "exog_state": ["u"],
        "initialization": "projected",
        "series_effects": "fixed",
        "seasonal": 4,
    },
}


@cache
def panel(n_series=45):
    """Return the outcomes y and y2 and the regressor u. Every third series is in cluster 1."""
    rng = np.random.default_rng(0)
    k, levels = (np.arange(n_series) % 3 == 0).astype(int), rng.normal(size=n_series)
    seasons = PATTERNS[k] + 0.3 * rng.normal(size=(n_series, 4))
    x, u, rows = np.zeros((2, n_series)), np.zeros(n_series), []
    for t in range(-30, len(QUARTERS)):
        u = 1 + 0.5 * u + rng.normal(size=n_series)
        x = ROOTS[k] * x + [[0.2], [0]] * x[::-1] + SLOPES[k] * u + rng.normal(0, 0.5, x.shape)
        if t >= 0:
            y = x[0] + levels + seasons[:, QUARTERS[t].quarter - 1]
            rows.append(pd.DataFrame({"y": y, "y2": x[1], "u": u}).rename_axis("id"))
    frame = pd.concat(rows, keys=QUARTERS).swaplevel().sort_index()
    series, times = (frame.index.get_level_values(level) for level in (0, 1))
    is_inside = (times > QUARTERS[3]) & (times < QUARTERS[-6])
    frame.loc[is_inside & (rng.random(len(frame)) < 0.05), "y"] = np.nan
    return frame[(series >= 6) | (times >= QUARTERS[3])]


PAST, FUTURE = (panel().query(f"t {side} @QUARTERS[-4]") for side in ("<", ">="))


def columns_of(name):
    options = MODELS[name]
    return ["y"] + ["y2"] * (name == "var") + options.get("exog", options.get("exog_state", []))


def model_of(name, data=PAST, k_clusters=2, **changes):
    return MLGSSM(data[columns_of(name)], k_clusters, **MODELS[name] | changes)


def future_of(name):
    return FUTURE[["u"]] if "u" in columns_of(name) else None


@cache
def fitted(name):
    return model_of(name).fit(n_starts=6)
