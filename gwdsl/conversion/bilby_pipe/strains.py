"""An analysis's data: strain from files or from GWOSC, or a simulation."""

import re

from gwdsl.conversion.bilby_pipe import events
from gwdsl.conversion.bilby_pipe.analysis import Analysis
from gwdsl.conversion.bilby_pipe.noise import Noise, widest
from gwdsl.conversion.converted import quantity, quoted
from gwdsl.conversion.literals import Unconvertible
from gwdsl.errors import listing
from gwdsl.likelihoods.strain.model.noise import Band

_FILTERED = 0.875  # of the Nyquist frequency; above it, LAL's resampling takes power away


def add_simulation(
    analysis: Analysis, noises: dict[str, Noise], bands: dict[str, Band], signal: str | None
) -> None:
    settings = analysis.settings
    if lacking := [name for name in analysis.detectors if name not in noises]:
        hint = "add it to psd-dict, and convert again"
        raise Unconvertible(f"gwdsl has no default PSD for {listing(lacking)}", hint)
    psds = [noises[name].psd for name in analysis.sites.values()]
    psd = psds[0] if len({*psds}) == 1 else "[" + ",\n".join(psds) + "]"
    noise = 'noise = "zero"'
    if not settings.flag("zero-noise"):
        noise = f'noise = "gaussian", seed = {seed(analysis)}'
        analysis.warn("gaussian-noise", "the noise is another draw than bilby's")
    if signal:
        noise += f", signal = {signal}"
    names = ", ".join(map(quoted, analysis.sites))
    each = [_written(bands[name]) for name in analysis.sites.values()]
    band = each[0] if len({*each}) == 1 else f"[{', '.join(each)}]"
    arguments = ",\n".join([f"[{names}]", f"psd = {psd}", _span(analysis, band), noise])
    analysis.model.lines.append(f"data network = simulate({arguments})")


def seed(analysis: Analysis) -> int:
    return abs(int(analysis.settings.number("generation-seed", "1")))


def add_segment(
    analysis: Analysis, noises: dict[str, Noise], bands: dict[str, Band], signal: str | None
) -> None:
    settings, lines, band = analysis.settings, analysis.model.lines, widest(bands)
    span = _span(analysis, _written(band))
    if lacking := [name for name in analysis.detectors if name not in noises]:
        message = f"gwdsl will estimate the noise of {listing(lacking)}, in its own way"
        analysis.warn("psd-dict", message, "for the same noise as bilby's, give its PSD files")
    if band[1] > _FILTERED * settings.number("sampling-frequency", "4096") / 2:
        message = "nothing is resampled, so the top of the band may hold power that bilby filters"
        analysis.warn("sampling-frequency", message)
    for site, name in analysis.sites.items():
        psd = f",\npsd = {noises[name].psd}" if name in noises else ""
        own = f",\nband = {_written(bands[name])}" * (bands[name] != band)
        lines.append(f"data {site} = {_source(analysis, name)}{psd}{own})")
    roll_off = quantity(settings.number("tukey-roll-off", "0.4"), "s")
    listed = ", ".join(analysis.sites)
    if signal:
        message = (
            "bilby_pipe moves an injection to each detector's nearest sample, and gwdsl does not"
        )
        analysis.warn("injection", message, "so the data differ slightly from bilby_pipe's")
    injection = f", signal = {signal}" * bool(signal)
    lines.append(f"data network = segment([{listed}], {span}, roll_off = {roll_off}{injection})")


def _written(band: Band) -> str:
    return f"[{', '.join(quantity(end, 'Hz') for end in band)}]"


def _span(analysis: Analysis, band: str) -> str:
    if not analysis.trigger:
        raise Unconvertible("it needs the trigger's time", "give that, and convert again")
    start = quantity(analysis.trigger.gps - analysis.before_trigger, "s")
    duration = quantity(analysis.duration, "s")
    return f"start = {start}, duration = {duration},\nband = {band}"


def _source(analysis: Analysis, detector: str) -> str:
    """The call, up to its last bracket."""
    channel = analysis.for_each("channel-dict").get(detector, "").removeprefix(f"{detector}:")
    listed = analysis.for_each("data-dict").get(detector, "")
    files = re.split(r"\s*,\s*", listed.strip("[] ,")) if listed else []
    if channel == "GWOSC":
        if not (files and all(map(analysis.find, files))):
            return f"gwosc({quoted(_event(analysis))}"
        message = f"the strain of {detector} is read from its file, and not from GWOSC"
        analysis.warn("data-dict", message)
    paths = [analysis.path("data-dict", file) for file in files]
    if not paths:
        message = f"the strain of {detector} has no file; {detector}.gwf stands for it"
        event = _known_event(analysis) or "event"
        analysis.lack("channel-dict", message, f'name its file, or write gwosc("{event}")')
        paths = [quoted(f"{detector}.gwf")]
    call = f"strain({paths[0] if len(paths) == 1 else '[' + ', '.join(paths) + ']'}"
    if channel in ("", "GWOSC") or re.search(r"\.(hdf5|txt)$", listed.strip("[] ,")):
        return call  # bilby_pipe reads these whatever the channel
    return f"{call}, channel = {quoted(f'{detector}:{channel}')}"


def _known_event(analysis: Analysis) -> str | None:
    assert analysis.trigger
    texts = map(analysis.settings.text, ("trigger-time", "label"))
    return events.event_at(analysis.trigger.gps, *texts)


def _event(analysis: Analysis) -> str:
    """bilby_pipe asks GWOSC for a time, and gwdsl for an event."""
    assert analysis.trigger
    if not (event := _known_event(analysis)):
        event = events.name_for(analysis.trigger.gps)
        message = f"from its time, the event is taken to be {event}"
        analysis.warn("trigger-time", message, "if GWOSC has no such event, name the strain's file")
    return event
