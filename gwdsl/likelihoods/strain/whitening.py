"""Whitened, band-passed time series of the data and the signal, for plots.

    w(t) = Re Σ_f g(f) sqrt(4 Δf / s P(f)) x(f) exp(2πi f t) / sqrt(Σ_f g²),

so that noise has unit variance. The gain g is one up to the frequency below which nearly all of
⟨h, h⟩ lies, and then falls smoothly, since the noise beyond would only hide the signal.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import spread
from gwdsl.graph.passes.rewriting import simplify
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.signal import Signal, delayed
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.physics.waveforms import Grid

_MIN_DRAWS, _MAX_DRAWS = 20, 100
_BUDGET = 2**21  # frequencies, over all draws
_AT_ONCE = 2**15  # likewise
_PASSED = 0.99  # of ⟨h, h⟩, below where the gain starts to fall
_ROLL_OFF = 1.25  # the ratio of the frequencies at which the fall ends and starts
_PER_CYCLE = 3  # samples, at the highest frequency
_MAX_TIMES = 768


def whitened(signal: Signal, whittle: Whittle, points: Values, count: int) -> Values:
    """From `count` posterior samples in random order, marginalized parameters included.

    `time` counts from the GPS time `start`. "H1 data" is of shape (times,), and "H1 signal" of
    (draws, times). `band` is in Hz, and `share` is the fraction of ⟨h, h⟩ that is shown.
    """
    network, grid = whittle.network, whittle.network.grid
    draws = min(count, int(np.clip(_BUDGET // len(grid.bins), _MIN_DRAWS, _MAX_DRAWS)))
    (scales,) = Interpreter([spread(whittle.scale, (network.array.axis,))])(points, count)
    typical = [whittle.weights, whittle.data]  # the data are shown without their glitches
    (weights,), (cleaned,) = Interpreter(typical)(rows_of(points, slice(1)), 1)
    whitening = np.sqrt(weights / np.median(scales, axis=0)[:, None])

    first = max(1, draws // 10)  # these choose the band and the times
    pilots = whitening * _strain(signal, network, grid)(rows_of(points, slice(first)), first)[0]
    power = np.cumsum((abs(pilots) ** 2).sum(axis=(0, 1)))
    if not 0 < power[-1] < np.inf:
        raise error("the signal is zero")
    top = grid.frequencies[np.searchsorted(power, _PASSED * power[-1])]
    falling = ((grid.frequencies / top - 1) / (_ROLL_OFF - 1)).clip(0)
    passed = replace(grid, bins=grid.bins[falling < 1])
    size = len(passed.bins)
    gain = np.cos(np.pi / 2 * falling[:size]) ** 2 * (whitening[:, :size] > 0)
    norms = np.sqrt((gain**2).sum(axis=1, keepdims=True))
    length = fft.next_fast_len(_PER_CYCLE * int(passed.bins[-1]), real=True)

    def in_time(white: np.ndarray) -> np.ndarray:
        spectrum = np.zeros((*white.shape[:-1], length // 2 + 1), np.complex64)
        spectrum[..., passed.bins] = white * (gain / np.where(norms > 0, norms, 1) * length / 2)
        return fft.irfft(spectrum, length)

    series = in_time(pilots[..., :size])
    # By Parseval's theorem, this sums to ⟨h, h⟩.
    energy = ((series * norms) ** 2).sum(axis=(0, 1)) * 2 / length
    shown = _window(energy)
    signals = [series[..., shown]]
    strain, step = _strain(signal, network, passed), max(1, _AT_ONCE // size)
    for row in range(first, draws, step):
        rows = min(step, draws - row)
        (spectra,) = strain(rows_of(points, slice(row, row + rows)), rows)
        signals.append(in_time(whitening[:, :size] * spectra)[..., shown].copy())
    data, drawn = in_time((whitening * cleaned)[:, :size]), np.concatenate(signals)
    found = {
        "start": np.array([network.start], float),
        "time": np.arange(length)[shown] * network.duration / length,
        "band": np.array([grid.frequencies[0], top]),
        "share": np.array([energy[shown].sum() / power[-1]]),
    }
    for index, name in enumerate(network.array.names):
        found |= {f"{name} data": data[index, shown].copy(), f"{name} signal": drawn[:, index]}
    return found


def _strain(signal: Signal, network: Network, grid: Grid) -> Interpreter:
    """An evaluator of the strain, of shape (points, detectors, frequencies)."""
    strain = delayed(signal.unshifted(network, grid), signal.arrival(network), grid)
    return Interpreter(simplify([strain]))


def _window(energy: np.ndarray) -> slice:
    """The samples that hold nearly all of the signal, or the loudest stretch of a long one."""
    cumulative = np.cumsum(energy, dtype=float)
    start, end = np.searchsorted(cumulative, cumulative[-1] * np.array([0.05, 0.96]))
    margin = max((end - start) // 5, 16 * _PER_CYCLE)
    if end - start + 2 * margin > _MAX_TIMES:
        margin, span = _MAX_TIMES // 10, min(end - start, _MAX_TIMES - 2 * (_MAX_TIMES // 10))
        start = np.argmax(cumulative[span:] - cumulative[:-span])
        end = start + span
    return slice(max(0, start - margin), end + margin)
