"""Models with lags, against statsmodels, least squares and their equations written out in full."""

import numpy as np
import pandas as pd
import pytest
from dynamic_case import FUTURE, PAST, QUARTERS, ROOTS, SLOPES, fitted, model_of, panel
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX
from statsmodels.tsa.vector_ar.var_model import VARProcess

from mlgssm_stats import MLGSSM
from mlgssm_stats._fitting.coordinates.reparametrization import Reparametrization

pytestmark = pytest.mark.filterwarnings("ignore")
ONE = panel().loc[8].assign(y2=lambda rows: rows["y2"].mask(np.arange(24) % 7 == 3))
VAR2 = [0.5, 0.1, 0.2, -0.1, -0.2, 0.3, 0.05, 0.1]


def in_our_order(model, params):
    """Return statsmodels' parameters as those of a model with one cluster, matched by name."""
    return pd.Series({"weight": 1.0, **params}).add_suffix("[0]")[model.param_names]


@pytest.mark.parametrize("trend", ["n", "c"])
@pytest.mark.parametrize("ar", [[0.6], [0.5, -0.3, 0.4]])
def test_one_series_has_the_exact_likelihood_of_sarimax(ar, trend):
    theirs = SARIMAX(ONE["y2"], order=(len(ar), 0, 0), trend=trend, tolerance=0)
    params = pd.Series([0.7] * (trend == "c") + ar + [1.3], theirs.param_names)
    ours = MLGSSM(ONE["y2"], 1, lags=len(ar), trend=trend, initialization="stationary")
    found = ours.loglike(in_our_order(ours, params.rename({"intercept": "beta.const"})))
    assert found == pytest.approx(theirs.loglike(params), abs=1e-8)


@pytest.mark.parametrize("kind, errors", [("unstructured", [1.1, 0.4, 0.8]), ("diagonal", [1, 2])])
def test_two_variables_have_the_likelihood_and_the_names_of_varmax(kind, errors):
    theirs = VARMAX(ONE[["y", "y2"]], order=(2, 0), error_cov_type=kind, tolerance=0)
    params = pd.Series([0.7, -0.2, *VAR2, *errors], theirs.param_names)
    options = {"lags": 2, "trend": "c", "initialization": "stationary", "obs_cov_type": kind}
    ours = MLGSSM(pd.concat({8: ONE[["y", "y2"]]}), 1, **options)
    results = ours.smooth(in_our_order(ours, params), cov_type="none")
    assert results.llf == pytest.approx(theirs.loglike(params), abs=1e-8)
    assert_allclose(results.forecast(3), theirs.smooth(params).forecast(3), atol=1e-8)


def test_a_single_series_is_fitted_by_least_squares():
    series = panel().loc[7]
    theirs = AutoReg(series["y2"], 2, exog=series["u"]).fit()
    ours = MLGSSM(series["y2"], 1, lags=2, trend="c", exog=series["u"]).fit()
    names = ["beta.const[0]", "ar.L1[0]", "ar.L2[0]", "beta.u[0]"]
    assert_allclose(ours.params[names], theirs.params, rtol=1e-4)


