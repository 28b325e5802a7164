"""The language's mathematical functions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gwdsl.compiler.calls import Call
from gwdsl.compiler.values import NUMERIC, Given, Quantity, alike, combined, lined_up
from gwdsl.errors import fault
from gwdsl.graph import functions as fn
from gwdsl.graph.nodes import Node, apply, elementwise, total
from gwdsl.likelihoods.strain.signal import FREQUENCY
from gwdsl.syntax.units import NUMBER

Builtin = Callable[..., object]


def _of_number(
    formula: Callable[[Node], Node] | str, kinds: tuple[str, ...] = ("real",)
) -> Builtin:
    def function(call: Call, x: Given) -> Quantity:
        node = alike([x], NUMBER, kinds)[0].node
        return Quantity(apply(formula, node) if isinstance(formula, str) else formula(node))

    return function


def _keeping_unit(op: str) -> Builtin:
    def function(call: Call, x: Given) -> Quantity:
        quantity = x.quantity()
        return replace(quantity, node=apply(op, quantity.node))

    return function


def _of_two_alike(formula: Callable[[Node, Node], Node], keeps_unit: bool = True) -> Builtin:
    def function(call: Call, a: Given, b: Given) -> Quantity:
        first, second = alike([a, b])
        node = formula(*lined_up([first.node, second.node], call.place))
        return combined(node, [first, second]) if keeps_unit else Quantity(node)

    return function


def _sqrt(call: Call, x: Given) -> Quantity:
    quantity = x.quantity()
    dimension, presumed = (each and each.root for each in (quantity.dimension, quantity.presumed))
    return Quantity(fn.sqrt(quantity.node), dimension, quantity.plain, presumed)


def _sign(call: Call, x: Given) -> Quantity:
    return Quantity(apply("sign", x.quantity("real").node))


def _arg(call: Call, x: Given) -> Quantity:
    return Quantity(fn.angle(x.quantity().node))


def _reduction(average: bool) -> Builtin:
    def function(call: Call, x: Given) -> Quantity:
        quantity = x.quantity(*NUMERIC, "bool")
        if not quantity.node.axes:
            raise x.fault(f"{call.name} needs a vector or a column", "this is one number already")
        node = total(quantity.node, *quantity.node.axes)
        return replace(quantity, node=node / quantity.node.size if average else node)

    return function


def _taper(call: Call, x: Given, start: Given, width: Given) -> Quantity:
    at, low, rise = lined_up([each.node for each in alike([x, start, width])], call.place)
    call.scope.demand(rise >= 0, "a taper's width must not be negative", "change it", width.place)
    return Quantity(fn.taper((at - low) / rise))


def increasing(knots: Given, node: Node) -> np.ndarray:
    values = knots.fixed(node)
    if values.size < 2 or not (np.diff(values) > 0).all() or not np.isfinite(values).all():
        raise knots.fault("these must be two or more finite, increasing numbers", "sort them")
    return values


def _interpolate(
    call: Call, x: Given, knots: Given, values: Given, kind: Given | None = None
) -> Quantity:
    (at, positions), heights = alike([x, knots]), values.quantity()
    method = kind.of(str) if kind else "linear"
    if kind and method not in ("linear", "cubic"):
        raise kind.fault(f"there is no {method} interpolation", 'write "linear" or "cubic"')
    grid = increasing(knots, positions.node)
    if heights.node.size != len(grid):
        raise values.fault(
            f"expected {len(grid)} values, found {heights.node.size}", "give one for each knot"
        )
    node = fn.interpolate(at.node, grid, heights.node, heights.node.axes[0], method == "cubic")
    return replace(heights, node=node)


MATHEMATICS: dict[str, Builtin] = {
    **{
        op: _of_number(op, NUMERIC)
        for op in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{op: _of_number(op) for op in ("expm1", "log1p", "erf", "erfc", "lgamma", "floor")},
    **{
        prefix + name: _of_number("arc" + name)
        for prefix in ("arc", "a")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "log10": _of_number(lambda x: fn.log(x) / math.log(10)),
    "log2": _of_number(lambda x: fn.log(x) / math.log(2)),
    "ceil": _of_number(lambda x: -fn.floor(-x)),
    **{op: _keeping_unit(op) for op in ("abs", "real", "imag")},
    "conj": _keeping_unit("conjugate"),
    "min": _of_two_alike(fn.minimum),
    "max": _of_two_alike(fn.maximum),
    "mod": _of_two_alike(Node.__mod__),
    "hypot": _of_two_alike(lambda a, b: fn.sqrt(a * a + b * b)),
    **dict.fromkeys(("arctan2", "atan2"), _of_two_alike(fn.arctan2, keeps_unit=False)),
    "sqrt": _sqrt,
    "sign": _sign,
    "arg": _arg,
    "sum": _reduction(average=False),
    "mean": _reduction(average=True),
    "taper": _taper,
    "interpolate": _interpolate,
}


def call_python(call: Call, function: Callable[..., Any]) -> Quantity:
    """A caller's own function of plain numbers. Of frequency, it may be complex."""
    givens = [*call.positional, *(given for _, given in call.keywords)]
    quantities = [given.quantity() for given in givens]
    nodes = [q.node / q.dimension.scale if q.dimension else q.node for q in quantities]
    spectral = any(FREQUENCY.detail in node.inputs for node in nodes)
    wrapped = _Python(call.name, function, tuple(word.text for word, _ in call.keywords), spectral)
    node = elementwise(
        wrapped, *lined_up(nodes, call.place), kind="complex" if spectral else "real"
    )
    return Quantity(node, None, plain=True)


@dataclass(frozen=True, eq=False)
class _Python:
    name: str
    function: Callable[..., Any]
    keywords: tuple[str, ...]
    may_be_complex: bool

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        copies, split = [array.copy() for array in arrays], len(arrays) - len(self.keywords)
        named = dict(zip(self.keywords, copies[split:], strict=True))
        result = np.asarray(self.function(*copies[:split], **named))
        shape = arrays[0].shape if arrays else ()
        if result.shape != shape or result.dtype.kind not in "biuf" + "c" * self.may_be_complex:
            raise fault(
                f"the Python function {self.name} returned {result.dtype} of shape {result.shape}",
                f"it must work element by element, and return real numbers of shape {shape}",
            )
        return result
