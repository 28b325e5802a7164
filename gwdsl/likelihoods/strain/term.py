"""`observe network ~ GaussianNoise(signal)`: ln L = ln Z_N + ⟨d, h⟩ - ⟨h, h⟩/2."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from gwdsl.distributions.prior import Prior
from gwdsl.errors import Place
from gwdsl.graph.nodes import Node, constant
from gwdsl.likelihoods.strain.coordinates import sampling_maps
from gwdsl.likelihoods.strain.data_quality import Quality
from gwdsl.likelihoods.strain.expansion import Expansion
from gwdsl.likelihoods.strain.marginals import Marginals
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.signal import Signal
from gwdsl.likelihoods.strain.whittle import Whittle
from gwdsl.likelihoods.term import CubeMap, Evaluation, Term
from gwdsl.scale.batches import Batches


@dataclass(frozen=True, eq=False)
class NoiseTerm(Term):
    """Strain that holds no signal."""

    whittle: Whittle
    quality: tuple[Quality, ...] = field(default=(), kw_only=True)  # of strain that was recorded

    @property
    def network(self) -> Network:
        return self.whittle.network

    @cached_property
    def log_likelihood(self) -> Node:
        """Of all its parameters, none marginalized."""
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


@dataclass(frozen=True, eq=False)
class StrainTerm(NoiseTerm):
    signal: Signal
    distance: Node | None  # the model's luminosity distance
    place: Place
    times: tuple[float, float] = (0.0, 0.0)  # the prior's reach, in s from the segment's start
    marginals: Marginals = Marginals()

    @cached_property
    def log_likelihood(self) -> Node:
        return self.whittle.plain(self.signal).log_likelihood

    @property
    def random(self) -> bool:
        return bool(self.marginals.drawn.parameters)

    @cached_property
    def expansion(self) -> Expansion:
        """Of the signal at the marginalized parameters' reference values."""
        return self._expanded(self.marginals.references)

    def _expanded(self, references: Mapping[str, Node]) -> Expansion:
        signal, marginals = self.signal.bound(references), self.marginals
        if marginals.harmonics and marginals.harmonics.split:
            signal = signal.with_source(
                replace(signal.binaries[0], split=marginals.harmonics.split)
            )
        held = marginals.sky, marginals.inclination, marginals.calibration
        return Expansion(signal, self.network, *held)

    def exact(self, seed: int) -> Evaluation:
        plain = self.whittle.plain(self.signal)
        if not self.marginals.names:
            return plain
        from gwdsl.likelihoods.strain.integrals import exact_integral

        timeless = self._expanded(replace(self.marginals, time=None).references)
        integral = exact_integral(self.expansion, timeless, self.whittle, self.marginals, seed)
        return replace(integral, statistics=plain.statistics, complete=plain.log_likelihood)

    def fast(self, prior: Prior, seed: int, batches: Batches) -> Evaluation:
        if not (self.signal.binaries or self.marginals.names):
            return replace(self.exact(seed), method="all frequencies")
        batches.expect(f"{__package__}.fast_path")
        from gwdsl.likelihoods.strain.fast_path import FastPath

        parts = self.signal, self.expansion, self.whittle, self.marginals
        with threadpool_limits(1):  # more would cost more than they save, and change the rounding
            return FastPath.searched(
                *parts, self.times, prior, seed, self.place, batches
            ).evaluation()

    def coordinates(self, sampled: Prior) -> list[CubeMap]:
        if self.marginals.sky:
            return []
        fixed = dict(self.marginals.references)
        for each in self.marginals.drawn.parameters:
            fixed[each.name] = constant(np.zeros(each.node.shape), *each.node.axes)
        if "geocent_time" in self.log_likelihood.inputs:
            fixed["geocent_time"] = constant(self.network.start + sum(self.times) / 2)
        return sampling_maps(self.signal, self.network, sampled, fixed)
