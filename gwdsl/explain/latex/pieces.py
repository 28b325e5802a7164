"""Pieces of a formula. Each has a precedence, which determines where it needs brackets.

Only short pieces become fractions, roots and exponents. TeX can then break any long formula.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import IntEnum, auto
from typing import NamedTuple

SHORT, _TIED = 32, 18  # letters
COMMA = r",\allowbreak "
_INVISIBLE = r"\\(mathrm|mathbf|mathcal|boldsymbol|texttt|text|rm|left|right|allowbreak|frac)\b"


class Level(IntEnum):
    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    NEGATIVE = auto()
    RATIO = auto()  # with a slash
    OPEN = auto()  # a product that would seem to go on, such as 2 s or cos θ
    PRODUCT = auto()
    POWER = auto()  # or a fraction
    ATOM = auto()


class Piece(NamedTuple):
    text: str
    level: Level = Level.ATOM
    negated: Piece | None = None  # x, if this piece is -x

    def at(self, level: Level) -> Piece:
        """As an operand of at least that precedence. In arithmetic, a condition is 0 or 1."""
        if self.level < Level.SUM <= level:
            return Piece(r"\mathbf{1}" + bracketed(self.text, "[]"))
        return self if self.level >= level else Piece(bracketed(self.text))


def width(text: str) -> int:
    """The approximate width in letters, erring on the high side."""
    text = re.sub(r"\\symbol\{\d+\}", "x", re.sub(_INVISIBLE, "", text))
    text = re.sub(r"\\(times|le|ge|ne|mid|sim|propto|sum|prod|int)\b|[-+=<>]", "xxx", text)
    return len(re.sub(r"[{}^_ ]|\\\*", "", re.sub(r"\\[A-Za-z]+|\\[^*]", "x", text)))


def bracketed(text: str, pair: str = "()") -> str:
    left, right = pair[0], pair[1]
    if not re.search(r"\\(frac|begin|sum|prod)(?![a-z])", text):
        # TeX does not break a line inside braces.
        tied = width(text) <= _TIED and re.search(" [-+] ", text)
        return f"{{{left}{text}{right}}}" if tied else f"{left}{text}{right}"
    if width(text) <= SHORT:
        return rf"\left{left}{text}\right{right}"
    return rf"\biggl{left}{text}\biggr{right}"


def applied(function: str, arguments: Iterable[str]) -> Piece:
    return Piece(function + bracketed(COMMA.join(arguments)))


def negative(piece: Piece) -> Piece:
    piece = piece.at(Level.RATIO)
    return Piece(f"-{piece.text}", Level.NEGATIVE, piece)


def added(left: Piece, sign: str, right: Piece) -> Piece:
    return Piece(f"{left.at(Level.SUM).text} {sign} {right.at(Level.RATIO).text}", Level.SUM)


def product(left: Piece, right: Piece) -> Piece:
    if left.negated:
        return negative(product(left.negated, right))
    left, right = left.at(Level.OPEN), right.at(Level.OPEN)
    mixed_number = left.text[-1].isdigit() and right.text.startswith(r"\frac")
    unclear = left.level == Level.OPEN or right.text[0].isdigit() or mixed_number
    # \* shows its sign only where the line breaks.
    sign = r" \cdot " if re.search(r"\\mathrm\{[^{}]{2,}\}$", left.text) else r"\,\*"
    sign = r" \times " if unclear else sign
    return Piece(left.text + sign + right.text, min(right.level, Level.PRODUCT))


def quotient(left: Piece, right: Piece, flat: bool) -> Piece:
    if left.negated:
        return negative(quotient(left.negated, right, flat))
    above, below = left.at(Level.SUM).text, right.at(Level.SUM).text
    if flat or max(width(above), width(below)) > SHORT:
        text = rf"{left.at(Level.OPEN).text}/\allowbreak {right.at(Level.POWER).text}"
        return Piece(text, Level.RATIO)
    return Piece(rf"\frac{{{above}}}{{{below}}}", Level.POWER)


def power(base: Piece, exponent: Piece) -> Piece:
    above, below = exponent.at(Level.SUM).text, base.at(Level.ATOM).text
    if width(above) > SHORT:
        return applied(r"\mathrm{pow}", [below, above])
    return Piece(f"{below}^{{{above}}}", Level.POWER)


def cases(then: Piece, condition: Piece, otherwise: Piece, flat: bool) -> Piece:
    if flat or max(width(then.text), width(otherwise.text)) + width(condition.text) > 1.5 * SHORT:
        words = rf"{then.text}\ \text{{if}}\ \allowbreak {condition.text}"
        return Piece(bracketed(rf"{words}{COMMA}\ \text{{else}}\ {otherwise.text}"))
    rows = rf"{then.text} & \text{{if }} {condition.text} \\ {{}}{otherwise.text} & \text{{else}}"
    return Piece(rf"\left\{{\begin{{array}}{{ll}}{rows}\end{{array}}\right\}}")


def equation(text: str) -> str:
    """A displayed equation. A long one is broken by `wrapped`, which the preamble defines."""
    if width(text) > 2.2 * SHORT:
        return displayed(rf"\wrapped{{{text}}}")
    return displayed(re.sub(r"\\allowbreak ?|\\\*", " ", text))


def displayed(text: str) -> str:
    """An equation that is known to fit on one line."""
    return f"\\begin{{equation}}\n  {text}\n\\end{{equation}}"
