import pytest
from ragged_case import case, results  # noqa: F401

from mlgssm_stats import MLGSSM


@pytest.fixture(scope="session")
def two_ar():
    """From a panel to its results under two clusters of AR(1) plus noise."""

    def smooth(data, phi=(0.9, -0.5), weights=(0.6, 0.4), extra=None, **options):
        options.setdefault("initialization", "stationary")
        model = MLGSSM(data, k_states=1, **options)
        matrices = {"transition": phi, "design": [1, 1], "state_cov": [1, 0.2], "weights": weights}
        return model.smooth(model.pack(obs_cov=[0.3, 0.1], **matrices, **extra or {}))

    return smooth
