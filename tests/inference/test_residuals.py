from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel, random_matrices
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM
from mlgssm_stats._inference import residuals

TESTS = ("serial_correlation", "normality", "heteroskedasticity", "cross_dependence")


def at_truth(values, phis=(0.8, -0.3), **options):
    model = MLGSSM(values, len(phis), 1, initialization="stationary", **options)
    ones = np.ones(len(phis))
    matrices = {"transition": phis, "design": ones, "state_cov": ones, "obs_cov": ones / 4}
    if options.get("time_effects"):
        matrices["time_effects"] = np.nanmean(values, axis=1)
    return model.smooth(model.pack(weights=ones / len(phis), **matrices))


def pvalues(results):
    return {name: np.ravel(getattr(results, f"test_{name}")().pvalue) for name in TESTS}


@pytest.mark.parametrize("periods", [17, 42, 400])
def test_on_one_series_the_tests_are_those_of_statsmodels(periods):
    y = (0.5 + np.random.default_rng(0).standard_t(6, size=periods)).cumsum()
    build, params = partial(SARIMAX, order=(1, 1, 0), use_exact_diffuse=True), [0.1, 1.5]
    ours, theirs = MLGSSM(y, 1, component=build).smooth([1, *params]), build(y).smooth(params)
    assert_allclose(ours.test_normality(), theirs.test_normality("jarquebera"), rtol=1e-6)
    for alternative in ("two-sided", "increasing", "decreasing"):
        expected = theirs.test_heteroskedasticity("breakvar", alternative)
        assert_allclose(ours.test_heteroskedasticity("breakvar", alternative), expected, rtol=1e-6)
    errors = theirs.standardized_forecasts_error[0, 1:]
    for roots in (0, 1):
        expected = acorr_ljungbox(errors, [8], model_df=roots).iloc[0]
        found = ours.test_serial_correlation("ljungbox", df_adjust=bool(roots), lags=8).iloc[0]
        assert_allclose(found, [*expected, 8 - roots], rtol=1e-6)
    with pytest.raises(ValueError, match="only one"):
        ours.test_cross_dependence()
    with pytest.raises(ValueError, match=f"allows {periods - 1}"):
        ours.test_serial_correlation(lags=periods)


def test_the_pooled_portmanteau_test_holds_its_size_on_many_short_series():
    rng = np.random.default_rng(0)
    found = [
        MLGSSM(rng.normal(size=(5, 200)), 1, 0).smooth([1, 1]).test_serial_correlation().statistic
        for _ in range(60)
    ]
    assert stats.kstest(np.ravel(found), stats.chi2(4).cdf).pvalue > 0.05


def test_estimated_dynamics_take_their_degrees_of_freedom():
    rng = np.random.default_rng(0)
    model = MLGSSM(rng.normal(size=(20, 30, 2)), 1, k_states=3)
    results = model.smooth(model.pack(**random_matrices(rng, K=1, n=3, p=2)))
    assert results.test_serial_correlation(lags=10).df[0] == 40
    assert results.test_serial_correlation(df_adjust=True, lags=10).df[0] == 40 - 2 * 3 * 2


def test_on_a_balanced_panel_the_statistic_is_pesarans():
    results = at_truth(ar_panel(np.random.default_rng(0), [0.8], each=40, periods=20)[0], [0.8])
    errors = results.resid / results.get_prediction().se_mean
    expected = np.sqrt(2 * 20 / (40 * 39)) * np.triu(np.corrcoef(errors.T), 1).sum()
    assert_allclose(results.test_cross_dependence().statistic, expected)


@pytest.mark.slow
def test_the_tests_hold_their_size_with_missing_values_and_uncertain_memberships():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        values = ar_panel(rng, (0.8, 0.3), each=20, periods=25)[0]
        values[rng.random(values.shape) < 0.2] = np.nan
        found.append(pvalues(at_truth(values, (0.8, 0.3))))
    for name in TESTS:
        assert 0.005 < np.mean([each[name] < 0.05 for each in found]) < 0.11, name


@pytest.mark.slow
def test_cross_dependence_is_standard_normal_after_time_effects():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        values = ar_panel(rng, [0.5], each=10, periods=60)[0] + rng.normal(size=(60, 1))
        found.append(at_truth(values, [0.5], time_effects="common").test_cross_dependence()[0])
    assert abs(np.mean(found)) < 0.3 and 0.8 < np.std(found) < 1.25


def test_the_random_signs_do_not_depend_on_order_or_units():
    values = ar_panel(np.random.default_rng(0), [0.5], each=20)[0]
    options = {"k_states": 1, "time_effects": "common", "initialization": "stationary"}
    fits = (MLGSSM(data, 1, **options).fit(n_starts=1) for data in (values, 7 * values[:, ::-1]))
    assert_allclose(*(fit.test_cross_dependence() for fit in fits), atol=1e-4)


@pytest.mark.parametrize("name", TESTS)
def test_each_test_detects_the_fault_that_it_is_for(name):
    rng = np.random.default_rng(0)
    values = ar_panel(rng)[0]
    faulty = {
        "serial_correlation": values + 0.5 * np.roll(values, 4, axis=0),
        "normality": values + 6 * (rng.random(values.shape) < 0.02),
        "heteroskedasticity": values * np.linspace(0.7, 1.3, 50)[:, None],
        "cross_dependence": values + 0.4 * rng.normal(size=(50, 1)),
    }
    assert (pvalues(at_truth(faulty[name]))[name] < 1e-3).all()


def test_too_few_errors_give_no_statistic():
    results = at_truth(np.array([[0.1, 0.4], [0.3, -0.2]]))
    assert all(np.isnan(values).all() for values in pvalues(results).values())


def test_patterns_that_would_fill_the_memory_cost_no_degrees_of_freedom(monkeypatch):
    results = at_truth(ar_panel(np.random.default_rng(0))[0])
    whole = results.test_serial_correlation(df_adjust=False)
    assert (results.test_serial_correlation(df_adjust=True)["df"] < whole["df"]).all()
    monkeypatch.setattr(residuals, "_MAX_DERIVATIVE_VALUES", 0)
    assert_allclose(results.test_serial_correlation(df_adjust=True), whole)
