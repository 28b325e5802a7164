"""Simulated noise: Gaussian, or none."""

from collections.abc import Sequence

import numpy as np

from gwdsl.likelihoods.strain.model.network import Cuts, Network
from gwdsl.likelihoods.strain.model.noise import Spectrum
from gwdsl.physics.detectors import DetectorArray
from gwdsl.physics.waveforms import Grid


def simulate(
    array: DetectorArray,
    spectra: Sequence[Spectrum],
    cuts: Sequence[Cuts],
    start: float,
    grid: Grid,
    seed: int | None,
) -> Network:
    """The real and imaginary parts of the noise have the variance P / 4Δf; no seed, no noise.

    The data are made in the frequency domain, so they are periodic and need no window.
    """
    used = map(Cuts.used, cuts, array.names, [grid] * len(cuts))
    psd = np.array([each.on(grid, own) for each, own in zip(spectra, used, strict=True)])
    data = np.zeros(psd.shape, complex)
    if seed is not None:
        for row, name in enumerate(array.names):
            # One stream per detector, so that adding a detector does not change the others' noise.
            rng = np.random.default_rng([seed, *name.encode()])
            data[row] = rng.normal(size=(grid.band[1] + 1, 2)).view(complex)[grid.bins, 0]
        data *= np.sqrt(np.where(np.isfinite(psd), psd, 0) / (4 * grid.spacing))
    bands = {name: each.band for name, each in zip(array.names, cuts, strict=True)}
    return Network(array, start, 1 / grid.spacing, 0, grid, data, psd, simulated=True, bands=bands)
