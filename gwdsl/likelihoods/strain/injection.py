"""A signal added to data, real or simulated."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwdsl.errors import error, ignore_warning
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import spread
from gwdsl.likelihoods.strain.earth_rotation import with_rotation
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.signal import Signal


def strain_of(signal: Signal, network: Network) -> np.ndarray:
    """That of a fixed signal, for each detector and frequency."""
    axes = network.array.axis, frequency_axis(network.grid)
    still = tuple(replace(each, rotating=False) for each in signal.components)
    strain = value_of(spread(replace(signal, components=still).strain(network), axes))
    snr = np.sqrt(np.sum(network.weights * abs(strain) ** 2))
    turning = with_rotation(signal, network, {}, 1, snr, ignore_warning)
    return value_of(spread(turning.strain(network), axes)) if turning.rotating else strain


def injected(network: Network, signal: Signal, values: Mapping[str, float]) -> Network:
    """As in bilby, it is added in the frequency domain, so the window does not taper it."""
    times = [float(value_of(each.time)) for each in signal.components]
    times += [float(value_of(each.time)) for each in signal.glitches]
    if not 0 < min(times) - network.start <= max(times) - network.start < network.duration:
        raise error("the simulated signal arrives outside the segment", "move its geocent_time")
    if not np.isfinite(strain := strain_of(signal, network)).all():
        raise error("the simulated signal is not finite", "check its values")
    return replace(network.with_data(network.data + strain), injected=values)
