"""``with_options`` gives the model that the changed arguments would have built."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlgssm_stats import MLGSSM

KEYS = {"groups": "id", "time": "t"}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    series, t = np.indices((20, 12)).reshape(2, -1)
    frame = pd.DataFrame(rng.normal(size=(240, 3)), columns=["y", "x", "z"])
    return frame.assign(
        id=series, t=t, w=1.0 + series % 2, g=np.array(list("abc"))[(series + t) % 3]
    )


def assert_same_model(found, expected):
    assert repr(found) == repr(expected) and found.param_names == expected.param_names
    params = expected.fit(n_starts=1, maxiter=1).params
    assert_allclose(found.loglike(params), expected.loglike(params), rtol=1e-12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "first, changes",
    [
        ({}, {"series_effects": "random"}),  # whose default first state is another
        ({"initialization": "estimated"}, {"series_effects": "random"}),
        ({"series_effects": "fixed", "trend": "c"}, {"series_effects": None}),
        ({}, {"time_effects": "cluster", "k_states": 0}),
        ({"time_effects": "common"}, {"time_effects": None, "k_clusters": 3}),
        ({"formula": "y ~ 0 + g"}, {"series_effects": "fixed"}),
        ({}, {"formula": "np.exp(y) ~ x + I(x**2)", "re_formula": "0 + z"}),
        ({"re_formula": "0 + z"}, {"re_formula": None, "series_weights": "w"}),
    ],
)
def test_a_formula_model_equals_one_built_afresh(data, first, changes):
    first = {"formula": "y ~ x + g", **KEYS, **first}
    changed = MLGSSM.from_formula(data=data, **first).with_options(**changes)
    expected = MLGSSM.from_formula(data=data, **first | changes)
    assert_same_model(changed, expected)
    future = data[data["t"] == 0].assign(t=12)
    params = expected.fit(n_starts=1, maxiter=1).params
    assert_allclose(*(one.smooth(params).forecast(1, future) for one in (changed, expected)))


@pytest.mark.filterwarnings("ignore")
def test_a_column_that_loses_its_use_does_not_become_an_outcome(data):
    table = data.drop(columns="g")
    model = MLGSSM(table, exog=["x", "z"], series_weights=table["w"], **KEYS)
    bare = model.with_options(exog=None, series_weights=None)
    assert_same_model(bare, MLGSSM(table[["id", "t", "y"]], **KEYS))
    expected = MLGSSM(table[["id", "t", "y", "z"]], exog_state="z", **KEYS)
    assert_same_model(bare.with_options(exog_state="z"), expected)


@pytest.mark.filterwarnings("ignore")
def test_screened_outliers_stay_screened_and_series_left_out_come_back(data):
    data.loc[30, "y"], data.loc[data["id"] == 5, "y"] = 50, 1
    options = {"k_states": 0, **KEYS}
    model = MLGSSM.from_formula("y ~ 1", data, series_scale="fixed", **options).without_outliers(6)
    changed = model.with_options(formula="y ~ x", series_scale=None)
    assert (model.n_series, changed.n_series) == (19, 20)
    pd.testing.assert_frame_equal(changed.outliers, model.outliers)
    assert_same_model(changed, MLGSSM.from_formula("y ~ x", data.drop(30), **options))


@pytest.mark.filterwarnings("ignore")
def test_without_its_table_a_model_changes_its_options_but_not_its_formula(data):
    model = MLGSSM.from_formula("y ~ x", data, **KEYS)
    loaded, twin = pickle.loads(pickle.dumps(model)), copy.deepcopy(model)
    expected = MLGSSM.from_formula("y ~ x", data, series_effects="fixed", **KEYS)
    assert twin.with_options(formula="y ~ z").param_names != model.param_names
    data["y"] += 1
    for one, message in ((loaded, "does not have the table"), (model, "have been changed")):
        assert_same_model(one.with_options(series_effects="fixed"), expected)
        with pytest.raises(ValueError, match=message):
            one.with_options(formula="y ~ z")


def test_a_new_formula_sees_the_callers_names_and_the_first_formulas(data):
    def build():
        def squared(values):
            return values**2

        return MLGSSM.from_formula("y ~ squared(x)", data, **KEYS)

    power = 3  # noqa: F841
    names = build().with_options(formula="y ~ squared(x) + I(z**power)").param_names
    assert {"beta.squared(x)[0]", "beta.I(z ** power)[0]"} <= set(names)


def test_bad_changes_are_refused_by_name(data):
    model = MLGSSM.from_formula("y ~ t", data, initialization="stationary", **KEYS)
    for changes in ({"exog": "x"}, {"data": data}, {"n_clusters": 3}):
        with pytest.raises(TypeError, match=f"does not take.*{next(iter(changes))}"):
            model.with_options(**changes)
    with pytest.raises(ValueError, match="time_effects absorb"):
        model.with_options(time_effects="common")
    assert model.with_options(k_states=0).k_states == 0 and model.k_states == 2
