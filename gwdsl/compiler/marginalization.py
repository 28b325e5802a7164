"""`marginalize`: hand each named parameter to the one term that can integrate it out."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from gwdsl.compiler.scope import Scope
from gwdsl.compiler.source_frame import DetectorFrame, to_detector_frame
from gwdsl.distributions.prior import Parameter, Prior, Values
from gwdsl.errors import ModelError, Place, fault, listing, nearest
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.population.rate import RateIntegral
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain import proofs
from gwdsl.likelihoods.strain.marginals import Phase
from gwdsl.likelihoods.strain.proofs import refusal
from gwdsl.likelihoods.strain.signal import Binary
from gwdsl.likelihoods.strain.term import StrainTerm
from gwdsl.likelihoods.term import Term
from gwdsl.physics.conversions import roots
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree

EXTRINSIC = "extrinsic"
_DISTANCES, _SKY = ("luminosity_distance", "redshift"), ("ra", "dec", "sin_dec", "psi")
_INCLINATIONS = ("theta_jn", "cos_theta_jn")
_ALONE = (*_DISTANCES, "geocent_time", "phase", "rate")  # the others are drawn together
_SUPPORTED = (*_ALONE, *_SKY, *_INCLINATIONS)


def check_name(word: tree.Word, scope: Scope) -> None:
    """What can be said of the name before the model has been lowered."""
    name, declared = word.text, scope.declarations.get(word.text)
    if name == EXTRINSIC and not declared:
        return
    if name in _SUPPORTED and name in scope.derivations:
        origins = listing(sorted(roots(name, scope.derivations)))
        raise fault(
            f"{name} has no prior of its own: it follows from {origins}",
            "name the declared parameter",
        )
    other_kind = isinstance(declared, tree.Binding | tree.Definition | tree.Population)
    if other_kind or (declared is None and scope.complete):
        names = [key for key, each in scope.declarations.items() if isinstance(each, tree.Prior)]
        aliases = {"time": "geocent_time", "distance": "luminosity_distance"}
        mend = "declare it with param, or remove it here"
        raise fault(
            f"{name} is not a parameter",
            nearest(aliases.get(name, name), [*names, EXTRINSIC], mend),
        )
    if isinstance(declared, tree.Prior) and name not in _SUPPORTED:
        target = next(each for each in declared.targets if each.name.text == name)
        if target.size is None:
            raise _unsupported(name)


def _unsupported(name: str) -> ModelError:
    kinds = "extrinsic parameters, the vectors of a calibration envelope, and a catalogue's rate"
    return refusal(name, f"gwdsl integrates only over {kinds}")


@dataclass(frozen=True, eq=False)
class Integrals:
    """A model's terms, with some of its parameters integrated out."""

    prior: Prior  # of what the terms depend on
    terms: tuple[Term, ...]
    cosmology: Cosmology
    draws: Values  # from the prior, on which to try the waveforms
    names: tuple[str, ...] = ()
    frame: DetectorFrame | None = None  # if the masses had to be restated

    @property
    def sampled(self) -> Prior:
        rest = self.prior.without(self.names)
        return self.frame.marginal(rest, self.names) if self.frame else rest

    def over(self, names: Collection[str]) -> Integrals:
        """With one more parameter integrated out, or a group that is drawn together."""
        name = min(names)
        users = [i for i, term in enumerate(self.terms) if not term.inputs.isdisjoint(names)]
        if len(users) > 1:
            raise refusal(name, "more than one observe statement depends on it")
        term, changed = self.terms[users[0]] if users else None, self
        parameter = self._parameter(name)
        if name == "rate" and isinstance(term, CatalogTerm):
            self._require_independence(names)
            if name in replace(term, rate=None).inputs:
                raise refusal(name, "the population or the selection depends on it")
            integral = RateIntegral(parameter.distribution, len(term.catalog.names))
            term = replace(term, marginal=integral)
        elif name == "rate" or not isinstance(term, StrainTerm):
            user = "catalogue" if name == "rate" else "strain likelihood"
            raise refusal(name, f"no {user} depends on it")
        elif tied := sorted(term.whittle.scale.inputs.intersection(names)):
            raise refusal(tied[0], "the noise depends on it")
        elif name in _DISTANCES:
            changed, term = self._over_distance(parameter, term)
        else:
            self._require_independence(names)
            term = self._over_one(parameter, term) if name in _ALONE else self._drawn(names, term)
        terms = tuple(term if i == users[0] else each for i, each in enumerate(self.terms))
        return replace(changed, terms=terms, names=(*self.names, *names))

    def extrinsic(self) -> list[str]:
        """What that word stands for, if the priors and the signal allow."""
        strains = [term for term in self.terms if isinstance(term, StrainTerm)]
        free = {name for term in strains for name in term.inputs} - {*self.names, "rate"}
        if not all(proofs.inclines_simply(t.signal, t.network, self.draws) for t in strains):
            free -= {*_INCLINATIONS}
        return [name for name in _SUPPORTED if name in free]

    def unused(self) -> list[str]:
        """The parameters that could be marginalized, and are not."""
        strains = [term for term in self.terms if isinstance(term, StrainTerm)]
        vectors = sorted(name for term in strains for name in term.signal.envelope_inputs)
        rate = {"rate"}.intersection(self.prior.columns)
        further = self
        for names in filter(None, [*_groups([*self.extrinsic(), *rate]), vectors]):
            with suppress(ModelError):
                further = further if {*names} & {*self.names} else further.over(names)
        return [name for name in further.names if name not in self.names]

    def _parameter(self, name: str) -> Parameter:
        return next(each for each in self.prior.parameters if each.name == name)

    def _over_one(self, parameter: Parameter, term: StrainTerm) -> StrainTerm:
        signal, network, marginals = term.signal, term.network, term.marginals
        if parameter.name == "phase":
            found = proofs.prove_phase(parameter, signal, network, self.draws)
            if isinstance(found, Phase):
                return replace(term, marginals=replace(marginals, phase=found))
            return replace(term, marginals=replace(marginals, harmonics=found))
        line = proofs.prove_time(parameter, signal, network)
        reach = line.reference - network.start + line.edges[[0, -1]]
        times = min(term.times[0], reach[0]), max(term.times[1], reach[1])
        return replace(term, times=times, marginals=replace(marginals, time=line))

    def _over_distance(
        self, parameter: Parameter, term: StrainTerm
    ) -> tuple[Integrals, StrainTerm]:
        name, changed, distance = parameter.name, self, term.distance
        assert isinstance(distance, Node)
        if distance.inputs != {name}:
            raise refusal(name, "the cosmology that turns it into a distance varies")
        if parameter.parents or parameter.distribution.discrete:
            self._require_independence([name])
        masses = [each.chirp_mass for each in term.signal.binaries]
        if frame := any(name in mass.inputs for mass in masses) and to_detector_frame(
            parameter, self.prior, self.cosmology
        ):
            for other in self.terms:
                if other is not term and (shared := sorted(other.inputs & frame.masses.keys())):
                    raise refusal(name, f"another observe statement depends on {shared[0]}")
            draws = frame.restated(self.draws)
            term = replace(term, signal=frame.signal(term.signal, draws))
            term = replace(term, marginals=replace(term.marginals, source_frame=frame.conditional))
            changed = replace(self, prior=frame.cover, draws=draws, frame=frame)
        changed._require_independence([name])
        line = proofs.prove_distance(parameter, distance, term.signal, term.network, self.cosmology)
        return changed, replace(term, marginals=replace(term.marginals, distance=line))

    def _drawn(self, names: Collection[str], term: StrainTerm) -> StrainTerm:
        names = {*names, *(each.name for each in term.marginals.drawn.parameters)}
        vectors = term.signal.envelope_inputs
        if unknown := sorted(names - vectors - {*_SUPPORTED}):
            raise _unsupported(unknown[0])
        inclined = sorted(names.intersection(_INCLINATIONS))
        if inclined and not proofs.inclines_simply(term.signal, term.network, self.draws):
            reason = "it changes the signal's shape, as happens with higher modes or precession"
            raise refusal(inclined[0], reason)
        marginals = replace(
            term.marginals,
            drawn=self.prior.without({each.name for each in self.prior.parameters} - names),
            sky=bool(names - vectors),
            inclination=bool(inclined),
            calibration=bool(names & vectors),
        )
        term = replace(term, marginals=marginals)
        proofs.prove_expansion(term.expansion, names)
        return term

    def _require_independence(self, names: Collection[str]) -> None:
        for name in sorted(names):
            parameter = self._parameter(name)
            if parameter.distribution.discrete and name in _ALONE:
                raise refusal(name, "its prior is discrete")
            if parents := sorted(parameter.parents.difference(names)):
                raise refusal(name, f"its prior depends on {listing(parents)}")
            children = [p.name for p in self.prior.parameters if name in p.parents]
            if others := [child for child in children if child not in names]:
                raise refusal(name, f"the prior of {listing(others)} depends on it")
            for inputs in (each.inputs for each in self.prior.requirements):
                if name in inputs and (name in _ALONE or not inputs.issubset(names)):
                    mend = "cut its prior with in [low, high]"
                    raise refusal(name, "a require statement involves it", mend)


