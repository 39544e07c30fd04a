"""Phrases that notes and warnings share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def clusters_named(flags: np.ndarray) -> str:
    """Return a phrase that names the flagged clusters, such as "clusters 0, 1 and 3"."""
    numbers = [str(k) for k in np.flatnonzero(flags)]
    return f"{'cluster' if len(numbers) == 1 else 'clusters'} {joined(numbers)}"


def joined(items: Sequence[str], word: str = "and") -> str:
    """Join strings as a sentence lists them, as in "a, b and c"."""
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {word} {items[-1]}"


def few(names: Sequence[str], most: int = 6) -> str:
    """Join the first few names with commas, and say how many more there are."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
