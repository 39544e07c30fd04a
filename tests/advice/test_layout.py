"""Advice on the layout of a table, followed to the letter, gives the right series and periods."""

import numpy as np
import pandas as pd
import pytest
from advice.following import (
    KEYS,
    LONG,
    NO_WARNINGS,
    PRICE,
    PRICED,
    SIZE,
    STATES,
    WIDE,
    YEARS,
    advised,
    assert_holds,
    assert_reads,
    csv,
    from_formula,
    melted,
    read,
)

pytestmark = NO_WARNINGS

ACROSS = WIDE.T.rename(columns=str).rename_axis(index="code", columns=None).reset_index()
WAVES = WIDE.T.add_prefix("gdp").rename_axis(columns=None).iloc[:, ::-1]
BY_YEAR = LONG.set_index(["year", "state"])
BY_STATE = LONG.set_index(["state", "year"])
TWICE = pd.concat([LONG, LONG[:3]])
INDICATORS = pd.concat([WIDE, PRICE], axis=1)
REPEATED = pd.concat([WIDE, WIDE[2:4]])
STACKED = pd.concat([LONG.assign(kind="y"), melted(PRICE).assign(kind="price")])
SPACED = LONG.assign(state=LONG["state"].mask(LONG["year"] > 1994, LONG["state"] + " "))
UNKEYED = LONG.set_index("year")[["y"]]
WITH_ROWS = LONG.reset_index()
WITH_DATES = LONG.assign(date=pd.to_datetime(LONG["year"].astype(str)))
ITEMS = {name: WIDE[name] for name in STATES}

