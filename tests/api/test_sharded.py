import copy
import os
import pickle
import signal
import subprocess
import sys
import warnings
from functools import partial

import dynamic_case
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM, MLGSSMResults
from mlgssm_stats._data.dask_store import DaskStore
from mlgssm_stats._fitting.search import search

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

KEYS = {"groups": "id", "time": "t"}
PLAIN = ["id", "t", "y"]


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health pages, on a free port
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def long():
    """Two AR(1) clusters with noise, gaps, and ragged ends, in shuffled rows."""
    rng = np.random.default_rng(0)
    size, periods = 60, 30
    root, state = np.where(np.arange(size) % 3, 0.8, -0.6), rng.normal(size=(periods, size))
    for t in range(1, periods):
        state[t] += root * state[t - 1]
    t, i = np.divmod(np.arange(size * periods), size)
    frame = pd.DataFrame({"id": [f"s{k:02}" for k in i], "t": t + 1990})
    frame["x"], frame["rate"] = rng.normal(size=len(t)), rng.normal(size=periods)[t]
    frame["size"] = (rng.normal(size=size) + root)[i]
    frame["y"] = state.ravel() + frame["x"] + 0.7 * rng.normal(size=len(t))
    frame.loc[rng.random(len(t)) < 0.05, "y"] = np.nan
    return frame[(t >= i % 4) & (t < periods - i % 3)].sample(frac=1, random_state=0)


def spread(frame, parts=3):
    """Partitions in the order of the rows, and an empty one among them."""
    cuts = np.linspace(0, len(frame), parts + 1).astype(int)
    pieces = [frame[a:b] for a, b in zip(cuts[:-1], cuts[1:], strict=True)]
    pieces.insert(1, frame[:0])
    return dd.from_delayed([dask.delayed(piece) for piece in pieces], meta=frame[:0])


def both(frame, k_clusters=2, **options):
    return [MLGSSM(data, k_clusters, **KEYS, **options) for data in (frame, spread(frame))]


def assert_same_fit(found, expected):
    assert abs(found.llf - expected.llf) < 1e-8
    assert_allclose(found.params, expected.params, rtol=0, atol=1e-8)
    assert_frame_equal(found.posterior, expected.posterior, rtol=0, atol=1e-8)


