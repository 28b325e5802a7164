"""A proposal for the arrival time, adapted to one waveform's matched-filter series, compiled.

In the loudest detector the density is exp(β s), where s is its score, times the probability that an
extrinsic sample then reaches each other detector at a high score (after Roulet et al. 2024,
arXiv:2404.02435). Times are in steps of the series.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gwdsl.graph.backends.jit import kernel
from gwdsl.graph.backends.llvm.tracing import WIDTH, Array, Tracer, vectorized
from gwdsl.likelihoods.strain.numerics import MARGIN, interpolate, writable

_BETA = 0.75  # the inverse temperature
_NEGLIGIBLE = 1e-5  # of the best cell's mass; lighter cells are left to the draws from the prior
_MAX_PIECES = 64  # per cell


class Delays(NamedTuple):
    """The prior of the arrival times, from the extrinsic samples and the time's prior."""

    prior: np.ndarray  # (detectors, cells): the probability of arriving in each cell
    lags: np.ndarray  # (detectors, detectors, 2L + 1): that of each difference of cells


class Arrivals(NamedTuple):
    """A piecewise-constant proposal for each row. Each cell has `split` pieces, or none."""

    anchor: Any  # the loudest detector
    split: Any
    pieces: Any  # their number
    score: Any  # Σ max s
    first_pieces: Any  # (rows, cells); -1 where there is none
    starts: Any  # (rows, pieces)
    cdf: Any  # unnormalized, at the start of each piece and the end of the last


def scores_of(z: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """|W z|² / 2, from z of shape (rows, detectors, size, times) and lower triangular W."""
    scores = np.empty(z.shape[:2] + z.shape[3:])
    _scores(writable(z), writable(whitening), scores)
    return scores


@vectorized
def _scores(simd: Tracer, z: Array, whitening: Array, scores: Array) -> None:
    (rows, detectors, size, _), last = z.shape, scores.shape[2] - WIDTH // 2
    for row in simd.range(rows):
        for k in simd.range(detectors):
            for cell in simd.range(scores.shape[2], WIDTH // 2):
                cell, squares = simd.where(cell < last, cell, last), simd.zeros()
                for b in simd.range(size):
                    real, imag = simd.zeros(), simd.zeros()
                    for a in simd.range(b + 1):
                        factor, own = whitening.complex(row, k, b, a), z.block(row, k, a, 2 * cell)
                        real.value += factor.real * own
                        imag.value += factor.imag * own
                    white = real.value + simd.times_i(imag.value)
                    squares.value += white * white
                both = (squares.value + squares.value.shuffled([i ^ 1 for i in range(WIDTH)])) / 2
                scores[row, k, cell] = both.shuffled(range(0, WIDTH, 2))


def delays_of(delays: np.ndarray, masses: np.ndarray) -> Delays:
    """From delays of shape (samples, detectors), and the time prior's mass in each cell."""

    def histogram(lags: np.ndarray, most: int) -> np.ndarray:
        counts = np.bincount(lags.round().astype(int) + most, minlength=2 * most + 1)
        return np.convolve(counts / len(lags), [0.25, 0.5, 0.25], "same")

    some = delays[:4096].T
    most, farthest = int(np.ptp(some, axis=0).max()) + 2, int(abs(some).max()) + 2
    prior = [np.convolve(masses, histogram(own, farthest))[farthest:-farthest] for own in some]
    return Delays(np.array(prior), np.array([[histogram(b - a, most) for b in some] for a in some]))


def fit(scores: np.ndarray, delays: Delays) -> Arrivals:
    """From scores of shape (rows, detectors, cells)."""
    (rows, detectors, cells), width = scores.shape, delays.lags.shape[2]
    starts, cdf = np.empty((2, rows, 4 * cells + 8 * _MAX_PIECES + 1))
    (anchor, split, pieces), first_pieces = np.empty((3, rows), int), np.empty((rows, cells), int)
    found = Arrivals(anchor, split, pieces, np.empty(rows), first_pieces, starts, cdf)
    _fit(scores, delays, found, np.zeros((detectors, cells + width)), np.empty(cells))
    return found


@kernel
def _fit(
    scores: np.ndarray, delays: Delays, out: Arrivals, padded: np.ndarray, masses: np.ndarray
) -> None:
    (rows, detectors, cells), width = scores.shape, delays.lags.shape[2]
    for row in range(rows):
        anchor, highest, sharpest, out.score[row] = 0, -1.0, 0.0, 0.0
        for k in range(detectors):
            s, heights, best, curve = scores[row, k], padded[k, width // 2 :], 0.0, 0.0
            for j in range(MARGIN - 1, cells - MARGIN):
                bend = max(0.0, s[j] + s[j + 1] - s[j - 1] - s[j + 2]) / 2
                heights[j] = max(s[j], s[j + 1]) + bend / 8
                if heights[j] > best and delays.prior[k, j] > 0:
                    best, curve = heights[j], bend
            for j in range(MARGIN - 1, cells - MARGIN):
                fall = _BETA * min(heights[j] - best, 0.0)
                heights[j] = math.exp(fall) if fall > -25 else 0.0
            out.score[row] += best
            if best > highest:
                anchor, highest, sharpest = k, best, curve

        own, top, kept = padded[anchor, width // 2 :], 0.0, 0
        for j in range(cells):
            mass = own[j] * delays.prior[anchor, j]
            for k in range(detectors if mass > 0 else 0):
                if k != anchor:
                    overlap, lags, others = 1e-9, delays.lags[anchor, k], padded[k, j:]
                    for lag in range(width):
                        overlap += lags[lag] * others[lag]
                    mass *= overlap
            masses[j], top = mass, max(top, mass)
        for j in range(cells):
            kept += masses[j] > _NEGLIGIBLE * top

        starts, cdf, first_pieces = out.starts[row], out.cdf[row], out.first_pieces[row]
        capacity = (len(starts) - 1) // max(kept, 1)
        split = max(min(1 + int(1.3 * math.sqrt(sharpest)), _MAX_PIECES, capacity), 1)
        pieces, cdf[0] = 0, 0.0
        for j in range(cells):
            first_pieces[j] = pieces if masses[j] > _NEGLIGIBLE * top else -1
            for part in range(split if first_pieces[j] >= 0 else 0):
                score = interpolate(scores[row, anchor], j, (part + 0.5) / split).real
                mass = masses[j] / own[j] * math.exp(min(_BETA * (score - highest), 100.0))
                starts[pieces], cdf[pieces + 1] = j + part / split, cdf[pieces] + mass
                pieces += 1
        out.anchor[row], out.split[row] = anchor, split
        out.pieces[row] = pieces if cdf[pieces] > 0 else 0
