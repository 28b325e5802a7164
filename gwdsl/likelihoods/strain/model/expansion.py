"""A signal as a sum of a few waveforms, whose coefficients hold the extrinsic parameters.

    h_k(f) = Σ_m Σ_p c_kp b_kmp(f) exp(-2πi f t_k),

for detector k. Harmonic m depends on the orbital phase as exp(i m φ). The parts p are the
polarizations, or one for both tensor ones. They are multiplied by a basis for the Earth's rotation,
and by the splines of a calibration that is marginalized.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwdsl.graph.functions import add_all, stack
from gwdsl.graph.nodes import Axis, Node, constant, spread, take
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.rotation import RotationBasis
from gwdsl.likelihoods.strain.model.signal import Signal, delayed
from gwdsl.likelihoods.strain.model.sources import harmonic_axis
from gwdsl.physics.waveforms import Grid

_CALIBRATION = 0.05  # a typical calibration error


@dataclass(frozen=True, eq=False)
class Inclination:
    """Each polarization is a function of the inclination, times a waveform at a fixed one."""

    held: Mapping[str, Node]  # the parameter, at that value
    factors: Mapping[str, Node]  # by kind
    circular: bool  # whether they all multiply the waveform of h+


@dataclass(frozen=True, eq=False)
class Expansion:
    signal: Signal
    network: Network
    sky: bool = False  # whether the coefficients hold the antenna pattern,
    inclination: Inclination | None = None  # the inclination,
    calibration: bool = False  # and the envelopes
    rotation: RotationBasis | None = None  # if they hold a pattern that changes meanwhile

    @property
    def harmonics(self) -> Axis:
        return harmonic_axis(max([1, *(len(each.split) for each in self.signal.binaries)]))

    @property
    def parts(self) -> Axis:
        return Axis("#expansion part", len(self.covariance))

    @cached_property
    def covariance(self) -> np.ndarray:
        """A rough prior of the coefficients. Those of neighbouring knots are nearly equal."""
        turning = np.ones((1, 1))
        if self.rotation:
            turning = self.rotation.covariance + 1e-6 * np.eye(self.rotation.axis.size)
        knots = 1 + _CALIBRATION**2 * np.eye(self._knots)
        return np.kron(np.eye(len(self._kinds)), np.kron(turning, knots))

    @property
    def _kinds(self) -> list[str]:
        """The polarizations that have parts of their own."""
        merged = not self.sky or (self.inclination and self.inclination.circular)
        return self.signal.kinds[: 1 if merged else None]

    @cached_property
    def _envelopes(self) -> dict[str, Envelope]:
        responses = self.signal.components[0].responses if self.calibration else ()
        return {name: each for name, each in responses if isinstance(each, Envelope)}

    @property
    def _knots(self) -> int:
        return max([1, *(each.axis.size for each in self._envelopes.values())])

    def basis(self, grid: Grid) -> Node:
        """b, for each detector, harmonic, part and frequency."""
        signal, network = self._bare, self.network
        waves = self._waves(grid) if self.sky else [signal.harmonics(network, grid)]
        envelopes = self._envelopes.items()
        splines = {name: each.splines(grid, network.band(name)) for name, each in envelopes}
        axes = network.array.axis, self.harmonics, self.parts, frequency_axis(grid)
        return spread(self._in_parts(waves, splines) * constant(1 + 0j), axes)

    def _waves(self, grid: Grid) -> list[Node]:
        first, network = self._bare.components[0], self.network
        terms: dict[str, list[Node]] = {kind: [] for kind in self._kinds}
        for each in self._bare.components:
            factor = (
                self.rotation.functions(each, network, grid) if self.rotation else constant(1.0)
            )
            if each.time is not first.time:
                factor = delayed(factor, each.time - first.time, grid)
            for kind, wave in each.polarizations(network, grid).items():
                terms.get(kind, []).append(wave * factor)
        return [add_all(each) for each in terms.values()]

    @cached_property
    def coefficients(self) -> Node:
        """c, for each detector and part."""
        network, first, kinds = self.network, self.signal.components[0], self.signal.kinds
        factors = [constant(1.0)]
        if self.rotation:
            factors = self.rotation.coefficients(first, network, kinds)
        elif self.sky:
            factors = network.array.antenna_pattern(*first.placement(network), kinds)
        if tilt := self.inclination:
            factors = [each * tilt.factors[kind] for each, kind in zip(factors, kinds, strict=True)]
            factors = [add_all(factors)] if tilt.circular else factors
        values = {name: each.at_knots(network.band(name)) for name, each in self._envelopes.items()}
        whole = self._in_parts(factors, values) * constant(1 + 0j)
        return spread(whole, (self.network.array.axis, self.parts))

    @property
    def origin(self) -> Node:
        """The part of each t_k that does not change with the coefficients."""
        if not self.sky:
            return self.signal.arrival(self.network)
        time = self.signal.components[0].time - self.network.start
        return spread(time, (self.network.array.axis,))

    @cached_property
    def _bare(self) -> Signal:
        """The signal without the inclination and calibration that the coefficients hold."""
        signal = self.signal.bound(self.inclination.held) if self.inclination else self.signal
        components = []
        for each in signal.components:
            kept = tuple(pair for pair in each.responses if isinstance(pair[1], Node))
            components.append(replace(each, responses=kept) if self.calibration else each)
        return Signal(tuple(components))

    def _in_parts(self, polarizations: list[Node], by_knot: dict[str, Node]) -> Node:
        """The products of each polarization with the knots of each kind, along one axis."""
        shape = len(polarizations), self.rotation.axis.size if self.rotation else 1, self._knots
        which, moment, knot = np.indices(shape).reshape(3, -1)
        whole = polarizations[0]
        if (axis := Axis("#expansion polarization", len(polarizations))).size > 1:
            whole = take(stack(polarizations, axis), axis, constant(which, self.parts, kind="int"))
        if self.rotation:
            whole = take(whole, self.rotation.axis, constant(moment, self.parts, kind="int"))
        if not by_knot:
            return whole
        rows = []
        for name in self.network.array.names:
            row = constant(1.0 * (knot == 0), self.parts)
            if envelope := self._envelopes.get(name):
                last = envelope.axis.size - 1
                index = constant(np.minimum(knot, last), self.parts, kind="int")
                exists = constant(1.0 * (knot <= last), self.parts)
                row = take(by_knot[name], envelope.axis, index) * exists
            rows.append(row)
        return whole * stack(rows, self.network.array.axis)
