"""The syntax tree. Every node knows its place in the source."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import dataclass_transform

from gwdsl.errors import Place


@dataclass_transform(eq_default=False, frozen_default=True)
@dataclass(eq=False, frozen=True)
class Syntax:
    """Every subclass is a frozen dataclass too, and nodes compare by identity."""

    place: Place

    def __init_subclass__(cls) -> None:
        dataclass(eq=False, frozen=True)(cls)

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


class Word(Syntax):
    """A name that is being declared or that labels something, rather than being used."""

    text: str


# Expressions


class Number(Syntax):
    value: float | complex
    units: tuple[tuple[Word, int], ...]


class String(Syntax):
    text: str


class Name(Syntax):
    text: str


class Items(Syntax):
    items: tuple[Syntax, ...]


class Unary(Syntax):
    operator: str
    operand: Syntax


class Binary(Syntax):
    left: Syntax
    operator: str
    right: Syntax


class Comparison(Syntax):
    operands: tuple[Syntax, ...]
    operators: tuple[str, ...]


class Conditional(Syntax):
    condition: Syntax
    then: Syntax
    otherwise: Syntax


class Interval(Syntax):
    """`operand in [low, high]`: a truncated distribution, or a test of a number."""

    operand: Syntax
    low: Syntax
    high: Syntax


class Member(Syntax):
    owner: Syntax
    member: Word


class Element(Syntax):
    owner: Syntax
    indices: tuple[Syntax, ...]


class Slice(Syntax):
    start: Syntax | None
    stop: Syntax | None
    step: Syntax | None


class Keyword(Syntax):
    name: Word
    value: Syntax


class Weighted(Syntax):
    weight: Syntax
    value: Syntax


class Call(Syntax):
    function: Name
    arguments: tuple[Syntax, ...]


def keyword(call: Call, name: str) -> Syntax | None:
    """The argument that is given under this name."""
    named = (each for each in call.arguments if isinstance(each, Keyword))
    return next((each.value for each in named if each.name.text == name), None)


def bound_names(syntax: Syntax) -> set[Name]:
    """Each mention in `syntax` of a name that an integral introduces."""
    found: set[Name] = set()
    for call in syntax.walk():
        if isinstance(call, Call) and call.function.text == "integral" and len(call.arguments) == 4:
            first, *_, body = call.arguments
            functions = {each.function for each in body.walk() if isinstance(each, Call)}
            names = (each for each in (first, *body.walk()) if isinstance(each, Name))
            found |= {each for each in names if each.text == getattr(first, "text", "")} - functions
    return found


# Statements


class Import(Syntax):
    path: String


class Binding(Syntax):
    """`let`, `data`, `event`, a mixture of populations, or a relation within a population."""

    keyword: str
    name: Word
    value: Syntax


class Definition(Syntax):
    """`def` or `dist`."""

    keyword: str
    name: Word
    arguments: tuple[Word, ...]
    variables: tuple[Word, ...]
    body: Syntax


class Target(Syntax):
    name: Word
    shape: tuple[Syntax, ...]


class Prior(Syntax):
    """`param`, `hyper`, or a line of a population."""

    keyword: str
    targets: tuple[Target, ...]
    distribution: Syntax


class Population(Syntax):
    name: Word
    lines: tuple[Prior, ...]
    relations: tuple[Binding, ...] = ()  # variables that follow exactly from the others
    measurements: tuple[Observe, ...] = ()  # columns with a value for each event


class Observe(Syntax):
    observed: Syntax
    distribution: Syntax


class Marginalize(Syntax):
    names: tuple[Word, ...]


class Directive(Syntax):
    """`require`, `selection`, `cosmology` or `sampler`."""

    keyword: str
    value: Syntax


class Unreadable(Syntax):
    """A statement with a syntax error. Its names are kept, so that using them is no error."""

    names: tuple[Word, ...]
