"""A message names the label at fault, its advice works, and a refusal comes before the work."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import ols
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import MLGSSM
from mlgssm_stats._panel import read_panel

KEYS = {"groups": "state", "time": "year"}
OLS = {**KEYS, "k_clusters": 1, "k_states": 0}


def slopes(model):
    return [name[len("beta.") : -len("[0]")] for name in model.param_names if "beta" in name]


@pytest.mark.parametrize("codes", [["11", "21", "52"], ["01", "1", "001"], ["1.1", "1.10", "2"]])
@pytest.mark.parametrize("term", ["code", "Q('code')", "I(code)", "code:price"])
def test_text_on_the_right_is_a_category_as_in_patsy(long, codes, term):
    data = long.assign(code=np.repeat(codes, 8))
    model, expected = (
        MLGSSM.from_formula(f"sales ~ {term}", data, **OLS),
        ols(f"sales ~ {term}", data),
    )
    assert slopes(model) == expected.exog_names
    assert_allclose(model._setup.likelihood.store.gather().exog, expected.exog)


def test_text_codes_are_categories_in_every_formula(long):
    data = long.assign(code=np.repeat(["1", "2", "3"], 8))
    model = MLGSSM.from_formula(
        "sales ~ 1", data, **KEYS, membership_formula="code", scale_formula="code"
    )
    assert sum("code[T.3]" in name for name in model.param_names) == 3


def test_measurements_held_as_text_stay_a_slope_with_a_warning(long):
    with pytest.warns(ValueWarning, match=r"read as numbers.*C\(price\)"):
        model = MLGSSM.from_formula("sales ~ price", long.astype({"price": str}), **OLS)
    assert slopes(model) == ["Intercept", "price"]


@pytest.mark.parametrize(
    "name", ["interest rate", "gdp.pc", "co2-level", "2nd", "class", "p ($)", "it's"]
)
def test_a_name_that_is_no_identifier_is_told_to_be_quoted(long, name):
    data = long.rename(columns={"price": name})
    for formula in (f"sales ~ {name}", f"{name} ~ sales", f"sales ~ np.abs({name})"):
        with pytest.raises(ValueError, match=r"Q\("):
            MLGSSM.from_formula(formula, data, **OLS)
    assert len(slopes(MLGSSM.from_formula(f"sales ~ Q({name!r})", data, **OLS))) == 2


def test_a_bad_reference_level_is_named(long):
    with pytest.raises(ValueError, match="cannot be coded.*'TX'"):
        MLGSSM.from_formula("sales ~ C(state, Treatment('TX'))", long, **OLS)


@pytest.mark.parametrize("time, other", [("year", "month"), ("month", "year")])
def test_either_part_of_a_time_points_at_both(time, other):
    index = pd.MultiIndex.from_product([list("ab"), [2000, 2001], range(1, 13)])
    data = pd.DataFrame(
        {"y": np.sin(range(48))}, index.rename(["id", "year", "month"])
    ).reset_index()
    with pytest.raises(ValueError, match=f"Pass time=.'{time}', '{other}'"):
        read_panel(data, groups="id", time=time)
    assert read_panel(data, groups="id", time=[time, other]).arrays.n_periods == 24
    with pytest.raises(ValueError, match="'mnth' is not a column"):
        read_panel(data, groups="id", time=["year", "mnth"])


@pytest.mark.parametrize("mark", ["\xa0", "\u202f", "\u2019"])
def test_the_advice_on_an_unusual_thousands_separator_works(mark):
    def read(**options):
        text = f"t;a\n1;1{mark}200,5\n2;2{mark}300,5\n"
        return read_panel(
            pd.read_csv(io.StringIO(text), sep=";", decimal=",", index_col=0, **options)
        )

    with pytest.raises(ValueError) as caught:
        read(thousands=" ")
    assert f'thousands={mark!a}, decimal="," and engine="python"' in str(caught.value)
    assert read(thousands=mark, engine="python").arrays.endog.tolist() == [[1200.5], [2300.5]]


def test_an_unsplit_header_is_named_whatever_is_looked_up_first():
    data = pd.read_csv(io.StringIO("state;year;y;x\na;1;2;3"))
    for build in (
        lambda: MLGSSM(data, **KEYS, exog="x"),
        lambda: MLGSSM(data, **KEYS, series_weights="x"),
        lambda: MLGSSM.from_formula("y ~ x", data, **KEYS),
    ):
        with pytest.raises(ValueError, match='sep=";"'):
            build()


@pytest.mark.parametrize(
    "formulas",
    [
        {"formula": "y ~ C(many)"},
        {"formula": "y ~ C(some):C(other)"},
        {"formula": "y ~ 1", "state_formula": "C(many)"},
        {"formula": "y ~ 1", "membership_formula": "C(many)"},
        {"formula": "y ~ 1", "re_formula": "C(some)"},
        {"formula": "y ~ 1", "scale_formula": "C(many, Sum)"},
    ],
)
def test_too_many_categories_are_refused_before_they_are_built(formulas):
    rows = np.arange(12_000)
    data = pd.DataFrame({"state": rows // 20, "year": rows % 20, "y": np.sin(rows), "many": rows})
    data = data.assign(some=rows % 150, other=rows % 151)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"beyond the limit.*C\((many|some)"):
            MLGSSM.from_formula(data=data, **KEYS, **formulas)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("negative", ["({})", "{}-"])
def test_an_accountants_minus_does_not_turn_a_regressor_into_categories(long, negative):
    data = long.assign(price=[negative.format(abs(x)) for x in long.price])
    with pytest.raises(ValueError, match="leading minus"), pytest.warns(ValueWarning):
        MLGSSM.from_formula("sales ~ price", data, **OLS)


def test_the_grouping_of_lme4_is_not_taken_for_a_regressor(long):
    data = long.assign(state=long.state.factorize()[0], a=long.oil > 0, b=long.price > 0)
    for term in ("(1 | state)", "(1 + year | state)"):
        with pytest.raises(ValueError, match="series_effects"):
            MLGSSM.from_formula(f"sales ~ price + {term}", data, **OLS)
    assert len(slopes(MLGSSM.from_formula("sales ~ (a | b)", data, **OLS))) == 2


def test_cells_that_hold_series_are_named():
    with pytest.raises(TypeError, match="'dim_0' has cells that hold"):
        read_panel(pd.DataFrame({"dim_0": [pd.Series([1.0, 2.0]), pd.Series([3.0, 4.0])]}))


def test_days_numbered_within_their_year_are_refused_with_advice_that_works():
    days = pd.date_range("2018-01-01", "2019-12-31")
    times = pd.Index(days.strftime("%Y%j").astype(int))
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(730, 3)), times)
    with pytest.raises(ValueError, match='2018365 seem to join a year and its day.*"%Y%j"'):
        MLGSSM(wide)
    converted = wide.set_axis(pd.to_datetime(times.astype(str), format="%Y%j"))
    assert read_panel(converted).arrays.n_periods == 730
