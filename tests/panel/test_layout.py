"""Transposed data get a warning or an error, and a guess never overrules the user."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats._panel import read_panel

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(0).normal(size=(30, 6))  # 30 subjects, 6 waves
WALKS = np.random.default_rng(1).normal(size=(80, 12)).cumsum(axis=1)  # 80 subjects
KEYS = {"groups": "state", "time": "year"}


def shape(endog, **options):
    panel = read_panel(endog, **options)
    return len(panel.index.series), panel.arrays.n_periods, len(panel.index.variables)


@pytest.mark.parametrize(
    "columns",
    [
        [f"gdp{2000 + i}" for i in range(6)],
        [f"t{i}" for i in range(6)],
        [f"drinks_{3 * i}mo" for i in range(6)],
        [f"Wave {i + 1}" for i in range(6)],
        [f"bmi.{m}" for m in (0, 6, 12, 24, 36, 60)],
        pd.Index(list("abcdef"), name="period"),
        [f"X2000.{m:02}" for m in range(1, 7)],
        [f"sales_{y}Q{q}" for y in (2020, 2021) for q in (1, 2, 3)],
        [f"1/{day}/20" for day in range(22, 28)],
        [f"{hour:02}:00" for hour in range(6)],
        ["Jan", "Feb", "Mar", "Apr", "May", "Jun"],
        np.arange(6) / 2,
        pd.timedelta_range("0D", periods=6),
    ],
)
def test_columns_that_are_waves_get_a_warning_whose_advice_works(columns):
    frame = pd.DataFrame(NOISE, columns=columns)
    with pytest.warns(ValueWarning, match=r"look like periods.*frame\.T\.reset_index"):
        read_panel(frame)
    assert shape(frame.T.reset_index(drop=True)) == (30, 6, 1)
    assert shape(frame.rename_axis("time")) == shape(frame, time=frame.index) == (6, 30, 1)


@pytest.mark.parametrize("name", ["id", "subject", "patient_id", "PersonID"])
def test_rows_that_are_named_as_series_get_a_warning(name):
    with pytest.warns(ValueWarning, match=f"its times as '{name}'"):
        read_panel(pd.DataFrame(NOISE, pd.RangeIndex(1, 31, name=name)))


@pytest.mark.parametrize("ids", [range(1, 31), [f"p{i}" for i in range(30)]])
def test_a_column_of_subjects_is_told_to_transpose(ids):
    frame = pd.DataFrame(NOISE).add_prefix("y_w")
    frame.insert(0, "ID", ids)
    with pytest.raises(ValueError, match=r"set_index\('ID'\)\.T\.reset_index"):
        read_panel(frame)
    assert shape(frame.set_index("ID").T.reset_index(drop=True)) == (30, 6, 1)
    with pytest.warns(ValueWarning, match="1 period.*melt"):
        read_panel(frame, groups="ID")


@pytest.mark.parametrize(
    "wrong, advice, mend",
    [
        (WALKS, "array.T", np.transpose),
        (pd.DataFrame(WALKS), "frame.T", np.transpose),
        (WALKS.T.tolist(), r"np.array\(data\)", np.array),
        (WALKS.T[:, :, None], r"swapaxes\(0, 1\)", lambda a: a.swapaxes(0, 1)),
        (WALKS[:, None, :], r"swapaxes\(1, 2\)", lambda a: a.swapaxes(1, 2)),
        (list(WALKS[:, None, :]), "each with .T", lambda a: [item.T for item in a]),
        (dict(enumerate(WALKS.T, 2000)), "DataFrame", lambda a: pd.DataFrame(a).T),
    ],
)
def test_a_swap_shows_in_the_shape_or_the_values_in_any_form(wrong, advice, mend):
    with pytest.warns(ValueWarning, match=advice):
        read_panel(wrong)
    assert shape(mend(wrong)) == (80, 12, 1)


def test_variables_that_move_like_time_get_a_warning_though_they_are_few():
    cube = np.random.default_rng(0).normal(size=(40, 8, 12)).cumsum(axis=2)
    with pytest.warns(ValueWarning, match="across the variables"):
        read_panel(cube)
    assert shape(cube, time=np.arange(8)) == (40, 8, 12)


@pytest.mark.parametrize("seed", range(2))
def test_right_panels_without_times_get_no_warning(seed):
    rng = np.random.default_rng(seed)
    for periods, series in [(5, 300), (20, 20), (200, 6), (60, 100)]:
        noise = rng.normal(size=(periods, series))
        shocks = rng.normal(size=(periods, 3))[:, np.arange(series) * 3 // series]
        for values in (noise, noise.cumsum(axis=0), 0.3 * noise + shocks, noise + range(series)):
            for stem in ("s", "firm_", "V", "y"):
                assert shape(pd.DataFrame(values).add_prefix(stem)) == (series, periods, 1)


@pytest.mark.parametrize("names", [["year", "month"], ["Jahr", "Monat"]])
def test_a_table_by_year_and_month_is_told_how_to_join_them(names):
    index = pd.MultiIndex.from_product([range(2000, 2005), range(1, 13)], names=names)
    frame = pd.DataFrame(WALKS[:60, :3], index, list("abc"))
    with pytest.raises((ValueError, ValueWarning), match=f"time=.'{names[0]}', '{names[1]}'"):
        read_panel(frame)
    assert shape(frame, time=names) == (3, 60, 1)
    assert shape(frame["a"], time=names) == (1, 60, 1)
    assert shape(frame, groups=names[0]) == (5, 12, 3)


def test_parts_of_a_time_in_any_place_are_told_how_to_join_them():
    index = pd.MultiIndex.from_product([range(2000, 2005), range(1, 13)], names=["year", "month"])
    frame = pd.DataFrame(WALKS[:60, :3], index, list("abc"))
    for endog, options in [
        (frame.swaplevel(), {}),
        (frame.reset_index(), {}),
        (frame.reset_index(), {"time": "year"}),
    ]:
        with pytest.raises(
            (ValueError, ValueWarning), match=r"time=.'(year', 'month|month', 'year)'"
        ):
            read_panel(endog, **options)
        assert shape(endog, time=["month", "year"]) == (3, 60, 1)


def test_a_table_of_years_by_months_is_told_how_to_make_one_series():
    months = pd.date_range("2000", periods=12, freq="MS").strftime("%b")
    frame = pd.DataFrame(WALKS[:10], range(2000, 2010), months)
    with pytest.warns(ValueWarning, match="parts of the years"):
        read_panel(frame)
    assert shape(frame.stack().rename_axis(["year", "part"]), time=["year", "part"]) == (1, 120, 1)
    assert shape(frame.rename_axis(columns="series")) == (12, 10, 1)


@pytest.mark.parametrize("name", ["time", "hour", "day", "year"])
def test_an_outcome_may_be_named_like_a_time(long, name):
    measured = long[["state", "year"]].rename(columns={"year": "trial"})
    measured[name] = np.tile(np.arange(8), 3) + np.repeat([0, 1, 2], 8)
    assert shape(measured, groups="state", time="trial") == (3, 8, 1)
    with pytest.warns(ValueWarning, match="by its name"):
        assert shape(measured.assign(y=long.sales), groups="state", time="trial") == (3, 8, 2)


def test_names_alone_give_no_error(long, wide):
    numbered = long[["state", "year", "sales"]].assign(state=long.state.factorize()[0])
    with pytest.warns(ValueWarning, match="Exchange"):
        assert shape(numbered, groups="year", time="state") == (8, 3, 1)
    with pytest.warns(ValueWarning, match="by its name"):
        assert shape(wide.assign(day=[3, 1, 4, 1, 5, 9, 2, 6])) == (4, 8, 1)
    levels = pd.concat({"a": wide, "b": wide}, axis=1, names=["variable", "state"])
    with pytest.warns(ValueWarning, match="swaplevel"):
        assert shape(levels) == (2, 8, 3)
    like_years = numbered.assign(state=numbered.state + 2001, year=numbered.year - 1990)
    assert shape(like_years.set_index(["state", "year"]).rename_axis(["id", None])) == (3, 8, 1)
