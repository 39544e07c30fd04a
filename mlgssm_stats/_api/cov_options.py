"""Read ``cov_type`` and ``cov_kwds``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, get_args

from .._common.arguments import choice, count
from .._common.types import CovType
from .._data.summary import PanelSummary
from .._inference.covariance import CovOptions
from .._inference.twoway import default_lags


def read_cov_options(
    cov_type: CovType, cov_kwds: Mapping[str, Any] | None, summary: PanelSummary
) -> CovOptions:
    choice(cov_type, "cov_type", get_args(CovType))
    given = {} if cov_kwds is None else cov_kwds
    if not isinstance(given, Mapping):
        raise TypeError(f'cov_kwds must be a dict such as {{"maxlags": 2}}, not {given!r}.')
    known = ["maxlags"] if cov_type == "twoway" else []
    if unknown := [name for name in given if name not in known]:
        raise ValueError(
            f'cov_type="{cov_type}" does not take {unknown} in cov_kwds. The only option is '
            'maxlags, of cov_type="twoway".'
        )
    if cov_type != "twoway":
        return CovOptions(cov_type)
    if summary.n_series < 2:
        raise ValueError('cov_type="twoway" compares series, and there is only one. Use "oim".')
    if given.get("maxlags") is None:
        return CovOptions(cov_type, default_lags(summary))
    maxlags = count(given["maxlags"], "maxlags", least=0)
    if maxlags >= (periods := summary.n_periods - summary.first_entry):
        raise ValueError(f"maxlags={maxlags} is too many: the panel has {periods} periods.")
    return CovOptions(cov_type, maxlags)
