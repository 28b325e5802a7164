"""Proposal densities for importance sampling: Student-t mixtures fitted on the unit cube."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from gwdsl.distributions.weights import thinned

_EDGE = 1e-15
_BOUNDARY = 7.9  # in probit units; a draw beyond it rounds onto the boundary, and is rejected
_DOF = 12.0  # of each Student-t component: tails a little heavier than the points'
_MAX_COMPONENTS = 48
_MAX_COORDINATES = 30  # for more than one component
_ITERATIONS = 20
_CHUNK_ROWS = 2048
_MAX_POINTS = 8000  # of a weighted sample
_BANDWIDTH = 0.6  # a kernel's width, over the side of its point's cell


def seams(cube: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """For each periodic coordinate, the middle of its emptiest interval; zero for the others."""
    ordered = np.sort(cube, axis=0)
    stride = max(1, len(cube) // 20)
    gaps = (np.roll(ordered, -stride, axis=0) - ordered) % 1
    start, columns = gaps.argmax(axis=0), np.arange(cube.shape[1])
    return np.where(periodic, ordered[start, columns] + gaps[start, columns] / 2, 0)


def probit(cube: np.ndarray, seam: np.ndarray) -> np.ndarray:
    """Probit coordinates, in which the uniform density on the cube is a standard normal."""
    shifted = cube - seam
    return ndtri(np.clip(shifted - np.floor(shifted), _EDGE, 1 - _EDGE))


def on_cube(y: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """A log density of probits `y`, as one on the cube. It is +inf where a draw is rejected."""
    value = log_density + (y * y + math.log(2 * math.pi)) @ np.full(y.shape[1], 0.5)
    return np.where((abs(y) > _BOUNDARY) @ np.ones(y.shape[1]) > 0, np.inf, value)


class CubeDensity(Protocol):
    """A density on the unit cube."""

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def log_density(self, cube: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class StudentMixture:
    """A mixture of Student-t distributions in probit coordinates, with origins at `seam`."""

    seam: np.ndarray
    fractions: np.ndarray  # (components,)
    means: np.ndarray  # (components, coordinates)
    roots: np.ndarray  # Cholesky factors of the scale matrices

    @cached_property
    def _whitening(self) -> np.ndarray:
        """From (y less the first mean, 1) to the offsets from each mean, by coordinate."""
        inverses = np.linalg.inv(self.roots) / math.sqrt(_DOF)
        whole = np.concatenate([inverses, inverses @ (self.means[0] - self.means)[..., None]], 2)
        return whole.transpose(1, 0, 2).reshape(-1, whole.shape[2])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return (ndtr(self.draw_probits(count, rng)) + self.seam) % 1

    def draw_probits(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.fractions), count, p=self.fractions)
        z = rng.standard_normal((count, self.means.shape[1]))
        z /= np.sqrt(rng.chisquare(_DOF, (count, 1)) / _DOF)
        for component in np.unique(chosen):
            z[chosen == component] @= self.roots[component].T
        return self.means[chosen] + z

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        """ln q on the unit cube, for `cube` of shape (points, coordinates)."""
        y = probit(cube, self.seam)
        return on_cube(y, self.log_density_of_probits(y))

    def log_density_of_probits(self, y: np.ndarray) -> np.ndarray:
        half = len(self.seam) / 2
        scale = math.lgamma(_DOF / 2 + half) - math.lgamma(_DOF / 2)
        scale -= half * math.log(_DOF * math.pi)
        z = self._whitening @ np.vstack([(y - self.means[0]).T, np.ones(len(y))])
        z *= z
        terms = z.reshape(y.shape[1], len(self.fractions), len(y)).sum(axis=0)
        terms += 1
        np.log(terms, out=terms)
        terms *= -(_DOF + y.shape[1]) / 2
        terms += _log_peaks(self.fractions, self.roots)[:, None]
        terms -= (top := terms.max(axis=0))
        return top + np.log(np.exp(terms, out=terms).sum(axis=0)) + scale


@dataclass(frozen=True)
class PartialMixture:
    """A mixture in some coordinates. The probits of the rest are normal about a linear fit."""

    head: StudentMixture
    mixed: np.ndarray  # for each coordinate, whether it belongs to the mixture
    seam: np.ndarray  # of the other coordinates
    slopes: np.ndarray  # (1 + mixed, others)
    root: np.ndarray

    def _means(self, head: np.ndarray) -> np.ndarray:
        return self.slopes[0] + probit(head, self.head.seam) @ self.slopes[1:]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        cube = np.empty((count, len(self.mixed)))
        cube[:, self.mixed] = head = self.head.draw(count, rng)
        y = self._means(head) + rng.standard_normal((count, len(self.seam))) @ self.root.T
        cube[:, ~self.mixed] = (ndtr(y) + self.seam) % 1
        return cube

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        head, y = cube[:, self.mixed], probit(cube[:, ~self.mixed], self.seam)
        z = (y - self._means(head)) @ np.linalg.inv(self.root).T
        rest = np.sum(y * y - z * z, axis=1) / 2 - np.log(np.diag(self.root)).sum()
        return self.head.log_density(head) + np.where(abs(y).max(axis=1) > _BOUNDARY, np.inf, rest)


Fitted = StudentMixture | PartialMixture
_F = TypeVar("_F", bound=Fitted)


@dataclass(frozen=True)
class DefensiveMixture:
    """A defensive mixture: fitted densities with their `fractions`; the rest is uniform."""

    size: int
    parts: Sequence[CubeDensity]
    fractions: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Independent points, and the log density there."""
        cube = rng.random((count, self.size))
        chosen = np.searchsorted(np.cumsum(self.fractions), rng.random(count))
        for index, part in enumerate(self.parts):
            cube[chosen == index] = part.draw(int(np.sum(chosen == index)), rng)
        return cube, self.log_density(cube)

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        logs = np.full(len(cube), np.log(1 - self.fractions.sum()))
        for start in range(0, len(cube), _CHUNK_ROWS):
            some = slice(start, start + _CHUNK_ROWS)
            for part, fraction in zip(self.parts, self.fractions, strict=True):
                own = np.log(fraction) + part.log_density(cube[some])
                logs[some] = np.logaddexp(logs[some], own)
        return logs


