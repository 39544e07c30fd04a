"""Advice on times, followed to the letter, puts each value in the right period."""

import numpy as np
import pandas as pd
import pytest
from advice.following import NO_WARNINGS, WIDE, advised, assert_holds, assert_reads, melted, read

pytestmark = NO_WARNINGS

PLACES = np.array([4, 0, 8, 1, 2, 7, 5, 6])  # shuffled, and without the fourth
MONTHS = pd.period_range("1990-09", periods=9, freq="M")[PLACES]
QUARTERS = pd.period_range("1990Q3", periods=9, freq="Q")[PLACES]
WEEKS = pd.period_range("2020-11-30", periods=9, freq="W")[PLACES]
DAYS = pd.date_range("2018-12-27", periods=9)[PLACES]
FIRSTS = pd.date_range("2000-02-01", periods=9, freq="MS")[PLACES]
SUNDAYS = pd.date_range("2017-12-03", periods=9, freq="W")[PLACES]
LATE = pd.to_timedelta([3, 0, 1, 5, 2, 6, 4, 1], unit="D")
NAMES = np.array(["base", "early", "mid", "late", "end", "a", "b", "c", "last"])


def at(times):
    return WIDE.set_axis(times)


@pytest.mark.parametrize(
    "times, advice, convert, truth",
    [
        (
            FIRSTS.strftime("%d/%m/%Y"),
            'pd.to_datetime(..., format="%d/%m/%Y")',
            lambda times: pd.to_datetime(times, format="%d/%m/%Y"),
            FIRSTS,
        ),
        (
            FIRSTS.strftime("%m/%d/%Y"),
            '"%m/%d/%Y"',
            lambda times: pd.to_datetime(times, format="%m/%d/%Y"),
            FIRSTS,
        ),
        (
            DAYS.strftime("%d/%m/%y"),
            "pd.to_datetime(..., format=...)",
            lambda times: pd.to_datetime(times, format="%d/%m/%y"),
            DAYS,
        ),
        (
            DAYS.strftime("%Y%j").astype(float),
            'times.astype(int).astype(str), format="%Y%j"',
            lambda times: pd.to_datetime(times.astype(int).astype(str), format="%Y%j"),
            DAYS,
        ),
        (
            WEEKS.start_time.strftime("%G%V").astype(int),
            '"2020-W05"',
            lambda times: [f"{time // 100}-W{time % 100:02}" for time in times],
            WEEKS,
        ),
        (
            MONTHS.year + MONTHS.month / 100,
            '"1990-01"',
            lambda times: [f"{time:.2f}".replace(".", "-") for time in times],
            MONTHS,
        ),
        (
            QUARTERS.year + QUARTERS.quarter / 10,
            '"1990Q1"',
            lambda times: [f"{time:.1f}".replace(".", "Q") for time in times],
            QUARTERS,
        ),
        (
            (FIRSTS - pd.Timestamp("1899-12-30")).days.astype(str),
            "pd.to_datetime(times.astype(float), unit='D', origin='1899-12-30')",
            lambda times: pd.to_datetime(times.astype(float), unit="D", origin="1899-12-30"),
            FIRSTS,
        ),
        (
            PLACES / 2 + LATE.days / 50,
            "round them to a common step",
            lambda times: np.round(2 * times) / 2,
            PLACES / 2,
        ),
        (
            NAMES[PLACES],
            "pd.Categorical(..., categories=[...], ordered=True)",
            lambda times: pd.Categorical(times, categories=NAMES, ordered=True),
            NAMES[PLACES],
        ),
    ],
)
def test_converted_times_are_the_true_ones(times, advice, convert, truth):
    with advised(advice):
        read(at(times))
    assert_reads(read(at(convert(times))), at(truth))


@pytest.mark.parametrize(
    "times, wrong, advice, freq, truth, n_periods",
    [
        (MONTHS.start_time + 4 * LATE, None, '"M", which puts each date', "M", MONTHS, 9),
        (WEEKS.start_time + LATE, None, '"W" or', "W", WEEKS, 9),
        (DAYS + LATE / 7.3, None, 'freq="D"', "D", DAYS.to_period("D"), 9),
        (DAYS, "fortnight", 'one such as "D"', "D", DAYS, 9),
        (1990 + PLACES, "M", "a number as freq=", 1, 1990 + PLACES, 9),
        (SUNDAYS - SUNDAYS.min(), "M", 'one like "7D"', "7D", SUNDAYS - SUNDAYS.min(), 9),
        (202013 + 20 * (PLACES % 2) + 100 * PLACES, None, "their step as freq=", 20, None, 41),
        (PLACES**2, None, "pass freq= to confirm the step", 1, None, 65),
        (np.where(PLACES == 8, 99, PLACES), None, "state the step with freq=", 1, None, 100),
    ],
)
def test_a_stated_step_gives_the_true_periods(times, wrong, advice, freq, truth, n_periods):
    with advised(advice):
        read(at(times), freq=wrong)
    assert_reads(read(at(times), freq=freq), at(times if truth is None else truth), n_periods)


def test_a_single_date_takes_its_step_from_freq():
    frame = at(FIRSTS)[:1]
    with advised("Pass freq="):
        read(frame)
    assert_reads(read(frame, freq="MS"), frame, 1)


def test_a_step_that_is_too_short_is_lengthened():
    with advised("choose a longer step with freq="):
        read(at(DAYS), freq="s")
    assert_reads(read(at(DAYS), freq="D"), at(DAYS))


