import copy
import gc
import io
import json
import os
import pickle
import pickletools
import struct
import subprocess
import sys
import weakref
from functools import partial
from pathlib import Path

import continuous_case
import dynamic_case
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import zscore
from statsmodels.iolib.smpickle import load_pickle
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM, MLGSSMResults

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

DATA = Path(__file__).parents[1] / "data"
KEYS = {"groups": "id", "time": "t"}
KINDS = ["plain", "formula", "component", "constrained", "effects", "smooth", "apply", "append"]
KINDS += ["applied effects", "one series", "two variables", "twoway"]


def make_long(size=24, periods=25, seed=0):
    rng = np.random.default_rng(seed)
    root, state = np.where(np.arange(size) % 3, 0.8, -0.6), rng.normal(size=(periods, size))
    for t in range(1, periods):
        state[t] += root * state[t - 1]
    t, i = np.divmod(np.arange(size * periods), size)
    months = pd.date_range("2001-01-01", periods=periods, freq="MS")
    frame = pd.DataFrame({"id": [f"s{k:02}" for k in i], "t": months[t]})
    frame["x"], frame["size"] = rng.uniform(1, 9, periods)[t], (rng.normal(size=size) + root)[i]
    frame["y"] = state.ravel() + 0.7 * rng.normal(size=len(t))
    frame.loc[rng.random(len(t)) < 0.05, "y"] = np.nan
    return frame


@pytest.fixture(scope="module")
def long():
    return make_long()


@pytest.fixture(scope="module")
def fits(long):
    wide = long.pivot(index="t", columns="id", values="y")
    model, quick = MLGSSM(wide, 2, 1, trend="c", shared="const"), {"n_starts": 2}
    plain = model.fit(**quick)
    effects = MLGSSM(wide[:-2], 2, 1, time_effects="cluster").fit(**quick)
    formula = MLGSSM.from_formula(
        "y ~ center(np.log(x))", long, **KEYS, membership_formula="size", k_states=1
    )
    return {
        "plain": plain,
        "formula": formula.fit(**quick, cov_type="robust"),
        "component": MLGSSM(wide, component=partial(SARIMAX, order=(1, 0, 1))).fit(**quick),
        "constrained": model.fit_constrained({"transition.1.1[0]": 0.7}, plain.params),
        "effects": effects,
        "smooth": model.smooth(plain.params, cov_type="none"),
        "twoway": effects.get_robustcov_results("twoway", maxlags=1),
        "apply": plain.apply(wide.iloc[3:, :5]),
        "append": effects.append(wide[-2:]),
        "applied effects": effects.apply(wide.iloc[:-2, :1]),
        "one series": MLGSSM(wide["s01"].to_numpy(), 1, 1).fit(**quick),
        "two variables": MLGSSM(long[["id", "t", "y", "x"]], 1, 1, **KEYS).fit(**quick),
    }


@pytest.fixture
def plain(fits):
    return fits["plain"]


