"""The parameters of one event, and changes of coordinates. Each is a graph input "@name"."""

from collections.abc import Collection, Mapping, Sequence

from gwdsl.graph.groups import KEY
from gwdsl.graph.nodes import Node, variable
from gwdsl.graph.passes.rewriting import bind
from gwdsl.physics.conversions import derive, plan
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.names import MASSES

DISTANCES = ("redshift", "luminosity_distance")
# Every analysis takes these to be isotropic or uniform, whether or not it states that.
ORIENTATION = frozenset(
    "ra dec sin_dec theta_jn cos_theta_jn psi phase geocent_time phi_12 phi_jl".split()
)
_AS_OBSERVED = {"redshift": "luminosity_distance", **{f"{name}_source": name for name in MASSES}}


def event(name: str) -> Node:
    return variable(f"@{name}")


def events(names: Collection[str]) -> dict[str, Node]:
    return {name: event(name) for name in names}


def names_in(*nodes: Node) -> set[str]:
    own = (name for node in nodes for name in node.inputs if name.startswith("@"))
    return {name[1:] for name in own if not name.startswith(KEY)}


def reach(known: Collection[str]) -> set[str]:
    """`known`, and all that can be derived from it."""
    return {*known, *plan(known)}


def interconvertible(first: Collection[str], second: Collection[str]) -> bool:
    return len(first) == len(second) and {*first} <= reach(second) and {*second} <= reach(first)


def expand(node: Node, values: Mapping[str, Node], cosmology: Cosmology) -> Node:
    """`node`, with each event variable that follows from `values` expressed in terms of them."""
    names = sorted(names_in(node) & reach(values))
    return bind(node, {f"@{name}": derive(name, values, cosmology) for name in names})


def as_observed(names: Sequence[str]) -> tuple[str, ...] | None:
    """Equivalent detector-frame coordinates, which assume no cosmology, if there are any."""
    observed = tuple(_AS_OBSERVED.get(name, name) for name in names)
    return observed if interconvertible(names, observed) else None
