"""The numbers of the kernel language: arithmetic on a ``Symbol`` emits an LLVM instruction.

A kernel is a Python function that runs once, on symbols, to write its machine code. Plain Python
values are settled then: a size unrolls its loops, and a flag leaves code out. So one source gives
both the general kernel, for any size, and the unrolled kernels, each for one size.

A symbol is an integer, a flag or a float, or a vector of floats or flags with a lane per series.
Unlike Python's, its ``//`` and ``%`` round toward zero, so their operands must not be negative.
A product is fused with the sum that takes it, and LLVM may not reorder anything. So all the
versions of a kernel give the same digits.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .batches import WIDTH

FLAG, INTEGER, FLOAT = ir.IntType(1), ir.IntType(64), ir.DoubleType()
LANES = ir.VectorType(FLOAT, WIDTH)


class Writer(NamedTuple):
    """The state of code generation for the kernel that is being written."""

    context: Any  # numba's target context
    builder: Any
    allocations: list[Any]  # the stack slots of the heap pointers that the kernel must free


WRITER: ContextVar[Writer] = ContextVar("writer")


def vector(lanes: int) -> Any:
    return ir.VectorType(FLOAT, lanes)


def builder() -> Any:
    return WRITER.get().builder


def _element(kind: Any) -> Any:
    return getattr(kind, "element", kind)


def _widest(*kinds: Any) -> Any:
    element = max(map(_element, kinds), key=[FLAG, INTEGER, FLOAT].index)
    counts = [kind.count for kind in kinds if isinstance(kind, ir.VectorType)]
    return ir.VectorType(element, counts[0]) if counts else element


def kind_of(*values: Any) -> Any:
    """Return the narrowest LLVM type that can hold each of the symbols or Python numbers."""
    plain = {bool: FLAG, int: INTEGER, float: FLOAT}
    return _widest(*(x.kind if isinstance(x, Symbol) else plain[type(x)] for x in values))


def as_kind(value: Any, kind: Any) -> Any:
    """Widen a number to an LLVM value of a type. A flag is 0 or 1; a scalar fills every lane."""
    if _widest(kind_of(value), kind) != kind:
        raise TypeError(f"A kernel cannot use a value of type {kind_of(value)} as a {kind}.")
    element = _element(kind)
    if not isinstance(value, Symbol):
        constant = element(float(value) if element == FLOAT else int(value))
        return constant if kind is element else kind([constant] * kind.count)
    code = value.code
    is_vector = isinstance(code.type, ir.VectorType)
    if _element(code.type) != element:
        signed = builder().sitofp if _element(code.type) == INTEGER else builder().uitofp
        code = (signed if element == FLOAT else builder().zext)(
            code, kind if is_vector else element
        )
    if kind is element or is_vector:
        return code
    first = builder().insert_element(kind(ir.Undefined), code, cgutils.int32_t(0))
    return builder().shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, kind.count)(None))


def _intrinsic(name: str, *values: Any) -> Symbol:
    kind = kind_of(0.0, *values)
    suffix = "f64" if kind == FLOAT else f"v{kind.count}f64"
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder().module, signature, f"llvm.{name}.{suffix}")
    return Symbol(builder().call(function, [as_kind(value, kind) for value in values]))


def _binary(least: float, on_integers: str, on_floats: str, a: Any, b: Any) -> Symbol:
    """Emit an instruction on two numbers, which are widened to at least the type of ``least``."""
    kind = kind_of(least, a, b)
    emit = getattr(builder(), on_floats if _element(kind) == FLOAT else on_integers)
    return Symbol(emit(as_kind(a, kind), as_kind(b, kind)))


def _add(a: Any, b: Any) -> Symbol:
    for product, other in ((b, a), (a, b)):
        if factors := getattr(product, "factors", None):
            return _intrinsic("fmuladd", *factors, other)
    return _binary(0, "add", "fadd", a, b)


def _subtract(a: Any, b: Any) -> Symbol:
    if factors := getattr(b, "factors", None):
        return _intrinsic("fmuladd", -factors[0], factors[1], a)
    return _binary(0, "sub", "fsub", a, b)


def _multiply(a: Any, b: Any) -> Symbol:
    kind = kind_of(0, a, b)
    a, b = Symbol(as_kind(a, kind)), Symbol(as_kind(b, kind))
    product = _binary(0, "mul", "fmul", a, b)
    if _element(kind) == FLOAT:
        product.factors = a, b
    return product


def _compare(sign: str, a: Any, b: Any) -> Symbol:
    kind = kind_of(False if sign == "==" else 0, a, b)  # as a signed bit, True would be -1
    emit = builder().fcmp_ordered if _element(kind) == FLOAT else builder().icmp_signed
    return Symbol(emit(sign, as_kind(a, kind), as_kind(b, kind)))


def _both_ways(function: Callable[..., Symbol], *first: Any) -> tuple[Any, Any]:
    """Return a binary operator's method and its reflected method, which swaps the operands."""
    return lambda a, b: function(*first, a, b), lambda a, b: function(*first, b, a)


def _in_place(operation: Callable[[Any, Any], Any]) -> Any:
    return lambda variable, other: variable.set(operation(variable, other))


