"""Check that a model's standard parameters are in range, consistent and not redundant."""

import numpy as np

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.standard_names import cosmology_of, declared_standard, standard_node
from gwdsl.distributions.draws import Draws
from gwdsl.errors import Diagnostic, Place, error, listing
from gwdsl.physics.conversions import derive, plan, roots
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree

# Derived names that independent priors on the others can push out of range.
_FRAGILE = "mass_ratio chi_1 chi_2 a_1 a_2 cos_tilt_1 cos_tilt_2 lambda_1 lambda_2".split()


def check_declarations(scope: Scope, top: Place) -> None:
    for name in declared_standard(scope):
        place = _place_of(name, scope, top)
        scope.attempt(place, _demand_range, name, scope, place)
    for name in filter(scope.derivations.__contains__, _FRAGILE):
        place = _place_of(name, scope, top)
        scope.attempt(place, _demand_physical, name, scope, place)
    _refuse_redundant_parameters(scope)


def check_values(draws: Draws, scope: Scope, top: Place) -> None:
    for name in declared_standard(scope):
        if name in scope.extras.constants or not isinstance(scope.declarations[name], tree.Prior):
            place = _place_of(name, scope, top)
            scope.attempt(place, _check_agreement, name, scope, draws, place)
    if "mass_ratio" in scope.derivations:
        place = _place_of("mass_ratio", scope, top)
        scope.attempt(place, _check_mass_order, scope, draws, place)


def _place_of(name: str, scope: Scope, top: Place) -> Place:
    """The declaration of the name, or of one from which it is derived."""
    statement = scope.declarations.get(max(roots(name, scope.derivations)))
    return statement.place if statement else top


def _demand_range(name: str, scope: Scope, place: Place) -> None:
    node, standard = standard_node(name, scope, place), STANDARD[name]
    if standard.low > -np.inf:
        bounded = standard.high < np.inf
        limits = f"between {standard.low:g} and {standard.high:g}" if bounded else "at least 0"
        hint = "cut its prior with in [low, high]" if node.inputs else "change its value"
        hint += "; or, if it means something else, rename it"
        slack = 1e-12 * bounded
        within = (node >= standard.low - slack) & (node <= standard.high + slack)
        scope.demand(within, f"{name}, a standard name, must be {limits}", hint, place)


def _demand_physical(name: str, scope: Scope, place: Place) -> None:
    node, standard = standard_node(name, scope, place), STANDARD[name]
    high = np.inf if name == "mass_ratio" else standard.high  # the masses' order is only warned of
    origins = listing(sorted(roots(name, scope.derivations)))
    message = f"{name}, which follows from {origins}, must be between {standard.low:g} and {high:g}"
    within = (node >= standard.low - 1e-12) & (node <= high + 1e-12)
    hint = f"add require {standard.low:g} <= {name} <= {standard.high:g}"
    scope.demand(within, message, hint, place)


def _refuse_redundant_parameters(scope: Scope) -> None:
    """No standard parameter may follow from the others."""
    priors = (name for name, each in scope.declarations.items() if isinstance(each, tree.Prior))
    sampled = [name for name in priors if name in STANDARD and name not in scope.extras.constants]
    kept: list[str] = []
    for name in sampled:
        if name in (steps := plan(kept)):
            origins = listing(sorted(roots(name, steps)))
            message = f"{name} follows from {origins}, so it cannot have a prior too"
            hint = f"remove one of them; to limit {name}, write require low < {name} < high"
            scope.report(Diagnostic(message, hint, scope.declarations[name].place))
        else:
            kept.append(name)


def _check_agreement(name: str, scope: Scope, draws: Draws, place: Place) -> None:
    """A standard name that is given a value must agree with any that the others imply."""
    others = [other for other in declared_standard(scope) if other != name]
    if name not in (steps := plan(others)):
        return
    origins = sorted(roots(name, steps))
    nodes = {origin: standard_node(origin, scope, place) for origin in origins}
    implied = draws.of(derive(name, nodes, cosmology_of(scope, place)), min(16, draws.count))
    stated = draws.of(standard_node(name, scope, place), len(implied))
    if not np.allclose(stated, implied, rtol=1e-4, atol=1e-9, equal_nan=True):
        message = f"{name} also follows from {listing(origins)}, and has another value there"
        raise error(message, "remove one of them, or choose another name", place)


def _check_mass_order(scope: Scope, draws: Draws, place: Place) -> None:
    if (draws.of(standard_node("mass_ratio", scope, place)) > 1 + 1e-9).any():
        message = "mass_2 can exceed mass_1, so each binary appears twice and mass_ratio passes 1"
        scope.warn(message, "add require mass_ratio <= 1", place)
