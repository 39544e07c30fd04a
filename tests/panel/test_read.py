import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats._panel import read_panel
from mlgssm_stats._panel.read import panel_to_fit, read_inputs

pytestmark = pytest.mark.filterwarnings("error")
KEYS = {"groups": "state", "time": "year"}


def test_a_series_runs_from_its_first_value_to_its_last_row():
    frame = pd.DataFrame(
        {"state": list("bbbbaa"), "year": [1, 2, 4, 5, 3, 2], "y": [np.nan, 1, 2, np.nan, 4, 3]}
    )
    panel = read_panel(frame, **KEYS)
    np.testing.assert_array_equal(panel.arrays.endog[:, 0], [3, 4, 1, np.nan, 2, np.nan])
    assert panel.arrays.offsets.tolist() == [0, 2, 6]
    assert panel.arrays.entry.tolist() == [1, 1]
    assert panel.arrays.n_periods == 5
    assert list(panel.index.series) == ["a", "b"]


def test_every_form_gives_the_same_arrays(long, assert_same):
    long.loc[[0, 1, 11, 23], "sales"] = np.nan
    long = long[["state", "year", "sales"]]
    wide = long.pivot(index="year", columns="state", values="sales")
    shuffled = long.sample(frac=1, random_state=0)
    unused = pd.CategoricalDtype(["TX", "NY", "CA", "AZ"])
    blank_row = pd.DataFrame({"sales": [np.nan]})
    reference = read_panel(wide)
    for endog, options in [
        (wide.to_numpy(), {}),
        (np.ma.masked_equal(wide.fillna(-9).to_numpy(), -9), {}),
        (wide[::-1], {}),
        (wide.reset_index(), {"time": "year"}),
        (wide.reset_index(drop=True), {}),
        (wide.astype("Float64"), {}),
        (wide.astype("double[pyarrow]"), {}),
        (wide.astype(object).where(wide.notna(), pd.NA), {}),
        (wide.map(repr, na_action="ignore"), {}),
        (wide.to_numpy().T[:, :, None], {}),
        ([wide[name] for name in wide], {}),
        (wide.to_numpy().T.tolist(), {}),
        (dict(wide.items()), {}),
        (shuffled, KEYS),
        (long, {"groups": long.state, "time": long.year}),
        (long.set_index("year"), {"groups": "state"}),
        (long.drop(columns="year"), {"groups": "state"}),
        (shuffled.astype({"state": unused}), KEYS),
        (shuffled.convert_dtypes(dtype_backend="pyarrow"), KEYS),
        (pd.concat([long, blank_row]).assign(**{"Unnamed: 3": np.nan}), KEYS),
        (shuffled.set_index(["state", "year"]).sales, {}),
        (shuffled.set_index(["year", "state"]), KEYS),
        (shuffled.sales, {"groups": long.state, "time": long.year}),
        (long.sales.to_numpy(), {"groups": list(long.state), "time": long.year.to_numpy()}),
    ]:
        assert_same(read_panel(endog, **options), reference)


def test_several_variables_are_matched_by_name(long, assert_same):
    both = long.set_index(["state", "year"])[["sales", "price"]]
    items = {name: both.loc[name] for name in ("AZ", "CA", "NY")}
    items["CA"] = items["CA"][["price", "sales"]]
    for endog in (items, pd.concat(items, axis=1), both.to_numpy().reshape(3, 8, 2)):
        assert_same(read_panel(endog), read_panel(both))
    assert read_panel(items).index.variables == ["sales", "price"]


def test_the_data_are_neither_changed_nor_shared(long, wide):
    before = long.copy()
    for endog, options in ((long, {**KEYS, "exog": "size"}), (wide, {}), (wide.CA.to_numpy(), {})):
        arrays = read_panel(endog, **options).arrays
        arrays.endog[:] = arrays.exog[:] = 0
    pd.testing.assert_frame_equal(long, before)
    assert (wide != 0).all().all()


