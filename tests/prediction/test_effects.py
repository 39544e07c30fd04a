import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.ar_model import AutoReg

from mlgssm_stats import MLGSSM

YEARS = pd.RangeIndex(1990, 2020)


@pytest.fixture(scope="module")
def errors():
    return pd.DataFrame(ar_panel(np.random.default_rng(0), each=12, periods=30)[0], YEARS)


@pytest.fixture(scope="module")
def path():
    return pd.Series(np.sin(np.arange(30) / 2) + np.random.default_rng(1).normal(size=30), YEARS)


@pytest.fixture(scope="module")
def common(two_ar, path):
    return lambda data: two_ar(
        data, time_effects="common", extra={"time_effects": path[: len(data)]}
    )


@pytest.fixture(scope="module")
def fit(errors, path):
    options = {"k_states": 1, "time_effects": "cluster", "initialization": "stationary"}
    return MLGSSM(errors.add(path, axis=0)[:27], **options).fit(n_starts=2)


def test_given_effects_shift_the_forecast_of_the_errors(two_ar, common, errors, path):
    results, plain = common(errors.add(path, axis=0)[:27]), two_ar(errors[:27])
    assert_allclose(results.resid, plain.resid, atol=1e-10)
    for given in (path, path[27:].to_numpy(), pd.DataFrame({1: path, 0: path})):
        forecast = results.get_forecast(3, time_effects=given)
        assert_allclose(forecast.predicted_mean, plain.forecast(3).add(path[27:], axis=0))
        assert_allclose(forecast.se_mean, plain.get_forecast(3).se_mean)


@pytest.mark.parametrize("empty", [0, 2])
def test_other_effects_follow_an_autoregression(two_ar, common, errors, path, empty):
    data = errors[: 25 + empty].where(errors.index.to_series() < 2015, axis=0)
    ours, plain = common(data.add(path[: len(data)], axis=0)).get_forecast(3), two_ar(data)
    rule = AutoReg(path[:25].to_numpy(), 1).fit().get_prediction(25, 27 + empty)
    assert_allclose((ours.predicted_mean - plain.forecast(3))[0], rule.predicted_mean[empty:])
    added = ours.var_pred_mean - plain.get_forecast(3).var_pred_mean
    assert_allclose(added[0], rule.var_pred_mean[empty:] * 24 / 22)


def test_simulated_effects_are_shared_by_the_series_of_a_repetition(common, errors, path):
    results = common(errors.add(path, axis=0))
    draws = results.simulate(2, anchor="end", repetitions=8000, series=[0, 1], rng=0)
    total, of_errors = (
        results.get_forecast(2, time_effects=given).var_pred_mean for given in (None, 0)
    )
    cov = np.cov(draws.xs(2021, level=1))
    assert_allclose(cov.diagonal(), total.loc[2021, [0, 1]], rtol=0.06)
    assert_allclose(cov[0, 1], (total - of_errors).loc[2021, 0], rtol=0.12)


def test_a_period_that_no_series_shows_is_not_imputed(common, errors):
    data = errors.copy()
    data.loc[2000], data.loc[2001, 3] = np.nan, np.nan
    results = common(data)
    assert list(data.index[results.impute().isna().any(axis=1)]) == [2000]
    with pytest.raises(ValueError, match="no time effect for 2000"):
        results.apply(errors)


def test_append_with_given_effects_equals_smoothing_the_longer_panel(common, errors, path):
    data = errors.add(path, axis=0)
    appended, longer = common(data[:27]).append(data[27:], time_effects=path), common(data)
    assert_allclose(appended.llf, longer.llf)
    assert_allclose(
        appended.get_forecast(2).summary_frame(), longer.get_forecast(2).summary_frame()
    )


def test_forecast_effects_come_with_a_warning_and_no_standard_error(fit, errors, path):
    with pytest.warns(ValueWarning, match="2017, 2018, 2019 are forecasts"):
        appended = fit.append(errors.add(path, axis=0)[27:])
    assert appended.bse[fit.params.index].equals(fit.bse)
    assert appended.bse.drop(fit.params.index).isna().all()
    assert appended.df_model == fit.df_model
    assert_allclose(appended.dynamics(), fit.dynamics(), rtol=1e-6)
    assert_allclose(appended.fittedvalues.loc[2017], fit.forecast(1).loc[2017])


def test_a_refit_estimates_the_new_effects(fit, errors, path):
    data = errors.add(path, axis=0)
    refit = fit.append(data[27:], refit=True)
    new = refit.params.index.str.match(r"time_effect.201[789]")
    assert new.sum() == 6 and refit.bse[new].notna().all()
    assert_allclose(refit.model.score(refit.params)[new], 0, atol=0.05)


def test_new_series_take_the_effects_of_the_periods_that_they_cover(fit, errors, path):
    part = fit.apply(errors.add(path, axis=0).iloc[:10, :2])
    assert_allclose(part.forecast(1), fit.fittedvalues.iloc[[10], :2])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1.0, 2.0], "2 rows, not one a period"),
        (np.zeros((3, 5)), r"shape \(3, 5\)"),
        (pd.Series(1.0, [2017, 2019]), "no finite value for 2018"),
        (pd.DataFrame(1.0, YEARS, ["a", "b"]), "needs 0, 1"),
    ],
)
def test_effects_of_the_wrong_shape_are_refused(fit, given, message):
    with pytest.raises(ValueError, match=message):
        fit.forecast(3, time_effects=given)


def test_periods_before_the_effects_are_refused(fit, errors):
    with pytest.raises(ValueError, match="start at 1989, but the time effects only at 1990"):
        fit.apply(errors[:5].set_axis(range(1989, 1994)))
