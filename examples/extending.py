"""A distribution, a likelihood term and a sampler, added through gwdsl's three interfaces."""

from dataclasses import dataclass

import numpy as np

from gwdsl import Model
from gwdsl.compiler.core.builtins import Family, TermBuilder
from gwdsl.compiler.core.scope import Extras
from gwdsl.distributions.base import Univariate, positive
from gwdsl.distributions.weights import effective_count
from gwdsl.driver import checked_model
from gwdsl.graph.digests import digest
from gwdsl.graph.functions import exp, expm1, log, log1p, sqrt, where
from gwdsl.graph.nodes import Node, constant
from gwdsl.likelihoods.term import GraphTerm
from gwdsl.samplers.protocol import Chain
from gwdsl.samplers.sampler import Sampler, option


@dataclass(frozen=True, eq=False)
class Rayleigh(Univariate):
    """p(x) = x exp(-x² / 2s²) / s², for x > 0."""

    scale: Node

    def support(self):
        return constant(0.0), constant(np.inf)

    def conditions(self):
        yield positive(self.scale, "the scale")

    def _log_density(self, x):
        return log(x / self.scale**2) - (x / self.scale) ** 2 / 2

    def _cdf(self, x):
        return -expm1(-((x / self.scale) ** 2) / 2)

    def _sf(self, x):
        return exp(-((x / self.scale) ** 2) / 2)

    def _quantile(self, p, q):
        return self.scale * sqrt(-2 * where(p < 0.5, log1p(-p), log(q)))


def rayleigh(use, scale):
    (node,), dimension = use.like_variable(scale)
    return Rayleigh(node), [dimension]


RAYLEIGH = Family(
    "Rayleigh", rayleigh, "p(x) ∝ x exp(−x²/2scale²).", r"(x \mid s) \propto x e^{-x^2/2s^2}"
)


@dataclass(frozen=True, eq=False)
class PoissonProcessTerm(GraphTerm):
    """ln L = N ln r - r T, for N events at a constant rate r in a time T."""

    kind = "arrival times"
    times: np.ndarray
    duration: float

    def fingerprints(self):
        what = f"{len(self.times)} arrival times"
        yield {"kind": self.kind, "what": what, "values": digest([self.times, self.duration])}


def poisson_process(call, observed, rate, *, duration):
    times, length = observed.fixed(observed.real()), duration.number()
    if not 0 <= times.min() <= times.max() <= length:
        raise observed.error("an arrival time lies outside the observation", "check the duration")
    r = rate.scalar().real()
    call.scope.demand(r > 0, "the rate must be positive", "narrow its prior", rate.place)
    return PoissonProcessTerm(times.size * log(r) - r * length, times.ravel(), length)


POISSON_PROCESS = TermBuilder(
    "PoissonProcess",
    poisson_process,
    "Arrival times at a constant rate.",
    r"(t \mid r, T) = r^N e^{-rT}",
    term=PoissonProcessTerm,
    data="arrival times",
    example="observe times ~ PoissonProcess(r, duration = 10)",
)


@dataclass(frozen=True)
class PriorSampling(Sampler):
    name, meaning = "prior_sampling", "Draws from the prior, weighted by the likelihood."
    gives_evidence = True

    n_effective: int = option(4000, 1)
    seed: int | None = option(None, 0)

    def sample(self, target, rng, progress, journal):
        cube = target.draw(10 * self.n_effective, rng)
        logs = target.log_likelihood(cube)
        count, calls = effective_count(logs), len(cube)
        evidence = np.logaddexp.reduce(logs) - np.log(calls)
        error = np.sqrt(1 / count - 1 / calls)
        return Chain(cube, logs, logs, count, evidence, error, {"likelihood_calls": calls})


MODEL = """
param r ~ Rayleigh(1.5)
let times = [0.4, 1.1, 1.3, 2.9, 3.8, 4.0, 5.7, 7.2, 7.5, 9.1]
observe times ~ PoissonProcess(r, duration = 10)
sampler prior_sampling(n_effective = 2000)
"""


def compile_extended(source):
    extras = Extras(extensions=(RAYLEIGH, POISSON_PROCESS, PriorSampling))
    return Model(checked_model(None, source, extras))


if __name__ == "__main__":
    print(compile_extended(MODEL).run(seed=1).summary())
