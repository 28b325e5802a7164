"""A catalogue whose events may be noise (Roulet et al. 2020, arXiv:2008.07014).

    L = exp(-N) Π_i [N p_i ℓ_i + (1 - p_i) N₀ ℓ₀_i]

N is the mean number of detected signals, and ℓ_i = (event i's integral) / μ. A search's p_astro,
p_i, assumes a reference population, for which those two are N₀ and ℓ₀_i.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.graph.functions import exp, log, log_sum_exp, log_total
from gwdsl.graph.nodes import Axis, Node, call, constant, total
from gwdsl.likelihoods.population.catalog import Catalog

_STEP = 0.125  # in √N, in which the likelihood's peak is at least a half wide


@dataclass(frozen=True, eq=False)
class NoiseEvents:
    p_astro: np.ndarray
    expected: float  # N₀
    log_reference: np.ndarray  # ln ℓ₀
    reference: Catalog | None  # None if it is the sampling prior

    def log_factors(self, log_ratios: Node, log_expected: Node, axis: Axis) -> tuple[Node, Node]:
        """ln of each event's factor, and the part of that for which it is a signal."""
        with np.errstate(divide="ignore"):
            p, noise = np.log(self.p_astro), np.log((1 - self.p_astro) * self.expected)
        signal = log_expected + constant(p, axis) + log_ratios
        whole = log_sum_exp([signal, constant(noise + self.log_reference, axis)])
        return whole, exp(signal - whole)

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.arange(_STEP / 2, math.sqrt(len(self.p_astro)) + 5, _STEP)

    @cached_property
    def axis(self) -> Axis:
        return Axis("#number", len(self._roots))

    def over_counts(self, log_ratios: Node, events: Axis) -> tuple[Node, Node, Node, Node]:
        """With N integrated out: ln L, the posterior masses of N, and `log_factors` at each N.

        The prior is N^(-1/2), since 1/N gives no finite integral if every event may be noise. The
        integrand is even in √N, where the midpoint rule converges exponentially. It is divided by
        Γ(n + 1/2), so that for n certain signals L is Π ℓ_i as usual.
        """
        counts = constant(self._roots**2, self.axis)
        factors, signals = self.log_factors(log_ratios, log(counts), events)
        logs = total(factors, events) - counts
        whole = log_total(logs, self.axis)
        scale = math.log(2 * _STEP) - math.lgamma(events.size + 0.5)
        return whole + scale, exp(logs - whole), factors, signals

    def count_at(self, masses: Node, level: Node) -> Node:
        """The quantile of N."""
        return call(self._quantiles, [masses, level])

    def _quantiles(self, masses: np.ndarray, levels: np.ndarray) -> np.ndarray:
        edges = np.r_[0, self._roots + _STEP / 2]
        pairs = zip(levels, masses.cumsum(axis=1), strict=True)
        return np.array([np.interp(level, np.r_[0, cdf], edges) for level, cdf in pairs]) ** 2
