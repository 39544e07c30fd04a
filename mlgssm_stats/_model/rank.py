"""Refuse regressors that the data cannot tell apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common.linalg import TINY

_COLLINEAR = 1e-10  # a singular value of columns of unit length that is rounding error
_INVOLVED = 1e-6  # a column's share in the combination that vanishes


def check_rank(factor: np.ndarray, names: Sequence[str], argument: str) -> None:
    """``factor`` has the Gram matrix of the columns ``names``, which came from ``argument``."""
    if not names:
        return
    _, values, vectors = np.linalg.svd(factor / np.maximum(np.linalg.norm(factor, axis=0), TINY))
    involved = (np.abs(vectors[values < _COLLINEAR]) > _INVOLVED).any(axis=0)
    culprits = ", ".join(name for name, flag in zip(names, involved, strict=True) if flag)
    if involved.sum() == 1:
        raise ValueError(f"{argument}: the column {culprits} is zero wherever it counts. Drop it.")
    if involved.any():
        raise ValueError(f"{argument}: the columns {culprits} are collinear. Drop one of them.")
