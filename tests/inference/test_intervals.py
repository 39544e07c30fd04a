"""Wald limits stay within range, unreliable ones are marked, and profiles invert the LR test."""

import copy
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel, moments
from scipy import optimize, signal, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import LGSSM, MLGSSM

ROOT, NOISE = "transition.1.1[0]", "obs_cov.1.1[0]"
CRITICAL = stats.chi2.isf(0.05, 1)
pytestmark = pytest.mark.filterwarnings("ignore")


def panel(seed=0, phis=(0.6,), each=30, periods=20, noise=0.5):
    return ar_panel(np.random.default_rng(seed), phis, each, periods, noise)[0]


def two_roots(first, second, series=40, periods=30, noise=0.3):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(100 + periods, series))
    for t in range(2, len(y)):
        y[t] += ((first + second) * y[t - 1] - first * second * y[t - 2]).real
    return y[100:] + noise * rng.normal(size=(periods, series))


def ratio(results, name, value):
    """Return the likelihood-ratio statistic for fixing a parameter at a value."""
    held = results.model.fit_constrained({name: value}, results.params)
    return 2 * (results.mle_retvals["llf"][-1] - held.mle_retvals["llf"][-1])


def marked(results):
    return re.findall(r"^(\S+)! ", str(results.summary()), re.MULTILINE)


@pytest.mark.parametrize(
    "options",
    [
        {"k_states": 1, "trend": "c", "series_effects": "random"},
        {"k_states": 1, "series_scale": "random"},
        {"k_states": 2, "initialization": "stationary"},
        {"component": partial(SARIMAX, order=(1, 0, 0), measurement_error=True)},
    ],
)
def test_wald_limits_stay_within_the_range(options):
    results = MLGSSM(panel(phis=(0.9, -0.5), each=(8, 2), periods=16), 2, **options).fit(n_starts=2)
    limits, symmetric = results.conf_int(0.001), results.params - 3.29 * results.bse
    positive = limits.index.str.match(r"weight|\w+_cov\.(\d)\.\1|scale_df|sigma2|var\.")
    assert (symmetric[positive] < 0).any() and not (limits.loc[positive, 0] < 0).any()
    assert limits.filter(like="weight", axis=0)[1].max() == 1
    dynamics = results.dynamics(0.001)
    assert dynamics.filter(regex="modulus|half_life|sigma2", axis=0)["ci_lower"].min() >= 0
    for table in results.summary(0.001).tables[2:4]:
        variances = [row for row in table.data if re.match(r"obs_cov|var|sigma2", row[0])]
        assert variances and not any(row[-2].startswith("-") for row in variances)


def test_a_stationary_root_and_a_single_series_variance_are_cut():
    y = panel(phis=(0.97,), each=2, periods=15)
    for options in ({"k_states": 1, "initialization": "stationary"}, {"component": SARIMAX}):
        results = MLGSSM(y, 1, **options).fit()
        assert results.conf_int(0.001).iloc[1, 1] == pytest.approx(1, abs=1e-9)
    single = LGSSM(panel(each=1, periods=25)[:, 0], 1).fit()
    at = single.model.param_names.index("obs_cov.1.1")
    assert single.params[at] < 1.96 * single.bse[at] and single.conf_int()[at, 0] == 0


def test_conf_int_takes_names_and_refuses_others():
    results = MLGSSM(panel(), 1, 1).fit()
    pd.testing.assert_frame_equal(
        results.conf_int(params=[NOISE, ROOT]), results.conf_int().loc[[NOISE, ROOT]]
    )
    with pytest.raises(ValueError, match=r"no parameter 'modulus.1'.*dynamics\(\)"):
        results.conf_int(method="profile", params="modulus.1")
    for call in (results.conf_int, results.dynamics):
        with pytest.raises(ValueError, match="method must be one of"):
            call(method="bootstrap")
    assert results.conf_int(method="profile", params="design.1.1[0]").isna().all(axis=None)
    light = copy.copy(results)
    light.remove_data()
    with pytest.raises(ValueError, match="needs the data"):
        light.dynamics(method="profile")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, names",
    [
        ({"k_states": 1, "trend": "c"}, ["weight[1]", ROOT, "beta.const[1]", "state_cov.1.1[1]"]),
        ({"k_states": 1, "series_scale": "random", "shared": "scale_df"}, ["scale_df"]),
        ({"component": partial(SARIMAX, order=(1, 0, 1))}, ["ar.L1[0]", "sigma2[1]"]),
    ],
)
def test_profile_limits_are_where_a_constrained_fit_loses_the_critical_amount(options, names):
    scales = np.sqrt(5 / np.random.default_rng(1).chisquare(5, 60))
    results = MLGSSM(panel(phis=(0.8, -0.6), each=(35, 25)) * scales, 2, **options).fit(n_starts=4)
    for name, limits in results.conf_int(method="profile", params=names).iterrows():
        assert limits[0] < results.params[name] < limits[1]
        assert_allclose([ratio(results, name, value) for value in limits], CRITICAL, atol=0.03)


