"""An event's public strain: from a local folder, or the cache, or else the GWOSC's server."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

from gwdsl.cache import cache_folder
from gwdsl.errors import ModelError, fault, listing
from gwdsl.io.strain import read_strain

_EVENT = re.compile(r"GW(?P<day>\d{6})(_(?P<time>\d{6}))?(?P<version>-v\d+)?", re.ASCII)
_FILE = re.compile(
    r"[A-Z]-(?P<detector>[A-Z]\d)_(L|GW)OSC_(\w+_)?(?P<kilohertz>4|16)(KHZ)?_[RV]\d+"
    r"-(?P<start>\d+)-(?P<duration>\d+)\.(?P<ending>hdf5|gwf|txt|txt\.gz)",
    re.ASCII,
)
_ENDINGS = ("hdf5", "gwf", "txt", "txt.gz")  # the best first: text has no quality flags
_LEAP_SECONDS = 18  # GPS less UTC since 2017, and 17 before; a name's time is only compared roughly


@dataclass(frozen=True)
class Wanted:
    event: str
    detector: str
    rate: int  # Hz
    duration: int  # s, of the file to download


def public_file(wanted: Wanted, beside: Path, may_download: bool) -> Path:
    """`beside` is the folder of the model."""
    if not (event := _EVENT.fullmatch(wanted.event)):
        mend = "write it as GWOSC does: GW150914 or GW190521_074359, or GW150914-v3 for a version"
        raise fault(f"{wanted.event!r} is not the name of an event", mend)
    if not re.fullmatch(r"[A-Z][0-9]", wanted.detector):
        raise fault(f"{wanted.detector!r} is not a detector", 'add, say, detector = "H1"')
    own = os.environ.get("GWDSL_DATA")
    local = [beside / "data", beside, *([Path(own).expanduser()] if own else [])]
    cache = cache_folder() / "gwosc" / wanted.event / f"{wanted.duration}s"
    # A file's name does not show which version of an event it belongs to.
    folders = [cache] if event["version"] else [*local, cache]
    for folder in folders:
        if found := _among(sorted(folder.glob("*OSC_*")), wanted, _times(event)):
            return found
    if not may_download:
        message = f"the strain of {wanted.event} in {wanted.detector} is not on this machine yet"
        raise fault(message, "run gwdsl check once, to download it")
    return _downloaded(wanted, cache, folders[0])


def _times(event: re.Match[str]) -> tuple[float, float]:
    """The GPS times between which an event of this name lies: its day, or its second."""
    try:
        moment = datetime.strptime(event["day"] + (event["time"] or "000000"), "%y%m%d%H%M%S")
    except ValueError:
        raise fault(f"{event[0]} names no date", "the form is GWyymmdd_hhmmss") from None
    start = (moment - datetime(1980, 1, 6)).total_seconds() + _LEAP_SECONDS
    return start - 1, start + (1 if event["time"] else 86400)


def _among(files: Iterable[Path], wanted: Wanted, times: tuple[float, float]) -> Path | None:
    """The longest file that fits, in its best format."""
    ranked: dict[tuple[int, int], list[Path]] = {}
    for file in files:
        name = _FILE.fullmatch(file.name)
        if name and (name["detector"], int(name["kilohertz"]) * 1024) == (
            wanted.detector,
            wanted.rate,
        ):
            start, duration = int(name["start"]), int(name["duration"])
            if start < times[1] and times[0] < start + duration:
                ranked.setdefault((-duration, _ENDINGS.index(name["ending"])), []).append(file)
    return Path(_only(list(map(str, ranked[min(ranked)])), wanted)) if ranked else None


def _only(choices: Sequence[str], wanted: Wanted) -> str:
    if len(choices) > 1:
        message = f"{listing(choices)} may each be {wanted.event} in {wanted.detector}"
        raise fault(message, 'choose one, and name it with strain("file")')
    return choices[0]


def _downloaded(wanted: Wanted, cache: Path, by_hand: Path) -> Path:
    from gwdsl.io.downloads import DownloadError, download

    url = _url(wanted, by_hand)
    if not _FILE.fullmatch(name := urlsplit(url).path.rpartition("/")[2]):
        mend = 'fetch it yourself, and name it with strain("file")'
        raise fault(f"GWOSC offers {url}, which is not named as its strain is", mend)
    try:
        download(url, cache / name, read_strain)
    except DownloadError as error:
        mend = f"try again, or fetch it elsewhere and put it in {by_hand}"
        raise fault(f"cannot download {url}: {error}", mend) from None
    return cache / name


def _url(wanted: Wanted, by_hand: Path) -> str:
    import requests
    import tenacity
    from gwosc.api import DEFAULT_URL
    from gwosc.locate import get_event_urls

    host = os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL)
    try:
        with warnings.catch_warnings(action="ignore"):  # that a longer file takes its place
            urls = get_event_urls(
                wanted.event,
                detector=wanted.detector,
                sample_rate=wanted.rate,
                duration=wanted.duration,
                host=host,
            )
    except requests.HTTPError as error:
        if error.response.status_code == 404:
            mend = f"look up its full name at {host}/eventapi/html/allevents/"
            raise fault(f"GWOSC has no event {wanted.event}", mend) from None
        raise _unreachable(
            wanted, host, by_hand, f"answered {error.response.status_code}"
        ) from None
    except requests.ConnectionError:
        raise _unreachable(wanted, host, by_hand, "cannot be reached") from None
    except (requests.RequestException, tenacity.RetryError, LookupError, TypeError):
        raise _unreachable(wanted, host, by_hand, "is out of order") from None
    if not urls:
        message = f"GWOSC has no strain of {wanted.event} in {wanted.detector}"
        raise fault(message, "that detector may have been off; leave it out")
    return _only(urls, wanted)


def _unreachable(wanted: Wanted, host: str, folder: Path, cause: str) -> ModelError:
    site, rate = f"{wanted.detector[0]}-{wanted.detector}", f"{wanted.rate // 1024}KHZ"
    return fault(
        f"the strain of {wanted.event} in {wanted.detector} is not here, and {host} {cause}",
        f"from the event's page there, fetch the file named like "
        f"{site}_GWOSC_{rate}_R1-…-{wanted.duration}.hdf5, and put it in {folder}",
    )
