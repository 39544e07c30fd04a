"""Wording shared by the errors and warnings about data."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Collection
from itertools import islice

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

# How many labels a message lists.
SHORT_LIST = 3  # to show a pattern
EXAMPLES = 5  # to show valid labels beside the ones at fault
_USUAL_LIST = 10
LONG_LIST = 20  # where the user may want to look each one up
_INTERNAL_MODULES = ("mlgssm_stats", "functools")  # functools calls our cached properties
_LONGEST_LABEL = 60  # characters; a footnote read as a label would fill the message


def show(label: object) -> str:
    """Format a label or value for a message, as the user would write it."""
    if isinstance(label, str):
        if len(label) > _LONGEST_LABEL:
            return repr(label[: _LONGEST_LABEL - len("...")] + "...")
        return repr(str(label))
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label).partition(" ")[0]  # its date() knows only the years 1 to 9999
    if isinstance(label, np.floating) and label.is_integer():
        return str(int(label))
    return str(label)


def listing(labels: Collection[object], limit: int = _USUAL_LIST) -> str:
    """Format the first few labels for a message, and say how many more there are."""
    shown = ", ".join(show(label) for label in islice(labels, limit)) or "none"
    return shown if len(labels) <= limit else f"{shown} and {len(labels) - limit} more"


def warn(message: str, category: type[Warning] = ValueWarning) -> None:
    """Issue a warning that points at the user's line of code, not at a line of this package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INTERNAL_MODULES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
