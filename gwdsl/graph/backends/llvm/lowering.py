"""Operations in the forms that the LLVM back end takes, and their derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import where
from gwdsl.graph.lookup_table import LookupTable
from gwdsl.graph.nodes import (
    Axes,
    Axis,
    AxisOperation,
    Node,
    RowOperation,
    constant,
    ordered,
    take,
    total,
    variable,
)
from gwdsl.graph.passes.chebyshev import with_series
from gwdsl.graph.passes.exponentiation import exponential
from gwdsl.graph.passes.real_parts import in_real_parts
from gwdsl.graph.passes.reverse import chained
from gwdsl.graph.passes.rewriting import bind, rewrite, separate, simplify
from gwdsl.graph.roots import Root

_WIDEST_ROW = 4


class Unsupported(Exception):
    """The graph holds something that cannot be compiled, such as a user's Python function."""


def slots(node: Node) -> list[Node]:
    """The arguments of a `RowOperation` as one row sees them: the inputs "0", "1", ...."""
    return [
        variable(str(i), tuple(axis for axis in arg.axes if axis not in node.loop), arg.kind)
        for i, arg in enumerate(node.args)
    ]


def partials_axis(arguments: Sequence[Node]) -> Axis:
    """It runs over all the elements of one argument after another."""
    return Axis("#partials", sum(each.size for each in arguments))


def part_of(partials: Node, arguments: Sequence[Node], position: int) -> Node:
    """Of an array along `partials_axis`, the elements that belong to one argument."""
    start, own = partials_axis(arguments[:position]).size, arguments[position]
    places = constant(start + np.arange(own.size).reshape(own.shape), *own.axes, kind="int")
    return take(partials, partials_axis(arguments), places)


@dataclass(frozen=True, eq=False)
class Quadrature(RowOperation):
    """An `Integral`, lowered. Its arguments are the body's "0", "1", ..., and then the edges."""

    op = "quadrature"
    body: Node
    edges: int
    moving: int  # how many of the edges, from the first, may depend on parameters
    hidden: bool  # whether it has further edges, which must be searched for
    signed: bool
    pieces: int  # the fewest to start from

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        raise Unsupported

    def pullback(self, node: Node, position: int, adjoint: Node) -> Node | None:
        if position >= len(node.args) - self.edges + self.moving:
            return None
        arguments = slots(node)
        partials = QuadratureGradient(self, (partials_axis(arguments),)).of(node.args, node.loop)
        others = (axis for axis in node.axes if axis not in node.args[position].axes)
        return total(chained(adjoint, part_of(partials, arguments, position)), *others)


@dataclass(frozen=True)
class QuadratureGradient(RowOperation):
    """The derivatives of a `Quadrature` with respect to all its arguments."""

    op = "quadrature_gradient"
    quadrature: Quadrature
    core: Axes = ()


class Bisection(Root):
    """A `Root`, lowered: it lacks the last argument."""

    op = "bisection"

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        raise Unsupported


def lowered(outputs: Sequence[Node], depth: int = 0) -> list[Node]:
    """Lower each table, and each integral whose features the compiled rule can find."""
    x = variable(f"#x{depth}")  # a nested integrand may use the variables of the outer ones

    def of_x(body: Node, arguments: Sequence[Node], rows: Axes = ()) -> tuple[Node, list[Node]]:
        given = {str(position): arg for position, arg in enumerate(arguments)}
        whole = bind(body, given | {"x": x})
        (body,), outside = separate(lowered([whole], depth + 1), {x.detail: "x"}, rows)
        return body, outside

    def rule(node: Node, _: Node) -> Node:
        if node.op == "integral" and not getattr(node.detail.reference, "refined", False):
            return _quadrature(node, x, depth)
        if node.op == "root":
            *arguments, low, high, _ = node.args
            body, arguments = of_x(node.detail.body, arguments, node.loop)
            return Bisection(body).of([*arguments, low, high], node.loop)
        if node.op == "table":
            body, arguments = of_x(node.detail.body, node.args[1:])
            return LookupTable(body).of([node.args[0], *arguments])
        return node

    return simplify(rewrite(simplify(in_real_parts(outputs)), rule))


