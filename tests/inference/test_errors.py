from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel, moments, random_matrices
from scipy.linalg import helmert
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from statsmodels.tools.sm_exceptions import HessianInversionWarning, ValueWarning
from statsmodels.tsa.api import SARIMAX, VARMAX, DynamicFactor, UnobservedComponents

from mlgssm_stats import MLGSSM
from mlgssm_stats._inference import information

SHAPES = [(1, 1), (2, 1), (3, 1), (4, 1), (2, 2), (3, 2), (1, 3), (2, 4)]


def df_of(model, **matrices):
    return model.smooth(model.pack(**matrices)).df_model


@pytest.mark.parametrize(
    "initialization, counts",
    [("estimated", [5, 10, 16, 23, 15, 23, 12, 26]), ("stationary", [3, 5, 7, 9, 10, 14, 10, 21])],
)
def test_df_model_counts_the_identified_parameters(initialization, counts):
    rng = np.random.default_rng(0)
    for (n, p), count in zip(SHAPES, counts, strict=True):
        model = MLGSSM(rng.normal(size=(5, 20, p)), 2, n, initialization=initialization)
        matrices = random_matrices(rng, 2, n, p, first_state=initialization == "estimated")
        assert df_of(model, **matrices) == 2 * count + 1


def test_df_model_allows_for_deterministic_terms_and_short_series():
    rng = np.random.default_rng(1)
    y, ones = rng.normal(size=(14, 9)), np.ones(14)
    assert df_of(MLGSSM(y, 1, exog_state=ones), **random_matrices(rng, 1, k_state=1)) == 11
    two_constants = MLGSSM(y, 1, exog_state=ones, trend="c")
    assert df_of(two_constants, **random_matrices(rng, 1, k_exog=1, k_state=1)) == 11
    by_period = MLGSSM(y, 1, time_effects="cluster")
    assert df_of(by_period, **random_matrices(rng, 1), time_effects=ones) == 22
    assert df_of(MLGSSM(y[:2], 1), **random_matrices(rng, 1)) == 5  # two means, three covariances
    # The diffuse level absorbs the constant.
    walk = MLGSSM(y, 1, trend="c", component=partial(SARIMAX, order=(0, 1, 0)))
    assert df_of(walk, component_params=1, obs_coef=0) == 1


@pytest.fixture(scope="module")
def overlapping():
    values = ar_panel(np.random.default_rng(2), (0.8, 0.4), (70, 50), periods=25, noise=1)[0]
    return values, MLGSSM(values, k_states=1, initialization="stationary")


@pytest.mark.parametrize("cov_type", ["oim", "opg", "robust"])
def test_covariances_equal_those_from_differences_of_the_likelihood(overlapping, cov_type):
    values, model = overlapping
    results = model.fit(n_starts=3, cov_type=cov_type)
    names = [name for name in results.bse.dropna().index if name != "weight[1]"]

    def params(free):
        full = results.params.copy()
        full[names], full["weight[1]"] = free, 1 - free[0]
        return full

    def by_series(free):
        m = vars(model.unpack(params(free)))
        covs = [moments(m, k, 25)[1] for k in range(2)]
        logs = [
            -np.sum(values * np.linalg.solve(V, values), axis=0) / 2 - np.linalg.slogdet(V)[1] / 2
            for V in covs
        ]
        return np.log(m["weights"] @ np.exp(logs))

    at = results.params[names].to_numpy()
    bread = np.linalg.inv(-approx_hess3(at, lambda free: by_series(free).sum()))
    scores = approx_fprime(at, by_series, centered=True)
    meat = scores.T @ scores
    expected = {"oim": bread, "opg": np.linalg.inv(meat), "robust": bread @ meat @ bread}[cov_type]
    assert len(names) == 7
    assert_allclose(results.cov_params().loc[names, names], expected, rtol=2e-3, atol=1e-6)


