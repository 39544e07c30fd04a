from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import SEED, ar_panel, log_density, moments, random_matrices
from statsmodels.tsa.api import SARIMAX, UnobservedComponents
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAXResults

from mlgssm_stats import LGSSM, MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore:The parameters are not at a maximum")
YEARS = pd.RangeIndex(1990, 2020)


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1, 1e6])
@pytest.mark.parametrize("initialization", ["estimated", "stationary", "diffuse"])
def test_a_component_has_the_engines_likelihood_at_any_scale(scale, initialization):
    rng = np.random.default_rng(0)
    y = pd.DataFrame({"a": scale * rng.normal(size=30)}, YEARS).mask(
        lambda f: f.index.to_numpy()[:, None] == 1999
    )
    m = random_matrices(rng, 1, first_state=initialization == "estimated")
    m = {
        name: value * scale ** (2 * name.endswith("cov") + name.endswith("mean"))
        for name, value in m.items()
    }
    model = MLGSSM(y, 1, initialization=initialization)
    results = model.smooth(model.pack(**m))
    assert results.component().llf == pytest.approx(results.llf, abs=1e-7)


@pytest.fixture(scope="module", params=["estimated", "stationary"])
def with_regressors(request):
    """A component on 24 of 30 years, and the dense distribution of all 30."""
    rng = np.random.default_rng(1)
    y = pd.Series(rng.normal(size=30), YEARS, name="y")
    x = pd.DataFrame(rng.normal(size=(30, 2)), YEARS, ["z", "u"])
    m = random_matrices(rng, 1, k_exog=3, k_state=1, first_state=request.param == "estimated")
    model = MLGSSM(
        y[:24],
        1,
        exog=x[["z"]][:24],
        exog_state=x[["u"]][:24],
        trend="ct",
        initialization=request.param,
    )
    z = np.column_stack([np.ones(30), np.arange(1, 31), x["z"]])
    return (
        model.smooth(model.pack(**m)).component(),
        y,
        x,
        m,
        z,
        moments(m, 0, 30, z, x[["u"]].to_numpy()),
    )


def test_forecasts_with_regressors_in_both_equations_equal_the_dense_ones(with_regressors):
    component, y, x, _, _, (mean, cov) = with_regressors
    gain = np.linalg.solve(cov[:24, :24], cov[:24, 24:]).T
    expected = mean[24:] + gain @ (y[:24] - mean[:24])
    for future in (x[24:], x[["u", "z"]][24:], x[24:].to_numpy()):
        forecast = component.get_forecast(6, exog=future)
        assert_allclose(forecast.predicted_mean, expected)
    assert list(forecast.predicted_mean.index) == list(YEARS[24:])
    assert_allclose(forecast.var_pred_mean, np.diag(cov[24:, 24:] - gain @ cov[:24, 24:]))
    quiet = {"measurement_shocks": np.zeros(6), "state_shocks": np.zeros((6, 2))}
    paths = component.simulate(6, anchor="end", exog=x[24:], repetitions=300, **SEED, **quiet)
    assert_allclose(paths.mean(axis=1), expected, atol=0.4)
    with pytest.raises(ValueError, match="6 rows"):
        component.forecast(6)


def test_states_include_the_state_regressors(with_regressors):
    component, y, _, m, z, (mean, cov) = with_regressors
    noise = m["obs_cov"][0, 0, 0] * np.linalg.solve(cov[:24, :24], y[:24] - mean[:24])
    assert_allclose(
        component.states.smoothed @ m["design"][0, 0], y[:24] - z[:24] @ m["obs_coef"][0, 0] - noise
    )


def test_append_and_extend_continue_the_likelihood(with_regressors):
    component, y, x, _, _, (mean, cov) = with_regressors
    expected = log_density(y, mean, cov)
    assert component.append(y[24:], x[24:]).llf == pytest.approx(expected)
    first = component.extend(y[24:27], x[24:27])
    assert component.llf + first.llf + first.extend(y[27:], x[27:]).llf == pytest.approx(expected)
    assert_allclose(
        first.forecast(3, exog=x[27:]),
        component.append(y[24:27], x[24:27]).forecast(3, exog=x[27:]),
    )


def test_a_fitted_cluster_is_ordinary_statsmodels_results():
    values = pd.DataFrame(
        ar_panel(np.random.default_rng(2), each=15, periods=30)[0], YEARS
    ).add_prefix("s")
    results = MLGSSM(values, k_states=1, trend="c").fit(n_starts=2)
    component, k = results.component(series="s3"), results.labels["s3"]
    assert isinstance(component.model, LGSSM) and isinstance(component.model, MLEModel)
    assert component.bse["beta.const"] == results.bse[f"beta.const[{k}]"] and np.isnan(
        component.bse["design.1.1"]
    )
    assert component.t_test("beta.const = 0").tvalue == pytest.approx(
        results.tvalues[f"beta.const[{k}]"]
    )
    assert list(component.forecast(2).index) == [2020, 2021] and len(component.simulate(40)) == 40
    assert len(component.plot_diagnostics().axes) == 4 and "LGSSM" in str(component.summary())
    assert (
        (results.component(1).model.endog == values.loc[:, results.labels == 1].to_numpy())
        .all(axis=0)
        .any()
    )


