"""Saving formulas that call functions which the user's script has imported or defined."""

import functools
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from patsy import bs, cc, center, cr, scale, standardize, te  # noqa: F401
from patsy import bs as spline  # noqa: F401
from patsy.builtins import C, I, Q, Sum  # noqa: F401

from mlgssm_stats import MLGSSM

nameless = functools.wraps(lambda x: x)(lambda x: x)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(3), range(20)])
    frame = pd.DataFrame(rng.random((60, 3)), index, ["y", "x", "w"])
    return frame.assign(kind=rng.integers(3, size=60))


@pytest.mark.parametrize(
    "terms",
    [
        "bs(x, df=4)",
        "spline(x, df=4)",
        "cr(x, df=3, constraints='center') + cc(w, df=3, constraints='center')",
        "te(cr(x, df=3), cr(w, df=3), constraints='center')",
        "center(x) + standardize(w) + scale(x * w)",
        "C(kind, Sum) + I(Q('x') ** 2)",
    ],
)
def test_patsys_functions_are_saved_with_what_they_learned(data, terms):
    model = MLGSSM.from_formula(f"y ~ {terms}", data, k_clusters=1, k_states=0)
    design = patsy.dmatrix(terms, data, return_type="dataframe")
    coef = np.linspace(1, 2, design.shape[1])
    results = model.smooth(
        model.pack(weights=[1], obs_cov=[[[1]]], obs_coef=[[coef]]), cov_type="none"
    )
    found = pickle.loads(pickle.dumps(results)).apply(data.loc[[1]]).fittedvalues
    assert_allclose(np.ravel(found), design.loc[1] @ coef)


def test_a_wrapped_lambda_is_still_refused(data):
    model = MLGSSM.from_formula("y ~ nameless(x)", data, k_clusters=1, k_states=0)
    with pytest.raises(ValueError, match="<lambda> cannot be imported"):
        pickle.dumps(model)
