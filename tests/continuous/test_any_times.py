"""Forecasts, predictions, simulations and mean paths at given times, on a grid too."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from continuous_case import model_of, moments, visits
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
DATA = visits(40)
OPTIONS = {
    "ou": {},
    "two states": {"k_states": 2, "re_formula": "t"},
    "brownian": {"process": "brownian", "re_formula": "t"},
}


@pytest.fixture(scope="module", params=OPTIONS)
def results(request):
    return model_of(DATA, **OPTIONS[request.param]).fit(n_starts=1, maxiter=5, cov_type="none")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def dense_prediction(results, series, time, k, use_data=True):
    """Return the mean and variance at one time, given the series' visits before it."""
    rows = DATA[DATA["id"] == series]
    rows = pd.concat([rows[(rows["t"] < time) & use_data], rows[:1].assign(t=time)])
    X = np.column_stack([np.ones(len(rows)), rows["t"], rows["z"]])
    mean, cov = moments(rows, results.matrices, k, lambda _: X, lambda _: X[:, :2], DATA["t"].min())
    gain = np.linalg.solve(cov[:-1, :-1], cov[:-1, -1])
    return mean[-1] + gain @ (rows["y"].to_numpy() - mean)[:-1], cov[-1, -1] - gain @ cov[:-1, -1]


def test_predictions_before_among_and_after_the_visits_equal_the_dense_ones(results):
    own = DATA.loc[DATA["id"] == 3, "t"].to_numpy()
    times = [own[0] - 0.1, own[1], own[1] + 0.01, own[2] - 1e-6, own[-1], own[-1] + 1, 40.0]
    z = DATA.groupby("id")["z"].first()
    found = results.get_prediction(at=times[::-1], series=[7, 3], cluster=1, exog=z)
    assert found.row_labels.tolist() == [(i, t) for i in (7, 3) for t in times]
    expected = [dense_prediction(results, i, t, 1) for i, t in found.row_labels]
    assert_allclose(np.column_stack([found.predicted_mean, found.var_pred_mean]), expected, 1e-8)


def test_predictions_at_the_visits_are_the_fitted_values(results):
    assert_allclose(results.predict(at=DATA), results.fittedvalues, 1e-10)
    late = results.predict(start=3.0, dynamic=4.0, series=3, cluster=0)
    rows = DATA[(DATA["id"] == 3) & (DATA["t"] >= 3)]
    assert late.index.get_level_values("t").tolist() == rows["t"].tolist()


def test_a_forecast_mixes_the_clusters_by_their_posterior(results):
    at = pd.DataFrame({"id": [5, 2, 5], "t": [21.0, 20.0, 20.5]})
    at["z"] = at["id"].map(DATA.groupby("id")["z"].first())
    found = results.forecast(at=at)
    assert found.index.tolist() == [(5, 20.5), (5, 21.0), (2, 20.0)]
    for (i, t), value in found.items():
        means = [dense_prediction(results, i, t, k)[0] for k in range(2)]
        assert value == pytest.approx(results.posterior.loc[i] @ means)


def test_steps_count_units_of_time_after_each_last_visit(results):
    last = DATA.groupby("id")["t"].max()[4]
    by_steps = results.get_forecast(2, {"z": 1}, series=4).summary_frame()
    by_times = results.get_forecast(
        exog={"z": 1}, series=4, at=[last + 1, last + 2]
    ).summary_frame()
    assert_frame_equal(by_steps, by_times)


@pytest.mark.parametrize("anchor, times", [("start", [1.0, 1.0, 4.0]), ("end", [15.0, 15.2])])
def test_simulated_values_have_the_dense_mean_and_variance(results, anchor, times):
    z = DATA.loc[DATA["id"] == 3, "z"].iloc[0]
    options = {"series": 3, "cluster": 0, "exog": {"z": z}, "repetitions": 20_000, "rng": 0}
    drawn = results.simulate(anchor=anchor, at=times, **options)
    mean, variance = np.transpose(
        [dense_prediction(results, 3, t, 0, anchor == "end") for t in times]
    )
    assert_allclose((drawn.mean(axis=1) - mean) / variance**0.5, 0, atol=0.03)
    assert_allclose(drawn.var(axis=1), variance, rtol=0.04)
    if anchor == "start":  # tied values differ by their noise alone
        noise = results.matrices.obs_cov[0, 0, 0]
        assert np.var(drawn.iloc[0] - drawn.iloc[1]) == pytest.approx(2 * noise, rel=0.04)


