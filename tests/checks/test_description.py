import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.tsa.stattools import acf

from mlgssm_stats import MLGSSM
from mlgssm_stats._checks import description

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

FEATURES = ["level", "change", "volatility", "autocorrelation"]


def described(data, labels, **options):
    model = MLGSSM(data, 2, 0, known_labels=labels, **options)
    return model.fit(n_starts=1, maxiter=0, cov_type="none")


@pytest.fixture(scope="module")
def panel():
    values, groups = ar_panel(np.random.default_rng(0), each=9, periods=20)
    y = pd.DataFrame(values * np.exp(np.linspace(0, 1, 18)) + groups)
    y.iloc[:4, 3] = y.iloc[-2:, 12] = np.nan
    return y, groups


def test_the_table_is_what_pandas_gives(panel):
    y, groups = panel
    features = [y.mean(), y.diff().mean(), y.diff().std(), y.apply(lambda s: acf(s.dropna())[1])]
    features = pd.concat(features, axis=1, keys=FEATURES)
    table = described(y, groups).describe()
    assert list(table.index) == FEATURES and list(table) == [0, 1, "between"]
    assert_allclose(table[[0, 1]], features.groupby(groups).median().T)
    features["volatility"] = np.log(features["volatility"])
    assert_allclose(
        table["between"], features.groupby(groups).transform("mean").var() / features.var()
    )


def test_integer_weights_act_as_repeats(panel):
    y, groups = panel
    weights = np.arange(18) % 4
    repeated = y.to_numpy().repeat(weights, axis=1)
    expected = described(repeated, groups.repeat(weights)).describe()
    assert_allclose(described(y, groups, series_weights=weights).describe(), expected)


def test_several_variables_have_separate_rows(panel):
    y, groups = panel
    table = described(np.stack([y.T, 3 * y.T**2], axis=-1), groups).describe()
    assert table.index.names == ["variable", "feature"]
    assert_allclose(table[4:], described(3 * y**2, groups).describe())


def test_a_change_is_per_period_and_a_gap_is_no_jump():
    y = pd.DataFrame(np.outer(np.arange(12.0), [2, 2, -1, -1]) + [0, 1, 2, 3])
    y.iloc[3:8, :2] = y.iloc[1::2, 2:] = np.nan
    table = described(y, [0, 0, 1, 1], freq=1).describe()
    assert_allclose(table.loc[["change", "volatility"], [0, 1]], [[2, -1], [0, 0]], atol=1e-12)
    assert np.isnan(table.loc["autocorrelation", 1])


def test_the_typical_series_lies_at_the_centre_and_not_at_the_median_likelihood():
    rng = np.random.default_rng(0)
    levels = np.array([-3, 3, -2, 2, 0, -1, 1])
    y = pd.DataFrame(
        levels + np.outer(rng.normal(size=30), 1 + levels / 10), columns=list("abcdefg")
    )
    y += np.outer(np.arange(30), levels + 5) / 30
    results = MLGSSM(y, 1, 0, trend="c").fit(n_starts=1)
    assert "(typical: e;" in str(results.summary())
    loglike = pd.Series({name: results.component(series=name).llf for name in y})
    assert results.component().llf == loglike.median() != loglike["e"]


def test_a_short_series_is_less_typical_than_one_with_the_same_features():
    features = np.array([0.0, 1, 1, 2])[:, None, None].repeat(len(description.FEATURES), axis=2)
    distances = description._distances(features, np.array([20, 5, 20, 20]), np.zeros(4, dtype=int))
    assert_allclose(distances, [(3 / 8) ** 2, (3 / 4) ** 2, 0, (3 / 8) ** 2])
