import datetime as dt

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats._panel.time.calendar import Calendar
from mlgssm_stats._panel.time.grid import read_calendar

YEARS = pd.Index(np.arange(1990, 2020))
QUARTERS = pd.period_range("1998Q1", periods=30, freq="Q")
MONTHS = pd.period_range("1982-04", periods=30, freq="M")
DAYS = pd.date_range("2000-02-10", periods=30)
WEEKS = pd.period_range("2020-11-02", periods=30, freq="W")


def dates(freq, start="2021-03-01", **options):
    return pd.date_range(start, periods=30, freq=freq, **options)


SPELLINGS = [
    (YEARS.astype(float), YEARS),
    (YEARS.astype("Int64"), YEARS),
    (pd.Categorical(YEARS, range(1900, 2100)), YEARS),
    ([f" {year} " for year in YEARS], YEARS),
    ([f"{year}.0" for year in YEARS], YEARS),
    ([f"{year} [YR{year}]" for year in YEARS], YEARS),
    (np.arange(1900, 2050, 5), pd.Index(np.arange(1900, 2050, 5))),
    *[(QUARTERS.strftime(form), QUARTERS) for form in ("%YQ%q", "%Y-q%q", "Q%q %Y", "%Y%q")],
    *[(MONTHS.strftime(form), MONTHS) for form in ("%Y-%m", "%YM%m", "%b %Y", "%B %Y", "%Y%m")],
    *[
        (DAYS.strftime(form), DAYS)
        for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%b %d, %Y")
    ],
    (DAYS.strftime("%Y-%m-%dT%H:%M:%S"), DAYS),
    (DAYS.strftime("%d%b%Y"), DAYS),
    (DAYS.date, DAYS),
    (list(MONTHS), MONTHS),
    (WEEKS.astype(str), WEEKS),
    (WEEKS.start_time.strftime("%G-W%V"), WEEKS),
    (MONTHS.to_timestamp().strftime("%d/%m/%Y"), MONTHS.to_timestamp()),
    (MONTHS.to_timestamp().strftime("%m/%d/%Y"), MONTHS.to_timestamp()),
    (dates("D", "2021-03-20", tz="Europe/Paris").astype(str), dates("D", "2021-03-20")),
]
GRIDS = [
    YEARS,
    pd.Index(np.arange(1900, 2050, 5)),
    QUARTERS,
    *map(dates, ["MS", "ME", "BME", "BMS", "QS", "QE", "YS", "5YE", "W", "2W-WED", "B", "15min"]),
    dates("D", tz="America/New_York"),
    dates("B", "2021-03-01 16:00", tz="America/New_York"),
    dates("h", "2021-11-06 12:00", tz="America/New_York"),
    dates("h", tz=dt.timezone(dt.timedelta(hours=-3.5))),
]
ODD_GRIDS = [
    dates("MS") + pd.Timedelta(days=14),
    dates("6h", "2021-03-10").tz_localize("America/New_York"),
    pd.Index(1990 + np.arange(30) / 4),
    pd.timedelta_range(0, periods=30, freq="10ms"),
    pd.period_range("2000-01", periods=90, freq="M")[::3],
]
PRESENT = np.array([7, 0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 14, 15, 16, 17, 18, 19, 2])


@pytest.mark.parametrize(("given", "truth"), [*SPELLINGS, *((g, g) for g in GRIDS + ODD_GRIDS)])
def test_absent_periods_keep_their_place_and_the_calendar_continues(given, truth, assert_plain):
    given = pd.Index(given)
    calendar, positions = read_calendar(given[PRESENT])
    np.testing.assert_array_equal(positions, PRESENT)
    assert list(calendar.labels(np.arange(30))) == list(truth)
    np.testing.assert_array_equal(calendar.locate(given), np.arange(30))
    np.testing.assert_array_equal(calendar.locate(calendar.labels([-40, 99])), [-40, 99])
    assert_plain(calendar.to_plain())
    assert Calendar.from_plain(calendar.to_plain()) == calendar


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("grid", GRIDS + ODD_GRIDS)
def test_statsmodels_forecasts_from_the_index(grid):
    index = read_calendar(list(grid))[0].index(3, 20)
    forecast = SARIMAX(pd.Series(np.ones(20), index)).filter([0.5, 1.0]).forecast(4)
    assert len(forecast) == 4
    if any(grid is regular for regular in GRIDS):
        assert list(forecast.index) == list(grid[23:27])


@pytest.mark.parametrize(
    "freq", [pd.offsets.CDay(holidays=["2021-03-09"]), "SMS", "bh", pd.DateOffset(weeks=2)]
)
def test_the_frequency_of_an_index_is_kept(freq):
    grid = dates(freq)
    calendar, positions = read_calendar(grid[5:20])
    np.testing.assert_array_equal(positions, np.arange(15))
    restored = Calendar.from_plain(calendar.to_plain())
    assert list(restored.labels(np.arange(-5, 25))) == list(grid)


