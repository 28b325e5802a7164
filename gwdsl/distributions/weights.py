"""Weighted samples: how many they are worth, and drawing from them."""

import math
from collections.abc import Callable

import numpy as np


def effective_count(log_weights: np.ndarray) -> float:
    """Kish's (Σw)² / Σw²."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices drawn in proportion to the weights, with the least noise, in random order."""
    cumulative = np.cumsum(weights)
    positions = (rng.random() + np.arange(count)) / count * cumulative[-1]
    return rng.permutation(
        np.searchsorted(cumulative, positions, "right").clip(max=len(weights) - 1)
    )


def thinned(
    weights: np.ndarray, count: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At most about `count` rows and their new weights: small weights are merged at random."""
    least = weights.sum() / count
    kept = np.flatnonzero(rng.random(len(weights)) * least < weights)
    return kept, np.maximum(weights[kept], least)


def tempering(weights_at: Callable[[float], np.ndarray], enough: float, most: float) -> float:
    """The largest power, up to `most`, at which the weights have `enough` effective points."""
    low, high, power = most * 1e-6, most, most
    for _ in range(9):
        weights = weights_at(power)
        if weights.sum() ** 2 < enough * (weights @ weights):
            high = power
        elif (low := power) == most:
            break
        power = math.sqrt(low * high)
    return low