@pytest.mark.slow
def test_lgssm_is_fitted_by_the_mixtures_em():
    y = pd.Series(ar_panel(np.random.default_rng(3), (0.8,), 1, periods=300, noise=1)[0][:, 0] + 3)
    y[:2] = np.nan
    model = LGSSM(y, 1, trend="c", initialization="stationary")
    results = model.fit()
    peer = SARIMAX(y, np.ones(300), order=(1, 0, 0), measurement_error=True).fit(
        cov_type="approx", disp=False
    )
    assert_allclose([results.llf, results.aic], [peer.llf, peer.aic], atol=1e-3)
    assert results.bse["beta.const"] == pytest.approx(peer.bse.iloc[0], rel=1e-2)
    assert model.loglike(model.start_params) < results.llf
    assert_allclose(
        model.transform_params(model.untransform_params(results.params.to_numpy())), results.params
    )
    assert np.abs(model.score(results.params)).max() < 1e-2  # by complex steps through update
    held = model.fit_constrained({"beta.const": 0})
    assert held.params["beta.const"] == 0 and held.llf < results.llf
    longer = results.append(pd.Series([3.0, 4.0], [300, 301]), refit=True)
    assert longer.nobs == 300 and longer.mle_retvals["converged"]


@pytest.mark.parametrize(
    "component", [partial(SARIMAX, order=(1, 1, 0)), partial(UnobservedComponents, level="llevel")]
)
def test_a_foreign_component_is_exactly_diffuse_and_stays_so(component):
    y = pd.Series(
        np.cumsum(ar_panel(np.random.default_rng(4), (0.3,), 1, periods=30)[0]), YEARS, name="y"
    )
    results = MLGSSM(y[:25], 1, component=component).fit()
    own = results.component()
    assert isinstance(own._results, SARIMAXResults) == (component.func is SARIMAX)
    assert own.llf == pytest.approx(results.llf)
    assert own.append(y[25:]).llf == pytest.approx(
        component(y, use_exact_diffuse=True).loglike(own.params)
    )


class Level(MLEModel):
    """A user's model, which drops imaginary parts and estimates its first state."""

    param_names, start_params = ["sd", "first"], np.array([1.0, 0.0])

    def __init__(self, endog):
        super().__init__(endog, k_states=1)
        self["design"] = self["transition"] = self["selection"] = self["obs_cov"] = [[1.0]]

    def update(self, params, **kwargs):
        sd, first = np.real(super().update(params, **kwargs))
        self["state_cov"] = [[sd**2]]
        self.ssm.initialize_known([first], [[2.0]])


def test_a_users_own_model_is_a_component():
    rng = np.random.default_rng(5)
    values = (
        3
        + np.cumsum(rng.normal(size=(30, 20)) * np.repeat([0.3, 3], (12, 8)), axis=0)
        + rng.normal(size=(30, 20))
    )
    results = MLGSSM(values, component=Level).fit(n_starts=2)
    assert_allclose(results.params.filter(like="sd").abs(), [0.3, 3], rtol=0.25)
    assert results.mle_retvals["converged"] and results.bse.notna().all()


@pytest.mark.parametrize(
    "component, message",
    [
        (partial(SARIMAX, trend="t"), "varies over time"),
        (partial(SARIMAX, order=(1, 1, 0), simple_differencing=True), "changes the series"),
        (partial(SARIMAX, concentrate_scale=True), "concentrates"),
        (partial(SARIMAX, exog=np.ones(30)), "regressors go to"),
        (np.mean, "must return a statsmodels"),
        ("SARIMAX", "must be a callable"),
    ],
)
def test_a_model_that_the_engine_cannot_represent_is_refused(component, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MLGSSM(np.random.default_rng(6).normal(size=(30, 4)), component=component)


@pytest.mark.slow
def test_a_start_at_the_end_of_its_range_does_not_hide_parameters():
    """statsmodels starts a cycle's damping at zero, where the frequency has no effect."""
    component = partial(
        UnobservedComponents,
        irregular=True,
        cycle=True,
        stochastic_cycle=True,
        damped_cycle=True,
        use_exact_diffuse=True,
    )
    y = component(np.zeros(200)).simulate([1, 1, 0.6, 0.9], 200, initial_state=np.zeros(2), **SEED)
    ours = MLGSSM(y, 1, component=component).fit()
    theirs = component(y).fit([1, 1, 0.6, 0.9], cov_type="approx", disp=False)
    assert ours.df_model == 4
    assert_allclose(
        [ours.params.iloc[1:], ours.bse.iloc[1:]], [theirs.params, theirs.bse], rtol=0.01
    )


def test_a_components_z_statistics_do_not_depend_on_units():
    values = ar_panel(np.random.default_rng(7), each=(6, 4))[0] + 1
    component = partial(SARIMAX, order=(1, 0, 0), trend="c")
    fits = [MLGSSM(values * c, component=component).fit(n_starts=2) for c in (1, 1e-7, 1e7)]
    assert_allclose([fit.tvalues for fit in fits[1:]], [fits[0].tvalues] * 2, rtol=1e-4)


def test_lgssm_forecasts_from_integer_years():
    y = pd.Series(ar_panel(np.random.default_rng(8), (0.7,), 1, periods=30)[0][:, 0], list(YEARS))
    results = LGSSM(y, 1).fit(cov_type="approx")
    assert list(results.forecast(2).index) == [2020, 2021]
    assert "singular" not in str(results.summary())
