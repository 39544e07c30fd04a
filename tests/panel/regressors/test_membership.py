import numpy as np
import pandas as pd
import pytest

from mlgssm_stats._panel import read_panel
from mlgssm_stats._panel.read import panel_to_fit, read_inputs
from mlgssm_stats._panel.regressors.kinds import MEMBERSHIP

pytestmark = pytest.mark.filterwarnings("error")
KEYS = {"groups": "state", "time": "year"}


def test_membership_covariates_come_one_row_a_series(long):
    size = long.groupby("state")["size"].first()
    endog = long[["state", "year", "sales"]][::-1]
    for covariates in (
        size[::-1],
        size.to_numpy(),
        size.reset_index(),
        size.to_dict(),
        {"size": size},
        long["size"].where(long.year > 1991),
        long["size"].to_numpy()[::-1],
        long.set_index(["state", "year"])["size"],
    ):
        arrays = read_panel(endog, **KEYS, exog_membership=covariates).arrays
        assert arrays.membership.tolist() == [[1, 1.5], [1, 4], [1, 2]]


def test_the_membership_constant_is_added_only_if_wanted_and_absent(wide):
    given = pd.DataFrame({"a": [1.0, 2, 3], "two": 2.0}, wide.columns)
    assert read_panel(wide, exog_membership=given).index.membership_names == ["a", "two"]
    inputs = read_inputs(wide, None, None, {MEMBERSHIP: given.a})
    panel = panel_to_fit(*inputs, membership_constant=False)
    assert panel.index.membership_names == ["a"]
    assert read_panel(wide).arrays.membership.shape == (3, 0)


def test_bad_membership_covariates_name_the_series(long, wide):
    for covariates, message in [
        (long.set_index("state").price, "changes within series 'AZ'"),
        (pd.Series({"AZ": 1, "NY": 2}), "lacks the series 'CA'"),
        (pd.Series({"AZ": 1, "CA": None, "NY": 2}), "missing or infinite for series 'CA'"),
        (pd.Series({"AZ": "west", "CA": "west", "NY": "east"}), "get_dummies"),
        (np.ones(4), "4 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_panel(wide, exog_membership=covariates)
