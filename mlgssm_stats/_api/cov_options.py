"""Read ``cov_type`` and ``cov_kwds``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, get_args

import pandas as pd

from .._common.arguments import choice, count
from .._common.types import CovType
from .._inference.covariance import CovOptions
from .._inference.twoway import check_size, default_lags
from .._panel import read_groups
from .combinations import check_combination
from .setup import ModelSetup


def read_cov_options(
    cov_type: CovType, cov_kwds: Mapping[str, Any] | None, setup: ModelSetup
) -> CovOptions:
    """Check the options of the parameters' covariance against the data, and fill in defaults."""
    choice(cov_type, "cov_type", get_args(CovType))
    given, summary = {} if cov_kwds is None else cov_kwds, setup.likelihood.summary
    if not isinstance(given, Mapping):
        raise TypeError(f'cov_kwds must be a dict such as {{"maxlags": 2}}, not {given!r}.')
    check_combination(**vars(setup.settings), cov_type=cov_type, cov_kwds=given)
    if unknown := [name for name in given if name not in ("groups", "maxlags")]:
        raise ValueError(
            f'cov_type="{cov_type}" does not take {unknown} in cov_kwds. The only options are '
            'groups, of cov_type="cluster", and maxlags, of cov_type="twoway".'
        )
    if cov_type in ("cluster", "twoway") and summary.n_series < 2:
        raise ValueError(
            f'cov_type="{cov_type}" compares series, and there is only one. Use "oim".'
        )
    if given.get("groups") is not None:
        return CovOptions(cov_type, groups=_read_groups(setup, given["groups"]))
    if cov_type != "twoway":
        return CovOptions(cov_type)
    check_size(setup.structure, summary)
    if given.get("maxlags") is None:
        return CovOptions(cov_type, default_lags(summary))
    maxlags = count(given["maxlags"], "maxlags", least=0)
    if maxlags >= (periods := summary.n_periods - summary.first_entry):
        raise ValueError(f"maxlags={maxlags} is too many: the panel has {periods} periods.")
    return CovOptions(cov_type, maxlags)


def _read_groups(setup: ModelSetup, given: Any) -> pd.Series:
    """Number the groups of ``cov_type="cluster"``, for the series that have a positive weight."""
    argument = 'cov_kwds["groups"]'
    if setup.source is not None:
        given = setup.source.by_series(given, argument)
    elif isinstance(given, str):
        raise ValueError(
            f"{argument}={given!r} names a column, but this model no longer has the table that it "
            "was built from. Pass a Series that is indexed by series."
        )
    groups = read_groups(setup.index, given, argument)
    if groups.nunique() < 2:
        raise ValueError(f"{argument} puts all series in one group, and needs at least two.")
    return groups
