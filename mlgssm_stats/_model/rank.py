"""Refuse regressors that the data cannot tell apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common.linalg import TINY
from .._common.wording import few

_COLLINEAR = 1e-10  # a singular value of columns of unit length that is rounding error
_MOST_NAMED = 15
_INVOLVED = 1e-6  # a column's share in the combination that vanishes


def check_rank(factor: np.ndarray, names: Sequence[str], argument: str) -> None:
    """``factor`` has the Gram matrix of the columns ``names``, which came from ``argument``."""
    if not names:
        return
    _, values, vectors = np.linalg.svd(factor / np.maximum(np.linalg.norm(factor, axis=0), TINY))
    involved = _involved(values, vectors, names)
    culprits = few(involved, _MOST_NAMED)
    if len(involved) == 1:
        raise ValueError(f"{argument}: the column {culprits} is zero wherever it counts. Drop it.")
    if involved:
        raise ValueError(f"{argument}: the columns {culprits} are collinear. Drop one of them.")


def check_not_absorbed(
    whole: np.ndarray, within: np.ndarray, names: Sequence[str], message: str
) -> None:
    """The factors are those of the columns as they are, and net of some other term.

    What that absorbs takes the place of the first {} in the ``message``.
    """
    _, values, vectors = np.linalg.svd(within / np.maximum(np.linalg.norm(whole, axis=0), TINY))
    if culprits := _involved(values, vectors, names):
        what = (
            culprits[0] if len(culprits) == 1 else f"a combination of {few(culprits, _MOST_NAMED)}"
        )
        if len(culprits) == np.count_nonzero(values < _COLLINEAR):
            what = " and ".join(culprits) if len(culprits) <= 2 else few(culprits, _MOST_NAMED)
        raise ValueError(message.replace("{}", what, 1))


def _involved(values: np.ndarray, vectors: np.ndarray, names: Sequence[str]) -> list[str]:
    flags = (np.abs(vectors[values < _COLLINEAR]) > _INVOLVED).any(axis=0)
    return [name for name, flag in zip(names, flags, strict=True) if flag]
