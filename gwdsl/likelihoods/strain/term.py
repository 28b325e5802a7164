"""`observe network ~ GaussianNoise(signal)`: ln L = ln Z_N + ⟨d, h⟩ - ⟨h, h⟩/2."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import pi

from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.functions import floor, real, sqrt, stack, where
from gwdsl.graph.nodes import Axis, Node, call, constant, take, total, variable
from gwdsl.graph.passes import bind
from gwdsl.likelihoods.strain.coordinates import sampling_maps
from gwdsl.likelihoods.strain.marginals import Marginals
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.overlaps import Overlaps, WholeGrid
from gwdsl.likelihoods.strain.quadrature import Quadrature
from gwdsl.likelihoods.strain.signal import Signal, products
from gwdsl.likelihoods.term import CubeMap, Evaluation, GraphTerm
from gwdsl.physics.detectors import LONGEST_DELAY

_EXTRINSIC = Axis("#extrinsic", 3)  # time, distance, phase


@dataclass(frozen=True, eq=False)
class NoiseTerm(GraphTerm):
    """Strain that holds no signal."""

    network: Network

    @property
    def noise_log_evidence(self) -> float:
        return self.network.noise_log_evidence

    @property
    def injected(self) -> Mapping[str, float]:
        return self.network.injected


@dataclass(frozen=True, eq=False)
class StrainTerm(NoiseTerm):
    signal: Signal
    times: tuple[float, float] = (0.0, 0.0)  # the prior's reach, in s from the segment's start
    marginals: Marginals = Marginals()

    def exact(self) -> Evaluation:
        whole = self._whole_grid()
        if not self.marginals.references:
            return Evaluation(self.log_likelihood, {}, self._statistics(whole))
        quadrature = Quadrature(self.marginals, self.network.grid)
        detectors, references = self.network.array.axis, self.marginals.references
        filtered, norm = (
            total(node, detectors)
            for node in products(self.signal.strain(self.network), self.network)
        )
        anchor = constant(0.0)
        if time := self.marginals.time:
            # The detectors turn with the Earth: take them as they stood at the peak.
            moment = time.at(call(quadrature.peak, [bind(filtered, references)]))
            anchor, references = moment - time.reference, {**references, time.name: moment}
        ratio = call(
            quadrature.log_ratio, [bind(filtered, references), bind(norm, references), anchor]
        )
        reconstructed = self._through(whole, "").reconstructed
        return Evaluation(ratio + self.noise_log_evidence, reconstructed, self._statistics(whole))

    def fast(self, prior: Prior, posterior: Values | None) -> Evaluation:
        from gwdsl.likelihoods.strain.fast import fast_overlaps

        if not (self.signal.binaries or self.marginals.time):
            return self._through(self._whole_grid(), "all frequencies")
        window = self.times[0] - LONGEST_DELAY, self.times[1] + LONGEST_DELAY
        return self._through(*fast_overlaps(self.signal, self.network, window, prior, posterior))

    def coordinates(self, sampled: Prior) -> list[CubeMap]:
        fixed = dict(self.marginals.references)
        if "geocent_time" in self.log_likelihood.inputs:
            fixed["geocent_time"] = constant(self.network.start + sum(self.times) / 2)
        return sampling_maps(self.signal, self.network, sampled, fixed)

    def _whole_grid(self) -> WholeGrid:
        return WholeGrid(self.signal, self.network, 16 * self.network.grid.band[1])

    def _through(self, overlaps: Overlaps, method: str) -> Evaluation:
        statistics, references = self._statistics(overlaps), self.marginals.references
        if not references:
            return Evaluation(_log_likelihood(overlaps, self.network), {}, statistics, method)

        from gwdsl.likelihoods.strain.integrator import Integrator

        integrator = Integrator(self.marginals, overlaps.step)
        both = [bind(n, references) for n in overlaps.series(integrator.first, integrator.count)]
        ratio = call(integrator.log_ratio, both)

        time, distance, phase = self.marginals.time, self.marginals.distance, self.marginals.phase
        shares = [variable(f"#{x.name}") if x else constant(0.5) for x in (time, distance, phase)]
        if phase:
            # One share picks both the turn and the place within it; a half is a turn's middle.
            spun = shares[2] * phase.turns + (1 - phase.turns % 2) / 2
            shares[2] = spun % 1
        found = call(integrator.quantiles, [*both, stack(shares, _EXTRINSIC)], core=(_EXTRINSIC,))
        lines = enumerate((time, distance))
        values = {line.name: line.at(take(found, _EXTRINSIC, i)) for i, line in lines if line}
        if phase:
            angle = (take(found, _EXTRINSIC, 2) + 2 * pi * floor(spun)) / phase.harmonic
            values[phase.name] = phase.low + angle % (2 * pi * phase.turns / abs(phase.harmonic))
        return Evaluation(ratio + self.noise_log_evidence, values, statistics, method)

    def _statistics(self, overlaps: Overlaps) -> dict[str, Node]:
        """ρ_opt = sqrt⟨h, h⟩ and ρ_mf = ⟨d, h⟩ / ρ_opt, for each detector and for all."""
        array, (z, norms) = self.network.array, overlaps.by_detector()
        both = (real(z), norms)
        parts = {name: [take(n, array.axis, i) for n in both] for i, name in enumerate(array.names)}
        parts["network"] = [total(node, array.axis) for node in both]
        columns = {}
        for name, (overlap, norm) in parts.items():
            columns[f"{name}_optimal_snr"] = sqrt(norm)
            columns[f"{name}_matched_filter_snr"] = where(norm > 0, overlap / sqrt(norm), 0)
        return columns


def strain_term(network: Network, signal: Signal | None) -> NoiseTerm:
    if signal is None:
        return NoiseTerm(constant(network.noise_log_evidence), network)
    return StrainTerm(_log_likelihood(WholeGrid(signal, network, 1), network), network, signal)


def _log_likelihood(overlaps: Overlaps, network: Network) -> Node:
    z, norms = overlaps.by_detector()
    return total(real(z) - norms / 2, network.array.axis) + network.noise_log_evidence
