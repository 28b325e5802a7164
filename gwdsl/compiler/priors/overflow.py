"""Points so far into a prior's tail that a distribution's argument leaves the range of a double.

exp(x) is positive and finite for every x, although a double may not show it. Such points are not an
error in the model, and where they leave the likelihood undefined it is taken to be zero.
"""

from collections.abc import Iterable
from functools import reduce
from math import inf

from gwdsl.compiler.priors.conditions import TYPICAL_DRAWS
from gwdsl.distributions.prior import Prior
from gwdsl.graph.costs import affordable_points
from gwdsl.graph.functions import all_of, equal
from gwdsl.graph.integrals import is_integral
from gwdsl.graph.nodes import Node, ordered

_SCALING = ("exp", "power", "multiply", "divide")


def overflows(prior: Prior, conditions: Iterable[Node]) -> tuple[Node, Node]:
    """Whether something in the `conditions` overflows or underflows; and whether it then fails."""
    smooth = {p.name: p for p in prior.parameters if not p.distribution.discrete}
    known, suspect, excused = {each.name for each in prior.parameters}, [], []
    for holds in conditions:
        # A double integral at every draw would take minutes, so its failure is never excused.
        integrands = (node.detail.integrand for node in ordered([holds]) if is_integral(node))
        if not holds.inputs <= known or any(map(is_integral, ordered(integrands))):
            continue
        if affordable_points(holds) < TYPICAL_DRAWS:  # it is never tried in the tails
            continue
        signs = []
        for node in ordered([holds], stop=lambda node: not node.inputs):
            if node.op == "input" and node.detail in smooth:
                signs += [equal(node, end) for end in smooth[node.detail].distribution.support()]
            elif node.op in _SCALING and node.inputs and node.kind == "real":
                signs.append(reduce(Node.__and__, map(_in_range, node.args)) & ~_in_range(node))
        if signs:
            suspect.append(~all_of(~each for each in signs))
            excused.append(~all_of([holds]) & suspect[-1])
    return ~all_of(~each for each in suspect), ~all_of(~each for each in excused)


def _in_range(node: Node) -> Node:
    return ~equal(node, 0) & ~equal(abs(node), inf)
