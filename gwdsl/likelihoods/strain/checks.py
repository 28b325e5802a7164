"""Checks of a strain likelihood: of its data, and of the signals that its prior allows."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwdsl.distributions.draws import Draws
from gwdsl.errors import ModelError, Place, WarnAt, error
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import Node, ordered
from gwdsl.likelihoods.strain import signal_duration
from gwdsl.likelihoods.strain.data_quality import DataQuality, Occupied, nowhere, qualities
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.term import COUNTED_TWICE
from gwdsl.physics.detectors import LONGEST_DELAY
from gwdsl.physics.names import HYPERPARAMETERS, STANDARD
from gwdsl.physics.waveform_options import lal_options
from gwdsl.physics.waveforms import ECCENTRIC

_STEADY = 1e-3  # of ⟨h, h⟩: the most that a gate's effect may vary, within 10 ms and any phase

# Names that act on a waveform in bilby, LAL or PyCBC, and are not standard here.
_FOREIGN_NAMES = re.compile(
    r"(log_?(10)?_?)?ecc(entricity)?|mean_(per_)?ano(maly)?|(spin|s)_?[12]_?[xyz]|phi_[12]|iota"
    r"|(mass|lambda|spin|a|chi|tilt)[12]|inclination|coa_phase|d(chi|alpha|beta|sigma)_?\d\w?"
    r"|d_?quad_?mon_?[12]|(reference|minimum|maximum)_frequency|f_(ref|low|min|max)|mode_array",
    re.IGNORECASE,
)


def data_quality(
    whittle: Whittle, signal: Signal | None, draws: Draws, place: Place, warn: WarnAt
) -> tuple[DataQuality, ...]:
    """Check each detector's strain against its noise model, unless the strain is simulated."""
    network, scale = whittle.network, whittle.psd_scale
    if network.simulated:
        return ()
    scales = None if scale.inputs else value_of(scale)
    occupied: Occupied = nowhere
    if signal or whittle.glitches:
        fitted = Signal(signal.components if signal else (), whittle.glitches)
        occupied = signal_duration.occupied(fitted, network, draws.values, draws.count)
    quality = tuple(qualities(network, network.data, scales, occupied))
    for kind, message, hint in (problem for each in quality for problem in each.problems()):
        # A model of noise alone is there to be compared with one that has the signal.
        if signal or kind != "glitch":
            warn(message, hint, place)
    return quality


def check_noise(whittle: Whittle, draws: Draws) -> None:
    network = whittle.network
    first, last = network.roll_off, network.duration - network.roll_off
    for each in whittle.glitches:
        times = draws.of(each.time - network.start)
        if not first <= times.min() <= times.max() <= last:
            gps = [f"{network.start + time:.3f}" for time in (first, last)]
            message = f"the glitch in {each.detector} must lie between {gps[0]} and {gps[1]} s"
            raise error(message, "narrow the prior of its time, or move the segment")
    if whittle.shape is not None:
        scale = whittle.shape_on(network.thinned(200)[0])
        if not (draws.of(scale) > 0).all():
            raise error("a PSD's scale must be positive at every frequency", "narrow its prior")


def refuse_undefined(log_likelihood: Node, draws: Draws) -> None:
    """Name a Python function, if that is the first cause."""
    try:
        draws.refuse_undefined(log_likelihood, 1)
    except ModelError:
        for node in (each for each in ordered([log_likelihood]) if each.op == "call"):
            name = getattr(node.detail.function, "name", "")
            if name and not np.isfinite(draws.of(node, 1)).all():
                where = draws.describe(0, node.inputs)
                message = f"the Python function {name} is not a finite number {where}"
                raise error(message, "correct it, or narrow the priors") from None
        raise


def obstacle(whittle: Whittle, signal: Signal, draws: Draws) -> str:
    """Why ln L does not follow from the usual ⟨d, h⟩ and ⟨h, h⟩, if it does not."""
    network = whittle.network
    if whittle.dof is not None:
        return "the noise is not Gaussian"
    if network.gates and whittle.glitches:
        return "the data have both a gate and a glitch"
    if not network.gates:
        return ""
    strain = draws.of(signal.strain(network), min(4, draws.count))
    shifts = np.exp(-2j * np.pi * np.outer([-0.01, 0.01], network.grid.frequencies))
    changed = strain[:, :, None] * np.concatenate([shifts, 1j * shifts])
    lost = sum((g.overlaps(changed[:, k]).real ** 2).sum(axis=2) for k, g in network.gates.items())
    norms = np.sum(network.weights * abs(strain) ** 2, axis=(1, 2))
    sharp = (np.ptp(lost, axis=1) > _STEADY * norms).any()
    return "the power that a gate removes depends on the signal's time and phase" * bool(sharp)


