"""What follows a signal and a dot: its polarizations, and its binary's remnant."""

from functools import partial
from math import pi

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.standard_names import cosmology_of, declared_standard, standard_node
from gwdsl.compiler.core.values import Quantity
from gwdsl.errors import Place, error, listing, nearest
from gwdsl.graph.digests import digest
from gwdsl.graph.functions import add_all, cis
from gwdsl.graph.nodes import constant
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.sources import FREQUENCY, DampedSinusoid
from gwdsl.physics.conversions import derive, plan
from gwdsl.physics.detectors import POLARIZATIONS
from gwdsl.physics.names import UNRESERVED
from gwdsl.physics.remnants import REMNANT, remnant
from gwdsl.syntax.units import TIME

_IN_PLANE = {"chi_1_in_plane", "chi_2_in_plane", "phi_12"}


def member(signal: Signal, name: str, scope: Scope, place: Place) -> Quantity:
    if name in POLARIZATIONS:
        return _polarization(signal, name)
    if name not in REMNANT:
        hint = nearest(name, [*POLARIZATIONS, *REMNANT], "write, say, .plus or .final_mass")
        raise error(f"a signal has no {name}", hint)
    if not (binary := signal.only_binary):
        raise error(f"only a single binary has a {name}", "name one cbc")
    spins = {f"chi_{i}": binary.aligned_spin(i) for i in (1, 2)}
    values = {"luminosity_distance": binary.distance, **spins, **binary.arguments}
    node_of = partial(derive, values=values, cosmology=cosmology_of(scope, place))
    node = remnant(name, node_of, {*values, *plan(values)} >= _IN_PLANE)
    return Quantity(node, UNRESERVED[name].dimension)


def _polarization(signal: Signal, kind: str) -> Quantity:
    """For the first component's arrival at time zero."""
    if signal.glitches or any(each.responses for each in signal.components):
        hint = "take them before the signal is calibrated, or a glitch is added"
        raise error("this signal differs between detectors, so it has no polarizations", hint)
    first, terms = signal.components[0], []
    for each in signal.components:
        if isinstance(each.source, DampedSinusoid):
            raise error("a damped sinusoid is a function of time", "use it in TimeDomainNoise")
        if len({digest([x.ra, x.dec, x.psi]) for x in (each, first)}) > 1:
            message = "the parts of this signal differ in their direction or polarization angle"
            raise error(message, "take the polarizations of each part")
        term = each.source.expressions.get(kind, constant(0.0)) * each.factor
        if each.time is not first.time:
            term *= cis(-2 * pi * FREQUENCY * (each.time - first.time))
        terms.append(term)
    return Quantity(add_all(terms), TIME)


def lacks_for_remnant(name: str, scope: Scope) -> list[str]:
    needed = ["mass_1", "mass_2", "chi_1", "chi_2", *["redshift"] * name.endswith("_source")]
    return [each for each in needed if each not in (*declared_standard(scope), *scope.derivations)]


def model_remnant(name: str, scope: Scope, place: Place) -> Quantity:
    """From the model's own standard names."""
    if lacking := lacks_for_remnant(name, scope):
        hint = f"declare it, or {listing(lacking)}; or take that of a cbc, as in binary.{name}"
        raise error(f"{name} is not declared, and does not follow from what is", hint, place)
    tilted = {*declared_standard(scope), *scope.derivations} >= _IN_PLANE
    node = remnant(name, partial(standard_node, scope=scope, place=place), tilted)
    return Quantity(node, UNRESERVED[name].dimension)


def remnant_columns(scope: Scope) -> list[str]:
    """A result has them if a binary without tides takes its masses and spins from the model."""
    implied = set().union(*scope.implied.values())
    spins = {"chi_1", "chi_2"} <= implied or {"a_1", "a_2"} <= implied
    if not (spins and {"mass_1", "mass_2"} <= implied) or "lambda_2" in implied:
        return []
    taken = {*scope.declarations, *scope.extras.constants, *scope.event_lines}
    return [name for name in REMNANT if name not in taken and not lacks_for_remnant(name, scope)]
