"""The likelihood under series-specific effects, scales or volatility."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from scipy import integrate, stats
from series_terms_case import KINDS, make_case, terms_case  # noqa: F401
from statsmodels.tools.numdiff import approx_fprime

from mlgssm_stats import MLGSSM
from mlgssm_stats._likelihood.scores import series_scores

TWO_AR = {
    "weights": [0.4, 0.6],
    "transition": [0.8, -0.3],
    "design": [1, 1],
    "state_cov": [1, 2],
    "obs_cov": [0.2, 0.3],
}


def test_likelihood_and_posteriors_equal_dense_normal_and_t_densities(terms_case):  # noqa: F811
    results = terms_case.smooth()
    expected = [
        terms_case.given(series, terms_case.values(series))[:2] for series in terms_case.series
    ]
    assert_allclose(results.llf, sum(each[0] for each in expected), rtol=0, atol=1e-9)
    assert_allclose(results.posterior, [each[1] for each in expected], rtol=0, atol=1e-10)


def test_the_score_equals_differences(terms_case):  # noqa: F811
    model = terms_case.model()
    params = model.pack(**terms_case.matrices)
    numeric = approx_fprime(params, model.loglike, epsilon=1e-6, centered=True)
    assert_allclose(model.score(params), numeric, rtol=1e-5, atol=1e-6)
    by_series = series_scores(model._setup.likelihood, params)
    assert_allclose(by_series.sum(axis=0), model.score(params), atol=1e-9)


def test_a_fixed_scale_is_integrated_under_ds_over_s():
    y = np.array([[0.3], [-1.2], [2.0], [0.4]])
    found = MLGSSM(y, 1, 0, series_scale="fixed").loglike([1, 0.7])

    def density(log_s):
        return stats.norm(0, np.sqrt(0.7 * np.exp(log_s))).pdf(y).prod()

    assert_allclose(found, np.log(integrate.quad(density, -20, 30)[0]), atol=1e-8)


def test_with_both_fixed_a_series_own_units_and_origin_change_no_posterior():
    rng = np.random.default_rng(0)
    y = ar_panel(rng, each=10, periods=12)[0]
    y[rng.random(y.shape) < 0.1] = np.nan
    moved = (y + 1e4 * rng.normal(size=20)) * np.exp(8 * rng.normal(size=20))
    models = [MLGSSM(v, 2, 1, series_effects="fixed", series_scale="fixed") for v in (y, moved)]
    before, after = (model.smooth(model.pack(**TWO_AR)).posterior for model in models)
    assert before.max(axis=1).std() > 0.05
    assert_allclose(after, before, atol=1e-9)


@pytest.mark.parametrize("df", [1e5, 1e9, 1e12])
def test_a_random_scale_reaches_the_normal_density_along_its_exact_slope(df):
    y = ar_panel(np.random.default_rng(0), each=5, periods=20)[0]
    plain = MLGSSM(y, 2, 1, initialization="stationary")
    scaled = MLGSSM(y, 2, 1, initialization="stationary", series_scale="random")

    def gain(df):
        params = scaled.pack(**TWO_AR, scale_df=[df, df])
        return scaled.loglike(params) - plain.loglike(plain.pack(**TWO_AR))

    slope = (2 * gain(2e6) - gain(1e6) / 2) * 2e6  # in 1 / df at 0, by extrapolation
    assert_allclose(gain(df), slope / df, rtol=1e-3, atol=1e-12)
    score = scaled.unpack(scaled.score(scaled.pack(**TWO_AR, scale_df=[df, df]))).scale_df
    assert_allclose(-score.sum() * df**2, slope, rtol=2e-3)


def test_the_score_is_exact_where_the_effects_covariance_is_singular():
    case = make_case(KINDS[5], 1, True)
    model = case.model()
    params = model.pack(**case.matrices | {"re_cov": [np.zeros((2, 2)), np.ones((2, 2))]})
    numeric = approx_fprime(params, model.loglike, epsilon=1e-7, centered=True)
    at = [name.startswith("re_cov") for name in model.param_names]
    assert_allclose(model.score(params)[at], numeric[at], rtol=1e-4, atol=1e-6)


def test_series_too_short_for_their_fixed_effects_count_by_the_rank_of_their_regressors():
    case = make_case(("fixed", ["r"], None, [], 1, "stationary"), 1, True)
    case.sample.loc["s00", "r"] = 2.0  # one effect, though it has many values
    case.frame.loc["s00", "r"] = 2.0
    case.sample = case.sample.drop([("s01", year) for year in range(2002, 2009)])
    results = case.smooth()
    expected = [case.given(series, case.values(series))[0] for series in case.series]
    assert expected[1] == pytest.approx(0)
    assert_allclose(results.llf, sum(expected), atol=1e-9)
    assert_allclose(results.posterior.loc["s01"], case.matrices["weights"])
    assert list(results.series_effects.isna().all(axis=1)) == [True, True, False, False, False]


def test_slopes_on_calendar_years_and_their_squares_lose_no_digits():
    y = pd.DataFrame(ar_panel(np.random.default_rng(0), each=3, periods=9)[0])
    found = []
    for origin in (0, 2000):
        time = np.arange(9.0) + origin
        slopes = pd.DataFrame({"t": time, "t2": time**2})
        model = MLGSSM(y, 2, 1, series_effects="fixed", exog_re=slopes)
        found.append(model.loglike(model.pack(**TWO_AR)))
    assert_allclose(*found, atol=1e-7)


@pytest.mark.parametrize("effects", [None, "random"])
def test_a_diffuse_first_state_is_the_limit_of_a_wide_one(effects):
    y = ar_panel(np.random.default_rng(0), each=3, periods=9)[0]
    options = {"series_scale": "random", "series_effects": effects, "exog_scale": np.arange(9) % 3}
    series_terms = {"scale_df": [4, 7], "scale_coef": [0.3, -0.2], "re_cov": effects and [1, 2]}
    diffuse = MLGSSM(y, 2, 1, initialization="diffuse", **options)
    wide = MLGSSM(y, 2, 1, initialization="estimated", **options)
    first = {"initial_mean": [0, 0], "initial_cov": [1e7, 1e7]}
    # A wide normal is multiplied by the scale, so it spends no value on the state.
    found = diffuse.smooth(diffuse.pack(**TWO_AR, **series_terms), cov_type="none")
    limit = wide.smooth(wide.pack(**TWO_AR, **series_terms, **first), cov_type="none")
    ahead = {"steps": 1, "exog": [1], "cluster": 0}
    assert_allclose(found.forecast(**ahead), limit.forecast(**ahead), atol=1e-5)
    ratio = found.get_forecast(**ahead).var_pred_mean / limit.get_forecast(**ahead).var_pred_mean
    assert_allclose(ratio, (4 + 9 - 2) / (4 + 8 - 2), rtol=1e-5)
