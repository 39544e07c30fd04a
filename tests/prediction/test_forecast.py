from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM
from mlgssm_stats._prediction.mixture import Mixture

EXACT = {"rtol": 0, "atol": 1e-9}


def mixture_quantile(q, weight, mean, variance):
    return brentq(
        lambda x: weight @ norm.cdf(x, mean, np.sqrt(variance)) - q, -1e4, 1e4, xtol=1e-13
    )


def noise(periods=12, series=4, index=None):
    values = np.random.default_rng(0).normal(size=(periods, series))
    return pd.DataFrame(values, index, list("abcdefgh"[:series]))


def test_forecasts_are_those_of_the_dense_gaussian_mixture(case, results):
    table = results.get_forecast(4, case.future).summary_frame(alpha=0.1)
    for series in results.labels.index:
        mean, variance = (part[-4:].ravel() for part in case.moments(series))
        assert_allclose(table.loc[series, "mean"], mean, **EXACT)
        assert_allclose(table.loc[series, "mean_se"] ** 2, variance, **EXACT)
        weight, *parts = case.given(series)
        cells = list(zip(*(part[:, -4:].reshape(3, -1).T for part in parts), strict=True))
        for q, column in ((0.05, "mean_ci_lower"), (0.95, "mean_ci_upper")):
            expected = [mixture_quantile(q, weight, *cell) for cell in cells]
            assert_allclose(table.loc[series, column], expected, **EXACT)


def test_chosen_series_come_in_the_order_given_under_a_named_cluster(case, results):
    forecast = results.get_forecast(4, case.future, series=["s4", "s1"], cluster=2)
    assert list(forecast.predicted_mean.index.unique("id")) == ["s4", "s1"]
    _, means, variances = case.given("s1")
    assert_allclose(forecast.predicted_mean.loc["s1"], means[2, -4:], **EXACT)
    assert_allclose(forecast.var_pred_mean.loc["s1"], variances[2, -4:], **EXACT)


def test_one_step_predictions_use_the_past_only(case, results):
    fitted, se = results.fittedvalues, results.get_prediction().se_mean
    filtered = results.filtered_posterior
    for series in ("s0", "s3", "s5"):
        for t in range(len(case.sample.loc[series])):
            mean, variance = case.moments(series, t)
            assert_allclose(fitted.loc[series].iloc[t], mean[t], **EXACT)
            assert_allclose(se.loc[series].iloc[t] ** 2, variance[t], **EXACT)
            assert_allclose(filtered.loc[series].iloc[t], case.given(series, t + 1)[0], **EXACT)
    assert_allclose(results.resid, case.sample[case.variables] - fitted, **EXACT)
    assert_allclose(filtered.groupby("id").last(), results.posterior, **EXACT)


def test_changing_a_later_observation_changes_no_earlier_fitted_value(case, results):
    changed = case.sample.copy()
    changed.loc[("s2", 2004), case.variables] = 7.0
    before, after = results.fittedvalues.loc["s2"], case.smooth(changed).fittedvalues.loc["s2"]
    assert before.loc[:2004].equals(after.loc[:2004])
    assert (before.loc[2005] != after.loc[2005]).all()


def test_a_prediction_runs_on_into_the_forecast(case, results):
    last = case.sample.loc["s2"].index[-1]
    joined = results.predict(last - 1, last + 4, exog=case.future, series="s2")
    parts = results.fittedvalues.loc[["s2"]][-2:], results.forecast(4, case.future, "s2")
    pd.testing.assert_frame_equal(joined, pd.concat(parts))


def test_a_dynamic_prediction_uses_no_data_from_its_start(case, results):
    last = case.sample.loc["s2"].index[-1]
    found = results.get_prediction(last - 2, last + 4, True, case.future, "s2")
    mean, variance = case.moments("s2", -3)
    assert_allclose(found.predicted_mean, mean[-7:], **EXACT)
    assert_allclose(found.var_pred_mean, variance[-7:], **EXACT)


def test_imputed_values_are_those_of_the_dense_gaussian_mixture(case, results):
    values, se = results.impute(return_se=True)
    data = case.sample[case.variables]
    assert values.where(data.notna()).equals(data)
    for series in results.labels.index:
        mean, variance = (part[:-4] for part in case.moments(series))
        assert_allclose(values.loc[series], mean, **EXACT)
        assert_allclose(se.loc[series] ** 2, variance, **EXACT)
    assert_allclose(results.impute("s4", cluster=1), case.given("s4")[1][1, :-4], **EXACT)


