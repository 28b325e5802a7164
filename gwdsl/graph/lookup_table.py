"""Piecewise Chebyshev interpolation of a costly function of one variable."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.functions import equal, exp, log, where
from gwdsl.graph.groups import keys_in
from gwdsl.graph.nodes import Node, RowOperation, ordered, variable
from gwdsl.graph.passes.rewriting import rewrite, separate, substitute

_POINTS = chebyshev.chebpts2(19)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_TOLERANCE = 1e-9  # absolute, or relative for values above one
_FEW = 24  # a panel with no more points than this is cheaper to evaluate directly
_CHEAP = frozenset(["input", "constant", "add", "subtract", "multiply", "divide", "negative"])


@dataclass(frozen=True, eq=False)
class LookupTable(RowOperation):
    """`body` at each x, by interpolation. The other arguments are the same in every row.

    In `body`, x is the input "x" and the other arguments are "0", "1", ....
    """

    op = "table"
    body: Node

    @cached_property
    def _evaluate(self) -> Interpreter:
        return Interpreter([self.body])

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        x, *arguments = arrays
        fixed = {str(position): array[:1] for position, array in enumerate(arguments)}
        places, rows = np.unique(x, return_inverse=True)
        values = _interpolated(lambda at: self._evaluate({**fixed, "x": at}, len(at))[0], places)
        return values[rows]


def is_table(node: Node) -> bool:
    return node.op == "table"


def logarithm_of(node: Node) -> Node | None:
    """If `node` is the tabulated form of `smooth_in_log`, its logarithm where it is positive."""
    if node.op == "where" and (test := node.args[0]).op == "equal":
        return test.args[0] if test.args[0] is test.args[1] and is_table(test.args[0]) else None
    return None


def _interpolated(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """At increasing x. Chebyshev panels are halved until their last coefficients vanish."""
    values, direct = np.empty(len(x)), np.ones(len(x), bool)
    finite = np.flatnonzero(np.isfinite(x))
    panels = [(finite[0], finite[-1] + 1)] if len(finite) else []
    while panels := [(start, end) for start, end in panels if end - start > _FEW]:
        lows, highs = (x[np.array(panels)[:, side] - side, None] for side in (0, 1))
        nodes = lows + (highs - lows) * (_POINTS + 1) / 2
        heights, rough = function(nodes.ravel()).reshape(nodes.shape), []
        for (start, end), height in zip(panels, heights, strict=True):
            low, high, series = x[start], x[end - 1], _TO_COEFFICIENTS @ height
            if (height == height[0]).all() or np.isnan(height).all():
                values[start:end], direct[start:end] = height[0], False
            elif abs(series[-3:]).sum() < _TOLERANCE * max(1, abs(height).min()):
                t = (2 * x[start:end] - low - high) / (high - low)
                values[start:end], direct[start:end] = chebyshev.chebval(t, series), False
            else:
                cut = np.sqrt(low) * np.sqrt(high) if 0 < 4 * low < high else (low + high) / 2
                middle = int(np.clip(np.searchsorted(x, cut), start + 1, end - 1))
                rough += [(start, middle), (middle, end)]
        panels = rough
    if direct.any():
        values[direct] = function(x[direct])
    return values


def tabulate(outputs: Sequence[Node], varying: Collection[str]) -> list[Node]:
    """Make a `LookupTable` of each `smooth` node that `varying` reaches through one node."""
    outermost = ordered(outputs, stop=lambda node: _source(node, varying) is not None)
    tables = {node: source for node in outermost if (source := _source(node, varying)) is not None}

    def rule(new: Node, old: Node) -> Node:
        if old not in tables:
            return new
        x = variable("#place")
        (body,), arguments = separate([substitute(old, {tables[old]: x})], {x.detail: "x"})
        arguments.insert(0, *tabulate([tables[old]], varying))
        if old.args[0].op != "smooth":
            return LookupTable(body).of(arguments)
        positive, negative = (LookupTable(log(each)).of(arguments) for each in (body, -body))
        return where(equal(positive, positive), exp(positive), -exp(negative))

    return rewrite(outputs, rule)


def _source(node: Node, varying: Collection[str]) -> Node | None:
    """The deepest node through which all varying inputs pass, if a table from it saves work."""
    if node.op != "smooth" or node.axes or node.inputs.isdisjoint(varying) or keys_in([node]):
        return None
    frontier, source, costly = {node}, None, False
    for each in reversed(ordered([node], stop=lambda n: n.inputs.isdisjoint(varying))):
        if each not in frontier:
            continue
        if costly and len(frontier) == 1 and not each.axes and each.kind == "real":
            source = each
        if each.op == "input" or (each.op == "search" and len(frontier) == 1):  # a step function
            break
        costly |= each.op not in _CHEAP and each not in (node, _marked(node))
        frontier.remove(each)
        frontier |= {arg for arg in each.args if not arg.inputs.isdisjoint(varying)}
    return source


def _marked(node: Node) -> Node:
    """The inner node of `smooth_in_log`; or `node` itself."""
    return node.args[0] if node.args[0].op == "smooth" else node


def pairs_of_sources(
    outputs: Sequence[Node], varying: Collection[str]
) -> dict[Node, tuple[Node, Node]]:
    """Each outermost `smooth` node with an integral that `varying` reaches through two nodes."""
    found = {}
    for node in reversed(ordered(outputs, stop=lambda n: _pair(n, varying) is not None)):
        if pair := _pair(node, varying):
            found[node] = pair
    return found


def _pair(node: Node, varying: Collection[str]) -> tuple[Node, Node] | None:
    if node.op != "smooth" or node.axes or node.inputs.isdisjoint(varying) or keys_in([node]):
        return None
    below = ordered([node], stop=lambda n: n.inputs.isdisjoint(varying))
    left = {n for n in below if n.op == "integral" and not n.inputs.isdisjoint(varying)}
    frontier, integrates = {node}, False
    for each in reversed(below):
        if each not in frontier or each.op == "input":
            continue
        if each.op == "search":  # a step function
            return None
        integrates |= each in left
        left.discard(each)
        frontier = frontier - {each} | {a for a in each.args if not a.inputs.isdisjoint(varying)}
        plain = all(n.kind == "real" and not n.axes for n in frontier)
        if integrates and len(frontier) == 2 and plain and not left:
            first, second = (n for n in below if n in frontier)
            return first, second
    return None
