"""Continuous time with the other options, and through the methods of the results."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from continuous_case import KEYS, covariance, model_of, visits
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mlgssm_stats import MLGSSM, MLGSSMResults, cluster_similarity
from mlgssm_stats._inference.variogram import variogram

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
DATA = visits(50).assign(w=lambda x: x["y"] / 2 + np.random.default_rng(1).normal(size=len(x)))
DATA.loc[[2, 20, 31], "y"] = np.nan
OPTIONS = {
    "plain": {},
    "no states": {"k_states": 0, "re_formula": "t"},
    "two states, shared": {"k_states": 2, "shared": "dynamics"},
    "brownian": {"process": "brownian", "series_effects": "random", "membership_formula": "z"},
    "two variables": {"formula": "y + w ~ t + z", "k_states": 2},
    "two motions": {"formula": "y + w ~ t + z", "process": "brownian"},
    "fixed": {"formula": "y ~ t", "series_effects": "fixed", "shared": "drift"},
    "scales": {"series_scale": "random", "scale_formula": "t"},
    "fixed scales": {"series_scale": "fixed", "series_effects": "random"},
    "seasons": {"formula": "y ~ z", "trend": "t", "seasonal": {1.5: 2}, "series_seasonal": True},
    "diffuse": {"initialization": "diffuse"},
    "labels and weights": {"known_labels": {0: 1, 1: 0}, "series_weights": np.arange(50) % 3},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_a_fit_reports_predicts_and_survives_saving(name):
    results = model_of(DATA, **OPTIONS[name]).fit(n_starts=2)
    assert cluster_similarity(np.arange(50) % 2, results.labels) > 0.75
    assert "continuous" in (text := str(results.summary(matrices=True))) and "continuous" in repr(
        results
    )
    exog = None if name == "fixed" else {"z": 1}
    forecast = results.get_forecast(at=[15.0, 16.0], exog=exog).summary_frame()
    assert np.isfinite(forecast).all(axis=None)
    assert results.impute().notna().all(axis=None)
    assert results.simulate(4, rng=0).notna().all(axis=None)
    assert len(results.filtered_posterior) == len(DATA)
    assert_allclose(
        results.apply(DATA[DATA["id"] > 40]).posterior, results.posterior[41:], atol=1e-9
    )
    assert "log-likelihood" not in results.component(series=3).cov_kwds["description"]
    for plot in ("clusters", "means", "diagnostics", "spectra"):
        plt.close(getattr(results, f"plot_{plot}")())
    plt.close(results.plot_forecast(3, exog=exog))

    for remove_data in (False, True):
        results.save(file := io.BytesIO(), remove_data)
        loaded = MLGSSMResults.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary(matrices=True)) == text
        assert_frame_equal(
            loaded.get_forecast(at=[15.0, 16.0], exog=exog).summary_frame(), forecast
        )
        assert_frame_equal(loaded.mean_paths(), results.mean_paths())


@pytest.fixture(scope="module")
def results():
    return model_of(DATA).fit(n_starts=2)


def test_appended_visits_give_the_results_of_the_whole_panel(results):
    is_early = (DATA["t"] < 4) | ~DATA["id"].duplicated()
    whole = results.apply(DATA[is_early]).append(DATA[~is_early])
    assert whole.llf == pytest.approx(results.llf)
    assert whole.resid.index.equals(results.resid.index)
    with pytest.raises(ValueError, match="overlap the data"):
        whole.append(DATA.groupby("id").tail(1))


def test_a_component_is_statsmodels_filter_on_the_real_gaps(results):
    component = results.component(cluster=1, series=3)
    assert component.llf == pytest.approx(results._filtered.memberships.loglike[3, 1])
    assert_allclose(
        component.resid, (DATA.set_index(["id", "t"])["y"] - results.predict(cluster=1))[3]
    )
    assert component.bse["drift.1.1"] == pytest.approx(results.bse["drift.1.1[1]"])
    with pytest.raises(NotImplementedError, match="take times in at"):
        component.forecast()


def test_imputation_uses_the_noise_of_the_other_variable():
    results = model_of(DATA, "y + w ~ 0", k_clusters=1, process="brownian").fit(n_starts=1)
    rows = DATA[DATA["id"] == 0]
    cov, y = (
        covariance(rows["t"].to_numpy(), results.matrices, 0, DATA["t"].min()),
        rows[["y", "w"]].to_numpy().ravel(),
    )
    seen = ~np.isnan(y)
    expected = cov[~seen][:, seen] @ np.linalg.solve(cov[seen][:, seen], y[seen])
    assert_allclose(results.impute().loc[0].to_numpy().ravel()[~seen], expected)


def test_dynamics_are_in_units_of_time():
    model = model_of(DATA, "y ~ 0", k_clusters=1, k_states=2)
    given = {"drift": [[[-0.5, 2], [-2, -0.5]]], "design": [[[1, 0]]], "state_cov": [np.eye(2)]}
    results = model.smooth(model.pack(obs_cov=[0.1], **given), cov_type="none")
    expected = {"rate.1": 0.5, "period.1": np.pi, "half_life.1": 2 * np.log(2)}
    expected |= {"modulus.1": np.exp(-0.5), "var.process": 1}
    assert results.dynamics().loc[0, "coef"].to_dict() == pytest.approx(expected)
    assert "alias" not in [found.name for found in results.diagnoses]
    fast = model.smooth(model.pack(obs_cov=[0.1], **given | {"drift": [[[-0.5, 9], [-9, -0.5]]]}))
    assert "alias" in [found.name for found in fast.diagnoses]


def test_responses_count_units_of_time_and_do_not_depend_on_the_unit(results):
    response = results.impulse_responses(3).loc[1, "coef"]
    per_year = results.params.index.str.match(r"drift|state_cov|beta\.t\b")
    in_months = model_of(DATA.assign(t=12 * DATA["t"])).smooth(results.params / (1 + 11 * per_year))
    assert_allclose(in_months.impulse_responses(36).loc[1, "coef"][::12], response)
    assert response[3] / response[2] == pytest.approx(np.exp(results.params["drift.1.1[1]"]))


@pytest.mark.slow
def test_a_short_cycle_is_found_among_uneven_visits():
    model = model_of(visits(60, 24), "y ~ 0", k_clusters=1, k_states=2)
    given = {"drift": [[[-0.4, 6], [-6, -0.4]]], "design": [[[1, 0]]], "state_cov": [np.eye(2)]}
    drawn = model.smooth(model.pack(obs_cov=[0.2], **given), cov_type="none").simulate(24, rng=0)
    period = MLGSSM(drawn, 1, 2, continuous_time=True).fit().dynamics().loc[(0, "period.1")]
    assert period["coef"] == pytest.approx(2 * np.pi / 6, rel=0.02)


def test_profile_limits_of_a_rate_are_those_of_the_drift():
    results = model_of(DATA[DATA["id"] % 2 == 1], k_clusters=1).fit(n_starts=1)
    table = results.dynamics(method="profile").loc[0, ["ci_lower", "ci_upper"]]
    for rate in table.loc["rate.1"]:
        held = results.model.fit_constrained({"drift.1.1[0]": -rate}, results.params)
        assert 2 * (results.llf - held.llf) == pytest.approx(3.84, abs=0.02)
    assert_allclose(table.loc["half_life.1"], np.log(2) / table.loc["rate.1"][::-1])


def test_under_fixed_levels_a_rate_may_reach_zero():
    data = visits(40, seed=1)
    data["y"] = data["t"] * np.random.default_rng(0).normal(size=40)[data["id"]] + 0.1 * data["y"]
    ou = model_of(data, "y ~ 1", k_clusters=1, series_effects="fixed").fit()
    brownian = ou.model.with_options(process="brownian").fit()
    assert ou.mle_retvals["converged"] and ou.llf == pytest.approx(brownian.llf, abs=0.05)
    assert ou.dynamics().loc[(0, "half_life.1"), "ci_upper"] == np.inf


def remedied(results, name):
    (found,) = (one for one in results.diagnoses if one.name == name)
    return found.apply()


def test_a_rate_at_zero_leaves_the_variance_open_and_leads_to_a_brownian_motion():
    data = visits(30).assign(y=lambda x: x.groupby("id")["y"].cumsum())
    results = model_of(data, "y ~ 1", k_clusters=1, series_effects="fixed").fit()
    table = results.dynamics().loc[0].loc[["half_life.1", "var.process"]]
    assert np.isnan(table["std_err"]).all() and (table["ci_upper"] == np.inf).all()
    assert remedied(results, "unit_root").llf == pytest.approx(results.llf, abs=0.05)


def test_a_brownian_motion_that_lacks_a_level_is_given_one():
    data = visits(80, slopes=(0, 0)).assign(y=lambda x: x["y"] + 5 * np.sin(x["id"]))
    results = model_of(data, "y ~ z", k_clusters=1, process="brownian").fit()
    (first, *_) = (one for one in results.diagnoses if one.name in ("persistence", "levels"))
    assert first.apply().llf > results.llf + 20


@pytest.mark.slow
def test_clusters_that_differ_in_rate_are_not_said_to_sort_by_volatility():
    def notes(data):
        return [one.name for one in model_of(data, "y ~ z").fit(n_starts=4).diagnoses]

    by_rate = visits(120, 40, rates=(0.15, 1.5), slopes=(0, 0), noise=0.1)
    assert "volatility" not in notes(by_rate)
    alike = visits(120, 40, rates=(1, 1), slopes=(0, 0))
    assert "volatility" in notes(
        alike.assign(y=(alike["y"] - 1 - alike["z"]) * (1 + alike["id"] % 2))
    )


def test_an_omitted_curve_in_time_is_added_to_the_formula():
    data = visits(80, slopes=(0, 0)).assign(y=lambda x: x["y"] + (x["t"] - 3) ** 2 / 2)
    results = model_of(data, "y ~ z", k_clusters=1).fit()
    expected = model_of(data, "y ~ z + t + I(t**2)", k_clusters=1).fit()
    assert remedied(results, "curved_mean").llf >= expected.llf - 1e-4


def test_a_plotted_forecast_covers_a_third_of_the_span_unless_steps_are_given(results):
    last, span = DATA["t"][DATA["id"] == 0].max(), np.ptp(DATA["t"])
    for steps, ahead in (({}, span / 3), ({"steps": 10}, 10)):
        figure = results.plot_forecast(0, exog={"z": 0}, **steps)
        assert figure.axes[0].lines[-1].get_xdata()[-1] == pytest.approx(last + ahead)
        plt.close(figure)


def test_fourier_seasons_follow_the_dates():
    data = visits(40).assign(
        t=lambda x: pd.Timestamp("2015-05-20") + pd.to_timedelta((150 * x["t"]).round(), unit="D")
    )
    data["y"] = 0.01 * data["z"] + np.cos(2 * np.pi * (data["t"].dt.dayofyear - 1) / 365.25)
    for options in ({"seasonal": {365.25: 1}}, {"seasonal": {1: 1}, "freq": "Y"}):
        results = model_of(data, "y ~ 1", k_clusters=1, k_states=0, **options).fit()
        assert_allclose(results.seasonal[0].iloc[[0, 6, 12]], [1, 0, -1], atol=0.02)
        assert results.forecast(at="2030-07-02", series=0).item() == pytest.approx(-1, abs=0.02)


def test_the_variogram_is_that_of_all_pairs_and_shows_omitted_persistence(results):
    independent = model_of(DATA.dropna(), "y ~ t", k_clusters=1, k_states=0).fit()
    found = variogram(independent._filtered, 0, 8)
    errors = (independent.resid / independent.params["obs_cov.1.1[0]"] ** 0.5).reset_index()
    pairs = (
        errors.merge(errors, on="id").query("t_x < t_y").assign(gap=lambda x: x["t_y"] - x["t_x"])
    )
    nearest = pairs[pairs["gap"] <= pairs["gap"].quantile(1 / 12, "lower")]
    assert found.value[0, 0] == pytest.approx(np.mean((nearest["y_x"] - nearest["y_y"]) ** 2) / 2)
    assert found.time[0, 0] == pytest.approx(nearest["gap"].mean())
    assert found.value[0, 0] < 1 - 4 * found.error[0, 0]
    right = variogram(results._filtered, 0, 8)
    assert 0.5 < np.std((right.value - 1) / right.error) < 1.4


def test_outliers_are_named_by_their_time_and_stay_out():
    data = DATA.assign(y=DATA["y"].mask(DATA.index == 12, 60.0))
    key, model = tuple(data.loc[12, ["id", "t"]]), model_of(data, k_clusters=1)
    assert f"at time {key[1]:.6g}:" in " ".join(one.message for one in model.fit().diagnoses)
    screened = pickle.loads(pickle.dumps(model.without_outliers(6)))
    assert screened.outliers.index.tolist() == [key]
    assert screened.nobs == model.nobs - 1


def test_change_is_described_per_unit_of_time():
    data = DATA.assign(y=3 * DATA["t"] + 1e-6 * DATA["w"])
    table = model_of(data, "y ~ 1", k_clusters=1).fit(n_starts=1, maxiter=1).describe()
    assert table.loc["change", 0] == pytest.approx(3, 1e-4) and table.loc["volatility", 0] < 1e-4


def test_options_switch_between_the_grid_and_continuous_time():
    data = DATA.assign(t=DATA.groupby("id").cumcount())
    grid = model_of(data, continuous_time=False, k_clusters=1, initialization="stationary")
    ou = grid.with_options(continuous_time=True)
    assert ou.fit().llf == pytest.approx(grid.fit().llf, abs=1e-6)
    brownian = ou.with_options(process="brownian")
    assert "drift.1.1[0]" not in brownian.param_names
    assert "transition.1.1[0]" in brownian.with_options(continuous_time=False).param_names
    with pytest.raises(ValueError, match="one state for each variable"):
        brownian.with_options(k_states=2)


@pytest.mark.slow
def test_orders_bootstrap_and_the_test_of_clusters(results):
    grid = results.model.select_order(k_clusters=[1, 2], k_states=[0, 1, 2], n_starts=2)
    assert (grid.best.k_clusters, grid.best.k_states) == (2, 1)
    for kind in ("parametric", "series"):
        ratio = (results.bootstrap(40, kind).bse / results.bse).filter(like="beta")
        assert ratio.between(0.6, 1.6).all()
    assert results.test_clusters(9).pvalue == pytest.approx(0.1)
    assert results.test_equal_dynamics().df_denom == 1


@pytest.mark.slow
def test_dask_gives_the_fit_of_the_frame():
    dd, distributed = pytest.importorskip("dask.dataframe"), pytest.importorskip("distributed")
    data = DATA[["id", "t", "y", "z"]].sort_values("t")
    data["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((data["t"] * 900).round(), unit="h")
    options = KEYS | {"exog": ["z"], "trend": "ct", "process": "brownian", "freq": "W"}
    expected = MLGSSM(data, **options).fit(n_starts=2)
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=3, **local):
        found = MLGSSM(dd.from_pandas(data, npartitions=4), **options).fit(n_starts=2)
        assert_allclose(found.params, expected.params, rtol=1e-4, atol=1e-7)
        assert_allclose(found.bse, expected.bse, rtol=1e-3)
        assert found.resid.index.equals(expected.resid.index)
        assert_frame_equal(found.mean_paths(), expected.mean_paths(), rtol=1e-3)
        assert "in weeks" in str(found.summary())
