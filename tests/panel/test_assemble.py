import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats._panel.read import append_periods, read_like, read_panel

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


def test_a_mistyped_year_in_new_data_is_refused(wide):
    with pytest.raises(ValueError, match="19980.*mistyped"):
        append_periods(read_panel(wide), wide[:1].set_axis([19980]))


@pytest.mark.filterwarnings("ignore:.*no observed value")
@pytest.mark.parametrize("seed", range(20))
def test_appending_equals_reading_the_joined_data(long, seed, assert_same):
    rng = np.random.default_rng(seed)
    long = long.drop(columns=["oil", "size"]).assign(sales=long.sales.where(rng.random(24) > 0.4))
    long = long[(rng.random(24) > 0.2) | (long.year < 1992)].sample(frac=1, random_state=seed)
    later = long.year >= long.state.map({"AZ": 1992, "CA": 1995, "NY": 1999})
    panel = append_periods(read_panel(long[~later], **KEYS, exog="price"), long[later])
    joined = read_panel(long, **KEYS, exog="price")
    assert_same(panel, joined)
    assert panel.index.series.equals(joined.index.series)


def test_rows_without_times_continue_after_the_end(wide, assert_same):
    panel, rest, oil = read_panel(wide[:5], exog=np.arange(5)), wide[5:], np.arange(5, 8)
    for new in (rest.iloc[:, ::-1], rest.to_numpy(), list(rest.to_numpy().T)):
        assert_same(append_periods(panel, new, exog=oil), read_panel(wide, exog=np.arange(8)))
    ragged = append_periods(read_panel([[1, 2], [3]]), [[4], [5, 6]])
    assert_same(ragged, read_panel([[1, 2, 4], [3, 5, 6]]))


def test_a_series_that_was_empty_comes_back_in_its_place(wide, assert_same):
    wide.loc[:1994, "CA"] = np.nan
    with pytest.warns(ValueWarning, match="'CA'"):
        panel = read_panel(wide[:5])
    assert_same(append_periods(panel, wide[5:]), read_panel(wide))


def test_overlap_and_unknown_series_are_named(wide):
    panel = read_panel(wide[:5])
    with pytest.raises(ValueError, match="'AZ' already runs to 1994"):
        append_periods(panel, wide[4:])
    with pytest.raises(ValueError, match="'TX' is not in the fitted data"):
        append_periods(panel, wide[5:].assign(TX=1.0))
    with pytest.raises(ValueError, match="2 series without names"):
        append_periods(panel, np.ones((1, 2)))