@pytest.mark.parametrize("q", [1e-9, 0.025, 0.3, 0.5, 0.999])
def test_quantiles_of_far_apart_and_narrow_components(q, monkeypatch):
    monkeypatch.setattr("mlgssm_stats._prediction.mixture._CELLS_AT_A_TIME", 30)
    rng = np.random.default_rng(1)
    weight = rng.dirichlet(np.full(3, 0.3), 100)
    mean, variance = 20 * rng.normal(size=(100, 3)), np.exp(4 * rng.normal(size=(100, 3)))
    expected = [mixture_quantile(q, *cell) for cell in zip(weight, mean, variance, strict=True)]
    assert_allclose(Mixture(weight, mean, variance).quantile(q), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("periods", [2, 30])
def test_intervals_cover_also_where_the_cluster_is_in_doubt(two_ar, periods):
    rng = np.random.default_rng(0)
    second = rng.random(8000) < 0.4
    phi, shock, error = np.where(second[:, None], [-0.5, 0.2, 0.1], [0.9, 1, 0.3]).T
    state, values = rng.normal(size=8000) * np.sqrt(shock / (1 - phi**2)), []
    for _ in range(periods + 3):
        values.append(state + np.sqrt(error) * rng.normal(size=8000))
        state = phi * state + np.sqrt(shock) * rng.normal(size=8000)
    forecast, truth = two_ar(np.array(values[:-3])).get_forecast(3), np.ravel(values[-3:], "F")
    for alpha in (0.2, 0.05):
        limits = forecast.conf_int(alpha)
        assert abs(((limits.lower < truth) & (truth < limits.upper)).mean() - 1 + alpha) < 0.015


def test_a_diffuse_component_agrees_with_statsmodels():
    y = pd.Series(np.random.default_rng(0).normal(size=30).cumsum())
    y[[1, 12]] = np.nan
    build = partial(SARIMAX, order=(1, 1, 1), trend="c", use_exact_diffuse=True)
    params = [0.2, 0.5, 0.3, 1.5]
    ours, theirs = MLGSSM(y, 1, component=build).smooth([1, *params]), build(y).smooth(params)
    expected = theirs.get_prediction(1, 35).summary_frame()
    assert_allclose(ours.get_prediction(1, 35).summary_frame(), expected, atol=1e-6)
    assert np.isnan(ours.fittedvalues[0])
    values, se = ours.impute(return_se=True)
    smoothed = theirs.get_prediction(information_set="smoothed")
    assert_allclose(values[[1, 12]], smoothed.predicted_mean[[1, 12]], atol=1e-6)
    assert_allclose(se[[1, 12]], smoothed.se_mean[[1, 12]], atol=1e-6)


def test_only_forecasts_that_are_still_diffuse_are_nan():
    build = partial(SARIMAX, order=(0, 0, 0), seasonal_order=(0, 1, 0, 4))
    results = MLGSSM(noise(), 1, component=build).smooth([1, 2.0]).apply([np.array([3, 5, np.nan])])
    with pytest.warns(ValueWarning, match="too few observations"):
        forecast = results.get_forecast(4)
    assert_allclose(forecast.predicted_mean[0], [np.nan, 3, 5, np.nan])
    assert_allclose(forecast.quantile(0.9)[0][1], norm.ppf(0.9, 3, np.sqrt(2)))
    assert np.isnan(results.impute()[0][2])


def test_an_unknown_regressor_leaves_no_prediction(case):
    data = case.sample.copy()
    first, last = data.loc["s2"].index[[1, -1]]
    data.loc[("s2", first), [*case.variables, "z"]] = np.nan
    data.loc[("s2", last), [*case.variables, "u"]] = np.nan
    results = case.smooth(data)
    for table in (results.fittedvalues, results.impute()):
        assert list(table.index[table.isna().any(axis=1)]) == [("s2", first), ("s2", last)]
    with pytest.warns(ValueWarning, match="series 's2' are NaN"):
        forecast = results.forecast(2, case.future)
    assert forecast.loc["s2"].isna().all(axis=None) and forecast.drop("s2").notna().all(axis=None)


def test_membership_covariates_weight_the_first_prediction():
    data, trait = noise(), pd.DataFrame({"x": [-2.0, 0, 1, 3]}, list("abcd"))
    model = MLGSSM(data, k_states=1, exog_membership=trait)
    ones = dict.fromkeys(["design", "state_cov", "obs_cov", "initial_cov"], [1, 1])
    params = model.pack(transition=[0, 0], initial_mean=[0, 1], membership_coef=[[0.5, 1]], **ones)
    assert_allclose(model.smooth(params).fittedvalues.iloc[0], 1 / (1 + np.exp(-0.5 - trait.x)))


def test_an_end_date_brings_all_series_to_one_horizon(two_ar):
    data = noise(index=pd.period_range("2020-01", periods=12, freq="M"))
    results = two_ar({"long": data.a, "short": data.b[:9]})
    forecast = results.forecast("2021-02")
    assert forecast["short"].index.equals(pd.period_range("2020-10", "2021-02", freq="M"))
    assert_allclose(forecast["long"], results.forecast(2)["long"])
    assert list(results.forecast("2020-11")) == ["short"]
    assert results.predict(-2)["long"].index.equals(data.index[-2:])


def test_an_integer_is_a_count_even_where_it_looks_like_a_year(two_ar):
    results = two_ar(noise(index=range(2000, 2012)))
    assert list(results.forecast("2013").index) == [2012, 2013]
    with pytest.warns(ValueWarning, match='write "2013"'):
        assert len(results.forecast(2013)) == 2013


@pytest.mark.parametrize(
    ("method", "arguments", "error", "message"),
    [
        ("forecast", {"steps": 0}, ValueError, "steps must be at least 1"),
        ("forecast", {"steps": 2.5}, TypeError, "steps must be an integer"),
        ("forecast", {"steps": 10**9}, ValueError, "beyond the limit"),
        ("forecast", {"steps": "2005"}, ValueError, "not after the data"),
        ("forecast", {"steps": "soon"}, ValueError, "steps='soon'"),
        ("forecast", {"series": "x"}, ValueError, "no series 'x'"),
        ("forecast", {"series": []}, ValueError, "series is empty"),
        ("forecast", {"cluster": 2}, ValueError, "cluster=2 does not exist"),
        ("forecast", {"exog": [1.0]}, ValueError, "no regressors"),
        ("forecast", {"time_effects": [1.0]}, ValueError, "the model has none"),
        ("predict", {"start": 1990}, ValueError, "before the sample, which starts at 2000"),
        ("predict", {"start": 2005, "end": 2003}, ValueError, "is before start"),
        ("predict", {"end": 10**9}, ValueError, "beyond the limit"),
        ("predict", {"dynamic": 3}, TypeError, "a period or an offset"),
    ],
)
def test_bad_arguments_are_named(two_ar, method, arguments, error, message):
    with pytest.raises(error, match=message):
        getattr(two_ar(noise(index=range(2000, 2012))), method)(**arguments)
