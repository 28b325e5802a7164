"""Distance marginalization: compiled quadrature, and its look-up table.

    G(m, ρ) = ln ∫ π(v) exp(m y - y²/2) dv,    y = ρ exp(-v),

where v = ln(D / D_ref), ρ is the optimal SNR at the reference distance, and m is the matched-filter
SNR. With the phase marginalized, I0(m y) replaces exp(m y).
"""

import math
from typing import Any

import numpy as np
from scipy.special import i0e

from gwdsl.cache import cached_bytes
from gwdsl.graph.backends.jit import digest_of, helper, kernel, package_of
from gwdsl.graph.backends.llvm.tracing import Array, Complex, Traced, Tracer
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import CENTRAL, HIGH, LOW, VARIATION
from gwdsl.likelihoods.strain.numerics import log_prior, quantile_of_cells, scaled_bessel, writable

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)

# The table's rows are uniform in ln ρ, and its columns in m / (|m| + 10): fine at the threshold of
# detection, and coarse where G is nearly m²/2.
_FIRST_ROW, _ROW_STEP, _ROWS = math.log(0.1), 0.025, 320
_SOFTENING, _COLUMN_STEP, _ZERO_COLUMN, _COLUMNS = 10.0, 0.005, 150, 345
_TOLERANCE = 1e-3
_CELLS = 64  # of a piece, in which a quantile is found


@helper
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@helper
def _cubic_weights(u: float) -> tuple[float, ...]:
    """The weights of samples -1 to 2 in the polynomial through them, at u."""
    a, c, d = u + 1, u - 1, u - 2
    return u * c * d * (-1 / 6), a * c * d * 0.5, a * u * d * -0.5, a * u * c * (1 / 6)


@helper
def matched_snr(z: complex, rho: float, phase: bool) -> float:
    """The matched-filter SNR m, from the complex inner product z."""
    return (math.sqrt(z.real * z.real + z.imag * z.imag) if phase else z.real) / rho


@helper
def log_integrand(m: float, y: float, phase: bool) -> float:
    value = m * y - 0.5 * y * y
    return value + math.log(scaled_bessel(abs(m) * y)) + (abs(m) - m) * y if phase else value


@helper
def _accumulate(
    m: float, rho: float, phase: bool, panels: np.ndarray, goal: float
) -> tuple[float, float, float, float, int]:
    """Sum until ln(sum) > `goal`: ln(sum) after and before the last piece, its ends and panel."""
    total = before = low = high = best = -np.inf
    last = 0
    for sweep in range(2):  # the first finds the largest panel, so that the second can skip
        for panel in range(len(panels)):
            if panels[panel, CENTRAL] == -np.inf:
                break
            start, end = panels[panel, LOW], panels[panel, HIGH]
            faintest, loudest = rho * math.exp(-end), rho * math.exp(-start)
            nearest = min(max(m, faintest), loudest)
            top = m * nearest - 0.5 * nearest * nearest
            size = top + panels[panel, CENTRAL] + math.log(end - start)
            best = max(best, size)
            if sweep == 0 or size + VARIATION < best - 22:
                continue
            reach = math.sqrt((nearest - m) ** 2 + 40)
            if m + reach < loudest:
                start, loudest = math.log(rho / (m + reach)), m + reach
            if m - reach > faintest:
                end, faintest = math.log(rho / (m - reach)), m - reach
            fall = 0.5 * (max(abs(loudest - m), abs(faintest - m)) ** 2 - (nearest - m) ** 2)
            pieces = 1 + int(max((loudest - faintest) / 2.5, fall / 6))
            half = 0.5 * max(end - start, 1e-300) / pieces
            for piece in range(pieces):
                mass = 0.0
                for k in range(6):
                    v = start + half * (2 * piece + 1 + _POINTS[k])
                    y = rho * math.exp(-v)
                    lead = log_prior(panels, panel, v) - panels[panel, CENTRAL]
                    term = _WEIGHTS[k] * math.exp(min(m * y - 0.5 * y * y - top, 0.0) + lead)
                    mass += term * scaled_bessel(m * y) if phase else term
                low, high, last = start + 2 * half * piece, start + 2 * half * (piece + 1), panel
                before = total
                total = _log_add(total, math.log(mass * half) + top + panels[panel, CENTRAL])
                if total > goal:
                    return total, before, low, high, last
    return total, before, low, high, last


@helper
def integrate_distance(m: float, rho: float, phase: bool, panels: np.ndarray) -> float:
    return _accumulate(abs(m) if phase else m, rho, phase, panels, np.inf)[0]


@kernel
def _accumulate_each(
    m: np.ndarray,
    rho: np.ndarray,
    phase: bool,
    priors: np.ndarray,
    owners: np.ndarray,
    goals: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(m)):
        found = _accumulate(m[i], rho[i], phase, priors[owners[i]], goals[i])
        out[0, i], out[1, i], out[2, i], out[3, i], out[4, i] = found


def _pieces(
    m: np.ndarray, rho: np.ndarray, phase: bool, priors: np.ndarray, owners: Any, goals: Any
) -> np.ndarray:
    """What `_accumulate` gives, of shape (5, points)."""
    owners, out = np.minimum(owners + np.zeros(len(m), int), len(priors) - 1), np.empty((5, len(m)))
    m, rho, priors = map(writable, (abs(m) if phase else m, rho, priors))
    _accumulate_each(m, rho, phase, priors, owners, goals + np.zeros(len(m)), out)
    return out


