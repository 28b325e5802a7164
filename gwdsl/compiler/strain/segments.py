"""The functions `segment` and `simulate`, and their noise spectra."""

import hashlib
import os
from collections.abc import Callable, Sequence
from functools import partial

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.tables import from_caller, from_file, private_array, strings
from gwdsl.compiler.core.values import Expr, Injection, PublicStrain, unify
from gwdsl.errors import error, listing, nearest
from gwdsl.io.hdf5 import is_hdf5
from gwdsl.io.strain.open_data import VALID_AT_4_KHZ
from gwdsl.io.strain.spectra import read_spectrum
from gwdsl.likelihoods.strain.model import network, simulation
from gwdsl.likelihoods.strain.model.network import Network, Strain
from gwdsl.likelihoods.strain.model.noise import Spectrum, tabulated_spectrum
from gwdsl.likelihoods.strain.model.signal import FREQUENCY, Signal
from gwdsl.physics.detectors import warn_of_prototypes
from gwdsl.physics.noise_curves import design_curves
from gwdsl.physics.waveforms import Grid, WaveformError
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
    call: CallSite, detectors: Sequence[str], psd: Expr | None, asd: Expr | None, label: Expr | None
) -> list[Spectrum]:
    """One spectrum for each detector, from a list or from one for all."""
    count = len(detectors)
    if not (curves := psd or asd) or (psd and asd):
        hint = 'give one, such as psd = "aLIGOZeroDetHighPower"'
        raise error(f"{call.name} needs a psd or an asd", hint)
    givens = curves.listed() if isinstance(curves.value, tuple) else [curves] * count
    if len(givens) != count:
        message = f"expected {count} spectra, found {len(givens)}"
        raise curves.error(message, "give one for each detector")
    found = (
        spectrum(call, psd and each, asd and each, label, partial(str, name))
        for each, name in zip(givens, detectors, strict=True)
    )
    spectra = list(filter(None, found))
    warn_of_unused_label(call, label, givens)
    return spectra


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


def _grid(duration: Expr, band: Expr) -> Grid:
    ends = band_of(band)
    return network.band_grid(duration.number(units.TIME), ends)


def segment(
    call: CallSite,
    strains: Expr,
    *,
    start: Expr,
    duration: Expr,
    band: Expr,
    roll_off: Expr | None = None,
) -> Network:
    unify([start, duration, *filter(None, [roll_off])], units.TIME)
    times = start.number(units.TIME), duration.number(units.TIME)
    taper, grid = roll_off.number(units.TIME) if roll_off else _ROLL_OFF, _grid(duration, band)
    highest = grid.band[1] * grid.spacing

    def strain(given: Expr) -> Strain:
        if isinstance(given.value, PublicStrain):
            return given.value.covering(times[0], sum(times), highest)
        return given.of(Strain)

    detectors = call.scope.each(strain, strains.listed(), strains.place)
    result = network.segment(detectors, *times, grid, taper)
    warn_of_prototypes(result.array.names, call.scope.warner(strains.place))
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
) -> Network:
    names = [each.of(str) for each in detectors.listed()]
    spectra = spectra_for(call, names, psd, asd, label)
    if noise.of(str) not in ("gaussian", "zero"):
        raise noise.error(f"there is no {noise.value} noise", 'write "gaussian" or "zero"')
    if noise.value == "gaussian" and not seed:
        message = "Gaussian noise needs a seed, so that the data stay the same"
        raise noise.error(message, "add seed = 1")

    injection = _injection(signal) if signal else None
    try:
        result = simulation.simulate(
            names,
            spectra,
            start.number(units.TIME),
            _grid(duration, band),
            injection.signal if injection else None,
            injection.values if injection else {},
            seed.whole(0) if seed and noise.value == "gaussian" else None,
        )
    except WaveformError as exc:
        raise error(str(exc), "inject values within the approximant's domain") from None
    warn_of_prototypes(names, call.scope.warner(detectors.place))
    checksum = hashlib.sha256(result.data.tobytes()).hexdigest()
    call.scope.data_hashes[call.scope.innermost or call.name] = checksum
    return result


def _injection(given: Expr) -> Injection:
    if isinstance(given.value, Injection):
        return given.value
    inputs = {name for node in given.of(Signal).nodes for name in node.inputs}
    if free := sorted(inputs - {FREQUENCY.detail}):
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
