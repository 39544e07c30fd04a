"""A long panel of two classes that differ in their slope over time, and its two kinds of model."""

import numpy as np
import pandas as pd

from mlgssm_stats import MLGSSM

KEYS = {"groups": "id", "time": "t"}


def growth_panel(seed=0, size=40, periods=5, slopes=(0.0, 1.0), level_sd=1.0):
    """``kind`` is the class. The first has three series of five, and all share the effect of x."""
    rng = np.random.default_rng(seed)
    series, t = np.divmod(np.arange(size * periods), periods)
    kind = (np.arange(size) % 5 > 2).astype(int)[series]
    x = rng.normal(size=len(t))
    y = 10 + level_sd * rng.normal(size=size)[series] + np.take(slopes, kind) * t + 0.5 * x
    y += 0.7 * rng.normal(size=len(t))
    names = np.array([f"s{i:02}" for i in range(size)])
    return pd.DataFrame({"id": names[series], "t": t, "x": x, "y": y, "kind": kind})


def growth_model(frame, **options):
    """A latent class growth model."""
    defaults = {"k_states": 0, "series_effects": "random", "shared": ["x", "dynamics"]}
    return MLGSSM.from_formula("y ~ t + x", frame, **KEYS, **defaults | options)


def grouped_model(frame, k_clusters=2, **options):
    """Grouped fixed effects."""
    defaults = {"k_states": 0, "time_effects": "cluster", "shared": ["x", "obs_cov"]}
    return MLGSSM.from_formula("y ~ x", frame, **KEYS, k_clusters=k_clusters, **defaults | options)


def kinds(frame):
    return frame.groupby("id")["kind"].first()