def arrival_times(signal: Signal, network: Network, draws: Draws) -> tuple[float, float]:
    """The range of geocent_time, in s from the segment's start. It must avoid the tapers."""
    times = np.array([draws.of(each.time - network.start) for each in signal.components])
    first = network.roll_off + LONGEST_DELAY
    last = network.duration - network.roll_off - LONGEST_DELAY
    if not first <= times.min() <= times.max() <= last:
        gps = [f"{network.start + time:.3f}" for time in (times.min(), times.max(), first, last)]
        raise error(
            f"geocent_time runs from {gps[0]} to {gps[1]} s, but only a signal from {gps[2]} to "
            f"{gps[3]} s stays clear of the segment's tapered ends",
            "narrow its prior, move or lengthen the segment, or shorten the roll_off",
        )
    return float(times.min()), float(times.max())


def check_duration(
    signal: Signal, network: Network, draws: Draws, place: Place, warn: WarnAt
) -> None:
    """Only the search for a reference waveform can tell whether the best fit is too long."""
    fractions, lengths = signal_duration.lost_power(signal, network, draws.values, draws.count)
    best, worst = fractions.argmin(), fractions.argmax()
    hint = signal_duration.hint(lengths[worst], network)
    if fractions[best] > signal_duration.NOTICEABLE:
        loss = signal_duration.loss(fractions[best], lengths[best])
        raise error(f"even the shortest signal that the prior allows {loss}", hint)
    if fractions[worst] > signal_duration.NOTICEABLE:
        masses = {name for each in signal.binaries for name in each.chirp_mass.inputs}
        loss = signal_duration.loss(fractions[worst], lengths[worst])
        message = f"the signal {draws.describe(int(worst), masses)} {loss}"
        warn(message, f"unless the data rule that out, {hint}", place)


def refuse_ignored_tides(signal: Signal, network: Network, draws: Draws) -> None:
    for binary in signal.binaries:
        if binary.arguments.keys() >= {"lambda_1", "lambda_2"} and any(
            draws.of(binary.arguments[f"lambda_{i}"]).any() for i in (1, 2)
        ):
            changed = {**binary.arguments, "lambda_2": binary.arguments["lambda_2"] + 50}
            stiffer = replace(binary, arguments=changed)
            plus, other = (draws.of(each.on(network.grid)["plus"], 1) for each in (binary, stiffer))
            if np.array_equal(plus, other):
                hint = "use a tidal approximant such as IMRPhenomD_NRTidalv2, or remove them"
                raise error(f"{binary.approximant.name} ignores lambda_1 and lambda_2", hint)


def warn_of_repeats(
    network: Network, place: Place, earlier: Mapping[Place, Network], warn: WarnAt
) -> None:
    for there, other in earlier.items():
        if shared := _overlap(network, other):
            hint = "observe them once; two signals in one segment are added, as in a + b"
            warn(f"{shared} is also observed at {there}, {COUNTED_TWICE}", hint, place)
    names: dict[bytes, str] = {}
    for name, data in zip(network.array.names, network.data, strict=True):
        first = names.setdefault(data.tobytes(), name)
        if first != name and data.any() and not network.simulated:
            message = f"{first} and {name} have the same strain, {COUNTED_TWICE}"
            warn(message, "give each detector its own file", place)


def _overlap(first: Network, second: Network) -> str:
    names = [name for name in first.array.names if name in second.array.names]
    start = max(first.start, second.start)
    end = min(first.start + first.duration, second.start + second.duration)
    bands = np.array([each.grid.frequencies[[0, -1]] for each in (first, second)])
    low, high = bands[:, 0].max(), bands[:, 1].min()
    if not (names and end - start > 1e-3 and high > low):
        return ""
    return f"the strain of {names[0]} from {start:.3f} to {end:.3f} s and {low:g} to {high:g} Hz"


def why_unused(name: str) -> str | None:
    if name in STANDARD and name not in HYPERPARAMETERS:
        return "the signal states its own value, or has no use for one; remove or rename this"
    if name in ECCENTRIC:
        return "only an eccentric approximant takes it, such as EccentricFD or SEOBNRv5EHM"
    if name in ("reference_frequency", "minimum_frequency") or name in lal_options():
        return f"pass it on, as in cbc(..., {name} = {name})"
    if _FOREIGN_NAMES.fullmatch(name):
        return "cbc takes standard names, and LAL's options as arguments; use it, or remove it"
    return None
