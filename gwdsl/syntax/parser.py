"""Parse a source one statement at a time, so that every syntax error is found."""

import sys
from collections.abc import Iterator
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import lark
from lark import Lark, Token, UnexpectedToken
from lark.lark import PostLex

from gwdsl.cache import cached_bytes
from gwdsl.errors import Diagnostic, Place, Source
from gwdsl.resources import shipped
from gwdsl.syntax import layout, tree
from gwdsl.syntax.builder import TreeBuilder
from gwdsl.syntax.messages import diagnose

MAX_CHARACTERS = 1_000_000
_MAX_ERRORS = 100


def tokenized(text: str) -> list[list[Token]]:
    """The tokens of each statement, whether or not it is valid."""
    return list(layout.statements(list(_grammar().lex(text))))


def parse(source: Source) -> tuple[list[tree.Syntax], list[Diagnostic]]:
    """The statements of a source, and its syntax errors."""
    statements: list[tree.Syntax] = []
    errors: list[Diagnostic] = []
    if len(source.text) > MAX_CHARACTERS:
        message = f"{source.name} has over {MAX_CHARACTERS:,} characters"
        hint = "keep long lists of numbers in a table, and read that with data"
        return [], [Diagnostic(message, hint, Place(source, 0, 0))]
    builder = TreeBuilder(source)
    for tokens in tokenized(source.text):
        end = tokens[-1].end_pos
        parser = _grammar().parse_interactive("")
        try:
            for token in [*tokens, Token("_NEWLINE", "", end, 1, 1, 1, 1, end)]:
                expected = set(parser.choices())
                parser.feed_token(token)
            statements += builder.transform(parser.feed_eof()).children
        except UnexpectedToken as exc:
            errors.append(diagnose(source, tokens, exc.token, expected))
            place = Place(source, tokens[0].start_pos or 0, end or 0)
            statements.append(tree.Unreadable(place, tuple(_declared(source, tokens))))
            if len(errors) == _MAX_ERRORS:
                message = f"{source.name} has {_MAX_ERRORS} errors so far, and is read no further"
                return [], [*errors, Diagnostic(message, "check that it is a model", place)]
    return statements, errors


def _declared(source: Source, tokens: list[Token]) -> Iterator[tree.Word]:
    """The names that a broken statement was probably meant to declare."""
    if tokens[0] in ("observe", "marginalize", *layout.DIRECTIVES):
        return
    for token in tokens:
        if token.type == "NAME":
            yield tree.Word(layout.place_of(source, token), str(token))
        elif token in ("=", "~", "(", "[", "{"):
            return


class _KeepStrayTokens(PostLex):
    always_accept = ("OPEN_STRING", "STRAY")

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        return stream


@cache
def _grammar() -> Lark:
    text = (shipped("grammar") / "gwdsl.lark").read_text(encoding="utf-8")

    def tables() -> bytes:
        options: dict[str, Any] = {"parser": "lalr", "lexer": "basic", "propagate_positions": True}
        Lark(text, postlex=_KeepStrayTokens(), **options).save(saved := BytesIO())
        return saved.getvalue()

    source = Path(__file__).read_bytes() + repr((text, lark.__version__, sys.version)).encode()
    return Lark.load(BytesIO(cached_bytes(source, tables)))
