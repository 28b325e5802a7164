"""`marginalize`: hand each named parameter to the one term that can integrate it out."""

from dataclasses import replace

from gwdsl.compiler.scope import Scope
from gwdsl.compiler.standard import cosmology_of, standard_node
from gwdsl.distributions.prior import Parameter, Prior, Values
from gwdsl.errors import fault, listing, nearest
from gwdsl.likelihoods.population.rate import RateIntegral
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain import proofs
from gwdsl.likelihoods.strain.proofs import refusal
from gwdsl.likelihoods.strain.term import StrainTerm
from gwdsl.likelihoods.term import Term
from gwdsl.physics.conversions import roots
from gwdsl.syntax import tree

_SUPPORTED = ("geocent_time", "phase", "luminosity_distance", "redshift", "rate")


def check_name(word: tree.Word, scope: Scope) -> None:
    """What can be said of the name before the model has been lowered."""
    name, declared = word.text, scope.declarations.get(word.text)
    if name == "extrinsic" and not declared:
        mend = "write marginalize phase, luminosity_distance, geocent_time"
        raise fault("this release cannot marginalize every extrinsic parameter at once", mend)
    if name in _SUPPORTED and name in scope.derivations:
        origins = listing(sorted(roots(name, scope.derivations)))
        raise fault(
            f"{name} has no prior of its own: it follows from {origins}",
            "name the declared parameter",
        )
    if isinstance(declared, tree.Binding) or (declared is None and scope.complete):
        names = [key for key, each in scope.declarations.items() if isinstance(each, tree.Prior)]
        aliases = {"time": "geocent_time", "distance": "luminosity_distance"}
        mend = nearest(aliases.get(name, name), names, "declare it with param, or remove it here")
        raise fault(f"{name} is not a parameter", mend)
    if name not in _SUPPORTED and isinstance(declared, tree.Prior):
        raise refusal(name, f"gwdsl integrates over {listing(_SUPPORTED)} only")


def marginalize(
    word: tree.Word, prior: Prior, terms: list[Term], draws: Values, scope: Scope
) -> None:
    """Replace, in `terms`, the one that depends on the parameter."""
    name = word.text
    (parameter,) = (each for each in prior.parameters if each.name == name)
    users = [index for index, term in enumerate(terms) if name in term.inputs]
    if len(users) > 1:
        raise refusal(name, "more than one observe statement depends on it")
    term = terms[users[0]] if users else None
    if name == "rate" and isinstance(term, CatalogTerm):
        _require_independence(parameter, prior)
        if name in replace(term, rate=None).inputs:
            raise refusal(name, "the population or the selection depends on it")
        integral = RateIntegral(parameter.distribution, len(term.catalog.names))
        terms[users[0]] = replace(term, marginal=integral)
        return
    if name == "rate" or not isinstance(term, StrainTerm):
        user = "catalogue" if name == "rate" else "strain likelihood"
        raise refusal(name, f"no {user} depends on it")
    _require_independence(parameter, prior)

    signal, network, marginals = term.signal, term.network, term.marginals
    if name == "geocent_time":
        line = proofs.prove_time(parameter, signal, network)
        reach = line.reference - network.start + line.edges[[0, -1]]
        term = replace(term, times=(min(term.times[0], reach[0]), max(term.times[1], reach[1])))
        marginals = replace(marginals, time=line)
    elif name == "phase":
        marginals = replace(marginals, phase=proofs.prove_phase(parameter, signal, network, draws))
    else:
        distance = standard_node("luminosity_distance", scope, word.place)
        cosmology = cosmology_of(scope, word.place)
        line = proofs.prove_distance(parameter, distance, signal, network, cosmology)
        marginals = replace(marginals, distance=line)
    terms[users[0]] = replace(term, marginals=marginals)


def _require_independence(parameter: Parameter, prior: Prior) -> None:
    name = parameter.name
    if parameter.distribution.discrete:
        raise refusal(name, "its prior is discrete")
    if parameter.parents:
        raise refusal(name, f"its prior depends on {listing(sorted(parameter.parents))}")
    if children := [other.name for other in prior.parameters if name in other.parents]:
        raise refusal(name, f"the prior of {listing(children)} depends on it")
    if any(name in requirement.inputs for requirement in prior.requirements):
        raise refusal(name, "a require statement involves it", "cut its prior with in [low, high]")
