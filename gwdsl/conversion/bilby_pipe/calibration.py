"""bilby_pipe's splines for the detectors' calibration."""

import numpy as np

from gwdsl.conversion.bilby_pipe.analysis import Analysis
from gwdsl.conversion.converted import quantity
from gwdsl.conversion.literals import Unconvertible, number

_KEY = "calibration-model"
_ENVELOPES = "spline-calibration-envelope-dict"


def add(analysis: Analysis, band: tuple[float, float]) -> tuple[str, list[str]]:
    """Return the name of the calibrated signal, and the vectors that can be marginalized."""
    settings, lines = analysis.settings, analysis.model.lines
    if (kind := settings.text(_KEY, "Recalibrate")) == "Recalibrate":
        return "binary", []
    if kind == "Precomputed":
        message = "Precomputed is not carried over, and the spline of its curves takes its place"
        analysis.warn(_KEY, message)
    elif kind.lower() != "cubicspline":
        raise Unconvertible(f"gwdsl has no counterpart of {kind}")
    knots = int(settings.number("spline-calibration-nodes", "10"))
    envelopes = settings.mapping(_ENVELOPES)
    if not 2 <= knots <= 50:
        raise Unconvertible(f"it has {knots} nodes, and gwdsl takes 2 to 50")
    parts = "amplitude", "phase"
    errors = [analysis.for_each(f"spline-calibration-{part}-uncertainty-dict") for part in parts]
    responses, integrated, declarations = [], [], []
    for site, name in analysis.sites.items():
        vectors = [f"{site}_amplitudes", f"{site}_phases"]
        if name in envelopes:
            responses.append(f"{site} = {_envelope(analysis, name, envelopes[name], vectors)}")
            integrated += vectors
        elif all(name in each for each in errors):
            size, phase = (quantity(number(f"an uncertainty of {name}", e[name])) for e in errors)
            responses.append(f"{site} = response({size} * {vectors[0]}, {phase} * {vectors[1]})")
        else:
            message = f"as in bilby_pipe, {name} has no calibration, since no uncertainty is given"
            analysis.warn(_KEY, message, f"add it to {_ENVELOPES}")
            continue
        sized = ", ".join(f"{each}[{knots}]" for each in vectors)
        declarations.append(f"param {sized} ~ iid(Normal(0, 1))")
    if not responses:
        return "binary", []
    if len(integrated) < 2 * len(responses):
        message = "a calibration of constant uncertainty becomes a natural spline, and is sampled"
        analysis.warn(_KEY, message, "an envelope's file would let it be marginalized")
        lines += _response(band, knots)
    arguments = ",\n".join(["binary", *responses])
    lines += [*declarations, f"let recorded = calibrated({arguments})"]
    return "recorded", integrated


def _envelope(analysis: Analysis, name: str, file: str, vectors: list[str]) -> str:
    stated = analysis.for_each("calibration-correction-type")
    kind = stated.get(name, "template" if name == "V1" else "data").lower()
    if kind not in ("data", "template"):
        raise Unconvertible(f"the correction type of {name} is {kind}", "write data or template")
    target = "signal" if kind == "template" else "data"
    corrects = [f'corrects = "{target}"'] if kind == "template" or name == "V1" else []
    return f"envelope({', '.join([analysis.path(_ENVELOPES, file), *vectors, *corrects])})"


def _response(band: tuple[float, float], knots: int) -> list[str]:
    logs = ", ".join(f"{each:.6g}" for each in np.log(np.geomspace(band[0], band[1], knots)))
    return [
        f"let knots = [{logs}]",
        'def spline(values) = interpolate(log(frequency / 1 Hz), knots, values, kind = "cubic")',
        "def response(amplitudes, phases) = (1 + spline(amplitudes)) * exp(1j * spline(phases))",
    ]
