"""The arguments from which a model's data were read, kept so that they can be read differently."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import patsy

from .._data.store import MemoryStore, PanelStore
from .._panel import (
    KINDS,
    Formulas,
    PanelIndex,
    as_frame,
    has_intercept,
    native,
    native_values,
    read_panel,
)
from . import sharded
from .series_options import SeriesOptions, by_series
from .settings import Settings, check_regressor_count


class Reading(NamedTuple):
    """Data that have been read, and the options for which they were."""

    settings: Settings
    labels: PanelIndex
    store: PanelStore
    formulas: Formulas | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """It refers to the user's own objects and copies none of them. It is never saved."""

    data: Any
    settings: Settings  # as they were given, without their defaults
    arguments: Mapping[str, Any]  # the other arguments of the constructor or of ``from_formula``
    names: Mapping[str, Any] = field(default_factory=dict)  # that the formulas take from the caller
    # In a table, every column without another use is an outcome. These have lost their use instead.
    unused: frozenset[str] = frozenset()

    def __deepcopy__(self, memo: dict[int, Any]) -> Source:
        return self

    @property
    def has_formula(self) -> bool:
        return "formula" in self.arguments

    @property
    def _keys(self) -> tuple[Any, Any]:
        return native_values(self.arguments["groups"]), native_values(self.arguments["time"])

    def with_names_from(self, namespace: Mapping[str, Any]) -> Source:
        """Keep those of the caller's variables that the formulas mention, and no others."""
        texts = (self.arguments.get(kind.formula_argument) for kind in KINDS)
        words = re.findall(r"\w+", " ".join(text for text in texts if isinstance(text, str)))
        found = {word: namespace[word] for word in words if word in namespace}
        return replace(self, names={**found, **self.names})

    def by_series(self, value: Any, argument: str) -> Any:
        """Turn a column of the data, or its name, into a Series by series. Keep anything else."""
        data = as_frame(self.data) if self.has_formula else native(self.data)
        return by_series(data, *self._keys, value, argument)

    def read(self) -> Reading:
        return self._read_formulas() if self.has_formula else self._read_tables()

    def _series_options(self, data: Any, regressors: Mapping[str, Any]) -> SeriesOptions:
        labels, weights = (self.arguments[name] for name in ("known_labels", "series_weights"))
        return SeriesOptions.read(data, *self._keys, labels, weights, regressors.values())

    def _read_tables(self) -> Reading:
        regressors = {kind.argument: self.arguments[kind.argument] for kind in KINDS}
        freq, missing = self.arguments["freq"], self.arguments["missing"]
        endog, (groups, time) = native(self.data), self._keys
        if unused := [name for name in self.unused if name in getattr(endog, "columns", ())]:
            endog = endog.drop(columns=unused)
        options = self._series_options(endog, regressors)
        endog = options.taken_from(endog)
        store: PanelStore
        if sharded.is_dask_frame(endog):
            index, store = sharded.read_sharded(endog, groups, time, freq, missing, **regressors)
        else:
            panel = read_panel(
                endog, groups=groups, time=time, freq=freq, missing=missing, **regressors
            )
            index, store = panel.index, MemoryStore(panel.arrays)
        return Reading(self.settings, options.added_to(index), store)

    def _read_formulas(self) -> Reading:
        sharded.refuse_formula(self.data)
        data, settings = as_frame(self.data), self.settings_with_effects
        texts = {kind.formula_argument: self.arguments[kind.formula_argument] for kind in KINDS}
        formulas, panel = Formulas.read(
            data=data,
            **texts,
            groups=self._keys[0],
            time=self._keys[1],
            freq=self.arguments["freq"],
            missing=self.arguments["missing"],
            eval_env=patsy.EvalEnvironment([dict(self.names)]),
            drop_intercept=settings.has_constant,
            check_size=partial(check_regressor_count, settings),
        )
        index = self._series_options(data, {}).added_to(panel.index)
        return Reading(settings, index, MemoryStore(panel.arrays), formulas)

    @property
    def settings_with_effects(self) -> Settings:
        """The settings, with the series effects that any ``re_formula`` implies."""
        if (text := self.arguments.get("re_formula")) is None:
            return self.settings
        effects = self.settings.series_effects or "random"
        own_level = has_intercept(text, "re_formula")
        return replace(self.settings, series_effects=effects, own_level=own_level)
