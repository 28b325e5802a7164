"""Compiled helpers for the marginalizations: interpolation, special functions, random numbers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from gwdsl.graph.backends.jit import helper
from gwdsl.graph.backends.llvm.tracing import Traced, polynomial
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import HIGH, LOW

MARGIN = 4  # the samples that `interpolate` reads on each side
SPLITMIX = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


@helper
def scaled_bessel(x: float) -> float:
    """exp(-x) I0(x) for x >= 0, to nine digits (Abramowitz & Stegun 9.6.12 and 9.7.1)."""
    term = total = 1.0
    k = 1.0
    if x < 14:
        while term > 1e-10 * total:
            term *= x * x / (4 * k * k)
            total += term
            k += 1
        return total * math.exp(-x)
    while term > 1e-10:
        term *= (2 * k - 1) ** 2 / (8 * k * x)
        total += term
        k += 1
    return total / math.sqrt(2 * math.pi * x)


@helper
def lagrange_weights(u: Any) -> tuple[Any, ...]:
    """The weights of samples -3 to 4 in the polynomial through them, at u."""
    a, b, c, d, e, f, g, h = u + 3, u + 2, u + 1, u, u - 1, u - 2, u - 3, u - 4
    left, right = a * b * c * d, e * f * g * h
    return (
        b * c * d * right * (-1 / 5040),
        a * c * d * right * (1 / 720),
        a * b * d * right * (-1 / 240),
        a * b * c * right * (1 / 144),
        left * f * g * h * (-1 / 144),
        left * e * g * h * (1 / 240),
        left * e * f * h * (-1 / 720),
        left * e * f * g * (1 / 5040),
    )


def paired_weights(u: Traced) -> Traced:
    """`lagrange_weights` as a block, with each twice, to multiply eight complex samples."""
    by_power = np.array([each.coef for each in lagrange_weights(Polynomial([0, 1]))]).T
    return polynomial([*np.repeat(by_power, 2, axis=1)], u)


def interpolation_error(phase_step: np.ndarray) -> np.ndarray:
    """The worst relative error of `interpolate` on a sinusoid with this phase step, in rad."""
    return 35 / 128 * (np.minimum(phase_step, np.pi) / 2) ** 8


@helper
def interpolate(series: np.ndarray, cell: int, u: float) -> complex:
    """The series at cell + u, for u from 0 to 1."""
    weights = lagrange_weights(u)
    real = imag = 0.0
    for k in range(8):
        real += weights[k] * series[cell + k - 3].real
        imag += weights[k] * series[cell + k - 3].imag
    return complex(real, imag)


def quantile_of_cells(log_density: np.ndarray, u: np.ndarray) -> np.ndarray:
    """For each row, the quantile at `u` of a density on [0, 1] that is constant in equal cells."""
    masses = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    cumulative, rows = np.cumsum(masses, axis=1), np.arange(len(masses))
    level = np.clip(u, 0, 1) * cumulative[:, -1]
    cells = np.sum(cumulative[:, :-1] < level[:, None], axis=1)
    beyond = (cumulative[rows, cells] - level) / (masses[rows, cells] + 1e-300)
    return (cells + 1 - beyond) / masses.shape[1]


@helper
def log_prior(panels: np.ndarray, panel: int, x: float) -> float:
    low, high = panels[panel, LOW], panels[panel, HIGH]
    t = (2 * x - low - high) / (high - low)
    value = 0.0
    for column in range(6, HIGH, -1):
        value = value * t + panels[panel, column]
    return value


def splitmix(x: np.ndarray) -> np.ndarray:
    """SplitMix64 (Steele et al. 2014), on unsigned integers."""
    x = x * SPLITMIX[0]
    x = (x ^ (x >> np.uint64(30))) * SPLITMIX[1]
    x = (x ^ (x >> np.uint64(27))) * SPLITMIX[2]
    return x ^ (x >> np.uint64(31))


def keys_of(seed: int, given: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
    """A hash of the seed and each point. It leaves out the last bits, which rounding may change."""
    keys = splitmix(np.full(rows, seed % 2**63 + 1, np.uint64))
    for name in sorted(given):
        for column in np.array(given[name], float).reshape(rows, -1).T:
            keys = splitmix(keys ^ (column.copy().view(np.uint64) >> np.uint64(6)))
    return keys.view(np.int64)


def writable(array: np.ndarray) -> np.ndarray:
    """Numba compiles a kernel again for an array that is strided or read-only."""
    return np.require(array, requirements=["C", "W"])
