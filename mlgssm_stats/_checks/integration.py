"""Check a family's log-likelihood at the estimate, by integrating more exactly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._data.store import Shard
from .._prediction.filtered import Filtered

_ENOUGH_VALUES = 5000
_FEWEST_SERIES = 20


class IntegrationError(NamedTuple):
    """What a more exact integral would add to the whole panel's log-likelihood."""

    change: float
    error: float  # its standard error, from the sampling of series and any simulation


def measure_integration_error(filtered: Filtered) -> IntegrationError:
    counted, cells = (
        np.flatnonzero(filtered.series_weights),
        filtered.likelihood.summary.cells.sum(),
    )
    size = min(max(_ENOUGH_VALUES * filtered.n_series // cells, _FEWEST_SERIES), len(counted))
    chosen = counted[np.linspace(0, len(counted) - 1, size).round().astype(int)]
    finer = filtered.engine.finer_loglike(Shard(filtered.store.take(chosen)))
    posterior, change = filtered.posterior[chosen], finer - filtered.memberships.loglike[chosen]
    changes = logsumexp(np.where(posterior > 0, change, 0), b=posterior, axis=1)
    changes *= (
        filtered.series_weights[chosen]
        * filtered.total_weight
        / filtered.series_weights[chosen].sum()
    )
    return IntegrationError(float(changes.sum()), float(changes.std() * np.sqrt(size)))
