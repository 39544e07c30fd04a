"""Stacked runs, the Hessian's subsample, and the search's steps beyond its first starts."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ar_panel
from scipy.cluster.vq import kmeans2

from mlgssm_stats import MLGSSM, datasets
from mlgssm_stats._fitting import optimiser, schedule, subsample
from mlgssm_stats._fitting.attempts import Attempt, best_of, trails
from mlgssm_stats._fitting.fit import Options, fit, plan_fit
from mlgssm_stats._fitting.run import Run, Start
from mlgssm_stats._fitting.search import search
from mlgssm_stats._fitting.search.halving import Halving, halving_starts
from mlgssm_stats._fitting.search.splitting import searched_splits
from mlgssm_stats._fitting.starts import features
from mlgssm_stats._fitting.starts.partitions import make_starts
from mlgssm_stats._fitting.starts.sample import Sample
from mlgssm_stats._fitting.stopping import Verdict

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
    panels, first_round = [], search.first_round

    def counted(likelihood, *arguments):
        panels.append(len(set(likelihood.panels)))
        return first_round(likelihood, *arguments)

    monkeypatch.setattr(search, "first_round", counted)
    for ours, theirs in zip(schedule.run_plans(plans(halves)), alone, strict=True):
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
    assert schedule.run_plans([guarded(plan) for plan in plans(halves)]) == [True, "failed"]


def test_lloyds_steps_equal_scipys():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(80, 3))
    rows -= rows.mean(axis=0)
    tries = features._seed_centres(rows, 4, rng, tries=3)
    for first, labels, between in zip(tries, *features._lloyd(rows, tries), strict=True):
        centres, expected = kmeans2(rows, first)
        assert_array_equal(labels, expected)
        assert_allclose(between, np.square(centres[expected]).sum())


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
    best = max((start.params for start in schedule.run_plan(plan)), key=likelihood.loglike)
    assert len(set(zip(groups, likelihood.partition(stuck), strict=True))) > 3
    assert len(set(zip(groups, likelihood.partition(best), strict=True))) == 3


def test_a_subsample_has_about_the_likelihood_of_the_whole_and_leads_to_its_maximum(monkeypatch):
    model, groups = three_groups((150, 150, 6))
    plain = model.fit(start_labels=groups)
    for name, value in (("ENOUGH_VALUES", 0), ("FEWEST_OF_A_CLUSTER", 20), ("WORTH_SORTING", 0)):
        monkeypatch.setattr(subsample, f"_{name}", value)
    monkeypatch.setattr(subsample, "_WORTH_LABELLING", 0)
    params = plain.params.to_numpy()[None]
    few = subsample.hessian_subsample(model._setup.likelihood, params, 5)
    assert sorted(np.bincount(few.panels[0].arrays.label)) == [6, 20, 20]
    assert_allclose(few.evaluate(params).llf, plain.llf, rtol=2e-3)
    assert_allclose(model.fit(start_labels=groups).params, plain.params, rtol=1e-4, atol=1e-5)


def test_a_cluster_that_holds_calm_and_volatile_series_is_halved_from_its_estimates():
    values, groups = ar_panel(np.random.default_rng(2), (0.8, 0.8, -0.6), 15, 60)
    values[:, groups == 1] *= 4
    model = MLGSSM(values, 2, 1, initialization="stationary")
    small, params = model._setup.likelihood, model.fit(start_labels=groups // 2).params.to_numpy()
    loglike, _, posterior = small.memberships(params)
    large, halvings = small.with_clusters(3), [Halving(posterior.argmax(axis=1), k) for k in (1, 0)]
    clusters = small.layout.by_cluster(params)
    best = schedule.run_plan(halving_starts(large, Sample(small), clusters, loglike, halvings))[
        0
    ].params
    assert len(set(zip(groups, large.partition(best), strict=True))) == 3
    assert large.loglike(best) > small.loglike(params) + 300


@pytest.mark.slow
def test_seeds_agree_on_maxima_of_fertility_that_no_fresh_start_reaches():
    """Fresh starts lead to a log-likelihood of 27,706 with three clusters."""
    model = MLGSSM(datasets.load_fertility(), 3, 2, trend="c")
    assert min(model.fit(rng=seed).llf for seed in range(3)) > 28_359


def search_from(model, *partitions):
    """Return a new search, and a start that has taken one step from each partition."""
    fits = [model.fit(start_labels=labels, maxiter=1) for labels in partitions]
    starts = [Start("given", results.params.to_numpy()) for results in fits]
    return search.Search(model._setup.likelihood, 200, 1e-8, np.random.default_rng(0), 1), starts


def finished_together(monkeypatch, leader_collapses_at=None):
    """Finish a good and a poor start in rounds of a few steps, and return the search."""
    monkeypatch.setattr(optimiser, "_FIRST_ROUND", 0)
    monkeypatch.setattr(optimiser, "_ROUND", 0)
    monkeypatch.setattr(search, "_RECENT", 2)
    model, groups = three_groups(12)
    poor = np.where(groups == 2, 1 + np.arange(36) % 2, 0)
    found, starts = search_from(model, groups, poor)
    numbers = schedule.run_plan(found._begin(starts))
    rounds = iter(range(100))

    def judged(attempt):
        is_leader = attempt.run.trace[0] == found.attempts[0].run.trace[0]
        collapses = is_leader and leader_collapses_at and next(rounds) >= leader_collapses_at
        return attempt._replace(collapsed=bool(collapses))

    monkeypatch.setattr(found, "_with_numbers_checked", judged)
    schedule.run_plan(found._finish(numbers))
    return found


def test_a_run_that_cannot_catch_up_stops_unless_the_leader_collapses(monkeypatch):
    leader, other = (attempt.run for attempt in finished_together(monkeypatch).attempts)
    assert leader.converged
    assert (other.converged, other.message) == (False, Verdict.BEHIND.value)
    resumed = finished_together(monkeypatch, leader_collapses_at=1).attempts[1].run
    assert resumed.converged and resumed.iterations > other.iterations


def test_a_run_ends_early_at_a_maximum_that_another_has_reached(halves):
    likelihood = halves[0]
    start = next(make_starts(likelihood, Sample(likelihood), np.random.default_rng(0))).params
    (begun,) = optimiser.begin(likelihood, [start], 1, 1e-8)
    (whole,) = optimiser.finish(likelihood, [begun], 200, 1e-8)
    (early,) = optimiser.finish(likelihood, [replace(begun, known_maxima=(whole.llf,))], 200, 1e-8)
    assert early.message == Verdict.JOINED.value and early.iterations < whole.iterations
    assert 0 < whole.llf - early.llf < 0.002


def test_of_runs_at_one_maximum_only_the_winner_takes_the_last_rounds(monkeypatch):
    model, groups = three_groups(12)
    moved = np.where(np.arange(36) % 12, groups, (groups + 1) % 3)
    found, starts = search_from(model, groups, moved)
    stacks, next_round = [], search.next_round

    def counted(likelihood, runs, *limits):
        stacks.append(len(runs))
        return next_round(likelihood, runs, *limits)

    monkeypatch.setattr(search, "next_round", counted)
    schedule.run_plan(found._finish(schedule.run_plan(found._begin(starts))))
    assert stacks[-1] == 1 and all(attempt.run.converged for attempt in found.attempts)
    assert {one.run.message for one in found.attempts} == {
        Verdict.CONVERGED.value,
        Verdict.JOINED.value,
    }
    for attempts in (found.attempts, found.attempts[::-1]):
        assert best_of(attempts).run.message == Verdict.CONVERGED.value


def test_a_run_that_only_passes_the_height_of_another_does_not_follow_it():
    def attempt(*trace, collapsed=False):
        return Attempt("", Run(None, None, False, list(trace)), True, collapsed)

    leader = attempt(5.0)
    assert trails(attempt(0.0, 4.999, 4.9995, 4.9999), leader)
    assert not trails(attempt(0.0, 4.0, 4.5, 4.9999), leader)
    assert not trails(attempt(5.0001, 5.0002, 5.0003), leader)
    assert not trails(attempt(4.999, 4.9995, 4.9999, collapsed=True), leader)


def test_plans_that_need_another_round_catch_up_before_the_others_go_on(monkeypatch):
    first, later, served = search.first_round, schedule.next_round, []

    def plan(likelihood, *stages):
        for stage in stages:
            yield schedule.Request(stage, likelihood, [], 1, 0.0)

    def answer(requests, n_jobs):
        served.append((requests[0].stage, len(requests)))
        return [[] for _ in requests]

    monkeypatch.setattr(schedule, "_answer", answer)
    likelihood = three_groups(2)[0]._setup.likelihood
    schedule.run_plans([plan(likelihood, first, first), plan(likelihood, first, later, first)])
    assert served == [(first, 2), (later, 1), (first, 2)]


@pytest.mark.slow
def test_no_run_joins_one_that_has_itself_stopped_short():
    fertility = datasets.load_fertility().loc[::5].dropna(axis="columns", how="all")
    options = {"time_effects": "cluster", "series_scale": "random", "initialization": "stationary"}
    heights = MLGSSM(fertility, 3, **options).fit().starts.query("best and converged")["llf"]
    assert len(heights) > 5 and np.ptp(heights) < 0.002


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 5])
def test_a_few_extreme_series_get_a_cluster_where_that_is_the_higher_maximum(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(30, 170)) + 0.45 * rng.normal(size=(30, 3))[:, np.arange(170) % 3]
    y[:, :8] += 2.5 * rng.normal(size=(30, 8))
    y[:, :2] += 2 * rng.normal(size=(30, 1))

    def loglike(pairs):
        """Return the maximised log-likelihood of the partition into two pairs and the rest."""
        groups = [y[:, list(pair)] for pair in pairs] + [np.delete(y, np.ravel(pairs), axis=1)]
        squares = sum(group.size * group.var(axis=1).mean() for group in groups)
        shares = sum(group.shape[1] * np.log(group.shape[1] / 170) for group in groups)
        return shares - y.size / 2 * (np.log(2 * np.pi * squares / y.size) + 1)

    choices = combinations(combinations(range(8), 2), 2)
    best = max(loglike(pairs) for pairs in choices if len(set(np.ravel(pairs))) == 4)
    results = MLGSSM(y, 3, 0, time_effects="cluster", shared="obs_cov").fit(n_jobs=1)
    assert results.starts.query("best")["llf"].max() > best - 0.01
