"""Detector geometry from LAL, with the antenna pattern and time delay as graph nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gwdsl.errors import Warn, error, nearest
from gwdsl.graph.functions import add_all, cos, sin
from gwdsl.graph.nodes import Axis, Node, constant

EARTH_ROTATION = 7.2921158553e-5  # rad/s, against the equinox
_SHORTEST_ARM = 500.0  # m, of an observatory
_EARLIEST = -40_000.0  # GPS s, within LAL's leap seconds: simulations often merge at zero
LONGEST_DELAY = 0.0215  # s: the Earth's radius over c, rounded up


@dataclass(frozen=True, eq=False)
class DetectorArray:
    """Detectors on the rotating Earth. Times are in s from the GPS time of `sidereal`."""

    names: tuple[str, ...]
    tensors: np.ndarray  # (detectors, 3, 3)
    positions: np.ndarray  # (detectors, 3), light seconds
    sidereal: float  # Greenwich mean sidereal time, rad

    @property
    def axis(self) -> Axis:
        return Axis("#detector", len(self.names))

    def sidereal_time(self, time: Node) -> Node:
        return self.sidereal + EARTH_ROTATION * time

    def antenna_pattern(self, ra: Node, dec: Node, psi: Node, time: Node) -> tuple[Node, Node]:
        """F+ = X·DX - Y·DY and Fx = 2 X·DY, with the wave's axes X and Y; one for each detector.

        Anderson et al. (2001), gr-qc/0008066, appendix B.
        """
        longitude = ra - self.sidereal_time(time)
        west = (sin(longitude), -cos(longitude), constant(0.0))
        north = (-sin(dec) * cos(longitude), -sin(dec) * sin(longitude), cos(dec))
        x = [cos(psi) * w + sin(psi) * n for w, n in zip(west, north, strict=True)]
        y = [cos(psi) * n - sin(psi) * w for w, n in zip(west, north, strict=True)]

        def contract(a: list[Node], b: list[Node]) -> Node:
            tensor, pairs = self.tensors, np.ndindex(3, 3)
            return add_all(constant(tensor[:, i, j], self.axis) * (a[i] * b[j]) for i, j in pairs)

        return contract(x, x) - contract(y, y), 2 * contract(x, y)

    def delay(self, ra: Node, dec: Node, time: Node) -> Node:
        """-n·r/c: the arrival time at each detector less that at the Earth's centre, in s."""
        longitude = ra - self.sidereal_time(time)
        direction = (cos(dec) * cos(longitude), cos(dec) * sin(longitude), sin(dec))
        return -add_all(constant(self.positions[:, i], self.axis) * direction[i] for i in range(3))


def warn_of_prototypes(names: Sequence[str], warn: Warn) -> None:
    """LAL's short names include resonant bars, and bilby uses one of them for another detector."""
    import lal

    for name in names:
        known = lal.cached_detector_by_prefix[name]
        if known.frDetector.xArmMidpoint < _SHORTEST_ARM / 2:
            bar = known.type == lal.LALDETECTORTYPE_CYLBAR
            kind = "a resonant bar" if bar else "a prototype or a null stream"
            hint = 'for LIGO India, which bilby calls A1, write "I1"'
            message = f"{name} is LAL's {known.frDetector.name}, {kind}"
            warn(message, hint if name == "A1" else "check that this detector is meant")


def detector_array(names: Sequence[str], gps_time: float) -> DetectorArray:
    import lal

    known = lal.cached_detector_by_prefix
    for name in names:
        if name not in known:
            raise error(f"LAL knows no detector named {name!r}", nearest(name, known))
    if not _EARLIEST <= gps_time < 2**31:
        raise error(f"{gps_time:g} s is not a GPS time", "GW150914, for one, was at 1126259462.4 s")
    return DetectorArray(
        tuple(names),
        np.array([known[name].response for name in names], float),
        np.array([known[name].location for name in names]) / lal.C_SI,
        lal.GreenwichMeanSiderealTime(gps_time) % (2 * np.pi),
    )