def test_rounded_decimal_years_are_months():
    _, positions = read_calendar(np.round(1990 + PRESENT / 12, 3))
    np.testing.assert_array_equal(positions, PRESENT)


def test_days_in_text_continue_past_a_change_of_offset():
    days = dates("D", tz="Europe/Paris").astype(str)
    assert read_calendar(days[:9])[0].locate(days[-1]).tolist() == [29]


def test_text_with_changing_offsets_follows_utc():
    hours = dates("h", "2021-11-06 12:00", tz="America/New_York")
    np.testing.assert_array_equal(read_calendar(hours.astype(str))[1], np.arange(30))


@pytest.mark.parametrize(
    ("times", "freq", "positions"),
    [
        (["2000-01-05", "2000-02-17", "2000-04-30"], "M", [0, 1, 3]),
        (["2000-01-05", "2000-01-14", "2000-01-26"], "W", [0, 1, 3]),
        (["2000-01-07", "2000-01-10", "2000-01-11"], "D", [0, 3, 4]),
        (["2000-01", "2000-07", "2001-01"], "Q", [0, 2, 4]),
        ([1990, 1995, 2000], "Y", [0, 5, 10]),
        ([0, 4, 8], 2, [0, 2, 4]),
        ([0, 1, 2], 0.5, [0, 2, 4]),
        (["2000-01-01"], "MS", [0]),
    ],
)
def test_freq_sets_the_step(times, freq, positions):
    assert read_calendar(times, freq)[1].tolist() == positions


@pytest.mark.parametrize(
    ("times", "freq", "message"),
    [
        (["01/02/2000", "01/03/2000", "01/04/2000"], None, "ambiguous"),
        (["13/02/2000", "02/14/2000"], None, "comes first"),
        (["2000-01-05", "2000-02-17", "2000-04-30", "2000-05-02"], None, "irregular.*freq="),
        (["2000-01-05"], None, "freq="),
        (["2000-02-28", "2000-02-30"], None, "'2000-02-30' cannot be read"),
        (["1/2/62", "1/3/62"], None, "four digits"),
        (["2000Q1", "2000"], None, "more than one way"),
        ([*range(1990, 2020), 19990], None, "Is 19990 mistyped"),
        ([*range(1990, 2020), 2091], None, "Is 2091 mistyped"),
        ([199, *range(1990, 2020)], None, "Is 199 mistyped"),
        ([*DAYS, DAYS[3] + pd.Timedelta("1s")], None, "2000-02-13 00:00:01"),
        (DAYS, "s", "almost all gaps"),
        ([202051, 202052, 202101], None, "year and a week"),
        ([1990.11, 1990.12, 1991.01], None, "year and a month"),
        ([1990, np.nan], None, "missing"),
        ([1990, np.inf], None, "cannot be a time"),
        (YEARS, "M", "needs dates"),
        (YEARS, 2, "1991 does not fit"),
        (YEARS, 0, "positive"),
        (DAYS, "B", "2000-02-12 does not fit"),
        (DAYS, "fortnight", "not a frequency"),
    ],
)
def test_bad_times_are_refused_by_name(times, freq, message):
    with pytest.raises(ValueError, match=message):
        read_calendar(times, freq)


def test_a_grid_that_is_mostly_gaps_gets_a_warning():
    with pytest.warns(ValueWarning, match="1970 and 1971"):
        read_calendar([1960, 1965, 1970, 1971, 1980, 1985, 1990])


@pytest.mark.parametrize(
    ("grid", "label", "position"),
    [
        (dates("ME", "2020-01-01"), "2020-03", 2),
        (dates("ME", "2020-01-01"), "2021", 12),
        (dates("YE", "2020-01-01"), 2018, -2),
        (dates("B", "2020-01-01"), "2020-02", 23),
        (QUARTERS, pd.Timestamp("1999-05-17"), 5),
        (QUARTERS, "2000", 8),
        (YEARS, "2020", 30),
        (YEARS, pd.Timestamp("1995-01-01"), 5),
    ],
)
def test_locate_takes_any_spelling(grid, label, position):
    assert read_calendar(grid)[0].locate(label).tolist() == [position]


@pytest.mark.parametrize(
    ("grid", "label"), [(dates("B"), "2021-03-06"), (YEARS[::5], 1991), (YEARS, 1990.5), (DAYS, 3)]
)
def test_locate_refuses_times_off_the_grid(grid, label):
    with pytest.raises(ValueError, match="not on the calendar"):
        read_calendar(grid)[0].locate(label)
