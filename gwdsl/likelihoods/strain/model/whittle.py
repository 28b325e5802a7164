"""The Whittle likelihood, from inner products.

    ln L = Σ_k [(⟨d, h⟩_k - ⟨h, h⟩_k / 2 - ⟨d, d⟩_k / 2) / s_k - N_k ln s_k],

where s_k scales the PSD of detector k. The last term is the normalization Π 2Δf / (π s P), less its
value at s = 1. N counts the frequencies times the window's mean power, which is the expected
value of ⟨n, n⟩ / 2 when the PSD is right.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import log, real, sqrt, squared_modulus, where
from gwdsl.graph.nodes import Node, constant, take, total
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.signal import Signal


@dataclass(frozen=True, eq=False)
class Whittle:
    network: Network
    scale: Node  # s, for each detector or for all

    @cached_property
    def noise(self) -> Node:
        """ln L with no signal."""
        network, axis = self.network, self.network.array.axis
        counts = np.count_nonzero(network.weights, axis=1) * network.window_power
        misfit = constant(network.powers / 2, axis) / self.scale
        return -total(misfit + constant(counts, axis) * log(self.scale), axis)

    @property
    def noise_log_evidence(self) -> float | None:
        """ln Z_N; None if the PSD's scales are free parameters."""
        return None if self.scale.inputs else float(value_of(self.noise))

    def products(self, strain: Node) -> tuple[Node, Node]:
        """4 Δf d* h / P for each detector and frequency, and ⟨h, h⟩ for each detector."""
        network = self.network
        axes = network.array.axis, frequency_axis(network.grid)
        filtered = constant(network.weights * network.data.conj(), *axes) * strain
        return filtered, total(constant(network.weights, *axes) * squared_modulus(strain), axes[1])

    def plain(self, signal: Signal) -> Evaluation:
        filtered, norms = self.products(signal.strain(self.network))
        return self.given(total(filtered, frequency_axis(self.network.grid)), norms)

    def given(self, z: Node, norms: Node) -> Evaluation:
        """From each detector's complex ⟨d, h⟩ and its ⟨h, h⟩, for the unscaled PSD.

        The statistics are ρ_opt = sqrt⟨h, h⟩ and ρ_mf = ⟨d, h⟩ / ρ_opt, for each detector and all.
        """
        array, both = self.network.array, (real(z) / self.scale, norms / self.scale)
        parts = {name: [take(n, array.axis, i) for n in both] for i, name in enumerate(array.names)}
        parts["network"] = [total(node, array.axis) for node in both]
        columns = {}
        for name, (overlap, norm) in parts.items():
            columns[f"{name}_optimal_snr"] = sqrt(norm)
            columns[f"{name}_matched_filter_snr"] = where(norm > 0, overlap / sqrt(norm), 0)
        return Evaluation(total(both[0] - both[1] / 2, array.axis) + self.noise, statistics=columns)
