"""Clusters that share parameters. Their M-step is in test_mstep.py and the terms' contract."""

import pickle
import re
from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from growth_case import growth_model, growth_panel, kinds
from numpy.testing import assert_allclose
from reference import ar_panel
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from scipy.stats import multivariate_normal
from statsmodels.tools.sm_exceptions import EstimationWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM


@pytest.fixture(scope="module")
def clubs():
    """AR(1) series plus noise, with one root and two means."""
    values, kind = ar_panel(np.random.default_rng(0), phis=(0.6, 0.6), each=20, periods=15)
    return values + 2.5 * kind


@pytest.fixture(scope="module")
def by_mean(clubs):
    model = MLGSSM(clubs, 2, 1, trend="c", initialization="stationary", shared="dynamics")
    return model.fit(n_starts=4)


def test_shared_dynamics_reach_the_maximum_of_the_dense_density(clubs, by_mean):
    lags = np.abs(np.subtract.outer(*[np.arange(len(clubs))] * 2))

    def minus_loglike(x):
        root, weight = np.tanh(x[0]), expit(x[1])
        cov = np.exp(x[2]) / (1 - root**2) * root**lags + np.exp(x[3]) * np.eye(len(lags))
        densities = [multivariate_normal(cov=cov).logpdf(clubs.T - mean) for mean in x[4:]]
        return -logsumexp(densities, axis=0, b=[[weight], [1 - weight]]).sum()

    dense = minimize(minus_loglike, [0.5, 0, 0, -1, 0, 2.5])
    assert_allclose(by_mean.llf, -dense.fun, atol=1e-6)
    assert_allclose(by_mean.params["transition.1.1"], np.tanh(dense.x[0]), atol=1e-4)
    assert by_mean.df_model == 6


def test_the_summary_prints_what_is_shared_once(by_mean):
    each, _, shared = str(by_mean.summary()).partition("Notes")[0].partition("Shared by all")
    for name in ("modulus.1", "half_life.1", "ar.L1", "sigma2", "obs_cov.1.1", "state_cov.1.1"):
        assert name not in each and shared.count(name) == 1
    assert each.count("beta.const") == 2 and "beta.const" not in shared
    with pytest.raises(ValueError, match="same roots"):
        by_mean.test_equal_dynamics()


def test_a_shared_transition_gives_one_root_and_leaves_the_variances_apart(clubs):
    scaled = clubs * np.repeat([1, 3], 20)
    results = MLGSSM(scaled, 2, 1, trend="c", shared="transition").fit(n_starts=2)
    each, _, shared = str(results.summary()).partition("Notes")[0].partition("Shared by all")
    assert each.count("sigma2") == each.count("ma.L1") == 2 and "modulus" not in each
    assert "modulus.1" in shared and "sigma2" not in shared
    assert results.df_model == 12 and results.mle_retvals["converged"]


def test_with_known_classes_shared_variances_give_the_mixed_model():
    frame = growth_panel()
    results = growth_model(frame, known_labels="kind").fit()
    mixed = smf.mixedlm("y ~ 0 + C(kind) + C(kind):t + x", frame, groups="id").fit(reml=False)
    shares = kinds(frame).value_counts()
    assert_allclose(results.llf, mixed.llf + shares @ np.log(shares / 40), atol=1e-6)
    names = ["beta.Intercept[0]", "beta.Intercept[1]", "beta.t[0]", "beta.t[1]", "beta.x"]
    assert_allclose(results.params[names], mixed.fe_params, atol=1e-4)
    assert_allclose(results.bse[names], mixed.bse_fe, rtol=1e-3)
    assert_allclose(results.params["re_cov.1.1"], mixed.cov_re.iloc[0, 0], rtol=1e-3)
    assert results.df_model == 8


@pytest.mark.slow
def test_a_small_class_is_found_where_shared_random_slopes_could_take_it_up():
    rng = np.random.default_rng(0)
    frame = growth_panel(size=200, slopes=(0, 0))
    series, is_steep = np.repeat(np.arange(200), 5), np.arange(200) < 20
    frame["y"] += (0.3 * rng.normal(size=200) - 1.5 * is_steep)[series] * frame["t"]
    frame = frame[frame["t"] <= rng.integers(5, size=200)[series]]  # many series are short
    model = growth_model(frame, re_formula="t")
    truth = model.fit(start_labels=is_steep.astype(int))
    found = model.fit(n_starts=8)
    assert truth.params["beta.t[1]"] < -1 and found.llf > truth.llf - 1e-6
    assert found.starts.query("best")["kind"].str.contains("scores").any()


