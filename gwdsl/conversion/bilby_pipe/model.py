"""A bilby_pipe analysis as a model. The rules and the defaults are those of bilby_pipe 1.10."""

from pathlib import Path

from gwdsl.conversion import priors
from gwdsl.conversion.bilby_pipe import (
    calibration,
    frames,
    injections,
    noise,
    parameters,
    signals,
    strains,
)
from gwdsl.conversion.bilby_pipe.analysis import Analysis
from gwdsl.conversion.bilby_pipe.events import Time
from gwdsl.conversion.bilby_pipe.ini import Settings
from gwdsl.conversion.bilby_pipe.signals import Waveform
from gwdsl.conversion.bilby_pipe.unconverted import list_unconverted
from gwdsl.conversion.converted import Converted
from gwdsl.conversion.literals import Unconvertible
from gwdsl.conversion.priors import Priors
from gwdsl.errors import Source, listing
from gwdsl.physics.cosmology import COSMOLOGIES

# An inclination is marginalized only along with others.
_EXTRINSIC = {"luminosity_distance", "redshift", "geocent_time", "phase", "ra", "dec", "psi"}


def add_analysis(source: Source, folder: Path, model: Converted) -> None:
    """`folder` is where the model will be, and its paths are relative to that."""
    settings = Settings(source)
    analysis = Analysis(settings, model, folder)
    noises = noise.spectra(analysis)
    bands, waveform = noise.bands(analysis, noises), signals.template(analysis)
    band = noise.widest(bands)
    with model.trying("the cosmology", settings.place("cosmology")):
        _cosmology(analysis)
    stated: Priors = {}
    with model.trying("the prior", settings.place("prior-file")):
        stated = _priors(analysis, waveform)
    with model.trying("the signal", settings.place("waveform-approximant")):
        model.lines += ["", f"let binary = {waveform.call(band[0])}"]
    injected = _injection(analysis, stated, waveform, band[0])
    model.lines.append("")
    with model.trying("the strain"):
        if analysis.simulated:
            strains.add_simulation(analysis, noises, bands, injected)
        else:
            strains.add_segment(analysis, noises, bands, injected)
    model.lines.append("")
    _likelihood(analysis, stated, band)
    _sampler(analysis)
    list_unconverted(settings, model)


def _cosmology(analysis: Analysis) -> None:
    analysis.model.default_cosmology = name = analysis.settings.text("cosmology", "Planck15")
    if name not in COSMOLOGIES:
        raise Unconvertible(f"{name} is none of {listing(COSMOLOGIES, 'or')}")
    if name != "Planck15":
        analysis.model.cosmologies.add(name)


def _priors(analysis: Analysis, waveform: Waveform) -> Priors:
    stated = parameters.stated(analysis)
    if analysis.simulated:
        _move_to_signal(analysis, stated)
    frames.restate(analysis, stated)
    parameters.fit(analysis, stated, waveform)
    priors.add(stated, analysis.model)
    return stated


def _move_to_signal(analysis: Analysis, stated: Priors) -> None:
    """Move the segment to the signal. bilby need not, since its simulated data are periodic."""
    time = None
    if prior := stated.get(frames.time_name(analysis)):
        time = prior.middle
    elif not analysis.settings.text("trigger-time"):
        time = injections.stated_time(analysis)
    if time is not None and not analysis.holds(time):
        analysis.trigger = Time(round(time, 6))
        analysis.warn("trigger-time", f"the segment is moved to the signal's time, {time:.3f} s")


def _injection(analysis: Analysis, stated: Priors, waveform: Waveform, low: float) -> str | None:
    """Declare the injection, if there is one, and return its name."""
    if not (key := injections.asked_by(analysis)):
        return None
    place = analysis.settings.place(key)
    with analysis.model.trying("THE DATA LACK THAT SIGNAL: the injection", place):
        injections.add(analysis, key, stated, waveform, low)
        return "injected"
    return None


def _likelihood(analysis: Analysis, stated: Priors, band: tuple[float, float]) -> None:
    model, signal, vectors = analysis.model, "binary", list[str]()
    with model.trying("the calibration", analysis.settings.place("calibration-model")):
        signal, vectors = calibration.add(analysis, band)
    model.lines.append(f"observe network ~ GaussianNoise({signal})")
    for kind in "distance", "phase", "time", "calibration":  # these change no result
        analysis.settings.flag(f"{kind}-marginalization")
    free = any(stated[name].sampled for name in stated.keys() & _EXTRINSIC)
    if integrated := ["extrinsic"] * free + vectors:
        model.lines.append(f"marginalize {', '.join(integrated)}")


def _sampler(analysis: Analysis) -> None:
    settings, lines = analysis.settings, analysis.model.lines
    name = " ".join(settings.words("sampler")).lower() or "dynesty"
    if name not in ("dynesty", "emcee"):
        analysis.warn("sampler", f"dynesty takes the place of {name}")
        name = "dynesty"
    if settings.text("sampling-seed"):
        lines.append(f"sampler {name}(seed = {settings.number('sampling-seed'):.0f})")
    elif name != "dynesty":
        lines.append(f"sampler {name}")
