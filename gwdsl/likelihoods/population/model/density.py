"""The population model π(θ | Λ): a product of conditionals, or a mixture of such products."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from math import inf

from gwdsl.distributions.algebra import expectation
from gwdsl.distributions.base import Distribution, Univariate
from gwdsl.distributions.mixture import JointMixture, Mixture, mixed_log_density
from gwdsl.errors import Place
from gwdsl.graph.functions import add_all, all_of, equal, exp, log, log_sum_exp, where
from gwdsl.graph.nodes import Node, apply, constant
from gwdsl.likelihoods.population.model.coordinates import (
    event,
    events,
    expand,
    interconvertible,
    names_in,
    reach,
)
from gwdsl.physics.conversions import log_jacobian, plan, roots
from gwdsl.physics.cosmology import Cosmology

MAX_INTEGRATED = 2  # variables, in nested quadratures


@dataclass(frozen=True, eq=False)
class Conditional:
    """p(names | earlier variables, Λ), from one line of a `population` block."""

    names: tuple[str, ...]
    distribution: Distribution
    place: Place | None = None

    @cached_property
    def conditionals(self) -> dict[str, Univariate]:
        nodes = [event(name) for name in self.names]
        return {name: self.distribution.conditional(nodes[:i]) for i, name in enumerate(self.names)}

    @cached_property
    def log_density(self) -> Node:
        return self.distribution.joint_log_density([event(name) for name in self.names])

    @property
    def log_shares(self) -> list[Node]:
        """If it is a mixture, ln of each component's part of the density."""
        whole = self.distribution
        whole = getattr(whole, "mixture", None) or whole
        if not isinstance(whole, Mixture | JointMixture):
            return []
        values, weights = [event(name) for name in self.names], whole.present
        parts = [part.joint_log_density(values) for part in whole.components]
        logs = [where(w > 0, log(w) + part, -inf) for w, part in zip(weights, parts, strict=True)]
        return [each - log_sum_exp(logs) for each in logs]


@dataclass(frozen=True, eq=False)
class Measurement:
    """A column with a value for each event, whose distribution depends on the event's variables."""

    table: str
    title: str
    distribution: Univariate
    value: Node  # for a sample's event, in the column's unit
    scale: float  # the size of that unit

    @property
    def name(self) -> str:
        return f"{self.table}.{self.title}"

    @property
    def log_density(self) -> Node:
        return self.distribution.log_density(self.value * self.scale) + math.log(self.scale)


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

    def log_density_with(self, names: Sequence[str], more: Callable[[Factorized], Node]) -> Node:
        """`log_density_over`, with a further term in each block."""
        raise NotImplementedError

    @property
    def blocks(self) -> list[Factorized]:
        raise NotImplementedError

    @property
    def graphs(self) -> list[Node]:
        """Its density, its relations and the densities of its observed columns."""
        observed = (each.log_density for block in self.blocks for each in block.measurements)
        relations = (each for block in self.blocks for each in block.relations.values())
        return [self.log_density, *relations, *observed]

    @property
    def derivable(self) -> set[str]:
        """The variables that every block has, or can derive."""
        return set.intersection(*(reach(block.values) for block in self.blocks))

    @property
    def related(self) -> tuple[str, ...]:
        """The variables that follow exactly from `names`. All blocks have the same ones."""
        return tuple(sorted(self.blocks[0].relations))

    @property
    def values(self) -> dict[str, Node]:
        """The variables from which any other is derived."""
        return events(self.names)

    def expanded(self, node: Node) -> Node:
        return expand(node, self.values, self.cosmology)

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
        steps, values = plan(self.values), self.values
        found = {root for name in wanted for root in roots(name, steps)}
        return {name for root in found for name in names_in(values.get(root, event(root)))}


@dataclass(frozen=True, eq=False)
class Factorized(Population):
    """π = Π p(line | earlier lines) where the `restrictions` hold, renormalized."""

    lines: tuple[Conditional, ...]  # each after those that it depends on
    restrictions: tuple[Node, ...] = ()  # no two of them depend on the same line
    relations: Mapping[str, Node] = field(default_factory=dict)  # each in terms of `names`
    measurements: tuple[Measurement, ...] = ()

    @property
    def blocks(self) -> list[Factorized]:
        return [self]

    @property
    def values(self) -> dict[str, Node]:
        return {**events(self.names), **self.relations}

    def log_density_with(self, names: Sequence[str], more: Callable[[Factorized], Node]) -> Node:
        density = self.log_density_over(names)
        term = expand(self.expanded(more(self)), events(names), self.cosmology)
        return where(equal(density, -inf), -inf, density + term)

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
        relations = {name: x for name, x in self.relations.items() if names_in(x) <= {*names}}
        return Factorized(names, self.cosmology, tuple(lines), tests, relations)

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
    labels: tuple[str, ...]

    @property
    def blocks(self) -> list[Factorized]:
        return [block for part in self.parts for block in part.blocks]

    @property
    def fractions(self) -> list[Node]:
        return [weight / add_all(self.weights) for weight in self.weights]

    def log_density_with(self, names: Sequence[str], more: Callable[[Factorized], Node]) -> Node:
        return mixed_log_density(
            self.weights, [p.log_density_with(names, more) for p in self.parts]
        )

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
                return replace(self, names=parts[0].names, parts=parts)
            needed.update(*(part.names for part in parts))
        return self

    def mean(self, value: Node) -> Node:
        pairs = zip(self.weights, self.parts, strict=True)
        terms = (where(weight > 0, weight * part.mean(value), 0) for weight, part in pairs)
        return add_all(terms) / add_all(self.weights)

    def log_density_of(self, name: str, at: Node) -> Node | None:
        found = [d for part in self.parts if (d := part.log_density_of(name, at)) is not None]
        return mixed_log_density(self.weights, found) if len(found) == len(self.parts) else None
