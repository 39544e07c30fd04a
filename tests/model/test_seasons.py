"""Seasonal terms and additive time effects, against the same models written with regressors."""

import numpy as np
import pandas as pd
import pytest
from dynamic_case import PAST, PATTERNS, fitted
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from statsmodels.formula.api import ols

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS = PAST.reset_index().assign(quarter=lambda rows: rows["t"].dt.quarter)
KEYS = {"groups": "id", "time": "t"}
TRUTH = pd.Series((np.arange(45) % 3 == 0).astype(int))


def test_dummies_are_sum_contrasts_of_the_calendar_s_quarters():
    theirs = ols("y ~ C(quarter, Sum) + u", ROWS).fit()
    ours = MLGSSM.from_formula("y ~ u", PAST, k_clusters=1, k_states=0, seasonal=True).fit()
    effects = theirs.params.filter(like="quarter").to_numpy()
    assert_allclose(ours.seasonal[0], [*effects, -effects.sum()], atol=1e-6)
    assert ours.llf == pytest.approx(theirs.llf)


def test_fourier_terms_of_two_periods_go_on_into_forecasts():
    rng, t = np.random.default_rng(0), np.arange(70)
    waves = [f(2 * np.pi * t / s) for s in (7, 3.5, 30.4) for f in (np.sin, np.cos)]
    y = rng.normal(size=(60, 5)) + waves[0][:60, None]
    coef = np.linalg.lstsq(np.transpose(waves)[:60], y.mean(axis=1), rcond=None)[0]
    results = MLGSSM(pd.DataFrame(y), 1, 0, seasonal={7: 2, 30.4: 1}).fit()
    assert_allclose(results.forecast(10)[0], coef @ np.array(waves)[:, 60:], atol=1e-6)
    assert results.seasonal.index.names == ["period", "season"]


@pytest.mark.parametrize(
    "freq, period, first",
    [
        ("MS", 12, 3),
        ("QS", 4, 2),
        ("D", 7, 3),
        ("B", 5, 3),
        ("h", 24, 9),
        ("W-WED", 52, 11),
        ("30min", 48, 17),
    ],
)
def test_the_calendar_gives_the_period_and_numbers_the_seasons(freq, period, first):
    y = np.random.default_rng(0).normal(size=(110, 3))
    y[::period] += 20
    frame = pd.DataFrame(y, pd.date_range("2023-03-15 08:00", periods=110, freq=freq))
    pattern = MLGSSM(frame, 1, 0, seasonal=True, trend="c").fit().seasonal[0]
    assert (len(pattern), pattern.idxmax()) == (period, first + (freq == "MS"))


def test_fiscal_quarters_keep_their_numbers():
    quarters = pd.period_range("2020Q3", periods=12, freq="Q-MAR")
    y = np.random.default_rng(0).normal(size=(12, 3)) + 20 * np.c_[quarters.quarter == 1]
    results = MLGSSM(pd.DataFrame(y, quarters), 1, 0, seasonal=True, trend="c").fit()
    assert results.seasonal[0].idxmax() == 1


def test_random_seasons_are_exchangeable_effects_that_sum_to_zero():
    options = {"seasonal": 4, "series_seasonal": True, "series_effects": "random"}
    model = MLGSSM(PAST[["y"]], 1, 0, **options)
    params = pd.Series([1, 0.7, 0.3, -0.2, 0.1, 1.5, 0.4], model.param_names)
    assert list(params.index[[1, 5, 6]]) == [
        "obs_cov.1.1[0]",
        "re_cov.1.1[0]",
        "seasonal_cov.1.1[0]",
    ]
    expected = 0
    for _, rows in ROWS.dropna().groupby("id"):
        quarter = rows["quarter"].to_numpy() - 1
        cov = 0.7 * np.eye(len(rows)) + 1.5 + 0.4 * ((quarter[:, None] == quarter) - 1 / 4)
        expected += multivariate_normal.logpdf(
            rows["y"], np.array([0.3, -0.2, 0.1, -0.2])[quarter], cov
        )
    assert model.loglike(params) == pytest.approx(expected, abs=1e-8)


def test_fixed_seasons_forecast_each_series_by_its_own_seasonal_means():
    options = {"seasonal": True, "series_seasonal": True, "series_effects": "fixed"}
    results = MLGSSM(PAST[["y"]], 1, 0, **options).fit()
    means = ROWS.pivot_table("y", "id", "quarter")
    assert_allclose(np.reshape(results.forecast(4), (45, 4)), means[[3, 4, 1, 2]], atol=1e-8)
    assert_allclose(results.seasonal[0], means.mean() - means.mean().mean(), atol=1e-8)


