from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import grunfeld
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM

VALUES = np.random.default_rng(0).normal(size=(20, 6))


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


def test_hypotheses_use_the_names_that_a_subclass_gives():
    class Shouting(MLGSSM):
        @property
        def param_names(self):
            return [name.upper() for name in super().param_names]

    values = VALUES.cumsum(axis=0) + np.random.default_rng(1).normal(size=VALUES.shape)
    results = Shouting(values, 1, 1).fit(n_starts=1)
    name = "TRANSITION.1.1[0]"
    assert_allclose(results.t_test(name).tvalue, results.tvalues[name])
    assert_allclose(results.cov_params(column=name), results.bse[name] ** 2)
