import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from reference import ar_panel, moments, random_matrices
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from mlgssm_stats import MLGSSM

COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


def regression(frame, formula="y ~ z"):
    keys = {"groups": "id", "time": "year", "k_clusters": 1, "k_states": 0}
    return MLGSSM.from_formula(formula, frame, **keys).fit(n_starts=1)


@pytest.fixture(scope="module")
def long():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(range(30), 11), "year": np.tile(range(2000, 2011), 30)})
    frame[["z", "u", "a", "b"]] = rng.normal(size=(330, 4))
    return frame.assign(y=frame.a + frame.z + frame.z**2)


def test_the_paths_are_the_dense_means_at_the_mean_regressors(long):
    frame = long.drop(columns="y").set_index(["id", "year"])
    matrices = random_matrices(np.random.default_rng(1), K=2, n=2, p=2, k_exog=1, k_state=1)
    matrices["weights"] = np.array([0.5, 0.5])
    model = MLGSSM(frame, exog=["z"], exog_state=["u"])
    results = model.smooth(model.pack(**matrices), cov_type="none")
    table, means = results.mean_paths(), frame.groupby("year").mean()
    assert list(table) == COLUMNS and table.index.names == ["cluster", "year", "variable"]
    assert table["mean_se"].isna().all()
    k = results.labels.mode()[0]
    for given, at in ((None, means), (2 * means[["u", "z"]], 2 * means)):
        expected = moments(matrices, k, 11, at[["z"]].to_numpy(), at[["u"]].to_numpy())[0]
        assert_allclose(results.mean_paths(exog=given).loc[k, "mean"], expected)


def test_without_states_the_limits_are_those_of_least_squares(long):
    formula = "y ~ z + I(z**2)"
    results = regression(long, formula)
    ols = smf.ols(formula, long).fit(
        cov_type="fixed scale", cov_kwds={"scale": results.params["obs_cov.1.1[0]"]}
    )
    path = pd.DataFrame({"z": np.linspace(-1, 2, 11)}, range(2000, 2011))
    for given, frame in ((path, path), ({"z": 2}, path.assign(z=2))):
        expected = ols.get_prediction(frame).summary_frame(alpha=0.1)[COLUMNS]
        assert_allclose(results.mean_paths(0.1, given), expected, rtol=1e-4)
    with pytest.raises(ValueError, match="has 'age', but the regressors are 'z'"):
        results.mean_paths(exog={"z": 1, "age": 2})