# What is passed first, the advice that it gets, and what is passed on that advice.
CASES = {
    "years across the columns": (
        lambda: read(ACROSS),
        "frame.set_index(name)[years].T",
        lambda: read(ACROSS.set_index("code")[list(YEARS.astype(str))].T),
    ),
    "waves across the columns, latest first": (
        lambda: read(WAVES),
        "frame.T.set_axis(times)",
        lambda: read(WAVES.T.set_axis(YEARS[::-1])),
    ),
    "transposed with its names on": (
        lambda: read(ACROSS.T),
        "keep only the columns of times before that, with the series in the index",
        lambda: read(ACROSS.set_index("code").T),
    ),
    "melted with its names on": (
        lambda: read(ACROSS.assign(name="x").melt("code"), groups="code", time="variable"),
        "or in id_vars",
        lambda: read(ACROSS.melt("code"), groups="code", time="variable"),
    ),
    "a column of years": (
        lambda: read(WIDE[::-1].reset_index()),
        "Pass time='year'",
        lambda: read(WIDE[::-1].reset_index(), time="year"),
    ),
    "a column of years, moved": (
        lambda: read(WIDE[::-1].reset_index()),
        "set_index('year')",
        lambda: read(WIDE[::-1].reset_index().set_index("year")),
    ),
    "an index that was saved without a name": (
        lambda: read(csv(WIDE.rename_axis(None).to_csv())),
        "index_col=",
        lambda: read(csv(WIDE.rename_axis(None).to_csv(), index_col="Unnamed: 0")),
    ),
    "a dict of columns": (
        lambda: read(WIDE.reset_index().to_dict("list")),
        "Pass time='year'",
        lambda: read(WIDE.reset_index().to_dict("list"), time="year"),
    ),
    "long data without keys": (
        lambda: read(LONG.sort_index()),
        "pass groups='state' and time='year'",
        lambda: read(LONG.sort_index(), groups="state", time="year"),
    ),
    "long data without times": (
        lambda: read(LONG, groups="state"),
        "time='year'",
        lambda: read(LONG, groups="state", time="year"),
    ),
    "a formula without keys": (
        lambda: from_formula("y ~ 1", LONG, groups=None, time=None),
        "Pass time='year', and groups=",
        lambda: from_formula("y ~ 1", LONG, groups="state", time="year"),
    ),
    "row numbers": (
        lambda: read(WITH_ROWS, **KEYS),
        "drop(columns='index')",
        lambda: read(WITH_ROWS.drop(columns="index"), **KEYS),
    ),
    "a second column of times": (
        lambda: read(WITH_DATES, **KEYS),
        "drop(columns='date')",
        lambda: read(WITH_DATES.drop(columns="date"), **KEYS),
    ),
    "swapped keys": (
        lambda: read(LONG, groups="year", time="state"),
        "Exchange groups= and time=",
        lambda: read(LONG, groups="state", time="year"),
    ),
    "swapped levels": (
        lambda: read(BY_YEAR),
        "Use swaplevel()",
        lambda: read(BY_YEAR.swaplevel()),
    ),
    "swapped levels, named": (
        lambda: read(BY_YEAR),
        "name the levels in groups= and time=",
        lambda: read(BY_YEAR, **KEYS),
    ),
    "three levels": (
        lambda: read(LONG.set_index(["year", "state"], append=True)),
        "Name the levels to use in groups= and time=",
        lambda: read(LONG.set_index(["year", "state"], append=True), **KEYS),
    ),
    "years that repeat for want of series": (
        lambda: read(UNKEYED),
        "pass groups= and time=",
        lambda: read(UNKEYED, groups=LONG["state"].to_numpy(), time="year"),
    ),
    "repeated rows of a wide table": (
        lambda: read(REPEATED),
        "Drop or average the repeats",
        lambda: read(REPEATED.groupby("year").mean()),
    ),
    "repeated rows of long data": (
        lambda: read(TWICE, **KEYS),
        "Drop or average the repeats",
        lambda: read(TWICE.drop_duplicates(), **KEYS),
    ),
    "several indicators": (
        lambda: read(INDICATORS),
        "keep one indicator",
        lambda: read(INDICATORS.loc[:, ~INDICATORS.columns.duplicated()]),
    ),
    "stray spaces": (
        lambda: read(SPACED, **KEYS),
        "str.strip()",
        lambda: read(SPACED.assign(state=SPACED["state"].str.strip()), **KEYS),
    ),
    "keys with an index of their own": (
        lambda: read(BY_STATE["y"], groups=LONG["state"], time="year"),
        "groups.to_numpy()",
        lambda: read(BY_STATE["y"], groups=LONG["state"].to_numpy(), time="year"),
    ),
    "words that describe the series": (
        lambda: read(LONG.assign(name="State of " + LONG["state"]), **KEYS),
        "Select the outcomes",
        lambda: read(LONG[["state", "year", "y"]], **KEYS),
    ),
    "a variable without values": (
        lambda: read(LONG.assign(z=np.nan), **KEYS),
        "'z' of endog is never observed. Drop it",
        lambda: read(LONG, **KEYS),
    ),
    "an item without times": (
        lambda: read(ITEMS | {"AZ": WIDE["AZ"].to_numpy()}),
        "Give every series an index",
        lambda: read(ITEMS | {"AZ": pd.Series(WIDE["AZ"].to_numpy(), YEARS)}),
    ),
    "a record array": (
        lambda: read(LONG.to_records(index=False), **KEYS),
        "pd.DataFrame(endog)",
        lambda: read(pd.DataFrame(LONG.to_records(index=False)), **KEYS),
    ),
}


@pytest.mark.parametrize("mistake, advice, mended", CASES.values(), ids=CASES)
def test_a_mended_table_is_the_plain_panel(mistake, advice, mended):
    with advised(advice):
        mistake()
    assert_reads(mended())


def numbered(wide):
    return wide.set_axis(range(wide.shape[1]), axis=1)


WALKS = np.random.default_rng(1).normal(size=(12, 80)).cumsum(axis=0)  # periods by series
CUBE = np.stack([WALKS.T, -WALKS.T], axis=2)


@pytest.mark.parametrize(
    "data, advice, mend",
    [
        (WALKS.T, "array.T", lambda array: array.T),
        (pd.DataFrame(WALKS.T), "T.reset_index(drop=True)", lambda f: f.T.reset_index(drop=True)),
        (WALKS.tolist(), "np.array(data)", np.array),
        (list(CUBE.swapaxes(0, 1)), "np.stack(data, axis=1)", lambda data: np.stack(data, axis=1)),
        (CUBE.swapaxes(0, 1), "array.swapaxes(0, 1)", lambda array: array.swapaxes(0, 1)),
        (CUBE.swapaxes(1, 2), "array.swapaxes(1, 2)", lambda array: array.swapaxes(1, 2)),
        (list(CUBE.swapaxes(1, 2)), "each with .T", lambda data: [item.T for item in data]),
    ],
)
def test_turned_values_come_back_to_their_series(data, advice, mend):
    with advised(advice):
        read(data)
    assert_holds(read(mend(data)), pd.DataFrame(WALKS))


