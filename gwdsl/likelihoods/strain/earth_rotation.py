"""Include the Earth's rotation wherever it changes ln L."""

from dataclasses import replace

from gwdsl.distributions.prior import Values
from gwdsl.errors import Warn
from gwdsl.likelihoods.strain.marginalization.symmetries import has_higher_modes, split_of
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.rotation import relative_change
from gwdsl.likelihoods.strain.model.signal import Component, Signal
from gwdsl.likelihoods.strain.signal_duration import extent
from gwdsl.physics.detectors import EARTH_ROTATION

_NEGLIGIBLE = 0.05  # |δh|, which is about the change in ln L
_UNTRACKED = 1.0  # the |δh| worth a warning, by a rough bound


def with_rotation(
    signal: Signal, network: Network, values: Values, count: int, snr: float, warn: Warn
) -> Signal:
    """`values` are points of the prior, and `snr` is the most that the signal may have."""

    def matters(each: Component) -> bool:
        if len(binaries := each.source.binaries) == 1:
            change = relative_change(each, network, values, count)
            return binaries[0].earth_rotation and snr * change > _NEGLIGIBLE
        longest = snr * EARTH_ROTATION * network.duration
        if longest > _UNTRACKED and all(x.earth_rotation for x in binaries):
            seconds = max(extent(each, network, values, min(count, 2)))
            if longest * seconds / network.duration > _UNTRACKED:
                warn(
                    f"this signal lasts {seconds:.0f} s, and the Earth's rotation is left out, "
                    "since only a binary's masses tell when each frequency arrives",
                    "write it with one cbc, which may name a Python function",
                )
        return False

    components = tuple(replace(each, rotating=matters(each)) for each in signal.components)
    signal = replace(signal, components=components)
    turning = (each.source.binaries[0] for each in components if each.rotating)
    if mixed := [each for each in turning if has_higher_modes(each, network, values)]:
        if (binary := signal.only_binary) and (split := split_of(signal, network, values)):
            return signal.with_binary(replace(binary, split=split))
        warn(
            f"the Earth turns during this signal, and the modes of {mixed[0].approximant.name} "
            "cannot be taken apart here, so all meet the detectors as the (2, 2) mode does",
            "if the higher modes matter, use one binary of IMRPhenomXHM or IMRPhenomXPHM",
        )
    return signal
