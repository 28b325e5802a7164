"""Warnings for what a model declares, and nothing then uses."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from gwdsl.compiler.scope import Scope
from gwdsl.compiler.standard import declared_standard
from gwdsl.compiler.values import Quantity
from gwdsl.errors import closest
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain.term import StrainTerm
from gwdsl.likelihoods.term import Term
from gwdsl.physics.conversions import plan, roots
from gwdsl.physics.names import OF_THE_UNIVERSE, STANDARD
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document

# Names that act on a waveform in bilby, LAL or PyCBC, and are not standard here.
_ELSEWHERE = re.compile(
    r"(log_?(10)?_?)?ecc(entricity)?|mean_(per_)?ano(maly)?|(spin|s)_?[12]_?[xyz]|phi_[12]|iota"
    r"|(mass|lambda|spin|a|chi|tilt)[12]|inclination|coa_phase|d(chi|alpha|beta|sigma)_?\d\w?"
    r"|d_?quad_?mon_?[12]|(reference|minimum|maximum)_frequency|f_(ref|low|min|max)|mode_array",
    re.IGNORECASE,
)


def warn_of_unused(
    document: Document, terms: Sequence[Term], columns: Collection[str], scope: Scope
) -> None:
    """`columns` are those of the result."""
    observes = [each for each in document.statements if _always_acts(each)]
    acting = _reached([*scope.implied.get("", ()), *_all_mentions(observes)], scope)
    needed = _reached([*acting, *columns], scope)
    has_signal = any(isinstance(term, StrainTerm) for term in terms)
    has_catalog = any(isinstance(term, CatalogTerm) for term in terms)
    for name, statement in scope.declarations.items():
        # A file that others import too may hold more than this model needs.
        own = statement.place.source is document.sources[0]
        if isinstance(statement, tree.Definition) and (own or name in needed):
            _warn_of_arguments(statement, scope)
        if name in acting or not isinstance(statement, tree.Binding | tree.Population):
            continue
        if name in STANDARD and name not in OF_THE_UNIVERSE:
            physical = (has_signal or has_catalog) and not _is_restated(name, scope)
        else:
            physical = has_signal and bool(_ELSEWHERE.fullmatch(name))
        if physical or (name == "H0" or own) and name not in needed and not _is_array(name, scope):
            hint = _hint(name, has_signal, has_catalog, scope)
            scope.warn(f"{name} has no effect on the likelihood", hint, statement.name.place)


def _always_acts(statement: tree.Syntax) -> bool:
    if isinstance(statement, tree.Binding):
        value = statement.value
        return isinstance(value, tree.Call) and value.function.text == "true_values"
    return isinstance(statement, tree.Observe | tree.Directive | tree.Prior)


def _reached(first: Iterable[str], scope: Scope) -> set[str]:
    """These names, and all that they rest on."""
    found: set[str] = set()
    pending = list(first)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += [*scope.implied.get(name, ()), *roots(name, scope.derivations)]
            if name in scope.declarations:
                pending += _mentions(scope.declarations[name])
    return found


def _all_mentions(statements: Iterable[tree.Syntax]) -> Iterator[str]:
    for statement in statements:
        yield from _mentions(statement)
        if isinstance(statement, tree.Binding):
            yield statement.name.text


def _mentions(statement: tree.Syntax) -> set[str]:
    """The model's names in it. Arguments, and the variables of a population, hide those."""
    hidden: set[str] = set()
    if isinstance(statement, tree.Definition):
        hidden = {word.text for word in (*statement.arguments, *statement.variables)}
    elif isinstance(statement, tree.Population):
        hidden = {target.name.text for line in statement.lines for target in line.targets}
        hidden |= plan(hidden).keys()
    parts = list(statement.walk())
    # A list of coordinates names an event's variables, and takes no value from the model.
    lists = (each for each in parts if isinstance(each, tree.Keyword) and each.name.text == "over")
    coordinates = {part for each in lists for part in each.walk()}
    names = (each for each in parts if isinstance(each, tree.Name))
    return {
        each.text for each in names if not (each in coordinates and each.text in STANDARD)
    } - hidden


def _is_restated(name: str, scope: Scope) -> bool:
    """Whether it follows from the other standard names, with which it is checked to agree."""
    return name in plan([other for other in declared_standard(scope) if other != name])


def _is_array(name: str, scope: Scope) -> bool:
    """A derived vector is written for its own sake, as a derived number is."""
    value = scope.values.get(name)
    return isinstance(value, Quantity) and bool(value.node.axes and value.node.inputs)


def _hint(name: str, has_signal: bool, has_catalog: bool, scope: Scope) -> str:
    if name == "H0":
        return "for the cosmology to use it, write cosmology FlatLambdaCDM(H0, 0.3)"
    if name in STANDARD and has_catalog:
        return f"to model each event's {name}, give it a line in the population; or remove this"
    if name in STANDARD:
        return "the signal states its own value, or has no use for one; remove or rename this"
    if name in ("reference_frequency", "minimum_frequency"):
        return f"pass it on, as in cbc(..., {name} = {name})"
    if has_signal and (slip := closest(name, STANDARD.keys() - scope.declarations.keys())):
        return f"use it, or remove it; is it meant to be {slip}?"
    return "use it, or remove it" + "; cbc takes standard names alone" * has_signal


def _warn_of_arguments(definition: tree.Definition, scope: Scope) -> None:
    used = {each.text for each in definition.body.walk() if isinstance(each, tree.Name)}
    for word in definition.arguments:
        if word.text not in used:
            hint = "use it, or remove it"
            if word.text in STANDARD:
                hint = f"a signal takes the model's own, unless it says {word.text} = {word.text}"
            message = f"{definition.name.text} does not use its argument {word.text}"
            scope.warn(message, hint, word.place)