def _log_peaks(fractions: np.ndarray, roots: np.ndarray) -> np.ndarray:
    return np.log(fractions) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


def fit(cube: np.ndarray, periodic: np.ndarray, rng: np.random.Generator) -> StudentMixture:
    """By expectation-maximization, with as many components as the points can constrain."""
    distinct = cube[np.unique(cube.sum(axis=1), return_index=True)[1]]
    return _mixture(distinct, np.ones(len(distinct)), seams(cube, periodic), rng)


def fit_weighted(
    cube: np.ndarray,
    weights: np.ndarray,
    periodic: np.ndarray,
    rng: np.random.Generator,
    mixed: np.ndarray,
) -> Fitted:
    """`fit`, for weighted points. Only the coordinates that are `mixed` get a mixture."""
    cube, weights, seam = condensed(cube, weights, periodic, rng)
    head = _mixture(cube[:, mixed], weights, seam[mixed], rng)
    if mixed.all():
        return head
    y, scale = probit(cube, seam), np.sqrt(weights)[:, None]
    terms = np.column_stack([np.ones(len(y)), y[:, mixed]])
    slopes = np.linalg.lstsq(terms * scale, y[:, ~mixed] * scale)[0]
    rest = (y[:, ~mixed] - terms @ slopes) * scale
    (root,) = _roots(1.08 * (rest.T @ rest)[None] / weights.sum(), weights.sum(keepdims=True))
    return PartialMixture(head, mixed, seam[~mixed], slopes, root)