def start_of(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(n_starts=2, maxiter=2).params


@pytest.fixture(scope="module")
def fits(client, long):
    options = {"exog": "x", "exog_state": ["rate"], "exog_membership": "size", "trend": "c"}
    local, sharded = both(long, k_states=1, **options)
    start = start_of(local)
    return local.fit(start), sharded.fit(start)


def test_a_dask_frame_without_a_client_is_explained():
    script = (
        "import sys, numpy as np, pandas as pd; from mlgssm_stats import MLGSSM\n"
        "y = np.arange(8); frame = pd.DataFrame({'id': y // 4, 't': y % 4, 'y': y})\n"
        "MLGSSM(frame, groups='id', time='t'); assert 'dask' not in sys.modules\n"
        "import dask.dataframe as dd; MLGSSM(dd.from_pandas(frame, 2), groups='id', time='t')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ValueError: A Dask DataFrame needs a running cluster" in done.stderr


def test_the_sharded_fit_equals_the_local_one(client, fits):
    local, sharded = fits
    assert_same_fit(sharded, local)
    assert sharded.model.endog.size == 0
    holders = client.who_has(sharded.model._setup.likelihood.store.shards)
    assert len({worker for workers in holders.values() for worker in workers}) == 2


def test_reports_and_forecasts_do_not_gather_the_series(fits, monkeypatch):
    local, sharded = fits
    # Errors at a boundary simulate from a sample of the series, as the search does.
    assert_allclose(sharded.bse, local.bse, rtol=1e-6)
    monkeypatch.setattr(DaskStore, "series", None)
    assert str(sharded.summary()) == str(local.summary())
    index = pd.MultiIndex.from_product([local.labels.index, range(2018, 2022)], names=["id", "t"])
    future = pd.DataFrame({"x": 0.5, "rate": 1.0}, index)
    tables = [one.get_forecast("2021", future).summary_frame() for one in (sharded, local)]
    assert_frame_equal(*tables, atol=1e-7)
    assert_frame_equal(sharded.resid, local.resid, atol=1e-7)


@pytest.mark.parametrize("name", ["fixed levels", "random levels", "random seasons", "additive"])
def test_lags_and_seasons_are_fitted_on_shards(client, name):
    rows = dynamic_case.PAST[dynamic_case.columns_of(name)].reset_index()
    models = both(rows.assign(t=rows["t"].dt.to_timestamp()), **dynamic_case.MODELS[name])
    local, sharded = (model.fit(dynamic_case.fitted(name).params.to_numpy()) for model in models)
    assert sharded.llf == pytest.approx(dynamic_case.fitted(name).llf)
    assert_allclose(sharded.bse, local.bse, rtol=1e-3)
    assert_frame_equal(sharded.resid, local.resid, atol=1e-5)


def test_single_series_come_from_their_shards(fits):
    local, sharded = fits
    chosen = ["s57", "s02", "s30"]
    assert_frame_equal(sharded.impute(chosen), local.impute(chosen), atol=1e-7)
    assert_allclose(sharded.component(series="s59").llf, local.component(series="s59").llf)


def test_sharded_results_are_saved_without_the_data(fits, tmp_path):
    sharded = fits[1]
    sharded.save(tmp_path / "saved")
    loaded = MLGSSMResults.load(tmp_path / "saved")
    assert str(loaded.summary()) == str(sharded.summary())
    for model in (loaded.model, pickle.loads(pickle.dumps(sharded.model))):
        with pytest.raises(ValueError, match="needs the data"):
            model.loglike(sharded.params)
    assert copy.deepcopy(sharded).model.loglike(sharded.params) == sharded.llf


def test_a_search_on_a_sample_finds_the_same_fit(client, long, monkeypatch):
    monkeypatch.setattr(search, "_SAMPLE_CELLS", 1)
    frame = pd.concat([long, long.assign(id=long["id"] + "b", y=long["y"] - long["x"])])
    local, sharded = (model.fit(n_starts=2) for model in both(frame[PLAIN], 1, k_states=1))
    assert_same_fit(sharded, local)
    assert_frame_equal(sharded.starts, local.starts)
    assert "a sample of 30 series" in str(sharded.summary())


@pytest.mark.parametrize(
    "options",
    [{"time_effects": "cluster"}, {"component": lambda y: SARIMAX(y, order=(1, 0, 0))}],
    ids=["time effects", "component"],
)
def test_other_models_have_the_same_likelihood_and_score(client, long, options):
    local, sharded = both(long[PLAIN], **options)
    params = start_of(local)
    assert_allclose(sharded.loglike(params), local.loglike(params), rtol=1e-13)
    assert_allclose(sharded.score(params), local.score(params), atol=1e-8)


def test_labels_hold_for_the_whole_panel(client, long):
    half = long[long["id"] < "s30"]  # it and its copy have equal rows, so each is a shard
    frame = pd.concat([half, half.assign(id=half["id"].str.replace("s", "z"))])
    late = frame["id"] >= "z"
    frame = frame[[*PLAIN, "rate"]].assign(one=1, step=1.0 + late * frame["t"], side=1.0 + late)
    models = both(frame, exog=["rate", "one", "step"], exog_membership="side")
    local, sharded = (model._setup.index for model in models)
    assert (sharded.common_exog, sharded.ones) == ([True, True, False], ["one"])
    assert sharded.membership_names == local.membership_names == ["const", "side"]
    assert sharded.calendar == local.calendar
    assert_index_equal(sharded.series, local.series)
    params = start_of(models[0])
    assert_allclose(models[1].loglike(params), models[0].loglike(params), rtol=1e-13)


@pytest.mark.parametrize("by", ["index", "two columns", "category"])
def test_keys_of_any_kind_give_the_same_panel(client, long, by):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(long["t"] - 1990, "D")
    frame = long[PLAIN].assign(t=days.dt.strftime("%d/%m/%Y")).sort_values("id")
    frame = frame[(frame["id"] < "s10") | (frame["t"] < "09")]  # the last shard's are ambiguous
    groups = "id"
    if by == "index":
        frame = frame.set_index("id")
    elif by == "category":
        frame["id"] = frame["id"].astype("category")
    else:
        frame, groups = frame.assign(land=frame["id"].str[2].astype(int)), ["land", "id"]
    local, sharded = (MLGSSM(d, groups=groups, time="t") for d in (frame, spread(frame, 10)))
    params = start_of(local)
    assert_frame_equal(sharded.smooth(params).forecast(2), local.smooth(params).forecast(2))


def test_warnings_of_the_reader_reach_the_user(client, long):
    frame = long[PLAIN].assign(y=long["y"].astype(str).where(long["id"] < "s25", ".."))
    with pytest.warns(ValueWarning) as caught:
        local, sharded = both(frame)
    messages = [str(one.message) for one in caught if one.category is ValueWarning]
    assert any("35 series with no observed value" in text for text in messages[2:])
    assert any("'..'" in text for text in messages[2:])
    assert sharded.n_series == local.n_series == 25


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: pd.concat([f, f[:1]]), {}, "more than one row for series"),
        (lambda f: f.assign(t=f["t"].where(f["id"] != "s07")), {}, "of partition .* has no time"),
        (lambda f: f.assign(t=f["t"].replace(2019, 20190)), {}, "mistyped"),
        (lambda f: f.assign(y=np.nan), {}, "no observed value"),
        (lambda f: f[:0], {}, "empty"),
        (lambda f: f, {"time": None}, "time= must name"),
        (lambda f: f, {"exog": np.ones(3)}, "exog must name"),
    ],
)
def test_bad_data_are_explained(client, long, change, options, message):
    with pytest.raises(ValueError, match=message):
        MLGSSM(spread(change(long[PLAIN])), **KEYS | options)


