"""A detector's power spectral density (PSD): tabulated, a design curve, or a Welch estimate."""

from dataclasses import dataclass

import numpy as np

from gwdsl.errors import error
from gwdsl.io.strain.time_series import TimeSeries, runs_of_zeros
from gwdsl.physics.noise_curves import design_psd
from gwdsl.physics.waveforms import Grid

_MAX_AVERAGES = 128
_MIN_AVERAGES, _ENOUGH_AVERAGES = 5, 8
_SHORTEST_WINDOW = 2.0  # s

Band = tuple[float, float]  # Hz


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A one-sided PSD. Without a table, `name` is one of LAL's design curves."""

    name: str
    table: np.ndarray | None = None  # (rows, 2): Hz, and 1/Hz

    def on(self, grid: Grid, used: np.ndarray | None = None) -> np.ndarray:
        """It is infinite at the frequencies that are not `used`, and need not be known there."""
        frequencies = grid.frequencies if used is None else grid.frequencies[used]
        if self.table is None:
            psd = design_psd(self.name, frequencies, grid.spacing)
            if not (psd > 0).all():
                message = f"{self.name} is not defined at {frequencies[~(psd > 0)][-1]:g} Hz"
                raise error(message, "narrow the band")
        else:
            require_coverage(self.name, self.table[:, 0], tuple(frequencies[[0, -1]]), "a spectrum")
            psd = np.interp(frequencies, *self.table.T)
            if not (psd > 0).all():
                raise error(
                    f"{self.name} is not positive at {frequencies[~(psd > 0)][0]:g} Hz",
                    "narrow the band, or write inf there, which removes a frequency",
                )
        whole = np.full(len(grid.bins), np.inf)
        whole[slice(None) if used is None else used] = psd
        return whole


def require_coverage(name: str, frequencies: np.ndarray, band: Band, kind: str) -> None:
    (low, high), (first, last) = frequencies[[0, -1]], band
    if low > first * (1 + 1e-9) or high < last * (1 - 1e-9):
        raise error(
            f"{name} covers {low:g} to {high:g} Hz, and the band is {first:g} to {last:g} Hz",
            f"narrow the band, or give {kind} that covers it",
        )


def tabulated_spectrum(name: str, table: np.ndarray, amplitude: bool) -> Spectrum:
    """Check a table of frequency against PSD, or against its square root if `amplitude`."""
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
        raise error(f"{name} is not a noise spectrum", "give two columns, frequency and density")
    if np.isnan(table).any() or np.isinf(table[:, 0]).any():
        raise error(f"{name} holds values that are not numbers", "remove those rows")
    table = table[np.argsort(table[:, 0], kind="stable")]
    if (repeated := np.diff(table[:, 0]) == 0).any():
        raise error(f"{name} lists {table[1:, 0][repeated][0]:g} Hz twice", "keep one of the rows")
    if (negative := table[:, 1] < 0).any():
        raise error(f"{name} is negative at {table[negative][0, 0]:g} Hz", "remove that row")
    # Detectors have PSDs near 1e-46 and ASDs near 1e-23, so a mix-up is plain to see.
    lowest = table[table[:, 1] > 0, 1].min(initial=np.inf)
    if (lowest > 1e-32) != amplitude:
        held, keyword = ("a power", "psd") if amplitude else ("an amplitude", "asd")
        raise error(
            f"{name} falls to {lowest:.1e}, which looks like {held} spectral density",
            f"pass it as {keyword} = ...",
        )
    return Spectrum(name, table ** [1, 2] if amplitude else table)


def estimate_psd(series: TimeSeries, first: int, length: int) -> tuple[np.ndarray, int]:
    """Welch's median estimate around the samples [first, first + length), and its count of windows.

    The Hann windows overlap by half, and exclude the segment. They have its length, halved until
    there are enough. Their mean power is divided out here, and nowhere in the likelihood. The
    result has the shape (frequencies, 2): Hz, and 1/Hz.
    """
    size = length
    while len(pieces := _windows(series, first, length, size)) < _ENOUGH_AVERAGES:
        if size < 2 * _SHORTEST_WINDOW * series.rate:
            break
        size //= 2
    if len(pieces) < _MIN_AVERAGES:
        raise error(
            f"{series.detector} has too little strain around the segment to estimate its noise",
            'give strain(..., psd = "file.txt"), or a longer strain file',
        )
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    power = [abs(np.fft.rfft(window * (piece - piece.mean()))) ** 2 for piece in pieces]
    # The median of n unit exponentials, for odd n (Allen et al. 2012, gr-qc/0509116, B12).
    terms = np.arange(1, len(pieces) + len(pieces) % 2)
    bias = np.sum((-1.0) ** (terms + 1) / terms)
    psd = 2 * np.median(power, axis=0) / (bias * series.rate * np.sum(window**2))
    return np.column_stack([np.fft.rfftfreq(size, 1 / series.rate), psd]), len(pieces)


def _windows(series: TimeSeries, first: int, length: int, size: int) -> list[np.ndarray]:
    before = np.arange(first - size, -1, -(size // 2))
    after = np.arange(first + length, len(series.values) - size + 1, size // 2)
    nearby = sorted([*before, *after], key=lambda start: abs(start - first))[:_MAX_AVERAGES]
    clean = [start for start in nearby if not series.vetoes_of(start, size)]
    pieces = [series.values[start : start + size] for start in clean]
    return [each for each in pieces if np.isfinite(each).all() and not len(runs_of_zeros(each))]
