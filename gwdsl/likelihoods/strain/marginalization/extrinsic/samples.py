"""Extrinsic samples (sky position, orientation, calibration), by adaptive importance sampling.

Each has the weight prior / proposal, so a weighted mean estimates one over the prior whatever the
proposal. The proposal is fitted by tempering, and always includes the prior as a defensive part.
A narrow mode that it missed shows as a few heavy samples, and gets a local component (a patch).
The samples are then resampled by their posterior weight, which evens out the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gwdsl.distributions.fitted import DefensiveMixture, Fitted, fit_weighted, kernel_mixture
from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.weights import resample, tempering
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.likelihoods.term import CubeMap

_FROM_PRIOR = 0.15
_DECAY, _FLOOR = 0.35, 0.03  # of an earlier proposal's mixture weight
_CLIPPED = 20  # the largest weights, when a proposal is fitted
_MIN_RISE = 1.5  # the factor by which the inverse temperature grows in a round
_DEFENSIVE = 0.12  # the fraction resampled by the prior, and likewise by the proposal
_MAX_ROUNDS = 14
_GOOD_ERROR = 0.01  # of a mean over the samples, and so of any mode's posterior probability
_MIN_PATCHES, _MAX_PATCHES = 2, 4  # samples that only graze a mode still show a small error
_HEAVIEST = 48  # the samples that a patch covers
_PATCHED = 0.35  # the patches' mixture weight, against the tempered proposals
_FINAL_BETA = 0.85  # the last inverse temperature: under one, for a slightly wide proposal
_FAIR_DROP = 3.0  # in ln L: the scale on which lower training points count less, or their median


@dataclass(frozen=True, eq=False)
class ExtrinsicSamples:
    values: Values
    log_weights: np.ndarray  # (samples,)
    coefficients: np.ndarray  # (samples, detectors, parts)
    delays: np.ndarray  # (samples, detectors), s
    error: float = 0.0  # relative, of a mean near the training points, from before resampling


Weigh = Callable[[ExtrinsicSamples], np.ndarray]


@dataclass(frozen=True, eq=False)
class ExtrinsicSampler:
    prior: Prior
    coefficients: Node
    delays: Node
    maps: Sequence[CubeMap]  # to the prior's cube, from one where the posterior is simpler

    @cached_property
    def _evaluate(self) -> Interpreter:
        return Interpreter(optimize([self.coefficients, self.delays]))

    def draw(self, weigh: Weigh, count: int, rng: np.random.Generator) -> ExtrinsicSamples:
        """`weigh` gives ln(weight × likelihood), of shape (training points, samples)."""
        pool, posterior = self._patched(self._fit_stages(weigh, rng), weigh, count, rng)
        priors, size = np.exp(pool.log_weights), len(posterior)
        p = (1 - 2 * _DEFENSIVE) * posterior + _DEFENSIVE * (priors / priors.sum() + 1 / size)
        rows = resample(p, size, rng)
        log_weights = (pool.log_weights - np.log(size * p))[rows]
        arrays = pool.coefficients[rows], pool.delays[rows]
        error = float(np.sqrt(posterior @ posterior))
        return ExtrinsicSamples(rows_of(pool.values, rows), log_weights, *arrays, error)

    def _patched(
        self, stages: list[Fitted], weigh: Weigh, count: int, rng: np.random.Generator
    ) -> tuple[ExtrinsicSamples, np.ndarray]:
        """Samples, and the normalized posterior weight of each."""
        patches: list[Fitted] = []
        while True:
            cube, pool = self._drawn(stages, patches, count, rng)
            posterior = _pooled(weigh(pool))
            accurate = posterior @ posterior < _GOOD_ERROR**2
            if len(patches) >= (_MIN_PATCHES if accurate else _MAX_PATCHES):
                return pool, posterior
            heavy = np.argsort(-posterior, kind="stable")[:_HEAVIEST]
            log_volumes = pool.log_weights[heavy] - np.log(count)
            patches.append(
                kernel_mixture(stages[-1], cube[heavy], posterior[heavy] + 1e-12, log_volumes)
            )

    def _drawn(
        self, stages: list[Fitted], patches: list[Fitted], count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, ExtrinsicSamples]:
        """Draw from the prior and all the proposals so far, mostly from the latest tempered one."""
        mix = _DECAY ** np.arange(len(stages))[::-1] + _FLOOR
        if patches:
            each = _PATCHED / (1 - _PATCHED) * mix.sum() / len(patches)
            mix = np.r_[mix, np.full(len(patches), each)]
        mix = (1 - _FROM_PRIOR) * mix / mix.sum()
        proposal = DefensiveMixture(len(self.prior.columns), [*stages, *patches], mix)
        cube, log_density = proposal.draw(count, rng)
        mapped, log_weights = cube, -log_density
        for mapping in self.maps:
            mapped = mapping(mapped)
        values, allowed = self.prior.transform(mapped)
        allowed = allowed & (log_weights > -np.inf)
        values, log_weights = rows_of(values, allowed), log_weights[allowed]
        log_weights += np.log(allowed.mean() / self.prior.fraction[0])
        coefficients, delays = self._evaluate(values, len(log_weights))
        return cube[allowed], ExtrinsicSamples(values, log_weights, coefficients, delays)

    def _fit_stages(self, weigh: Weigh, rng: np.random.Generator) -> list[Fitted]:
        size, beta = len(self.prior.columns), 0.0
        count = min(int(max(4096, 400 * size) / self.prior.fraction[0]), 2**18)
        # The angles need a mixture. A calibration's many coordinates are nearly normal.
        angles = np.array([not p.node.axes for p in self.prior.parameters for _ in p.columns])
        stages: list[Fitted] = []
        while len(stages) < _MAX_ROUNDS:
            # Many rounds mean a loud signal, whose thin ridges take more points to follow.
            cube, samples = self._drawn(stages, [], count * min(1 + len(stages) // 2, 4), rng)
            tempered = partial(_tempered, weigh(samples) - samples.log_weights, samples.log_weights)
            last, enough = beta == _FINAL_BETA, len(cube) / 14
            beta = min(max(tempering(tempered, enough, _FINAL_BETA), _MIN_RISE * beta), _FINAL_BETA)
            stages.append(fit_weighted(cube, tempered(beta), self.prior.periodic, rng, angles))
            if last:
                break
        return stages


def _tempered(values: np.ndarray, log_weights: np.ndarray, beta: float) -> np.ndarray:
    """Tempered weights, clipped: a few large ones show a gap, but must not dominate the fit."""
    weights = _pooled(beta * values + log_weights)
    return np.minimum(weights, np.partition(weights, -_CLIPPED)[-_CLIPPED] + 1e-12)


def _pooled(logs: np.ndarray) -> np.ndarray:
    """From log weights of shape (training points, samples) to a normalized weight per sample."""
    logs = np.fmax(logs, -1e30)
    tops = logs.max(axis=1)
    weights = np.exp(np.maximum(logs - tops[:, None], -60).astype(np.float32))
    sums = weights.sum(axis=1, dtype=float)
    drops = np.max(heights := tops + np.log(sums)) - heights
    pooled = np.exp(-drops / max(_FAIR_DROP, np.median(drops))) / sums @ weights
    return pooled / pooled.sum()
