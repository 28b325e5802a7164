"""`observe network ~ GaussianNoise(signal)`: from the statement to its term."""

from gwdsl.compiler.core.builtins import TermBuilder
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.standard_names import declared_standard, standard_node
from gwdsl.compiler.core.values import Expr, PublicStrain
from gwdsl.graph.nodes import constant, take
from gwdsl.likelihoods.strain.model.network import Network, Strain
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.term import Term


def gaussian_noise(
    call: CallSite, observed: Expr, signal: Expr | None = None, *, psd_scale: Expr | None = None
) -> Term:
    network = observed.of(Network)
    scope, axis, scale = call.scope, network.array.axis, constant(1.0)
    if psd_scale:
        scale = psd_scale.without_frequency().real()
        if scale.axes and scale.size != axis.size:
            message = f"expected {axis.size} scales, found {scale.size}"
            raise psd_scale.error(message, "give one for each detector, or one for all")
        message = "a PSD's scale must be positive"
        scope.demand(scale > 0, message, "narrow its prior", psd_scale.place)
        if scale.axes:
            scale = take(scale, scale.axes[0], constant(range(axis.size), axis, kind="int"))
    if not signal:
        return NoiseTerm(Whittle(network, scale))
    known = "luminosity_distance" in {*declared_standard(scope), *scope.derivations}
    distance = standard_node("luminosity_distance", scope, call.place) if known else None
    return StrainTerm(Whittle(network, scale), signal.of(Signal), distance, call.place)


GAUSSIAN_NOISE = TermBuilder(
    "GaussianNoise",
    gaussian_noise,
    "The likelihood of strain: the signal in stationary Gaussian noise.",
    term=StrainTerm,
    data="strain",
    example="observe network ~ GaussianNoise(signal)",
    data_types=(Network, Strain, PublicStrain),
)
