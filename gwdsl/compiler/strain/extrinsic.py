"""`marginalize extrinsic`: the parameters that the word stands for."""

from collections.abc import Collection

from gwdsl.compiler.core.scope import Scope
from gwdsl.errors import Place, error, listing
from gwdsl.likelihoods.marginalization import Marginalization
from gwdsl.likelihoods.strain.marginalization.symmetries import INCLINATIONS
from gwdsl.likelihoods.strain.term import StrainTerm
from gwdsl.physics.names import STANDARD

EXTRINSIC = "extrinsic"
ALIASES = {"time": "geocent_time", "distance": "luminosity_distance"}  # as bilby calls them
_NAMES = StrainTerm.scalars()


def extrinsic_parameters(model: Marginalization, scope: Scope, place: Place) -> list[str]:
    """Extrinsic parameters are recognized by their standard names; any others get a warning."""
    terms = [term for term in model.terms if isinstance(term, StrainTerm)]
    if not terms:
        message = "this model has no signal, so it has no extrinsic parameters"
        raise error(
            message,
            "marginalize them in each event's model" if scope.events else "remove this",
            place,
        )
    extrinsic: set[str] = set()
    excluded, names = set(STANDARD), [name for name in model.candidates() if name in _NAMES]
    for each in (component for term in terms for component in term.signal.components):
        nodes = [each.ra, each.dec, each.psi, each.time]
        for binary in each.source.binaries:
            shape = dict(binary.arguments)
            nodes += [shape.pop(name) for name in ("theta_jn", "phase") if name in shape]
            distance = shape.pop("luminosity_distance", binary.distance)
            nodes += [distance] * (len(distance.inputs) == 1)
            excluded.update(*(node.inputs for node in shape.values()))
        extrinsic.update(*(node.inputs for node in nodes))
    if left := sorted(extrinsic - excluded - model.context.kept):
        message = f"extrinsic covers only standard names, so {listing(left)} will be sampled"
        hint = "declare them under their standard names, or marginalize the others by name"
        scope.warn(message, hint, place)
    elif not names and not {*scope.extras.constants, *model.context.kept} & {*_NAMES}:
        message = "this has no effect: no extrinsic parameter is free to be marginalized"
        scope.warn(message, "remove it", place)
    return names


def without_inclination(group: Collection[str], named: Collection[str]) -> list[str]:
    """What to try if the whole group cannot be marginalized."""
    return [name for name in group if name not in INCLINATIONS or name in named]
