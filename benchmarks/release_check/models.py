"""The models on which two versions are compared, and their data."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tsa.api import SARIMAX, VARMAX, UnobservedComponents

STEPS = 3  # periods kept back, to forecast and to append
LONG = {"groups": "id", "time": "year"}


class Data(NamedTuple):
    past: Any
    later: Any  # the next STEPS periods
    few: Any  # two of the series, for apply
    layout: dict  # the arguments that read these tables
    exog: Any = None  # the regressors of the later periods


@dataclass(frozen=True)
class Case:
    """A model: ``options`` go to MLGSSM, ``panel`` to `simulate`, and ``fit`` to its fit."""

    options: dict
    panel: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    dataset: str | None = None  # in place of a simulated panel
    formula: str | None = None
    constraints: dict | None = None
    procedures: tuple = ()  # the slower things to compare, by their names in record.PROCEDURES

    def data(self):
        if self.dataset:
            return load(self.dataset)
        frame = simulate(self, **self.panel)
        is_past = frame["year"] <= frame["year"].max() - STEPS
        past = frame[is_past]
        later = frame[~is_past]
        names = [name for name in ("x", "u", "season") if name in frame]
        exog = later.set_index(["id", "year"])[names] if names else None
        few = past[past["id"].isin(past["id"].unique()[:2])]
        return Data(past, later, few, LONG, exog)

    def model(self, data):
        from mlgssm_stats import MLGSSM

        if self.formula:
            return MLGSSM.from_formula(self.formula, data.past, **data.layout, **self.options)
        return MLGSSM(data.past, **data.layout, **self.options)

    def estimate(self, model):
        if self.constraints:
            return model.fit_constrained(self.constraints, **self.fit)
        return model.fit(**self.fit)

    def uses(self, argument):
        return argument in self.options


def load(name):
    from mlgssm_stats import datasets

    if name == "fertility":
        wide = datasets.load_fertility().loc[1975:2008].iloc[:, ::4]
        wide = wide.loc[:, wide.iloc[:-STEPS].notna().any()]
    else:
        wide = datasets.make_rotations(n_series=18, n_periods=60)[0]
    past = wide.iloc[:-STEPS]
    later = wide.iloc[-STEPS:]
    if name == "rotations as an array":
        return Data(past.to_numpy(), later.to_numpy(), past.to_numpy()[:, :2], {})
    return Data(past, later, past.iloc[:, :2], {})


def simulate(case, series=30, periods=24, variables=1, gaps=0.0, staggered=False, walk=False):
    """A long frame of two groups of autoregressions plus noise, with what the case's model has."""
    rng = np.random.default_rng(0)
    shape = (series, periods + STEPS)
    group = (np.arange(series) % 5 < 2).astype(int)
    columns = {}
    if case.uses("exog") or case.formula:
        columns["x"] = rng.normal(size=shape)
    if case.uses("exog_state") or case.uses("state_formula"):
        columns["u"] = rng.normal(size=shape)
    if case.uses("exog_membership") or case.uses("membership_formula"):
        columns["w"] = np.broadcast_to((group + rng.normal(size=series))[:, None], shape)
    if case.formula and "season" in case.formula:
        columns["season"] = np.broadcast_to(np.resize(["a", "b", "c"], shape[1]), shape)

    root = np.array([0.8, -0.5])[group, None]
    states = rng.normal(size=(*shape, variables)) + np.expand_dims(columns.get("u", 0.0), -1)
    for t in range(1, shape[1]):
        states[:, t] += root * states[:, t - 1]
    if case.options.get("k_states") == 1:
        states = states[..., :1] * np.arange(1, variables + 1)
    if walk:
        states = states.cumsum(axis=1)
    values = states + 0.7 * rng.normal(size=states.shape)
    values += ((1 + group[:, None]) * columns.get("x", 0.0))[..., None]
    if case.uses("trend"):
        values += 2 * group[:, None, None]
    if case.uses("time_effects"):
        paths = rng.normal(size=(2, shape[1], variables))
        values += paths[group * (case.options["time_effects"] == "cluster")]
    values[rng.random(values.shape) < gaps] = np.nan

    index = pd.MultiIndex.from_product(
        [[f"s{i:04}" for i in range(series)], range(1990, 1990 + shape[1])], names=["id", "year"]
    )
    frame = pd.DataFrame(values.reshape(-1, variables), index).add_prefix("y")
    frame = frame.assign(**{name: column.ravel() for name, column in columns.items()})
    entry = rng.integers(4, size=(series, 1)) * staggered
    return frame[(np.arange(shape[1]) >= entry).ravel()].reset_index()


