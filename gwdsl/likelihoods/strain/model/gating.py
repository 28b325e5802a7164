"""Gates, which take stretches of time out of the likelihood (Zackay et al. 2021, arXiv:1908.05644).

The strain within a gate is unknown, and is integrated over. With δ_j an impulse at the j-th time in
the gate, that subtracts y(a)ᵀ M⁻¹ y(b) from every ⟨a, b⟩, where y_j(a) = ⟨δ_j, a⟩ and
M_jk = ⟨δ_j, δ_k⟩. The data are inpainted, so that y(d) is zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gwdsl.errors import error
from gwdsl.io.strain.time_series import TimeSeries
from gwdsl.physics.waveforms import Grid

Span = tuple[float, float]  # GPS, s

_OVERSAMPLING, _MARGIN = 1.25, 3  # of the impulses, and how many lie beyond each end of a gate
_MAX_IMPULSES = 6000
_NEGLIGIBLE = 1e-13  # an eigenvalue of M, against the largest: such strain lies outside the band


@dataclass(frozen=True, eq=False)
class Gates:
    """Those of one detector. Spectra have the frequencies of `grid` on their last axis."""

    spans: tuple[Span, ...]
    grid: Grid
    weights: np.ndarray  # 4 Δf / P
    length: int  # the number of impulses that the whole segment would hold
    places: np.ndarray  # of those in the gates
    whitening: np.ndarray  # (impulses, rank); times its transpose, it is M⁻¹

    @classmethod
    def of(cls, spans: Sequence[Span], start: float, grid: Grid, weights: np.ndarray) -> Gates:
        from scipy.fft import next_fast_len

        length = next_fast_len(int(2 * _OVERSAMPLING * grid.band[1]))
        ends = np.rint((np.array(spans) - start) * grid.spacing * length).astype(int)
        ranges = [np.arange(low - _MARGIN, high + _MARGIN + 1) for low, high in ends]
        places = np.unique(np.concatenate(ranges) % length)
        if len(places) > _MAX_IMPULSES:
            longest = _MAX_IMPULSES / (length * grid.spacing)
            message = f"with this band, one detector's gates may last {longest:.2g} s in all"
            raise error(message, "shorten them, move the segment, or lower the band's upper edge")
        gates = cls(tuple(spans), grid, weights, length, places, np.empty(0))
        matrix = gates._series(np.ones(len(weights))).real[places[:, None] - places]
        values, vectors = np.linalg.eigh(matrix)
        kept = values > _NEGLIGIBLE * values[-1]
        return replace(gates, whitening=vectors[:, kept] / np.sqrt(values[kept]))

    @property
    def rank(self) -> int:
        """The number of real degrees of freedom that they remove."""
        return self.whitening.shape[1]

    def _series(self, spectra: np.ndarray) -> np.ndarray:
        from scipy.fft import ifft

        padded = np.zeros((*spectra.shape[:-1], self.length), complex)
        padded[..., self.grid.bins] = self.weights * spectra
        return ifft(padded, norm="forward", overwrite_x=True)

    def overlaps(self, spectra: np.ndarray) -> np.ndarray:
        """q, of shape (..., rank), such that the gates take Re q(a) · Re q(b) from ⟨a, b⟩."""
        y = self._series(spectra)[..., self.places]
        return y.real @ self.whitening + 1j * (y.imag @ self.whitening)

    def inpainted(self, spectrum: np.ndarray) -> np.ndarray:
        for _ in range(3):  # M is nearly singular, so each pass corrects the rounding of the last
            impulses = np.zeros(self.length)
            impulses[self.places] = self.whitening @ self.overlaps(spectrum).real
            spectrum = spectrum - np.fft.rfft(impulses)[self.grid.bins]
        return spectrum


def bridged(series: TimeSeries, spans: Sequence[Span]) -> TimeSeries:
    """With straight lines across the gates, so that nothing depends on what they held."""
    if not spans:
        return series
    values = series.values.astype(float)
    gated = np.zeros(len(values), bool)
    for low, high in (np.array(spans) - series.start) * series.rate:
        gated[max(int(np.ceil(low)), 0) : max(int(high) + 1, 0)] = True
    (beside,) = np.nonzero(~gated & (np.roll(gated, 1) | np.roll(gated, -1)))
    if beside.size:
        values[gated] = np.interp(np.flatnonzero(gated), beside, np.nan_to_num(values[beside]))
    return replace(series, values=values)
