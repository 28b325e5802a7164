"""The population model π(θ | Λ): a product of conditionals, or a mixture of such products."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import inf

from gwdsl.distributions.algebra import expectation
from gwdsl.distributions.base import Distribution, Univariate
from gwdsl.distributions.mixture import mixed_log_density
from gwdsl.graph.functions import add_all, all_of, equal, exp, log, where
from gwdsl.graph.nodes import Node, apply, constant
from gwdsl.likelihoods.population.model.coordinates import (
    event,
    events,
    expand,
    interconvertible,
    names_in,
)
from gwdsl.physics.conversions import log_jacobian, plan, roots
from gwdsl.physics.cosmology import Cosmology

MAX_INTEGRATED = 2  # variables, in nested quadratures


@dataclass(frozen=True, eq=False)
class Conditional:
    """p(names | earlier variables, Λ), from one line of a `population` block."""

    names: tuple[str, ...]
    distribution: Distribution

    @cached_property
    def conditionals(self) -> dict[str, Univariate]:
        nodes = [event(name) for name in self.names]
        return {name: self.distribution.conditional(nodes[:i]) for i, name in enumerate(self.names)}

    @cached_property
    def log_density(self) -> Node:
        return self.distribution.joint_log_density([event(name) for name in self.names])


@dataclass(frozen=True, eq=False)
class Population:
    names: tuple[str, ...]
    cosmology: Cosmology

    @property
    def log_density(self) -> Node:
        """ln π(θ | Λ), as a density over `names`, which are its only event variables."""
        raise NotImplementedError

    @property
    def possible(self) -> Node:
        """False where the hyper-parameters alone leave it empty."""
        raise NotImplementedError

    def marginal(self, wanted: Collection[str]) -> Population:
        """The marginal population of the variables that `wanted` needs."""
        raise NotImplementedError

    def mean(self, value: Node) -> Node:
        """∫ value π dθ, by nested quadrature."""
        raise NotImplementedError

    def log_density_of(self, name: str, at: Node) -> Node | None:
        """ln of the marginal density of a function of one variable, unless that costs too much."""
        raise NotImplementedError

    def expanded(self, node: Node) -> Node:
        return expand(node, events(self.names), self.cosmology)

    def log_density_over(self, names: Sequence[str]) -> Node:
        """The log density in equivalent coordinates, with the Jacobian."""
        if {*names} == {*self.names}:
            return self.log_density
        given = events(names)
        density = expand(self.log_density, given, self.cosmology)
        return density + log_jacobian(self.names, given, self.cosmology)

    def log_density_times(self, p_det: Node) -> Node:
        """ln(π × p_det). Where π is zero, p_det may be undefined."""
        density = self.log_density
        return where(equal(density, -inf), -inf, density + log(self.expanded(p_det)))

    def origins(self, wanted: Collection[str]) -> set[str]:
        """The variables in `names` from which `wanted` are derived."""
        steps = plan(self.names)
        return {root for name in wanted for root in roots(name, steps)}


@dataclass(frozen=True, eq=False)
class Factorized(Population):
    """π = Π p(line | earlier lines) where the `restrictions` hold, renormalized."""

    lines: tuple[Conditional, ...]  # each after those that it depends on
    restrictions: tuple[Node, ...] = ()  # no two of them depend on the same line

    @cached_property
    def conditionals(self) -> dict[str, Univariate]:
        return {name: each for line in self.lines for name, each in line.conditionals.items()}

    @cached_property
    def log_density(self) -> Node:
        density = constant(0.0)
        for line in self.lines:
            # Once the density is zero, the later lines may be undefined.
            density = where(equal(density, -inf), -inf, density + self.expanded(line.log_density))
        if not self.restrictions:
            return density
        fraction = self._fraction(self.restrictions)
        return where(all_of(self.restrictions) & ~equal(fraction, 0), density - log(fraction), -inf)

    @property
    def possible(self) -> Node:
        tests = [each.exists() for each in self.conditionals.values()]
        fraction = self._fraction(self.restrictions)
        return all_of([*(test for test in tests if not names_in(test)), fraction > 0])

    def marginal(self, wanted: Collection[str]) -> Factorized:
        tests = self._bearing_on(wanted)
        lines = self._lines_for({*wanted, *names_in(*tests)})
        names = tuple(name for line in lines for name in line.names)
        return Factorized(names, self.cosmology, tuple(lines), tests)

    def mean(self, value: Node, but: str = "") -> Node:
        """The variable `but` is not integrated over."""
        if not (tests := self._bearing_on(names_in(value))):
            return self._integrated(value, but)
        kept = self._fraction(tests)
        return where(kept > 0, self._integrated(where(all_of(tests), value, 0), but) / kept, 0)

    def log_density_of(self, name: str, at: Node) -> Node | None:
        own, *others = self.origins([name])
        if others or len(self.marginal([own]).names) > MAX_INTEGRATED + 1:
            return None
        density = self.expanded(self.conditionals[own].log_density(event(own)))
        if names_in(density) - {own} or self._bearing_on([own]):
            density = log(self.mean(exp(density), own))
        stretch = log_jacobian([own], {name: at}, self.cosmology)
        return expand(density, {name: at}, self.cosmology) + stretch

    def _lines_for(self, wanted: Collection[str]) -> list[Conditional]:
        needed = self.origins(wanted)
        lines: list[Conditional] = []
        for line in reversed(self.lines):
            if needed.intersection(line.names):
                lines.insert(0, line)
                needed |= self.origins(names_in(line.log_density))
        return lines

    def _bearing_on(self, wanted: Collection[str]) -> tuple[Node, ...]:
        """The restrictions that change the distribution of `wanted`."""
        lines = {*self._lines_for(wanted)}
        return tuple(t for t in self.restrictions if lines & {*self._lines_for(names_in(t))})

    def _fraction(self, tests: Sequence[Node]) -> Node:
        fractions = (self._integrated(apply("as_real", test), "") for test in tests)
        return reduce(Node.__mul__, fractions, constant(1.0))

    def _integrated(self, value: Node, but: str) -> Node:
        value = self.expanded(value)
        for name, conditional in reversed(self.conditionals.items()):
            if name in names_in(value) and name != but:
                value = self.expanded(expectation(conditional, value, event(name).detail))
        return value


@dataclass(frozen=True, eq=False)
class Subpopulations(Population):
    """π = Σ w_i π_i / Σ w_i. The parts may use different but equivalent coordinates."""

    stated_weights: tuple[Node, ...]
    parts: tuple[Population, ...]

    @cached_property
    def weights(self) -> list[Node]:
        pairs = zip(self.stated_weights, self.parts, strict=True)
        return [where(part.possible, weight, 0) for weight, part in pairs]

    @cached_property
    def log_density(self) -> Node:
        return mixed_log_density(self.weights, [p.log_density_over(self.names) for p in self.parts])

    @property
    def possible(self) -> Node:
        return add_all(self.weights) > 0

    def marginal(self, wanted: Collection[str]) -> Subpopulations:
        needed = set(wanted)
        for _ in range(len(self.names) + 1):
            parts = tuple(part.marginal(needed) for part in self.parts)
            if all(interconvertible(part.names, parts[0].names) for part in parts):
                return Subpopulations(parts[0].names, self.cosmology, self.stated_weights, parts)
            needed.update(*(part.names for part in parts))
        return self

    def mean(self, value: Node) -> Node:
        pairs = zip(self.weights, self.parts, strict=True)
        terms = (where(weight > 0, weight * part.mean(value), 0) for weight, part in pairs)
        return add_all(terms) / add_all(self.weights)

    def log_density_of(self, name: str, at: Node) -> Node | None:
        found = [d for part in self.parts if (d := part.log_density_of(name, at)) is not None]
        return mixed_log_density(self.weights, found) if len(found) == len(self.parts) else None
