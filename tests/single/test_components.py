"""Which statsmodels models can be components, and what component() makes of each."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from members_case import same, slow_but
from statsmodels.tsa.api import ARIMA, SARIMAX, VARMAX, DynamicFactor, UnobservedComponents
from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing
from statsmodels.tsa.statespace.mlemodel import MLEModel

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore")
MONTHS = pd.period_range("2000-01", periods=30, freq="M")
NAMES = ["<b>a</b>", "b", "c"]
LOOSE = {"enforce_stationarity": False, "enforce_invertibility": False}


def adjusted(y):
    """What a callable does after the constructor is lost on statsmodels' own clones."""
    model = SARIMAX(y, order=(1, 0, 0))
    model["obs_intercept"] = [0.5]
    model.initialize_known([2.0], [[3.0]])
    return model


class Level(MLEModel):
    """It sets its first state in every update."""

    param_names, start_params = ["variance", "first"], np.array([1.0, 0.5])

    def __init__(self, endog):
        super().__init__(endog, k_states=1)
        self["design"] = self["transition"] = self["selection"] = self["obs_cov"] = [[1.0]]

    def clone(self, endog, exog=None, **kwargs):
        return Level(endog)

    def update(self, params, **kwargs):
        variance, first = super().update(params, **kwargs)
        self["state_cov"] = [[variance]]
        self.ssm.initialize_known([first], [[2.0]])


COMPONENTS = {
    "ARIMA": (1, partial(ARIMA, order=(1, 0, 1))),
    "integrated": (1, partial(ARIMA, order=(1, 1, 0))),
    "loose": (1, partial(SARIMAX, order=(2, 0, 0), trend="c", **LOOSE)),
    "smoothing": (1, partial(ExponentialSmoothing, trend=True, concentrate_scale=False)),
    "structural": (1, partial(UnobservedComponents, level="lltrend")),
    "VARMAX": (2, partial(VARMAX, order=(2, 0), **LOOSE)),
    "factor": (3, partial(DynamicFactor, k_factors=2, factor_order=2, enforce_stationarity=False)),
    "errors": (
        3,
        partial(DynamicFactor, k_factors=1, factor_order=1, error_order=1, error_var=True),
    ),
    "adjusted": (1, adjusted),
    "own": (1, Level),
}


def series(variables, scale=1.0):
    values = scale * np.random.default_rng(0).normal(size=(len(MONTHS), variables))
    return pd.DataFrame(values, MONTHS, NAMES[:variables]).squeeze(axis=1)


def at_generic(y, component):
    model = MLGSSM([y], 1, component=component)
    params = model._setup.structure.dynamics.adapter.generic[0]
    return model.smooth(np.append(1, params), cov_type="opg")


@pytest.mark.parametrize("name", slow_but(COMPONENTS, "ARIMA", "smoothing"))
@pytest.mark.parametrize("scale", [1, pytest.param(1e-4, marks=pytest.mark.slow)])
def test_a_component_stays_exact_on_new_data_and_after_saving(name, scale):
    variables, component = COMPONENTS[name]
    y = series(variables, scale)
    mixture = at_generic(y[:24], component)
    whole, fresh = mixture.apply([y]), mixture.component()
    assert isinstance(fresh.model, type(component(y)))
    for own in (fresh, pickle.loads(pickle.dumps(fresh))):
        first = own.extend(y[24:27])
        extended = own.llf + first.llf + first.extend(y[27:]).llf
        copied = own.append(y[24:], copy_initialization=True)
        same([own.append(y[24:]).llf, own.apply(y).llf, copied.llf, extended], [whole.llf] * 4)
        same(own.forecast(3) / scale, mixture.forecast(3)[0] / scale)
        same(first.forecast(2) / scale, own.append(y[24:27]).forecast(2) / scale)
        same(first.bse, own.bse)
    assert "<b>" not in first.summary().as_html() and "<b>a" in str(first.summary())
    assert "<b>" not in first.summary().as_latex()


def test_results_of_a_lambda_can_be_pickled():
    own = at_generic(series(1), lambda y: ARIMA(y, order=(1, 0, 0))).component()
    loaded = pickle.loads(pickle.dumps(own))
    assert loaded.apply(series(1)).llf == pytest.approx(own.llf)


def test_the_constant_of_an_arima_is_a_term():
    panel = np.random.default_rng(0).normal(size=(30, 4)) + 0.2
    own = MLGSSM(panel, 1, component=partial(ARIMA, order=(1, 0, 0))).fit(n_starts=1).component()
    same(own.wald_test_terms().table.loc["const", "pvalue"], own.pvalues["const"])


@pytest.mark.parametrize(
    "variables, component",
    [
        (3, partial(VARMAX, order=(1, 1), **LOOSE)),
        (3, partial(DynamicFactor, k_factors=1, factor_order=3, enforce_stationarity=False)),
        (1, partial(SARIMAX, order=(1, 1, 1), seasonal_order=(1, 1, 1, 12), **LOOSE)),
    ],
)
@pytest.mark.slow
def test_no_model_is_refused_for_what_it_does_not_enforce(variables, component):
    assert np.isfinite(at_generic(series(variables), component).llf)


def changed(name, rule):
    def component(y):
        model = SARIMAX(y, order=(1, 0, 0))
        value = np.asarray(rule(y), dtype=float)
        model[name] = value.reshape((1,) * (1 + name.endswith("cov")) + (-1,))
        return model

    return component


@pytest.mark.parametrize(
    "name, rule, reason",
    [
        ("obs_intercept", lambda y: y.index >= 1100, "varies over time"),
        ("obs_intercept", lambda y: y.index >= 1200, "varies over time"),
        ("state_intercept", lambda y: y.index == 5000, "varies over time"),
        ("obs_cov", lambda y: y.index == y.index[-1], "varies over time"),
        ("obs_intercept", lambda y: y.index[0] > 0, "when a series starts or ends"),
        ("obs_cov", lambda y: 1 / len(y), "when a series starts or ends"),
        ("obs_cov", lambda y: y.isna().any(), "depend on the data"),
    ],
)
def test_matrices_that_are_not_the_same_everywhere_are_refused(name, rule, reason):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 2)))
    y.iloc[:100, 1] = np.nan
    with pytest.raises(ValueError, match=reason):
        MLGSSM(y, 1, component=changed(name, rule))


@pytest.mark.parametrize("unit", ["ns", "s"])
def test_the_end_of_pandas_calendar_is_no_reason_to_refuse(unit):
    y = series(1).set_axis(pd.date_range("1990", periods=30, freq="YS", unit=unit))
    assert np.isfinite(at_generic(y, SARIMAX).llf)
