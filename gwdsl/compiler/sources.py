"""table, strain, segment and simulate."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.calls import Call
from gwdsl.compiler.mathematics import Builtin
from gwdsl.compiler.scope import Scope
from gwdsl.compiler.values import Given, Injection, Table, alike
from gwdsl.errors import fault, listing, nearest
from gwdsl.graph.nodes import Axis
from gwdsl.io.gwosc import TimeSeries, read_gwosc
from gwdsl.io.spectra import read_spectrum
from gwdsl.io.tables import read_table
from gwdsl.likelihoods.strain import network, simulation
from gwdsl.likelihoods.strain.network import Network, Strain
from gwdsl.likelihoods.strain.noise import Spectrum, tabulated_spectrum
from gwdsl.likelihoods.strain.signal import FREQUENCY, Signal
from gwdsl.physics.noise_curves import design_curves
from gwdsl.physics.waveforms import Grid, WaveformError
from gwdsl.syntax import units
from gwdsl.syntax.imports import locate
from gwdsl.text import read_bytes

_ROLL_OFF = 0.4  # s
_ENOUGH_AVERAGES = 30


def _from_caller(scope: Scope, *keys: str) -> Any:
    """What `data=` holds for the first of `keys` that it has: a data name, or a path as written."""
    for key in keys:
        if key in scope.extras.data:
            scope.used_extras.add(key)
            return scope.extras.data[key]
    return None


def _from_file(call: Call, path: Given | None, read: Callable[[Path], Any]) -> Any:
    if path is None:
        raise fault(
            f"{call.name} needs a path", f'write {call.name}("file"), or pass data= in Python'
        )
    with call.scope.recording(path.place):
        file = locate(path.of(str), path.place.source)
        content = read(file)
        call.scope.data_hashes[str(file)] = hashlib.sha256(read_bytes(file)).hexdigest()
        return content


def _array(scope: Scope, label: str, values: Any, dimensions: int = 1) -> np.ndarray:
    """A private copy of a caller's array, with its hash on record."""
    array: np.ndarray | None
    try:
        array = np.ma.filled(np.ma.array(values, float, copy=True), np.nan)
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim != dimensions or np.iscomplexobj(values):
        shape = ("one real number", "a flat array of real numbers", "an array of two columns")
        raise fault(f"{label} is not {shape[dimensions]}", "pass it in that form")
    scope.data_hashes[label] = hashlib.sha256(array.tobytes()).hexdigest()
    return array


def table(call: Call, path: Given | None = None) -> Table:
    scope, name = call.scope, call.scope.innermost or "the table"
    columns = _from_caller(scope, name, *([path.of(str)] if path else []))
    if columns is None:
        text = _from_file(call, path, read_table)
        return Table(Axis(name, len(text.rows)), text.column)

    fields = getattr(getattr(columns, "dtype", None), "names", None)
    titles = list(fields or (columns.keys() if hasattr(columns, "keys") else ()))
    lengths = {np.shape(columns[title])[:1] for title in titles}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise fault(
            f"data[{name!r}] is not a table", "pass a mapping of names to arrays of one length"
        )

    def read(title: str) -> np.ndarray:
        if title not in titles:
            raise fault(f"data[{name!r}] has no column {title}", nearest(title, map(str, titles)))
        array = _array(scope, f"data[{name!r}][{title!r}]", columns[title])
        if (bad := ~np.isfinite(array)).any():
            message = f"data[{name!r}][{title!r}] holds {array[bad][0]} in row {bad.argmax()}"
            raise fault(message, "give a finite number, or remove the row")
        return array

    return Table(Axis(name, *lengths.pop()), read)


def strain(
    call: Call, path: Given | None = None, *, psd: Given | None = None, asd: Given | None = None
) -> Strain:
    scope, name = call.scope, call.scope.innermost
    passed = _from_caller(scope, name, *([path.of(str)] if path else []))
    steps: list[Callable[[], Any]] = [
        lambda: (
            _from_file(call, path, read_gwosc) if passed is None else _series(scope, name, passed)
        ),
        lambda: _spectrum(call, psd, asd),
    ]
    return Strain(*scope.each(lambda step: step(), steps, call.place))


def _series(scope: Scope, name: str, passed: Any) -> TimeSeries:
    needed = ("strain", "start", "sampling_frequency")
    if not isinstance(passed, Mapping) or not set(needed) <= set(passed) <= {*needed, "detector"}:
        mend = f"pass a mapping with {listing(needed)}, and the detector unless it is {name}"
        raise fault(f"data[{name!r}] is not strain", mend)
    values, start, rate = (
        _array(scope, f"data[{name!r}][{key!r}]", passed[key], key == "strain") for key in needed
    )
    if not (np.isfinite(start) and 0 < rate < np.inf):
        raise fault(f"data[{name!r}] has an impossible start or sampling_frequency", "mend it")
    return TimeSeries(str(passed.get("detector", name)), float(start), float(rate), values)


