"""A density of arrival times that follows one waveform's matched filters, compiled.

The loudest detector's time goes as exp(β s), where s is its score, times the chance that a source
in the bank then reaches each other detector at a good time (after Roulet et al. 2024,
arXiv:2404.02435). Times count in steps of the series.
"""

import math
from typing import NamedTuple

import numpy as np

from gwdsl.graph.backends.jit import helper
from gwdsl.likelihoods.strain.numerics import MARGIN, interpolate, position_in

_WARMTH = 0.75  # β
_FAINT = 1e-5  # of the best cell, below which one is left to the draws from the prior
_FINEST = 64  # pieces in a cell


class Delays(NamedTuple):
    """What the bank and the time's prior say of arrivals."""

    reach: np.ndarray  # (detectors, cells): the chance of each cell
    lags: np.ndarray  # (detectors, detectors, 2L + 1): of the second's cell less the first's


class Arrivals(NamedTuple):
    """Room for the density: it is constant in each piece, and each cell has as many or none."""

    heights: np.ndarray  # (detectors, cells + 2L), zero in the margins
    masses: np.ndarray  # (cells,)
    first_pieces: np.ndarray  # (cells,); -1 where there is none
    starts: np.ndarray  # of the pieces
    below: np.ndarray  # the mass below each piece, and then the whole


def delays_of(delays: np.ndarray, masses: np.ndarray) -> Delays:
    """From the bank's delays (members, detectors), and the time prior's mass in each cell."""

    def spread(lags: np.ndarray, most: int) -> np.ndarray:
        counts = np.bincount(lags.round().astype(int) + most, minlength=2 * most + 1)
        return np.convolve(counts / len(lags), [0.25, 0.5, 0.25], "same")

    some = delays[:4096].T
    most, farthest = int(np.ptp(some, axis=0).max()) + 2, int(abs(some).max()) + 2
    reach = [np.convolve(masses, spread(own, farthest))[farthest:-farthest] for own in some]
    return Delays(np.array(reach), np.array([[spread(b - a, most) for b in some] for a in some]))


def room_for(delays: Delays) -> Arrivals:
    (detectors, cells), width = delays.reach.shape, delays.lags.shape[2]
    heights, pieces = np.zeros((detectors, cells + width)), 4 * cells + 8 * _FINEST
    return Arrivals(heights, np.empty(cells), np.empty(cells, int), *np.empty((2, pieces + 1)))


@helper
def follow(scores: np.ndarray, delays: Delays, out: Arrivals) -> tuple[int, int, int, float]:
    """Fill `out`. Return the loudest detector, the pieces in a cell and in all, and Σ max s."""
    (detectors, cells), width = scores.shape, delays.lags.shape[2]
    anchor, highest, sharpest, whole = 0, -1.0, 0.0, 0.0
    for k in range(detectors):
        s, heights, best, curve = scores[k], out.heights[k, width // 2 :], 0.0, 0.0
        for j in range(MARGIN - 1, cells - MARGIN):
            bend = max(0.0, s[j] + s[j + 1] - s[j - 1] - s[j + 2]) / 2
            heights[j] = max(s[j], s[j + 1]) + bend / 8
            if heights[j] > best and delays.reach[k, j] > 0:
                best, curve = heights[j], bend
        for j in range(MARGIN - 1, cells - MARGIN):
            fall = _WARMTH * min(heights[j] - best, 0.0)
            heights[j] = math.exp(fall) if fall > -25 else 0.0
        whole += best
        if best > highest:
            anchor, highest, sharpest = k, best, curve

    own, top, kept = out.heights[anchor, width // 2 :], 0.0, 0
    for j in range(cells):
        mass = own[j] * delays.reach[anchor, j]
        for k in range(detectors if mass > 0 else 0):
            if k != anchor:
                chance, lags, others = 1e-9, delays.lags[anchor, k], out.heights[k, j:]
                for lag in range(width):
                    chance += lags[lag] * others[lag]
                mass *= chance
        out.masses[j], top = mass, max(top, mass)
    for j in range(cells):
        kept += out.masses[j] > _FAINT * top

    split = min(1 + int(1.3 * math.sqrt(sharpest)), _FINEST, (len(out.starts) - 1) // max(kept, 1))
    pieces, out.below[0] = 0, 0.0
    for j in range(cells):
        out.first_pieces[j] = pieces if out.masses[j] > _FAINT * top else -1
        for part in range(split if out.first_pieces[j] >= 0 else 0):
            score = interpolate(scores[anchor], j, (part + 0.5) / split).real
            mass = out.masses[j] / own[j] * math.exp(min(_WARMTH * (score - highest), 100.0))
            out.starts[pieces], out.below[pieces + 1] = j + part / split, out.below[pieces] + mass
            pieces += 1
    return anchor, split, pieces if out.below[pieces] > 0 else 0, whole


@helper
def arrival_at(arrivals: Arrivals, split: int, pieces: int, u: float, v: float) -> float:
    piece = position_in(arrivals.below, pieces, u * arrivals.below[pieces])
    return arrivals.starts[piece] + v / split


@helper
def arrival_density(arrivals: Arrivals, split: int, pieces: int, t: float) -> float:
    if arrivals.first_pieces[int(t)] < 0:
        return 0.0
    piece = arrivals.first_pieces[int(t)] + int((t - int(t)) * split)
    return split * (arrivals.below[piece + 1] - arrivals.below[piece]) / arrivals.below[pieces]