@pytest.mark.parametrize("dtype", ["bool", "boolean", "Int64", "float32", "uint8", "category"])
def test_any_real_type_becomes_float(dtype):
    frame = pd.DataFrame({"a": [1, 0, 1], "b": [0, 0, 1]}).astype(dtype)
    endog = read_panel(frame).arrays.endog
    assert endog.dtype == np.float64
    assert endog[:, 0].tolist() == [1, 0, 1, 0, 0, 1]


def test_markers_of_missing_values_are_reported():
    with pytest.warns(ValueWarning, match=r"'\.\.', ': ', '\(NA\)'"):
        panel = read_panel(pd.Series([" 1.5", "..", ": ", "(NA)", "", ".", "2e1"]))
    np.testing.assert_array_equal(panel.arrays.endog[:, 0], [1.5, *[np.nan] * 5, 20])


@pytest.mark.parametrize(
    ("text", "advice"),
    [("2850 d", "flags"), ("1,5", "decimal="), ("1,234.5", "thousands="), ("-", "na_values=")],
)
def test_text_that_is_no_number_is_named(wide, text, advice):
    wide = wide.astype(object)
    wide.loc[1993, "CA"] = text
    with pytest.raises(ValueError, match=f"'{text}' in column 'CA', row 1993.*{advice}"):
        read_panel(wide)


def test_an_empty_series_is_left_out_by_name(wide):
    with pytest.warns(ValueWarning, match="'CA'") as caught:
        panel = read_panel(wide.assign(CA=np.nan))
    assert caught[0].filename == __file__
    assert list(panel.index.series) == ["AZ", "NY"]


def test_words_that_describe_a_series_are_set_aside(long):
    with pytest.warns(ValueWarning, match="'size'.*left out"):
        panel = read_panel(long.assign(size="Size of " + long.state), **KEYS)
    assert panel.index.variables == ["sales", "price", "oil"]


def test_numbers_that_describe_a_series_get_a_warning(long):
    with pytest.warns(ValueWarning, match="'size'.*never change"):
        read_panel(long, **KEYS)


def test_mistaken_layouts_get_the_cause_and_the_fix(long, wide):
    numbered = long.assign(state=long.state.factorize()[0])
    dated = wide.set_axis(pd.date_range("2000", periods=8, freq="MS").astype(str))
    for endog, options, message in [
        (wide.T, {}, r"across its columns.*\.T"),
        (wide.T.rename(columns=str).rename_axis(columns=None).reset_index(), {}, "across"),
        (wide.T.rename_axis(columns=None).reset_index(drop=True), {}, "across"),
        (dated.T, {}, "across"),
        (dated.reset_index().T, {}, "should not be transposed"),
        (wide.T.reset_index().T, {}, "'state', which are not times"),
        (wide.T.assign(code="x").melt(ignore_index=False), KEYS, "'code', which are not times"),
        (wide.reset_index().to_dict("list"), {}, "time='year'"),
        (long.assign(anno=long.year), KEYS, "'anno' of endog holds times"),
        (wide.reset_index(), {}, "time='year'"),
        (wide.rename_axis("anno").reset_index(), {}, "time='anno'"),
        (dated.rename_axis("when").reset_index(), {}, "time='when'"),
        (pd.read_csv(io.StringIO(wide.rename_axis(None).to_csv())), {}, "Unnamed: 0"),
        (pd.read_csv(io.StringIO(wide.to_csv(sep=";"))), {}, 'sep=";"'),
        (long, {}, "groups='state' and time='year'"),
        (numbered, {}, "groups='state' and time='year'"),
        (numbered.set_index("year"), {}, "groups='state'"),
        (numbered.drop(columns="state").set_index("year"), {}, "more than one row.*groups="),
        (long, {"groups": "state"}, "time='year'"),
        (long.reset_index(), KEYS, "row numbers"),
        (long.set_index(["year", "state"]), {}, "swapped"),
        (numbered.set_index(["year", "state"]).rename_axis([None, None]), {}, "swapped"),
        (long, {"groups": "year", "time": "state"}, "swapped"),
        (long.pivot(index="year", columns="state"), {}, "swaplevel"),
        (pd.concat([long, long.iloc[[10, 3]]]), KEYS, "series 'CA' in period 1992"),
        (long.assign(state=["AZ "] + list(long.state[1:])), KEYS, "spaces"),
        (long.assign(year=long.year.where(long.index != 4)), KEYS, "Row 4.*no time"),
        (long, {"groups": "State"}, "not a column.*'state'"),
        (long.sales, {"groups": [1, 2]}, "24 rows"),
        (wide.set_axis(["a", "b", "a"], axis=1), {}, "'a' is repeated"),
        (wide.replace(wide.CA[1992], np.inf), {}, "infinite for series 'CA' in period 1992"),
        (wide * np.nan, {}, "no observed value"),
        (long.assign(size=np.nan), KEYS, "'size' of endog is never observed"),
        (pd.read_csv(io.StringIO(wide.to_csv(sep=";")), index_col=0), {}, 'sep=";"'),
        ([wide.CA, wide.NY.to_numpy()], {}, "no times"),
        ([np.ones((3, 2)), np.ones((3, 1))], {}, "same variables"),
        (np.ones((2, 2, 2, 2)), {}, "4 dimensions"),
        *[(empty, {}, "empty") for empty in (pd.DataFrame(), wide[:0], [], {}, np.ones((0, 3)))],
    ]:
        with pytest.raises(ValueError, match=message):
            read_panel(endog, **options)


