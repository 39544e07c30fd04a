"""Saved row numbers, and aggregates of other series, get a warning or an error."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import LGSSM, MLGSSM, datasets

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")

KEYS = {"groups": "id", "time": "year"}
VALUES = np.random.default_rng(0).normal(100, 20, size=(30, 12))
WIDE = pd.DataFrame(VALUES, pd.RangeIndex(1990, 2020, name="year")).add_prefix("r")
GAPPY = WIDE.mask(VALUES > 130)


def as_long(wide):
    return wide.reset_index().melt("year", var_name="id", value_name="y")


LAYOUTS = {
    "wide": MLGSSM,
    "long": lambda wide: MLGSSM(as_long(wide).sample(frac=1, random_state=0), **KEYS),
    "formula": lambda wide: MLGSSM.from_formula("y ~ 1", as_long(wide), **KEYS),
    "dict": lambda wide: MLGSSM(dict(wide.items())),
    "two variables": lambda wide: MLGSSM(as_long(wide).assign(z=lambda d: d["y"] ** 0.5), **KEYS),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "table, words",
    [
        (WIDE.assign(EU=WIDE.sum(axis=1)), "the sum"),
        (GAPPY.assign(EU=GAPPY.sum(axis=1)), "the sum"),
        ((WIDE.assign(EU=WIDE.sum(axis=1)) / 20).round(), "the sum"),
        (WIDE.mask(VALUES > 150).assign(EU=WIDE.sum(axis=1)), "the sum"),
        (WIDE.assign(EU=WIDE.sum(axis=1), M=WIDE.mean(axis=1)), "the sum"),
        (GAPPY.assign(EU=GAPPY.mean(axis=1)).round(1), "the mean"),
        (
            WIDE.assign(EU=VALUES.sum(1), N=VALUES[:, :5].sum(1), S=VALUES[:, 5:].sum(1)),
            "1/2 of the sum",
        ),
    ],
)
def test_an_aggregate_is_known_by_its_values(layout, table, words):
    with pytest.raises(ValueWarning, match=f"Series 'EU' is {words} of the others"):
        LAYOUTS[layout](table)
    assert LAYOUTS[layout](table.filter(like="r")).n_series == 12


@pytest.mark.parametrize(
    "name", ["Total", "TOTAL ", "All", "World", "Grand total", "(All)", "OECD average"]
)
def test_a_weighted_aggregate_is_known_by_its_name(name):
    table = WIDE.assign(**{name: VALUES @ np.linspace(0, 1, 12)})
    with pytest.raises(ValueWarning, match=re.escape(f"series '{name}' may be an aggregate")):
        MLGSSM(table)
    with pytest.raises(ValueWarning, match="aggregate"):
        MLGSSM(as_long(table).assign(sex="f"), groups=["id", "sex"], time="year")


def test_ordinary_panels_have_no_aggregate():
    rng = np.random.default_rng(1)
    growth = np.exp(0.05 * np.arange(30))[:, None] * (1 + 0.002 * rng.normal(size=(30, 5)))
    flat_among_noise = np.column_stack([np.zeros(30), rng.normal(size=(30, 4000))])
    for table in (
        growth * [4, 1, 1, 1, 1],  # the first is about the sum of the others
        flat_among_noise,
        rng.poisson(0.02, (10, 200)),
        rng.normal(size=(4, 5000)),
        np.arange(60.0).reshape(20, 3),
        WIDE.add_prefix("total "),
        WIDE.rename(columns={"r0": "ALL", "r1": "Totalgas", "r2": "All Nippon Airways"}),
        datasets.load_fertility().dropna(axis="columns", how="all"),
    ):
        assert MLGSSM(table).n_series == table.shape[1]


@pytest.mark.parametrize(
    "name",
    ["", "__index_level_0__", "__null_dask_index__", "...1", "X", "V1", "_c0", "Obs", "Column1"],
)
def test_row_numbers_are_named_in_any_layout(name):
    long = as_long(WIDE).query("y > 80").sample(frac=1, random_state=0)
    wide = WIDE.reset_index()
    for frame, keys in ((long, KEYS), (wide, {"time": "year"})):
        saved = frame.rename_axis(name).reset_index().rename(columns={"index": name})
        with pytest.raises((ValueError, ValueWarning), match=f"'{name}' .* row numbers.*drop"):
            MLGSSM(saved, **keys)
        assert MLGSSM(saved.drop(columns=name), **keys).nobs == MLGSSM(frame, **keys).nobs


def test_row_numbers_that_start_again_are_named_and_a_variable_of_such_a_name_is_kept():
    long = as_long(WIDE)
    joined = pd.concat([part.reset_index(drop=True) for _, part in long.groupby("id")])
    with pytest.raises(ValueWarning, match="row numbers"):
        MLGSSM(pd.read_csv(io.StringIO(joined.to_csv())), **KEYS)
    assert MLGSSM(long.assign(X=long["y"].round(), V1=long["y"] ** 2), **KEYS).k_endog == 3


def test_new_data_regressors_and_single_series_are_checked_too():
    results = MLGSSM(WIDE, 1, 0, trend="c").fit()
    with pytest.raises(ValueWarning, match="'EU' is the sum"):
        results.apply(WIDE.assign(EU=WIDE.sum(axis=1)))
    saved = pd.read_csv(io.StringIO(WIDE[["r0"]].reset_index(drop=True).to_csv()))
    with pytest.raises(ValueWarning, match="'Unnamed: 0' of exog .* row numbers"):
        MLGSSM(VALUES, exog=saved)
    with pytest.raises(ValueWarning, match="'Unnamed: 0' of endog .* row numbers"):
        LGSSM(saved)
    assert LGSSM(saved.drop(columns="Unnamed: 0")).k_endog == 1


def test_the_advice_for_polars_drops_the_row_numbers():
    pl = pytest.importorskip("polars")
    frame = pl.read_csv(io.StringIO(as_long(WIDE).to_csv()))
    with pytest.raises(ValueError, match=r"in polars with drop\(''\)"):
        MLGSSM(frame, **KEYS)
    assert MLGSSM(frame.drop(""), **KEYS).k_endog == 1
