"""Choose the quickest way to the inner products that is accurate on the probes."""

from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.interpreter import Interpreter
from gwdsl.likelihoods.strain.heterodyne import heterodyne
from gwdsl.likelihoods.strain.knots import allowances, choose_nodes, reference_waveform
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.numerics import interpolation_error
from gwdsl.likelihoods.strain.overlaps import Overlaps, WholeGrid
from gwdsl.likelihoods.strain.search import Probes, Search
from gwdsl.likelihoods.strain.signal import Signal
from gwdsl.physics.waveforms import Grid, WaveformError

_TOLERANCE = 0.005  # in ln L, at the best fit
_TIGHTENING = 5.0  # of the tolerance, when a run has shown that it must be


def fast_overlaps(
    signal: Signal,
    network: Network,
    window: tuple[float, float],
    prior: Prior,
    posterior: Values | None,
) -> tuple[Overlaps, str]:
    """The overlaps, for arrivals within `window`, and a description of the method."""
    tolerance = _TOLERANCE / (_TIGHTENING if posterior else 1)
    probes = Search(signal, network, window).probes(prior, posterior)
    length = _series_length(probes, network, tolerance)
    whole = f"all {len(network.grid.bins)} frequencies"
    if signal.binaries and probes.strains[0].any():
        reference = reference_waveform(probes, network)
        indices = choose_nodes(probes, reference, network, tolerance)
        if indices is not None:
            nodes = replace(network.grid, bins=network.grid.bins[indices])
            if _sparse_agrees(signal, network, nodes, probes, tolerance):
                nodes = replace(nodes, sparse=True)
            method = f"heterodyned on {len(indices)} of {len(network.grid.bins)} frequencies"
            return heterodyne(signal, network, reference, nodes, window, length), method
    return WholeGrid(signal, network, length), whole


def _series_length(probes: Probes, network: Network, tolerance: float) -> int:
    """The fewest samples of z in a duration, for which interpolating them keeps the tolerance."""
    power = np.sum(network.weights * abs(probes.strains) ** 2, axis=1)
    length = network.grid.band[1] + 1
    while True:
        error = interpolation_error(2 * np.pi * network.grid.bins / length)
        # The signal in the data adds up coherently, and the noise in quadrature.
        if (power @ error + np.sqrt(power @ error**2) <= allowances(probes, tolerance)).all():
            return length
        length = next_fast_len(int(1.1 * length) + 1)


def _sparse_agrees(
    signal: Signal, network: Network, nodes: Grid, probes: Probes, tolerance: float
) -> bool:
    """Whether LAL makes this waveform at chosen frequencies, and makes it as on its own grid."""
    count = min(8, len(probes.drops))
    values = {
        name: array[:: len(probes.drops) // count][:count] for name, array in probes.values.items()
    }
    both = [signal.unshifted(network, grid) for grid in (nodes, replace(nodes, sparse=True))]
    try:
        picked, sparse = Interpreter(both)(values, count)
    except WaveformError:
        return False
    starts = nodes.bins - nodes.band[0]
    weights = np.add.reduceat(
        network.weights, np.r_[0, (starts[1:] + starts[:-1] + 1) // 2], axis=1
    )
    misfit, norm = (np.sum(weights * abs(h) ** 2, axis=(1, 2)) for h in (sparse - picked, picked))
    loudness = np.sum(network.weights * abs(probes.strains[0]) ** 2)
    return bool((misfit * loudness <= (4 * tolerance) ** 2 * norm).all())
