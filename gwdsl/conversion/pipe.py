"""A bilby_pipe analysis as a model. The defaults are those of bilby_pipe 1.10."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from gwdsl.conversion import priors
from gwdsl.conversion.converted import Converted, quantity, quoted, unit_for
from gwdsl.conversion.ini import Settings
from gwdsl.conversion.leftovers import list_leftovers
from gwdsl.conversion.literals import Unconvertible, literal
from gwdsl.errors import ModelError, Source, fault, listing
from gwdsl.physics.cosmology import COSMOLOGIES
from gwdsl.physics.names import STANDARD
from gwdsl.syntax.imports import read_source

_MARGINALIZATIONS = ("distance", "phase", "time")
_USUAL_SOURCES = re.compile(r"(bilby\.gw\.source\.)?lal_binary_(black_hole|neutron_star)")


def add_analysis(source: Source, folder: Path, model: Converted) -> None:
    """`folder` is where the model will be, and its paths count from there."""
    settings = Settings(source)
    if not (detectors := re.findall(r"[A-Z]\d", settings.text("detectors").upper())):
        raise fault(f"{source.name} names no detectors", "give it, say, detectors = [H1, L1]")
    analysis = _Analysis(settings, detectors, folder, model)
    for what, step in {
        "the cosmology": analysis.cosmology,
        "the prior": analysis.priors,
        "the prior of the time": analysis.time_prior,
        "the signal": analysis.signal,
        "the strain": analysis.data,
        "the likelihood": analysis.likelihood,
        "the sampler": analysis.sampler,
    }.items():
        with model.trying(what, None):
            step()
        model.lines.append("")
    list_leftovers(settings, model)


@dataclass
class _Analysis:
    settings: Settings
    detectors: list[str]
    folder: Path
    model: Converted

    def _number(self, key: str, default: str = "") -> float:
        return _number(key, self.settings.text(key, default))

    def _file(self, text: str) -> Path:
        """bilby_pipe is taken to run in the folder of its settings."""
        return self.settings.folder / os.path.expanduser(text)

    def _path(self, text: str) -> str:
        """That file, as the model names it."""
        if text.startswith("~") and os.path.expanduser(text) == text:
            return quoted(text)  # the home of a user on another machine
        file, absolute = self._file(text), os.path.isabs(os.path.expanduser(text))
        return quoted(str(file) if absolute else os.path.relpath(file, self.folder))

    def _omit(self, key: str, message: str, mend: str) -> None:
        self.model.omit(message, mend, self.settings.place(key))

    @property
    def _simulated(self) -> bool:
        # Unlike `or`, this marks both as asked for.
        return self.settings.flag("zero-noise") | self.settings.flag("gaussian-noise")

    @property
    def _trigger(self) -> float:
        if (text := self.settings.text("trigger-time")).startswith("GW"):
            raise Unconvertible(
                f"trigger-time is {text}; write its GPS time there, and convert again"
            )
        return self._number("trigger-time", "0" * self._simulated)

    def priors(self) -> None:
        settings, model = self.settings, self.model
        if stated := settings.mapping("prior-dict"):
            for name, text in stated.items():
                priors.add_prior(name.replace("-", "_"), text, settings.place("prior-dict"), model)
        else:
            if not (name := settings.text("prior-file")):
                raise Unconvertible("there is neither a prior-dict nor a prior-file")
            try:
                priors.add_file(read_source(self._file(name)), model)
            except ModelError as error:
                raise Unconvertible(error.diagnostics[0].message) from None

    def time_prior(self) -> None:
        if "geocent_time" not in self.model.declared:
            trigger, width = quantity(self._trigger, "s"), self._number("deltat", "0.2")
            ends = (f"{trigger} {sign} {quantity(width / 2, 's')}" for sign in "-+")
            self.model.lines.append(f"param geocent_time ~ Uniform({', '.join(ends)})")

    def cosmology(self) -> None:
        self.model.default_cosmology = name = self.settings.text("cosmology", "Planck15")
        if name not in COSMOLOGIES:
            raise Unconvertible(f"{name} is none of {listing(COSMOLOGIES, 'or')}")
        if name != "Planck15":
            self.model.cosmologies.add(name)

    def signal(self) -> None:
        self.model.lines.append(f"let binary = cbc({self._waveform()})")
        own = self.settings.text(key := "frequency-domain-source-model", "lal_binary_black_hole")
        if own.endswith("black_hole") and any("lambda" in name for name in self.model.declared):
            self._omit(key, f"cbc uses the tides, which {own} leaves out", "check which is meant")
        if not _USUAL_SOURCES.fullmatch(own):
            self._omit(key, f"the source model {own} is replaced by cbc", "check that it serves")

    def _waveform(self) -> str:
        approximant = quoted(self.settings.text("waveform-approximant", "IMRPhenomPv2"))
        reference = quantity(self._number("reference-frequency", "20"), "Hz")
        arguments = [approximant, f"reference_frequency = {reference}"]
        if start := self._for_each("minimum-frequency").get("waveform"):
            arguments.append(f"minimum_frequency = {quantity(_number('waveform', start), 'Hz')}")
        return ", ".join(arguments)

    def _for_each(self, key: str, default: str = "") -> dict[str, str]:
        """A setting that is one value, or a dictionary by detector."""
        if re.search("[:=]", text := self.settings.text(key, default)):
            return self.settings.mapping(key)
        return dict.fromkeys(self.detectors, text) if text else {}

    def _band(self) -> str:
        nyquist = self._number("sampling-frequency", "4096") / 2
        ends = []
        for key, default, narrowest in (
            ("minimum-frequency", "20", max),
            ("maximum-frequency", str(nyquist), min),
        ):
            stated = self._for_each(key, default)
            values = {_number(key, stated.get(name, default)) for name in self.detectors}
            ends.append(quantity(min(narrowest(values), nyquist), "Hz"))
            if len(values) > 1:
                message = f"the detectors' own {key} gives way to one for all, {ends[-1]}"
                self._omit(key, message, "to widen it, put inf in the PSD where a detector is cut")
        return f"band = [{', '.join(ends)}]"

    def data(self) -> None:
        duration = self._number("duration", "4")
        start = self._trigger + self._number("post-trigger-duration", "2") - duration
        span = (
            f"start = {quantity(start, 's')}, duration = {quantity(duration, 's')},\n{self._band()}"
        )
        psds = {name: self._path(path) for name, path in self.settings.mapping("psd-dict").items()}
        lacking = [name for name in self.detectors if name not in psds]
        if self._simulated:
            if lacking:
                raise Unconvertible(f"psd-dict has no file for {listing(lacking)}")
            self._simulation(f"psd = [{', '.join(psds[name] for name in self.detectors)}],\n{span}")
            return
        if lacking:
            message = f"gwdsl will estimate the noise of {listing(lacking)}, in its own way"
            self._omit("psd-dict", message, "for the same noise as bilby's, give its PSD files")
        for name in self.detectors:
            psd = f",\npsd = {psds[name]}" if name in psds else ""
            self.model.lines.append(f"data {name} = {self._source(name)}{psd})")
        roll_off = quantity(self._number("tukey-roll-off", "0.4"), "s")
        listed = ", ".join(self.detectors)
        self.model.lines.append(
            f"data network = segment([{listed}], {span}, roll_off = {roll_off})"
        )

    def _source(self, detector: str) -> str:
        """The call, up to its last bracket."""
        channel = self.settings.mapping("channel-dict").get(detector, "")
        path = self.settings.mapping("data-dict").get(detector)
        event = re.search(r"GW\d{6}(_\d{6}(?!\d))?", self.settings.text("label"))
        if not path and channel == "GWOSC" and event:
            return f'gwosc("{event[0]}"'
        if not path:
            message = f"the strain of {detector} has no file; {detector}.gwf stands for it"
            self._omit("channel-dict", message, 'name its file, or write gwosc("event")')
        channel = f"{detector}:{channel.removeprefix(f'{detector}:')}" * (
            channel not in ("", "GWOSC")
        )
        stated = f", channel = {quoted(channel)}" if channel else ""
        return f"strain({self._path(path) if path else quoted(f'{detector}.gwf')}{stated}"

    def _simulation(self, arguments: str) -> None:
        if self.settings.flag("zero-noise"):
            arguments += ', noise = "zero"'
        else:
            arguments += f', noise = "gaussian", seed = {self._number("generation-seed", "1"):.0f}'
            self._omit("gaussian-noise", "the noise is another draw than bilby's", "")
        if injected := self.settings.mapping("injection-dict"):
            if unknown := injected.keys() - STANDARD.keys():
                raise Unconvertible(f"injection-dict has {min(unknown)}, which is no standard name")
            if "geocent_time" not in injected:
                injected["geocent_time"] = repr(self._trigger)
                self._omit("injection-dict", "the signal is injected at the trigger time", "")
            values = [f"{n} = {quantity(_number(n, x), unit_for(n))}" for n, x in injected.items()]
            stated = ",\n".join([self._waveform(), *values])
            self.model.lines.append(f"let injected = cbc({stated})")
            arguments += ", signal = injected"
        names = ", ".join(map(quoted, self.detectors))
        self.model.lines.append(f"data network = simulate([{names}],\n{arguments})")

    def likelihood(self) -> None:
        settings, signal = self.settings, "binary"
        for kind in _MARGINALIZATIONS:  # they change no result, and extrinsic does more
            settings.flag(f"{kind}-marginalization")
        integrated = ["extrinsic"]
        if (kind := settings.text("calibration-model")) not in ("", "CubicSpline"):
            message = f"the calibration model {kind} is not carried over"
            self._omit("calibration-model", message, "write it in the model by hand")
        elif kind:
            envelopes = settings.mapping("spline-calibration-envelope-dict")
            knots = f"{self._number('spline-calibration-nodes', '10'):.0f}"
            kinds, responses = self._for_each("calibration-correction-type"), []
            for name in self.detectors:
                if name not in envelopes:
                    message = f"the calibration of {name} is not carried over: it has no envelope"
                    self._omit("calibration-model", message, "write it in the model by hand")
                    continue
                integrated += (vectors := [f"{name}_amplitudes", f"{name}_phases"])
                targets = ", ".join(f"{each}[{knots}]" for each in vectors)
                self.model.lines.append(f"param {targets} ~ iid(Normal(0, 1))")
                template = kinds.get(name, "template" if name == "V1" else "data") == "template"
                arguments = [
                    self._path(envelopes[name]),
                    *vectors,
                    *['corrects = "signal"'] * template,
                ]
                responses.append(f"{name} = envelope({', '.join(arguments)})")
            if responses:
                self.model.lines.append(
                    "let recorded = calibrated(binary,\n" + ",\n".join(responses) + ")"
                )
                signal = "recorded"
        self.model.lines += [
            f"observe network ~ GaussianNoise({signal})",
            f"marginalize {', '.join(integrated)}",
        ]

    def sampler(self) -> None:
        if (name := self.settings.text("sampler", "dynesty").lower()) not in ("dynesty", "emcee"):
            self._omit("sampler", f"dynesty takes the place of {name}", "")
            name = "dynesty"
        if seed := self.settings.text("sampling-seed"):
            self.model.lines.append(f"sampler {name}(seed = {_number('sampling-seed', seed):.0f})")
        elif name != "dynesty":
            self.model.lines.append(f"sampler {name}")


def _number(key: str, text: str) -> float:
    try:
        if isinstance(value := literal(text), float):
            return value
    except Unconvertible:
        pass
    raise Unconvertible(f"{key} is {text or 'not set'}, and a number is needed")
