"""`expectation(population, expr)`."""

from dataclasses import replace

from gwdsl.compiler.core.builtins import Binder
from gwdsl.compiler.core.calculus import demand_convergence, positional
from gwdsl.compiler.core.expressions import Names, evaluate
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.standard_names import cosmology_of
from gwdsl.compiler.core.values import Expr, Quantity
from gwdsl.compiler.population.populations import population
from gwdsl.compiler.priors.parameters import ancestral_draws
from gwdsl.errors import listing, nearest
from gwdsl.graph.groups import keys_in
from gwdsl.likelihoods.population.model.coordinates import event, names_in
from gwdsl.likelihoods.population.model.expectations import expectation
from gwdsl.likelihoods.population.model.truncation import restricted
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree

_ARGUMENTS = "population, expr"


def _expectation(scope: Scope, call: tree.Call, names: Names) -> Quantity:
    first, second = positional(call, _ARGUMENTS)
    named = evaluate(first, scope, names)
    made = population(named, scope, cosmology_of(scope, call.place))
    if keys_in([made.log_density]):
        message = "this population uses each event's own data, and so has no single mean"
        raise named.error(message, "use one without those columns")
    known = made.derivable
    own = {n: Expr(Quantity(event(n), STANDARD[n].dimension), call) for n in known & {*STANDARD}}
    given = evaluate(second, scope, own | names)
    value = given.quantity("real", "bool")
    if lacking := sorted(names_in(value.node) - known):
        message = f"this depends on {listing(lacking)}, which the population does not have"
        raise given.error(message, nearest(lacking[0], known, "give it a line in the population"))
    with scope.recording(named.place):
        made = restricted(made, ancestral_draws(made.log_density.inputs, scope))
    mean = expectation(made, value.node)
    demand_convergence(mean, scope, call.place)
    return replace(value, node=mean)


FUNCTIONS = [
    Binder(
        "expectation",
        _expectation,
        "The mean of an expression over a population, given its hyper-parameters.",
        r"(p, f) = \int f(\boldsymbol{\theta})\, p(\boldsymbol{\theta})\, "
        r"\mathrm{d}\boldsymbol{\theta}",
        arguments=_ARGUMENTS,
    )
]
