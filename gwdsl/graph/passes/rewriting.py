"""Substitution, constant folding, common subexpression elimination and loop-invariant hoisting."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from math import inf

import numpy as np

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import (
    Axes,
    Axis,
    Node,
    constant,
    ordered,
    rebuild,
    spread,
    take,
    total,
    variable,
)
from gwdsl.graph.operations import OPERATIONS


def optimize(outputs: Sequence[Node]) -> list[Node]:
    return simplify(hoist(simplify(outputs)))


def simplify(outputs: Sequence[Node]) -> list[Node]:
    return merge_duplicates(fold_constants(outputs))


def rewrite(outputs: Sequence[Node], rule: Callable[[Node, Node], Node]) -> list[Node]:
    """Bottom-up, replace each node by rule(the node with its new arguments, the original)."""
    new: dict[Node, Node] = {}
    for node in ordered(outputs):
        new[node] = rule(rebuild(node, [new[arg] for arg in node.args]), node)
    return [new[node] for node in outputs]


def substitute(node: Node, replacements: Mapping[Node, Node]) -> Node:
    return rewrite([node], lambda new, old: replacements.get(old, new))[0]


def bind(node: Node, values: Mapping[str, Node]) -> Node:
    """Replace inputs, by name."""

    def rule(new: Node, _: Node) -> Node:
        return values.get(new.detail, new) if new.op == "input" else new

    return rewrite([node], rule)[0]


def picked(node: Node, axis: Axis, index: Node) -> Node:
    """`take`, moved down to where samples and other variables enter: only it is then computed."""

    def is_moved(each: Node) -> bool:
        elementwise = each.op in OPERATIONS or each.op in ("special", "search")
        # The integrand of a normalization holds all its rows itself.
        whole = each.op == "integral" and each.detail.integrand.axes
        by_row = each.by_rows and axis in each.loop and not whole
        varies = any(name[0] in "@#" for name in each.inputs)
        return axis in each.axes and varies and (elementwise or by_row or each.op == "sum")

    new: dict[Node, Node] = {}
    for each in ordered([node], stop=lambda each: not is_moved(each)):
        if not is_moved(each):
            new[each] = take(each, axis, index)
        elif each.by_rows:
            args = [new[arg] for arg in each.args]
            loop = {*each.loop, *(index.axes if args != [*each.args] else ())} - {axis}
            new[each] = each.detail.of(args, tuple(sorted(loop)), each.kind)
        else:
            new[each] = rebuild(each, [new[arg] for arg in each.args])
    return new[node]


def separate(
    outputs: Sequence[Node], names: Mapping[str, str], rows: Axes = (), largest: float = inf
) -> tuple[list[Node], list[Node]]:
    """Cut off the part that depends on the inputs `names`, and give those their new names.

    Returns that part, and the nodes that it needs from outside: its inputs "0", "1", .... Those
    inputs lack the axes `rows`, so the part is that of one row. A constant is one of them too, if
    it has more elements than the `largest`.
    """
    nodes = ordered(outputs, stop=lambda node: node.inputs.isdisjoint(names))
    outside = (node for node in nodes if node.inputs.isdisjoint(names))
    arguments = [
        node for node in outside if node.inputs or {*node.axes} & {*rows} or node.size > largest
    ]
    new = {
        node: variable(str(i), tuple(axis for axis in node.axes if axis not in rows), node.kind)
        for i, node in enumerate(arguments)
    }
    for node in nodes:
        if node.op == "input" and node.detail in names:
            new[node] = variable(names[node.detail], node.axes, node.kind)
        elif node not in new:
            args = [new[arg] for arg in node.args] if node.inputs else node.args
            new[node] = in_one_row(node, args, rows)
    return [new[node] for node in outputs], arguments


def in_one_row(node: Node, args: Sequence[Node], rows: Axes) -> Node:
    """`rebuild`, for arguments that have lost the axes `rows`: a call loops over those no more."""
    if not (node.by_rows and rows):
        return rebuild(node, args)
    loop, pairs = node.loop, zip(args, node.args, strict=True)
    args = [spread(new, tuple(a for a in old.axes if a not in loop)) for new, old in pairs]
    return node.detail.of(args, tuple(axis for axis in loop if axis not in rows), node.kind)


def fold_constants(outputs: Sequence[Node]) -> list[Node]:
    """Compute now what depends on no input, and drop operations that do nothing."""

    def rule(node: Node, _: Node) -> Node:
        if not node.inputs and node.op != "constant":
            return constant(value_of(node), *node.axes, kind=node.kind)
        simpler = _simplified(node)
        return simpler if (simpler.axes, simpler.kind) == (node.axes, node.kind) else node

    return rewrite(outputs, rule)


def _one_value(array: np.ndarray) -> complex | None:
    return array.flat[0].item() if array.size == 1 or (array == array.flat[0]).all() else None


def _simplified(node: Node) -> Node:
    known = [_one_value(arg.detail) if arg.op == "constant" else None for arg in node.args]
    match node.op, known:
        case "add" | "subtract" | "or", [_, 0]:
            return node.args[0]
        case "multiply" | "divide" | "power" | "and", [_, 1]:
            return node.args[0]
        case ("add" | "or", [0, _]) | ("multiply" | "and", [1, _]) | ("where", [True, _, _]):
            return node.args[1]
        case "and", [0, _] | [_, 0]:
            return constant(False)
        case "less", _ if node.args[0] is node.args[1]:
            return constant(False)
        case "or", [1, _] | [_, 1]:
            return constant(True)
        case "where", [False, _, _]:
            return node.args[2]
        case "power", [_, 2]:
            return node.args[0] * node.args[0]
        case "real" | "conjugate", _ if node.args[0].kind == "real":
            return node.args[0]
    return node


def merge_duplicates(outputs: Sequence[Node]) -> list[Node]:
    """Common subexpression elimination."""
    first: dict[Hashable, Node] = {}

    def rule(node: Node, _: Node) -> Node:
        detail = node.detail
        if isinstance(detail, np.ndarray):  # a very large one is not worth comparing
            detail = detail.tobytes() if detail.size < 2**18 else id(detail)
        return first.setdefault((node.op, node.args, detail, node.axes, node.kind), node)

    return rewrite(outputs, rule)


def hoist(outputs: Sequence[Node]) -> list[Node]:
    """Regroup products and sums so that work on data alone folds, and scalars leave the loops.

    Chains of additions keep their order: a GPS time stays precise only if its epoch goes first.
    """
    uses = Counter([*outputs, *(arg for node in ordered(outputs) for arg in node.args)])
    shared: set[Node] = set()

    def factors(node: Node) -> list[Node]:
        found, pending = [], list(node.args)
        while pending:
            factor = pending.pop()
            if factor.op == "multiply" and factor not in shared:
                pending += factor.args
            else:
                found.append(factor)
        return found

    def rule(node: Node, old: Node) -> Node:
        if node.op == "multiply":
            node = _product(factors(node))
        elif node.op == "sum":
            node = _hoisted_sum(node)
        if uses[old] > 1:
            shared.add(node)
        return node

    return rewrite(outputs, rule)


def _product(factors: list[Node]) -> Node:
    """Multiply data with data and scalars with scalars first, then the groups together."""
    groups: dict[tuple, list[Node]] = {}
    for factor in factors:
        groups.setdefault((len(factor.axes), factor.axes, bool(factor.inputs)), []).append(factor)
    return reduce(Node.__mul__, (reduce(Node.__mul__, groups[key]) for key in sorted(groups)))


def _hoisted_sum(node: Node) -> Node:
    """Σ (a + x) = Σ a + Σ x and Σ c x = c Σ x, where a is data or a scalar and c is a scalar."""
    axis, (inner,) = node.detail, node.args
    steps: list[tuple[Node, int]] = []
    while inner.op in ("add", "subtract", "multiply"):
        outside = [
            axis not in arg.axes or (not arg.inputs and inner.op != "multiply")
            for arg in inner.args
        ]
        if not any(outside):
            break
        steps.append((inner, outside.index(True)))
        inner = inner.args[1 - outside.index(True)]
    result = total(inner, axis)
    for step, position in reversed(steps):
        other = step.args[position]
        other = other if step.op == "multiply" else total(other, axis)
        result = rebuild(step, [result, other] if position else [other, result])
    return result
