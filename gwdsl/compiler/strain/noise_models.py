"""`observe network ~ GaussianNoise(signal)` or `StudentTNoise`: from the statement to its term."""

from dataclasses import replace
from functools import partial

from gwdsl.compiler.core.builtins import TermBuilder
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.standard_names import declared_standard, standard_node
from gwdsl.compiler.core.values import Expr, PublicStrain
from gwdsl.graph.nodes import Node, constant, take
from gwdsl.likelihoods.strain.model.network import Network, Strain
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.sources import FREQUENCY, DampedSinusoid
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.term import Term


def gaussian_noise(
    call: CallSite, observed: Expr, signal: Expr | None = None, *, psd_scale: Expr | None = None
) -> Term:
    return _term(call, Whittle(observed.of(Network)), signal, psd_scale)


def student_t_noise(
    call: CallSite,
    observed: Expr,
    signal: Expr | None = None,
    *,
    dof: Expr,
    psd_scale: Expr | None = None,
) -> Term:
    network = observed.of(Network)
    if network.gates:
        raise observed.error(
            "a gate needs Gaussian noise", "remove the gates, or use GaussianNoise"
        )
    nu = _by_detector(dof.without_frequency(), network, "values")
    call.scope.demand(
        (nu > 0) & (nu < float("inf")), "dof must be positive and finite", "change it", dof.place
    )
    return _term(call, Whittle(network, dof=nu), signal, psd_scale)


def _by_detector(given: Expr, network: Network, what: str) -> Node:
    node, axis = given.real(), network.array.axis
    if not node.axes:
        return node
    if node.shape != (axis.size,):
        message = f"expected {axis.size} {what}, found {node.size}"
        raise given.error(message, "give one for each detector, or one for all")
    return take(node, node.axes[0], constant(range(axis.size), axis, kind="int"))


def _term(call: CallSite, whittle: Whittle, given: Expr | None, psd_scale: Expr | None) -> Term:
    scope, signal = call.scope, given.of(Signal) if given else Signal(())
    if given and any(isinstance(each.source, DampedSinusoid) for each in signal.components):
        hint = (
            "use TimeDomainNoise, which leaves out what comes before; or write polarizations(...)"
        )
        raise given.error("a damped sinusoid describes the data only after its start", hint)
    whittle = replace(whittle, glitches=signal.glitches)
    if psd_scale:
        scale = _by_detector(psd_scale, whittle.network, "scales")
        if FREQUENCY.detail not in scale.inputs:
            message = "a PSD's scale must be positive"
            scope.demand(scale > 0, message, "narrow its prior", psd_scale.place)
            whittle = replace(whittle, scale=scale)
        elif whittle.network.gates:
            message = "with a gate, a PSD's scale may not vary with frequency"
            raise psd_scale.error(message, "remove the gates, or change the PSD itself")
        else:
            whittle = replace(whittle, shape=scale)
    if not signal.components:
        return NoiseTerm(whittle)
    known = "luminosity_distance" in {*declared_standard(scope), *scope.derivations}
    distance = standard_node("luminosity_distance", scope, call.place) if known else None
    return StrainTerm(whittle, Signal(signal.components), distance, call.place)


_builder = partial(
    TermBuilder, term=StrainTerm, data="strain", data_types=(Network, Strain, PublicStrain)
)
NOISE_MODELS = [
    _builder(
        "GaussianNoise",
        gaussian_noise,
        "The likelihood of strain: the signal in stationary Gaussian noise.",
        example="observe network ~ GaussianNoise(signal)",
    ),
    _builder(
        "StudentTNoise",
        student_t_noise,
        "The likelihood of strain: the signal in noise with heavy tails at each frequency.",
        example="observe network ~ StudentTNoise(signal, dof = 10)",
    ),
]
