"""What emits a signal: a compact binary, expressions in the frequency, or a damped sinusoid."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import pi
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.graph.functions import add_all, cis, cos, exp, imag, real, sin
from gwdsl.graph.nodes import Axis, Node, call, constant, take, variable
from gwdsl.graph.passes.rewriting import bind, rewrite
from gwdsl.likelihoods.strain.model.network import frequency_axis
from gwdsl.physics.detectors import TENSOR
from gwdsl.physics.waveforms import Approximant, Grid, Modes, Waveform

FREQUENCY = variable("#frequency")  # stands for the frequency until a grid is chosen
_POLARIZATION = Axis("#basis", 2)  # plus and cross

Change = Callable[[Node], Node]


def expressions_in(holder: Any) -> list[Node]:
    """All that its method `mapped` would change."""
    found: list[Node] = []

    def note(node: Node) -> Node:
        found.append(node)
        return node

    holder.mapped(note)
    return found


def harmonic_axis(count: int) -> Axis:
    return Axis("#expansion harmonic", count)


def frequencies(grid: Grid) -> Node:
    return constant(grid.frequencies, frequency_axis(grid))


def on_grid(expression: Node, grid: Grid) -> Node:
    def rule(node: Node, _: Node) -> Node:
        if node.op == "input" and node.detail == FREQUENCY.detail:
            return frequencies(grid)
        if isinstance(own := getattr(node.detail, "function", None), _Polarization):
            return own.binary_of(node).on(grid)[own.kind]
        return node

    return rewrite([expression], rule)[0]


@dataclass(frozen=True, eq=False)
class Binary:
    """A compact binary, from an approximant."""

    approximant: Approximant
    arguments: Mapping[str, Node]
    distance: Node
    reference_frequency: float
    minimum_frequency: float | None
    earth_rotation: bool = True  # whether it is included where it matters
    split: tuple[Modes, ...] = ()  # with it, the polarizations have an axis of harmonics

    kinds = TENSOR

    @property
    def binaries(self) -> tuple[Binary, ...]:
        return (self,)

    def waveform(self, grid: Grid) -> Waveform:
        limits = self.reference_frequency, self.minimum_frequency
        return Waveform(self.approximant, tuple(self.arguments), *limits, grid, self.split)

    def on(self, grid: Grid) -> dict[str, Node]:
        harmonics = (harmonic_axis(len(self.split)),) if self.split else ()
        core = (_POLARIZATION, *harmonics, frequency_axis(grid))
        both = call(self.waveform(grid), list(self.arguments.values()), core=core, kind="complex")
        scale = 1 / self.distance
        return {kind: take(both, _POLARIZATION, i) * scale for i, kind in enumerate(TENSOR)}

    @cached_property
    def expressions(self) -> dict[str, Node]:
        """Its polarizations, as functions of `FREQUENCY`."""
        arguments = [FREQUENCY, self.distance, *self.arguments.values()]
        return {kind: call(_Polarization(self, kind), arguments, kind="complex") for kind in TENSOR}

    @property
    def chirp_mass(self) -> Node:
        first, second = self.arguments["mass_1"], self.arguments["mass_2"]
        return (first * second) ** 0.6 / (first + second) ** 0.2

    def aligned_spin(self, body: int) -> Node:
        given = self.arguments
        if f"a_{body}" in given and f"tilt_{body}" in given:
            return given[f"a_{body}"] * cos(given[f"tilt_{body}"])
        return given.get(f"chi_{body}", constant(0.0))

    @property
    def phasing(self) -> list[Node]:
        """The leading terms of the post-Newtonian phase, and the spins in the orbital plane."""
        given, scale = self.arguments, self.chirp_mass
        mass = given["mass_1"] + given["mass_2"]
        shares = {body: given[f"mass_{body}"] / mass for body in (1, 2)}
        eta, spins = shares[1] * shares[2], {body: self.aligned_spin(body) for body in shares}
        beta = add_all((113 * x * x + 75 * eta) / 12 * spins[i] for i, x in shares.items())
        terms = [scale ** (-5 / 3), (743 / 336 + 11 / 4 * eta) / (eta * mass)]
        terms += [(beta - 4 * pi) / (eta * mass ** (2 / 3)), 1 / mass, shares[1]]
        terms.append(add_all(x * spins[i] for i, x in shares.items()))
        if "a_1" in given:
            one, two = (
                x * x * given[f"a_{i}"] * sin(given[f"tilt_{i}"]) for i, x in shares.items()
            )
            along, across = one + two * cos(given["phi_12"]), two * sin(given["phi_12"])
            turned = (along + 1j * across) * cis(given["phi_jl"])
            terms += [abs(along + 1j * across), real(turned), imag(turned)]
        return terms

    def mapped(self, change: Change) -> Binary:
        arguments = {name: change(node) for name, node in self.arguments.items()}
        return replace(self, arguments=arguments, distance=change(self.distance))

    def with_binary(self, binary: Binary) -> Binary:
        return binary


@dataclass(frozen=True, eq=False)
class _Polarization:
    """Stands in a graph for a binary's waveform, which is made for a whole grid at once."""

    binary: Binary
    kind: str

    def binary_of(self, node: Node) -> Binary:
        _, distance, *values = node.args
        arguments = dict(zip(self.binary.arguments, values, strict=True))
        return replace(self.binary, arguments=arguments, distance=distance)

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        hint = "use it in polarizations(...), or in a factor on a signal"
        raise error("a binary's polarization has a meaning only in a signal", hint)


