"""The summary data W and B of relative binning, or heterodyning (Cornish 2010, arXiv:1007.4820).

Each harmonic m has a reference waveform R_m (Leslie et al. 2021, arXiv:2109.09872). The ratio
b / R_m is a sum Σ_n r_n S_n(f) of cubic B-splines in ln f, on a few dozen nodes, so that

    z_k(t) = Σ_n r_n W_kmn(t),   W_kmn(t) = Σ_f 4Δf d* R_m S_n exp(-2πi f t) / P,
    G_k = Σ_nn' r_n* B_kmm'nn' r'_n',   B_kmm'nn' = Σ_f 4Δf R_m* R_m' S_n S_n' / P.

Both are exact for the interpolated waveform. So however poor the spline is far from the reference,
the likelihood there is that of a real mismatch, and has no spurious peak. A scale on the PSD that
varies with frequency goes into the ratio. A glitch is filtered against the interpolated waveform.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from gwdsl.graph.backends.jit import kernel
from gwdsl.graph.backends.llvm.tracing import WIDTH, Array, Traced, Tracer, vectorized
from gwdsl.graph.functions import conjugate, sqrt
from gwdsl.graph.nodes import Node, call, constant, take
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.inner_products import (
    Window,
    gram_axes,
    series_axes,
    time_series,
)
from gwdsl.likelihoods.strain.model.network import frequency_axis
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.numerics import MARGIN, lagrange_weights, writable
from gwdsl.physics.waveforms import Grid

_TILE = WIDTH  # the times that are filtered at once


@dataclass(frozen=True, eq=False)
class SummaryData:
    expansion: Expansion
    whittle: Whittle
    ratio: Node  # r, for each detector, harmonic, part and node
    whitened: Node  # the same for G, which divides by the root of a scale on the PSD
    first: float  # the table's first time
    length: int  # the number of its steps in the segment
    filters: np.ndarray  # W: (detectors, harmonics, nodes, times), and then a tile of zeros
    bands: np.ndarray  # B: (detectors, harmonics, harmonics, n' - n from -3 to 3, n)
    gated: Mapping[int, np.ndarray]  # by detector, the gates' overlaps: (harmonics, nodes, rank)
    splines: tuple[np.ndarray, Any] | None  # for glitches: R, and S of shape (frequencies, nodes)

    @property
    def step(self) -> float:
        return self.expansion.network.duration / self.length

    def series(self, start: Node, count: int) -> Node:
        arguments = [self.ratio, (start - self.first) / self.step]
        core, axis = series_axes(self.expansion, count), self.expansion.network.array.axis
        z = call(partial(_series, self.filters, count), arguments, core=core, kind="complex")
        for k, glitch in self.whittle.glitch_strains.items():
            weights = constant(self.expansion.network.weights[k], glitch.axes[0])
            given = [take(self.ratio, axis, k), weights * conjugate(glitch), take(start, axis, k)]
            own = call(partial(self._of_glitch, count), given, core=core[1:], kind="complex")
            z -= own * constant(1.0 * (np.arange(axis.size) == k), axis)
        return z

    def _of_glitch(
        self, count: int, ratio: np.ndarray, filters: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        assert self.splines
        grid, (references, splines) = self.expansion.network.grid, self.splines
        waves = (splines @ ratio.reshape(-1, ratio.shape[-1]).T).T.reshape(*ratio.shape[:-1], -1)
        starts = starts[:1] if (starts == starts[0]).all() else starts
        filters = filters * np.exp(-2j * np.pi * grid.frequencies * starts[:, None])
        waves = waves * (filters[:, None] * references)[:, :, None]
        return time_series(waves, grid.band[0], self.length, count)

    def gram(self) -> Node:
        core, function = gram_axes(self.expansion), partial(_gram, self.bands, self.gated)
        return call(function, [self.whitened], core=core, kind="complex")

    def rough_series(self) -> Node:
        """z at all the table's times, in single precision: for a search."""
        core = series_axes(self.expansion, self.filters.shape[-1] - _TILE)
        return call(self._product, [self.ratio], core=core, kind="complex")

    @cached_property
    def _single(self) -> tuple[np.ndarray, float]:
        size = abs(self.filters).max() + 1e-300
        return (self.filters[..., :-_TILE] / size).astype("F"), size

    def _product(self, ratio: np.ndarray) -> np.ndarray:
        (table, size), (rows, detectors, harmonics, parts, nodes) = self._single, ratio.shape
        scaled = (size * np.moveaxis(ratio, 0, 2)).astype("F")
        scaled = scaled.reshape(detectors, harmonics, -1, nodes)
        return np.moveaxis((scaled @ table).reshape(detectors, harmonics, rows, parts, -1), 2, 0)


