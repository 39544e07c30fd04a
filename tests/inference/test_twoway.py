import copy
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from series_terms_case import terms_case  # noqa: F401
from statsmodels.tools.sm_exceptions import EstimationWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import LGSSM, MLGSSM
from mlgssm_stats._likelihood.scores import series_scores
from mlgssm_stats._prediction.period_scores import Difference, Point, period_scores

NO_LAGS = {"cov_type": "twoway", "cov_kwds": {"maxlags": 0}, "n_starts": 1}


def shared_panel(series=40, periods=60, root=0.0, seed=0):
    """Simulate a panel in which all series share half the variance of x and of the shocks."""
    rng = np.random.default_rng(seed)
    x, errors = rng.normal(size=(2, periods, series)) + rng.normal(size=(2, periods, 1))
    for t in range(1, periods):
        errors[t] += root * errors[t - 1]
    index = pd.MultiIndex.from_product([range(series), range(periods)], names=["id", "t"])
    return pd.DataFrame({"y": (1 + x + errors).T.ravel(), "x": x.T.ravel()}, index)


def ols(frame, **options):
    return sm.OLS(frame["y"], sm.add_constant(frame["x"])).fit(**options)


def both_ways(frame):
    groups = np.column_stack(frame.index.codes).astype(int)
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}


def scores_along(model, params, direction, step=1e-5):
    """Return the scores along a direction, with shape (series, periods since entry)."""
    likelihood = model._setup.likelihood
    ahead, here, behind = (Point.at(likelihood, params + s * direction) for s in (step, 0, -step))
    scores = np.zeros((model.n_series, likelihood.summary.longest))
    for series, part in period_scores(
        likelihood.store.shard, here, [Difference(ahead, behind, step)]
    ):
        scores[series, : part.shape[1]] = part[..., 0]
    return scores


def test_a_periods_score_is_that_of_its_dense_density_given_the_past(terms_case):  # noqa: F811
    model, rng, step = terms_case.model(), np.random.default_rng(0), 1e-5
    params = model.pack(**terms_case.matrices)
    direction = params * rng.normal(size=len(params))
    direction[:2] -= direction[:2].mean()  # the weights keep their sum
    series, length = terms_case.series[1], len(terms_case.sample.loc[terms_case.series[1]])

    def densities(params):
        moved = {name: getattr(model.unpack(params), name) for name in terms_case.matrices}
        case = replace(terms_case, matrices=moved)
        return np.array([case.given(series, case.values(series, t))[0] for t in (4, 5, length)])

    expected = (densities(params + step * direction) - densities(params - step * direction)) / 2
    found = scores_along(model, params, direction)[1].cumsum()[[3, 4, length - 1]]
    assert_allclose(found, expected / step, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"k_states": 2, "initialization": "diffuse"},
        {"k_states": 1, "time_effects": "cluster", "series_weights": np.arange(1.0, 9)},
        {"component": partial(SARIMAX, order=(1, 1, 1))},
        {"k_states": 1, "exog_membership": pd.DataFrame({"m": np.arange(8.0) % 3})},
    ],
)
@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_the_periods_add_up_to_the_series_score(options):
    frame = shared_panel(8, 12, root=0.5)
    frame.iloc[[0, 1, 15, 30, 95], 0] = np.nan
    model = MLGSSM(frame, exog=["x"], **options)
    params = model.fit(n_starts=1, maxiter=1).params.to_numpy()
    direction = params * np.random.default_rng(0).normal(size=len(params))
    expected = series_scores(model._setup.likelihood, params) @ direction
    assert_allclose(scores_along(model, params, direction, 1e-6).sum(axis=1), expected, 1e-4, 1e-5)


