"""Find the spikes of a prior that a quadrature rule would miss, by comparison with its cdf."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_TOLERANCE = 1e-6  # of the prior's probability, in each cell
_MAX_CUTS = 500


def cuts_at_spikes(
    log_density: Function, cdf: Function, edges: np.ndarray, resolution: float
) -> np.ndarray:
    """The edges of the cells that must be bisected until ∫ density = cdf(high) - cdf(low).

    `resolution` is the smallest step that the two functions can resolve.
    """
    lows, highs, cuts = edges[:-1], edges[1:], np.empty(0)
    while lows.size and cuts.size < _MAX_CUTS:
        middles, halves = (lows + highs) / 2, (highs - lows) / 2
        heights = np.exp(log_density(middles[:, None] + halves[:, None] * _POINTS))
        error = abs(halves * (heights @ _WEIGHTS) - (cdf(highs) - cdf(lows)))
        missed = (error > _TOLERANCE + 4 * resolution * heights.max(axis=1)) & (halves > resolution)
        lows, middles, highs = lows[missed], middles[missed], highs[missed]
        cuts = np.unique(np.r_[cuts, lows, middles, highs])
        lows, highs = np.r_[lows, middles], np.r_[middles, highs]
    return cuts
