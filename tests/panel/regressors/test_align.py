import numpy as np
import pandas as pd
import pytest

from mlgssm_stats._panel import read_panel

pytestmark = pytest.mark.filterwarnings("error")
KEYS = {"groups": "state", "time": "year"}


def test_a_common_regressor_in_any_form_reaches_every_series(long, wide):
    oil = long.groupby("year").oil.first()
    longer = pd.concat([oil, pd.Series({1980: 9.0, 1999: 9.0})])[::-1]
    shuffled = long[["state", "year", "sales"]].sample(frac=1, random_state=0)
    for exog in (oil, longer, oil.rename(str), oil.reset_index(), oil.to_numpy(), {"oil": oil}):
        for endog, options in ((wide, {}), (shuffled, KEYS), (dict(wide.items()), {})):
            panel = read_panel(endog, exog=exog, **options)
            np.testing.assert_array_equal(panel.arrays.exog, long[["oil"]])
            assert panel.index.common_exog == [True]


def test_a_regressor_by_series_in_any_form_is_aligned(long, wide):
    price = long.pivot(index="year", columns="state", values="price")
    shuffled = long.sample(frac=1, random_state=0)
    for exog in (
        price.iloc[::-1, ::-1].assign(TX=0.0),
        price.to_numpy(),
        price.to_numpy().T[:, :, None],
        list(price.to_numpy().T),
        {"price": price},
        dict(price.iloc[:, ::-1].items()),
        shuffled.set_index(["state", "year"]).price,
        shuffled[["state", "year", "price"]],
    ):
        for endog, options in ((wide, {}), (shuffled[["state", "year", "sales"]], KEYS)):
            panel = read_panel(endog, exog_state=exog, **options)
            np.testing.assert_array_equal(panel.arrays.exog_state, long[["price"]])
            assert panel.index.common_state == [False]


def test_rows_of_long_data_match_by_label_or_for_arrays_by_position(long):
    shuffled = long.sample(frac=1, random_state=0)
    for exog in (long.price, long[["price"]], shuffled.price.to_numpy()):
        panel = read_panel(shuffled.sales, groups=shuffled.state, time=shuffled.year, exog=exog)
        np.testing.assert_array_equal(panel.arrays.exog, long[["price"]])


def test_named_columns_are_not_outcomes(long):
    panel = read_panel(
        long[::-1], **KEYS, exog=["price", "year"], exog_state="oil", exog_membership=["size"]
    )
    assert panel.index.variables == ["sales"]
    np.testing.assert_array_equal(panel.arrays.exog, long[["price", "year"]])
    assert panel.index.membership_names == ["const", "size"]


def test_a_column_of_years_is_a_regressor_if_the_index_has_the_times(long, wide):
    years = wide.index.to_frame()
    for exog in (years, long.set_index(["state", "year"], drop=False)[["year"]]):
        np.testing.assert_array_equal(read_panel(wide, exog=exog).arrays.exog, long[["year"]])


def test_unnamed_regressors_are_numbered(wide):
    fitted = read_panel(wide, exog=np.ones((8, 2)), exog_state=np.arange(8)).index
    assert (fitted.exog_names, fitted.state_names) == (["x1", "x2"], ["u1"])


def test_regressors_may_be_missing_only_where_they_are_not_needed(long):
    long = long[["state", "year", "sales", "price"]].copy()
    long.loc[[11, 15], "sales"] = np.nan

    def read(argument, row):
        frame = long.assign(price=long.price.where(long.index != row))
        return getattr(read_panel(frame, **KEYS, **{argument: "price"}).arrays, argument)

    for argument, row in (("exog", 11), ("exog", 15), ("exog_state", 8), ("exog_state", 15)):
        assert np.isnan(read(argument, row)[row, 0])
    for argument, row, year in (("exog", 8, 1990), ("exog_state", 11, 1993)):
        with pytest.raises(ValueError, match=f"'price' of {argument} .* 'CA' in period {year}"):
            read(argument, row)


def test_regressors_that_cannot_be_aligned_are_refused(long, wide):
    oil = long.groupby("year").oil.first()
    for options, message in [
        ({"exog": oil.reset_index(drop=True)}, "to_numpy"),
        ({"exog": oil.to_numpy()[1:]}, "7 rows.*8"),
        ({"exog": oil[:-1]}, "period 1997"),
        ({"exog": pd.concat([oil, oil])}, "more than one row"),
        ({"exog": oil * np.inf}, "infinite"),
        ({"exog": wide[["AZ", "NY"]]}, "lacks the series 'CA'"),
        ({"exog": pd.concat([long, long])[["state", "year", "oil"]]}, "'AZ' in period 1990"),
        ({"exog": long.set_index(["year", "state"]).oil.rename_axis([None, None])}, "swapped"),
        ({"exog": [np.ones(8), np.ones(7), np.ones(8)]}, "7 rows for series 'CA'"),
        ({"exog": "oil"}, "names 'oil'"),
        ({"exog": oil, "exog_state": oil.shift()}, "Rename one"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_panel(wide, **options)