def test_a_turned_array_is_kept_if_its_times_are_given():
    with advised("give the times in time="):
        read(WALKS.T)
    assert_reads(read(WALKS.T, time=np.arange(80)), pd.DataFrame(WALKS.T), 80)


@pytest.mark.parametrize("collect", [list, lambda items: dict(enumerate(items))])
def test_turned_items_are_kept_if_each_has_its_times(collect):
    with advised("give each item an index of times, named 'time'"):
        read(collect(WALKS))
    items = [pd.Series(row).rename_axis("time") for row in WALKS]
    assert_reads(read(collect(items)), pd.DataFrame(WALKS.T), 80)


def test_items_of_unequal_length_are_turned():
    items = [CUBE[0].T, CUBE[1, :9].T]
    with advised("transpose each with .T"):
        read(items)
    truth = pd.DataFrame({0: pd.Series(WALKS[:, 0]), 1: pd.Series(WALKS[:9, 1])})
    assert_holds(read([item.T for item in items]), truth)


def test_an_item_for_each_year_keeps_the_order_and_the_gaps_of_the_years():
    data = {year: WIDE.loc[year] for year in YEARS[::-1]}
    with advised("pd.DataFrame(data).T.set_axis(times)"):
        read(data)
    assert_reads(read(pd.DataFrame(data).T.set_axis(list(data))))


@pytest.mark.parametrize("is_labelled", [True, False])
def test_a_table_for_each_year_becomes_long_data(is_labelled):
    data = {year: pd.DataFrame({"y": WIDE.loc[year], "p": PRICE.loc[year]}) for year in YEARS[::-1]}
    if not is_labelled:
        data = {year: table.to_numpy() for year, table in data.items()}
    with advised("pd.concat([pd.DataFrame(x) for x in data.values()], keys=times).swaplevel()"):
        read(data)
    model = read(pd.concat([pd.DataFrame(x) for x in data.values()], keys=list(data)).swaplevel())
    for column, truth in enumerate([WIDE, PRICE]):
        assert_holds(model, truth if is_labelled else numbered(truth), column=column)


def test_a_column_of_subjects_is_turned_into_series():
    frame = WIDE.reset_index(drop=True).T.add_prefix("t").rename_axis("ID").reset_index()
    with advised("frame.set_index('ID').T.reset_index(drop=True)"):
        read(frame)
    model = read(frame.set_index("ID").T.reset_index(drop=True))
    assert_reads(model, WIDE.reset_index(drop=True), 8)


def test_waves_beside_a_column_of_groups_are_melted():
    frame = WAVES.rename_axis("state").reset_index()
    with advised("melt them"):
        read(frame, groups="state")
    long = frame.melt("state", var_name="year")
    assert_reads(read(long.assign(year=long["year"].str[3:]), **KEYS))


LEVELS = pd.concat({"a": WIDE, "b": PRICE}, axis=1).swaplevel(axis=1)  # (series, variable)
NAMES = ["series", "variable"]
LATEST_FIRST = pd.concat({year: LEVELS.loc[year].unstack() for year in YEARS[::-1]}, axis=1)
BY_VARIABLE = pd.concat({name: LEVELS[name].T for name in STATES}, axis=1)


@pytest.mark.parametrize(
    "frame, advice, mend",
    [
        (
            PRICED.pivot(index="year", columns="state"),
            "swaplevel(axis=1)",
            lambda frame: frame.swaplevel(axis=1),
        ),
        (
            LEVELS.rename_axis(columns=[None, "item"]),
            'rename_axis(columns=["series", "variable"])',
            lambda frame: frame.rename_axis(columns=NAMES),
        ),
        (
            LATEST_FIRST.rename_axis(columns=["year", "item"]),
            f"frame.T.unstack().rename_axis(columns={NAMES})",
            lambda frame: frame.T.unstack().rename_axis(columns=NAMES),
        ),
        (
            BY_VARIABLE.rename_axis(columns=["state", "year"]),
            f"frame.T.unstack(0).swaplevel(axis=1).rename_axis(columns={NAMES})",
            lambda frame: frame.T.unstack(0).swaplevel(axis=1).rename_axis(columns=NAMES),
        ),
    ],
)
def test_two_levels_of_columns_become_series_and_variables(frame, advice, mend):
    with advised(advice):
        read(frame)
    model = read(mend(frame))
    assert_holds(model, WIDE)
    assert_holds(model, PRICE, column=1)