def heterodyne(
    expansion: Expansion,
    whittle: Whittle,
    references: np.ndarray,
    nodes: Grid,
    window: Window,
    length: int,
    time: float = 0.0,
) -> SummaryData:
    """Compute the summary data, with W at steps of duration / length across `window`.

    `references` has the shape (harmonics, frequencies). Gates act on a signal at `time`.
    """
    network = expansion.network
    grid, step = network.grid, network.duration / length
    x, indices = np.log(grid.frequencies), nodes.bins - grid.band[0]
    knots = make_interp_spline(x[indices], indices).t
    splines = BSpline.design_matrix(x, knots, 3).T.tocsr()
    first = window[0] - (2 * MARGIN + 2) * step
    count = math.ceil((window[1] - first) / step) + 2 * MARGIN + 4
    shifted = network.weights * network.data.conj() * np.exp(-2j * np.pi * grid.frequencies * first)
    filters = np.zeros((len(shifted), len(references), len(indices), count + _TILE), complex)
    bands = np.zeros((len(shifted), *[len(references)] * 2, 7, len(indices)), complex)
    shapes = {k: (len(references), len(indices), each.rank) for k, each in network.gates.items()}
    gated = {k: np.empty(shape, complex) for k, shape in shapes.items()}
    for n in range(len(indices)):
        stored = slice(*splines.indptr[n : n + 2])
        own = slice(splines.indices[stored][0], splines.indices[stored][-1] + 1)
        piece = references[:, own] * splines.data[stored]
        series = time_series(shifted[:, None, own] * piece, grid.bins[own.start], length, count)
        filters[:, :, n, :count] = series
        for k, gates in network.gates.items():
            whole = np.zeros(references.shape, complex)
            whole[:, own] = piece * np.exp(-2j * np.pi * time * grid.frequencies[own])
            gated[k][:, n] = gates.overlaps(whole)
        near = range(max(n - 3, 0), min(n + 4, len(indices)))
        others = splines[near.start : near.stop, own].toarray()
        pairs = piece.conj()[:, None] * references[:, own]
        products = network.weights[:, None, None, own] * pairs
        bands[..., near.start - n + 3 : near.stop - n + 3, n] = products @ others.T
    inverse = constant(1 / references[:, indices], expansion.harmonics, frequency_axis(nodes))
    values = expansion.basis(nodes) * inverse
    solve = partial(_coefficients, _factorized(x[indices], knots))
    scaled = [values]
    if whittle.shape is not None:
        scaled = [values / (shape := whittle.shape_on(nodes)), values / sqrt(shape)]
    ratios = [call(solve, [each], core=values.axes, kind="complex") for each in scaled]
    kept = (references, splines.T.tocsr()) if whittle.glitches else None
    tables = first, length, filters, bands, gated, kept
    return SummaryData(expansion, whittle, ratios[0], ratios[-1], *tables)


