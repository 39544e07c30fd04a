"""One expression of a formula, evaluated the same way on any data."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .axis import as_index
from .forms import PANDAS, has_key, key_values, matrix
from .messages import listing, show
from .numbers import frame_numbers, is_numeric, is_plain, share_of_numbers
from .plain import decode, encode


@dataclass
class Factor:
    """An expression, with what it learned from the first data. It is not changed after that."""

    code: str
    columns: list[str] = field(default_factory=list)
    verbatim: list[str] = field(default_factory=list)  # columns whose text is not numbers
    scope: dict[str, Any] = field(default_factory=dict)  # names taken from the caller
    # The attributes of each stateful transform, in the order of the calls. patsy's own objects
    # refuse to be pickled.
    states: list[dict[str, Any]] = field(default_factory=list)
    levels: pd.Index | None = None  # None for numbers

    @classmethod
    def learn(
        cls, code: str, data: pd.DataFrame, namespace: Mapping[str, Any], numeric: bool
    ) -> tuple[Factor, np.ndarray, Any]:
        """The factor, its numbers or category codes in the data, and its contrast, if any."""
        factor, tree = cls(code), ast.parse(code, mode="eval")
        quoted = _quoted(tree)
        constants = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
        texts = {constant for constant in constants if isinstance(constant, str)}
        as_text = bool(texts - set(quoted)) or code.startswith("C(")
        borrowed = {}
        for name in dict.fromkeys([*_names(tree), *quoted]):
            if has_key(data, name):
                factor.columns.append(name)
                column = pd.Series(key_values(data, name, name))
                is_category = isinstance(column.dtype, pd.CategoricalDtype)
                if not is_numeric(column.dtype) and (
                    as_text or (is_category and not numeric) or share_of_numbers(column) <= 0.5
                ):
                    factor.verbatim.append(name)
            elif name in namespace:
                value = namespace[name]
                if isinstance(value, (np.ndarray, *PANDAS)) and value.shape[:1] == (len(data),):
                    # This is data, so new data must bring their own, and it is never saved.
                    factor.columns.append(name)
                    borrowed[name] = value
                else:
                    factor.scope[name] = value
        value = factor._run(data, borrowed, learning=True)
        cells = _unboxed(value)
        if not numeric and (cells is not value or _is_categorical(cells)):
            given = getattr(value, "levels", None) if cells is not value else None
            factor.levels = _levels(cells) if given is None else as_index(list(given))
        contrast = value.contrast if cells is not value else None
        return factor, factor._finish(cells, data), contrast

    def evaluate(self, data: pd.DataFrame) -> np.ndarray:
        """(rows, columns) numbers, or (rows,) category codes with -1 for a missing one."""
        return self._finish(_unboxed(self._run(data, {}, learning=False)), data)

    def _run(self, data: pd.DataFrame, borrowed: dict[str, Any], learning: bool) -> Any:
        names = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
        names |= self.scope
        calls = iter(self.states)
        for name, value in names.items():
            if hasattr(value, "__patsy_stateful_transform__"):
                names[name] = self._stateful(value, None if learning else calls)
        for name in self.columns:
            names[name] = borrowed[name] if name in borrowed else self._column(data, name)
        if "Q" not in self.columns and "Q" not in self.scope:
            names["Q"] = names.__getitem__
        try:
            return eval(self.code, names)
        except Exception as error:
            advice = ""
            if isinstance(error, (NameError, KeyError)):
                advice = f" The columns of the data are {listing(data.columns)}."
            raise ValueError(
                f"{show(self.code)} in the formula cannot be evaluated: "
                f"{type(error).__name__}: {error}.{advice}"
            ) from error

    def _column(self, data: pd.DataFrame, name: str) -> pd.Series:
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

    def _stateful(self, function: Any, remembered: Any) -> Callable[..., Any]:
        """The transform, made to skip missing rows, which would spoil a mean or a knot."""

        def call(*args: Any, **kwargs: Any) -> Any:
            count = len(args[0])
            by_row = [np.shape(arg)[:1] == (count,) for arg in args]
            known = np.ones(count, dtype=bool)
            for arg in (arg for arg, is_data in zip(args, by_row, strict=True) if is_data):
                known &= np.isfinite(np.asarray(arg, dtype=float)).reshape(count, -1).all(axis=1)
            args = tuple(
                np.asarray(arg, dtype=float)[known] if is_data else arg
                for arg, is_data in zip(args, by_row, strict=True)
            )
            transform = function.__patsy_stateful_transform__()
            if remembered is None:
                transform.memorize_chunk(*args, **kwargs)
                transform.memorize_finish()
                self.states.append({key: _double(item) for key, item in vars(transform).items()})
            transform.__dict__ = dict(self.states[-1] if remembered is None else next(remembered))
            part = np.asarray(transform.transform(*args, **kwargs))
            result = np.full((count, *part.shape[1:]), np.nan)
            result[known] = part
            return result

        return call

    def _finish(self, cells: Any, data: pd.DataFrame) -> np.ndarray:
        if np.shape(cells)[:1] != (len(data),):
            raise ValueError(
                f"{show(self.code)} in the formula must give a value for each of the {len(data)} "
                f"rows, but it has shape {np.shape(cells)}."
            )
        if isinstance(cells, (pd.Series, pd.DataFrame)) and not cells.index.equals(data.index):
            if not (cells.index.is_unique and data.index.isin(cells.index).all()):
                raise ValueError(f"The index of {show(self.code)} does not match that of the data.")
            cells = cells.reindex(data.index)
        # A comparison with a missing value gives False, which is not known.
        unknown = np.zeros(len(data), dtype=bool)
        for name in _compared(ast.parse(self.code, mode="eval")):
            if name in self.columns and has_key(data, name):
                unknown |= key_values(data, name, name).isna()
        if self.levels is None:
            values = matrix(cells, show(self.code))[0].astype(np.float64)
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
        """Modules cannot be pickled or copied, so they travel by name."""
        modules = {k: encode(v) for k, v in self.scope.items() if isinstance(v, type(ast))}
        others = {k: v for k, v in self.scope.items() if k not in modules}
        return {**vars(self), "scope": others, "modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {name: decode(plain) for name, plain in state.pop("modules").items()}
        vars(self).update(state, scope=state["scope"] | modules)


def _double(value: Any) -> Any:
    """patsy sums in long doubles, whose bytes differ between platforms."""
    return value.astype(np.float64) if getattr(value, "dtype", None) == np.longdouble else value


def _names(tree: ast.AST) -> list[str]:
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]


def _quoted(tree: ast.AST) -> list[str]:
    """The names written as Q("...")."""
    return [
        str(node.args[0].value)
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", None) == "Q"
        and node.args
        and isinstance(node.args[0], ast.Constant)
    ]


def _compared(tree: ast.AST) -> list[str]:
    """The names in comparisons, unless a method such as fillna may have dealt with the gaps."""
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            inner = list(ast.walk(node))
            tended = {name for n in inner if isinstance(n, ast.Attribute) for name in _names(n)}
            names += [name for name in _names(node) + _quoted(node) if name not in tended]
    return names


def _unboxed(value: Any) -> Any:
    """The data inside patsy's C(...)."""
    return value.data if hasattr(value, "contrast") and hasattr(value, "levels") else value


def _is_categorical(cells: Any) -> bool:
    if np.ndim(cells) != 1:
        return False
    dtype = pd.Series(cells).dtype
    return dtype.kind == "b" or not (is_numeric(dtype) or dtype.kind == "c")


def _distinct(cells: Any) -> tuple[np.ndarray, pd.Index]:
    codes, distinct = pd.factorize(pd.Series(cells))
    return codes, as_index(distinct)


def _is_blank(labels: pd.Index) -> np.ndarray:
    return np.array([isinstance(label, str) and not label.strip() for label in labels], dtype=bool)


def _levels(cells: Any) -> pd.Index:
    """The categories that occur, in their own order if they have one."""
    cells = pd.Series(cells)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = cells.cat.remove_unused_categories().cat.categories
    elif pd.api.types.infer_dtype(cells) == "boolean":
        levels = pd.Index([False, True])
    else:
        levels = as_index(pd.factorize(cells, sort=True)[1])
    return levels[~_is_blank(levels)]
