"""Integrals in the graph, with their integrands in view so that they can be compiled."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gwdsl.graph.calculus import derivative
from gwdsl.graph.nodes import Node, constant, ordered
from gwdsl.graph.passes import bind, optimize

VARIABLE = "#integrand"


@dataclass(frozen=True, eq=False)
class Integral:
    """A `call` for ∫ integrand d(VARIABLE), from the first of `edges` to the second.

    The other edges are where the integrand bends, or gathers. The call's last arguments stand for
    the `inputs` of these nodes. Those before them are for `reference`, which does it in NumPy.
    """

    reference: Callable[..., np.ndarray]
    integrand: Node
    edges: tuple[Node, ...]
    inputs: tuple[str, ...]

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        return self.reference(*arrays[: len(arrays) - len(self.inputs)])

    def written_out(self, arguments: Sequence[Node], x: Node) -> tuple[Node, list[Node]]:
        """The integrand at the input `x`, and every edge that can be found, for these arguments."""
        given = arguments[len(arguments) - len(self.inputs) :]
        values = dict(zip(self.inputs, given, strict=True))
        integrand, *edges = optimize(
            [bind(node, values | {VARIABLE: x}) for node in (self.integrand, *self.edges)]
        )
        return integrand, [*edges, *_bends(integrand, x.detail)]


def _bends(integrand: Node, name: str) -> Iterator[Node]:
    """Where a test changes its outcome, if what it compares is linear in the variable."""
    for node in ordered([integrand], stop=lambda node: name not in node.inputs):
        if name not in node.inputs or node.axes:
            continue
        if node.op in ("less", "less_equal", "minimum", "maximum"):
            gaps = [node.args[0] - node.args[1]]
        elif node.op in ("abs", "sign"):
            gaps = [node.args[0]]
        elif node.op == "search":
            gaps = [_unclipped(node.args[0], name) - knot for knot in node.detail]
        else:
            continue
        for gap in gaps:
            if (slope := derivative(gap, name)) is not None and name not in slope.inputs:
                yield -bind(gap, {name: constant(0.0)}) / slope


def _unclipped(node: Node, name: str) -> Node:
    while node.op in ("minimum", "maximum") and name not in node.args[1].inputs:
        node = node.args[0]
    return node