class Symbol:
    """A number that is known only when the kernel runs. NaN compares as in Python."""

    factors: tuple[Symbol, Symbol] | None = None  # of a product of floats, for a sum to fuse

    def __init__(self, code: Any) -> None:
        self._code = code
        self.kind = code.type

    @property
    def code(self) -> Any:
        return self._code

    __add__, __radd__ = _both_ways(_add)
    __sub__, __rsub__ = _both_ways(_subtract)
    __mul__, __rmul__ = _both_ways(_multiply)
    __truediv__, __rtruediv__ = _both_ways(_binary, 0.0, "fdiv", "fdiv")
    __floordiv__, __rfloordiv__ = _both_ways(_binary, 0, "sdiv", "sdiv")
    __mod__, __rmod__ = _both_ways(_binary, 0, "srem", "srem")
    __and__, __rand__ = _both_ways(_binary, False, "and_", "and_")
    __or__, __ror__ = _both_ways(_binary, False, "or_", "or_")
    __lt__, __gt__ = _both_ways(_compare, "<")
    __le__, __ge__ = _both_ways(_compare, "<=")
    __eq__ = _both_ways(_compare, "==")[0]

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def __invert__(self) -> Symbol:
        return _binary(False, "xor", "xor", self, True if _element(self.kind) == FLAG else -1)

    def __neg__(self) -> Symbol:
        emit = builder().fneg if _element(self.kind) == FLOAT else builder().neg
        return Symbol(emit(as_kind(self, kind_of(0, self))))

    def __abs__(self) -> Symbol:
        return _intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("A symbol has no value while its kernel is written. Use when or where.")


class Variable(Symbol):
    """A number that a kernel can change in a loop or a branch, with ``set``, +=, *= and so on."""

    def __init__(self, value: Any, kind: Any = None) -> None:
        self.kind = kind or kind_of(value)
        self._slot = cgutils.alloca_once(builder(), self.kind)
        if value is not None:
            self.set(value)

    @property
    def code(self) -> Any:
        return builder().load(self._slot)

    def set(self, value: Any) -> Variable:
        builder().store(as_kind(value, self.kind), self._slot)
        return self

    # Without one of these, Python would rebind the name and leave the stored number unchanged.
    __iadd__, __isub__, __imul__ = map(_in_place, (operator.add, operator.sub, operator.mul))
    __itruediv__, __ifloordiv__ = map(_in_place, (operator.truediv, operator.floordiv))
    __imod__, __iand__, __ior__ = map(_in_place, (operator.mod, operator.and_, operator.or_))


def snapshot(value: Any) -> Any:
    """Return a number's current value, which later assignments cannot change nor a sum fuse."""
    return Symbol(value.code) if isinstance(value, Symbol) else value


def where(flag: Any, a: Any, b: Any) -> Any:
    """Choose ``a`` in the lanes where a flag holds, and ``b`` in the others."""
    if _element(kind_of(flag)) != FLAG:
        raise TypeError("where needs a flag. Note that ~ turns a plain bool into an integer.")
    if not isinstance(flag, Symbol):
        return snapshot(a if flag else b)
    kind = kind_of(flag, a, b)
    return Symbol(builder().select(flag.code, as_kind(a, kind), as_kind(b, kind)))


def smaller(a: Any, b: Any) -> Any:
    return where(a < b, a, b)


def larger(a: Any, b: Any) -> Any:
    return where(a > b, a, b)


def present(x: Symbol) -> Symbol:
    """Return whether a value is observed, which means that it is not NaN."""
    return operator.eq(x, x)


def anywhere(flag: Symbol) -> Symbol:
    """Return whether a flag holds in at least one lane."""
    if flag.kind == FLAG:
        return flag
    bits = builder().bitcast(flag.code, ir.IntType(flag.kind.count))
    return Symbol(cgutils.is_not_null(builder(), bits))


def everywhere(flag: Symbol) -> Symbol:
    return ~anywhere(~flag)


def lane(x: Symbol, which: Any) -> Symbol:
    return Symbol(builder().extract_element(x.code, as_kind(which, INTEGER)))


def over_lanes(x: Symbol) -> Symbol:
    """Return the sum of a vector's lanes, found by repeatedly adding its two halves."""
    code = x.code
    while code.type.count > 1:
        half = code.type.count // 2
        places = ir.VectorType(cgutils.int32_t, half)
        low, high = (
            builder().shuffle_vector(code, code, places(list(range(first, first + half))))
            for first in (0, half)
        )
        code = builder().fadd(low, high)
    return lane(Symbol(code), 0)


def integer(x: Symbol) -> Symbol:
    """Convert a float to an integer, rounding toward zero."""
    return Symbol(builder().fptosi(x.code, INTEGER))


def _scalar_math(function: Callable[[float], float], x: Symbol) -> Symbol:
    """Apply numba's version of a function from ``math`` to a single float."""
    emit = WRITER.get().context.get_function(function, types.float64(types.float64))
    return Symbol(emit(builder(), [as_kind(x, FLOAT)]))


log, exp, sqrt = (partial(_intrinsic, name) for name in ("log", "exp", "sqrt"))
log1p, lgamma = (partial(_scalar_math, function) for function in (math.log1p, math.lgamma))
