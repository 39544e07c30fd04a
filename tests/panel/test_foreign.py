"""Other libraries' frames work wherever those of pandas do."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlgssm_stats import MLGSSM
from mlgssm_stats._panel import native_values, read_panel

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")
xr = pytest.importorskip("xarray")

KEYS = {"groups": "state", "time": "year"}
CUBE = np.random.default_rng(0).normal(size=(4, 9, 2))


class Stream:
    """A table that offers nothing but Arrow's protocol."""

    def __init__(self, frame):
        self.table = pa.Table.from_pandas(frame, preserve_index=False)

    def __arrow_c_stream__(self, requested_schema=None):
        return self.table.__arrow_c_stream__(requested_schema)


@pytest.fixture(params=["arrow", "polars", "lazy", "stream"])
def foreign(request):
    return {
        "arrow": lambda frame: Stream(frame).table,
        "polars": pl.from_pandas,
        "lazy": lambda frame: pl.from_pandas(frame).lazy(),
        "stream": Stream,
    }[request.param]


def at_halves(model):
    return model.smooth(np.r_[1, np.full(len(model.param_names) - 1, 0.5)])


@pytest.mark.parametrize("has_formula", [False, True])
def test_named_columns_and_later_data_work_as_with_pandas(long, foreign, has_formula):
    def outputs(convert):
        options = {**KEYS, "k_clusters": 1, "k_states": 1, "series_weights": "size"}
        early, late = convert(long[long.year < 1997]), long[long.year == 1997]
        if has_formula:
            model = MLGSSM.from_formula("sales ~ price", early, state_formula="oil", **options)
        else:
            model = MLGSSM(early, exog="price", exog_state=["oil"], **options)
        results = at_halves(model)
        later = results.apply(convert(long)), results.append(convert(late))
        return [
            results.llf,
            *(each.llf for each in later),
            *np.ravel(results.forecast(1, convert(late))),
        ]

    assert_allclose(outputs(foreign), outputs(lambda frame: frame))


def test_regressors_are_matched_by_their_keys_or_else_by_position(long, wide, foreign, assert_same):
    sizes = long.groupby("state", as_index=False)["size"].first()
    oil = long[["year", "oil"]][:8]
    expected = read_panel(wide, exog=oil, exog_membership=sizes)
    for exog, membership in [(oil[::-1], sizes[::-1]), (oil[["oil"]], sizes[["size"]])]:
        found = read_panel(wide, exog=foreign(exog), exog_membership=foreign(membership))
        assert_same(found, expected)
        assert (found.index.exog_names, found.index.membership_names) == (
            ["oil"],
            ["const", "size"],
        )
    prices = long.pivot(index="year", columns="state", values="price")
    by_series = read_panel(wide, exog=foreign(prices[["NY", "AZ", "CA"]].reset_index(drop=True)))
    assert_same(by_series, read_panel(wide, exog=prices))


def test_single_columns_go_by_position_and_items_are_converted(long, assert_same):
    shuffled = long.sample(frac=1, random_state=0)
    table = pl.from_pandas(shuffled)
    found = MLGSSM(
        shuffled["sales"], 1, 1, groups=table["state"], time=table["year"],
        exog=table["price"], series_weights=table["size"],
    )  # fmt: skip
    expected = MLGSSM(long.drop(columns="oil"), 1, 1, **KEYS, exog="price", series_weights="size")
    assert at_halves(found).llf == at_halves(expected).llf
    items = [pd.DataFrame(values, columns=["a", "b"]) for values in CUBE]
    assert read_panel([pl.from_pandas(item) for item in items]).index.variables == ["a", "b"]


def test_xarray_is_read_by_its_dimensions(assert_same):
    expected = read_panel(CUBE)
    assert_same(read_panel(xr.DataArray(CUBE)), expected)
    bare = xr.DataArray(CUBE, dims=["unit", "time", "variable"])
    cube = bare.assign_coords(unit=list("abcd"), time=range(2000, 2009), variable=["u", "v"])
    for data in (bare, cube, cube.to_dataset("variable")):
        for order in [("unit", "time"), ("time", "unit")]:
            assert_same(read_panel(data.transpose(*order, ...)), expected)
            assert_same(read_panel(data.transpose(..., *order)), expected)
    index = read_panel(cube, exog=cube.isel(variable=0)).index
    assert (list(index.series), index.variables) == (list("abcd"), ["u", "v"])
    assert index.calendar.show(0) == "2000"
    assert_same(read_panel(cube.isel(variable=0)), read_panel(CUBE[:, :, :1]))


