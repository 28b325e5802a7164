"""Strain that starts at a stated time, with its covariance (Isi & Farr 2021, arXiv:2107.05609).

    C_ij = ρ(|t_i - t_j|),    ρ(t) = ∫ P(f) cos(2π f t) df,

for samples at twice the band's upper edge. A frequency that is not in a detector's band is taken
out of its data, and is given so much noise that the signal there counts for nothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.errors import error
from gwdsl.likelihoods.strain.model.network import Network

_PATCH = 10.0  # the PSD outside the band, over its highest value within
_MIN_SAMPLES, _MAX_SAMPLES = 8, 4096


@dataclass(frozen=True, eq=False)
class Truncated:
    starts: np.ndarray  # (detectors,), s from the segment's start
    times: np.ndarray  # (samples,), s from those
    strain: np.ndarray  # (detectors, samples)
    whitening: np.ndarray  # (detectors, samples, samples): L⁻¹, for C = L Lᵀ

    @cached_property
    def white(self) -> np.ndarray:
        return np.einsum("kij,kj->ki", self.whitening, self.strain)


def truncated(network: Network, starts: np.ndarray, duration: float) -> Truncated:
    from scipy.linalg import solve_triangular, toeplitz

    grid, size = network.grid, 2 * network.grid.band[1]
    rate = size * grid.spacing
    count = round(duration * rate)
    if network.gates:
        raise error("the time-domain likelihood takes no gates", "remove them")
    if not _MIN_SAMPLES <= count <= min(_MAX_SAMPLES, size // 4):
        longest = min(_MAX_SAMPLES, size // 4) / rate
        message = f"with this segment and band, the duration must be from {_MIN_SAMPLES / rate:.2g}"
        raise error(f"{message} to {longest:.2g} s", "change it, or lengthen the segment")
    if (
        starts.min() < network.roll_off
        or starts.max() + duration > network.duration - network.roll_off
    ):
        message = "these times are not all within the segment, and clear of its tapered ends"
        raise error(message, "move or lengthen the segment, or shorten the roll_off")
    strain, whitening = [], []
    for data, psd, start in zip(network.data, network.psd, starts, strict=True):
        used = np.isfinite(psd)
        spectrum = np.zeros(size // 2 + 1, complex)
        spectrum[grid.bins[used]] = (data * np.exp(2j * np.pi * grid.frequencies * start))[used]
        strain.append(np.fft.irfft(spectrum)[:count] * rate)
        power = np.full(len(spectrum), _PATCH * psd[used].max())
        power[grid.bins[used]] = psd[used]
        try:
            lower = np.linalg.cholesky(toeplitz(np.fft.irfft(power)[:count] * rate / 2))
        except np.linalg.LinAlgError:
            hint = "raise the band's lower edge, or give the strain notches"
            raise error("the PSD spans too many decades for a covariance in time", hint) from None
        whitening.append(solve_triangular(lower, np.eye(count), lower=True))
    return Truncated(starts, np.arange(count) / rate, np.array(strain), np.array(whitening))
