"""Tables and plain numbers: what is observed, drawn from its distribution."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.errors import fault
from gwdsl.graph.interpreter import value_of
from gwdsl.graph.nodes import Node, constant, ordered
from gwdsl.graph.passes import substitute
from gwdsl.likelihoods.table import Observed, TableTerm
from gwdsl.simulation.rewriting import Rewriting, observed_twice, quantity, quoted
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line

Columns = list[np.ndarray]  # one for each of a term's `observed`
COVARIATE_MEND = "to hold the old values fixed there, give them a column or a let of their own"


def draw_tables(
    checked: Checked, truth: Values, rng: np.random.Generator
) -> dict[tree.Observe, Columns]:
    """Data that are a covariate of other data are drawn before those."""
    terms = {s: t for s, t in checked.origins.terms.items() if isinstance(t, TableTerm)}
    drawn: dict[tree.Observe, Columns] = {}
    new: dict[Node, Node] = {}
    for statement in _in_order(checked, terms):
        term = terms[statement]
        quantiles = [substitute(node, new) for node in term.quantiles]
        drawn[statement] = [each[0] for each in term.draw(truth, 1, rng, quantiles)]
        for each, column in zip(term.observed, drawn[statement], strict=True):
            if not np.isfinite(column).all():
                message = f"the model gives no finite {one_line(each.place)} at the true values"
                raise fault(message, "narrow the priors, or add a require", each.place)
            scale = 1.0 if _is_column(each, checked) else term.scales[term.observed.index(each)]
            new[each.stated] = constant(
                column.reshape(each.stated.shape) * scale, *each.stated.axes
            )
    return drawn


def _in_order(checked: Checked, terms: Mapping[tree.Observe, TableTerm]) -> list[tree.Observe]:
    """And a fault wherever new values would change the distribution that they came from."""
    prior = checked.prior
    densities = [each.distribution.log_density(each.node) for each in prior.parameters]
    in_prior = {*ordered([*densities, *prior.requirements])}
    uses = {statement: {*ordered(term.quantiles)} for statement, term in terms.items()}
    observed = [(statement, each) for statement, term in terms.items() for each in term.observed]
    columns = {node for table in checked.origins.tables.values() for node in table.values()}
    for position, (statement, each) in enumerate(observed):
        # An expression is drawn as a whole. That is sound if one of its columns is in nothing else.
        others = [other.stated for _, other in observed[:position] + observed[position + 1 :]]
        sources = columns.intersection(ordered([each.stated])) or {each.stated}
        if sources <= {*ordered(others)}:
            raise observed_twice(each.place)
        elsewhere = set().union(*(uses[s] for s in uses if s is not statement))
        for used, where in (
            (in_prior, "a prior or a requirement"),
            (uses[statement], "its own distribution"),
            (set() if each.stated in sources else elsewhere | in_prior, "another distribution"),
        ):
            if sources <= used:
                message = f"{one_line(each.place)} cannot be drawn, since {where} depends on it"
                raise fault(message, COVARIATE_MEND, each.place)
    before = {s: [owner for owner, each in observed if each.stated in uses[s]] for s in terms}
    try:
        return list(TopologicalSorter(before).static_order())
    except CycleError as error:
        message = "these data cannot be drawn: they and others are covariates of each other"
        raise fault(message, "observe them jointly", error.args[1][0].observed.place) from None


def _is_column(observed: Observed, checked: Checked) -> bool:
    return any(observed.stated in table.values() for table in checked.origins.tables.values())


def put_tables(drawn: Mapping[tree.Observe, Columns], rewriting: Rewriting) -> None:
    """A column is replaced in its table, and an expression in columns by a new column."""
    checked = rewriting.checked
    changed: dict[str, dict[str, np.ndarray]] = {}
    for statement, columns in drawn.items():
        term = checked.origins.terms[statement]
        assert isinstance(term, TableTerm)
        if [each.shape for each in columns] != [each.node.shape for each in term.observed]:
            message = "the other model's data are not of this size"
            raise fault(message, "give both the same table", statement.observed.place)
        for each, column in zip(term.observed, columns, strict=True):
            for name, table in checked.origins.tables.items():
                if any(node.axes == each.stated.axes for node in table.values()):
                    old = {title: value_of(node) for title, node in table.items()}
                    _put_column(each, column, name, changed.setdefault(name, old), rewriting)
                    break
            else:
                numbers = ", ".join(quantity(value, each.unit) for value in column.flat)
                _restate(each, f"[{numbers}]" if column.ndim else numbers, rewriting)
    for name, content in changed.items():
        rewriting.data[f"data/{name}.csv"] = content
        rewriting.declare(name, f"table({quoted(f'data/{name}.csv')})")


def _put_column(
    observed: Observed, column: np.ndarray, name: str, table: Values, rewriting: Rewriting
) -> None:
    titles = {node: title for title, node in rewriting.checked.origins.tables[name].items()}
    if (title := titles.get(observed.stated)) is None:
        title = "observed"
        while title in map(str.lower, table):
            title += "_"
        unit = f" * 1 {observed.unit}" * bool(observed.unit)
        _restate(observed, f"{name}.{title}{unit}", rewriting)
    table[title] = column


def _restate(observed: Observed, text: str, rewriting: Rewriting) -> None:
    """Where it is a let, that changes, and with it whatever else uses it."""
    place = observed.place
    while isinstance(let := rewriting.declarations.get(place.text), tree.Binding):
        if not isinstance(let.value, tree.Name):
            rewriting.edits[let.place] = f"let {let.name.text} = {text}"
            rewriting.names.add(let.name.text)
            return
        place = let.value.place
    rewriting.edits[place] = text


def confirm_tables(
    drawn: Mapping[tree.Observe, Columns], after: Checked, truth: Values, rng: np.random.Generator
) -> None:
    """The model on the new data must hold them, and from the same `rng` draw them again.

    That finds data that reach a distribution by a way which its graph does not show.
    """
    again = draw_tables(after, truth, rng)
    for (statement, columns), (restated, redrawn) in zip(drawn.items(), again.items(), strict=True):
        term = after.origins.terms[restated]
        assert isinstance(term, TableTerm)
        for column, second, each in zip(columns, redrawn, term.observed, strict=True):
            if not np.allclose([second, value_of(each.node)], column, 1e-9, 0):
                message = "these data cannot be drawn, since their distribution changes with them"
                mend = f"put covariates in a table; {COVARIATE_MEND}"
                raise fault(message, mend, statement.observed.place)
