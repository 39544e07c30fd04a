"""The table of refused options. Run this file to print the table of docs/combinations.md."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import LGSSM, MLGSSM
from mlgssm_stats._api.combinations import RULES, broken_rules

Y, X = np.random.default_rng(0).normal(size=(2, 20, 6))
LABELS = np.arange(6) % 2
AR = partial(SARIMAX, order=(1, 0, 0))
CONTINUOUS = {"continuous_time": True}
POISSON = {"family": "poisson"}
FIXED_LEVELS = POISSON | {"series_effects": "fixed", "k_states": 0}
UMATANI, CLASSIFY = {"method": "umatani"}, {"method": "classification"}

# For each rule in turn, options of the model and of a call that break it.
CASES = [
    ({"k_states": 0, "initialization": "stationary"}, {}),
    ({"k_states": 0, "exog_state": X}, {}),
    ({"series_effects": "fixed", "initialization": "diffuse"}, {}),
    ({"time_effects": "common", "trend": "ct"}, {}),
    ({"time_effects": "cluster", "seasonal": 4}, {}),
    ({"series_seasonal": True}, {}),
    ({"lags": 1, "k_states": 1}, {}),
    ({"lags": 1, "component": AR}, {}),
    ({"lags": 1, "exog_state": X}, {}),
    ({"component": AR, "k_states": 1}, {}),
    ({"component": AR, "initialization": "diffuse"}, {}),
    ({"component": AR, "obs_cov_type": "diagonal"}, {}),
    ({"component": AR, "exog_state": X}, {}),
    ({"process": "ou"}, {}),
    (CONTINUOUS | {"time_effects": "common"}, {}),
    (CONTINUOUS | {"seasonal": 4}, {}),
    (CONTINUOUS | {"lags": 1}, {}),
    (CONTINUOUS | {"component": AR}, {}),
    (CONTINUOUS | {"exog_state": X}, {}),
    (CONTINUOUS | {"initialization": "projected"}, {}),
    (CONTINUOUS, {"cov_type": "twoway"}),
    (CONTINUOUS | {"process": "brownian", "initialization": "diffuse"}, {}),
    ({"offset": X}, {}),
    ({"exposure": 2.0, "family": "binomial"}, {}),
    (POISSON | {"trials": 3}, {}),
    (POISSON | {"limits": (0, 1)}, {}),
    (POISSON | {"exog_infl": X}, {}),
    ({"family": "censored"}, {}),
    ({"integration": "laplace"}, {}),
    (POISSON | {"series_scale": "random"}, {}),
    (POISSON | {"exog_scale": X}, {}),
    (POISSON | {"lags": 1}, {}),
    (POISSON | {"component": AR}, {}),
    (POISSON | {"initialization": "diffuse"}, {}),
    (POISSON | {"obs_cov_type": "unstructured"}, {}),
    (POISSON | {"obs_cov_type": "diagonal"}, {}),
    (FIXED_LEVELS | {"family": "binomial"}, {}),
    (FIXED_LEVELS | {"k_states": 1}, {}),
    (FIXED_LEVELS | {"exog_re": X}, {}),
    (FIXED_LEVELS | {"seasonal": 2, "series_seasonal": True}, {}),
    ({"dask": True, "formula": "y ~ 1"}, {}),
    ({}, {"start_params": [1], "start_labels": LABELS}),
    ({}, {"start_params": [1], "n_starts": 2}),
    ({}, {"start_labels": LABELS, "n_starts": 2}),
    ({"exog_re": X}, UMATANI),
    ({"series_effects": "random"}, UMATANI),
    ({"series_scale": "random"}, UMATANI),
    ({"exog_scale": X}, UMATANI),
    ({"component": AR}, UMATANI),
    ({"time_effects": "common"}, UMATANI),
    ({"exog_membership": X[0]}, UMATANI),
    ({"shared": "obs_cov"}, UMATANI),
    ({"known_labels": LABELS}, UMATANI),
    ({"series_weights": LABELS + 1}, UMATANI),
    ({"trend": "c"}, UMATANI | {"constraints": {"beta.const[0]": 0}}),
    ({"seasonal": 4}, UMATANI),
    ({"lags": 1}, UMATANI),
    (CONTINUOUS | {"initialization": "estimated"}, UMATANI),
    ({"family": "censored", "limits": (-9, 9), "initialization": "estimated"}, UMATANI),
    ({"k_states": 0}, UMATANI),
    ({"initialization": "stationary"}, UMATANI),
    ({"dask": True}, UMATANI),
    ({"exog_membership": X[0]}, CLASSIFY),
    ({}, CLASSIFY | {"constraints": {"weight[0]": 0.5}}),
    ({}, {"cov_kwds": {"groups": LABELS}}),
    ({}, {"cov_type": "cluster", "cov_kwds": {"maxlags": 1}}),
    ({}, {"select_order": True, "start_labels": LABELS}),
    ({}, {"select_order": True, "criterion": "elbow", "k_clusters": [1, 2]}),
    ({}, {"fit_kwargs": {"maxiter": 1}}),
]


def as_markdown():
    rows = [("Options", "Reason", "Remedy"), ("---",) * 3]
    for rule in RULES:
        first, *others = (condition.text for condition in rule.conditions)
        rows.append((f"{first} with {', '.join(others)}", rule.reason, rule.remedy))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def build(data, dask=False, formula=None, **options):
    if formula:
        return MLGSSM.from_formula(formula, data, **options)
    return MLGSSM(data, **options)


def call(model, select_order=False, **keywords):
    if "fit_kwargs" in keywords:
        return model.fit(n_starts=1, maxiter=0).apply(Y, **keywords)
    if "constraints" in keywords:
        return model.fit_constrained(**keywords)
    return model.select_order(**keywords) if select_order else model.fit(**keywords)


@pytest.fixture
def client():
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with pytest.importorskip("distributed").Client(processes=False, n_workers=1, **local):
        yield


def each_rule():
    for rule, (options, keywords) in zip(RULES, CASES, strict=True):
        name = "+".join(condition.option for condition in rule.conditions)
        marks = pytest.mark.slow if "dask" in options else ()
        yield pytest.param(rule, options, keywords, id=name, marks=marks)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("rule, options, keywords", list(each_rule()))
def test_a_query_finds_the_rule_and_the_public_call_raises_it(request, rule, options, keywords):
    assert broken_rules(**options, **keywords) == [rule]
    data = Y
    if "dask" in options:
        request.getfixturevalue("client")
        long = pd.DataFrame(Y).stack().rename_axis(["t", "id"]).rename("y").reset_index()
        data = pytest.importorskip("dask.dataframe").from_pandas(long, npartitions=2)
        options = options | {"groups": "id", "time": "t"}
    with pytest.raises(rule.error) as caught:
        call(build(data, **options), **keywords)
    assert str(caught.value) == f"{rule.reason} {rule.remedy}"


@pytest.mark.parametrize("position", [0, 1])
def test_a_model_of_one_series_obeys_the_same_rules(position):
    with pytest.raises(ValueError, match=re.escape(RULES[position].reason)):
        LGSSM(Y[:, 0], **CASES[position][0])


def test_a_query_lists_every_broken_rule_and_reads_formulas_as_regressors():
    broken = broken_rules(k_states=0, state_formula="x", method="umatani", shared=())
    assert [rule.conditions[1].option for rule in broken] == ["exog_state", "k_states"]
    assert not broken_rules() and not broken_rules(method="umatani", trend="ct", formula="y ~ x")


def test_the_manual_prints_the_table():
    page = (Path(__file__).parents[2] / "docs" / "combinations.md").read_text("utf-8")
    assert f"\n\n{as_markdown()}\n" in page


if __name__ == "__main__":
    print(as_markdown())
