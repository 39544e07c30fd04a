"""Runs side by side, cheaper curvature, and what the search does beyond its starts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ar_panel
from scipy.cluster.vq import kmeans2

from mlgssm_stats import MLGSSM
from mlgssm_stats._fitting import schedule, stand_in, views
from mlgssm_stats._fitting.fit import Options, fit, plan_fit
from mlgssm_stats._fitting.sample import Sample
from mlgssm_stats._fitting.splitting import searched_splits

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture(scope="module")
def halves():
    values = ar_panel(np.random.default_rng(0), each=20, periods=30)[0]
    likelihood = MLGSSM(values, k_states=1)._setup.likelihood
    return [likelihood.on(likelihood.store.take(np.arange(first, 40, 2))) for first in (0, 1)]


def plans(likelihoods):
    options = Options(n_starts=3)
    return [plan_fit(one, options, None, np.random.default_rng(0)) for one in likelihoods]


def test_fits_to_several_panels_share_stacks_and_end_as_they_do_alone(halves, monkeypatch):
    alone = [fit(one, Options(n_starts=3), None, np.random.default_rng(0)) for one in halves]
    panels, first_round = [], schedule.first_round

    def counted(likelihood, *arguments):
        panels.append(len(set(likelihood.panels)))
        return first_round(likelihood, *arguments)

    monkeypatch.setattr(schedule, "first_round", counted)
    for ours, theirs in zip(schedule.together(plans(halves)), alone, strict=True):
        assert_allclose(ours.params, theirs.params, rtol=1e-9)
    assert panels[0] == 2


def test_an_error_in_a_stack_reaches_only_the_plan_whose_run_raised_it(halves, monkeypatch):
    begin, bad = schedule.begin, halves[1].store

    def failing(likelihood, *arguments):
        if likelihood.store is bad or bad.shard in likelihood.panels:
            raise np.linalg.LinAlgError
        return begin(likelihood, *arguments)

    def guarded(plan):
        try:
            return (yield from plan).report.converged
        except np.linalg.LinAlgError:
            return "failed"

    monkeypatch.setattr(schedule, "begin", failing)
    assert schedule.together([guarded(plan) for plan in plans(halves)]) == [True, "failed"]


def test_lloyds_steps_equal_scipys():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(80, 3))
    centres = views._spread_out(features, 4, rng)
    assert_array_equal(views._lloyd(features, centres)[0], kmeans2(features, centres)[1])


def three_groups(each):
    values, groups = ar_panel(np.random.default_rng(1), (0.95, 0.4, -0.9), each, 80, noise=0.2)
    return MLGSSM(values, 3, 1, initialization="stationary"), groups


def test_a_searched_split_parts_two_groups_that_one_cluster_holds():
    model, groups = three_groups(12)
    ones = np.ones(3)
    stuck = model.pack(
        weights=[0.17, 0.17, 0.66],
        transition=[0.93, 0.96, -0.4],
        design=ones,
        state_cov=[1, 1, 1.5],
        obs_cov=ones / 10,
    )
    likelihood = model._setup.likelihood
    plan = searched_splits(likelihood, Sample(likelihood), stuck, np.random.default_rng(0), 12)
    best = max((start.params for start in schedule.alone(plan)), key=likelihood.loglike)
    assert len(set(zip(groups, likelihood.partition(stuck), strict=True))) > 3
    assert len(set(zip(groups, likelihood.partition(best), strict=True))) == 3


def test_a_stand_in_has_about_the_likelihood_of_the_whole_and_leads_to_its_maximum(monkeypatch):
    model, groups = three_groups((150, 150, 6))
    plain = model.fit(start_labels=groups)
    for name, value in (("ENOUGH_VALUES", 0), ("FEWEST_OF_A_CLUSTER", 20), ("WORTH_SORTING", 0)):
        monkeypatch.setattr(stand_in, f"_{name}", value)
    monkeypatch.setattr(stand_in, "_WORTH_LABELLING", 0)
    params = plain.params.to_numpy()[None]
    few = stand_in.stand_in(model._setup.likelihood, params, 5)
    assert sorted(np.bincount(few.panels[0].arrays.label)) == [6, 20, 20]
    assert_allclose(few.evaluate(params).llf, plain.llf, rtol=2e-3)
    assert_allclose(model.fit(start_labels=groups).params, plain.params, rtol=1e-4, atol=1e-5)