def _log_integrands(m: np.ndarray, y: np.ndarray, phase: bool) -> np.ndarray:
    return abs(m) * y - y * y / 2 + np.log(i0e(m * y)) if phase else m * y - y * y / 2


def log_ratios(
    m: np.ndarray, rho: np.ndarray, phase: bool, priors: np.ndarray, owners: np.ndarray | int = 0
) -> np.ndarray:
    """G under the panels `priors[owners]`; with no panels, at the reference distance."""
    if not priors.shape[1]:
        return _log_integrands(m, rho, phase)
    return _pieces(m, rho, phase, priors, owners, np.inf)[0]


def quantiles(
    m: np.ndarray, rho: np.ndarray, phase: bool, priors: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """The quantile of v at each `u`. There are `priors` for each point, or for all."""
    owners = np.minimum(np.arange(len(m)), len(priors) - 1)
    goals = log_ratios(m, rho, phase, priors, owners) + np.log(u)
    after, before, low, high, panel = _pieces(m, rho, phase, priors, owners, goals)
    v = low + (high - low) * (np.arange(_CELLS)[:, None] + 0.5) / _CELLS
    cells = log_prior(priors[owners, panel.astype(int)], slice(None), v)  # type: ignore[arg-type]
    cells = cells + _log_integrands(m, rho * np.exp(-v), phase)
    within = (np.exp(goals - after) - np.exp(before - after)) / -np.expm1(before - after)
    return low + (high - low) * quantile_of_cells(cells.T, within)


def distance_table(phase: bool, panels: np.ndarray) -> np.ndarray:
    """G - m²/2, with NaN where cubic interpolation is inaccurate and G must be integrated."""
    source = digest_of(package_of(distance_table)) + bytes([phase]) + panels.tobytes()
    content = cached_bytes(source, lambda: _tabulated(phase, panels).tobytes())
    return np.frombuffer(bytearray(content)).reshape(_ROWS, _COLUMNS)


def _tabulated(phase: bool, panels: np.ndarray) -> np.ndarray:
    table = np.full((_ROWS, _COLUMNS), np.nan)
    first = _ZERO_COLUMN - 6 if phase else 0
    w = (np.arange(first, _COLUMNS) - _ZERO_COLUMN) * _COLUMN_STEP
    rows = np.exp(_FIRST_ROW + np.arange(_ROWS) * _ROW_STEP)
    m, rho = np.meshgrid(_SOFTENING * w / (1 - abs(w)), rows)
    found = log_ratios(m.ravel(), rho.ravel(), phase, panels[None])
    table[:, first:] = found.reshape(m.shape) - m * m / 2
    down = np.pad(np.diff(table, 4, axis=0), [(2, 2), (0, 0)], "edge")
    across = np.pad(np.diff(table, 4, axis=1), [(0, 0), (2, 2)], "edge")
    return np.where(3 / 128 * np.fmax(abs(down), abs(across)) > _TOLERANCE, np.nan, table)


@helper
def table_row(table: np.ndarray, rho: float, out: np.ndarray) -> None:
    """The table at one ρ, for many values of m."""
    position = (math.log(rho) - _FIRST_ROW) / _ROW_STEP
    if not 1 <= position < len(table) - 2:
        for j in range(len(out)):
            out[j] = np.nan
        return
    row = int(position)
    a, b, c, d = _cubic_weights(position - row)
    for j in range(len(out)):
        out[j] = a * table[row - 1, j] + b * table[row, j]
        out[j] += c * table[row + 1, j] + d * table[row + 2, j]


@helper
def look_up(row: np.ndarray, m: float) -> float:
    """G, interpolated in a `table_row`; NaN where the table does not apply."""
    position = m / (abs(m) + _SOFTENING) / _COLUMN_STEP + _ZERO_COLUMN
    if not 1 <= position < len(row) - 2:
        return np.nan
    j = int(position)
    a, b, c, d = _cubic_weights(position - j)
    return a * row[j - 1] + b * row[j] + c * row[j + 1] + d * row[j + 2] + 0.5 * m * m


def from_table(simd: Tracer, table: Array | None, z: Complex, norm: Traced, phase: bool) -> Traced:
    """G for a block of z and ρ²; NaN where the table does not apply."""
    if table is None:
        return norm * np.nan
    m = simd.apply("sqrt", z.real * z.real + z.imag * z.imag) if phase else z.real
    m = m / simd.apply("sqrt", norm)
    down = (simd.apply("log", norm) / 2 - _FIRST_ROW) / _ROW_STEP
    across = m / (abs(m) + _SOFTENING) / _COLUMN_STEP + _ZERO_COLUMN
    inside = (down >= 1) & (down < _ROWS - 2) & (across >= 1) & (across < _COLUMNS - 2)
    i, j = (simd.where(inside, each, 1.0).integer() for each in (down, across))
    weights: Any = [_cubic_weights(x) for x in (down - i, across - j)]  # type: ignore[arg-type]
    value = m * m / 2
    for a, weight in enumerate(weights[0]):
        row = table[i - 1 + a]
        value += weight * sum(each * row[j - 1 + b] for b, each in enumerate(weights[1]))
    return simd.where(inside, value, np.nan)
