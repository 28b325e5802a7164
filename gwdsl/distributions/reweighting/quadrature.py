"""Adaptive Chebyshev quadrature of a weight against a distribution, to about nine digits.

The integrals are taken over s = Φ⁻¹(F(x)), where the distribution is a standard normal whatever its
scale, bounds and tails. Panels are halved until their last coefficients vanish.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

_DEGREE = 12
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE)).T
_TAIL = np.linspace(8.5, 37, 8)[1:]  # beyond 37, Φ(-s) underflows
_EDGES = np.concatenate([-_TAIL[::-1], np.linspace(-8.5, 8.5, 35), _TAIL])
# With these edges too, under 1% of the probability lies between adjacent nodes.
FINE_EDGES = np.setdiff1d(np.linspace(-1.5, 1.5, 25), _EDGES)
_SATURATED = 7.0  # past this, rounding may put x on a bound where the weight is infinite
_TOLERANCE = 1e-10
_NEGLIGIBLE = 1e-200  # more than the last panels hold of any weight that does not grow
_NARROWEST, _INSET = 1e-12, 1e-11
_MAX_PANELS = 4000  # for each row


@dataclass(frozen=True)
class Cumulative:
    """Panels in order of row, then of s. Each row is a separate integral."""

    rows: np.ndarray
    lows: np.ndarray
    widths: np.ndarray
    antiderivatives: np.ndarray  # (degree + 2, panels), Chebyshev, zero at each panel's start
    masses: np.ndarray
    totals: np.ndarray  # (rows,); NaN if the weight is negative or not integrable

    @cached_property
    def before(self) -> np.ndarray:
        """The row's integral up to each panel."""
        within = np.split(self.masses, np.searchsorted(self.rows, np.arange(1, len(self.totals))))
        return np.concatenate([np.r_[0, np.cumsum(row[:-1])] for row in within])

    def cdf(self, s: np.ndarray, rows: np.ndarray) -> np.ndarray:
        s = np.clip(s, _EDGES[0], _EDGES[-1])
        panels = self._panels(self.lows, s, rows)
        t = np.clip(2 * (s - self.lows[panels]) / self.widths[panels] - 1, -1, 1)
        inside = chebyshev.chebval(t, self.antiderivatives[:, panels], tensor=False)
        return np.clip((self.before[panels] + inside) / self.totals[rows], 0, 1)

    def quantile(self, p: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The inverse of `cdf`."""
        goal = p * self.totals[rows]
        panels = self._panels(self.before, goal, rows)
        series, goal = self.antiderivatives[:, panels], goal - self.before[panels]
        t = np.zeros(len(goal))
        for step in 0.5 ** np.arange(1, 13):
            t += np.where(chebyshev.chebval(t, series, tensor=False) < goal, step, -step)
        low, high, slope = t - step, t + step, chebyshev.chebder(series)
        for _ in range(2):
            excess = chebyshev.chebval(t, series, tensor=False) - goal
            shift = np.nan_to_num(excess / chebyshev.chebval(t, slope, tensor=False))
            t = np.clip(t - shift, low, high)
        return self.lows[panels] + self.widths[panels] * (t + 1) / 2 + 0 * goal

    def _panels(self, starts: np.ndarray, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # Complex numbers sort by their real part first, so this searches within each row.
        keys, sought = (r + 1j * np.nan_to_num(x) for r, x in ((self.rows, starts), (rows, values)))
        return np.maximum(np.searchsorted(keys, sought) - 1, np.searchsorted(self.rows, rows))


def _first_panels(
    cuts: np.ndarray, limits: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, start and width of each."""
    inside = np.where(abs(cuts) < _EDGES[-1], cuts, _EDGES[0])
    edges = np.sort(np.hstack([np.tile(_EDGES, (len(cuts), 1)), inside]))
    edges = edges if limits is None else edges.clip(*np.nan_to_num(limits).T[:, :, None])
    kept = (widths := np.diff(edges)) > _NARROWEST
    kept[:, 0] |= ~kept.any(axis=1)  # an empty row still has a panel
    rows, places = np.nonzero(kept)
    return rows, edges[rows, places].clip(_EDGES[0], _EDGES[-1]), widths[rows, places]


def integrate(
    weight: Callable[[np.ndarray, np.ndarray], np.ndarray],
    cuts: np.ndarray,
    limits: np.ndarray | None = None,
    jumps: bool = False,
) -> Cumulative:
    """∫ φ(s) weight(s, row) ds for each row of `cuts`, which holds further edges of panels.

    `limits` holds each row's two ends. A weight that `jumps` at edges is taken just inside them.
    """
    count, (rows, lows, widths) = len(cuts), _first_panels(cuts, limits)
    settled: list[tuple[np.ndarray, ...]] = []
    totals, broken, overflowed = np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)
    while rows.size:
        s = lows[:, None] + widths[:, None] * (_POINTS + 1) / 2
        if jumps:
            s[:, [0, -1]] += np.minimum(_INSET, widths / 1e3)[:, None] * [1, -1]
        values = weight(s.ravel(), rows.repeat(len(_POINTS))).reshape(s.shape)
        lost = ~np.isfinite(values)
        # One point may be singular, as in ln|x|. Whether it integrates shows as its panel shrinks.
        saturated = abs(s) >= _SATURATED
        invalid = (values < 0).any(axis=1) | (np.sum(lost & ~saturated, axis=1) > 1)
        broken[rows[invalid & (widths > 0)]] = True
        overflowed[rows[(lost & saturated).any(axis=1)]] = True
        values = np.where(lost, 0, values) * np.exp(-s * s / 2) / np.sqrt(2 * np.pi)
        coefficients = np.einsum("ij,jk->ki", values, _TO_COEFFICIENTS) * widths / 2
        antiderivatives = chebyshev.chebint(coefficients, lbnd=-1)
        masses = antiderivatives.sum(axis=0).clip(0)
        estimates = totals + np.bincount(rows, masses, count)
        rough = abs(coefficients[-2:]).sum(axis=0) > _TOLERANCE * estimates[rows] + 1e-305
        broken |= np.bincount(rows, rough, count) > _MAX_PANELS
        broken[rows[(widths <= _NARROWEST) & (masses > 1e-3 * estimates[rows])]] = True
        rough &= (widths > _NARROWEST) & ~broken[rows]
        settled.append(tuple(a[..., ~rough] for a in (rows, lows, widths, antiderivatives, masses)))
        totals += np.bincount(rows[~rough], masses[~rough], count)
        rows, widths = rows[rough].repeat(2), widths[rough].repeat(2) / 2
        lows = lows[rough].repeat(2) + widths * (np.arange(len(rows)) % 2)

    columns = [np.concatenate(parts, axis=-1) for parts in zip(*settled, strict=True)]
    order = np.lexsort((columns[1], columns[0]))
    rows, lows, widths, antiderivatives, masses = (column[..., order] for column in columns)
    # An integral that is still growing where floating point ends does not converge.
    limit = np.where(overflowed, _SATURATED, _EDGES[-2])[rows]
    outermost = np.bincount(rows, masses * (abs(lows + widths / 2) > limit), count)
    broken |= outermost > 1e-4 * totals + _NEGLIGIBLE
    return Cumulative(rows, lows, widths, antiderivatives, masses, np.where(broken, np.nan, totals))
