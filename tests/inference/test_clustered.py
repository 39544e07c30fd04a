"""``cov_type="cluster"`` and the degrees of freedom of sandwiches, against statsmodels."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from mlgssm_stats import MLGSSM

KEYS = {"groups": "id", "time": "t", "k_clusters": 1, "k_states": 0}
SLOPES = ["beta.Intercept[0]", "beta.x[0]"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    series, t = np.indices((90, 8)).reshape(2, -1)
    frame = pd.DataFrame({"id": series, "t": t, "region": [f"r{i % 24}" for i in series]})
    shock = rng.normal(size=(2, 24))[:, series % 24]
    frame["x"] = shock[0] + rng.normal(size=720)
    frame["y"] = frame["x"] + shock[1] + rng.normal(size=720)
    frame["w"] = rng.uniform(0.5, 2, 90)[series]
    return frame.sample(650, random_state=0)


def clustered_wls(data, by, formula="y ~ x", weights=1.0):
    model = sm.WLS.from_formula(formula, data, weights=weights)
    return model.fit(cov_type="cluster", cov_kwds={"groups": pd.factorize(data[by])[0]}, use_t=True)


@pytest.mark.parametrize("by", ["id", "region"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_regression_has_statsmodels_errors_and_tests(data, by, weights):
    model = MLGSSM.from_formula("y ~ x", data, series_weights=weights, **KEYS)
    ours = model.fit(cov_type="cluster", cov_kwds={"groups": by} if by != "id" else None)
    ours.use_t, peer = True, clustered_wls(data, by, weights=data[weights] if weights else 1.0)
    assert_allclose(ours.cov_params().loc[SLOPES, SLOPES], peer.cov_params(), rtol=1e-5)
    assert_allclose(ours.conf_int(params=SLOPES), peer.conf_int(), rtol=1e-5)
    assert_allclose(ours.pvalues[SLOPES[0]], peer.pvalues.iloc[0], rtol=1e-4)
    assert_allclose(ours.f_test("beta.x[0] = 1").pvalue, peer.f_test("x = 1").pvalue, rtol=1e-4)


def test_time_effects_count_as_period_dummies(data):
    model = MLGSSM.from_formula("y ~ x", data, time_effects="common", **KEYS)
    ours = model.fit(cov_type="cluster", cov_kwds={"groups": "region"})
    assert_allclose(
        ours.bse["beta.x[0]"], clustered_wls(data, "region", "y ~ x + C(t)").bse["x"], rtol=1e-5
    )


def test_fixed_levels_give_the_errors_of_the_within_regression(data):
    ours = MLGSSM.from_formula("y ~ x", data, series_effects="fixed", **KEYS).fit(
        cov_type="cluster"
    )
    within = data[["y", "x"]] - data.groupby("id")[["y", "x"]].transform("mean")
    peer = clustered_wls(within.assign(id=data["id"]), "id", "y ~ 0 + x")
    assert_allclose(ours.bse["beta.x[0]"], peer.bse["x"], rtol=1e-5)


def test_groups_take_every_form_and_outlive_saving_and_a_refit(data):
    results = MLGSSM.from_formula("y ~ x", data[data["t"] < 7], **KEYS).fit()
    by_series = data.groupby("id")["region"].first()
    expected = results.get_robustcov_results("cluster", groups="region")
    in_order = by_series[results.labels.index].to_numpy()
    for groups in (by_series[::-1], by_series.to_dict(), in_order, data["region"]):
        assert_allclose(results.get_robustcov_results("cluster", groups=groups).bse, expected.bse)
    assert "clustered by 24 groups" in " ".join(str(expected.summary()).split())
    assert expected.__getstate__()["format"] == 3
    longer = pickle.loads(pickle.dumps(expected)).append(data[data["t"] == 7], refit=True)
    assert_allclose(longer.bse[SLOPES], clustered_wls(data, "region").bse, rtol=1e-5)


def test_bad_groups_are_refused_before_the_fit(data):
    model = MLGSSM.from_formula("y ~ x", data, **KEYS)
    regions = data.groupby("id")["region"].first()
    for groups, message in [
        (regions.drop(7), "missing for series 7"),
        ("t", "changes within series"),
        (np.zeros(90), "one group"),
        (np.arange(5), "needs one a series: 90"),
        ("county", "county"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(cov_type="cluster", cov_kwds={"groups": groups})
    with pytest.raises(ValueError, match="no longer has the table"):
        pickle.loads(pickle.dumps(model)).fit(cov_type="cluster", cov_kwds={"groups": "region"})
    with pytest.warns(UserWarning, match="only 3 groups"):
        few = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(90) % 3})
        assert "few_groups" in [one.name for one in few.diagnoses]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "cov_type, df", [("oim", 647), ("robust", 89), ("cluster", 89), ("twoway", 7)]
)
def test_the_degrees_of_freedom_are_those_of_the_independent_units(data, cov_type, df):
    results = MLGSSM.from_formula("y ~ x", data, **KEYS).fit().get_robustcov_results(cov_type, True)
    for one in (results, pickle.loads(pickle.dumps(results))):
        assert one.t_test("beta.x[0] = 0").df_denom == one.f_test("beta.x[0] = 0").df_denom == df
        assert one.df_resid == 647


@pytest.mark.parametrize("n_groups", [1, 2, 30])
def test_the_groups_are_counted_within_each_cluster(n_groups):
    y = np.random.default_rng(0).normal(size=(10, 160)) + np.repeat([0, 9], [100, 60])
    groups = np.r_[100 + np.arange(100) // 4, np.arange(60) % n_groups]
    results = MLGSSM(y, 2, 0, trend="c").fit(cov_type="cluster", cov_kwds={"groups": groups})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        errors = results.bse
    assert any("cluster 1 lie in too few" in str(one.message) for one in caught) == (n_groups < 20)
    assert np.isnan(errors["beta.const[1]"]) == (n_groups == 1) and errors["beta.const[0]"] > 0


def test_fixed_levels_take_degrees_of_freedom_as_dummies_do(data):
    results = MLGSSM.from_formula("y ~ x", data, series_effects="fixed", **KEYS).fit()
    dummies = sm.OLS.from_formula("y ~ x + C(id)", data).fit()
    # A state space model counts its variance too.
    assert results.t_test("beta.x[0] = 0", use_t=True).df_denom == dummies.df_resid - 1