@pytest.mark.parametrize("endog", [np.ones((3, 2)) * 1j, pd.DataFrame([[1j]]), None, "data.csv"])
def test_what_is_not_real_data_is_a_type_error(endog):
    with pytest.raises(TypeError, match="endog"):
        read_panel(endog)


def test_ordinary_labels_are_not_suspected():
    rng = np.random.default_rng(0)
    for frame in [
        pd.DataFrame(rng.normal(size=(5, 2000))),
        pd.DataFrame(rng.normal(size=(5, 2000))).rename(columns=str),
        pd.DataFrame(rng.normal(size=(5, 3)), columns=[1001, 1003, 48201]),
        pd.DataFrame(rng.normal(size=(5, 3)), range(1990, 1995), [2001, 2002, 2003]),
        pd.DataFrame(rng.poisson(3, size=(50, 3)), columns=["ID", "T", "IL"]),
        pd.DataFrame(rng.normal(size=(50, 3)), columns=["Index", "gdp_2010", "unit"]),
    ]:
        assert read_panel(frame).arrays.n_series == frame.shape[1]


def test_shards_share_a_calendar(wide):
    calendar = read_panel(wide).index.calendar

    def read_shard(frame):
        inputs = read_inputs(frame, None, None, {})
        return panel_to_fit(*inputs, calendar=calendar, membership_constant=False).arrays

    shard = read_shard(wide.loc[1992:1994])
    assert (shard.entry.tolist(), shard.n_periods) == ([2, 2, 2], 8)
    with pytest.raises(ValueError, match="1998 is outside"):
        read_shard(wide.set_axis(wide.index + 1))


def test_series_that_are_almost_all_gaps_are_refused():
    count = 10_000
    times = np.concatenate([np.arange(count), np.arange(count) + count])
    with pytest.raises(ValueError, match="almost all empty"):
        read_panel(np.ones(2 * count), groups=np.tile(np.arange(count), 2), time=times)


def test_a_wide_frame_is_copied_once():
    values = np.ones((100, 40_000))
    values[0, ::2] = np.nan
    frame = pd.DataFrame(values)
    tracemalloc.start()
    read_panel(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * values.nbytes
