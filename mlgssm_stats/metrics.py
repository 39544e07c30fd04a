"""Compare a clustering with known groups."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._panel import native_values


def cluster_similarity(true: ArrayLike | pd.Series, predicted: ArrayLike | pd.Series) -> float:
    """Return the similarity of two partitions, as Umatani et al. (2023) measure it.

    For each true group G, take the cluster A with the largest ``2 |G & A| / (|G| + |A|)``. The
    similarity is the mean of that over the groups: 1 if the partitions agree, whatever their names.

    Parameters
    ----------
    true, predicted : array_like
        A label for each series. Two pandas Series are matched by their index.

    Returns
    -------
    float

    Examples
    --------
    >>> from mlgssm_stats import cluster_similarity
    >>> cluster_similarity(["a", "a", "b", "b"], [1, 1, 0, 0])
    1.0
    >>> round(cluster_similarity(["a", "a", "b", "b"], [0, 0, 0, 1]), 2)
    0.73
    """
    if isinstance(true, pd.Series) and isinstance(predicted, pd.Series):
        odd = true.index.symmetric_difference(predicted.index, sort=False)
        if len(odd):
            raise ValueError(
                f"true and predicted label different series: {list(odd[:5])} are in only one. To "
                "match them by position, pass arrays."
            )
        predicted = predicted if predicted.index.equals(true.index) else predicted[true.index]
    codes = []
    for name, labels in (("true", true), ("predicted", predicted)):
        if np.ndim(labels) != 1 or not np.size(labels):
            raise ValueError(f"{name} must hold one label for each series.")
        codes.append(pd.factorize(pd.Series(native_values(labels)))[0])
        if codes[-1].min() < 0:
            raise ValueError(f"{name} has missing labels. Drop those series from both.")
    if len(codes[0]) != len(codes[1]):
        raise ValueError(f"true has {len(codes[0])} labels, but predicted has {len(codes[1])}.")
    table = pd.crosstab(*codes).to_numpy()
    return float(
        np.mean((2 * table / np.add.outer(table.sum(axis=1), table.sum(axis=0))).max(axis=1))
    )
