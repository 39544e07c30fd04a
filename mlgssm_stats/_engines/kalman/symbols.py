"""Numbers that write machine code: arithmetic on a ``Symbol`` emits an LLVM instruction.

A kernel is a Python function that is run once, on symbols, to write its code. Whatever is a plain
Python value at that time is settled then: a size unrolls its loops, and a flag leaves code out. So
one source gives both the kernel for any size and those for one size.

A symbol is an integer, a flag or a float, or ``WIDTH`` floats or flags: one lane for each series of
a block. A recursion that is written for one series thus runs on a block, as vector instructions.

A product and the sum that takes it are fused here, and LLVM may not reorder anything. So all the
versions of a kernel give the same digits.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

WIDTH = 16
FLAG, INTEGER, FLOAT = ir.IntType(1), ir.IntType(64), ir.DoubleType()
LANES = ir.VectorType(FLOAT, WIDTH)


class Writer(NamedTuple):
    """The kernel that is being written."""

    context: Any  # numba's
    builder: Any
    allocations: list[Any]  # the places of the pointers that it must free


WRITER: ContextVar[Writer] = ContextVar("writer")


def vector(lanes: int) -> Any:
    return ir.VectorType(FLOAT, lanes)


def builder() -> Any:
    return WRITER.get().builder


def _element(kind: Any) -> Any:
    return getattr(kind, "element", kind)


def kind_of(*values: Any) -> Any:
    """The type that holds them all."""
    plain = {bool: FLAG, int: INTEGER, float: FLOAT}
    kinds = [x.kind if isinstance(x, Symbol) else plain[type(x)] for x in values]
    element = max(map(_element, kinds), key=[FLAG, INTEGER, FLOAT].index)
    counts = [kind.count for kind in kinds if isinstance(kind, ir.VectorType)]
    return ir.VectorType(element, counts[0]) if counts else element


def as_kind(value: Any, kind: Any) -> Any:
    """LLVM's value. A flag counts as 0 or 1, and a single number goes into every lane."""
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


def _llvm(name: str, *values: Any) -> Symbol:
    kind = kind_of(0.0, *values)
    suffix = "f64" if kind == FLOAT else f"v{kind.count}f64"
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder().module, signature, f"llvm.{name}.{suffix}")
    return Symbol(builder().call(function, [as_kind(value, kind) for value in values]))


def _binary(on_integers: str, on_floats: str, a: Any, b: Any) -> Symbol:
    kind = kind_of(a, b)
    emit = getattr(builder(), on_floats if _element(kind) == FLOAT else on_integers)
    return Symbol(emit(as_kind(a, kind), as_kind(b, kind)))


def _add(a: Any, b: Any) -> Symbol:
    for product, other in ((b, a), (a, b)):
        if factors := getattr(product, "factors", None):
            return _llvm("fmuladd", *factors, other)
    return _binary("add", "fadd", a, b)


def _subtract(a: Any, b: Any) -> Symbol:
    if factors := getattr(b, "factors", None):
        return _llvm("fmuladd", -factors[0], factors[1], a)
    return _binary("sub", "fsub", a, b)


def _multiply(a: Any, b: Any) -> Symbol:
    kind = kind_of(a, b)
    a, b = Symbol(as_kind(a, kind)), Symbol(as_kind(b, kind))
    product = _binary("mul", "fmul", a, b)
    if _element(kind) == FLOAT:
        product.factors = a, b
    return product


def _compare(sign: str, a: Any, b: Any) -> Symbol:
    kind = kind_of(a, b)
    emit = builder().fcmp_ordered if _element(kind) == FLOAT else builder().icmp_signed
    return Symbol(emit(sign, as_kind(a, kind), as_kind(b, kind)))


def _both_ways(function: Callable[..., Symbol], *first: str) -> tuple[Any, Any]:
    """An operator's method, and its reflection."""
    return lambda a, b: function(*first, a, b), lambda a, b: function(*first, b, a)


