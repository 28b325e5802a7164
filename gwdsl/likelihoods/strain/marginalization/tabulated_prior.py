"""A prior's log density tabulated as polynomial panels, which compiled loops can read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial

LOW, HIGH, CENTRAL = 0, 1, 2  # a panel's columns: its ends, then coefficients from the constant up
VARIATION = 3.0  # the most that the log density changes within a panel
_POINTS = np.linspace(-0.999, 0.999, 11)
_POWERS = polynomial.polyvander(_POINTS, 4)
_FITTING = np.linalg.pinv(_POWERS)
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(6)
_NEGLIGIBLE = 60.0


def fit_panels(
    log_density: Callable[[np.ndarray, np.ndarray], np.ndarray],
    edges: np.ndarray,
    tolerance: float,
    resolution: float,
) -> np.ndarray:
    """Sorted panels of shape (densities, panels, 7), from `edges` of shape (densities, edges).

    `log_density` takes points of shape (n, 11), and the index of each row's density. There is no
    panel where a density is zero, but the shorter lists are padded with panels of no mass.
    """
    edges, peaks = np.sort(edges, axis=1), np.full(len(edges), -np.inf)
    min_width = np.maximum(tolerance * 1e-3 * np.ptp(edges, axis=1), 8 * resolution)
    owners, places = np.nonzero(np.diff(edges) > 0)
    lows, highs, kept = edges[owners, places], edges[owners, places + 1], []
    while lows.size:
        widths = highs - lows
        values = log_density(lows[:, None] + widths[:, None] * (_POINTS + 1) / 2, owners)
        finite = np.isfinite(values)
        top = np.where(finite, values, -np.inf).max(axis=1)
        np.maximum.at(peaks, owners, top)
        values = np.where(finite, values, 0)
        # Not by BLAS, whose rounding would depend on the other densities.
        coefficients = np.einsum("pn,cn->pc", values, _FITTING)
        change = np.ptp(values, axis=1)
        misfit = abs(np.einsum("pc,nc->pn", coefficients, _POWERS) - values).max(axis=1)
        good = finite.all(axis=1) & (change <= VARIATION)
        good &= misfit < tolerance + 4 * change * resolution / widths
        smallest = widths < min_width[owners]
        coefficients[~good] = 0
        coefficients[~good, 0] = top[~good]
        matters = top > peaks[owners] - _NEGLIGIBLE
        rows = np.column_stack([owners, lows, highs, coefficients])
        kept.append(rows[matters & (good | smallest)])
        split = matters & ~good & ~smallest
        middles, owners = (lows + highs)[split] / 2, np.tile(owners[split], 2)
        lows, highs = np.r_[lows[split], middles], np.r_[middles, highs[split]]
    rows = np.concatenate(kept)
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    owners = rows[:, 0].astype(int)
    places = np.arange(len(rows)) - np.searchsorted(owners, owners)
    count = int(places.max(initial=0)) + 1
    panels = np.tile([0, 1, -np.inf, 0, 0, 0, 0], (len(edges), count, 1))
    panels[owners, places] = rows[:, 1:]
    return panels


def log_masses(panels: np.ndarray) -> np.ndarray:
    """ln of each panel's integral."""
    rises = polynomial.polyval(_GAUSS_POINTS, np.moveaxis(panels[..., CENTRAL + 1 :], -1, 0))
    sums = np.einsum("...n,n", np.exp(rises * _GAUSS_POINTS), _GAUSS_WEIGHTS)
    return panels[..., CENTRAL] + np.log(sums * (panels[..., HIGH] - panels[..., LOW]) / 2)


def in_steps(panels: np.ndarray, first: float, step: float) -> np.ndarray:
    """The same density, of (x - first) / step."""
    return (panels - [first, first, -np.log(step), 0, 0, 0, 0]) / [step, step, 1, 1, 1, 1, 1]


@dataclass(frozen=True, eq=False)
class TabulatedPrior:
    """One density's panels, for NumPy."""

    panels: np.ndarray

    @classmethod
    def of(cls, panels: np.ndarray) -> "TabulatedPrior":
        return cls(panels[panels[:, CENTRAL] > -np.inf])

    @property
    def edges(self) -> np.ndarray:
        return np.unique(self.panels[:, :CENTRAL])

    def log_density(self, x: np.ndarray) -> np.ndarray:
        own = self.panels[np.maximum(np.searchsorted(self.panels[:, LOW], x, "right") - 1, 0)]
        low, high, *coefficients = np.moveaxis(own, -1, 0)
        t = (2 * x - low - high) / (high - low)
        return np.where(abs(t) <= 1 + 1e-9, polynomial.polyval(t, coefficients, False), -np.inf)
