"""The note on the rows of a summary whose Wald intervals cannot be trusted."""

from __future__ import annotations

import json
from collections.abc import Mapping

import numpy as np

from .._common.wording import clusters_named
from .estimates import Row
from .tables import MARK


def note_on_marks(sections: Mapping[str, list[Row]]) -> str:
    """Give the reasons for the marks and the calls for sound intervals; nothing if none."""
    rows = [row for part in sections.values() for row in part if row.doubts]
    if not rows:
        return ""
    reasons = []
    for reason in dict.fromkeys(reason for row in rows for reason in row.doubts):
        clusters = [max(row.cluster, 0) for row in rows if reason in row.doubts]
        reasons.append(f"In {clusters_named(np.bincount(clusters) > 0)}, {reason}.")
    calls = ['results.dynamics(method="profile")'] * any(row.parameter is None for row in rows)
    if names := list(dict.fromkeys(row.parameter for row in rows if row.parameter)):
        listed = json.dumps(names, ensure_ascii=False)
        calls.append(f'results.conf_int(method="profile", params={listed})')
    return (
        f"Do not trust the standard errors and intervals of the rows marked {MARK}, for the data "
        f"leave these doubts open. {' '.join(reasons)} For profile-likelihood intervals, use "
        f"{' and '.join(calls)}"
    )
