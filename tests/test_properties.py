import numpy as np
import pandas as pd
import pytest
from cases import check
from numpy.testing import assert_allclose, assert_array_equal
from reference import ar_panel

from mlgssm_stats import MLGSSM


@pytest.mark.parametrize("seed", [*range(30), 246, 319, 1561])  # those three once failed
def test_a_fit_is_valid_or_refused_in_our_own_words(seed):
    assert check(seed) in ("converged", "unfinished", "collapsed", "refused")


@pytest.mark.parametrize("seed", range(3))
def test_layout_order_and_units_do_not_change_the_answer(seed):
    rng = np.random.default_rng(seed)
    values = ar_panel(rng, each=(14, 9), periods=30)[0]
    values[rng.random(values.shape) < 0.1 * seed] = np.nan
    wide = pd.DataFrame(values, range(1990, 2020), [f"s{i:02}" for i in range(23)])
    long = wide.rename_axis("year").reset_index().melt("year", var_name="id", value_name="y")

    def fit(data, **layout):
        return MLGSSM(data, k_states=1, trend="c", **layout).fit(n_starts=3)

    base = fit(wide)
    for other in (
        fit(values),
        fit(values.T[..., None]),
        fit(dict(wide.items())),
        fit(long.set_index(["id", "year"])["y"]),
        fit(long.sample(frac=1, random_state=seed), groups="id", time="year"),
    ):
        assert_array_equal(other.params, base.params)
    assert_allclose(fit(wide.iloc[:, ::-1]).posterior.loc[wide.columns], base.posterior, atol=1e-6)
    assert_allclose(fit(wide * 10.0 ** rng.integers(-7, 8)).posterior, base.posterior, atol=1e-5)
