"""A numba type that holds one number for each of ``WIDTH`` series.

Arithmetic on it is emitted as LLVM vector instructions, so a recursion written for one series runs
on a block of them, at any number of states and without relying on an auto-vectoriser. Every
operation here also takes plain floats: one source serves both the variances that a block shares
and those that differ by lane.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

intrinsic: Any = extending.intrinsic  # numba's annotations count the context as an argument

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    """The type itself. A float becomes one by being copied to every lane."""

    def __init__(self) -> None:
        super().__init__(name=f"lanes{WIDTH}")

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if other == types.float64 else None

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if other == types.float64 else None


LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, fe_type: _Lanes) -> None:
        super().__init__(manager, fe_type, _VECTOR)


@lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    value = context.cast(builder, value, source, types.float64)
    empty = ir.Constant(_VECTOR, ir.Undefined)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _elementwise(emit: Callable[..., Any], *arguments: types.Type) -> tuple[Any, Any]:
    """Signature and code of an operation on lanes if any argument is, else on floats."""
    kind = LANES if LANES in arguments else types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *values)

    return kind(*[kind] * len(arguments)), generate


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    def resolve(context: Any) -> Any:
        return lambda a, b: LANES(LANES, LANES) if LANES in (a, b) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # "contract" allows fused multiply-adds, and assumes nothing about NaN or infinity.
        return getattr(builder, instruction)(*values, flags=["contract"])

    for function in operators:
        type_callable(function)(resolve)
        lower_builtin(function, _Lanes, _Lanes)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul)
_define_operator("fdiv", operator.truediv)


def _call(builder: Any, name: str, x: Any) -> Any:
    suffix = f"v{WIDTH}f64" if x.type == _VECTOR else "f64"
    signature = ir.FunctionType(x.type, [x.type])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, [x])


@intrinsic
def log(context: Any, x: Any) -> Any:
    return _elementwise(lambda builder, x: _call(builder, "log", x), x)


@intrinsic
def exp(context: Any, x: Any) -> Any:
    return _elementwise(lambda builder, x: _call(builder, "exp", x), x)


@intrinsic
def sqrt(context: Any, x: Any) -> Any:
    return _elementwise(lambda builder, x: _call(builder, "sqrt", x), x)


@intrinsic
def above(context: Any, a: Any, b: Any) -> Any:
    """1 where a > b, else 0."""
    return _elementwise(
        lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type), a, b
    )


@intrinsic
def present(context: Any, x: Any) -> Any:
    """0 where x is NaN, else 1."""
    return _elementwise(
        lambda builder, x: builder.uitofp(builder.fcmp_ordered("ord", x, x), x.type), x
    )


@intrinsic
def where(context: Any, flag: Any, a: Any, b: Any) -> Any:
    """a where the flag is not 0, else b."""

    def emit(builder: Any, flag: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_unordered("!=", flag, flag.type(None)), a, b)

    return _elementwise(emit, flag, a, b)


@intrinsic
def anywhere(context: Any, flag: Any) -> Any:
    """Whether the flag is other than 0 in some lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.fcmp_unordered("!=", values[0], values[0].type(None))
        if flag != LANES:
            return bits
        return cgutils.is_not_null(builder, builder.bitcast(bits, ir.IntType(WIDTH)))

    return types.boolean(flag), generate


@intrinsic
def narrow(context: Any, x: Any, like: Any) -> Any:
    """x as an element of the array ``like``: all of its lanes, or the first for them all."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if like.dtype == LANES:
            return values[0]
        return builder.extract_element(values[0], cgutils.int32_t(0))

    return like.dtype(LANES, like), generate
