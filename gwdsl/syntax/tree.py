"""The syntax tree. Every node knows its place in the source."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

from gwdsl.errors import Place


@dataclass(frozen=True, eq=False)
class Syntax:
    place: Place

    def walk(self) -> Iterator[Syntax]:
        """This node and all below it."""
        pending: list[object] = [self]
        while pending:
            item = pending.pop()
            if isinstance(item, Syntax):
                yield item
                pending += [getattr(item, field.name) for field in reversed(fields(item))]
            elif isinstance(item, tuple):
                pending += reversed(item)


@dataclass(frozen=True, eq=False)
class Word(Syntax):
    """A name that is being declared or that labels something, rather than being used."""

    text: str


# Expressions


@dataclass(frozen=True, eq=False)
class Number(Syntax):
    value: float | complex
    units: tuple[tuple[Word, int], ...]


@dataclass(frozen=True, eq=False)
class String(Syntax):
    text: str


@dataclass(frozen=True, eq=False)
class Name(Syntax):
    text: str


@dataclass(frozen=True, eq=False)
class Items(Syntax):
    items: tuple[Syntax, ...]


@dataclass(frozen=True, eq=False)
class Unary(Syntax):
    operator: str
    operand: Syntax


@dataclass(frozen=True, eq=False)
class Binary(Syntax):
    left: Syntax
    operator: str
    right: Syntax


@dataclass(frozen=True, eq=False)
class Comparison(Syntax):
    operands: tuple[Syntax, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Conditional(Syntax):
    condition: Syntax
    then: Syntax
    otherwise: Syntax


@dataclass(frozen=True, eq=False)
class Interval(Syntax):
    """`operand in [low, high]`: a truncated distribution, or a test of a number."""

    operand: Syntax
    low: Syntax
    high: Syntax


@dataclass(frozen=True, eq=False)
class Member(Syntax):
    owner: Syntax
    member: Word


@dataclass(frozen=True, eq=False)
class Element(Syntax):
    owner: Syntax
    index: Syntax


@dataclass(frozen=True, eq=False)
class Keyword(Syntax):
    name: Word
    value: Syntax


@dataclass(frozen=True, eq=False)
class Weighted(Syntax):
    weight: Syntax
    value: Syntax


@dataclass(frozen=True, eq=False)
class Call(Syntax):
    function: Name
    arguments: tuple[Syntax, ...]


# Statements


@dataclass(frozen=True, eq=False)
class Import(Syntax):
    path: String


@dataclass(frozen=True, eq=False)
class Binding(Syntax):
    """`let`, `data`, or a population that is a mixture of others."""

    keyword: str
    name: Word
    value: Syntax


@dataclass(frozen=True, eq=False)
class Definition(Syntax):
    """`def` or `dist`."""

    keyword: str
    name: Word
    arguments: tuple[Word, ...]
    variables: tuple[Word, ...]
    body: Syntax


@dataclass(frozen=True, eq=False)
class Target(Syntax):
    name: Word
    size: Syntax | None


@dataclass(frozen=True, eq=False)
class Prior(Syntax):
    """`param`, `hyper`, or a line of a population."""

    keyword: str
    targets: tuple[Target, ...]
    distribution: Syntax


@dataclass(frozen=True, eq=False)
class Population(Syntax):
    name: Word
    lines: tuple[Prior, ...]


@dataclass(frozen=True, eq=False)
class Observe(Syntax):
    observed: Syntax
    distribution: Syntax


@dataclass(frozen=True, eq=False)
class Marginalize(Syntax):
    names: tuple[Word, ...]


@dataclass(frozen=True, eq=False)
class Directive(Syntax):
    """`require`, `selection`, `cosmology` or `sampler`."""

    keyword: str
    value: Syntax


@dataclass(frozen=True, eq=False)
class Unreadable(Syntax):
    """A statement with a syntax error. Its names are kept, so that their uses raise no more."""

    names: tuple[Word, ...]