def test_a_variance_that_may_be_zero_has_zero_as_its_limit():
    results = MLGSSM(panel(noise=0.2), 1, 1, initialization="stationary").fit()
    lower, upper = results.conf_int(0.1, "profile", NOISE).iloc[0]
    assert lower == 0 and ratio(results, NOISE, upper) == pytest.approx(2.706, abs=0.03)


@pytest.mark.slow
def test_the_profile_of_a_root_is_that_of_the_dense_density():
    y = two_roots(0.9, 0.4, periods=15)
    results = MLGSSM(y, 1, 2, initialization="stationary").fit()
    products = y @ y.T

    def deviance(free, first):
        second, a, b, noise = free
        matrices = {
            "transition": [[[first + second, 1], [-first * second, 0]]],
            "design": [[[1, 0]]],
            "state_cov": [np.outer([a, b], [a, b])],
            "obs_cov": [[[noise**2]]],
        }
        cov = moments(matrices, 0, 15)[1]
        return 40 * np.linalg.slogdet(2 * np.pi * cov)[1] + np.trace(np.linalg.solve(cov, products))

    table, bounds = results.dynamics(method="profile"), [(-0.9, 0.75), *[(None, None)] * 3]
    limits = table.loc[(0, "modulus.1"), ["ci_lower", "ci_upper"]]
    for first in limits:
        found = optimize.minimize(deviance, [0.4, 1, 0.1, 0.3], args=(first,), bounds=bounds)
        assert found.fun + 2 * results.llf == pytest.approx(CRITICAL, abs=0.05)
    assert_allclose(table.loc[(0, "half_life.1"), limits.index], np.log(0.5) / np.log(limits))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, cov_type",
    [
        ({"series_effects": "fixed", "series_scale": "fixed", "time_effects": "common"}, "oim"),
        ({"time_effects": "common", "initialization": "stationary"}, "oim"),
        ({"trend": "c", "series_weights": np.full(200, 3)}, "oim"),
        ({"trend": "c"}, "twoway"),
    ],
)
def test_in_a_large_panel_profile_limits_are_walds_under_every_option(options, cov_type):
    rng = np.random.default_rng(1)
    x, u = (pd.DataFrame(rng.normal(size=(25, 200))) for _ in range(2))
    y = panel(phis=(0.7,), each=200, periods=25, noise=1) + x + 1e7 + rng.normal(size=(25, 1)) / 3
    model = MLGSSM(y, 1, 1, exog={"x": x + 1e4}, exog_state={"u": u}, **options)
    results = model.fit(n_starts=2, cov_type=cov_type)
    names = list(results.bse.dropna().filter(regex=r"beta|transition|obs_cov|effect\.3").index)
    profile, wald = (
        results.conf_int(method=method, params=names) for method in ("profile", "wald")
    )
    assert ((profile - wald).abs().max(axis=1) < 0.5 * results.bse[names]).all()
    profile, wald = (results.dynamics(method=method) for method in ("profile", "wald"))
    rows = [(0, "modulus.1"), (0, "ma.L1"), (0, "long_run.u")]
    assert ((profile - wald).abs().max(axis=1)[rows] < 0.5 * wald["std_err"][rows]).all()


