"""A small known panel, and assertions that compare what a model has read with that panel.

Its series are unsorted, its rows shuffled and one period absent, so that a wrong reading shows.
"""

import io
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import MLGSSM

KEYS = {"groups": "state", "time": "year"}
STATES = ["NY", "AZ", "TX", "CA"]
YEARS = pd.Index([1990, 1991, 1992, 1994, 1995, 1996, 1997, 1998], name="year")

_rng = np.random.default_rng(0)
WIDE, PRICE = (pd.DataFrame(_rng.normal(size=(8, 4)).round(3), YEARS, STATES) for _ in range(2))
OIL = pd.Series(_rng.normal(size=8), YEARS, name="oil")
SIZE = pd.Series([3.0, 1.0, 4.0, 2.0], STATES, name="size")

# A second warning after the advice has been followed fails the test, as a second refusal does.
NO_WARNINGS = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")


def melted(wide, name="y", time="year"):
    """Return the data in long format, with shuffled rows that keep their row numbers."""
    long = wide.rename_axis(index=time, columns=None).reset_index()
    return long.melt(time, var_name="state", value_name=name).sample(frac=1, random_state=0)


LONG = melted(WIDE)
PRICED = LONG.assign(price=melted(PRICE)["y"])


@contextmanager
def advised(*phrases):
    """Assert that the enclosed code raises or warns with a message that has every phrase."""
    kinds = (ValueError, TypeError, NotImplementedError, ValueWarning)
    with warnings.catch_warnings(), pytest.raises(kinds) as caught:
        warnings.simplefilter("error", ValueWarning)
        yield caught
    for phrase in phrases:
        assert phrase in str(caught.value), caught.value


def read(endog, k_states=0, **options):
    return MLGSSM(endog, 1, k_states, **options)


def from_formula(formula, data, **options):
    return MLGSSM.from_formula(formula, data, **KEYS | {"k_clusters": 1, "k_states": 0} | options)


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def smoothed(model, **options):
    """Return a model's results at valid parameters that all differ from each other."""
    params = pd.Series(np.linspace(0.3, 0.7, len(model.param_names)), model.param_names)
    params[params.index.str.startswith("weight")] = 1 / model.k_clusters
    return model.smooth(params, **{"cov_type": "none"} | options)


def assert_holds(model, wide, field="endog", column=0):
    """Assert that a model holds exactly a wide table's values, with its series and times."""
    index, arrays = model._setup.index, model._setup.likelihood.store.gather()
    keys = zip(
        index.series[arrays.row_series()], index.calendar.labels(arrays.row_periods()), strict=True
    )
    found = pd.Series(getattr(arrays, field)[:, column], pd.Index(list(keys))).dropna().to_dict()
    expected = {(name, time): x for name in wide for time, x in wide[name].dropna().items()}
    assert found == pytest.approx(expected), found


def assert_reads(model, wide=WIDE, n_periods=9):
    """Assert that a model's only outcome equals a wide table, and check its calendar's length."""
    assert_holds(model, wide)
    assert (model.k_endog, model._setup.index.calendar.n_periods) == (1, n_periods)


def assert_same_likelihood(model, expected):
    assert model.param_names == expected.param_names
    assert_allclose(smoothed(model).llf, smoothed(expected).llf)