@pytest.mark.parametrize("shared", ["sigma2", "ar.L2", "dynamics"])
def test_a_components_shared_parameters_are_the_maximum_of_statsmodels_likelihood(shared):
    values, kind = ar_panel(np.random.default_rng(1), phis=(0.6, 0.2), each=2, periods=40, noise=0)
    component = partial(SARIMAX, order=(2, 0, 0), trend="c")
    model = MLGSSM(values + kind, component=component, shared=shared, known_labels=kind)
    results = model.fit(n_starts=1)
    common = {"dynamics": ["ar.L1", "ar.L2", "sigma2"]}.get(shared, [shared])
    assert [name for name in model.param_names if "[" not in name] == common
    assert results.df_model == 9 - len(common)

    singles = [component(series) for series in (values + kind).T]

    def loglike(params):
        each = model.unpack(params).component_params
        return sum(single.loglike(each[k]) for single, k in zip(singles, kind, strict=True))

    assert_allclose(results.llf, loglike(results.params) + 4 * np.log(0.5), atol=1e-7)
    for step in 1e-3 * np.eye(len(results.params))[2:]:
        assert max(loglike(results.params + step), loglike(results.params - step)) < loglike(
            results.params
        )


@pytest.mark.parametrize(
    "shared, names",
    [
        ("re_cov", ["re_cov.1.1"]),
        ("scale_df", ["scale_df"]),
        ("exog_scale", ["scale.x", "scale.t"]),
        ("scale.x", ["scale.x"]),
        ("x", ["beta.x"]),
        ("dynamics", ["obs_cov.1.1", "re_cov.1.1", "scale_df", "scale.x", "scale.t"]),
    ],
)
def test_each_name_shares_what_it_says_also_after_saving(shared, names):
    model = growth_model(
        growth_panel(), series_scale="random", scale_formula="x + t", shared=shared
    )
    for one in (model, pickle.loads(pickle.dumps(model))):
        assert [name for name in one.param_names if "[" not in name] == names


def test_a_regressor_keeps_its_name_though_a_block_has_it_too(clubs):
    frame = growth_panel().rename(columns={"x": "transition"}).drop(columns="kind")
    model = MLGSSM(frame, groups="id", time="t", exog="transition", shared="transition")
    assert [name for name in model.param_names if "[" not in name] == ["beta.transition"]


def test_shared_time_effects_are_common_ones(clubs):
    shared = MLGSSM(clubs, time_effects="cluster", shared="time_effects")
    assert shared.param_names == MLGSSM(clubs, time_effects="common").param_names


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.SpecificationWarning")
def test_a_grid_shares_whatever_each_order_has(clubs):
    model = MLGSSM(clubs, trend="c", initialization="stationary", shared=["transition", "dynamics"])
    table = model.select_order([1, 2], [0, 1], n_starts=2).table
    assert table["df_model"].tolist() == [2, 4, 4, 6]


def test_pack_takes_a_shared_block_once_and_refuses_unequal_ones(by_mean):
    arrays = {name: value for name, value in vars(by_mean.matrices).items() if value is not None}
    once = arrays | {"transition": arrays["transition"][0]}
    assert_allclose(by_mean.model.pack(**once), by_mean.params)
    with pytest.raises(ValueError, match="transition must be equal across clusters"):
        by_mean.model.pack(**arrays | {"transition": [0.1, 0.2]})


@pytest.mark.parametrize(
    "shared, message",
    [
        ("sigma2", "'sigma2' cannot be shared in this model. Choose among 'dynamics'"),
        ("re_cov", "'re_cov' cannot be shared"),
        ("weights", "For equal weights, use fit_constrained"),
    ],
)
def test_a_name_that_the_model_lacks_is_refused(clubs, shared, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        MLGSSM(clubs, shared=shared)


def test_clusters_that_share_everything_are_warned_of(clubs):
    model = MLGSSM(clubs, 2, 1, initialization="stationary", shared="dynamics")
    with pytest.warns(EstimationWarning, match="cannot differ.*share every parameter"):
        model.fit(n_starts=2)
