import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel, random_matrices

from mlgssm_stats import MLGSSM
from mlgssm_stats._likelihood import held


def case(**options):
    rng = np.random.default_rng(0)
    values = ar_panel(rng, each=150, periods=6)[0]
    values[2] = values[4, :5] = np.nan
    exog = rng.normal(size=(300, 6, 1))
    weights = rng.uniform(0.5, 2, 300)
    model = MLGSSM(values, 2, 1, exog=exog, trend="t", series_weights=weights, **options)
    likelihood = model._setup.likelihood
    points = (likelihood.structure.generic(likelihood.summary, rng) for _ in range(2))
    return likelihood, *map(likelihood.layout.pack, points)


@pytest.mark.parametrize("piece", [500, 1_000_000])
@pytest.mark.parametrize(
    "options, is_condensed",
    [({}, True), ({"series_effects": "random"}, True), ({"series_scale": "random"}, False)],
)
def test_it_is_the_sum_of_the_clusters_likelihoods_by_the_posterior(
    monkeypatch, piece, options, is_condensed
):
    monkeypatch.setattr(held, "_PIECE_VALUES", piece)
    likelihood, here, there = case(**options)
    weights = likelihood.memberships(here).posterior * likelihood.store.by_series("weight")[:, None]
    loglike, log_prior, _ = likelihood.memberships(there)
    found = held.with_memberships_held(likelihood, here)
    assert_allclose(found.loglike(there), np.sum(weights * (loglike + log_prior)), rtol=1e-11)
    assert (sum(found.store.map(lambda shard: shard.arrays.n_series)) < 100) == is_condensed


def test_series_with_a_singular_covariance_are_not_condensed():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(300, 5, 1))
    model = MLGSSM(values[:, 1:], 2, 1, exog=values[:, :-1])
    params = model.pack(**random_matrices(rng, 2, 1, k_exog=1))
    found = held.with_memberships_held(model._setup.likelihood, params)
    assert found.store.gather().n_series > 500
