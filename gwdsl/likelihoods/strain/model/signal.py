"""Signals, and their projection onto each detector by its antenna pattern and time delay."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from math import pi

from gwdsl.errors import error, nearest
from gwdsl.graph.functions import add_all, cis, stack
from gwdsl.graph.nodes import Axis, Node, call, constant, spread, take, variable
from gwdsl.graph.passes.rewriting import bind
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.physics.waveforms import Approximant, Grid, Modes, Waveform

FREQUENCY = variable("#frequency")  # stands for the frequency until a grid is chosen
_POLARIZATION = Axis("#basis", 2)  # plus and cross


def harmonic_axis(count: int) -> Axis:
    return Axis("#expansion harmonic", count)


def frequencies(grid: Grid) -> Node:
    return constant(grid.frequencies, frequency_axis(grid))


@dataclass(frozen=True, eq=False)
class Binary:
    """A compact binary, from LAL."""

    approximant: Approximant
    arguments: Mapping[str, Node]
    distance: Node
    reference_frequency: float
    minimum_frequency: float | None
    split: tuple[Modes, ...] = ()  # with it, the polarizations have an axis of harmonics

    def waveform(self, grid: Grid) -> Waveform:
        limits = self.reference_frequency, self.minimum_frequency
        return Waveform(self.approximant, tuple(self.arguments), *limits, grid, self.split)

    def on(self, grid: Grid) -> tuple[Node, Node]:
        harmonics = (harmonic_axis(len(self.split)),) if self.split else ()
        core = (_POLARIZATION, *harmonics, frequency_axis(grid))
        both = call(self.waveform(grid), list(self.arguments.values()), core=core, kind="complex")
        scale = 1 / self.distance
        return take(both, _POLARIZATION, 0) * scale, take(both, _POLARIZATION, 1) * scale

    @property
    def chirp_mass(self) -> Node:
        first, second = self.arguments["mass_1"], self.arguments["mass_2"]
        return (first * second) ** 0.6 / (first + second) ** 0.2

    def mapped(self, change: Callable[[Node], Node]) -> Binary:
        arguments = {name: change(node) for name, node in self.arguments.items()}
        return replace(self, arguments=arguments, distance=change(self.distance))


@dataclass(frozen=True, eq=False)
class Polarizations:
    """h+ and hx as expressions in the frequency, in 1/Hz."""

    plus: Node
    cross: Node

    def on(self, grid: Grid) -> tuple[Node, Node]:
        return _on(self.plus, grid), _on(self.cross, grid)

    def mapped(self, change: Callable[[Node], Node]) -> Polarizations:
        return Polarizations(change(self.plus), change(self.cross))


def _on(expression: Node, grid: Grid) -> Node:
    return bind(expression, {FREQUENCY.detail: frequencies(grid)})


@dataclass(frozen=True, eq=False)
class Component:
    """A source, times a function of frequency, at a place on the sky and a GPS time."""

    source: Binary | Polarizations
    factor: Node
    ra: Node
    dec: Node
    psi: Node
    time: Node
    responses: tuple[tuple[str, Node | Envelope], ...] = ()  # a factor for each detector named

    def mapped(self, change: Callable[[Node], Node]) -> Component:
        nodes = self.factor, self.ra, self.dec, self.psi, self.time
        factor, ra, dec, psi, time = map(change, nodes)
        responses = tuple(
            (name, change(each) if isinstance(each, Node) else each.mapped(change))
            for name, each in self.responses
        )
        return Component(self.source.mapped(change), factor, ra, dec, psi, time, responses)

    def polarizations(self, network: Network, grid: Grid) -> list[Node]:
        """h+ and hx, times the factor and each detector's response."""
        factor, factors = _on(self.factor, grid), dict.fromkeys(network.array.names, constant(1.0))
        for name, each in self.responses:
            if name not in factors:
                message = f"the signal is calibrated in {name}, and the data have no such detector"
                raise error(message, nearest(name, factors))
            factors[name] = _on(each, grid) if isinstance(each, Node) else each.on(grid)
        if self.responses:
            factor *= stack(list(factors.values()), network.array.axis)
        return [each * factor for each in self.source.on(grid)]

    def antenna_pattern(self, network: Network) -> tuple[Node, Node]:
        return network.array.antenna_pattern(self.ra, self.dec, self.psi, self.time - network.start)


@dataclass(frozen=True, eq=False)
class Signal:
    components: tuple[Component, ...]

    def __add__(self, other: Signal) -> Signal:
        return Signal(self.components + other.components)

    def __mul__(self, factor: Node) -> Signal:
        return Signal(tuple(replace(c, factor=c.factor * factor) for c in self.components))

    def mapped(self, change: Callable[[Node], Node]) -> Signal:
        """Apply `change` to every expression. Those shared between components stay shared."""
        change = cache(change)
        return Signal(tuple(each.mapped(change) for each in self.components))

    def bound(self, values: Mapping[str, Node]) -> Signal:
        return self.mapped(lambda node: bind(node, values))

    def with_source(self, source: Binary) -> Signal:
        """A signal of one component, with its source replaced."""
        (component,) = self.components
        return Signal((replace(component, source=source),))

    @property
    def nodes(self) -> list[Node]:
        """Every expression in it."""
        found: list[Node] = []

        def note(node: Node) -> Node:
            found.append(node)
            return node

        self.mapped(note)
        return found

    @property
    def binaries(self) -> list[Binary]:
        return [c.source for c in self.components if isinstance(c.source, Binary)]

    @property
    def envelope_inputs(self) -> set[str]:
        responses = (each for component in self.components for _, each in component.responses)
        envelopes = [each for each in responses if isinstance(each, Envelope)]
        return {name for each in envelopes for name in each.amplitude.inputs | each.phase.inputs}

    def arrival(self, network: Network) -> Node:
        """When the first component reaches each detector, in s from the segment's start."""
        return _arrival(self.components[0], network)

    def unshifted(self, network: Network, grid: Grid) -> Node:
        """F+ h+ + Fx hx for each detector and frequency, as if the arrival were at time zero."""
        first, terms = self.components[0], []
        for each in self.components:
            plus, cross = each.polarizations(network, grid)
            f_plus, f_cross = each.antenna_pattern(network)
            term = f_plus * plus + f_cross * cross
            if any(getattr(each, key) is not getattr(first, key) for key in ("ra", "dec", "time")):
                term = delayed(term, _arrival(each, network) - self.arrival(network), grid)
            terms.append(term)
        return spread(add_all(terms), (frequency_axis(grid),))

    def strain(self, network: Network) -> Node:
        """h_k(f) = (F+ h+ + Fx hx) exp(-2πi f t_k), on the network's frequencies."""
        return delayed(self.unshifted(network, network.grid), self.arrival(network), network.grid)


def _arrival(component: Component, network: Network) -> Node:
    time = component.time - network.start
    return time + network.array.delay(component.ra, component.dec, time)


def delayed(strain: Node, delay: Node, grid: Grid) -> Node:
    return strain * cis(-2 * pi * frequencies(grid) * delay)
