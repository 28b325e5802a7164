"""Where a detector is, and how its arms lie: LAL's sites, bilby's, and a user's own."""

from dataclasses import dataclass
from math import asin, atan2, cos, pi, radians, sin
from typing import NamedTuple

import numpy as np

from gwdsl.errors import Warn, error, nearest

_LIGHT = 299792458.0  # m/s
_SEMI_AXES = 6378137.0, 6356752.314  # m, of the WGS 84 ellipsoid
_SHORTEST_ARM = 500.0  # m, of an observatory
_IN_LAL = {"A1": "I1", "GEO600": "G1"}  # bilby's names for LIGO India and for GEO


class Geometry(NamedTuple):
    """In rad and m. An arm's azimuth is north of east, as in bilby, and its tilt is upwards."""

    latitude: float
    longitude: float
    elevation: float
    xarm_azimuth: float
    yarm_azimuth: float
    xarm_tilt: float = 0.0
    yarm_tilt: float = 0.0


@dataclass(frozen=True, eq=False)
class Site:
    name: str
    tensor: np.ndarray  # (3, 3)
    position: np.ndarray  # (3,), light seconds
    geometry: Geometry | None = None  # unless the name implies it


def interferometer(name: str, geometry: Geometry) -> Site:
    """D = (x x - y y) / 2, for arms along x and y (Anderson et al. 2001, gr-qc/0008066)."""
    latitude, longitude, elevation, *angles = geometry
    east = np.array([-sin(longitude), cos(longitude), 0])
    up = np.array([cos(latitude) * cos(longitude), cos(latitude) * sin(longitude), sin(latitude)])
    x, y = (
        cos(tilt) * (cos(azimuth) * east + sin(azimuth) * np.cross(up, east)) + sin(tilt) * up
        for azimuth, tilt in zip(angles[:2], angles[2:], strict=True)
    )
    axes = np.array(_SEMI_AXES)[[0, 0, 1]]
    position = axes**2 * up / np.linalg.norm(axes * up) + elevation * up
    return Site(name, (np.outer(x, x) - np.outer(y, y)) / 2, position / _LIGHT, geometry)


def triangle(name: str, geometry: Geometry, length: float) -> list[Site]:
    """Three interferometers, numbered from 1 and placed as bilby places them. `length` is in m."""
    sites, arc, bearing = [], length / _SEMI_AXES[0], pi / 2 - geometry.xarm_azimuth
    for number in 1, 2, 3:
        sites.append(interferometer(f"{name}{number}", geometry))
        old, turn = geometry.latitude, 4 * pi / 3
        new = asin(sin(old) * cos(arc) + cos(old) * sin(arc) * cos(bearing))
        step = atan2(sin(bearing) * sin(arc) * cos(old), cos(arc) - sin(old) * sin(new))
        arms = {key: getattr(geometry, key) + turn for key in ("xarm_azimuth", "yarm_azimuth")}
        geometry = geometry._replace(latitude=new, longitude=geometry.longitude + step, **arms)
        bearing += turn
    return sites


def _in_degrees(latitude: float, longitude: float, elevation: float, *arms: float) -> Geometry:
    return Geometry(radians(latitude), radians(longitude), elevation, *map(radians, arms))


def _of_bilby() -> dict[str, list[Site]]:
    """bilby 2.8 puts the Einstein Telescope at Virgo's site, and Cosmic Explorer at Hanford."""
    three = triangle("ET", _in_degrees(43.63141447, 10.50449661, 51.884, 70.5674, 130.5674), 1e4)
    level = _in_degrees(46.45514667, -119.40765714, 142.554, 125.9994, 215.994)
    hanford = level._replace(xarm_tilt=-6.195e-4, yarm_tilt=1.25e-5)
    each = [*three, interferometer("CE", hanford)]
    return {"ET": three} | {site.name: [site] for site in each}


def sites_named(name: str) -> list[Site]:
    """One site; or three, for a triangle."""
    import lal

    known, others = lal.cached_detector_by_prefix, _of_bilby()
    if name in others:
        return [Site(each.name, each.tensor, each.position) for each in others[name]]
    if not (found := known.get(_IN_LAL.get(name, name))):
        hint = nearest(name, [*known, *others], "for a site of your own, use detector(...)")
        raise error(f"LAL knows no detector named {name!r}", hint)
    return [Site(name, np.array(found.response, float), np.array(found.location) / _LIGHT)]


def warn_of_prototype(site: Site, warn: Warn) -> None:
    """LAL's short names include resonant bars."""
    import lal

    known = lal.cached_detector_by_prefix.get(_IN_LAL.get(site.name, site.name))
    if known and not site.geometry and known.frDetector.xArmMidpoint < _SHORTEST_ARM / 2:
        bar = known.type == lal.LALDETECTORTYPE_CYLBAR
        kind = "a resonant bar" if bar else "a prototype or a null stream"
        warn(f"{site.name} is LAL's {known.frDetector.name}, {kind}", "check that it is meant")
