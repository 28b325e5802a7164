"""Check strain against its noise model: whitened power, spectral lines and glitches.

    w(f) = d(f) sqrt(2 Δf / s P(f) W),

where W is the window's mean power. In Gaussian noise |w|² is exponential with mean one, so that
-ln Z_N is about the number of bins (Thrane & Talbot 2019, appendix B). A signal must not count as a
mismatch, so lines are measured against their neighbours, and broadband power in time-frequency
tiles where no signal can lie.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gwdsl.errors import listing
from gwdsl.likelihoods.strain.model.network import Network, tukey

# For times in s from the segment's start, and a frequency in Hz: whether a signal may be there.
Occupied = Callable[[np.ndarray, float], np.ndarray]

_LINE = 50.0  # |w|² over its neighbours' mean; Gaussian noise reaches ln(bins), about 10
_NEIGHBOURS = 32
_GLITCH = 8.0  # signal-to-noise ratio in one tile; Gaussian noise reaches about 5
_MISMATCH = 1.5  # a factor in power, which scales signal-to-noise ratios by 20%
_SIGNIFICANCE = 5.0  # standard errors
_LEAKAGE = 0.01  # of a signal's energy, that whitening may spread over the segment
_MIN_BINS = 16


class Tiles(NamedTuple):
    """One band of the whitened strain, in time."""

    low: float  # Hz
    high: float
    times: np.ndarray  # s from the segment's start, away from the tapers
    power: np.ndarray  # at those times, with mean one in Gaussian noise
    free: np.ndarray  # whether no signal can be there
    independent: float  # the effective fraction of the times that are independent


@dataclass(frozen=True)
class DataQuality:
    """The data-quality statistics of one detector's strain."""

    detector: str
    whitened_power: float  # the mean of |w|²
    lines: tuple[tuple[float, float], ...]  # Hz and |w|², the loudest first
    line_power: float  # their contribution to the variance of a flat or inspiral matched filter
    bands: tuple[tuple[float, float, float], ...]  # edges in Hz, and power, of mismatched bands
    glitch: tuple[float, float, float]  # the loudest transient's SNR, GPS s and Hz
    zeros: float  # total duration of the runs of exact zeros, s

    def figures(self) -> dict[str, Any]:
        keys = "loudest_transient_snr", "loudest_transient_time", "loudest_transient_frequency"
        return {
            "whitened_power": self.whitened_power,
            "line_frequencies": [frequency for frequency, _ in self.lines],
            "line_power": self.line_power,
            "mismatched_bands": [list(each) for each in self.bands],
            **dict(zip(keys, self.glitch, strict=True)),
            "seconds_of_zeros": self.zeros,
        }

    def problems(self) -> Iterator[tuple[str, str, str]]:
        """Yield a kind, a message and a hint for each problem."""
        name, power = self.detector, f"{self.whitened_power:.3g} times its expected value"
        if 1 + self.line_power > _MISMATCH:
            lines = listing([f"{frequency:.4g}" for frequency, _ in self.lines[:5]])
            which = "a line" if len(self.lines) == 1 else "lines"
            more = f", and {len(self.lines) - 5} more" * (len(self.lines) > 5)
            yield (
                "lines",
                f"the whitened power of {name} is {power}: it has {which} that its PSD lacks, "
                f"at {lines} Hz{more}",
                "use a PSD of this same strain, or give the strain notches",
            )
        if self.bands:
            low, high = self.bands[0][0], max(each[1] for each in self.bands)
            worst = max((each[2] for each in self.bands), key=lambda x: abs(np.log(x + 1e-300)))
            yield (
                "bands",
                f"the noise of {name} does not match its PSD from {low:.0f} to {high:.0f} Hz, "
                f"where it has as {'much' if worst > 1 else 'little'} as {worst:.2g} times the "
                f"power; over the whole band, the whitened power is {power}",
                "unless that is meant, use this strain's PSD, a narrower band or a longer roll_off",
            )
        if self.glitch[0] > _GLITCH:
            snr, time, frequency = self.glitch
            yield (
                "glitch",
                f"{name} has a glitch at {time:.3f} s, near {frequency:.0f} Hz, with a "
                f"signal-to-noise ratio of {snr:.0f} or more",
                "the noise is not Gaussian there: gate it, model it, or move the segment",
            )
        if self.zeros:
            yield (
                "zeros",
                f"{name} has {self.zeros:.3g} s of exact zeros within the segment",
                "unless that is meant, move the segment: a gap or a gate is not Gaussian noise",
            )


def nowhere(times: np.ndarray, frequency: float) -> np.ndarray:
    """The `Occupied` for a model without a signal."""
    return np.zeros(len(times), bool)


