import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import random_matrices

from mlgssm_stats import MLGSSM

VALUES = np.random.default_rng(0).normal(size=(20, 6))


def test_pack_and_unpack_lose_nothing_and_names_follow_the_entries():
    rng = np.random.default_rng(1)
    endog = [pd.DataFrame(rng.normal(size=(9, 2)), columns=["a", "b"]) for _ in range(3)]
    x = pd.DataFrame({"price": rng.normal(size=9)})
    model = MLGSSM(endog, exog=x, exog_state=x, trend="c")
    m = random_matrices(rng, p=2, k_exog=2, k_state=1)
    params = pd.Series(model.pack(**m), model.param_names)
    for name, value in m.items():
        assert_allclose(getattr(model.unpack(params[::-1]), name), value)
    assert params["transition.1.2[1]"] == m["transition"][1, 0, 1]
    assert params["beta.price.b[0]"] == m["obs_coef"][0, 1, 1]
    assert params["state.2.price[1]"] == m["state_coef"][1, 1, 0]
    assert_array_equal(model.pack(**vars(model.unpack(params))), params)
    assert_array_equal(model.smooth(params).params, params)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"weights": [0.5, 0.6]}, "sum to one"),
        ({"transition": np.eye(2)}, r"transition must have shape \(2, 2, 2\)"),
        ({"state_cov": [[[1, 0.5], [0, 1]]] * 2}, "state_cov must be symmetric"),
        ({"state_cov": [[[1, 2], [2, 1]]] * 2}, "not positive semidefinite"),
        ({"obs_cov": [1, np.nan]}, "obs_cov has a value that is not finite"),
        ({"design": None}, "pack needs design"),
        ({"obs_coef": [1, 1]}, "no obs_coef"),
        ({"transition": [np.eye(2)] * 2}, "stationary first state"),
    ],
)
def test_pack_names_the_matrix_at_fault(change, message):
    m = random_matrices(np.random.default_rng(2), first_state=False)
    with pytest.raises(ValueError, match=message):
        MLGSSM(VALUES, initialization="stationary").pack(**m | change)
