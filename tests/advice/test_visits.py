"""Refusals in continuous time name their cause, and their advice gives the intended model."""

import numpy as np
import pandas as pd
import pytest
from advice.following import NO_WARNINGS, advised, assert_same_likelihood
from continuous_case import model_of, visits

pytestmark = NO_WARNINGS
DATA = visits(12).assign(t=lambda x: (100 * x["t"]).round())  # in days
START = pd.Timestamp("1951-03-05")
DATES = START + pd.to_timedelta(DATA["t"], unit="D")


def maximum(data, formula="y ~ z", **options):
    return model_of(data, formula, k_clusters=1, **options).fit(n_starts=1, cov_type="none").llf


def test_named_visits_are_mapped_to_their_times():
    names = {time: f"visit {chr(200 + i)}" for i, time in enumerate(np.unique(DATA["t"]))}
    named = DATA.assign(t=pd.Categorical(DATA["t"].map(names), list(names.values()), ordered=True))
    with advised("Map each to its time"):
        model_of(named)
    mapped = named.assign(t=named["t"].map({name: time for time, name in names.items()}))
    assert maximum(mapped) == pytest.approx(maximum(DATA))


def test_nanoseconds_become_dates():
    ticks = (DATES + pd.Timedelta(days=25_000)).astype("datetime64[ns]").astype("int64")
    with advised("pd.to_datetime"):
        model_of(DATA.assign(t=ticks))
    assert maximum(DATA.assign(t=pd.to_datetime(ticks))) == pytest.approx(maximum(DATA))


def test_dates_get_a_slope_by_a_trend_or_a_column_of_days():
    with advised('trend="t"', "(t - start).dt.days"):
        model_of(DATA.assign(t=DATES), "y ~ z + t")
    dated, expected = DATA.assign(t=DATES, days=(DATES - START).dt.days), maximum(DATA, "y ~ z + t")
    assert maximum(dated, trend="t") == pytest.approx(expected)
    assert maximum(dated, "y ~ z + days") == pytest.approx(expected)


def test_copied_rows_are_dropped():
    doubled = pd.concat([DATA, DATA[:5]])
    with advised("drop_duplicates()"):
        model_of(doubled)
    assert_same_likelihood(
        model_of(doubled.drop_duplicates(), k_states=0), model_of(DATA, k_states=0)
    )


def test_tied_visits_are_averaged_for_a_model_without_noise():
    tied, no_noise = DATA.assign(t=DATA["t"] // 100), {"obs_cov.1.1[0]": 0}
    with advised("average the tied visits"):
        model_of(tied, k_clusters=1).fit_constrained(no_noise)
    averaged = tied.groupby(["id", "t"], as_index=False).mean()
    assert model_of(averaged, k_clusters=1).fit_constrained(no_noise).mle_retvals["converged"]


def test_a_brownian_motion_sets_its_own_states():
    with advised("Leave k_states out"):
        model_of(DATA, process="brownian", k_states=2)
    assert model_of(DATA, process="brownian").k_states == 1
