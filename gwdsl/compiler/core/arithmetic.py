"""Operators, with their rules for dimensions."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce

from gwdsl.compiler.core.shapes import aligned
from gwdsl.compiler.core.values import NUMERIC, SELECTIONS, Expr, Quantity, Runs, combined, unify
from gwdsl.errors import Place, error, nearest
from gwdsl.graph.functions import equal, where
from gwdsl.graph.nodes import Node, apply, constant
from gwdsl.likelihoods.population.recycling.samples import Posteriors
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.syntax import tree
from gwdsl.syntax.units import HUBBLE_RATE, NUMBER, UNITS

_MAX_CHARACTERS = 10_000  # of a joined string, since each let could double its length
_ARITHMETIC = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": equal, "!=": lambda a, b: ~equal(a, b)},
}


def literal(number: tree.Number) -> Quantity:
    value, dimension = number.value, NUMBER
    for word, power in number.units:
        if word.text not in UNITS:
            if word.text in ("µs", "μs"):
                raise error(f"{word.text} is not a unit", "write us", word.place)
            product = f"to multiply, write * {word.text}; the units are {', '.join(UNITS)}"
            hint = nearest(word.text, UNITS, product)
            raise error(f"{word.text} is not a unit", hint, word.place)
        if abs(power) > 9:
            raise error("a unit's power may be at most 9", "check the exponent", word.place)
        size, unit = UNITS[word.text]
        value, dimension = value * size**power, dimension * unit**power
    # A Hubble rate equals a frequency as a dimension, but is quoted in a unit of its own.
    rate = HUBBLE_RATE**-dimension.time
    if dimension == rate and any(word.text.endswith("pc") for word, _ in number.units):
        dimension = rate
    return Quantity(constant(value), dimension if value or number.units else None)


def unary(symbol: str, operand: Expr) -> object:
    if symbol == "not":
        return Quantity(~operand.condition())
    if isinstance(operand.value, Signal):
        return operand.value * constant(-1.0 if symbol == "-" else 1.0)
    quantity = operand.quantity()
    return replace(quantity, node=-quantity.node) if symbol == "-" else quantity


def binary(left: Expr, symbol: str, right: Expr, place: Place, align: bool = True) -> object:
    if isinstance(left.value, Signal) or isinstance(right.value, Signal):
        return _with_signal(left, symbol, right, place)
    if symbol == "+" and (is_text(left.value) or is_text(right.value)):
        return _joined(left, right, place)
    if symbol == "+" and isinstance(left.value, Posteriors):
        return Posteriors(left.value.datasets + right.of(Posteriors).datasets)
    if symbol == "+" and any(isinstance(each.value, SELECTIONS) for each in (left, right)):
        runs = (x.value.parts if isinstance(x.value, Runs) else (x,) for x in (left, right))
        return Runs(sum(runs, ()))
    if symbol in ("and", "or"):
        return Quantity(apply(symbol, *aligned([left.condition(), right.condition()], place)))
    if symbol == "^":
        return power(left, right, place)
    # In arithmetic a condition counts as 0 or 1, which is how a weight cuts.
    kinds, additive = (*NUMERIC, "bool"), symbol in "+-"
    parts = (
        unify([left, right], kinds=kinds)
        if additive
        else [x.quantity(*kinds) for x in (left, right)]
    )
    nodes = [part.node for part in parts]
    node = apply(_ARITHMETIC[symbol], *(aligned(nodes, place) if align else nodes))
    return combined(node, parts) if additive else product(node, left, symbol, right, place)


def is_text(value: object) -> bool:
    """Whether it is a string, or a list of strings."""
    items = [each.value for each in value] if isinstance(value, tuple) else [value]
    return bool(items) and all(isinstance(each, str) for each in items)


def _joined(left: Expr, right: Expr, place: Place) -> object:
    """A list of strings is joined element by element, as an array is added."""
    for each in (left, right):
        if not is_text(each.value):
            raise each.error("only a string can be joined to a string", "put it in quotes")
    if isinstance(left.value, str) and isinstance(right.value, str):
        if len(left.value) + len(right.value) > _MAX_CHARACTERS:
            raise error(f"this string has over {_MAX_CHARACTERS:,} characters", "shorten it", place)
        return left.value + right.value
    lengths = {len(each.value) for each in (left, right) if isinstance(each.value, tuple)}
    if len(lengths) > 1:
        raise error("these lists of strings differ in length", "give them one length", place)
    sides = (
        x.listed() if isinstance(x.value, tuple) else [x] * max(lengths) for x in (left, right)
    )
    return tuple(Expr(_joined(a, b, place), a.syntax) for a, b in zip(*sides, strict=True))


def product(node: Node, left: Expr, symbol: str, right: Expr, place: Place) -> Quantity:
    """`node`, with the dimension of the product or the quotient of `left` and `right`."""
    a, b = left.quantity(*NUMERIC, "bool"), right.quantity(*NUMERIC, "bool")
    if a.dimension and b.dimension:
        dimension = a.dimension * b.dimension if symbol == "*" else a.dimension / b.dimension
        return Quantity(node, dimension)
    for given, own, other in ((left, a, b), (right, b, a)):
        stated = isinstance(given.syntax, tree.Number)
        if own.dimension and own.dimension.scale != 1 and other.plain and not stated:
            raise error(
                f"{given.place.text} is in {own.dimension.unit}, and the data could be in any unit",
                f"make it a plain number first: ({given.place.text} / 1 {own.dimension.unit})",
                place,
            )
    bare = [each.plain or each.dimension == NUMBER for each in (a, b)]
    rest = a if bare[1] else b if bare[0] else None
    unit = rest and (rest.dimension or rest.presumed)
    if not unit or (unit.scale == 1 and not unit.unconventional):
        return Quantity(node, None, all(bare))
    return Quantity(node, None, presumed=unit**-1 if rest is b and symbol == "/" else unit)


def power(base: Expr, exponent: Expr, place: Place) -> Quantity:
    quantity, (index,) = base.quantity(), unify([exponent], NUMBER, NUMERIC)
    node = apply("power", *aligned([quantity.node, index.node], place))
    varies = index.node.inputs or index.node.axes
    if quantity.dimension is None or quantity.dimension == NUMBER:
        presumed = None if varies else quantity.presumed and quantity.presumed ** _ratio(exponent)
        return Quantity(node, quantity.dimension, quantity.plain, presumed)
    text, unit = base.place.text, quantity.dimension.unit
    hint = f"write ({text} / 1 {unit})^{exponent.place.text}"
    if varies:
        message = f"{text} is {quantity.dimension}, so its exponent must be a constant"
        raise exponent.error(message, hint)
    if isinstance(base.syntax, tree.Number) and not text.startswith("("):
        raise exponent.error(
            "it is unclear whether this power is of the unit or of the whole quantity",
            f"write ({text})^{exponent.place.text}, or raise 1 {unit} alone and multiply",
        )
    if not 0 < (dimension := quantity.dimension ** _ratio(exponent)).scale < float("inf"):
        raise exponent.error(f"this power of {unit} is beyond the range of a double", hint)
    return Quantity(node, dimension)


def _ratio(exponent: Expr) -> Fraction:
    return Fraction(exponent.number()).limit_denominator(1000)


def _with_signal(left: Expr, symbol: str, right: Expr, place: Place) -> Signal:
    if symbol in "+-":
        other = right.of(Signal)
        return left.of(Signal) + (other if symbol == "+" else other * constant(-1.0))
    if symbol == "*" and not isinstance(left.value, Signal):
        left, right = right, left
    if symbol not in "*/" or isinstance(right.value, Signal):
        raise error(
            "signals can only be added, or multiplied or divided by an expression",
            'write, say, cbc("IMRPhenomXAS") * exp(1j * dephasing)',
            place,
        )
    (factor,) = unify([right.scalar(*NUMERIC, "bool")], NUMBER, (*NUMERIC, "bool"))
    return left.of(Signal) * (factor.node if symbol == "*" else 1 / factor.node)


def compare(
    operands: Sequence[Expr], symbols: Sequence[str], place: Place, align: bool = True
) -> Quantity:
    """a < b < c is a < b and b < c."""
    if set(symbols) <= {"==", "!="} and any(isinstance(each.value, str) for each in operands):
        texts = [operand.of(str) for operand in operands]
        pairs = zip(texts, symbols, texts[1:], strict=False)
        return Quantity(constant(all((a == b) == (symbol == "==") for a, symbol, b in pairs)))
    nodes = [quantity.node for quantity in unify(operands)]
    nodes = aligned(nodes, place) if align else nodes
    links = zip(nodes, symbols, nodes[1:], strict=False)
    return Quantity(reduce(Node.__and__, (_COMPARISONS[symbol](a, b) for a, symbol, b in links)))


def choose(condition: Node, then: Expr, otherwise: Expr, place: Place) -> Quantity:
    logical = isinstance(then.value, Quantity) and then.value.node.kind == "bool"
    a, b = unify([then, otherwise], kinds=("bool",) if logical else NUMERIC)
    node = where(*aligned([condition, a.node, b.node], place))
    return combined(node, [a, b])