def test_new_series_take_the_visits_of_the_data_or_the_given_times(results):
    drawn = results.simulate(3, rng=0)
    assert drawn.index.equals(DATA.groupby("id").head(3).set_index(["id", "t"]).index)
    many = results.simulate(at=[1.0, 2.0], n_series=100, exog={"z": 0}, rng=0)
    assert many.index.tolist() == [(i, t) for i in range(100) for t in (1.0, 2.0)]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda r: r.forecast(at=[1.0], exog={"z": 0}), "within the data.*get_prediction"),
        (lambda r: r.forecast(at=[30.0]), "values of 'z'"),
        (lambda r: r.forecast(at=[np.nan], exog={"z": 0}), "at: A time is missing"),
        (lambda r: r.forecast(at=[np.inf], exog={"z": 0}), "at: A time is infinite"),
        (lambda r: r.forecast(at=["2020-01-01"], exog={"z": 0}), "are dates.*numbers"),
        (lambda r: r.forecast(at=[], exog={"z": 0}), "not be empty"),
        (lambda r: r.forecast(2, at=[30.0]), "steps or at"),
        (lambda r: r.forecast(at=DATA[["id", "z"]]), "column 't'"),
        (lambda r: r.forecast(at=[30.0], exog={"z": np.nan}), "finite value of 'z'"),
        (lambda r: r.forecast(at=[30.0], exog={"zz": 0}), "exog has 'zz'"),
        (lambda r: r.forecast(at=[30.0], exog=DATA[["id", "z"]][:1]), "no row for series 1"),
        (lambda r: r.forecast(at={"t": [30.0], "z": [0]}, exog={"z": 1}), "both have 'z'"),
        (lambda r: r.predict(start=1.0, at=[2.0]), "Pass at, or else"),
        (lambda r: r.predict(start=99.0), "No visit lies"),
        (lambda r: r.simulate(2, at=[2.0]), "nsimulations or at"),
        (lambda r: r.simulate(99), "beyond the 9 of the longest"),
        (lambda r: r.mean_paths(at=pd.DataFrame({"t": [1.0]})), "values of 'z'"),
        (lambda r: r.forecast(at={"ID": [1], "t": [30.0], "z": [0]}), "series are in 'id'"),
        (lambda r: r.mean_paths(at=[1.0], exog={"t": 0, "z": 0}), "'t', which is the time"),
        (lambda r: r.test_cross_dependence(), "needs common periods"),
        (lambda r: r.plot_means(x="age"), "neither the time nor a regressor"),
    ],
)
def test_bad_requests_name_their_fault(call, message):
    with pytest.raises(ValueError, match=message):
        call(model_of(DATA, k_clusters=1).fit(n_starts=1, maxiter=1))


def test_no_time_may_precede_the_first_state():
    brownian = model_of(DATA, "y ~ 1", k_clusters=1, process="brownian").fit(n_starts=1)
    for call in (
        lambda: brownian.simulate(at=[-1.0]),
        lambda: brownian.apply(DATA.assign(t=DATA["t"] - 1)),
    ):
        with pytest.raises(ValueError, match="Brownian motion starts"):
            call()
    later = DATA[DATA["id"] == 3]
    assert brownian.apply(later).llf == pytest.approx(brownian._filtered.memberships.loglike[3, 0])
    estimated = model_of(DATA, "y ~ 1", k_clusters=1, initialization="estimated").fit(n_starts=1)
    with pytest.raises(ValueError, match="before series 3 starts"):
        estimated.predict(at=[later["t"].min() - 0.01], series=3)


def test_mean_paths_are_linear_contrasts_with_their_errors():
    results = model_of(DATA, "y ~ np.log(t) * z", shared="dynamics").fit(n_starts=1)
    frame = pd.DataFrame({"t": [9.0, 0.5, 0.5], "z": [0.0, 1.0, 0.3]}, index=["c", "a", "b"])

    def check(found, t, z):
        X = np.column_stack(np.broadcast_arrays(1, np.log(t), z, np.log(t) * z))
        for k in range(2):
            names = results.params.filter(regex=rf"beta.*\[{k}\]").index
            cov = results.cov_params().loc[names, names].to_numpy()
            assert_allclose(found.loc[k, "mean"], X @ results.params[names], 1e-9)
            assert_allclose(found.loc[k, "mean_se"], np.diag(X @ cov @ X.T) ** 0.5, 1e-5)

    check(found := results.mean_paths(at=frame), frame["t"], frame["z"])
    assert found.loc[1].index.tolist() == ["c", "a", "b"]
    check(results.mean_paths(at=[30.0, 2.0]), np.array([30.0, 2.0]), DATA["z"].mean())
    check(results.mean_paths(at=[2.0], exog={"z": 1}), np.array([2.0]), 1)
    default = results.mean_paths()
    times = default.loc[0].index
    assert (times[0], times[-1]) == (DATA["t"].min(), DATA["t"].max()) and len(times) > 30
    check(default, times.to_numpy(), DATA["z"].mean())


