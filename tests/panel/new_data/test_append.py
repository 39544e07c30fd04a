import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats._panel import append_periods, read_panel

KEYS = {"groups": "state", "time": "year"}


def test_a_mistyped_year_in_new_data_is_refused(wide):
    with pytest.raises(ValueError, match="19980.*mistyped"):
        append_periods(read_panel(wide), wide[:1].set_axis([19980]))


@pytest.mark.filterwarnings("ignore:.*no observed value")
@pytest.mark.parametrize("seed", range(20))
def test_appending_equals_reading_the_joined_data(long, seed, assert_same):
    rng = np.random.default_rng(seed)
    long = long.drop(columns=["oil", "size"]).assign(sales=long.sales.where(rng.random(24) > 0.4))
    long = long[(rng.random(24) > 0.2) | (long.year < 1992)].sample(frac=1, random_state=seed)
    later = long.year >= long.state.map({"AZ": 1992, "CA": 1995, "NY": 1999})
    panel = append_periods(read_panel(long[~later], **KEYS, exog="price"), long[later])
    joined = read_panel(long, **KEYS, exog="price")
    assert_same(panel, joined)
    assert panel.index.series.equals(joined.index.series)


def test_rows_without_times_continue_after_the_end(wide, assert_same):
    panel, rest, oil = read_panel(wide[:5], exog=np.arange(5)), wide[5:], np.arange(5, 8)
    for new in (rest.iloc[:, ::-1], rest.to_numpy(), list(rest.to_numpy().T)):
        assert_same(append_periods(panel, new, exog=oil), read_panel(wide, exog=np.arange(8)))
    ragged = append_periods(read_panel([[1, 2], [3]]), [[4], [5, 6]])
    assert_same(ragged, read_panel([[1, 2, 4], [3, 5, 6]]))


def test_a_series_that_was_empty_comes_back_in_its_place(wide, assert_same):
    wide.loc[:1994, "CA"] = np.nan
    with pytest.warns(ValueWarning, match="'CA'"):
        panel = read_panel(wide[:5])
    assert_same(append_periods(panel, wide[5:]), read_panel(wide))


def test_overlap_and_unknown_series_are_named(wide):
    panel = read_panel(wide[:5])
    with pytest.raises(ValueError, match="'AZ' already runs to 1994"):
        append_periods(panel, wide[4:])
    with pytest.raises(ValueError, match="'TX' is not in the fitted data"):
        append_periods(panel, wide[5:].assign(TX=1.0))
    with pytest.raises(ValueError, match="2 series without names"):
        append_periods(panel, np.ones((1, 2)))