ONE = {"k_states": 1}
RAGGED = {"gaps": 0.1, "staggered": True}
SHORT = {"series": 40, "periods": 12}
X = {"exog": ["x"]}
U = {"exog_state": ["u"]}
W = {"exog_membership": ["w"]}
AR = partial(SARIMAX, order=(1, 0, 0))

CASES = {
    "estimated": Case(ONE, procedures=("select_order", "bootstrap", "test_clusters", "refit")),
    "stationary": Case(ONE | {"initialization": "stationary"}, RAGGED, procedures=("trace",)),
    "diffuse": Case(ONE | {"initialization": "diffuse"}, RAGGED),
    "diffuse, 2 variables": Case({"k_states": 2, "initialization": "diffuse"}, {"variables": 2}),
    "rotations": Case({"k_clusters": 3}, dataset="rotations"),
    "fertility": Case({"trend": "c"}, dataset="fertility"),
    "2 variables, gaps": Case({"k_states": 2}, RAGGED | {"variables": 2}),
    "3 variables, diagonal": Case(ONE | {"obs_cov_type": "diagonal"}, {"variables": 3}),
    "trend": Case(ONE | {"trend": "ct"}, RAGGED),
    "exog, robust": Case(ONE | X | {"trend": "c"}, {"series": 60}, {"cov_type": "robust"}),
    "exog_state, opg": Case(ONE | U, {"series": 80}, {"cov_type": "opg"}),
    "membership": Case(ONE | W, SHORT, procedures=("bootstrap",)),
    "all regressors": Case(
        ONE | X | U | W | {"trend": "t"}, RAGGED | {"variables": 2}, procedures=("refit",)
    ),
    "common effects": Case(ONE | {"time_effects": "common"}, SHORT, procedures=("refit",)),
    "cluster effects": Case(
        ONE | X | {"time_effects": "cluster"}, SHORT, procedures=("bootstrap",)
    ),
    "cluster effects, staggered": Case(ONE | {"time_effects": "cluster"}, SHORT | RAGGED),
    "common effects, 2 variables": Case(
        ONE | {"time_effects": "common", "initialization": "stationary"},
        {"periods": 10, "variables": 2},
    ),
    "shared slopes": Case(ONE | X | {"trend": "c", "shared": "exog"}),
    "shared state slopes": Case(ONE | U | {"shared": "exog_state"}),
    "shared obs_cov, no errors": Case(
        ONE | {"shared": "obs_cov"}, {"variables": 2}, {"cov_type": "none"}
    ),
    "ARMA with a constant": Case({"component": partial(SARIMAX, order=(1, 0, 1), trend="c")}),
    "ARIMA": Case({"component": partial(SARIMAX, order=(1, 1, 0))}, RAGGED | {"walk": True}),
    "ARIMA with a drift": Case(
        {"component": partial(SARIMAX, order=(0, 1, 1), trend="c")}, {"walk": True}
    ),
    "AR with regressors": Case(X | W | {"component": AR, "trend": "c"}, procedures=("refit",)),
    "AR with effects": Case(X | {"component": AR, "time_effects": "cluster"}, SHORT),
    "local level": Case(
        {"component": partial(UnobservedComponents, level="llevel")},
        {"walk": True},
        procedures=("select_order",),
    ),
    "VAR": Case({"component": partial(VARMAX, order=(1, 0), trend="n")}, {"variables": 2}),
    "formula": Case(
        ONE | {"state_formula": "u", "membership_formula": "w"},
        RAGGED,
        formula="y0 ~ center(x) + C(season)",
    ),
    "constraints": Case(
        ONE | X, constraints={"beta.x[0]": 1.0, "obs_cov.1.1[1]": 0.5}, procedures=("refit",)
    ),
    "umatani": Case({"k_clusters": 3}, fit={"method": "umatani"}, dataset="rotations as an array"),
    "one cluster": Case({"k_clusters": 1, "k_states": 2, "trend": "c"}),
    "one series": Case(
        ONE | X | {"k_clusters": 1}, {"series": 1, "periods": 120}, procedures=("LGSSM",)
    ),
    "one cluster, 2 variables": Case(
        ONE | {"k_clusters": 1}, {"series": 3, "periods": 60, "variables": 2}, procedures=("LGSSM",)
    ),
    "searched on a sample": Case(ONE, {"series": 2100, "periods": 10}),
}
