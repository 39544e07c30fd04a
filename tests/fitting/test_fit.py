import threading
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ar_panel, ragged_panel, random_matrices
from scipy.special import softmax
from statsmodels.tsa.api import SARIMAX
from statsmodels.tsa.statespace.mlemodel import MLEModel

from mlgssm_stats import MLGSSM, cluster_similarity, datasets
from mlgssm_stats._fitting.schedule import run_plan
from mlgssm_stats._fitting.search import regrouping
from mlgssm_stats._fitting.starts.sample import Sample

unconverged = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def smoothed(y, m, k):
    peer = MLEModel(y, k_states=m["transition"].shape[1])
    peer["selection"] = np.eye(peer.k_states)
    for name in ("transition", "design", "state_cov", "obs_cov"):
        peer[name] = m[name][k]
    peer.ssm.initialize_known(m["initial_mean"][k], m["initial_cov"][k])
    out = peer.ssm.smooth()
    x = out.smoothed_state.T
    xx = out.smoothed_state_cov.transpose(2, 0, 1) + x[:, :, None] * x[:, None]
    lagged = out.smoothed_state_autocov.transpose(2, 0, 1)[:-1] + x[1:, :, None] * x[:-1, None]
    return out.llf, x, xx, lagged


@unconverged
@pytest.mark.parametrize("p", [1, 2])
def test_a_plain_step_equals_the_papers_formulas(p):
    rng = np.random.default_rng(0)
    panel = ragged_panel(rng, 7, p=p, missing=0)
    m = random_matrices(rng, 2, 2, p)
    m["design"][:, 0] = 1
    # With diagonal noise, holding one row of the design leaves the other rows as they are.
    m["obs_cov"] = m["obs_cov"] * np.eye(p)
    model = MLGSSM(panel)
    new = model.fit(model.pack(**m), method="umatani", maxiter=1).matrices

    passes = [[smoothed(y, m, k) for k in range(2)] for y in panel]
    posterior = softmax(np.log(m["weights"]) + [[s[0] for s in row] for row in passes], axis=1)
    assert_allclose(new.weights, posterior.mean(axis=0))
    for k in range(2):

        def total(term, k=k):
            return sum(
                w * term(y, *row[k][1:])
                for w, y, row in zip(posterior[:, k], panel, passes, strict=True)
            )

        cross, yx = total(lambda y, x, xx, lag: lag.sum(0)), total(lambda y, x, xx, lag: y.T @ x)
        A = cross @ np.linalg.inv(total(lambda y, x, xx, lag: xx[:-1].sum(0)))
        G = (total(lambda y, x, xx, lag: xx[1:].sum(0)) - A @ cross.T) / total(
            lambda y, *_: len(y) - 1
        )
        second = total(lambda y, x, xx, lag: xx.sum(0))
        C = yx @ np.linalg.inv(second)
        C[0] = 1
        S = total(lambda y, *_: y.T @ y) - C @ yx.T - yx @ C.T + C @ second @ C.T
        mu = total(lambda y, x, *_: x[0]) / posterior[:, k].sum()
        P = total(lambda y, x, xx, lag: xx[0]) / posterior[:, k].sum() - np.outer(mu, mu)
        found = (
            new.transition,
            new.state_cov,
            new.design,
            new.obs_cov,
            new.initial_mean,
            new.initial_cov,
        )
        for ours, theirs in zip(
            found, (A, G, C, S / total(lambda y, *_: len(y)), mu, P), strict=True
        ):
            assert_allclose(ours[k], theirs, atol=1e-9)


@unconverged
@pytest.mark.parametrize("method", ["em", "umatani"])
def test_no_step_lowers_the_likelihood_with_gaps_and_regressors(method):
    rng = np.random.default_rng(1)
    panel = ragged_panel(rng, 20, periods=20, p=2)
    z, u = ([rng.normal(size=(len(y), 1)) for y in panel] for _ in range(2))
    model = MLGSSM(panel, exog=z, exog_state=u)
    start = model.pack(**random_matrices(rng, 2, 2, 2, k_exog=1, k_state=1))
    results = model.fit(start, method=method, maxiter=40, tolerance=0)
    trace = results.mle_retvals["llf"]
    assert len(trace) == 41 and np.diff(trace).min() > -1e-9
    assert_allclose([trace[0], trace[-1]], [model.loglike(start), results.llf], atol=1e-5, rtol=0)


