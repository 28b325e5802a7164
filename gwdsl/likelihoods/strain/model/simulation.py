"""Simulated data: a signal, in Gaussian noise or in none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.likelihoods.strain.model.network import Network, distinct_array
from gwdsl.likelihoods.strain.model.noise import Spectrum
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.physics.waveforms import Grid


def simulate(
    detectors: Sequence[str],
    spectra: Sequence[Spectrum],
    start: float,
    grid: Grid,
    signal: Signal | None,
    injected: Mapping[str, float],
    seed: int | None,
) -> Network:
    """d = h + n, with the real and imaginary parts of n of variance P / 4Δf; no seed, no noise.

    The data are made in the frequency domain, so they are periodic and need no window.
    """
    psd = np.array([spectrum.on(grid) for spectrum in spectra])
    data = np.zeros(psd.shape, complex)
    if seed is not None:
        for row, name in enumerate(detectors):
            # One stream per detector, so that adding a detector does not change the others' noise.
            rng = np.random.default_rng([seed, *name.encode()])
            data[row] = rng.normal(size=(grid.band[1] + 1, 2)).view(complex)[grid.bins, 0]
        data *= np.sqrt(np.where(np.isfinite(psd), psd, 0) / (4 * grid.spacing))
    network = Network(distinct_array(detectors, start), start, 1 / grid.spacing, 0, grid, data, psd)
    if signal is not None:
        times = [float(value_of(component.time)) - start for component in signal.components]
        if not 0 < min(times) <= max(times) < network.duration:
            raise error("the simulated signal arrives outside the segment", "move its geocent_time")
        data = data + value_of(signal.strain(network))
        if not np.isfinite(data).all():
            raise error("the simulated signal is not finite", "check its values")
    return replace(network, data=data, injected=injected, simulated=True)
