"""The peaks of a posterior, from many starts, and a Laplace approximation at each.

All work in probit space z = Φ⁻¹(u), where the prior is a standard normal and has no boundary.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from gwdsl.distributions.fitted import StudentMixture, probit
from gwdsl.samplers.optimization import (
    Function,
    Peaks,
    calls_per_step,
    covariance_at,
    high_or_random,
    maximize,
)
from gwdsl.samplers.protocol import GaveUp, Target, first_points

_STARTS, _DRAWS = (6, 32), (200, 20_000)  # the least and the most of each
_STEPS = 40
_VALLEY = 2.0  # the dip in ln L π that separates two peaks
_WAY = 0.382, 0.707  # where a valley is sought; evenly spaced peaks would have another midway
_MAX_PEAKS = 6
_DEPTH = 12.0  # below the highest peak, at which another is negligible if it is no wider
_POLISHES = 12
_GROWTH = 10.0  # the most that a width may grow in one polish


@dataclass(eq=False)
class _Posterior:
    """ln L π in z, up to a constant."""

    target: Target
    calls: int = 0

    def __call__(self, z: np.ndarray) -> np.ndarray:
        self.calls += len(z)
        return self.target.far_log_likelihood(ndtr(z), ndtr(-z)) - np.sum(z * z, axis=1) / 2


class Modes(NamedTuple):
    densities: list[StudentMixture]
    log_masses: np.ndarray  # up to a constant
    peaks: np.ndarray  # in the cube
    calls: int


def laplace_approximations(target: Target, rng: Generator) -> Modes:
    """Of each peak that may matter. It gives up if they are many."""
    size, posterior = len(target.periodic), _Posterior(target)
    starts = _starts(posterior, rng)
    peaks = maximize(posterior, starts, np.eye(size), _STEPS)
    rows, arrivals = _distinct(posterior, peaks.points, peaks.values)
    # A peak that one start found suggests others that none did (Good 1953).
    if np.sum(arrivals == 1) > len(starts) / 2:
        reason = f"{len(starts)} optimizations ended at {len(rows)} different peaks"
        raise GaveUp(reason, posterior.calls, True, ndtr(peaks.points[rows]))

    rows = rows[peaks.values[rows] > peaks.values.max() - _DEPTH - 3 * size]
    fits = [polished(posterior, peaks.points[i], peaks.widths[i]) for i in rows[: 2 * _MAX_PEAKS]]
    points, heights, roots = map(np.array, zip(*fits, strict=True))
    masses = heights + np.linalg.slogdet(roots)[1]
    kept = _distinct(posterior, points, heights)[0]
    kept = kept[np.maximum(masses - masses.max(), heights - heights.max())[kept] > -_DEPTH]
    if len(kept) > _MAX_PEAKS:
        reason = f"it found {len(kept)} or more modes"
        raise GaveUp(reason, posterior.calls, True, ndtr(peaks.points[rows]))
    densities = [StudentMixture(np.zeros(size), np.ones(1), points[[i]], roots[[i]]) for i in kept]
    return Modes(densities, masses[kept], ndtr(points[kept]), posterior.calls)


def _starts(posterior: _Posterior, rng: Generator) -> np.ndarray:
    """Of many draws from the prior, the highest and random ones: more, if calls are cheap."""
    target, rate = posterior.target, posterior.target.calls_in_a_second
    count = int(np.clip(rate // (_STEPS * calls_per_step(len(target.periodic))), *_STARTS))
    cube, values, log_fraction, _ = first_points(target, count, rng)
    more = target.draw(int(np.clip(rate // 8, *_DRAWS)), rng)
    cube, values = np.r_[cube, more], np.r_[values, target.log_likelihood(more)]
    posterior.calls += len(more) + int(count / np.exp(log_fraction))
    cube, values = cube[values > -np.inf], values[values > -np.inf]
    return probit(cube[high_or_random(values, rng)[:count]], np.zeros(cube.shape[1]))


def _distinct(function: Function, z: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows that a valley separates from all higher ones, and how many rows join each."""
    left, rows, arrivals = np.argsort(-values, kind="stable"), [], []
    while left.size:
        best, left = left[0], left[1:]
        # A ridge may be straight in z, or in the cube.
        ways = [z[best] + x * (z[left] - z[best]) for x in _WAY]
        ways += [ndtri((1 - x) * ndtr(z[best]) + x * ndtr(z[left])) for x in _WAY]
        found = function(np.concatenate(ways).clip(-37, 37)).reshape(2, len(_WAY), -1)
        apart = found.min(axis=1).max(axis=0) < values[left] - _VALLEY
        rows.append(best)
        arrivals.append(1 + np.sum(~apart))
        left = left[apart]
    return np.array(rows), np.array(arrivals)


def polished(
    function: Function, point: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """The peak, its height, and a Cholesky factor of the inverse curvature there.

    Each pass works in coordinates that the last one whitened, so that strong correlations do not
    amplify the errors of the differences.
    """
    size, root, height = len(point), np.diag(widths), function(point[None])[0]
    origin, unit = np.zeros(size), np.full(size, 1 / _GROWTH)

    def whitened(x: np.ndarray) -> np.ndarray:
        return function(point + _GROWTH * x @ root.T)

    for _ in range(_POLISHES):
        variances, axes = np.linalg.eigh(covariance_at(whitened, Peaks(origin, height, unit)))
        changes = _GROWTH * np.sqrt(abs(variances))
        axes, scales, _ = np.linalg.svd(root @ axes * changes)
        scales = scales.clip(1e-14, 1)  # no mode is much wider than the prior
        settled = abs(np.log(scales).sum() - np.linalg.slogdet(root)[1]) < size / 4
        root = axes * scales
        (end,), (top,), _ = maximize(whitened, origin[None], np.diag(unit**2), _STEPS // 2)
        point, height, gain = point + _GROWTH * root @ end, top, top - height
        if settled and gain < 1:
            break
    lower = np.linalg.qr(root.T, "r").T
    return point, height, lower * np.sign(np.diag(lower))
