"""Times of every kind in continuous time, and the errors for bad ones."""

import numpy as np
import pandas as pd
import pytest
from continuous_case import KEYS, model_of, visits
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.SpecificationWarning"
)
DATA = visits(12).assign(t=lambda x: (100 * x["t"]).round())  # in days
DATES = pd.Timestamp("1951-03-05") + pd.to_timedelta(DATA["t"], unit="D")


def at_fixed_values(endog, per_day=1.0, **options):
    """Return results at one OU process, in a unit of time of which a day has ``per_day``."""
    model = MLGSSM(endog, 1, 1, continuous_time=True, **options)
    given = {"obs_coef": [0.7]} if "exog" in options else {}
    rates = {"drift": [-0.01 / per_day], "state_cov": [0.02 / per_day]}
    return model.smooth(model.pack(design=[1], obs_cov=[0.3], **rates, **given), cov_type="none")


def long(times, **options):
    return at_fixed_values(DATA[["id", "y"]].assign(t=times), groups="id", time="t", **options)


@pytest.mark.parametrize(
    "times",
    [
        DATA["t"].astype(int),
        DATES,
        DATES.astype("datetime64[ns]"),
        DATES.dt.date,
        DATES.dt.strftime("%Y-%m-%d"),
        DATES.dt.strftime("%Y%m%d").astype(int),
        DATES.dt.to_period("D"),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        pd.to_timedelta(DATA["t"], unit="D"),
        DATA["t"].astype(str),
    ],
    ids=lambda times: f"{times.dtype}",
)
def test_numbers_and_dates_in_any_form_give_one_likelihood(times):
    assert long(times).llf == pytest.approx(long(DATA["t"]).llf, abs=1e-10)


@pytest.mark.parametrize(
    "freq, days", [("Y", 365.25), ("M", 365.25 / 12), ("2W", 14), ("h", 1 / 24)]
)
def test_freq_is_the_unit_of_dates_and_results_keep_the_dates(freq, days):
    times = DATES + pd.to_timedelta(DATA.index, unit="s")
    results = long(times, freq=freq, per_day=1 / days)
    assert results.llf == pytest.approx(long(times).llf, abs=1e-9)
    assert results.resid.index.get_level_values("t").tolist() == times.tolist()
    assert results.dynamics().loc[(0, "half_life.1"), "coef"] == pytest.approx(69.3147 / days)
    assert results.forecast(at="1990-01-01", series=0).index[0] == (0, pd.Timestamp("1990-01-01"))
    unit = {"Y": "years", "M": "months", "2W": "units of 2 weeks", "h": "hours"}[freq]
    assert f"continuous, in {unit}" in str(results.summary())


def test_every_layout_gives_one_likelihood():
    data = DATA.drop_duplicates(["id", "t"])
    indexed = data.set_index(["id", "t"])
    expected = at_fixed_values(indexed[["y", "z"]], exog=["z"]).llf
    items = {i: rows.droplevel(0) for i, rows in indexed["y"].groupby("id")}
    shuffled = indexed["z"].sample(frac=1, random_state=0)
    for endog in (indexed["y"].unstack("id"), items, indexed["y"][::-1]):
        assert at_fixed_values(endog, exog=shuffled).llf == pytest.approx(expected, abs=1e-10)


def test_tied_visits_keep_their_order_and_their_regressors():
    data = DATA.assign(t=DATA["t"] // 300, z=np.arange(len(DATA)) % 3)
    results = at_fixed_values(data, groups="id", time="t", exog=["z"])
    assert_allclose(results.resid + results.fittedvalues, data[["y"]])
    reversed_ties = at_fixed_values(data[::-1], groups="id", time="t", exog=["z"])
    assert reversed_ties.llf == pytest.approx(results.llf, abs=1e-10)
    with pytest.raises(ValueError, match="several rows for series 0.*pass their names"):
        at_fixed_values(data[["id", "t", "y"]], groups="id", time="t", exog=data[["id", "t", "z"]])


def test_a_visit_without_its_regressor_becomes_a_gap():
    holes = DATA.assign(z=DATA["z"].mask(DATA.index.isin([1, 2, DATA["id"].searchsorted(1)])))
    with pytest.warns(ValueWarning, match="makes a gap of 3"):
        dropped = at_fixed_values(holes, groups="id", time="t", exog=["z"], missing="drop")
    complete = at_fixed_values(holes.dropna(), groups="id", time="t", exog=["z"])
    assert dropped.llf == pytest.approx(complete.llf)


def with_time(times, value):
    times = times.astype(object)
    times[3] = value
    return times


@pytest.mark.parametrize(
    "times, options, message",
    [
        (DATA["t"].mask(DATA.index == 3), {}, "Row 3 .* has no time"),
        (DATES.mask(DATA.index == 3), {}, "Row 3 .* has no time"),
        (DATA["t"].mask(DATA.index == 3, np.inf), {}, "A time is infinite"),
        (with_time(DATES, 17.5), {}, "mix dates, such as 1951.* with numbers, such as 17.5"),
        (with_time(DATES.astype(str), "17.5"), {}, "17.5"),
        (DATA["t"], {"freq": "D"}, "names the unit for dates"),
        (DATES, {"freq": "B"}, "no unit of time"),
        (DATES.astype("datetime64[ns]").astype("int64"), {}, "too many digits|cannot be a time"),
        (pd.cut(DATA["t"], 2, labels=["early", "late"]), {}, "Map each to its time"),
    ],
)
def test_bad_times_are_refused(times, options, message):
    with pytest.raises(ValueError, match=message):
        long(times, **options)


def test_long_data_need_times():
    with pytest.raises(ValueError, match="needs the time of each row"):
        MLGSSM(DATA[["id", "y"]], groups="id", continuous_time=True)


def test_a_model_without_noise_refuses_ties_and_a_known_start():
    tied = model_of(DATA.assign(t=DATA["t"] // 300), k_clusters=1)
    with pytest.raises(ValueError, match="Series 0 has tied times at 0"):
        tied.fit_constrained({"obs_cov.1.1[0]": 0})
    params = tied.fit(n_starts=1).params.mask(lambda x: x.index == "obs_cov.1.1[0]", 0)
    for call in (tied.smooth, tied.loglike):
        with pytest.raises(ValueError, match="tied times"):
            call(params)
    brownian = model_of(visits(12), k_clusters=1, process="brownian")
    with pytest.raises(ValueError, match="where the Brownian motion is zero"):
        brownian.fit_constrained({"obs_cov.1.1[0]": 0})
    with_levels = brownian.with_options(series_effects="random")
    assert np.isfinite(with_levels.fit_constrained({"obs_cov.1.1[0]": 0}).llf)


def test_copied_rows_are_pointed_out():
    with pytest.warns(ValueWarning, match="5 row.* repeat the time and the values"):
        model_of(pd.concat([visits(12), visits(12)[:5]]))


@pytest.mark.parametrize("times", [visits(12)["t"], DATES, DATA["t"] // 300])
def test_the_errors_of_a_grid_name_continuous_time(times):
    data = DATA[["id", "y"]].assign(t=times)
    with pytest.raises(ValueError, match="continuous_time=True"):
        MLGSSM(data, groups="id", time="t")
    assert MLGSSM(data, **KEYS).nobs == len(data)
