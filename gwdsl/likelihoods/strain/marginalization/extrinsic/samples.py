"""A bank of sky positions, orientations and calibrations, drawn where the data put them.

Each member has the weight prior / proposal, so that a mean over the bank is one over the prior
whatever the proposal. That is learnt by tempering, and always holds a share of the prior itself.
A narrow mode that it missed shows as a few heavy members, and gets a patch of its own.
The members are then drawn again by how well they fit, which evens out the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gwdsl.distributions.fitted import Blend, Fitted, bumps, fit_weighted
from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.weights import resample, tempering
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.likelihoods.term import CubeMap

_FROM_PRIOR = 0.15
_FADING, _LASTING = 0.35, 0.03  # of an earlier proposal's share
_CLIPPED = 20
_LEAST_RISE = 1.5
_SPARE = 0.12  # of the second drawing: as the prior has it, and as much again as the proposal has
_MOST_ROUNDS = 14
_GOOD_ERROR = 0.01  # of a bank, and so of the share of the posterior that any mode gets
_FEWEST_PATCHES, _MOST_PATCHES = 2, 4  # a bank that only grazes a mode still shows a small error
_HEAVIEST = 48  # members, that a patch covers
_PATCHED = 0.35  # the patches' share, beside the ladder's
_WARMTH = 0.85  # the power of the likelihood that is learnt, for a proposal a little too wide
_FAIR_DROP = 3.0  # in ln L, over which a probe comes to count less; more if most are lower still


@dataclass(frozen=True, eq=False)
class ExtrinsicSamples:
    values: Values
    log_weights: np.ndarray  # (members,)
    coefficients: np.ndarray  # (members, detectors, parts)
    delays: np.ndarray  # (members, detectors), s
    error: float = 0.0  # of a mean over it near the probes, relative, from the first drawing


Weigh = Callable[[ExtrinsicSamples], np.ndarray]


@dataclass(frozen=True, eq=False)
class Geometry:
    prior: Prior
    coefficients: Node
    delays: Node
    maps: Sequence[CubeMap]  # to the prior's cube, from one where the posterior is simpler

    @cached_property
    def _evaluate(self) -> Interpreter:
        return Interpreter(optimize([self.coefficients, self.delays]))

    def bank(self, weigh: Weigh, count: int, rng: np.random.Generator) -> ExtrinsicSamples:
        """`weigh` gives ln(weight × likelihood) for each of some probes, and each member."""
        pool, fits = self._patched(self._learnt(weigh, rng), weigh, count, rng)
        priors, size = np.exp(pool.log_weights), len(fits)
        chances = (1 - 2 * _SPARE) * fits + _SPARE * (priors / priors.sum() + 1 / size)
        rows = resample(chances, size, rng)
        log_weights = (pool.log_weights - np.log(size * chances))[rows]
        arrays = pool.coefficients[rows], pool.delays[rows]
        return ExtrinsicSamples(
            rows_of(pool.values, rows), log_weights, *arrays, float(np.sqrt(fits @ fits))
        )

    def _patched(
        self, ladder: Sequence[Fitted], weigh: Weigh, count: int, rng: np.random.Generator
    ) -> tuple[ExtrinsicSamples, np.ndarray]:
        """Members, and the share of the posterior that each holds."""
        patches: list[Fitted] = []
        while True:
            cube, pool = self._drawn(ladder, patches, count, rng)
            fits = _pooled(weigh(pool))
            wanted = _FEWEST_PATCHES if fits @ fits < _GOOD_ERROR**2 else _MOST_PATCHES
            if len(patches) >= wanted:
                return pool, fits
            heavy = np.argsort(-fits, kind="stable")[:_HEAVIEST]
            log_volumes = pool.log_weights[heavy] - np.log(count)
            patches.append(bumps(ladder[-1], cube[heavy], fits[heavy] + 1e-12, log_volumes))

    def _drawn(
        self,
        ladder: Sequence[Fitted],
        patches: Sequence[Fitted],
        count: int,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, ExtrinsicSamples]:
        """From the prior and all the proposals so far, the ladder's latest most of all."""
        shares = _FADING ** np.arange(len(ladder))[::-1] + _LASTING
        if patches:
            each = _PATCHED / (1 - _PATCHED) * shares.sum() / len(patches)
            shares = np.r_[shares, np.full(len(patches), each)]
        shares = (1 - _FROM_PRIOR) * shares / shares.sum()
        proposal = Blend(len(self.prior.columns), [*ladder, *patches], shares)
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

    def _learnt(self, weigh: Weigh, rng: np.random.Generator) -> list[Fitted]:
        size, beta = len(self.prior.columns), 0.0
        count = min(int(max(4096, 400 * size) / self.prior.fraction[0]), 2**18)
        # The angles need a mixture. A calibration's many coordinates are nearly normal.
        angles = np.array([not p.node.axes for p in self.prior.parameters for _ in p.columns])
        ladder: list[Fitted] = []
        while len(ladder) < _MOST_ROUNDS:
            # A long ladder means a loud signal, whose thin ridges take more points to follow.
            cube, bank = self._drawn(ladder, [], count * min(1 + len(ladder) // 2, 4), rng)
            tempered = partial(_tempered, weigh(bank) - bank.log_weights, bank.log_weights)
            last, enough = beta == _WARMTH, len(cube) / 14
            beta = min(max(tempering(tempered, enough, _WARMTH), _LEAST_RISE * beta), _WARMTH)
            ladder.append(fit_weighted(cube, tempered(beta), self.prior.periodic, rng, angles))
            if last:
                break
        return ladder


def _tempered(values: np.ndarray, log_weights: np.ndarray, beta: float) -> np.ndarray:
    """A few large weights show where a proposal falls short, and must not stand for the whole."""
    weights = _pooled(beta * values + log_weights)
    return np.minimum(weights, np.partition(weights, -_CLIPPED)[-_CLIPPED] + 1e-12)


def _pooled(logs: np.ndarray) -> np.ndarray:
    """From (probes, members) to a share for each member."""
    logs = np.fmax(logs, -1e30)
    tops = logs.max(axis=1)
    weights = np.exp(np.maximum(logs - tops[:, None], -60).astype(np.float32))
    sums = weights.sum(axis=1, dtype=float)
    drops = np.max(heights := tops + np.log(sums)) - heights
    shares = np.exp(-drops / max(_FAIR_DROP, np.median(drops))) / sums @ weights
    return shares / shares.sum()
