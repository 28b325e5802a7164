"""`observe network ~ GaussianNoise(signal)`: ln L = ln Z_N + ⟨d, h⟩ - ⟨h, h⟩/2."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gwdsl.distributions.draws import Draws
from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import ModelError, Place, WarnAt
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.digests import digest
from gwdsl.graph.functions import sqrt
from gwdsl.graph.nodes import Node, constant
from gwdsl.likelihoods.evaluation import Approximation, Evaluation, Findings
from gwdsl.likelihoods.posterior import PlotData, WeightedSamples
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.likelihoods.strain import checks
from gwdsl.likelihoods.strain.data_quality import DataQuality, nowhere, qualities
from gwdsl.likelihoods.strain.distance_likelihood import distance_likelihood
from gwdsl.likelihoods.strain.earth_rotation import with_rotation
from gwdsl.likelihoods.strain.marginalization import validity
from gwdsl.likelihoods.strain.marginalization.detector_frame import DetectorFrame
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals, Phase
from gwdsl.likelihoods.strain.marginalization.rescaling import prove_distance
from gwdsl.likelihoods.strain.marginalization.symmetries import INCLINATIONS, inclination_of
from gwdsl.likelihoods.strain.marginalization.validity import DISTANCES, SKY
from gwdsl.likelihoods.strain.model.inner_products import Window
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.signal import Signal, delayed
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.reparameterization import sampling_maps
from gwdsl.likelihoods.term import CubeMap, Fingerprint, Term
from gwdsl.parallel.batches import Batches
from gwdsl.physics.detectors import LONGEST_DELAY


@dataclass(frozen=True, eq=False)
class NoiseTerm(Term):
    """Strain that holds no signal."""

    kind, title = "strain", "strain likelihood"
    positive, has_noise_hypothesis = True, True

    whittle: Whittle
    quality: tuple[DataQuality, ...] = field(default=(), kw_only=True)  # empty for simulated strain

    @property
    def network(self) -> Network:
        return self.whittle.network

    @cached_property
    def log_likelihood(self) -> Node:
        """As a function of all its parameters, none marginalized."""
        return self.whittle.noise

    @property
    def inputs(self) -> frozenset[str]:
        return self.log_likelihood.inputs

    @property
    def noise_log_evidence(self) -> float | None:
        return self.whittle.noise_log_evidence

    @property
    def injected(self) -> Mapping[str, float]:
        return self.network.injected

    def exact(self, seed: int) -> Evaluation:
        return Evaluation(self.log_likelihood)

    def check(self, prior: Prior, draws: Draws, place: Place, warn: WarnAt) -> Term:
        checks.check_noise(self.whittle, draws)
        quality = checks.data_quality(self.whittle, None, draws, place, warn)
        draws.refuse_undefined(self.log_likelihood)
        return replace(self, quality=quality)

    def warn_of_repeats(self, place: Place, earlier: Mapping[Place, Any], warn: WarnAt) -> None:
        networks = {there: term.network for there, term in earlier.items()}
        checks.warn_of_repeats(self.network, place, networks, warn)

    def fingerprints(self) -> Iterator[Fingerprint]:
        network, (low, high) = self.network, self.network.grid.frequencies[[0, -1]]
        span = f"for {network.duration:g} s from {network.start:.15g}, {low:g} to {high:g} Hz"
        for name, data, psd in zip(network.array.names, network.data, network.psd, strict=True):
            values = digest([what := f"{name} {span}", data.real, data.imag])
            yield {"kind": "strain", "what": what, "values": values, "psd": digest(psd)}

    def diagnose(self, samples: WeightedSamples) -> Findings:
        """The quality of each detector's data, and of its residuals from the best fit."""
        if not self.quality:
            return {}, []
        figures, warnings = {}, []
        for data, residual in zip(self.quality, self._residuals(samples.best), strict=True):
            figures[data.detector] = data.figures() | {"residual": residual.figures()}
            known = {kind for kind, *_ in data.problems()}
            new = (message for kind, message, _ in residual.problems() if kind not in known)
            warnings += [f"with the best-fitting signal taken out, {each}" for each in new]
        return {"data_quality": figures}, warnings

    @property
    def fitted(self) -> Signal:
        """The signal and the glitches."""
        return Signal((), self.whittle.glitches)

    def _residuals(self, best: Values) -> Sequence[DataQuality]:
        network, fitted = self.network, self.fitted
        if not (fitted.components or fitted.glitches):
            return self.quality
        (strain,), (scales,) = Interpreter([fitted.strain(network), self.whittle.psd_scale])(
            best, 1
        )
        return qualities(network, network.with_data(network.data - strain).data, scales, nowhere)


