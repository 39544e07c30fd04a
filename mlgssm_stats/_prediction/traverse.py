"""Go through a shard's series batch by batch, with the paths that suit the system."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._data.progress import tick
from .._data.store import Shard
from .._engines.kalman.system import System
from .._model.prior import Prior
from .own_paths import OwnPaths
from .paths import Paths

_KEPT_VALUES = 4_000_000  # about how many floats the paths of one batch take


def each_batch(
    shard: Shard, system: System, prior: Prior, smooth: bool = False, kept: int = 0
) -> Iterator[Paths]:
    """The paths of all the shard's series, with the empty rows at their ends.

    The batches leave room for ``kept`` values of the caller's for each series and period.
    """
    clusters, d, width = system.coef.shape
    q = system.k_effects
    each_period = d + width + d * d // 2 + q * (q + 4 * d)
    cells = max(_KEPT_VALUES * system.k_endog // (clusters * each_period + kept), 1)
    kind = OwnPaths if system.heterogeneity else Paths
    for batch in shard.make_batches(shard.arrays.lengths, cells):
        tick()
        yield kind(shard.arrays, batch, system, prior, smooth)


def by_row(
    shard: Shard,
    system: System,
    prior: Prior,
    function: Callable[..., tuple[np.ndarray, ...]],
    *arguments: Any,
    smooth: bool = False,
) -> list[np.ndarray]:
    """Each (S, T, ...) array of ``function(paths, *arguments)``, for the rows of the shard."""
    tables: list[np.ndarray] = []
    for paths in each_batch(shard, system, prior, smooth):
        parts = function(paths, *arguments)
        if not tables:
            tables = [np.empty((len(shard.arrays.endog), *part.shape[2:])) for part in parts]
        for table, part in zip(tables, parts, strict=True):
            table[paths.rows[paths.inside]] = part[paths.inside]
    return tables
