"""Regular pandas indexes, ordered categories and times in several columns are all read."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import MLGSSM
from mlgssm_stats._panel import read_panel

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")
VALUES = np.random.default_rng(0).normal(size=(24, 3))
WAVES = [f"T{i}" for i in range(1, 27)]


def dates(freq, **more):
    return pd.date_range("2021-01-01", periods=26, freq=freq, **more)


def smoothed(endog, **options):
    model = MLGSSM(endog, 1, 1, initialization="stationary", **options)
    return model.smooth(
        np.full(len(model.param_names), 0.5) + np.eye(len(model.param_names))[0] / 2,
        cov_type="none",
    )


REGULAR = {
    "UTC months in Berlin": pd.DatetimeIndex(
        list(dates("MS", tz="UTC").tz_convert("Europe/Berlin"))
    ),
    "256 Hz": pd.timedelta_range("0s", periods=26, freq="3906250ns"),
    "256 Hz on the clock": dates("3906250ns"),
    "nanoseconds in a zone": dates("7ns", tz="Asia/Tokyo"),
    "first working day": dates(
        pd.offsets.CustomBusinessMonthBegin(calendar=USFederalHolidayCalendar())
    ),
    "last of a short week": dates(pd.offsets.CustomBusinessMonthEnd(weekmask="Mon Tue")),
    "opening hours": dates(pd.offsets.BusinessHour(start="08:00", end="12:00")),
    "with a holiday": dates(pd.offsets.CustomBusinessHour(holidays=["2021-01-04"])),
    "business hours, unmarked": pd.DatetimeIndex(list(dates("bh"))),
    "Easter": dates(pd.offsets.Easter()),
    "a month and a day": dates(pd.DateOffset(months=1, days=1)),
    "UTC weekdays in Berlin": dates("B", tz="UTC").shift(50).tz_convert("Europe/Berlin"),
    "twice a month": dates("SMS"),
    "third Fridays": dates("WOM-3FRI"),
    "retail quarters": dates(pd.offsets.FY5253Quarter()),
}


@pytest.mark.parametrize("name", REGULAR)
def test_regular_times_are_periods_that_forecast_append_and_save(name):
    times = REGULAR[name]
    frame = pd.DataFrame(VALUES, times[:24])
    results = pickle.loads(pickle.dumps(smoothed(frame)))
    assert results.llf == smoothed(VALUES).llf
    assert list(results.resid.index) == list(times[:24])
    assert list(results.forecast(2).index) == list(times[24:])
    assert results.append(pd.DataFrame(VALUES[:2], times[24:])).nobs == 3 * 26
    assert np.isfinite(results.component().forecast(1)).all()
    assert "spaced by" in repr(results)


@pytest.mark.parametrize(
    "labels, first",
    [
        ([f"{y}/{(y + 1) % 100:02}" for y in range(2003, 2011)], 2003),
        ([f"{y}-{(y + 1) % 100:02}" for y in range(1995, 2003)], 1995),
        ([f"{y}\N{EN DASH}{y + 1}" for y in range(2015, 2023)], 2015),
        ([f"FY{y}" for y in range(2015, 2023)], 2015),
    ],
)
def test_fiscal_years_are_years(labels, first):
    results = smoothed(pd.DataFrame(VALUES[:7], labels[:7]))
    assert list(results.forecast(2).index) == [first + 7, first + 8]
    assert results.append(pd.DataFrame(VALUES[7:8], labels[7:])).llf == smoothed(VALUES[:8]).llf


@pytest.mark.parametrize(
    "times, freq, following",
    [
        (18001 + 10 * np.arange(24), None, 18241),
        (170013 + 100 * np.arange(24), None, 172413),
        (np.array([1990.1, 1990.2, 1991.1]), 0.1, 1991.2),
        ([f"{y}/{y % 100 + 2:02}" for y in range(2001, 2011, 2)], None, 2011),
        ([f"{y}-{y + 5}" for y in range(1950, 2000, 5)], None, 2000),
        (pd.interval_range(0, 120, freq=5), None, 120),
        ([dt.time(hour) for hour in range(8)], None, pd.Timedelta(hours=8)),
    ],
)
def test_counts_stay_numbers(times, freq, following):
    assert (
        smoothed(pd.DataFrame(VALUES[: len(times)], times), freq=freq).forecast().index == following
    )


@pytest.fixture
def waves():
    frame = pd.DataFrame({"id": np.repeat(range(3), 24), "y": VALUES.T.ravel()})
    frame["wave"] = pd.Categorical(WAVES[:24] * 3, WAVES[:25], ordered=True)
    return frame.sample(frac=1, random_state=0)


def test_ordered_categories_are_periods_under_their_own_names(waves):
    results = pickle.loads(pickle.dumps(smoothed(waves, groups="id", time="wave")))
    assert results.llf == smoothed(VALUES).llf
    assert list(results.resid.loc[0].index) == WAVES[:24]
    assert list(results.forecast(2).loc[0].index) == ["T25", "T25+1"]
    assert list(results.predict("T9", "T10").loc[0].index) == ["T9", "T10"]
    assert results.append(pd.DataFrame({"id": [0], "wave": ["T25"], "y": [1.0]})).nobs == 73
    with pytest.raises(ValueError, match="'T26' is not on the calendar"):
        results.append(pd.DataFrame({"id": [0], "wave": ["T26"], "y": [1.0]}))
    assert "T1 " in str(results.summary()).replace("'", "")
    figure = results.plot_forecast(steps=2)
    figure.canvas.draw()
    assert "T1" in [label.get_text() for label in figure.axes[0].get_xticklabels()]


def test_a_category_that_no_row_has_is_a_gap(waves):
    gap = np.where(np.arange(24)[:, None] == 4, np.nan, VALUES)
    wide = waves[waves["wave"] != "T5"].pivot(index="wave", columns="id", values="y")
    assert smoothed(wide).llf == smoothed(gap).llf


def test_waves_without_an_order_or_in_that_of_text_get_a_message(waves):
    text = waves.assign(wave=waves["wave"].astype(str))
    with pytest.raises(ValueError, match="ordered=True"):
        read_panel(text, groups="id", time="wave")
    with pytest.warns(ValueWarning, match="'T19' comes before 'T2'"):
        read_panel(
            text.astype({"wave": pd.CategoricalDtype(ordered=True)}), groups="id", time="wave"
        )


MONTHS = pd.period_range("2000-11", periods=24, freq="M")
QUARTERS = pd.period_range("2000Q3", periods=24, freq="Q")
DAYS = pd.date_range("2020-12-20", periods=24)
WEEKS = pd.period_range("2020-11-02", periods=24, freq="W")
HOURS = pd.date_range("2020-01-01 12:00", periods=24, freq="h")


@pytest.mark.parametrize(
    "parts, times",
    [
        ({"year": MONTHS.year, "month": MONTHS.month}, MONTHS),
        ({"mes": MONTHS.month * 1.0, "anno": MONTHS.year.astype(str)}, MONTHS),
        ({"year": MONTHS.year, "name": MONTHS.strftime("%B")}, MONTHS),
        ({"year": QUARTERS.year, "trimestre": QUARTERS.quarter}, QUARTERS),
        ({"year": QUARTERS.year, "part": QUARTERS.strftime("Q%q")}, QUARTERS),
        (WEEKS.start_time.isocalendar()[["year", "week"]].to_dict("list"), WEEKS),
        ({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day}, DAYS),
        ({"date": HOURS.date, "hour": HOURS.hour}, HOURS),
        ({"date": HOURS.date, "clock": HOURS.time}, HOURS),
    ],
)
def test_a_time_may_be_in_several_columns(parts, times):
    names, x = list(parts), np.sin(np.arange(24))
    wide = pd.DataFrame(VALUES, columns=list("abc")).assign(**parts, x=x)
    long = wide.melt([*names, "x"], var_name="id")
    expected = smoothed(VALUES, exog=x)
    for results in (
        smoothed(wide, time=names, exog="x"),
        smoothed(wide.drop(columns="x").set_index(names), time=names, exog=wide[[*names, "x"]]),
        smoothed(long, groups="id", time=names, exog="x"),
        smoothed(long.set_index(["id", *names]), time=names, exog="x"),
    ):
        assert_allclose(results.llf, expected.llf)
        assert list(results.mean_paths().loc[0].index) == list(times)
    early, late = (long[long.index % 24 < 23], long[long.index % 24 == 23])
    options = {"groups": "id", "time": names, "k_clusters": 1, "initialization": "stationary"}
    model = MLGSSM.from_formula("value ~ 0 + x", early, k_states=1, **options)
    results = pickle.loads(pickle.dumps(model.smooth(expected.params.to_numpy())))
    if "trimestre" not in names:  # one row cannot show what a year has four of
        assert_allclose(results.append(late).llf, expected.llf)
        assert_allclose(results.forecast(1, late), expected.fittedvalues[-1])


@pytest.mark.parametrize(
    "parts, message",
    [
        ({"year": [2000, 2000, 2001], "half": [1, 2, 1]}, "only reaches 2"),
        ({"year": [2000] * 3, "month": [0, 1, 2]}, "'month' is 0"),
        ({"year": [2021] * 3, "week": [51, 52, 53]}, "no ISO week 53"),
        ({"year": [2021] * 3, "month": [2] * 3, "day": [27, 28, 29]}, "2021, 2, 29 is no date"),
        ({"block": [1, 1, 2], "trial": [1, 2, 1]}, "cannot be joined"),
        ({"year": [2000] * 3, "month": [1, None, 3]}, "Row 1.*no time"),
    ],
)
def test_parts_that_make_no_time_are_refused_with_the_cause(parts, message):
    with pytest.raises(ValueError, match=message):
        read_panel(pd.DataFrame({"y": VALUES[0], **parts}), time=list(parts))


def test_periods_of_several_months_say_their_length():
    frame = pd.DataFrame(VALUES, pd.period_range("2020", periods=24, freq="2M"))
    assert "spaced by 2 months" in repr(MLGSSM(frame))
