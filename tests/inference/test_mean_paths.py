import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from reference import ar_panel, moments, random_matrices

from mlgssm_stats import MLGSSM

COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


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
    formula, keys = "y ~ z + I(z**2)", {"groups": "id", "time": "year"}
    results = MLGSSM.from_formula(formula, long, k_clusters=1, k_states=0, **keys).fit(n_starts=1)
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