class Symbol:
    """A number that is known only when the kernel runs. No comparison with NaN holds."""

    factors: tuple[Symbol, Symbol] | None = None  # if it is a product of floats

    def __init__(self, code: Any) -> None:
        self._code = code
        self.kind = code.type

    @property
    def code(self) -> Any:
        return self._code

    __add__, __radd__ = _both_ways(_add)
    __sub__, __rsub__ = _both_ways(_subtract)
    __mul__, __rmul__ = _both_ways(_multiply)
    __truediv__, __rtruediv__ = _both_ways(_binary, "fdiv", "fdiv")
    __floordiv__, __rfloordiv__ = _both_ways(_binary, "sdiv", "sdiv")
    __mod__, __rmod__ = _both_ways(_binary, "srem", "srem")
    __and__, __rand__ = _both_ways(_binary, "and_", "and_")
    __or__, __ror__ = _both_ways(_binary, "or_", "or_")
    __lt__, __gt__ = _both_ways(_compare, "<")
    __le__, __ge__ = _both_ways(_compare, "<=")
    __eq__ = _both_ways(_compare, "==")[0]

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def __invert__(self) -> Symbol:
        return _binary("xor", "xor", self, True)

    def __neg__(self) -> Symbol:
        emit = builder().fneg if _element(self.kind) == FLOAT else builder().neg
        return Symbol(emit(self.code))

    def __abs__(self) -> Symbol:
        return _llvm("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("A symbol has no value while its kernel is written. Use when or where.")


class Variable(Symbol):
    """A number that changes in a loop or a branch. Python's own names cannot: a body runs once."""

    def __init__(self, value: Any, kind: Any = None) -> None:
        self.kind = kind or kind_of(value)
        self._place = cgutils.alloca_once(builder(), self.kind)
        if value is not None:
            self.set(value)

    @property
    def code(self) -> Any:
        return builder().load(self._place)

    def set(self, value: Any) -> Variable:
        builder().store(as_kind(value, self.kind), self._place)
        return self

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self.set(self + other)

    def __isub__(self, other: Any) -> Any:  # type: ignore[misc]
        return self.set(self - other)


def where(flag: Any, a: Any, b: Any) -> Any:
    if not isinstance(flag, Symbol):
        chosen = a if flag else b
        return Symbol(chosen.code) if isinstance(chosen, Symbol) else chosen  # fused in no version
    kind = kind_of(flag, a, b)
    return Symbol(builder().select(flag.code, as_kind(a, kind), as_kind(b, kind)))


def smaller(a: Any, b: Any) -> Any:
    return where(a < b, a, b)


def larger(a: Any, b: Any) -> Any:
    return where(a > b, a, b)


def present(x: Symbol) -> Symbol:
    """Whether it is not NaN."""
    return operator.eq(x, x)


def anywhere(flag: Symbol) -> Symbol:
    """Whether it holds in some lane."""
    if flag.kind == FLAG:
        return flag
    bits = builder().bitcast(flag.code, ir.IntType(flag.kind.count))
    return Symbol(cgutils.is_not_null(builder(), bits))


def everywhere(flag: Symbol) -> Symbol:
    return ~anywhere(~flag)


def lane(x: Symbol, which: Any) -> Symbol:
    return Symbol(builder().extract_element(x.code, as_kind(which, INTEGER)))


def narrow(x: Symbol, kind: Any) -> Symbol:
    """All of its lanes, or as a float the first for them all."""
    return x if x.kind == kind else lane(x, 0)


def over_lanes(x: Symbol) -> Symbol:
    """Their sum, by halves."""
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
    """A float, rounded toward zero."""
    return Symbol(builder().fptosi(x.code, INTEGER))


def log(x: Any) -> Symbol:
    return _llvm("log", x)


def exp(x: Any) -> Symbol:
    return _llvm("exp", x)


def sqrt(x: Any) -> Symbol:
    return _llvm("sqrt", x)


def _of_math(function: Callable[[float], float], x: Symbol) -> Symbol:
    """Of a single float, by numba's version of the function."""
    emit = WRITER.get().context.get_function(function, types.float64(types.float64))
    return Symbol(emit(builder(), [x.code]))


def log1p(x: Symbol) -> Symbol:
    return _of_math(math.log1p, x)


def lgamma(x: Symbol) -> Symbol:
    return _of_math(math.lgamma, x)
