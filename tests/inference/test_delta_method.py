"""``results.delta_method``, against gradients worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from dynamic_case import fitted
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

NAMES = ["beta.u[0]", "ar.L1[0]"]


def long_run(params, k=0):
    return params[f"beta.u[{k}]"] / (1 - params[f"ar.L1[{k}]"])


@pytest.mark.parametrize("cov_type", ["oim", "cluster"])
def test_the_error_of_a_ratio_follows_the_covariance_of_the_fit(cov_type):
    results = fitted("random levels").get_robustcov_results(cov_type)
    slope, root = results.params[NAMES]
    gradient = np.array([1 / (1 - root), slope / (1 - root) ** 2])
    error = np.sqrt(gradient @ results.cov_params().loc[NAMES, NAMES] @ gradient)
    table = results.delta_method(long_run)
    assert list(table.columns) == list(results.dynamics().columns)
    assert_allclose(table[["coef", "std_err"]], [[slope / (1 - root), error]], rtol=1e-6)
    assert_allclose(table.iloc[0], results.dynamics().loc[0].loc["long_run.u"], rtol=1e-5)


def test_a_series_of_values_keeps_its_labels_and_a_linear_one_is_a_t_test():
    results = fitted("random levels")
    table = results.delta_method(
        lambda p: pd.Series({"gap": p["ar.L1[0]"] - p["ar.L1[1]"], "weight": p["weight[1]"]}), 0.1
    )
    test = results.t_test("ar.L1[0] - ar.L1[1] = 0")
    assert_allclose(table.loc["gap", ["ci_lower", "ci_upper"]], test.conf_int(0.1)[0], rtol=1e-6)
    assert table.loc["weight", "std_err"] == pytest.approx(results.bse["weight[1]"])


def test_a_held_parameter_counts_as_known():
    results = fitted("random levels")
    held = results.model.fit_constrained({"ar.L1[0]": 0.6}, results.params)
    error = held.delta_method(long_run)["std_err"].item()
    assert error == pytest.approx(held.bse["beta.u[0]"] / 0.4)


def test_the_reference_cluster_s_constant_counts_as_zero():
    results = fitted("additive")
    table = results.delta_method(lambda p: p["beta.season.1[1]"] - p["beta.season.1[0]"])
    assert table["std_err"].item() == pytest.approx(results.bse["beta.season.1[1]"])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_function_of_unidentified_parameters_gets_no_error():
    results = fitted("additive").model.with_options(k_states=2).fit(n_starts=2)
    with pytest.warns(ValueWarning, match=r"state_cov.1.1\[0\]"):
        assert results.delta_method(lambda p: p["state_cov.1.1[0]"])["std_err"].isna().all()


@pytest.mark.parametrize(
    "func, error, message",
    [
        ("beta.u[0] / 2", TypeError, "must be a function"),
        (lambda p: p["beta.u"], KeyError, "but the parameters are"),
        (lambda p: None, TypeError, "must return a real number"),
        (lambda p: np.eye(2), TypeError, "must return a real number"),
    ],
)
def test_a_bad_function_is_refused(func, error, message):
    with pytest.raises(error, match=message):
        fitted("random levels").delta_method(func)
