"""Lower an expression to a distribution: families, mixtures, truncation and reweighting."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf

from gwdsl.compiler.core.builtins import Combination, TermBuilder
from gwdsl.compiler.core.expressions import (
    Names,
    arguments,
    evaluate,
    evaluate_each,
    expanding,
    is_distribution,
)
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr, Pending, Quantity, Table, unify
from gwdsl.compiler.priors.families import Lowered, Use, Variable
from gwdsl.compiler.priors.row_mixtures import InRows
from gwdsl.distributions.algebra import normalizable, reweight, truncate
from gwdsl.distributions.base import Distribution, Univariate
from gwdsl.distributions.families.multivariate import Joint
from gwdsl.distributions.families.rows import JointRows, Rows
from gwdsl.distributions.mixture import JointMixture, Mixture
from gwdsl.distributions.reweighting.joint_weights import reweight_jointly
from gwdsl.distributions.transformed import Truncated
from gwdsl.errors import Place, error, listing
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import add_all, where
from gwdsl.graph.integrals import nesting
from gwdsl.graph.nodes import Node, ordered, total
from gwdsl.graph.passes.rewriting import bind, substitute
from gwdsl.physics.cosmology import Cosmology
from gwdsl.syntax import tree
from gwdsl.syntax.units import Dimension

_CROSSED = "the lower bound comes first, and the interval must hold some probability"
_NARROW = "narrow the priors that it depends on, or add a require"
MAX_JOINT = 40  # elements of a vector that a joint distribution may span


class JointOverVector(Exception):
    """The distribution is joint over a vector's elements, so each needs its own variable."""


def demand_weights(
    weights: Sequence[Node], givens: Sequence[Expr], scope: Scope, place: Place
) -> None:
    """Check the weights of a mixture of distributions or of populations."""
    for weight, given in zip(weights, givens, strict=True):
        message, valid = "a weight must be finite and not negative", (weight >= 0) & (weight < inf)
        scope.demand(valid, message, "keep it at zero or above", given.place)
    if not (whole := add_all(weights)).inputs:
        rows = [axis for axis in whole.axes if axis.name.startswith("#row of")]
        scope.demand(total(whole, *rows) > 0, "the weights are all zero", "change one", place)


def refuse_unitless(
    stated: Sequence[Dimension | None], dimension: Dimension | None, place: Place
) -> None:
    """A distribution of data alone is in the field's unit, which may not be the internal one."""
    if None in stated and dimension and dimension.scale != 1:
        hint = f"multiply one of its arguments by 1 {dimension.unit}"
        raise error("a distribution here depends on data alone, and so has no unit", hint, place)