def test_rows_are_marked_only_near_a_singularity_and_the_note_gives_calls_that_run():
    options = {"k_clusters": 1, "k_states": 2, "initialization": "stationary"}
    assert not marked(MLGSSM(two_roots(0.9, -0.6, series=200), **options).fit())
    assert "modulus.1" in marked(MLGSSM(two_roots(0.6, 0.6, series=200), **options).fit())

    results = MLGSSM(panel(each=100, noise=0.7), **options).fit()  # one state would do
    summary = results.summary()
    note = " ".join(summary.extra_txt.split())
    assert {"ar.L2", "ma.L1", "obs_cov.1.1"} <= set(marked(results)) and "may cancel" in note
    assert "sigma2" not in marked(results)
    assert "ma.L1!" in summary.as_latex() and "ma.L1!" in summary.as_html()
    assert "ma.L1," in summary.as_csv() and "ma.L1" in [row[0] for row in summary.tables[2].data]
    call = re.search(r"results\.conf_int\(.*?\)", note)[0]
    assert list(eval(call, {"results": results}).index) == [NOISE]


def test_a_root_at_its_limit_is_marked_and_may_be_one():
    walks = (np.random.default_rng(1).normal(size=(31, 20)) + 0.3).cumsum(axis=0)
    results = MLGSSM(walks, 1, 1, series_effects="fixed").fit()
    assert {"modulus.1", "half_life.1"} <= set(marked(results))
    upper = results.dynamics(method="profile").loc[0, "ci_upper"]
    assert (upper["modulus.1"], upper["half_life.1"]) == (1, np.inf)


def test_the_variance_floor_does_not_rule_out_an_ma_root_of_one():
    shocks = np.random.default_rng(0).normal(size=(113, 60))
    y = signal.lfilter([1, 1], [1, -1.6, 0.67], shocks, axis=0)[-12:]
    results = MLGSSM(y, 1, 2, initialization="stationary").fit()
    row = results.dynamics(method="profile").loc[(0, "ma.L1")]
    assert row["coef"] < 0.995 and row["ci_upper"] > 0.999


def test_a_profile_that_finds_a_higher_likelihood_gives_the_way_there():
    model = MLGSSM(panel() + 50, 1, 1, trend="c", initialization="stationary")
    params = model.fit().params
    params["beta.const[0]"] += 1
    stopped = model.fit(params, maxiter=0)
    with pytest.warns(UserWarning, match="Profiling found") as caught:
        stopped.conf_int(method="profile", params=[ROOT])
    message = next(str(one.message) for one in caught if "Profiling" in str(one.message))
    start = eval(message.partition("start_params=")[2])
    gain = float(re.search(r"that is (\S+) higher", message)[1])
    assert model.loglike(start) - stopped.llf == pytest.approx(gain, rel=0.01)


def test_a_components_cancelling_roots_are_marked():
    noise = np.random.default_rng(0).normal(size=(30, 20))
    component = partial(SARIMAX, order=(1, 0, 1))
    assert {"ar.L1", "ma.L1"} <= set(marked(MLGSSM(noise, 1, component=component).fit()))
    assert not marked(MLGSSM(two_roots(0.8, 0, noise=0), 1, component=component).fit())


def test_roots_that_may_be_real_or_complex_have_limits_for_both():
    results = MLGSSM(two_roots(0.7 + 0.03j, 0.7 - 0.03j, noise=0.5), 1, 2).fit()
    wald, profile = (results.dynamics(method=method).loc[0] for method in ("wald", "profile"))
    assert wald.loc["modulus.1", "ci_upper"] > profile.loc["modulus.1", "ci_upper"] - 0.03
    assert wald.loc["modulus.1", "ci_lower"] < profile.loc["modulus.1", "ci_lower"] + 0.03


@pytest.mark.parametrize("options", [{"k_states": 0}, {"k_states": 0, "series_effects": "random"}])
def test_squared_scales_are_not_passed_off_as_variances(options):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(20, 3000)) * np.sqrt(12 / rng.chisquare(8, 3000))  # a variance of 2
    results = MLGSSM(y, 1, series_scale="random", **options).fit(n_starts=1)
    note = " ".join(results.summary().extra_txt.split())
    factor = float(re.search(r"squared scales.*which is ([\d.]+)\.", note)[1])
    assert factor * results.params[NOISE] == pytest.approx(2, rel=0.05)
