"""Build another model of the same data, for ``with_options``.

A change of the model's options reuses the arrays that were read. So it also works after loading,
or after the user has changed the table. Only other regressors or keys need the table itself.
"""

from __future__ import annotations

import warnings
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._data.arrays import ROW_FIELDS, SERIES_FIELDS, PanelArrays
from .._data.store import MemoryStore, RemovedStore
from .._diagnosis.case import Choices
from .._panel import KINDS, has_intercept
from .._prediction.outliers import Outliers
from .settings import OPTIONS, Settings
from .setup import ModelSetup
from .source import Reading, Source

_INTERCEPT = "Intercept"  # patsy's name
_KEYS = ("groups", "time", "freq", "missing", "known_labels", "series_weights")


def with_options(
    setup: ModelSetup, changes: Mapping[str, Any], namespace: Mapping[str, Any]
) -> ModelSetup:
    """Return the model with some options changed. New formulas take names from ``namespace``."""
    regressors = [kind.formula_argument if setup.formulas else kind.argument for kind in KINDS]
    if unknown := sorted(set(changes) - {*OPTIONS, *_KEYS, *regressors}):
        raise TypeError(
            f"with_options does not take {unknown} for this model. It keeps the data, and can "
            f"change {', '.join([*OPTIONS, *regressors, *_KEYS])}."
        )
    settings = setup.changed_settings({name: changes[name] for name in changes if name in OPTIONS})
    of_data = {name: value for name, value in changes.items() if name not in OPTIONS}
    source = setup.source and replace(setup.source, settings=settings)
    if source:
        settings = source.implied_settings

    if of_data or _needs_table(setup, settings):
        source = _changed_source(setup, source, of_data, namespace)
        reading = _screened(setup, source.read())
    else:
        index = replace(setup.index, openings=None)
        reading = Reading(settings, index, setup.data, setup.formulas)
        if setup.formulas and settings.has_constant and _INTERCEPT in setup.index.exog_names:
            reading = _without_intercept(reading)
    new = ModelSetup.read(reading, to_fit=True)
    before, after = options_of(setup), options_of(new)
    earlier = [(name, before[name]) for name in before if before[name] != after[name]]
    return replace(new, outliers=setup.outliers, source=source, history=(*setup.history, *earlier))


def options_of(setup: ModelSetup) -> dict[str, Any]:
    """Return the model's options with their defaults, and the text of its formulas."""
    options = {name: getattr(setup.settings, name) for name in OPTIONS}
    if setup.formulas:
        options |= {kind.formula_argument: text for kind, text in setup.formulas.texts.items()}
    return options


def choices_of(setup: ModelSetup) -> Choices:
    """Return what a diagnosis must know of the model to propose only remedies that will run."""
    is_screened = setup.outliers is not None
    return Choices(options_of(setup), setup.history, is_screened, partial(_trial_names, setup))


def _trial_names(setup: ModelSetup, changes: Mapping[str, Any]) -> list[str] | None:
    """Return the parameter names of the model with changed options, or None if it is refused."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not isinstance(setup.likelihood.store, RemovedStore):
                return with_options(setup, changes, {}).structure.layout.names
            if set(changes) - set(OPTIONS):
                return None
            # Old files have no diagnoses. Without their data, only the options can be checked.
            settings = setup.changed_settings(changes)
            other = ModelSetup.build(settings, setup.index, setup.data)
            return other.structure.layout.names
    except ValueError:
        return None


def _needs_table(setup: ModelSetup, settings: Settings) -> bool:
    """Return whether new settings need columns or series that the model's arrays lack."""
    if settings.continuous_time != setup.settings.continuous_time:
        return True
    if setup.formulas and settings.has_constant != setup.settings.has_constant:
        is_coded_alike = has_intercept(options_of(setup)["formula"].partition("~")[2], "formula")
        if not (settings.has_constant and is_coded_alike):
            return True
    has_left_out = len(setup.index.series) < len(setup.index.given_series)
    loses_fixed_scale = setup.settings.series_scale == "fixed" != settings.series_scale
    return has_left_out and loses_fixed_scale and setup.source is not None


