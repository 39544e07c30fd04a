"""Whole jobs on the reference engine, which takes no shortcut, beside those on the tuned one."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ar_panel
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM
from mlgssm_stats._engines.kalman import passes
from mlgssm_stats._engines.protocol import Shortcuts
from mlgssm_stats._engines.reference.engine import ReferenceEngine
from mlgssm_stats._fitting.origin import nearer_origin
from mlgssm_stats._likelihood import likelihood

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
QUIET = {"rng": 0, "disp": False, "n_jobs": 1}


def panel():
    rng = np.random.default_rng(0)
    values, groups = ar_panel(rng, (0.8, -0.6), each=20, periods=25, noise=0.8)
    index = pd.MultiIndex.from_product([range(40), range(25)], names=["id", "t"])
    x = rng.normal(size=len(index))
    y = (values + 2 * groups).T.ravel() + x / 2
    return pd.DataFrame({"y": np.where(rng.random(len(y)) < 0.05, np.nan, y), "x": x}, index)


def use_reference_engine(monkeypatch):
    monkeypatch.setattr(likelihood, "choose_engine", lambda structure: ReferenceEngine)
    monkeypatch.setattr(passes.Versions, "run", lambda *_: pytest.fail("The tuned kernel ran."))


def test_the_reference_engine_takes_no_shortcut():
    assert ReferenceEngine.shortcuts == Shortcuts() and not any(Shortcuts())


@pytest.mark.parametrize(
    "options",
    [
        {"k_states": 1, "trend": "c"},
        {"k_states": 1, "trend": "c", "initialization": "diffuse"},
        {"k_states": 1, "trend": "c", "series_effects": "random", "series_scale": "random"},
        {"k_states": 1, "series_effects": "fixed", "series_scale": "fixed", "exog_scale": ["x"]},
        {"component": partial(SARIMAX, order=(1, 0, 1)), "trend": "c"},
    ],
    ids=["plain", "diffuse", "random", "fixed", "component"],
)
def test_a_fit_with_its_summary_forecast_and_bootstrap_equals_the_tuned_one(options, monkeypatch):
    def job(tuned=None):
        model = MLGSSM(panel(), 2, exog=["x"], **options)
        results = model.fit(**QUIET)
        rows = pd.MultiIndex.from_product([range(40), [25, 26]], names=["id", "t"])
        future = pd.DataFrame({"x": np.linspace(-1, 1, 80)}, rows)
        forecast = results.get_forecast(2, exog=future).summary_frame()
        # The draws of a seed follow the last digits of the estimate, so both take the same one.
        bootstrap = model.smooth((tuned or results).params).bootstrap(3, **QUIET)
        return results, str(results.summary()), forecast, bootstrap

    tuned, tuned_summary, tuned_forecast, tuned_bootstrap = job()
    use_reference_engine(monkeypatch)
    plain, summary, forecast, bootstrap = job(tuned)
    assert_allclose(plain.llf, tuned.llf, rtol=0, atol=1e-6)
    assert_array_equal(plain.labels, tuned.labels)
    assert_allclose(plain.params, tuned.params, atol=1e-4)
    assert_allclose(plain.bse, tuned.bse, rtol=1e-3)
    assert [one.name for one in plain.diagnoses] == [one.name for one in tuned.diagnoses]
    labels = [[line.split()[:1] for line in text.splitlines()] for text in (summary, tuned_summary)]
    assert labels[0] == labels[1]
    assert_allclose(forecast, tuned_forecast, atol=1e-4)
    # Very large degrees of freedom all stand for infinity, so their inverses are compared.
    powers = np.where(tuned.params.index.str.startswith("scale_df"), -1, 1)
    assert_allclose(bootstrap.params**powers, tuned_bootstrap.params**powers, 1e-2, 1e-3)


def test_time_effects_reach_the_same_maximum_and_keep_its_variances(monkeypatch):
    model = MLGSSM(panel(), 2, 1, exog=["x"], time_effects="common", initialization="stationary")
    tuned = model.fit(**QUIET)
    maximum = tuned._estimate.precision.maximum
    assert (
        tuned.params["state_cov.1.1[0]"]
        > 1.02 * pd.Series(maximum, tuned.params.index)["state_cov.1.1[0]"]
    )
    use_reference_engine(monkeypatch)
    plain = model.fit(**QUIET)
    assert_allclose(plain.params, maximum, atol=1e-4)
    # The tuned errors are those at the maximum, widened for the time effects' degrees of freedom.
    assert_allclose(plain.bse / tuned.bse, np.where(tuned.bse > 0, 0.97, np.nan), atol=0.035)


def test_distant_outcomes_are_centred_only_by_an_engine_that_asks_for_it(monkeypatch):
    far = MLGSSM(panel() + 1e9, 2, 1, exog=["x"], trend="c")._setup.likelihood
    assert nearer_origin(far) is not None
    use_reference_engine(monkeypatch)
    assert nearer_origin(far) is None
