from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM, cluster_similarity
from mlgssm_stats._selection import _choose

AR1 = partial(SARIMAX, order=(1, 0, 0))


@pytest.fixture(scope="module")
def values():
    return ar_panel(np.random.default_rng(0), each=(16, 15), periods=40, noise=1)[0]


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["bic", "cv", "elbow"])
def test_the_true_number_of_clusters_is_chosen(values, criterion):
    selection = MLGSSM(values, k_states=1).select_order([1, 2, 3], criterion=criterion, n_starts=2)
    table, best = selection.table, selection.best
    assert best.k_clusters == 2 and best.llf == table.loc[(2, 1), "llf"]
    assert_allclose(table["bic"], -2 * table["llf"] + np.log(values.size) * table["df_model"])
    assert_allclose(table["bic_series"], -2 * table["llf"] + np.log(31) * table["df_model"])
    assert "2, 1 *" in str(selection.summary()) and criterion in table
    assert len(selection.plot().axes[0].lines) == 2


def test_a_choice_at_the_edge_of_the_grid_warns(values):
    with pytest.warns(SpecificationWarning, match="k_clusters=2 lies at the edge"):
        MLGSSM(values, component=AR1).select_order([1, 2], n_starts=2)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_a_collapsed_fit_never_wins(values):
    data = np.column_stack([values[:, :3], np.zeros(40)])
    selection = MLGSSM(data, k_states=1).select_order([1, 4], n_starts=1, maxiter=60)
    assert selection.best.matrices.obs_cov.min() + selection.best.matrices.state_cov.min() > 1e-3
    table = selection.table.assign(bic=[0.0, -1e3], collapsed=[False, True])
    assert _choose(table, "bic") == (1, 1)
    with pytest.raises(ValueError, match="Every fit of the grid has a collapsed cluster"):
        _choose(table.assign(collapsed=True), "bic")


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_diffuse_orders_compare_alike_in_any_units():
    y = ar_panel(np.random.default_rng(1), (0.8,), 1, periods=150, noise=1)[0]
    tables = [MLGSSM(y * c, 1).select_order(1, [1, 2], n_starts=3).table for c in (1, 1e4)]
    assert_allclose(*(table["bic"].diff().iloc[1] for table in tables), atol=1e-2)


@pytest.fixture(scope="module")
def two_paths():
    rng = np.random.default_rng(0)
    time, series = np.indices((30, 30)).reshape(2, -1)
    y = 0.85 * rng.normal(size=(30, 2))[time, series % 2] + rng.normal(size=900)
    return pd.DataFrame({"id": series, "t": time, "y": y})


def select(frame, formula, criterion="bic", **options):
    model = MLGSSM.from_formula(formula, frame, groups="id", time="t", k_states=0, **options)
    return model.select_order([1, 2], criterion=criterion, n_starts=2, n_jobs=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The choice k_clusters")
@pytest.mark.parametrize(
    "formula, criterion, options",
    [("y ~ C(t)", "bic", {}), ("y ~ 0", "icl", {"time_effects": "cluster"})],
)
def test_a_path_for_each_cluster_names_the_criterion_that_finds_them(
    two_paths, formula, criterion, options
):
    advice = 'criterion="bic_series" would choose k_clusters=2'
    with pytest.warns(SpecificationWarning, match=advice):
        selection = select(two_paths, formula, criterion, **options)
    assert selection.best.k_clusters == 1 and advice in " ".join(str(selection.summary()).split())
    advised = select(two_paths, formula, "bic_series", **options)
    assert cluster_similarity(np.arange(30) % 2, advised.best.labels) > 0.9
    assert "too much" not in str(advised.summary())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    "formula, options",
    [("y ~ t", {}), ("y ~ C(t)", {"shared": "exog"}), ("y ~ 0", {"time_effects": "common"})],
)
def test_a_trend_or_a_shared_path_gets_no_note_on_bic(two_paths, formula, options):
    assert "bic_series" not in str(select(two_paths, formula, **options).summary())


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_redundant_clusters_are_marked_and_lose_to_a_sound_fit():
    noise = stats.zscore(np.random.default_rng(0).normal(size=(12, 20)))
    model = MLGSSM(noise + 6 * (np.arange(20) % 2), k_states=0, trend="c")
    selection = model.select_order([1, 2, 3], criterion="elbow", n_starts=2, n_jobs=1)
    table = selection.table
    # Within each of the two groups all series have the same mean and variance.
    assert (table["empty"] | table["identical"]).tolist() == [False, False, True]
    assert selection.best.k_clusters == 2
    mark = "empty" if table["empty"].any() else "identical"
    assert f"In a row marked {mark}" in str(selection.summary())
    for fault in ("empty", "identical"):
        tempting = table.assign(cv=[2.0, 1.0, 0.0], empty=False, identical=False)
        assert _choose(tempting.assign(**{fault: [False, False, True]}), "cv") == (2, 0)
        assert _choose(tempting.assign(**{fault: True}), "cv") == (3, 0)


@pytest.mark.slow
def test_a_choice_at_the_edge_names_the_faults_that_pass_for_clusters():
    rng = np.random.default_rng(0)
    skewed = np.exp(0.6 * rng.normal(size=200) + 0.4 * rng.normal(size=(8, 200)))
    three_groups = rng.normal(size=(8, 90)) + 0.5 * np.arange(8)[:, None] * (np.arange(90) % 3)
    for y, advice in ((skewed, "faults of its fit .skew"), (three_groups, "Try a wider one")):
        model = MLGSSM(y, k_states=0, trend="ct", series_effects="random")
        with pytest.warns(UserWarning, match=f"edge of the grid.*{advice}"):
            model.select_order(range(1, 4), n_starts=4)
