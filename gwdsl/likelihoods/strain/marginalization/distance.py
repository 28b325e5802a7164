"""The integral over distance, compiled, and its look-up table.

    G(m, ρ) = ln ∫ π(v) exp(m y - y²/2) dv,    y = ρ exp(-v),

where v is ln D from the reference, ρ is the optimal signal-to-noise ratio there, and m is the
matched-filter one. With the phase marginalized, I0(m y) stands for exp(m y).
"""

import math

import numpy as np

from gwdsl.graph.backends.jit import helper, kernel
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import CENTRAL, HIGH, LOW, VARIATION
from gwdsl.likelihoods.strain.numerics import (
    cubic_weights,
    log_add,
    log_prior,
    quantile_of_cells,
    scaled_bessel,
)

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)

# The table's rows are even in ln ρ, and its columns in m / (|m| + 10): fine where noise gives way
# to signal, and coarse where G is all but m²/2.
_FIRST_ROW, _ROW_STEP, _ROWS = math.log(0.1), 0.025, 320
_SOFTENING, _COLUMN_STEP, _ZERO_COLUMN, _COLUMNS = 10.0, 0.005, 150, 345
_TOLERANCE = 1e-3


@helper
def matched(z: complex, rho: float, phase: bool) -> float:
    """m, from the overlap."""
    return (math.sqrt(z.real * z.real + z.imag * z.imag) if phase else z.real) / rho


@helper
def log_integrand(m: float, y: float, phase: bool) -> float:
    value = m * y - 0.5 * y * y
    return value + math.log(scaled_bessel(abs(m) * y)) + (abs(m) - m) * y if phase else value


@helper
def _walk(
    m: float, rho: float, phase: bool, panels: np.ndarray, goal: float
) -> tuple[float, float, float, float, int]:
    """Add up pieces until ln(sum) passes `goal`: it after and before the last, and where."""
    total = before = low = high = best = -np.inf
    last = 0
    for sample_sum in range(2):  # the first finds the largest panel, so that the second can skip
        for panel in range(len(panels)):
            if panels[panel, CENTRAL] == -np.inf:
                break
            start, end = panels[panel, LOW], panels[panel, HIGH]
            faintest, loudest = rho * math.exp(-end), rho * math.exp(-start)
            nearest = min(max(m, faintest), loudest)
            top = m * nearest - 0.5 * nearest * nearest
            size = top + panels[panel, CENTRAL] + math.log(end - start)
            best = max(best, size)
            if sample_sum == 0 or size + VARIATION < best - 22:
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
                total = log_add(total, math.log(mass * half) + top + panels[panel, CENTRAL])
                if total > goal:
                    return total, before, low, high, last
    return total, before, low, high, last


@helper
def integrate_distance(m: float, rho: float, phase: bool, panels: np.ndarray) -> float:
    return _walk(abs(m) if phase else m, rho, phase, panels, np.inf)[0]


@helper
def distance_quantile(m: float, rho: float, phase: bool, panels: np.ndarray, share: float) -> float:
    """The v that has `share` of the same integral below it."""
    goal = integrate_distance(m, rho, phase, panels) + math.log(share)
    after, before, low, high, panel = _walk(m, rho, phase, panels, goal)
    cells = np.empty(64)
    for cell in range(64):
        v = low + (high - low) * (cell + 0.5) / 64
        cells[cell] = log_prior(panels, panel, v) + log_integrand(m, rho * math.exp(-v), phase)
    within = (math.exp(goal - after) - math.exp(before - after)) / -math.expm1(before - after)
    return low + (high - low) * quantile_of_cells(cells, within)


def distance_table(phase: bool, panels: np.ndarray) -> np.ndarray:
    """G - m²/2, with NaN wherever a cubic would miss it. There the integral is done directly."""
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
    a, b, c, d = cubic_weights(position - row)
    for j in range(len(out)):
        out[j] = a * table[row - 1, j] + b * table[row, j]
        out[j] += c * table[row + 1, j] + d * table[row + 2, j]


@helper
def look_up(row: np.ndarray, m: float) -> float:
    """G from `table_row`; NaN where the table has no answer."""
    position = m / (abs(m) + _SOFTENING) / _COLUMN_STEP + _ZERO_COLUMN
    if not 1 <= position < len(row) - 2:
        return np.nan
    j = int(position)
    a, b, c, d = cubic_weights(position - j)
    return a * row[j - 1] + b * row[j] + c * row[j + 1] + d * row[j + 2] + 0.5 * m * m


@helper
def log_ratio(m: float, rho: float, phase: bool, panels: np.ndarray, table: np.ndarray) -> float:
    """G, from the table where it has an answer; with no panels, at the reference distance."""
    if len(panels) == 0:
        return log_integrand(m, rho, phase)
    down = (math.log(rho) - _FIRST_ROW) / _ROW_STEP
    across = m / (abs(m) + _SOFTENING) / _COLUMN_STEP + _ZERO_COLUMN
    if 1 <= down < len(table) - 2 and 1 <= across < table.shape[1] - 2:
        i, j, value = int(down), int(across), 0.5 * m * m
        weights, (a, b, c, d) = cubic_weights(down - i), cubic_weights(across - j)
        for k in range(4):
            left = a * table[i - 1 + k, j - 1] + b * table[i - 1 + k, j]
            value += weights[k] * (left + c * table[i - 1 + k, j + 1] + d * table[i - 1 + k, j + 2])
        if not math.isnan(value):
            return value
    return integrate_distance(m, rho, phase, panels)