def condensed(
    cube: np.ndarray,
    weights: np.ndarray,
    periodic: np.ndarray,
    rng: np.random.Generator,
    surplus: int = 2,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """About `surplus` points for each effective one, weights that count the latter, and seams."""
    limit = min(surplus * weights.sum() ** 2 / (weights @ weights), _MAX_POINTS)
    kept, weights = thinned(weights, limit, rng)
    cube, weights = cube[kept], weights * weights.sum() / (weights @ weights)
    seam = seams(cube[rng.choice(len(cube), 1000, p=weights / weights.sum())], periodic)
    return cube, weights, seam


def kernel_mixture(like: _F, cube: np.ndarray, weights: np.ndarray, log_volumes: np.ndarray) -> _F:
    """A kernel density estimate, each kernel about as wide as its point's volume in the cube.

    This covers a mode that holds too few points for a fit. Only the mixture of `like` is replaced.
    """
    if isinstance(like, PartialMixture):
        return replace(
            like, head=kernel_mixture(like.head, cube[:, like.mixed], weights, log_volumes)
        )
    y, size = probit(cube, like.seam), len(like.seam)
    log_sides = (log_volumes + np.sum(y * y + math.log(2 * math.pi), axis=1) / 2) / max(size, 1)
    widths = np.minimum(_BANDWIDTH * np.exp(log_sides), 1)
    roots = widths[:, None, None] * np.eye(size)
    return replace(like, fractions=weights / weights.sum(), means=y, roots=roots)


def _mixture(
    cube: np.ndarray, weights: np.ndarray, seam: np.ndarray, rng: np.random.Generator
) -> StudentMixture:
    """The weights add up to the effective number of points."""
    y, count = probit(cube, seam), weights.sum()
    centre = weights @ y / count
    spread = np.sqrt(weights @ (y - centre) ** 2 / count) + 1e-12
    fractions, means, roots = components_of((y - centre) / spread, weights, rng)
    return StudentMixture(seam, fractions, centre + spread * means, spread[:, None] * roots)


def components_of(
    y: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """The fractions, means and roots of a mixture, for standardized points."""
    count, size = weights.sum(), y.shape[1]
    components = min(int(count) // (8 * size + size**2 // 2 + 40), 6 * size, _MAX_COMPONENTS)
    if components > 1 and size <= _MAX_COORDINATES:
        return _maximize(y, weights, components, rng)
    roots = _roots((weights * y.T @ y / count)[None], np.array([count]))
    return np.ones(1), np.zeros((1, size)), roots


def _maximize(
    y: np.ndarray, weights: np.ndarray, components: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """EM. Both steps are linear in the outer product of (1, y), so each is one matrix product."""
    count, size = y.shape
    extended = np.column_stack([np.ones(count), y])
    products = (extended[:, :, None] * extended[:, None, :]).reshape(count, -1)
    centres = y[rng.choice(count, components, replace=False)]
    closest = (centres @ y.T - np.sum(centres**2, axis=1)[:, None] / 2).argmax(axis=0)
    membership = (closest == np.arange(components)[:, None]).astype(float)
    for _ in range(_ITERATIONS):
        moments = (membership * weights @ products).reshape(-1, size + 1, size + 1)
        moments = moments[moments[:, 0, 0] > size + 2]
        members = moments[:, 0, 0]
        fractions, means = members / members.sum(), moments[:, 0, 1:] / members[:, None]
        second = moments[:, 1:, 1:] / members[:, None, None]
        roots = _roots(second - means[:, :, None] * means[:, None, :], members)
        inverses = np.linalg.inv(roots)
        whitening = np.concatenate([-inverses @ means[:, :, None], inverses], axis=2)
        forms = (whitening.transpose(0, 2, 1) @ whitening).reshape(len(fractions), -1)
        terms = _log_peaks(fractions, roots)[:, None] - forms @ products.T / 2
        membership = np.exp(np.maximum(terms - terms.max(axis=0), -50))
        membership /= membership.sum(axis=0)
    return fractions, means, roots


def _roots(covariances: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Cholesky factors. Correlations are shrunk, since with few points they are mostly noise."""
    size = covariances.shape[1]
    shrinkage = np.minimum(1, (size / members) ** 2)[:, None, None]
    diagonals = np.eye(size) * (shrinkage * covariances.clip(0) + 1e-11)
    return np.linalg.cholesky((1 - shrinkage) * covariances + diagonals)
