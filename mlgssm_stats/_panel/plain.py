"""Encode labels and values as builtins and numeric arrays, so that saved files name no class."""

from __future__ import annotations

import datetime as dt
import importlib
import sys
from collections.abc import Callable
from decimal import Decimal
from functools import partial, reduce
from itertools import accumulate
from types import FunctionType, MethodType, ModuleType
from typing import Any, cast
from uuid import UUID

import numpy as np
import pandas as pd

_CONTAINERS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_FROM_TEXT: dict[str, tuple[type, Callable[[str], object]]] = {
    "date": (dt.date, dt.date.fromisoformat),
    "time": (dt.time, dt.time.fromisoformat),
    "decimal": (Decimal, Decimal),
    "uuid": (UUID, UUID),
    "timedelta": (dt.timedelta, pd.Timedelta),
}


def zone_name(tz: dt.tzinfo | None) -> str | None:
    """Return a name from which pandas can rebuild a time zone."""
    if tz is None:
        return None
    name = getattr(tz, "key", None) or getattr(tz, "zone", None)
    if name:
        return str(name)
    if hasattr(tz, "_filename"):
        return "dateutil/" + tz._filename.rpartition("zoneinfo/")[2]
    offset = cast(dt.timedelta, tz.utcoffset(dt.datetime(2000, 1, 1)))  # fixed, so any date serves
    return str(dt.timezone(offset))


def encode(value: object) -> Any:
    """Encode a value as builtins and numeric arrays for saving, or raise ValueError."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        # item() would leave a long double as it is.
        return float(value) if value.dtype.kind == "f" else value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    for kind, container in _CONTAINERS.items():
        if isinstance(value, container):
            return {"kind": kind, "value": encode(list(value))}  # type: ignore[call-overload]
    kind, content = _encode_object(value)
    return {"kind": kind, "value": content}


def _encode_object(value: object) -> tuple[str, object]:
    """Return a type tag and the encoded content of an object that is to be saved."""
    if isinstance(value, dict):
        return "dict", [[encode(key), encode(item)] for key, item in value.items()]
    if isinstance(value, range):
        return "range", [value.start, value.stop, value.step]
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return "objects", [list(value.shape), encode(list(value.ravel()))]
        if value.dtype.names:
            raise ValueError("a record array cannot be stored")
        return "array", np.array(value)
    if isinstance(value, pd.Index):
        return "index", [*_encode_index(value), encode(value.name)]
    if isinstance(value, (dt.datetime, np.datetime64, pd.Period, pd.Interval)):
        return "element", encode(pd.Index([value]))
    for kind, (cls, _) in _FROM_TEXT.items():
        if isinstance(value, cls):
            return kind, str(value)
    if type(value) is partial:
        return "partial", encode([value.func, list(value.args), value.keywords])
    if isinstance(value, ModuleType):
        return "import", [value.__name__, ""]
    return "import", _import_path(value)


def _encode_index(index: pd.Index) -> tuple[str, object]:
    if isinstance(index, pd.RangeIndex):
        return "range", [index.start, index.stop, index.step]
    if isinstance(index, pd.PeriodIndex):
        return "period", [index.asi8.copy(), index.freqstr]
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return "zoned", [index.tz_convert(None).to_numpy(copy=True), zone_name(index.tz)]
    if isinstance(index, pd.IntervalIndex):
        return "interval", [encode(index.left), encode(index.right), index.closed]
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return "array", index.to_numpy(copy=True)
    return "list", encode(index.tolist())


def _import_path(value: object) -> list[str]:
    """Return the module and the name by which another process can import a function or class."""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    # The shortest path is the public one, which lasts. Compiled ufuncs may not know their module.
    packages = str(getattr(value, "__module__", "")).split(".")
    modules = [*accumulate(packages, "{}.{}".format), "numpy", "scipy.special"]
    for module in modules if isinstance(name, str) else []:
        if module in sys.modules:
            found: object = sys.modules[module]
            for part in str(name).split("."):
                found = getattr(found, part, None)
            if found is value or (isinstance(found, MethodType) and found == value):
                return [str(module), str(name)]
    # A wrapper bears the name of what it wraps: patsy's bs is called BS.
    if isinstance(value, FunctionType) and hasattr(value, "__wrapped__") and "<" not in str(name):
        for module in filter(sys.modules.__contains__, modules):
            for alias, found in vars(sys.modules[module]).items():
                if found is value:
                    return [module, alias]
    if callable(value):
        raise ValueError(
            f"{name or repr(value)} cannot be imported by another process, as only a function or "
            "class at the top level of a module or script can"
        )
    raise ValueError(f"a value of type {type(value).__name__} cannot be stored")


def decode(plain: Any) -> Any:
    """Rebuild a value from the builtins and arrays in which it was saved."""
    if isinstance(plain, list):
        return [decode(item) for item in plain]
    if not isinstance(plain, dict):
        return plain
    kind = plain["kind"]
    content = plain["value"]
    if kind in _CONTAINERS:
        return _CONTAINERS[kind](decode(content))
    if kind in _FROM_TEXT:
        return _FROM_TEXT[kind][1](content)
    if kind == "dict":
        return dict(decode(content))
    if kind == "range":
        return range(*content)
    if kind == "array":
        return np.array(content)
    if kind == "objects":
        return np.fromiter(decode(content[1]), dtype=object).reshape(content[0])
    if kind == "index":
        return _decode_index(*content[:2]).rename(decode(content[2]))
    if kind == "element":
        return decode(content)[0]
    if kind == "partial":
        function, args, keywords = decode(content)
        return partial(function, *args, **keywords)
    return _import(*content)


def _import(module: str, name: str) -> object:
    """Import a function, class or module that a saved model names, or say how to provide it."""
    try:
        return reduce(getattr, filter(None, name.split(".")), importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        if module == "__main__":
            raise ValueError(
                f"The saved model uses {name}, which the script that saved it defined. Define or "
                f"import {name} at the top level of this script before loading."
            ) from error
        raise ValueError(
            f"The saved model uses {f'{module}.{name}' if name else module}, which cannot be "
            f"imported here: {error}. Install that module, or put it on the path."
        ) from error


def _decode_index(kind: str, content: Any) -> pd.Index:
    if kind == "range":
        return pd.RangeIndex(*content)
    if kind == "period":
        return pd.PeriodIndex.from_ordinals(content[0], freq=content[1])
    if kind == "zoned":
        return pd.DatetimeIndex(content[0]).tz_localize("UTC").tz_convert(content[1])
    if kind == "interval":
        return pd.IntervalIndex.from_arrays(*decode(content))
    return pd.Index(decode(content), tupleize_cols=False)
