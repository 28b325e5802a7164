"""Between lexer and parser: where statements end, and which words are names or units."""

from collections.abc import Iterator

from lark import Token
from lark.tree import Meta

from gwdsl.errors import Place, Source
from gwdsl.syntax.pasted import SUPERSCRIPT

STATEMENT_KEYWORDS = (
    *("import", "let", "def", "dist", "data", "event", "param", "hyper", "require", "population"),
    *("observe", "marginalize", "selection", "cosmology", "sampler"),
)
DIRECTIVES = ("require", "selection", "cosmology", "sampler")
EXPRESSION_KEYWORDS = ("if", "then", "else", "and", "or", "not", "in")
CLOSING = {"(": ")", "[": "]", "{": "}"}

_CONTINUING = {"=", "~", "+", "-", "*", "/", "@", "^", "<", ">", "<=", ">=", "==", "!="}
_CONTINUING |= set(EXPRESSION_KEYWORDS)
_MAX_DIGITS = 100  # int() refuses a very long text


def place_of(source: Source, span: Meta | Token) -> Place:
    return Place(source, span.start_pos or 0, span.end_pos or 0)


def statements(tokens: list[Token]) -> Iterator[list[Token]]:
    """The tokens of each statement, without the line breaks that merely continue it."""
    current: list[Token] = []
    brackets: list[str] = []
    for position, token in enumerate(tokens):
        if token.type != "_NEWLINE":
            current.append(token)
            if token in CLOSING:
                brackets.append(str(token))
            elif token in CLOSING.values() and brackets:
                brackets.pop()
        elif current:
            continued = current[-1] in _CONTINUING or brackets[-1:] not in ([], ["{"])
            # A new statement ends an unfinished one, so one error does not hide the next.
            if _opens_statement(tokens[position + 1 : position + 3]) or not (continued or brackets):
                yield _retagged(current)
                current, brackets = [], []
            elif not continued:
                current.append(token)
    if current:
        yield _retagged(current)


def unclosed(tokens: list[Token]) -> list[Token]:
    """The brackets that are open after these tokens, the innermost last."""
    opened = []
    for token in tokens:
        if token in CLOSING:
            opened.append(token)
        elif token in CLOSING.values() and opened:
            opened.pop()
    return opened


def _opens_statement(pair: list[Token]) -> bool:
    return len(pair) == 2 and pair[0] in STATEMENT_KEYWORDS and pair[1].type in ("NAME", "STRING")


def _retagged(tokens: list[Token]) -> list[Token]:
    tagged = tokens[:1]
    position = 1
    while position < len(tokens):
        previous, token = tagged[-1], tokens[position]
        following = tokens[position + 1 : position + 3]
        position += 1
        if _keyword_as_name(previous, token, following):
            token = token.update(type="NAME")
        if token.type == "NAME" and previous.type in ("NUMBER", "IMAGINARY", "UNIT", "UNIT_POWER"):
            token = token.update(type="STRAY" if SUPERSCRIPT.search(token) else "UNIT")
        elif token == "^" and previous.type == "UNIT" and (power := _integer(following)):
            position += len(power)
            *leading, token = (each.update(type="UNIT_POWER") for each in (token, *power))
            tagged += leading
        tagged.append(token)
    return tagged


def _keyword_as_name(previous: Token, token: Token, following: list[Token]) -> bool:
    if token == "over":
        return previous != ")"
    if token in EXPRESSION_KEYWORDS:
        return previous == "." or (previous in ("(", ",") and "".join(following[:1]) == "=")
    return token in STATEMENT_KEYWORDS


def _integer(tokens: list[Token]) -> list[Token]:
    """The leading tokens, if they spell a whole number with or without a sign."""
    length = 2 if tokens and tokens[0] in ("-", "+") else 1
    digits = "".join(tokens[length - 1 : length])
    return tokens[:length] if digits.isdecimal() and len(digits) <= _MAX_DIGITS else []
