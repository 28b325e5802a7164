"""An adaptive kernel density estimate on the sky, and the areas of its credible regions.

Each sample has a Gaussian kernel in its own tangent plane, shaped like the cloud of its nearest
neighbours, so that a thin ring stays thin (Breiman, Meisel & Purcell 1977, made elliptical).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gwdsl.distributions.weights import resample, thinned
from gwdsl.errors import error
from gwdsl.results.result import Result

SQUARE_DEGREES = (180 / np.pi) ** 2  # in a steradian
_KERNELS, _SCORED, _DRAWS, _BLOCK = 4000, 1000, 6000, 64
_REACH = 4.5  # standard deviations
_SCALES = (0.7, 1.0, 1.4)
_WIDEST = 0.5  # rad
_MIN_POSITIONS = 20  # distinct ones


def directions(ra: np.ndarray | float, dec: np.ndarray | float) -> np.ndarray:
    """Unit vectors, of shape (..., 3)."""
    ra, dec = np.broadcast_arrays(ra, dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def angles(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def east_and_north(vectors: np.ndarray) -> np.ndarray:
    """The tangent plane's unit vectors, of shape (..., 2, 3)."""
    ra, dec = angles(vectors)
    return np.stack([directions(ra + np.pi / 2, 0.0), directions(ra, dec + np.pi / 2)], axis=-2)


@dataclass(frozen=True, eq=False)
class SkyDensity:
    """p(x) = Σ_k w_k N(u_k(x); σ_k) / (x·μ_k)³, per steradian.

    u_k = (x·a_k, x·b_k) / (x·μ_k) is the gnomonic projection onto the kernel's axes, and the cube
    is its Jacobian. So each kernel is normalized on the sphere, however wide.
    """

    centres: np.ndarray  # (kernels, 3)
    weights: np.ndarray  # they sum to one
    axes: np.ndarray  # (kernels, 2, 3)
    widths: np.ndarray  # (kernels, 2), rad; the smaller first

    @classmethod
    def of(cls, ra: np.ndarray, dec: np.ndarray, weights: np.ndarray) -> SkyDensity:
        centres, copies = np.unique(directions(ra, dec), axis=0, return_inverse=True)
        merged = np.bincount(copies.ravel(), weights)
        count = min(_KERNELS, float(2 * merged.sum() ** 2 / (merged @ merged)))
        rows, weights = thinned(merged, count, np.random.default_rng(0))
        centres, weights = centres[rows], weights / weights.sum()
        few = min(len(rows), max(8, round(1.5 * np.sqrt(len(rows)))))
        near = KDTree(centres).query(centres, list(range(1, min(len(rows), 5 * few) + 1)))[1]
        plane = east_and_north(centres)
        offsets = centres[near] @ plane.swapaxes(1, 2)
        # Try the nearest neighbours both by angle and by Mahalanobis distance in the wider cloud.
        rotations, widths = _shapes(offsets)
        ranks = np.argsort(((offsets @ rotations / widths[:, None]) ** 2).sum(axis=2), axis=1)
        options = []
        for cloud in (offsets[:, :few], np.take_along_axis(offsets, ranks[:, :few, None], 1)):
            rotations, widths = _shapes(cloud)
            axes = rotations.swapaxes(1, 2) @ plane
            # A heavy sample must not look like a peak.
            widths *= np.cbrt(weights / np.median(weights)).clip(1)[:, None]
            options += [cls(centres, weights, axes, (s * widths).clip(0, _WIDEST)) for s in _SCALES]
        return max(options, key=SkyDensity._score)

    def __call__(self, points: np.ndarray, without: np.ndarray | None = None) -> np.ndarray:
        """At unit vectors (points, 3). `without` gives, for each, a kernel to leave out."""
        scaled, found = self.axes / self.widths[..., None], np.zeros(len(points))
        heights = (self.weights / (2 * np.pi * self.widths.prod(axis=1))).astype(np.float32)
        reach = _REACH * self.widths[:, 1]
        order = KDTree(points, _BLOCK // 2, compact_nodes=False).indices
        for rows in np.array_split(order, 2 ** (len(order) // _BLOCK).bit_length()):
            block = points[rows]
            middle = block.mean(axis=0)
            radius = np.linalg.norm(block - middle, axis=1).max()
            near = np.flatnonzero(np.linalg.norm(self.centres - middle, axis=1) < radius + reach)
            along = scaled[near, 0], scaled[near, 1], self.centres[near]
            u, v, cosines = ((block @ each.T).astype(np.float32) for each in along)
            # Behind a kernel's horizon this puts a point so far away that it counts for nothing.
            inverse = 1 / np.maximum(cosines, 0.01)
            squares = np.minimum((u * u + v * v + (cosines < 0.01)) * inverse * inverse, 120)
            terms = np.exp(-0.5 * squares) * (inverse * inverse * inverse)
            if without is not None:
                terms[without[rows, None] == near] = 0
            found[rows] = terms @ heights[near]
        return found

    def left_out(self, step: int = 1) -> np.ndarray:
        """The leave-one-out density at every `step`th sample."""
        return self(self.centres[::step], np.arange(0, len(self.centres), step))

    def _score(self) -> float:
        """The mean leave-one-out log density, with a floor so that no outlier decides it."""
        heights = self.left_out(step := 1 + len(self.centres) // _SCORED)
        return float(self.weights[::step] @ np.log(heights + 1e-3 * np.median(heights) + 1e-300))

    def regions(self, levels: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """For each level, the density on its region's edge, and the area in square degrees.

        A region holds that fraction of the samples, by their leave-one-out densities. Its area is
        ∫ [p > edge] dΩ, by importance sampling from a broader copy of p.
        """
        heights, probs = self.left_out(), 1 - np.array(levels)
        edges = np.quantile(heights, probs, weights=self.weights, method="inverted_cdf")
        rng = np.random.default_rng(0)
        broad = replace(self, widths=1.5 * self.widths)
        rows = resample(self.weights, _DRAWS, rng)
        steps = rng.normal(size=(_DRAWS, 2)) * broad.widths[rows]
        points = self.centres[rows] + np.einsum("na,nai->ni", steps, self.axes[rows])
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        inside, cells = self(points) > edges[:, None], 1 / broad(points).clip(1e-300)
        return edges, (inside @ cells / _DRAWS).clip(max=4 * np.pi) * SQUARE_DEGREES


def sky_density(result: Result) -> SkyDensity:
    columns = result.weighted_samples
    if not columns.keys() >= {"ra", "dec"}:
        raise error("this result has no sky position", "a sky map needs the parameters ra and dec")
    kept = np.isfinite(columns["ra"] + columns["dec"])
    density = SkyDensity.of(columns["ra"][kept], columns["dec"][kept], result.weights[kept])
    if len(density.centres) < _MIN_POSITIONS:
        raise error("there are too few positions for a sky map", "raise the sampler's settings")
    return density


def _shapes(clouds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For shape (clouds, points, 2): the principal axes, as columns, and the widths along them."""
    offsets = clouds - clouds.mean(axis=1, keepdims=True)
    variances, rotations = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets / clouds.shape[1])
    return rotations, np.sqrt(variances.clip(1e-14))
