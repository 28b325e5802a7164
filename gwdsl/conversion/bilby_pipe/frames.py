"""bilby's other coordinates for the sky, the time and the phase.

They exist to help its sampler. If their priors are equivalent to the usual priors of the standard
parameters, the standard parameters replace them, and can then be marginalized.
"""

import math
import re

import numpy as np

from gwdsl.conversion.bilby_pipe.analysis import Analysis
from gwdsl.conversion.converted import quantity
from gwdsl.conversion.literals import Unconvertible
from gwdsl.conversion.presets import ISOTROPIC
from gwdsl.conversion.priors import Prior, Priors, declared
from gwdsl.errors import ModelError, error
from gwdsl.physics.detectors import EARTH_ROTATION, LONGEST_DELAY, DetectorArray, detector_array

_WIDE = 4 * LONGEST_DELAY  # s: so wide a prior contains the peak, at whichever site it is stated


def time_name(analysis: Analysis) -> str:
    site = analysis.settings.text("time-reference", "geocent")
    if "geocent" in site:
        return "geocent_time"
    if not re.fullmatch(r"[A-Z][A-Z\d]+", site, re.ASCII):
        place = analysis.settings.place("time-reference")
        raise error(f"time-reference is {site}", "write geocent, or a detector such as H1", place)
    return f"{site}_time"


def restate(analysis: Analysis, priors: Priors) -> None:
    _time_prior(analysis, priors, time := time_name(analysis))
    with analysis.model.trying("reference-frame", analysis.settings.place("reference-frame")):
        _sky(analysis, priors, time)
    if time != "geocent_time" and time in priors:
        with analysis.model.trying("time-reference", analysis.settings.place("time-reference")):
            _time_at_site(analysis, priors, time.removesuffix("_time"))
    if "delta_phase" in priors:
        _phase(analysis, priors)


def _time_prior(analysis: Analysis, priors: Priors, name: str) -> None:
    if name not in priors and (trigger := analysis.trigger):
        half = analysis.settings.number("deltat", "0.2") / 2 + trigger.uncertainty
        priors[name] = Prior(f"Uniform({trigger.gps - half:.6f}, {trigger.gps + half:.6f})")


def _sky(analysis: Analysis, priors: Priors, time: str) -> None:
    frame = analysis.settings.text("reference-frame", "sky")
    if frame == "sky" or not priors.keys() & {"zenith", "azimuth"}:
        return
    angles = {name: priors.get(name, Prior(ISOTROPIC[name])) for name in ("zenith", "azimuth")}
    if unused := [name for name in ("ra", "dec") if priors.pop(name, None)]:
        message = f"as in bilby, zenith and azimuth override the prior of {' and '.join(unused)}"
        analysis.warn("reference-frame", message)
    zenith, azimuth = angles.values()
    whole = zenith.kind == "Sine" and _has_range(zenith, 0, math.pi)
    if whole and _is_full_circle(azimuth):
        message = "zenith and azimuth are isotropic, so ra and dec take their place"
        analysis.warn("reference-frame", message)
        for name in angles:
            priors.pop(name, None)
        priors |= {name: Prior(ISOTROPIC[name]) for name in ("ra", "dec")}
        return
    if len({*(pair := re.findall(r"[A-Z][A-Z\d]", frame)[:2])}) < 2:
        raise Unconvertible(f"{frame} does not name two detectors", "write, say, H1L1")
    array = _array(analysis, pair)
    priors |= angles
    axes = ("sin(zenith) * cos(azimuth)", "sin(zenith) * sin(azimuth)", "cos(zenith)")
    for name, row in zip("xyz", _rotation(array.positions[0] - array.positions[1]), strict=True):
        priors[f"sky_{name}"] = Prior(_sum(row, axes), derived=True)
    ra = f"mod(arctan2(sky_y, sky_x) + {_sidereal(analysis, array, time)}, 2 * pi)"
    priors |= {"ra": Prior(ra, derived=True), "dec": Prior("arcsin(sky_z)", derived=True)}


def _rotation(baseline: np.ndarray) -> np.ndarray:
    """From the baseline's frame to the Earth's, with bilby's origin of the azimuth."""
    from scipy.spatial.transform import Rotation

    x, y, z = baseline / np.linalg.norm(baseline)
    angles = [math.atan2(y, x), math.acos(z), math.atan2(-y * z, x)]
    return Rotation.from_euler("ZYZ", angles).as_matrix()


def _time_at_site(analysis: Analysis, priors: Priors, site: str) -> None:
    prior, array = priors[name := f"{site}_time"], _array(analysis, [site])
    if priors.pop("geocent_time", None):
        analysis.warn("time-reference", f"as in bilby, {name} overrides the prior of geocent_time")
    ends = prior.numbers("minimum maximum") if prior.kind == "Uniform" else [None]
    if ends[0] is not None and ends[1] - ends[0] > _WIDE and "zenith" not in priors:
        priors["geocent_time"] = priors.pop(name)
        message = f"geocent_time takes the prior of {name}, from which it differs by up to 21 ms"
        hint = "widen it if the posterior comes that near to an end"
        analysis.warn("time-reference", message, hint)
        return
    direction = ["sky_x", "sky_y", "sky_z"]
    if "zenith" not in priors:
        longitude = f"(ra - ({_sidereal(analysis, array, name)}))"
        direction = [f"cos(dec) * cos{longitude}", f"cos(dec) * sin{longitude}", "sin(dec)"]
    lead = _sum(array.positions[0], direction)
    priors["geocent_time"] = Prior(f"{name} + 1 s * ({lead})", derived=True)


def _phase(analysis: Analysis, priors: Priors) -> None:
    prior = priors["delta_phase"]
    if "phase" in declared(priors):
        message = "as in bilby, delta_phase overrides the prior of phase"
        analysis.model.warn(message, "", prior.place)
    if _is_full_circle(prior):
        priors["phase"] = priors.pop("delta_phase")
        analysis.model.warn("delta_phase is uniform, so phase takes its place", "", prior.place)
    else:
        priors["phase"] = Prior("mod(delta_phase - sign(cos(theta_jn)) * psi, 2 * pi)", None, True)


def _is_full_circle(prior: Prior) -> bool:
    return prior.kind == "Uniform" and _has_range(prior, 0, 2 * math.pi)


def _has_range(prior: Prior, low: float, high: float) -> bool:
    ends = prior.numbers("minimum maximum", minimum=float(low), maximum=high)
    return None not in ends and np.allclose(ends, [low, high], rtol=0, atol=1e-5)


def _array(analysis: Analysis, names: list[str]) -> DetectorArray:
    if not analysis.trigger:
        raise Unconvertible("it needs the trigger's time")
    try:
        return detector_array(names, analysis.trigger.gps)
    except ModelError as exc:
        raise Unconvertible(exc.diagnostics[0].message) from None


def _sidereal(analysis: Analysis, array: DetectorArray, time: str) -> str:
    assert analysis.trigger
    since = f"({time} - {quantity(analysis.trigger.gps, 's')})"
    return f"{quantity(float(array.sidereal))} +\n{quantity(EARTH_ROTATION, 'Hz')} * {since}"


def _sum(weights: np.ndarray, terms: list[str] | tuple[str, ...]) -> str:
    pairs = zip(weights.round(12), terms, strict=True)
    products = (f"{weight:.12g} * {term}" for weight, term in pairs if weight)
    return " +\n".join(products).replace("+\n-", "-\n")
