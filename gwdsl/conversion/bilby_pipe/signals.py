"""bilby's source model and waveform arguments, as a call of `cbc`."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from gwdsl.conversion.bilby_pipe import options
from gwdsl.conversion.bilby_pipe.analysis import Analysis
from gwdsl.conversion.converted import quantity, quoted
from gwdsl.conversion.literals import Unconvertible, number
from gwdsl.errors import ModelError
from gwdsl.physics import gwsignal, waveforms

# Each of these is LAL's binary, on one grid of frequencies or another.
_USUAL = re.compile(
    r"(bilby\.gw\.source\.)?((lal_|gwsignal_)?binary_(black_hole|neutron_star)"
    r"(_roq|_relative_binning|_frequency_sequence)?|lal_eccentric_binary_black_hole_no_spins)"
)
_ROTATING = 16.0  # s: within a longer segment, the Earth's rotation may matter
_OWN_CODE = re.compile(r"(?!bilby\.)\w+\.")
_TAKE_PARAMETERS = ("conversion-function", "waveform-generator", "likelihood-type")
_POST_NEWTONIAN = re.compile(r"(Spin)?TaylorT\d")


@dataclass(frozen=True)
class Waveform:
    approximant: str
    reference_frequency: float
    minimum_frequency: float
    precesses: bool = False
    tides: bool = False  # whether the source model passes them on
    usual: bool = True  # whether only bilby's code, and its usual binary, see the parameters
    spins: bool = True  # whether it passes those on,
    orbit: tuple[str, ...] = ()  # and which of the eccentricity and the mean anomaly
    function: str = ""  # the user's own source model
    stated: tuple[tuple[str, str], ...] = ()  # bilby's options
    options: tuple[str, ...] = ()  # the same, as arguments of cbc

    def call(self, band_start: float, *values: str) -> str:
        arguments = [f"reference_frequency = {quantity(self.reference_frequency, 'Hz')}"]
        if self.function:
            arguments.append(f"waveform_approximant = {quoted(self.approximant)}")
        if self.minimum_frequency != band_start or self.function:
            arguments.append(f"minimum_frequency = {quantity(self.minimum_frequency, 'Hz')}")
        first = ", ".join([quoted(self.function or self.approximant), *arguments])
        return "cbc(" + ",\n".join([first, *self.options, *values]) + ")"


def template(analysis: Analysis) -> Waveform:
    """The waveform that the likelihood uses."""
    settings = analysis.settings
    start = min(analysis.frequencies("minimum-frequency", 20.0).values())
    own_code = any(_OWN_CODE.match(settings.peek(key)) for key in _TAKE_PARAMETERS)
    plain = Waveform("", settings.number("reference-frequency", "20"), start, usual=not own_code)
    plain = replace(plain, stated=tuple(options.general(analysis).items()))
    waveform = _changed(analysis, plain, "", "waveform-arguments-dict")
    key = "pn-amplitude-order"
    if re.fullmatch("[1-6]", settings.peek(key)):
        # bilby starts the waveform where the highest harmonic of that order enters the band.
        start = waveform.minimum_frequency * 2 / (settings.number(key) + 2)
        only = "also" if _POST_NEWTONIAN.match(waveform.approximant) else "only"
        analysis.warn(key, f"for this approximant, {key} {only} moves the start, to {start:.4g} Hz")
        return replace(waveform, minimum_frequency=start)
    return waveform


def injected(analysis: Analysis, template: Waveform) -> Waveform:
    return _changed(analysis, template, "injection-", "injection-waveform-arguments")


def _changed(analysis: Analysis, old: Waveform, prefix: str, arguments_key: str) -> Waveform:
    settings, new = analysis.settings, _source_model(analysis, old, prefix)
    stated = settings.mapping(arguments_key)
    name = settings.text(key := f"{prefix}waveform-approximant", old.approximant or "IMRPhenomPv2")
    name = name if prefix else stated.pop("waveform_approximant", name)
    frequencies = [old.reference_frequency, old.minimum_frequency]
    for index, argument in enumerate(("reference_frequency", "minimum_frequency")):
        with suppress(Unconvertible):
            frequencies[index] = number(argument, stated.get(argument, ""))
            del stated[argument]
    # bilby accepts any letter case.
    name = {x.lower(): x for x in (*waveforms.approximants(), *gwsignal.MODELS)}.get(
        name.lower(), name
    )
    try:
        model = gwsignal.approximant(name)
    except ModelError as exc:
        model = None
        analysis.lack(key, exc.diagnostics[0].message, exc.diagnostics[0].hint)
    stated = dict(old.stated) | stated
    if prefix and settings.text("numerical-relativity-file"):
        stated["numerical_relativity_file"] = settings.text("numerical-relativity-file")
    if _POST_NEWTONIAN.match(name):
        stated.setdefault("pn_amplitude_order", "0")  # bilby's default, which is not LAL's
    if "mean_anomaly" in new.orbit and name.startswith("SEOBNRv5"):
        stated.setdefault("radial_anomaly_type", "rel_anomaly")  # likewise
    arguments = options.converted(analysis, arguments_key, model, stated, new.tides)
    if analysis.duration > _ROTATING:
        arguments.append("earth_rotation = false")
        message = "as in bilby, the Earth's rotation during the signal is left out"
        analysis.warn("duration", message, "to include it, remove earth_rotation = false")
    return replace(
        new,
        approximant=name,
        reference_frequency=frequencies[0],
        minimum_frequency=frequencies[1],
        precesses=model.precesses if model else True,
        stated=old.stated if prefix else tuple(stated.items()),
        options=tuple(arguments),
    )


def _source_model(analysis: Analysis, old: Waveform, prefix: str) -> Waveform:
    """Which parameters reach the waveform."""
    settings, generator = analysis.settings, f"{prefix}waveform-generator"
    if source := settings.text(key := f"{prefix}frequency-domain-source-model"):
        eccentric = "eccentric" in source
        old = replace(old, tides="black_hole" not in source, spins=not eccentric, function="")
        old = replace(old, orbit=waveforms.ECCENTRIC[:eccentric])
        if _OWN_CODE.match(source):
            module, _, name = source.rpartition(".")
            message = f"the source model {source} is your own code, which the model only names"
            analysis.lack(
                key, message, f"give --functions a file with: from {module} import {name}"
            )
            return replace(old, tides=True, usual=False, spins=True, function=name)
        if not _USUAL.fullmatch(source):
            message = f"the source model {source} is not carried over, and cbc stands in for it"
            analysis.lack(key, message, "write its signal in the model, as with polarizations")
            return replace(old, tides=True, usual=False)
    if settings.peek(generator).endswith("GWSignalWaveformGenerator"):
        settings.text(generator)
    elif not (prefix and settings.peek("waveform-generator").endswith("GWSignalWaveformGenerator")):
        return old
    stated = settings.mapping(f"{generator}-constructor-dict")
    if prefix and not stated:
        return old
    flags = {name: text.lower() == "true" for name, text in stated.items()}
    orbit = waveforms.ECCENTRIC if flags.get("eccentric") else ()
    return replace(
        old, tides=flags.get("tidal", False), spins=flags.get("spinning", True), orbit=orbit
    )
