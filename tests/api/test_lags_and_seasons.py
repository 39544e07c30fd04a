"""Models with lags, seasons and additive time effects, through every stage of the package."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from dynamic_case import FUTURE, MODELS, PAST, columns_of, fitted, future_of, model_of, panel
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mlgssm_stats import MLGSSMResults

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.parametrize("name", MODELS)]


def root_of(results):
    return results.params.filter(regex=r"^(ar.L1|L1.y.y|transition.1.1)\[0").index[0]


def test_appended_periods_leave_the_past_alone_and_are_predicted_by_the_forecast(name):
    results = fitted(name)
    longer = results.append(FUTURE[columns_of(name)])
    assert_allclose(longer.fittedvalues.loc[PAST.index], results.fittedvalues, atol=1e-9)
    if results.time_effects is None:  # appended periods get time effects from their data
        forecast = results.forecast(4, future_of(name)).groupby("id").head(1)
        assert_allclose(longer.fittedvalues.loc[forecast.index], forecast, atol=1e-9)


def test_appending_with_a_refit_fits_the_same_model_as_all_the_data(name):
    refitted = fitted(name).append(FUTURE[columns_of(name)], refit=True)
    assert model_of(name, panel()).loglike(refitted.params) == pytest.approx(refitted.llf)


def test_applying_to_series_that_start_late_keeps_the_seasons_on_the_calendar(name):
    results, late = fitted(name), [0, 1, 2]
    applied = results.apply(PAST.loc[late, columns_of(name)])
    assert_allclose(applied.fittedvalues, results.fittedvalues.loc[late], atol=1e-9)


def test_an_imputed_value_is_the_most_likely_one(name):
    results = fitted(name)
    series, time = PAST.index[PAST["y"].isna()][5]
    imputed = pd.DataFrame(results.impute()).loc[(series, time), "y"]

    def loglike(value):
        rows = PAST.loc[[series], columns_of(name)].copy()
        rows.loc[(series, time), "y"] = value
        return results.apply(rows).llf

    assert loglike(imputed + 0.1) == pytest.approx(loglike(imputed - 0.1), abs=2e-3)


@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_results_load_whole(name, remove_data):
    results, file = fitted(name), io.BytesIO()
    model_of(name).fit(results.params).save(file, remove_data=remove_data)
    file.seek(0)
    loaded = MLGSSMResults.load(file)
    assert_allclose(loaded.bse, results.bse, rtol=0.01)
    tables = (one.get_forecast(4, future_of(name)).summary_frame() for one in (loaded, results))
    assert_frame_equal(*tables, atol=1e-3)
    assert loaded.apply(PAST[columns_of(name)]).llf == pytest.approx(results.llf)
    if results.seasonal is not None:
        assert_frame_equal(loaded.seasonal, results.seasonal, atol=1e-3)


def test_a_weight_of_two_counts_a_series_twice(name):
    params, weights = fitted(name).params, pd.Series(1 + (np.arange(45) < 10))
    twice = pd.concat([PAST, PAST.loc[:9].rename(lambda series: series + 100, level="id")])
    weighted = model_of(name, series_weights=weights)
    assert weighted.loglike(params) == pytest.approx(model_of(name, twice).loglike(params))


def test_simulated_futures_have_the_moments_of_the_forecast(name):
    results, options = fitted(name), {"exog": future_of(name), "series": [0, 7, 8]}
    forecast = results.get_forecast(4, **options)
    draws = results.simulate(4, anchor="end", repetitions=2000, rng=0, **options)
    mean, sd = np.ravel(forecast.predicted_mean), np.ravel(forecast.se_mean)
    standard = (np.reshape(draws, (len(mean), 2000)) - mean[:, None]) / sd[:, None]
    assert_allclose(standard.mean(axis=1), 0, atol=0.09)
    assert_allclose(standard.std(axis=1), 1, atol=0.07)


@pytest.mark.slow
def test_the_parametric_bootstrap_recovers_the_estimates_and_their_errors(name):
    results = fitted(name)
    draws = results.bootstrap(30, kind="parametric", rng=0).params
    slopes = (
        results.bse.filter(regex=r"^beta\.(u|sea|sin)")
        .dropna()
        .index.append(pd.Index([root_of(results)]))
    )
    assert (abs(draws.mean() - results.params)[slopes] < results.bse[slopes]).all()
    assert_allclose(draws.std()[slopes], results.bse[slopes], rtol=0.55)


@pytest.mark.slow
def test_a_profile_limit_is_where_a_constrained_fit_loses_the_quantile(name):
    results = fitted(name)
    root = "beta.season.1[1]" if name == "additive" else root_of(results)
    lower = results.conf_int(method="profile", params=[root]).iloc[0, 0]
    held = results.model.fit_constrained({root: lower}, results.params)
    assert 2 * (results.llf - held.llf) == pytest.approx(3.84, abs=0.35)


@pytest.mark.slow
def test_every_plot_draws(name):
    results = fitted(name)
    for plot in ("clusters", "convergence", "diagnostics", "means", "posterior", "spectra"):
        assert getattr(results, f"plot_{plot}")().axes[0].has_data()
    assert results.plot_forecast(7, 4, exog=future_of(name)).axes[0].has_data()
    plt.close("all")
