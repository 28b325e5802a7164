"""The functions `strain` and `gwosc`: one detector's data, from files or from Python."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.tables import (
    files_named,
    from_caller,
    private_array,
    record_hash,
    required_path,
    strings,
)
from gwdsl.compiler.core.values import Detector, Expr, PublicStrain, unify
from gwdsl.compiler.strain.detectors import one_site
from gwdsl.compiler.strain.segments import (
    band_of,
    notches_of,
    spans_of,
    spectrum,
    warn_of_unused_label,
)
from gwdsl.errors import error, listing
from gwdsl.io.strain.channels import detector_of
from gwdsl.io.strain.open_data import DURATIONS, RATES, DataQuery, public_file
from gwdsl.io.strain.reader import read_strain
from gwdsl.io.strain.time_series import RawStrain, TimeSeries, from_array, joined
from gwdsl.likelihoods.strain.model.network import Cuts, Strain
from gwdsl.syntax import units


def strain(
    call: CallSite,
    path: Expr | None = None,
    *,
    psd: Expr | None = None,
    asd: Expr | None = None,
    label: Expr | None = None,
    channel: Expr | None = None,
    detector: Expr | None = None,
    start: Expr | None = None,
    sampling_frequency: Expr | None = None,
    ignore: Expr | None = None,
    band: Expr | None = None,
    notches: Expr | None = None,
    gates: Expr | None = None,
) -> Strain | tuple[Expr, ...]:
    if detector and isinstance(detector.value, tuple):
        return _for_each_detector(strain, call, detector, "path")
    scope, name = call.scope, call.scope.innermost
    site = one_site(detector) if detector and isinstance(detector.value, Detector) else None
    named = site.name if site else detector and detector.of(str)
    stated = {
        "detector": named or (channel and detector_of(channel.of(str))),
        "start": _number(start, units.TIME),
        "sampling_frequency": _number(sampling_frequency, units.FREQUENCY),
    }

    def series() -> TimeSeries:
        written = [path.value] if path and isinstance(path.value, str) else []
        if passed := _from_python(scope, stated, name, *written):
            return passed
        files = required_path(call, path)
        with scope.recording(files.place):
            found = {str(file): _read(scope, file, channel) for file in files_named(files)}
            return joined({key: _completed(key, each, stated, name) for key, each in found.items()})

    return replace(
        _with_noise(call, series, psd, asd, label, ignore, band, notches, gates), site=site
    )


def gwosc(
    call: CallSite,
    event: Expr,
    detector: Expr | None = None,
    *,
    psd: Expr | None = None,
    asd: Expr | None = None,
    label: Expr | None = None,
    duration: Expr | None = None,
    sampling_frequency: Expr | None = None,
    ignore: Expr | None = None,
    band: Expr | None = None,
    notches: Expr | None = None,
    gates: Expr | None = None,
) -> Strain | PublicStrain | tuple[Expr, ...]:
    if detector and isinstance(detector.value, tuple):
        return _for_each_detector(gwosc, call, detector, "event", "detector")
    scope, name = call.scope, call.scope.innermost
    wanted = DataQuery(event.of(str), detector.of(str) if detector else name)
    rate = _one_of(sampling_frequency, units.FREQUENCY, RATES)
    # The noise can be estimated well only from the long file.
    length = _one_of(duration, units.TIME, DURATIONS) or (None if psd or asd else max(DURATIONS))
    stated = {"detector": wanted.detector}
    settings = psd, asd, label, ignore, band, notches, gates
    if passed := _from_python(scope, stated, name):
        return _with_noise(call, lambda: passed, *settings)

    def series(start: float, end: float, highest: float) -> TimeSeries:
        need = replace(wanted, span=(start, end), highest=highest, rate=rate, duration=length)
        file = public_file(need, call.place.source.folder, not scope.extras.offline)
        return _completed(str(file), _read(scope, file, None), stated, name)

    return PublicStrain(lambda *needs: _with_noise(call, partial(series, *needs), *settings))


def _for_each_detector(
    read: Callable[..., object], call: CallSite, detectors: Expr, *ordered: str
) -> tuple[Expr, ...]:
    """A list of detectors gives a list of strains. A list of files or channels has one for each."""
    count, given = len(detectors.listed()), call.bind(ordered, (), any_name=True)
    keys = "detector", "path", "psd", "asd", "channel"
    lists = {key: x for key, x in given.items() if key in keys and isinstance(x.value, tuple)}
    for each in lists.values():
        if len(each.listed()) != count:
            raise each.error(f"there are {count} detectors", "give one of these for each")

    def one(position: int) -> Expr:
        own = {key: each.listed()[position] for key, each in lists.items()}
        return Expr(read(call, **given | own), call.syntax)

    return tuple(call.scope.each(one, range(count), call.place))


def _number(given: Expr | None, dimension: units.Dimension) -> float | None:
    if not given:
        return None
    unify([given], dimension)
    return given.number(dimension)


def _one_of(given: Expr | None, dimension: units.Dimension, offered: tuple[int, int]) -> int | None:
    value = _number(given, dimension)
    if given and value not in offered:
        choices = listing([f"{each} {dimension.unit}" for each in offered], "or")
        raise given.error("GWOSC has no such files", f"write {choices}")
    return int(value) if value else None


def _with_noise(
    call: CallSite,
    read: Callable[[], TimeSeries],
    psd: Expr | None,
    asd: Expr | None,
    label: Expr | None,
    ignore: Expr | None,
    band: Expr | None,
    notches: Expr | None,
    gates: Expr | None,
) -> Strain:
    ignored, read = strings(ignore), cache(read)
    steps: list[Callable[[], Any]] = [
        read,
        lambda: spectrum(call, psd, asd, label, lambda: read().detector),
    ]
    series, noise = call.scope.each(lambda step: step(), steps, call.place)
    warn_of_unused_label(call, label, list(filter(None, [psd, asd])))
    vetoes = tuple(each for each in series.vetoes if each.flag not in ignored)
    own = band_of(band) if band else Cuts().band
    if band and not 0 < own[0] < own[1]:
        raise band.error("the band must rise from above zero", "write, say, [20 Hz, 896 Hz]")
    spans = spans_of(gates, units.TIME, "[[1187008881.2 s, 1187008881.5 s]]")
    cuts = Cuts(own, notches_of(notches))
    return Strain(replace(series, vetoes=vetoes), noise, ignored, None, cuts, spans)


def _read(scope: Scope, file: Path, channel: Expr | None) -> RawStrain:
    found = read_strain(file, channel.of(str) if channel else None)
    record_hash(scope, file)
    return found


def _from_python(
    scope: Scope, stated: Mapping[str, Any], name: str, *paths: str
) -> TimeSeries | None:
    if (passed := from_caller(scope, name, *paths)) is None:
        return None
    origin = f"data[{name!r}]"
    return _completed(origin, _passed(scope, origin, passed), stated, name)


def _passed(scope: Scope, label: str, passed: Any) -> RawStrain:
    """`passed` is a mapping, an array or a gwpy TimeSeries."""
    if hasattr(passed, "t0") and hasattr(passed, "sample_rate"):
        passed = {
            "strain": passed.value,
            "start": passed.t0.to_value("s"),
            "sampling_frequency": passed.sample_rate.to_value("Hz"),
            "detector": detector_of(str(passed.channel)) or detector_of(str(passed.name)),
        }
    if not isinstance(passed, Mapping):
        dimensions = 2 if getattr(passed, "ndim", 1) == 2 else 1
        return from_array(label, private_array(scope, label, passed, dimensions))
    needed = ("strain", "start", "sampling_frequency")
    if not set(needed) <= set(passed) <= {*needed, "detector"}:
        hint = f"pass a mapping with {listing(needed)}, and perhaps detector"
        raise error(f"{label} is not strain", hint)
    values, start, rate = (
        private_array(scope, f"{label}[{key!r}]", passed[key], key == "strain") for key in needed
    )
    detector = passed.get("detector")
    return RawStrain(values, detector and str(detector), float(start), float(rate))


def _completed(origin: str, found: RawStrain, stated: Mapping[str, Any], name: str) -> TimeSeries:
    """The model may supply what the data leave out, and may not contradict them."""
    facts: dict[str, Any] = {
        "detector": found.detector,
        "start": found.start,
        "sampling_frequency": found.rate,
    }
    for key, value in stated.items():
        if (own := facts[key]) is None:
            facts[key] = value
        elif value is not None and (own != value if key == "detector" else abs(own - value) > 1e-6):
            raise error(f"{origin} has the {key} {own}, not {value}", "check which is meant")
    detector, start, rate = facts.values()
    if start is None or rate is None:
        hint = "add, say, start = 1126259446 s, sampling_frequency = 4096 Hz"
        raise error(f"{origin} does not say when it starts, and at what rate", hint)
    if not (abs(start) < 1e12 and 1e-12 < rate < 1e12):
        hint = "give a GPS time and a positive rate, as in sampling_frequency = 4096 Hz"
        raise error(f"{origin} starts at {start:g} s, with a rate of {rate:g} Hz", hint)
    timing = float(start), float(rate)
    return TimeSeries(detector or name, *timing, found.values, found.vetoes, found.public)


FUNCTIONS = [
    Function("strain", strain, "One detector's strain, and its noise spectrum."),
    Function(
        "gwosc",
        gwosc,
        "One detector's public strain around an event. It is downloaded once if need be.",
    ),
]
