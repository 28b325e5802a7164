"""Adaptive Clenshaw-Curtis quadrature of many integrals at once, to about nine digits."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

NODES = 18  # an even number, so that none lies on a singularity at the middle of a panel
_POINTS = chebyshev.chebpts2(NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))
_MEAN = np.array([1 / (1 - k * k) if k % 2 == 0 else 0 for k in range(NODES)]) @ _TO_SERIES
_TOLERANCE = 1e-9  # of a panel's last coefficients, relative to ∫ |f| of its row
_UNRESOLVED = 1e-6  # the part of ∫ |f| that may lie within rounding error of a singularity
_ROUNDS, _MAX_PANELS = 300, 2000  # the second is for each row, in one round
# The lengths that are tried as the scale of an infinite tail. Units make any of them plausible.
SCALES = 10.0 ** np.arange(-39, 41)

Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of x (panels, NODES), and their rows


def integrate(
    function: Integrand, edges: np.ndarray, pieces: int, signed: bool, offset: float = 0.0
) -> np.ndarray:
    """∫ function dx for each row of `edges`, which holds the two limits and then any breakpoints.

    It is NaN unless it converges; and if the integrand is negative, unless that is `signed`.
    The range starts in `pieces` parts, whose edges are moved by `offset` of a part.
    """
    count = len(edges)
    panels = _first_panels(function, edges, pieces, offset)
    totals, sizes, lost = np.zeros((3, count))
    broken = np.isnan(edges[:, :2]).any(axis=1)
    for _ in range(_ROUNDS):
        if not panels.size:
            break
        rows, (low, high) = panels[0].astype(int), panels[1:3]
        values, width = _values(function, panels), high - low
        broken[rows[~(np.isfinite(values) & (signed | (values >= 0))).all(axis=1)]] = True
        means, moduli = (np.einsum("ij,j->i", each, _MEAN) for each in (values, abs(values)))
        last = abs(np.einsum("ij,kj->ik", values, _TO_SERIES[-2:])).sum(axis=1)
        # A singularity at an end must not loosen the tolerance of the other panels.
        size = sizes + np.bincount(rows, width * abs(values[:, 1:-1]).mean(axis=1), count)
        rough = width * last > _TOLERANCE * size[rows] + 1e-305
        stuck = rough & (width < 1e-14 * abs(high) + 1e-280)
        lost += np.bincount(rows[stuck], (width * moduli)[stuck], count)
        broken |= np.bincount(rows, rough, count) > _MAX_PANELS
        rough &= ~stuck & ~broken[rows]
        totals += np.bincount(rows[~rough], (width * means)[~rough], count)
        sizes += np.bincount(rows[~rough], (width * moduli)[~rough], count)
        panels = _divided(panels[:, rough], values[rough])
    broken[panels[0].astype(int)] = True
    return np.where(broken | (lost > _UNRESOLVED * sizes), np.nan, totals)


def _values(function: Integrand, panels: np.ndarray) -> np.ndarray:
    """A panel is its row, its ends, an origin and a scale.

    With a scale, it is a part of a tail, in which x = origin + scale (1 - t) / t for 0 < t < 1.
    """
    rows, low, high, origin, scale = panels[:, :, None]
    middle, half = (high + low) / 2, (high - low) / 2
    inset = np.minimum(1e-12 * abs(middle) + 1e-13 * half, 1e-3 * half)  # past an edge's rounding
    t = np.clip(middle + half * _POINTS, low + inset, high - inset)
    if not scale.any():
        values = np.array(function(t, rows[:, 0].astype(int)), float)
    else:
        x = np.where(scale, origin + scale * (1 - t) / t, t)
        values = function(x, rows[:, 0].astype(int)) * np.where(scale, abs(scale) / t, 1)
        values /= np.where(scale, t, 1)
    values[:, [0, -1]] = np.nan_to_num(values[:, [0, -1]], posinf=0, neginf=0)
    return values


def _divided(panels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In halves, except across a wide positive range, and next to a singularity at zero."""
    low, high = panels[1:3]
    cut = np.where((low > 0) & (4 * low < high), np.sqrt(low) * np.sqrt(high), (low + high) / 2)
    steep = abs(values[:, [0, -1]]) > 10 * abs(values[:, [1, -2]])
    cut = np.where((low == 0) & steep[:, 0], high / 16, cut)
    cut = np.where((high == 0) & steep[:, 1], low / 16, cut)
    parts = panels.repeat(2, axis=1)
    parts[2, ::2] = parts[1, 1::2] = cut
    return parts


def _first_panels(function: Integrand, edges: np.ndarray, pieces: int, offset: float) -> np.ndarray:
    low, high = edges[:, :1], edges[:, 1:2]
    inner = np.hstack([edges, np.where((low == -np.inf) & (high == np.inf), 0, np.nan)])
    inner = np.where((low <= inner) & (inner <= high) & np.isfinite(inner), inner, np.nan)
    first, last = (each.reduce(inner, axis=1, keepdims=True) for each in (np.fmin, np.fmax))
    shares = (np.arange(pieces) + offset) / pieces
    cuts = np.sort(np.hstack([inner, first + (last - first) * shares]))
    rows, places = np.nonzero(np.diff(cuts) > 0)
    found = [np.array([rows, cuts[rows, places], cuts[rows, places + 1], 0 * rows, 0 * rows])]
    for sign, limit, origins in (-1, low, first), (1, high, last):
        rows = np.flatnonzero((sign * limit == np.inf) & (low < high))
        if rows.size:
            scales = _scales(function, rows, origins[rows], sign)
            ends = np.unique([0, *shares, 1])
            for a, b in zip(ends, ends[1:], strict=False):
                found.append(np.array(np.broadcast_arrays(rows, a, b, origins[rows, 0], scales)))
    return np.hstack(found)


def _scales(function: Integrand, rows: np.ndarray, origins: np.ndarray, sign: int) -> np.ndarray:
    """The signed length from each origin at which the integrand is largest, per unit of its log."""
    lengths = np.pad(SCALES, (0, -len(SCALES) % NODES), "edge")
    x = (origins + sign * lengths).reshape(-1, NODES)
    values = function(x, rows.repeat(len(lengths) // NODES)).reshape(len(rows), -1)
    heights = np.nan_to_num(abs(values) * lengths, posinf=0)
    usual = abs(origins[:, 0]) + (origins[:, 0] == 0)
    return sign * np.where(heights.any(axis=1), lengths[heights.argmax(axis=1)], usual)