def log_density(rows, m, levels):
    """Return one series' log density, from the equations of the mathematics page."""
    y, u = rows[["y", "y2"]].to_numpy(), rows["u"].to_numpy()
    T, n = len(y), m["ar_coef"].shape[1]
    lag = np.split(m["ar_coef"], n // 2, axis=1)
    factor = np.zeros((2, 2))
    factor[np.tril_indices(2)] = m["error_params"]
    shocks = factor @ factor.T
    opening = np.array([u[0], u[1] - u[0], u.mean() - u[0]])
    if levels == "fixed":
        opening, inputs = opening[1:], (u - u[0])[:, None]
    else:
        inputs = np.column_stack([np.ones(T), u])

    # Each x[t] is a linear function of 1, the level, the first state's error and the shocks.
    unit = np.eye(3 + n + 2 * (T - 1))
    one, level, first, *errors = np.split(unit, np.cumsum([1, 2, n] + [2] * (T - 2)))
    first = first + (m["initial_mean"] + m["initial_coef"] @ opening)[:, None] * one
    if levels == "random":
        first = first + m["initial_level"] @ level
    x = [first[:2]]
    for t in range(1, T):
        x.append((m["exog_coef"] @ inputs[t])[:, None] * one + errors[t - 1])
        x[t] += sum(A @ x[t - j - 1] for j, A in enumerate(lag) if j < t)
        x[t] += first[2 * t : 2 * t + 2] if 2 * t < n else 0
    seen = ~np.isnan(y.ravel())
    response = np.vstack([value + level for value in x])[seen]
    of_first = m["initial_cov"] + 1e-6 * block_diag(shocks, np.zeros((n - 2, n - 2)))
    of_level = m["re_cov"] if levels == "random" else np.zeros((2, 2))
    cov = response @ block_diag(0, of_level, of_first, *[shocks] * (T - 1)) @ response.T

    errors, flat = y.ravel()[seen] - response[:, 0], response[:, 1 : 3 if levels == "fixed" else 1]
    precision = np.linalg.inv(cov)
    gram = flat.T @ precision @ flat
    precision -= precision @ flat @ np.linalg.solve(gram, flat.T @ precision)
    log_dets = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(gram)[1]
    log_dets -= np.linalg.slogdet(flat.T @ flat)[1]  # the density of orthonormal contrasts
    count = seen.sum() - len(gram)
    return -(count * np.log(2 * np.pi) + log_dets + errors @ precision @ errors) / 2


@pytest.mark.parametrize("levels", [None, "random", "fixed"])
@pytest.mark.parametrize("lags", [1, 2])
def test_the_projected_likelihood_equals_the_dense_density(lags, levels):
    data, rng = PAST.loc[:11], np.random.default_rng(lags)
    trend = "n" if levels == "fixed" else "c"
    model = MLGSSM(data, 2, lags=lags, exog=["u"], trend=trend, series_effects=levels)
    params = pd.Series(rng.uniform(0.05, 0.3, len(model.param_names)), model.param_names)
    params[params.index.str.match(r"sqrt.var|(initial|re)_cov\.(\d)\.\2")] += 1
    params[["weight[0]", "weight[1]"]] = 0.6, 0.4

    def loglike(params):
        blocks = {name: v for name, v in vars(model.unpack(params)).items() if v is not None}
        clusters = [{name: value[k] for name, value in blocks.items()} for k in (0, 1)]
        each = [[log_density(data.loc[i], m, levels) for m in clusters] for i in range(12)]
        return np.logaddexp(*(np.log(blocks["weights"]) + each).T).sum()

    assert model.loglike(params) == pytest.approx(loglike(params), abs=1e-8)
    for direction in rng.normal(size=(2, len(params))) * ~params.index.str.startswith("weight"):
        slope = (loglike(params + 1e-6 * direction) - loglike(params - 1e-6 * direction)) / 2e-6
        assert model.score(params) @ direction == pytest.approx(slope, rel=1e-6)


def test_the_fit_finds_each_cluster_s_equation():
    results = fitted("var")
    assert (results.labels == (np.arange(45) % 3 == 0)).all()
    for name, truth in {"L1.y.y": ROOTS, "L1.y2.y": 0.2, "L1.y.y2": 0, "beta.u.y": SLOPES}.items():
        names = [f"{name}[0]", f"{name}[1]"]
        assert (abs(results.params[names] - truth) < 3 * results.bse[names]).all()


@pytest.mark.parametrize("name", ["fixed levels", "var", "projected"])
def test_fixed_levels_allow_each_series_regressor_its_own_origin(name):
    origins = np.random.default_rng(0).normal(0, 100, 45)[PAST.index.get_level_values("id")]
    moved = model_of(name, PAST.assign(u=PAST["u"] + origins)).fit(n_starts=6)
    assert moved.llf == pytest.approx(fitted(name).llf, abs=1e-6)
    assert_allclose(moved.params, fitted(name).params, atol=1e-4)


@pytest.mark.parametrize("name", ["lags", "random levels"])
def test_a_constant_absorbs_the_regressor_s_origin(name):
    moved = model_of(name, PAST.assign(u=1000 + 10 * PAST["u"])).fit(n_starts=6)
    assert moved.llf == pytest.approx(fitted(name).llf, abs=1e-5)
    assert_allclose(10 * moved.params["beta.u[0]"], fitted(name).params["beta.u[0]"], rtol=1e-3)


def test_impulse_responses_and_multipliers_are_those_of_the_var():
    results = fitted("var")
    blocks = vars(results.matrices)
    factor = np.zeros((2, 2))
    factor[np.tril_indices(2)] = blocks["error_params"][1]
    process = VARProcess(blocks["ar_coef"][1][None], None, factor @ factor.T)
    responses = results.impulse_responses(4, impulse=1, orthogonalized=True)
    assert_allclose(responses.loc[1, "coef"], process.orth_ma_rep(4)[:, :, 1].T.ravel())
    slopes = blocks["exog_coef"][1, :, 0]
    assert_allclose(results.multipliers(4).loc[1, "coef"], (process.ma_rep(4) @ slopes).T.ravel())
    long_run = results.dynamics().loc[1].loc[["long_run.u.y", "long_run.u.y2"], "coef"]
    assert_allclose(long_run, process.long_run_effects() @ slopes)


def test_forecasts_continue_the_equation_around_the_seasons():
    results = fitted("lags")
    const, slope, root = results.params[["beta.const[1]", "beta.u[1]", "ar.L1[1]"]]
    pattern = results.seasonal[1]
    x, expected = PAST.loc[3, "y"].iloc[-1] - pattern[QUARTERS[-5].quarter], []
    for quarter, u in FUTURE.loc[3, "u"].items():
        x = const + root * x + slope * u
        expected.append(x + pattern[quarter.quarter])
    forecast = results.forecast(4, FUTURE[["u"]], series=3, cluster=1)
    assert_allclose(forecast["y"], expected, atol=1e-6)


def test_a_mean_path_under_constant_regressors_ends_at_the_long_run_mean():
    results = model_of("lags", seasonal=None).fit()
    const, slope, root = results.params[["beta.const[1]", "beta.u[1]", "ar.L1[1]"]]
    path = results.mean_paths(exog={"u": 3.0}).loc[1, "mean"]
    steady = (const + 3 * slope) / (1 - root)
    assert_allclose(path, steady + (path.iloc[0] - steady) * root ** np.arange(20))


@pytest.mark.parametrize("name", ["lags", "fixed levels", "random levels", "projected"])
def test_a_step_in_a_regressor_moves_the_mean_path_by_its_multipliers_and_not_before(name):
    results, step = fitted(name), pd.DataFrame({"u": np.arange(20) >= 12}, QUARTERS[:20])
    effect = results.mean_paths(exog=2.0 + step)["mean"] - results.mean_paths(exog={"u": 2})["mean"]
    expected = results.multipliers(7, cumulative=True).loc[0, "coef"]
    assert_allclose(effect.loc[0], [*[0] * 12, *expected], atol=1e-10)


@pytest.mark.parametrize("initialization", ["projected", "stationary"])
@pytest.mark.parametrize("kind", ["common", "additive"])
def test_beside_time_effects_the_regressor_s_origin_changes_nothing(kind, initialization):
    options = {"seasonal": None, "time_effects": kind, "initialization": initialization}
    near, far = (
        model_of("random levels", PAST.assign(u=PAST["u"] + origin), **options).fit(n_starts=4)
        for origin in (0, 50)
    )
    assert_allclose(far.params, near.params, atol=1e-3)
    assert_allclose(far.forecast(4, FUTURE[["u"]] + 50), near.forecast(4, FUTURE[["u"]]), atol=1e-3)
    some = PAST.loc[[7, 8], ["y", "u"]]
    assert_allclose(near.apply(some).fittedvalues, near.fittedvalues.loc[[7, 8]])


def with_intercepts(root, seed=0):
    """Return 200 short series, and their intercepts, which are independent of the regressor."""
    rng = np.random.default_rng(seed)
    intercepts, u = rng.normal(size=200), rng.normal(size=(30, 200)) + rng.normal(5, 3, 200)
    y = intercepts + 0.3 * u + rng.normal(0, 0.5, u.shape)
    for t in range(1, 30):
        y[t] += root * y[t - 1]
    return np.dstack([y, u])[20:].swapaxes(0, 1), intercepts


def fit_fixed(values, **options):
    y, u = values[..., :1], values[..., 1:]
    return MLGSSM(y, 1, lags=1, exog=u, series_effects="fixed", **options).fit()


def test_a_fixed_level_is_the_intercept_s_long_run_effect():
    values, intercepts = with_intercepts(0.5)
    results = fit_fixed(values)
    errors = results.series_effects["level"] * (1 - results.params["ar.L1[0]"]) - intercepts
    assert abs(errors.mean()) < 0.2 and errors.std() < 0.25


@pytest.mark.parametrize("root", [0.99, 1.0, 1.02])
def test_a_root_passes_through_one_under_fixed_levels(root):
    results = fit_fixed(with_intercepts(root)[0])
    assert results.mle_retvals["converged"] and not results.diagnoses
    assert 5e-4 < results.bse["ar.L1[0]"] < 0.01
    assert abs(results.params["ar.L1[0]"] - root) < 3 * results.bse["ar.L1[0]"]


@pytest.mark.parametrize("shared", [(), "dynamics", "ar.L1", "initial_cov"])
def test_the_coordinates_of_the_first_change_have_the_gradient_of_the_likelihood(shared):
    data = PAST[["y", "u"]].assign(v=np.cos(np.arange(len(PAST))))
    options = {"exog": ["u"], "exog_scale": ["v"], "series_effects": "fixed", "shared": shared}
    model = MLGSSM(data, lags=2, **options)
    likelihood, rng = model._setup.likelihood, np.random.default_rng(0)
    origin = likelihood.evaluate(model.fit(n_starts=1, maxiter=3).params.to_numpy(), moments=True)
    coordinates = Reparametrization(likelihood, origin, likelihood.free(True))
    assert coordinates.first_change is not None
    x, direction = rng.normal(0, 0.2, (2, coordinates.size))
    up, down = (coordinates.evaluate(x + step * direction)[0].llf for step in (1e-5, -1e-5))
    assert coordinates.evaluate(x)[1] @ direction == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_a_stated_first_state_survives_a_change_to_lags():
    options = {"trend": "c", "initialization": "stationary"}
    changed = MLGSSM(PAST[["y"]], 1, 1, **options).with_options(lags=1)
    assert changed.param_names == MLGSSM(PAST[["y"]], 1, lags=1, **options).param_names


def test_only_a_conditional_likelihood_has_a_note_against_comparing_lags():
    note = "cannot be compared with those of other lags"
    for initialization in ("diffuse", "projected"):
        results = MLGSSM(PAST[["y2"]], 1, lags=1, trend="c", initialization=initialization).fit()
        text = " ".join(str(results.summary()).split())
        assert (note in text) == (initialization == "diffuse")


def test_the_component_has_the_cluster_s_roots_and_forecasts():
    results = fitted("lags")
    component = results.component(1, series=3)
    assert component.params["ar.L1"] == results.params["ar.L1[1]"]
    assert component.bse["ar.L1"] == pytest.approx(results.bse["ar.L1[1]"])
    expected = results.get_forecast(4, FUTURE[["u"]], series=3, cluster=1).se_mean
    assert_allclose(component.get_forecast(4).se_mean, np.ravel(expected), rtol=1e-5)
