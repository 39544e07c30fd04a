"""Apply an estimate to new series, or to its series with new periods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.data_types import GivenEffects, Key, PanelLike, RegressorsLike
from .._data.store import MemoryStore
from .._panel import (
    Panel,
    append_periods,
    native,
    native_values,
    read_like,
    warn_of_lost_options,
)
from .._prediction.filtered import Filtered
from .._prediction.given_effects import carry_over
from .combinations import check_combination
from .fitting import FitArguments, fit_model
from .records import Records
from .series_checks import warn_of_returning
from .setup import ModelSetup
from .sharded import is_dask_frame
from .source import Reading


def read_new_series(
    filtered: Filtered,
    endog: PanelLike,
    groups: Key | None,
    time: Key | None,
    **regressors: RegressorsLike | None,
) -> Panel:
    """Read new series with the variables, regressors and calendar of the present panel."""
    _check_arguments(filtered, endog, regressors)
    endog, groups, time = native(endog), native_values(groups), native_values(time)
    if filtered.formulas:
        return filtered.formulas.read_like(filtered.index, endog, groups=groups, time=time)
    return read_like(filtered.index, endog, groups=groups, time=time, **regressors)


def read_new_periods(
    setup: ModelSetup,
    filtered: Filtered,
    endog: PanelLike,
    groups: Key | None,
    time: Key | None,
    **regressors: RegressorsLike | None,
) -> Panel:
    """Read later periods of the present series, and return the whole panel with them added."""
    _check_arguments(filtered, endog, regressors)
    endog, groups, time = native(endog), native_values(groups), native_values(time)
    old = Panel(setup.data.gather(), filtered.index)
    if filtered.formulas:
        panel = filtered.formulas.append_periods(old, endog, groups=groups, time=time)
    else:
        panel = append_periods(old, endog, groups=groups, time=time, **regressors)
    warn_of_returning(filtered.structure, old.index, panel.index)
    return panel


def on_panel(
    setup: ModelSetup,
    records: Records,
    panel: Panel,
    refit: bool,
    fit_kwargs: Mapping[str, Any] | None,
    time_effects: GivenEffects | None,
) -> tuple[ModelSetup, Records]:
    """Return the model and its results on another panel, at the same estimate unless ``refit``."""
    check_combination(fit_kwargs=bool(fit_kwargs), refit=bool(refit))
    estimate, old, _ = records
    panel, blocks, known_effects = carry_over(old, panel, time_effects, refit)
    # A refit projects the first states on all the data, as a new model of them would.
    index = replace(panel.index, openings=None) if refit else panel.index
    reading = Reading(setup.settings, index, MemoryStore(panel.arrays), setup.formulas)
    new = ModelSetup.read(reading, to_fit=refit)
    layout = new.structure.layout
    params = layout.pack(blocks)
    positions = layout.positions_of_names(old.structure.layout.names)
    fixed = {int(positions[at]): value for at, value in old.likelihood.fixed.items()}
    if refit:
        warn_of_lost_options(old.index, new.index)
        keywords = {"method": old.likelihood.method, **estimate.cov_options.refit(fit_kwargs or {})}
        arguments = FitArguments.from_keywords(keywords, "fit_kwargs")
        start = params if arguments.start_labels is None else None
        return new, fit_model(new, start, arguments, fixed)

    likelihood = replace(new.likelihood, fixed=fixed, classifies=old.likelihood.classifies)
    llf = likelihood.evaluate(params, score=False, floor=False).reported_llf
    if not np.isfinite(llf):
        raise ValueError(
            "The new data have no likelihood at these parameters: a forecast variance is zero "
            "or overflows. Check their units, and for a long gap under an explosive cluster."
        )
    filtered = Filtered(
        likelihood=likelihood,
        index=new.index,
        formulas=new.formulas,
        params=params,
        llf=llf,
        known_effects=known_effects,
        in_sample=False,
    )
    return new, Records.of(estimate, filtered)


def _check_arguments(filtered: Filtered, endog: object, regressors: Mapping[str, object]) -> None:
    """Refuse new data on Dask, and separate regressors for a model from a formula."""
    if is_dask_frame(endog):
        raise TypeError(
            "endog cannot be a Dask DataFrame here. Call .compute() on it, or keep it on the "
            "workers with MLGSSM(endog, ...).smooth(results.params)."
        )
    given = [name for name, value in regressors.items() if value is not None]
    if filtered.formulas and given:
        raise ValueError(
            f"{given[0]} cannot be passed to a model from a formula. Put its raw columns in the "
            "frame with the outcomes."
        )