def _spectrum(call: Call, psd: Given | None, asd: Given | None) -> Spectrum | None:
    if psd and asd:
        raise asd.fault("both psd and asd are given", "keep one")
    if not (given := psd or asd):
        return None
    scope, name = call.scope, given.of(str)
    with scope.recording(given.place):
        if (passed := _from_caller(scope, name)) is not None:
            return tabulated_spectrum(name, _array(scope, f"data[{name!r}]", passed, 2), bool(asd))
        if name.isidentifier() and not locate(name, given.place.source).exists():
            if name not in design_curves():
                mend = nearest(
                    name, design_curves(), "name a file, or a curve such as aLIGOZeroDetHighPower"
                )
                raise fault(f"there is no file or design curve named {name}", mend)
            return Spectrum(name)
        return tabulated_spectrum(name, _from_file(call, given, read_spectrum), bool(asd))


def _grid(duration: Given, band: Given) -> Grid:
    if len(band.elements()) != 2:
        raise band.fault("a band has two ends", "write, say, [20 Hz, 896 Hz]")
    alike(band.elements(), units.FREQUENCY)
    low, high = (end.number(units.FREQUENCY) for end in band.elements())
    return network.band_grid(duration.number(units.TIME), (low, high))


def segment(
    call: Call,
    strains: Given,
    *,
    start: Given,
    duration: Given,
    band: Given,
    roll_off: Given | None = None,
) -> Network:
    listed = [each.of(Strain) for each in _listed(strains)]
    alike([start, duration, *filter(None, [roll_off])], units.TIME)
    times = start.number(units.TIME), duration.number(units.TIME)
    taper = roll_off.number(units.TIME) if roll_off else _ROLL_OFF
    result = network.segment(listed, *times, _grid(duration, band), taper)
    if result.averages and result.averages < _ENOUGH_AVERAGES:
        call.scope.warn(
            f"the noise is estimated from only {result.averages} windows of strain; its scatter "
            "will inflate signal-to-noise ratios and narrow the posterior",
            'give strain(..., psd = "file.txt"), or a longer strain file',
            call.place,
        )
    return result


def _listed(given: Given) -> list[Given]:
    if given.value == ():
        raise given.fault("this list is empty", "give it at least one element")
    return list(given.value) if isinstance(given.value, tuple) else [given]


def simulate(
    call: Call,
    detectors: Given,
    *,
    start: Given,
    duration: Given,
    band: Given,
    noise: Given,
    psd: Given | None = None,
    asd: Given | None = None,
    signal: Given | None = None,
    seed: Given | None = None,
) -> Network:
    names = [each.of(str) for each in _listed(detectors)]
    if not (curves := psd or asd) or (psd and asd):
        raise fault(
            "simulate needs a psd or an asd", 'give one, such as psd = "aLIGOZeroDetHighPower"'
        )
    listed = _listed(curves) if isinstance(curves.value, tuple) else [curves] * len(names)
    if len(listed) != len(names):
        raise curves.fault(
            f"expected {len(names)} spectra, found {len(listed)}", "give one for each detector"
        )
    spectra = [_spectrum(call, psd and each, asd and each) for each in listed]
    if noise.of(str) not in ("gaussian", "zero"):
        raise noise.fault(f"there is no {noise.value} noise", 'write "gaussian" or "zero"')
    if noise.value == "gaussian" and not seed:
        raise noise.fault(
            "Gaussian noise needs a seed, so that the data stay the same", "add seed = 1"
        )

    injection = _injection(signal) if signal else None
    try:
        result = simulation.simulate(
            names,
            [spectrum for spectrum in spectra if spectrum],
            start.number(units.TIME),
            _grid(duration, band),
            injection.signal if injection else None,
            injection.values if injection else {},
            seed.whole(0) if seed and noise.value == "gaussian" else None,
        )
    except WaveformError as error:
        raise fault(str(error), "inject values within the approximant's domain") from None
    call.scope.data_hashes[call.scope.innermost or call.name] = hashlib.sha256(
        result.data.tobytes()
    ).hexdigest()
    return result


def _injection(given: Given) -> Injection:
    if isinstance(given.value, Injection):
        return given.value
    inputs = {name for node in given.of(Signal).nodes for name in node.inputs}
    if free := sorted(inputs - {FREQUENCY.detail}):
        mend = f"give them values, as in inject({given.place.text}, {free[0]} = ...)"
        raise given.fault(
            f"a simulated signal must be fixed, and this depends on {listing(free)}", mend
        )
    return Injection(given.of(Signal), {})


SOURCES: dict[str, Builtin] = {
    "table": table,
    "strain": strain,
    "segment": segment,
    "simulate": simulate,
}
