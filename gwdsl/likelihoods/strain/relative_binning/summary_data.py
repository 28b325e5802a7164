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


@dataclass(frozen=True, eq=False)
class SummaryData:
    expansion: Expansion
    whittle: Whittle
    ratio: Node  # r, for each detector, harmonic, part and node
    whitened: Node  # the same for G, which divides by the root of a scale on the PSD
    first: float  # the table's first time
    length: int  # the number of its steps in the segment
    filters: np.ndarray  # W: (detectors, harmonics, nodes, real and imaginary, times)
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
        core = series_axes(self.expansion, self.filters.shape[-1])
        return call(self._product, [self.ratio], core=core, kind="complex")

    @cached_property
    def _single(self) -> tuple[np.ndarray, float]:
        size = abs(self.filters).max() + 1e-300
        table = self.filters[..., 0, :] / size + 1j / size * self.filters[..., 1, :]
        return table.astype("F"), size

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
    filters = np.empty((len(shifted), len(references), len(indices), 2, count))
    bands = np.zeros((len(shifted), *[len(references)] * 2, 7, len(indices)), complex)
    shapes = {k: (len(references), len(indices), each.rank) for k, each in network.gates.items()}
    gated = {k: np.empty(shape, complex) for k, shape in shapes.items()}
    for n in range(len(indices)):
        stored = slice(*splines.indptr[n : n + 2])
        own = slice(splines.indices[stored][0], splines.indices[stored][-1] + 1)
        piece = references[:, own] * splines.data[stored]
        series = time_series(shifted[:, None, own] * piece, grid.bins[own.start], length, count)
        filters[:, :, n] = np.stack([series.real, series.imag], axis=2)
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
    _filter(filters, writable(ratio), writable(starts), z, np.empty(count + 7), np.empty(count + 7))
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


@kernel
def _filter(
    filters: np.ndarray,
    ratio: np.ndarray,
    starts: np.ndarray,
    z: np.ndarray,
    real: np.ndarray,
    imag: np.ndarray,
) -> None:
    (rows, detectors, harmonics, parts, nodes), count, width = ratio.shape, z.shape[4], len(real)
    # The rows come last, so that a table stays in the cache.
    for k, m, i, part in np.ndindex(detectors, harmonics, rows, parts):
        out, own = z[i, k, m, part], ratio[i, k, m, part]
        if not 3 <= starts[i, k] < filters.shape[4] - count - 4:
            for j in range(count):
                out[j] = np.nan
            continue
        cell = int(starts[i, k])
        for j in range(width):
            real[j] = imag[j] = 0.0
        for n in range(0, nodes - 2, 3):  # three at a time, to pass over the sums less often
            p, q, r, w = own[n], own[n + 1], own[n + 2], filters[k, m, n : n + 3]
            pr, qr, rr = w[0, 0, cell - 3 :], w[1, 0, cell - 3 :], w[2, 0, cell - 3 :]
            pi, qi, ri = w[0, 1, cell - 3 :], w[1, 1, cell - 3 :], w[2, 1, cell - 3 :]
            for j in range(width):
                term = p * complex(pr[j], pi[j]) + q * complex(qr[j], qi[j])
                term += r * complex(rr[j], ri[j]) + complex(real[j], imag[j])
                real[j], imag[j] = term.real, term.imag
        for n in range(nodes - nodes % 3, nodes):
            p, pr, pi = own[n], filters[k, m, n, 0, cell - 3 :], filters[k, m, n, 1, cell - 3 :]
            for j in range(width):
                term = p * complex(pr[j], pi[j]) + complex(real[j], imag[j])
                real[j], imag[j] = term.real, term.imag
        weights = lagrange_weights(starts[i, k] - cell)
        for j in range(count):
            a = b = 0.0
            for tap in range(8):
                a += weights[tap] * real[j + tap]
                b += weights[tap] * imag[j + tap]
            out[j] = complex(a, b)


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
