"""Refusals of seasons and lags name their cause, and their advice gives the intended model."""

import numpy as np
import pandas as pd
import pytest
from advice.following import NO_WARNINGS, advised, assert_same_likelihood
from dynamic_case import PAST

from mlgssm_stats import MLGSSM

pytestmark = NO_WARNINGS
Y = PAST[["y"]]
WIDE = PAST["y2"].unstack("id").dropna(axis=1).sort_index()
QUARTER = PAST.index.get_level_values("t").quarter


@pytest.mark.parametrize("times", [range(20), pd.period_range("1990", periods=20, freq="Y")])
def test_seasons_without_a_calendar_need_their_number(times):
    with advised("seasonal=True takes the season from dates", "seasonal=12"):
        MLGSSM(WIDE.set_axis(times), seasonal=True)
    counted = MLGSSM(WIDE[2:].set_axis(times[2:]), 2, 1, seasonal=4)
    assert_same_likelihood(counted, MLGSSM(WIDE[2:], 2, 1, seasonal=True))


@pytest.mark.parametrize(
    "seasonal, phrase",
    [
        (24, "a cycle of 24 periods is longer than the panel, which has 20"),
        ({4: 1, 52.18: 2}, "a cycle of 52.18 periods is longer than the panel"),
        ({2: 4}, "The keys are periods"),
        ({4: 2, 8: 2}, "leave out a period that is a harmonic of another"),
        (52.18, "seasonal={52.18: 3}"),
        ("quarterly", "Pass the number of seasons"),
        ({}, "seasonal is empty"),
        (1, "at least 2"),
    ],
)
def test_impossible_seasons_are_refused(seasonal, phrase):
    with advised(phrase):
        MLGSSM(Y, seasonal=seasonal)


def test_a_season_that_is_never_observed_leaves_room_for_fourier_terms():
    without_third = Y.mask(pd.DataFrame({"y": QUARTER == 3}, Y.index))
    with advised("no series is observed in season(s) [3]", "seasonal={4: 1}"):
        MLGSSM(without_third, seasonal=True)
    assert np.isfinite(MLGSSM(without_third, 1, 0, seasonal={4: 1}).fit().llf)


@pytest.mark.parametrize("dynamics", [{"k_states": 1}, {"lags": 1}])
def test_a_regressor_that_the_seasons_absorb_is_named(dynamics):
    data = PAST.assign(summer=1.0 * (QUARTER == 3))
    with advised("the seasonal terms absorb", "summer") as caught:
        MLGSSM.from_formula("y ~ u + summer", data, seasonal=True, **dynamics)
    assert "'u'" not in str(caught.value)


def test_series_too_short_for_their_lags_are_named():
    short = WIDE.rename(columns={7: "Utah", 9: "Iowa"}).rename(columns=str)
    short.loc[short.index[2:], ["Utah", "Iowa"]] = np.nan
    with advised("lags=2 needs at least 3 observed periods", "Utah", "Iowa", "fewer lags"):
        MLGSSM(short, lags=2)
    assert MLGSSM(short, lags=1).nobs == short.count().sum()


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_regressor_is_needed_in_a_gap_because_its_effect_persists(missing):
    gap = PAST["y"].isna()
    with advised("With lags its effect persists", "a row with a blank outcome"):
        MLGSSM.from_formula("y ~ u", PAST[~gap], lags=1, missing=missing)
    assert MLGSSM.from_formula("y ~ u", PAST, lags=1, missing=missing).nobs == (~gap).sum()


def test_a_constant_regressor_is_absorbed_by_fixed_levels():
    data = PAST.assign(size=PAST.index.get_level_values("id") % 5)
    with advised('series_effects="fixed" absorbs', "size"):
        MLGSSM.from_formula("y ~ u + size", data, lags=1, series_effects="fixed")


@pytest.mark.parametrize("effects", ["random", "fixed"])
def test_a_regressor_of_the_equation_cannot_have_slopes_by_series(effects):
    options = {"re_formula": "u", "series_effects": effects}
    with advised("cannot have their own slopes on u", "k_states in place of lags"):
        MLGSSM.from_formula("y ~ u", PAST, lags=1, **options)
    model = MLGSSM.from_formula("y ~ u" if effects == "random" else "y ~ 1", PAST, **options)
    assert "u" in model.fit(n_starts=1).series_effects


def test_slopes_on_time_go_with_the_trend_and_not_with_a_regressor():
    data = PAST.assign(age=PAST.index.get_level_values("t").asi8 - 120)
    with advised("cannot have their own slopes on age", 'trend="ct"'):
        MLGSSM.from_formula("y ~ u + age", data, lags=1, re_formula="age")
    with advised("the linear trend absorbs age"):
        MLGSSM.from_formula("y ~ u + age", data, lags=1, trend="ct")
    model = MLGSSM.from_formula("y ~ u", data, lags=1, re_formula="age", trend="ct")
    assert {"beta.trend[0]", "re_cov.2.2[0]"} < set(model.param_names)


def test_period_dummies_beside_lags_are_sent_to_time_effects():
    data = PAST.assign(period=PAST.index.get_level_values("t").astype(str))
    with advised("first period does not count", "use time_effects"):
        MLGSSM.from_formula("y ~ u + C(period)", data, lags=1)


def test_too_few_series_for_the_projection_can_start_stationary():
    few = PAST.loc[6:8]
    with advised("needs more series than it has regressors", '"stationary"'):
        MLGSSM.from_formula("y2 ~ u", few, k_clusters=1, lags=1, initialization="projected")
    model = MLGSSM.from_formula("y2 ~ u", few, k_clusters=1, lags=1, initialization="stationary")
    assert model.fit().mle_retvals["converged"]


@pytest.mark.parametrize(
    "data, given, phrase",
    [
        (WIDE.reset_index(drop=True), "seasonal", "Give the data dates"),
        (WIDE[:7], "seasonal", "needs two cycles of 4 periods"),
        (WIDE, "season", 'must be "seasonal" or hold numbers'),
    ],
)
def test_time_effects_without_a_known_season_are_not_extended_with_one(data, given, phrase):
    results = MLGSSM(data, 1, 0, time_effects="common").fit()
    with advised(phrase):
        results.forecast(2, time_effects=given)
