"""A cell that cannot be filled or forecast comes with a warning that gives the cause."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlgssm_stats import MLGSSM

KEYS = {"groups": "id", "time": "t"}
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(240, 2)), columns=["y", "x"]).assign(
    id=np.repeat(range(20), 12), t=np.tile(range(12), 20)
)
FILLS = [lambda results: results.impute(), lambda results: results.smoothedvalues]


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("role", ["exog", "exog_re"])
def test_a_gap_without_its_regressor_is_filled_once_it_has_a_row(fill, role):
    results = MLGSSM(DATA.drop([17, 30]), 1, 0, **{role: "x"}, **KEYS).fit(n_starts=1)
    with pytest.warns(UserWarning, match=r"2 period\(s\) stay NaN.*series 1 at 5.*a regressor"):
        assert np.isnan(np.asarray(fill(results))).sum() == 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with_rows = results.apply(DATA.assign(y=DATA["y"].drop([17, 30])))
        filled = np.ravel(fill(with_rows))
    assert np.isfinite(filled).all()
    if role == "exog":
        assert_allclose(filled[17], results.params["beta.x[0]"] * DATA["x"][17])


@pytest.mark.parametrize("fill", FILLS)
def test_a_period_that_no_series_has_is_named(fill):
    data = DATA.query("t != 5").drop(columns="x")
    results = MLGSSM(data, 1, 0, time_effects="common", **KEYS).fit(n_starts=1)
    with pytest.warns(UserWarning, match=r"20 period\(s\) stay NaN.*time effect is unknown"):
        fill(results)


def test_a_prediction_beyond_the_sample_warns_as_a_forecast_does():
    data = DATA.drop(index=range(1, 12))  # one value cannot settle a level and a slope
    results = MLGSSM(data, 1, 0, exog_re="x", series_effects="fixed", **KEYS).fit(n_starts=1)
    future = pd.DataFrame({"x": 1.0}, pd.MultiIndex.from_product([range(20), range(1, 13)]))
    with pytest.warns(UserWarning, match="Forecasts of series 0 are NaN"):
        results.predict(end=12, exog=future)
