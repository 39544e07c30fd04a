from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.datasets import grunfeld
from statsmodels.tools.numdiff import approx_hess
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


@pytest.mark.slow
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


def test_the_hessian_equals_second_differences_of_the_likelihood():
    y = ar_panel(np.random.default_rng(0), each=4, periods=12)[0]
    model = MLGSSM(y, 2, 1, trend="c", series_weights=np.arange(1, 9))
    params = np.random.default_rng(0).uniform(0.3, 0.8, len(model.param_names))
    expected = approx_hess(params, model.loglike, 1e-4)
    assert_allclose(model.hessian(params), expected, rtol=1e-4, atol=1e-2)
    assert_allclose(model.information(params), -expected, rtol=1e-4, atol=1e-2)


def test_the_model_predicts_at_given_parameters():
    y = np.random.default_rng(0).normal(size=(6, 3))
    model = MLGSSM(y, 1, 0, trend="t")
    predicted = model.predict(model.pack(obs_coef=[2], obs_cov=[1]), start=4, end=7)
    assert_allclose(predicted, np.tile([[10], [12], [14], [16]], 3))


def test_the_repr_says_what_was_read_and_fitted():
    y = ar_panel(np.random.default_rng(0), each=(3, 2), periods=40)[0] + [0, 0, 0, 50, 50]
    quarters = pd.period_range("2000Q1", periods=40, freq="Q")
    wide = pd.DataFrame(y, quarters, list("abcde")).assign(f=np.nan)
    wide.iloc[5:9, 0] = np.nan
    oil = pd.Series(np.sin(np.arange(40)), quarters, name="oil")
    with pytest.warns(UserWarning, match="left out"):
        model = MLGSSM(wide, 2, 0, exog=oil, trend="c")
    assert repr(model).splitlines() == [
        "MLGSSM",
        "  Series     5: 'a', 'b', 'c' and 2 more (1 left out)",
        "  Periods    40: 2000Q1 to 2009Q4, spaced by 1 quarter",
        "  Variables  1: 'y'",
        "  Values     196, with 2.0% missing",
        "  exog       'oil'",
        "  Model      k_clusters=2, k_states=0, trend='c'",
    ]
    results = model.fit(n_starts=2)
    assert repr(results).splitlines()[1:] == repr(model).splitlines()[1:] + [
        f"  Fit        em, converged, log-likelihood {results.llf:.3f}",
        "  Members    3, 2",
    ]
    assert "from other data" in repr(results.apply(wide[["a"]], oil))
    before = repr(results)
    results.remove_data()
    assert repr(results) == before
