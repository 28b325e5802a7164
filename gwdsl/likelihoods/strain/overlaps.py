"""The two inner products that every likelihood is made of, on the whole frequency grid."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from gwdsl.graph.nodes import Axis, Node, call, total
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.signal import Signal, frequency_axis, products
from gwdsl.physics.waveforms import Grid


def lag_axis(count: int) -> Axis:
    return Axis("#lag", count)


class Overlaps(Protocol):
    """z(τ) = Σ 4Δf d* h exp(-2πi f τ) / P and ρ² = ⟨h, h⟩, as nodes."""

    @property
    def step(self) -> float:
        """The spacing of a series, s."""

    def series(self, first: float, count: int) -> tuple[Node, Node]:
        """The network's z at τ = first + step × (0, ..., count - 1), and its ρ²."""

    def by_detector(self) -> tuple[Node, Node]:
        """Each detector's z(0) and ρ²."""


@dataclass(frozen=True, eq=False)
class WholeGrid:
    signal: Signal
    network: Network
    length: int  # of the Fourier transform that makes a series

    @property
    def step(self) -> float:
        return self.network.duration / self.length

    def series(self, first: float, count: int) -> tuple[Node, Node]:
        detectors, grid = self.network.array.axis, self.network.grid
        filtered, norms = products(self.signal.strain(self.network), self.network)
        transform = partial(time_series, grid=grid, length=self.length, first=first, count=count)
        z = call(transform, [total(filtered, detectors)], core=(lag_axis(count),), kind="complex")
        return z, total(norms, detectors)

    def by_detector(self) -> tuple[Node, Node]:
        filtered, norms = products(self.signal.strain(self.network), self.network)
        return total(filtered, frequency_axis(self.network.grid)), norms


def time_series(
    filtered: np.ndarray, grid: Grid, length: int, first: float, count: int
) -> np.ndarray:
    """Σ filtered exp(-2πi f τ) at τ = first + j × duration / length; (rows, count)."""
    from scipy.fft import fft

    shifted = filtered * np.exp(-2j * np.pi * grid.frequencies * first)
    if count == 1:
        return shifted.sum(axis=1, keepdims=True)
    series, padded = np.empty((len(filtered), count), complex), np.zeros(length, complex)
    for row, spectrum in zip(series, shifted, strict=True):
        padded[grid.band[0] : grid.band[1] + 1] = spectrum
        fft(padded).take(np.arange(count), mode="wrap", out=row)
    return series
