"""The model's own equations: its constants, functions, distributions, populations and data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gwdsl.compiler.declarations import declared_words
from gwdsl.explain.latex.densities import ANY, Densities
from gwdsl.explain.latex.formulas import Formulas
from gwdsl.explain.latex.pieces import Level, applied, equation
from gwdsl.explain.latex.symbols import assigned, extended, typewriter, upright
from gwdsl.explain.outline import Outline, names_in
from gwdsl.physics.conversions import plan, roots
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree

EVENT = r"\boldsymbol{\theta}"


@dataclass(frozen=True, eq=False)
class Definitions:
    outline: Outline

    @cached_property
    def formulas(self) -> Formulas:
        outline, checked = self.outline, self.outline.checked
        names = [each.name.split("[")[0] for each in checked.prior.parameters]
        names += [each.name for each in checked.sampled.parameters]
        for statement in outline.used:
            lines: Sequence[tree.Syntax] = [statement]
            if isinstance(statement, tree.Population):
                lines = [*statement.lines, *statement.relations]
            names += [word.text for line in lines for word in declared_words(line)]
            names += names_in(statement)
        functions = [n for n, d in outline.declarations.items() if isinstance(d, tree.Definition)]
        symbols = assigned(names, outline.declarations.keys() - STANDARD.keys())
        return Formulas(symbols, functions, functions=checked.library.functions)

    @cached_property
    def populations(self) -> dict[str, str]:
        """The symbol of each population's density, by name."""
        return {
            name: rf"p_{{{upright(name)}}}({EVENT})"
            for name, each in self.outline.declarations.items()
            if self.is_population(each)
        }

    def is_population(self, syntax: tree.Syntax) -> bool:
        return isinstance(syntax, tree.Population) or getattr(syntax, "keyword", "") == "population"

    def densities(self, variables: Sequence[str], flat: bool = False) -> Densities:
        return Densities(replace(self.formulas, flat=flat), variables, self.populations)

    def observed(self, statement: tree.Observe) -> Iterator[str]:
        observed, model = map(self.formulas, (statement.observed, statement.distribution))
        yield "With the definitions given below, the model is"
        yield equation(rf"{observed.text} \sim {model.text}.")

    def stated(self, statement: tree.Syntax) -> Iterator[str]:
        """A statement as paragraphs and equations."""
        match statement:
            case tree.Population():
                yield from self._block(statement)
            case tree.Definition():
                yield equation(self._definition(statement))
            case tree.Binding(keyword="population", name=name, value=value):
                yield equation(self.densities([EVENT])(value).stated(self.populations[name.text]))
            case tree.Binding(name=name, value=value):
                left = self.formulas.name(name.text).text
                if self.outline.is_distribution(value):
                    densities = self.densities([ANY])
                    yield equation(densities(value).stated(densities.of(left, []).text))
                else:
                    typed = rf" \qquad ({typewriter(name.text)})" * (name.text in STANDARD)
                    yield equation(f"{left} = {self.formulas(value).at(Level.SUM).text}{typed}")

    def _definition(self, definition: tree.Definition) -> str:
        # Its arguments shadow the model's names, and may take any symbol that its body leaves free.
        outer = {n: self.formulas.name(n).text for n in names_in(definition)}
        words = [word.text for word in (*definition.variables, *definition.arguments)]
        own = extended({n: s for n, s in outer.items() if n not in words}, words)
        formulas, name = replace(self.formulas, symbols=own), upright(definition.name.text)
        arguments = [own[word.text] for word in definition.arguments]
        if definition.keyword == "def":
            return f"{applied(name, arguments).text} = {formulas(definition.body).text}"
        variables = [own[word.text] for word in definition.variables] or [ANY]
        populations = {n: p for n, p in self.populations.items() if n not in words}
        densities = Densities(formulas, variables, populations)
        return densities(definition.body).stated(densities.of(name, arguments).text)

    def _block(self, block: tree.Population) -> Iterator[str]:
        groups = [[t.name.text for t in line.targets] for line in block.lines]
        own = [name for names in groups for name in names]
        key = ", ".join(f"${self.formulas.name(name).text}$ ({typewriter(name)})" for name in own)
        density = self.populations[block.name.text]
        yield f"The density ${density}$ over {key} {'has the factors' if groups[1:] else 'is'}"
        steps = plan(own)
        for line, names in zip(block.lines, groups, strict=True):
            used = (name for each in self.outline.reached([line]) for name in names_in(each))
            parents = {root for name in used for root in roots(name, steps)} - {*names}
            given = [self.formulas.name(name).text for name in own if name in parents]
            densities = self.densities([self.formulas.name(name).text for name in names])
            yield equation(densities(line.distribution).stated(densities.of("p", given).text))
        for relation in block.relations:
            left, right = self.formulas.name(relation.name.text), self.formulas(relation.value)
            yield equation(f"{left.text} = {right.at(Level.SUM).text}")
        for each in block.measurements:
            densities = self.densities([self.formulas(each.observed).text])
            yield equation(densities(each.distribution).stated(densities.of("p", [EVENT]).text))
