"""A segment of data from several detectors, in the frequency domain."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gwdsl.errors import error, listing
from gwdsl.graph.nodes import Axis
from gwdsl.io.strain.time_series import TimeSeries, runs_of_zeros
from gwdsl.likelihoods.strain.model.gating import Gates, Span, bridged
from gwdsl.likelihoods.strain.model.noise import Band, Spectrum, estimate_psd
from gwdsl.physics.detectors import DetectorArray, detector_array
from gwdsl.physics.sites import Site
from gwdsl.physics.waveforms import Grid

_MAX_FREQUENCIES = 2**23
_SOME_NOISE = 0.01  # the median of |d|² / P T, which is 0.35 for Gaussian noise
ZEROS = "ZEROS"  # as a quality flag


@dataclass(frozen=True)
class Cuts:
    """The frequencies that one detector keeps."""

    band: Band = (0.0, np.inf)
    notches: tuple[Band, ...] = ()

    def used(self, name: str, grid: Grid) -> np.ndarray:
        def within(band: Band) -> np.ndarray:
            low, high = np.divide(band, grid.spacing)
            return (grid.bins >= low - 1e-6) & (grid.bins <= high + 1e-6)

        used = within(self.band)
        for low, high in self.notches:
            if not within((low, high)).any():
                message = f"the notch of {name} from {low:g} to {high:g} Hz removes no frequency"
                hint = f"those of the segment's band are multiples of {grid.spacing:g} Hz"
                raise error(message, hint)
            used &= ~within((low, high))
        if used.sum() < 2:
            hint = "let its band overlap the segment's, and leave room between its notches"
            raise error(f"{name} is left with fewer than two frequencies", hint)
        return used


@dataclass(frozen=True, eq=False)
class Strain:
    series: TimeSeries
    spectrum: Spectrum | None
    ignored: Collection[str] = ()  # quality flags
    site: Site | None = None  # if it is the user's own
    cuts: Cuts = Cuts()
    gates: tuple[Span, ...] = ()


@dataclass(frozen=True, eq=False)
class Network:
    array: DetectorArray
    start: float  # GPS, s; every other time counts from here
    duration: float
    roll_off: float
    grid: Grid
    data: np.ndarray  # (detectors, frequencies), 1/Hz
    psd: np.ndarray  # likewise
    averages: int | None = None  # the minimum number of windows in an estimated PSD
    injected: Mapping[str, float] = field(default_factory=dict)
    simulated: bool = False
    zeros: Mapping[str, float] = field(default_factory=dict)  # s of exact zeros, by detector
    bands: Mapping[str, Band] = field(default_factory=dict)  # as stated, by detector
    gates: Mapping[int, Gates] = field(default_factory=dict)  # by the detector's position

    def band(self, name: str) -> Band:
        """The lowest and the highest frequency of one detector."""
        (first, last), spacing = self.grid.band, self.grid.spacing
        low, high = np.divide(self.bands.get(name, (0, np.inf)), spacing)
        return max(first, np.ceil(low - 1e-6)) * spacing, min(last, np.floor(high + 1e-6)) * spacing

    def with_data(self, data: np.ndarray) -> Network:
        """They are inpainted within the gates."""
        gates = self.gates
        rows = [gates[k].inpainted(row) if k in gates else row for k, row in enumerate(data)]
        return replace(self, data=np.array(rows) if gates else data)

    @cached_property
    def weights(self) -> np.ndarray:
        """4 Δf / P, so that ⟨a, b⟩ = Re Σ weights a* b."""
        return 4 * self.grid.spacing / self.psd

    @cached_property
    def powers(self) -> np.ndarray:
        """⟨d, d⟩ for each detector."""
        return np.sum(self.weights * abs(self.data) ** 2, axis=1)

    @cached_property
    def counts(self) -> np.ndarray:
        """The expected ⟨n, n⟩ / 2 of each detector's noise."""
        counts = np.count_nonzero(self.weights, axis=1) * self.window_power
        return counts - [
            self.gates[k].rank / 2 if k in self.gates else 0 for k in range(len(counts))
        ]

    @cached_property
    def highest_snr(self) -> float:
        """That of any signal in the data, by their excess power."""
        power, expected = self.powers.sum(), 2 * self.counts.sum()
        if power < expected / 2:  # they hold no noise
            return float(np.sqrt(power))
        return float(np.sqrt(max(power - expected, 0) + 4 * np.sqrt(2 * expected)))

    @property
    def window_power(self) -> float:
        """The mean square of the Tukey window."""
        return 1 - 1.25 * self.roll_off / self.duration

    def thinned(self, count: int) -> tuple[Grid, np.ndarray]:
        """At most `count` frequencies, uniform in ln f, with the summed weights around each."""
        low, high = self.grid.band
        bins = np.unique(np.geomspace(low, high, count).round().astype(int))
        starts = np.r_[0, (bins[1:] + bins[:-1] + 1) // 2 - low]
        return replace(self.grid, bins=bins), np.add.reduceat(self.weights, starts, axis=1)


def frequency_axis(grid: Grid) -> Axis:
    return Axis("#frequency", len(grid.bins))


def band_grid(duration: float, band: tuple[float, float]) -> Grid:
    """The multiples of 1/duration within the band, both edges included."""
    if not 0 < duration < np.inf:
        raise error("the duration must be positive", "write, say, duration = 4 s")
    if not 0 < band[0] < band[1] < np.inf:
        raise error("the band must rise from above zero", "write, say, band = [20 Hz, 896 Hz]")
    if band[1] >= (highest := _MAX_FREQUENCIES / duration):
        raise error(
            f"with this duration the band must end below {highest:g} Hz",
            f"gwdsl takes {_MAX_FREQUENCIES} frequencies from zero up; lower the band, or "
            "shorten the duration",
        )
    low, high = max(int(np.ceil(band[0] * duration - 1e-6)), 1), int(band[1] * duration + 1e-6)
    if high <= low:
        message = "this band and duration give fewer than two frequencies"
        raise error(message, "widen the band, or lengthen the duration")
    # LAL treats powers of two specially, so a duration in other units must round to the same value.
    return Grid(1 / float(f"{duration:.13g}"), (low, high), np.arange(low, high + 1))


def distinct_array(detectors: Sequence[str | Site], start: float) -> DetectorArray:
    array = detector_array(detectors, start)
    for name in array.names:
        if array.names.count(name) > 1:
            raise error(f"the detector {name} is listed twice", "list each detector once")
    return array


def tukey(length: int, alpha: float) -> np.ndarray:
    """The symmetric Tukey window: a fraction alpha/2 at each end is half a cosine."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) / (length - 1)
    return np.sin(np.pi * np.minimum(from_end / alpha, 0.5)) ** 2 if alpha else np.ones(length)


def segment(
    strains: Sequence[Strain], start: float, duration: float, grid: Grid, roll_off: float
) -> Network:
    """d = rfft(window × d(t)) / f_s."""
    if not 0 <= roll_off < duration / 2:
        raise error("the roll_off must be under half the duration", "shorten it")
    array = distinct_array([strain.site or strain.series.detector for strain in strains], start)
    if len(array.names) > len(strains):
        raise error("a triangle has three strains", "give each its detector: ET1, ET2 and ET3")
    data, psds, averages, seconds, gates = [], [], [], {}, {}
    for index, strain in enumerate(strains):
        _check_gates(strain, start, duration)
        strain = replace(strain, series=(series := bridged(strain.series, strain.gates)))
        first, length = _samples(series, start, duration, grid)
        windowed = series.values[first : first + length] * tukey(length, 2 * roll_off / duration)
        lag = (series.start - start) + first / series.rate  # of the nearest sample, behind `start`
        shift = np.exp(-2j * np.pi * grid.frequencies * lag)
        data.append(np.fft.rfft(windowed)[grid.bins] / series.rate * shift)
        spectrum = strain.spectrum
        if spectrum is None:
            table, count = estimate_psd(series, first, length)
            spectrum = Spectrum(f"the estimated noise of {series.detector}", table)
            averages.append(count)
        psds.append(spectrum.on(grid, used := strain.cuts.used(series.detector, grid)))
        if strain.gates:
            gates[index] = Gates.of(strain.gates, start, grid, 4 * grid.spacing / psds[-1])
        zeros = runs_of_zeros(series.values[first : first + length])
        seconds[series.detector] = float(np.diff(zeros).sum() / series.rate)
        # Strain without noise may well start from zero.
        if np.median((abs(data[-1]) ** 2 / psds[-1])[used]) > _SOME_NOISE * duration:
            _refuse_gaps(strain, first, length, zeros)
    arrays, minimum = (np.array(data), np.array(psds)), min(averages, default=None)
    bands = {strain.series.detector: strain.cuts.band for strain in strains}
    network = Network(array, start, duration, roll_off, grid, *arrays, minimum)
    return replace(network, zeros=seconds, bands=bands, gates=gates).with_data(network.data)


def _check_gates(strain: Strain, start: float, duration: float) -> None:
    for low, high in strain.gates:
        if not start <= low < high <= start + duration:
            raise error(
                f"the gate of {strain.series.detector} from {low:.3f} to {high:.3f} s is not "
                f"within the segment, which runs from {start:.3f} to {start + duration:.3f} s",
                "give the GPS times at which the gate starts and ends, or remove it",
            )


def _refuse_gaps(strain: Strain, first: int, length: int, zeros: np.ndarray) -> None:
    """Tell gaps from gates: the strain stops abruptly at a gap, but is tapered into a gate."""
    series = strain.series
    values = abs(series.values[first : first + length])
    for low, high in zeros if ZEROS not in strain.ignored else ():
        beside = np.r_[values[max(0, low - 8) : low], values[high : high + 8]]
        if beside.max(initial=0) > 0.05 * np.median(values[values > 0]):
            times = [f"{series.start + (first + end) / series.rate:.3f}" for end in (low, high)]
            raise error(
                f"{series.detector} has a gap of exact zeros from {times[0]} to {times[1]} s",
                f'move or shorten the segment; or, if they are meant, give ignore = ["{ZEROS}"]',
            )


def _samples(series: TimeSeries, start: float, duration: float, grid: Grid) -> tuple[int, int]:
    """The index of the segment's first sample, and the number of samples."""
    name = series.detector
    first, length = round((start - series.start) * series.rate), round(duration * series.rate)
    if first < 0 or first + length > len(series.values):
        raise error(
            f"{name} has strain from {series.start:.3f} to {series.end:.3f} s, and the segment "
            f"runs from {start:.3f} to {start + duration:.3f} s",
            "move the segment, or give strain that covers it",
        )
    if abs(length - duration * series.rate) > 1e-6:
        raise error(
            f"the duration is not a whole number of {name}'s samples",
            f"use a multiple of 1/{series.rate:g} s",
        )
    if grid.band[1] > length // 2:
        raise error(
            f"{name} is sampled at {series.rate:g} Hz, too slowly for this band",
            f"end the band at {series.rate / 2:g} Hz or below",
        )
    if (gaps := ~np.isfinite(series.values[first : first + length])).any():
        time = start + gaps.argmax() / series.rate
        raise error(f"{name} has no valid strain at {time:.3f} s", "move or shorten the segment")
    if vetoes := series.vetoes_of(first, length):
        flags = list(dict.fromkeys(each.flag for each in vetoes))
        quoted = ", ".join(f'"{flag}"' for flag in flags)
        raise error(
            f"{name} fails the quality flag{'s' * (len(flags) > 1)} {listing(flags)} within the "
            f"segment, as from {vetoes[0].start:.0f} to {vetoes[0].end:.0f} s",
            f"move the segment; or, if you know the data to be good, give its strain "
            f"ignore = [{quoted}]",
        )
    return first, length
