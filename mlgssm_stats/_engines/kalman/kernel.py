"""Compile a function on symbols into a kernel. numba passes it the arrays and caches its code."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple

from numba import extending, types
from numba.core import cgutils

from ..compile import compiled, is_on_disk
from .flow import when
from .symbols import FLOAT, INTEGER, LANES, WRITER, Symbol, Writer
from .tables import Table

intrinsic: Any = extending.intrinsic  # numba's annotations count the context as an argument


class Array(NamedTuple):
    """A kernel's array argument, with named axes. A last axis "lanes" makes SIMD elements."""

    axes: str
    is_output: bool = False
    of_integers: bool = False

    @property
    def numba_type(self) -> types.Array:
        element = types.int64 if self.of_integers else types.float64
        return types.Array(element, len(self.axes.split()), "C", readonly=not self.is_output)


class Kernel(NamedTuple):
    """A kernel's definition. Once compiled, it takes one tuple that holds all its arguments."""

    write: Callable[[Any, Any], None]  # write(arguments, form) emits the code
    arguments: Mapping[str, Array | type[bool]]
    form: Hashable = None  # whatever else decides the code
    sizes: tuple[tuple[str, int], ...] = ()  # the axes whose lengths are fixed at compile time

    def compile(self) -> Callable[[tuple[Any, ...]], None]:
        return compiled(*self._for_numba())

    @property
    def is_on_disk(self) -> bool:
        return is_on_disk(*self._for_numba())

    def _for_numba(self) -> tuple[Callable[..., Any], tuple[Any, ...], Hashable]:
        """Return the function that numba compiles, its signature, and its key in the cache."""
        kinds = [getattr(one, "numba_type", types.boolean) for one in self.arguments.values()]
        body = intrinsic(lambda _, arguments: (types.none(arguments), self._generate))
        entry = FunctionType(_entry.__code__, {"__name__": __name__, "_body": body})
        return entry, (types.Tuple(kinds),), (self.write.__name__, self.form, self.sizes)

    def _generate(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # LLVM would otherwise unroll and vectorise loops that are short and already vectors.
        builder.function.attributes.add("optsize")
        writer = Writer(context, builder, [])
        token = WRITER.set(writer)
        try:
            given = zip(
                self.arguments.items(), cgutils.unpack_tuple(builder, values[0]), strict=True
            )
            symbols = {name: self._symbol(declared, value) for (name, declared), value in given}
            self.write(SimpleNamespace(**symbols), self.form)
            for place in writer.allocations:
                with when(Symbol(cgutils.is_not_null(builder, builder.load(place)))):
                    context.nrt.free(builder, builder.load(place))
        finally:
            WRITER.reset(token)
        return context.get_dummy_value()

    def _symbol(self, declared: Array | type[bool], value: Any) -> Symbol | Table:
        if not isinstance(declared, Array):
            return Symbol(value)
        context, builder, _ = WRITER.get()
        array = context.make_array(declared.numba_type)(context, builder, value)
        axes, known = declared.axes.split(), dict(self.sizes)
        found = zip(axes, cgutils.unpack_tuple(builder, array.shape), strict=True)
        shape = tuple(known.get(axis, Symbol(size)) for axis, size in found if axis != "lanes")
        kind = INTEGER if declared.of_integers else LANES if "lanes" in axes else FLOAT
        return Table(array.data, shape, kind)


def _entry(arguments: tuple[Any, ...]) -> None:
    _body(arguments)  # type: ignore[name-defined]  # noqa: F821 (``_for_numba`` supplies it)