def test_days_that_never_count_are_closed_up_or_confirmed():
    week = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
    dates = pd.DatetimeIndex(list(pd.date_range("2024-01-07", periods=40, freq=week)))
    wide = pd.concat([WIDE + i for i in range(5)]).set_axis(dates)
    data, keys = melted(wide, time="t"), {"groups": "state", "time": "t"}
    with advised("CustomBusinessDay", "rank(method='dense')", "pass freq= to confirm"):
        read(data, **keys)
    assert_reads(read(data, **keys, freq=week), wide, 40)
    assert_reads(read(data, **keys, freq="D"), wide, 54)
    numbered = data.assign(t=data["t"].rank(method="dense"))
    assert_reads(read(numbered, **keys), wide.set_axis(range(1, 41)), 40)


def test_visits_at_series_specific_dates_are_numbered_in_order():
    data = melted(WIDE.set_axis(range(1, 9)), time="when")
    days = 90 * data["when"] + np.random.default_rng(0).integers(0, 60, len(data))
    data["when"] = pd.Timestamp("2020") + pd.to_timedelta(days, unit="D")
    with advised("data.groupby(id)[time].rank()", "pass time='visit'"):
        read(data, groups="state", time="when")
    data["visit"] = data.groupby("state")["when"].rank()
    model = read(data.assign(when=days), groups="state", time="visit", exog="when")
    assert_reads(model, WIDE.set_axis(range(1, 9)), 8)


def test_series_that_take_turns_get_common_times():
    data = melted(WIDE.set_axis(range(1, 9)), time="t")
    data["t"] = 2 * data["t"] + data["state"].isin(["NY", "CA"])
    with advised("number their visits"):
        read(data, groups="state", time="t")
    data["t"] = data.groupby("state")["t"].rank()
    assert_reads(read(data, groups="state", time="t"), WIDE.set_axis(range(1, 9)), 8)


def test_local_days_stored_in_utc_come_back():
    local = pd.date_range("2021-03-24", periods=9, tz="Europe/London")[PLACES]
    times = local.tz_convert("UTC").tz_localize(None)
    with advised('times.tz_localize("UTC").tz_convert("Europe/London")'):
        read(at(times))
    assert_reads(read(at(times.tz_localize("UTC").tz_convert("Europe/London"))), at(local))


BY_MONTH = WIDE.assign(year=MONTHS.year, month=MONTHS.month).reset_index(drop=True)
LONG_BY_MONTH = BY_MONTH.melt(["year", "month"], var_name="state").sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "data, keys",
    [
        (BY_MONTH, {}),
        (BY_MONTH.set_index(["year", "month"]), {}),
        (LONG_BY_MONTH, {"groups": "state", "time": "year"}),
    ],
)
def test_a_year_and_a_month_are_joined(data, keys):
    with advised("time=['year', 'month']"):
        read(data, **keys)
    assert_reads(read(data, **keys | {"time": ["year", "month"]}), at(MONTHS))


def test_a_table_of_years_by_months_becomes_one_series():
    frame = WIDE.set_axis(["Mar", "Jan", "Apr", "Feb"], axis=1)[:2]
    with advised("frame.stack().rename_axis(['year', 'part']) with time=['year', 'part']"):
        read(frame)
    model = read(frame.stack().rename_axis(["year", "part"]), time=["year", "part"], freq="M")
    months = [pd.Period(f"{month} {year}", "M") for year in frame.index for month in frame]
    assert_reads(model, pd.DataFrame(frame.to_numpy().ravel(), months), 16)
    assert_holds(read(frame.rename_axis(columns="series")), frame)


@pytest.mark.parametrize("parts", [2, 3])
def test_halves_and_thirds_of_a_year_become_fractions(parts):
    data = WIDE.assign(year=2000 + PLACES // parts, part=1 + PLACES % parts).reset_index(drop=True)
    with advised(f"year + (part - 1) / {parts}"):
        read(data, time=["year", "part"])
    times = data.pop("year") + (data.pop("part") - 1) / parts
    assert_reads(read(data, time=times), at(np.round(2000 + PLACES / parts, 10)))


@pytest.mark.parametrize("name, freq", [("quarter", "Q"), ("month", "M"), ("week", "W")])
def test_a_part_of_a_year_is_told_by_its_name(name, freq):
    data = WIDE[:3].assign(year=2000, part=[3, 1, 2]).reset_index(drop=True)
    with advised('Name it "quarter", "month" or "week"'):
        read(data, time=["year", "part"])
    truth = pd.period_range("2000-01-03", periods=3, freq=freq)[[2, 0, 1]]
    model = read(data.rename(columns={"part": name}), time=["year", name])
    assert_reads(model, WIDE[:3].set_axis(truth), 3)


def test_weeks_that_are_not_those_of_iso_are_given_by_their_first_day():
    data = WIDE.reset_index(drop=True)
    parts = data.assign(year=SUNDAYS.year, week=SUNDAYS.strftime("%U").astype(int))
    with advised("give the date on which each starts"):
        read(parts, time=["year", "week"])
    assert_reads(read(data, time=SUNDAYS), at(SUNDAYS))


def test_the_parts_of_a_date_are_put_in_order():
    data = WIDE.assign(year=DAYS.year, day=DAYS.day, month=DAYS.month).reset_index(drop=True)
    with advised("in the order year, month, day"):
        read(data, time=["year", "day", "month"])
    assert_reads(read(data, time=["year", "month", "day"]), at(DAYS))


def test_parts_that_make_no_date_are_counted():
    data = WIDE.assign(block=PLACES // 3, trial=PLACES % 3).reset_index(drop=True)
    with advised("by counting the periods"):
        read(data, time=["block", "trial"])
    times = 3 * data.pop("block") + data.pop("trial")
    assert_reads(read(data, time=times), at(PLACES))
