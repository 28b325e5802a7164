"""A proposal for the arrival time, adapted to one waveform's matched-filter series, compiled.

In the loudest detector the density is exp(β s), where s is its score, times the probability that an
extrinsic sample then reaches each other detector at a high score (after Roulet et al. 2024,
arXiv:2404.02435). Times are in steps of the series.
"""

import math
from typing import NamedTuple

import numpy as np

from gwdsl.graph.backends.jit import helper
from gwdsl.likelihoods.strain.numerics import MARGIN, interpolate, position_in

_BETA = 0.75  # the inverse temperature
_NEGLIGIBLE = 1e-5  # of the best cell's mass; lighter cells are left to the draws from the prior
_MAX_PIECES = 64  # per cell


class Delays(NamedTuple):
    """The prior of the arrival times, from the extrinsic samples and the time's prior."""

    prior: np.ndarray  # (detectors, cells): the probability of arriving in each cell
    lags: np.ndarray  # (detectors, detectors, 2L + 1): that of each difference of cells


class Arrivals(NamedTuple):
    """Workspace for the piecewise-constant proposal. Each cell has `split` pieces, or none."""

    heights: np.ndarray  # (detectors, cells + 2L), zero in the margins
    masses: np.ndarray  # (cells,)
    first_pieces: np.ndarray  # (cells,); -1 where there is none
    starts: np.ndarray  # of the pieces
    cdf: np.ndarray  # unnormalized, at the start of each piece and the end of the last


def delays_of(delays: np.ndarray, masses: np.ndarray) -> Delays:
    """From delays of shape (samples, detectors), and the time prior's mass in each cell."""

    def histogram(lags: np.ndarray, most: int) -> np.ndarray:
        counts = np.bincount(lags.round().astype(int) + most, minlength=2 * most + 1)
        return np.convolve(counts / len(lags), [0.25, 0.5, 0.25], "same")

    some = delays[:4096].T
    most, farthest = int(np.ptp(some, axis=0).max()) + 2, int(abs(some).max()) + 2
    prior = [np.convolve(masses, histogram(own, farthest))[farthest:-farthest] for own in some]
    return Delays(np.array(prior), np.array([[histogram(b - a, most) for b in some] for a in some]))


def allocate(delays: Delays) -> Arrivals:
    (detectors, cells), width = delays.prior.shape, delays.lags.shape[2]
    heights, pieces = np.zeros((detectors, cells + width)), 4 * cells + 8 * _MAX_PIECES
    return Arrivals(heights, np.empty(cells), np.empty(cells, int), *np.empty((2, pieces + 1)))


@helper
def fit(scores: np.ndarray, delays: Delays, out: Arrivals) -> tuple[int, int, int, float]:
    """Fill `out`. Return the loudest detector, the pieces per cell and in total, and Σ max s."""
    (detectors, cells), width = scores.shape, delays.lags.shape[2]
    anchor, highest, sharpest, whole = 0, -1.0, 0.0, 0.0
    for k in range(detectors):
        s, heights, best, curve = scores[k], out.heights[k, width // 2 :], 0.0, 0.0
        for j in range(MARGIN - 1, cells - MARGIN):
            bend = max(0.0, s[j] + s[j + 1] - s[j - 1] - s[j + 2]) / 2
            heights[j] = max(s[j], s[j + 1]) + bend / 8
            if heights[j] > best and delays.prior[k, j] > 0:
                best, curve = heights[j], bend
        for j in range(MARGIN - 1, cells - MARGIN):
            fall = _BETA * min(heights[j] - best, 0.0)
            heights[j] = math.exp(fall) if fall > -25 else 0.0
        whole += best
        if best > highest:
            anchor, highest, sharpest = k, best, curve

    own, top, kept = out.heights[anchor, width // 2 :], 0.0, 0
    for j in range(cells):
        mass = own[j] * delays.prior[anchor, j]
        for k in range(detectors if mass > 0 else 0):
            if k != anchor:
                overlap, lags, others = 1e-9, delays.lags[anchor, k], out.heights[k, j:]
                for lag in range(width):
                    overlap += lags[lag] * others[lag]
                mass *= overlap
        out.masses[j], top = mass, max(top, mass)
    for j in range(cells):
        kept += out.masses[j] > _NEGLIGIBLE * top

    capacity = (len(out.starts) - 1) // max(kept, 1)
    split = min(1 + int(1.3 * math.sqrt(sharpest)), _MAX_PIECES, capacity)
    pieces, out.cdf[0] = 0, 0.0
    for j in range(cells):
        out.first_pieces[j] = pieces if out.masses[j] > _NEGLIGIBLE * top else -1
        for part in range(split if out.first_pieces[j] >= 0 else 0):
            score = interpolate(scores[anchor], j, (part + 0.5) / split).real
            mass = out.masses[j] / own[j] * math.exp(min(_BETA * (score - highest), 100.0))
            out.starts[pieces], out.cdf[pieces + 1] = j + part / split, out.cdf[pieces] + mass
            pieces += 1
    return anchor, split, pieces if out.cdf[pieces] > 0 else 0, whole


@helper
def draw(arrivals: Arrivals, split: int, pieces: int, u: float, v: float) -> float:
    piece = position_in(arrivals.cdf, pieces, u * arrivals.cdf[pieces])
    return arrivals.starts[piece] + v / split


@helper
def density(arrivals: Arrivals, split: int, pieces: int, t: float) -> float:
    if arrivals.first_pieces[int(t)] < 0:
        return 0.0
    piece = arrivals.first_pieces[int(t)] + int((t - int(t)) * split)
    return split * (arrivals.cdf[piece + 1] - arrivals.cdf[piece]) / arrivals.cdf[pieces]