def qualities(
    network: Network, residual: np.ndarray, scales: np.ndarray | None, occupied: Occupied
) -> list[DataQuality]:
    """The arrays are (detectors, frequencies). Without `scales`, each PSD's level is free."""
    found, frequencies = [], network.grid.frequencies
    for index, name in enumerate(network.array.names):
        weights = network.weights[index] / (1 if scales is None else scales[index])
        white, used = residual[index] * np.sqrt(weights / 2 / network.window_power), weights > 0
        power = abs(white) ** 2
        mean = float(power[used].mean()) if used.any() else 1.0
        if scales is None and used.any() and (level := np.median(power[used]) / np.log(2)):
            white, power = white / np.sqrt(level), power / level
        ratios = np.zeros(len(power))
        ratios[used] = power[used] / _background(power[used])
        # A signal that may fill the segment may itself be a line.
        times = np.linspace(0, network.duration, 64)
        continuous = occupied(times, float(frequencies[-1])).mean() > 0.5
        is_line = (ratios > _LINE) & (not continuous)
        beside = np.convolve(is_line, np.ones(5), "full")[2:-2] > 0
        tiles = list(_tiles(network, np.where(beside, 0, white), used & ~beside, occupied))
        lines = _peaks(frequencies, np.where(is_line, power, 0))
        bands = tuple(filter(None, map(_mismatch, tiles)))
        glitch = _loudest(tiles, network.start)
        filters = used, weights * frequencies ** (-7 / 3)
        added = max(float(each @ (power * is_line) / (each.sum() or 1)) for each in filters)
        zeros = network.zeros.get(name, 0.0)
        found.append(DataQuality(name, mean, lines, added, bands, glitch, zeros))
    return found


def _background(power: np.ndarray) -> np.ndarray:
    """The local mean power around each bin, estimated from the median, and at least one."""
    if len(power) < _NEIGHBOURS:
        return np.full(len(power), np.inf)
    blocks = np.lib.stride_tricks.sliding_window_view(power, _NEIGHBOURS)[:: _NEIGHBOURS // 4]
    centres = (_NEIGHBOURS - 1) / 2 + _NEIGHBOURS // 4 * np.arange(len(blocks))
    return np.interp(np.arange(len(power)), centres, np.median(blocks, axis=1) / np.log(2)).clip(1)


def _peaks(frequencies: np.ndarray, power: np.ndarray) -> tuple[tuple[float, float], ...]:
    """The frequency and power of the peak in each cluster of non-zero bins, the loudest first."""
    bins = np.flatnonzero(power)
    runs = np.split(bins, np.flatnonzero(np.diff(bins) > 4) + 1) if len(bins) else []
    tops = sorted((run[power[run].argmax()] for run in runs), key=lambda top: -power[top])
    return tuple((float(frequencies[top]), float(power[top])) for top in tops)


def _tiles(
    network: Network, white: np.ndarray, used: np.ndarray, occupied: Occupied
) -> Iterator[Tiles]:
    """Bands of one octave and of two, each under a smooth window and overlapping its neighbours."""
    f, duration = network.grid.frequencies, network.duration
    for octaves in (1, 2):
        steps = max(0, round(2 * np.log2(f[-1] / f[0]) / octaves) - 2)
        for low in np.geomspace(f[0], max(f[0], f[-1] / 2**octaves), steps + 1):
            (bins,) = np.nonzero((f >= low) & (f <= low * 2**octaves))
            gain = np.sin(np.pi * (np.arange(len(bins)) + 0.5) / len(bins)) * used[bins]
            if np.count_nonzero(gain) < _MIN_BINS:
                continue
            length = 2 ** (2 * len(bins)).bit_length()
            series = np.fft.ifft(gain * white[bins], length) * length
            power = abs(series) ** 2 * network.window_power / (gain @ gain)
            times, high = np.arange(length) * duration / length, float(f[bins[-1]])
            flat = tukey(length, 2 * network.roll_off / duration) > 0.9
            blur = 3 / (high - low)
            busy = np.any([occupied(times + lag, low) for lag in (-blur, 0, blur)], axis=0)
            independent = (gain @ gain) ** 2 / np.sum(gain**4) / length
            yield Tiles(float(low), high, times[flat], power[flat], ~busy[flat], independent)


def _leakage(tiles: Tiles) -> float:
    """The mean power that a signal may leave in the free tiles."""
    return _LEAKAGE * float(np.sum(tiles.power[~tiles.free])) / len(tiles.power)


def _mismatch(tiles: Tiles) -> tuple[float, float, float] | None:
    """A signal can only add power, so a deficit is sought in every tile, free or not."""
    for power, sign in (tiles.power[tiles.free], 1), (tiles.power, -1):
        if (count := len(power) * tiles.independent) >= 4:
            level = float(np.median(power) / np.log(2))
            allowed = max(np.log(_MISMATCH), _SIGNIFICANCE / np.log(2) / np.sqrt(count))
            expected = 1 + _leakage(tiles) * (sign > 0)
            if sign * np.log(level / expected + 1e-300) > allowed:
                return tiles.low, tiles.high, level
    return None


def _loudest(tiles: list[Tiles], start: float) -> tuple[float, float, float]:
    """The loudest transient, measured against its band's own level if that exceeds the PSD's."""
    best = 0.0, start, 0.0
    for each in (each for each in tiles if each.free.any()):
        level = max(1, np.median(each.power) / np.log(2), 1 + _leakage(each))
        power = np.where(each.free, each.power, 0) / level
        time = start + float(each.times[power.argmax()])
        best = max(best, (float(np.sqrt(2 * power.max())), time, (each.low + each.high) / 2))
    return best
