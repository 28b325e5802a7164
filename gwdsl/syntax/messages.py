"""The wording of syntax errors."""

from functools import partial

from lark import Token

from gwdsl.errors import Diagnostic, Source, listing, nearest
from gwdsl.syntax.layout import CLOSING, EXPRESSION_KEYWORDS, STATEMENT_KEYWORDS, place_of, unclosed
from gwdsl.syntax.pasted import pasted_error

FORMS = {
    "import": 'import "file.gw"',
    "let": "let name = expression",
    "def": "def f(x, y) = expression",
    "dist": "dist Name(a, b) over x = distribution",
    "data": 'data name = table("file.csv")',
    "event": 'event name = model("event.gw")',
    "param": "param name ~ distribution",
    "hyper": "hyper name ~ distribution",
    "require": "require condition",
    "population": "population name { variable ~ distribution }",
    "observe": "observe data ~ distribution",
    "marginalize": "marginalize name, name",
    "selection": "selection expression",
    "cosmology": "cosmology Planck15",
    "sampler": "sampler dynesty(nlive = 1000)",
}
_PUNCTUATION = {
    **{"EQUAL": "=", "TILDE": "~", "LPAR": "(", "LSQB": "[", "LBRACE": "{", "COMMA": ","},
    **{"THEN": "then", "ELSE": "else", "OVER": "over"},
}


def diagnose(source: Source, tokens: list[Token], found: Token, expected: set[str]) -> Diagnostic:
    """The error for the unexpected token `found` in the statement `tokens`."""
    at = partial(place_of, source)

    before = [token for token in tokens if (token.start_pos or 0) < (found.start_pos or 0)]
    opened = unclosed(before)
    if found.type == "OPEN_STRING":
        return Diagnostic("this string has no closing quote", f"end it with {found[0]}", at(found))
    valid = found.type == "STRING" or (found.type == "NAME" and found[0].isalpha())  # as σ² is
    if not valid and (typeset := pasted_error(at(found))):
        return typeset
    if not before:
        message = f"expected a statement, found '{found}'"
        return Diagnostic(message, _statement_hint(tokens), at(found))
    if not found and opened:
        message = f"this '{opened[-1]}' is never closed"
        return Diagnostic(message, f"add the '{CLOSING[opened[-1]]}'", at(opened[-1]))

    what = f"'{found}'" if found.strip() else "the end of the line"
    message = f"expected {_expectation(expected, before, opened)}, found {what}"
    return Diagnostic(message, _hint(before, found, opened, expected), at(found))


def _expectation(expected: set[str], before: list[Token], opened: list[Token]) -> str:
    if "NUMBER" in expected:
        return "a value"
    if "STRING" in expected:
        return "a path in quotes"
    if "NAME" in expected:
        return "a name"
    if "PLUS" not in expected:
        marks = [f"'{mark}'" for name, mark in _PUNCTUATION.items() if name in expected]
        return listing(marks or ["the end of the line"], "or")
    words = list(map(str, before))
    for first, second in (("if", "then"), ("then", "else"), ("observe", "~")):
        if words.count(first) > words.count(second) and not opened:
            return f"an operator or '{second}'"
    if opened:
        return f"an operator, ',' or '{CLOSING[opened[-1]]}'"
    return "an operator or the end of the line"


def _hint(before: list[Token], found: Token, opened: list[Token], expected: set[str]) -> str:
    if found == "*" and before[-1] == "*":
        return "a power is written with ^"
    if found == "/" and before[-1] == "/":
        return "a comment starts with #"
    if found == "{" and before[-1] == "^":
        return "put the power in round brackets"
    if before[-1].type == "NUMBER" and len(found) == 3 and found.isdecimal():
        return f"write {before[-1]}{found} for one number; between two, put a comma or an operator"
    if found == "=" and "COMPARE" in expected and (before[0] == "require" or "if" in before):
        return "equality is written =="
    if found == "=" and before[0] in ("param", "hyper") and "TILDE" in expected:
        return "a prior follows ~; for a fixed value, write let name = value"
    if found in CLOSING.values() and not opened:
        return f"remove the '{found}', or add its partner"
    if found in EXPRESSION_KEYWORDS and "NAME" in expected:
        return f"'{found}' is a word of the language and cannot be a name"
    if opened and opened[-1] != "{" and found and opened[-1].line != found.line:
        return f"add what is missing, or close the '{opened[-1]}' of line {opened[-1].line}"
    if found.type in ("NAME", "NUMBER", "LPAR") and "STAR" in expected:
        return "put a comma or an operator between the two; a unit may follow only a number"
    return f"the form is: {FORMS[before[0]]}"


def _statement_hint(tokens: list[Token]) -> str:
    first, rest = tokens[0], " ".join(tokens[1:2])
    if rest == "~":
        return f"write param {first} ~ ..., or observe {first} ~ ... for data"
    if rest == "=":
        return f"write let {first} = ..."
    if first.type in ("PLUS", "MINUS", "STAR", "SLASH", "AT", "AND", "OR", "IN", "THEN", "ELSE"):
        return f"to continue a statement, end the line before with '{first}'"
    return nearest(first, STATEMENT_KEYWORDS, f"start with {listing(STATEMENT_KEYWORDS, 'or')}")
