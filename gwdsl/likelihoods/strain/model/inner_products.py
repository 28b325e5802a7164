"""The noise-weighted inner products ⟨d, h⟩ and ⟨h, h⟩, and their sums on the full grid."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from gwdsl.graph.nodes import Axis, Node, call
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.physics.waveforms import Grid

Window = tuple[float, float]  # the range of arrival times, in s from the segment's start


def lag_axis(count: int) -> Axis:
    return Axis("#lag", count)


def primed(axis: Axis) -> Axis:
    """The axis for a matrix's second index. It sorts after all the first ones."""
    return Axis(axis.name.replace("#expansion", "#other"), axis.size)


def series_axes(expansion: Expansion, count: int) -> tuple[Axis, ...]:
    return expansion.network.array.axis, expansion.harmonics, expansion.parts, lag_axis(count)


def gram_axes(expansion: Expansion) -> tuple[Axis, ...]:
    both = expansion.harmonics, expansion.parts
    return expansion.network.array.axis, *both, *map(primed, both)


class InnerProducts(Protocol):
    """z_b(t) = Σ 4Δf d* b exp(-2πi f t) / P and G_ab = Σ 4Δf a* b / P, of an expansion's basis."""

    @property
    def expansion(self) -> Expansion: ...

    @property
    def step(self) -> float:
        """The spacing of a series, s."""

    def series(self, start: Node, count: int) -> Node:
        """z at t = start + step × (0, ..., count - 1), where each detector has its start."""

    def gram(self) -> Node:
        """G, for each detector.

        What a gate takes from it is averaged over the phase, and taken at the `loudest_time`.
        """


@dataclass(frozen=True, eq=False)
class FullGrid:
    expansion: Expansion
    whittle: Whittle
    window: Window
    length: int  # the number of time steps in the segment

    @property
    def step(self) -> float:
        return self.expansion.network.duration / self.length

    @property
    def _basis(self) -> Node:
        return self.expansion.basis(self.expansion.network.grid)

    def series(self, start: Node, count: int) -> Node:
        transform = partial(_series, self.expansion.network.grid, self.length, count)
        core = series_axes(self.expansion, count)
        return call(transform, [self._basis, self.whittle.filter, start], core=core, kind="complex")

    def gram(self) -> Node:
        arguments = [self._basis, self.whittle.weights]
        return call(self._gram, arguments, core=gram_axes(self.expansion), kind="complex")

    def _gram(self, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
        network, flat = self.expansion.network, basis.reshape(*basis.shape[:2], -1, basis.shape[-1])
        gram = (flat.conj() * weights[:, :, None]) @ flat.swapaxes(2, 3)
        for row, own in zip(gram, flat, strict=True) if network.gates else ():
            time = loudest_time(network, own, self.window)
            for k, gates in network.gates.items():
                q = gates.overlaps(own[k] * np.exp(-2j * np.pi * time * network.grid.frequencies))
                row[k] -= q.conj() @ q.T / 2
        return gram


def _series(
    grid: Grid, length: int, count: int, basis: np.ndarray, filters: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    # NumPy would swap a large temporary to the left, and so round a large batch differently.
    filters = np.exp(-2j * np.pi * grid.frequencies * starts[..., None]) * filters
    series = [  # one detector at a time, to bound the memory
        time_series(basis[:, k] * filters[:, k, None, None], grid.band[0], length, count)
        for k in range(basis.shape[1])
    ]
    return np.stack(series, axis=1)


def loudest_time(network: Network, basis: np.ndarray, window: Window) -> float:
    """When these waveforms, of shape (detectors, any, frequencies), best match the data."""
    grid, length = network.grid, network.grid.band[1]
    shift = np.exp(-2j * np.pi * window[0] * grid.frequencies)
    filtered = basis * (network.weights * network.data.conj() * shift)[:, None]
    z = time_series(filtered, grid.band[0], length, 2 + int(np.ptp(window) * length * grid.spacing))
    return window[0] + np.sum(abs(z) ** 2, axis=(0, 1)).argmax() / (length * grid.spacing)


def time_series(spectra: np.ndarray, first: int, length: int, count: int) -> np.ndarray:
    """Σ_n spectra[..., n] exp(-2πi (first + n) j / length), for j from 0 to count - 1.

    By a chirp z-transform (Bluestein 1970), so that the cost does not grow with `length`.
    """
    from scipy.fft import fft, ifft, next_fast_len

    if count == 1:
        return spectra.sum(axis=-1, keepdims=True)

    def phasor(halves: np.ndarray) -> np.ndarray:
        return np.exp(-1j * np.pi * (halves % (2 * length)) / length)

    size, j = spectra.shape[-1], np.arange(count)
    chirp, padded = phasor(np.arange(max(size, count)) ** 2), next_fast_len(size + count - 1)
    kernel = fft(np.r_[chirp[size - 1 : 0 : -1], chirp[:count]].conj(), padded)
    both = ifft(fft(spectra * chirp[:size], padded) * kernel, overwrite_x=True)
    return both[..., size - 1 : size - 1 + count] * phasor(j * (j + 2 * first))
