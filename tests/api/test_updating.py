from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM


@pytest.fixture(scope="module")
def wide():
    values, _ = ar_panel(np.random.default_rng(0), each=15, periods=30)
    return pd.DataFrame(values, range(1990, 2020))


@pytest.fixture(scope="module")
def fit(wide):
    return MLGSSM(wide[:25], k_states=1, trend="ct", initialization="stationary").fit(n_starts=2)


def test_append_equals_smoothing_the_longer_panel(case, results):
    later, longer = case.frame.drop(case.sample.index), case.smooth(case.frame)
    appended = results.append(later)
    assert_allclose(appended.llf, longer.llf, rtol=1e-13)
    for name in ("posterior", "fittedvalues", "filtered_posterior"):
        pd.testing.assert_frame_equal(getattr(appended, name), getattr(longer, name), atol=1e-12)


def test_a_series_alone_gets_what_it_got_in_the_panel(case, results):
    alone = results.apply(case.sample.loc[["s1"]])
    assert_allclose(alone.posterior, results.posterior.loc[["s1"]])
    assert_allclose(alone.forecast(2, case.future), results.forecast(2, case.future, "s1"))


def test_new_series_keep_the_fits_standard_errors(fit, wide):
    applied = fit.apply(wide.iloc[:1, :2])
    assert applied.bse.equals(fit.bse) and applied.n_series == 2


def test_the_trend_runs_back_before_the_fits_calendar(fit):
    applied = fit.apply(pd.DataFrame({"old": [0.5, 1.0]}, [1987, 1988]))
    expected = fit.weights @ (fit.matrices.obs_coef[:, 0] @ [1, -2])
    assert_allclose(applied.fittedvalues.loc[1987], expected)
    assert list(applied.forecast(2).index) == [1989, 1990]


def test_a_refit_reaches_the_maximum_of_the_longer_panel(fit, wide):
    fresh = MLGSSM(wide, k_states=1, trend="ct", initialization="stationary").fit(n_starts=2)
    assert_allclose(fit.append(wide[25:], refit=True).llf, fresh.llf, atol=1e-5)


def test_a_refit_keeps_constraints(fit, wide):
    held = fit.model.fit_constrained({"beta.trend[0]": 0.01}, fit.params)
    assert held.append(wide[25:], refit=True).params["beta.trend[0]"] == 0.01


def test_a_component_takes_a_series_shorter_than_its_order(wide):
    results = MLGSSM(wide, 1, component=partial(SARIMAX, order=(2, 0, 1))).smooth(
        [1, 0.5, 0.2, 0.3, 1.5]
    )
    expected = SARIMAX([0.7, np.nan], order=(2, 0, 1)).smooth([0.5, 0.2, 0.3, 1.5]).forecast(2)
    assert_allclose(results.apply(np.array([0.7])).forecast(3)[1:], expected)


def test_a_formula_carries_its_transforms_to_new_data(case):
    matrices = case.matrices | {"obs_coef": case.matrices["obs_coef"][..., [0, 2]]}
    left = " + ".join(case.variables)
    model = MLGSSM.from_formula(f"{left} ~ center(z)", case.sample, state_formula="u", k_clusters=3)
    centred = case.frame.assign(z=case.frame.z - case.sample.z.mean())
    plain = MLGSSM(centred, 3, trend="c", exog=["z"], exog_state=["u"])
    results, expected = (each.smooth(each.pack(**matrices)) for each in (model, plain))
    assert_allclose(results.append(case.frame.drop(case.sample.index)).llf, expected.llf)
    assert_allclose(results.apply(case.frame).posterior, expected.posterior)
    assert_allclose(
        results.get_forecast(2, case.future).summary_frame(),
        expected.apply(centred.loc[case.sample.index]).get_forecast(2, centred).summary_frame(),
    )
    assert_allclose(results.predict(), results.fittedvalues)
    with pytest.raises(ValueError, match="exog cannot be passed to a model from a formula"):
        results.apply(case.frame, exog=case.frame.z)


def test_what_cannot_be_applied_is_refused(fit, wide):
    with pytest.raises(ValueError, match="has the variables"):
        fit.apply(np.zeros((2, 5, 3)))
    with pytest.raises(ValueError, match="overlap"):
        fit.append(wide[24:])
    with pytest.raises(ValueError, match="without refit=True"):
        fit.apply(wide, fit_kwargs={"maxiter": 3})
    with pytest.raises(ValueError, match="more than the 1 series"):
        fit.apply(wide[[0]], refit=True)
