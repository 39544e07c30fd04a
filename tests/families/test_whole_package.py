"""The families with the other options, and through the methods of the results."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from family_case import FAMILIES, LIMITS, model_of, panel
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mlgssm_stats import MLGSSMResults, cluster_similarity

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

TRUTH = np.arange(36) % 3 == 0
FUTURE = pd.DataFrame(
    {"x": 0.2, "w": -0.1, "size": 3},
    index=pd.MultiIndex.from_product([range(36), range(15)], names=["id", "t"]),
)
OPTIONS = {
    **{family: (family, {}) for family in FAMILIES},
    "no latent part": ("zero_inflated_poisson", {"k_states": 0, "shared": "inflate"}),
    "effects": ("binomial", {"k_states": 0, "re_formula": "w"}),
    "state and level": ("poisson", {"series_effects": "random", "shared": "dynamics"}),
    "fixed levels": ("poisson", {"k_states": 0, "series_effects": "fixed"}),
    "two states": ("poisson", {"k_states": 2}),
    "two variables": ("negative_binomial", {"formula": "y + z ~ x", "shared": "alpha"}),
    "two censored": ("censored", {"formula": "y + z ~ x", "k_states": 0, "re_formula": "1"}),
    "seasons": ("poisson", {"seasonal": 2, "series_seasonal": True, "k_states": 0}),
    "time effects": ("binomial", {"time_effects": "common", "membership_formula": "I(id % 2)"}),
    "state regressors": ("poisson", {"state_formula": "w", "initialization": "estimated"}),
    "continuous time": ("censored", {"continuous_time": True}),
    "brownian": ("poisson", {"continuous_time": True, "process": "brownian"}),
    "labels": ("binomial", {"known_labels": {0: 1}, "series_weights": 1 + np.arange(36) % 2}),
}


def data_of(family):
    data = panel(family, 36, 12, gap=1.5).astype({"y": float})
    data["z"] = np.roll(data["y"], 36)
    data.loc[[2, 20, 31], "y"] = np.nan
    return data.drop(index=range(43, 48))


def is_possible(family, values, trials=np.inf):
    if family == "censored":
        return ((values >= LIMITS[0]) & (values <= LIMITS[1])).all()
    return ((values >= 0) & (values % 1 == 0)).all() and (
        family != "binomial" or (values <= trials).all()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_a_fit_reports_predicts_and_survives_saving(name):
    family, options = OPTIONS[name]
    results = model_of(family, data := data_of(family), **options).fit(n_starts=2)
    assert results.mle_retvals["converged"]
    assert cluster_similarity(TRUTH, results.labels) > 0.8
    assert family in (text := str(results.summary(matrices=True))) and family in repr(results)
    future = {"exog": FUTURE}
    if "time_effects" in options:
        future["time_effects"] = 0.5
    forecast = results.get_forecast(2, **future).summary_frame()
    assert np.isfinite(forecast).all(axis=None)
    assert is_possible(family, forecast.filter(like="ci_").to_numpy(), 3)
    assert is_possible(family, results.simulate(3, anchor="end", rng=0, **future).to_numpy(), 3)
    assert results.impute().notna().all(axis=None)
    assert np.isfinite(results.test_serial_correlation()).all(axis=None)
    later = results.apply(data[data["id"] > 30])
    assert_allclose(later.posterior, results.posterior[31:], atol=1e-9)
    for plot in ("clusters", "means", "diagnostics", "spectra"):
        plt.close(getattr(results, f"plot_{plot}")())
    plt.close(results.plot_forecast(3, steps=2, **future))

    for remove_data in (False, True):
        results.save(file := io.BytesIO(), remove_data)
        loaded = MLGSSMResults.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary(matrices=True)) == text
        assert_frame_equal(loaded.get_forecast(2, **future).summary_frame(), forecast)
        assert_frame_equal(loaded.mean_paths(), results.mean_paths())
