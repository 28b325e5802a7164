"""An event's open data: from a local folder, the cache or the GWOSC server, in that order."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import product
from pathlib import Path
from urllib.parse import urlsplit

from gwdsl.cache import cache_folder
from gwdsl.errors import ModelError, error, listing
from gwdsl.io.strain.reader import read_strain

_EVENT = re.compile(r"GW(?P<day>\d{6})(_(?P<time>\d{6}))?(?P<version>-v\d+)?", re.ASCII)
_FILE = re.compile(
    r"[A-Z]-(?P<detector>[A-Z]\d)_(L|GW)OSC_(\w+_)?(?P<kilohertz>4|16)(KHZ)?_[RV]\d+"
    r"-(?P<start>\d+)-(?P<duration>\d+)\.(?P<ending>hdf5|gwf|txt|txt\.gz)",
    re.ASCII,
)
_ENDINGS = ("hdf5", "gwf", "txt", "txt.gz")  # the best first: text has no quality flags
_LEAP_SECONDS = 18  # GPS - UTC since 2017 (17 before); a name's time is only compared roughly
RATES, DURATIONS = (4096, 16384), (32, 4096)  # of GWOSC's files, in Hz and s
VALID_AT_4_KHZ = 1700.0  # Hz; above it, GWOSC's anti-aliasing filter corrupts the strain


@dataclass(frozen=True)
class DataQuery:
    event: str
    detector: str
    span: tuple[float, float] = (0.0, 0.0)  # of the segment, in GPS s
    highest: float = 0.0  # of its frequencies, in Hz
    rate: int | None = None  # if the model states it
    duration: int | None = None  # of the file to download, likewise

    def __post_init__(self) -> None:
        if not (event := _EVENT.fullmatch(self.event)):
            hint = "write it as GWOSC does: GW150914, GW190521_074359, or GW150914-v3 for a version"
            raise error(f"{self.event!r} is not the name of an event", hint)
        _times(event)
        if not re.fullmatch(r"[A-Z][0-9]", self.detector):
            raise error(f"{self.detector!r} is not a detector", 'add, say, detector = "H1"')

    @property
    def rates(self) -> list[int]:
        """The sampling rates that are usable, the best first."""
        if self.rate:
            return [self.rate]
        if self.highest <= VALID_AT_4_KHZ:
            return list(RATES)
        return [rate for rate in reversed(RATES) if self.highest <= rate / 2] or [max(RATES)]

    def is_short(self, file: Path) -> bool:
        """Whether the segment is not within this file, and may be within a long one."""
        name = _FILE.fullmatch(file.name)
        assert name
        start, duration = int(name["start"]), int(name["duration"])
        beyond = max(start - self.span[0], self.span[1] - start - duration)
        return duration < max(DURATIONS) and 0 < beyond < max(DURATIONS) / 2


def public_file(wanted: DataQuery, beside: Path, may_download: bool) -> Path:
    """The file that the segment needs. `beside` is the folder of the model."""
    event = _EVENT.fullmatch(wanted.event)
    assert event
    own = os.environ.get("GWDSL_DATA")
    local = [beside / "data", beside, *([Path(own).expanduser()] if own else [])]
    # A short file has the event at its middle.
    fits = wanted.span[1] - wanted.span[0] <= min(DURATIONS) / 2
    for duration in [wanted.duration] if wanted.duration else DURATIONS:
        cache = cache_folder() / "gwosc" / wanted.event / f"{duration}s"
        # A file's name does not show which version of an event it belongs to.
        folders = [cache] if event["version"] else [*local, cache]
        last = bool(wanted.duration) or duration == max(DURATIONS)
        short = None
        for rate, folder in product(wanted.rates, folders):
            found = _among(sorted(folder.glob("*OSC_*")), replace(wanted, rate=rate), _times(event))
            if found and not wanted.is_short(found):
                return found
            short = short or found
        if short and wanted.duration == min(DURATIONS):
            return short
        if last or (fits and not short):
            if not may_download:
                data = f"the strain of {wanted.event} in {wanted.detector}"
                hint = "run gwdsl check once, to download it"
                raise error(f"{data} is not on this machine yet", hint)
            asked = replace(wanted, rate=wanted.rates[0], duration=duration)
            found = _downloaded(asked, cache, folders[0])
            if last or not wanted.is_short(found):
                return found
    raise AssertionError("the last duration always gives a file")


def _times(event: re.Match[str]) -> tuple[float, float]:
    """The GPS times between which an event of this name lies: its day, or its second."""
    try:
        moment = datetime.strptime(event["day"] + (event["time"] or "000000"), "%y%m%d%H%M%S")
    except ValueError:
        raise error(f"{event[0]} names no date", "the form is GWyymmdd_hhmmss") from None
    start = (moment - datetime(1980, 1, 6)).total_seconds() + _LEAP_SECONDS
    return start - 1, start + (1 if event["time"] else 86400)


def _among(files: Iterable[Path], wanted: DataQuery, times: tuple[float, float]) -> Path | None:
    """The longest file that fits, in its best format."""
    ranked: dict[tuple[int, int], list[Path]] = {}
    for file in files:
        name = _FILE.fullmatch(file.name)
        if name and name["detector"] == wanted.detector:
            rate, start, duration = (int(name[key]) for key in ("kilohertz", "start", "duration"))
            if rate * 1024 == wanted.rate and start < times[1] and times[0] < start + duration:
                ranked.setdefault((-duration, _ENDINGS.index(name["ending"])), []).append(file)
    return Path(_only(list(map(str, ranked[min(ranked)])), wanted)) if ranked else None


def _only(choices: Sequence[str], wanted: DataQuery) -> str:
    if len(choices) > 1:
        message = f"{listing(choices)} may each be {wanted.event} in {wanted.detector}"
        raise error(message, 'choose one, and name it with strain("file")')
    return choices[0]


def _downloaded(wanted: DataQuery, cache: Path, by_hand: Path) -> Path:
    from gwdsl.io.strain.downloads import DownloadError, download

    url = _url(wanted, by_hand)
    if not _FILE.fullmatch(name := urlsplit(url).path.rpartition("/")[2]):
        hint = 'fetch it yourself, and name it with strain("file")'
        raise error(f"GWOSC offers {url}, which is not named as its strain is", hint)
    try:
        download(url, cache / name, read_strain)
    except DownloadError as exc:
        hint = f"try again, or fetch it elsewhere and put it in {by_hand}"
        raise error(f"cannot download {url}: {exc}", hint) from None
    return cache / name


def _url(wanted: DataQuery, by_hand: Path) -> str:
    import requests
    import tenacity
    from gwosc.api import DEFAULT_URL
    from gwosc.locate import get_event_urls

    host = os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL)
    try:
        with warnings.catch_warnings(action="ignore"):  # it warns if it returns a longer file
            urls = get_event_urls(
                wanted.event,
                detector=wanted.detector,
                sample_rate=wanted.rate,
                duration=wanted.duration,
                host=host,
            )
    except requests.HTTPError as exc:
        if exc.response.status_code == 404:
            hint = f"look up its full name at {host}/eventapi/html/allevents/"
            raise error(f"GWOSC has no event {wanted.event}", hint) from None
        raise _unreachable(wanted, host, by_hand, f"answered {exc.response.status_code}") from None
    except requests.ConnectionError:
        raise _unreachable(wanted, host, by_hand, "cannot be reached") from None
    except (requests.RequestException, tenacity.RetryError, LookupError, TypeError):
        raise _unreachable(wanted, host, by_hand, "gave an invalid response") from None
    if not urls:
        message = f"GWOSC has no strain of {wanted.event} in {wanted.detector}"
        raise error(message, "that detector may have been off; leave it out")
    return _only(urls, wanted)


def _unreachable(wanted: DataQuery, host: str, folder: Path, cause: str) -> ModelError:
    site, rate = f"{wanted.detector[0]}-{wanted.detector}", f"{wanted.rates[0] // 1024}KHZ"
    return error(
        f"the strain of {wanted.event} in {wanted.detector} is not here, and {host} {cause}",
        f"from the event's page there, fetch the file named like "
        f"{site}_GWOSC_{rate}_R1-…-{wanted.duration}.hdf5, and put it in {folder}",
    )
