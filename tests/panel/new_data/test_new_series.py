import numpy as np
import pandas as pd
import pytest

from mlgssm_stats._panel import append_periods, read_like, read_panel

KEYS = {"groups": "state", "time": "year"}
COLUMNS = {**KEYS, "exog": "price", "exog_state": "oil", "exog_membership": "size"}


def test_new_series_use_the_columns_and_calendar_of_the_fit(long):
    fitted = read_panel(long, **COLUMNS).index
    new = long[8:16].assign(state="TX", year=range(1988, 1996)).iloc[:, ::-1]
    arrays = read_like(fitted, new).arrays
    assert (arrays.entry.tolist(), arrays.n_periods) == ([-2], 8)
    np.testing.assert_array_equal(arrays.exog, new[["price"]])
    assert arrays.membership.tolist() == [[1, 4]]
    one_period = read_like(fitted, new[:1].assign(year="2001")).arrays
    assert (one_period.entry.tolist(), one_period.n_periods) == ([11], 12)


def test_new_variables_are_matched_by_name(long):
    both = long.set_index(["state", "year"])[["sales", "price"]]
    fitted = read_panel(both).index
    for new in (both.iloc[:8, ::-1], both.loc["AZ"].iloc[:, ::-1], both.loc["AZ"].to_numpy()):
        panel = read_like(fitted, new)
        arrays = panel.arrays
        np.testing.assert_array_equal(arrays.endog, both[:8])
        back = panel.index.shape_like_input(arrays.endog, arrays.row_series(), arrays.row_periods())
        if isinstance(new, pd.DataFrame):
            np.testing.assert_array_equal(back["price"], new["price"])
    with pytest.raises(ValueError, match="'cost'.*'price'"):
        read_like(fitted, both.rename(columns={"price": "cost"}))


def test_new_series_without_times_start_with_the_calendar(wide):
    fitted = read_panel(wide).index
    for new in (np.ones(3), pd.DataFrame(np.ones((3, 1))), [np.ones(3)]):
        assert read_like(fitted, new).arrays.entry.tolist() == [0]


def test_new_series_must_bring_the_regressors(long, wide):
    oil = long.groupby("year").oil.first()
    fitted = read_panel(wide, exog=oil).index
    with pytest.raises(ValueError, match="exog is not given.*'oil'"):
        read_like(fitted, wide)
    with pytest.raises(ValueError, match="'gas'.*'oil'"):
        read_like(fitted, wide, exog=oil.rename("gas"))
    with pytest.raises(ValueError, match="exog_state has 'oil'"):
        read_like(fitted, wide, exog=oil, exog_state=oil)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2001", periods=4, freq="QS"),
        pd.date_range("2001", periods=4, freq="D"),
        pd.period_range("2001", periods=4, freq="Q"),
        pd.Index([2001, 2002, 2003, 2004]),
    ],
)
@pytest.mark.parametrize("fitted", [pd.date_range, pd.period_range])
def test_another_frequency_is_refused(index, fitted):
    freq = "MS" if fitted is pd.date_range else "M"
    panel = read_panel(pd.Series(1.0, fitted("2000", periods=12, freq=freq)))
    with pytest.raises(ValueError, match="frequency|more than one row"):
        read_like(panel.index, pd.Series(1.0, index))
    with pytest.raises(ValueError, match="frequency|more than one row"):
        append_periods(panel, pd.Series(1.0, index))
