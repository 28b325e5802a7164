"""Signals, and the strain that they leave in each detector."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import pi

from gwdsl.graph.functions import add_all, cis, squared_modulus
from gwdsl.graph.nodes import Axis, Node, call, constant, spread, take, total, variable
from gwdsl.graph.passes import bind
from gwdsl.likelihoods.strain.network import Network
from gwdsl.physics.waveforms import Approximant, Grid, Waveform

FREQUENCY = variable("#frequency")  # stands for the frequency until a grid is chosen
_POLARIZATION = Axis("#basis", 2)  # plus and cross


def frequency_axis(grid: Grid) -> Axis:
    return Axis("#frequency", len(grid.bins))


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

    def waveform(self, grid: Grid) -> Waveform:
        names = tuple(self.arguments)
        return Waveform(
            self.approximant, names, self.reference_frequency, self.minimum_frequency, grid
        )

    def on(self, grid: Grid) -> tuple[Node, Node]:
        core = (_POLARIZATION, frequency_axis(grid))
        both = call(self.waveform(grid), list(self.arguments.values()), core=core, kind="complex")
        dimming = 1 / self.distance
        return take(both, _POLARIZATION, 0) * dimming, take(both, _POLARIZATION, 1) * dimming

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


@dataclass(frozen=True, eq=False)
class Signal:
    components: tuple[Component, ...]

    def __add__(self, other: Signal) -> Signal:
        return Signal(self.components + other.components)

    def __mul__(self, factor: Node) -> Signal:
        return Signal(tuple(replace(c, factor=c.factor * factor) for c in self.components))

    def mapped(self, change: Callable[[Node], Node]) -> Signal:
        return Signal(
            tuple(
                Component(
                    c.source.mapped(change), *map(change, (c.factor, c.ra, c.dec, c.psi, c.time))
                )
                for c in self.components
            )
        )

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

    def arrival(self, network: Network) -> Node:
        """When the first component reaches each detector, in s from the segment's start."""
        return _arrival(self.components[0], network)

    def unshifted(self, network: Network, grid: Grid) -> Node:
        """F+ h+ + Fx hx for each detector and frequency, as if the arrival were at time zero."""
        first, terms = self.components[0], []
        for each in self.components:
            plus, cross = each.source.on(grid)
            time = each.time - network.start
            f_plus, f_cross = network.array.antenna(each.ra, each.dec, each.psi, time)
            term = (f_plus * plus + f_cross * cross) * _on(each.factor, grid)
            if any(
                getattr(each, name) is not getattr(first, name) for name in ("ra", "dec", "time")
            ):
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


def products(strain: Node, network: Network) -> tuple[Node, Node]:
    """4 Δf d* h / P for each detector and frequency, and ⟨h, h⟩ for each detector."""
    axes = (network.array.axis, frequency_axis(network.grid))
    filtered = constant(network.weights * network.data.conj(), *axes) * strain
    return filtered, total(constant(network.weights, *axes) * squared_modulus(strain), axes[1])
