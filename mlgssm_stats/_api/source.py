"""The arguments from which a model's data were read, kept so that they can be read differently."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import patsy

from .._data.store import MemoryStore, PanelStore
from .._panel import (
    KINDS,
    AnyTimes,
    Formulas,
    PanelIndex,
    as_frame,
    has_intercept,
    native,
    native_values,
    read_panel,
    series_option_columns,
    series_values_from_rows,
    with_series_options,
)
from . import family, sharded
from .combinations import check_combination
from .settings import Settings, check_regressor_count

_BY_SERIES = ("known_labels", "series_weights")


class Reading(NamedTuple):
    """A panel that has been read, with the settings and any formulas of its model."""

    settings: Settings
    labels: PanelIndex
    store: PanelStore
    formulas: Formulas | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """The user's table and the arguments for reading it. It is never copied or saved."""

    data: Any
    settings: Settings  # as they were given, without their defaults
    arguments: Mapping[str, Any]  # the other arguments of the constructor or of ``from_formula``
    names: Mapping[str, Any] = field(default_factory=dict)  # that the formulas take from the caller
    # Columns that ``with_options`` took out of use, and that must not become outcomes.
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
        """Return the source with those of the caller's variables that its formulas mention."""
        texts = (self.arguments.get(kind.formula_argument) for kind in KINDS)
        words = re.findall(r"\w+", " ".join(text for text in texts if isinstance(text, str)))
        found = {word: namespace[word] for word in words if word in namespace}
        return replace(self, names={**found, **self.names})

    def by_series(self, value: Any, argument: str, table: Any = None) -> Any:
        """Reduce a column of long data, or its name, to a value by series; keep anything else."""
        table = self._table() if table is None else table
        reduce = sharded.from_rows if sharded.is_dask_frame(table) else series_values_from_rows
        return reduce(table, *self._keys, value, argument)

    def _table(self) -> Any:
        check_combination(formula=self.has_formula, dask=sharded.is_dask_frame(self.data))
        return as_frame(self.data) if self.has_formula else native(self.data)

    def read(self) -> Reading:
        """Read the outcomes, the regressors, and the series' labels and weights."""
        table = _without_columns(self._table(), self.unused)
        given = {**self.arguments, **family.as_columns(self.arguments, table)}
        regressors = {kind.argument: given.get(kind.argument) for kind in KINDS}
        labels, weights = (self.by_series(given[name], name, table) for name in _BY_SERIES)
        columns = series_option_columns(
            table, *self._keys, [given[name] for name in _BY_SERIES], regressors.values()
        )
        groups, time = self._keys
        freq = AnyTimes(given["freq"]) if self.settings.continuous_time else given["freq"]
        keys = {"groups": groups, "time": time, "freq": freq, "missing": given["missing"]}
        if self.has_formula:
            reading = self._read_formulas(table, keys, given)
        else:  # any column that is left in the table is an outcome
            reading = self._read_tables(_without_columns(table, columns), keys | regressors)
        index = with_series_options(reading.labels, labels, weights, columns)
        return reading._replace(labels=index)

    def _read_tables(self, endog: Any, arguments: Mapping[str, Any]) -> Reading:
        if sharded.is_dask_frame(endog):
            return Reading(self.implied_settings, *sharded.read_sharded(endog, **arguments))
        panel = read_panel(endog, **arguments)
        return Reading(self.implied_settings, panel.index, MemoryStore(panel.arrays))

    def _read_formulas(
        self, data: Any, keys: Mapping[str, Any], given: Mapping[str, Any]
    ) -> Reading:
        settings = self.implied_settings
        formulas, panel = Formulas.read(
            data=data,
            **{kind.formula_argument: given[kind.formula_argument] for kind in KINDS},
            **keys,
            eval_env=patsy.EvalEnvironment([dict(self.names)]),
            drop_intercept=settings.has_constant,
            check_size=partial(check_regressor_count, settings),
        )
        return Reading(settings, panel.index, MemoryStore(panel.arrays), formulas)

    @property
    def implied_settings(self) -> Settings:
        """The settings, with those that the formulas or a constant exposure, say, imply."""
        settings = replace(self.settings, constants=family.constants(self.arguments))
        if (text := self.arguments.get("infl_formula")) is not None:
            check_combination(**vars(settings), infl_formula=text)
            settings = replace(settings, no_infl_constant=not has_intercept(text, "infl_formula"))
        if (text := self.arguments.get("re_formula")) is None:
            return settings
        return settings.with_effects(has_intercept(text, "re_formula"))


def _without_columns(table: Any, names: Iterable[str]) -> Any:
    present = [name for name in names if name in getattr(table, "columns", ())]
    return table.drop(columns=present) if present else table