@pytest.mark.parametrize("name", ["lags", "random seasons", "fixed seasons", "additive"])
def test_the_clusters_patterns_are_found(name):
    assert_allclose(fitted(name).seasonal.T, PATTERNS, atol=0.3)


@pytest.mark.parametrize("shared", ["C(quarter)", "seasonal"])
def test_a_term_is_shared_whole(shared):
    options = {"seasonal": True} if shared == "seasonal" else {}
    formula = "y ~ u" if options else "y ~ u + C(quarter)"
    model = MLGSSM.from_formula(formula, ROWS, **KEYS, k_states=0, shared=shared, **options)
    common = [name for name in model.param_names if not name.endswith(("[0]", "[1]"))]
    assert len(common) == 3
    assert all("quarter" in name or "season" in name for name in common)


def test_additive_effects_with_known_clusters_are_a_two_way_regression():
    rows = ROWS.assign(k=TRUTH[ROWS["id"]].to_numpy(), time=ROWS["t"].astype(str))
    theirs = ols("y ~ 0 + C(time) + k + u", rows).fit()
    options = {"time_effects": "additive", "shared": ["u", "obs_cov"], "known_labels": TRUTH}
    ours = MLGSSM.from_formula("y ~ u", PAST, k_states=0, **options).fit()
    assert ours.params["beta.const[0]"] == 0
    assert_allclose(ours.params[["beta.const[1]", "beta.u"]], theirs.params[-2:], atol=1e-5)
    assert_allclose(ours.time_effects[0], theirs.params[:-2], atol=1e-4)
    assert_allclose(ours.bse[["beta.const[1]", "beta.u"]], theirs.bse[-2:], rtol=0.02)


def test_additive_effects_find_clusters_that_differ_only_in_their_constants():
    rng = np.random.default_rng(0)
    y = 3 * rng.normal(size=(20, 1)) + 1.5 * TRUTH.to_numpy() + rng.normal(size=(20, 45))
    results = MLGSSM(pd.DataFrame(y), 2, 0, trend="c", time_effects="additive").fit()
    assert (results.labels == TRUTH).all()
    assert abs(results.params["beta.const[1]"] - 1.5) < 3 * results.bse["beta.const[1]"]


@pytest.mark.parametrize("dynamics", [{"k_states": 0}, {"k_states": 1}, {"lags": 1}])
def test_additive_trends_are_profiled_and_forecast_whichever_cluster_is_the_reference(dynamics):
    rng, t = np.random.default_rng(0), np.arange(52.0)[:, None]
    mean = 0.2 * t * TRUTH.to_numpy()
    y = pd.DataFrame(mean + 0.5 * rng.normal(size=(52, 1)) + rng.normal(size=(52, 45)))[:40]
    options = dynamics | {"trend": "ct", "time_effects": "additive", "initialization": "stationary"}
    if dynamics == {"k_states": 0}:
        del options["initialization"]
    one, other = (MLGSSM(y, known_labels=k, **options).fit() for k in (TRUTH, 1 - TRUTH))
    assert_allclose(one.forecast(12), other.forecast(12), atol=0.01)
    assert_allclose(one.forecast(12)[-1:], mean[-1:], atol=0.5)
    names = ["beta.const[1]", "beta.trend[1]"]
    profile = one.conf_int(method="profile", params=names)
    assert (abs(profile - one.conf_int().loc[names]).max(axis=1) < 0.2 * one.bse[names]).all()


@pytest.mark.parametrize("kind", ["common", "cluster"])
def test_time_effects_are_extended_with_their_season(kind):
    rng, months = np.random.default_rng(0), pd.period_range("2001-04", periods=72, freq="M")
    path = 5 + 3 * rng.normal(size=12)[months.month - 1]
    y = pd.DataFrame(path[:, None] + rng.normal(size=(72, 40)) + 0.1 * rng.normal(size=(72, 1)))
    results = MLGSSM(y.set_axis(months)[:60], 1, 0, time_effects=kind).fit()
    seasonal = results.get_forecast(12, series=0, time_effects="seasonal")
    assert_allclose(np.ravel(seasonal.predicted_mean), path[60:], atol=0.3)
    assert_allclose(seasonal.se_mean, 1, atol=0.1)
    assert (np.ravel(results.get_forecast(12, series=0).se_mean) > 1.5).all()