@pytest.mark.parametrize("is_balanced", [True, False])
def test_without_states_it_is_least_squares_clustered_both_ways(is_balanced):
    frame = shared_panel()
    if not is_balanced:
        ids, times = frame.index.codes
        frame = frame[(times >= ids // 2) & (np.arange(len(frame)) % 7 > 0)]
    bse = MLGSSM(frame, 1, 0, trend="c", exog=["x"]).fit(**NO_LAGS).bse.filter(like="beta")
    ratios = bse.to_numpy() / ols(frame, **both_ways(frame)).bse.to_numpy()
    assert ((ratios > 1.005) & (ratios < 1.02)).all()  # the factors for few periods and series
    assert (bse.to_numpy() > 3 * ols(frame).bse.to_numpy()).all()


def test_the_factors_for_few_series_and_periods_apply_to_the_whole():
    rng = np.random.default_rng(0)
    frame = shared_panel(20, 20).assign(y=5 * rng.normal(size=20).repeat(20) + rng.normal(size=400))
    results = MLGSSM(frame["y"], 1, 0, trend="c").fit(**NO_LAGS)
    expected = sm.OLS(frame["y"], np.ones(400)).fit(**both_ways(frame)).bse.item() ** 2
    assert_allclose(results.bse["beta.const[0]"] ** 2, (20 / 19) ** 2 * expected, rtol=0.005)


def test_lags_add_driscoll_and_kraays_terms_and_take_off_those_within_series():
    frame, lags = shared_panel(periods=200, root=0.6), 4
    ids, times = (codes.astype(int) for codes in frame.index.codes)
    plain = {"use_correction": False}
    parts = [
        ("cluster", {"groups": ids}),
        ("hac-groupsum", {"time": times, "maxlags": lags}),
        ("hac-panel", {"groups": ids, "maxlags": lags}),
    ]
    series, period, cell = (
        ols(frame, cov_type=kind, cov_kwds=keywords | plain).bse ** 2 for kind, keywords in parts
    )
    results = MLGSSM(frame, 1, 0, trend="c", exog=["x"]).fit(n_starts=1, cov_type="twoway")
    assert results.cov_kwds == {"maxlags": lags}
    factor = (1 + 2 * lags / 200) / (1 - (lags + 1) / 200)
    assert_allclose(results.bse.filter(like="beta") ** 2, factor * (series + period - cell), 0.005)


def test_time_effects_keep_the_errors_of_their_period():
    """Their scores add up to zero in each period, so the plain formula would give them none."""
    frame = shared_panel(periods=30)
    results = MLGSSM(frame, 1, 0, time_effects="common", exog=["x"]).fit(**NO_LAGS)
    usual = results.get_robustcov_results("robust").bse.filter(like="time_effect")
    assert_allclose(results.bse[usual.index], usual, rtol=0.15)
    within = frame - frame.groupby("t").transform("mean")
    assert_allclose(results.bse["beta.x[0]"], ols(within, **both_ways(frame)).bse["x"], rtol=0.08)


def test_a_dummy_for_one_period_keeps_an_error_and_is_pointed_out():
    frame = shared_panel().assign(crisis=lambda f: (f.index.codes[1] == 9).astype(float))
    results = MLGSSM(frame, 1, 0, trend="c", exog=["x", "crisis"]).fit(**NO_LAGS)
    with pytest.warns(EstimationWarning, match=r"few periods inform beta.crisis\[0\], too"):
        error = results.bse["beta.crisis[0]"]
    assert error > 0.8 * results.get_robustcov_results("robust").bse["beta.crisis[0]"]
    assert "few periods inform" in str(pickle.loads(pickle.dumps(results)).summary())


def test_few_periods_give_a_warning_and_a_covariance_that_is_still_semidefinite():
    frame = shared_panel(30, 4)
    results = MLGSSM(frame, 1, 1, initialization="stationary", trend="ct", exog=["x"]).fit(
        cov_type="twoway", n_starts=2
    )
    with pytest.warns(EstimationWarning) as seen:
        cov = results.cov_params().dropna(how="all").dropna(axis=1)
    assert any("too few periods (4)" in str(one.message) for one in seen)
    assert len(cov) >= 4 and np.linalg.eigvalsh(cov).min() > -1e-12


def test_sampling_weights_match_weighted_least_squares_in_any_units():
    frame, weights = shared_panel(), np.linspace(1, 3, 40)
    by_row = weights[frame.index.codes[0]]
    expected = sm.WLS(frame["y"], sm.add_constant(frame["x"]), by_row).fit(**both_ways(frame)).bse
    for unit in (1, 1000):
        model = MLGSSM(frame, 1, 0, trend="c", exog=["x"], series_weights=unit * weights)
        assert_allclose(model.fit(**NO_LAGS).bse.filter(like="beta"), expected, rtol=0.02)


@pytest.fixture(scope="module")
def fit():
    return MLGSSM(shared_panel(root=0.6), 1, 1, trend="c", exog=["x"]).fit(n_starts=1)


def test_other_errors_reach_all_that_rests_on_them_and_leave_the_fit_alone(fit):
    wide = fit.get_robustcov_results("twoway", maxlags=1)
    direct = fit.model.smooth(fit.params, cov_type="twoway", cov_kwds={"maxlags": 1})
    assert_allclose(wide.bse, direct.bse, rtol=1e-6)
    assert (fit.cov_type, fit.cov_kwds, wide.cov_kwds) == ("oim", {}, {"maxlags": 1})
    assert wide.params.equals(fit.params) and wide.starts.equals(fit.starts)
    for error in (
        lambda results: results.dynamics().loc[(0, "ar.L1"), "std_err"],
        lambda results: results.t_test("beta.x[0] = 1").sd.item(),
        lambda results: results.mean_paths()["mean_se"].iloc[-1],
        lambda results: results.component().bse["beta.x"],
    ):
        assert error(wide) > 1.8 * error(fit)
    assert wide.apply(shared_panel(seed=1), refit=True).cov_kwds == {"maxlags": 1}


def test_loaded_and_applied_results_take_other_errors_from_the_fitted_data(fit):
    expected, applied = fit.get_robustcov_results("twoway").bse, fit.apply(shared_panel(3, seed=1))
    for results in (pickle.loads(pickle.dumps(fit)), applied, copy.deepcopy(fit)):
        assert_allclose(results.get_robustcov_results("twoway").bse, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="before apply"):
        pickle.loads(pickle.dumps(applied)).get_robustcov_results("twoway")


def test_the_weights_of_loaded_results_get_new_errors_too():
    y = shared_panel(periods=25)["y"].unstack("id") + np.tile([0, 0.5], 20)
    results = pickle.loads(pickle.dumps(MLGSSM(y, 2, 0, trend="c").fit(n_starts=2)))
    wide = results.get_robustcov_results("twoway")
    printed = float(wide.summary().tables[1].data[1][2])
    assert printed == pytest.approx(wide.bse["weight[0]"], abs=1e-4)
    assert printed != pytest.approx(results.bse["weight[0]"], abs=1e-3)


@pytest.mark.parametrize(
    "cov_type, keywords, message",
    [
        ("robust", {"maxlags": 1}, "does not take"),
        ("twoway", {"lags": 1}, "does not take"),
        ("twoway", {"maxlags": -1}, "at least 0"),
        ("twoway", {"maxlags": 1.5}, "integer"),
        ("twoway", {"maxlags": 60}, "60 periods"),
        ("hac", {}, "must be one of"),
    ],
)
def test_bad_options_are_refused_before_any_work(fit, cov_type, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit.get_robustcov_results(cov_type, **keywords)
    with pytest.raises((ValueError, TypeError), match=message):
        fit.model.fit(cov_type=cov_type, cov_kwds=keywords)


def test_one_series_has_no_two_ways():
    y = shared_panel(1)["y"].to_numpy()
    with pytest.raises(ValueError, match="only one"):
        MLGSSM(y, 1, 1).fit(cov_type="twoway")
    with pytest.raises(ValueError, match="does not take"):
        LGSSM(y, 1).fit(cov_kwds={"maxlags": 1})
