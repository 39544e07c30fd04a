import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from scipy import stats
from series_terms_case import KINDS, make_case

from mlgssm_stats import MLGSSM, cluster_similarity

FIXED = {"series_effects": "fixed", "series_scale": "fixed"}


def panel(periods=50, each=15, phis=(0.8, -0.3), noise=0.5):
    y, groups = ar_panel(np.random.default_rng(0), phis, each, periods, noise)
    return pd.DataFrame(y + 20, pd.RangeIndex(2000, 2000 + periods, name="year")), groups


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"trend": "c"}, FIXED], ids=["plain", "fixed"])
def test_outliers_become_gaps_and_the_clusters_come_back(options):
    y, groups = panel()
    planted = [(3, 2017), (3, 2030), (8, 2049), (20, 2005)]
    for (series, year), value in zip(planted, [-999, 35, 40, 5], strict=True):
        y.loc[year, series] = value
    model = MLGSSM(y, 2, 1, **options)
    screened = model.without_outliers()
    table = screened.outliers
    assert list(table.index) == planted and list(table.index.names) == ["series", "year"]
    assert list(table["value"]) == [-999, 35, 40, 5] and list(np.sign(table["z"])) == [-1, 1, 1, -1]
    assert_allclose(table["expected"], 20, atol=4)
    assert model.outliers is None and model.nobs == screened.nobs + 4

    results = screened.fit(n_starts=3)
    assert cluster_similarity(groups, results.labels) == 1
    by_hand = MLGSSM(y.mask(y.isin([-999, 35, 40, 5])), 2, 1, **options)
    assert_allclose(by_hand.loglike(results.params), results.llf, rtol=1e-12)
    assert "Outliers made missing: 4 " in " ".join(str(results.summary()).split())
    for later in (
        pickle.loads(pickle.dumps(results)),
        results.append(y[:1].set_axis([2050]) * 0 + 20),
    ):
        pd.testing.assert_frame_equal(later.model.outliers, table)
    pd.testing.assert_frame_equal(screened.without_outliers().outliers, table)


def test_clean_series_lose_almost_nothing():
    y = panel(periods=40, each=150)[0]
    assert len(MLGSSM(y, 2, 1, **FIXED).without_outliers().outliers) < y.size / 2000


def test_no_outlier_gives_an_empty_table_and_the_same_data():
    model = MLGSSM(panel(periods=10, each=3)[0], 2, 1, **FIXED).without_outliers(8)
    assert model.outliers.empty and list(model.outliers) == ["value", "expected", "z"]
    assert model.nobs == 60


@pytest.mark.slow
@pytest.mark.parametrize("years", [[2002, 2006, 2009], [2004, 2005, 2006], [2000, 2001]])
@pytest.mark.parametrize("root", [0.3, 0.95])
def test_equal_outliers_in_a_short_series_do_not_mask_each_other(years, root):
    y = panel(periods=12, phis=(root,), each=30)[0]
    y.loc[years, 4] = -999
    found = MLGSSM(y, 2, 1, **FIXED).without_outliers().outliers
    assert list(found.index) == [(4, year) for year in years]


@pytest.mark.parametrize("start", [2020, 2025, 2031, 2044])
@pytest.mark.parametrize("k_states", [0, 1])
def test_a_shift_in_level_stays_but_an_outlier_beside_it_goes(k_states, start):
    y = panel(phis=(0.8 * k_states,), each=30)[0]
    y.loc[start:, 4] += 40
    y.loc[2010, 4] += 300
    found = MLGSSM(y, 2, k_states, **FIXED).without_outliers().outliers
    assert list(found.loc[4].index) == [2010]


@pytest.mark.parametrize("kind", [KINDS[2], KINDS[4], KINDS[6], KINDS[9]], ids=str)
def test_a_cell_is_judged_by_the_dense_mixture_given_all_the_others(kind):
    case = make_case(kind, 2, True)
    mean, cov, _ = case.dense("s02", 0)
    drawn = np.random.default_rng(0).multivariate_normal(mean, cov, method="cholesky")
    observed = case.sample.loc["s02", ["a", "b"]].to_numpy()
    case.sample.loc["s02", ["a", "b"]] = 0 * observed + drawn.reshape(-1, 2)[: len(observed)]
    case.sample.loc[("s02", 2005), "b"] = 200.0
    found = case.smooth().outliers().loc["s02"]
    assert (2005, "b") in found.index
    cells = [2 * (year - 2002) + (name == "b") for year, name in found.index]
    y = case.values("s02")
    y[cells] = np.nan
    _, weight, location, variance, df, *_ = case.given("s02", y)
    t = (found["value"].to_numpy() - location[:, cells]) / np.sqrt(variance[:, cells])
    tail = np.maximum(weight @ stats.t.cdf(-np.abs(t), df[:, None]), 1e-300)
    assert_allclose(found["expected"], weight @ location[:, cells], rtol=1e-8)
    assert_allclose(found["z"].abs(), stats.norm.isf(tail), rtol=1e-6)


@pytest.mark.parametrize(
    "threshold, error", [(0.05, ValueError), (np.inf, ValueError), ("4", TypeError)]
)
def test_a_threshold_must_be_a_number_of_standard_deviations(threshold, error):
    with pytest.raises(error, match="threshold"):
        MLGSSM(panel()[0]).without_outliers(threshold)


@pytest.mark.slow
@pytest.mark.parametrize("k_states", [1, 2])
def test_an_episode_stays_or_goes_as_a_whole_and_an_outlier_in_its_series_goes(k_states):
    rng = np.random.default_rng(0)
    y = 0.05 * rng.normal(size=(80, 20)).cumsum(axis=0) + 0.02 * rng.normal(size=(80, 20))
    y[30:37, 0] -= [6, 5, 4.8, 3, 2.8, 1, 0.5]
    y[50:58, 1] += [2, 2.2, 5, 4.9, 3, 2.9, 1, 0.9]
    y[65, 0] += 3
    found = MLGSSM(y, 1, k_states, trend="c").without_outliers().outliers.index
    assert (0, 65) in found
    for series, episode in ((0, range(29, 38)), (1, range(49, 59))):
        gone = [(series, time) in found for time in episode]
        assert not any(gone) or all(gone[1:-1])


def test_an_outlier_between_its_neighbours_goes_if_a_regressor_explains_those():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 10))
    x[14:17, 2] = [-3, 0, 3]
    y = 50 * x + rng.normal(size=x.shape)
    y[15, 2] += 20
    assert list(MLGSSM(y, 1, 0, exog=x).without_outliers().outliers.index) == [(2, 15)]


@pytest.mark.slow
@pytest.mark.parametrize("transform", [np.asarray, np.sqrt], ids=["counts", "roots"])
def test_sparse_counts_lose_their_outliers_and_no_others(transform):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.choice([0.03, 0.3, 1], size=120), size=(30, 120)).astype(float)
    planted = [(4, 7), (50, 0), (51, 12), (90, 20), (91, 20)]
    for (series, time), value in zip(planted, [60, 999, 999, 999, 999], strict=True):
        counts[time, series] = value
    found = MLGSSM(transform(counts), 2, 0, trend="c").without_outliers().outliers
    assert list(found.index) == planted
