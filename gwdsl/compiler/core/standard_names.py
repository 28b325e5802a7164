"""Standard names in a model: deriving those not declared, and saying what is missing."""

from collections.abc import Callable, Collection
from itertools import combinations

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr
from gwdsl.errors import Place, listing
from gwdsl.graph.nodes import Node
from gwdsl.physics.conversions import Rule, plan
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree

COSMOLOGY = "#cosmology"  # the cosmology's key in a scope

# The names that a model most often lacks, in the order in which to suggest them.
_USUAL = (
    *("mass_ratio", "chirp_mass", "luminosity_distance", "theta_jn", "dec"),
    *("chi_1", "chi_2", "a_1", "a_2", "tilt_1", "tilt_2", "lambda_1", "lambda_2"),
)


def cosmology_of(scope: Scope, place: Place) -> Cosmology:
    cosmology = scope.look_up(COSMOLOGY, place)
    assert isinstance(cosmology, Cosmology)
    return cosmology


def declared_standard(scope: Scope) -> list[str]:
    return [
        name
        for name in STANDARD
        if name in scope.extras.constants
        or not isinstance(scope.declarations.get(name), tree.Definition | None)
    ]


def standard_node(name: str, scope: Scope, place: Place) -> Node:
    given = Expr(scope.look_up(name, place), tree.Name(place, name))
    return given.scalar().real(STANDARD[name].dimension)


def apply_rule(rule: Rule, node_of: Callable[[str], Node], scope: Scope, place: Place) -> Node:
    leading = [cosmology_of(scope, place)] if rule.cosmological else []
    return rule.formula(*leading, *map(node_of, rule.needs))


def missing_names(name: str, known: Collection[str]) -> list[str]:
    """The fewest usual names to add so that `name` follows from `known`; at worst, itself."""
    usual = [each for each in _USUAL if each not in known] if name not in _USUAL else []
    for extra in [*combinations(usual, 1), *combinations(usual, 2), *combinations(usual[:7], 3)]:
        if name in plan([*known, *extra]):
            return list(extra)
    return [name]


def declare_hint(names: Collection[str]) -> str:
    first = next(iter(names))
    return f"declare {listing(names)}, as in param {first} ~ ... or let {first} = ..."
