"""Metropolis-Hastings proposals on the unit cube, for many chains at once.

They are tuned on an `ensemble` of other points, never on a chain's own, to keep detailed balance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gwdsl.distributions.fitted import StudentMixture, fit, seams
from gwdsl.samplers.protocol import Target
from gwdsl.samplers.surrogate import Surrogate

_DECORRELATED = np.exp(-1)  # the correlation of a chain with its start, after one correlation time
_CORRELATION_TIMES = 4
_MAX_SNAPSHOTS = 16
_UNGUIDED = 0.1  # of the proposals bypass the surrogate, so that no chain sticks where it is wrong
_MOVED = 0.98  # of the chains must have moved, under a surrogate
_UNMOVED = 0.075  # of the chains may stay unmoved, for each unit of speedup


@dataclass(frozen=True, eq=False)
class Proposal:
    density: StudentMixture  # for independence proposals
    periodic: np.ndarray
    rng: np.random.Generator
    surrogate: Surrogate | None = None

    def __call__(self, points: np.ndarray, ensemble: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Proposed points, and ln of each Hastings factor.

        With a surrogate, a proposal is many Metropolis steps under it (Liu 2001, section 9.4.3).
        That path is reversible, so its Hastings factor is the surrogate at its start over its end.
        """
        ends, factors = self._step(points, ensemble)
        if not (surrogate := self.surrogate):
            return ends, factors
        rows = np.flatnonzero(self.rng.random(len(points)) > _UNGUIDED)
        here, first = points[rows], surrogate.log_density(points[rows])
        current = first.copy()
        for _ in range(surrogate.steps):
            proposed, own = self._step(here, ensemble)
            new = surrogate.log_density(proposed)
            accepted = np.log(self.rng.random(len(here))) < new - current + own
            here[accepted], current[accepted] = proposed[accepted], new[accepted]
        ends[rows] = here
        factors[rows] = np.where((here == points[rows]).all(axis=1), -np.inf, first - current)
        return ends, factors

    def _step(self, points: np.ndarray, ensemble: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half by differential evolution, and half drawn independently from `density`."""
        proposed, factors = self._differential(points, ensemble), np.zeros(len(points))
        fresh = np.flatnonzero(self.rng.random(len(points)) < 0.5)
        proposed[fresh] = self.density.draw(len(fresh), self.rng)
        old, new = self.density.log_density(np.r_[points[fresh], proposed[fresh]]).reshape(2, -1)
        valid = np.isfinite(old) & np.isfinite(new)
        factors[fresh] = np.where(valid, old, -np.inf) - np.nan_to_num(new)
        factors[(abs(proposed - 0.5) >= 0.5).any(axis=1)] = -np.inf
        return proposed, factors

    def _differential(self, points: np.ndarray, ensemble: np.ndarray) -> np.ndarray:
        """Differential evolution (ter Braak 2006), in all coordinates or in some."""
        rng, (count, size), others = self.rng, points.shape, len(ensemble)
        first = rng.integers(others, size=count)
        step = ensemble[first] - ensemble[(first + rng.integers(1, others, size=count)) % others]
        step = np.where(self.periodic, step - np.round(step), step)
        kept = rng.random((count, size)) < rng.choice([1, 1, 0.4, 0], (count, 1))
        kept[np.arange(count), rng.integers(size, size=count)] = True
        scale = 2.38 / np.sqrt(2 * kept.sum(axis=1)) * np.exp(rng.uniform(-2, 0.2, count))
        scale[rng.random(count) < 0.1] = 1  # a whole difference jumps from one mode to another
        moved = points + scale[:, None] * kept * step * (1 + 1e-3 * rng.standard_normal(step.shape))
        return np.where(self.periodic, moved % 1, moved)


@dataclass(frozen=True)
class Walk:
    points: np.ndarray
    log_likelihood: np.ndarray
    steps: int
    calls: int
    visited: np.ndarray  # (points, coordinates + 1): states along the way, each with its ln L
    mixed: bool  # whether the chains decorrelated from their starts


def walk(
    target: Target,
    starts: np.ndarray,
    log_likelihood: np.ndarray,
    ensemble: np.ndarray,
    rng: np.random.Generator,
    *,
    beta: float = 0.0,
    floor: float = -np.inf,
    min_steps: int = 10,
    surrogate: Surrogate | None = None,
    speedup: int = 1,
) -> Walk:
    """Advance chains under L^beta, where ln L > floor, until they decorrelate from their starts.

    A walk is `speedup` times shorter, which suits points that will not be samples.
    """
    count, size = starts.shape
    move = Proposal(fit(ensemble, target.periodic, rng), target.periodic, rng, surrogate)
    seam, normal = seams(starts, target.periodic), ndtri((np.arange(count) + 0.5) / count)
    points, values, moved = starts.copy(), log_likelihood.copy(), np.zeros(count, bool)
    if surrogate:
        surrogate.fit(ensemble, beta, floor)

    def scores() -> np.ndarray:
        """Normal scores of ranks, so that one outlier cannot dominate the correlation."""
        features = np.column_stack([(points - seam) % 1, values])
        # Ties, as on a plateau, are broken afresh each time.
        order = np.lexsort((rng.random(features.shape), features), axis=0)
        return normal[np.argsort(order, axis=0)]

    origin, max_steps = scores(), max(min_steps, 400 + 60 * size)
    # With few chains, the correlation cannot fall below its own noise.
    threshold = max(_DECORRELATED, np.sqrt(2 * np.log(size + 1) / count))
    quorum = 1 - _UNMOVED * speedup if speedup > 1 else _MOVED if surrogate else 1
    tau = calls = taken = 0
    visited, stride = [], 1
    for step in range(1, max_steps + 1):
        proposed, factors = move(points, ensemble)
        needed = np.log(rng.random(count)) - factors
        # With beta = 0, most rejections need no call of L.
        rows = np.flatnonzero(needed < (np.inf if beta else 0))
        new = target.log_likelihood(proposed[rows])
        accepted = new > (np.maximum(floor, values[rows] + needed[rows] / beta) if beta else floor)
        taken += surrogate.steps if surrogate else 1
        if surrogate and len(rows):
            surrogate.learn(proposed[rows], new)
            surrogate.adapt(accepted.mean())
        rows, calls = rows[accepted], calls + len(rows)
        points[rows], values[rows], moved[rows] = proposed[rows], new[accepted], True
        if step % stride == 0:
            visited.append(np.column_stack([points, values])[moved])
        if len(visited) == _MAX_SNAPSHOTS:
            visited, stride = visited[1::2], 2 * stride
        if not tau and np.mean(origin * scores(), axis=0).max() < threshold:
            tau = step
        # A chain that has not moved is still a valid draw, and costly to wait for.
        gone = moved.mean() >= quorum
        if tau and step >= _CORRELATION_TIMES * tau / speedup and taken >= min_steps and gone:
            break
    # The last states are left out: they are correlated with the ends, which start later chains.
    path = np.concatenate(visited[: 1 + 3 * len(visited) // 4])
    return Walk(points, values, step, calls, path, bool(tau) and 2 * tau <= step)