@dataclass(frozen=True)
class Lowering:
    scope: Scope
    variables: Sequence[Variable]
    weighted: bool = True  # False in a first pass, which infers the dimensions that weights need
    mixed: bool = False
    modified: str = ""  # how, if this is part of a mixture, a truncation or a reweighting
    aliases: dict[str, Variable] = field(default_factory=dict)  # the names after `over`
    # In a population: its cosmology, and a map from derived names to its own variables.
    cosmology: Cosmology | None = None
    expanded: Callable[[Node], Node] | None = None

    def lower(self, syntax: tree.Syntax, names: Names) -> Lowered:
        with self.scope.recording(syntax.place):
            self.scope.count_step(syntax.place)
            distribution, dimensions = self._lower(syntax, names)
            for variable, dimension in zip(self.variables, dimensions, strict=True):
                if variable.dimension and dimension and dimension != variable.dimension:
                    raise error(
                        f"{variable.name} is {variable.dimension}, and this gives {dimension}",
                        "choose another distribution" + ", or another name" * bool(variable.why),
                    )
            return distribution, dimensions

    def _lower(self, syntax: tree.Syntax, names: Names) -> Lowered:
        scope = self.scope
        if not is_distribution(syntax, scope, names):
            pending = evaluate(syntax, scope, names).of(Pending)
            return self.lower(pending.syntax, pending.names)
        match syntax:
            case tree.Name(text=name):
                value = names[name].value if name in names else scope.look_up(name, syntax.place)
                pending = Expr(value, syntax).of(Pending)
                return self.lower(pending.syntax, pending.names)
            case tree.Interval():
                return self._truncated(syntax, names)
            case tree.Binary():
                return self._reweighted(syntax, names)
            case tree.Conditional():
                condition = evaluate(syntax.condition, scope, names).without_frequency().condition()
                if not (condition.inputs or condition.axes):
                    chosen = syntax.then if value_of(condition) else syntax.otherwise
                    return self.lower(chosen, names)
                weights = [where(condition, 1, 0), where(condition, 0, 1)]
                return self._mixture(weights, [syntax.then, syntax.otherwise], names)
        assert isinstance(syntax, tree.Call)
        return self._call(syntax, names)

    def _call(self, syntax: tree.Call, names: Names) -> Lowered:
        name, scope = syntax.function.text, self.scope
        if isinstance(definition := scope.declarations.get(name), tree.Definition):
            return self._user_defined(definition, syntax, names)
        record = scope.library.distributions[name]
        if isinstance(record, TermBuilder):
            raise error(f"{name} is for {record.data} alone", f"write {record.example}")
        if isinstance(record, Combination):
            return record.lower(self, syntax, names)
        if record.multivariate:
            if not (record.arrays and self.variables[0].node.axes):
                self._demand_multivariate(name)
        elif len(self.variables) > 1:
            hint = f"for independent ones, write iid({syntax.place.text})"
            raise error(f"{name} is of one variable, and there are {len(self.variables)}", hint)
        call = arguments(syntax, scope, names)
        for given in [*call.positional, *(given for _, given in call.keywords)]:
            given.without_frequency()
        if record.arrays and self.modified and len(self.variables) == 1:
            if record.multivariate:
                raise JointOverVector
            hint = "for a bounded array, transform this one with let; or use require"
            raise error(f"{name} is of a whole array, and cannot be {self.modified}", hint)
        made = call.apply(record.lower, Use(call, self.variables, self.cosmology))
        if self.weighted:
            for holds, message in made[0].conditions():
                hint = _NARROW if holds.inputs else "change it"
                scope.demand(holds, f"in {name}, {message}", hint, syntax.place)
            self._demand_nonempty(made[0], syntax.place)
        return made

    def _demand_nonempty(
        self, distribution: Distribution, place: Place, hint: str = _CROSSED
    ) -> None:
        """Bounds that vary may cross. Constant bounds that cross are an error."""
        if isinstance(distribution, Univariate) and not distribution.exists().inputs:
            self.scope.demand(distribution.exists(), "this distribution is empty", hint, place)

    def _demand_multivariate(self, name: str) -> None:
        if len(self.variables) == 1:
            if self.variables[0].node.size > 1:
                raise JointOverVector
            raise error(f"{name} is of several variables", "declare them as a, b or as x[2]")

    def _user_defined(
        self, definition: tree.Definition, syntax: tree.Call, names: Names
    ) -> Lowered:
        words = definition.variables
        if len(words) > 1:
            self._demand_multivariate(definition.name.text)
        if words and len(words) != len(self.variables):
            raise error(
                f"{definition.name.text} is over {len(words)} variables, not {len(self.variables)}",
                f"for independent ones, write iid({syntax.place.text})",
            )
        aliases = dict(zip((word.text for word in words), self.variables, strict=False))
        with expanding(definition, arguments(syntax, self.scope, names)) as inner:
            own = {
                w.text: Expr(Quantity(v.node, v.dimension), w)
                for w, v in zip(words, self.variables, strict=False)
            }
            return replace(self, aliases=aliases).lower(definition.body, inner | own)

    def _independent(self, syntax: tree.Call, names: Names) -> Lowered:
        name, parts = syntax.function.text, list(syntax.arguments)
        if name == "iid" and len(parts) == 1:
            if len(self.variables) == 1 and not (self.mixed and self.variables[0].node.size > 1):
                return self.lower(parts[0], names)
            self._demand_multivariate(name)
            parts *= len(self.variables)
        elif name == "Joint":
            self._demand_multivariate(name)
        labelled = any(isinstance(part, tree.Keyword | tree.Weighted) for part in parts)
        if labelled or len(parts) != len(self.variables) or len(parts) < 2:
            message = f"these arguments do not fit {name}, of {len(self.variables)} variables"
            raise error(message, "iid takes one distribution, and Joint one for each variable")
        lowered = self.scope.each(
            lambda pair: replace(self, variables=[pair[1]]).lower(pair[0], names),
            zip(parts, self.variables, strict=True),
            syntax.place,
        )
        return Joint(tuple(part for part, _ in lowered)), [dimension for _, (dimension,) in lowered]

    def _stated_mixture(self, syntax: tree.Call, names: Names) -> Lowered:
        pairs = [each for each in syntax.arguments if isinstance(each, tree.Weighted)]
        for each in syntax.arguments:
            if isinstance(each, tree.Keyword) and each.name.text == "over":
                if len(pairs) != 1 or len(syntax.arguments) != 2:
                    hint = "write Mixture(t.weight: Normal(t.mean, t.sd), over = t)"
                    raise error("a mixture over a table's rows has one weight and one part", hint)
                return self._over_rows(pairs[0], evaluate(each.value, self.scope, names), names)
        if not pairs or len(pairs) < len(syntax.arguments):
            raise error("each part of a mixture needs a weight", "write Mixture(w1: D1, w2: D2)")
        givens = evaluate_each((pair.weight for pair in pairs), self.scope, names, syntax.place)
        weights = [quantity.node for quantity in unify([g.without_frequency() for g in givens])]
        if self.weighted:
            demand_weights(weights, givens, self.scope, syntax.place)
        return self._mixture(weights, [pair.value for pair in pairs], names)

    def _over_rows(self, pair: tree.Weighted, rows: Expr, names: Names) -> Lowered:
        table = rows.of(Table)
        own = [InRows.of(each, table.axis) for each in self.variables]
        given = evaluate(pair.weight, self.scope, names).without_frequency()
        (weight,) = own[0].fitted([1 * given.quantity("real", "bool").node], given.place)
        if self.weighted:
            demand_weights([weight], [given], self.scope, rows.place)
        inner = replace(self, variables=own, mixed=True, modified="mixed")
        component, dimensions = inner.lower(pair.value, names)
        nodes, axis = [each.node for each in self.variables], own[0].axis
        if axis not in component.joint_log_density(nodes).axes:
            hint = f"use its columns, as in Normal({rows.place.text}.mean, {rows.place.text}.sd)"
            raise error(
                f"this is the same for all rows of {rows.place.text}", hint, pair.value.place
            )
        groups = self.variables[0].groups(table.axis, axis)
        if len(own) > 1:
            return JointRows(weight, component, groups), dimensions
        return Rows(weight, component.conditional([]), groups), dimensions

    def _mixture(self, weights: list[Node], parts: list[tree.Syntax], names: Names) -> Lowered:
        place, inner = parts[0].place, replace(self, mixed=True, modified="mixed")
        weights = self.variables[0].fitted(weights, place)

        def component(pair: tuple[Node, tree.Syntax]) -> Lowered:
            """Its arguments need be valid only where it has weight."""
            conditions, before = self.scope.conditions, len(self.scope.conditions)
            lowered = inner.lower(pair[1], names)
            unused = pair[0] <= 0
            conditions[before:] = [c._replace(holds=c.holds | unused) for c in conditions[before:]]
            return lowered

        lowered = self.scope.each(component, zip(weights, parts, strict=True), place)
        components = tuple(component for component, _ in lowered)
        dimensions: list[Dimension | None] = []
        for stated in zip(*(each for _, each in lowered), strict=True):
            distinct = list(dict.fromkeys(filter(None, stated)))
            if len(distinct) > 1:
                raise error(f"this mixes {listing(map(str, distinct))}", "give all parts one unit")
            dimensions.append(distinct[0] if distinct else None)
            refuse_unitless(stated, dimensions[-1], place)
        nodes = [variable.node for variable in self.variables]
        kinds = {
            tuple(c.conditional(nodes[:i]).discrete for i in range(c.size)) for c in components
        }
        if len(kinds) > 1:
            hint = "mix counts with counts, and densities with densities of as many free variables"
            raise error("these distributions are of different kinds", hint)
        if len(self.variables) > 1:
            return JointMixture(tuple(weights), components), dimensions
        return Mixture(tuple(weights), tuple(c.conditional([]) for c in components)), dimensions

    def _truncated(self, syntax: tree.Interval, names: Names) -> Lowered:
        if len(self.variables) > 1:
            hint = "put it inside iid( ), or use require"
            raise error("an interval cuts one variable only", hint)
        base, (dimension,) = replace(self, modified="truncated").lower(syntax.operand, names)
        (variable,), place = self.variables, syntax.place
        ends = evaluate_each((syntax.low, syntax.high), self.scope, names, place)
        bounds = [end.without_frequency() for end in ends]
        low, high = unify(bounds, dimension or variable.dimension)
        refuse_unitless([dimension], low.dimension, place)
        cut = truncate(base.conditional([]), *variable.fitted([low.node, high.node], place))
        if self.weighted:
            self._demand_nonempty(cut, place)
            for holds, message in cut.conditions() if isinstance(cut, Truncated) else ():
                self.scope.demand(holds, message, "move the interval, or narrow the priors", place)
        return cut, [low.dimension]

    def _reweighted(self, syntax: tree.Binary, names: Names) -> Lowered:
        base, dimensions = replace(self, modified="reweighted").lower(syntax.left, names)
        pinned = (v.name in self.scope.extras.constants and not v.observed for v in self.variables)
        if not self.weighted or all(pinned):
            return base, dimensions
        known = {v.name: found for v, found in zip(self.variables, dimensions, strict=True)}
        names = names | {
            name: replace(names[name], value=Quantity(variable.node, known[variable.name]))
            for name, variable in self.aliases.items()
            if variable.name in known and name in names
        }
        given = evaluate(syntax.right, self.scope, names).without_frequency()
        node = given.quantity("real", "bool").node
        node = self.expanded(node) if self.expanded else node
        stand_ins = {
            v.stands_for: v.node / found.scale
            if found and v.observed and not v.dimension
            else v.node
            for v, found in zip(self.variables, dimensions, strict=True)
            if v.stands_for is not None
        }
        (weight,) = self.variables[0].fitted([substitute(node, stand_ins)], given.place)
        weight = 1 * weight if syntax.operator == "*" else 1 / weight

        own = {variable.node.detail for variable in self.variables}
        if not own & weight.inputs:
            weight = bind(weight, {each.alias: each.node for each in self.variables if each.alias})
        further = getattr(syntax.left, "operator", "") in ("*", "/")
        if further and not weight.inputs and (value_of(weight) > 0).all():
            return base, dimensions  # as in D * distance^2 / 1 Mpc^2
        if not own & weight.inputs:
            shown = listing([variable.name for variable in self.variables], "or")
            hint = "remove it, since normalizing would cancel it"
            raise given.error(f"this weight does not vary with {shown}", hint)
        axes = self.variables[0].node.axes
        varying = (n for n in ordered([weight]) if axes and own & n.inputs)
        if any(n.along_axes or (n.op in ("sum", "take") and n.detail in axes) for n in varying):
            hint = "let each element's weight depend on that element alone"
            raise given.error("this weight ties the elements of a vector together", hint)
        if len(self.variables) == 1:
            result: Distribution = reweight(base.conditional([]), weight, *own)
            finite = normalizable(base.conditional([]), result.conditional([]))
        else:
            result, mean = self._jointly_reweighted(base, weight, given)
            finite = mean < inf
        self.scope.demand(
            finite,
            "with this weight the distribution cannot be normalized",
            "the weight must never be negative or undefined, and must have a finite integral",
            given.place,
        )
        hint = "the weight is zero wherever the rest is not"
        self._demand_nonempty(result.conditional([]), given.place, hint)
        return result, dimensions

    def _jointly_reweighted(
        self, base: Distribution, weight: Node, given: Expr
    ) -> tuple[Distribution, Node]:
        if len(self.variables) == base.size <= 3:
            made = reweight_jointly(base, weight, [each.node for each in self.variables])
            if base.size == 2 or nesting(made[1]) <= 2:
                return made
        hint = "weight each variable's own distribution; a weight may use the earlier variables"
        raise given.error("a joint weight spans at most two free variables, or three in bins", hint)


COMBINATIONS = [
    Combination(
        "Mixture",
        Lowering._stated_mixture,
        "A weighted sum of normalized components. With over = table, one for each row.",
        arguments="w1: D1, w2: D2",
    ),
    Combination(
        "iid", Lowering._independent, "Independent, identically distributed.", arguments="D"
    ),
    Combination("Joint", Lowering._independent, "Independent variables.", arguments="D1, D2"),
]
