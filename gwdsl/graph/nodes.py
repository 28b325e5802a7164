"""Graph nodes and their constructors.

A node stands for an array of shape (points, *axes). Axes have names, and an operation broadcasts
its arguments by those names, so a scalar, a table's column and a spectrum combine without
reshaping. Besides the elementwise operations, there are:

    input, constant      the leaves
    special              an elementwise function of scipy.special, by name
    sum, take, search    a sum over an axis, indexing, and the interval that holds a value
    dot, cholesky, ...   linear algebra along named axes       (`linear`)
    integral             an adaptive integral                  (`integrals.Integral`)
    root                 the root of a function                (`roots.Root`)
    table                an interpolated function              (`lookup_table.LookupTable`)
    sample_sum           Monte Carlo sums over samples         (`sample_sum.SampleSum`)
    call                 a Python function, the only opaque operation
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gwdsl.graph.operations import DTYPES, OPERATIONS, Kind


class Axis(NamedTuple):
    name: str
    size: int


Axes = tuple[Axis, ...]  # always sorted


class AxisOperation:
    """An operation along named axes. It is the `detail` of its node."""

    op: ClassVar[str]

    def of(self, *args: Node) -> Node:
        raise NotImplementedError

    def __call__(self, node: Node, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The value of `node` from those of its arguments, each of shape (points or 1, *axes)."""
        raise NotImplementedError


class RowOperation:
    """An operation that takes whole arrays. It is the `detail` of its node.

    The points, and the node's axes other than `core`, are flattened into rows. Called with one
    array of shape (rows, *other axes) for each argument, it returns one of shape (rows, *core).
    """

    op: ClassVar[str]

    @property
    def core(self) -> Axes:
        return ()

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def of(self, args: Sequence[Node], loop: Axes = (), kind: Kind = "real") -> Node:
        """Its node, with one row for each point and each place on the axes `loop`."""
        return Node(self.op, tuple(args), self, tuple(sorted(loop + self.core)), kind)