@pytest.fixture(scope="module")
def cycles():
    rng = np.random.default_rng(3)
    x = np.zeros((82, 60))
    phi = np.repeat([[1.2, -0.7], [-0.5, -0.6]], (35, 25), axis=0).T
    for t in range(2, 82):
        x[t] = phi[0] * x[t - 1] + phi[1] * x[t - 2] + rng.normal(size=60)
    values = (x + rng.normal(size=x.shape))[20:]
    return values, MLGSSM(values).fit(n_starts=3)


@pytest.mark.slow
def test_estimates_and_errors_do_not_depend_on_seed_basis_or_units(cycles):
    values, results = cycles
    m, T = results.matrices, np.array([[2.0, 1.0], [-3.0, 0.5]])
    turned = results.model.pack(
        weights=m.weights,
        transition=T @ m.transition @ np.linalg.inv(T),
        design=m.design @ np.linalg.inv(T),
        state_cov=T @ m.state_cov @ T.T,
        obs_cov=m.obs_cov,
        initial_mean=m.initial_mean @ T.T,
        initial_cov=T @ m.initial_cov @ T.T,
    )
    for other in (results.model.fit(n_starts=2, rng=5), results.model.fit(turned)):
        assert_allclose(other.params, results.params, atol=2e-3)
        assert_allclose(other.bse, results.bse, rtol=2e-3)
    elsewhere = results.model.smooth(turned)
    assert_allclose(elsewhere.dynamics(), results.dynamics(), rtol=2e-3)
    assert elsewhere.bse.filter(like="transition").isna().all()
    for factor in (1e-6, 1e6):
        table = MLGSSM(values * factor).fit(n_starts=3).dynamics()
        table.loc[(slice(None), "sigma2"), :] /= factor**2
        assert_allclose(table, results.dynamics(), rtol=2e-3)


def test_the_arma_form_has_the_models_autocovariances(cycles):
    results = cycles[1]
    row = results.dynamics()["coef"][0]
    peer = SARIMAX(np.zeros(5), order=(2, 0, 2))
    peer.update(row[["ar.L1", "ar.L2", "ma.L1", "ma.L2", "sigma2"]].to_numpy())
    R = peer["selection"]
    theirs = {
        "transition": [peer["transition"]],
        "design": [peer["design"]],
        "obs_cov": [[[0]]],
        "state_cov": [R @ peer["state_cov"] @ R.T],
    }
    ours = vars(results.matrices) | {"initial_mean": None, "initial_cov": None}
    assert_allclose(moments(theirs, 0, 6)[1], moments(ours, 0, 6)[1], rtol=1e-8)


def test_delta_errors_equal_the_analytic_ones(cycles):
    results = cycles[1]
    row = results.dynamics().loc[0]
    assert row.loc["modulus.1", "coef"] == pytest.approx(
        np.sqrt(-results.params["transition.2.1[0]"])
    )
    error = results.bse["transition.2.1[0]"] / (2 * row.loc["modulus.1", "coef"])
    assert row.loc["modulus.1", "std_err"] == pytest.approx(error, rel=1e-5)
    assert row.loc["period.1", "coef"] == pytest.approx(
        2 * np.pi / np.arccos(0.6 / np.sqrt(0.7)), rel=0.05
    )
    wald = results.wald_test(
        "transition.2.1[0] = transition.2.1[1], transition.2.2[0] = transition.2.2[1]"
    )
    assert results.test_equal_dynamics(0, 1).statistic == pytest.approx(wald.statistic, rel=1e-5)
    assert results.test_equal_dynamics(0, 1, moving_average=True).df_denom == 4


def test_an_entry_without_an_error_spoils_only_the_tests_that_touch_it(cycles):
    results = cycles[1]
    assert results.bse[["design.1.1[0]", "state_cov.1.1[0]", "initial_cov.2.2[1]"]].isna().all()
    with pytest.warns(ValueWarning, match=r"state_cov.1.1\[0\] \(unidentified\)"):
        test = results.t_test("state_cov.1.1[0] = 0, transition.2.2[0] = 0")
    assert np.isnan(test.tvalue[0]) and test.tvalue[1] == pytest.approx(
        results.tvalues["transition.2.2[0]"]
    )
    assert results.f_test("transition.2.2[0] = 0").fvalue == pytest.approx(test.tvalue[1] ** 2)
    assert results.wald_test("weight[0] = 0.5, weight[1] = 0.5").df_denom == 1
    assert f"{results.bse['obs_cov.1.1[0]']:.4f}" in str(summary_col([results, results]))
    with pytest.raises(ValueError, match="results.params"):
        results.t_test("nothing = 0")


