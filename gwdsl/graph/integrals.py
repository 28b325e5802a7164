"""Integrals in the graph, with their integrands in view so that they can be compiled."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gwdsl.graph.calculus import derivative
from gwdsl.graph.functions import exp
from gwdsl.graph.nodes import Node, constant, ordered, variable
from gwdsl.graph.passes import bind, simplify, substitute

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
        nodes = [bind(node, values | {VARIABLE: x}) for node in (self.integrand, *self.edges)]
        integrand, *edges = simplify(nodes)
        return integrand, [*edges, *_bends(integrand, x.detail)]


def _bends(integrand: Node, name: str) -> Iterator[Node]:
    """Where a test changes its outcome, and where a square vanishes, as at the top of a peak."""
    for node in ordered([integrand], stop=lambda node: name not in node.inputs):
        if name not in node.inputs or node.axes:
            continue
        if node.op in ("less", "less_equal", "minimum", "maximum"):
            yield from _solutions(node.args[0] - node.args[1], name, [0])
        elif node.op in ("abs", "sign") or (node.op == "multiply" and len({*node.args}) == 1):
            yield from _solutions(node.args[0], name, [0])
        elif node.op == "search":
            yield from _solutions(_unclipped(node.args[0], name), name, node.detail)


def _solutions(node: Node, name: str, levels: Sequence[float]) -> list[Node]:
    """Where `node` takes each level, if it is linear in the variable or in a logarithm of that."""
    if (slope := derivative(node, name)) is not None and name not in slope.inputs:
        start = bind(node, {name: constant(0.0)})
        return [(float(level) - start) / slope for level in levels]
    logs = [each for each in ordered([node]) if each.op == "log" and name in each.inputs]
    if len(logs) != 1 or name in (outer := substitute(node, {logs[0]: variable("#log")})).inputs:
        return []
    inner = [
        _solutions(logs[0].args[0] - exp(at), name, [0]) for at in _solutions(outer, "#log", levels)
    ]
    return [each for found in inner for each in found]


def _unclipped(node: Node, name: str) -> Node:
    while node.op in ("minimum", "maximum") and name not in node.args[1].inputs:
        node = node.args[0]
    return node