def marginalize(words: Sequence[tree.Word], integrals: Integrals, scope: Scope) -> Integrals:
    """What the model names is a fault if it cannot be had; what `extrinsic` implies is left out."""
    named = {word.text: word.place for word in words if word.text in integrals.draws}
    places = dict(named)
    for word in words:
        if f"{word.text}[0]" in integrals.draws:
            with scope.recording(word.place):
                raise refusal(word.text, "its elements have a joint prior")
        if word.text == EXTRINSIC and EXTRINSIC not in scope.declarations:
            if not any(isinstance(term, StrainTerm) for term in integrals.terms):
                message = "this model has no signal, so it has no extrinsic parameters"
                raise fault(message, "remove this", word.place)
            places = dict.fromkeys(integrals.extrinsic(), word.place) | named
            _warn_of_other_names(integrals, scope, word.place)
    for group in _groups(places):
        needed = [name for name in group if name in named]
        place, reason = places[(needed or group)[0]], ""
        upright = [name for name in group if name not in _INCLINATIONS or name in named]
        for names in (group, upright, needed):
            if names == needed:
                integrals = names and scope.attempt(place, integrals.over, names) or integrals
                break
            try:
                integrals = integrals.over(names)
                break
            except ModelError as error:
                reason = error.diagnostics[0].message
        if (left := [name for name in group if name not in names]) and not scope.failed:
            mend = "to say that you mean this, name the other parameters in place of extrinsic"
            scope.warn(f"{reason}; so {listing(left)} will be sampled", mend, place)
    return integrals


