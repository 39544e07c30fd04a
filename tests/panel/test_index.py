import datetime as dt

import numpy as np
import pandas as pd
import pytest

from mlgssm_stats._panel import PanelIndex, read_panel


def assert_equal(left, right):
    assert type(left) is type(right)
    if isinstance(left, dict):
        assert_equal([list(left), *left.values()], [list(right), *right.values()])
    elif isinstance(left, list):
        for pair in zip(left, right, strict=True):
            assert_equal(*pair)
    elif isinstance(left, pd.DataFrame):
        pd.testing.assert_frame_equal(left, right)
    elif isinstance(left, pd.Series):
        pd.testing.assert_series_equal(left, right)
    else:
        np.testing.assert_array_equal(left, right, strict=True)


@pytest.mark.filterwarnings("ignore:.*no observed value")
def test_the_data_come_back_as_they_went_in(long, wide, assert_plain):
    both = long.set_index(["state", "year"])[["sales", "price"]]
    items = {name: both.loc[name] for name in wide}
    for endog in (
        wide,
        wide.diff(),
        wide.set_axis(pd.date_range("2000", periods=8, freq="ME", tz="Asia/Tokyo")),
        wide.diff().assign(CA=np.nan).to_numpy(),
        wide.CA,
        wide.CA.diff().to_numpy(),
        both,
        both.sales,
        items,
        pd.concat(items, axis=1),
        [both.sales["AZ"][2:], both.sales["NY"][:3]],
        [np.array([np.nan, 1, 2]), np.ones(0), np.ones(5)],
        both.to_numpy().reshape(3, 8, 2),
    ):
        panel = read_panel(endog)
        arrays, plain = panel.arrays, panel.index.to_plain()
        assert_plain(plain)
        for fitted in (panel.index, PanelIndex.from_plain(plain)):
            back = fitted.shape_like_input(arrays.endog, arrays.row_series(), arrays.row_periods())
            assert_equal(back, endog)


def test_forecasts_of_some_series_continue_the_calendar(wide):
    rows = np.array([[1.0], [2], [3]]), np.array([2, 2, 0]), np.array([8, 9, 9])
    table = read_panel(wide).index.shape_like_input(*rows)
    expected = pd.DataFrame({"NY": [1.0, 2], "AZ": [np.nan, 3]}, [1998, 1999])
    assert_equal(table, expected.rename_axis(index="year", columns="state"))


def test_the_long_index_can_have_a_row_a_variable(long):
    fitted = read_panel(long.set_index(["state", "year"])[["sales", "oil"]]).index
    index = fitted.long_index(np.array([1]), np.array([9]), by_variable=True)
    assert list(index) == [("CA", 1999, "sales"), ("CA", 1999, "oil")]
    assert index.names == ["state", "year", "variable"]


@pytest.mark.parametrize(
    "names",
    [
        [7, 3],
        [0.5, 1.5],
        ["<b>", 4],
        [("a", 1), ("b", 2)],
        [dt.date(2000, 1, 1), dt.date(2001, 1, 1)],
        pd.date_range("2000", periods=2, tz="Europe/Paris"),
        pd.period_range("2000", periods=2, freq="Q"),
        pd.interval_range(0, 2),
        pd.Categorical(["x", "y"]),
    ],
)
def test_any_kind_of_series_label_is_saved_and_found(names, assert_plain):
    plain = read_panel({name: [1.0, 2.0] for name in names}).index.to_plain()
    assert_plain(plain)
    fitted = PanelIndex.from_plain(plain)
    assert list(fitted.series) == list(names)
    assert fitted.positions(names[1]).tolist() == [1]
    assert fitted.positions(list(names)[::-1]).tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore:.*no observed value")
def test_an_unknown_series_is_named(wide):
    fitted = read_panel(wide.assign(CA=np.nan)).index
    with pytest.raises(ValueError, match="no series 'TX'"):
        fitted.positions(["AZ", "TX"])
    with pytest.raises(ValueError, match="'CA' had no observed value"):
        fitted.positions("CA")
