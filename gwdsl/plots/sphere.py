"""A density on the sky from weighted samples, and the areas of its credible regions.

Each sample has a Gaussian kernel in its own tangent plane, shaped like the cloud of its nearest
neighbours, so that a thin ring stays thin (Breiman, Meisel & Purcell 1977, made elliptical).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gwdsl.distributions.weights import resample, thinned

SQUARE_DEGREES = (180 / np.pi) ** 2  # in a steradian
_KERNELS, _DRAWS, _BLOCK = 5000, 12_000, 128
_REACH = 5.0  # standard deviations
_SCALES = (0.6, 0.85, 1.2)
_WIDEST = 0.5  # rad


def directions(ra: np.ndarray | float, dec: np.ndarray | float) -> np.ndarray:
    """Unit vectors, of shape (..., 3)."""
    ra, dec = np.broadcast_arrays(ra, dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def angles(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def east_and_north(vectors: np.ndarray) -> np.ndarray:
    """Of shape (..., 2, 3)."""
    ra, dec = angles(vectors)
    return np.stack([directions(ra + np.pi / 2, 0.0), directions(ra, dec + np.pi / 2)], axis=-2)


@dataclass(frozen=True, eq=False)
class SkyDensity:
    """p(x) = Σ_k w_k N(u_k(x); σ_k) / (x·μ_k)³, for each steradian.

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
        count = min(_KERNELS, 2 * merged.sum() ** 2 / (merged @ merged))
        rows, weights = thinned(merged, count, np.random.default_rng(0))
        centres, weights = centres[rows], weights / weights.sum()
        neighbours = min(len(rows), max(8, round(1.3 * np.sqrt(len(rows)))))
        near = KDTree(centres).query(centres, list(range(1, neighbours + 1)))[1]
        plane = east_and_north(centres)
        offsets = np.einsum("kai,kni->kna", plane, centres[near])
        offsets -= offsets.mean(axis=1, keepdims=True)
        variances, turns = np.linalg.eigh(np.einsum("kna,knb->kab", offsets, offsets) / neighbours)
        widths = np.sqrt(variances.clip(1e-14))
        axes = np.einsum("kab,kai->kbi", turns, plane)
        plain = cls(centres, weights, axes, widths)
        options = [replace(plain, widths=(scale * widths).clip(max=_WIDEST)) for scale in _SCALES]
        return max(options, key=SkyDensity._score)

    def __call__(self, points: np.ndarray, left_out: bool = False) -> np.ndarray:
        """At unit vectors (points, 3). With `left_out`, point k does not count kernel k."""
        scaled, found = self.axes / self.widths[..., None], np.zeros(len(points))
        heights = self.weights / (2 * np.pi * self.widths.prod(axis=1))
        reach = _REACH * self.widths[:, 1]
        order = KDTree(points, _BLOCK, balanced_tree=True, compact_nodes=False).indices
        for rows in np.array_split(order, 2 ** max(0, (len(order) // _BLOCK).bit_length())):
            block = points[rows]
            middle = block.mean(axis=0)
            radius = np.linalg.norm(block - middle, axis=1).max()
            near = np.flatnonzero(np.linalg.norm(self.centres - middle, axis=1) < radius + reach)
            cosines = (block @ self.centres[near].T).clip(1e-3)
            squares = (block @ scaled[near, 0].T) ** 2 + (block @ scaled[near, 1].T) ** 2
            inverse = 1 / (cosines * cosines)
            terms = np.exp(-0.5 * (squares * inverse).clip(max=200)) * inverse / cosines
            terms[cosines <= 1e-3] = 0
            if left_out:
                terms[rows[:, None] == near] = 0
            found[rows] = terms @ heights[near]
        return found

    def _score(self) -> float:
        """The mean log density of left-out samples. A stray one must not decide it."""
        heights = self(self.centres, left_out=True)
        return float(self.weights @ np.log(heights + 1e-3 * np.median(heights) + 1e-300))

    def regions(self, levels: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """For each level, the density on its region's edge, and the area in square degrees.

        A region holds that share of the samples, each judged without its own kernel. Its area is
        ∫ [p > edge] dΩ, by importance sampling from a broader copy of p.
        """
        heights, shares = self(self.centres, left_out=True), 1 - np.array(levels)
        edges = np.quantile(heights, shares, weights=self.weights, method="inverted_cdf")
        rng = np.random.default_rng(0)
        broad = replace(self, widths=1.5 * self.widths)
        rows = resample(self.weights, _DRAWS, rng)
        steps = rng.normal(size=(_DRAWS, 2)) * broad.widths[rows]
        points = self.centres[rows] + np.einsum("na,nai->ni", steps, self.axes[rows])
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        inside, cells = self(points) > edges[:, None], 1 / broad(points).clip(1e-300)
        return edges, (inside @ cells / _DRAWS).clip(max=4 * np.pi) * SQUARE_DEGREES