def _factorized(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The LU factors of the matrix S_n(x_i), by rows, from n = i - 2 to i + 2.

    It is totally positive, so it needs no pivoting (de Boor & Pinkus 1977).
    """
    matrix, rows = BSpline.design_matrix(x, knots, 3), np.zeros((len(x), 5))
    for offset in range(-2, 3):
        rows[max(0, -offset) : len(x) - max(0, offset), offset + 2] = matrix.diagonal(offset)
    for i in range(len(x)):
        for down in range(1, min(3, len(x) - i)):
            rows[i + down, 2 - down] /= rows[i, 2]
            rows[i + down, 3 - down : 5 - down] -= rows[i + down, 2 - down] * rows[i, 3:]
    return rows


def _coefficients(factors: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.array(values, order="C")
    _substitute(factors, result.reshape(-1, len(factors)))
    return result


def _series(filters: np.ndarray, count: int, ratio: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """z is NaN at a time that the table does not hold."""
    z = np.empty((*ratio.shape[:-1], count), complex)
    sums = np.zeros((len(ratio), ratio.shape[3], count + 7 + _TILE), complex)
    _filter(filters, writable(ratio), writable(starts), z, sums)
    return z


def _gram(bands: np.ndarray, gated: Mapping[int, np.ndarray], ratio: np.ndarray) -> np.ndarray:
    gram = np.empty((*ratio.shape[:-1], *ratio.shape[2:-1]), complex)
    _quadratic_forms(bands, writable(ratio), gram, np.empty(ratio.shape[-1], complex))
    for k, overlaps in gated.items():
        q = ratio[:, k] @ overlaps
        gram[:, k] -= np.einsum("impj,inqj->impnq", q.conj(), q) / 2
    return gram


@kernel
def _substitute(factors: np.ndarray, rows: np.ndarray) -> None:
    for i in range(len(rows)):
        near = far = 0j
        for n in range(len(factors)):
            near, far = rows[i, n] - factors[n, 1] * near - factors[n, 0] * far, near
            rows[i, n] = near
        near = far = 0j
        for n in range(len(factors) - 1, -1, -1):
            rest = rows[i, n] - factors[n, 3] * near - factors[n, 4] * far
            near, far = rest * (1 / factors[n, 2]), near
            rows[i, n] = near


@vectorized
def _filter(
    simd: Tracer, filters: Array, ratio: Array, starts: Array, z: Array, sums: Array
) -> None:
    (rows, detectors, harmonics, parts, _), count = ratio.shape, z.shape[4] >> 1

    def start(i: Traced, k: Traced) -> tuple[Traced, Traced]:
        """Its cell, and its place within that; NaN if the table does not hold it."""
        held = (starts[i, k] >= 3) & (starts[i, k] < (filters.shape[3] >> 1) - _TILE - count - 4)
        cell = simd.where(held, starts[i, k], 3.0).integer()
        return cell, simd.where(held, starts[i, k] - cell, np.nan)

    for k in simd.range(detectors):
        for m in simd.range(harmonics):
            # The rows come inside the times, so that a tile of the table stays in the cache.
            for j in simd.range(count + 7, _TILE):
                for i in simd.range(rows):
                    first = 2 * (start(i, k)[0] - 3 + j)
                    for p in simd.range(parts):
                        tile = {at: (simd.zeros(), simd.zeros()) for at in (0, WIDTH)}
                        for n in simd.range(filters.shape[2]):
                            factor = ratio.complex(i, k, m, p, n)
                            for at, (real, imag) in tile.items():
                                real.value += factor.real * (
                                    w := filters.block(k, m, n, first + at)
                                )
                                imag.value += factor.imag * w
                        for at, (real, imag) in tile.items():
                            sums[i, p, 2 * j + at] = real.value + simd.times_i(imag.value)
            for i in simd.range(rows):
                weights = list(enumerate(lagrange_weights(start(i, k)[1])))
                for p in simd.range(parts):
                    for j in simd.range(2 * count, WIDTH):
                        taps = (w * sums.block(i, p, j + 2 * tap) for tap, w in weights)
                        z[i, k, m, p].store_within(j, sum(taps, simd.constant(0.0)))


@kernel
def _quadratic_forms(
    bands: np.ndarray, ratio: np.ndarray, gram: np.ndarray, image: np.ndarray
) -> None:
    rows, detectors, harmonics, parts, nodes = ratio.shape
    for i, k, other, q in np.ndindex(rows, detectors, harmonics, parts):
        for m in range(other + 1):
            for n in range(nodes):
                value = 0j
                for j in range(max(n - 3, 0), min(n + 4, nodes)):
                    value += bands[k, m, other, j - n + 3, n] * ratio[i, k, other, q, j]
                image[n] = value
            for p in range(parts):
                value = 0j
                for n in range(nodes):
                    value += ratio[i, k, m, p, n].conjugate() * image[n]
                gram[i, k, m, p, other, q], gram[i, k, other, q, m, p] = value, value.conjugate()
