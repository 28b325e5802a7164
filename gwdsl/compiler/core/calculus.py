"""`integral(x, low, high, expr)`."""

from dataclasses import replace
from math import inf

from gwdsl.compiler.core.arithmetic import product
from gwdsl.compiler.core.builtins import Binder
from gwdsl.compiler.core.expressions import Names, evaluate, evaluate_each
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.shapes import aligned
from gwdsl.compiler.core.values import NUMERIC, Expr, Quantity, combined, unify
from gwdsl.errors import Place, error
from gwdsl.graph.functions import smooth_in_log
from gwdsl.graph.integrals import integral, nesting
from gwdsl.graph.nodes import Node, variable
from gwdsl.graph.passes.rewriting import bind
from gwdsl.syntax import tree
from gwdsl.syntax.units import NUMBER

MAX_NESTING = 4  # counting any normalization inside


def positional(call: tree.Call, form: str) -> tuple[tree.Syntax, ...]:
    """The arguments of a call that must give each of those in `form`, in order."""
    labelled = any(isinstance(each, tree.Keyword | tree.Weighted) for each in call.arguments)
    if labelled or len(call.arguments) != (count := len(form.split(","))):
        name = call.function.text
        raise error(f"{name} takes {count} arguments, without names", f"write {name}({form})")
    return call.arguments


def demand_convergence(node: Node, scope: Scope, place: Place) -> None:
    if nesting(node) > MAX_NESTING:
        message = f"this nests over {MAX_NESTING} integrals, and would take hours"
        raise error(message, "do one of them by hand, or separate the variables", place)
    hint = "look for a pole, a tail that falls too slowly, or an integrand that is undefined"
    scope.demand(abs(node) < inf, "this integral must be finite", hint, place)


def _integral(scope: Scope, call: tree.Call, names: Names) -> Quantity:
    name, *limits, body = positional(call, _ARGUMENTS)
    if not isinstance(name, tree.Name):
        hint = "write, say, integral(x, 0, 1, x^2)"
        raise error("the first argument must be a name for the variable", hint, name.place)
    low, high = ends = unify(evaluate_each(limits, scope, names, call.place))
    x = variable(f"#{name.text} at {id(ends)}")
    # Limits of 0 and inf alone fit any dimension, and are then taken as pure numbers.
    own = combined(x, ends) if low.dimension or low.plain or high.plain else Quantity(x, NUMBER)
    given = evaluate(body, scope, names | {name.text: Expr(own, name)})
    integrand, start, end = aligned(
        [given.quantity(*NUMERIC, "bool").node, low.node, high.node], call.place
    )
    node = smooth_in_log(integral(lambda at: bind(integrand, {x.detail: at}), start, end))
    demand_convergence(node, scope, call.place)
    return product(node, given, "*", Expr(replace(own, node=start), name), call.place)


_ARGUMENTS = "x, low, high, expr"
FUNCTIONS = [
    Binder(
        "integral",
        _integral,
        "∫ expr dx from low to high. x is a new name, which only expr knows.",
        arguments=_ARGUMENTS,
    )
]
