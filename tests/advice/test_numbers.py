"""Advice on a file that was misread, followed to the letter, gives the right numbers."""

import re

import numpy as np
import pandas as pd
import pytest
from advice.following import (
    KEYS,
    LONG,
    NO_WARNINGS,
    WIDE,
    advised,
    assert_holds,
    assert_reads,
    csv,
    melted,
    read,
)

pytestmark = NO_WARNINGS

THOUSANDS = (WIDE.abs() * 1000 + 1000).round()
CENTS = THOUSANDS + 0.25
GAPPY = WIDE.mask(np.eye(8, 4, -2, dtype=bool))


def spelled(wide, form, marks=",."):
    """Return a file written with the given thousands and decimal separators."""
    return wide.map(lambda x: form.format(x).translate(str.maketrans(",.", marks))).to_csv()


@pytest.mark.parametrize(
    "text, advice, options, truth",
    [
        (WIDE.to_csv(sep=";"), 'sep=";"', {"sep": ";"}, WIDE),
        (WIDE.to_csv(sep="\t"), r'sep="\t"', {"sep": "\t"}, WIDE),
        (WIDE.to_csv(sep="|"), 'sep="|"', {"sep": "|"}, WIDE),
        (spelled(THOUSANDS, "{:,.0f}"), 'thousands=","', {"thousands": ","}, THOUSANDS),
        (
            spelled(THOUSANDS / 1000, "{:.3f}", ".,"),
            'decimal=","',
            {"decimal": ","},
            THOUSANDS / 1000,
        ),
        (spelled(CENTS, "{:,.2f}"), 'thousands=","', {"thousands": ","}, CENTS),
        (spelled(CENTS, "{:.2f}", ".,"), 'decimal=","', {"decimal": ","}, CENTS),
        (
            spelled(CENTS, "{:,.2f}", ".,"),
            'thousands="." and decimal=","',
            {"thousands": ".", "decimal": ","},
            CENTS,
        ),
        (spelled(CENTS, "{:,.2f}", " ."), 'thousands=" "', {"thousands": " "}, CENTS),
        (
            spelled(CENTS, "{:,.2f}", " ,"),
            'thousands=" ", decimal=","',
            {"thousands": " ", "decimal": ","},
            CENTS,
        ),
        (spelled(CENTS, "{:,.2f}", "'."), "set to the separator", {"thousands": "'"}, CENTS),
        (GAPPY.to_csv(na_rep=".."), "na_values=", {"na_values": ".."}, GAPPY),
        (GAPPY.to_csv(na_rep="-"), "na_values=", {"na_values": "-"}, GAPPY),
        ("Sales,,,,\n" + WIDE.to_csv(), "skiprows=", {"skiprows": 1}, WIDE),
        (WIDE.to_csv() + "Source: a survey\n", "Drop those rows", {"nrows": 8}, WIDE),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_wide_file_is_read_again(text, advice, options, truth):
    with advised(advice):
        read(csv(text, index_col=0))
    assert_reads(read(csv(text, index_col=0, **options)), truth)


@pytest.mark.parametrize(
    "text, advice, options",
    [
        (LONG.to_csv(index=False, sep=";"), 'sep=";"', {"sep": ";"}),
        (LONG.to_csv(index=False, sep="\t"), r'sep="\t"', {"sep": "\t"}),
        ("Sales,,\n" + LONG.to_csv(index=False), "skiprows=", {"skiprows": 1}),
    ],
    ids=["semicolons", "tabs", "title"],
)
def test_a_long_file_is_read_again(text, advice, options):
    with advised(advice):
        read(csv(text), **KEYS)
    assert_reads(read(csv(text, **options), **KEYS))


@pytest.mark.parametrize("separator, written", [(";", ";"), ("\t", r"\t")])
def test_a_file_without_a_header_is_split(separator, written):
    text = WIDE.to_csv(sep=separator, header=False, index=False)
    with advised(f'sep="{written}"'):
        read(csv(text, header=None))
    assert_reads(read(csv(text, header=None, sep=separator)), pd.DataFrame(WIDE.to_numpy()), 8)


def test_flags_are_stripped_from_a_wide_table():
    frame = WIDE.astype(str) + np.where(np.eye(8, 4), " p", "")
    with advised("Strip the flags") as caught:
        read(frame)
    call = re.search(r"frame\.replace\(.*?regex=True\)", str(caught.value))[0]
    assert_reads(read(eval(call, {"frame": frame})))
    assert_reads(read(eval(call, {"frame": melted(frame)}), **KEYS))  # the states keep their names


@pytest.mark.parametrize("cell", ["12k", "3 bn", "$1.5M"])
def test_a_multiplier_is_not_taken_for_a_flag(cell):
    with advised("multiply each number"):
        read(WIDE.astype(object).mask(np.eye(8, 4, dtype=bool), cell))


@pytest.mark.parametrize(
    "spell, advice, pattern, replacement",
    [
        (lambda x: f"{x}%", "Strip the unit first", "%", ""),
        (lambda x: f"${x}", "Strip the unit first", r"\$", ""),
        (lambda x: f"({-x})" if x < 0 else str(x), "leading minus", r"\((.*)\)", r"-\1"),
        (lambda x: f"{-x}-" if x < 0 else str(x), "leading minus", r"(.*)-", r"-\1"),
    ],
)
def test_units_and_an_accountants_minus_are_rewritten(spell, advice, pattern, replacement):
    data = melted(WIDE.map(spell))
    with advised(advice, "replace"):
        read(data, **KEYS)
    mended = data.assign(y=data["y"].replace(pattern, replacement, regex=True))
    assert_reads(read(mended, **KEYS))


def test_the_log_of_zero_becomes_a_gap():
    frame = GAPPY.fillna(-np.inf)
    with advised("replace it with NaN"):
        read(frame)
    assert_reads(read(frame.replace(-np.inf, np.nan)), GAPPY)


def test_complex_values_become_two_variables():
    data = LONG.assign(y=LONG["y"] * (1 + 2j))
    with advised("real and imaginary parts apart"):
        read(data, **KEYS)
    model = read(data.assign(y=np.real(data["y"]), z=np.imag(data["y"])), **KEYS)
    assert_holds(model, WIDE)
    assert_holds(model, 2 * WIDE, column=1)
