"""Small compiled pieces that the fast integrals share."""

import math

import numpy as np

from gwdsl.graph.jit import helper

MARGIN = 4  # the samples that `interpolate` reads on each side


@helper
def log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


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
def lagrange_weights(u: float) -> tuple[float, ...]:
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


def interpolation_error(phase_step: np.ndarray) -> np.ndarray:
    """The worst relative error of `interpolate` on a wave that turns this far between samples."""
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


@helper
def cubic_weights(u: float) -> tuple[float, ...]:
    """The weights of samples -1 to 2 in the polynomial through them, at u."""
    a, c, d = u + 1, u - 1, u - 2
    return u * c * d * (-1 / 6), a * c * d * 0.5, a * u * d * -0.5, a * u * c * (1 / 6)


@helper
def quantile_of_cells(log_density: np.ndarray, share: float) -> float:
    """From 0 to 1: the point that has `share` below it, of a density constant in equal cells."""
    top = log_density.max()
    left = 0.0
    for value in log_density:
        left += share * math.exp(value - top)
    for cell in range(len(log_density)):
        mass = math.exp(log_density[cell] - top)
        if left < mass:
            return (cell + left / mass) / len(log_density)
        left -= mass
    return 1.0
