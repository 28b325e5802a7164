"""Draw from the prior, and test the model's conditions on the draws."""

import numpy as np

from gwdsl.compiler.core.scope import Condition, Scope
from gwdsl.distributions.draws import UNDEFINED, Draws, affordable
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Place, error
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.costs import affordable_points
from gwdsl.graph.functions import all_of, equal
from gwdsl.graph.passes.calculus import derivative

TYPICAL_DRAWS, _NUMBERS = 128, 2**18
_EDGE = 1e-9  # how far into a prior's tails the checks look


def draw(prior: Prior, place: Place) -> Draws:
    _refuse_equalities(prior, place)
    rng = np.random.default_rng(0)
    cube = prior.draw_cube(affordable(prior.graphs, TYPICAL_DRAWS, _NUMBERS), rng)
    if not len(cube):
        least = "a millionth" if prior.min_fraction < 1e-5 else "a ten-thousandth"
        raise error(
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
    """No draw satisfies an equality, and searching millions of draws can take a minute."""
    continuous = {each.name for each in prior.parameters if not each.distribution.discrete}
    for test in prior.requirements:
        if test.op == "equal" and len(test.inputs) == 1 and test.inputs <= continuous:
            (name,) = test.inputs
            slope = derivative(test.args[0] - test.args[1], name)
            if slope is not None and not slope.inputs and value_of(slope).all():
                message = f"{name} is continuous, so no draw of it equals a given value"
                raise error(message, f"to fix it, write let {name} = ...", place)


def try_conditions(prior: Prior, draws: Draws, scope: Scope) -> set[str]:
    """Test every condition on the draws. Return the parameters that no failed one involves."""

    def fails(condition: Condition) -> bool:
        return not scope.passes(condition.place, check_condition, condition, draws)

    trusted = set(draws.values)
    for condition in scope.conditions:
        # Skip conditions on the frequency, or on a parameter with a reported error.
        if (inputs := condition.holds.inputs) <= trusted and fails(condition):
            trusted -= inputs
    for each in prior.parameters:
        message = f"{each.name} must be a number"
        defined = Condition(equal(each.node, each.node), message, UNDEFINED, each.place)
        if {each.name, *each.parents} <= trusted and fails(defined):
            trusted.remove(each.name)
    return trusted


def check_condition(condition: Condition, draws: Draws) -> None:
    holds = draws.of(
        all_of([condition.holds]), min(draws.count, affordable_points(condition.holds))
    )
    if not holds.all():
        where = draws.describe(int(holds.argmin()), condition.holds.inputs)
        raise error(f"{condition.message}, and is not {where}", condition.hint, condition.place)
