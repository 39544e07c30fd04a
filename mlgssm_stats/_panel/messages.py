"""Wording shared by the errors and warnings about data."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning


def show(label: Any) -> str:
    """A label or value as the user would write it."""
    if isinstance(label, str):
        return repr(str(label) if len(label) <= 60 else label[:57] + "...")
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    if isinstance(label, np.floating) and label.is_integer():
        return str(int(label))
    return str(label)


def listing(labels: Collection[Any], limit: int = 10) -> str:
    """The first few labels, and how many more there are."""
    shown = ", ".join(show(label) for label in islice(labels, limit)) or "none"
    return shown if len(labels) <= limit else f"{shown} and {len(labels) - limit} more"


def warn(message: str, category: type[Warning] = ValueWarning) -> None:
    """Warn at the user's own line, however deep in the package the call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mlgssm_stats"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
