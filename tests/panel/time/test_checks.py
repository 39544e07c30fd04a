"""A guessed calendar is checked against the data, and the advice on a wrong one works."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import MLGSSM
from mlgssm_stats._panel import read_panel

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")
KEYS = {"groups": "id", "time": "t"}


def periods(times, **options):
    values = np.random.default_rng(0).normal(size=(len(times), 2))
    return read_panel(pd.DataFrame(values, times), **options).arrays.n_periods


def long_frame(times):
    rows = [(i, time) for i, visits in enumerate(times) for time in visits]
    frame = pd.DataFrame(rows, columns=["id", "t"])
    return frame.assign(y=np.random.default_rng(0).normal(size=len(frame)))


@pytest.mark.parametrize(
    "times, freq",
    [
        ([pd.date_range(f"2000-{m}", periods=10, freq="12ME") for m in range(1, 13)], "Y"),
        ([pd.date_range(f"2000-{m}", periods=10, freq="3ME") for m in range(1, 4)], "Q"),
        ([pd.date_range(f"2024-01-0{d}", periods=10, freq="7D") for d in range(1, 8)], "W"),
        ([pd.period_range(f"2000Q{q}", periods=40, freq="Q")[::4] for q in range(1, 5)], "Y"),
    ],
)
def test_series_that_report_at_staggered_times_are_told_their_real_step(times, freq):
    frame = long_frame(times)
    for endog, keys in [(frame, KEYS), (frame.pivot(index="t", columns="id", values="y"), {})]:
        with pytest.warns(ValueWarning, match=f'only every.*freq="{freq}"'):
            read_panel(endog, **keys)
    arrays = read_panel(frame, **KEYS, freq=freq).arrays
    assert arrays.n_periods == 10
    assert_allclose(arrays.endog[:, 0], frame["y"])


def test_a_stated_step_or_gaps_at_random_get_no_warning():
    alternate = long_frame([range(2000 + i % 2, 2020, 2) for i in range(4)])
    with pytest.warns(ValueWarning, match="only every 2"):
        read_panel(alternate, **KEYS)
    assert read_panel(alternate, **KEYS, freq=1).arrays.n_periods == 20
    whole = long_frame([range(2000, 2030)] * 20)
    for seed in range(30):
        read_panel(whole.sample(frac=0.5, random_state=seed), **KEYS)
        rng = np.random.default_rng(seed)
        periods(np.flatnonzero(rng.random(rng.integers(30, 300)) < 0.85) + 1)
    assert periods([*range(1900, 1940), *range(1946, 2000)]) == 100


@pytest.mark.parametrize("origin", ["1899-12-30", "1960-01-01", "1970-01-01"])
@pytest.mark.parametrize("freq", ["B", "MS", "QE"])
def test_serial_dates_are_named_with_their_conversion(origin, freq):
    dates = pd.date_range("2010-01-04", periods=40, freq=freq)
    serial = (dates - pd.Timestamp(origin)).days
    with pytest.raises((ValueError, ValueWarning), match=f"origin='{origin}'"):
        periods(serial)
    assert periods(pd.to_datetime(serial, unit="D", origin=origin)) == 40


def test_a_working_week_of_other_days_is_told_how_to_say_so():
    week = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
    dates = pd.DatetimeIndex(list(pd.date_range("2024-01-07", periods=40, freq=week)))
    with pytest.warns(ValueWarning, match="every 7 periods.*CustomBusinessDay"):
        periods(dates)
    assert periods(dates, freq=week) == 40
    assert periods(dates, freq="D") == 54


@pytest.mark.parametrize(
    "zone, local_freq, freq",
    [
        ("America/New_York", "B", None),
        ("America/New_York", "B", "B"),
        ("Europe/London", "D", None),
        ("Europe/London", "D", "D"),
        ("Europe/London", "MS", "M"),
        ("Australia/Sydney", "W", None),
    ],
)
def test_local_days_stored_in_utc_are_told_to_convert(zone, local_freq, freq):
    local = pd.date_range("2021-10-01", periods=60, freq=local_freq, tz=zone)
    stored = pd.DatetimeIndex(list(local.tz_convert("UTC").tz_localize(None)))
    with pytest.raises(ValueError, match=r'tz_localize\("UTC"\).tz_convert'):
        periods(stored, freq=freq)
    assert periods(stored.tz_localize("UTC").tz_convert(zone), freq=freq) == 60


def test_a_clock_change_that_moves_no_day_is_harmless():
    local = pd.date_range("2021-10-01", periods=60, tz="America/New_York")
    assert periods(pd.DatetimeIndex(list(local.tz_convert("UTC"))), freq="D") == 60


@pytest.mark.parametrize("spell", [lambda t: t.round(2), lambda t: (1000 * t).astype(int), "dates"])
def test_the_advice_on_visits_at_series_specific_times_gives_the_slope(spell):
    rng = np.random.default_rng(0)
    weeks = np.array([2, 12, 24, 36, 52]) + rng.uniform(-2, 2, (40, 5))
    data = long_frame(weeks).assign(weeks=weeks.ravel())
    data["y"] = 0.1 * data["y"] + 0.5 * data["weeks"]
    as_dates = pd.Timestamp("2020") + pd.to_timedelta(7 * data["t"], unit="D")
    data["t"] = as_dates if spell == "dates" else spell(data["t"])
    with pytest.raises(ValueError, match="pass time='visit'"):
        MLGSSM.from_formula("y ~ weeks", data, **KEYS)
    data["visit"] = data.groupby("id")["t"].rank()
    model = MLGSSM.from_formula(
        "y ~ weeks", data, groups="id", time="visit", k_clusters=1, k_states=0
    )
    assert_allclose(model.fit(n_starts=1).params["beta.weeks[0]"], 0.5, atol=0.002)


def test_a_pattern_too_short_to_be_more_than_chance_gets_no_warning():
    assert periods([1, 2, 4, 5, 7, 8, 10]) == 10
