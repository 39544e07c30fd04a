"""Predictions, simulations and residuals under a family, against brute force and simulation."""

import numpy as np
import pandas as pd
import pytest
from family_case import FAMILIES, LIMITS, Posterior, draw, log_density, model_of, panel
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

COUNTS = np.arange(150)
DISCRETE = [family for family in FAMILIES if family != "censored"]
OWN = {  # the values that ``draw`` uses
    "negative_binomial": {"alpha": [[0.3]] * 2},
    "zero_inflated_poisson": {"infl_coef": [[[-1.0, 1.0]]] * 2},
    "censored": {"obs_cov": [[[0.3]]] * 2},
}


def at_truth(family, data, **options):
    """Return the results at the parameters from which ``panel`` draws."""
    model = model_of(family, data, **options)
    given = {"weights": [2 / 3, 1 / 3], "obs_coef": [[[0.7, -0.5]], [[0.7, 1.5]]]}
    given |= {"transition": [0.6] * 2, "design": [1.0] * 2, "state_cov": [0.3 * 0.64] * 2}
    return model.smooth(model.pack(**given, **OWN.get(family, {})), cov_type="none")


def probabilities(family, rows, m, at):
    """Return the probability of each count in one row of a series, given the other rows."""
    joint = []
    for k, weight in enumerate(m.weights):
        posterior = Posterior(family, rows.assign(y=rows["y"].mask(rows["t"] == at)), m, k)
        nodes, masses = posterior.nodes(31)
        eta, row = posterior.mean[at] + nodes @ posterior.root[at], rows.iloc[at]
        joint.append(
            [
                np.log(weight) + logsumexp(masses + log_density(family, y, eta, row, m, k))
                for y in COUNTS
            ]
        )
    found = np.exp(logsumexp(joint, axis=0))
    return found / found.sum()


@pytest.mark.slow
@pytest.mark.parametrize("family", DISCRETE)
def test_forecasts_and_imputations_are_those_of_brute_force(family):
    data = panel(family, 6, 3).astype({"y": float})
    rows, future = data[data["id"] == 1], data[data["t"] == 2].drop(columns="y")
    results = at_truth(family, data[data["t"] < 2])
    expected = probabilities(family, rows, results.matrices, 2)
    mean = expected @ COUNTS
    forecast = results.get_forecast(exog=future.set_index(["id", "t"]), series=1)
    assert forecast.predicted_mean.item() == pytest.approx(mean, rel=1e-3)
    assert forecast.se_mean.item() ** 2 == pytest.approx(expected @ (COUNTS - mean) ** 2, rel=5e-3)
    for q in (0.025, 0.3, 0.5, 0.9, 0.975):
        assert forecast.quantile(q).item() == np.searchsorted(expected.cumsum(), q)
    assert at_truth(family, data).fittedvalues[1, 2] == pytest.approx(mean, rel=1e-3)

    with_gap = at_truth(family, data.assign(y=data["y"].mask(data["t"] == 1)))
    mean = probabilities(family, rows, results.matrices, 1) @ COUNTS
    assert with_gap.impute()[1, 1] == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_mean_paths_and_simulations_average_over_the_state(family):
    results, rng = at_truth(family, panel(family, 6, 3)), np.random.default_rng(0)
    rows = pd.DataFrame({"x": 0.4, "w": 0.5, "size": 3}, range(200_000))
    expected = draw(family, 0.7 + 1.5 * 0.4 + rng.normal(0, 0.3**0.5, len(rows)), rows, rng)
    further = {"poisson": ["size"], "binomial": ["size"], "censored": []}.get(family, ["w"])
    exog = rows.loc[0, ["x", *further]].to_dict()
    path = results.mean_paths(at=[0, 2], exog=exog).loc[1, "mean"]
    assert_allclose(path, expected.mean(), rtol=0.01)
    drawn = (
        results.simulate(at=[2], exog=exog, cluster=1, n_series=20_000, rng=0).to_numpy().ravel()
    )
    assert stats.ks_2samp(drawn, expected).pvalue > 0.01


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_quantile_residuals_are_independent_and_normal_under_the_true_model(family):
    results = at_truth(family, panel(family, 240, 8, seed=1))
    assert (results.test_normality()["pvalue"] > 0.005).all()
    assert (results.test_serial_correlation(lags=3)["pvalue"] > 0.005).all()
    wrong = at_truth(family, panel(family, 240, 8, seed=1, level=2.0))
    assert (wrong.test_serial_correlation(lags=3)["pvalue"] < 1e-4).all()


def test_one_step_predictions_of_a_long_series_are_its_forecasts():
    data = panel("poisson", 3, 80)
    results = at_truth("poisson", data)
    for end in (31, 32, 33, 70):
        exog = data[data["t"] == end].drop(columns="y").set_index(["id", "t"])
        forecast = at_truth("poisson", data[data["t"] < end]).forecast(exog=exog)
        assert_allclose(results.fittedvalues.xs(end, level="t"), forecast, rtol=5e-3)