@dataclass(frozen=True, eq=False)
class StrainTerm(NoiseTerm):
    without_gradient = "its signal is computed by LAL, or in complex numbers"

    reserved = r"(network|[A-Z]\d)_(optimal|matched_filter)_snr(_\d+)?"
    marginalized_alone = (*DISTANCES, "geocent_time", "phase")
    marginalized_jointly = (*SKY, *INCLINATIONS)
    marginalizes = validity.MARGINALIZABLE

    signal: Signal
    distance: Node | None  # the model's luminosity distance
    place: Place
    times: tuple[float, float] = (0.0, 0.0)  # geocent_time's range, in s from the segment's start
    marginals: Marginals = Marginals()
    frame: DetectorFrame | None = None  # if source-frame masses were converted
    obstacle: str = ""  # why the likelihood needs every frequency and every parameter, if it does

    @property
    def _window(self) -> Window:
        return self.times[0] - LONGEST_DELAY, self.times[1] + LONGEST_DELAY

    @cached_property
    def log_likelihood(self) -> Node:
        return self.whittle.plain(self.signal).log_likelihood

    @property
    def random(self) -> bool:
        return bool(self.marginals.drawn.parameters)

    @property
    def suits_surrogate(self) -> bool:
        """With higher modes or precession, a call takes ten times as long."""
        harmonics, binaries = self.marginals.harmonics, self.signal.binaries
        precesses = any("tilt_1" in each.arguments for each in binaries)
        return self.marginals.sky and bool(precesses or harmonics and harmonics.split)

    def exact(self, seed: int) -> Evaluation:
        plain = self.whittle.plain(self.signal)
        if not self.marginals.names:
            return plain
        from gwdsl.likelihoods.strain.marginalization.likelihood import exact_integral

        integral = exact_integral(self.signal, self.whittle, self.marginals, self._window, seed)
        return replace(integral, statistics=plain.statistics, complete=plain.log_likelihood)

    def fast(self, prior: Prior, seed: int, batches: Batches) -> Evaluation:
        if self.obstacle or not (self.signal.costly or self.marginals.names):
            return replace(self.exact(seed), approximation=Approximation("all frequencies"))
        batches.expect(f"{__package__}.relative_binning.likelihood")
        from gwdsl.likelihoods.strain.relative_binning.likelihood import relative_binning

        parts = self.signal, self.whittle, self.marginals
        with threadpool_limits(1):  # more would cost more than they save, and change the rounding
            return relative_binning(
                *parts, self._window, prior, seed, self.place, batches, self.suits_surrogate
            )

    def whitened_model(self) -> Node | None:
        """Products of derivatives are smooth, so a few thousand frequencies stand for them all."""
        network, whittle = self.network, self.whittle
        if whittle.inputs or whittle.dof is not None or whittle.shape is not None or network.gates:
            return None
        grid, weights = network.thinned(4000)
        strain = delayed(self.signal.unshifted(network, grid), self.signal.arrival(network), grid)
        return strain * sqrt(constant(weights, *strain.axes) / whittle.scale)

    def coordinates(self, sampled: Prior) -> list[CubeMap]:
        if self.marginals.sky:
            return []
        fixed = dict(self.marginals.references)
        for each in self.marginals.drawn.parameters:
            fixed[each.name] = constant(np.zeros(each.node.shape), *each.node.axes)
        if "geocent_time" in self.log_likelihood.inputs:
            fixed["geocent_time"] = constant(self.network.start + sum(self.times) / 2)
        return sampling_maps(self.signal, self.network, sampled, fixed)

    def check(self, prior: Prior, draws: Draws, place: Place, warn: WarnAt) -> Term:
        times = checks.arrival_times(self.signal, self.network, draws)
        checks.check_duration(self.signal, self.network, draws, self.place, warn)
        checks.check_noise(self.whittle, draws)
        quality = checks.data_quality(self.whittle, self.signal, draws, place, warn)
        checks.refuse_ignored_tides(self.signal, self.network, draws)
        points, snr = (draws.values, draws.count), self.network.highest_snr
        signal = with_rotation(
            self.signal, self.network, *points, snr, lambda m, h: warn(m, h, place)
        )
        term = replace(self, signal=signal, times=times, quality=quality)
        checks.refuse_undefined(term.log_likelihood, draws)
        return replace(term, obstacle=checks.obstacle(self.whittle, signal, draws))

    def why_unused(self, name: str) -> str | None:
        return checks.why_unused(name)

    def marginalizable(self, context: PriorContext) -> list[str]:
        names = super().marginalizable(context)
        # For a signal written in the language, `extrinsic` has never implied the inclination.
        if not (self.signal.costly and inclination_of(self.signal, self.network, context.draws)):
            names = [name for name in names if name not in INCLINATIONS]
        return [*names, *sorted(self.signal.envelope_inputs)]

    def marginalize(
        self, names: Collection[str], context: PriorContext
    ) -> tuple[Term, PriorContext]:
        name, signal, network, marginals = min(names), self.signal, self.network, self.marginals
        if self.obstacle:
            raise refusal(name, self.obstacle)
        if tied := sorted(self.whittle.inputs.intersection(names)):
            raise refusal(tied[0], "the noise depends on it")
        if name in DISTANCES:
            assert self.distance is not None
            prior, signal, frame, context = prove_distance(
                name, self.distance, signal, network, context
            )
            if frame and (tied := sorted(self.whittle.inputs & frame.conditional.declared.keys())):
                raise refusal(name, f"the noise depends on {tied[0]}")
            conditional = frame.conditional if frame else None
            marginals = replace(marginals, distance=prior, source_frame=conditional)
            return replace(self, signal=signal, marginals=marginals, frame=frame), context
        if self.frame and (tied := sorted(self.frame.conditional.inputs.intersection(names))):
            raise refusal(tied[0], f"its prior is tied to that of {self.frame.conditional.name}")
        context.require_independence(names, quadrature=name in self.marginalized_alone)
        if name == "geocent_time":
            time = validity.prove_time(context.parameter(name), signal, network)
            first, last = time.reference - network.start + time.edges[[0, -1]]
            times = min(self.times[0], first), max(self.times[1], last)
            return replace(self, times=times, marginals=replace(marginals, time=time)), context
        if name == "phase":
            found = validity.prove_phase(context.parameter(name), signal, network, context.draws)
            if isinstance(found, Phase):
                return replace(self, marginals=replace(marginals, phase=found)), context
            return replace(self, marginals=replace(marginals, harmonics=found)), context
        marginals = validity.prove_extrinsic(names, signal, network, marginals, context)
        return replace(self, marginals=marginals), context

    @property
    def new_coordinates(self) -> Mapping[str, Node]:
        return self.frame.coordinates if self.frame else {}

    def marginal_prior(self, rest: Prior, marginalized: Collection[str]) -> Prior:
        return self.frame.marginal(rest, marginalized) if self.frame else rest

    def diagnose(self, samples: WeightedSamples) -> Findings:
        """With the likelihood of the distance, if that parameter could be marginalized."""
        found, warnings = super().diagnose(samples)
        names = self.inputs.intersection(DISTANCES)
        if len(names) == 1 and self.distance is not None and self.distance.inputs == names:
            with suppress(ModelError):
                term = samples.marginalized(names)
                if not (term.frame and term.frame.has_parents):
                    curve = distance_likelihood(term.distance, term.marginals, term.frame, samples)
                    found["distance_likelihood"] = curve
        return found, warnings

    @property
    def fitted(self) -> Signal:
        return replace(self.signal, glitches=self.whittle.glitches)

    def add_plot_data(self, plots: PlotData, evaluation: Evaluation, number: int) -> None:
        from gwdsl.likelihoods.strain.whitening import whitened

        with plots.trying("waveform"):
            series = whitened(self.signal, self.whittle, *plots.posterior())
            plots.groups[f"strain {number}"] = series