def test_what_needs_all_series_here_is_refused(client, long):
    frame = spread(long[PLAIN])
    with pytest.raises(TypeError, match="Dask"):
        MLGSSM.from_formula("y ~ 1", frame, **KEYS)
    model = MLGSSM(frame, **KEYS)
    for call in (model.fit, model.select_order):
        with pytest.raises(ValueError, match="start_params"):
            call(method="umatani")


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_a_grid_on_shards_runs_under_any_backend(client, long):
    local, sharded = both(long[PLAIN])
    options = {"k_clusters": [1, 2], "k_states": [1, 2], "n_starts": 1, "maxiter": 5}
    expected = local.select_order(**options).table
    assert_frame_equal(sharded.select_order(**options, n_jobs=2).table, expected)
    with joblib.parallel_config(backend="dask"):
        assert_frame_equal(sharded.select_order(**options).table, expected)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("job", ["starts", "grid", "bootstrap"])
def test_local_fits_spread_over_the_cluster_with_the_same_result(client, long, job, monkeypatch):
    monkeypatch.setattr("mlgssm_stats._fitting.schedule._CELLS_TO_SHARE", 0)
    model = MLGSSM(long[PLAIN], 2, 1, **KEYS)
    fit = partial(model.fit, n_starts=3)
    results = fit()
    run = {
        "starts": lambda: fit().starts,
        "grid": lambda: model.select_order([1, 2], [1, 2], n_starts=1, maxiter=5).table,
        "bootstrap": lambda: results.bootstrap(3).params,
    }[job]
    before = client.cluster.scheduler.n_tasks
    with joblib.parallel_config(backend="dask"):
        found = run()
    assert client.cluster.scheduler.n_tasks > before
    assert_frame_equal(found, run(), check_exact=True)


def test_the_fit_survives_a_killed_worker(client, long, monkeypatch):
    local, sharded = both(long[PLAIN], k_states=1)
    start, source = start_of(local), sharded._setup.likelihood.store
    undisturbed = sharded.fit(start)
    (victim,) = next(iter(client.who_has(source.shards[:1]).values()))
    (nanny,) = (one for one in client.cluster.workers.values() if one.worker_address == victim)
    steps = []

    def deadly(*arguments):
        steps.append(arguments)
        if len(steps) == 5:
            os.kill(nanny.pid, signal.SIGKILL)
        return DaskStore.map(source, *arguments)

    monkeypatch.setattr(source, "map", deadly)
    found = sharded.fit(start)
    assert victim not in client.nthreads()
    assert_same_fit(found, local.fit(start))
    assert found.params.equals(undisturbed.params)


def test_a_step_calls_only_the_workers_that_hold_its_shards(client, long, monkeypatch):
    client.wait_for_workers(2)
    store = MLGSSM(spread(long[PLAIN]), **KEYS)._setup.likelihood.store
    distributed.wait(store.shards)
    (holder,) = next(iter(client.who_has(store.shards[:1]).values()))
    called, run = [], client.run

    def recorded(*args, **kwargs):
        replies = run(*args, **kwargs)
        called.extend(replies)
        return replies

    monkeypatch.setattr(client, "run", recorded)
    assert store.series(np.array([0])).n_series == 1
    assert called == [holder]


def test_a_model_whose_shards_are_gone_says_so(client, long):
    model = MLGSSM(spread(long[PLAIN]), **KEYS)
    client.cancel(model._setup.likelihood.store.shards)
    with pytest.raises(ValueError, match="closed or restarted"):
        model.fit()