def test_simulated_futures_have_the_moments_of_the_forecast():
    results = at_truth("poisson", panel("poisson", 6, 5))
    future = {"at": [5, 7], "exog": {"x": 0.3, "size": 2}, "series": 2}
    forecast = results.get_forecast(**future)
    drawn = results.simulate(anchor="end", repetitions=40_000, rng=0, **future)
    assert_allclose(drawn.mean(axis=1), forecast.predicted_mean, rtol=0.02)
    assert_allclose(drawn.std(axis=1), forecast.se_mean, rtol=0.03)


def test_a_censored_forecast_has_mass_at_its_limits():
    results = at_truth("censored", panel("censored", 6, 5))
    forecast = results.get_forecast(at=[60], exog={"x": 0.0}, series=0)
    normal = stats.norm(0.7, np.sqrt(0.3 + 0.3))
    for q in (0.05, 0.3, 0.7, 0.95):
        assert forecast.quantile(q).item() == pytest.approx(np.clip(normal.ppf(q), *LIMITS))


def test_the_error_of_a_mean_path_is_that_of_the_delta_method():
    data = panel("binomial").assign(y=lambda x: 1.0 * (x["y"] > 1))
    results = model_of("binomial", data, "y ~ t", k_clusters=1, k_states=0, trials=None).fit()
    names, row = ["beta.Intercept[0]", "beta.t[0]"], results.mean_paths().loc[(0, 7)]
    eta = results.params[names] @ [1, 7]
    sd = np.sqrt([1, 7] @ results.cov_params().loc[names, names].to_numpy() @ [1, 7])
    limits = expit(eta + np.array([-1, 1]) * stats.norm.isf(0.025) * sd)
    assert_allclose(row, [expit(eta), expit(eta) * expit(-eta) * sd, *limits], rtol=1e-5)


@pytest.mark.slow
def test_an_improbable_count_is_an_outlier_and_can_be_taken_out():
    data = panel("poisson", 30, 12, gap=0)
    data.loc[41, "y"] = 5000
    model = model_of("poisson", data, k_clusters=1)
    screened = model.without_outliers()
    assert screened.outliers.index.tolist() == [(3, 5)]
    assert screened.outliers["expected"].item() < 50
    assert screened.fit().outliers().empty


def test_impulse_responses_are_those_of_the_linear_predictor():
    results = at_truth("poisson", panel("poisson", 6, 5))
    assert_allclose(results.impulse_responses(3).loc[0, "coef"], 0.6 ** np.arange(4), atol=1e-7)
    expected = {"modulus.1": 0.6, "ar.L1": 0.6, "sigma2": 0.192, "var.process": 0.3}
    found = results.dynamics().loc[0, "coef"].drop(["period.1", "half_life.1"])
    assert found.to_dict() == pytest.approx(expected)
    without_states = MLGSSM(np.ones((5, 4)), 1, 0, trend="c", family="poisson").fit()
    with pytest.raises(ValueError, match="Use k_states=1"):
        without_states.impulse_responses()


def test_a_mean_path_at_chosen_times_grows_with_the_variance_of_a_brownian_motion():
    options = {"k_clusters": 1, "continuous_time": True, "process": "brownian", "exposure": None}
    model = model_of("poisson", panel("poisson", 6, 8), "y ~ 1", **options)
    results = model.smooth(model.pack(state_cov=[0.3], obs_coef=[0.0]))
    for at in ([0, 3, 7], pd.DataFrame({"t": [0, 3, 7]})):
        assert_allclose(results.mean_paths(at=at)["mean"], np.exp([0, 0.45, 1.05]))


def test_fixed_levels_are_simulated_as_they_are_forecast_and_have_no_mean_path():
    y = np.random.default_rng(0).poisson(2, (8, 6))
    y[:, 0] = np.arange(8) == 2
    results = MLGSSM(y, 1, 0, trend="t", family="poisson", series_effects="fixed").fit()
    drawn = results.simulate(1, anchor="end", series=0, repetitions=40_000, rng=0)
    assert drawn.to_numpy().mean() == pytest.approx(results.forecast(series=0).item(), rel=0.06)
    with pytest.raises(ValueError, match="no mean path"):
        results.mean_paths()


@pytest.mark.slow
def test_binary_series_that_share_a_trend_are_not_said_to_share_shocks():
    rng, t, statistics = np.random.default_rng(0), np.arange(1, 8)[:, None], []
    for _ in range(4):
        y = rng.binomial(1, expit(-0.4 - 0.5 * t + rng.normal(0, 2, 200)))
        model = MLGSSM(y, 1, 0, trend="ct", family="binomial", series_effects="random")
        statistics.append(model.fit(n_starts=1).test_cross_dependence().statistic)
    assert abs(np.mean(statistics)) < 1.5
    shocked = rng.binomial(1, expit(rng.normal(size=(7, 1)) + rng.normal(0, 2, 200)))
    assert (
        MLGSSM(shocked, 1, 0, trend="c", family="binomial").fit().test_cross_dependence().pvalue
        < 0.01
    )
