"""The functions `calibrated` and `envelope`: a detector's calibration error."""

from dataclasses import replace

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.tables import from_caller, from_file, private_array, strings
from gwdsl.compiler.core.values import NUMERIC, Expr, unify
from gwdsl.compiler.strain.segments import warn_of_unused_label
from gwdsl.errors import Warn, error, nearest
from gwdsl.graph.nodes import Node
from gwdsl.io.strain.envelopes import medians_and_errors, read_envelope
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.syntax.units import NUMBER

_MAX_KNOTS = 50
_CORRECTS = ("data", "signal")


def envelope(
    call: CallSite,
    path: Expr,
    amplitude: Expr,
    phase: Expr,
    *,
    corrects: Expr | None = None,
    detector: Expr | None = None,
    label: Expr | None = None,
) -> Envelope:
    scope, name = call.scope, path.of(str)
    vectors = [each.node for each in unify([amplitude, phase], NUMBER)]
    for given, vector in zip((amplitude, phase), vectors, strict=True):
        given.without_frequency()
        if not 2 <= vector.size == vectors[0].size <= _MAX_KNOTS:
            message = f"expected two vectors of one length, from 2 to {_MAX_KNOTS}"
            raise given.error(message, "declare, say, param amplitudes[10] ~ Normal(0, 1)")
    if corrects and corrects.of(str) not in _CORRECTS:
        message = 'an envelope corrects either the "data" or the "signal"'
        raise corrects.error(message, nearest(corrects.of(str), _CORRECTS))
    with scope.recording(path.place):
        if (passed := from_caller(scope, name)) is None:
            site, labels = detector.of(str) if detector else None, strings(label)
            table = from_file(call, path, lambda f, warn: read_envelope(f, site, labels, warn))
        else:
            table = private_array(scope, f"data[{name!r}]", passed, 2)
            scope.kept_data[name] = table.copy()
        table = medians_and_errors(name, table)
    warn_of_unused_label(call, label, [path])
    of_data = not corrects or corrects.value == "data"
    site = detector.of(str) if detector else None
    return Envelope(name, table, vectors[0], vectors[1], of_data, bool(corrects), site)


def calibrated(call: CallSite, signal: Expr, /, **responses: Expr) -> Signal:
    if not responses:
        raise error("calibrated needs a detector", 'add, say, H1 = envelope("file", a, p)')
    added: list[tuple[str, Node | Envelope]] = []
    components = signal.of(Signal).components
    for name, given in responses.items():
        if any(name == other for each in components for other, _ in each.responses):
            raise given.error(f"this signal is already calibrated in {name}", "keep one")
        if isinstance(given.value, Envelope):
            _warn_of_site(given.value, name, call.scope.warner(given.place))
            added.append((name, given.value))
        else:
            added.append((name, unify([given.scalar(*NUMERIC)], NUMBER, NUMERIC)[0].node))
    changed = (replace(each, responses=(*each.responses, *added)) for each in components)
    return replace(signal.of(Signal), components=tuple(changed))


def _warn_of_site(envelope: Envelope, name: str, warn: Warn) -> None:
    if envelope.detector not in (None, name):
        warn(f"this envelope of {envelope.detector} is applied to {name}", "check which is meant")
    if name == "V1" and not envelope.convention_stated:
        message = "Virgo's envelopes correct the signal, and this one is taken to correct the data"
        warn(message, 'add corrects = "signal"; or "data", if that is meant')


FUNCTIONS = [
    Function(
        "envelope", envelope, "A detector's calibration error, within the envelope in a file."
    ),
    Function("calibrated", calibrated, "The signal as each detector named records it."),
]
