"""What belongs to the fitted data stays with the estimate, whatever panel comes after."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.tools.sm_exceptions import HessianInversionWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM

quiet = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def summary_text(results):
    return " ".join(str(results.summary()).split())


def reloaded(results):
    return pickle.loads(pickle.dumps(results))


@pytest.mark.slow
def test_residual_tests_of_two_new_series_have_their_nominal_mean():
    values = ar_panel(np.random.default_rng(0), (0.6,), each=500, periods=60)[0]
    values += np.sin(np.arange(60))[:, None]
    model = MLGSSM(values[:, :300], 1, 1, time_effects="common", initialization="stationary")
    fit = model.fit(n_starts=1)
    applied = [fit.apply(values[:, i : i + 2]) for i in range(300, 500, 2)]
    statistics = [one.test_serial_correlation(lags=10)["statistic"][0] for one in applied]
    assert np.mean(statistics) == pytest.approx(10, abs=1.5)  # its standard error is 0.45
    pvalues = np.array([one.test_heteroskedasticity()["pvalue"][0] for one in applied])
    assert np.mean(pvalues < 0.2) == pytest.approx(0.2, abs=0.1)


@quiet
def test_later_periods_leave_the_factor_of_the_fitted_ones():
    wide = pd.DataFrame(ar_panel(np.random.default_rng(1), (0.6,), each=5, periods=40)[0])
    fit = MLGSSM(wide[:20], 1, 1, time_effects="common").fit(n_starts=1)
    appended = fit.append(wide[20:], time_effects=0.0)
    for results in (fit, appended, reloaded(appended), reloaded(reloaded(appended))):
        assert_allclose(results._estimate.variance_factors, 5 / 4)
    pd.testing.assert_frame_equal(reloaded(appended).time_effects, appended.time_effects)
    assert np.isnan(appended.bse["time_effect.39"])
    assert appended.bse["time_effect.19"] == fit.bse["time_effect.19"]


@pytest.mark.slow
@pytest.mark.parametrize("time_effects", [None, "cluster"])
def test_an_estimate_does_not_look_degenerate_on_one_new_series(time_effects):
    values = ar_panel(np.random.default_rng(2), each=21, periods=40)[0]
    options = {"time_effects": time_effects, "initialization": "stationary"}
    applied = MLGSSM(values[:, 1:], 2, 1, **options).fit(n_starts=3).apply(values[:, :1])
    for summary in (summary_text(applied), summary_text(reloaded(applied))):
        assert "none of these series" in summary
        assert "collapsed" not in summary.lower()
        assert "empty" not in summary.lower()
        assert "fewer than" not in summary


@quiet
def test_a_collapsed_estimate_stays_collapsed_on_ordinary_series():
    values = ar_panel(np.random.default_rng(3), (0.5,), each=30, periods=40)[0]
    values[:, :3] = 0
    model, ones = MLGSSM(values, 2, 1, initialization="stationary"), np.ones(2)
    tiny = [1, 1e-9]
    params = model.pack(
        weights=[0.9, 0.1], transition=ones / 2, design=ones, state_cov=tiny, obs_cov=tiny
    )
    given = model.smooth(params, cov_type="none")
    assert "Collapsed: cluster 1 (series 0, 1, 2) fits" in summary_text(given)
    applied = given.apply(values[:, 3:] / 1e4)
    for summary in (summary_text(applied), summary_text(reloaded(applied))):
        assert "Collapsed: cluster 1 fits" in summary
        assert "fewer than 10 series in cluster 1," in summary


@pytest.fixture(scope="module")
def with_paths():
    values, groups = ar_panel(np.random.default_rng(4), (0.7, 0.2), each=(7, 5), periods=40)
    return values + 2 * np.sin(np.arange(40)[:, None] / 3 + 2 * groups)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"k_states": 1, "time_effects": "cluster"},
        {"k_states": 1, "time_effects": "cluster", "shared": "obs_cov"},
        {"k_clusters": 1, "k_states": 1, "time_effects": "common", "initialization": "stationary"},
        {"component": partial(SARIMAX, order=(1, 0, 0)), "time_effects": "cluster"},
    ],
)
@pytest.mark.filterwarnings("error")
def test_smoothing_at_a_fits_corrected_variances_gives_its_errors(with_paths, options):
    model = MLGSSM(with_paths, **options)
    fit = model.fit(n_starts=3)
    smoothed = model.smooth(fit.params)
    assert_allclose(smoothed.bse, fit.bse, rtol=1e-4)
    for summary in (summary_text(smoothed), summary_text(reloaded(smoothed))):
        assert "include this correction" in summary
        assert "not at a maximum" not in summary


@pytest.mark.slow
def test_smoothing_elsewhere_corrects_nothing(with_paths):
    model = MLGSSM(with_paths, k_states=1, time_effects="cluster")
    fit = model.fit(n_starts=3)
    at_maximum = model.smooth(fit._estimate.precision.maximum)
    assert "multiplied" not in summary_text(at_maximum)
    assert "not at a maximum" not in summary_text(at_maximum)

    params = fit.params.copy()
    params["transition.1.1[0]"] -= 2 * fit.bse["transition.1.1[0]"]
    with pytest.warns(HessianInversionWarning, match="not at a maximum"):
        summary = summary_text(model.smooth(params))
    assert "multiplied" not in summary
    assert "quote that fit's standard errors" in summary


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("seed", [23, 27])
def test_the_correction_is_recognised_on_a_panel_of_five_periods(seed):
    """Memberships are uncertain here, so the correction is undone only in several steps."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(5, 20)).cumsum(axis=0) / 2 + rng.normal(size=(5, 20))
    model = MLGSSM(values, 2, 1, time_effects="cluster", initialization="stationary")
    fit = model.fit(n_starts=2)
    assert "not at a maximum" not in summary_text(
        fit
    )  # some such panels end on a ridge at a unit root
    assert_allclose(model.smooth(fit.params).bse, fit.bse, rtol=1e-3)


@quiet
def test_tests_effects_and_convergence_are_the_fits_for_a_short_new_series():
    rng = np.random.default_rng(5)
    values, groups = ar_panel(rng, each=20, periods=30)
    size = pd.DataFrame({"size": groups + rng.normal(size=40)})
    fit = MLGSSM(values, 2, 1, exog_membership=size).fit(n_starts=1, maxiter=3)
    applied = fit.apply(values[:5, :1], exog_membership=size[:1])
    null = "transition.1.1[0] = 0.5"
    for results in (applied, reloaded(applied)):
        assert results.f_test(null).pvalue == fit.f_test(null).pvalue
        assert results.t_test(null, use_t=True).pvalue == fit.t_test(null, use_t=True).pvalue
        assert list(results.get_margeff().index) == [(0, "size"), (1, "size")]
        assert "did not converge: stopped at maxiter=3" in summary_text(results)
