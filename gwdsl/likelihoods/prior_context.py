"""What a term must know about the rest of its model to marginalize a parameter."""

from collections.abc import Collection
from dataclasses import dataclass

from gwdsl.distributions.families.fields import GaussianField
from gwdsl.distributions.prior import Parameter, Prior, Values
from gwdsl.errors import ModelError, error, listing
from gwdsl.physics.cosmology import Cosmology


def refusal(name: str, reason: str, hint: str = "") -> ModelError:
    remove = f"remove {name} from this statement, and it will be sampled"
    return error(
        f"{name} cannot be marginalized: {reason}", f"{hint}, or {remove}" if hint else remove
    )


@dataclass(frozen=True, eq=False)
class PriorContext:
    prior: Prior  # of what the terms depend on, marginalized parameters included
    cosmology: Cosmology
    draws: Values  # from that prior
    shared: frozenset[str] = frozenset()  # the parameters of the other terms
    implied: frozenset[str] = frozenset()  # those to marginalize that the model does not name
    kept: frozenset[str] = frozenset()  # those that an enclosing model needs to be sampled

    def parameter(self, name: str) -> Parameter:
        return next(each for each in self.prior.parameters if each.name == name)

    def require_independence(self, names: Collection[str], quadrature: bool = True) -> None:
        """The prior of `names` must factorize. For quadrature it must be continuous and uncut."""
        for name in sorted(names):
            parameter = self.parameter(name)
            if parameter.distribution.discrete and quadrature:
                raise refusal(name, "its prior is discrete")
            if isinstance(parameter.distribution, GaussianField):
                raise refusal(name, "its elements have a joint prior")
            if parents := sorted(parameter.parents.difference(names)):
                raise refusal(name, f"its prior depends on {listing(parents)}")
            children = [p.name for p in self.prior.parameters if name in p.parents]
            if others := [child for child in children if child not in names]:
                raise refusal(name, f"the prior of {listing(others)} depends on it")
            for inputs in (each.inputs for each in self.prior.requirements):
                if name in inputs and (quadrature or not inputs.issubset(names)):
                    hint = "cut its prior with in [low, high]"
                    raise refusal(name, "a require statement involves it", hint)
