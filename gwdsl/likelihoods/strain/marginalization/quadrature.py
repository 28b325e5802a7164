"""The marginalized likelihood by dense quadrature in NumPy: the slow reference for the rest.

With z(t) = Σ 4Δf d* h exp(-2πi f t) / P and ρ² = ⟨h, h⟩ at the reference distance, and a signal
scaled by s, the likelihood ratio is exp(s Re z - s²ρ²/2). Averaged over the phase it is
I0(s|z|) exp(-s²ρ²/2) (Thrane & Talbot 2019, appendix C).
"""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from gwdsl.errors import RunError
from gwdsl.likelihoods.strain.marginalization.marginals import MIN_STEPS, Marginals, Prior1D
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import TabulatedPrior
from gwdsl.likelihoods.strain.model.inner_products import time_series
from gwdsl.physics.waveforms import Grid

_Density = Prior1D | TabulatedPrior
_OVERSAMPLING = 32
_MAX_PANELS = 2**22


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Its methods take `filtered` = 4Δf d* h / P, summed over detectors: (rows, frequencies)."""

    marginals: Marginals
    grid: Grid

    def peak(self, filtered: np.ndarray) -> np.ndarray:
        """The time at which |z| is greatest, in the prior's coordinate."""
        assert self.marginals.time
        edges = self.marginals.time.edges
        times = np.linspace(edges[0], edges[-1], 2 + int(np.ptp(edges) * self.grid.frequencies[-1]))
        return np.array([times[abs(self._z_at(row, times, 4)).argmax()] for row in filtered])

    def log_ratio(self, filtered: np.ndarray, norm: np.ndarray, priors: np.ndarray) -> np.ndarray:
        """ln(L / Z_N). `priors` holds the distance's panels, and may have one row for all."""
        distances = cycle(map(self.marginals.distance_prior, priors))
        return np.array(list(map(self._at, filtered, norm, distances)))

    def _at(self, filtered: np.ndarray, norm: float, distance: _Density | None) -> float:
        from scipy.special import logsumexp

        if distance and not len(distance.edges):
            return -np.inf
        if not 0 < norm < np.inf:
            return 0.0 if norm == 0 else np.nan
        part = np.abs if self.marginals.phase else np.real
        if not (time := self.marginals.time):
            return self._given_z(part(filtered.sum(keepdims=True)), norm, distance)[0]
        # The peak is about 1/(2π f ρ) wide, so the step shrinks as the signal gets louder.
        power = abs(filtered)
        frequency = np.sqrt(power**2 @ self.grid.frequencies**2 / max(power @ power, 1e-300))
        loudest = abs(self._z_at(filtered, self.peak(filtered[None]), 4))[0] + 1e-9
        scale = 1.0
        if distance:
            scale = np.clip(loudest / norm, *np.exp(-distance.edges[[-1, 0]]))
        sharpness = 2 * np.pi * max(frequency, 1) * np.sqrt(max(scale * loudest, 25))
        times, log_weights = gauss_rule(time, 1.5 / sharpness)
        z = part(self._z_at(filtered, times, _OVERSAMPLING))
        return logsumexp(self._given_many_z(z, norm, distance) + log_weights)

    def _z_at(self, filtered: np.ndarray, times: np.ndarray, oversampling: int) -> np.ndarray:
        """z(t), by a Fourier transform and a spline."""
        length = oversampling * self.grid.band[1]
        position = times * length * self.grid.spacing
        steps = np.arange(int(position.min()) - 8, int(position.max()) + 9)
        shifted = filtered * np.exp(-2j * np.pi * self.grid.bins * steps[0] / length)
        series = time_series(shifted, self.grid.band[0], length, len(steps))
        return _spline(steps, series, position)

    def _given_many_z(self, z: np.ndarray, norm: float, distance: _Density | None) -> np.ndarray:
        """`_given_z` for many values, by a spline over those that are not negligible."""
        if not distance or not np.ptp(z):
            return self._given_z(z, norm, distance)
        coarse = np.linspace(z.min(), z.max(), 24)
        values = self._given_z(coarse, norm, distance)
        cutoff = coarse[max(0, np.searchsorted(values, values[-1] - 60) - 1)]
        fine = np.linspace(cutoff, z.max(), 160)
        smooth = _spline(fine, self._given_z(fine, norm, distance), z)
        return np.where(z < cutoff, -np.inf, smooth)

    def _given_z(self, z: np.ndarray, norm: float, distance: _Density | None) -> np.ndarray:
        """ln of the ratio, averaged over phase and distance, for each Re z or |z|."""
        from scipy.special import i0e, logsumexp

        scale, log_weights = np.ones(1), np.zeros(1)
        if distance:
            step = 2 / max(10, z.max() / np.sqrt(norm))
            logs, log_weights = gauss_rule(distance, step, 4 * _MAX_PANELS // max(4, len(z)))
            scale = np.exp(-logs)
        dh = z[:, None] * scale
        if self.marginals.phase:
            dh = dh + np.log(i0e(dh))
        return logsumexp(dh - norm * scale**2 / 2 + log_weights, axis=1)


def _spline(knots: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Interpolate; NaN after an overflow, which the caller reports with its point."""
    from scipy.interpolate import CubicSpline

    valid = (np.diff(knots) > 0).all() and (abs(values) < 1e280).all()
    return CubicSpline(knots, values)(x) if valid else np.full(len(x), np.nan)


def gauss_rule(
    prior: _Density, step: float, limit: int = _MAX_PANELS
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points, and ln(weight × prior). The panels shrink towards each end."""
    low, high = prior.edges[[0, -1]]
    step = min(step, (high - low) / MIN_STEPS)
    if not high - low < limit * step:
        raise RunError(
            "the signal is too loud, or a marginalized prior too narrow, to integrate; "
            "check the signal's amplitude, and the units of its priors"
        )
    graded = step * 0.25 ** np.arange(1, 8)
    uniform = np.arange(low, high, step)
    edges = np.unique([*uniform, *prior.edges, *(low + graded), *(high - graded)])
    points, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + halves * (points + 1)).ravel()
    return x, np.log(halves * weights).ravel() + prior.log_density(x)
