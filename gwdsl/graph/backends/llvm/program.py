"""A whole graph of real numbers as one compiled function."""

from __future__ import annotations

import ctypes
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import ArrayLike

from gwdsl.graph.backends.interpreter import compute
from gwdsl.graph.backends.llvm import machine
from gwdsl.graph.backends.llvm.arrays import ArrayWriter
from gwdsl.graph.backends.llvm.lowering import Unsupported
from gwdsl.graph.backends.llvm.simd import INT, POINTER, VECTORIZED, in_lines
from gwdsl.graph.nodes import Node, RowOperation, ordered
from gwdsl.graph.operations import DTYPES

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class Native(RowOperation):
    """An operation that is compiled already, as `function(addresses)`.

    The addresses are those of its arguments, of its value, and of its own `arrays`. It may use
    `scratch` further numbers after its value, which an operation that takes that value may read.
    """

    function: Any
    arrays: Sequence[np.ndarray]
    scratch: int

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        """For constant folding, which has one row."""
        size = math.prod(axis.size for axis in self.core)
        out = on_a_cache_line(in_lines(size) + self.scratch)
        every = [*(np.array(each, float, order="C") for each in arrays), out, *self.arrays]
        addresses = np.array([each.ctypes.data for each in every], np.uint64)
        self.function(addresses.ctypes.data)
        return out[None, :size]


