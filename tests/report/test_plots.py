import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel

from mlgssm_stats import MLGSSM

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
plt = pytest.importorskip("matplotlib.pyplot")

PLOTS = ("clusters", "means", "posterior", "forecast", "spectra", "diagnostics", "convergence")
ODD = [r"$\x$", "_a_b%", "<b>"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    values, _ = ar_panel(np.random.default_rng(0), each=12, periods=30)
    values[5:8, 1] = np.nan
    index = pd.period_range("2000Q1", periods=30, freq="Q", name=ODD[0])
    return pd.DataFrame(values, index, ODD + [f"s{i}" for i in range(21)])


@pytest.fixture(scope="module")
def fit(data):
    return MLGSSM(data, k_states=1, trend="c").fit(n_starts=2)


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label))


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_draws_on_the_users_figure_and_names_stay_text(fit, name):
    fig = plt.figure()
    target = {"fig": fig} if name in ("clusters", "diagnostics") else {"ax": fig.add_subplot()}
    assert getattr(fit, f"plot_{name}")(**target) is fig
    fig.savefig(io.BytesIO(), dpi=30)  # as mathematics, $\x$ would raise
    assert all(ax.has_data() for ax in fig.axes)


def test_a_cluster_has_one_colour(fit):
    series = fit.labels.index[fit.labels == 1][0]
    colours = [
        line(fit.plot_clusters().axes[1], "typical").get_color(),
        line(fit.plot_forecast(series).axes[0], "forecast").get_color(),
        line(fit.plot_means().axes[0], "cluster 1").get_color(),
        line(fit.plot_spectra().axes[0], "cluster 1").get_color(),
        fit.plot_posterior().axes[0].patches[1].get_facecolor(),
        fit.plot_diagnostics(cluster=1).axes[0].lines[0].get_color(),
    ]
    assert len({matplotlib.colors.to_hex(colour) for colour in colours}) == 1


def test_the_fan_shows_the_forecast_and_its_interval(fit):
    ax = fit.plot_forecast("s3", 5, alpha=0.1).axes[0]
    table = fit.get_forecast(5, series="s3").summary_frame(0.1)
    assert_allclose(line(ax, "forecast").get_ydata(), table["mean"])
    outline = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    assert_allclose(outline, np.unique(table[["mean_ci_lower", "mean_ci_upper"]]))
    with pytest.raises(ValueError, match="one series"):
        fit.plot_forecast(["s1", "s2"])


@pytest.mark.slow
def test_the_model_path_is_the_clusters_time_effects(data):
    options = {"k_states": 1, "time_effects": "cluster", "initialization": "stationary"}
    results = MLGSSM(data, **options).fit(n_starts=2)
    for k, ax in enumerate(results.plot_clusters().axes):
        assert_allclose(line(ax, "model mean").get_ydata(), results.matrices.time_effects[k, :, 0])


def test_with_a_diffuse_start_the_path_is_the_mean_prediction(data):
    results = MLGSSM(data, 1, 1, initialization="diffuse").fit(n_starts=1)
    path = line(results.plot_clusters().axes[0], "model mean").get_ydata()
    assert_allclose(path, results.fittedvalues.mean(axis=1)[1:])


def test_thousands_of_series_make_few_shapes(fit):
    many = fit.apply(ar_panel(np.random.default_rng(1), each=2000, periods=10)[0])
    assert [len(ax.collections[0].get_paths()) for ax in many.plot_clusters().axes] == [100, 100]
    assert len(many.plot_posterior().axes[0].patches[0].get_data().values) == 1000


def test_a_cluster_without_members_keeps_its_panel(fit, data):
    titles = [ax.get_title() for ax in fit.apply(data[["s20"]]).plot_clusters().axes]
    assert sorted(title.split(": ")[1] for title in titles) == ["1 series", "no series"]
    legend = fit.apply(data[["s20"]]).plot_means().axes[0].get_legend()
    assert sum("empty" in entry.get_text() for entry in legend.get_texts()) == 1


def test_the_means_are_those_of_mean_paths(fit):
    ax, table = fit.plot_means(alpha=0.2).axes[0], fit.mean_paths(alpha=0.2).loc[1]
    assert_allclose(line(ax, "cluster 1").get_ydata(), table["mean"])
    outline = np.unique(ax.collections[1].get_paths()[0].vertices[:, 1])
    assert_allclose(outline, np.unique(table[["mean_ci_lower", "mean_ci_upper"]]))


def test_paths_and_members_join_the_observed_waves():
    waves = [0, 1, 3, 6, 12, 24]
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 20)), waves)
    results = MLGSSM(y, 1, 0, time_effects="cluster", freq=1).fit(n_starts=1)
    ax = results.plot_clusters().axes[0]
    for path in (line(ax, "model mean"), results.plot_means().axes[0].lines[0]):
        assert list(path.get_xdata()) == waves
        assert_allclose(path.get_ydata(), y.mean(axis=1), atol=1e-6)
    assert all(np.isfinite(path.vertices).all() for path in ax.collections[0].get_paths())


@pytest.mark.parametrize("root, is_cut", [(0.5, False), (1.3, True)])
def test_bands_stay_on_the_axes_and_an_explosive_root_is_labelled(data, root, is_cut):
    model = MLGSSM(data.clip(-2, 2), 1, 1)
    ones = dict.fromkeys(("weights", "design", "state_cov", "obs_cov", "initial_cov"), [1])
    results = model.smooth(model.pack(transition=[root], initial_mean=[0], **ones), cov_type="none")
    ax = results.plot_clusters().axes[0]
    band, (low, high) = np.vstack(ax.collections[1].get_segments())[:, 1], ax.get_ylim()
    assert -5 < low < band.min() < -2.5 and 2.5 < band.max() < high < 5
    assert ("cut" in ax.collections[1].get_label()) == is_cut
    assert ("explosive root 1.3" in ax.get_title()) == is_cut
    assert ("explosive" in results.plot_spectra().axes[0].lines[0].get_label()) == is_cut


def test_the_typical_series_is_named_as_in_the_summary(fit):
    label = line(fit.plot_clusters().axes[1], "typical").get_label()
    assert "(" + " ".join(label.split()) + ";" in str(fit.summary())


def test_uncertain_series_are_named_among_many(fit):
    many = fit.apply(ar_panel(np.random.default_rng(1), each=40, periods=20)[0])
    largest = many.posterior.max(axis=1)
    names = {int(name.get_text()) for name in many.plot_posterior().axes[0].texts}
    assert names and names == set(largest[largest < 0.9].nsmallest(20).index)


def test_without_matplotlib_the_extra_is_named(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name in PLOTS:
        with pytest.raises(ImportError, match=r"mlgssm_stats\[plot\]"):
            getattr(fit, f"plot_{name}")()


def test_the_spectrum_of_a_lightly_damped_cycle_reaches_its_peak(data):
    model = MLGSSM(data, 1, 2, initialization="stationary")
    modulus = 1 - 1e-6
    params = model.pack(
        weights=[1],
        transition=[[[0, -(modulus**2)], [1, 0]]],
        design=[[[1, 0]]],
        state_cov=[np.diag([1e-6, 0])],
        obs_cov=[1],
    )
    cycles, density = (
        model.smooth(params, cov_type="none").plot_spectra().axes[0].lines[0].get_data()
    )
    assert cycles[density.argmax()] == pytest.approx(1 / 4)
    assert density.max() == pytest.approx(1 + 1e-6 / (1 - modulus**2) ** 2, rel=1e-6)
