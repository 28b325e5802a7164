"""The language's mathematical functions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.shapes import aligned
from gwdsl.compiler.core.values import NUMERIC, Expr, Quantity, combined, unify
from gwdsl.errors import error
from gwdsl.graph import functions as fn
from gwdsl.graph.nodes import Node, apply, elementwise
from gwdsl.likelihoods.strain.model.sources import FREQUENCY
from gwdsl.syntax.units import NUMBER

Lower = Callable[..., object]


def _of_number(formula: Callable[[Node], Node] | str, kinds: tuple[str, ...] = ("real",)) -> Lower:
    def function(call: CallSite, x: Expr) -> Quantity:
        node = unify([x], NUMBER, kinds)[0].node
        return Quantity(apply(formula, node) if isinstance(formula, str) else formula(node))

    return function


def _keeping_unit(op: str) -> Lower:
    def function(call: CallSite, x: Expr) -> Quantity:
        quantity = x.quantity()
        return replace(quantity, node=apply(op, quantity.node))

    return function


def _of_two_alike(formula: Callable[[Node, Node], Node], keeps_unit: bool = True) -> Lower:
    def function(call: CallSite, a: Expr, b: Expr) -> Quantity:
        first, second = unify([a, b])
        node = formula(*aligned([first.node, second.node], call.place))
        return combined(node, [first, second]) if keeps_unit else Quantity(node)

    return function


def _logarithm(base: float) -> Lower:
    return _of_number(lambda x: fn.log(x) / math.log(base))


def _sqrt(call: CallSite, x: Expr) -> Quantity:
    quantity = x.quantity()
    dimension, presumed = (each and each.root for each in (quantity.dimension, quantity.presumed))
    return Quantity(fn.sqrt(quantity.node), dimension, quantity.plain, presumed)


def _sign(call: CallSite, x: Expr) -> Quantity:
    return Quantity(apply("sign", x.quantity("real").node))


def _arg(call: CallSite, x: Expr) -> Quantity:
    return Quantity(fn.angle(x.quantity().node))


def _taper(call: CallSite, x: Expr, start: Expr, width: Expr) -> Quantity:
    at, low, rise = aligned([each.node for each in unify([x, start, width])], call.place)
    call.scope.demand(rise >= 0, "a taper's width must not be negative", "change it", width.place)
    return Quantity(fn.taper((at - low) / rise))


def _trigonometric(name: str, word: str) -> Iterator[Function]:
    yield Function(name, _of_number(name, NUMERIC), f"The {word}.", notation=f"\\{name}")
    notation = "" if name.endswith("h") else rf"\arc{name}"
    for prefix in ("arc", "a"):
        inverse = _of_number("arc" + name)
        yield Function(prefix + name, inverse, f"The inverse {word}.", notation=notation)


_CEILING = _of_number(lambda x: -fn.floor(-x))
_ANGLES = {"sin": "sine", "cos": "cosine", "tan": "tangent"}
_ANGLES |= {f"{name}h": f"hyperbolic {word}" for name, word in _ANGLES.items()}
_ANGLE_OF = _of_two_alike(fn.arctan2, keeps_unit=False), "The angle whose tangent is a/b, in ±π."

FUNCTIONS = [
    *(each for name, word in _ANGLES.items() for each in _trigonometric(name, word)),
    Function("arctan2", *_ANGLE_OF),
    Function("atan2", *_ANGLE_OF),
    Function("exp", _of_number("exp", NUMERIC), "The exponential.", notation=r"\exp"),
    Function("expm1", _of_number("expm1"), "exp(x) − 1, accurate for small x."),
    Function("log", _of_number("log", NUMERIC), "The natural logarithm.", notation=r"\ln"),
    Function("log1p", _of_number("log1p"), "ln(1 + x), accurate for small x."),
    Function("log10", _logarithm(10), "The logarithm to base 10.", notation=r"\log_{10}"),
    Function("log2", _logarithm(2), "The logarithm to base 2.", notation=r"\log_2"),
    Function("erf", _of_number("erf"), "The error function."),
    Function("erfc", _of_number("erfc"), "1 − erf(x), accurate for large x."),
    Function("lgamma", _of_number("lgamma"), "ln |Γ(x)|.", notation=r"\ln\Gamma"),
    Function("floor", _of_number("floor"), "x, rounded down.", notation=r"\lfloor #1\rfloor "),
    Function("ceil", _CEILING, "x, rounded up.", notation=r"\lceil #1\rceil "),
    Function("sqrt", _sqrt, "The square root."),
    Function("abs", _keeping_unit("abs"), "The modulus.", notation=r"\lvert #1\rvert "),
    Function("real", _keeping_unit("real"), "The real part.", notation=r"\mathrm{Re}"),
    Function("imag", _keeping_unit("imag"), "The imaginary part.", notation=r"\mathrm{Im}"),
    Function("conj", _keeping_unit("conjugate"), "The complex conjugate."),
    Function("arg", _arg, "The argument of a complex number.", notation=r"\arg"),
    Function("sign", _sign, "−1, 0 or 1.", notation=r"\mathrm{sgn}"),
    Function("min", _of_two_alike(fn.minimum), "The smaller of two.", notation=r"\min"),
    Function("max", _of_two_alike(fn.maximum), "The larger of two.", notation=r"\max"),
    Function("mod", _of_two_alike(Node.__mod__), "The remainder of a / b, with the sign of b."),
    Function("hypot", _of_two_alike(lambda a, b: fn.sqrt(a * a + b * b)), "√(a² + b²)."),
    Function(
        "taper",
        _taper,
        "A smooth rise from 0 at start to 1 at start + width.",
        r"(x, a, w) = [1 + \exp(1/u - 1/(1 - u))]^{-1}\ "
        r"\text{for $u = (x - a)/w$ in $(0, 1)$; 0 below, and 1 above}",
    ),
]


def call_python(call: CallSite, function: Callable[..., Any]) -> Quantity:
    """Call a user's Python function on plain numbers. A function of frequency may be complex."""
    givens = [*call.positional, *(given for _, given in call.keywords)]
    quantities = [given.quantity() for given in givens]
    nodes = [q.node / q.dimension.scale if q.dimension else q.node for q in quantities]
    spectral = any(FREQUENCY.detail in node.inputs for node in nodes)
    wrapped = _Python(call.name, function, tuple(word.text for word, _ in call.keywords), spectral)
    node = elementwise(wrapped, *aligned(nodes, call.place), kind="complex" if spectral else "real")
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
            raise error(
                f"the Python function {self.name} returned {result.dtype} of shape {result.shape}",
                f"it must work element by element, and return real numbers of shape {shape}",
            )
        return result
