"""A signal as a sum of a few waveforms, whose coefficients hold the extrinsic parameters.

    h_k(f) = Σ_m Σ_p c_kp b_kmp(f) exp(-2πi f t_k),

for detector k. Harmonic m depends on the orbital phase as exp(i m φ). The parts p are the two
polarizations, or one for both, times the splines of a calibration that is marginalized.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwdsl.graph.functions import add_all, cos, stack
from gwdsl.graph.nodes import Axis, Node, constant, spread, take
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.signal import Binary, Signal, delayed, harmonic_axis
from gwdsl.physics.waveforms import Grid


@dataclass(frozen=True, eq=False)
class Expansion:
    signal: Signal
    network: Network
    sky: bool = False  # whether the coefficients hold the antenna pattern,
    inclination: bool = False  # the inclination,
    calibration: bool = False  # and the envelopes

    @property
    def harmonics(self) -> Axis:
        return harmonic_axis(max([1, *(len(each.split) for each in self.signal.binaries)]))

    @property
    def parts(self) -> Axis:
        return Axis("#expansion part", self._polarizations.size * self.knots)

    @property
    def _polarizations(self) -> Axis:
        return Axis("#expansion polarization", 2 if self.sky and not self.inclination else 1)

    @cached_property
    def _envelopes(self) -> dict[str, Envelope]:
        responses = self.signal.components[0].responses if self.calibration else ()
        return {name: each for name, each in responses if isinstance(each, Envelope)}

    @property
    def knots(self) -> int:
        return max([1, *(each.axis.size for each in self._envelopes.values())])

    def basis(self, grid: Grid) -> Node:
        """b, for each detector, harmonic, part and frequency."""
        signal, network = self._bare, self.network
        waves = [signal.unshifted(network, grid)]
        if self.sky:
            first, terms = signal.components[0], []
            for each in signal.components:
                both = each.polarizations(network, grid)
                if each.time is not first.time:
                    both = [delayed(wave, each.time - first.time, grid) for wave in both]
                terms.append(both)
            waves = [add_all(column) for column in zip(*terms, strict=True)]
        splines = {name: each.splines(grid) for name, each in self._envelopes.items()}
        axes = network.array.axis, self.harmonics, self.parts, frequency_axis(grid)
        return spread(self._in_parts(waves, splines) * constant(1 + 0j), axes)

    @cached_property
    def coefficients(self) -> Node:
        """c, for each detector and part."""
        first, factors = self.signal.components[0], [constant(1.0)]
        if self.sky:
            factors = list(first.antenna_pattern(self.network))
        if self.inclination:
            assert isinstance(first.source, Binary)
            cosine = cos(first.source.arguments["theta_jn"])
            factors = [factors[0] * (1 + cosine * cosine) / 2 - 1j * factors[1] * cosine]
        values = {name: each.at_knots(self.network.grid) for name, each in self._envelopes.items()}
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
        components = []
        for each in self.signal.components:
            if self.inclination and isinstance(each.source, Binary):
                face_on = {**each.source.arguments, "theta_jn": constant(0.0)}
                each = replace(each, source=replace(each.source, arguments=face_on))
            if self.calibration:
                kept = tuple(pair for pair in each.responses if isinstance(pair[1], Node))
                each = replace(each, responses=kept)
            components.append(each)
        return Signal(tuple(components))

    def _in_parts(self, polarizations: list[Node], by_knot: dict[str, Node]) -> Node:
        """The products of each polarization with each knot, along one axis."""
        which, knot = np.divmod(np.arange(self.parts.size), self.knots)
        whole = polarizations[0]
        if (axis := self._polarizations).size > 1:
            whole = take(stack(polarizations, axis), axis, constant(which, self.parts, kind="int"))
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
