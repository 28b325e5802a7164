"""The common state of a bilby_pipe conversion: its settings, detectors, time and files."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gwdsl.conversion.bilby_pipe import events
from gwdsl.conversion.bilby_pipe.ini import Settings
from gwdsl.conversion.converted import Converted, quoted
from gwdsl.conversion.literals import Unconvertible, number
from gwdsl.errors import ModelError, error
from gwdsl.physics.sites import sites_named
from gwdsl.text import read_text


@dataclass
class Analysis:
    settings: Settings
    model: Converted
    folder: Path  # where the model will be written; its paths are relative to this

    def __post_init__(self) -> None:
        self.duration = self.settings.number("duration", "4")
        self.before_trigger = self.duration - self.settings.number("post-trigger-duration", "2")

    def warn(self, key: str, message: str, hint: str = "") -> None:
        self.model.warn(message, hint, self.settings.place(key))

    def lack(self, key: str, message: str, hint: str) -> None:
        self.model.lack(message, hint, self.settings.place(key))

    @cached_property
    def sites(self) -> dict[str, str]:
        """bilby's name for each interferometer: the triangle's, for its three."""
        names = [*dict.fromkeys(map(str.upper, self.settings.words("detectors")))]
        sites: dict[str, str] = {}
        for name in names:
            try:
                sites |= {each.name: name for each in sites_named(name)}
            except ModelError:
                message = f"the detector {name} is not carried over: LAL has no such site"
                self.lack("detectors", message, "check its name, or declare it with detector(...)")
        if not sites:
            message = f"these settings name no detectors{' that LAL has' * bool(names)}"
            raise error(message, "add, say, detectors = [H1, L1]", self.settings.place("detectors"))
        return sites

    @property
    def detectors(self) -> list[str]:
        """The detectors, under bilby's names."""
        return list(dict.fromkeys(self.sites.values()))

    @cached_property
    def simulated(self) -> bool:
        # Unlike `or`, this marks both as asked for.
        return self.settings.flag("zero-noise") | self.settings.flag("gaussian-noise")

    @cached_property
    def trigger(self) -> events.Time | None:
        """The trigger time: that of the first segment, if there are several."""
        if (text := self.settings.text(key := "trigger-time")).startswith("GW"):
            with self.model.trying(key, self.settings.place(key)):
                time = events.time_of(text)
                message = f"{text} is taken to be at {time.gps} s"
                if time.uncertainty:
                    message += f" ± {time.uncertainty} s, so the time's prior is wider"
                self.warn(key, message, "for another time, write its GPS time there")
                return time
        elif text:
            return events.Time(self.settings.number(key))
        elif key := next(filter(self.settings.text, ("gps-tuple", "gps-file")), ""):
            with self.model.trying(key, self.settings.place(key)):
                start = self._first_start(key)
                message = f"of the segments of {key}, only the first is carried over"
                self.warn(key, message, "for another, set trigger-time")
                return events.Time(start + self.before_trigger)
        elif self.simulated:
            return events.Time(0.0)
        else:
            self.lack("trigger-time", "there is no trigger-time", "add it, and convert again")
        return None

    def holds(self, time: float) -> bool:
        """Whether `time` is within the segment, as far as that is known."""
        return not self.trigger or 0 < time - self.trigger.gps + self.before_trigger < self.duration

    def _first_start(self, key: str) -> float:
        text = self.settings.text(key)
        if key == "gps-file":
            try:
                text = read_text(self.file(key, text))
            except ModelError as exc:
                raise unreadable(exc) from None
        first = re.search(r"(?m)^[\s(\[]*([^#\s,]+)", text)
        return number("its first time", first[1] if first else "")

    def for_each(self, key: str, default: str = "") -> dict[str, str]:
        """A setting that is one value, or a dictionary by detector."""
        if (text := self.settings.text(key, default)).startswith("{"):
            return self.settings.mapping(key)
        return dict.fromkeys(self.detectors, text) if text else {}

    def frequencies(self, key: str, default: float) -> dict[str, float]:
        try:
            stated = {name: number(key, text) for name, text in self.for_each(key).items()}
        except Unconvertible as exc:
            raise error(str(exc), exc.hint, self.settings.place(key)) from None
        return dict.fromkeys(self.detectors, default) | stated

    def find(self, text: str) -> Path | None:
        """bilby_pipe looks where it runs, for the path and then for its last part."""
        folders = [self.settings.folder, Path()]
        if Path(self.settings.text("outdir")).name == self.settings.folder.absolute().name:
            folders.append(self.settings.folder / "..")  # it writes its settings to its outdir
        for name in os.path.expanduser(text), os.path.basename(text):
            for folder in folders:
                if os.path.isfile(folder / name):
                    return folder / name
        return None

    def file(self, key: str, text: str) -> Path:
        """Where a file was found, or otherwise where it is expected."""
        found, stated = self.find(text), self.settings.folder / os.path.expanduser(text)
        if found and found != stated:
            self.warn(key, f"{found} takes the place of {text}, which is not there")
        return found or stated

    def path(self, key: str, text: str) -> str:
        """A file's quoted path in the model, whether or not it is on this machine."""
        file = self.file(key, text)
        try:
            quoted(str(file))
        except Unconvertible as exc:
            raise error(str(exc), "rename that file", self.settings.place(key)) from None
        if not (os.path.isfile(file) or "*" in text):
            message = f"{key} names {text}, and there is no such file"
            self.lack(key, message, "fetch it, or correct its path in the model")
            if text.startswith("~"):  # perhaps the home of a user on another machine
                return quoted(text)
        whole = str(file) == os.path.expanduser(text) and file.is_absolute()
        return quoted(str(file) if whole else os.path.relpath(file, self.folder))


def unreadable(error: ModelError) -> Unconvertible:
    return Unconvertible(error.diagnostics[0].message, "supply that file, and convert again")
