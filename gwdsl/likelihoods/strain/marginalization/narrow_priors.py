"""Find where a rule of quadrature would step over part of a prior, from its known cumulative."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_TOLERANCE = 1e-6  # of the prior's probability, in each cell
_MOST_CUTS = 500


def cuts_at_spikes(
    log_density: Function, below: Function, edges: np.ndarray, resolution: float
) -> np.ndarray:
    """The edges of each cell that has to be halved until ∫ density = below(high) - below(low).

    `resolution` is the smallest step that the two functions can tell.
    """
    lows, highs, cuts = edges[:-1], edges[1:], np.empty(0)
    while lows.size and cuts.size < _MOST_CUTS:
        middles, halves = (lows + highs) / 2, (highs - lows) / 2
        heights = np.exp(log_density(middles[:, None] + halves[:, None] * _POINTS))
        error = abs(halves * (heights @ _WEIGHTS) - (below(highs) - below(lows)))
        missed = (error > _TOLERANCE + 4 * resolution * heights.max(axis=1)) & (halves > resolution)
        lows, middles, highs = lows[missed], middles[missed], highs[missed]
        cuts = np.unique(np.r_[cuts, lows, middles, highs])
        lows, highs = np.r_[lows, middles], np.r_[middles, highs]
    return cuts