def test_errors_away_from_a_maximum_come_with_a_warning(overlapping):
    model = overlapping[1]
    params = model.pack(
        weights=[0.5, 0.5], transition=[0.7, 0.2], design=[1, 1], state_cov=[1, 1], obs_cov=[1, 1]
    )
    with pytest.warns(HessianInversionWarning, match="not at a maximum"):
        assert "not at a maximum" in str(model.smooth(params).summary())
    assert model.smooth(params, cov_type="none").bse.isna().all()


def test_one_long_series_gives_the_estimates_of_sarimax_with_measurement_error():
    y = ar_panel(np.random.default_rng(4), (0.8,), 1, periods=600, noise=1)[0][:, 0]
    ours = MLGSSM(y, 1, 1, initialization="stationary").fit()
    theirs = SARIMAX(y, order=(1, 0, 0), measurement_error=True).fit(
        cov_type="approx", disp=False, pgtol=1e-9, factr=1e3
    )
    names = ["transition.1.1[0]", "obs_cov.1.1[0]", "state_cov.1.1[0]"]
    assert_allclose(ours.params[names], theirs.params, rtol=1e-3)
    assert_allclose(ours.bse[names], theirs.bse, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "component, p, truth",
    [
        (partial(SARIMAX, order=(2, 0, 0), trend="c"), 1, [1, 0.5, 0.2, 1]),
        (partial(SARIMAX, order=(1, 1, 1), use_exact_diffuse=True), 1, [0.6, 0.3, 1]),
        (
            partial(SARIMAX, order=(1, 0, 0), seasonal_order=(0, 1, 1, 4), use_exact_diffuse=True),
            1,
            [0.5, -0.5, 1],
        ),
        (partial(UnobservedComponents, level="llevel", use_exact_diffuse=True), 1, [1, 0.5]),
        (partial(UnobservedComponents, level="lltrend", use_exact_diffuse=True), 1, [1, 1, 0.1]),
        (partial(VARMAX, order=(1, 0)), 2, [0.2, 0.1, 0.5, 0.1, -0.2, 0.4, 1, 0.3, 1]),
        (partial(DynamicFactor, k_factors=1, factor_order=1), 3, [1, 0.8, 0.5, 1, 1, 1, 0.7]),
    ],
)
def test_one_series_gives_the_fit_of_the_statsmodels_component(component, p, truth):
    template = component(np.zeros((200, p)))
    y = template.simulate(truth, 200, initial_state=np.zeros(template.k_states), rng=5)
    ours = MLGSSM(y[None] if p > 1 else y, 1, component=component).fit()
    theirs = component(y).fit(
        truth, cov_type="approx", disp=False, maxiter=500, pgtol=1e-9, factr=1e3
    )
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-5)
    # A factor's sign is not identified.
    assert_allclose(np.abs(ours.params.iloc[1:]), np.abs(theirs.params), rtol=2e-3, atol=2e-4)
    assert_allclose(ours.bse.iloc[1:], theirs.bse, rtol=3e-3)
    assert ours.df_model == len(truth)


