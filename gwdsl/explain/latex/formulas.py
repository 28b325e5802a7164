"""An expression of the language as a formula."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.library import library
from gwdsl.explain.latex import pieces
from gwdsl.explain.latex.pieces import COMMA, SHORT, Level, Piece, applied, bracketed, width
from gwdsl.explain.latex.symbols import symbol, typewriter, unit, upright
from gwdsl.syntax import tree

_RELATIONS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "<": "<", ">": ">"}
_MAX_ITEMS = 40  # that are shown of a list


@dataclass(frozen=True)
class Formulas:
    symbols: Mapping[str, str]
    own: Collection[str] = ()  # the model's functions, which hide the built-in ones
    flat: bool = False  # on one line: with slashes for fractions, and words for cases
    functions: Mapping[str, Function] = field(default_factory=lambda: library().functions)

    def __call__(self, syntax: tree.Syntax) -> Piece:
        match syntax:
            case tree.Number():
                return _quantity(syntax)
            case tree.String(text=text):
                return Piece(typewriter(f'"{text}"'))
            case tree.Name(text=name):
                return self.name(name)
            case tree.Items(items=items):
                shown = [self(each).text for each in items[:_MAX_ITEMS]]
                more = [rf"\dots\ \text{{({len(items)} in all)}}"] * (len(items) > len(shown))
                return Piece(bracketed(COMMA.join(shown + more), "[]"))
            case tree.Unary(operator="not", operand=operand):
                return Piece(rf"\text{{not}}\ {bracketed(self(operand).text)}", Level.NOT)
            case tree.Unary(operator=sign, operand=operand):
                return pieces.negative(self(operand)) if sign == "-" else self(operand)
            case tree.Binary():
                return self._chain(syntax)
            case tree.Comparison(operands=operands, operators=operators):
                first, *others = (self(each).at(Level.SUM).text for each in operands)
                links = (f" {_RELATIONS[op]} {x}" for op, x in zip(operators, others, strict=True))
                return Piece(first + "".join(links), Level.COMPARISON)
            case tree.Interval(operand=operand):
                inside = self(operand).at(Level.SUM).text
                return Piece(rf"{inside} \in {self.ends(syntax)}", Level.COMPARISON)
            case tree.Conditional(condition=condition, then=then, otherwise=otherwise):
                flat = replace(self, flat=True)
                return pieces.cases(flat(then), flat(condition), flat(otherwise), self.flat)
            case tree.Member(owner=owner, member=member):
                table = self(owner).at(Level.ATOM).text
                return Piece(rf"{table}.\allowbreak {upright(member.text)}")
            case tree.Element(owner=owner, indices=indices):
                inside = COMMA.join(self(index).text for index in indices)
                return Piece(self(owner).at(Level.ATOM).text + bracketed(inside, "[]"))
            case tree.Slice(start=start, stop=stop, step=step):
                parts = (start, stop, step) if step else (start, stop)
                return Piece("{:}".join(self(each).text if each else "" for each in parts))
            case tree.Keyword(name=word, value=value):
                return Piece(f"{upright(word.text)} = {self(value).at(Level.SUM).text}")
            case tree.Weighted(weight=weight, value=value):
                return Piece(rf"{self(weight).text}\colon {self(value).text}")
        assert isinstance(syntax, tree.Call)
        return self._call(syntax)

    def name(self, name: str) -> Piece:
        text = self.symbols.get(name) or symbol(name)
        if re.match(r"\\(cos|sin|delta\\)", text):
            return Piece(text, Level.OPEN)
        return Piece(text, Level.POWER if "^" in text else Level.ATOM)

    def ends(self, interval: tree.Interval) -> str:
        return bracketed(self(interval.low).text + COMMA + self(interval.high).text, "[]")

    def _chain(self, syntax: tree.Binary) -> Piece:
        """A loop descends the left operands, since a long sum would exceed the recursion limit."""
        links = [syntax]
        while isinstance(links[-1].left, tree.Binary):
            links.append(links[-1].left)
        result = self(links[-1].left)
        for link in reversed(links):
            result = self.joined(result, link.operator, link.right)
        return result

    def joined(self, left: Piece, operator: str, right: tree.Syntax) -> Piece:
        match operator:
            case "+" | "-":
                return pieces.added(left, operator, self(right))
            case "*":
                return pieces.product(left, self(right))
            case "@":
                first, second = left.at(Level.PRODUCT), self(right).at(Level.POWER)
                return Piece(rf"{first.text} \cdot {second.text}", Level.OPEN)
            case "/":
                return pieces.quotient(left, self(right), self.flat)
            case "^":
                return pieces.power(left, replace(self, flat=True)(right))
        # A reader need not know that `and` binds tighter than `or`.
        level = Level.OR if operator == "or" else Level.AND
        first, second = (x if x.level == level else x.at(Level.NOT) for x in (left, self(right)))
        return Piece(rf"{first.text}\ \text{{{operator}}}\ \allowbreak {second.text}", level)

    def _call(self, call: tree.Call) -> Piece:
        name, arguments = call.function.text, [self(each).text for each in call.arguments]
        if name in self.own or any(isinstance(each, tree.Keyword) for each in call.arguments):
            return applied(upright(name), arguments)
        if name == "sqrt" and width(arguments[0]) <= SHORT:
            return Piece(rf"\sqrt{{{arguments[0]}}}", Level.POWER)
        if name == "integral":
            (x, low, high, _), body = arguments, self(call.arguments[-1]).at(Level.PRODUCT).text
            return Piece(rf"\int_{{{low}}}^{{{high}}} {body}\, \mathrm{{d}}{x}", Level.SUM)
        if name == "conj":
            return pieces.power(self(call.arguments[0]), Piece(r"\ast"))
        record = self.functions.get(name)
        if "#1" in (notation := record and record.notation or upright(name)):
            return Piece(notation.replace("#1", arguments[0]))
        return applied(notation, arguments)


def number(value: float) -> Piece:
    """To 15 digits."""
    if value < 0:
        return pieces.negative(number(-value))
    if math.isinf(value):
        return Piece(r"\infty")
    digits, _, exponent = f"{value:.15g}".partition("e")
    if not exponent:
        return Piece(digits)
    scale = Piece(f"10^{{{int(exponent)}}}", Level.POWER)
    return scale if digits == "1" else pieces.product(Piece(digits), scale)


def _quantity(syntax: tree.Number) -> Piece:
    value, imaginary = syntax.value, Piece(r"\mathrm{i}")
    if not isinstance(value, complex):
        piece = number(value)
    else:
        piece = imaginary if value.imag == 1 else pieces.product(number(value.imag), imaginary)
        piece = pieces.added(number(value.real), "+", piece) if value.real else piece
    if not syntax.units:
        return piece
    size = (piece.negated or piece).at(Level.PRODUCT).text
    whole = Piece(rf"{size}\,{unit((word.text, n) for word, n in syntax.units)}", Level.OPEN)
    return pieces.negative(whole) if piece.negated else whole