def _changed_source(
    setup: ModelSetup,
    source: Source | None,
    changes: Mapping[str, Any],
    namespace: Mapping[str, Any],
) -> Source:
    """Return the source with changed arguments, refusing a table that is lost or was edited."""
    what = f"Changing {', '.join(changes) or 'these options'} means reading the data again"
    if source is None or setup.source is None:
        raise ValueError(
            f"{what}, but this model does not have the table that it was built from: it was "
            "loaded, or comes from results.apply or results.append. Build a new model from that "
            "table, with these options."
        )
    if not _is_unchanged(setup, setup.source):
        raise ValueError(
            f"{what}, but they have been changed since the model was built. Build a new model."
        )
    changes = {name: _selected(source, name, value) for name, value in changes.items()}
    changed = replace(source, arguments={**source.arguments, **changes})
    if source.has_formula:
        return changed.with_names_from(ChainMap(cast(dict, namespace), {"np": np}))  # for np.log
    options = setup.index.option_columns
    unused = (source.unused | _named_columns(source, options)) - _named_columns(changed, options)
    return replace(changed, unused=frozenset(unused))


def _selected(source: Source, argument: str, value: Any) -> Any:
    """Take a list of names from the table of regressors that the model had, if it has them all."""
    table = source.arguments.get(argument)
    is_names = isinstance(value, list) and value and all(isinstance(one, str) for one in value)
    if is_names and isinstance(table, pd.DataFrame) and set(value) <= set(table.columns):
        keys = {name for key in ("groups", "time") for name in _names(source.arguments[key])}
        return table[[*(name for name in table.columns if name in keys - set(value)), *value]]
    return value


def _names(value: Any) -> list[str]:
    items = [value] if isinstance(value, str) else value
    is_listed = isinstance(items, (list, tuple, pd.Index))
    return [item for item in items if isinstance(item, str)] if is_listed else []


def _named_columns(source: Source, option_columns: Sequence[str]) -> set[str]:
    """Return the names of the columns that serve as keys, regressors, labels or weights."""
    names = set()
    for argument, value in source.arguments.items():
        if isinstance(value, pd.Series) and value.name in option_columns:
            value = value.name
        if argument not in ("freq", "missing"):
            names |= set(_names(value))
    return names


def _is_unchanged(setup: ModelSetup, source: Source) -> bool:
    """Return whether the user's table still gives the model's arrays, as Dask's always does."""
    if not isinstance(setup.likelihood.store, MemoryStore):
        return True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            again = ModelSetup.read(_screened(setup, source.read())).data.gather()
    except ValueError:
        return False
    current = setup.data.gather()
    pairs = (
        (getattr(current, name), getattr(again, name))
        for name in (*ROW_FIELDS, *SERIES_FIELDS, "time")
    )
    return all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _screened(setup: ModelSetup, reading: Reading) -> Reading:
    """Blank the values that ``without_outliers`` removed, in data that have been read again."""
    cells, old, new = setup.outliers, setup.index, reading.labels
    if cells is None:
        return reading
    is_alike = old.given_series.equals(new.given_series) and old.calendar == new.calendar
    if not is_alike or len(old.variables) != len(new.variables):
        raise ValueError(
            "These options change the series, the periods or the variables, so the outliers that "
            "were taken out cannot be placed. Change the options first, then call without_outliers."
        )
    entry = np.full(len(new.given_series), np.inf)
    entry[new.kept] = new.entry
    present = Outliers(*(column[cells.period >= entry[cells.series]] for column in cells))
    return reading._replace(store=present.taken_out(reading.store, new))


def _without_intercept(reading: Reading) -> Reading:
    """Drop a formula's intercept, its first regressor, when other options supply a constant."""
    settings, index, store, formulas = reading
    assert formulas
    index = replace(
        index,
        exog_names=index.exog_names[1:],
        common_exog=index.common_exog[1:],
        ones=[name for name in index.ones if name != _INTERCEPT],
    )
    store = store.edited(_without_first_regressor, np.zeros(0, dtype=int))
    return Reading(settings, index, store, formulas.without_intercept())


def _without_first_regressor(arrays: PanelArrays, _: np.ndarray) -> PanelArrays:
    return replace(arrays, exog=np.ascontiguousarray(arrays.exog[:, 1:]))
