"""A converted model under construction, with warnings of what could not be converted."""

import math
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gwdsl.conversion.literals import Unconvertible
from gwdsl.errors import Diagnostic, Place, Source
from gwdsl.physics.names import STANDARD
from gwdsl.results.text.escaping import printable
from gwdsl.syntax.formatting import formatted


@dataclass
class Converted:
    lines: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    lacks: list[Diagnostic] = field(default_factory=list)  # omissions that change the analysis
    cosmologies: set[str] = field(default_factory=set)
    default_cosmology: str = "Planck15"

    def warn(self, message: str, hint: str = "", place: Place | None = None) -> None:
        if (warning := Diagnostic(message, hint, place, "warning")) not in self.warnings:
            self.warnings.append(warning)

    def lack(self, message: str, hint: str, place: Place | None = None) -> None:
        self.warn(message, hint, place)
        self.lacks.append(Diagnostic(message, hint, place))

    @contextmanager
    def trying(self, what: str, place: Place | None = None) -> Iterator[None]:
        try:
            yield
        except Unconvertible as exc:
            self.lack(f"{what} is not carried over: {exc}", exc.hint, place)

    @property
    def statements(self) -> str:
        end = [f"\ncosmology {name}" for name in self.cosmologies - {"Planck15"}]
        return "\n".join([*self.lines, *end])

    def text(self, origin: Path) -> str:
        remarks = [f"Converted from {origin.name}.", *(each.message for each in self.warnings)]
        top = [
            f"# {line}"
            for each in remarks
            for line in textwrap.wrap(printable(each), 98, subsequent_indent="  ")
        ]
        return formatted(Source(str(origin), "\n".join([*top, "", self.statements]), Path()))


def quantity(value: Any, unit: str = "") -> str:
    """A number in the language, with all its digits."""
    if not isinstance(value, float) or math.isnan(value):
        raise Unconvertible(f"it has {value!r} where a number belongs")
    if math.isinf(value):
        return str(value)
    turns = {-1: "-pi", -0.5: "-pi / 2", 0.5: "pi / 2", 1: "pi", 2: "2 * pi"}
    if not unit and value / math.pi in turns:
        return turns[value / math.pi]
    return f"{repr(value).removesuffix('.0')} {unit}".strip()


def unit_for(name: str) -> str:
    """The unit that bilby implies for this parameter."""
    if re.fullmatch(r"[A-Z][A-Z\d]+_time", name):
        return "s"
    return STANDARD[name].dimension.unit if name in STANDARD else ""


def quoted(text: str) -> str:
    for mark in "\"'":
        if mark not in text and text.isprintable():
            return mark + text + mark
    raise Unconvertible(f"{text!r} cannot be written as a string")
