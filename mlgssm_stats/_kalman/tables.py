"""Bare views of C-ordered arrays for the kernels, whose elements may be lanes.

A table has ``shape``, ``len`` and indexing by integers that are not negative, and nothing else.
Leaving out numba's reference counts and wrap-around indices halves both the time to compile the
kernels and the time to run them.
"""

from __future__ import annotations

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

from .lanes import LANES, intrinsic


class _Table(types.Type):
    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(name=f"table({dtype}, {ndim})")


@register_model(_Table)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, table: _Table) -> None:
        shape = types.UniTuple(types.intp, table.ndim)
        super().__init__(manager, table, [("data", types.CPointer(table.dtype)), ("shape", shape)])


make_attribute_wrapper(_Table, "shape", "shape")


def _make(context: Any, builder: Any, kind: _Table, data: Any, shape: list[Any]) -> Any:
    table = context.make_helper(builder, kind)
    table.data = builder.bitcast(data, context.get_value_type(types.CPointer(kind.dtype)))
    table.shape = cgutils.pack_array(builder, shape)
    return table._getvalue()


@intrinsic(prefer_literal=True)
def view(context: Any, array: Any, ndim: Any) -> Any:
    """A table of ``ndim`` axes over an array; one further axis of the array becomes the lanes."""
    kind = _Table(LANES if array.ndim > ndim.literal_value else array.dtype, ndim.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        shape = cgutils.unpack_tuple(builder, source.shape)
        return _make(context, builder, kind, source.data, shape[: kind.ndim])

    return kind(array, ndim), generate


def _locate(builder: Any, table: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of ``table[index]``, and the axes that the index leaves."""
    shape = cgutils.unpack_tuple(builder, builder.extract_value(table, 1))
    steps = [index] if index.type == cgutils.intp_t else cgutils.unpack_tuple(builder, index)
    offset = steps[0]
    for axis in range(1, len(shape)):
        offset = builder.mul(offset, shape[axis])
        if axis < len(steps):
            offset = builder.add(offset, steps[axis])
    return builder.gep(builder.extract_value(table, 0), [offset]), shape[len(steps) :]


def _index_type(index: Any) -> types.Type:
    return (
        types.intp if isinstance(index, types.Integer) else types.UniTuple(types.intp, len(index))
    )


@type_callable(operator.getitem)
def _type_get(context: Any) -> Any:
    def resolve(table: Any, index: Any) -> Any:
        if not isinstance(table, _Table):
            return None
        left = table.ndim - (1 if isinstance(index, types.Integer) else len(index))
        return (_Table(table.dtype, left) if left else table.dtype)(table, _index_type(index))

    return resolve


@lower_builtin(operator.getitem, _Table, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, shape = _locate(builder, *values)
    if shape:
        return _make(context, builder, signature.return_type, address, shape)
    return builder.load(address, align=8)


@type_callable(operator.setitem)
def _type_set(context: Any) -> Any:
    return lambda table, index, value: (
        types.none(table, _index_type(index), table.dtype) if isinstance(table, _Table) else None
    )


@lower_builtin(operator.setitem, _Table, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _locate(builder, *values[:2])[0], align=8)
    return context.get_dummy_value()


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda table: types.intp if isinstance(table, _Table) else None


@lower_builtin(len, _Table)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], [1, 0])


@intrinsic
def keep_loops_rolled(context: Any) -> Any:
    """Stop LLVM from unrolling the calling kernel's loops, which are short and already vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate
