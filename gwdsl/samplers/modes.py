"""Search from many starts for modes that a sampler has missed, and weigh them.

The search works in z = Φ⁻¹(u), where the prior is a unit normal. There it can follow a tail to 37σ,
and the unit cube only to 8σ.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import gammaln, ndtr

from gwdsl.distributions.fitted import Blend, seams, unfolded
from gwdsl.distributions.weights import effective_count, resample, tempering
from gwdsl.samplers.ascent import Summits, calls_in_a_step, climb, covariance_at
from gwdsl.samplers.protocol import Chain, Target

_FARTHEST = 37.0
_REACH = 6.7  # of the samplers
_STARTS = 6000  # for each coordinate
_CLIMBERS, _STEPS, _USUAL_STEPS, _ROUNDS = 48, 60, 15, 5
_MOST_NUMBERS = 2_000_000  # in one array
_WEIGHED = 6  # modes, in a round
_NEGLIGIBLE = np.log(2e-3)  # of the sampler's evidence
_FREEDOM = 6  # of the Student-t with which a mode is weighed


class Mode(NamedTuple):
    log_ratio: float  # of its evidence over the sampler's
    draws: Chain  # weighted, in the unit cube
    summit: np.ndarray  # z
    tails: tuple[np.ndarray, np.ndarray]  # the same point: u and 1 - u, each of one row
    reachable: bool


@dataclass(eq=False)
class Search:
    """`chain` holds samples to which `density`, which covers the sampler's, was not fitted."""

    target: Target
    chain: Chain
    density: Blend
    rng: np.random.Generator
    calls: int = 0
    climbs: int = 0
    modes: list[Mode] = field(default_factory=list)

    def run(self, most_calls: int) -> None:
        size, known = len(self._seam), self._typical[:64]
        starts = self._starts(min(_STARTS * size, most_calls // 6, _MOST_NUMBERS // size))
        heights = self._height(starts)
        starts, heights = starts[heights > -np.inf], heights[heights > -np.inf]
        # Where the prior and the data disagree, the likelihood alone leads to the other mode.
        others = climb(self._log_likelihood, known[:1], self._covariance, _USUAL_STEPS).points
        others = np.concatenate([others, starts[np.argsort(-heights)[:2]]])
        for _ in range(_ROUNDS):
            apart = self._across_a_valley(starts, heights, known)
            starts, heights = starts[apart], heights[apart]
            affordable = (most_calls - self.calls) // (_USUAL_STEPS * calls_in_a_step(size))
            count = min(
                _CLIMBERS, max(affordable // 2, min(affordable, 4)), _MOST_NUMBERS // size**2
            )
            # The highest, and any others: a narrow mode's surroundings are low.
            ranks = np.minimum(np.argsort(np.argsort(-heights)), self.rng.permutation(len(heights)))
            chosen, rest = np.split(np.argsort(ranks, kind="stable"), [max(count, 0)])
            if not len(climbers := np.concatenate([others, starts[chosen]])):
                break
            summits = climb(self._height, climbers, self._covariance, _STEPS, self._is_sampled)
            self.climbs += len(climbers)
            self._weigh_the_best(summits)
            starts, heights, others = starts[rest], heights[rest], starts[:0]
            known = np.concatenate([known, summits.points[summits.heights > -np.inf]])
            if self.calls + len(starts) > most_calls:
                break

    @cached_property
    def _seam(self) -> np.ndarray:
        return seams(self.chain.cube[self._rows], self.target.periodic)

    @cached_property
    def _rows(self) -> np.ndarray:
        return resample(self.chain.weights, 2000, self.rng)

    @cached_property
    def _typical(self) -> np.ndarray:
        return unfolded(self.chain.cube[self._rows], self._seam)

    @cached_property
    def _covariance(self) -> np.ndarray:
        whole = np.atleast_2d(np.cov(self._typical.T))
        return whole + np.diag(1e-6 * np.diag(whole) + 1e-24)

    @cached_property
    def _lowest(self) -> float:
        """A height that nearly all samples pass."""
        priors = -np.sum(self._typical**2, axis=1) / 2
        return float(np.quantile(self.chain.log_likelihood[self._rows] + priors, 0.02))

    @cached_property
    def _ratios(self) -> np.ndarray:
        """ln L / q at the samples."""
        cube, values = self.chain.cube[self._rows], self.chain.log_likelihood[self._rows]
        ratios = values - self.density.log_density(cube)
        return ratios[np.isfinite(ratios)] if np.isfinite(ratios).any() else values

    @cached_property
    def _log_evidence(self) -> float:
        """Over the cube. Failing the sampler's, 1/Z is the mean of q/L (Gelfand & Dey 1994)."""
        if self.chain.log_evidence is not None:
            return self.chain.log_evidence + self.target.log_fraction
        return float(np.log(len(self._ratios)) - np.logaddexp.reduce(-self._ratios))

    def _cube(self, z: np.ndarray) -> np.ndarray:
        return np.where(self.target.periodic, (ndtr(z) + self._seam) % 1, ndtr(z))

    def _tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cube = self._cube(z)
        return cube, np.where(self.target.periodic, 1 - cube, ndtr(-z))

    def _log_likelihood(self, z: np.ndarray) -> np.ndarray:
        inside, values = abs(z).max(axis=1) < _FARTHEST, np.full(len(z), -np.inf)
        values[inside] = self.target.far_log_likelihood(*self._tails(z[inside]))
        self.calls += len(z)
        return values

    def _height(self, z: np.ndarray) -> np.ndarray:
        return self._log_likelihood(z) - np.sum(z * z, axis=1) / 2

    def _is_covered(self, z: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Whether the fitted density is as high there, beside L, as at nearly all samples."""
        fitted = self.density.log_density(self._cube(z))
        ratios = heights + np.sum(z * z, axis=1) / 2 - fitted
        within = np.isfinite(fitted) & (abs(z).max(axis=1) < _REACH + 1)
        return within & (ratios < np.quantile(self._ratios, 0.998) + 1)

    def _is_sampled(self, z: np.ndarray, heights: np.ndarray) -> np.ndarray:
        return (heights > self._lowest) & self._is_covered(z, heights)

    def _starts(self, count: int) -> np.ndarray:
        """Draws from the prior; and samples with some coordinates redrawn, widely or not."""
        rng, size = self.rng, len(self._seam)
        drawn = unfolded(self.target.draw(count // 2, rng), self._seam)
        typical = self._typical[rng.integers(len(self._typical), size=count - len(drawn))]
        shape = len(typical), 1
        scales = np.where(rng.random(shape) < 0.5, 1, 20 ** rng.random(shape))
        fresh = scales * rng.standard_normal(typical.shape)
        # Signs and labels are the usual symmetries.
        kinds = rng.random(shape)
        fresh = np.where(kinds < 0.1, -typical, fresh)
        fresh = np.where(kinds > 0.9, rng.permuted(typical, axis=1), fresh)
        redrawn = rng.random(typical.shape) < rng.choice([0, 1 / size, 0.5, 1], shape)
        redrawn[np.arange(len(typical)), rng.integers(size, size=len(typical))] = True
        return np.concatenate([drawn, np.where(redrawn, fresh, typical)])

    def _across_a_valley(self, z: np.ndarray, heights: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Whether the way to the nearest known mode leads down first (Ursem 1999)."""
        nearest = known[(z @ known.T - np.sum(known**2, axis=1) / 2).argmax(axis=1)]
        shares = 0.5 * 30 ** -self.rng.random((len(z), 1))
        return self._height(z + shares * (nearest - z)) < heights - 0.5

    def _weigh_the_best(self, summits: Summits) -> None:
        """A mode can be no wider than the prior, which bounds its evidence."""
        new = summits.heights > self._log_evidence + _NEGLIGIBLE - 2
        new[new] = ~self._is_covered(summits.points[new], summits.heights[new])
        rows = np.flatnonzero(new)[np.argsort(-summits.heights[new])]
        for _ in range(_WEIGHED):
            for mode in self.modes:
                rows = rows[self._differ(summits, rows, mode.summit)]
            if not rows.size:
                return
            best = Summits(*(each[rows[0]] for each in summits))
            if mode := self._weighed(best):
                self.modes.append(mode)
            rows = rows[1:][self._differ(summits, rows[1:], best.points)]

    def _differ(self, summits: Summits, rows: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self._height((summits.points[rows] + other) / 2) < summits.heights[rows] - 2

    def _weighed(self, summit: Summits) -> Mode | None:
        """By importance sampling, from Laplace's approximation; None if it is negligible."""
        size, centre, covariance = (
            len(self._seam),
            summit.points,
            covariance_at(self._height, summit),
        )
        count = 100 + 30 * size
        for attempt in range(3):
            z, log_density = _student(centre, covariance, count, self.rng)
            heights = self._height(z)
            new = np.isfinite(heights)
            new[new] = ~self._is_covered(z[new], heights[new])
            if new.sum() <= size + 1:
                covariance = covariance / 9
                continue
            z, heights = z[new], heights[new]
            logs = heights - size / 2 * np.log(2 * np.pi) - log_density[new]
            log_ratio = float(np.logaddexp.reduce(logs) - np.log(count) - self._log_evidence)
            if log_ratio < _NEGLIGIBLE - 2 * (2 - attempt):
                return None
            if attempt == 2:
                values, worth = heights + np.sum(z * z, axis=1) / 2, effective_count(logs)
                draws = Chain(self._cube(z), values, logs, worth)
                lost = draws.weights @ (abs(z[:, ~self.target.periodic]) > _REACH).any(axis=1)
                tails = self._tails(summit.points[None])
                return Mode(log_ratio, draws, summit.points, tails, bool(lost < 0.01))
            centre, covariance = _refitted(z, logs, covariance)
        return None


def _student(
    centre: np.ndarray, covariance: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of a Student-t, and its log density there."""
    size, (variances, axes) = len(centre), linalg.eigh(covariance)
    widths, power = np.sqrt(np.maximum(variances, 1e-30)), (_FREEDOM + size) / 2
    unit = rng.standard_normal((count, size)) / np.sqrt(
        rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM
    )
    scale = gammaln(power) - gammaln(_FREEDOM / 2) - size / 2 * np.log(_FREEDOM * np.pi)
    falls = power * np.log1p(np.sum(unit**2, axis=1) / _FREEDOM)
    return centre + unit * widths @ axes.T, scale - np.log(widths).sum() - falls


def _refitted(
    z: np.ndarray, logs: np.ndarray, earlier: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and covariance, with the earlier one standing for a few more points."""

    def flattened(power: float) -> np.ndarray:
        return np.exp(power * (logs - logs.max()))

    size = z.shape[1]
    weights = flattened(tempering(flattened, min(len(z) / 2, 4 * size), 1))
    weights /= weights.sum()
    centre, trust = weights @ z, 1 / (1 + 3 * size * (weights @ weights))
    return centre, trust * (weights * (z - centre).T) @ (z - centre) + (1 - trust) * earlier