def test_a_first_state_that_trades_off_leaves_the_path_precise():
    rng = np.random.default_rng(0)
    y = 10 + rng.normal(size=60) + np.arange(6)[:, None] + 0.5 * rng.normal(size=(6, 60))
    with pytest.warns(UserWarning, match="Do not quote"):
        results = MLGSSM(y, 1, 1, trend="ct").fit(n_starts=2)
    table = results.mean_paths()
    assert_allclose(table["mean"], y.mean(axis=1), atol=0.15)
    assert_allclose(table["mean_se"], np.sqrt(1.1 / 60), rtol=0.25)


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_the_error_of_a_path_does_not_depend_on_how_near_1_the_root_is(gap, tmp_path):
    """A level and a drift, written as a constant and a first state that nearly cancel."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=200) + 0.1 * np.arange(20)[:, None] + rng.normal(size=(20, 200))
    y += 0.3 * rng.normal(size=y.shape).cumsum(axis=0)
    model, ones = MLGSSM(y, 1, 1, trend="c"), dict.fromkeys(("weights", "design", "obs_cov"), [1])
    params = model.pack(
        transition=[1 - gap],
        obs_coef=[0.1 / gap],
        initial_mean=[-0.1 / gap],
        state_cov=[0.09],
        initial_cov=[1.09],
        **ones,
    )
    with pytest.warns(UserWarning, match="not at a maximum"):
        results = model.smooth(params)
        errors = results.mean_paths()["mean_se"].to_numpy()
    assert_allclose(errors[[0, -1]], np.sqrt(np.array([1.3, 3.0]) / 200), rtol=0.1)
    results.save(tmp_path / "fit")
    assert_allclose(type(results).load(tmp_path / "fit").mean_paths()["mean_se"], errors)


def test_a_period_without_a_time_effect_is_blank_and_no_mean_is_zero():
    y = ar_panel(np.random.default_rng(0), each=10, periods=8)[0]
    y[3] = np.nan
    table = MLGSSM(y, 1, 0, time_effects="common").fit(n_starts=1).mean_paths()
    assert_allclose(table["mean"], y.mean(axis=1), atol=1e-5)
    assert_allclose(
        table["mean_se"].dropna(), np.sqrt(np.nanmean(y.var(1, ddof=1)) / 20), rtol=1e-3
    )
    flat = MLGSSM(y, 1, 1, series_effects="fixed").fit(n_starts=1).mean_paths()
    assert (flat == 0).all(axis=None)


def test_rows_that_a_path_would_leave_out_are_refused_or_named(long):
    numbered = long.assign(year=long.year - 2000)
    results, grid = regression(numbered), pd.Series(np.linspace(-1, 1, 25), name="z")
    for given in (grid, {"z": grid}, numbered, numbered.set_index(["id", "year"])):
        with pytest.raises(ValueError, match="rows, but a mean path has one for each of the 11"):
            results.mean_paths(exog=given)
    results, by_year = regression(long), grid.set_axis(range(1995, 2020))
    with pytest.warns(ValueWarning, match="exog has 25 rows.*from 2000 to 2010.*not used"):
        found = results.mean_paths(exog=by_year)["mean"]
    expected = smf.ols("y ~ z", long).fit().predict(by_year.loc[2000:2010].to_frame())
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("argument, unit", [("exog", "periods"), ("exog_membership", "series")])
def test_numbered_rows_beyond_an_array_of_outcomes_are_named(long, argument, unit):
    values = long["y"].to_numpy()[:64].reshape(8, 8)
    with pytest.warns(ValueWarning, match=f"{argument} has 9 rows, but endog has 8 {unit}"):
        MLGSSM(values, 2, 0, **{argument: long[["z"]][:9]})


@pytest.fixture(scope="module")
def cohorts():
    """Half of the people are ten years older, and `is_present` has them enter in 2004."""
    rng = np.random.default_rng(0)
    time, person = np.indices((8, 200)).reshape(2, -1)
    frame = pd.DataFrame({"id": person, "year": 2000 + time, "age": 60 + 10 * (person % 2) + time})
    frame = frame.assign(z=rng.normal(size=1600), oil=rng.normal(size=8)[time])
    frame["y"] = frame.z + frame.oil - 0.5 * frame.age + rng.normal(size=1600)
    return frame.assign(is_present=(person % 2 == 0) | (time >= 4))


def test_late_entrants_who_move_a_path_get_a_warning_whose_advice_works(cohorts):
    results = regression(cohorts[cohorts.is_present], "y ~ z + age")
    with pytest.warns(SpecificationWarning, match="through 'age'.*'z', 'age'") as caught:
        results.mean_paths()
    shift = float(str(caught[0].message).split(" by ")[1].split()[0])
    assert shift == pytest.approx(5 * results.params["beta.age[0]"], abs=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        path = results.mean_paths(
            exog=pd.DataFrame({"z": 0, "age": range(60, 68)}, range(2000, 2008))
        )
    assert_allclose(np.diff(path["mean"]), results.params["beta.age[0]"])


@pytest.mark.filterwarnings("error")
def test_a_path_that_the_series_present_do_not_move_gets_no_warning(cohorts):
    at_random = np.random.default_rng(1).random(len(cohorts)) > 0.2
    skipped = cohorts.year.isin([2000, 2001, 2004, 2007])
    for rows, formula in (
        (cohorts, "y ~ z + age"),
        (cohorts[skipped], "y ~ z + age"),
        (cohorts[at_random], "y ~ z + oil"),
        (cohorts[cohorts.is_present], "y ~ oil + year"),
    ):
        results = regression(rows, formula)
        expected = smf.ols(formula, rows).fit().fittedvalues.groupby(rows.year).mean()
        assert_allclose(results.mean_paths()["mean"].dropna(), expected, atol=1e-4)
