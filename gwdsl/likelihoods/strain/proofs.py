"""Prove that a marginalization is valid for a signal, or say why it is not."""

import math
from functools import partial

import numpy as np

from gwdsl.distributions.bounded import Uniform
from gwdsl.distributions.prior import Parameter, Values
from gwdsl.errors import ModelError, fault
from gwdsl.graph.calculus import harmonic_of, power_of
from gwdsl.graph.functions import cis
from gwdsl.graph.interpreter import Interpreter, rows_of, value_of
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.strain.marginals import TAIL, Line, Phase, distance_line, quantile, time_line
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.signal import Signal
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.waveforms import Waveform

_LONGEST_TIME_PRIOR = 10.0  # s; within it the Earth turns by less than a milliradian
_PHASE_TOLERANCE = 1e-3  # of a waveform's norm; higher modes give a hundred times more


def refusal(name: str, reason: str, mend: str = "") -> ModelError:
    remove = f"remove {name} from this statement, and it will be sampled"
    return fault(
        f"{name} cannot be marginalized: {reason}", f"{mend}, or {remove}" if mend else remove
    )


def prove_time(parameter: Parameter, signal: Signal, network: Network) -> Line:
    """The time must do nothing but delay the whole signal."""
    name = parameter.name
    for each in signal.components:
        others = [*each.source.on(network.grid), each.factor, each.ra, each.dec, each.psi]
        if any(name in node.inputs for node in others):
            raise refusal(name, "the signal's shape or direction depends on it")
        if harmonic_of(cis(each.time), name, lambda _: None) != 1:
            raise refusal(name, "it does not delay every part of the signal alike")
    line = time_line(parameter)
    if np.ptp(line.edges) > _LONGEST_TIME_PRIOR:
        reason = f"the Earth turns too far during a prior over {_LONGEST_TIME_PRIOR:g} s wide"
        raise refusal(name, reason, "narrow the prior")
    return line


def prove_distance(
    parameter: Parameter, distance: Node, signal: Signal, network: Network, cosmology: Cosmology
) -> Line:
    """The signal must go as 1 / distance, and depend on the parameter in no other way."""
    name = parameter.name
    masses = [binary.arguments[mass] for binary in signal.binaries for mass in ("mass_1", "mass_2")]
    if any(name in mass.inputs for mass in masses):
        reason = "the masses are declared in the source frame, so it also stretches the signal"
        raise refusal(name, reason, "put the prior on detector-frame masses")
    if distance.inputs != {name}:
        raise refusal(name, "the cosmology that turns it into a distance varies")
    if power_of(signal.strain(network), distance) != -1:
        raise refusal(name, "the signal is not simply proportional to 1 / luminosity_distance")
    if not quantile(parameter, TAIL) > 0:
        raise refusal(name, "its prior reaches below zero", "cut it with in [0, inf]")
    return distance_line(parameter, cosmology)


def prove_phase(parameter: Parameter, signal: Signal, network: Network, draws: Values) -> Phase:
    """The signal must turn as exp(i m φ), and φ be uniform over whole turns of that."""
    name, prior = parameter.name, parameter.distribution
    of_waveform = partial(_waveform_harmonic, name, network, draws)
    harmonic = harmonic_of(signal.strain(network), name, of_waveform)
    if not harmonic:
        raise refusal(name, "the signal is not simply proportional to exp(i m phase), for one m")
    if not isinstance(prior, Uniform):
        raise refusal(name, "its prior is not uniform", "declare it Uniform(0, 2 * pi)")
    low, high = (float(value_of(bound)) for bound in prior.support())
    turns = (high - low) * abs(harmonic) / (2 * math.pi)
    if round(turns) < 1 or abs(turns - round(turns)) > 1e-4:
        reason = "its prior does not cover whole turns of the signal"
        raise refusal(name, reason, "declare it Uniform(0, 2 * pi)")
    return Phase(name, harmonic, low, round(turns))


def _waveform_harmonic(name: str, network: Network, draws: Values, node: Node) -> float | None:
    """LAL's waveforms are opaque, so turn the phase of a few from the prior, and compare."""
    waveform = node.detail.function
    if not isinstance(waveform, Waveform):
        return None
    arguments = dict(zip(waveform.names, node.args, strict=True))
    rate = harmonic_of(cis(arguments["phase"]), name, lambda _: None)
    if rate is None or any(
        name in arguments[other].inputs for other in arguments.keys() - {"phase"}
    ):
        return None
    count, turn = 4, 0.7
    columns = Interpreter(node.args)(rows_of(draws, slice(count)), count)
    turned = [
        column + turn * (key == "phase") for key, column in zip(arguments, columns, strict=True)
    ]
    whitening = np.sqrt(network.weights.sum(axis=0))
    before, after = (waveform(*each) * whitening for each in (columns, turned))
    for harmonic in (2, -2):
        misfit = np.linalg.norm(after - before * np.exp(1j * harmonic * turn), axis=(1, 2))
        if (misfit <= _PHASE_TOLERANCE * np.linalg.norm(before, axis=(1, 2))).all():
            return harmonic * rate
    raise refusal(
        name,
        f"{waveform.approximant.name} does more than turn with the phase, as happens with "
        "higher modes or precession",
        "use an aligned-spin approximant of the (2, 2) mode such as IMRPhenomXAS",
    )
