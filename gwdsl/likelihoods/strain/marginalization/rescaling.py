"""Find the coordinates in which the distance only scales a signal, or say why there are none."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwdsl.distributions.prior import Parameter, Values
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.functions import exp, log, real
from gwdsl.graph.nodes import Node, constant, ordered
from gwdsl.graph.passes.calculus import power_of
from gwdsl.graph.passes.rewriting import bind
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.likelihoods.strain.marginalization.detector_frame import (
    DetectorFrame,
    Rescaling,
    converted,
    to_detector_frame,
    without_parents,
)
from gwdsl.likelihoods.strain.marginalization.marginals import (
    TAIL,
    Prior1D,
    log_distance_prior,
    quantile,
)
from gwdsl.likelihoods.strain.marginalization.symmetries import shaped_by
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.sources import FREQUENCY
from gwdsl.physics.conversions import derive
from gwdsl.physics.names import MASSES, STANDARD


class Scaling(NamedTuple):
    prior: Prior1D
    signal: Signal  # in the new coordinates, if there are any
    frame: DetectorFrame | None
    context: PriorContext


def prove_distance(
    name: str, distance: Node, signal: Signal, network: Network, context: PriorContext
) -> Scaling:
    """The signal must go as 1 / distance, and depend on the parameter in no other way."""
    parameter, cosmology = context.parameter(name), context.cosmology
    if parameter.distribution.discrete:
        raise refusal(name, "its prior is discrete")
    fixed = without_parents(parameter, context.prior)
    if not quantile(fixed, TAIL) > 0:
        raise refusal(name, "its prior reaches below zero", "cut it with in [0, inf]")
    if cosmology.varies:
        # The Hubble constant only scales the distances, and that factor stays in the waveform.
        cosmology = cosmology.at(_first(context.draws, context))
        distance = derive("luminosity_distance", {name: parameter.node}, cosmology)
    prior = log_distance_prior(fixed, cosmology)
    one_plus_z = 1 + derive("redshift", {name: parameter.node}, cosmology)
    rescalings = _redshifted_masses(name, one_plus_z, signal, context)

    def attempt(rescalings: list[Rescaling]) -> tuple[Signal, Values, str | None]:
        draws = converted({each.new: each.forward for each in rescalings}, context.draws)
        new = signal.bound({each.old: each.backward(each.factor) for each in rescalings})
        if not rescalings and power_of(signal.strain(network), distance) == -1:
            return signal, draws, None
        return new, draws, shaped_by(name, prior.reference, distance, new, network, draws)

    changed, draws, shaped = attempt(rescalings)
    if shaped is not None:
        reason = "the signal is not simply proportional to 1 / luminosity_distance"
        if shaped:
            reason = f"at given detector-frame masses, it changes {shaped}"
        if context.cosmology.varies:
            reason = "the cosmology that turns it into a distance varies, and not by one factor"
        for other in _absorbing(name, prior.reference, changed, draws, context):
            changed, draws, shaped = attempt([*rescalings, other])
            if shaped is None:
                break
        else:
            raise refusal(name, reason)
        if name in context.implied:
            how = f"marginalize it by name, and {other.new} is sampled in place of {other.old}"
            raise refusal(name, f"{reason} (but {how})")
        rescalings.append(other)

    frame = None
    if rescalings or parameter.parents:
        if shared := sorted(context.shared & {each.old for each in rescalings}):
            raise refusal(name, f"another observe statement depends on {shared[0]}")
        frame = to_detector_frame(fixed, context.prior, cosmology, rescalings)
        context = replace(context, prior=frame.proposal, draws=draws)
    context.require_independence([name])
    return Scaling(prior, changed, frame, context)


def _first(draws: Values, context: PriorContext) -> dict[str, Node]:
    axes = {each.name: each.node.axes for each in context.prior.parameters}
    return {name: constant(x[0], *axes.get(name, ())) for name, x in draws.items()}


def _redshifted_masses(
    name: str, one_plus_z: Node, signal: Signal, context: PriorContext
) -> list[Rescaling]:
    declared = {each.name for each in context.prior.parameters}
    if signal.binaries and not any(name in each.chirp_mass.inputs for each in signal.binaries):
        return []
    masses = [mass for mass in MASSES if f"{mass}_source" in declared & signal.inputs]
    if both := sorted(declared.intersection(masses)):
        raise refusal(name, f"{both[0]} is declared in both frames")
    return [Rescaling(f"{mass}_source", mass, one_plus_z) for mass in masses]


def _absorbing(
    name: str, reference: float, signal: Signal, draws: Values, context: PriorContext
) -> Iterator[Rescaling]:
    """Candidates: wherever an expression is a power or an exponential of one parameter."""
    declared = {each.name for each in context.prior.parameters}
    point = _first(draws, context) | {FREQUENCY.detail: constant(100.0)}
    nodes = [n for n in ordered(signal.nodes) if name in n.inputs and n.inputs <= point.keys()]
    for each in context.prior.parameters:
        old, new = each.name, f"{each.name}_effective"
        if old in STANDARD or each.node.axes or each.distribution.discrete or new in declared:
            continue
        for node in reversed(nodes):
            if old in node.inputs and not node.axes and node.kind in ("real", "complex"):
                others = {key: x for key, x in point.items() if key not in (name, old)}
                found = _rescaling(bind(node, others), name, reference, each, draws[old][:8])
                if found:
                    yield Rescaling(old, new, found[0], redshifts=False, shifts=found[1])


def _rescaling(
    node: Node, name: str, reference: float, parameter: Parameter, values: np.ndarray
) -> tuple[Node, bool] | None:
    """X = θ^k G gives the factor G^(1/k), and X = exp(kθ) G gives it as a shift."""
    old, held = parameter.name, {name: constant(reference)}
    (found,) = Interpreter([bind(node, held)])({old: values}, len(values))
    own = bind(node, {old: constant(values[0])})
    with np.errstate(all="ignore"):
        rises = np.log(abs(found[1:] / found[0]))
        for shifts, steps in enumerate(
            [np.log(abs(values[1:] / values[0])), values[1:] - values[0]]
        ):
            k = rises / steps
            if np.isfinite(k).all() and np.ptp(k) < 1e-6 * abs(k[0]) and abs(rises).max() > 1e-6:
                return exp(log(real(own / bind(own, held))) / np.median(k)), bool(shifts)
    return None