@dataclass(frozen=True)
class PythonCall(RowOperation):
    op = "call"
    function: Callable[..., np.ndarray]  # pure and picklable
    core: Axes = ()
    differentiable: bool = False  # whether it is smooth, and precise enough for finite differences

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        return self.function(*arrays)


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    op: str
    args: tuple[Node, ...]
    detail: Any  # a name, a constant's array, the Axis of a sum or take, or an operation
    axes: Axes
    kind: Kind
    inputs: frozenset[str] = field(init=False)  # the names of the inputs that it depends on
    height: int = field(init=False)

    __array_ufunc__ = None  # so that a NumPy number times a node is a node

    def __post_init__(self) -> None:
        inputs, height = frozenset([self.detail] if self.op == "input" else []), 0
        for arg in self.args:
            inputs = inputs | arg.inputs if inputs else arg.inputs
            height = height if height > arg.height else arg.height + 1
        self.__dict__.update(inputs=inputs, height=height)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling a deep graph from its leaves up keeps within Python's recursion limit.
        below = ordered(self.args) if self.height > 50 else []
        return _unpickled, (below, self.op, self.args, self.detail, self.axes, self.kind)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def loop(self) -> Axes:
        """The axes that a `RowOperation` flattens into rows."""
        return tuple(axis for axis in self.axes if axis not in self.detail.core)

    @property
    def by_rows(self) -> bool:
        return isinstance(self.detail, RowOperation)

    @property
    def along_axes(self) -> bool:
        return isinstance(self.detail, AxisOperation)

    def __add__(self, other: Operand) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Node:
        return apply("subtract", self, other)

    def __rsub__(self, other: Operand) -> Node:
        return apply("subtract", other, self)

    def __mul__(self, other: Operand) -> Node:
        return apply("multiply", self, other)

    def __rmul__(self, other: Operand) -> Node:
        return apply("multiply", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return apply("divide", self, other)

    def __rtruediv__(self, other: Operand) -> Node:
        return apply("divide", other, self)

    def __pow__(self, other: Operand) -> Node:
        return apply("power", self, other)

    def __mod__(self, other: Operand) -> Node:
        return apply("mod", self, other)

    def __neg__(self) -> Node:
        return apply("negative", self)

    def __abs__(self) -> Node:
        return apply("abs", self)

    def __lt__(self, other: Operand) -> Node:
        return apply("less", self, other)

    def __le__(self, other: Operand) -> Node:
        return apply("less_equal", self, other)

    def __gt__(self, other: Operand) -> Node:
        return apply("less", other, self)

    def __ge__(self, other: Operand) -> Node:
        return apply("less_equal", other, self)

    def __and__(self, other: Node) -> Node:
        return apply("and", self, other)

    def __or__(self, other: Node) -> Node:
        return apply("or", self, other)

    def __invert__(self) -> Node:
        return apply("not", self)

    def __bool__(self) -> bool:
        raise TypeError("a node has no value until it is evaluated")


Operand = Node | float | complex


def _unpickled(_below: list[Node], *fields: Any) -> Node:
    return Node(*fields)


def variable(name: str, axes: Axes = (), kind: Kind = "real") -> Node:
    return Node("input", (), name, axes, kind)


def constant(value: ArrayLike, *axes: Axis, kind: Kind | None = None) -> Node:
    """`value` has one dimension for each of `axes`, in the order given."""
    array = np.asarray(value)
    if kind is None:
        kind = "bool" if array.dtype == bool else "complex" if array.dtype.kind == "c" else "real"
    if axes or array.ndim:
        array = array.transpose(sorted(range(len(axes)), key=axes.__getitem__))
    array = np.array(array, dtype=DTYPES[kind], order="C")
    array.flags.writeable = False
    return Node("constant", (), array, tuple(sorted(axes)), kind)


def as_node(operand: Operand) -> Node:
    return operand if isinstance(operand, Node) else constant(operand)


def axes_of(*nodes: Node) -> Axes:
    return tuple(sorted({axis for node in nodes for axis in node.axes}))


def apply(op: str, *operands: Operand) -> Node:
    """An elementwise operation."""
    args = tuple(map(as_node, operands))
    kind = OPERATIONS[op].kind
    if kind is None:
        first = 1 if op == "where" else 0
        kinds = {arg.kind for arg in args[first:]}
        kind = "complex" if "complex" in kinds else "real"
        if op == "where" and kinds == {"bool"}:
            kind = "bool"
        widened = (kind,) if op in ("where", "power") else (kind, "real")
        if not kinds.issubset(widened):
            args = args[:first] + tuple(
                arg if arg.kind in widened else apply(f"as_{kind}", arg) for arg in args[first:]
            )
    return Node(op, args, None, axes_of(*args), kind)


def special(name: str, *operands: Operand) -> Node:
    """The function `name` of scipy.special."""
    args = tuple(map(as_node, operands))
    return Node("special", args, name, axes_of(*args), "real")


def total(node: Node, *axes: Axis) -> Node:
    """The sum over `axes`."""
    if node.kind in ("bool", "int"):
        node = apply("as_real", node)
    for axis in axes:
        if axis in node.axes:
            rest = tuple(other for other in node.axes if other != axis)
            node = Node("sum", (node,), axis, rest, node.kind)
        else:
            node = node * axis.size
    return node


def take(node: Node, axis: Axis, index: Node | int) -> Node:
    """The element at `index` along `axis`. The caller keeps the index in range."""
    if axis not in node.axes:
        return node
    index = constant(index, kind="int") if isinstance(index, int) else index
    if index.kind != "int":
        index = apply("as_int", index)
    axes = tuple(sorted((set(node.axes) - {axis}) | set(index.axes)))
    return Node("take", (node, index), axis, axes, node.kind)


def search(knots: np.ndarray, x: Node) -> Node:
    """The index of the interval between increasing `knots` that holds x, or is nearest to it."""
    inner = constant(knots[1:-1], Axis("knot", len(knots) - 2))
    return Node("search", (x,), inner.detail, x.axes, "int")


def call(
    function: Callable[..., np.ndarray],
    args: Sequence[Node],
    *,
    loop: Axes = (),
    core: Axes = (),
    kind: Kind = "real",
    differentiable: bool = False,
) -> Node:
    """A node that calls a Python function, with the array shapes of a `RowOperation`."""
    assert core == tuple(sorted(core))
    return PythonCall(function, core, differentiable).of(args, loop, kind)


def elementwise(function: Callable[..., np.ndarray], *args: Node, kind: Kind = "real") -> Node:
    """A Python function of flat arrays, applied to each element."""
    return call(function, args, loop=axes_of(*args), kind=kind)


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    """`node` with other arguments, which may have gained or lost axes."""
    if tuple(args) == node.args:
        return node
    match node.op:
        case "sum":
            return total(args[0], node.detail)
        case "take":
            return take(args[0], node.detail, args[1])
        case "search":
            return Node("search", tuple(args), node.detail, args[0].axes, "int")
        case "special":
            return special(node.detail, *args)
    if node.along_axes:
        return node.detail.of(*args)
    if node.by_rows:
        gained = set(axes_of(*args)) - set(axes_of(*node.args))
        args = [spread(new, old.axes) for new, old in zip(args, node.args, strict=True)]
        return node.detail.of(args, tuple(sorted({*node.loop, *gained})), node.kind)
    return apply(node.op, *args)


def spread(node: Node, axes: Axes) -> Node:
    """`node`, repeated along those of `axes` that it lacks."""
    for axis in axes:
        if axis not in node.axes:
            node = apply("where", constant(np.ones(axis.size, bool), axis), node, node)
    return node


def ordered(outputs: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """A topological order, arguments first. It does not descend below nodes that match `stop`."""
    done: dict[Node, None] = {}
    pending = [(node, False) for node in reversed(list(outputs))]
    while pending:
        node, expanded = pending.pop()
        if node in done:
            continue
        if expanded or not node.args or (stop and stop(node)):
            done[node] = None
        else:
            pending.append((node, True))
            pending += [(arg, False) for arg in reversed(node.args)]
    return list(done)
