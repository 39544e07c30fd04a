from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel, moments, random_matrices
from scipy.linalg import solve_discrete_are
from scipy.signal import freqz
from statsmodels.tsa.arima_process import arma2ma
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM
from mlgssm_stats._prediction.responses import spectra

DRAWS = 20_000


def test_future_paths_have_the_forecast_distribution(case, results):
    draws, clusters = results.simulate(
        4, anchor="end", repetitions=DRAWS, exog=case.future, return_labels=True, rng=0
    )
    table = results.get_forecast(4, case.future).summary_frame(0.2)
    assert draws.index.equals(table.index)
    assert (np.abs(draws.mean(axis=1) - table["mean"]) < 0.03 * table["mean_se"]).all()
    assert_allclose(draws.lt(table["mean_ci_lower"], axis=0).mean(axis=1), 0.1, atol=0.01)
    assert_allclose((clusters == 1).mean(axis=1), results.posterior[1], atol=0.015)


def test_new_series_have_their_clusters_dense_moments(case, results):
    data, labels = results.simulate(6, n_series=DRAWS, series="s4", return_labels=True, rng=0)
    assert_allclose(np.bincount(labels) / DRAWS, case.matrices["weights"], atol=0.015)
    rows = case.sample.loc["s4"].loc[:2005]
    exog = np.column_stack([np.ones(len(rows)), rows.index - 1999, rows.z])
    mean, cov = moments(case.matrices, 1, len(rows), exog, rows[["u"]].to_numpy())
    values, sd = data.to_numpy().reshape(DRAWS, -1)[labels == 1], np.sqrt(cov.diagonal())
    assert_allclose((values.mean(axis=0) - mean) / sd, 0, atol=0.06)
    assert_allclose((np.cov(values.T) - cov) / np.outer(sd, sd), 0, atol=0.08)


def test_a_new_panel_has_the_layout_of_the_data_and_follows_its_seed(two_ar):
    index = pd.date_range("2020-01-31", periods=8, freq="ME")
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 3)), index[:5], list("xyz"))
    results = two_ar(data.mask(np.eye(5, 3, dtype=bool)))
    panel = results.simulate(8, rng=1)
    assert panel.index.equals(index) and list(panel) == list("xyz") and panel.notna().all(axis=None)
    assert panel.equals(results.simulate(8, rng=1)) and not panel.equals(results.simulate(8, rng=2))
    assert results.apply(data.x).simulate(4, n_series=7).shape == (4, 7)


def test_what_cannot_be_simulated_is_refused(results):
    with pytest.raises(ValueError, match="Pass exog for all the simulated periods"):
        results.simulate(50)
    with pytest.raises(ValueError, match="continues old ones"):
        results.simulate(2, anchor="end", n_series=3)
    with pytest.raises(ValueError, match="beyond the limit"):
        results.simulate(1000, repetitions=10**9)


@pytest.mark.parametrize(("ma", "invertible"), [(0.4, 0.4), (2.5, 0.4), (-1.0, -1.0)])
def test_responses_are_those_of_the_invertible_arima(ma, invertible):
    build = partial(SARIMAX, order=(1, 1, 1), enforce_invertibility=False)
    model = MLGSSM(np.random.default_rng(0).normal(size=20), 1, component=build)
    found = model.smooth([1, 0.5, ma, 2.0], cov_type="none").impulse_responses(8)
    assert_allclose(found["coef"], arma2ma([1, -1.5, 0.5], [1, invertible], 9), atol=1e-6)


