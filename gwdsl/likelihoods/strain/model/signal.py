"""Signals, and their projection onto each detector by its antenna pattern and time delay."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from math import isqrt, pi

import numpy as np

from gwdsl.errors import error, nearest
from gwdsl.graph.functions import add_all, cis, minimum, stack
from gwdsl.graph.nodes import Node, call, constant, elementwise, ordered, spread, total
from gwdsl.graph.passes.rewriting import bind
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.sources import (
    FREQUENCY,
    Binary,
    Change,
    DampedSinusoid,
    Source,
    expressions_in,
    frequencies,
    harmonic_axis,
    on_grid,
)
from gwdsl.physics.detectors import POLARIZATIONS
from gwdsl.physics.inspiral import chirp_time
from gwdsl.physics.waveforms import Grid


@dataclass(frozen=True, eq=False)
class Component:
    """A source, times a function of frequency, at a place on the sky and a GPS time."""

    source: Source
    factor: Node
    ra: Node
    dec: Node
    psi: Node
    time: Node
    responses: tuple[tuple[str, Node | Envelope], ...] = ()  # a factor for each detector named
    rotating: bool = False  # whether the Earth turns during the inspiral of its one binary

    def mapped(self, change: Change) -> Component:
        nodes = self.factor, self.ra, self.dec, self.psi, self.time
        factor, ra, dec, psi, time = map(change, nodes)
        responses = tuple(
            (name, change(each) if isinstance(each, Node) else each.mapped(change))
            for name, each in self.responses
        )
        source = self.source.mapped(change)
        return Component(source, factor, ra, dec, psi, time, responses, self.rotating)

    def polarizations(self, network: Network, grid: Grid) -> dict[str, Node]:
        """Each one, times the factor and each detector's response."""
        factor, factors = on_grid(self.factor, grid), [constant(1.0)] * len(network.array.names)
        for name, each in self.responses:
            factors[_index(name, network, "the signal is calibrated")] = (
                on_grid(each, grid) if isinstance(each, Node) else each.on(grid, network.band(name))
            )
        if self.responses:
            factor *= stack(factors, network.array.axis)
        return {kind: each * factor for kind, each in self.source.on(grid).items()}

    def placement(self, network: Network) -> tuple[Node, Node, Node, Node]:
        return self.ra, self.dec, self.psi, self.time - network.start

    def lead(self, network: Network, grid: Grid) -> Node:
        """How long before the merger each harmonic passes each frequency, in s."""
        (binary,), f = self.source.binaries, frequencies(grid)
        if count := len(binary.split):
            f = f * constant([2 / m for m in range(1, count + 1)], harmonic_axis(count))
        masses = binary.arguments["mass_1"], binary.arguments["mass_2"]
        lead = elementwise(chirp_time, f, *masses, binary.aligned_spin(1), binary.aligned_spin(2))
        return minimum(lead, network.duration)

    def projected(self, network: Network, grid: Grid) -> Node:
        """Σ_p F_p h_p, for each detector and frequency."""
        waves, array, placement = self.polarizations(network, grid), network.array, self.placement
        if not self.rotating:
            patterns = array.antenna_pattern(*placement(network), waves)
            return add_all(map(Node.__mul__, patterns, waves.values()))
        track = self.lead(network, grid), frequencies(grid)
        patterns, doppler = array.earlier(*placement(network), waves, *track)
        return add_all(map(Node.__mul__, patterns, waves.values())) * doppler


@dataclass(frozen=True, eq=False)
class Glitch:
    """A transient in one detector: an expression in the frequency, in 1/Hz, at a GPS time."""

    detector: str
    strain: Node
    time: Node

    def mapped(self, change: Change) -> Glitch:
        return Glitch(self.detector, change(self.strain), change(self.time))


def glitches_in(glitches: tuple[Glitch, ...], network: Network) -> dict[int, Node]:
    """Their sum on the network's frequencies, for each detector that has any."""
    found: dict[int, Node] = {}
    for each in glitches:
        index, grid = _index(each.detector, network, "there is a glitch"), network.grid
        core = (frequency_axis(grid),)
        arguments = [spread(on_grid(each.strain, grid), core), each.time - network.start]
        strain = call(partial(_shifted, grid), arguments, core=core, kind="complex")
        found[index] = found[index] + strain if index in found else strain
    return found


