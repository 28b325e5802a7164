"""`observe network ~ TimeDomainNoise(modes)`: ln L = -Σ_k (d - h)ᵀ C⁻¹ (d - h) / 2.

The signal in a detector is M c, where the columns of M are each mode's damped cosine and sine.
Amplitudes with normal priors enter as c = c₀ + J u for standard normal u, so their integral is

    ln L(c₀) + bᵀ A⁻¹ b / 2 - ln det A / 2,    A = 1 + Σ_k Jᵀ G J,    b = Σ_k Jᵀ (y - G c₀),

with G = Mᵀ C⁻¹ M and y = Mᵀ C⁻¹ d. Given the rest, u is normal with mean A⁻¹ b and covariance A⁻¹.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gwdsl.distributions.draws import Draws
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.prior import Parameter, Prior, seeded_by
from gwdsl.errors import Place, WarnAt, error
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.digests import digest
from gwdsl.graph.functions import stack
from gwdsl.graph.nodes import Axis, Node, call, constant, spread, take, total, variable
from gwdsl.graph.passes.rewriting import bind
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.posterior import PlotData
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.sources import DampedSinusoid
from gwdsl.likelihoods.strain.model.whittle import snrs
from gwdsl.likelihoods.strain.ringdown.truncation import Truncated
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.term import Fingerprint, Term

_SHOWN = 0.05  # s, in a plot


@dataclass(frozen=True, eq=False)
class RingdownTerm(NoiseTerm):
    kind, title = "ringdown", "time-domain likelihood"
    without_gradient = "its whitening is computed in NumPy"
    reserved = StrainTerm.reserved
    marginalizes = ("the normal amplitudes of a ringdown",)

    signal: Signal
    data: Truncated
    lag: float  # s, from the modes' start to the data's
    amplitudes: tuple[Parameter, ...] = ()  # those that are marginalized

    @property
    def fitted(self) -> Signal:
        return self.signal

    @property
    def _modes(self) -> list[DampedSinusoid]:
        return [c.source for c in self.signal.components if isinstance(c.source, DampedSinusoid)]

    @property
    def _quadratures(self) -> Axis:
        return Axis("#quadrature", 2 * len(self._modes))

    @cached_property
    def _design(self) -> Node:
        """L⁻¹ M, for each detector, quadrature and sample."""
        axis = Axis("#mode", len(self._modes))
        both = [
            stack([getattr(m, key) for m in self._modes], axis)
            for key in ("frequency", "damping_time")
        ]
        core = self.network.array.axis, self._quadratures, Axis("#sample", len(self.data.times))
        return call(partial(_whitened_modes, self.data, self.lag), both, core=core)

    @cached_property
    def _coefficients(self) -> Node:
        """c, for each detector and quadrature."""
        found = []
        for each, mode in zip(self.signal.components, self._modes, strict=True):
            plus, cross = self.network.array.antenna_pattern(*each.placement(self.network))
            x = mode.amplitudes
            found += [each.factor * (plus * x[i] + cross * x[i + 2]) for i in (0, 1)]
        return stack(found, self._quadratures)

    @cached_property
    def whitened(self) -> Node:
        return total(self._design * self._coefficients, self._quadratures)

    @cached_property
    def _plain(self) -> Evaluation:
        array, wave = self.network.array, self.whitened
        data = constant(self.data.white, *wave.axes)
        overlaps, norms = (total(each * wave, wave.axes[1]) for each in (data, wave))
        value = total(overlaps - norms / 2, array.axis) + self.noise_log_evidence
        return Evaluation(value, statistics=snrs(array.names, array.axis, overlaps, norms))

    @cached_property
    def log_likelihood(self) -> Node:
        return self._plain.log_likelihood

    @property
    def noise_log_evidence(self) -> float:
        return -float(np.sum(self.data.white**2)) / 2

    def whitened_model(self) -> Node:
        return self.whitened

    def exact(self, seed: int) -> Evaluation:
        if not self.amplitudes:
            return self._plain
        count = sum(each.node.size for each in self.amplitudes)
        columns, normals = Axis("#unit", 1 + count), Axis("#normal", count)
        units = constant(np.eye(count + 1)[1:], normals, columns)
        linear = spread(bind(self._coefficients, self._given(units, normals)), (columns,))
        ratio = call(partial(_log_ratio, self.data.white), [self._design, linear])
        arguments = [self._design, linear, variable(f"#{self.amplitudes[0].name}")]
        drawn = call(partial(_draw, self.data.white), arguments, core=(normals,))
        value, values = ratio + self.noise_log_evidence, self._given(drawn, normals)
        return Evaluation(value, values, self._plain.statistics, self.log_likelihood)

    def _given(self, normals: Node, axis: Axis) -> dict[str, Node]:
        """The marginalized amplitudes, from standard normal numbers along `axis`."""
        found, first = {}, 0
        for each in self.amplitudes:
            assert isinstance(prior := each.distribution, Normal)
            places = first + np.arange(each.node.size).reshape(each.node.shape)
            own = take(normals, axis, constant(places, *each.node.axes, kind="int"))
            found[each.name], first = prior.location + prior.scale * own, first + each.node.size
        return found

    def check(self, prior: Prior, draws: Draws, place: Place, warn: WarnAt) -> Term:
        nyquist = self.network.grid.frequencies[-1]
        if max(abs(draws.of(each.frequency)).max() for each in self._modes) > nyquist:
            hint = "raise the band's upper edge, or narrow the priors"
            raise error(f"a mode's frequency can pass the band's upper edge, {nyquist:g} Hz", hint)
        draws.refuse_undefined(self.log_likelihood)
        return self

    def fingerprints(self) -> Iterator[Fingerprint]:
        network, data = self.network, self.data
        for index, name in enumerate(network.array.names):
            what = (
                f"{name}, {len(data.times)} samples from {network.start + data.starts[index]:.15g}"
            )
            values, psd = digest([what, data.strain[index]]), digest(network.psd[index])
            yield {"kind": "strain", "what": what, "values": values, "psd": psd}

    def marginalizable(self, context: PriorContext) -> list[str]:
        used = (p for p in context.prior.parameters if p.name in self._coefficients.inputs)
        return [p.name for p in used if p.node.axes and isinstance(p.distribution, Normal)]

    def marginalize(
        self, names: Collection[str], context: PriorContext
    ) -> tuple[Term, PriorContext]:
        chosen = (*self.amplitudes, *map(context.parameter, sorted(names)))
        vectors = {each.name for each in chosen}
        for each in chosen:
            name, prior = each.name, context.prior
            if not isinstance(each.distribution, Normal) or each.parents & vectors:
                raise refusal(name, "its prior is not a Normal, given the sampled parameters")
            if name in self._design.inputs:
                raise refusal(name, "a mode's frequency or damping time depends on it")
            if tied := [p.name for p in prior.parameters if name in p.parents]:
                raise refusal(name, f"the prior of {tied[0]} depends on it")
            if any(name in requirement.inputs for requirement in prior.requirements):
                raise refusal(name, "a require statement involves it")
        draws, count = context.draws, len(context.draws[min(names)])
        others = {name: np.roll(draws[name], 1, axis=0) for name in vectors}
        middle = {name: (2 * draws[name] + others[name]) / 3 for name in vectors}
        evaluate = Interpreter([self._coefficients])
        a, b, c = (evaluate(draws | each, count)[0] for each in ({}, others, middle))
        if not (
            abs(2 * a + b - 3 * c) <= 1e-9 * (abs(a) + abs(b)).max(axis=2, keepdims=True)
        ).all():
            raise refusal(min(names), "the signal is not linear in it")
        return replace(self, amplitudes=chosen), context

    def add_plot_data(self, plots: PlotData, evaluation: Evaluation, number: int) -> None:
        with plots.trying("waveform"):
            (waves,) = Interpreter([self.whitened])(*plots.posterior())
            shown = self.data.times < _SHOWN
            found = {
                "start": np.array([self.network.start + self.data.starts.mean()]),
                "time": self.data.times[shown],
                "band": self.network.grid.frequencies[[0, -1]],
                "share": np.array([np.sum(waves[..., shown] ** 2) / np.sum(waves**2)]),
            }
            for k, name in enumerate(self.network.array.names):
                found |= {
                    f"{name} data": self.data.white[k, shown],
                    f"{name} signal": waves[:, k, shown],
                }
            plots.groups[f"strain {number}"] = found


def _whitened_modes(data: Truncated, lag: float, f: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """From (rows, modes) to (rows, detectors, quadratures, samples)."""
    rates, times = 2j * np.pi * f - 1 / tau, data.times
    waves = np.empty((*f.shape, len(times)), complex)
    waves[..., 0], waves[..., 1:] = np.exp(rates * lag), np.exp(rates * times[1])[..., None]
    np.cumprod(waves, axis=2, out=waves)
    waves[abs(waves.real) + abs(waves.imag) < 1e-100] = 0  # subnormal numbers are slow
    columns = np.stack([waves.real, waves.imag], axis=2).reshape(-1, len(times))
    white = columns @ data.whitening.swapaxes(1, 2)
    return white.reshape(len(white), len(f), -1, len(times)).swapaxes(0, 1)


def _completed_square(
    white: np.ndarray, design: np.ndarray, linear: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln L(c₀) / Z_N, the Cholesky factor K of A, and K⁻¹ b. `linear` has c₀, then c₀ + J."""
    linear = np.concatenate([linear[..., :1], linear[..., 1:] - linear[..., :1]], axis=3)
    gram = np.sum(linear.swapaxes(2, 3) @ (design @ design.swapaxes(2, 3)) @ linear, axis=1)
    overlaps = np.einsum("rkq,rkqu->ru", (design @ white[:, :, None])[..., 0], linear)
    lower = np.linalg.cholesky(gram[:, 1:, 1:] + np.eye(gram.shape[1] - 1))
    solved = np.linalg.solve(lower, (overlaps - gram[:, 0])[:, 1:, None])[..., 0]
    return overlaps[:, 0] - gram[:, 0, 0] / 2, lower, solved


def _log_ratio(white: np.ndarray, design: np.ndarray, linear: np.ndarray) -> np.ndarray:
    ratio, lower, solved = _completed_square(white, design, linear)
    return ratio + np.sum(solved**2 / 2 - np.log(np.diagonal(lower, 0, 1, 2)), axis=1)


def _draw(
    white: np.ndarray, design: np.ndarray, linear: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """One uniform number seeds each row's draw. A half gives the mean."""
    _, lower, solved = _completed_square(white, design, linear)
    steps = [seeded_by(u).normal(size=solved.shape[1]) * (u != 0.5) for u in uniforms[:, None]]
    return np.linalg.solve(lower.swapaxes(1, 2), (solved + steps)[..., None])[..., 0]
