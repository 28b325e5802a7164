"""Errors and warnings for unused declarations."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from gwdsl.compiler.columns import Column
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.standard_names import declared_standard
from gwdsl.compiler.core.values import Quantity
from gwdsl.compiler.settings import UNUSED_HINTS
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Diagnostic, closest, nearest
from gwdsl.likelihoods.term import Term
from gwdsl.physics.conversions import plan, roots
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document


def refuse_unused(
    prior: Prior, terms: Sequence[Term], columns: Mapping[str, Column], scope: Scope
) -> None:
    """A parameter is used if the likelihood, or the prior of one that is used, depends on it."""
    used = set().union(*(term.inputs for term in terms))
    ties = [(requirement.inputs, requirement.inputs) for requirement in prior.requirements]
    ties += [(frozenset([each.name]), each.parents) for each in prior.parameters]
    while more := {name for first, others in ties if first & used for name in others} - used:
        used |= more
    arrays = {name.split("[")[0]: column.array for name, column in columns.items()}
    lets = [x for n, x in arrays.items() if isinstance(scope.declarations.get(n), tree.Binding)]
    inherited = {each.name for prior in scope.inherited for each in prior.parameters}
    # The elements of a vector count together.
    vectors = {name.split("[")[0] for name in used}
    for parameter in prior.parameters:
        name = parameter.name.split("[")[0]
        # An event's parameters are judged in its own model, and those that it is given outside it.
        if name in vectors or parameter.name in inherited:
            continue
        statement = scope.declarations[name]
        assert isinstance(statement, tree.Prior)
        place = next(target.place for target in statement.targets if target.name.text == name)
        if any(parameter.name in node.inputs for node in lets):
            message = f"no observation depends on {name}, so its posterior will be its prior"
            scope.warn(message, "use it in an observe statement, if that is what you meant", place)
        else:
            spare = STANDARD.keys() - scope.declarations.keys() if name not in STANDARD else ()
            hints = (term.why_unused(name) for term in terms if name not in STANDARD)
            hint = next(filter(None, hints), nearest(name, spare, "use it, or remove it"))
            scope.report(Diagnostic(f"nothing depends on the parameter {name}", hint, place))


def warn_of_unused(
    document: Document, terms: Sequence[Term], columns: Collection[str], scope: Scope
) -> None:
    """`columns` are those of the result."""
    observes = [each for each in document.statements if _always_acts(each)]
    acting = reached([*scope.implied.get("", ()), *_all_mentions(observes, scope)], scope)
    needed = reached({*acting, *(name.split("[")[0] for name in columns)}, scope)
    # A row's name need only name its result, and an enclosing model may take any value.
    shown = {"name"} & scope.extras.constants.keys() | scope.extras.enclosing.shared
    for name, statement in scope.declarations.items():
        # A file that others import too may hold more than this model needs.
        own = statement.place.source is document.sources[0]
        if isinstance(statement, tree.Definition) and (own or name in needed):
            _warn_of_arguments(statement, scope)
        if (
            name in acting
            or name in shown
            or not isinstance(statement, tree.Binding | tree.Population)
        ):
            continue
        hint = next(filter(None, (term.why_unused(name) for term in terms)), None)
        if not hint or _is_restated(name, scope):
            if name in needed or _is_array(name, scope) or not (own or name in UNUSED_HINTS):
                continue
            hint = hint or UNUSED_HINTS.get(name) or _spelling_hint(name, scope)
        scope.warn(f"{name} has no effect on the likelihood", hint, statement.name.place)


def _always_acts(statement: tree.Syntax) -> bool:
    if isinstance(statement, tree.Binding):
        value = statement.value
        truths = isinstance(value, tree.Call) and value.function.text == "true_values"
        return truths or statement.keyword == "event"
    return isinstance(statement, tree.Observe | tree.Directive | tree.Prior)


def reached(first: Iterable[str], scope: Scope) -> set[str]:
    """These names, and all that they depend on."""
    found: set[str] = set()
    pending = list(first)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += [*scope.implied.get(name, ()), *roots(name, scope.derivations)]
            if name in scope.declarations:
                pending += _mentions(scope.declarations[name], scope)
    return found


def _all_mentions(statements: Iterable[tree.Syntax], scope: Scope) -> Iterator[str]:
    for statement in statements:
        yield from _mentions(statement, scope)
        if isinstance(statement, tree.Binding):
            yield statement.name.text


def _mentions(statement: tree.Syntax, scope: Scope) -> set[str]:
    """The statement's free names. Arguments and a population's variables shadow the model's."""
    hidden: set[str] = set()
    if isinstance(statement, tree.Definition):
        hidden = {word.text for word in (*statement.arguments, *statement.variables)}
    elif isinstance(statement, tree.Population):
        hidden = {target.name.text for line in statement.lines for target in line.targets}
        hidden |= {each.name.text for each in statement.relations}
        hidden |= plan(hidden).keys()
    parts = list(statement.walk())
    # A list of coordinates names an event's variables, and takes no value from the model.
    lists = (each for each in parts if isinstance(each, tree.Keyword) and each.name.text == "over")
    coordinates = {part for each in lists for part in each.walk()}
    bound = () if "integral" in scope.declarations else tree.bound_names(statement)
    names = (each for each in parts if isinstance(each, tree.Name) and each not in bound)
    free = {each.text for each in names if not (each in coordinates and each.text in STANDARD)}
    return free - hidden


def _is_restated(name: str, scope: Scope) -> bool:
    """Whether it follows from the other standard names, with which it is checked to agree."""
    return name in plan([other for other in declared_standard(scope) if other != name])


def _is_array(name: str, scope: Scope) -> bool:
    """A derived vector counts as an output, as a derived number does."""
    value = scope.values.get(name)
    return isinstance(value, Quantity) and bool(value.node.axes and value.node.inputs)


def _spelling_hint(name: str, scope: Scope) -> str:
    """A model that uses standard names implicitly may have misspelt one."""
    spare = STANDARD.keys() - scope.declarations.keys()
    typo = scope.implied and name not in STANDARD and closest(name, spare)
    return "use it, or remove it" + f"; is it meant to be {typo}?" * bool(typo)


def _warn_of_arguments(definition: tree.Definition, scope: Scope) -> None:
    used = {each.text for each in definition.body.walk() if isinstance(each, tree.Name)}
    for word in definition.arguments:
        if word.text not in used:
            hint = "use it, or remove it"
            if word.text in STANDARD:
                hint = f"a signal takes the model's own, unless it says {word.text} = {word.text}"
            message = f"{definition.name.text} does not use its argument {word.text}"
            scope.warn(message, hint, word.place)
