"""bilby's source model and waveform arguments, as a call of `cbc`."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from gwdsl.conversion.bilby_pipe.analysis import Analysis
from gwdsl.conversion.converted import quantity, quoted
from gwdsl.conversion.literals import Unconvertible, number
from gwdsl.errors import ModelError
from gwdsl.physics import waveforms

# Each of these is LAL's binary, on one grid of frequencies or another.
_USUAL = re.compile(
    r"(bilby\.gw\.source\.)?(lal_)?binary_(black_hole|neutron_star)"
    r"(_roq|_relative_binning|_frequency_sequence)?"
)
_OWN_CODE = re.compile(r"(?!bilby\.)\w+\.")
_TAKE_PARAMETERS = ("conversion-function", "waveform-generator", "likelihood-type")
_OWN_MODES = re.compile("IMRPhenom|SEOBNR|NRSur|NRHybSur")
_POST_NEWTONIAN = re.compile(r"(Spin)?TaylorT\d")


@dataclass(frozen=True)
class Waveform:
    approximant: str
    reference_frequency: float
    minimum_frequency: float
    precesses: bool = False
    tides: bool = False  # whether the source model passes them on
    usual: bool = True  # whether only bilby's code, and its usual binary, see the parameters

    def call(self, band_start: float, *values: str) -> str:
        arguments = [f"reference_frequency = {quantity(self.reference_frequency, 'Hz')}"]
        if self.minimum_frequency != band_start:
            arguments.append(f"minimum_frequency = {quantity(self.minimum_frequency, 'Hz')}")
        first = ", ".join([quoted(self.approximant), *arguments])
        return "cbc(" + ",\n".join([first, *values]) + ")"


def template(analysis: Analysis) -> Waveform:
    """The waveform that the likelihood uses."""
    settings = analysis.settings
    start = min(analysis.frequencies("minimum-frequency", 20.0).values())
    own_code = any(_OWN_CODE.match(settings.peek(key)) for key in _TAKE_PARAMETERS)
    plain = Waveform("", settings.number("reference-frequency", "20"), start, usual=not own_code)
    waveform = _changed(analysis, plain, "", "waveform-arguments-dict")
    key = "pn-amplitude-order"
    if re.fullmatch("[1-6]", settings.peek(key)) and _OWN_MODES.match(waveform.approximant):
        # bilby starts the waveform where the highest harmonic of that order enters the band.
        start = waveform.minimum_frequency * 2 / (settings.number(key) + 2)
        analysis.warn(key, f"for this approximant, {key} only moves the start, to {start:.4g} Hz")
        return replace(waveform, minimum_frequency=start)
    return waveform


def injected(analysis: Analysis, template: Waveform) -> Waveform:
    return _changed(analysis, template, "injection-", "injection-waveform-arguments")


def _changed(analysis: Analysis, old: Waveform, prefix: str, arguments_key: str) -> Waveform:
    settings, tides, usual = analysis.settings, old.tides, old.usual
    if source := settings.text(key := f"{prefix}frequency-domain-source-model"):
        tides = "black_hole" not in source
        if not _USUAL.fullmatch(source):
            tides, usual = True, False
            message = f"the source model {source} is not carried over, and cbc stands in for it"
            analysis.lack(key, message, "write its signal in the model, as with polarizations")

    stated = settings.mapping(arguments_key)
    name = settings.text(key := f"{prefix}waveform-approximant", old.approximant or "IMRPhenomPv2")
    name = name if prefix else stated.pop("waveform_approximant", name)
    frequencies = [old.reference_frequency, old.minimum_frequency]
    for index, argument in enumerate(("reference_frequency", "minimum_frequency")):
        with suppress(Unconvertible):
            frequencies[index] = number(argument, stated.get(argument, ""))
            del stated[argument]
    if stated:
        options = ", ".join(f"{argument} = {value}" for argument, value in stated.items())
        message = f"the options of {arguments_key} are not carried over: {options}"
        analysis.lack(arguments_key, message, "cbc runs with LAL's defaults; check that they apply")
    precesses = old.precesses
    if name != old.approximant:
        name, precesses = _approximant(analysis, key, name)
    return Waveform(name, frequencies[0], frequencies[1], precesses, tides, usual)


def _approximant(analysis: Analysis, key: str, name: str) -> tuple[str, bool]:
    """The name as LAL spells it (bilby accepts any letter case), and whether it precesses."""
    name = {each.lower(): each for each in waveforms.approximants()}.get(name.lower(), name)
    if _POST_NEWTONIAN.match(name):
        analysis.warn(key, f"{name} has every amplitude correction here, unlike bilby's default")
    try:
        return name, waveforms.approximant(name).precesses
    except ModelError as exc:
        analysis.lack(key, exc.diagnostics[0].message, exc.diagnostics[0].hint)
        return name, True
