import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from growth_case import grouped_model, growth_model, growth_panel, kinds
from numpy.testing import assert_allclose, assert_array_equal
from reference import ar_panel

from mlgssm_stats import MLGSSM
from mlgssm_stats._fitting.search.moves import Neighbourhood

CLASSIFY = {"method": "classification", "n_starts": 4}


def least_squares(frame, labels):
    """Return the sum of squared residuals with a path for each group, in a balanced panel."""
    values = frame[["y", "x"]].to_numpy().reshape(len(labels), -1, 2).copy()
    for k in np.unique(labels):
        values[labels == k] -= values[labels == k].mean(axis=0)
    y, x = values.reshape(-1, 2).T
    return y @ y - (x @ y) ** 2 / (x @ x)


@pytest.fixture(scope="module")
def frame():
    return growth_panel(slopes=(0, 0.4), level_sd=0.3)


@pytest.fixture(scope="module")
def results(frame):
    return grouped_model(frame).fit(**CLASSIFY)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_all_partitions_of_noise(seed):
    frame = growth_panel(seed, size=11, slopes=(0, 0), level_sd=0)
    partitions = (np.array([0, *rest]) for rest in itertools.product([0, 1], repeat=10))
    best = min(least_squares(frame, labels) for labels in partitions if 1 < labels.sum() < 10)
    results = grouped_model(frame).fit(method="classification", n_starts=8)
    assert_allclose((results.resid**2).sum(), best, rtol=1e-9)


def test_moves_are_ranked_by_what_they_gain_after_a_refit():
    frame = growth_panel(size=20, slopes=(0, 0), level_sd=0)
    stuck = grouped_model(frame).fit(method="classification", start_labels=np.arange(20) % 2)
    labels = stuck.labels.to_numpy()
    after = np.array([least_squares(frame, labels ^ flip) for flip in np.eye(20, dtype=int)])
    assert after.min() < least_squares(frame, labels)  # though each has its best cluster already
    likelihood = stuck._filtered.likelihood.with_labels(np.full(20, -1))
    near = Neighbourhood(likelihood, stuck._estimate.precision.maximum)
    ranked = near._moves(near._at(np.zeros(near.coords.size))).series
    assert set(ranked[:3]) == set(after.argsort()[:3])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_move_of_one_series_improves_a_fit(seed):
    frame = growth_panel(seed, size=60, slopes=(0, 0), level_sd=0)
    labels = grouped_model(frame).fit(method="classification", n_starts=2).labels.to_numpy()
    after = [least_squares(frame, labels ^ flip) for flip in np.eye(60, dtype=int)]
    assert min(after) > least_squares(frame, labels)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:There are too few series")
def test_estimates_and_errors_are_those_of_least_squares_on_the_partition(frame, results):
    grouped = frame.assign(group=results.labels[frame["id"]].to_numpy())
    ols = smf.ols("y ~ 0 + x + C(group):C(t)", grouped).fit()
    assert_allclose(results.params["beta.x"], ols.params["x"], atol=1e-8)
    assert_allclose(results.mle_retvals["llf"][-1], ols.llf, atol=1e-8)
    assert_allclose(results.resid, ols.resid, atol=1e-7)
    # The correction of the variance counts the time effects, and not the slope.
    assert_allclose(results.bse["beta.x"], ols.bse["x"] * np.sqrt(189 / 190), rtol=5e-4)
    assert results.df_model == 12

    robust = grouped_model(frame).fit(**CLASSIFY, cov_type="robust")
    kwds = {"groups": pd.factorize(frame["id"])[0], "use_correction": False}
    clustered = ols.model.fit(cov_type="cluster", cov_kwds=kwds)
    assert_allclose(robust.bse["beta.x"], clustered.bse["x"] * np.sqrt(200 / 190), rtol=5e-4)


def test_memberships_are_certain_and_the_summary_says_what_that_means(results):
    assert set(np.unique(results.posterior)) == set(np.unique(results.filtered_posterior)) == {0, 1}
    assert_allclose(results.weights, np.bincount(results.labels) / 40)
    assert results.weights.is_monotonic_decreasing and results.bse[:2].isna().all()
    text = " ".join(str(results.summary()).split())
    assert "conditional on the partition" in text and "uncertain membership" not in text


@pytest.mark.slow
def test_weights_play_no_part_where_a_mixture_would_follow_them():
    values = np.r_[np.zeros(36), np.full(4, 3.0)] + 0.1 * np.random.default_rng(0).normal(
        size=(4, 40)
    )
    results = MLGSSM(values, 2, 0, trend="c", shared="obs_cov").fit(**CLASSIFY)
    middle = results.params[["beta.const[0]", "beta.const[1]"]].mean()
    new = np.full((4, 2), [middle - 1e-4, middle + 1e-4])
    assert results.apply(new).posterior.to_numpy().tolist() == [[1, 0], [0, 1]]
    assert results.model.smooth(results.params).apply(new).labels.tolist() == [0, 0]


def test_results_keep_classifying_when_saved_refitted_or_resampled(frame, results):
    loaded = pickle.loads(pickle.dumps(results))
    assert str(loaded.summary()) == str(results.summary())
    assert_allclose(loaded.resid, results.resid)
    assert set(np.unique(loaded.apply(frame).posterior)) == {0, 1}
    assert loaded.apply(frame, refit=True).mle_settings["optimizer"] == "classification"
    draws = loaded.bootstrap(8, kind="series")
    assert draws.stability.min() < 1  # the replicates are free to choose other partitions
    with pytest.raises(ValueError, match='needs a fit by method="em"'):
        results.test_clusters(2)


def test_a_known_label_is_never_moved(frame, results):
    wrong = {"s00": 1 - results.labels["s00"], "s05": results.labels["s05"]}
    found = grouped_model(frame, known_labels=wrong).fit(**CLASSIFY)
    assert found.labels[list(wrong)].tolist() == list(wrong.values())


def test_series_are_classified_by_their_dynamics():
    values, kind = ar_panel(np.random.default_rng(0), each=10)
    results = MLGSSM(values, 2, 1).fit(method="classification", n_starts=2)
    assert abs(np.corrcoef(results.labels, kind)[0, 1]) > 0.999
    alone = [MLGSSM(values[:, kind == k], 1, 1).fit(n_starts=2).llf for k in range(2)]
    assert_allclose(results.llf, sum(alone), atol=1e-5)


def test_what_has_no_meaning_without_weights_is_refused(frame):
    with pytest.raises(ValueError, match="exog_membership has nothing to explain"):
        growth_model(frame, membership_formula="kind").fit(**CLASSIFY)
    with pytest.raises(ValueError, match="no weight can be constrained"):
        growth_model(frame).fit_constrained({"weight[0]": 0.5}, **CLASSIFY)


def test_a_partition_that_is_a_maximum_stays(frame, results):
    again = grouped_model(frame).fit(method="classification", start_labels=results.labels)
    assert_array_equal(again.labels, results.labels)
    assert len(again.starts) == 1 and (again.labels == kinds(frame)).mean() > 0.8
