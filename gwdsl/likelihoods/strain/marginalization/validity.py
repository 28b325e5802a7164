"""Check that a marginalization is valid for a signal, or say why it is not."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from gwdsl.distributions.families.bounded import Uniform
from gwdsl.distributions.prior import Parameter, Values
from gwdsl.errors import listing
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import cis
from gwdsl.graph.nodes import constant
from gwdsl.graph.passes.calculus import harmonic_of
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.likelihoods.strain.marginalization.marginals import (
    TAIL,
    Harmonics,
    Marginals,
    Phase,
    Prior1D,
    offset_prior,
    quantile,
)
from gwdsl.likelihoods.strain.marginalization.symmetries import (
    INCLINATIONS,
    Trial,
    harmonic_of_call,
    inclination_of,
    split_of,
)
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.rotation import RotationBasis
from gwdsl.likelihoods.strain.model.signal import Component, Signal, delayed
from gwdsl.likelihoods.strain.model.sources import Binary

DISTANCES, SKY = ("luminosity_distance", "redshift"), ("ra", "dec", "sin_dec", "psi")
MARGINALIZABLE = "extrinsic parameters", "the vectors of a calibration envelope"
_LONGEST_TIME_PRIOR = 10.0  # s; within it the Earth turns by less than a milliradian
_MAX_TURNS = 100  # of a phase that is integrated numerically
_ROTATION_ERROR = 0.02  # |δh| in the worst direction on the sky, at the highest possible SNR


def prove_time(parameter: Parameter, signal: Signal, network: Network) -> Prior1D:
    """The time must do nothing but delay the whole signal."""
    name = parameter.name
    for each in signal.components:
        others = [*each.polarizations(network, network.grid).values(), each.ra, each.dec, each.psi]
        if any(name in node.inputs for node in others):
            raise refusal(name, "the signal's shape or direction depends on it")
        if harmonic_of(cis(each.time), name, lambda _: None) != 1:
            raise refusal(name, "it does not delay every part of the signal alike")
    prior = offset_prior(parameter)
    if np.ptp(prior.edges) > _LONGEST_TIME_PRIOR:
        reason = f"the Earth turns too far during a prior over {_LONGEST_TIME_PRIOR:g} s wide"
        raise refusal(name, reason, "narrow the prior")
    return prior


def prove_phase(
    parameter: Parameter, signal: Signal, network: Network, draws: Values
) -> Phase | Harmonics:
    """The signal must go as exp(i m φ), or be a sum of modes that do."""
    name, prior = parameter.name, parameter.distribution
    trial = Trial.of(signal, network, draws)
    strain = delayed(signal.unshifted(network, trial.grid), signal.arrival(network), trial.grid)
    if harmonic := harmonic_of(strain, name, partial(harmonic_of_call, name, trial)):
        low, high = (float(value_of(bound)) for bound in prior.support())
        turns = (high - low) * abs(harmonic) / (2 * math.pi)
        if isinstance(prior, Uniform) and turns > 0.5 and abs(turns - round(turns)) < 1e-4:
            return Phase(name, harmonic, low, round(turns))
        if not float(harmonic).is_integer():
            reason = "its prior is not uniform over whole turns of the signal"
            raise refusal(name, reason, "make it so")
        return Harmonics(_phase_prior(parameter), int(harmonic), ())
    binary = signal.only_binary
    if not binary or not _only_turns(name, signal, binary):
        raise refusal(name, "the signal is not simply proportional to exp(i m phase), for one m")
    if not (split := split_of(signal, network, draws)):
        reason = f"{binary.approximant.name} cannot be taken apart into modes that turn with it"
        raise refusal(name, reason, "use an approximant such as IMRPhenomXHM or IMRPhenomXPHM")
    return Harmonics(_phase_prior(parameter), 1, split)


def _only_turns(name: str, signal: Signal, binary: Binary) -> bool:
    """Whether the parameter is the binary's phase, and nothing else."""
    phase, rest = binary.arguments.get("phase"), {**binary.arguments, "phase": constant(0.0)}
    others = signal.with_binary(replace(binary, arguments=rest)).inputs
    return phase is not None and phase.op == "input" and name not in others


def _phase_prior(parameter: Parameter) -> Prior1D:
    if quantile(parameter, 1 - TAIL) - quantile(parameter, TAIL) > 2 * math.pi * _MAX_TURNS:
        reason = f"its prior spans over {_MAX_TURNS} turns"
        raise refusal(parameter.name, reason, "cut it with in [0, 2 * pi]")
    return offset_prior(parameter)


def prove_extrinsic(
    names: Collection[str], signal: Signal, network: Network, old: Marginals, context: PriorContext
) -> Marginals:
    """`old`, with `names` added to the Monte Carlo integral."""
    names = {*names, *(each.name for each in old.drawn.parameters)}
    vectors, prior = signal.envelope_inputs, context.prior
    if unknown := sorted(names - vectors - {*SKY, *INCLINATIONS}):
        raise refusal(unknown[0], f"gwdsl integrates only over {listing(MARGINALIZABLE)}")
    inclined = sorted(names.intersection(INCLINATIONS))
    inclination = inclination_of(signal, network, context.draws) if inclined else None
    if inclined and not inclination:
        reason = "it changes the signal's shape, as happens with higher modes or precession"
        raise refusal(inclined[0], reason)
    drawn = prior.without({each.name for each in prior.parameters} - names)
    sky, calibration = bool(names - vectors), bool(names & vectors)
    new = replace(old, drawn=drawn, sky=sky, inclination=inclination, calibration=calibration)
    if sky and signal.rotating:
        tolerance = _ROTATION_ERROR / max(network.highest_snr, 10)
        basis = RotationBasis.of(signal.components, network, context.draws, tolerance)
        new = replace(new, rotation=basis)
    _prove_expansion(new.expand(signal, network), names)
    return new


def _prove_expansion(expansion: Expansion, names: Collection[str]) -> None:
    """The coefficients must depend on `names` alone, and nothing else may depend on them."""
    name, (first, *others) = min(names), expansion.signal.components
    for each in others:
        placed = all(getattr(each, key) is getattr(first, key) for key in ("ra", "dec", "psi"))
        if expansion.sky and not placed:
            raise refusal(name, "the parts of the signal differ in their direction or polarization")
        if expansion.calibration and _envelopes(each) != _envelopes(first):
            raise refusal(name, "the parts of the signal differ in their calibration")
    basis = expansion.basis(expansion.network.thinned(8)[0])
    if shaping := sorted((basis.inputs | expansion.origin.inputs).intersection(names)):
        raise refusal(shaping[0], "the signal's shape depends on it")
    if sampled := sorted(expansion.coefficients.inputs - {*names}):
        reason = f"it goes together with {listing(sampled)}"
        raise refusal(name, reason, f"marginalize {listing(sampled)} too")


def _envelopes(component: Component) -> dict[str, tuple]:
    new = {name: each for name, each in component.responses if isinstance(each, Envelope)}
    return {n: (e.name, e.amplitude, e.phase, e.corrects_data) for n, e in new.items()}
