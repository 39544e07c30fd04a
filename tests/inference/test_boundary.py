"""Errors at a boundary, against the expected information of the density written out in full."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel, moments
from statsmodels.tsa.statespace.structural import UnobservedComponents

from mlgssm_stats import MLGSSM
from mlgssm_stats._inference import expected_information

ROOT, STATE, NOISE = "transition.1.1[0]", "state_cov.1.1[0]", "obs_cov.1.1[0]"
pytestmark = pytest.mark.filterwarnings("ignore")


def dense_covariance(results, periods, extra=lambda matrices: 0):
    """Invert the information tr(V^-1 dV V^-1 dV) / 2 + dm' V^-1 dm of the estimated parameters."""
    free = results.params.index[results.bse.notna()]

    def mean_and_cov(params):
        matrices = vars(results.model.unpack(params))
        ones = np.ones((periods, 1)) if matrices["obs_coef"] is not None else None
        mean, cov = moments(matrices, 0, periods, ones)
        return mean, cov + extra(matrices)

    precision, slopes = np.linalg.inv(mean_and_cov(results.params)[1]), []
    for name in free:
        step = 1e-6 * (results.params.index == name)
        pairs = zip(*(mean_and_cov(results.params + s) for s in (step, -step)), strict=True)
        slopes.append([(a - b) / 2e-6 for a, b in pairs])
    information = [
        [np.trace(precision @ V @ precision @ W) / 2 + m @ precision @ n for n, W in slopes]
        for m, V in slopes
    ]
    return pd.DataFrame(np.linalg.inv(information) / results.n_series, free, free)


def without_noise(seed=1, root=0.4, each=400, periods=12):
    return ar_panel(np.random.default_rng(seed), (root,), each, periods, noise=0)[0]


def at_boundary(make, **options):
    """Fit the model of one seed after another, and return the first fit on a boundary."""
    for seed in range(20):
        results = make(seed).fit(n_starts=2, **options)
        if results._estimate.covariance.on_boundary.any():
            return results
    raise AssertionError("No fit ended on a boundary.")


@pytest.fixture(scope="module")
def fit():
    return at_boundary(lambda seed: MLGSSM(without_noise(seed), 1, 1, initialization="stationary"))


@pytest.mark.parametrize("cov_type", ["oim", "opg", "robust", "cluster", "twoway"])
def test_every_kind_of_error_is_that_of_the_whole_information(cov_type):
    def make(seed):
        return MLGSSM(without_noise(seed, each=150, periods=80), 1, 1, initialization="stationary")

    results = at_boundary(make, cov_type=cov_type)
    expected = np.sqrt(np.diag(dense_covariance(results, 80)))
    assert_allclose(results.bse.dropna(), expected, rtol=0.06 if cov_type == "oim" else 0.25)
    held = results.model.fit_constrained({NOISE: results.params[NOISE]}, results.params)
    assert results.bse[ROOT] > 2 * held.bse[ROOT]


@pytest.mark.parametrize("trend", ["n", "c"])
def test_a_first_state_and_a_constant_follow_the_variance_that_leaves_zero(trend):
    results = at_boundary(
        lambda seed: MLGSSM(
            without_noise(seed) + 3 * 0.4 ** np.arange(12)[:, None], 1, 1, trend=trend
        )
    )
    assert_allclose(results.bse.dropna(), np.sqrt(np.diag(dense_covariance(results, 12))), rtol=0.1)


def test_a_variance_of_levels_at_zero():
    def make(seed):
        y = ar_panel(np.random.default_rng(seed), (0.7,), 500, 10, noise=0.7)[0]
        return MLGSSM(y, 1, 1, trend="c", series_effects="random")

    results = at_boundary(make)
    expected = dense_covariance(results, 10, lambda matrices: matrices["re_cov"].item())
    assert results.params["re_cov.1.1[0]"] < 1e-8
    assert_allclose(results.bse.dropna(), np.sqrt(np.diag(expected)), rtol=0.12)


def test_derived_quantities_have_the_whole_covariance(fit):
    cov, params = dense_covariance(fit, 12), fit.params
    # To first order the MA term is -root * noise / state, and sigma2 is state + (1 + root^2) noise.
    slopes = np.array([[0, 0, -params[ROOT] / params[STATE]], [0, 1, 1 + params[ROOT] ** 2]])
    found = fit.dynamics().loc[[(0, "ma.L1"), (0, "sigma2")], "std_err"]
    assert_allclose(found, np.sqrt(np.diag(slopes @ cov.to_numpy() @ slopes.T)), rtol=0.07)


def test_a_components_variance_at_zero_equals_the_same_free_model():
    component = partial(UnobservedComponents, irregular=True, autoregressive=1)
    ours = at_boundary(lambda seed: MLGSSM(without_noise(seed), 1, component=component))
    free = MLGSSM(ours.model.endog.reshape(400, 12).T, 1, 1, initialization="stationary").fit()
    assert_allclose(ours.bse.iloc[[3, 2, 1]], free.bse[[ROOT, STATE, NOISE]], rtol=0.06)
    assert ours.conf_int().loc["sigma2.irregular[0]", 0] == 0


def test_an_ma_root_on_the_unit_circle_has_an_error_of_the_bootstraps_size():
    def make(seed):
        e = np.random.default_rng(seed).normal(size=(61, 40))
        y = e[1:] + e[:-1]
        for t in range(2, 60):
            y[t] += 1.2 * y[t - 1] - 0.6 * y[t - 2]
        return MLGSSM(y[-12:], 1, 2, initialization="stationary")

    results = at_boundary(make)
    ours, draws = (
        one.dynamics()["std_err"][0, "ma.L1"] for one in (results, results.bootstrap(40))
    )
    assert 0.7 < ours / draws < 5
    assert "\nma.L1! " in str(results.summary())


def test_the_errors_depend_on_neither_the_units_nor_the_order_of_the_series(fit):
    y = fit.model.endog.reshape(400, 12).T
    other = MLGSSM(1e3 * y[:, ::-1], 1, 1, initialization="stationary").fit(n_starts=2)
    assert_allclose(other.bse[[ROOT, STATE, NOISE]] / [1, 1e6, 1e6], fit.bse.dropna(), rtol=1e-4)


def test_integer_weights_equal_repeated_series(fit):
    y = fit.model.endog.reshape(400, 12).T
    doubled = MLGSSM(y, 1, 1, initialization="stationary", series_weights=np.full(400, 4)).fit()
    assert_allclose(2 * doubled.bse, fit.bse, rtol=1e-4)


def test_the_errors_are_saved(fit):
    loaded = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(loaded.dynamics(), fit.dynamics())
    assert "treat these parameters as estimated" in " ".join(str(loaded.summary()).split())


def test_a_model_too_large_to_simulate_says_that_its_errors_are_conditional(fit, monkeypatch):
    monkeypatch.setattr(expected_information, "_MAX_SCORES", 1)
    results = fit.get_robustcov_results("oim")
    assert np.isnan(results.bse[NOISE]) and results.bse[ROOT] < fit.bse[ROOT] / 2
    assert "conditional on these values" in " ".join(str(results.summary()).split())