def test_multipliers_and_long_run_effects_follow_from_the_coefficients():
    rng = np.random.default_rng(6)
    u, x = rng.normal(size=(40, 30)), np.zeros((40, 30))
    for t in range(1, 40):
        x[t] = 0.6 * x[t - 1] + 0.5 * u[t] + rng.normal(size=30)
    results = MLGSSM(x + rng.normal(size=x.shape), 1, 1, exog_state={"u": pd.DataFrame(u)}).fit()
    names = ["transition.1.1[0]", "state.1.u[0]"]
    (a, b), cov = results.params[names], results.cov_params().loc[names, names].to_numpy()
    table, lasting = results.multipliers(60).loc[0, "u"], results.dynamics().loc[(0, "long_run.u")]
    assert_allclose(table["coef"], b * a ** np.arange(61))
    for row, gradient in (
        (table.loc[2], [2 * a * b, a * a]),
        (lasting, [b / (1 - a) ** 2, 1 / (1 - a)]),
    ):
        assert row["std_err"] == pytest.approx(np.sqrt(gradient @ cov @ gradient), rel=1e-5)
    assert_allclose(results.multipliers(60, cumulative=True).iloc[-1], lasting, rtol=1e-5)


@pytest.mark.slow
def test_a_constant_in_both_equations_has_no_long_run_error():
    values = ar_panel(np.random.default_rng(7), (0.7,), 30)[0] + 2
    alone = MLGSSM(values, 1, 1, exog_state=np.ones(50)).fit().dynamics().loc[(0, "long_run.u1")]
    both = MLGSSM(values, 1, 1, exog_state=np.ones(50), trend="c").fit()
    assert alone["ci_lower"] < 2 < alone["ci_upper"]
    assert np.isnan(both.dynamics().loc[(0, "long_run.u1"), "std_err"])
    assert np.isnan(both.bse["beta.const[0]"])


def test_membership_equals_a_logit_when_the_clusters_are_plain_to_see():
    from statsmodels.api import Logit, add_constant

    rng = np.random.default_rng(8)
    x = rng.normal(size=150)
    group = (rng.logistic(size=150) < x - 0.7).astype(int)
    values = ar_panel(rng, (0.5,), 150, periods=30)[0] * np.where(group, 20, 1)
    results = MLGSSM(values, k_states=1, exog_membership=pd.DataFrame({"x": x})).fit(n_starts=3)
    logit = Logit(group, add_constant(x)).fit(disp=False)
    names = ["membership.const[1]", "membership.x[1]"]
    assert_allclose(
        [results.params[names], results.bse[names]], [logit.params, logit.bse], rtol=1e-3
    )
    effect, theirs = results.get_margeff().loc[(1, "x")], logit.get_margeff()
    assert_allclose(
        effect[["coef", "std_err"]], [theirs.margeff[0], theirs.margeff_se[0]], rtol=1e-3
    )
    assert "Membership: log odds" in str(results.summary())


@pytest.mark.slow
def test_time_effects_give_the_estimates_and_errors_of_the_contrasts_between_series():
    values = ar_panel(np.random.default_rng(9), (0.7,), 8, periods=60, noise=1)[0]
    ours = MLGSSM(values, 1, 1, time_effects="cluster", initialization="stationary").fit()
    free_of_means = MLGSSM(values @ helmert(8).T, 1, 1, initialization="stationary").fit()
    names = free_of_means.params.index
    assert_allclose(ours.params[names], free_of_means.params, rtol=1e-6)
    assert_allclose(ours.bse[names], free_of_means.bse, rtol=1e-5)


def test_forward_differences_give_the_errors_of_central_ones(overlapping, monkeypatch):
    model = overlapping[1]
    central = model.fit(n_starts=3)
    expected = central.bse
    monkeypatch.setattr(information, "_MAX_CENTRAL", 0)
    found = model.smooth(central.params).bse
    assert_allclose(found, expected, rtol=1e-4)
    assert (found != expected)[expected.notna()].any()


def test_weak_directions_do_not_take_on_the_error_of_forward_differences(monkeypatch):
    """A root near 0 leaves the state and the noise hard to tell apart."""
    values = ar_panel(np.random.default_rng(0), (0.15,), 2000, periods=30, noise=0.5)[0]
    model = MLGSSM(values, 1, 1, initialization="stationary")
    central = model.fit(n_starts=2)
    expected = central.bse
    monkeypatch.setattr(information, "_MAX_CENTRAL", 0)
    monkeypatch.setattr(information, "_FORWARD", information._FORWARD._replace(step=1e-2))
    assert_allclose(model.smooth(central.params).bse, expected, rtol=1e-3)