@pytest.mark.slow
@unconverged
@pytest.mark.parametrize("options", [{}, {"method": "umatani", "n_starts": 10, "maxiter": 20}])
def test_the_papers_groups_and_angles_are_found(options):
    data, truth = datasets.make_rotations(30, 200)
    results = MLGSSM(data, 3).fit(**options)
    assert cluster_similarity(truth["group"], results.labels) == 1
    angles = np.sort(
        np.abs(np.angle(np.linalg.eigvals(results.matrices.transition), deg=True))[:, 0]
    )
    assert (angles > [40, 80, 160]).all() and (angles < [45, 90, 180]).all()


@pytest.fixture(scope="module")
def panel():
    return ar_panel(np.random.default_rng(2), each=(35, 25))[0]


@pytest.mark.slow
def test_the_fit_is_a_maximum_in_the_reported_basis_and_order(panel):
    model = MLGSSM(panel, k_states=1, trend="c")
    results = model.fit()
    assert results.mle_retvals["converged"] and results.starts["best"].sum() > 1
    slopes = model.score(results.params) * results.bse
    is_at_floor = results.params.index.str.startswith("obs_cov") & (results.params < 1e-4)
    assert slopes[~is_at_floor].abs().max() < 1e-3 and (slopes[is_at_floor] < 0).all()
    assert (results.matrices.design == 1).all() and results.weights[0] > results.weights[1]
    assert_allclose(results.matrices.transition.ravel(), [0.8, -0.3], atol=0.1)


@pytest.mark.slow
def test_the_fit_does_not_depend_on_jobs_threads_or_other_fits(panel, monkeypatch):
    monkeypatch.setattr("mlgssm_stats._fitting.schedule._CELLS_TO_SHARE", 0)
    model = MLGSSM(
        np.tile(panel, 12) + np.random.default_rng(0).choice([0, np.nan], (50, 720), p=[0.9, 0.1]),
        k_states=1,
    )
    fit = partial(model.fit, n_starts=2)
    expected, found = fit(n_jobs=1).params, []
    threads = [threading.Thread(target=lambda: found.append(fit().params)) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    with joblib.parallel_config(backend="threading"):
        found.append(fit(n_jobs=2).params)
    assert len(found) == 3
    for params in found:
        assert_array_equal(params, expected)


def test_a_large_panel_is_searched_on_a_sample_and_fitted_on_all():
    values, groups = ar_panel(np.random.default_rng(3), each=1100, periods=40)
    model = MLGSSM(values, k_states=1)
    results = model.fit(n_starts=3)
    assert cluster_similarity(groups, results.labels) > 0.99
    assert np.nanmax(np.abs(model.score(results.params) * results.bse)) < 1e-3
    assert "sample of 1000 series" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_a_root_passes_through_one_beside_a_constant(trend):
    noise = np.random.default_rng(4).normal(size=(60, 20))
    values = 5 + np.cumsum(noise, axis=0) + 40 * 1.02 ** np.arange(60)[:, None]
    model = MLGSSM(values, 1, 1, trend=trend)
    start = {
        "transition": 0.9,
        "design": 1,
        "state_cov": 1,
        "obs_cov": 1,
        "initial_mean": -50,
        "initial_cov": 1,
    }
    results = model.fit(model.pack(**start, obs_coef=[95, 0][: len(trend)]))
    assert results.mle_retvals["converged"] and results.params["transition.1.1[0]"] > 1


@pytest.mark.slow
def test_constraints_hold_and_cost_what_the_wald_test_says(panel):
    model = MLGSSM(panel, k_states=1, trend="c")
    free = model.fit(n_starts=3)
    for name in ("beta.const[1]", "transition.1.1[0]", "obs_cov.1.1[0]", "weight[0]"):
        value = free.params[name] + free.bse[name]
        held = model.fit_constrained({name: value}, free.params)
        assert held.params[name] == value and np.isnan(held.bse[name])
        assert held.df_model == free.df_model - 1
        assert 2 * (free.llf - held.llf) == pytest.approx(1, abs=0.25)
    assert "Fixed by constraint: weight[0]" in " ".join(str(held.summary()).split())


@pytest.mark.slow
def test_an_entry_of_a_full_covariance_can_be_fixed():
    rng = np.random.default_rng(5)
    state = ar_panel(rng, (0.7,), 20, noise=0)[0].T
    model = MLGSSM(state[..., None] + rng.normal(size=(20, 50, 2)), 1, 1)
    held = model.fit_constrained({"obs_cov.2.1[0]": 0}, n_starts=2)
    assert held.llf == pytest.approx(
        MLGSSM(model.endog.reshape(20, 50, 2), 1, 1, obs_cov_type="diagonal").fit().llf, abs=1e-5
    )


@pytest.mark.slow
def test_a_fixed_lag_of_a_component_gives_the_model_without_it(panel):
    held = MLGSSM(panel, component=partial(SARIMAX, order=(2, 0, 0))).fit_constrained(
        {"ar.L2[0]": 0, "ar.L2[1]": 0}
    )
    assert held.llf == pytest.approx(
        MLGSSM(panel, component=partial(SARIMAX, order=(1, 0, 0))).fit().llf, abs=1e-5
    )


@pytest.mark.parametrize(
    "constraints, message",
    [
        ({"design.1.1[0]": 2}, "structural"),
        ({"state_cov.2.2[0]": 1}, "not identified"),
        ({"weight": 0.5}, "no parameter 'weight'"),
        ({"weight[0]": 1.5}, "sum to one"),
        ({"obs_cov.1.1[0]": -1}, "no valid model"),
    ],
)
@unconverged
def test_meaningless_constraints_are_refused(panel, constraints, message):
    with pytest.raises(ValueError, match=message):
        MLGSSM(panel).fit_constrained(constraints, n_starts=1, maxiter=5)


@pytest.mark.slow
@pytest.mark.parametrize("argument, name", [("exog", "beta.x"), ("exog_state", "state.1.x")])
def test_a_shared_slope_is_one_parameter_at_its_maximum(panel, argument, name):
    x = np.random.default_rng(6).normal(size=panel.shape)
    effect = (
        x
        if argument == "exog"
        else x + np.vstack([0 * x[:1], x[:-1]]) * np.repeat([0.8, -0.3], (35, 25))
    )
    model = MLGSSM(
        panel + 0.5 * effect,
        k_states=1,
        shared=["x", "obs_cov"],
        **{argument: {"x": pd.DataFrame(x)}},
    )
    results = model.fit(n_starts=3)
    assert results.params[name] == pytest.approx(0.5, abs=0.06) and results.df_model == 11
    assert np.nanmax(np.abs(model.score(results.params) * results.bse)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"k_states": 1}, {"component": partial(SARIMAX, order=(1, 0, 0))}]
)
def test_cluster_time_effects_are_the_clusters_means_and_variances_are_corrected(options):
    values, groups = ar_panel(np.random.default_rng(7), (0.5, 0.5), (6, 5), periods=40)
    values += 3 * np.sin(np.arange(40)[:, None] / 3 + 2 * groups)
    model = MLGSSM(values, time_effects="cluster", **options)
    results = model.fit(n_starts=4)
    assert_array_equal(results.labels, groups)
    assert_allclose(
        results.time_effects, pd.DataFrame(values.T).groupby(groups).mean().T, atol=1e-4
    )
    assert results.llf == pytest.approx(model.loglike(results.params))
    # Scaling a Gaussian maximum's variances by c costs this much for each value.
    c = np.array([6 / 5, 5 / 4])
    loss = np.sum(40 * np.array([6, 5]) * (np.log(c) + 1 / c - 1) / 2)
    assert results.mle_retvals["llf"][-1] - results.llf == pytest.approx(loss, abs=1e-3)


