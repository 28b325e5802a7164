"""The functions `segment` and `simulate`, and their noise spectra."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.tables import from_caller, from_file, private_array, strings
from gwdsl.compiler.core.values import Expr, Injection, PublicStrain, unify
from gwdsl.compiler.strain.detectors import listed_sites, warn_of_prototypes
from gwdsl.errors import error, listing, nearest
from gwdsl.io.hdf5 import is_hdf5
from gwdsl.io.strain.open_data import VALID_AT_4_KHZ
from gwdsl.io.strain.spectra import read_spectrum
from gwdsl.likelihoods.strain.injection import injected
from gwdsl.likelihoods.strain.model import network, simulation
from gwdsl.likelihoods.strain.model.network import Cuts, Network, Strain
from gwdsl.likelihoods.strain.model.noise import Spectrum, tabulated_spectrum
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.physics.noise_curves import design_curves
from gwdsl.physics.sites import Site
from gwdsl.physics.waveforms import WaveformError
from gwdsl.syntax import units
from gwdsl.syntax.imports import locate

_ROLL_OFF = 0.4  # s
_ENOUGH_AVERAGES = 30


def spectrum(
    call: CallSite,
    psd: Expr | None,
    asd: Expr | None,
    label: Expr | None,
    detector: Callable[[], str],
) -> Spectrum | None:
    """`detector` is called only if the file holds the spectra of several."""
    if psd and asd:
        raise asd.error("both psd and asd are given", "keep one")
    if not (given := psd or asd):
        return None
    scope, name = call.scope, given.of(str)
    with scope.recording(given.place):
        if (passed := from_caller(scope, name)) is not None:
            table = private_array(scope, f"data[{name!r}]", passed, 2)
            return tabulated_spectrum(name, table, bool(asd))
        if name.isidentifier() and not locate(name, given.place.source).exists():
            if name not in design_curves():
                default = "name a file, or a curve such as aLIGOZeroDetHighPower"
                hint = nearest(name, design_curves(), default)
                raise error(f"there is no file or design curve named {name}", hint)
            return Spectrum(name)
        read = partial(read_spectrum, detector=detector, labels=strings(label))
        return tabulated_spectrum(name, from_file(call, given, read), bool(asd))


def spectra_for(
    call: CallSite,
    sites: Sequence[list[Site]],
    psd: Expr | None,
    asd: Expr | None,
    label: Expr | None,
) -> list[Spectrum]:
    """One spectrum for each site, from a list or from one for all."""
    if not (curves := psd or asd) or (psd and asd):
        hint = 'give one, such as psd = "aLIGOZeroDetHighPower"'
        raise error(f"{call.name} needs a psd or an asd", hint)
    givens = _by_site(curves, isinstance(curves.value, tuple), sites, "spectra")
    detectors = [site.name for each in sites for site in each]
    found = (
        spectrum(call, psd and each, asd and each, label, partial(str, name))
        for each, name in zip(givens, detectors, strict=True)
    )
    spectra = list(filter(None, found))
    warn_of_unused_label(call, label, givens)
    return spectra


def _by_site(given: Expr, listed: bool, sites: Sequence[list[Site]], what: str) -> list[Expr]:
    """A list may give a triangle one item, or three."""
    items = given.listed() if listed else [given] * len(sites)
    if len(items) == sum(map(len, sites)):
        return items
    if len(items) != len(sites):
        message = f"expected {len(sites)} {what}, found {len(items)}"
        raise given.error(message, "give one for each detector")
    return [item for item, own in zip(items, sites, strict=True) for _ in own]


def warn_of_unused_label(call: CallSite, label: Expr | None, paths: Sequence[Expr]) -> None:
    files = (locate(each.of(str), each.place.source) for each in paths)
    if label and not any(os.path.isfile(file) and is_hdf5(file) for file in files):
        message = "a label chooses among the analyses of a PESummary file, and has no effect here"
        call.scope.warn(message, "remove it", label.place)


def band_of(band: Expr) -> tuple[float, float]:
    if len(band.elements()) != 2:
        raise band.error("a band has two ends", "write, say, [20 Hz, 896 Hz]")
    unify(band.elements(), units.FREQUENCY)
    low, high = (end.number(units.FREQUENCY) for end in band.elements())
    return low, high


def spans_of(
    given: Expr | None, dimension: units.Dimension, example: str
) -> tuple[tuple[float, float], ...]:
    """From one pair of ends, or a list of them."""
    pairs, found = given.elements() if given else [], []
    for pair in [given] if given and pairs and not _is_nested(given) else pairs:
        ends = [end.number(dimension) for end in pair.elements()]
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise pair.error(
                "expected a start, and an end that is above it", f"write, say, {example}"
            )
        found.append((ends[0], ends[1]))
    return tuple(found)


def _is_nested(given: Expr) -> bool:
    return any(len(each.quantity().node.axes) for each in given.elements())


def notches_of(given: Expr | None) -> tuple[tuple[float, float], ...]:
    return spans_of(given, units.FREQUENCY, "[[59 Hz, 61 Hz], [119 Hz, 121 Hz]]")


def segment(
    call: CallSite,
    strains: Expr,
    *,
    start: Expr,
    duration: Expr,
    band: Expr,
    roll_off: Expr | None = None,
    notches: Expr | None = None,
    signal: Expr | None = None,
) -> Network:
    unify([start, duration, *filter(None, [roll_off])], units.TIME)
    times = start.number(units.TIME), duration.number(units.TIME)
    taper, ends = roll_off.number(units.TIME) if roll_off else _ROLL_OFF, band_of(band)
    grid = network.band_grid(times[1], ends)
    highest = grid.band[1] * grid.spacing

    def strain(given: Expr) -> Strain:
        public = isinstance(given.value, PublicStrain) and given.value
        found = public.covering(times[0], sum(times), highest) if public else given.of(Strain)
        low, high = own = found.cuts.band
        if own != Cuts().band and (low < ends[0] - 1e-9 or high > ends[1] + 1e-9):
            message = f"the band of {found.series.detector} is cut to that of the segment"
            call.scope.warn(message, "widen the segment's band, or narrow this one", given.place)
        return replace(found, cuts=Cuts(own, found.cuts.notches + notches_of(notches)))

    detectors = call.scope.each(strain, strains.listed(), strains.place)
    result = _with_signal(network.segment(detectors, *times, grid, taper), signal)
    warn_of_prototypes(call, strains, result.array.sites)
    for series in (each.series for each in detectors):
        if series.public and series.rate == 4096 and highest > VALID_AT_4_KHZ:
            call.scope.warn(
                f"GWOSC's 4 kHz strain of {series.detector} is corrupted above about "
                f"{VALID_AT_4_KHZ:g} Hz by its downsampling, and the band reaches {highest:g} Hz",
                f"end the band at {VALID_AT_4_KHZ:g} Hz, or use the 16 kHz strain",
                band.place,
            )
    if result.averages and result.averages < _ENOUGH_AVERAGES:
        call.scope.warn(
            f"the noise is estimated from only {result.averages} windows of strain; its scatter "
            "will inflate signal-to-noise ratios and narrow the posterior",
            'give strain(..., psd = "file.txt"), or a longer strain file',
            call.place,
        )
    return result


def simulate(
    call: CallSite,
    detectors: Expr,
    *,
    start: Expr,
    duration: Expr,
    band: Expr,
    noise: Expr,
    psd: Expr | None = None,
    asd: Expr | None = None,
    label: Expr | None = None,
    signal: Expr | None = None,
    seed: Expr | None = None,
    notches: Expr | None = None,
) -> Network:
    sites = listed_sites(call, detectors)
    spectra = spectra_for(call, sites, psd, asd, label)
    if noise.of(str) not in ("gaussian", "zero"):
        raise noise.error(f"there is no {noise.value} noise", 'write "gaussian" or "zero"')
    if noise.value == "gaussian" and not seed:
        message = "Gaussian noise needs a seed, so that the data stay the same"
        raise noise.error(message, "add seed = 1")

    bands = [band_of(each) for each in _by_site(band, _is_nested(band), sites, "bands")]
    ends = min(low for low, _ in bands), max(high for _, high in bands)
    first = start.number(units.TIME)
    result = simulation.simulate(
        network.distinct_array([site for each in sites for site in each], first),
        spectra,
        [Cuts(Cuts().band if own == ends else own, notches_of(notches)) for own in bands],
        first,
        network.band_grid(duration.number(units.TIME), ends),
        seed.whole(0) if seed and noise.value == "gaussian" else None,
    )
    result = _with_signal(result, signal)
    checksum = hashlib.sha256(result.data.tobytes()).hexdigest()
    call.scope.data_hashes[call.scope.innermost or call.name] = checksum
    return result


def _with_signal(data: Network, signal: Expr | None) -> Network:
    if not signal:
        return data
    injection = _injection(signal)
    try:
        return injected(data, injection.signal, injection.values)
    except WaveformError as exc:
        raise error(str(exc), "inject values within the approximant's domain") from None


def _injection(given: Expr) -> Injection:
    if isinstance(given.value, Injection):
        return given.value
    if free := sorted(given.of(Signal).inputs):
        hint = f"give them values, as in inject({given.place.text}, {free[0]} = ...)"
        message = f"a simulated signal must be fixed, and this depends on {listing(free)}"
        raise given.error(message, hint)
    return Injection(given.of(Signal), {})


FUNCTIONS = [
    Function("segment", segment, "The stretch of each strain to analyse."),
    Function(
        "simulate",
        simulate,
        'Strain made from a spectrum. The noise is "zero", or "gaussian" with a seed.',
    ),
]
