"""A model's statements as they were compiled: with overrides, and without unused ones."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.columns import Column
from gwdsl.compiler.core.values import Expr, Quantity
from gwdsl.compiler.declarations import declared_words
from gwdsl.distributions.draws import affordable
from gwdsl.distributions.prior import Parameter
from gwdsl.errors import Place, Source
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.likelihoods.term import Term
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line
from gwdsl.syntax.parser import parse

_TRIALS = 1024  # draws, in which to look for bounds that cross


def names_in(syntax: tree.Syntax) -> list[str]:
    """The names that `syntax` uses, including functions but not a definition's own arguments."""
    own = (*syntax.arguments, *syntax.variables) if isinstance(syntax, tree.Definition) else ()
    functions = {each.function for each in syntax.walk() if isinstance(each, tree.Call)}
    return [
        each.text
        for each in syntax.walk()
        if isinstance(each, tree.Name)
        and (each in functions or all(word.text != each.text for word in own))
    ]


def stated_priors(checked: Checked) -> dict[Place, str]:
    """The text after each `~`, keyed by the `place` that its parameters record."""
    distributions = (each.distribution for each in checked.document.of(tree.Prior))
    found = {
        place: x for each in checked.events.values() for place, x in stated_priors(each).items()
    }
    return found | {each.place: one_line(each.place) for each in distributions}


def sized_name(parameter: Parameter) -> str:
    """The name, followed for an array by its shape."""
    return sized(parameter.name, parameter.node.shape)


def sized(name: str, shape: Sequence[int]) -> str:
    return name + f"[{', '.join(map(str, shape))}]" * bool(shape)


def abridged(checked: Checked, columns: Iterable[str]) -> dict[str, Column]:
    """These columns, with one entry for each array, under its sized name."""
    found = {}
    for name in columns:
        if not (column := checked.columns[name]).position:
            shape = column.array.shape
            found[sized(name.partition("[")[0], shape) if shape else name] = column
    return found


@dataclass(frozen=True, eq=False)
class Outline:
    checked: Checked

    @cached_property
    def declarations(self) -> dict[str, tree.Syntax]:
        """The statement that declares each name. An override appears as a `let` of its value."""
        statements, top = self.checked.document.statements, Place(self.checked.sources[0], 0, 0)
        found = {word.text: each for each in statements for word in declared_words(each)}
        for name in self.checked.constants:
            found[name] = tree.Binding(top, "let", tree.Word(top, name), self._setting(name, top))
        return found

    def declaration(self, name: str) -> tree.Syntax | None:
        """Also of an event's name, such as first.ra."""
        event, _, rest = name.partition(".")
        if rest and event in self.checked.events:
            return Outline(self.checked.events[event]).declaration(rest)
        return self.declarations.get(name)

    @property
    def observations(self) -> list[tuple[tree.Observe, Term]]:
        return list(zip(self.checked.origins.terms, self.checked.terms, strict=True))

    @property
    def requirements(self) -> list[str]:
        return [one_line(each.value.place) for each in self.checked.document.directives("require")]

    @cached_property
    def derived(self) -> list[str]:
        """The columns of a result that are neither a parameter nor sampled in place of one."""
        known = {*self.checked.prior.columns, *self.checked.sampled.columns}
        return [name for name in self.checked.columns if name not in known]

    @cached_property
    def allowed(self) -> tuple[float, float]:
        """The prior's allowed fraction and its error. That is slow, so a few draws come first."""
        prior = self.checked.prior
        count = affordable(prior.graphs, _TRIALS, 2**21)
        cube = np.random.default_rng(0).random((count, len(prior.columns)))
        return prior.fraction if prior.requirements or not prior.allows(cube).all() else (1.0, 0.0)

    @cached_property
    def used(self) -> list[tree.Syntax]:
        """The statements that affect the result, in the order of the text."""
        checked, declared = self.checked, self.declarations
        kinds, samplers = (tree.Observe, tree.Directive), checked.document.directives("sampler")
        statements = checked.document.statements
        acting = [each for each in statements if isinstance(each, kinds) and each not in samplers]
        # A signal uses standard names implicitly.
        names = [*checked.events, *checked.outputs, *checked.constants, *STANDARD]
        reached = self.reached([*acting, *(declared[n] for n in names if n in declared)])
        return [each for each in dict.fromkeys([*declared.values(), *acting]) if each in reached]

    @cached_property
    def of_the_data(self) -> list[tree.Syntax]:
        """The `data` statements that are used, and what only they need."""
        data = [each for each in self.used if getattr(each, "keyword", "") == "data"]
        theirs = self.reached(data)
        standard = [self.declarations[name] for name in STANDARD if name in self.declarations]
        rest = self.reached([*standard, *(each for each in self.used if each not in theirs)], data)
        return [each for each in self.used if each in data or each not in rest]

    def reached(
        self, starts: Iterable[tree.Syntax], ends: Collection[tree.Syntax] = ()
    ) -> set[tree.Syntax]:
        """`starts`, and the statements that they need, other than by way of `ends`."""
        found, pending = set(), list(starts)
        while pending:
            if (each := pending.pop()) not in found and each not in ends:
                found.add(each)
                pending += [self.declarations[n] for n in names_in(each) if n in self.declarations]
        return found

    def is_distribution(self, syntax: tree.Syntax) -> bool:
        """Whether it is a distribution, as far as can be told outside any definition."""
        while True:
            match syntax:
                case tree.Call(function=tree.Name(text=name)):
                    if isinstance(declared := self.declarations.get(name), tree.Definition):
                        return declared.keyword == "dist"
                    return name in self.checked.library.distributions
                case tree.Name(text=name):
                    if not isinstance(declared := self.declarations.get(name), tree.Binding):
                        return False
                    syntax = declared.value
                case (
                    tree.Binary(operator="*" | "/", left=inner)
                    | tree.Interval(operand=inner)
                    | tree.Conditional(then=inner)
                ):
                    syntax = inner
                case _:
                    return False

    def _setting(self, name: str, place: Place) -> tree.Syntax:
        """An override as a literal. A number has the compiler's value, in its customary unit."""
        value = self.checked.named.get(name)
        if isinstance(value, str):
            return tree.String(place, value)
        if isinstance(value, Quantity) and not value.node.inputs:
            unit, scale = unit_of(name, value.dimension)
            array = value_of(value.node)
            return _literal((array if scale == 1 else array / scale).tolist(), unit, place)
        if isinstance(self.checked.origins.extras.constants[name], Expr):  # in the outer names
            return tree.String(place, f"{self.checked.constants[name]}, of the enclosing model")
        source = Source("--set", f"let value = {self.checked.constants[name]}", Path())
        (statement,), _ = parse(source)
        assert isinstance(statement, tree.Binding)
        return statement.value


def unit_powers(unit: str) -> list[tuple[str, Any]]:
    parts = (each.partition("^") for each in unit.split())
    return [(name, Fraction(power or 1)) for name, _, power in parts]


def _literal(value: Any, unit: str, place: Place) -> tree.Syntax:
    if isinstance(value, list):
        return tree.Items(place, tuple(_literal(each, unit, place) for each in value))
    if isinstance(value, bool):
        return tree.Name(place, str(value).lower())
    return tree.Number(place, value, tuple((tree.Word(place, n), p) for n, p in unit_powers(unit)))
