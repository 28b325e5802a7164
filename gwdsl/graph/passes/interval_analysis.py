"""Specialize a weight by removing the tests that nearly always have one outcome.

Most samples lie far inside a population's bounds. Interval arithmetic on the minimum and maximum
of each column in a block proves that for all of the block's samples at once.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.functions import all_of, maximum, minimum
from gwdsl.graph.lookup_table import is_table
from gwdsl.graph.nodes import Node, constant, ordered, variable
from gwdsl.graph.passes.rewriting import rewrite, separate, simplify
from gwdsl.graph.sample_sum import Columns

_USUALLY = 0.8  # of the blocks, at most draws
_BLOCKS_TRIED = 500

Interval = tuple[Node, Node]


@dataclass(frozen=True, eq=False)
class Specialization:
    weight: Node  # equal to the general weight, in blocks where `applies` holds
    applies: Node  # of `extremes` and of parameters
    extremes: Columns  # each of shape (blocks,)


def specialize(weight: Node, blocks: Mapping[str, np.ndarray], draws: Columns) -> Specialization:
    """Each column has the shape (blocks, samples). The `draws` affect nothing but the speed."""
    names = frozenset(blocks)
    proofs = _proofs(weight, names)
    used = frozenset().union(*(proof.inputs for proof in proofs.values()))
    extremes = {
        name + end: extreme(column, axis=1)
        for name, column in blocks.items()
        for end, extreme in (("<", np.min), (">", np.max))
        if name + end in used
    }
    fractions = _fractions(list(proofs.values()), extremes, draws)
    assumed = dict(case for case, f in zip(proofs, fractions, strict=True) if f >= _USUALLY)

    def rule(new: Node, old: Node) -> Node:
        if old in assumed:
            return constant(assumed[old])
        return old if _is_left_alone(old, names) else new

    applies = all_of(proofs[case] for case in assumed.items())
    needed = {name: each for name, each in extremes.items() if name in applies.inputs}
    weight, applies = simplify([*rewrite([weight], rule), applies])
    return Specialization(weight, applies, needed)


def _is_left_alone(node: Node, names: frozenset[str]) -> bool:
    """Values that are computed once a point, or read from a table, are shared by all blocks."""
    return node.inputs.isdisjoint(names) or is_table(node)


def _proofs(weight: Node, names: frozenset[str]) -> dict[tuple[Node, bool], Node]:
    """For a test and an outcome, a condition under which a whole block has that outcome."""
    intervals: dict[Node, Interval] = {}
    proofs: dict[tuple[Node, bool], Node] = {}
    for node in ordered([weight], stop=lambda each: _is_left_alone(each, names)):
        if node.axes or node.kind == "complex":
            continue
        known = [intervals[arg] for arg in node.args if arg in intervals]
        if node.inputs.isdisjoint(names):
            if node.kind != "bool":
                intervals[node] = node, node
            elif node.inputs:
                proofs[node, True], proofs[node, False] = node, ~node
        elif node.op == "input":
            low, high = (variable(node.detail + end) for end in "<>")
            if node.kind == "bool":
                proofs[node, True], proofs[node, False] = low > 0.5, high < 0.5
            else:
                intervals[node] = low, high
        elif len(known) < len(node.args):
            continue
        elif node.op in ("less", "less_equal"):
            (low, high), (other_low, other_high) = known
            proofs[node, True], proofs[node, False] = high < other_low, other_high < low
        elif interval := _interval(node.op, known):
            intervals[node] = interval
    return proofs


def _interval(op: str, args: list[Interval]) -> Interval | None:
    """A NaN at either end proves nothing, as it should."""
    match op, args:
        case "negative", [(low, high)]:
            return -high, -low
        case "add", [(a, b), (c, d)]:
            return a + c, b + d
        case "subtract", [(a, b), (c, d)]:
            return a - d, b - c
        case "multiply", [first, second]:
            corners = [x * y for x in dict.fromkeys(first) for y in dict.fromkeys(second)]
            return reduce(minimum, corners), reduce(maximum, corners)
    return None


def _fractions(proofs: list[Node], extremes: Columns, draws: Columns) -> np.ndarray:
    """The fraction of blocks in which each condition holds, as a median over the draws."""
    # All draws at once: a `SampleEvaluator` takes one at a time, which slows every start.
    inner, arguments = separate(proofs, {name: name for name in extremes})
    count, blocks = (max(map(len, each.values()), default=1) for each in (draws, extremes))
    tried = np.arange(0, blocks, -(-blocks // _BLOCKS_TRIED))
    given = {
        str(position): np.repeat(array, len(tried), axis=0)
        for position, array in enumerate(Interpreter(arguments)(draws, count))
    }
    given |= {name: np.tile(each[tried], count) for name, each in extremes.items()}
    holds = np.array(Interpreter(inner)(given, count * len(tried)))
    return np.median(holds.reshape(len(proofs), count, len(tried)).mean(axis=2), axis=1)
