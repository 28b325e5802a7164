"""A prior's log density as polynomial pieces, which compiled loops can read."""

import numpy as np
from numpy.polynomial import polynomial

from gwdsl.graph.jit import helper
from gwdsl.likelihoods.strain.marginals import Line

LOW, HIGH, CENTRAL = 0, 1, 2  # a panel's columns: its ends, then coefficients from the constant up
VARIATION = 3.0  # the most that the log density changes within a panel

_POINTS = np.linspace(-0.999, 0.999, 11)
_POWERS = polynomial.polyvander(_POINTS, 4)
_NEGLIGIBLE = 60.0


def fit_panels(line: Line, widest: float) -> np.ndarray:
    """Shape (panels, 7), in order. Where the prior is zero there is no panel."""
    whole = np.ptp(line.edges)
    counts = np.ceil(np.diff(line.edges) / min(widest, whole)).astype(int)
    pieces = map(np.linspace, line.edges[:-1], line.edges[1:], counts + 1)
    edges = np.unique(np.concatenate(list(pieces)))
    lows, highs, kept, peak = edges[:-1], edges[1:], [], -np.inf
    while lows.size:
        widths = highs - lows
        values = line.log_density(lows[:, None] + widths[:, None] * (_POINTS + 1) / 2)
        finite = np.isfinite(values)
        top = np.where(finite, values, -np.inf).max(axis=1)
        peak = max(peak, top.max())
        values = np.where(finite, values, 0)
        coefficients = values @ np.linalg.pinv(_POWERS).T
        change = np.ptp(values, axis=1)
        misfit = abs(coefficients @ _POWERS.T - values).max(axis=1)
        good = finite.all(axis=1) & (change <= VARIATION)
        good &= misfit < 1e-5 + 4 * change * line.resolution / widths
        smallest = widths < max(1e-8 * whole, 8 * line.resolution)
        coefficients[~good] = 0
        coefficients[~good, 0] = top[~good]
        matters = top > peak - _NEGLIGIBLE
        kept.append(np.column_stack([lows, highs, coefficients])[matters & (good | smallest)])
        split = matters & ~good & ~smallest
        middles = (lows + highs)[split] / 2
        lows, highs = np.r_[lows[split], middles], np.r_[middles, highs[split]]
    panels = np.concatenate(kept)
    return panels[np.argsort(panels[:, LOW])]


@helper
def log_prior(panels: np.ndarray, panel: int, x: float) -> float:
    low, high = panels[panel, LOW], panels[panel, HIGH]
    t = (2 * x - low - high) / (high - low)
    value = 0.0
    for column in range(6, HIGH, -1):
        value = value * t + panels[panel, column]
    return value