def reloaded(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    file.seek(0)
    return MLGSSMResults.load(file)


def tables(results):
    exog = pd.DataFrame({"x": [2.0, 3.0]}) if "membership.size[1]" in results.params else None
    found = [
        results.params.to_frame(),
        results.cov_params(),
        results.dynamics(),
        results.describe(),
        results.mean_paths(),
        results.posterior,
        results.labels.to_frame(),
        results.weights.to_frame(),
        results.starts,
        results.get_forecast(2, exog).summary_frame(),
        results.impulse_responses(2),
        pd.DataFrame(results.simulate(2, anchor="end", exog=exog, rng=0)),
    ]
    return found if results.time_effects is None else [*found, results.time_effects]


def assert_same(found, expected):
    assert str(found.summary(matrices=True)) == str(expected.summary(matrices=True))
    assert (found.llf, found.icl) == (expected.llf, expected.icl)
    assert found.mle_settings == expected.mle_settings
    for a, b in zip(tables(found), tables(expected), strict=True):
        assert_frame_equal(a, b, check_exact=True)


@pytest.mark.parametrize("kind", KINDS)
def test_loaded_results_are_the_saved_ones(fits, kind):
    results = fits[kind]
    loaded = reloaded(results)
    assert_same(loaded, results)
    assert_frame_equal(pd.DataFrame(loaded.resid), pd.DataFrame(results.resid))
    assert loaded.model.loglike(loaded.params) == results.llf


@pytest.mark.parametrize("kind", KINDS)
def test_reports_and_forecasts_outlive_the_data(fits, kind):
    light = copy.deepcopy(fits[kind])
    light.remove_data()
    assert_same(light, fits[kind])
    assert_same(reloaded(light), fits[kind])


@pytest.mark.parametrize("kind", ["plain", "formula", "component", "constrained"])
def test_a_pickled_model_gives_the_same_likelihood(fits, kind):
    results = fits[kind]
    for copied in (pickle.loads(pickle.dumps(results.model)), copy.deepcopy(results.model)):
        assert copied.param_names == results.model.param_names
        assert copied.loglike(results.params) == results.llf
        assert not np.shares_memory(copied.endog, results.model.endog)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_load_reads_a_plain_pickle(plain, protocol):
    assert MLGSSMResults.load(io.BytesIO(pickle.dumps(plain, protocol))).bse.equals(plain.bse)


def test_statsmodels_loads_the_file(plain, tmp_path):
    plain.save(str(tmp_path / "saved"))
    assert_same(load_pickle(tmp_path / "saved"), plain)


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_refers_to_one_public_class_and_to_nothing_private(fits, kind):
    for thing in (fits[kind], fits[kind].model):
        operations = list(pickletools.genops(pickle.dumps(thing, 3)))
        references = [argument for code, argument, _ in operations if code.name == "GLOBAL"]
        assert references in (
            ["mlgssm_stats.results MLGSSMResults"],
            ["mlgssm_stats.model MLGSSM"],
        )
        assert not [text for _, text, _ in operations if isinstance(text, str) and "._" in text]


def test_a_function_is_stored_under_its_public_name(long):
    model = MLGSSM.from_formula("y ~ zscore(x)", long, **KEYS)
    assert "._" in zscore.__module__
    assert zscore.__module__.encode() not in pickle.dumps(model)
    assert pickle.loads(pickle.dumps(model)).param_names == model.param_names


def test_parameters_are_matched_by_name(fits):
    results = fits["constrained"]
    state = results.__getstate__()
    figures, inference = state["results"], state["results"]["inference"]
    from_end = {"params", "maximum", "generic", "null", "scale", "flat", "cov"}
    for part in (figures, figures["fit"], inference):
        for key in from_end & set(part):
            values = np.frombuffer(part[key]["bytes"]).reshape(part[key]["shape"])
            part[key] = np.flip(values, None if key == "cov" else 0)
    figures["names"].reverse()
    inference["status"].reverse()
    loaded = MLGSSMResults.__new__(MLGSSMResults)
    loaded.__setstate__(state)
    assert_same(loaded, results)


@pytest.mark.slow
def test_a_fresh_process_prints_the_same_summaries(fits, tmp_path):
    kinds = ["plain", "formula", "component", "append"]
    paths = [tmp_path / kind for kind in kinds]
    for path in paths:
        fits[path.name].save(path)
    script = (
        "import pickle, sys\n"
        "for path in sys.argv[1:]: print(pickle.load(open(path, 'rb')).summary())"
    )
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert done.stdout == "".join(f"{fits[kind].summary()}\n" for kind in kinds), done.stderr


def test_remove_data_frees_the_data_and_spares_other_results(long):
    model = MLGSSM(long[["id", "t", "y"]], 2, 1, **KEYS)
    results = model.fit(n_starts=1)
    other, applied = model.smooth(results.params), results.apply(long[["id", "t", "y"]][:100])
    values, resid = weakref.ref(model.endog), results.resid
    results.remove_data()
    applied.remove_data()
    assert results.model.endog is None
    assert results.model.data.orig_endog is None
    assert_frame_equal(pd.DataFrame(other.resid), pd.DataFrame(resid))
    del model, other
    gc.collect()
    assert values() is None


def test_saving_without_data_leaves_them_out_of_the_file_only(plain):
    value = plain.model.endog[7].tobytes()
    for remove_data in (False, True):
        file = io.BytesIO()
        plain.save(file, remove_data=remove_data)
        assert (value in file.getvalue()) != remove_data
    assert plain.resid.notna().any(axis=None)


@pytest.mark.parametrize(
    "use",
    [
        lambda results: results.resid,
        lambda results: results.predict(),
        lambda results: results.impute(),
        lambda results: results.smoothedvalues,
        lambda results: results.get_robustcov_results("robust"),
        lambda results: results.component(),
        lambda results: results.bootstrap(2),
        lambda results: results.test_normality(),
        lambda results: results.append(results.forecast(1)),
        lambda results: results.model.fit(),
        lambda results: results.model.loglike(results.params),
    ],
)
def test_what_needs_the_removed_data_says_so(plain, use):
    with pytest.raises(ValueError, match="needs the data.*remove_data"):
        use(reloaded(plain, remove_data=True))


def test_results_without_data_apply_to_new_series(fits, long):
    wide = long.pivot(index="t", columns="id", values="y")
    for kind, new in (("formula", make_long(5, seed=1)), ("effects", wide.iloc[:-2, :3])):
        assert_same(reloaded(fits[kind], remove_data=True).apply(new), fits[kind].apply(new))


def test_loaded_results_bootstrap_as_before(fits):
    results = fits["constrained"]
    assert_frame_equal(reloaded(results).bootstrap(2).params, results.bootstrap(2).params)
    with pytest.raises(ValueError, match="other data"):
        reloaded(fits["apply"]).bootstrap(2)


def test_a_lambda_or_local_function_is_refused_by_name_before_any_writing(fits, long, tmp_path):
    def halve(x):
        return x / 2

    frame, path = long[["id", "t", "y"]], tmp_path / "saved"
    models = {
        "<lambda>": MLGSSM(frame, 1, **KEYS, component=lambda y: SARIMAX(y)),
        "halve": MLGSSM.from_formula("y ~ halve(x)", long, **KEYS, k_clusters=1, k_states=1),
    }
    path.write_bytes(b"before")
    for name, model in models.items():
        results = model.fit(n_starts=1)
        for remove_data in (False, True):
            with pytest.raises(ValueError, match=name):
                results.save(path, remove_data)
        light = copy.deepcopy(results)
        light.remove_data()
        assert str(light.summary()) == str(results.summary())
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [b"before"]


def test_a_function_of_the_script_is_looked_up_in_the_script(long, monkeypatch):
    source = "def noisy_ar(y): return SARIMAX(y, measurement_error=True)"
    script = {"__name__": "__main__", "SARIMAX": SARIMAX}
    exec(source, script)
    with monkeypatch.context() as patch:
        patch.setattr(sys.modules["__main__"], "noisy_ar", script["noisy_ar"], raising=False)
        model = MLGSSM(long[["id", "t", "y"]], 1, **KEYS, component=script["noisy_ar"])
        results = model.fit(n_starts=1)
        content = pickle.dumps(results)
        assert_same(pickle.loads(content), results)
        patch.setattr(sys.modules["__main__"], "noisy_ar", SARIMAX)
        with pytest.raises(ValueError, match="Has the component changed"):
            pickle.loads(content)
    with pytest.raises(ValueError, match="Define or import noisy_ar"):
        MLGSSMResults.load(io.BytesIO(content))


def test_a_failed_write_leaves_the_old_file(plain, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "saved"
    path.write_bytes(b"before")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left.*saved"):
        plain.save(path)
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [b"before"]


def test_saving_again_keeps_links_and_permissions(plain, tmp_path):
    path, link = tmp_path / "saved", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    plain.save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert MLGSSMResults.load(path).llf == plain.llf


def test_a_truncated_or_damaged_file_is_explained(plain):
    content = pickle.dumps(plain)
    for size in [*range(0, len(content), 97), len(content) - 1]:
        with pytest.raises(ValueError, match="truncated"):
            MLGSSMResults.load(io.BytesIO(content[:size]))
    changed = content.replace(plain.params.iloc[3].tobytes(), bytes(8))
    with pytest.raises(ValueError, match="damaged"):
        MLGSSMResults.load(io.BytesIO(changed))


def test_a_list_that_damage_has_made_contain_itself_is_found(plain, monkeypatch):
    state = plain.__getstate__()
    state["results"]["names"].append(state["results"]["names"])
    monkeypatch.setattr(MLGSSMResults, "__getstate__", lambda _: state)
    with pytest.raises(ValueError, match="damaged"):
        MLGSSMResults.load(io.BytesIO(pickle.dumps(plain)))


def test_damage_outside_the_arrays_is_found(plain):
    content, llf = pickle.dumps(plain), struct.pack(">d", plain.llf)
    for old, new in [(llf, llf[:3] + bytes(5)), (b"s03", b"s30"), (b"<f8", b"<i8")]:
        with pytest.raises(ValueError, match="does not match its checksum"):
            MLGSSMResults.load(io.BytesIO(content.replace(old, new)))


@pytest.mark.parametrize(
    "old, new",
    [(b"posterior", b"posterioR"), (b"<f8", b"<f4"), (b"<f8", b",f8"), (b"kind", b"kine")],
)
def test_damage_in_a_file_without_a_checksum_is_explained(old, new):
    content = (DATA / "format2_random.pickle").read_bytes()
    with pytest.raises(ValueError, match="may be damaged"):
        MLGSSMResults.load(io.BytesIO(content.replace(old, new)))


@pytest.mark.parametrize(
    "content", [b"id,t,y\n1,2,3\n", b"\x89PNG\r\n", pickle.dumps({}), pickle.dumps(pd.Series([1]))]
)
def test_a_foreign_file_is_explained(content):
    with pytest.raises(ValueError, match="not a file of saved MLGSSMResults"):
        MLGSSMResults.load(io.BytesIO(content))


def test_a_newer_format_is_explained(plain, monkeypatch):
    monkeypatch.setattr(MLGSSMResults, "__getstate__", lambda _: {"format": 4})
    content = pickle.dumps(plain)
    for load in (MLGSSMResults.load, pickle.load):
        with pytest.raises(ValueError, match="format 4.*Upgrade"):
            load(io.BytesIO(content))


def test_a_file_must_be_a_path_or_open_for_bytes(plain):
    with pytest.raises(TypeError, match='"wb"'):
        plain.save(io.StringIO())
    with pytest.raises(TypeError, match="path or an open file"):
        MLGSSMResults.load(None)


@pytest.mark.parametrize("name", ["plain", "formula"])
def test_files_of_format_1_load_with_their_figures(name):
    """These files stand for those that users hold. If this fails, mend the reader, not them."""
    expected = json.loads((DATA / "format1_figures.json").read_text())[name]
    results = MLGSSMResults.load(DATA / f"format1_{name}.pickle")
    assert (results.llf, results.bic) == pytest.approx((expected["llf"], expected["bic"]))
    assert results.params.to_dict() == expected["params"]
    assert results.bse.dropna().to_dict() == pytest.approx(expected["bse"])
    assert results.posterior[0].to_dict() == expected["posterior"]
    assert f"{expected['llf']:.3f}" in str(results.summary())

    exog = pd.DataFrame({"x": [2.0, 3.0]}) if name == "formula" else None
    forecast = results.get_forecast(2, exog, series="s03").summary_frame()
    assert forecast.index[0] == ("s03", pd.Timestamp("2002-09-01"))
    assert_allclose(forecast["mean"], expected["forecast"])
    assert_allclose(forecast["mean_se"], expected["forecast_se"])
    if name == "plain":
        assert_allclose(results.model.loglike(results.params), expected["llf"])
        assert_frame_equal(results.describe(), results.model.smooth(results.params).describe())
    else:
        assert str(reloaded(results).summary()) == str(results.summary())
        assert "How the clusters differ" not in str(results.summary())
        with pytest.raises(ValueError, match="needs the data"):
            results.describe()
        assert_allclose(results.apply(make_long(12, 20)).llf, expected["llf"])


def test_a_file_of_format_3_loads():
    expected = json.loads((DATA / "format3_figures.json").read_text())["clustered"]
    results = MLGSSMResults.load(DATA / "format3_clustered.pickle")
    assert results.params.to_dict() == expected["params"]
    assert results.bse.dropna().to_dict() == pytest.approx(expected["bse"])
    assert_allclose(results.dynamics()["std_err"].dropna(), expected["dynamics"], rtol=1e-6)
    assert results.cov_kwds["groups"].to_dict() == expected["groups"]
    assert results.f_test("beta.x[0] = 0").df_denom == 23
    assert [[one.name, one.remedy] for one in results.diagnoses] == expected["diagnoses"]
    assert results.diagnoses[0].apply().cov_kwds["groups"].to_dict() == expected["groups"]


@pytest.mark.parametrize("name", ["fixed levels", "random levels", "var", "random seasons"])
def test_models_with_lags_and_seasons_of_format_3_load_and_can_be_saved_again(name):
    key, future = name.replace(" ", "_"), dynamic_case.future_of(name)
    expected = json.loads((DATA / "format3_more_figures.json").read_text())[key]
    loaded = MLGSSMResults.load(DATA / f"format3_{key}.pickle")
    for results in (loaded, reloaded(loaded)):
        assert results.params.to_dict() == expected["params"]
        assert results.bse.dropna().to_dict() == pytest.approx(expected["bse"])
        assert f"{expected['llf']:.3f}" in str(results.summary())
        forecast = results.get_forecast(4, None if future is None else future.loc[[7]], series=7)
        assert_allclose(forecast.summary_frame()[["mean", "mean_se"]], expected["forecast"])
        assert_allclose(results.series_effects.loc[7], expected["effects"])
        if expected["seasonal"]:
            assert_allclose(results.seasonal, expected["seasonal"])
        data = dynamic_case.PAST.loc[:23, dynamic_case.columns_of(name)]
        assert results.apply(data).llf == pytest.approx(expected["llf"])


@pytest.mark.parametrize("data", ["", "_without_data"])
@pytest.mark.parametrize("name", continuous_case.SAVED)
def test_models_in_continuous_time_of_format_3_load_and_can_be_saved_again(name, data):
    expected = json.loads((DATA / "format3_continuous_figures.json").read_text())[name]
    loaded, (visits, _) = (
        MLGSSMResults.load(DATA / f"format3_{name}{data}.pickle"),
        continuous_case.SAVED[name],
    )
    for results in (loaded, reloaded(loaded)):
        for key, values in continuous_case.saved_figures(results, visits).items():
            assert_allclose(values, expected[key], rtol=1e-5, err_msg=key)
        assert f"{expected['criteria'][0]:.3f}" in str(results.summary())
        if name == "dates":
            assert results.model.outliers.index[0][:2] == tuple(visits.loc[9, ["id", "t"]])
        if not data:
            assert results.model.loglike(results.params) == pytest.approx(results.llf)


def assert_figures(results, expected):
    assert (results.llf, results.bic) == pytest.approx((expected["llf"], expected["bic"]))
    assert results.params.to_dict() == expected["params"]
    assert results.bse.dropna().to_dict() == pytest.approx(expected["bse"])
    assert results.posterior[0].to_dict() == expected["posterior"]
    assert results.cov_type == expected["cov_type"]
    assert_allclose(results.describe(), expected["describe"])
    assert f"{expected['llf']:.3f}" in str(results.summary())
    forecast = results.get_forecast(2, pd.DataFrame({"x": [2.0, 3.0]}), series="s03")
    assert_allclose(forecast.summary_frame()[["mean", "mean_se"]], expected["forecast"])


@pytest.mark.parametrize("data", ["", "_without_data"])
@pytest.mark.parametrize("name", ["fixed_twoway", "random", "labels_weights"])
def test_each_kind_of_model_of_format_2_loads_and_can_be_saved_again(name, data):
    expected = json.loads((DATA / "format2_more_figures.json").read_text())[name]
    loaded = MLGSSMResults.load(DATA / f"format2_{name}{data}.pickle")
    for results in (loaded, reloaded(loaded)):
        assert_figures(results, expected)
        for table in {"series_effects", "series_scale"} & set(expected):
            assert_allclose(getattr(results, table), expected[table])
        if not data:
            assert_allclose(results.model.loglike(results.params), expected["llf"])


@pytest.mark.parametrize("name", ["own_terms", "classification"])
def test_files_of_format_2_load(name):
    expected = json.loads((DATA / "format2_figures.json").read_text())[name]
    results = MLGSSMResults.load(DATA / f"format2_{name}.pickle")
    assert_figures(results, expected)
    if name == "own_terms":
        assert_allclose(results.model.loglike(results.params), expected["llf"])
        assert results.model.outliers["value"].tolist() == [30]
    else:
        assert_allclose(results.apply(make_long(12, 20)).llf, expected["llf"])
