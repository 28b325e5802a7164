"""Search from many starts for modes that a sampler has missed, and weigh them."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from gwdsl.distributions.fitted import Density, fit, unfolded
from gwdsl.distributions.weights import effective_count, resample, tempering
from gwdsl.samplers.moves import walk
from gwdsl.samplers.optimization import Function, Summits, calls_in_a_step, climb, covariance_at
from gwdsl.samplers.space import Space

_REACH = 6.7  # of the samplers, in z
_STARTS = 6000  # for each coordinate
_CLIMBERS, _STEPS, _USUAL_STEPS, _ROUNDS = 48, 60, 15, 6
_MOST_NUMBERS = 2_000_000  # in one array
_WEIGHED = 6  # modes, in a round
_NEGLIGIBLE = np.log(1e-3)  # of the sampler's evidence
_ATTEMPTS = 4  # to fit a Student-t to a mode
_CHAINS, _WALKS, _BROADENED = 150, 3, 0.9  # to explore one; the last is the power of L
_OWN = np.log(20)  # a mode's density over the samples', within its own region
_FREEDOM = 6  # of the Student-t with which a mode is weighed


class Mode(NamedTuple):
    log_ratio: float  # of the evidence that the samples lack there, over the sampler's
    summit: np.ndarray  # z
    density: Density  # to draw from it
    reachable: bool


@dataclass(eq=False)
class Search:
    space: Space
    rng: np.random.Generator
    climbs: int = 0
    modes: list[Mode] = field(default_factory=list)

    def run(self, most_calls: int) -> None:
        space, size = self.space, len(self.space.seam)
        count, known = (
            min(_STARTS * size, most_calls // 6, _MOST_NUMBERS // size),
            space.samples[:64],
        )
        drawn = unfolded(space.target.draw(count // 2, self.rng), space.seam)
        fresh = np.concatenate([drawn, self._variations(space.samples, count - count // 2)])
        starts, heights = fresh[:0], np.empty(0)
        # Where the prior and the data disagree, the likelihood alone leads to the other mode.
        others = climb(space.log_likelihood, known[:1], space.covariance, _USUAL_STEPS).points
        for _ in range(_ROUNDS):
            starts, heights = np.r_[starts, fresh], np.r_[heights, space.height(fresh)]
            apart = heights > -np.inf
            apart[apart] = self._across_a_valley(starts[apart], heights[apart], known)
            starts, heights = starts[apart], heights[apart]
            chosen, rest = np.split(self._in_order(heights), [self._affordable(most_calls)])
            if not len(climbers := np.r_[others, starts[chosen]]):
                break
            summits = climb(space.height, climbers, space.covariance, _STEPS, space.is_sampled)
            self.climbs, earlier = self.climbs + len(climbers), len(self.modes)
            self._weigh_the_best(summits)
            starts, heights, others, fresh = starts[rest], heights[rest], starts[:0], starts[:0]
            known = np.r_[known, summits.points[summits.heights > -np.inf]]
            if new := [each.summit for each in self.modes[earlier:]]:
                fresh = self._variations(np.array(new), max(count // 8, 10))  # a mode has copies
                most_calls += most_calls // 4
            elif space.calls + len(starts) > most_calls:
                break

    def _affordable(self, most_calls: int) -> int:
        """Climbers: half of what the calls that are left allow."""
        size = len(self.space.seam)
        left = max(0, most_calls - self.space.calls) // (_USUAL_STEPS * calls_in_a_step(size))
        return min(_CLIMBERS, max(left // 2, min(left, 4)), _MOST_NUMBERS // size**2)

    def _in_order(self, heights: np.ndarray) -> np.ndarray:
        """By turns the highest, and any other: a narrow mode's surroundings are low."""
        ranks = np.minimum(np.argsort(np.argsort(-heights)), self.rng.permutation(len(heights)))
        return np.argsort(ranks, kind="stable")

    def _variations(self, points: np.ndarray, count: int) -> np.ndarray:
        """With some coordinates redrawn, far into the tails too; or reflected; or exchanged."""
        rng, size, shape = self.rng, points.shape[1], (count, 1)
        points, kinds = points[rng.integers(len(points), size=count)], rng.random(shape)
        fresh = rng.standard_normal(points.shape) * np.where(
            kinds < 0.4, 20 ** rng.random(shape), 1
        )
        fresh = np.where(kinds > 0.8, -points, fresh)
        fresh = np.where(kinds > 0.9, rng.permuted(points, axis=1), fresh)
        changed = rng.random(points.shape) < rng.choice([0, 1 / size, 0.5, 1], shape)
        changed[np.arange(count), rng.integers(size, size=count)] = True
        return np.where(changed, fresh, points)

    def _across_a_valley(self, z: np.ndarray, heights: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Whether the way to the nearest known mode leads down first (Ursem 1999)."""
        nearest = known[(z @ known.T - np.sum(known**2, axis=1) / 2).argmax(axis=1)]
        shares = 0.5 * 30 ** -self.rng.random((len(z), 1))
        return self.space.height(z + shares * (nearest - z)) < heights - 0.5

    def _weigh_the_best(self, summits: Summits) -> None:
        """A mode is no wider than the prior, which bounds its evidence."""
        space = self.space
        bounds = summits.heights + len(space.seam) / 2 * np.log(2 * np.pi) - space.log_evidence
        new = (bounds > _NEGLIGIBLE - 2) & ~space.is_sampled(summits.points, summits.heights)
        rows = np.flatnonzero(new)[np.argsort(-summits.heights[new])]
        for mode in self.modes:
            rows = self._apart_from(mode.summit, summits, rows)
        for _ in range(_WEIGHED):
            if not rows.size:
                return
            best = Summits(*(each[rows[0]] for each in summits))
            self.modes += filter(None, [_weighed(space, best, self.rng)])
            rows = self._apart_from(best.points, summits, rows[1:])

    def _apart_from(self, point: np.ndarray, summits: Summits, rows: np.ndarray) -> np.ndarray:
        return rows[
            self.space.height((summits.points[rows] + point) / 2) < summits.heights[rows] - 2
        ]


def _weighed(space: Space, summit: Summits, rng: np.random.Generator) -> Mode | None:
    """By importance sampling, from Laplace's approximation; None if it is negligible."""
    size, found = len(space.seam), None
    student = _Student.about(summit.points, covariance_at(space.height, summit))
    for attempt in range(_ATTEMPTS):
        z = student.draw(100 + 30 * size, rng)
        z, logs, sampled = _in_own_region(space, z, student.log_density)
        if len(z) <= size + 1:
            student = student._replace(root=student.root / 3)
            continue
        if np.logaddexp.reduce(logs) < _NEGLIGIBLE - _ATTEMPTS + attempt:
            return None
        student, found = student.refitted(z, logs), (z, logs, sampled)
    if not found:
        return None
    z, logs, sampled = found
    far = softmax(logs) @ (abs(z[:, ~space.target.periodic]) > _REACH).any(axis=1) > 0.01
    density = Density(space.seam, np.ones(1), student.centre[None], student.root[None])
    if _lacking(logs, sampled) > _NEGLIGIBLE - 1 and effective_count(logs) < len(z) / 4 and not far:
        density = _explored(space, z, logs, rng)
        z = unfolded(density.draw(10 * len(z), rng), space.seam)
        _, logs, sampled = _in_own_region(space, z, partial(space.from_cube, density))
    lacking = _lacking(logs, sampled)
    return Mode(lacking, summit.points, density, not far) if lacking > _NEGLIGIBLE else None


def _in_own_region(
    space: Space, z: np.ndarray, log_density: Function
) -> tuple[np.ndarray, np.ndarray, float]:
    """The draws where their density is well above the samples', and their shares of the evidence.

    With them, the share of the samples that lie in that region.
    """
    own, heights = log_density(z), space.height(z)
    inside = (heights > -np.inf) & (own > space.fitted(z) + _OWN)
    logs = heights[inside] - own[inside] - np.log(len(z)) - space.log_evidence
    sampled = np.mean(log_density(space.samples) > space.fitted_at_samples + _OWN)
    return z[inside], logs, float(sampled)


def _lacking(logs: np.ndarray, sampled: float) -> float:
    """A mode that has half its due is not missed, and its weight is checked with all the others."""
    whole, has = float(np.logaddexp.reduce(logs)), np.log(sampled + 1e-300)
    return whole + np.log1p(-np.exp(has - whole)) if whole > has + np.log(2) else -np.inf


def _explored(space: Space, z: np.ndarray, logs: np.ndarray, rng: np.random.Generator) -> Density:
    """A mixture for a mode that is far from normal, fitted to Markov chains within it."""
    crowd = space.tails(z[np.argsort(-logs)[: len(z) // 2 + 1]])[0]
    cube = space.tails(z[resample(softmax(logs / 2), _CHAINS, rng)])[0]
    values = space.target.log_likelihood(cube)
    for _ in range(_WALKS):
        made = walk(space.target, cube, values, crowd, rng, beta=_BROADENED, haste=2)
        cube, values, space.calls = made.points, made.log_likelihood, space.calls + made.calls
        crowd = made.visited[:, :-1] if len(made.visited) > _CHAINS else crowd
    return fit(crowd, space.target.periodic, rng)


class _Student(NamedTuple):
    centre: np.ndarray
    root: np.ndarray  # Cholesky's, of the scale matrix

    @classmethod
    def about(cls, centre: np.ndarray, covariance: np.ndarray) -> "_Student":
        floor = np.diag(1e-9 * np.diag(covariance) + 1e-30)
        return cls(centre, np.linalg.cholesky(covariance + floor))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        spread = np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return self.centre + rng.standard_normal((count, len(self.centre))) / spread @ self.root.T

    def log_density(self, z: np.ndarray) -> np.ndarray:
        half, unit = len(self.centre) / 2, np.linalg.solve(self.root, (z - self.centre).T)
        scale = (
            gammaln(_FREEDOM / 2 + half) - gammaln(_FREEDOM / 2) - half * np.log(_FREEDOM * np.pi)
        )
        falls = (_FREEDOM / 2 + half) * np.log1p(np.sum(unit**2, axis=0) / _FREEDOM)
        return scale - np.log(np.diag(self.root)).sum() - falls

    def refitted(self, z: np.ndarray, log_weights: np.ndarray) -> "_Student":
        """To the weighted mean and covariance. This one stands for a few more points."""

        def flattened(power: float) -> np.ndarray:
            return np.exp(power * (log_weights - log_weights.max()))

        size = z.shape[1]
        weights = flattened(tempering(flattened, min(len(z) / 2, 4 * size), 1))
        weights /= weights.sum()
        centre, trust = weights @ z, 1 / (1 + 3 * size * (weights @ weights))
        own = (weights * (z - centre).T) @ (z - centre)
        return self.about(centre, trust * own + (1 - trust) * self.root @ self.root.T)