class Program:
    """function(workspace, inputs, outputs, points), at the address `function.address`.

    A row of inputs holds the elements of one input after another, and likewise one of outputs.
    The inputs `held` are the same for all points, and stay in the workspace.
    The graph must be lowered. Any Python function in it is called back, once for each point.
    """

    def __init__(
        self, inputs: Sequence[Node], outputs: Sequence[Node], held: Sequence[Node] = ()
    ) -> None:
        self.width = sum(each.size for each in outputs)
        self._calls: list[tuple[Node, int, list[int]]] = []  # with its table, and what that lists
        self._idle: list[Workspace] = []
        w, nodes = ArrayWriter(), ordered(outputs)
        if any(node.kind == "complex" for node in nodes):
            raise Unsupported
        # Data stay out of the code, so that models of one form share it.
        self._constants = {n: w.allocate(n.size) for n in nodes if _is_data(n)}
        w.places |= self._constants
        places = {each.detail: w.allocate(each.size) for each in (*inputs, *held)}
        self._held = np.hstack([[], *(places[n.detail] + np.arange(n.size) for n in held)]).astype(
            int
        )
        b, (_, first_in, first_out, points) = w.builder, w.function.args
        with w.loop(0, points) as point:
            row, start = w.at(first_in, b.mul(point, INT(sum(each.size for each in inputs)))), 0
            for each in inputs:
                w.copy(w.at(row, start), w.address(places[each.detail]), each.size)
                start += each.size
            w.places |= {node: places[node.detail] for node in nodes if node.op == "input"}
            w.count_uses(outputs)
            for node in _steps(nodes, outputs):
                self._write(w, node)
            row, start = w.at(first_out, b.mul(point, INT(self.width))), 0
            for node in outputs:
                w.copy(w.address(w.arranged(node, node.axes)), w.at(row, start), node.size)
                start += node.size
        b.ret_void()
        self.function, self._size = machine.load(w.function), w.size
        # Where each native operation leaves its value.
        self.places = {n.detail: at[-1] for n, _, at in self._calls if isinstance(n.detail, Native)}

    def _write(self, w: ArrayWriter, node: Node) -> None:
        if node.op == "quadrature_gradient":
            w.quadrature_gradients(node)
        elif node.along_axes:
            getattr(w, node.op)(node)
        elif node.by_rows and node.op not in ("quadrature", "bisection"):
            places = [w.arranged(arg, arg.axes) for arg in node.args]
            w.places[node] = w.allocate(node.size + getattr(node.detail, "scratch", 0))
            table = w.allocate(2 + len(places) + len(getattr(node.detail, "arrays", ())))
            self._calls.append((node, table, [*places, w.places[node]]))
            kind = ir.FunctionType(ir.VoidType(), [POINTER]).as_pointer()
            function = w.builder.inttoptr(w.load(w.address(table), 0, INT), kind)
            w.builder.call(function, [w.address(table + 1)])
        elif node.axes and node not in w.places:
            w.fill(node, node.op == "sum" or node.op in VECTORIZED)
        if not node.axes:
            w.value(node)

    @contextmanager
    def workspace(self, held: ArrayLike = ()) -> Iterator[np.ndarray]:
        """One that no other thread is using. An error in a Python function is raised at the end."""
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = Workspace(self._size, self._constants, self._calls)
        try:
            workspace.numbers[self._held] = held
            yield workspace.numbers
            if workspace.errors:
                raise workspace.errors[0]
        finally:
            workspace.errors.clear()
            self._idle.append(workspace)

    def __call__(self, rows: np.ndarray, held: ArrayLike = ()) -> np.ndarray:
        """From shape (points, inputs' elements) to (points, outputs' elements)."""
        with self.workspace(held) as numbers:
            return self.run(numbers, rows)

    def run(self, workspace: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rows, out = np.ascontiguousarray(rows, float), np.empty((len(rows), self.width))
        self.function(workspace.ctypes.data, rows.ctypes.data, out.ctypes.data, len(rows))
        return out


class Workspace:
    def __init__(
        self, size: int, constants: dict[Node, int], calls: list[tuple[Node, int, list[int]]]
    ) -> None:
        self.numbers = on_a_cache_line(size)
        self.errors: list[BaseException] = []
        self._callbacks: list[Any] = []  # which must outlive their addresses
        for node, place in constants.items():
            self.numbers[place : place + node.size] = node.detail.ravel()
        for node, table, places in calls:
            addresses = [self.numbers.ctypes.data + 8 * place for place in places]
            if isinstance(node.detail, Native):
                function = node.detail.function.address
                addresses += [each.ctypes.data for each in node.detail.arrays]
            else:
                self._callbacks.append(_CALLBACK(self._callback(node, places)))
                function = ctypes.cast(self._callbacks[-1], ctypes.c_void_p).value
            self.numbers.view(np.uint64)[table : table + 1 + len(addresses)] = function, *addresses

    def _callback(self, node: Node, places: list[int]) -> Callable[[int], None]:
        pairs, errors = zip((*node.args, node), places, strict=True), self.errors
        *given, value = (self.numbers[p : p + n.size].reshape(1, *n.shape) for n, p in pairs)

        def callback(_: int) -> None:
            try:
                value[...] = math.nan
                kinds = (DTYPES[arg.kind] for arg in node.args)
                arrays: list[np.ndarray] = list(map(np.ndarray.astype, given, kinds))
                with np.errstate(all="ignore"):
                    value[...] = math.nan if errors else compute(node, arrays)
            except BaseException as exc:  # it cannot pass through machine code
                errors.append(exc)

        return callback


def on_a_cache_line(size: int) -> np.ndarray:
    room = np.zeros(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size]


def _is_data(node: Node) -> bool:
    if node.op != "constant":
        return False
    return bool(node.axes) or (math.isfinite(node.detail) and float(4 * node.detail) % 1 != 0)


def _steps(nodes: Sequence[Node], outputs: Sequence[Node]) -> list[Node]:
    """The nodes that are computed on their own. Any other is fused into the loop that uses it."""
    uses = Counter([*outputs, *outputs, *(arg for node in nodes for arg in node.args)])
    for node in nodes:
        for arg in node.args:
            fused = node.op == "sum" or (node.op in VECTORIZED and arg.axes == node.axes)
            uses[arg] += not fused
    return [node for node in nodes if not node.axes or node.op not in VECTORIZED or uses[node] > 1]
