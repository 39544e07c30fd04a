import copy
import pickle
import subprocess
import sys
from math import pi  # noqa: F401 (used in formulas)

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy.special import expit  # noqa: F401 (used in formulas)
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats._panel import Formulas

pytestmark = pytest.mark.filterwarnings("error")
SIDES = [
    "np.exp(price) + I(oil * pi) + expit(Q('price'))",
    "kind * price + C(state, Sum)",
    "0 + kind:state + (price > 0)",
    "center(price) + standardize(center(oil) ** 2) + year",
    "bs(price, df=4, lower_bound=-9, upper_bound=9):kind + cr(oil, df=3)",
    "te(cr(price, df=3), cr(oil, df=3))",
    "C(kind, Treatment('b'), levels=['c', 'b', 'a'])",
    "0",
]


@pytest.fixture
def data(long):
    return long.assign(kind=list("abc") * 8)


def read(formula, data, **options):
    options = {"groups": "state", "time": "year", **options}
    return Formulas.read(formula, data, eval_env=patsy.EvalEnvironment.capture(1), **options)


@pytest.mark.parametrize("side", SIDES)
def test_columns_equal_patsys_on_old_and_new_data(side, data, assert_plain):
    past, later = data[data.year < 1996], data[data.year >= 1996]
    expected = patsy.dmatrix(side, past)
    (future,) = patsy.build_design_matrices([expected.design_info], later)
    formulas, panel = read(f"sales ~ {side}", past[::-1])
    assert panel.index.exog_names == expected.design_info.column_names
    np.testing.assert_allclose(panel.arrays.exog, expected, atol=1e-12)
    assert_plain(formulas.to_plain())
    for restored in (
        Formulas.from_plain(formulas.to_plain()),
        pickle.loads(pickle.dumps(formulas)),
        copy.deepcopy(formulas),
    ):
        table = None if side == "0" else later.drop(columns="sales")[::-1]
        steps = np.arange(3), np.full(3, 6), np.full(3, 2)
        for exog in (
            restored.read_like(panel.index, later).arrays.exog,
            restored.append_periods(panel, later).arrays.exog[data.year >= 1996],
            restored.read_future(panel.index, table, *steps)["exog"],
        ):
            np.testing.assert_allclose(exog, future, atol=1e-12)


def test_rows_with_a_missing_outcome_stay_as_gaps(data):
    data.loc[3, ["sales", "price", "kind"]] = np.nan
    for frame in (data, data.convert_dtypes(), data.convert_dtypes(dtype_backend="pyarrow")):
        _, panel = read("sales ~ center(price) + kind", frame)
        assert panel.index.exog_names == ["Intercept", "kind[T.b]", "kind[T.c]", "center(price)"]
        np.testing.assert_array_equal(panel.arrays.endog, data[["sales"]])
        np.testing.assert_allclose(panel.arrays.exog[:, 3], data.price - data.price.mean())


@pytest.mark.parametrize("term", ["kind", "C(kind)", "flag", "I(price > 0)", "I(kind == 'a')"])
def test_a_missing_category_is_missing(data, term):
    data["flag"] = (data.price > 0).astype("boolean")
    data.loc[3, ["price", "kind", "flag"]] = None
    with pytest.raises(ValueError, match="missing for series 'AZ' in period 1993"):
        read(f"sales ~ {term}", data)


def test_text_is_numbers_on_the_left_and_where_it_is_computed_with(data):
    text = data.assign(sales=data.sales.map(repr).mask(data.index == 3, ".."), n=list("123") * 8)
    with pytest.warns(ValueWarning, match=r"'\.\.'"):
        _, panel = read("sales ~ I(n + 0) + C(n)", text)
    assert panel.index.exog_names == ["Intercept", "C(n)[T.2]", "C(n)[T.3]", "I(n + 0)"]
    np.testing.assert_array_equal(panel.arrays.endog[4:], data[["sales"]][4:])


def test_intercepts_follow_each_equations_rule(data):
    def names(state_formula, **options):
        fitted = read("sales ~ kind", data, state_formula=state_formula, **options)[1].index
        return fitted.exog_names, fitted.state_names

    dummies = ["kind[T.b]", "kind[T.c]"]
    assert names("oil") == (["Intercept", *dummies], ["oil"])
    assert names("~ 1 + oil", drop_intercept=True) == (dummies, ["Intercept", "oil"])
    assert names("kind")[1] == dummies
    assert names("0 + kind")[1] == ["kind[a]", "kind[b]", "kind[c]"]


