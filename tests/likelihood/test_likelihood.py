from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import log_density, mixture, moments, ragged_panel, random_matrices
from scipy.special import logsumexp
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.api import SARIMAX, VARMAX, DynamicFactor, UnobservedComponents
from statsmodels.tsa.statespace.mlemodel import MLEModel

from mlgssm_stats import MLGSSM
from mlgssm_stats._likelihood.estep import series_statistics


def assert_score_is_the_derivative(model, params):
    numeric = approx_fprime(params, model.loglike, epsilon=1e-6, centered=True)
    assert_allclose(model.score(params), numeric, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("n, p", [(1, 1), (2, 1), (3, 2), (1, 3), (5, 1)])
@pytest.mark.parametrize("initialization", ["estimated", "stationary"])
def test_likelihood_and_posterior_equal_the_dense_density(n, p, initialization):
    rng = np.random.default_rng(10 * n + p)
    # Twenty complete series share their variances; the others have their own.
    panel = ragged_panel(rng, 19, p=p) + list(rng.normal(size=(20, 9, p)))
    matrices = random_matrices(rng, 3, n, p, first_state=initialization == "estimated")
    model = MLGSSM(panel, 3, n, initialization=initialization)
    params = model.pack(**matrices)
    llf, posterior = mixture(matrices, panel)
    assert_allclose(model.loglike(params), llf, rtol=0, atol=1e-8)
    assert_allclose(model.smooth(params).posterior, posterior, rtol=0, atol=1e-8)
    assert_score_is_the_derivative(model, params)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_independent_noise_taken_in_stages_equals_the_dense_density(missing):
    rng = np.random.default_rng(3)
    panel = ragged_panel(rng, 18, p=5, missing=missing)
    z = [rng.normal(size=(len(y), 1)) for y in panel]
    matrices = random_matrices(rng, 2, 2, 5, k_exog=1)
    matrices["obs_cov"] *= np.eye(5)
    model = MLGSSM(panel, 2, 2, exog=z, obs_cov_type="diagonal")
    params = model.pack(**matrices)
    assert model._setup.structure.equations.in_stages
    assert_allclose(model.loglike(params), mixture(matrices, panel, z)[0], atol=1e-8, rtol=0)
    assert_score_is_the_derivative(model, params)

    # The smoother of the same model with a full obs_cov takes a period at once.
    whole = MLGSSM(panel, 2, 2, exog=z)
    ours, theirs = model.smooth(params), whole.smooth(whole.pack(**matrices))
    assert_allclose(np.vstack(ours.smoothedvalues), np.vstack(theirs.smoothedvalues), atol=1e-10)


@pytest.mark.parametrize("initialization", ["estimated", "diffuse"])
def test_long_series_of_unequal_lengths_add_up_to_their_own_statistics(initialization):
    """They share their variances, which converge. Kept apart, they have a lane's worth each."""
    rng = np.random.default_rng(4)
    panel = [rng.normal(size=(periods, 1)) for periods in [1, 2, *rng.integers(90, 150, 18)]]
    matrices = random_matrices(rng, first_state=initialization == "estimated")
    model = MLGSSM(panel[2 * (initialization == "estimated") :], initialization=initialization)
    likelihood, params = model._setup.likelihood, model.pack(**matrices)
    shard, found = likelihood.store.shard, likelihood.evaluate(params, moments=True)
    e_step = likelihood.e_step(params, score=True, moments=True, by_series=True)
    (batch,) = e_step.batches(shard)
    assert batch.shared and batch.is_ragged
    apart = series_statistics(shard.arrays, e_step, batch).vector.sum(axis=0)
    assert_allclose(found.stats.vector, apart, rtol=1e-9, atol=1e-9)
    assert_score_is_the_derivative(model, params)
    if initialization == "estimated":
        assert_allclose(found.llf, mixture(matrices, panel[2:])[0], atol=1e-8, rtol=0)


def test_regressors_in_both_equations_equal_the_dense_density():
    rng = np.random.default_rng(1)
    panel = ragged_panel(rng, p=2)
    z, u = ([rng.normal(size=(len(y), k)) for y in panel] for k in (2, 1))
    matrices = random_matrices(rng, 2, 3, 2, k_exog=4, k_state=1)
    model = MLGSSM(panel, 2, 3, exog=z, exog_state=u, trend="ct")
    with_trend = [np.column_stack([np.ones(len(x)), np.arange(1, len(x) + 1), x]) for x in z]
    params = model.pack(**matrices)
    assert_allclose(
        model.loglike(params), mixture(matrices, panel, with_trend, u)[0], atol=1e-8, rtol=0
    )
    assert_score_is_the_derivative(model, params)


@pytest.mark.parametrize("kind", ["cluster", "common"])
def test_time_effects_and_membership_run_on_the_calendar(kind):
    rng = np.random.default_rng(2)
    wide = rng.normal(size=(8, 7))
    entry = np.arange(7) % 3
    wide[np.arange(8)[:, None] < entry] = wide[5, 0] = np.nan
    x = np.column_stack([np.ones(7), rng.normal(size=7)])
    path = rng.normal(size=(2, 8, 1))[[0, int(kind == "cluster")]]
    coef = np.array([[0, 0], [0.3, -1.0]])
    matrices = random_matrices(rng)
    del matrices["weights"]
    model = MLGSSM(wide, time_effects=kind, exog_membership=x)
    params = model.pack(**matrices, time_effects=path, membership_coef=coef)

    density = [
        [log_density(wide[e:, i] - path[k, e:, 0], *moments(matrices, k, 8 - e)) for k in range(2)]
        for i, e in enumerate(entry)
    ]
    prior = x @ coef.T - logsumexp(x @ coef.T, axis=1, keepdims=True)
    assert_allclose(
        model.loglike(params), logsumexp(prior + density, axis=1).sum(), atol=1e-8, rtol=0
    )
    assert_score_is_the_derivative(model, params)


@pytest.mark.parametrize("n, p", [(1, 1), (3, 1), (3, 2), (1, 2)])
def test_diffuse_likelihood_equals_statsmodels_exact_one(n, p):
    rng = np.random.default_rng(3)
    panel = [*ragged_panel(rng, 5, p=p), rng.normal(size=(1, p))]
    matrices = random_matrices(rng, 1, n, p, first_state=False)
    expected = 0
    for y in panel:
        peer = MLEModel(y, k_states=n, initialization="diffuse")
        peer["selection"] = np.eye(n)
        for name in ("transition", "design", "state_cov", "obs_cov"):
            peer[name] = matrices[name][0]
        expected += peer.ssm.loglike()
    model = MLGSSM(panel, 1, n, initialization="diffuse")
    assert_allclose(model.loglike(model.pack(**matrices)), expected, rtol=0, atol=1e-7)
    assert_score_is_the_derivative(model, model.pack(**matrices))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "component, p",
    [
        (partial(SARIMAX, order=(2, 0, 1), trend="c"), 1),
        (partial(SARIMAX, order=(1, 1, 1), trend="c", use_exact_diffuse=True), 1),
        (partial(SARIMAX, order=(1, 0, 0), seasonal_order=(1, 1, 1, 4), use_exact_diffuse=True), 1),
        (partial(UnobservedComponents, level="lltrend", cycle=True, use_exact_diffuse=True), 1),
        (partial(VARMAX, order=(1, 0)), 2),
        (partial(DynamicFactor, k_factors=1, factor_order=2), 3),
    ],
)
def test_a_component_has_its_own_likelihood(component, p):
    rng = np.random.default_rng(4)
    panel = ragged_panel(rng, 4, periods=30, p=p, missing=0.1)
    peer = component(rng.normal(size=(50, p)))
    rows = [peer.transform_params(rng.uniform(0.3, 0.8, len(peer.param_names))) for _ in range(2)]
    model = MLGSSM(panel, component=component)
    params = model.pack(weights=[0.4, 0.6], component_params=rows)
    density = [[component(y).loglike(row) for row in rows] for y in panel]
    assert_allclose(
        model.loglike(params), logsumexp(np.log([0.4, 0.6]) + density, axis=1).sum(), atol=1e-6
    )
    assert_score_is_the_derivative(model, params)


def test_shared_and_diagonal_parameters_add_their_derivatives():
    rng = np.random.default_rng(5)
    matrices = random_matrices(rng, 2, 2, 2, k_exog=1)
    matrices |= {"obs_cov": np.diag([0.5, 2.0]), "obs_coef": [[0.1], [0.2]]}
    options = {"trend": "c", "obs_cov_type": "diagonal", "shared": ["const", "obs_cov"]}
    model = MLGSSM(ragged_panel(rng, p=2), **options)
    assert_score_is_the_derivative(model, model.pack(**matrices))
