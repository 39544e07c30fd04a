from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import random_matrices
from statsmodels.datasets import grunfeld
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM, cluster_similarity, datasets

VALUES = np.random.default_rng(0).normal(size=(20, 6))


def test_pack_and_unpack_lose_nothing_and_names_follow_the_entries():
    rng = np.random.default_rng(1)
    endog = [pd.DataFrame(rng.normal(size=(9, 2)), columns=["a", "b"]) for _ in range(3)]
    x = pd.DataFrame({"price": rng.normal(size=9)})
    model = MLGSSM(endog, exog=x, exog_state=x, trend="c")
    m = random_matrices(rng, p=2, k_exog=2, k_state=1)
    params = pd.Series(model.pack(**m), model.param_names)
    for name, value in m.items():
        assert_allclose(getattr(model.unpack(params[::-1]), name), value)
    assert params["transition.1.2[1]"] == m["transition"][1, 0, 1]
    assert params["beta.price.b[0]"] == m["obs_coef"][0, 1, 1]
    assert params["state.2.price[1]"] == m["state_coef"][1, 1, 0]
    assert_array_equal(model.pack(**vars(model.unpack(params))), params)
    assert_array_equal(model.smooth(params).params, params)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"weights": [0.5, 0.6]}, "sum to one"),
        ({"transition": np.eye(2)}, r"transition must have shape \(2, 2, 2\)"),
        ({"state_cov": [[[1, 0.5], [0, 1]]] * 2}, "state_cov must be symmetric"),
        ({"state_cov": [[[1, 2], [2, 1]]] * 2}, "not positive semidefinite"),
        ({"obs_cov": [1, np.nan]}, "obs_cov has a value that is not finite"),
        ({"design": None}, "pack needs design"),
        ({"obs_coef": [1, 1]}, "no obs_coef"),
        ({"transition": [np.eye(2)] * 2}, "stationary first state"),
    ],
)
def test_pack_names_the_matrix_at_fault(change, message):
    m = random_matrices(np.random.default_rng(2), first_state=False)
    with pytest.raises(ValueError, match=message):
        MLGSSM(VALUES, initialization="stationary").pack(**m | change)


@pytest.mark.parametrize(
    "options, fit, message",
    [
        ({"k_clusters": 2.5}, {}, "k_clusters must be an integer"),
        ({"trend": "x"}, {}, "trend must be one of"),
        ({"trend": "t", "time_effects": "common"}, {}, "cannot be told apart"),
        ({"shared": ["price"]}, {}, "shared: 'price'"),
        ({"component": SARIMAX, "k_states": 2}, {}, "k_states cannot be combined"),
        ({"component": SARIMAX, "exog_state": VALUES[:, 0]}, {}, "exog_state cannot be combined"),
        ({}, {"method": "bfgs"}, "method must be one of"),
        ({}, {"cov_type": "hac"}, "cov_type must be one of"),
        ({}, {"tolerance": -1}, "tolerance cannot be negative"),
        ({}, {"n_jobs": 0}, "n_jobs cannot be 0"),
        ({}, {"rng": "a"}, "rng must be"),
        ({}, {"start_params": [1, 2]}, "start_params must hold the model's 32"),
        ({}, {"start_params": [1, 2], "n_starts": 3}, "one run"),
        ({"initialization": "diffuse"}, {"method": "umatani"}, "paper's model"),
    ],
)
def test_bad_arguments_are_named(options, fit, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MLGSSM(VALUES, **options).fit(**fit)


def test_a_formula_sees_the_callers_names_and_equals_the_model_from_columns():
    data = grunfeld.load_pandas().data

    def logged(x):
        return np.log(x)

    options = {
        "groups": "firm",
        "time": "year",
        "k_clusters": 1,
        "component": partial(SARIMAX, order=(1, 0, 0)),
    }
    results = MLGSSM.from_formula("logged(invest) ~ logged(value)", data, **options).fit()
    columns = data[["firm", "year"]].assign(y=logged(data["invest"]), x=logged(data["value"]))
    plain = MLGSSM(columns, exog=["x"], trend="c", **options).fit()
    assert list(results.params.index[-2:]) == ["beta.Intercept[0]", "beta.logged(value)[0]"]
    assert_allclose([results.params, results.bse], [plain.params, plain.bse], rtol=1e-3)
    assert results.component().llf == pytest.approx(plain.component().llf, abs=1e-3)
    absorbed = MLGSSM.from_formula("invest ~ value", data, time_effects="common", **options)
    assert "beta.Intercept[0]" not in absorbed.param_names


def test_cluster_similarity_is_the_papers_measure():
    assert cluster_similarity([0, 0, 1, 1], ["b", "b", "a", "a"]) == 1
    assert cluster_similarity([0, 0, 0, 1], [0, 0, 1, 1]) == pytest.approx((4 / 5 + 2 / 3) / 2)
    true = pd.Series([0, 0, 1], list("abc"))
    assert cluster_similarity(true, true[::-1]) == 1
    with pytest.raises(ValueError, match="different series"):
        cluster_similarity(true, true[:2])


def test_the_data_sets_are_what_they_say():
    data, truth = datasets.make_rotations(30, 3, one_angle=True)
    assert data.shape == (3, 30) and list(truth["angle"].unique()) == [42.5, 85, 170]
    # Each of the two states gains 0.01 of variance a period, and the noise adds as much.
    np.testing.assert_allclose(
        datasets.make_rotations(6000, 3)[0].var(axis=1), [0.03, 0.05, 0.07], rtol=0.06
    )
    fertility = datasets.load_fertility()
    assert fertility.shape == (52, 210) and fertility.index[0] == 1960
