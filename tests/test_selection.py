from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.tools.sm_exceptions import SpecificationWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM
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
