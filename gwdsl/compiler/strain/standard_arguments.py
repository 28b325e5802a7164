"""The standard parameters of a signal: from its call, or else from the model."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Reported
from gwdsl.compiler.core.standard_names import (
    apply_rule,
    declare_hint,
    declared_standard,
    missing_names,
    standard_node,
)
from gwdsl.compiler.core.values import Expr
from gwdsl.errors import closest, error, listing, nearest
from gwdsl.graph.nodes import Node, constant
from gwdsl.likelihoods.strain.model.signal import Component, Signal
from gwdsl.likelihoods.strain.model.sources import Source
from gwdsl.physics.conversions import plan, roots
from gwdsl.physics.names import STANDARD

PLACEMENT = ("ra", "dec", "psi", "geocent_time")


def placed(source: Source, nodes: Mapping[str, Node]) -> Signal:
    ra, dec, psi, time = (nodes[name] for name in PLACEMENT)
    return Signal((Component(source, constant(1.0), ra, dec, psi, time),))


def standard_nodes(
    call: CallSite, wanted: Sequence[str], stated: Mapping[str, Expr], others: Iterable[str] = ()
) -> dict[str, Node]:
    """Each wanted name: from the call's own arguments if possible, and otherwise from the model.

    `others` are the further arguments that the function takes, for a hint.
    """
    scope, places = call.scope, {word.text: word.place for word, _ in call.keywords}
    if "frequency" in scope.declarations:
        hint = "rename it: in a model with a signal, frequency is the signal's own variable"
        raise error("frequency is declared", hint, scope.declarations["frequency"].place)
    for name in stated.keys() - STANDARD.keys():
        hint = nearest(name, [*STANDARD, *others], f"it takes standard names, such as {wanted[0]}")
        raise error(f"{call.name} has no argument named {name}", hint, places[name])

    inherited = [name for name in declared_standard(scope) if name not in stated]
    steps = plan([*inherited, *stated], stated) if stated else scope.derivations
    known, missing = [*inherited, *stated], []
    for name in wanted:
        if name not in known and name not in plan(known):
            missing += (needed := missing_names(name, known))
            known += needed
    if missing:
        if not scope.complete:
            raise Reported
        typo = closest(missing[0], scope.declarations.keys() - STANDARD.keys())
        hint = declare_hint(missing) + f"; is {typo} meant to be {missing[0]}?" * bool(typo)
        raise error(f"{call.name} needs {listing(missing)}", hint)

    origins = {name: roots(name, steps) for name in wanted}
    for name in stated:
        mixed = [each for each in origins.values() if name in each and each - stated.keys()]
        if not any(name in each for each in origins.values()):
            raise error(f"{call.name} has no use for {name} here", "remove it", places[name])
        if mixed and name in plan(inherited):
            message = (
                f"{name} also follows from the model's parameters, so it is unclear which to keep"
            )
            raise error(message, "give the call a complete set, such as both masses", places[name])

    @cache
    def node_of(name: str) -> Node:
        if name in stated:
            return stated[name].without_frequency().scalar().real(STANDARD[name].dimension)
        if roots(name, steps) & stated.keys():
            return apply_rule(steps[name], node_of, scope, call.place)
        scope.imply(name)
        return standard_node(name, scope, call.place)

    return dict(zip(wanted, scope.each(node_of, wanted, call.place), strict=True))
