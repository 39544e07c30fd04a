"""missing="drop" equals making the outcome missing by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import ols
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import MLGSSM
from mlgssm_stats._panel import read_panel

KEYS = {"groups": "state", "time": "year"}
pytestmark = pytest.mark.filterwarnings("ignore:missing=.drop. makes a gap")


@pytest.fixture
def gappy(long):
    """A lag's first year, a gap within, and a last year."""
    return long.assign(price=long.price.mask((long.year == 1990) | long.index.isin([1, 12, 23])))


def by_hand(frame):
    return frame.assign(sales=frame.sales.mask(frame.price.isna()))


@pytest.mark.parametrize("argument", ["exog", "exog_re", "exog_scale"])
def test_a_period_without_its_regressor_is_a_gap(gappy, assert_same, argument):
    options = {**KEYS, argument: "price", "exog_state": "oil", "exog_membership": "size"}
    before = gappy.copy()
    with pytest.raises(ValueError, match='missing="drop"'):
        read_panel(gappy, **options)
    with pytest.warns(ValueWarning, match="a gap of 6 observed period"):
        found = read_panel(gappy, missing="drop", **options)
    assert_same(found, read_panel(by_hand(gappy), **options))
    assert found.arrays.entry.tolist() == [2, 1, 1]
    assert gappy.equals(before)


def test_a_wide_table_and_a_common_regressor_are_dropped_alike(long, wide, assert_same):
    oil = long.groupby("year")["oil"].first().drop([1990, 1994])
    expected = wide.copy()
    expected.loc[[1990, 1994]] = np.nan
    assert_same(read_panel(wide, exog=oil, missing="drop"), read_panel(expected, exog=oil))
    assert wide.notna().all(axis=None)


def test_without_states_it_is_least_squares_on_the_complete_rows(gappy):
    model = MLGSSM.from_formula(
        "sales ~ price", gappy, **KEYS, k_clusters=1, k_states=0, missing="drop"
    )
    results, expected = model.fit(n_starts=1), ols("sales ~ price", gappy).fit()
    assert results.nobs == expected.nobs
    assert_allclose(results.params.filter(like="beta"), expected.params, atol=1e-6)


def test_later_data_are_dropped_too_also_after_saving(gappy):
    def smooth(frame, **options):
        model = MLGSSM(
            frame[["state", "year", "sales", "price"]], 1, 1, **KEYS, exog="price", **options
        )
        return model.smooth(np.r_[1, np.full(len(model.param_names) - 1, 0.5)], cov_type="none")

    frame = gappy.drop(columns=["oil", "size"])
    expected = smooth(by_hand(frame)).llf
    results = pickle.loads(pickle.dumps(smooth(frame[frame.year < 1994], missing="drop")))
    assert_allclose(results.append(frame[frame.year >= 1994]).llf, expected)
    assert_allclose(results.apply(frame).llf, expected)


def test_what_cannot_be_dropped_is_named(long):
    long = long.drop(columns=["oil", "size"])
    options = {**KEYS, "missing": "drop"}
    with pytest.warns(ValueWarning, match="left out: 'CA'"):
        read_panel(long.assign(price=long.price.mask(long.state == "CA")), exog="price", **options)
    for price, argument, message in [
        (np.nan, "exog", "leaves nothing"),
        (long.price.mask(long.index == 3, np.inf), "exog", "infinite"),
        (long.price.mask(long.index == 3), "exog_state", 'missing="drop" cannot drop it'),
    ]:
        with pytest.raises(ValueError, match=message):
            read_panel(long.assign(price=price), **{argument: "price"}, **options)
    with pytest.raises(ValueError, match="missing must be"):
        MLGSSM(long, **KEYS, missing="none")


@pytest.mark.parametrize("form", ["column", "array", "series", "dict"])
def test_a_series_without_its_membership_covariate_is_left_out(long, wide, assert_same, form):
    size = pd.Series([1.5, np.nan, 2.0], wide.columns, name="size")
    data, given = wide, {"array": size.to_numpy(), "series": size, "dict": size.to_dict()}.get(form)
    keys = KEYS if form == "column" else {}
    if keys:
        data, given = long[["state", "year", "sales"]].join(size, on="state"), "size"
    with pytest.raises(ValueError, match='series .CA.*missing="drop"'):
        read_panel(data, exog_membership=given, **keys)
    with pytest.warns(ValueWarning, match="1 series .* 'CA'.*membership covariates"):
        found = read_panel(data, exog_membership=given, missing="drop", **keys)
    assert_same(found, read_panel(wide[["AZ", "NY"]], exog_membership=size.dropna()))


def test_a_series_without_its_category_stays_out_of_later_data_too(long):
    frame = long.assign(region=long.state.map({"AZ": "south", "NY": "north"}))
    options = {**KEYS, "k_clusters": 2, "k_states": 0, "membership_formula": "region"}
    expected = MLGSSM.from_formula("sales ~ price", frame.dropna(), **options)
    params = np.linspace(0.5, 1.5, len(expected.param_names))
    with pytest.warns(ValueWarning, match="1 series .* 'CA'"):
        early = MLGSSM.from_formula(
            "sales ~ price", frame[frame.year < 1994], missing="drop", **options
        ).smooth(params, cov_type="none")
    for method, data in ((early.append, frame[frame.year >= 1994]), (early.apply, frame)):
        with pytest.warns(ValueWarning, match="1 series .* 'CA'"):
            assert_allclose(method(data).llf, expected.loglike(params))