def test_an_intercept_covers_absent_periods_and_the_future(data):
    formulas, panel = read("sales + price ~ 1", data.drop(3), state_formula="1")
    assert panel.index.variables == ["sales", "price"]
    np.testing.assert_array_equal(panel.arrays.exog_state, np.ones((24, 1)))
    exog, state, *_ = formulas.read_future(panel.index, None, [0], [8], [2]).values()
    assert exog.tolist() == state.tolist() == [[1], [1]]


def test_membership_has_one_row_a_series(data):
    indexed = data.set_index(["state", "year"])
    formulas, panel = read("sales ~ 0", indexed, groups=None, time=None, membership_formula="size")
    assert panel.index.membership_names == ["Intercept", "size"]
    assert panel.arrays.membership.tolist() == [[1, 1.5], [1, 4], [1, 2]]
    assert formulas.read_like(panel.index, indexed[16:]).arrays.membership.tolist() == [[1, 2]]


def test_a_single_series_needs_no_groups(data):
    formulas, panel = read("sales ~ price", data[:6].set_index("year"), groups=None, time=None)
    longer = formulas.append_periods(panel, data[6:8].set_index("year"))
    np.testing.assert_array_equal(longer.arrays.exog[:, 1], data.price[:8])
    for table in ([4.0, 5.0], {"price": [4, 5]}, pd.Series([5, 4], [1997, 1996])):
        exog = formulas.read_future(panel.index, table, [0], [6], [2])["exog"]
        assert exog.tolist() == [[1, 4], [1, 5]]
    with pytest.raises(ValueError, match="time='year'"):
        read("sales ~ price", data, groups=None, time=None)


def test_new_periods_of_a_panel_need_their_series(data):
    data["state"] = data.state.factorize()[0]
    formulas, panel = read("sales ~ price", data[data.year < 1996])
    with pytest.raises(ValueError, match="without names"):
        formulas.append_periods(panel, data[-2:].drop(columns="state"))


def test_bad_future_data_get_the_columns_wanted(data):
    formulas, panel = read("sales ~ np.exp(price) + kind", data[data.year < 1996])
    for table, cause in [
        (None, "future values"),
        (data.assign(kind="d"), "new category 'd'"),
        (data.drop(columns="price"), "needs a column 'price'"),
        (data[:-1], "'NY' in period 1997"),
    ]:
        with pytest.raises(ValueError, match=f"{cause}.*columns 'price', 'kind'"):
            formulas.read_future(panel.index, table, np.arange(3), np.full(3, 6), np.full(3, 2))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("sales ~ cost", {}, "'cost'.*columns of the data"),
        ("price", {}, "no outcome"),
        ("sales ~ (", {}, "cannot be read"),
        ("kind ~ 1", {}, "not a number"),
        ("sales ~ 1", {"state_formula": "sales ~ oil"}, "left of"),
        ("sales ~ 1", {"time": None}, "time='year'"),
    ],
)
def test_bad_formulas_are_explained(data, formula, options, message):
    with pytest.raises(ValueError, match=message):
        read(formula, data, **options)


def test_a_local_function_works_but_is_not_saved(data):
    def double(x):
        return 2 * x

    formulas, panel = read("sales ~ 0 + double(price)", data)
    np.testing.assert_array_equal(panel.arrays.exog, double(data[["price"]]))
    with pytest.raises(ValueError, match="'double'"):
        formulas.to_plain()


@pytest.mark.slow
def test_saved_formulas_load_in_a_fresh_process(data, tmp_path):
    formulas, panel = read("sales ~ center(np.exp(price)) + expit(oil) + kind", data)
    path = tmp_path / "saved"
    path.write_bytes(pickle.dumps((formulas.to_plain(), data[:8], panel.arrays.exog[:8])))
    script = (
        "import pickle, sys; from mlgssm_stats._panel import Formulas;"
        "plain, data, exog = pickle.load(open(sys.argv[1], 'rb'));"
        "from mlgssm_stats._panel.regressors.kinds import EXOG;"
        "design = Formulas.from_plain(plain).designs[EXOG];"
        "sys.exit(int(abs(design.build(data).values - exog).max() > 0))"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 0
