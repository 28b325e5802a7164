"""Detectors on the rotating Earth, with the antenna pattern and time delay as graph nodes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.errors import error
from gwdsl.graph.functions import add_all, cis, cos, sin
from gwdsl.graph.nodes import Axis, Node, constant, total
from gwdsl.physics.sites import Site, sites_named

TENSOR = ("plus", "cross")
POLARIZATIONS = (*TENSOR, "vector_x", "vector_y", "breathing", "longitudinal")
EARTH_ROTATION = 7.2921158553e-5  # rad/s, against the equinox
_EARLIEST = -40_000.0  # GPS s, within LAL's leap seconds: simulations often merge at zero
LONGEST_DELAY = 0.0215  # s: the Earth's radius over c, rounded up
_HOURS = Axis("#angle of rotation", 5)  # as many as fix a pattern over a whole day


@dataclass(frozen=True, eq=False)
class DetectorArray:
    """Detectors on the rotating Earth. Times are in s from the GPS time of `sidereal`."""

    sites: tuple[Site, ...]
    sidereal: float  # Greenwich mean sidereal time, rad

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.sites)

    @cached_property
    def positions(self) -> np.ndarray:
        """(detectors, 3), light seconds."""
        return np.array([each.position for each in self.sites])

    @property
    def axis(self) -> Axis:
        return Axis("#detector", len(self.names))

    def sidereal_time(self, time: Node) -> Node:
        return self.sidereal + EARTH_ROTATION * time

    def antenna_pattern(
        self, ra: Node, dec: Node, psi: Node, time: Node, kinds: Iterable[str] = TENSOR
    ) -> list[Node]:
        """F = D : e of each polarization, for each detector.

        With the wave's axes X and Y, and its direction of travel Z, e is XX - YY, XY + YX, XZ + ZX,
        YZ + ZY, XX + YY and ZZ (Anderson et al. 2001, gr-qc/0008066; Nishizawa et al. 2009,
        arXiv:0903.0528, without their √2 in the last).
        """
        longitude = ra - self.sidereal_time(time)
        west = (sin(longitude), -cos(longitude), constant(0.0))
        north = (-sin(dec) * cos(longitude), -sin(dec) * sin(longitude), cos(dec))
        x = [cos(psi) * w + sin(psi) * n for w, n in zip(west, north, strict=True)]
        y = [cos(psi) * n - sin(psi) * w for w, n in zip(west, north, strict=True)]
        z = [-cos(dec) * cos(longitude), -cos(dec) * sin(longitude), -sin(dec)]
        tensor = np.array([each.tensor for each in self.sites])

        def contract(a: list[Node], b: list[Node]) -> Node:
            pairs = np.ndindex(3, 3)
            return add_all(constant(tensor[:, i, j], self.axis) * (a[i] * b[j]) for i, j in pairs)

        patterns = {
            "plus": lambda: contract(x, x) - contract(y, y),
            "cross": lambda: 2 * contract(x, y),
            "vector_x": lambda: 2 * contract(x, z),
            "vector_y": lambda: 2 * contract(y, z),
            "breathing": lambda: contract(x, x) + contract(y, y),
            "longitudinal": lambda: contract(z, z),
        }
        return [patterns[kind]() for kind in kinds]

    def earlier(
        self, ra: Node, dec: Node, psi: Node, time: Node, kinds: Iterable[str], lead: Node, f: Node
    ) -> tuple[list[Node], Node]:
        """F(t - τ), and exp(-2πi f [delay(t - τ) - delay(t)]), for the frequency f that leads by τ.

        Both F and the delay are short Fourier series in the Earth's angle. Their coefficients come
        from five angles, which spares most of the work at each frequency.
        """
        angles, turn = 2 * np.pi * np.arange(_HOURS.size) / _HOURS.size, EARTH_ROTATION * lead
        times, c, s = time - constant(angles / EARTH_ROTATION, _HOURS), cos(turn), sin(turn)
        terms = [(np.cos(angles), c - 1), (np.sin(angles), s)]
        terms += [(np.cos(2 * angles), -2 * s * s), (np.sin(2 * angles), 2 * s * c)]

        def change(sampled: Node, count: int) -> Node:
            weights = ((constant(2 / _HOURS.size * w, _HOURS), x) for w, x in terms[:count])
            return add_all(total(sampled * w, _HOURS) * x for w, x in weights)

        now, then = (self.antenna_pattern(ra, dec, psi, t, kinds) for t in (time, times))
        patterns = [a + change(b, 4) for a, b in zip(now, then, strict=True)]
        return patterns, cis(-2 * np.pi * f * change(self.delay(ra, dec, times), 2))

    def delay(self, ra: Node, dec: Node, time: Node) -> Node:
        """-n·r/c: the arrival time at each detector less that at the Earth's centre, in s."""
        longitude = ra - self.sidereal_time(time)
        direction = (cos(dec) * cos(longitude), cos(dec) * sin(longitude), sin(dec))
        return -add_all(constant(self.positions[:, i], self.axis) * direction[i] for i in range(3))


def detector_array(detectors: Sequence[str | Site], gps_time: float) -> DetectorArray:
    import lal

    sites = [
        s for each in detectors for s in (sites_named(each) if isinstance(each, str) else [each])
    ]
    if not _EARLIEST <= gps_time < 2**31:
        raise error(f"{gps_time:g} s is not a GPS time", "GW150914, for one, was at 1126259462.4 s")
    return DetectorArray(tuple(sites), lal.GreenwichMeanSiderealTime(gps_time) % (2 * np.pi))


def modified_julian_date(gps_time: float) -> float:
    """In UTC."""
    import lal

    leaps = lal.GPSLeapSeconds(int(gps_time))
    return 44244 + (gps_time - leaps) / 86400
