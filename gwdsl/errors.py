"""Diagnostics: an error or warning, its place in the source, and a hint."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True, eq=False)
class Source:
    """A model's text. Paths in it are relative to `folder`."""

    name: str
    text: str = field(repr=False)
    folder: Path


@dataclass(frozen=True)
class Place:
    """The characters `start` to `end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def whole_line(self) -> str:
        return self.source.text.split("\n")[self.line - 1]

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


@dataclass(frozen=True)
class Diagnostic:
    """One error or warning."""

    message: str
    mend: str = ""  # the hint, under the name that release 0.1 gave it
    place: Place | None = None
    severity: str = "error"

    @property
    def hint(self) -> str:
        """How to fix it."""
        return self.mend

    def __str__(self) -> str:
        lines = [f"{self.severity}: {self.message}"]
        if place := self.place:
            shown = place.whole_line.replace("\t", " ")
            width = max(1, min(place.end - place.start, len(shown) - place.column + 1))
            lines[0] = f"{place}: {lines[0]}"
            lines += [f"    {shown}", "    " + " " * (place.column - 1) + "^" * width]
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return "\n".join(lines)


class ModelError(Exception):
    """An error in a model, its data or its arguments. `diagnostics` lists every one found."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class RunError(Exception):
    """A run that could not finish, although its model passed the checks."""


# A callback for a warning's message and hint, for code that does not know the place.
Warn = Callable[[str, str], None]
WarnAt = Callable[[str, str, Place], None]


def ignore_warning(message: str, hint: str) -> None:
    """A `Warn` that discards the warning."""


def error(message: str, hint: str = "", place: Place | None = None) -> ModelError:
    """An error with one diagnostic. Without a place, the checker supplies one."""
    return ModelError([Diagnostic(message, hint, place)])


def closest(name: str, choices: Iterable[str]) -> str | None:
    """The choice of which `name` is probably a misspelling."""
    spellings = {choice.lower(): choice for choice in sorted(choices)}
    close = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=0.7)
    return spellings[close[0]] if close else None


def nearest(name: str, choices: Iterable[str], otherwise: str = "") -> str:
    """A hint that suggests the closest spelling; failing that, `otherwise` or all the choices."""
    choices = sorted(choices)
    if likely := closest(name, choices):
        return f"did you mean {likely}?"
    return otherwise or f"choose from {', '.join(choices)}"


def listing(words: Iterable[str], conjunction: str = "and") -> str:
    """'a, b and c'."""
    *leading, last = words
    return f"{', '.join(leading)} {conjunction} {last}" if leading else last
