"""Every kind of diagnosis, on simulated data: its remedy runs as printed, and removes it."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel

import mlgssm_stats
from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore")


def noise(*shape, seed=1):
    return np.random.default_rng(seed).normal(size=shape)


def ar(phis=(0.3, 0.8), each=40, periods=40, sd=0.3, seed=0):
    return ar_panel(np.random.default_rng(seed), phis, each, periods, sd)[0]


def edited(values, cells, new):
    values[cells] = new
    return values


def fit(y, k_clusters=2, k_states=1, fit_options=None, **options):
    return MLGSSM(y, k_clusters, k_states, **options).fit(**{"n_starts": 4} | (fit_options or {}))


def generator():
    return np.random.default_rng(0)


def of_counts(y, family="poisson", k_states=0, **options):
    return fit(y, 1, k_states, trend="c", family=family, **options)


def by_formula(formula, y, fit_options=None, columns=None, **options):
    """Fit a formula to ``y`` and the further ``columns``, which have shape (periods, series)."""
    t, series = np.indices(y.shape)
    columns = {"id": series, "t": t, "y": y, **(columns or {})}
    data = pd.DataFrame({name: np.broadcast_to(x, y.shape).ravel() for name, x in columns.items()})
    options = {"groups": "id", "time": "t", "k_clusters": 1, "k_states": 0, **options}
    return MLGSSM.from_formula(formula, data, **options).fit(
        **{"n_starts": 4} | (fit_options or {})
    )


def lagged(effects="fixed", lag=1, formula="y ~ before"):
    y = ar((0.7,), 300, 8 + lag, sd=0) + noise(300)
    columns = {"before": 100 * y[:-lag], "x": noise(8, 300, seed=2)}
    return by_formula(formula, y[lag:], columns=columns, series_effects=effects)


def driven(u, **options):
    """Fit series with a root of 0.7 and a slope of 0.3 on ``u`` that began before the sample."""
    x = 0.3 * u + 0.3 * noise(*u.shape, seed=3)
    for t in range(1, len(x)):
        x[t] += 0.7 * x[t - 1]
    y = x[-12:] + noise(u.shape[1], seed=4)
    options = {"k_states": 1, "series_effects": "fixed", "state_formula": "u", **options}
    return by_formula("y ~ 1", y, columns={"u": u[-12:]}, **options)


def given(weights, variances):
    model = MLGSSM(noise(20, 30), 2, 0)
    return model.smooth(model.pack(weights=weights, obs_cov=variances))


def with_one_best_start():
    fits = (fit(ar(each=10, periods=15, seed=s), 3, fit_options={"n_starts": 2}) for s in range(20))
    return next(results for results in fits if results.starts["best"].sum() == 1)


def weekly():
    """Return twenty years of weeks with a peak at Christmas."""
    weeks = pd.date_range("2000", "2020", freq="W")
    return pd.DataFrame(noise(len(weeks), 6) + np.c_[weeks.dayofyear >= 359], weeks)


def alike_roots(seed=0, empty_periods=0):
    """Fit two clusters that differ only in level, with first states that are hard to place."""
    y = ar((0.6,), 60, 40, sd=0, seed=seed) + 0.5 * noise(40, 1) + SEASON + 8 * (np.arange(60) % 2)
    y = np.vstack([np.full((empty_periods, 60), np.nan), y])
    return fit(y, 2, None, lags=1, trend="c", seasonal=4, time_effects="additive")


T = np.arange(8.0)[:, None]
SEASON = np.array([3.0, 0, -1, -2])[np.arange(40) % 4, None]
PERSISTENT = ar((0.95,), 300, 40, sd=0)
WITH_REMEDY = {
    "seasons": lambda: fit(ar() + SEASON * noise(80)),
    "drifting_seasons": lambda: fit(weekly(), 1, 0, trend="c", seasonal=True),
    "offset_first_states": alike_roots,
    "first_state_bias": lambda: driven(PERSISTENT, initialization="estimated"),
    "binary": lambda: fit((ar(each=10, periods=20, sd=2) > 0) * 1.0, 2, 0, trend="c"),
    "non_normal_errors": lambda: fit((noise(10, 50) > 0) * 1.0, 1, 0, trend="c"),
    "outliers": lambda: fit(edited(ar(), np.s_[7, 3], 12)),
    "constant_series": lambda: fit(edited(noise(15, 60), np.s_[:, :15], 0), 2, 0, trend="c"),
    "lagged_outcome": lagged,
    "series_dummies": lambda: by_formula("y ~ t + C(id)", noise(4, 12) + noise(12)),
    "state_origin": lambda: driven(noise(40, 200) + 5),
    "trade_off": lambda: fit(10 + noise(60) + T + 0.5 * noise(8, 60, seed=2), 1, trend="ct"),
    "unequal_variances": lambda: fit(ar() * np.tile([1, 1, 1, 1e-2], 20)),
    "collapsed": lambda: fit(ar(each=10).T[..., None].repeat(2, axis=2), 1, 0),
    "identical_clusters": lambda: given([0.6, 0.4], [1, 1]),
    "empty_cluster": lambda: given([0.5, 0.5], [1, 100]),
    "cannot_differ": lambda: fit(noise(10, 40) + np.tile([0, 3], 20), 2, 0, shared="obs_cov"),
    "not_converged": lambda: fit(ar(), fit_options={"maxiter": 2}),
    "skew": lambda: by_formula("y ~ t", np.exp(0.1 * T + 0.5 * noise(8, 200))),
    "curved_mean": lambda: by_formula("y ~ t", 0.1 * T**2 + noise(8, 200)),
    "persistence": lambda: fit(ar((0.6,)), 1, 0, trend="c"),
    "scales": lambda: fit(ar() * np.exp(0.5 * noise(80))),
    "volatility": lambda: fit(ar((0.5, 0.5)) * np.repeat([1, 3], 40)),
    "levels": lambda: fit(ar() + 1.5 * noise(80), initialization="stationary"),
    "no_constant": lambda: fit(ar((0.3,), 20, sd=0) + 10, 1, 2),
    "unidentified_roots": lambda: fit(ar((0.5,), 200, 2), 1, initialization="stationary"),
    "redundant_state": lambda: given_white_state(),
    "confounded_time_effects": lambda: fit(ar((0.97, -0.5), sd=1), time_effects="common"),
    "shared_shocks": lambda: fit(ar() + 0.7 * noise(40, 1)),
    "runs_set_aside": lambda: fit(
        np.random.default_rng(0).poisson(np.tile([0, 1, 5], 20), (12, 60)),
        3,
        trend="c",
        fit_options={"n_starts": None},
    ),
    "not_at_maximum": lambda: given([0.5, 0.5], [0.5, 3]),
    "few_series": lambda: fit(ar(each=8), fit_options={"cov_type": "opg"}),
    "few_periods": lambda: by_formula("y ~ t", noise(8, 80) + noise(8, 1), {"cov_type": "twoway"}),
    "search": with_one_best_start,
    "counts": lambda: fit(generator().poisson(1, (20, 40)), 1, 0, trend="c"),
    "floor": lambda: fit(np.minimum(noise(20, 40), 1), 1, 0, trend="c"),
    "overdispersion": lambda: of_counts(generator().negative_binomial(2, 0.3, (15, 60))),
    "underdispersion": lambda: of_counts(generator().binomial(8, 0.7, (15, 60))),
    "excess_zeros": lambda: of_counts(generator().poisson(4, (15, 60)) * (noise(15, 60) < 0.8)),
    "no_excess_zeros": lambda: of_counts(
        generator().binomial(4, 0.4, (15, 60)), "zero_inflated_poisson"
    ),
    "separation": lambda: by_formula(
        "y ~ t + g",
        generator().poisson(2, (8, 40)) * (T > 0),
        columns={"g": 1.0 * (T == 0)},
        family="poisson",
    ),
    "laplace": lambda: of_counts(
        1.0 * (ar((0.8,), 60, 8, sd=2) > 0), "binomial", 1, integration="laplace"
    ),
}
# Only the user can mend these. Each has data with the fault, and the same data as the note advises.
WITHOUT_REMEDY = {
    "missing_code": lambda mended: fit(edited(ar(), np.s_[3:5, 7], np.nan if mended else -99)),
    "padding": lambda mended: fit(edited(ar(), np.s_[25:, ::4], np.nan if mended else 0.5)),
    "constant_cluster": lambda mended: fit(
        generator().poisson(np.tile([0.5 * mended, 5], 20), (15, 40)),
        2,
        0,
        trend="c",
        family="poisson",
    ),
    "unit_root": lambda mended: fit(
        np.diff((noise(31, 20) + 0.3).cumsum(axis=0), int(mended), axis=0),
        1,
        series_effects="fixed",
    ),
    "tied_start": lambda mended: fit((ar((0.8,)) - ar((0.8,))[0])[int(mended) :], 1),
    "no_shocks": lambda mended: fit(
        5 * noise(60) * 0.7**T + noise(8, 60, seed=5) + mended * ar((0.7,), 60, 8), 1
    ),
}
# These are tested beside the code that finds them.
ELSEWHERE = {"swapped", "no_information", "few_groups", "alias", "integration"}


def given_white_state():
    model = MLGSSM(noise(20, 30), 1, 1, initialization="stationary")
    return model.smooth(model.pack(transition=[0.01], design=[1], state_cov=[0.5], obs_cov=[0.5]))


def names(results):
    return [one.name for one in results.diagnoses]


def named(results, name):
    assert name in names(results)
    return results.diagnoses[names(results).index(name)]


def test_every_kind_has_a_case_here_and_a_row_in_the_manual():
    package = Path(mlgssm_stats.__file__).parent
    source = " ".join(path.read_text() for path in package.rglob("*.py"))
    kinds = set(re.findall(r'(?:Fault|Concern|Shortage)\(\s*"(\w+)"', source))
    assert kinds == {*WITH_REMEDY, *WITHOUT_REMEDY, *ELSEWHERE}
    manual = (Path(__file__).parents[2] / "docs" / "notes.md").read_text()
    assert kinds == set(re.findall(r"^\| `(\w+)` \|", manual, re.MULTILINE))


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_REMEDY)
def test_the_remedy_runs_as_printed_and_removes_the_diagnosis(name):
    results = WITH_REMEDY[name]()
    diagnosis = named(results, name)
    assert diagnosis.message.endswith(f"use {diagnosis.remedy}")
    assert diagnosis.message in " ".join(results.summary().extra_txt.split())
    applied = diagnosis.apply()
    printed = eval(diagnosis.remedy, {"model": results.model, "results": results})
    assert str(printed.summary()) == str(applied.summary())
    assert name not in names(applied)

    seen = []
    while first := next((one for one in results.diagnoses if one.remedy), None):
        assert first.remedy not in seen and len(seen) < 6
        seen.append(first.remedy)
        results = first.apply()


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT_REMEDY)
def test_a_fault_without_a_remedy_goes_when_its_advice_is_followed(name):
    diagnosis = named(WITHOUT_REMEDY[name](False), name)
    assert diagnosis.remedy is None and name not in names(WITHOUT_REMEDY[name](True))
    with pytest.raises(ValueError, match="no remedy to apply"):
        diagnosis.apply()


@pytest.mark.parametrize("empty_periods", [0, 4])
def test_an_offset_of_the_first_states_reaches_neither_the_seasons_nor_the_forecasts(empty_periods):
    results = alike_roots(empty_periods=empty_periods)
    stationary = named(results, "offset_first_states").apply()
    assert_allclose(results.seasonal, stationary.seasonal, atol=0.05)
    forecasts = (one.get_forecast(4).summary_frame() for one in (results, stationary))
    assert_allclose(*forecasts, atol=0.15)


def test_clock_changes_are_named_and_local_time_mends_them():
    hours = pd.date_range("2021-03-01", "2021-06-01", freq="h", tz="Europe/Paris")
    y = pd.DataFrame(noise(len(hours), 3) + 5 * np.c_[hours.hour == 8], hours)
    assert "clocks change" in named(fit(y, 1, 0, seasonal=True), "drifting_seasons").message
    local = fit(y.tz_localize(None), 1, 0, trend="c", seasonal=True)
    assert "drifting_seasons" not in names(local)
    assert local.seasonal.loc[9, 0] == pytest.approx(5 * 23 / 24, abs=0.2)


# Biased specifications


def test_the_remedy_for_a_lagged_outcome_finds_its_coefficient():
    with pytest.warns(UserWarning, match="before is a lag of the outcome.*Nickell"):
        results = lagged()
    assert 100 * results.params["beta.before[0]"] < 0.55
    root = results.diagnoses[0].apply().params["ar.L1[0]"]
    assert root == pytest.approx(0.7, abs=0.07)


def test_any_lag_is_found_beside_any_levels_but_not_without_them():
    assert "random level" in named(lagged("random", lag=2), "lagged_outcome").message
    remedy = named(lagged(formula="y ~ before + x"), "lagged_outcome").remedy
    assert remedy.startswith('model.with_options(formula="y ~ x", lags=1)')
    assert "lagged_outcome" not in names(lagged(None)) + names(lagged(formula="y ~ x + t"))


def test_dummies_for_the_series_count_as_fixed_levels():
    y = ar((0.7,), 30, 9, sd=0)
    results = by_formula("y ~ before + C(id)", y[1:], columns={"before": y[:-1]})
    assert "Nickell" in named(results, "lagged_outcome").message
    mended = named(results, "series_dummies").apply()
    assert mended.params["obs_cov.1.1[0]"] == pytest.approx(
        results.params["obs_cov.1.1[0]"] * 8 / 7
    )


def test_a_first_value_that_a_fixed_level_fits_is_no_collapse():
    y = ar((0.8,), 60, 12, sd=0)
    model = MLGSSM(y - y[0] + noise(60), 1, 1, series_effects="fixed", initialization="estimated")
    matrices = {"transition": [0.8], "design": [1], "state_cov": [1], "initial_mean": [0]}
    results = model.smooth(model.pack(**matrices, obs_cov=[2e-6], initial_cov=[1e-9]))
    assert "collapsed" not in names(results)


def test_the_remedy_for_a_state_regressors_origin_finds_its_slope():
    with pytest.warns(UserWarning, match="depend on the regressor's origin"):
        results = driven(noise(40, 200) + 5)
    assert results.params["state.1.u[0]"] < 0.2
    assert results.diagnoses[0].apply().params["state.1.u[0]"] == pytest.approx(0.3, abs=0.02)
    assert "state_origin" in names(driven(PERSISTENT))
    step = np.arange(40)[:, None] > 32 + np.arange(200) % 5  # it was zero before the sample
    assert "state_origin" not in names(driven(1.0 * step)) + names(driven(noise(40, 200)))


# Causes that look alike


@pytest.mark.parametrize("shape", [np.log1p(T), np.tanh(T - 3.5), np.exp(-T / 2)])
@pytest.mark.parametrize("effects", [None, "random", "fixed"])
def test_a_curved_mean_is_not_taken_for_shared_shocks(shape, effects):
    y = 3 * shape + 0.5 * noise(8, 150) + bool(effects) * noise(150, seed=2)
    found = names(by_formula("y ~ t", y, series_effects=effects))
    assert found[0] == "curved_mean" and "shared_shocks" not in found


@pytest.mark.parametrize("seed", range(3))
def test_shared_shocks_are_not_taken_for_a_curve_and_a_short_panel_gets_time_effects(seed):
    results = by_formula(
        "y ~ t + x",
        noise(10, 150) + noise(10, 1, seed=10 + seed),
        columns={"x": noise(10, 150, seed=2)},
    )
    assert names(results) == ["shared_shocks"]
    assert results.diagnoses[0].remedy.startswith(
        'model.with_options(formula="y ~ x", time_effects'
    )


def test_a_curve_in_a_regressor_and_a_missing_trend_are_remedied():
    x = noise(8, 150, seed=2)
    results = by_formula("y ~ x", x**2 / 2 + noise(8, 150), columns={"x": x})
    assert named(results, "curved_mean").apply().params["beta.I(x ** 2)[0]"] == pytest.approx(
        0.5, abs=0.06
    )
    assert 'trend="ct"' in named(fit(T / 2 + noise(8, 150), 1, 0, trend="c"), "curved_mean").remedy


@pytest.mark.parametrize("freq, period", [("MS", 12), ("QS", 4), ("D", 7), (None, 6)])
@pytest.mark.parametrize("k_states", [0, 1])
def test_a_season_is_not_taken_for_too_few_states(freq, period, k_states):
    wave = np.sin(2 * np.pi * np.arange(72)[:, None] / period + 6 * noise(40))
    y = pd.DataFrame(wave + ar((0.3,), 40, 72))
    if freq:
        y.index = pd.date_range("2001-01-01", periods=72, freq=freq)
    results = fit(y, 1, k_states, trend="c")
    assert names(results)[0] == "seasons" and "persistence" not in names(results)
    assert f"{period} periods before" in results.diagnoses[0].message


@pytest.mark.parametrize(
    "pattern, options, expected",
    [
        (SEASON, {"trend": "c"}, "with_options(seasonal=4)"),
        (SEASON * noise(80), {"trend": "c"}, "with_options(seasonal=4, series_seasonal=True)"),
        (SEASON * noise(80), {"seasonal": 4}, "with_options(series_seasonal=True)"),
        (SEASON * noise(80), {"time_effects": "common"}, "(seasonal=4, series_seasonal=True)"),
    ],
)
def test_the_remedy_for_seasons_gives_them_to_the_series_only_if_they_differ(
    pattern, options, expected
):
    diagnosis = named(fit(ar() + pattern, 1, **options), "seasons")
    assert expected in diagnosis.remedy and "seasons" not in names(diagnosis.apply())


def test_weekly_seasons_get_fourier_terms_also_after_saving():
    wave = 2 * np.sin(2 * np.pi * np.arange(200)[:, None] / 52.18 * [[3]])
    y = pd.DataFrame(wave + noise(200, 30), pd.date_range("2001-01-07", periods=200, freq="W"))
    diagnosis = named(pickle.loads(pickle.dumps(fit(y, 1, 0, trend="c"))), "seasons")
    assert "seasonal={52.18: 6}" in diagnosis.remedy and not names(diagnosis.apply())


@pytest.mark.parametrize("in_table", [False, True])
def test_a_lag_among_other_regressors_is_replaced_without_a_formula(in_table):
    y = ar((0.7,), 100, 9, sd=0) + noise(100)
    columns = {"y": y[1:], "before": y[:-1], "x": noise(8, 100, seed=2)}
    data = pd.DataFrame({name: pd.DataFrame(x).unstack() for name, x in columns.items()})
    endog, exog = (data["y"], data[["before", "x"]]) if in_table else (data, ["before", "x"])
    mended = named(fit(endog, 1, 0, exog=exog, series_effects="fixed"), "lagged_outcome").apply()
    assert list(mended.params.index[1:4]) == ["ar.L1[0]", "beta.x[0]", "sigma2[0]"]


def test_errors_that_persist_beside_lags_get_another_lag():
    y = noise(140, 40)
    for t in range(2, 140):
        y[t] += 1.2 * y[t - 1] - 0.6 * y[t - 2]
    assert "lags=2" in named(fit(y[100:], 1, None, lags=1, trend="c"), "persistence").remedy


def test_a_cycle_that_dies_away_needs_states_and_is_no_season():
    y = noise(172, 40)
    for t in range(2, 172):
        y[t] += 1.2 * y[t - 1] - 0.75 * y[t - 2]
    found = names(fit(y[100:], 1, 1, trend="c"))
    assert "persistence" in found and "seasons" not in found


def test_levels_are_not_taken_for_persistence_nor_persistence_across_gaps_for_levels():
    assert names(fit(noise(12, 100) + noise(100, seed=2), 1, 0, trend="c")) == ["levels"]
    y = ar((0.9,), 100, 60)
    y[np.arange(60)[:, None] % 4 != np.arange(100) % 4] = np.nan
    assert names(fit(y, 1, 0, trend="c")) == ["persistence"]


@pytest.mark.parametrize("periods", [2, 3, 4, 8])
def test_moderate_levels_are_found_in_a_short_panel_and_are_not_taken_for_scales(periods):
    y = noise(periods, 1000) + 0.5 * noise(1000, seed=2)
    assert names(fit(y, 1, 0, trend="c")) == ["levels"]


def test_weak_persistence_is_not_taken_for_levels():
    assert names(fit(ar((0.2,), 300, 20, sd=0), 1, 0, trend="c")) == ["persistence"]


def test_skew_and_floors_are_not_taken_for_outliers_nor_outliers_for_skew():
    rng = np.random.default_rng(0)
    for y, cause in [
        (rng.gamma(2, size=(30, 100)), "skew"),
        (-rng.lognormal(0, 0.6, size=(30, 100)), "skew"),
        (np.maximum(rng.normal(-0.5, 1, size=(30, 100)), 0), "floor"),
        (
            edited(noise(30, 100), rng.random((30, 100)) < 0.01, 8.0) + noise(30, 100, seed=2) / 9,
            "outliers",
        ),
    ]:
        assert names(fit(y, 1, 0, trend="c")) == [cause]


def test_leading_zeros_and_values_carried_forward_are_padding_but_rounding_is_not():
    y = pd.DataFrame(edited(ar() + 5, np.s_[:12, ::3], np.nan))
    assert "27 series (0, 3," in named(fit(y.fillna(0), trend="c"), "padding").message
    assert names(fit(y[::-1].ffill().to_numpy(), trend="c"))[0] == "padding"
    assert "padding" not in names(fit((ar((0.98,), 80, 100, sd=0) / 3).round(), 1))


def test_transformed_sparse_counts_are_still_counts():
    counts = np.random.default_rng(0).poisson(np.tile([0.1, 0.5], 50), (20, 100))
    for y in (counts, np.log1p(counts)):
        found = names(fit(y, 2, 0, trend="c", shared="obs_cov"))
        assert "counts" in found and not {"binary", "floor", "outliers", "skew"} & set(found)


@pytest.mark.parametrize("period", range(6))
def test_one_gross_error_is_warned_of_wherever_it_stands(period):
    y = edited(
        20 + T[:6] * np.tile([1.5, -1], 60) + 4 * noise(120) + 3 * noise(6, 120), (period, 9), -999
    )
    with pytest.warns(UserWarning, match=f"series 9 at time {period}: the value is -999,"):
        by_formula("y ~ t", y, k_clusters=2, series_effects="random")


def test_an_outlier_whose_value_is_ordinary_elsewhere_is_no_code():
    y = (0.1 * ar((0.9,), 60, 100, sd=0) + np.linspace(2, 12, 60)).round(1)
    y[50, 0] = 11.0
    assert (
        np.sum(y == 11) > 10
        and "occurs" not in named(fit(y, 1, series_effects="fixed"), "outliers").message
    )


# What a remedy keeps, and what it never proposes


def test_a_remedy_keeps_the_options_and_the_constraints_of_the_fit():
    model = MLGSSM(ar() + 1.5 * noise(80), 2, 1, trend="c", initialization="stationary")
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(80) // 2}, "rng": 7}
    results = model.fit_constrained({"beta.const[0]": 0}, n_starts=3, **options)
    results.use_t = True
    diagnosis = named(results, "levels")
    assert diagnosis.remedy == (
        'model.with_options(series_effects="random").fit_constrained({"beta.const[0]": 0.0}, '
        'n_starts=3, cov_type="cluster", rng=7, cov_kwds=results.cov_kwds)'
    )
    expected = model.with_options(series_effects="random").fit_constrained(
        {"beta.const[0]": 0}, n_starts=3, **options
    )
    for one in (results, pickle.loads(pickle.dumps(results))):
        applied = named(one, "levels").apply()
        assert_allclose(applied.bse, expected.bse)
        assert applied.use_t


def test_a_remedy_never_leads_back_to_where_the_user_came_from():
    model = MLGSSM(ar((0.6,)), 1, 1, trend="c")
    assert named(model.with_options(k_states=0).fit(), "persistence").remedy is None
    assert named(MLGSSM(ar((0.6,)), 1, 0, trend="c").fit(), "persistence").remedy


def test_a_remedy_that_would_be_refused_is_not_proposed():
    columns = {"year": T, "x": noise(8, 100, seed=2)}
    y = pd.DataFrame(noise(8, 100) + noise(8, 1, seed=11))
    exog = {name: pd.DataFrame(np.broadcast_to(x, y.shape)) for name, x in columns.items()}
    assert named(fit(y, 1, 0, trend="c", exog=exog), "shared_shocks").remedy is None
    diffuse = fit(ar() * np.exp(0.5 * noise(80)), fit_options={"method": "umatani", "maxiter": 5})
    assert "umatani" not in named(diffuse, "scales").remedy


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"k_states": 0}, {"k_states": 1}, {"k_states": 0, "series_scale": "random"}]
)
def test_series_that_are_always_zero_lead_to_a_fit_without_remedies_left(options):
    y = edited(3 + T * (np.arange(90) % 3 == 1) / 2 + noise(90) + noise(8, 90), np.s_[:, ::3], 0)
    results, steps = by_formula("y ~ t", y, k_clusters=3, shared="obs_cov", **options), 0
    while first := next((one for one in results.diagnoses if one.remedy), None):
        results, steps = first.apply(), steps + 1
        assert steps <= 3
    assert results.k_states == 0
    assert results.labels[::3].nunique() == 1 and results.labels.nunique() == 3