def test_stacked_variables_each_get_a_column():
    with advised("give each its own column"):
        read(STACKED.drop(columns="kind"), **KEYS)
    model = read(STACKED.pivot(index=["state", "year"], columns="kind", values="y")[["y", "price"]])
    assert_holds(model, WIDE)
    assert_holds(model, PRICE, column=1)


def test_series_that_are_numbered_like_years_can_be_confirmed():
    wide = WIDE.set_axis([2003, 2001, 2004, 2002], axis=1)
    counted = wide.set_axis(YEARS - 1989).rename_axis(None)
    with advised('frame.rename_axis(index="time", columns="series")'):
        read(counted)
    assert_reads(read(counted.rename_axis(index="time", columns="series")), counted)

    long = melted(wide).astype({"state": int}).set_index(["state", "year"])["y"]
    with advised("say so with groups='cohort'"):
        read(long.rename_axis(["cohort", "year"]))
    assert_reads(read(long.rename_axis(["cohort", "year"]), groups="cohort"), wide)
    with advised("say so with rename_axis(['series', 'time'])"):
        read(long.rename_axis([None, None]))
    assert_reads(read(long.rename_axis(["series", "time"])), wide)


def test_a_series_that_is_named_like_a_time_can_be_renamed():
    with advised("rename the column"):
        read(WIDE.assign(day=[3, 1, 4, 1, 5, 9, 2, 6]))
    renamed = WIDE.assign(DAY_=[3, 1, 4, 1, 5, 9, 2, 6])
    assert_reads(read(renamed), renamed)


def test_a_trait_of_the_series_becomes_a_covariate_of_membership():
    data = LONG.join(SIZE, on="state")
    with advised("'size'", "name them in exog_membership"):
        read(data, **KEYS)
    model = read(data, **KEYS, exog_membership="size")
    assert_reads(model)
    covariates = model._setup.likelihood.store.gather().membership
    assert dict(zip(model._setup.index.series, covariates[:, 1], strict=True)) == SIZE.to_dict()


def test_a_list_takes_its_times_from_its_items():
    with advised("Index each item by time"):
        read(list(WIDE.to_numpy().T), time=YEARS)
    assert_reads(read([pd.Series(item, YEARS) for item in WIDE.to_numpy().T]), numbered(WIDE))


def test_cells_that_hold_series_become_items():
    nested = pd.DataFrame({"dim_0": pd.Series(list(ITEMS.values()), dtype=object)})
    with advised("Pass a list with one item a series"):
        read(nested)
    assert_reads(read(list(nested["dim_0"])), numbered(WIDE))


def tidy(labels):
    return labels.astype(str).str.normalize("NFKC").str.strip().str.casefold()


@pytest.mark.parametrize("groups", ["state", ["nation", "state"]])
@pytest.mark.parametrize(
    "first, second, joined",
    [
        ("Chile", "CHILE", "chile"),
        ("\u00e9", "e\u0301", "\u00e9"),
        ("New York", "New\xa0York", "new york"),
        (1, "1", "1"),
        # Tidying would leave these apart.
        ("007", 7, None),
        ("7", "7.0", None),
        ("New  York", "New York", None),
        ("NY", "\ufeffNY", None),
    ],
)
def test_two_spellings_of_a_label_become_one_series(first, second, joined, groups):
    data = LONG[LONG["state"] == "NY"].sort_index()
    data = data.assign(state=pd.Series([first] * 5 + [second] * 3, data.index, object))
    if isinstance(groups, list):
        data = data.assign(nation="US")
    advice = ".astype(str).str.normalize('NFKC').str.strip().str.casefold()"
    with advised(advice if joined else f".replace({ {second: first}!a})"):
        read(data, groups=groups, time="year")
    labels = tidy(data["state"]) if joined else data["state"].replace({second: first})
    model = read(data.assign(state=labels), groups=groups, time="year")
    name = joined or first
    assert_reads(model, pd.DataFrame({("US", name) if "nation" in data else name: WIDE["NY"]}))


def test_a_label_with_a_blank_part_is_filled_in():
    data = LONG.assign(nation=np.where(LONG["year"] > 1995, None, "US"))
    with advised("fill that part in"):
        read(data, groups=["nation", "state"], time="year")
    model = read(data.fillna({"nation": "US"}), groups=["nation", "state"], time="year")
    assert_reads(model, pd.concat({"US": WIDE}, axis=1))