def _shifted(grid: Grid, strain: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """`delayed`, for consecutive bins. Sines are costly, so they come from two short tables."""
    step, rates = isqrt(len(grid.bins)), -2j * pi * grid.spacing * delays[:, None, None]
    phasors = np.exp(rates * grid.bins[::step, None]) * np.exp(rates * np.arange(step))
    return strain * phasors.reshape(len(delays), -1)[:, : len(grid.bins)]


def _index(name: str, network: Network, what: str) -> int:
    if name not in (names := network.array.names):
        raise error(f"{what} in {name}, and the data have no such detector", nearest(name, names))
    return names.index(name)


@dataclass(frozen=True, eq=False)
class Signal:
    components: tuple[Component, ...]
    glitches: tuple[Glitch, ...] = ()  # a likelihood takes these into its model of the noise

    def __add__(self, other: Signal) -> Signal:
        return Signal(self.components + other.components, self.glitches + other.glitches)

    def __mul__(self, factor: Node) -> Signal:
        return Signal(
            tuple(replace(each, factor=each.factor * factor) for each in self.components),
            tuple(replace(each, strain=each.strain * factor) for each in self.glitches),
        )

    def mapped(self, change: Change) -> Signal:
        """Apply `change` to every expression. Those shared between components stay shared."""
        change = cache(change)
        components = tuple(each.mapped(change) for each in self.components)
        return Signal(components, tuple(each.mapped(change) for each in self.glitches))

    def bound(self, values: Mapping[str, Node]) -> Signal:
        return self.mapped(lambda node: bind(node, values))

    @property
    def only_binary(self) -> Binary | None:
        return self.binaries[0] if len(self.components) == len(self.binaries) == 1 else None

    def with_binary(self, binary: Binary) -> Signal:
        """With its `only_binary` replaced."""
        (component,) = self.components
        assert not isinstance(component.source, DampedSinusoid)
        changed = replace(component, source=component.source.with_binary(binary))
        return replace(self, components=(changed,))

    @property
    def nodes(self) -> list[Node]:
        return expressions_in(self)

    @property
    def inputs(self) -> set[str]:
        """The parameters that it depends on."""
        return {name for node in self.nodes for name in node.inputs if name[0] != "#"}

    @property
    def binaries(self) -> list[Binary]:
        return [binary for each in self.components for binary in each.source.binaries]

    @property
    def costly(self) -> bool:
        """Whether a binary or a Python function gives its waveform."""
        calls = (node for node in ordered(self.nodes) if node.op == "call")
        return bool(self.binaries) or any(FREQUENCY.detail in node.inputs for node in calls)

    @property
    def kinds(self) -> list[str]:
        """Its polarizations."""
        present = {kind for each in self.components for kind in each.source.kinds}
        return [kind for kind in POLARIZATIONS if kind in present]

    @property
    def rotating(self) -> bool:
        return any(each.rotating for each in self.components)

    @property
    def envelope_inputs(self) -> set[str]:
        responses = (each for component in self.components for _, each in component.responses)
        envelopes = [each for each in responses if isinstance(each, Envelope)]
        return {name for each in envelopes for name in each.amplitude.inputs | each.phase.inputs}

    def arrival(self, network: Network) -> Node:
        """When the first component reaches each detector, in s from the segment's start."""
        return _arrival(self.components[0], network)

    def harmonics(self, network: Network, grid: Grid) -> Node:
        """`unshifted`, with an axis of harmonics if its binary is split into them."""
        first, terms = self.components[0], []
        for each in self.components:
            term = each.projected(network, grid)
            if any(getattr(each, key) is not getattr(first, key) for key in ("ra", "dec", "time")):
                term = delayed(term, _arrival(each, network) - self.arrival(network), grid)
            terms.append(term)
        return spread(add_all(terms), (frequency_axis(grid),))

    def unshifted(self, network: Network, grid: Grid) -> Node:
        """Σ_p F_p h_p for each detector and frequency, as if the arrival were at time zero."""
        axes = (harmonic_axis(len(each.split)) for each in self.binaries if each.split)
        return total(self.harmonics(network, grid), *axes)

    def strain(self, network: Network) -> Node:
        """h_k(f) = Σ_p F_p h_p exp(-2πi f t_k), and any glitches, on the network's frequencies."""
        grid, axis, parts = network.grid, network.array.axis, []
        if self.components:
            parts.append(delayed(self.unshifted(network, grid), self.arrival(network), grid))
        if glitches := glitches_in(self.glitches, network):
            parts.append(stack([glitches.get(index, 0j) for index in range(axis.size)], axis))
        return parts[0] if len(parts) == 1 else add_all(parts)


def _arrival(component: Component, network: Network) -> Node:
    time = component.time - network.start
    return time + network.array.delay(component.ra, component.dec, time)


def delayed(strain: Node, delay: Node, grid: Grid) -> Node:
    return strain * cis(-2 * pi * frequencies(grid) * delay)
