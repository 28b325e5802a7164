"""The integral operation, and a symbolic search for the breakpoints of an integrand."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from gwdsl.graph.backends import quadrature
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.functions import exp, maximum, minimum, where
from gwdsl.graph.nodes import (
    Axes,
    Axis,
    Node,
    RowOperation,
    apply,
    axes_of,
    constant,
    ordered,
    take,
    variable,
)
from gwdsl.graph.passes.calculus import derivative
from gwdsl.graph.passes.rewriting import bind, rewrite, separate, simplify, substitute
from gwdsl.graph.piecewise import preimages

VARIABLE = "#integrand"
_TESTS = ("less", "less_equal", "minimum", "maximum")
_JUMPS = ("less", "less_equal", "sign", "floor", "mod", "search")
_ZERO = constant(0.0)
_NODE = Axis("#node", quadrature.NODES)
_NUMBERS_AT_ONCE = 2**20
_MAX_ELEMENTS = 100  # of a vector whose elements each give an edge


class Reference(Protocol):
    """A NumPy implementation of a normalization, which copes with any density."""

    @property
    def refined(self) -> bool:
        """Whether the integrand has features that the usual adaptive rule misses."""

    def __call__(self, *arrays: np.ndarray) -> np.ndarray: ...


@dataclass(eq=False)
class Rule:
    """∫ integrand d(VARIABLE) in NumPy, for each row of the `inputs`.

    It runs from the first of `edges` to the second. The others are breakpoints.
    """

    integrand: Node
    edges: tuple[Node, ...]
    inputs: tuple[str, ...]
    signed: bool  # otherwise a negative integrand gives NaN
    refinement: int = 0  # the pieces to start from, if a check has found the usual ones too few

    @cached_property
    def body(self) -> Node:
        """The integrand, in which any inner integral takes its rule too."""
        return simplify(directly([self.integrand], [VARIABLE]))[0]

    @cached_property
    def nested(self) -> bool:
        return any(is_integral(n) and VARIABLE in n.inputs for n in ordered([self.integrand]))

    @property
    def pieces(self) -> int:
        return max(self.refinement, 1 if self.nested else 4 if self.inputs else 256)

    @cached_property
    def _evaluators(self) -> tuple[Interpreter, Interpreter]:
        found = _flattened(list(_breakpoints(self.body, VARIABLE)))[0]
        edges = simplify([*self.edges, *found])
        at_nodes = bind(self.body, {VARIABLE: variable(VARIABLE, (_NODE,))})
        return Interpreter([at_nodes]), Interpreter([*edges[:2], *dict.fromkeys(edges[2:])])

    def edges_at(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Of shape (rows, edges)."""
        given, count = dict(zip(self.inputs, arrays, strict=True)), max(map(len, arrays), default=1)
        return np.column_stack(self._evaluators[1](given, count))

    def __call__(
        self, arrays: Sequence[np.ndarray], pieces: int = 0, offset: float = 0.0
    ) -> np.ndarray:
        def function(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
            own = {name: array[rows] for name, array in zip(self.inputs, part, strict=True)}
            (values,) = self._evaluators[0](own | {VARIABLE: x}, len(x))
            return np.broadcast_to(values.reshape(len(x), -1), x.shape)

        pieces, found = pieces or self.pieces, []
        numbers = (pieces + 20) * (_NODE.size + sum(each[:1].size for each in arrays))
        step = max(1, _NUMBERS_AT_ONCE // numbers)
        for start in range(0, max([1, *map(len, arrays)]), step):
            part = [each[start : start + step] for each in arrays]
            edges = self.edges_at(part)
            with np.errstate(all="ignore"):
                found.append(quadrature.integrate(function, edges, pieces, self.signed, offset))
        return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class Integral(RowOperation):
    """The integral of a `Rule`. A normalization also has a `reference`.

    The node's last arguments are the rule's inputs. The earlier ones are passed to the reference.
    """

    op = "integral"

    rule: Rule
    reference: Reference | None = None
    direct: bool = True  # whether NumPy tries the rule first, which is quicker but may fail

    @property
    def integrand(self) -> Node:
        return self.rule.integrand

    @property
    def edges(self) -> tuple[Node, ...]:
        return self.rule.edges

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.rule.inputs

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        own, given = arrays[: (split := len(arrays) - len(self.inputs))], arrays[split:]
        if self.reference and not (self.direct and given):
            return self.reference(*own)
        values = self.rule(given)
        if self.reference and (failed := np.isnan(values)).any():
            values[failed] = self.reference(*(each[failed] for each in own))
        return values

    def lowered(
        self, arguments: Sequence[Node], x: Node, loop: Axes = ()
    ) -> tuple[Node, list[Node], bool]:
        """The integrand at the input `x`, its known breakpoints, and whether others are hidden."""
        given = arguments[len(arguments) - len(self.inputs) :]
        values = dict(zip(self.inputs, given, strict=True))
        nodes = [bind(node, values | {VARIABLE: x}) for node in (self.integrand, *self.edges)]
        integrand, *edges = simplify(nodes)
        breakpoints, hidden = _flattened(list(_breakpoints(integrand, x.detail)), loop)
        return integrand, [*edges, *breakpoints], hidden


def integral(
    function: Callable[[Node], Node], low: Node, high: Node, breakpoints: Sequence[Node] = ()
) -> Node:
    """∫ function(x) dx from `low` to `high`, for each element. It is NaN unless it converges."""
    # The name differs from that of any integral around this one, whose x may be an argument.
    x = variable(f"#integral{id(function)}")
    body = function(x)
    if body.kind == "complex":
        real, imaginary = (
            _definite(apply(part, body), x, low, high, breakpoints) for part in ("real", "imag")
        )
        return real + 1j * imaginary
    return _definite(
        apply("as_real", body) if body.kind != "real" else body, x, low, high, breakpoints
    )


def _definite(body: Node, x: Node, low: Node, high: Node, breakpoints: Sequence[Node]) -> Node:
    loop = axes_of(body, low, high)
    inner = [n for n in ordered([body]) if x.detail in n.inputs]
    if any(a in loop and a not in n.axes for n in inner for arg in n.args for a in arg.axes):
        # An axis is both summed over in the integrand and kept, so each integral needs all of it.
        body, low, high, *rest = (_picked(each, loop) for each in (body, low, high, *breakpoints))
        found = _definite(body, x, low, high, rest)
        for axis in loop:
            found = take(found, _twin(axis), constant(np.arange(axis.size), axis, kind="int"))
        return found
    edges = [minimum(low, high), maximum(low, high), *_flattened([list(breakpoints)], loop)[0]]
    if not (low.inputs or high.inputs) and (value_of(high - low) >= np.inf).all():
        edges.append(_ZERO)
    parts, arguments = separate(simplify([body, *edges]), {x.detail: VARIABLE}, loop)
    rule = Rule(parts[0], tuple(parts[1:]), tuple(map(str, range(len(arguments)))), signed=True)
    return where(high < low, -1, 1) * Integral(rule).of(arguments, loop)


def _twin(axis: Axis) -> Axis:
    return Axis(f"#each of {axis.name}", axis.size)


def _picked(node: Node, axes: Axes) -> Node:
    for axis in axes:
        node = take(node, axis, constant(np.arange(axis.size), _twin(axis), kind="int"))
    return node


def is_integral(node: Node) -> bool:
    return node.op == "integral"


def is_normalization(node: Node) -> bool:
    return is_integral(node) and node.detail.reference is not None


def directly(outputs: Sequence[Node], varying: Collection[str]) -> list[Node]:
    """With each normalization that depends on `varying` computed by its rule, where that works."""

    def direct(node: Node, _: Node) -> Node:
        if not is_integral(node) or node.detail.direct or node.detail.integrand.axes:
            return node
        varies = not node.inputs.isdisjoint(varying)
        return replace(node.detail, direct=True).of(node.args, node.loop) if varies else node

    return rewrite(outputs, direct)


def nesting(node: Node) -> int:
    """The number of variables in its deepest nest of integrals."""
    depths = [0]
    for each in filter(is_integral, ordered([node])):
        inner = ordered([each.detail.integrand], stop=lambda n: VARIABLE not in n.inputs)
        depths += [1, *(1 + nesting(n) for n in inner if is_integral(n) and VARIABLE in n.inputs)]
    return max(depths)


def has_hidden_jump(integral: Node, varying: Collection[str]) -> bool:
    """Whether the integrand may jump at a place that moves with `varying`, and is not known."""
    pairs = zip(integral.detail.inputs[::-1], integral.args[::-1], strict=False)
    names = {name for name, arg in pairs if not arg.inputs.isdisjoint(varying)}
    for node in ordered(simplify([integral.detail.integrand]), stop=_is_continuous):
        if is_integral(node) and has_hidden_jump(node, names):
            return True
        moves = VARIABLE in node.inputs and not node.inputs.isdisjoint(names)
        if moves and node.op in _JUMPS and not any(map(is_integral, ordered([node]))):
            *_, own = _breakpoints(node, VARIABLE)
            if not own:
                return True
    return False


def may_jump(node: Node) -> bool:
    return any(each.op in _JUMPS and each.inputs for each in ordered([node]))


def _is_continuous(node: Node) -> bool:
    """An array that is marked `smooth` holds only tests that choose between equal values."""
    return node.op == "smooth" and bool(node.axes)


def switches(function: Node, name: str) -> tuple[list[Node], bool]:
    """Where the tests in `function` change their outcomes, and whether some cannot be found."""
    (function,) = simplify([function])
    tests = (node for node in ordered([function]) if node.op in _TESTS and name in node.inputs)
    found = [solutions(test.args[0] - test.args[1], name, [0]) for test in tests]
    places, hidden = _flattened(found, function.axes)
    return list(dict.fromkeys(simplify(places))), hidden


def peaks(function: Node, name: str) -> list[Node]:
    """Where each square or absolute value in `function` vanishes, as at the top of a spike."""
    (function,) = simplify([function])
    tops = (node for node in ordered([function]) if name in node.inputs and _is_even(node))
    found = [solutions(top.args[0], name, [0]) for top in tops]
    return list(dict.fromkeys(simplify(_flattened(found, function.axes)[0])))


def _is_even(node: Node) -> bool:
    return node.op == "abs" or (node.op == "multiply" and len({*node.args}) == 1)


def _is_smooth_factor(node: Node) -> bool:
    """Whether it is marked `smooth`, up to factors. Its square then hides no narrow peak."""
    return node.op == "smooth" or (node.op == "multiply" and any(map(_is_smooth_factor, node.args)))


def _flattened(found: Sequence[list[Node]], kept: Axes = ()) -> tuple[list[Node], bool]:
    """The elements of all solutions, and whether any solution is missing."""
    most = _MAX_ELEMENTS * math.prod(axis.size for axis in kept)
    usable = [each for roots in found for each in roots if each.size <= most]
    hidden = not all(found) or len(usable) < sum(map(len, found))
    return [element for each in usable for element in _elements(each, kept)], hidden


def _elements(node: Node, kept: Axes) -> list[Node]:
    """One node for each place on the axes that are not `kept`."""
    for axis in node.axes:
        if axis not in kept:
            return [e for i in range(axis.size) for e in _elements(take(node, axis, i), kept)]
    return [node]


def _breakpoints(integrand: Node, name: str) -> Iterator[list[Node]]:
    """Where each test changes its outcome, and each square vanishes, as at the top of a peak."""
    for node in ordered([integrand], stop=lambda node: name not in node.inputs):
        if name not in node.inputs:
            continue
        if node.op in _TESTS:
            gap, jumps = node.args[0] - node.args[1], node.op in _JUMPS and not node.axes
            yield solutions(gap, name, [0]) or (jumps and preimages(gap, name, [_ZERO])) or []
        elif _is_even(node) and _is_smooth_factor(node.args[0]):
            continue
        elif node.op == "sign" or _is_even(node):
            yield solutions(node.args[0], name, [0])
        elif node.op == "search":
            at, levels = _unclipped(node.args[0], name), node.detail
            yield solutions(at, name, levels) or preimages(at, name, [*map(constant, levels)]) or []
        elif node.op in ("floor", "mod"):
            yield []


def solutions(node: Node, name: str, levels: Sequence[float]) -> list[Node]:
    """Where `node` takes each level, if it is linear in the variable or in a logarithm of that."""
    if (slope := derivative(node, name)) is not None and name not in slope.inputs:
        start = bind(node, {name: constant(0.0)})
        roots = [(float(level) - start) / slope for level in levels]
        # A complex line comes nearest to a level at the real part of its root.
        return [apply("real", root) if root.kind == "complex" else root for root in roots]
    if node.kind == "complex":
        return []
    if len(kinks := [n for n in ordered([node]) if n.op == "abs" and name in n.inputs]) == 1:
        if kinks[0].args[0].kind == "complex":
            return []
        sides = (substitute(node, {kinks[0]: sign * kinks[0].args[0]}) for sign in (1, -1))
        return [each for side in sides for each in solutions(side, name, levels)]
    logs = [each for each in ordered([node]) if each.op == "log" and name in each.inputs]
    if len(logs) != 1 or name in (outer := substitute(node, {logs[0]: variable("#log")})).inputs:
        return []
    roots = solutions(outer, "#log", levels)
    return [each for at in roots for each in solutions(logs[0].args[0] - exp(at), name, [0])]


def _unclipped(node: Node, name: str) -> Node:
    while node.op in ("minimum", "maximum") and name not in node.args[1].inputs:
        node = node.args[0]
    return node
