"""Refuse regressors that are collinear, or that another term absorbs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common.linalg import TINY, least_squares
from .._common.wording import few

_COLLINEAR = 1e-10  # a singular value of columns of unit length that is rounding error
_MOST_NAMED = 15
_INVOLVED = 1e-6  # a column's share in the combination that vanishes


def collinear(factor: np.ndarray, names: Sequence[str]) -> list[str]:
    """Return the names of any collinear columns, given a factor of their Gram matrix."""
    if not names:
        return []
    _, values, vectors = np.linalg.svd(factor / np.maximum(np.linalg.norm(factor, axis=0), TINY))
    return _involved(values, vectors, names)


def check_rank(factor: np.ndarray, names: Sequence[str], argument: str) -> None:
    """Raise a ValueError that names any collinear columns, given a factor of their Gram matrix."""
    involved = collinear(factor, names)
    listed = few(involved, _MOST_NAMED)
    if len(involved) == 1:
        raise ValueError(f"{argument}: the column {listed} is zero wherever it counts. Drop it.")
    if involved:
        raise ValueError(f"{argument}: the columns {listed} are collinear. Drop one of them.")


def check_not_absorbed(
    whole: np.ndarray, within: np.ndarray, names: Sequence[str], message: str
) -> None:
    """Raise a ValueError if another term of the model absorbs some regressors.

    ``whole`` and ``within`` are factors of their Gram matrix before and after removing that term.
    The absorbed regressors' names replace the first {} in the ``message``.
    """
    _, values, vectors = np.linalg.svd(within / np.maximum(np.linalg.norm(whole, axis=0), TINY))
    if listed := _involved(values, vectors, names):
        what = listed[0] if len(listed) == 1 else f"a combination of {few(listed, _MOST_NAMED)}"
        if len(listed) == np.count_nonzero(values < _COLLINEAR):
            what = " and ".join(listed) if len(listed) <= 2 else few(listed, _MOST_NAMED)
        raise ValueError(message.replace("{}", what, 1))


def check_not_explained(
    columns: np.ndarray, others: np.ndarray, names: Sequence[str], message: str
) -> None:
    """Do as ``check_not_absorbed`` for a term that consists of the columns ``others``."""
    if others.size and names and not collinear(columns, names):  # that is a fault of theirs alone
        left = columns - others @ least_squares(others, columns)
        check_not_absorbed(columns, left, names, message)


def _involved(values: np.ndarray, vectors: np.ndarray, names: Sequence[str]) -> list[str]:
    """Return the names of the columns that take part in a null vector of an SVD."""
    flags = (np.abs(vectors[values < _COLLINEAR]) > _INVOLVED).any(axis=0)
    return [name for name, flag in zip(names, flags, strict=True) if flag]
