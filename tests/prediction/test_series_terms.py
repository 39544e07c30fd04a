"""Predictions that use series-specific effects, scales and volatility, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from series_terms_case import AHEAD, KINDS, make_case, terms_case  # noqa: F401

from mlgssm_stats import MLGSSM


@pytest.fixture(scope="module")
def fitted(terms_case):  # noqa: F811
    return terms_case, terms_case.smooth()


def mixture_moments(weight, location, squared_scale, df):
    mean = weight @ location
    with np.errstate(all="ignore"):
        inflation = np.where(df > 2, 1 + 2 / (df - 2), np.inf)[:, None]
        return mean, weight @ (squared_scale * inflation + (location - mean) ** 2)


def probability(value, weight, location, squared_scale, df):
    return weight @ stats.t.cdf((value - location) / np.sqrt(squared_scale), df[:, None])


def test_forecasts_have_the_moments_and_quantiles_of_the_dense_t_mixture(fitted):
    case, results = fitted
    table = results.get_forecast(AHEAD, exog=case.future).summary_frame(alpha=0.1)
    ahead = slice(-AHEAD * len(case.variables), None)
    for series in case.series[:5]:
        _, weight, location, variance, df, *_ = case.given(series, case.values(series))
        law = weight, location[:, ahead], variance[:, ahead], df
        found = table.loc[series].to_numpy().T
        assert_allclose([found[0], found[1] ** 2], mixture_moments(*law), rtol=1e-8)
        assert_allclose(probability(found[2], *law), 0.05, atol=1e-9)
        assert_allclose(probability(found[3], *law), 0.95, atol=1e-9)


def test_one_step_predictions_and_posteriors_use_the_past_alone(fitted):
    case, results = fitted
    p, series = len(case.variables), case.series[3]
    table = results.get_prediction(series=series).summary_frame()
    filtered = results.filtered_posterior.loc[series].to_numpy()
    for t in range(len(filtered)):
        _, weight, location, variance, df, *_ = case.given(series, case.values(series, t))
        now = slice(t * p, (t + 1) * p)
        law = weight, location[:, now], variance[:, now], df
        mean, variance = mixture_moments(*law)
        mean[np.isnan(law[2]).any(axis=0)] = np.nan
        found = table[now].to_numpy().T
        assert_allclose(found[0], mean, rtol=1e-7)
        known = ~np.isnan(mean)
        assert_allclose(found[1][known] ** 2, variance[known], rtol=1e-7)
        assert_allclose(probability(found[2], *law)[known], 0.025, atol=1e-8)
        if t:
            assert_allclose(filtered[t - 1], weight, atol=1e-9)
    assert_allclose(filtered[-1], results.posterior.loc[series], atol=1e-9)


def test_imputed_values_and_series_estimates_equal_the_dense_ones(fitted):
    case, results = fitted
    values, errors = results.impute(return_se=True)
    for series in case.series[:5]:
        y = case.values(series)
        _, weight, location, variance, df, effects, scale = case.given(series, y)
        gaps = np.flatnonzero(np.isnan(y[: -AHEAD * len(case.variables)]))
        mean, variance = mixture_moments(weight, location[:, gaps], variance[:, gaps], df)
        assert_allclose(values.loc[series].to_numpy().ravel()[gaps], mean, rtol=1e-8)
        assert_allclose(errors.loc[series].to_numpy().ravel()[gaps] ** 2, variance, rtol=1e-8)
        if case.options["series_effects"]:
            assert_allclose(results.series_effects.loc[series], weight @ effects, rtol=1e-8)
        if case.options["series_scale"]:
            assert_allclose(results.series_scale[series], weight @ scale, rtol=1e-8)
    assert (results.series_effects is None) == (case.options["series_effects"] is None)
    assert (results.series_scale is None) == (case.options["series_scale"] is None)


def test_a_deletion_residual_is_a_cells_error_given_all_the_others(fitted):
    case, results = fitted
    filtered = results._filtered
    states = next(filtered.engine.states(filtered.store.shard, smooth=True))
    series = case.series[states.series[0]]
    score, information = (part[0, 1].ravel() for part in states.deletion)
    y = case.values(series)
    for cell in np.flatnonzero(~np.isnan(y)):
        others = np.where(np.arange(len(y)) == cell, np.nan, y)
        _, location, variance, _, _, scale = case.condition(series, 1, others)
        assert_allclose(score[cell] / information[cell], y[cell] - location[cell], rtol=1e-7)
        assert_allclose(1 / information[cell], variance[cell] / scale, rtol=1e-7)


def test_appended_periods_give_the_results_of_the_whole(fitted):
    case, results = fitted
    is_late = case.sample.groupby("id").cumcount(ascending=False).to_numpy() == 0
    is_late &= case.sample.index.isin(case.series[2:4], level="id")
    appended = case.smooth(case.sample[~is_late]).append(case.sample[is_late])
    assert_allclose(appended.llf, results.llf, rtol=1e-12)
    applied = results.apply(case.sample.loc[case.series[1:3]])
    assert_allclose(applied.posterior, results.posterior[1:3], atol=1e-12)


def test_a_component_forecasts_as_its_cluster_does_but_for_the_series_effects(fitted):
    case, results = fitted
    series = case.series[2]
    future = case.future.loc[series]
    member = results.component(1, series)
    _, location, variance, _, effects, scale = case.condition(series, 1, case.values(series))
    Z = case.dense(series, 1)[2]
    ahead = slice(-AHEAD * len(case.variables), None)
    forecast = member.get_forecast(AHEAD, exog=future)
    assert_allclose(np.ravel(forecast.predicted_mean), (location - Z @ effects)[ahead], atol=1e-7)
    assert_allclose(member.params["obs_cov.1.1"], scale * case.matrices["obs_cov"][1, 0, 0])
    if not case.options["series_effects"]:
        assert_allclose(np.ravel(forecast.se_mean) ** 2, variance[ahead], rtol=1e-7)


@pytest.mark.parametrize("kind", KINDS[4:9], ids=str)
def test_continued_paths_follow_the_forecast(kind):
    case = make_case(kind, 2, True)
    results, series = case.smooth(), case.series[1]
    given = {"exog": case.future, "series": series}
    draws = results.simulate(AHEAD, anchor="end", repetitions=8000, rng=0, **given).to_numpy()
    levels = [0.03, 0.3, 0.9]
    quantiles = results.get_forecast(AHEAD, **given).quantile(levels).to_numpy()
    shares = (draws[:, None] < quantiles[..., None]).mean(axis=2)
    assert_allclose(shares, np.tile(levels, (len(draws), 1)), atol=0.018)


@pytest.mark.parametrize("kind", KINDS[4:7], ids=str)
def test_new_series_draw_random_terms_and_keep_their_originals_fixed_ones(kind):
    case = make_case(kind, 1, False)
    results, series = case.smooth(), case.series[1]
    draws = results.simulate(7, series=series, cluster=0, repetitions=8000, rng=0).to_numpy()
    mean, cov, Z = case.dense(series, 0)
    *_, effects, scale = case.condition(series, 0, case.values(series))
    if kind[0] == "fixed":
        mean, cov = mean + Z @ effects, scale * cov
    errors = np.linalg.solve(np.linalg.cholesky(cov[:7, :7]), draws - mean[:7, None])
    law = stats.f(7, 3) if kind[2] == "random" else stats.chi2(7, scale=1 / 7)
    assert stats.kstest(np.mean(errors**2, axis=0), law.cdf).pvalue > 0.01


def test_smoothed_values_are_the_dense_mean_of_the_signal(terms_case):  # noqa: F811
    found = terms_case.smooth().smoothedvalues
    for series in terms_case.series[:3]:
        y, rows = terms_case.values(series), terms_case.frame.loc[series]
        seen, posterior = ~np.isnan(y), terms_case.given(series, y)[1]
        expected = 0
        for k, probability in enumerate(posterior):
            mean, cov, Z = terms_case.dense(series, k)
            if terms_case.options["series_effects"] == "fixed":
                mean = mean + Z @ terms_case.condition(series, k, y)[4]
            coef = terms_case.matrices.get("scale_coef", np.zeros((2, 0)))[k]
            h = np.exp(rows[terms_case.options["exog_scale"]].to_numpy() @ coef)
            signal = cov - np.kron(np.diag(h), terms_case.matrices["obs_cov"][k])
            gain = signal[:, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)])
            expected += probability * (mean + gain @ (y - mean)[seen])
        values = np.ravel(found.loc[series])
        assert_allclose(values, expected[: len(values)], atol=1e-7)


def test_fixed_slopes_do_not_depend_on_the_ratio_of_the_variables_units():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(60), range(12)])
    frame = pd.DataFrame(rng.normal(size=(720, 3)), rows, ["a", "b", "x"])
    frame[["a", "b"]] = frame[["a", "b"]].mask(rng.random((720, 2)) < 0.15)

    def effects(units):
        model = MLGSSM(frame * [*units, 1], 1, 1, series_effects="fixed", exog_re=["x"])
        design, noise = units[:, None] * [[1], [0.7]], np.outer(units, units) * [[1, 0.3], [0.3, 1]]
        matrices = {"transition": [[[0.6]]], "design": [design], "state_cov": [[[1]]]}
        params = model.pack(weights=[1], obs_cov=[noise], **matrices)
        return model.smooth(params, cov_type="none").series_effects / np.tile(units, 2)

    assert_allclose(effects(np.array([1, 1e10])), effects(np.ones(2)), atol=1e-9)