def test_responses_of_several_variables_follow_the_riccati_equation():
    rng = np.random.default_rng(0)
    m = random_matrices(rng, n=3, p=2)
    model = MLGSSM(rng.normal(size=(8, 10, 2)), k_states=3)
    results = model.smooth(model.pack(**m), cov_type="none")
    found = results.impulse_responses(3, "y2", orthogonalized=True, cumulative=True)
    A, C, G, S = (m[name][1] for name in ("transition", "design", "state_cov", "obs_cov"))
    P = solve_discrete_are(A.T, C.T, G, S)
    F = C @ P @ C.T + S
    later = [C @ np.linalg.matrix_power(A, h) @ P @ C.T @ np.linalg.inv(F) for h in (1, 2, 3)]
    expected = np.cumsum([np.eye(2), *later], axis=0) @ np.linalg.cholesky(F)
    assert_allclose(found.loc[(1, "y2"), "coef"].unstack("response"), expected[..., 1], atol=1e-10)


def test_bands_of_an_autoregression_are_the_delta_methods():
    values, _ = ar_panel(np.random.default_rng(0), phis=[0.6], each=10, noise=0)
    results = MLGSSM(values, 1, component=partial(SARIMAX, order=(1, 0, 0))).fit(n_starts=1)
    phi, error, steps = results.params["ar.L1[0]"], results.bse["ar.L1[0]"], np.arange(5)
    found = results.impulse_responses(4, alpha=0.1)
    assert_allclose(found["std_err"], steps * phi ** (steps - 1.0) * error, rtol=1e-5)
    assert_allclose(found["ci_upper"], phi**steps + 1.644854 * found["std_err"], rtol=1e-6)


def test_the_spectrum_is_that_of_the_arma():
    model = MLGSSM(np.arange(9.0) % 4, 1, component=partial(SARIMAX, order=(1, 0, 1)))
    matrices = model.smooth([1, 0.5, 0.3, 2.0])._filtered.matrices
    frequencies = np.linspace(0, 0.5, 7)
    expected = 2 * np.abs(freqz([1, 0.3], [1, -0.5], 2 * np.pi * frequencies)[1]) ** 2
    assert_allclose(spectra(matrices, frequencies)[0, :, 0], expected)


def test_many_variables_with_independent_noise_are_drawn_with_their_covariance():
    rng = np.random.default_rng(0)
    matrices = random_matrices(rng, 1, 1, 5) | {"obs_cov": np.diag(np.arange(1.0, 6))[None]}
    model = MLGSSM(rng.normal(size=(4, 9, 5)), 1, 1, obs_cov_type="diagonal")
    draws = np.asarray(model.smooth(model.pack(**matrices)).simulate(2, n_series=DRAWS, rng=0))
    assert_allclose(np.cov(draws.reshape(DRAWS, 10).T), moments(matrices, 0, 2)[1], 0.05, 0.15)


def test_futures_have_the_forecasts_spread_where_some_states_are_known_exactly():
    """Such states have variances of rounding error, and correlations of any size."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(24, 400)).cumsum(axis=0)
    values[1:][rng.random((23, 400)) < 0.12] = np.nan
    component = partial(SARIMAX, order=(1, 1, 0), seasonal_order=(0, 1, 0, 4))
    results = MLGSSM(values, 1, component=component).smooth([1, 0.43, 1.3], cov_type="none")
    sd = results.simulate(1, anchor="end", repetitions=400, rng=0).std(axis=1)
    assert_allclose(sd / np.ravel(results.get_forecast(1).se_mean), 1, atol=0.16)


def test_an_unknown_volatility_leaves_only_its_own_series_without_a_future():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(4), range(9)])
    frame = pd.DataFrame(rng.normal(size=(36, 2)), rows, ["y", "g"])
    frame.loc[(0, 8)] = np.nan
    model = MLGSSM(frame, 1, 2, exog_scale=["g"], series_effects="random")
    matrices = random_matrices(rng, 1, first_state=False)
    params = model.pack(**matrices, scale_coef=[[0.2]], re_cov=[[[1.0]]])
    future = pd.DataFrame({"g": 0.0}, pd.MultiIndex.from_product([range(4), [9]]))
    with pytest.warns(UserWarning, match="NaN"):
        drawn = model.smooth(params).simulate(1, anchor="end", exog=future, rng=0)
    assert list(np.isnan(np.ravel(drawn))) == [True, False, False, False]
