"""Ringdowns: damped sinusoids, Kerr modes, and the likelihood in the time domain."""

from collections.abc import Callable

from gwdsl.compiler.core.builtins import Function, TermBuilder
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.values import Expr, Quantity
from gwdsl.compiler.strain.standard_arguments import PLACEMENT, placed, standard_nodes
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.sources import FREQUENCY, DampedSinusoid
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.ringdown.term import RingdownTerm
from gwdsl.likelihoods.strain.ringdown.truncation import truncated
from gwdsl.likelihoods.term import Term
from gwdsl.physics.remnants import FASTEST, quasinormal_mode
from gwdsl.syntax import units


def damped_sinusoid(
    call: CallSite, frequency: Expr, damping_time: Expr, amplitudes: Expr, /, **stated: Expr
) -> Signal:
    f = frequency.without_frequency().scalar().real(units.FREQUENCY)
    tau = damping_time.without_frequency().scalar().real(units.TIME)
    call.scope.demand(
        tau > 0, "a damping time must be positive", "narrow its prior", damping_time.place
    )
    if amplitudes.without_frequency().real().shape != (4,):
        hint = "give those of the cosine and the sine in h+, and then in hx"
        raise amplitudes.error("expected four amplitudes", hint)
    source = DampedSinusoid(f, tau, tuple(each.real() for each in amplitudes.elements()))
    return placed(source, standard_nodes(call, PLACEMENT, stated))


def _kerr(index: int, dimension: units.Dimension) -> Callable[..., Quantity]:
    def function(call: CallSite, mass: Expr, spin: Expr, l: Expr, m: Expr, n: Expr) -> Quantity:  # noqa: E741
        size, chi = mass.real(units.MASS), spin.real()
        call.scope.demand(size > 0, "the mass must be positive", "narrow its prior", mass.place)
        message = f"the modes are tabulated for spins up to {FASTEST}"
        call.scope.demand(abs(chi) <= FASTEST, message, "narrow its prior", spin.place)
        both = quasinormal_mode(size, chi, l.whole(2), m.whole(0), n.whole(0))
        return Quantity(both[index], dimension)

    return function


def time_domain_noise(
    call: CallSite, observed: Expr, signal: Expr, *, duration: Expr, start: Expr | None = None
) -> Term:
    network, whole = observed.of(Network), signal.of(Signal)
    if whole.glitches or not all(isinstance(c.source, DampedSinusoid) for c in whole.components):
        hint = "write a sum of damped_sinusoid(...), or import std/ringdown.gw for kerr_mode"
        raise signal.error("in the time domain, the signal is made of damped sinusoids", hint)
    places = set()
    for each in whole.components:
        if (
            each.responses
            or each.factor.kind == "complex"
            or FREQUENCY.detail in each.factor.inputs
        ):
            hint = "multiply it by real numbers alone"
            raise signal.error(
                "a function of time cannot take a factor in the frequency domain", hint
            )
        if free := sorted(each.ra.inputs | each.dec.inputs | each.time.inputs):
            message = f"{free[0]} must be fixed, since it decides which data each detector keeps"
            raise signal.error(
                message, f"write let {free[0]} = ..., from an analysis of the whole signal"
            )
        places.add(tuple(float(value_of(x)) for x in (each.ra, each.dec, each.time)))
    if len(places) > 1:
        raise signal.error(
            "these modes differ in their direction or time", "give them all the same"
        )
    ((*_, time),) = places
    lag = start.number(units.TIME) - time if start else 0.0
    if start and lag < 0:
        raise start.error(
            "the data may not start before the modes do", "start at geocent_time or later"
        )
    starts = value_of(whole.arrival(network)) + lag
    data = truncated(network, starts, duration.number(units.TIME))
    return RingdownTerm(Whittle(network), whole, data, lag)


FUNCTIONS = [
    Function(
        "damped_sinusoid",
        damped_sinusoid,
        "A mode that starts at geocent_time. Its amplitudes are of cos and sin, in h+ and in hx.",
    ),
    Function("kerr_frequency", _kerr(0, units.FREQUENCY), "That of a Kerr black hole's mode."),
    Function("kerr_damping_time", _kerr(1, units.TIME), "That of a Kerr black hole's mode."),
]
TIME_DOMAIN_NOISE = TermBuilder(
    "TimeDomainNoise",
    time_domain_noise,
    "The likelihood of the strain after a stated time: a ringdown in stationary Gaussian noise.",
    term=RingdownTerm,
    data="strain",
    example="observe network ~ TimeDomainNoise(modes, duration = 0.2 s)",
)
