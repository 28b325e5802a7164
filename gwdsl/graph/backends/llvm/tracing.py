"""Hand-written SIMD kernels: a Python function is run once on symbols, to write its LLVM code.

Numba does not vectorize a loop that gathers or calls exp, and takes ten times as long to compile.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir

from gwdsl.cache import cached_bytes
from gwdsl.graph.backends.jit import digest_of, package_of
from gwdsl.graph.backends.llvm.machine import load_text
from gwdsl.graph.backends.llvm.simd import BOOL, INT, POINTER, REAL, Lanes, Value

WIDTH = 16  # of a block: several registers, so that their latencies overlap
_ALIGNED = ir.IntType(32)(8)


def _operator(on_reals: str, on_integers: str, reflected: bool = False) -> Callable[..., Traced]:
    def method(self: Traced, other: Any) -> Traced:
        if isinstance(other, Complex):
            return NotImplemented
        builder, real = self.simd.builder, not on_integers
        pair = self.simd.unified(*((other, self) if reflected else (self, other)), real=real)
        if _element(pair[0]) != REAL:
            return Traced(self.simd, getattr(builder, on_integers)(*pair))
        return Traced(self.simd, getattr(builder, on_reals)(*pair, flags=["contract"]))

    return method


def _comparison(symbol: str) -> Callable[..., Traced]:
    def method(self: Traced, other: Any) -> Traced:
        builder, pair = self.simd.builder, self.simd.unified(self, other)
        compare = builder.fcmp_ordered if _element(pair[0]) == REAL else builder.icmp_signed
        return Traced(self.simd, compare(symbol, *pair))

    return method


def _element(value: Value) -> ir.Type:
    return getattr(value.type, "element", value.type)


def _is_block(value: Value) -> bool:
    return isinstance(value.type, ir.VectorType)


@dataclass(frozen=True, eq=False)
class Traced:
    """A real, an integer or a Boolean; or a block of them. >> and % take integers as unsigned."""

    simd: Tracer
    value: Value

    __array_ufunc__ = None
    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", True)
    __and__, __xor__ = _operator("", "and_"), _operator("", "xor")
    __rshift__, __mod__ = _operator("", "lshr"), _operator("", "urem")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))

    def __bool__(self) -> bool:
        raise TypeError("a traced value is not known yet; use where")

    def __neg__(self) -> Traced:
        return self * -1

    def __abs__(self) -> Traced:
        return self.simd.apply("abs", self)

    def integer(self) -> Traced:
        """Towards zero. It must be finite."""
        kind = ir.VectorType(INT, WIDTH) if _is_block(self.value) else INT
        return Traced(self.simd, self.simd.builder.fptosi(self.value, kind))

    def shuffled(self, lanes: Sequence[int]) -> Traced:
        return Traced(self.simd, self.simd.lanes.picked(self.value, lanes))


@dataclass(frozen=True, eq=False)
class Complex:
    real: Any
    imag: Any

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Any) -> Complex:
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        real = self.real * other.real - self.imag * other.imag
        return Complex(real, self.real * other.imag + self.imag * other.real)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)


@dataclass(frozen=True, eq=False)
class Array:
    """In C order, with no check of indices. A complex one is real, with its last axis doubled."""

    address: Traced
    shape: tuple[Traced, ...]
    element: ir.Type

    def __getitem__(self, indices: Any) -> Any:
        """Fewer indices than axes give an array. A block of indices gathers."""
        part, simd = self._at(indices), self.address.simd
        if part.shape:
            return part
        if not _is_block(part.address.value):
            return Traced(simd, simd.builder.load(part._pointer, typ=self.element))
        kind, every = ir.VectorType(self.element, WIDTH), simd.unified(simd.index >= 0)[0]
        pointers = simd.builder.inttoptr(part.address.value, ir.VectorType(POINTER, WIDTH))
        name = f"llvm.masked.gather.v{WIDTH}{'f' if self.element == REAL else 'i'}64.v{WIDTH}p0"
        return Traced(simd, simd.lanes.external(name, kind, pointers, _ALIGNED, every, kind(None)))

    def __setitem__(self, indices: Any, x: Traced) -> None:
        """A block fills the elements from there on."""
        x.simd.builder.store(x.value, self._at(indices)._pointer, align=8)

    def block(self, *indices: Any) -> Traced:
        """The elements from there on."""
        simd, kind = self.address.simd, ir.VectorType(self.element, WIDTH)
        return Traced(simd, simd.builder.load(self._at(indices)._pointer, typ=kind, align=8))

    def complex(self, *indices: Any) -> Complex:
        *leading, last = indices
        return Complex(self[*leading, 2 * last], self[*leading, 2 * last + 1])

    def store_within(self, start: Traced, x: Traced) -> None:
        """Store as much of a block of reals as this vector holds."""
        inside, name = x.simd.index + start < self.shape[0], f"llvm.masked.store.v{WIDTH}f64.p0"
        arguments = x.value, self._at(start)._pointer, _ALIGNED, inside.value
        x.simd.lanes.external(name, ir.VoidType(), *arguments)

    @property
    def _pointer(self) -> Value:
        return self.address.simd.builder.inttoptr(self.address.value, POINTER)

    def _at(self, indices: Any) -> Array:
        indices, address = indices if isinstance(indices, tuple) else (indices,), self.address
        for axis, index in enumerate(indices):
            address = address + math.prod(self.shape[axis + 1 :], start=8) * index
        return Array(address, self.shape[len(indices) :], self.element)


class Variable:
    """A value that changes in a loop."""

    def __init__(self, first: Traced) -> None:
        self._simd, self._kind = first.simd, first.value.type
        with first.simd.builder.goto_entry_block():
            self._slot = first.simd.builder.alloca(self._kind)
        self.value = first

    @property
    def value(self) -> Traced:
        return Traced(self._simd, self._simd.builder.load(self._slot, typ=self._kind))

    @value.setter
    def value(self, x: Traced) -> None:
        self._simd.builder.store(x.value, self._slot)


class Tracer:
    """The first argument of a `vectorized` function: its constants, loops and mathematics."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder, self.lanes = builder, Lanes(builder, WIDTH)
        self.lanes.precise = True
        self.index = self.constant(range(WIDTH))

    def constant(self, x: Any) -> Traced:
        """A number, or one for each lane."""
        array = np.asarray(x)
        element = REAL if array.dtype.kind == "f" else INT
        if not array.ndim:
            return Traced(self, element(array.item()))
        return Traced(self, ir.VectorType(element, WIDTH)([*map(element, array.tolist())]))

    def zeros(self) -> Variable:
        return Variable(self.constant(np.zeros(WIDTH)))

    def unified(self, *parts: Any, real: bool = False) -> list[Value]:
        """Of one type: real if any is, and a block if any is."""
        values = [(x if isinstance(x, Traced) else self.constant(x)).value for x in parts]
        if real or REAL in map(_element, values):
            kinds = (self.lanes.block if _is_block(x) else REAL for x in values)
            values = list(map(self.builder.sitofp, values, kinds))
        return list(map(self._spread, values)) if any(map(_is_block, values)) else values

    def _spread(self, value: Value) -> Value:
        if value.type != BOOL:
            return self.lanes.spread(value)
        return self.builder.trunc(self.lanes.spread(value), ir.VectorType(BOOL, WIDTH))

    def where(self, test: Traced, then: Any, otherwise: Any) -> Traced:
        pair = self.unified(then, otherwise)
        pair = list(map(self._spread, pair)) if _is_block(test.value) else pair
        return Traced(self, self.builder.select(test.value, *pair))

    def clip(self, x: Traced, low: Any, high: Any) -> Traced:
        """NaN gives `low`."""
        return self.where(x > low, self.where(x < high, x, high), low)

    def apply(self, operation: str, x: Traced) -> Traced:
        """One of the graph's elementwise functions."""
        return Traced(self, self.lanes.apply(operation, self.unified(x, real=True)))

    def total(self, x: Traced) -> Traced:
        return Traced(self, self.lanes.across(x.value))

    def cis(self, x: Traced) -> Complex:
        """exp(ix), by a Taylor series of a quarter of the angle."""
        r = (x - 2 * math.pi * self.apply("floor", x / (2 * math.pi) + 0.5)) / 4
        series = [(-1) ** (n // 2) / math.factorial(n) for n in range(16)]
        turn = Complex(polynomial(series[::2], r * r), r * polynomial(series[1::2], r * r))
        return (half := turn * turn) * half

    def arctan(self, x: Traced) -> Traced:
        """By a Taylor series of an eighth of the angle."""
        for _ in range(3):
            x = x / (1 + self.apply("sqrt", 1 + x * x))
        return x * polynomial([8 * (-1) ** n / (2 * n + 1) for n in range(10)], x * x)

    def times_i(self, x: Traced) -> Traced:
        """Of a block that holds complex numbers, as pairs of lanes."""
        return x.shuffled([i ^ 1 for i in range(WIDTH)]) * np.resize([-1.0, 1.0], WIDTH)

    def loop_while(self, test: Callable[[], Traced]) -> Iterator[None]:
        """Like `range`, it is used in a for statement, whose body is traced once."""
        head, body, end = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(head)
        self.builder.position_at_end(head)
        self.builder.cbranch(test().value, body, end)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(head)
        self.builder.position_at_end(end)

    def range(self, stop: Any, step: int = 1) -> Iterator[Traced]:
        counter = Variable(self.constant(0))
        for _ in self.loop_while(lambda: counter.value < stop):
            yield counter.value
            counter.value += step


def polynomial(coefficients: Sequence[Any], x: Traced) -> Traced:
    """From the constant term up."""
    value = coefficients[-1]
    for each in coefficients[-2::-1]:
        value = x * value + each
    return value


class vectorized:
    """A decorator. The function is compiled for each combination of its arguments' types.

    They are contiguous arrays, numbers, and tuples of those. Booleans, ranges and None are
    constants of the compiled code.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._compiled: dict[Any, Any] = {}

    def __call__(self, *arguments: Any) -> None:
        words: list[int] = []
        types = _flattened(arguments, words)
        if types not in self._compiled:
            source = digest_of(package_of(self._function)) + digest_of(Path(__file__).parent)
            key = source + repr((self._function.__name__, types)).encode()
            text = cached_bytes(key, lambda: self._traced(types).encode()).decode()
            self._compiled[types] = load_text(text, self._function.__name__, [True])
        self._compiled[types](struct.pack(f"{len(words)}q", *words))

    def _traced(self, types: Any) -> str:
        signature = ir.FunctionType(ir.VoidType(), [POINTER])
        function = ir.Function(ir.Module(), signature, self._function.__name__)
        entry, start = (function.append_basic_block() for _ in range(2))
        ir.IRBuilder(entry).branch(start)
        simd = Tracer(builder := ir.IRBuilder(start))
        words = Array(Traced(simd, builder.ptrtoint(function.args[0], INT)), (simd.index,), INT)
        self._function(simd, *_symbols(types, map(words.__getitem__, range(1000))))
        builder.ret_void()
        return str(function.module)


def _flattened(argument: Any, words: list[int]) -> Any:
    """Its type. Its numbers, addresses and shapes are appended to `words`."""
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous and argument.dtype.char in "dDlq"
        *leading, last = argument.shape
        words += [argument.ctypes.data, *leading, last * argument.itemsize // 8]
        return np.ndarray, argument.dtype.kind == "i", argument.ndim
    if isinstance(argument, tuple):
        return tuple, type(argument), tuple(_flattened(each, words) for each in argument)
    if isinstance(argument, bool | range | None):
        return (argument,)
    real = isinstance(argument, float)
    words += struct.unpack("q", struct.pack("d" if real else "q", argument))
    return float if real else int


def _symbols(types: Any, words: Iterator[Traced]) -> Any:
    if types is int:
        return next(words)
    if types is float:
        word = next(words)
        return Traced(word.simd, word.simd.builder.bitcast(word.value, REAL))
    if len(types) == 1:
        return types[0]
    if types[0] is tuple:
        parts = [_symbols(each, words) for each in types[2]]
        return tuple(parts) if types[1] is tuple else types[1](*parts)
    address, *shape = (next(words) for _ in range(1 + types[2]))
    return Array(address, tuple(shape), INT if types[1] else REAL)
