"""A smooth density fitted to points of the unit cube, to propose new ones from."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

_EDGE = 1e-15
_FREEDOM = 12.0  # of each Student-t component: tails a little heavier than the points'
_MOST_COMPONENTS = 16
_ITERATIONS = 12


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
    inverses: np.ndarray  # of the roots

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        z = rng.standard_normal((count, self.means.shape[1]))
        z /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        steps = (z @ self.roots.transpose(0, 2, 1))[chosen, np.arange(count)]
        return (ndtr(self.means[chosen] + steps) + self.seam) % 1

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        """On the cube, up to a constant."""
        y = unfolded(cube, self.seam)
        distances, log_scales = _distances(y, self.shares, self.means, self.inverses)
        terms = log_scales - (_FREEDOM + y.shape[1]) / 2 * np.log1p(distances / _FREEDOM)
        value = np.logaddexp.reduce(terms, axis=0) + 0.5 * np.sum(y * y, axis=1)
        # A draw beyond the reach of a double has rounded onto the wall: let it be refused.
        return np.where(abs(y).max(axis=1) > 7.9, np.inf, value)


def _distances(
    y: np.ndarray, shares: np.ndarray, means: np.ndarray, inverses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's squared distance from each component, and ln(share / volume) of each."""
    z = (y - means[:, None]) @ inverses.transpose(0, 2, 1)
    log_scales = np.log(shares) + np.log(np.diagonal(inverses, axis1=1, axis2=2)).sum(axis=1)
    return np.einsum("kni,kni->kn", z, z), log_scales[:, None]


def fit(cube: np.ndarray, periodic: np.ndarray, rng: np.random.Generator) -> Density:
    """Expectation-maximization, with each covariance drawn a little towards the overall one."""
    seam = seams(cube, periodic)
    y = unfolded(cube, seam)
    count, size = y.shape
    components = int(np.clip(count // (8 * size + size**2 // 2 + 20), 1, _MOST_COMPONENTS))
    spread = y.var(axis=0) + 1e-24
    centres = y[rng.choice(count, components, replace=False)]
    closest = np.sum((y - centres[:, None]) ** 2 / spread, axis=2).argmin(axis=0)
    belonging = (closest == np.arange(components)[:, None]).astype(float)
    for _ in range(_ITERATIONS if components > 1 else 1):
        belonging = belonging[belonging.sum(axis=1) >= min(size + 2, belonging.sum(axis=1).max())]
        members = belonging.sum(axis=1)
        means = belonging @ y / members[:, None]
        offsets = y - means[:, None]
        scatter = (offsets * belonging[..., None]).transpose(0, 2, 1) @ offsets
        pooled = scatter.sum(axis=0) / members.sum()
        # With few points for each coordinate, the correlations are mostly noise.
        doubt = min(1.0, (4 * size / count) ** 2) + 1e-9
        pooled = (1 - doubt) * pooled + np.diag(doubt * np.diag(pooled) + 1e-12 * spread)
        covariances = (scatter + size * pooled) / (members[:, None, None] + size)
        roots = np.linalg.cholesky(covariances if components > 1 else pooled[None])
        shares, inverses = members / members.sum(), np.linalg.inv(roots)
        distances, log_scales = _distances(y, shares, means, inverses)
        terms = log_scales - distances / 2
        belonging = np.exp(terms - np.logaddexp.reduce(terms, axis=0))
    return Density(seam, shares, means, roots, inverses)
