"""Time marginalization, with phase and distance marginalization inside it, and their draws.

The compiled kernels need only ρ² = ⟨h, h⟩ and the complex inner product z, which `quadrature`
defines. With the time marginalized, z is a uniformly sampled series; otherwise a single value.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwdsl.graph.backends.jit import helper, kernel
from gwdsl.likelihoods.strain.marginalization import distance
from gwdsl.likelihoods.strain.marginalization.distance import matched_snr
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import (
    CENTRAL,
    HIGH,
    LOW,
    VARIATION,
    in_steps,
)
from gwdsl.likelihoods.strain.numerics import (
    MARGIN,
    interpolate,
    lagrange_weights,
    log_prior,
    quantile_of_cells,
    writable,
)

_OUTER = math.sqrt(0.6)  # the three-point Gauss rule
_NEGLIGIBLE = 18.0
_MAX_DEPTH = 40


class _Setup(NamedTuple):
    phase: bool
    distances: np.ndarray  # panels; none if the distance is sampled
    table: np.ndarray
    times: np.ndarray  # panels, in steps from the start of the series; none if the time is sampled


class _Scratch(NamedTuple):
    """Allocated in Python, since Numba is slow to compile allocations."""

    row: np.ndarray  # of the distance table
    samples: np.ndarray  # m at each step of the series
    ends: np.ndarray  # of the pieces that wait to be integrated


@dataclass(frozen=True, eq=False)
class Integrator:
    marginals: Marginals
    step: float  # of the series, s

    @cached_property
    def first(self) -> float:
        """The time of the series' first sample, in the prior's coordinate."""
        return self.marginals.time.edges[0] - MARGIN * self.step if self.marginals.time else 0.0

    @cached_property
    def count(self) -> int:
        time = self.marginals.time
        return math.ceil(np.ptp(time.edges) / self.step) + 2 * MARGIN + 2 if time else 1

    @cached_property
    def table(self) -> np.ndarray:
        """The distance look-up table; empty for a prior that changes with the masses."""
        if not (prior := self.marginals.distance) or self.marginals.source_frame:
            return np.empty((0, 0))
        return distance.distance_table(self.marginals.phase is not None, prior.panels)

    @cached_property
    def _setup(self) -> _Setup:
        time, none = self.marginals.time, np.empty((0, 7))
        times = in_steps(time.panels, self.first, self.step) if time else none
        return _Setup(self.marginals.phase is not None, none, self.table, times)

    def log_ratio(self, overlaps: np.ndarray, norms: np.ndarray, priors: np.ndarray) -> np.ndarray:
        """From z of shape (rows, count), ρ² of shape (rows,), and the distance's panels."""
        result = np.empty(len(norms))
        _log_ratios(*map(writable, (overlaps, norms, priors)), self._setup, self._scratch(), result)
        return result

    def _scratch(self) -> _Scratch:
        return _Scratch(*map(np.empty, (self.table.shape[1], self.count, _MAX_DEPTH)))

    def quantiles(
        self, overlaps: np.ndarray, norms: np.ndarray, uniforms: np.ndarray, priors: np.ndarray
    ) -> np.ndarray:
        """Draw the time, then ln D, then the signal's phase. Shapes are (rows, 3)."""
        phase, rho, result = self._setup.phase, np.sqrt(norms) + 1e-100, np.zeros((len(norms), 3))
        valid = (rho < np.inf) & np.isfinite(overlaps[:, 0])
        if priors.shape[1]:
            valid &= priors[:, 0, CENTRAL] > -np.inf
        result[~valid] = np.nan
        if not valid.any():
            return result
        u, rho, dh = uniforms[valid].clip(1e-15, 1 - 1e-15).T, rho[valid], overlaps[valid, 0]
        priors = priors[valid] if len(priors) > 1 else priors
        if self.marginals.time:
            times, dh = self._times(overlaps[valid], rho, u[0], priors)
            result[valid, 0] = self.first + self.step * times
        if priors.shape[1]:
            m = (abs(dh) if phase else dh.real) / rho
            result[valid, 1] = distance.quantiles(m, rho, phase, priors, u[1])
        if phase:
            # The ratio goes as exp(κ cos(turn + arg z)).
            kappa = abs(dh) * np.exp(-result[valid, 1])
            reach = np.minimum(np.pi, 8 / np.sqrt(kappa + 1e-9))
            cells = kappa[:, None] * np.cos(np.outer(reach, (np.arange(256) + 0.5) / 128 - 1))
            result[valid, 2] = reach * (2 * quantile_of_cells(cells, u[2]) - 1) - np.angle(dh)
        return result

    def _times(
        self, overlaps: np.ndarray, rho: np.ndarray, u: np.ndarray, priors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles, in steps; and z there."""
        pieces, cells = np.empty((3, len(u))), np.empty((len(u), 32))
        arrays = map(writable, (overlaps, rho, u, priors))
        _pieces_at(*arrays, self._setup, self._scratch(), pieces, cells)
        (low, high, within), rows = pieces, np.arange(len(u))
        times, cell = low + (high - low) * quantile_of_cells(cells, within), (low + high) // 2
        taps = enumerate(lagrange_weights(times - cell), -3)
        return times, np.sum([w * overlaps[rows, cell.astype(int) + k] for k, w in taps], axis=0)


@helper
def _with_prior(setup: _Setup, priors: np.ndarray, row: int) -> _Setup:
    return _Setup(setup.phase, priors[min(row, len(priors) - 1)], setup.table, setup.times)


@helper
def _given_time(m: float, rho: float, phase: bool, distances: np.ndarray, row: np.ndarray) -> float:
    """The log likelihood ratio at the matched-filter SNR m. It rises with m."""
    if len(distances) == 0:
        return distance.log_integrand(m, rho, phase)
    value = distance.look_up(row, m)
    return distance.integrate_distance(m, rho, phase, distances) if math.isnan(value) else value


@helper
def _threshold(
    samples: np.ndarray, rho: float, setup: _Setup, row: np.ndarray
) -> tuple[float, float]:
    """A lower bound on the log integrand's peak, and an m below which it is negligible."""
    phase, distances, _, times = setup
    highest, lowest, best, likeliest = -np.inf, np.inf, -np.inf, -np.inf
    for panel in range(len(times)):
        likeliest = max(likeliest, times[panel, CENTRAL] + VARIATION)
        for cell in range(math.ceil(times[panel, LOW]), int(times[panel, HIGH]) + 1):
            m = samples[cell]
            lowest = min(lowest, m)
            if m > highest:
                highest, best = m, log_prior(times, panel, float(cell))
    if highest == -np.inf:
        return -np.inf, -np.inf
    cut, m = -np.inf, highest
    for halving in range(8):
        value = _given_time(m, rho, phase, distances, row)
        if halving == 0:
            best += value
        elif value + likeliest < best - _NEGLIGIBLE:
            cut = lowest = m
        else:
            highest = m
        m = 0.5 * (lowest + highest)
    return best, cut


@helper
def _accumulate(
    z: np.ndarray, rho: float, setup: _Setup, scratch: _Scratch, goal: float
) -> tuple[float, float, float, float, int]:
    """Sum until ln(sum) > `goal`: ln(sum), and the last piece's fraction of it, ends and panel.

    A piece is bisected until the log integrand is nearly linear and flat across it, so the step
    follows the width of the peak at any SNR.
    """
    phase, distances, _, times = setup
    row, samples, ends = scratch
    for cell in range(len(z)):
        samples[cell] = matched_snr(z[cell], rho, phase)
    best, cut = _threshold(samples, rho, setup, row)
    scale, mass, added, low, high, last = -np.inf, 0.0, 0.0, 0.0, 0.0, 0
    for panel in range(len(times)):
        for cell in range(int(times[panel, LOW]), math.ceil(times[panel, HIGH])):
            bend = z[cell - 1] - z[cell] - z[cell + 1] + z[cell + 2]
            bulge = 0.25 * (abs(bend.real) + abs(bend.imag)) / rho
            if max(samples[cell], samples[cell + 1]) + bulge < cut:
                continue
            start, depth = max(cell, times[panel, LOW]), 0
            ends[0] = min(cell + 1, times[panel, HIGH])
            while depth >= 0:
                middle, half = 0.5 * (start + ends[depth]), 0.5 * (ends[depth] - start)
                a = b = c = 0.0
                for side in (-_OUTER, 0.0, _OUTER):
                    t = middle + side * half
                    m = matched_snr(interpolate(z, cell, t - cell), rho, phase)
                    a, b = b, c
                    c = _given_time(m, rho, phase, distances, row) + log_prior(times, panel, t)
                slope, curve, top = abs(c - a), abs(a + c - 2 * b), max(a, b, c)
                best = max(best, top)
                matters = top + slope + curve > best - _NEGLIGIBLE
                if matters and (slope > 2 or curve > 0.3) and depth < _MAX_DEPTH - 1:
                    depth += 1
                    ends[depth] = middle
                    continue
                if top > scale:
                    mass, scale = mass * math.exp(scale - top), top
                outer = math.exp(a - scale) + math.exp(c - scale)
                added = half * (5 * outer + 8 * math.exp(b - scale)) / 9
                mass += added
                low, high, last = start, ends[depth], panel
                if goal < np.inf and scale + math.log(mass) > goal:
                    return scale + math.log(mass), added / mass, low, high, last
                start, depth = ends[depth], depth - 1
    return scale + math.log(mass), added / mass, low, high, last


@kernel
def _log_ratios(
    overlaps: np.ndarray,
    norms: np.ndarray,
    priors: np.ndarray,
    common: _Setup,
    scratch: _Scratch,
    result: np.ndarray,
) -> None:
    row = scratch.row
    for i in range(len(norms)):
        z, rho, setup = overlaps[i], math.sqrt(norms[i]), _with_prior(common, priors, i)
        if len(setup.distances) and setup.distances[0, CENTRAL] == -np.inf:
            result[i] = -np.inf
            continue
        if not (0 < rho < np.inf and math.isfinite(z[0].real)):
            result[i] = 0.0 if rho == 0 else np.nan
            continue
        distance.table_row(setup.table, rho, row)
        if len(setup.times):
            result[i] = _accumulate(z, rho, setup, scratch, np.inf)[0]
        else:
            m = matched_snr(z[0], rho, setup.phase)
            result[i] = _given_time(m, rho, setup.phase, setup.distances, row)


@kernel
def _pieces_at(
    overlaps: np.ndarray,
    rhos: np.ndarray,
    uniforms: np.ndarray,
    priors: np.ndarray,
    common: _Setup,
    scratch: _Scratch,
    pieces: np.ndarray,
    cells: np.ndarray,
) -> None:
    """The piece that holds each quantile of the time: its ends, the quantile, and its integrand."""
    for i in range(len(rhos)):
        z, rho, row = overlaps[i], rhos[i], scratch.row
        phase, distances, table, times = setup = _with_prior(common, priors, i)
        distance.table_row(table, rho, row)
        goal = _accumulate(z, rho, setup, scratch, np.inf)[0] + math.log(uniforms[i])
        after, last_fraction, low, high, panel = _accumulate(z, rho, setup, scratch, goal)
        cell = int(0.5 * (low + high))
        for k in range(cells.shape[1]):
            t = low + (high - low) * (k + 0.5) / cells.shape[1]
            m = matched_snr(interpolate(z, cell, t - cell), rho, phase)
            cells[i, k] = _given_time(m, rho, phase, distances, row) + log_prior(times, panel, t)
        pieces[0, i], pieces[1, i] = low, high
        pieces[2, i] = 1 + math.expm1(goal - after) / last_fraction
