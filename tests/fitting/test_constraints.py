"""The search under constraints."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from growth_case import KEYS, growth_model, growth_panel, kinds
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import EstimationWarning

from mlgssm_stats import MLGSSM
from mlgssm_stats._fitting.attempts import as_attempts
from mlgssm_stats._fitting.constraints import make_feasible
from mlgssm_stats._fitting.numbering import has_swapped, prepare_start
from mlgssm_stats._fitting.optimiser import begin
from mlgssm_stats._fitting.schedule import run_plan
from mlgssm_stats._fitting.search.search import Search

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
QUICK = {"n_starts": 4}


@pytest.fixture(scope="module")
def frame():
    return growth_panel(size=60)


@pytest.fixture(scope="module")
def with_state(frame):
    """A model whose state acts as the level, and trades off against the constant and slope."""
    return MLGSSM.from_formula("y ~ t + x", frame, **KEYS, k_states=1, shared=["x", "obs_cov"])


@pytest.mark.slow
def test_a_true_constraint_keeps_the_classes(with_state):
    free = with_state.fit(**QUICK)
    held = with_state.fit_constrained({"beta.t[0]": 0.0}, **QUICK)
    assert (held.labels == free.labels).mean() > 0.95
    assert 0 <= free.llf - held.llf < 3
    one_run = with_state.fit_constrained({"beta.t[0]": 0.0}, start_params=free.params)
    assert held.llf >= one_run.llf - 1e-6


def test_a_start_holds_its_partition_until_it_has_adapted_to_the_constraints(frame):
    far = frame.assign(x=frame["x"] + 1000)  # so the constant must follow the slope a long way
    model = growth_model(far, shared="dynamics")
    free = model.fit(**QUICK)
    likelihood = replace(model._setup.likelihood, fixed={model.param_names.index("beta.x[0]"): 0.4})
    start = free.params.to_numpy()
    assert likelihood.memberships(make_feasible(likelihood, start)).posterior[:, 0].sum() < 1
    settled = prepare_start(likelihood, free.posterior.to_numpy(), start)
    assert (likelihood.memberships(settled).posterior.argmax(axis=1) == free.labels).mean() > 0.9


@pytest.mark.slow
def test_a_state_that_is_held_still_is_a_random_level(frame, with_state):
    still = {"transition.1.1": 1, "state_cov.1.1": 0, "initial_mean.1": 0}
    constraints = {f"{name}[{k}]": value for name, value in still.items() for k in range(2)}
    held = with_state.fit_constrained(constraints, **QUICK)
    level = growth_model(frame, shared=["x", "obs_cov"]).fit(**QUICK)
    assert_allclose(held.llf, level.llf, atol=1e-6)
    assert held.df_model == level.df_model
    assert (held.labels == with_state.fit(**QUICK).labels).mean() > 0.9


@pytest.mark.slow
def test_a_false_constraint_does_not_pass_to_the_cluster_of_which_it_is_true(frame):
    """The classes are so far apart in level that the slope alone does not exchange them."""
    model = growth_model(frame.assign(y=frame["y"] + 20 * frame["kind"]))
    free = model.fit(**QUICK)
    swapped = model.fit_constrained({"beta.t[1]": 0.0}, start_labels=1 - kinds(frame))
    held = model.fit_constrained({"beta.t[1]": 0.0}, **QUICK)
    assert free.llf - swapped.llf < 3 and free.llf - held.llf > 50
    assert_array_equal(held.labels, free.labels)
    assert "changed places" not in str(held.summary())


def test_a_higher_run_whose_clusters_swap_is_set_aside(frame):
    model = growth_model(frame.assign(y=frame["y"] + 20 * frame["kind"]))
    free = model.fit(**QUICK)
    likelihood = replace(model._setup.likelihood, fixed={model.param_names.index("beta.t[1]"): 0})
    reference, params = free.posterior.to_numpy(), free.params.to_numpy()
    mirrored = likelihood.layout.reorder(params, np.array([1, 0]))
    search = Search(likelihood, 100, 1e-8, np.random.default_rng(0), 1, params)
    runs = begin(
        likelihood, [make_feasible(likelihood, start) for start in (mirrored, params)], 5, 1e-8
    )
    search.attempts = as_attempts(likelihood, ["", ""], runs, False)
    run_plan(search._finish([0, 1]))
    higher, lower = search.attempts
    assert higher.swapped and higher.run.llf > lower.run.llf
    assert run_plan(search.finish_best()) is lower
    assert not has_swapped(likelihood, reference, prepare_start(likelihood, reference, mirrored))


@pytest.mark.slow
def test_a_swap_that_the_direct_run_makes_is_warned_of_and_noted(frame):
    model = growth_model(frame)
    with pytest.warns(EstimationWarning, match="changed places"):
        held = model.fit_constrained({"beta.t[1]": 0.0}, **QUICK)
    assert (held.labels == 1 - kinds(frame)).mean() > 0.9
    assert "changed places" in str(pickle.loads(pickle.dumps(held)).summary())


@pytest.mark.slow
def test_known_labels_and_constraints_name_the_same_clusters(frame):
    known = (1 - kinds(frame))[:10]
    held = growth_model(frame, known_labels=known).fit_constrained({"beta.t[1]": 0.0}, **QUICK)
    assert_array_equal(held.labels[:10], known)
    assert held.params["beta.t[0]"] > 0.8 and np.isnan(held.bse["beta.t[1]"])
