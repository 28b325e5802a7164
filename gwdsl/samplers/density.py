"""A smooth density fitted to points of the unit cube, to propose new ones from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

_EDGE = 1e-15
_FREEDOM = 12.0  # of each Student-t component: tails a little heavier than the points'
_MOST_COMPONENTS = 48
_MOST_COORDINATES = 30  # for more than one component
_ITERATIONS = 20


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
        """On the cube, up to a constant."""
        y = unfolded(cube, self.seam)
        z = (y - self.means[:, None]) @ self._inverses
        falls = (_FREEDOM + y.shape[1]) / 2 * np.log1p(np.einsum("kni,kni->kn", z, z) / _FREEDOM)
        terms = _log_heights(self.shares, self.roots)[:, None] - falls
        top = terms.max(axis=0)
        value = top + np.log(np.exp(terms - top).sum(axis=0)) + 0.5 * np.sum(y * y, axis=1)
        # A draw beyond the reach of a double has rounded onto the wall: let it be refused.
        return np.where(abs(y).max(axis=1) > 7.9, np.inf, value)


def _log_heights(shares: np.ndarray, roots: np.ndarray) -> np.ndarray:
    return np.log(shares) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


def fit(cube: np.ndarray, periodic: np.ndarray, rng: np.random.Generator) -> Density:
    """By expectation-maximization, with as many components as the points can pin down."""
    seam = seams(cube, periodic)
    y = unfolded(cube[np.unique(cube.sum(axis=1), return_index=True)[1]], seam)
    (count, size), centre, spread = y.shape, y.mean(axis=0), y.std(axis=0) + 1e-12
    y = (y - centre) / spread
    components = min(count // (8 * size + size**2 // 2 + 40), 6 * size, _MOST_COMPONENTS)
    if components > 1 and size <= _MOST_COORDINATES:
        shares, means, roots = _maximize(y, components, rng)
    else:
        shares, means = np.ones(1), np.zeros((1, size))
        roots = _roots((y.T @ y / count)[None], np.array([count]))
    return Density(seam, shares, centre + spread * means, spread[:, None] * roots)


def _maximize(y: np.ndarray, components: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Both steps are linear in the products of (1, y) with itself, so each is one product."""
    count, size = y.shape
    extended = np.column_stack([np.ones(count), y])
    products = (extended[:, :, None] * extended[:, None, :]).reshape(count, -1)
    centres = y[rng.choice(count, components, replace=False)]
    closest = (centres @ y.T - np.sum(centres**2, axis=1)[:, None] / 2).argmax(axis=0)
    belonging = (closest == np.arange(components)[:, None]).astype(float)
    for _ in range(_ITERATIONS):
        moments = (belonging @ products).reshape(-1, size + 1, size + 1)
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