@dataclass(frozen=True, eq=False)
class Polarizations:
    """Expressions in the frequency and in the polarizations of `binaries`, in 1/Hz."""

    written: Mapping[str, Node]  # by kind
    binaries: tuple[Binary, ...] = ()

    @classmethod
    def of(cls, expressions: Mapping[str, Node]) -> Polarizations:
        """With each binary taken out of the graphs, so that they share its waveform."""
        found: dict[Binary, Binary] = {}

        def rule(node: Node, _: Node) -> Node:
            if not isinstance(own := getattr(node.detail, "function", None), _Polarization):
                return node
            found.setdefault(own.binary, own.binary_of(node))
            return variable(_wave([*found].index(own.binary), own.kind), kind="complex")

        written = rewrite(list(expressions.values()), rule)
        return cls(dict(zip(expressions, written, strict=True)), tuple(found.values()))

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self.written)

    @property
    def expressions(self) -> dict[str, Node]:
        return self._with({}, [each.expressions for each in self.binaries])

    def on(self, grid: Grid) -> dict[str, Node]:
        waves = [each.on(grid) for each in self.binaries]
        return self._with({FREQUENCY.detail: frequencies(grid)}, waves)

    def _with(self, values: dict[str, Node], waves: list[dict[str, Node]]) -> dict[str, Node]:
        values |= {_wave(i, kind): x for i, both in enumerate(waves) for kind, x in both.items()}
        return {kind: bind(node, values) for kind, node in self.written.items()}

    def mapped(self, change: Change) -> Polarizations:
        written = {kind: change(node) for kind, node in self.written.items()}
        return Polarizations(written, tuple(each.mapped(change) for each in self.binaries))

    def with_binary(self, binary: Binary) -> Polarizations:
        return replace(self, binaries=(binary,))


def _wave(number: int, kind: str) -> str:
    return f"#{kind} of binary {number}"


@dataclass(frozen=True, eq=False)
class DampedSinusoid:
    """h(t) = (x cos 2πft + y sin 2πft) exp(-t/τ) for t ≥ 0, in each tensor polarization."""

    frequency: Node  # Hz
    damping_time: Node  # s
    amplitudes: tuple[Node, ...]  # x and y of h+, then of hx

    kinds = TENSOR
    binaries = ()

    def on(self, grid: Grid) -> dict[str, Node]:
        """The transform of its samples at twice the band's upper edge, a geometric series.

        The continuous one would ring at the sudden start, once it was cut to the band.
        """
        step, f = 0.5 / (grid.band[1] * grid.spacing), frequencies(grid)
        up, down = (
            step / 2 / (1 - exp(step * (2j * pi * (each - f) - 1 / self.damping_time)))
            for each in (self.frequency, -self.frequency)
        )
        pairs = self.amplitudes[:2], self.amplitudes[2:]
        waves = (x * (up + down) - 1j * y * (up - down) for x, y in pairs)
        return dict(zip(TENSOR, waves, strict=True))

    def mapped(self, change: Change) -> DampedSinusoid:
        amplitudes = tuple(map(change, self.amplitudes))
        return DampedSinusoid(change(self.frequency), change(self.damping_time), amplitudes)


Source = Binary | Polarizations | DampedSinusoid