def _warn_of_other_names(integrals: Integrals, scope: Scope, place: Place) -> None:
    """`extrinsic` knows parameters by their standard names alone."""
    outer: set[str] = set()
    inner = set(STANDARD)
    for term in integrals.terms:
        for each in term.signal.components if isinstance(term, StrainTerm) else ():
            nodes = [each.ra, each.dec, each.psi, each.time]
            if isinstance(binary := each.source, Binary):
                shape = dict(binary.arguments)
                nodes += [shape.pop("theta_jn"), shape.pop("phase")]
                nodes += [binary.distance] * (len(binary.distance.inputs) == 1)
                inner.update(*(node.inputs for node in shape.values()))
            outer.update(*(node.inputs for node in nodes))
    if left := sorted(outer - inner):
        message = f"extrinsic covers only standard names, so {listing(left)} will be sampled"
        hint = "declare them under their standard names, or marginalize the others by name"
        scope.warn(message, hint, place)
    elif not integrals.extrinsic() and not scope.extras.constants.keys() & {*_SUPPORTED}:
        message = "this has no effect: no extrinsic parameter is free to be marginalized"
        scope.warn(message, "remove it", place)


def _groups(names: Collection[str]) -> list[list[str]]:
    """As `Integrals.over` takes them, and in the order that it needs."""
    alone = [[name] for name in _ALONE if name in names]
    return [*alone, *filter(None, [[name for name in names if name not in _ALONE]])]
