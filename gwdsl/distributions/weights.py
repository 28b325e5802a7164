"""Weighted samples: effective sample size, resampling, thinning and tempering."""

import math
from collections.abc import Callable

import numpy as np


def effective_count(log_weights: np.ndarray) -> float:
    """Kish's effective sample size, (Σw)² / Σw²."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: indices in proportion to the weights, in random order."""
    cumulative = np.cumsum(weights)
    positions = (rng.random() + np.arange(count)) / count * cumulative[-1]
    rows = np.searchsorted(cumulative, positions, "right").clip(max=len(weights) - 1)
    return rng.permutation(rows)


def thinned(
    weights: np.ndarray, count: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At most about `count` rows and their new weights: small weights are merged at random."""
    floor = weights.sum() / count
    kept = np.flatnonzero(rng.random(len(weights)) * floor < weights)
    return kept, np.maximum(weights[kept], floor)


def tempering(weights_at: Callable[[float], np.ndarray], enough: float, limit: float) -> float:
    """The largest power, up to `limit`, at which the effective sample size is `enough`."""
    low, high, power = limit * 1e-6, limit, limit
    for _ in range(9):
        weights = weights_at(power)
        if weights.sum() ** 2 < enough * (weights @ weights):
            high = power
        elif (low := power) == limit:
            break
        power = math.sqrt(low * high)
    return low


def tempered(log_weights: np.ndarray, enough: float) -> np.ndarray:
    """The weights, flattened until `enough` of them, or else half of them, are effective."""

    def flattened(power: float) -> np.ndarray:
        return np.exp(power * (log_weights - log_weights.max()))

    return flattened(tempering(flattened, min(len(log_weights) / 2, enough), 1))
