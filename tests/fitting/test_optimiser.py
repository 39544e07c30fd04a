from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel

from mlgssm_stats import MLGSSM
from mlgssm_stats._fitting.bfgs import Bfgs, Point
from mlgssm_stats._fitting.em import _over_relax, run_em
from mlgssm_stats._fitting.mstep import maximise
from mlgssm_stats._fitting.stopping import Verdict, stopping_rule
from mlgssm_stats._likelihood import likelihood as likelihood_module

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture(scope="module")
def values():
    return ar_panel(np.random.default_rng(0), each=(20, 15), periods=40)[0]


@pytest.fixture
def passes(monkeypatch):
    """Record the log-likelihood of each pass over the data, and "end" where a run ends."""
    events = []
    expect, memberships, polish = (
        likelihood_module.expect,
        likelihood_module.memberships,
        Bfgs.polish,
    )

    def logged_expect(*arguments):
        stats = expect(*arguments)
        events.extend(np.ravel(stats.llf).tolist())
        return stats

    def logged_memberships(*arguments):
        events.append("memberships")
        return memberships(*arguments)

    def logged_polish(self, tolerance):
        yield from polish(self, tolerance)
        events.append("end")

    monkeypatch.setattr(likelihood_module, "expect", logged_expect)
    monkeypatch.setattr(likelihood_module, "memberships", logged_memberships)
    monkeypatch.setattr(Bfgs, "polish", logged_polish)
    return events


@pytest.mark.parametrize("tolerance", [None, 0])
def test_the_trace_holds_only_steps_that_were_taken(values, passes, tolerance):
    results = MLGSSM(values, k_states=1).fit(n_starts=1, tolerance=tolerance, maxiter=100_000)
    trace = results.mle_retvals["llf"]
    assert results.mle_retvals["converged"]
    assert results.mle_retvals["iterations"] == results.starts["iterations"][0] == len(trace) - 1
    remaining = iter(passes)
    assert all(llf in remaining for llf in trace)  # each is a later E-step than the one before


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, expected",
    [({}, 1), ({"k_states": 1, "trend": "c"}, 1), ({"k_states": 1, "time_effects": "common"}, 2)],
)
def test_one_pass_follows_convergence_and_another_a_correction(values, passes, options, expected):
    results = MLGSSM(values, **options).fit(n_starts=1)
    assert passes.pop() == "memberships"  # for the warnings
    assert results.llf == passes[-1]
    assert passes[::-1].index("end") == expected


def test_over_relaxation_outruns_plain_em(values):
    model = MLGSSM(values, k_states=1)
    likelihood, ones = model._setup.likelihood, np.ones(2)
    params = model.pack(
        weights=[0.5, 0.5],
        transition=[0.2, -0.2],
        design=ones,
        state_cov=ones / 10,
        obs_cov=3 * ones,
        initial_mean=0 * ones,
        initial_cov=ones,
    )
    plain = [likelihood.evaluate(params, moments=True)]
    for _ in range(8):
        params = likelihood.layout.pack(maximise(likelihood, plain[-1]))
        plain.append(likelihood.evaluate(params, moments=True))
    start = likelihood.evaluate(plain[0].params[None], moments=True)
    (run,) = run_em(likelihood, start, max_steps=8, least_gain=0)
    assert_allclose(run.trace[:2], [step.llf for step in plain[:2]])
    assert run.iterations == 8
    assert run.llf > plain[-1].llf + 1


@pytest.mark.parametrize(
    "gained, predicted, verdict",
    [
        (1e-3, 0, Verdict.GO_ON),
        (1e-9, 1e-9, Verdict.CONVERGED),
        (0, 1e-6, Verdict.CONVERGED),  # a prediction that is rounding error
        (0, 1e-2, Verdict.STALLED),
        (0, np.nan, Verdict.STALLED),
    ],
)
def test_a_run_has_converged_when_nothing_was_gained_or_predicted(gained, predicted, verdict):
    assert stopping_rule(gained, predicted, tolerance=1e-8) is verdict


def test_over_relaxation_keeps_the_weights_summing_to_one(values):
    model = MLGSSM(values, k_states=1)
    likelihood, params = model._setup.likelihood, model.fit(n_starts=1).params.to_numpy()
    current = likelihood.evaluate(params[None], moments=True)
    off = current.blocks | {"weights": current.blocks["weights"] * (1 + 1e-9)}
    assert _over_relax(current, off, np.array([1e4]))["weights"].sum() == pytest.approx(
        1, abs=1e-12
    )


@pytest.mark.parametrize("curvature, leaves, most_tries", [(0.1, True, 2), (-1.0, False, 1)])
def test_a_saddle_is_left_by_a_short_step_and_a_parabola_costs_one_try(
    curvature, leaves, most_tries
):
    quartic = float(leaves)

    def point(x):
        llf, slope = curvature * x**2 - quartic * x**4, 2 * curvature * x - 4 * quartic * x**3
        return Point(x, llf[0], slope, None)

    upward = SimpleNamespace(solve=np.copy, upward=np.ones)
    walk, tries = Bfgs(point(np.zeros(1)), 0.0, upward).leave_saddle(1e-7), 1
    with pytest.raises(StopIteration) as end:
        x = next(walk)
        while True:
            x = walk.send(point(x))
            tries += 1
    assert (end.value.value, tries) == (leaves, most_tries)
