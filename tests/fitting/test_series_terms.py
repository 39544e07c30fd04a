"""Fits of models with series-specific effects, scales or volatility."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from reference import ar_panel
from scipy.optimize import minimize_scalar
from statsmodels.datasets import grunfeld
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM, cluster_similarity
from mlgssm_stats._fitting.coordinates.reparametrization import Reparametrization
from mlgssm_stats._fitting.mstep import maximise
from mlgssm_stats._fitting.starts.sample import Sample

FIXED = {"series_effects": "fixed", "series_scale": "fixed"}
RANDOM = {"series_effects": "random", "series_scale": "random", "trend": "c"}
ONE = {"groups": "firm", "time": "year", "k_clusters": 1, "k_states": 0}


@pytest.fixture(scope="module")
def firms():
    return grunfeld.load_pandas().data.assign(t=lambda d: (d.year - 1945) / 10)


def shifted_and_scaled(rng, y, spread=1.0):
    return (y + 5 * rng.normal(size=y.shape[1])) * np.exp(spread * rng.normal(size=y.shape[1]))


def test_the_m_step_is_weighted_least_squares_on_the_dense_posterior():
    rng, T, N = np.random.default_rng(0), 6, 4
    y, g, z = rng.normal(size=(3, T, N))
    a, c, q, s, mu, p, beta, d, df, gamma = 0.6, 1.3, 0.8, 0.5, 0.4, 1.5, 0.7, 0.9, 5.0, 0.6
    options = {"series_effects": "random", "series_scale": "random", "initialization": "estimated"}
    model = MLGSSM(y, 1, 1, exog=z, exog_scale=g, **options)
    likelihood = model._setup.likelihood
    params = np.array([1, a, c, q, s, mu, p, beta, d, df, gamma])
    new = maximise(likelihood, likelihood.evaluate(params, moments=True))

    # Rows of the identity pick x[t], b and 1 out of a series' vector (x, b, 1).
    x, b, one = np.eye(T + 2)[:T], *np.eye(T + 2)[T:]
    equations = {"state": [], "obs": [], "first": [], "effect": []}
    weights = []
    for i in range(N):
        h = np.exp(gamma * g[:, i])
        response = np.tril(a ** np.abs(np.subtract.outer(range(T), range(T))))
        prior = np.zeros((T + 1, T + 1))
        prior[:T, :T] = response * h * np.r_[p, [q] * (T - 1)] @ response.T
        prior[T, T] = d
        mean, loading = np.append(response[:, 0] * mu, 0), (c * x + b)[:, :-1]
        V, e = (
            loading @ prior @ loading.T + np.diag(s * h),
            y[:, i] - beta * z[:, i] - loading @ mean,
        )
        gain = prior @ loading.T @ np.linalg.inv(V)
        weights.append((df + T) / (df + e @ np.linalg.solve(V, e)))
        centre = np.append(mean + gain @ e, 1)
        second = weights[-1] * np.outer(centre, centre) + np.pad(
            prior - gain @ loading @ prior, (0, 1)
        )
        picks = {
            "state": [([x[t], x[t - 1]], h[t]) for t in range(1, T)],
            "obs": [([y[t, i] * one - b, x[t], z[t, i] * one], h[t]) for t in range(T)],
            "first": [([x[0], one], h[0])],
            "effect": [([b], 1)],
        }
        for name, rows in picks.items():
            equations[name] += [np.array(row) @ second @ np.array(row).T / v for row, v in rows]

    def regress(name):
        M = np.mean(equations[name], axis=0)
        coef = np.linalg.solve(M[1:, 1:], M[1:, 0])
        return *coef, (M[0, 0] - coef @ M[1:, 0]) / np.mean(weights)

    names = ["transition", "state_cov", "design", "obs_coef", "obs_cov"]
    names += ["initial_mean", "initial_cov", "re_cov"]
    expected = [value for name in equations for value in regress(name)]
    assert_allclose([new[name].item() for name in names], expected, rtol=1e-10)


@pytest.mark.slow
def test_a_random_level_and_slope_equal_statsmodels_mixed_model(firms):
    results = MLGSSM.from_formula("np.log(invest) ~ t", firms, re_formula="t", **ONE).fit()
    peer = smf.mixedlm("np.log(invest) ~ t", firms, groups="firm", re_formula="t")
    peer = peer.fit(reml=False, method="bfgs", gtol=1e-8)
    assert_allclose(results.llf, peer.llf, atol=1e-6)
    assert_allclose(results.matrices.obs_coef.ravel(), peer.fe_params, rtol=1e-6)
    assert_allclose(results.matrices.re_cov[0], peer.cov_re, rtol=1e-3)
    effects = pd.DataFrame(peer.random_effects).T.loc[results.series_effects.index]
    assert_allclose(results.series_effects, effects, atol=1e-4)
    assert list(results.series_effects) == ["level", "t"] and results.df_model == 6


@pytest.mark.parametrize(
    "options, dummies",
    [
        ({}, "C(firm)"),
        ({"time_effects": "common"}, "C(firm) + C(year)"),
        ({"re_formula": "t"}, "C(firm) + C(firm):t"),
        ({"re_formula": "0 + t"}, "C(firm):t"),
    ],
)
def test_fixed_effects_equal_least_squares_with_dummies(firms, options, dummies):
    model = MLGSSM.from_formula("invest ~ value", firms, series_effects="fixed", **ONE, **options)
    results, peer = model.fit(), smf.ols(f"invest ~ value + {dummies}", firms).fit()
    assert_allclose(results.params["beta.value[0]"], peer.params["value"], rtol=1e-7)
    assert_allclose(results.params["obs_cov.1.1[0]"], peer.scale, rtol=0.02)
    assert_allclose(results.bse["beta.value[0]"], peer.bse["value"], rtol=0.01)
    if "time_effects" in options:
        assert abs(results.time_effects[0].mean()) < 1e-8
        found = results.t_test("time_effect.1950 = time_effect.1935")
        assert_allclose(found.effect, peer.params["C(year)[T.1950.0]"], rtol=1e-6)
        assert_allclose(found.sd, peer.bse["C(year)[T.1950.0]"], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("options", [FIXED, RANDOM], ids=["fixed", "random"])
def test_clusters_follow_the_dynamics_whatever_the_levels_and_scales(options):
    rng = np.random.default_rng(0)
    y, groups = ar_panel(rng)
    results = MLGSSM(shifted_and_scaled(rng, y), 2, 1, **options).fit(n_starts=3)
    assert cluster_similarity(groups, results.labels) == 1
    assert_allclose(np.sort(results.matrices.transition.ravel()), [-0.3, 0.8], atol=0.1)


@pytest.mark.slow
def test_with_both_fixed_a_whole_fit_ignores_the_units_of_each_series():
    rng = np.random.default_rng(1)
    # No group is white noise, whose state and noise trade off so that rounding decides the end.
    y = ar_panel(rng, phis=(0.8, 0.4, -0.5), each=12, periods=25)[0]
    models = [MLGSSM(values, 3, 1, **FIXED) for values in (y, shifted_and_scaled(rng, y, spread=6))]
    feature_sets = [Sample(model._setup.likelihood).feature_sets for model in models]
    for name, features in feature_sets[0].items():
        assert_allclose(feature_sets[1][name], features, atol=1e-6)
    before, after = (model.fit(n_starts=3) for model in models)
    assert_allclose(after.posterior, before.posterior, atol=1e-4)
    assert_allclose(after.params, before.params, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, df",
    [
        ({"k_states": 0, "exog": np.arange(50) % 3}, 3),
        ({"k_states": 1}, 5),
        ({"k_states": 2}, 9),
        ({"component": partial(SARIMAX, order=(1, 0, 0)), "exog_scale": np.arange(50) % 3}, 5),
    ],
)
def test_a_fixed_scale_is_normalised_and_costs_a_degree_of_freedom(options, df):
    y = 1e4 * ar_panel(np.random.default_rng(0), each=10)[0]
    results = MLGSSM(y, 2, **FIXED, **options).fit(n_starts=2)
    sigma2 = results.dynamics().xs("sigma2", level=1)
    assert_allclose(sigma2["coef"], 1, rtol=1e-8)
    assert sigma2["std_err"].isna().all() and results.df_model == df
    assert results.bse.filter(regex="beta|scale|ar.L").notna().all()
    assert 0.5e8 < results.series_scale.median() < 3e8


def test_a_root_at_its_limit_under_fixed_levels_converges_and_is_a_boundary():
    rng = np.random.default_rng(0)
    y = (rng.normal(size=(30, 20)) + 0.3).cumsum(axis=0) + 2 * rng.normal(size=(30, 20))
    model = MLGSSM(y, 1, 1, series_effects="fixed")
    results = model.fit(n_starts=2)
    assert results.mle_retvals["converged"]
    assert_allclose(results.params["transition.1.1[0]"], 0.9999, atol=1e-8)
    held = model.fit_constrained({"transition.1.1[0]": 0.9999}, results.params)
    assert (results.bse[held.bse.notna()] > held.bse.dropna()).all()
    lower, upper = results.conf_int().loc["transition.1.1[0]"]
    assert 0.9 < lower < 0.999 and upper == 1
    assert "at its limit of 0.9999" in " ".join(str(results.summary()).split())


def test_coordinates_near_a_unit_root_have_the_gradient_of_their_likelihood():
    model = MLGSSM(ar_panel(np.random.default_rng(0), each=5)[0], 1, 2, series_effects="fixed")
    matrices = {"design": [1, 0], "state_cov": np.eye(2), "obs_cov": 1}
    params = model.pack(transition=[[0, 1], [-0.49, 1.48]], **matrices)
    likelihood = model._setup.likelihood
    origin = likelihood.evaluate(params, moments=True)
    coords = Reparametrization(likelihood, origin, likelihood.free(True))
    x = np.linspace(-1, 1, coords.size)
    numeric = [
        (coords.evaluate(x + h)[0].llf - coords.evaluate(x - h)[0].llf) / 2e-5
        for h in 1e-5 * np.eye(len(x))
    ]
    assert coords.folds
    assert_allclose(coords.params(0 * x), params, atol=1e-10)
    assert_allclose(coords.evaluate(x)[1], numeric, rtol=1e-5)


def test_series_of_one_scale_put_scale_df_at_its_limit():
    y = ar_panel(np.random.default_rng(0), phis=(0.6,), each=40)[0]
    y /= y.std(axis=0)
    options = {"k_clusters": 1, "k_states": 1, "initialization": "stationary"}
    results, plain = MLGSSM(y, series_scale="random", **options).fit(), MLGSSM(y, **options).fit()
    assert results.params["scale_df[0]"] == 1e12 and np.isnan(results.bse["scale_df[0]"])
    assert_allclose(results.llf, plain.llf, atol=1e-6)
    # The variances follow scale_df as it leaves its limit, and the root does not.
    ratios = (results.bse / plain.bse).dropna()
    assert ratios["transition.1.1[0]"] == pytest.approx(1, abs=0.005)
    assert ratios.between(1, 1.1).all()


def test_a_volatility_equals_the_maximum_of_its_profile_likelihood():
    rng = np.random.default_rng(0)
    g = rng.normal(size=(20, 30)) + 1
    y = 3 + np.exp(0.4 * g) * rng.normal(size=g.shape)

    def profile(coef):
        weights = np.exp(-coef * g)
        errors = y - np.average(y, weights=weights)
        return y.size / 2 * np.log(np.mean(weights * errors**2)) + coef * g.sum() / 2

    results = MLGSSM(y, 1, 0, trend="c", exog_scale=g).fit()
    assert_allclose(results.params["scale.g1[0]"], minimize_scalar(profile).x, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"k_states": 1}, {"component": partial(SARIMAX, order=(1, 0, 0))}]
)
def test_a_volatility_in_calendar_years_is_that_in_years_from_their_middle(options):
    time = np.arange(50.0) - 25
    y = ar_panel(np.random.default_rng(0), each=10)[0] * np.exp(
        np.outer(time, [-0.03] * 10 + [0.01] * 10)
    )
    near, far = (MLGSSM(y, exog_scale=g, **options).fit(n_starts=2) for g in (time, time + 2000))
    assert_allclose(far.llf, near.llf, atol=1e-6)
    unmoved = near.bse.filter(regex="scale|transition|ar.L|mean").dropna()
    assert_allclose(far.bse[unmoved.index], unmoved, rtol=1e-3)
    with pytest.warns(ConvergenceWarning, match="exog_scale is so far from 0.*Centre it"):
        MLGSSM(y, exog_scale=time + 1e5, **options).fit(n_starts=1, maxiter=100)


def test_a_period_without_noise_is_a_collapse_of_the_volatility():
    y = np.random.default_rng(0).normal(size=(12, 15))
    y[5] = 0
    with pytest.warns() as caught:
        MLGSSM(y, 1, 0, exog_scale=np.arange(12) == 5).fit(n_starts=1, maxiter=200)
    assert any("Collapsed" in str(one.message) for one in caught)


@pytest.mark.parametrize("step", [1, 2])
def test_a_series_that_a_regressor_fits_exactly_is_a_collapse_of_a_fixed_scale(step):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(20, 4))
    y = 2 * z + rng.normal(size=z.shape) * [1e-7, 1, 1, 1]
    y[np.arange(20) % step > 0, 0] = np.nan  # with a step of 2, no two values are adjacent
    with pytest.warns(EstimationWarning, match='Collapsed.*series_scale="random"'):
        MLGSSM(y, 1, 0, exog=z, series_scale="fixed").fit(n_starts=1)


@pytest.mark.slow
def test_select_order_spans_no_states_and_picks_one_cluster_where_only_scales_differ():
    rng = np.random.default_rng(0)
    y = shifted_and_scaled(rng, ar_panel(rng, phis=(0.6,), each=40)[0])
    with pytest.warns(match="k_states=1 lies at the edge"):
        selection = MLGSSM(y, **FIXED).select_order([1, 2], [0, 1], n_starts=2)
    assert (selection.best.k_clusters, selection.best.k_states) == (1, 1)
    assert list(selection.table["df_model"]) == [0, 2, 1, 5]
