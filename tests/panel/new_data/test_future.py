import numpy as np
import pandas as pd
import pytest

from mlgssm_stats._panel import read_future, read_panel

pytestmark = pytest.mark.filterwarnings("error")
ALL = np.arange(3), np.full(3, 6), np.full(3, 2)


@pytest.fixture
def fitted(long):
    past = long[long.year < 1996].drop(columns="size")
    return read_panel(past, groups="state", time="year", exog="price", exog_state="oil").index


def test_one_table_serves_both_equations(long, fitted):
    future = long[long.year >= 1996]
    indexed = future.set_index(["state", "year"])
    for table in (
        long.sample(frac=1, random_state=0),
        indexed.iloc[::-1, ::-1],
        future[["state", "oil", "price"]],
        future.to_dict("list"),
        {"price": indexed.price.unstack(0), "oil": indexed.oil["CA"]},
        future[["price", "oil"]].to_numpy(),
        future[["price", "oil"]].to_numpy().reshape(3, 2, 2),
    ):
        exog, state, *_ = read_future(fitted, table, *ALL).values()
        np.testing.assert_array_equal(exog, future[["price"]])
        np.testing.assert_array_equal(state, future[["oil"]])


def test_each_series_has_its_own_start_and_steps(long, fitted):
    exog = read_future(fitted, long, np.array([2, 0]), np.array([5, 7]), np.array([3, 1]))["exog"]
    np.testing.assert_array_equal(exog[:, 0], long.price[[21, 22, 23, 7]])


def test_a_common_regressor_needs_one_value_a_period(long, wide):
    oil = long.groupby("year").oil.first()
    fitted = read_panel(wide[:6], exog=oil.to_frame().assign(one=1)).index
    for table in (oil, oil[6:].to_numpy(), list(oil[6:]), pd.DataFrame({"oil": list(oil[6:])})):
        exog, state, *_ = read_future(fitted, table, *ALL).values()
        np.testing.assert_array_equal(exog, np.tile(np.c_[oil[6:], [1, 1]], (3, 1)))
        assert state.shape == (6, 0)


def test_a_regressor_that_was_one_may_change(wide):
    past = pd.DataFrame({"oil": np.arange(6.0), "tax": 1}, wide.index[:6])
    fitted = read_panel(wide[:6], exog=past).index
    exog = read_future(fitted, pd.DataFrame({"oil": [6, 7], "tax": [1, 0]}, [1996, 1997]), *ALL)[
        "exog"
    ]
    assert exog.tolist() == [[6, 1], [7, 0]] * 3


def test_a_wrong_table_gets_the_shape_wanted(long, fitted):
    future = long[long.year >= 1996]
    for table, cause in [
        (None, "needs their future values"),
        (future[:-1], "'price' for series 'NY' in period 1997"),
        (future[:4], "lacks the series 'NY'"),
        (future.assign(oil=np.nan), "'oil' for series 'AZ'"),
        (future.drop(columns="oil"), "has 'price'"),
        (future[:2].set_index("year")[["price", "oil"]], "differs by series"),
        (np.ones(6), "1 column"),
        (np.ones((5, 2)), "5 rows"),
    ]:
        with pytest.raises(ValueError, match=rf"{cause}.*shape \(6, 2\).*1996 to 1997"):
            read_future(fitted, table, *ALL)


def test_constants_need_no_table_and_no_regressors_take_none(wide):
    exog = read_future(read_panel(wide, exog=np.ones(8)).index, None, *ALL)["exog"]
    np.testing.assert_array_equal(exog, np.ones((6, 1)))
    with pytest.raises(ValueError, match="no regressors"):
        read_future(read_panel(wide).index, np.ones(2), *ALL)
