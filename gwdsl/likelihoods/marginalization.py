"""Assigns each marginalized parameter to the one likelihood term that depends on it."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

from gwdsl.distributions.prior import Prior
from gwdsl.errors import ModelError
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.likelihoods.term import Term


@dataclass(frozen=True, eq=False)
class Marginalization:
    terms: tuple[Term, ...]
    context: PriorContext
    kinds: tuple[type[Term], ...]  # every kind of term in the language
    names: tuple[str, ...] = ()  # of the parameters that are integrated out

    @property
    def sampled(self) -> Prior:
        prior = self.context.prior.without(self.names)
        for term in self.terms:
            prior = term.marginal_prior(prior, self.names)
        return prior

    def over(self, names: Collection[str]) -> Marginalization:
        """With one more parameter integrated out, or one of the `groups`."""
        name = min(names)
        users = [term for term in self.terms if not term.inputs.isdisjoint(names)]
        if len(users) > 1:
            raise refusal(name, "more than one observe statement depends on it")
        able = [kind for kind in self.kinds if name in kind.scalars()]
        if not users or (able and name not in users[0].scalars()):
            raise refusal(name, f"no {able[0].title if able else Term.title} depends on it")
        shared = frozenset(n for term in self.terms if term is not users[0] for n in term.inputs)
        new, context = users[0].marginalize(
            names, replace(self.context, shared=shared | self.context.kept)
        )
        terms = tuple(new if term is users[0] else term for term in self.terms)
        return replace(self, terms=terms, context=context, names=(*self.names, *names))

    def groups(self, names: Collection[str]) -> list[list[str]]:
        """`names`, grouped and ordered as `over` needs them."""
        alone = [name for kind in self.kinds for name in kind.marginalized_alone if name in names]
        rest = [name for name in names if name not in alone]
        return [[name] for name in dict.fromkeys(alone)] + [rest] * bool(rest)

    def candidates(self) -> list[str]:
        names = (name for term in self.terms for name in term.marginalizable(self.context))
        return [
            name for name in dict.fromkeys(names) if name not in {*self.names, *self.context.kept}
        ]

    def unused(self) -> list[str]:
        """The parameters that could be marginalized, and are not."""
        names, further = self.candidates(), self
        scalars = [name for name in names if any(name in kind.scalars() for kind in self.kinds)]
        for group in self.groups(scalars) + self.groups([n for n in names if n not in scalars]):
            with suppress(ModelError):
                further = further.over(group)
        return list(further.names[len(self.names) :])
