"""The function `detector`: a site of the user's own."""

import math
from collections.abc import Sequence

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.values import Detector, Expr
from gwdsl.errors import error
from gwdsl.physics import sites
from gwdsl.physics.sites import Geometry, Site
from gwdsl.syntax import units

_SHAPES = ("L", "triangle")
_HIGHEST = 1e4  # m, above or below the ellipsoid


def _angle(given: Expr | None, name: str, most: float) -> float:
    angle = given.number() if given else 0.0
    if given and abs(angle) > most + 1e-9:
        message = f"{name} is {angle:g} rad, which is beyond {math.degrees(most):g} degrees"
        raise given.error(message, f"if it is in degrees, write {given.place.text} deg")
    return angle


def detector(
    call: CallSite,
    name: Expr,
    latitude: Expr,
    longitude: Expr,
    *,
    xarm_azimuth: Expr,
    yarm_azimuth: Expr,
    elevation: Expr | None = None,
    xarm_tilt: Expr | None = None,
    yarm_tilt: Expr | None = None,
    shape: Expr | None = None,
    length: Expr | None = None,
) -> Detector:
    title, turn = name.of(str), 2 * math.pi
    if not (title.isascii() and title.isidentifier()) or title == "network":
        raise name.error(f"{title!r} cannot name a detector", 'use letters and digits, as in "S1"')
    height = elevation.number(units.LENGTH) / units.METRE if elevation else 0.0
    if elevation and abs(height) > _HIGHEST:
        raise elevation.error("this site is not on the Earth's surface", "write, say, 140 m")
    geometry = Geometry(
        _angle(latitude, "the latitude", turn / 4),
        _angle(longitude, "the longitude", turn),
        height,
        *(_angle(each, "an azimuth", 3 * turn) for each in (xarm_azimuth, yarm_azimuth)),
        *(_angle(each, "a tilt", turn / 4) for each in (xarm_tilt, yarm_tilt)),
    )
    if abs((site := sites.interferometer(title, geometry)).tensor).max() < 1e-6:
        raise error(f"the arms of {title} are parallel, so it responds to nothing", "turn one")
    if shape and shape.of(str) not in _SHAPES:
        raise shape.error(f"there is no shape {shape.value}", 'write "L" or "triangle"')
    if shape and shape.value == "triangle":
        if not length:
            raise error("a triangle needs the length of its sides", "add, say, length = 10 km")
        return Detector(sites.triangle(title, geometry, length.number(units.LENGTH) / units.METRE))
    if length:
        length.number(units.LENGTH)
        message = "the length has no effect: the arms are taken to be far shorter than a wavelength"
        call.scope.warn(message, "remove it", length.place)
    return Detector([site])


def sites_of(given: Expr) -> list[Site]:
    """From a name, or from `detector`."""
    return (
        given.value.sites if isinstance(given.value, Detector) else sites.sites_named(given.of(str))
    )


def one_site(given: Expr) -> Site:
    first, *others = sites_of(given)
    if others:
        hint = "give each of its three interferometers a detector of its own"
        raise given.error("this is a triangle, and one interferometer is needed", hint)
    return first


def listed_sites(call: CallSite, given: Expr) -> list[list[Site]]:
    found = call.scope.each(sites_of, given.listed(), given.place)
    warn_of_prototypes(call, given, [site for each in found for site in each])
    return found


def warn_of_prototypes(call: CallSite, given: Expr, found: Sequence[Site]) -> None:
    for site in found:
        sites.warn_of_prototype(site, call.scope.warner(given.place))


FUNCTIONS = [
    Function("detector", detector, "A site of your own. An arm's azimuth is north of east."),
]
