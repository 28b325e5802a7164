"""The approximants that are written in Python, and reached through LAL's gwsignal interface."""

import io
import warnings
from collections.abc import Mapping
from contextlib import redirect_stdout
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from gwdsl.errors import error, listing, nearest
from gwdsl.physics import waveforms
from gwdsl.physics.waveforms import Approximant, Waveform, WaveformError

# The package that each needs, and whether it precesses.
MODELS = {
    "SEOBNRv5HM": ("pyseobnr", False),
    "SEOBNRv5PHM": ("pyseobnr", True),
    "SEOBNRv5EHM": ("pyseobnr", False),
    "TEOBResumSDALI": ("EOBRun_module", True),
}


def approximant(name: str) -> Approximant:
    """One of these, or else one of LALSimulation's own."""
    if name not in MODELS:
        if name not in (known := waveforms.approximants()):
            hint = nearest(
                name, [*known, *MODELS], "name one such as IMRPhenomXAS or IMRPhenomXPHM"
            )
            hint += "; for a Python function, give --functions FILE.py" * name.islower()
            raise error(f"LALSimulation has no approximant named {name!r}", hint)
        return waveforms.approximant(name)
    package, precesses = MODELS[name]
    if missing := [each for each in (package, "gwpy") if not find_spec(each)]:
        extra = "'gwdsl[seobnr]'" if package == "pyseobnr" else "teobresums gwpy"
        raise error(f"{name} needs {listing(missing)}", f"install it: pip install {extra}")
    return Approximant(name, -1, True, precesses, external=_polarizations)


@cache
def _generator(name: str) -> Any:
    with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
        from lalsimulation.gwsignal import gwsignal_get_waveform_generator

        try:
            return gwsignal_get_waveform_generator(name)
        except (ImportError, NameError, ValueError) as exc:
            hint = f"upgrade lalsuite and {MODELS[name][0]}"
            raise error(f"gwsignal cannot load {name} ({exc})", hint) from None


def _polarizations(waveform: Waveform, point: Mapping[str, float]) -> np.ndarray:
    if waveform.grid.sparse:
        raise WaveformError("gwsignal makes no waveform at chosen frequencies")
    generator = _generator(waveform.approximant.name)
    from lalsimulation.gwsignal import GenerateFDWaveform

    in_time = generator.metadata["implemented_domain"] == "time"
    arguments = _arguments(waveform, point) | {"condition": int(in_time)}
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            both = GenerateFDWaveform(arguments, generator)
    except Exception as exc:  # these models raise errors of every kind
        raise waveform.failure(point, exc) from None
    epoch = both.hp.epoch.value if in_time else 0.0
    return waveform.picked([both.hp.value, both.hc.value], epoch)[:, None]


def _arguments(waveform: Waveform, point: Mapping[str, float]) -> dict[str, Any]:
    import lal
    import lalsimulation as sim
    from astropy import units

    approximant, spacing = waveform.approximant, waveform.grid.spacing
    (_, _, *spins), inclination = waveform.in_lal_terms(point, lal, sim)
    nyquist = waveform.nyquist(point["mass_1"] + point["mass_2"])
    numbers = dict(zip((f"spin{i}{axis}" for i in "12" for axis in "xyz"), spins, strict=True))
    numbers |= {f"lambda{i}": point[f"lambda_{i}"] for i in "12" if f"lambda_{i}" in point}
    numbers["eccentricity"] = point.get("eccentricity", 0.0)
    found = {
        **{name: x * units.dimensionless_unscaled for name, x in numbers.items()},
        "mass1": point["mass_1"] * units.solMass,
        "mass2": point["mass_2"] * units.solMass,
        "distance": 1 * units.Mpc,
        "inclination": inclination * units.rad,
        "phi_ref": point["phase"] * units.rad,
        "longAscNodes": 0 * units.rad,
        "meanPerAno": point.get("mean_anomaly", 0.0) * units.rad,
        "f22_start": (waveform.minimum_frequency or waveform.band[0]) * units.Hz,
        "f22_ref": waveform.reference_frequency * units.Hz,
        "f_max": nyquist * units.Hz,
        "deltaF": spacing * units.Hz,
        "deltaT": 0.5 / nyquist * units.s,
    }
    own_choice = "radial_anomaly_type" in dict(approximant.options)
    if "mean_anomaly" in point and MODELS[approximant.name][0] == "pyseobnr" and not own_choice:
        anomaly = true_anomaly(point["mean_anomaly"], numbers["eccentricity"])
        found["meanPerAno"] = anomaly * units.rad
    if approximant.modes:
        found["ModeArray"] = list(approximant.modes)
    return found | dict(approximant.options) | {n: point[n] for n in waveform.real_options}


def true_anomaly(mean: float, eccentricity: float) -> float:
    """ν = 2 arctan(√((1 + e) / (1 - e)) tan(E / 2)), where E - e sin E is the mean anomaly, in rad.

    pyseobnr takes this angle. Its own conversion fails under NumPy 2.5.
    """
    from scipy.optimize import brentq

    half = brentq(lambda x: x - eccentricity * np.sin(x) - mean, mean - 1, mean + 1) / 2
    sides = np.sqrt(1 + eccentricity) * np.sin(half), np.sqrt(1 - eccentricity) * np.cos(half)
    return float(2 * np.arctan2(*sides) % (2 * np.pi))
