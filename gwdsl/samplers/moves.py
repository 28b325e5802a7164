"""Metropolis proposals on the unit cube, for many chains at once.

They are tuned on a `crowd` of other points, never on a chain's own, so each keeps detailed balance.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from gwdsl.distributions.fitted import Density, fit, seams
from gwdsl.samplers.protocol import Target
from gwdsl.samplers.surrogate import Surrogate

_FORGOTTEN = np.exp(-1)  # the correlation of a chain with its start, after one memory time
_MEMORY_TIMES = 4
_MOST_SNAPSHOTS = 16
_UNSTEERED = 0.1  # of the proposals, so that no chain is held where the surrogate is wrong
_MOSTLY = 0.98
_LEFT = 0.075  # of the chains, that may stay put for each unit of haste


def differential(
    points: np.ndarray, crowd: np.ndarray, periodic: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Step along the difference of two others (ter Braak 2006), in all coordinates or in some.

    A whole difference carries a point from one mode to another.
    """
    count, size = points.shape
    first = rng.integers(len(crowd), size=count)
    step = crowd[first] - crowd[(first + rng.integers(1, len(crowd), size=count)) % len(crowd)]
    step = np.where(periodic, step - np.round(step), step)
    kept = rng.random((count, size)) < rng.choice([1, 1, 0.4, 0], (count, 1))
    kept[np.arange(count), rng.integers(size, size=count)] = True
    scale = 2.38 / np.sqrt(2 * kept.sum(axis=1)) * np.exp(rng.uniform(-2, 0.2, count))
    scale[rng.random(count) < 0.1] = 1
    moved = points + scale[:, None] * kept * step * (1 + 1e-3 * rng.standard_normal((count, size)))
    return np.where(periodic, moved % 1, moved)


def propose(
    points: np.ndarray,
    crowd: np.ndarray,
    density: Density,
    periodic: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Half by `differential` and half afresh from `density`; with ln of each Hastings factor."""
    proposed, factors = differential(points, crowd, periodic, rng), np.zeros(len(points))
    fresh = np.flatnonzero(rng.random(len(points)) < 0.5)
    proposed[fresh] = density.draw(len(fresh), rng)
    old, new = density.log_density(np.r_[points[fresh], proposed[fresh]]).reshape(2, -1)
    factors[fresh] = np.where(np.isfinite(old) & np.isfinite(new), old, -np.inf) - np.nan_to_num(
        new
    )
    factors[(abs(proposed - 0.5) >= 0.5).any(axis=1)] = -np.inf
    return proposed, factors


def surrogate_proposal(
    points: np.ndarray,
    crowd: np.ndarray,
    density: Density,
    periodic: np.ndarray,
    rng: np.random.Generator,
    surrogate: Surrogate,
) -> tuple[np.ndarray, np.ndarray]:
    """`propose`, by many Metropolis steps under the surrogate (Liu 2001, section 9.4.3).

    Such a path is reversible, so its Hastings factor is the surrogate at its start over its end.
    """
    ends, factors = propose(points, crowd, density, periodic, rng)
    rows = np.flatnonzero(rng.random(len(points)) > _UNSTEERED)
    here, first = points[rows], surrogate.log_density(points[rows])
    heights = first.copy()
    for _ in range(surrogate.steps):
        proposed, own = propose(here, crowd, density, periodic, rng)
        new = surrogate.log_density(proposed)
        accepted = np.log(rng.random(len(here))) < new - heights + own
        here[accepted], heights[accepted] = proposed[accepted], new[accepted]
    ends[rows] = here
    factors[rows] = np.where((here == points[rows]).all(axis=1), -np.inf, first - heights)
    return ends, factors


@dataclass(frozen=True)
class Walk:
    points: np.ndarray
    log_likelihood: np.ndarray
    steps: int
    calls: int
    visited: np.ndarray  # (points, coordinates + 1): states along the way, each with its ln L
    mixed: bool  # whether the chains forgot their starts


def walk(
    target: Target,
    starts: np.ndarray,
    log_likelihood: np.ndarray,
    crowd: np.ndarray,
    rng: np.random.Generator,
    *,
    beta: float = 0.0,
    floor: float = -np.inf,
    least: int = 10,
    surrogate: Surrogate | None = None,
    haste: int = 1,
) -> Walk:
    """Advance chains under L^beta, where ln L > floor, until they have forgotten their starts.

    With `haste` a walk is that many times shorter, for points that will not be samples.
    """
    count, size = starts.shape
    density, seam = fit(crowd, target.periodic, rng), seams(starts, target.periodic)
    points, values, moved = starts.copy(), log_likelihood.copy(), np.zeros(count, bool)

    move = partial(surrogate_proposal, surrogate=surrogate) if surrogate else propose
    if surrogate:
        surrogate.fit(crowd, beta, floor)

    normal = ndtri((np.arange(count) + 0.5) / count)

    def scores() -> np.ndarray:
        """Normal scores of ranks, so that one far point does not speak for all."""
        features = np.column_stack([(points - seam) % 1, values])
        # Ties, as on a plateau, are broken afresh each time.
        order = np.lexsort((rng.random(features.shape), features), axis=0)
        return normal[np.argsort(order, axis=0)]

    origin, most = scores(), max(least, 400 + 60 * size)
    # With few chains, a correlation below its own noise cannot be waited for.
    threshold = max(_FORGOTTEN, np.sqrt(2 * np.log(size + 1) / count))
    memory = calls = taken = 0
    visited, stride = [], 1
    for step in range(1, most + 1):
        proposed, factors = move(points, crowd, density, target.periodic, rng)
        needed = np.log(rng.random(count)) - factors
        # With beta = 0, most proposals that will be refused can be refused before L is computed.
        rows = np.flatnonzero(needed < (np.inf if beta else 0))
        new = target.log_likelihood(proposed[rows])
        accepted = new > (np.maximum(floor, values[rows] + needed[rows] / beta) if beta else floor)
        taken += surrogate.steps if surrogate else 1
        if surrogate and len(rows):
            surrogate.learn(proposed[rows], new)
            surrogate.trust(accepted.mean())
        rows, calls = rows[accepted], calls + len(rows)
        points[rows], values[rows], moved[rows] = proposed[rows], new[accepted], True
        if step % stride == 0:
            visited.append(np.column_stack([points, values])[moved])
        if len(visited) == _MOST_SNAPSHOTS:
            visited, stride = visited[1::2], 2 * stride
        if not memory and np.mean(origin * scores(), axis=0).max() < threshold:
            memory = step
        # A chain that has not moved is still a valid draw, and costly to wait for.
        gone = moved.mean() >= (1 - _LEFT * haste if haste > 1 else _MOSTLY if surrogate else 1)
        if memory and step >= _MEMORY_TIMES * memory / haste and taken >= least and gone:
            break
    # The last states are left out: they are too like the ends, which start later chains.
    path = np.concatenate(visited[: 1 + 3 * len(visited) // 4])
    return Walk(points, values, step, calls, path, bool(memory) and 2 * memory <= step)
