"""Pesaran's CD beside common regressors, and when series drop out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
QUICK = {"n_starts": 1, "n_jobs": 1, "cov_type": "none"}


def fitted(formula, values, k_clusters=1, **options):
    time, series = np.indices(values.shape)
    long = pd.DataFrame({"id": series.ravel(), "t": time.ravel(), "y": values.ravel()})
    keys = {"groups": "id", "time": "t", "k_states": 0}
    model = MLGSSM.from_formula(formula, long, k_clusters=k_clusters, **keys, **options)
    return model.fit(**QUICK)


def autoregression(rng, shock=0.0, periods=12, series=300):
    values = rng.normal(size=(periods, series)) + shock * rng.normal(size=(periods, 1))
    values[0] /= 0.8
    for t in range(1, periods):
        values[t] += 0.6 * values[t - 1]
    return values


def after_leaving(values, leaves):
    """Make each series missing after the first period in which it ``leaves``."""
    return np.where(leaves.cumsum(axis=0) - leaves > 0, np.nan, values)


def at_the_truth(values):
    model = MLGSSM(values, 1, 1, initialization="stationary")
    params = model.pack(weights=[1], transition=[0.6], design=[1], state_cov=[1], obs_cov=[1e-4])
    return model.smooth(params, cov_type="none")


@pytest.mark.parametrize(
    "k_clusters, options, kind",
    [(1, {}, "common"), (2, {}, "cluster"), (1, {"series_effects": "fixed"}, "common")],
)
def test_period_dummies_give_the_statistic_of_time_effects(k_clusters, options, kind):
    values = np.random.default_rng(0).normal(size=(9, 30)) + 4 * (np.arange(30) % k_clusters)
    dummies = fitted("y ~ C(t)", values, k_clusters, **options)
    effects = fitted("y ~ 0", values, k_clusters, time_effects=kind, **options)
    assert_allclose(dummies.test_cross_dependence(), effects.test_cross_dependence(), atol=1e-3)


def test_common_regressors_give_the_statistic_of_separate_regressions_by_series():
    rng = np.random.default_rng(0)
    values, common = rng.normal(size=(8, 25)), rng.normal(size=(8, 6))
    design = np.column_stack([np.ones(8), common])
    coef = np.linalg.lstsq(design, values.mean(axis=1), rcond=None)[0]
    errors = stats.zscore(values - (design @ coef)[:, None])
    errors -= design @ np.linalg.lstsq(design, errors, rcond=None)[0]
    products = errors.T @ errors
    expected = np.triu(products, 1).sum() / products.diagonal().mean() / np.sqrt(25 * 24 / 2)
    results = MLGSSM(values, 1, 0, trend="c", exog=common).fit(**QUICK)
    assert_allclose(results.test_cross_dependence().statistic, expected, rtol=1e-5)


def test_regressors_that_differ_between_series_leave_pesarans_statistic():
    rng = np.random.default_rng(0)
    values, exog = rng.normal(size=(2, 15, 40))
    results = MLGSSM(values, 1, 0, trend="ct", exog=exog).fit(**QUICK)
    expected = np.sqrt(2 * 15 / (40 * 39)) * np.triu(np.corrcoef(results.resid.T), 1).sum()
    assert_allclose(results.test_cross_dependence().statistic, expected)


def assert_standard(tests):
    statistics, pvalues = np.transpose(tests)
    assert abs(statistics.mean()) < 0.45 and 0.6 < statistics.std() < 1.35
    assert np.mean(pvalues < 0.05) < 0.13


@pytest.mark.slow
def test_a_spline_of_time_leaves_the_size_and_the_power():
    rng = np.random.default_rng(0)

    def test(shock):
        values = rng.normal(size=(20, 30)) + shock * rng.normal(size=(20, 1))
        return fitted("y ~ bs(t, df=12)", values).test_cross_dependence()

    assert_standard([test(0) for _ in range(50)])
    assert test(0.6).pvalue < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["high value", "sharp fall"])
def test_dropout_that_depends_on_the_past_leaves_the_size_and_the_power(rule):
    rng = np.random.default_rng(0)

    def test(shock):
        values = autoregression(rng, shock)
        leaves = values > 1.5 if rule == "high value" else np.diff(values, axis=0, prepend=0) < -1.5
        return at_the_truth(after_leaving(values, leaves)).test_cross_dependence()

    assert_standard([test(0) for _ in range(100)])
    assert test(0.3).pvalue < 1e-4


@pytest.mark.slow
def test_dropout_beside_fixed_effects_leaves_the_size():
    rng, tests = np.random.default_rng(0), []
    for _ in range(50):
        values = rng.normal(size=(10, 300)) + rng.normal(size=300)
        model = MLGSSM(after_leaving(values, values > 1.5), 1, 0, series_effects="fixed")
        tests.append(model.smooth([1, 1], cov_type="none").test_cross_dependence())
    assert_standard(tests)


def test_the_corrected_statistic_adds_up_over_batches_in_any_order(monkeypatch):
    values = autoregression(np.random.default_rng(0))
    values = after_leaving(values, values > 1.5)
    whole = fitted("y ~ bs(t, df=6)", values).test_cross_dependence()
    monkeypatch.setattr("mlgssm_stats._engines.kalman.engine.BATCH_VALUES", 5000)
    in_parts = fitted("y ~ bs(t, df=6)", 7 * values[:, ::-1]).test_cross_dependence()
    assert_allclose(in_parts, whole, rtol=1e-5)
