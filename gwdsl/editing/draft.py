"""A model's text as an editor holds it: unsaved, and often unfinished."""

import re
from bisect import bisect_left
from functools import cached_property
from pathlib import Path

from lark import Token

from gwdsl.compiler.declarations import declared_words
from gwdsl.errors import Place, Source
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document, gather
from gwdsl.syntax.parser import tokenized
from gwdsl.text import tidy


class Draft:
    """Offsets count in `source`, which is tidied. Lines and columns count in the editor's text."""

    def __init__(self, text: str, path: Path | None) -> None:
        self.path = path
        self.lines = re.split(r"\r\n|\r|\n", text)
        self._tidy = [tidy(line) for line in self.lines]
        folder = path.parent if path else Path()
        self.source = Source(str(path or "<unsaved>"), "\n".join(self._tidy), folder)

    def offset(self, line: int, column: int) -> int:
        if line >= len(self.lines):
            return len(self.source.text)
        return sum(len(each) + 1 for each in self._tidy[:line]) + self._width(line, column)

    def position(self, offset: int) -> tuple[int, int]:
        place = Place(self.source, offset, offset)
        line = place.line - 1
        columns = range(len(self.lines[line]) + 1)
        # The last column of that width, so that a combining accent stays with its letter.
        return line, bisect_left(columns, place.column, key=lambda c: self._width(line, c)) - 1

    def _width(self, line: int, column: int) -> int:
        return len(tidy(self.lines[line][:column]))

    @cached_property
    def document(self) -> Document:
        """Imports are read as they were last saved."""
        return gather(self.source, self.path)

    @cached_property
    def statements(self) -> list[list[Token]]:
        return tokenized(self.source.text)

    def declarations(self, offset: int) -> dict[str, tuple[tree.Word, tree.Syntax]]:
        """Each name that is known at `offset`, with the statement that declares it."""
        found: dict[str, tuple[tree.Word, tree.Syntax]] = {}
        statements = self.document.statements[::-1]  # so that the first of two declarations wins
        around = [each for each in statements if self._holds(each.place, offset)]
        for group in (statements, around):
            for each in group:
                for line in (
                    (*each.lines, *each.relations) if isinstance(each, tree.Population) else ()
                ):
                    found |= {word.text: (word, line) for word in declared_words(line)}
        for each in statements:
            found |= {word.text: (word, each) for word in declared_words(each)}
        for each in around:
            if isinstance(each, tree.Definition):
                found |= {word.text: (word, each) for word in (*each.arguments, *each.variables)}
        return found

    def _holds(self, place: Place, offset: int) -> bool:
        return place.source is self.source and place.start <= offset <= place.end