def test_own_terms_left_out_series_and_outliers_equal_those_in_memory(client, long):
    frame = long[[*PLAIN, "x", "rate"]].copy()
    frame.loc[frame.id == "s07", "y"] = 2.0
    frame.loc[frame.id.isin(["s03", "s52"]) & (frame.t == 2000), "y"] = 80.0
    options = {"series_effects": "fixed", "series_scale": "fixed", "k_states": 1}
    with pytest.warns(match="too constant: 's07'"):
        models = both(frame, exog_re="x", exog_scale="rate", **options)
    local, sharded = (model.without_outliers() for model in models)
    assert isinstance(sharded._setup.likelihood.store, DaskStore)
    assert list(sharded.outliers.index) == [("s03", 2000), ("s52", 2000)]
    pd.testing.assert_frame_equal(sharded.outliers, local.outliers)
    expected, found = (model.fit(n_starts=2) for model in (local, sharded))
    assert_same_fit(found, expected)
    assert_allclose(found.bse, expected.bse, rtol=1e-5)
    pd.testing.assert_frame_equal(found.series_effects, expected.series_effects)


@pytest.mark.parametrize("method", ["em", "classification"])
def test_labels_weights_and_sharing_reach_the_workers(client, long, method):
    number = long["id"].str[1:].astype(int)
    frame = long[PLAIN].assign(w=number % 4, kind=(number % 3 > 0).where(number < 6).astype(float))
    options = {"known_labels": "kind", "series_weights": "w", "shared": ["state_cov", "obs_cov"]}
    local, remote = both(frame, k_states=1, **options)
    expected = local.fit(method=method, n_starts=2)
    for start in ({"n_starts": 2}, {"start_labels": expected.labels}):
        found = remote.fit(method=method, **start)
        assert_allclose(found.params, expected.params, atol=1e-6)
        assert_allclose(found.posterior, expected.posterior, atol=1e-6)
    assert_allclose(found.bse, expected.bse, rtol=1e-4)
    assert pickle.loads(pickle.dumps(found)).bic == pytest.approx(expected.bic)


def test_a_weight_that_differs_between_partitions_names_its_series(client, long):
    frame = long[PLAIN].assign(w=1.0 + ((long["id"] == "s07") & (long["t"] == 2000)))
    with pytest.raises(ValueError, match="series_weights changes within series 's07'"):
        MLGSSM(spread(frame), **KEYS, series_weights="w")


def test_dropped_periods_and_times_in_other_forms_equal_those_in_memory(client, long):
    frame = long[[*PLAIN, "x"]]
    frame = frame.assign(x=frame["x"].mask((frame["t"] % 7 == 2) | (frame["id"] < "s35")))
    waves = pd.Categorical.from_codes(frame["t"] - 1990, [f"T{i}" for i in range(30)], True)
    options = {"groups": "id", "exog": "x", "missing": "drop", "k_clusters": 1, "k_states": 1}
    with pytest.warns(ValueWarning, match="35 series"):
        expected = MLGSSM(frame, time="t", **options)
    params = np.r_[1, np.full(len(expected.param_names) - 1, 0.5)]
    for data, time in [
        (frame.assign(t=waves), "t"),
        (frame.assign(t=frame["t"] // 12 + 1800, month=frame["t"] % 12 + 1), ["t", "month"]),
    ]:
        with pytest.warns(ValueWarning, match="35 series"):
            found = MLGSSM(spread(data), time=time, **options)
        assert_allclose(found.loglike(params), expected.loglike(params))


def test_what_is_dropped_is_counted_over_all_shards(client, long):
    frame = long[[*PLAIN, "x", "size"]].dropna()
    lacks_size, lacks_x = frame["id"].isin(["s03", "s58"]), frame["t"] == 2000
    gappy = frame.assign(x=frame["x"].mask(lacks_x), size=frame["size"].mask(lacks_size))
    options = {**KEYS, "exog": "x", "exog_membership": "size", "k_clusters": 2, "k_states": 0}
    with pytest.warns(ValueWarning) as caught:
        found = MLGSSM(spread(gappy), missing="drop", **options)
    series, periods = (str(warning.message) for warning in caught)
    assert series.startswith("2 series") and f"of {(lacks_x & ~lacks_size).sum()} obs" in periods
    expected = MLGSSM(gappy.dropna(), **options)
    params = np.linspace(0.5, 1.5, len(expected.param_names))
    assert_allclose(found.loglike(params), expected.loglike(params))
