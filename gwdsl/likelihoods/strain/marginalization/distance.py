"""Distance marginalization: compiled quadrature, and its look-up table.

    G(m, ρ) = ln ∫ π(v) exp(m y - y²/2) dv,    y = ρ exp(-v),

where v = ln(D / D_ref), ρ is the optimal SNR at the reference distance, and m is the matched-filter
SNR. With the phase marginalized, I0(m y) replaces exp(m y).
"""

import math

import numpy as np

from gwdsl.graph.backends.jit import helper, kernel
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import CENTRAL, HIGH, LOW, VARIATION
from gwdsl.likelihoods.strain.numerics import log_prior, quantile_of_cells, scaled_bessel

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)

# The table's rows are uniform in ln ρ, and its columns in m / (|m| + 10): fine at the threshold of
# detection, and coarse where G is nearly m²/2.
_FIRST_ROW, _ROW_STEP, _ROWS = math.log(0.1), 0.025, 320
_SOFTENING, _COLUMN_STEP, _ZERO_COLUMN, _COLUMNS = 10.0, 0.005, 150, 345
_TOLERANCE = 1e-3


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


@helper
def distance_quantile(m: float, rho: float, phase: bool, panels: np.ndarray, u: float) -> float:
    """The quantile at `u` of v, under the same integrand."""
    goal = integrate_distance(m, rho, phase, panels) + math.log(u)
    after, before, low, high, panel = _accumulate(m, rho, phase, panels, goal)
    cells = np.empty(64)
    for cell in range(64):
        v = low + (high - low) * (cell + 0.5) / 64
        cells[cell] = log_prior(panels, panel, v) + log_integrand(m, rho * math.exp(-v), phase)
    within = (math.exp(goal - after) - math.exp(before - after)) / -math.expm1(before - after)
    return low + (high - low) * quantile_of_cells(cells, within)


def distance_table(phase: bool, panels: np.ndarray) -> np.ndarray:
    """G - m²/2, with NaN where cubic interpolation is inaccurate and G must be integrated."""
    table = np.full((_ROWS, _COLUMNS), np.nan)
    _fill(table, phase, panels)
    down = np.pad(np.diff(table, 4, axis=0), [(2, 2), (0, 0)], "edge")
    across = np.pad(np.diff(table, 4, axis=1), [(0, 0), (2, 2)], "edge")
    return np.where(3 / 128 * np.fmax(abs(down), abs(across)) > _TOLERANCE, np.nan, table)


@kernel
def _fill(table: np.ndarray, phase: bool, panels: np.ndarray) -> None:
    for column in range(_ZERO_COLUMN - 6 if phase else 0, _COLUMNS):
        w = (column - _ZERO_COLUMN) * _COLUMN_STEP
        m = _SOFTENING * w / (1 - abs(w))
        for row in range(_ROWS):
            rho = math.exp(_FIRST_ROW + row * _ROW_STEP)
            table[row, column] = integrate_distance(m, rho, phase, panels) - 0.5 * m * m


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


@helper
def log_ratio(m: float, rho: float, phase: bool, panels: np.ndarray, table: np.ndarray) -> float:
    """G, from the table where that applies; with no panels, at the reference distance."""
    if len(panels) == 0:
        return log_integrand(m, rho, phase)
    down = (math.log(rho) - _FIRST_ROW) / _ROW_STEP
    across = m / (abs(m) + _SOFTENING) / _COLUMN_STEP + _ZERO_COLUMN
    if 1 <= down < len(table) - 2 and 1 <= across < table.shape[1] - 2:
        i, j, value = int(down), int(across), 0.5 * m * m
        weights, (a, b, c, d) = _cubic_weights(down - i), _cubic_weights(across - j)
        for k in range(4):
            left = a * table[i - 1 + k, j - 1] + b * table[i - 1 + k, j]
            value += weights[k] * (left + c * table[i - 1 + k, j + 1] + d * table[i - 1 + k, j + 2])
        if not math.isnan(value):
            return value
    return integrate_distance(m, rho, phase, panels)
