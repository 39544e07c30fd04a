"""Evaluate one expression of a formula in the same way on the fitted data and on new data."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from numpy.typing import ArrayLike

from ..axis import PANDAS, as_index, has_each_once
from ..lookup import has_key, key_values, separator_advice
from ..messages import listing, show, warn
from ..numbers import frame_numbers, is_numeric, is_plain, share_of_numbers, table_numbers
from ..plain import decode, encode
from .syntax import (
    HOW_TO_QUOTE,
    compared_names,
    is_bare_name,
    names_of_code,
    quoted_names,
    treats_as_text,
)

_SHARE_OF_NUMBERS = 0.5  # text is read as numbers if most of its distinct values are meant so
_MOST_ODD_CODES = 12  # more distinct number-like texts are measurements, unless all are digits


@dataclass
class Factor:
    """One expression of a formula, with the categories and transforms fixed by the fitted data."""

    code: str
    columns: list[str] = field(default_factory=list)
    verbatim: list[str] = field(default_factory=list)  # text columns that are not parsed as numbers
    scope: dict[str, object] = field(default_factory=dict)  # names taken from the caller
    # The attributes of each stateful transform, in the order of the calls. patsy's objects
    # cannot be pickled.
    states: list[dict[str, object]] = field(default_factory=list)
    levels: pd.Index | None = None  # None for numbers

    @classmethod
    def learn(
        cls, code: str, data: pd.DataFrame, namespace: Mapping[str, object], numeric: bool
    ) -> tuple[Factor, np.ndarray, object]:
        """Evaluate an expression on the data to be fitted; return factor, values and contrast."""
        factor = cls(code)
        tree = ast.parse(code, mode="eval")
        _refuse_grouping(code, tree.body, data)
        as_text = treats_as_text(code)
        from_caller: dict[str, object] = {}
        of_code = names_of_code(tree, namespace)
        for node in of_code:
            if _is_code(namespace.get(node.id)):
                factor.scope[node.id] = namespace[node.id]
        nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        of_values = [node.id for node in nodes if node not in of_code]
        for name in dict.fromkeys([*of_values, *quoted_names(tree)]):
            if has_key(data, name):
                factor.columns.append(name)
                column = pd.Series(key_values(data, name, name))
                is_category = isinstance(column.dtype, pd.CategoricalDtype)
                stays_text = as_text or (is_category and not numeric)
                if not is_numeric(column.dtype) and (
                    stays_text
                    or share_of_numbers(column) <= _SHARE_OF_NUMBERS
                    or (not numeric and is_bare_name(code) and _holds_codes(column, code))
                ):
                    factor.verbatim.append(name)
            elif name in namespace:
                value = namespace[name]
                if isinstance(value, (np.ndarray, *PANDAS)) and value.shape[:1] == (len(data),):
                    # This is data, so it is never saved, and new data must supply it.
                    factor.columns.append(name)
                    from_caller[name] = value
                else:
                    factor.scope[name] = value
        value = factor._run(data, from_caller, learning=True)
        cells = _unwrapped(value)
        is_wrapped = cells is not value
        if not numeric and (is_wrapped or _is_categorical(cells)):
            given = value.levels if is_wrapped else None
            factor.levels = _levels(cells) if given is None else as_index(list(given))
        contrast = value.contrast if is_wrapped else None
        return factor, factor._finish(cells, data), contrast

    def evaluate(self, data: pd.DataFrame) -> np.ndarray:
        """Evaluate the expression on new data, as numbers or category codes (-1 if missing)."""
        return self._finish(_unwrapped(self._run(data, {}, learning=False)), data)

    def _run(self, data: pd.DataFrame, from_caller: dict[str, object], learning: bool) -> Any:
        """Run the user's expression on the columns of the data, and return its raw result."""
        code = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
        names: dict[str, Any] = {}
        code["Q"] = names.__getitem__
        code |= {name: value for name, value in self.scope.items() if _is_code(value)}
        calls = iter(self.states)
        for name, value in code.items():
            if hasattr(value, "__patsy_stateful_transform__"):
                code[name] = self._stateful(
                    value.__patsy_stateful_transform__, None if learning else calls
                )
        names |= code | {name: value for name, value in self.scope.items() if not _is_code(value)}
        for name in self.columns:
            names[name] = from_caller[name] if name in from_caller else self._column(data, name)
        # Functions get names that no column can hide, since a quantity is often called Q.
        tree, code = ast.parse(self.code, mode="eval"), vars(builtins) | code
        for node in names_of_code(tree, code):
            if node.id in code:
                names[node.id + "()"] = code[node.id]
                node.id += "()"
        try:
            return eval(compile(tree, "<formula>", "eval"), names)
        except Exception as error:
            advice = ""
            if isinstance(error, (NameError, KeyError)):
                advice = f" The columns of the data are {listing(data.columns)}."
                advice += separator_advice(data)
            if not all(str(name).isidentifier() for name in data.columns):
                advice += f" {HOW_TO_QUOTE}"
            raise ValueError(
                f"{show(self.code)} in the formula cannot be evaluated: "
                f"{type(error).__name__}: {error}.{advice}"
            ) from error

    def _column(self, data: pd.DataFrame, name: str) -> pd.Series:
        """Return a copy of a data column, converted to a dtype that an expression can use."""
        if not has_key(data, name):
            raise ValueError(
                f"The formula needs a column {show(name)}, but the data have "
                f"{listing(data.columns)}."
            )
        column = pd.Series(key_values(data, name, name)).set_axis(data.index)
        kind = column.dtype.kind
        if is_plain(column.dtype):
            return column.astype(np.float64) if kind == "f" else column.copy()
        if kind in "biu" and not column.hasnans:
            return column.astype(bool if kind == "b" else np.int64)
        if kind == "b":
            return column.astype(object).where(column.notna(), np.nan)
        if name in self.verbatim:
            return column.copy()
        return pd.Series(frame_numbers(column.to_frame(), "data")[:, 0], data.index, name=name)

    def _stateful(
        self, make: type, states: Iterator[dict[str, object]] | None
    ) -> Callable[..., np.ndarray]:
        """Wrap a stateful patsy transform to skip missing rows and to store or reuse its state."""

        def call(*args: Any, **kwargs: object) -> np.ndarray:
            count = len(args[0])
            by_row = [np.shape(arg)[:1] == (count,) for arg in args]
            known = np.ones(count, dtype=bool)
            for arg in (arg for arg, is_data in zip(args, by_row, strict=True) if is_data):
                known &= np.isfinite(np.asarray(arg, dtype=float)).reshape(count, -1).all(axis=1)
            args = tuple(
                np.asarray(arg, dtype=float)[known] if is_data else arg
                for arg, is_data in zip(args, by_row, strict=True)
            )
            transform = make()
            if states is None:
                transform.memorize_chunk(*args, **kwargs)
                transform.memorize_finish()
                self.states.append(
                    {key: _as_float64(item) for key, item in vars(transform).items()}
                )
            transform.__dict__ = dict(self.states[-1] if states is None else next(states))
            part = np.asarray(transform.transform(*args, **kwargs))
            result = np.full((count, *part.shape[1:]), np.nan)
            result[known] = part
            return result

        return call

    def _finish(self, cells: ArrayLike, data: pd.DataFrame) -> np.ndarray:
        """Convert an expression's result to (rows, columns) numbers or (rows,) category codes."""
        if np.shape(cells)[:1] != (len(data),):
            raise ValueError(
                f"{show(self.code)} in the formula must give a value for each of the {len(data)} "
                f"rows, but it has shape {np.shape(cells)}."
            )
        if isinstance(cells, PANDAS) and not cells.index.equals(data.index):
            if not has_each_once(cells.index, data.index):
                raise ValueError(
                    f"The index of {show(self.code)} does not match that of the data. Put its "
                    "values in a column of the data."
                )
            cells = cells.reindex(data.index)
        # A comparison with a missing value gives False, but its result should be missing too.
        unknown = np.zeros(len(data), dtype=bool)
        for name in compared_names(ast.parse(self.code, mode="eval")):
            if name in self.columns and has_key(data, name):
                unknown |= key_values(data, name, name).isna()
        if self.levels is None:
            values = table_numbers(cells, show(self.code)).values.astype(np.float64)
            values[unknown] = np.nan
            return values
        codes, distinct = _distinct(cells)
        known = self.levels.astype(object).get_indexer(distinct.astype(object))
        new = (known < 0) & ~_is_blank(distinct)
        if new.any():
            raise ValueError(
                f"{show(self.code)} has the new category {listing(distinct[new])}, for which the "
                f"model has no coefficient. Its categories are {listing(self.levels)}."
            )
        return np.where(unknown, -1, np.append(known, -1)[codes])

    def to_plain(self) -> dict[str, Any]:
        for name, value in self.scope.items():
            try:
                encode(value)
            except ValueError as error:
                raise ValueError(
                    f"The formula uses {show(name)}, which cannot be saved: {error}. Define it in "
                    "a module, or put its result in a column of the data."
                ) from error
        return encode(vars(self))

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Factor:
        return cls(**decode(plain))

    def __getstate__(self) -> dict[str, Any]:
        """Return the state for pickling, with modules by name since they cannot be pickled."""
        modules = {k: encode(v) for k, v in self.scope.items() if isinstance(v, ModuleType)}
        others = {k: v for k, v in self.scope.items() if k not in modules}
        return {**vars(self), "scope": others, "modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {name: decode(plain) for name, plain in state.pop("modules").items()}
        vars(self).update(state, scope=state["scope"] | modules)


def _is_code(value: object) -> bool:
    return callable(value) or isinstance(value, ModuleType)


def _refuse_grouping(code: str, node: ast.expr, data: pd.DataFrame) -> None:
    """Refuse lme4's random-effects syntax (1 | id), which Python would take for a bitwise or."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)):
        return
    name = getattr(node.right, "id", None)
    if has_key(data, name) and not key_values(data, name, "").dropna().isin([0, 1]).all():
        raise ValueError(
            f"{show(code)} in the formula does not give series-specific terms here. Use "
            f'groups={show(name)} with series_effects="random" for a level, or re_formula= for '
            "slopes."
        )


def _holds_codes(column: pd.Series, code: str) -> bool:
    """Return whether text that looks like numbers should be a category, as it is for patsy.

    Many distinct values with decimals or missing-value markers suggest a misread file instead.
    """
    distinct = column.dropna().unique()
    if not all(isinstance(cell, str) for cell in distinct):
        return False
    are_digits = all(cell.strip().isdigit() or not cell.strip() for cell in distinct)
    if len(distinct) <= _MOST_ODD_CODES or (are_digits and 2 * len(distinct) <= len(column)):
        return True
    warn(
        f"{code} in the formula is text, but with {len(distinct):,} values such as "
        f"{show(distinct[0])} it is read as numbers. Convert it with pd.to_numeric to silence "
        f"this, or write C({code}) for categories."
    )
    return False


def _as_float64(value: object) -> object:
    """Cast long doubles, which patsy uses and which differ between platforms, to float64."""
    if isinstance(value, (np.ndarray, np.generic)) and value.dtype == np.longdouble:
        return value.astype(np.float64)
    return value


def _unwrapped(value: Any) -> Any:
    """Return the data inside patsy's C(...), or any other value unchanged."""
    return value.data if hasattr(value, "contrast") and hasattr(value, "levels") else value


def _is_categorical(cells: ArrayLike) -> bool:
    if np.ndim(cells) != 1:
        return False
    dtype = pd.Series(cells).dtype
    return dtype.kind == "b" or not (is_numeric(dtype) or dtype.kind == "c")


def _distinct(cells: ArrayLike) -> tuple[np.ndarray, pd.Index]:
    codes, distinct = pd.factorize(pd.Series(cells))
    return codes, as_index(distinct)


def _is_blank(labels: pd.Index) -> np.ndarray:
    return np.array([isinstance(label, str) and not label.strip() for label in labels], dtype=bool)


def _levels(cells: ArrayLike) -> pd.Index:
    """Return the non-blank categories that occur: in categorical order if any, or else sorted."""
    column = pd.Series(cells)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.remove_unused_categories().cat.categories
    elif pd.api.types.infer_dtype(column) == "boolean":
        levels = pd.Index([False, True])
    else:
        levels = as_index(pd.factorize(column, sort=True)[1])
    return levels[~_is_blank(levels)]