def _quadrature(node: Node, x: Node, depth: int) -> Node:
    integrand, edges, hidden = node.detail.lowered(node.args, x, node.loop)
    if not any(edge.inputs for edge in edges[:2]):
        integrand = with_series(integrand, x, value_of(edges[0]).min(), value_of(edges[1]).max())
    if integrand.op == "exp":
        integrand = exponential(integrand.args[0], x.inputs, None)
    (body,), arguments = separate(lowered([integrand], depth + 1), {x.detail: "x"}, node.loop)
    edges = lowered(edges, depth)
    inner = dict.fromkeys(each for each in edges[2:] if each not in edges[:2])
    # A quantile only guides the rule. Any jump there is listed again, by the test that makes it.
    moving = [e for e in inner if e.inputs and all(n.op != "special" for n in ordered([e]))]
    edges[2:] = [*moving, *(each for each in inner if each not in moving)]
    rule = node.detail.rule
    quadrature = Quadrature(body, len(edges), 2 + len(moving), hidden, rule.signed, rule.refinement)
    return quadrature.of([*arguments, *edges], node.loop)


@dataclass(frozen=True)
class Entry(AxisOperation):
    """table[width × index + position]. All the entries of a row are loaded together."""

    op = "entry"
    width: int
    position: int

    def of(self, *args: Node) -> Node:
        return Node(self.op, args, self, (), "real")

    def __call__(self, node: Node, arrays: Sequence[np.ndarray]) -> np.ndarray:
        table, index = arrays
        return table[np.arange(len(table)), self.width * index + self.position]


def at_fixed_row(node: Node) -> Node:
    """If all the samples read one row, an `Entry` is an ordinary function of the parameters."""
    if node.op != "entry" or node.args[1].inputs:
        return node
    table, index = node.args
    place = node.detail.width * int(value_of(index)) + node.detail.position
    return take(table, table.axes[0], constant(place, kind="int"))


def in_rows(outputs: Sequence[Node], data: frozenset[str]) -> list[Node]:
    """Interleave the arrays of parameters that are read at one index, or at its neighbours."""
    readers: dict[tuple[Node, Axis], list[tuple[Node, int]]] = {}
    for node in ordered(outputs, stop=lambda node: node.inputs.isdisjoint(data)):
        if node.op == "take" and node.kind == "real" and not node.axes:
            table, index = node.args
            if table.inputs and table.inputs.isdisjoint(data) and index.inputs & data:
                base, offset = _base_and_offset(index)
                readers.setdefault((base, node.detail), []).append((node, offset))
    entries: dict[Node, tuple[Entry, Node, Node]] = {}
    for (base, axis), reads in readers.items():
        if all(offset for _, offset in reads):  # the base itself may then be out of range
            continue
        for start in range(0, len(reads), _WIDEST_ROW):
            row = reads[start : start + _WIDEST_ROW]
            width = 1 << (len(row) - 1).bit_length()
            flat = Axis("#rows", axis.size * width)
            knot, position = np.divmod(np.arange(flat.size), width)
            table = constant(0.0)
            for place, (node, offset) in enumerate(row):
                shifted = constant((knot + offset).clip(0, axis.size - 1), flat, kind="int")
                column = take(node.args[0], axis, shifted)
                table = where(constant(position == place, flat), column, table)
            entries |= {node: (Entry(width, i), table, base) for i, (node, _) in enumerate(row)}

    def rule(new: Node, old: Node) -> Node:
        return entries[old][0].of(*entries[old][1:]) if old in entries else new

    return rewrite(outputs, rule)


def _base_and_offset(index: Node) -> tuple[Node, int]:
    if index.op == "as_int" and index.args[0].op == "add":
        base, offset = index.args[0].args
        if base.op == "as_real" and base.args[0].kind == "int" and offset.op == "constant":
            return base.args[0], int(np.floor(offset.detail))
    return index, 0
