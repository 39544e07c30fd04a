"""Spellings of times that fuzzing has found."""

import numpy as np
import pandas as pd
import pytest

from mlgssm_stats._panel import show
from mlgssm_stats._panel.time.parse import read_times


@pytest.mark.parametrize("zero", ["\N{ARABIC-INDIC DIGIT ZERO}", "\N{FULLWIDTH DIGIT ZERO}"])
def test_digits_of_other_scripts_are_digits(zero):
    digits = str.maketrans({str(k): chr(ord(zero) + k) for k in range(10)})
    for labels in (["1993", "1994"], ["1993Q4", "1994Q1"], ["1993-12-31", "1994-01-01"]):
        (found,) = read_times(pd.Index([label.translate(digits) for label in labels]))
        assert found.equals(read_times(pd.Index(labels))[0])


@pytest.mark.parametrize(
    "labels, message",
    [
        (["1933-11-01 00:00", "1933-11-01 01\ud800"], "cannot be read as a time"),
        (["13/07/1953 12:00 UTC", "13/07/1953 01:00 AM"], "offset from UTC and some have none"),
        (["2010-07-01 00:00+02:00", "2010-07-01 01+01 01:00+02:00"], "cannot be read|offset"),
    ],
)
def test_cases_from_fuzzing_are_refused_with_their_cause(labels, message):
    with pytest.raises(ValueError, match=message):
        read_times(pd.Index(labels, dtype=object))


def test_a_message_can_show_a_year_that_python_does_not_have():
    assert show(pd.Timestamp(np.datetime64("0000-01-01"))) == "0000-01-01"
