"""`pdf`, `cdf` and `quantile`, of any distribution of one variable."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.shapes import aligned
from gwdsl.compiler.core.values import Expr, Pending, Quantity, unify
from gwdsl.compiler.population.event_tables import groups_of
from gwdsl.compiler.priors.distributions import JointOverVector, Lowering
from gwdsl.compiler.priors.families import Variable
from gwdsl.distributions import probabilities
from gwdsl.distributions.base import Univariate
from gwdsl.errors import Place
from gwdsl.graph.functions import exp
from gwdsl.graph.groups import Groups
from gwdsl.graph.nodes import Axis, Node, axes_of, variable
from gwdsl.likelihoods.population.model.coordinates import names_in
from gwdsl.syntax.units import NUMBER, Dimension


@dataclass(frozen=True, eq=False)
class _Broadcast(Variable):
    """A variable that takes the shape of its distribution's arguments, which it collects."""

    seen: list[Node] = field(default_factory=list)

    scope: Scope | None = None  # if it stands for a variable of an event

    def groups(self, table: Axis, rows: Axis) -> Groups:
        return groups_of(table, rows, self.scope) if self.scope else Groups.single(rows)

    @property
    def why(self) -> str:
        return ""

    def fitted(self, nodes: Sequence[Node], place: Place) -> list[Node]:
        self.seen.extend(nodes)
        return aligned(nodes, place, *self.node.axes)


def _lowered(
    call: CallSite, given: Expr, at: Node, dimension: Dimension | None, named: bool
) -> tuple[Univariate, Dimension | None, Node]:
    """The distribution, its dimension, and `at` in a shape to match it.

    If `named`, a weight may call the variable by the name that `at` has.
    """
    pending, scope, name = given.of(Pending), call.scope, f"#{call.name} at {id(call)}"
    outer, title = scope.lowering or Lowering(scope, ()), f"the variable of {call.name}"
    first = _Broadcast(title, variable(name), dimension, scope=scope if names_in(at) else None)
    lowering = Lowering(scope, [first], cosmology=outer.cosmology, expanded=outer.expanded)
    try:
        replace(lowering, weighted=False).lower(pending.syntax, pending.names)
        at, *arguments = aligned([at, *first.seen], call.place)
        alias = at.detail if named and at.op == "input" else ""
        own = replace(first, node=variable(name, axes_of(at, *arguments)), alias=alias)
        made, (found,) = replace(lowering, variables=[own]).lower(pending.syntax, pending.names)
    except JointOverVector:
        raise given.error(
            f"{call.name} is of one variable", "use a marginal distribution"
        ) from None
    return made.conditional([]), found or dimension, at


def _at(call: CallSite, given: Expr, x: Expr) -> tuple[Univariate, Dimension | None, Node]:
    own = x.quantity("real")
    distribution, dimension, at = _lowered(call, given, own.node, own.dimension, named=True)
    (taken,) = unify([replace(x, value=replace(own, node=at))], dimension)
    return distribution, dimension, taken.node


def _pdf(call: CallSite, distribution: Expr, x: Expr) -> Quantity:
    made, dimension, at = _at(call, distribution, x)
    return Quantity(exp(made.log_density(at)), dimension and dimension**-1, plain=not dimension)


def _cdf(call: CallSite, distribution: Expr, x: Expr) -> Quantity:
    made, _, at = _at(call, distribution, x)
    return Quantity(probabilities.cdf(made, at))


def _quantile(call: CallSite, distribution: Expr, p: Expr) -> Quantity:
    made, dimension, at = _lowered(call, distribution, p.real(NUMBER), None, named=False)
    message = "a probability must be from 0 to 1"
    call.scope.demand((at >= 0) & (at <= 1), message, "change it", p.place)
    return Quantity(probabilities.quantile(made, at), dimension, plain=not dimension)


FUNCTIONS = [
    Function(
        "pdf",
        _pdf,
        "The density of a distribution at x; for a count, its probability.",
        r"(D, x)\ \text{is the density of $D$ at $x$}",
    ),
    Function(
        "cdf",
        _cdf,
        "The probability of a value up to x.",
        r"(D, x) = P(X \le x)\ \text{for $X \sim D$}",
    ),
    Function(
        "quantile",
        _quantile,
        "The smallest x whose cdf reaches p.",
        r"(D, p) = \min\{x : P(X \le x) \ge p\}\ \text{for $X \sim D$}",
    ),
]
