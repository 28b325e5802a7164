"""Credible regions of two variables, by kernel density estimation from weighted samples."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

CELLS = 96
_BANDWIDTH_FACTORS = (1.0, 0.7, 0.5, 0.35, 0.25)
_TOLERANCE = 0.04  # the loss in mean log density that is accepted for a smoother picture


def smoothed(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The unnormalized density on the unit square, at the centres of (CELLS, CELLS) cells.

    The kernel is a Gaussian with the samples' covariance and Scott's bandwidth, or a narrower one
    if leave-one-out cross-validation clearly prefers it. It is divided by its mass inside the
    square, so that a density does not fade towards a bound.
    """
    inside = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)
    points = np.array([x[inside], y[inside]]) * CELLS
    weights = weights[inside] / weights[inside].sum()
    if len(weights) < 3:
        return np.zeros((CELLS, CELLS))
    cells = tuple(points.astype(int).clip(max=CELLS - 1))
    counts = np.bincount(cells[0] * CELLS + cells[1], weights, CELLS**2).reshape(CELLS, CELLS)
    covariance = np.cov(points, aweights=weights, ddof=0) * (weights @ weights) ** (1 / 3)
    size = (2 * CELLS, 2 * CELLS)
    spectra = fft.rfft2([counts, np.ones_like(counts)], size)
    steps = fft.fftfreq(2 * CELLS, 1 / (2 * CELLS))
    u, v, found = steps[:, None], steps[None, :], []
    for factor in _BANDWIDTH_FACTORS:
        (a, b), (_, c) = np.linalg.inv(covariance * factor**2 + 0.5 * np.eye(2))
        kernel = np.exp(-np.minimum(a * u * u + 2 * b * u * v + c * v * v, 100) / 2)
        sums, masses = fft.irfft2(spectra * fft.rfft2(kernel), size)[:, :CELLS, :CELLS]
        left_out = (sums[cells] - weights) / masses[cells]
        found.append((weights @ np.log(left_out.clip(1e-7)), sums / masses))
    best = max(score for score, _ in found)
    return next(density for score, density in found if score >= best - _TOLERANCE)


def thresholds(
    density: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Contour heights that enclose the fractions `levels` of the samples, despite smoothing."""
    inside = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)
    points = np.where(inside, [x, y], 0) * CELLS - 0.5
    heights = ndimage.map_coordinates(density, points, order=1, mode="nearest") * inside
    below = np.quantile(heights, 1 - np.array(levels), weights=weights, method="inverted_cdf")
    return below.clip(1e-9 * density.max())