@pytest.mark.slow
def test_series_that_all_start_at_zero_are_noted_and_do_not_collapse(panel):
    results = MLGSSM(np.cumsum(np.vstack([np.zeros(60), panel]), axis=0)).fit(n_starts=3)
    text = " ".join(str(results.summary()).split())
    assert not results.starts.query("best")["collapsed"].any()
    assert "Collapsed" not in text and "start at the same value" in text and "floor" in text


def test_a_progress_bar_shows_only_on_request(panel, capsys):
    MLGSSM(panel, k_states=1).fit(n_starts=1)
    assert "Fitting" not in capsys.readouterr().err
    MLGSSM(panel, k_states=1).fit(n_starts=1, disp=True)
    assert "Fitting" in capsys.readouterr().err


def test_a_start_with_the_wrong_borders_is_regrouped():
    values, groups = ar_panel(np.random.default_rng(8), (0.9, 0.0, -0.9), each=8, periods=100)
    model = MLGSSM(values, 3, 1)
    likelihood = model._setup.likelihood
    sample = Sample(likelihood)
    ones = np.ones(3)
    start = model.pack(
        weights=[0.6, 0.2, 0.2],
        transition=[0.5, -0.9, -0.91],
        design=ones,
        state_cov=ones,
        obs_cov=ones / 4,
        initial_mean=0 * ones,
        initial_cov=ones,
    )
    rng = np.random.default_rng(0)
    for starts in (
        run_plan(regrouping.split_and_merge(likelihood, sample, start, rng, all_feature_sets=True)),
        regrouping.refill_empty(likelihood, sample, start, rng, steps=12),
    ):
        best = max(starts, key=lambda one: model.loglike(one[1]))[1]
        assert cluster_similarity(groups, model.smooth(best).labels) == 1
