"""Inner products from a waveform at a few dozen frequencies (Cornish 2010, arXiv:1007.4820).

The ratio r = h / reference is a spline Σ_n r_n S_n(f), so that

    z_k(t) = Σ_n r_n W_kn(t),   W_kn(t) = Σ_f 4Δf d* reference S_n exp(-2πi f t) / P,
    ρ²_k = Σ_nm r_n* B_knm r_m,   B_knm = Σ_f 4Δf |reference|² S_n S_m / P.

Both belong to one waveform, the interpolated one, so however poor the spline is far from the
reference, the likelihood there is that of a real misfit and raises no false peak.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from gwdsl.graph.jit import kernel
from gwdsl.graph.nodes import Node, call, constant, take, total
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.numerics import MARGIN, lagrange_weights
from gwdsl.likelihoods.strain.overlaps import lag_axis, time_series
from gwdsl.likelihoods.strain.signal import Signal, frequency_axis
from gwdsl.physics.waveforms import Grid


@dataclass(frozen=True, eq=False)
class Heterodyne:
    ratio: Node  # at each detector and node
    arrival: Node  # at each detector, in steps from the table's first time
    step: float
    filters: np.ndarray  # W: (detectors, nodes, real and imaginary, times)
    gram: np.ndarray  # B: (detectors, nodes, nodes)

    def _overlaps(self, first: float, count: int) -> tuple[Node, Node]:
        (detectors,) = self.arrival.axes
        starts = self.arrival + first / self.step
        series = partial(_series, self.filters, count)
        z = call(series, [self.ratio, starts], core=(detectors, lag_axis(count)), kind="complex")
        return z, call(partial(_norms, self.gram), [self.ratio], core=(detectors,))

    def series(self, first: float, count: int) -> tuple[Node, Node]:
        z, norms = self._overlaps(first, count)
        return total(z, *norms.axes), total(norms, *norms.axes)

    def by_detector(self) -> tuple[Node, Node]:
        z, norms = self._overlaps(0.0, 1)
        return take(z, lag_axis(1), 0), norms


def heterodyne(
    signal: Signal,
    network: Network,
    reference: np.ndarray,
    nodes: Grid,
    window: tuple[float, float],
    length: int,
) -> Heterodyne:
    """Tabulate W for arrivals within `window`, at steps of duration / length."""
    grid, step = network.grid, network.duration / length
    x, indices = np.log(grid.frequencies), nodes.bins - grid.band[0]
    # S = B-splines × coefficients; the first is sparse, however long the signal.
    cardinal = make_interp_spline(x[indices], np.eye(len(indices)))
    splines = BSpline.design_matrix(x, cardinal.t, 3).T.tocsr()
    first = window[0] - (2 * MARGIN + 2) * step
    count = math.ceil((window[1] - first) / step) + 2 * MARGIN + 4
    filters, gram = [], []
    for weights, data in zip(network.weights, network.data, strict=True):
        filtered = weights * data.conj() * reference
        pieces = (splines[[n]].toarray() * filtered for n in range(len(indices)))
        series = np.concatenate([time_series(p, grid, length, first, count) for p in pieces])
        filters.append(np.stack([cardinal.c.T @ series.real, cardinal.c.T @ series.imag], axis=1))
        banded = splines.multiply(weights * abs(reference) ** 2) @ splines.T
        gram.append(cardinal.c.T @ (banded @ cardinal.c))
    inverse = constant(1 / reference[indices], frequency_axis(nodes))
    arrival = (signal.arrival(network) - first) / step
    ratio = signal.unshifted(network, nodes) * inverse
    return Heterodyne(ratio, arrival, step, np.array(filters), np.array(gram))


def _series(filters: np.ndarray, count: int, ratio: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """z of shape (rows, detectors, count). It is NaN at a time that the table does not hold."""
    z = np.empty((*starts.shape, count), complex)
    _filter(filters, ratio, starts, z, np.empty(count + 7), np.empty(count + 7))
    return z


def _norms(gram: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    norms = np.zeros(ratio.shape[:2])
    _quadratic_forms(gram, ratio, norms)
    return norms


@kernel
def _filter(
    filters: np.ndarray,
    ratio: np.ndarray,
    starts: np.ndarray,
    z: np.ndarray,
    real: np.ndarray,
    imag: np.ndarray,
) -> None:
    (rows, detectors, nodes), count, width = ratio.shape, z.shape[2], len(real)
    for k in range(detectors):
        for i in range(rows):
            if not 3 <= starts[i, k] < filters.shape[3] - count - 4:
                for j in range(count):
                    z[i, k, j] = np.nan
                continue
            cell = int(starts[i, k])
            for j in range(width):
                real[j] = imag[j] = 0.0
            for n in range(0, nodes - 2, 3):  # three at a time, to pass over the sums less often
                p, q, r = ratio[i, k, n], ratio[i, k, n + 1], ratio[i, k, n + 2]
                w = filters[k, n : n + 3]
                pr, qr, rr = w[0, 0, cell - 3 :], w[1, 0, cell - 3 :], w[2, 0, cell - 3 :]
                pi, qi, ri = w[0, 1, cell - 3 :], w[1, 1, cell - 3 :], w[2, 1, cell - 3 :]
                for j in range(width):
                    term = p * complex(pr[j], pi[j]) + q * complex(qr[j], qi[j])
                    term += r * complex(rr[j], ri[j]) + complex(real[j], imag[j])
                    real[j], imag[j] = term.real, term.imag
            for n in range(nodes - nodes % 3, nodes):
                pr, pi = filters[k, n, 0, cell - 3 :], filters[k, n, 1, cell - 3 :]
                for j in range(width):
                    term = ratio[i, k, n] * complex(pr[j], pi[j]) + complex(real[j], imag[j])
                    real[j], imag[j] = term.real, term.imag
            weights = lagrange_weights(starts[i, k] - cell)
            for j in range(count):
                a = b = 0.0
                for m in range(8):
                    a += weights[m] * real[j + m]
                    b += weights[m] * imag[j + m]
                z[i, k, j] = complex(a, b)


@kernel
def _quadratic_forms(gram: np.ndarray, ratio: np.ndarray, norms: np.ndarray) -> None:
    rows, detectors, nodes = ratio.shape
    for k in range(detectors):
        for i in range(rows):
            r = ratio[i, k]
            for n in range(nodes):
                a, b = 0.5 * gram[k, n, n] * r[n].real, 0.5 * gram[k, n, n] * r[n].imag
                for m in range(n):
                    a += gram[k, n, m] * r[m].real
                    b += gram[k, n, m] * r[m].imag
                norms[i, k] += 2 * (a * r[n].real + b * r[n].imag)