def test_a_stacked_dimension_names_the_series_or_the_times(assert_same):
    coords = {"lat": [20, 10], "lon": [1, 2], "time": range(2000, 2009), "variable": ["u", "v"]}
    field = xr.DataArray(CUBE.reshape(2, 2, 9, 2), coords)
    with pytest.raises(ValueError, match=r"stack\(series="):
        read_panel(field)
    stacked = field.stack(series=["lat", "lon"])
    assert_same(read_panel(stacked), read_panel(CUBE))
    assert_same(read_panel(stacked.sel(variable="u")), read_panel(CUBE[..., :1]))
    for data in (stacked, stacked.to_dataset("variable")):
        results = MLGSSM(data, 1, 0, exog=stacked.sel(variable="u") ** 2).fit()
        assert sorted(results.labels.index) == [(10, 1), (10, 2), (20, 1), (20, 2)]
        expected = MLGSSM(CUBE, 1, 0, exog=CUBE[..., :1] ** 2)
        assert_allclose(results.llf, expected.fit().llf)

    with pytest.raises(ValueError, match="Stack both in the same order"):
        read_panel(stacked, exog=field.stack(series=["lon", "lat"]).sel(variable="u"))

    coords = {"unit": list("abcd"), "year": [2000, 2001], "quarter": [1, 2, 3, 4]}
    quarters = xr.DataArray(CUBE[:, :8, 0].reshape(4, 2, 4), coords).stack(t=["year", "quarter"])
    assert read_panel(quarters).index.calendar.show(7) == "2001Q4"
    rows = xr.DataArray(CUBE, dims=["unit", "time", "variable"]).stack(row=["unit", "time"])
    assert_same(read_panel(rows), read_panel(CUBE))


@pytest.mark.parametrize("dtype", [">i4", ">u2", ">f8", ">f4", "f2", np.longdouble])
def test_numbers_of_any_type_serve_in_every_role(long, dtype):
    long = long.assign(state=pd.factorize(long["state"])[0], year=long["year"] - 1980, size=2)
    long = long.assign(size=long["size"] + long["state"]).sample(frac=1, random_state=0)

    def likelihoods(convert):
        keys = {name: convert(long[name].to_numpy()) for name in ("state", "year", "size")}
        data, sizes = long.drop(columns="oil").assign(**keys), convert(np.array([2, 3, 4]))
        wide = long.pivot(index="year", columns="state", values="sales")
        times = convert(wide.index.to_numpy())
        options = {"k_clusters": 1, "k_states": 1}
        models = [
            MLGSSM(data, **options, **KEYS, exog="price", series_weights="size"),
            MLGSSM.from_formula("sales ~ C(size)", data, **options, **KEYS),
            MLGSSM(long["sales"].to_numpy(), **options, groups=keys["state"], time=keys["year"]),
            MLGSSM(wide, **options, series_weights=sizes),
            MLGSSM(wide.to_numpy(), **options, time=times, exog=pd.Series(times, wide.index)),
        ]
        if np.dtype(dtype).itemsize in (4, 8):  # pandas itself makes no index of the others
            models.append(MLGSSM(wide.set_axis(times), **options, exog=pd.Series(times, times)))
        return [at_halves(model).llf for model in models] + [at_halves(models[0]).apply(data).llf]

    assert_allclose(likelihoods(lambda x: x.astype(dtype)), likelihoods(lambda x: x))


def test_times_may_be_bytes_or_big_endian_dates(long, assert_same):
    expected = read_panel(long[["state", "year", "sales"]], **KEYS)
    years = long["year"].to_numpy().astype("S4")
    for times in (years, years.astype("M8[s]").astype(">M8[s]")):
        assert_same(
            read_panel(long["sales"], groups=long["state"], time=native_values(times)), expected
        )


def test_without_pyarrow_the_error_says_what_to_install(long, monkeypatch):
    stream = Stream(long)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        MLGSSM(stream, **KEYS)
