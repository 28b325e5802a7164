"""A smooth density fitted to points of the unit cube, to propose new ones from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from gwdsl.distributions.weights import thinned

_EDGE = 1e-15
_WALL = 7.9  # unfolded. A draw beyond it has rounded onto the cube's wall, and is to be refused.
_FREEDOM = 12.0  # of each Student-t component: tails a little heavier than the points'
_MOST_COMPONENTS = 48
_MOST_COORDINATES = 30  # for more than one component
_ITERATIONS = 20
_AT_ONCE = 2048
_MOST_POINTS = 8000  # of those that are weighted
_BUMP = 0.6  # a bump's width, over the side of its point's cell


def seams(cube: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """For each periodic coordinate, the middle of its emptiest stretch; zero for the others."""
    ordered = np.sort(cube, axis=0)
    stride = max(1, len(cube) // 20)
    gaps = (np.roll(ordered, -stride, axis=0) - ordered) % 1
    start, columns = gaps.argmax(axis=0), np.arange(cube.shape[1])
    return np.where(periodic, ordered[start, columns] + gaps[start, columns] / 2, 0)


def unfolded(cube: np.ndarray, seam: np.ndarray) -> np.ndarray:
    """Coordinates in which the uniform cube is a unit normal, and so has no walls."""
    return ndtri(np.clip((cube - seam) % 1, _EDGE, 1 - _EDGE))


@dataclass(frozen=True)
class Density:
    """A mixture of Student-t's in the unfolded coordinates."""

    seam: np.ndarray
    shares: np.ndarray  # (components,)
    means: np.ndarray  # (components, coordinates)
    roots: np.ndarray  # Cholesky factors of the scale matrices

    @cached_property
    def _inverses(self) -> np.ndarray:
        return np.linalg.inv(self.roots).transpose(0, 2, 1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        z = rng.standard_normal((count, self.means.shape[1]))
        z /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        for component in np.unique(chosen):
            z[chosen == component] @= self.roots[component].T
        return (ndtr(self.means[chosen] + z) + self.seam) % 1

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        """On the cube."""
        y, half = unfolded(cube, self.seam), len(self.seam) / 2
        scale = math.lgamma(_FREEDOM / 2 + half) - math.lgamma(_FREEDOM / 2)
        scale -= half * math.log(_FREEDOM / 2)
        z = (y - self.means[:, None]) @ self._inverses
        falls = (_FREEDOM + y.shape[1]) / 2 * np.log1p(np.einsum("kni,kni->kn", z, z) / _FREEDOM)
        terms = _log_heights(self.shares, self.roots)[:, None] - falls
        top = terms.max(axis=0)
        value = top + np.log(np.exp(terms - top).sum(axis=0)) + 0.5 * np.sum(y * y, axis=1)
        return np.where(abs(y).max(axis=1, initial=0) > _WALL, np.inf, value + scale)


@dataclass(frozen=True)
class Extended:
    """A mixture in some coordinates. Unfolded, the others are normal about a linear function."""

    head: Density
    mixed: np.ndarray  # for each coordinate, whether it is the mixture's
    seam: np.ndarray  # of the others
    slopes: np.ndarray  # (1 + mixed, others)
    root: np.ndarray

    def _means(self, head: np.ndarray) -> np.ndarray:
        return self.slopes[0] + unfolded(head, self.head.seam) @ self.slopes[1:]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        cube = np.empty((count, len(self.mixed)))
        cube[:, self.mixed] = head = self.head.draw(count, rng)
        y = self._means(head) + rng.standard_normal((count, len(self.seam))) @ self.root.T
        cube[:, ~self.mixed] = (ndtr(y) + self.seam) % 1
        return cube

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        head, y = cube[:, self.mixed], unfolded(cube[:, ~self.mixed], self.seam)
        z = (y - self._means(head)) @ np.linalg.inv(self.root).T
        rest = np.sum(y * y - z * z, axis=1) / 2 - np.log(np.diag(self.root)).sum()
        return self.head.log_density(head) + np.where(abs(y).max(axis=1) > _WALL, np.inf, rest)


Fitted = Density | Extended


@dataclass(frozen=True)
class Blend:
    """Fitted densities with their shares. The uniform one has the rest."""

    size: int
    parts: Sequence[Fitted]
    shares: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Independent points, and the log density there."""
        cube = rng.random((count, self.size))
        chosen = np.searchsorted(np.cumsum(self.shares), rng.random(count))
        for index, part in enumerate(self.parts):
            cube[chosen == index] = part.draw(int(np.sum(chosen == index)), rng)
        return cube, self.log_density(cube)

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        heights = np.full(len(cube), np.log(1 - self.shares.sum()))
        for start in range(0, len(cube), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            for part, share in zip(self.parts, self.shares, strict=True):
                own = np.log(share) + part.log_density(cube[some])
                heights[some] = np.logaddexp(heights[some], own)
        return heights


def _log_heights(shares: np.ndarray, roots: np.ndarray) -> np.ndarray:
    return np.log(shares) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


def fit(cube: np.ndarray, periodic: np.ndarray, rng: np.random.Generator) -> Density:
    """By expectation-maximization, with as many components as the points can pin down."""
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
    most = min(2 * weights.sum() ** 2 / (weights @ weights), _MOST_POINTS)
    kept, weights = thinned(weights, most, rng)
    cube, weights = cube[kept], weights * weights.sum() / (weights @ weights)
    seam = seams(cube[rng.choice(len(cube), 1000, p=weights / weights.sum())], periodic)
    head = _mixture(cube[:, mixed], weights, seam[mixed], rng)
    if mixed.all():
        return head
    y, scale = unfolded(cube, seam), np.sqrt(weights)[:, None]
    terms = np.column_stack([np.ones(len(y)), y[:, mixed]])
    slopes = np.linalg.lstsq(terms * scale, y[:, ~mixed] * scale)[0]
    rest = (y[:, ~mixed] - terms @ slopes) * scale
    (root,) = _roots(1.08 * (rest.T @ rest)[None] / weights.sum(), weights.sum(keepdims=True))
    return Extended(head, mixed, seam[~mixed], slopes, root)


def bumps(like: Fitted, cube: np.ndarray, weights: np.ndarray, log_volumes: np.ndarray) -> Fitted:
    """A component on each point, about as wide as the volume of the cube that it stands for.

    This covers a mode that holds too few points for a fit. Only the mixture of `like` is replaced.
    """
    if isinstance(like, Extended):
        return replace(like, head=_bumps(like.head.seam, cube[:, like.mixed], weights, log_volumes))
    return _bumps(like.seam, cube, weights, log_volumes)


def _bumps(
    seam: np.ndarray, cube: np.ndarray, weights: np.ndarray, log_volumes: np.ndarray
) -> Density:
    y, size = unfolded(cube, seam), len(seam)
    log_sides = (log_volumes + np.sum(y * y + math.log(2 * math.pi), axis=1) / 2) / max(size, 1)
    widths = np.minimum(_BUMP * np.exp(log_sides), 1)
    return Density(seam, weights / weights.sum(), y, widths[:, None, None] * np.eye(size))


def _mixture(
    cube: np.ndarray, weights: np.ndarray, seam: np.ndarray, rng: np.random.Generator
) -> Density:
    """The weights add up to the effective number of points."""
    y, count, size = unfolded(cube, seam), weights.sum(), len(seam)
    centre = weights @ y / count
    spread = np.sqrt(weights @ (y - centre) ** 2 / count) + 1e-12
    y = (y - centre) / spread
    components = min(int(count) // (8 * size + size**2 // 2 + 40), 6 * size, _MOST_COMPONENTS)
    if components > 1 and size <= _MOST_COORDINATES:
        shares, means, roots = _maximize(y, weights, components, rng)
    else:
        shares, means = np.ones(1), np.zeros((1, size))
        roots = _roots((weights * y.T @ y / count)[None], np.array([count]))
    return Density(seam, shares, centre + spread * means, spread[:, None] * roots)


def _maximize(
    y: np.ndarray, weights: np.ndarray, components: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Both steps are linear in the products of (1, y) with itself, so each is one product."""
    count, size = y.shape
    extended = np.column_stack([np.ones(count), y])
    products = (extended[:, :, None] * extended[:, None, :]).reshape(count, -1)
    centres = y[rng.choice(count, components, replace=False)]
    closest = (centres @ y.T - np.sum(centres**2, axis=1)[:, None] / 2).argmax(axis=0)
    belonging = (closest == np.arange(components)[:, None]).astype(float)
    for _ in range(_ITERATIONS):
        moments = (belonging * weights @ products).reshape(-1, size + 1, size + 1)
        moments = moments[moments[:, 0, 0] > size + 2]
        members = moments[:, 0, 0]
        shares, means = members / members.sum(), moments[:, 0, 1:] / members[:, None]
        second = moments[:, 1:, 1:] / members[:, None, None]
        roots = _roots(second - means[:, :, None] * means[:, None, :], members)
        inverses = np.linalg.inv(roots)
        whitening = np.concatenate([-inverses @ means[:, :, None], inverses], axis=2)
        forms = (whitening.transpose(0, 2, 1) @ whitening).reshape(len(shares), -1)
        terms = _log_heights(shares, roots)[:, None] - forms @ products.T / 2
        belonging = np.exp(np.maximum(terms - terms.max(axis=0), -50))
        belonging /= belonging.sum(axis=0)
    return shares, means, roots


def _roots(covariances: np.ndarray, members: np.ndarray) -> np.ndarray:
    """With few points for each coordinate, correlations are mostly noise: weaken them."""
    size = covariances.shape[1]
    doubt = np.minimum(1, (size / members) ** 2)[:, None, None]
    diagonals = np.eye(size) * (doubt * covariances.clip(0) + 1e-11)
    return np.linalg.cholesky((1 - doubt) * covariances + diagonals)
