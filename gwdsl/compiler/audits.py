"""Checks of the likelihood: that it uses each parameter, and is a number where the prior allows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gwdsl.compiler.catalog_audits import check_catalog
from gwdsl.compiler.draws import UNDEFINED, Draws
from gwdsl.compiler.outputs import Column
from gwdsl.compiler.scope import Scope
from gwdsl.compiler.strain_audits import check_noise, check_strain
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Diagnostic, Place, fault, nearest
from gwdsl.graph.functions import equal
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.term import GraphTerm, Term
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree


def refuse_unused(
    prior: Prior, terms: Sequence[Term], columns: Mapping[str, Column], scope: Scope
) -> None:
    """A parameter is used if the likelihood, or the prior of one that is used, depends on it."""
    used = set().union(*(term.inputs for term in terms))
    ties = [(requirement.inputs, requirement.inputs) for requirement in prior.requirements]
    ties += [(frozenset([each.name]), each.parents) for each in prior.parameters]
    while more := {name for first, others in ties if first & used for name in others} - used:
        used |= more
    lets = [
        c for name, c in columns.items() if isinstance(scope.declarations.get(name), tree.Binding)
    ]
    # The elements of a vector count together.
    vectors = {name.split("[")[0] for name in used}
    for parameter in prior.parameters:
        name = parameter.name.split("[")[0]
        if name in vectors:
            continue
        statement = scope.declarations[name]
        assert isinstance(statement, tree.Prior)
        place = next(target.place for target in statement.targets if target.name.text == name)
        if any(parameter.name in column.node.inputs for column in lets):
            message = f"no observation depends on {name}, so its posterior will be its prior"
            scope.warn(message, "use it in an observe statement, if that is what you meant", place)
        else:
            spare = STANDARD.keys() - scope.declarations.keys() if name not in STANDARD else ()
            mend = nearest(name, spare, "use it, or remove it")
            scope.report(Diagnostic(f"nothing depends on the parameter {name}", mend, place))


def check_term(term: Term, prior: Prior, draws: Draws, scope: Scope, place: Place) -> Term:
    """The term is a number where it is tried. A strain term learns when its signal can arrive."""
    if isinstance(term, CatalogTerm):
        return check_catalog(term, prior, draws, scope, place)
    assert isinstance(term, GraphTerm | NoiseTerm)
    if isinstance(term, StrainTerm):
        term = check_strain(term, draws, scope)
    if isinstance(term, NoiseTerm):
        term = check_noise(term, draws, scope, place)
    count = 1 if isinstance(term, StrainTerm) else min(16, draws.count)
    undefined = draws.of(~equal(term.log_likelihood, term.log_likelihood), count)
    if isinstance(term, StrainTerm):
        _refuse_ignored_tides(term, draws)
    if undefined.any():
        where = draws.describe(int(undefined.argmax()), term.log_likelihood.inputs)
        raise fault(f"this likelihood is not a number {where}", UNDEFINED)
    return term


def _refuse_ignored_tides(term: StrainTerm, draws: Draws) -> None:
    for binary in term.signal.binaries:
        if "lambda_2" in binary.arguments and any(
            draws.of(binary.arguments[f"lambda_{i}"]).any() for i in (1, 2)
        ):
            stiffer = replace(
                binary,
                arguments={**binary.arguments, "lambda_2": binary.arguments["lambda_2"] + 50},
            )
            plus, other = (draws.of(each.on(term.network.grid)[0], 1) for each in (binary, stiffer))
            if np.array_equal(plus, other):
                mend = "use a tidal approximant such as IMRPhenomD_NRTidalv2, or remove them"
                raise fault(f"{binary.approximant.name} ignores lambda_1 and lambda_2", mend)