def test_an_estimated_first_state_decays_along_a_mean_path():
    results = model_of(DATA, "y ~ 1", k_clusters=1, initialization="estimated").fit(n_starts=1)
    m, times = results.matrices, np.array([5.0, 1.0])
    expected = m.obs_coef[0, 0] + m.initial_mean[0] * np.exp(
        m.drift[0, 0] * (times - DATA["t"].min())
    )
    assert_allclose(results.mean_paths(at=times)["mean"], expected)


def cohort():
    """Return yearly waves of people whose ages differ, and whose score is a curve in age."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(50).repeat(6), "wave": np.tile(np.arange(2001, 2007), 50)})
    data["age"] = rng.uniform(60, 80, 50).repeat(6) + data["wave"] - 2001
    data["sex"] = rng.choice(["f", "m"], 50).repeat(6)
    data["y"] = -((data["age"] - 65) ** 2) / 40 + (data["sex"] == "m") + rng.normal(size=300)
    return data


def on_grid(formula="y ~ age + I(age**2) + sex", **options):
    options = {"k_clusters": 1, "k_states": 1, "initialization": "stationary"} | options
    return MLGSSM.from_formula(formula, cohort(), groups="id", time="wave", **options).fit(
        n_starts=1
    )


@pytest.mark.parametrize("curve", ["age + I(age**2)", "bs(age, df=4)"])
@pytest.mark.parametrize("continuous_time", [False, True])
def test_a_mean_is_plotted_as_a_curve_in_age(curve, continuous_time):
    results = on_grid(f"y ~ {curve} + sex", continuous_time=continuous_time)
    (ax,) = results.plot_means(x="age").axes
    ages, drawn = ax.lines[0].get_data()
    assert (ages[0], ages[-1], ax.get_xlabel()) == (*cohort()["age"].agg(["min", "max"]), "age")
    f, m = (results.mean_paths(at=pd.DataFrame({"age": ages, "sex": x}))["mean"] for x in "fm")
    assert_allclose(drawn, f + (cohort()["sex"] == "m").mean() * (m - f))
    assert_allclose(results.plot_means(x="age", exog={"sex": "m"}).axes[0].lines[0].get_ydata(), m)

    (ax,) = results.plot_clusters(x="age").axes
    points = np.vstack(ax.collections[0].get_segments())
    assert_allclose(
        sorted(map(tuple, points)), sorted(map(tuple, cohort()[["age", "y"]].to_numpy()))
    )


@pytest.mark.parametrize(
    "curve", ["bs(u, df=6)", "np.maximum(u, 0)", "I(u > 0)", "(u + I(u**2)) * z"]
)
def test_a_mean_path_follows_any_curve_in_a_rescaled_copy_of_time(curve):
    data = DATA.assign(u=(DATA["t"] - 3) / 10)
    results = model_of(data, f"y ~ {curve}", k_clusters=1, k_states=0).fit()
    found = results.mean_paths().loc[0]
    at = pd.DataFrame({"u": (found.index - 3) / 10, "z": data["z"].mean()})
    assert_allclose(found, results.mean_paths(at=at), atol=1e-8)
    if "z" in curve:
        assert_allclose(results.mean_paths(at=[40.0]), results.mean_paths(at=at[:1].assign(u=3.7)))
    else:
        with pytest.raises(
            ValueError, match="only at the data's times.*frame with the columns 'u'"
        ):
            results.mean_paths(at=[2.5])


def test_a_regressor_that_switches_at_different_times_is_no_function_of_time():
    data = DATA.assign(on=1.0 * (DATA["t"] > 2.5 + DATA["id"] % 2))
    path = model_of(data, "y ~ on", k_clusters=1, k_states=0).fit().mean_paths()["mean"]
    assert path.round(9).nunique() == len(path)


def test_an_expression_that_depends_on_its_rows_is_not_evaluated_at_new_times():
    def path(curve):
        return model_of(DATA, f"y ~ {curve}", k_clusters=1, k_states=0).fit().mean_paths(at=[9.0])

    with pytest.raises(ValueError, match=r"I\(t - t.mean\(\)\) .* use center"):
        path("I(t - t.mean())")
    assert_allclose(path("center(t)"), path("t"))


def test_under_changing_volatility_a_prediction_does_not_depend_on_the_other_times():
    model = model_of(DATA, "y ~ t", k_clusters=1, scale_formula="t")
    params = model.fit(n_starts=1, maxiter=1).params
    results = model.smooth(params.mask(params.index.str.startswith("scale"), 0.5))
    times = [1.5, 2.0, 2.5, 3.5, 12.0, 12.5, 13.0]
    together = results.get_prediction(at=times, series=[4, 2]).summary_frame()
    for time in times:
        alone = results.get_prediction(at=[time], series=[4, 2]).summary_frame()
        assert_frame_equal(together.loc[alone.index], alone)
    later = results.get_forecast(at=times[4:], series=[4, 2]).summary_frame()
    assert_frame_equal(together.loc[later.index], later)


def test_a_pandas_series_gives_each_series_its_own_time():
    results = model_of(DATA, "y ~ t", k_clusters=1).fit(n_starts=1, maxiter=1)
    last = DATA.groupby("id")["t"].max()
    assert_allclose(results.forecast(at=last + 1), results.forecast(1))
    assert len(results.forecast(at=pd.Series([20.0, 21.0]))) == 2 * len(last)


def test_a_date_or_a_period_as_the_end_includes_all_of_it():
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * DATA["t"], "D")
    results = model_of(DATA.assign(t=dates), "y ~ z", k_clusters=1).fit(n_starts=1, maxiter=1)
    by_date = pd.Series(1, dates).sort_index()
    for end in ("2020", "2020-06", str(dates[3].date()), str(dates[3])):
        assert len(results.predict(end=end)) == len(by_date[:end])
    with pytest.raises(ValueError, match="'t' in the formula holds dates"):
        model_of(DATA.assign(t=dates))


def test_along_time_a_mean_path_follows_the_cohort_as_it_ages():
    found = on_grid(continuous_time=True, k_states=0, initialization=None).mean_paths()
    assert_allclose(found, on_grid(k_states=0, initialization=None).mean_paths(), 1e-4)


def test_on_a_grid_at_selects_periods():
    results, data = on_grid(trend="t"), cohort()
    last = data[data["wave"] == 2006]
    future = pd.concat(last.assign(wave=2006 + h, age=last["age"] + h) for h in (1, 2, 3))
    whole = results.get_prediction(end=2009, exog=future).summary_frame()
    at = pd.concat([future[future["wave"] == 2009], data[data["wave"] == 2003]])
    found = results.get_prediction(at=at).summary_frame()
    assert len(found) == 100
    assert_frame_equal(found, whole.loc[found.index])
    drawn = results.simulate(anchor="end", at=at[:1], repetitions=9000, rng=0)
    assert drawn.std(axis=1).item() == pytest.approx(whole.loc[(0, 2009), "mean_se"], rel=0.03)
    assert_allclose(results.mean_paths(at=[2005, 2002]), results.mean_paths().iloc[[4, 1]])
    with pytest.raises(ValueError, match="other values of 'age'"):
        results.predict(at=data.assign(age=70.0))
    with pytest.raises(ValueError, match="through the trend, so at needs a column 'wave'"):
        results.mean_paths(at=data[["age", "sex"]])
    one = results.mean_paths(at=data[:6])["mean"]
    assert_allclose(one, results.mean_paths(exog=data[:6].drop(columns="id"))["mean"])


def test_on_a_grid_regressors_that_move_the_state_need_every_period():
    results, ages = on_grid("y ~ age", lags=1, k_states=None, initialization=None), [86.0, 87.0]
    future = pd.DataFrame({"wave": [2007, 2008], "age": ages})
    expected = results.forecast(2, future, series=0)
    assert_allclose(results.forecast(at=[2008], exog=future, series=0), expected[1:])
    assert_allclose(results.forecast(at=future, series=0), expected)
    with pytest.raises(ValueError, match="2007"):
        results.forecast(at=future[1:], series=0)
    with pytest.raises(ValueError, match="With lags"):
        results.mean_paths(at=future)


def test_a_wide_forecast_has_only_the_periods_asked_for():
    wide = cohort().pivot(index="wave", columns="id", values="y")
    results = MLGSSM(wide, 1, 1, trend="c").fit(n_starts=1)
    assert_frame_equal(results.forecast(at=[2010, 2008]), results.forecast(4).loc[[2008, 2010]])
