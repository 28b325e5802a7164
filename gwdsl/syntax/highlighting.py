"""A Pygments lexer. It colours the parser's own tokens, so the two cannot disagree."""

import re
from collections.abc import Iterator
from typing import Any

from lark import Token
from pygments import token as kinds
from pygments.lexer import Lexer

from gwdsl.syntax.layout import EXPRESSION_KEYWORDS, STATEMENT_KEYWORDS
from gwdsl.syntax.parser import tokenized

_BY_TYPE = {
    **{word.upper(): kinds.Keyword for word in (*STATEMENT_KEYWORDS, "over")},
    **{word.upper(): kinds.Operator.Word for word in EXPRESSION_KEYWORDS},
    **dict.fromkeys(("NUMBER", "IMAGINARY"), kinds.Number),
    **dict.fromkeys(("UNIT", "UNIT_POWER"), kinds.Keyword.Type),
    **dict.fromkeys(("OPEN_STRING", "STRAY"), kinds.Error),
    "STRING": kinds.String,
    "_NEWLINE": kinds.Whitespace,
}


class GwdslLexer(Lexer):
    name = "gwdsl"
    aliases = ["gwdsl", "gw"]
    filenames = ["*.gw"]

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        end = 0
        for tokens in tokenized(text):
            for token, following in zip(tokens, [*tokens[1:], None], strict=True):
                start = token.start_pos or 0
                yield from _between(text, end, start)
                end = token.end_pos or 0
                yield start, _kind(token, following), text[start:end]
        yield from _between(text, end, len(text))


def _between(text: str, start: int, end: int) -> Iterator[tuple[int, Any, str]]:
    for found in re.compile(r"(#.*)|[^#]+").finditer(text, start, end):
        yield found.start(), kinds.Comment.Single if found[1] else kinds.Whitespace, found[0]


def _kind(token: Token, following: Token | None) -> Any:
    if token.type == "NAME":
        return kinds.Name.Function if following == "(" else kinds.Name
    return _BY_TYPE.get(token.type, kinds.Punctuation if token in "()[]{},.:" else kinds.Operator)
