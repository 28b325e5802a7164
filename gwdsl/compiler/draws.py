"""Points drawn from the prior, on which to try what cannot be proved."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gwdsl.compiler.scope import Condition, Scope
from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Place, fault
from gwdsl.graph.calculus import derivative
from gwdsl.graph.functions import all_of, equal
from gwdsl.graph.interpreter import Interpreter, rows_of, value_of
from gwdsl.graph.nodes import Node

UNDEFINED = "look for 0/0, or the root or logarithm of a negative; then narrow the priors"
_DRAWS = 128
_EDGE = 1e-9  # how far into a prior's tails the checks look


@dataclass(frozen=True)
class Draws:
    """Points that the prior allows: ordinary ones first, then some at its edges and corners."""

    values: Values
    count: int

    def of(self, node: Node, count: int | None = None) -> np.ndarray:
        values = rows_of(self.values, slice(count))
        return Interpreter([node])(values, count or self.count)[0]

    def without(self, excluded: Node) -> "Draws":
        """Unless that would leave none."""
        kept = ~self.of(excluded)
        return Draws(rows_of(self.values, kept), int(kept.sum())) if kept.any() else self

    def describe(self, row: int, names: Iterable[str]) -> str:
        scalars = [name for name in sorted(names) if self.values[name].ndim == 1]
        shown = ", ".join(
            f"{name.lstrip('@')} = {self.values[name][row]:.10g}" for name in scalars[:8]
        )
        return f"at {shown}" if shown else "at some points of the prior"


def draw(prior: Prior, place: Place) -> Draws:
    _refuse_equalities(prior, place)
    rng = np.random.default_rng(0)
    cube = prior.draw_cube(_DRAWS, rng)
    if not len(cube):
        least = "a millionth" if prior.least_share < 1e-5 else "a ten-thousandth"
        raise fault(
            f"the requirements and bounds leave nothing of the prior, or under {least} of it",
            "loosen them, or narrow the priors to where they hold",
            place,
        )
    edges = np.tile(cube, (3, 1))
    moved = rng.random(edges.shape) < rng.uniform(0, 0.7, (len(edges), 1))
    edges[moved] = rng.choice([_EDGE, 1 - _EDGE], moved.sum())
    cube = np.concatenate([cube, edges[prior.allows(edges)]])
    return Draws(prior.transform(cube)[0], len(cube))


def _refuse_equalities(prior: Prior, place: Place) -> None:
    """No draw would meet one, and a search through millions of them can take a minute."""
    continuous = {each.name for each in prior.parameters if not each.distribution.discrete}
    for test in prior.requirements:
        if test.op == "equal" and len(test.inputs) == 1 and test.inputs <= continuous:
            (name,) = test.inputs
            slope = derivative(test.args[0] - test.args[1], name)
            if slope is not None and not slope.inputs and value_of(slope).all():
                message = f"{name} is continuous, so no draw of it equals a given value"
                raise fault(message, f"to fix it, write let {name} = ...", place)


def try_conditions(prior: Prior, draws: Draws, scope: Scope) -> set[str]:
    """Try every condition on the draws. Return the parameters that are in no failed one."""
    trusted = set(draws.values)
    for condition in scope.conditions:
        # The others are of the frequency, or of a parameter whose fault is on record.
        inputs = condition.holds.inputs
        if inputs <= trusted and not scope.passes(
            condition.place, check_condition, condition, draws
        ):
            trusted -= inputs
    for each in prior.parameters:
        defined = Condition(
            equal(each.node, each.node), f"{each.name} must be a number", UNDEFINED, each.place
        )
        if {each.name, *each.parents} <= trusted and not scope.passes(
            each.place, check_condition, defined, draws
        ):
            trusted.remove(each.name)
    return trusted


def check_condition(condition: Condition, draws: Draws) -> None:
    holds = draws.of(all_of([condition.holds]))
    if not holds.all():
        where = draws.describe(int(holds.argmin()), condition.holds.inputs)
        raise fault(f"{condition.message}, and is not {where}", condition.mend, condition.place)
