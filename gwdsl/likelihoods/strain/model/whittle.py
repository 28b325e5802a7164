"""The Whittle likelihood, from inner products.

    ln L = Σ_k [(⟨d, h⟩_k - ⟨h, h⟩_k / 2 - ⟨d, d⟩_k / 2) / s_k - N_k ln s_k],

where s_k scales the PSD of detector k, and d is the data less any glitch. The last term is the
normalization Π 2Δf / (π s P), less its value at s = 1. N counts the frequencies times the window's
mean power W, which is the expected value of ⟨n, n⟩ / 2 when the PSD is right.

Student-t noise (Röver 2011, arXiv:1109.0442) replaces each frequency's share x of ⟨d - h, d - h⟩
by W (ν + 2) ln(1 + x / Wν). In two dimensions its normalization is the Gaussian's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import conjugate, log, log1p, real, sqrt, squared_modulus, stack, where
from gwdsl.graph.nodes import Axis, Node, call, constant, spread, take, total
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.signal import Glitch, Signal, glitches_in
from gwdsl.likelihoods.strain.model.sources import on_grid
from gwdsl.physics.waveforms import Grid


@dataclass(frozen=True, eq=False)
class Whittle:
    network: Network
    scale: Node = constant(1.0)  # s, for each detector or for all
    shape: Node | None = None  # a further scale, which is an expression in the frequency
    glitches: tuple[Glitch, ...] = ()
    dof: Node | None = None  # ν, if the noise is Student-t

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.network.array.axis, frequency_axis(self.network.grid)

    def shape_on(self, grid: Grid) -> Node:
        return constant(1.0) if self.shape is None else on_grid(self.shape, grid)

    @property
    def psd_scale(self) -> Node:
        """The whole factor on the PSD, for each detector and frequency."""
        return spread(self.scale * self.shape_on(self.network.grid), self.axes)

    @cached_property
    def weights(self) -> Node:
        """4 Δf / P, with the `shape` and without the `scale`."""
        weights = constant(self.network.weights, *self.axes)
        return weights if self.shape is None else weights / self.shape_on(self.network.grid)

    @cached_property
    def glitch_strains(self) -> dict[int, Node]:
        return glitches_in(self.glitches, self.network)

    @cached_property
    def _cleaned(self) -> list[Node]:
        """Each detector's data, less its glitches."""
        rows = [constant(row, self.axes[1]) for row in self.network.data]
        return [
            x - g if (g := self.glitch_strains.get(k)) is not None else x
            for k, x in enumerate(rows)
        ]

    @cached_property
    def data(self) -> Node:
        if self.glitches:
            return stack(self._cleaned, self.axes[0])
        return constant(self.network.data, *self.axes)

    @cached_property
    def filter(self) -> Node:
        """4 Δf d* / P."""
        if self.glitches or self.shape is not None:
            return self.weights * conjugate(self.data)
        return constant(self.network.weights * self.network.data.conj(), *self.axes)

    @cached_property
    def noise(self) -> Node:
        """ln L with no signal."""
        if self.dof is not None:
            return self._student(self.data)
        (axis, bins), powers = self.axes, [constant(each) for each in self.network.powers]
        for k in self.glitch_strains if self.shape is None else range(axis.size):
            powers[k] = total(take(self.weights, axis, k) * squared_modulus(self._cleaned[k]), bins)
        whole = stack(powers, axis)
        if self.glitches and self.network.gates:
            whole -= self._in_gates(self.data, self.data)
        return -total(whole / self.scale / 2, axis) - self._normalization

    @property
    def _normalization(self) -> Node:
        network, (axis, bins) = self.network, self.axes
        found = total(constant(network.counts, axis) * log(self.scale), axis)
        if self.shape is None:
            return found
        logs = where(constant(network.weights > 0, axis, bins), log(self.shape_on(network.grid)), 0)
        return found + network.window_power * total(logs, bins, axis)

    def _student(self, residual: Node) -> Node:
        assert self.dof is not None
        window, shares = self.network.window_power, self.weights * squared_modulus(residual)
        logs = log1p(shares / (window * self.dof * self.scale))
        sums = total(logs, self.axes[1]) * (self.dof + 2)
        return -window / 2 * total(sums, self.axes[0]) - self._normalization

    @property
    def inputs(self) -> frozenset[str]:
        return self.noise.inputs

    @cached_property
    def noise_log_evidence(self) -> float | None:
        """ln Z_N, of noise without glitches; None if its model has free parameters."""
        noise = (replace(self, glitches=()) if self.glitches else self).noise
        return None if noise.inputs else float(value_of(noise))

    def _in_gates(self, first: Node, second: Node) -> Node:
        """What the gates take from each detector's ⟨first, second⟩."""
        axis, lost = self.axes[0], {}
        for k, gates in self.network.gates.items():
            core = Axis("#gated", gates.rank)
            q = {
                each: real(
                    call(gates.overlaps, [take(each, axis, k)], core=(core,), kind="complex")
                )
                for each in (first, second)
            }
            lost[k] = total(q[first] * q[second], core)
        return stack([lost.get(k, 0.0) for k in range(axis.size)], axis)

    def plain(self, signal: Signal) -> Evaluation:
        strain, bins = signal.strain(self.network), self.axes[1]
        z = total(self.filter * strain, bins)
        norms = total(self.weights * squared_modulus(strain), bins)
        if self.network.gates:
            norms -= self._in_gates(strain, strain)
            z -= self._in_gates(self.data, strain) if self.glitches else 0
        found = self.given(z, norms)
        if self.dof is None:
            return found
        return replace(found, log_likelihood=self._student(self.data - strain))

    def given(self, z: Node, norms: Node) -> Evaluation:
        """From each detector's complex ⟨d, h⟩ and its ⟨h, h⟩, without the `scale`."""
        array, both = self.network.array, (real(z) / self.scale, norms / self.scale)
        ratio = total(both[0] - both[1] / 2, array.axis)
        return Evaluation(ratio + self.noise, statistics=snrs(array.names, array.axis, *both))


def snrs(names: Sequence[str], axis: Axis, overlaps: Node, norms: Node) -> dict[str, Node]:
    """ρ_opt = sqrt⟨h, h⟩ and ρ_mf = ⟨d, h⟩ / ρ_opt, for each detector and for all."""
    parts = {name: [take(n, axis, i) for n in (overlaps, norms)] for i, name in enumerate(names)}
    parts["network"] = [total(node, axis) for node in (overlaps, norms)]
    columns = {}
    for name, (overlap, norm) in parts.items():
        columns[f"{name}_optimal_snr"] = sqrt(norm)
        columns[f"{name}_matched_filter_snr"] = where(norm > 0, overlap / sqrt(norm), 0)
    return columns
