"""Errors with the time effects profiled out equal those from the whole information matrix."""

import io

import numpy as np
import pandas as pd
import pytest
from dynamic_case import PAST
from numpy.testing import assert_allclose

from mlgssm_stats import MLGSSM, MLGSSMResults
from mlgssm_stats._model import structure

pytestmark = pytest.mark.filterwarnings("ignore")
OPTIONS = [
    {"k_states": 1, "time_effects": "cluster", "initialization": "stationary"},
    {"k_states": 1, "time_effects": "common", "series_effects": "fixed"},
    {"lags": 1, "time_effects": "cluster", "series_effects": "fixed"},
    {"lags": 1, "time_effects": "additive", "seasonal": 4, "trend": "c"},
]


def fit(options, **fit_options):
    return MLGSSM(PAST[["y", "u"]], exog=["u"], **options).fit(n_starts=4, **fit_options)


def with_a_low_limit(monkeypatch):
    monkeypatch.setattr(structure, "MOST_PARAMETERS", 15)


@pytest.mark.parametrize("cov_type", ["oim", "robust", "cluster"])
@pytest.mark.parametrize("options", OPTIONS)
def test_the_other_parameters_keep_their_errors(monkeypatch, options, cov_type):
    whole = fit(options, cov_type=cov_type)
    expected, dynamics = whole.bse.filter(regex="^(?!time_effect)"), whole.dynamics()
    with_a_low_limit(monkeypatch)
    results = fit(options, cov_type=cov_type)
    assert results.bse.filter(like="time_effect").isna().all()
    assert_allclose(results.bse[expected.index], expected, rtol=5e-3)
    assert_allclose(results.dynamics()["std_err"], dynamics["std_err"], rtol=5e-3)
    assert results.df_model == whole.df_model
    assert_allclose(results.mean_paths()["mean"], whole.mean_paths()["mean"], atol=1e-6)
    assert results.mean_paths()["mean_se"].isna().all()


@pytest.mark.parametrize("remove_data", [False, True])
def test_tests_and_saving_work_without_errors_for_the_time_effects(monkeypatch, remove_data):
    hypothesis = "beta.u[0] = beta.u[1]"
    expected = fit(OPTIONS[2]).t_test(hypothesis).tvalue
    with_a_low_limit(monkeypatch)
    results, file = fit(OPTIONS[2]), io.BytesIO()
    text = str(results.summary())
    results.save(file, remove_data=remove_data)
    file.seek(0)
    loaded = MLGSSMResults.load(file)
    assert str(loaded.summary()) == text
    assert_allclose(loaded.t_test(hypothesis).tvalue, expected, rtol=5e-3)
    assert_allclose(loaded.wald_test(hypothesis, scalar=True).statistic, expected**2, rtol=4e-3)


@pytest.mark.slow
def test_ten_years_of_days_fit_and_summarise():
    rng, days = np.random.default_rng(0), pd.date_range("2010-01-01", "2019-12-31")
    truth = np.arange(30) % 3
    y = rng.normal(size=(len(days), 3))[:, truth] + rng.normal(size=(len(days), 30))
    results = MLGSSM(pd.DataFrame(y, days), 3, 0, time_effects="cluster").fit(n_starts=2)
    assert len(results.params) > 10_000
    assert (pd.crosstab(results.labels, truth).max() == 10).all()
    # Ten series leave nine degrees of freedom a day for their cluster's variance.
    errors = results.bse.filter(like="obs_cov")
    assert_allclose(errors, np.sqrt(2 / (9 * len(days))), rtol=0.08)
    assert "time effects" in str(results.summary())
