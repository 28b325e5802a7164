"""Signals in detectors, straight from LAL, and the Whittle likelihood of Thrane & Talbot (2019).

A binary `b` maps bilby's names to values, with component masses in the detector frame.
"""

from dataclasses import dataclass

import lal
import lalsimulation as sim
import numpy as np
from scipy.special import logsumexp

_TURN = 2 * np.pi * np.arange(9) / 9  # enough phases to fix the modes up to m = 4


@dataclass(frozen=True)
class Band:
    start: float
    duration: float
    low: float
    high: float

    @property
    def bins(self):
        return np.arange(
            np.ceil(self.low * self.duration), self.high * self.duration + 1, dtype=int
        )

    @property
    def frequencies(self):
        return self.bins / self.duration


def cbc(approximant, reference, band, b):
    """h+ and h×, at 1 Mpc."""
    masses, inclination = [b["mass_1"] * lal.MSUN_SI, b["mass_2"] * lal.MSUN_SI], b["theta_jn"]
    spins = 0, 0, b.get("chi_1"), 0, 0, b.get("chi_2")
    if "a_1" in b:
        angles = (b[name] for name in "theta_jn phi_jl tilt_1 tilt_2 phi_12 a_1 a_2".split())
        inclination, *spins = sim.SimInspiralTransformPrecessingNewInitialConditions(
            *angles, *masses, reference, b["phase"]
        )
    step, options = 1 / band.duration, lal.CreateDict()
    if np.log2(band.duration) % 1:
        sim.SimInspiralWaveformParamsInsertPhenomXHMThresholdMband(options, 0)
    both = sim.SimInspiralChooseFDWaveform(
        *(*masses, *spins, 1e6 * lal.PC_SI, inclination, b["phase"], 0, 0, 0),
        *(step, band.frequencies[0], band.high + 8, reference),
        *(options, getattr(sim, approximant)),
    )
    return np.array([each.data.data[band.bins] for each in both])


def responses(detector, band, b, psi):
    """F+ and F× at each `psi`, and the factor that delays the signal."""
    site, time = lal.cached_detector_by_prefix[detector], lal.LIGOTimeGPS(float(b["geocent_time"]))
    place, sidereal = (b["ra"], b["dec"]), lal.GreenwichMeanSiderealTime(time)
    patterns = np.array([lal.ComputeDetAMResponse(site.response, *place, x, sidereal) for x in psi])
    delay = lal.TimeDelayFromEarthCenter(site.location, *place, time)
    return patterns, np.exp(
        -2j * np.pi * band.frequencies * (b["geocent_time"] - band.start + delay)
    )


@dataclass(frozen=True)
class Network:
    band: Band
    psds: dict[str, np.ndarray]
    polarizations: object  # of a binary
    gains: dict[str, np.ndarray]  # for each detector, a factor on the signal

    def signal(self, detector, b):
        (pattern,), delay = responses(detector, self.band, b, [b["psi"]])
        return (
            pattern
            @ self.polarizations(b)
            * delay
            * self.gains[detector]
            / b["luminosity_distance"]
        )

    def inner(self, detector, a, b):
        return 4 / self.band.duration * np.sum(a.conj() * b / self.psds[detector]).real

    def log_likelihood(self, data, b, scales):
        residuals = {name: data[name] - self.signal(name, b) for name in data}
        return -sum(self.inner(name, x, x) / scales[name] for name, x in residuals.items()) / 2

    def log_marginal(self, data, b, scales, grids):
        """The sum over `grids`, which has the nodes and log weights of each name summed over."""
        (psi, *_), (phases, *_), (times, *_), (distances, log_weights) = axes = [
            grids.get(name, (np.array([b[name]]), np.zeros(1)))
            for name in ("psi", "phase", "geocent_time", "luminosity_distance")
        ]
        if "phase" in grids:  # a trigonometric polynomial, from its values around the circle
            waves = np.array([self.polarizations(b | {"phase": each}) for each in _TURN])
            mixing = np.cos(np.multiply.outer(phases[:, None] - _TURN, range(-4, 5))).mean(axis=-1)
        else:
            waves, mixing = self.polarizations(b)[None], np.ones((1, 1))
        shifts = np.exp(-2j * np.pi * np.outer(self.band.frequencies, times - b["geocent_time"]))
        overlap = norm = noise = 0
        for name, strain in data.items():
            patterns, delay = responses(name, self.band, b, psi)
            weights = 4 / self.band.duration / self.psds[name] / scales[name]
            h = (waves * delay * self.gains[name]).reshape(-1, len(delay))
            shares = np.einsum("pk,sj->spkj", mixing, patterns).reshape(-1, len(h))
            overlap = overlap + shares @ ((strain.conj() * weights * h) @ shifts).real
            norm = norm + ((shares @ ((h.conj() * weights) @ h.T).real) * shares).sum(1)[:, None]
            noise -= np.sum(abs(strain) ** 2 * weights) / 2
        priors = sum(np.ix_(*(weights for _, weights in axes[:3]))).reshape(overlap.shape)
        # Only cells whose best distance comes near the peak can matter.
        best = np.clip(overlap / norm, 1 / distances.max(), 1 / distances.min())
        heights = best * overlap - best**2 * norm / 2
        kept = heights > heights.max() - 35
        overlap, norm, priors = (x[kept, None] for x in np.broadcast_arrays(overlap, norm, priors))
        return noise + logsumexp(
            overlap / distances - norm / 2 / distances**2 + priors + log_weights
        )
