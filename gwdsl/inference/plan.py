"""The choice of a sampler for a model, with the samplers that take over if it gives up."""

from dataclasses import dataclass, replace

from gwdsl.compiler.checked import Checked
from gwdsl.errors import error, nearest
from gwdsl.likelihoods.differentiability import obstacle, refusal
from gwdsl.samplers.sampler import Sampler

# The most parameters for a fitted proposal: in a hierarchy, whose tails are heavy; otherwise; and
# if there is no gradient to follow instead.
_FEW_IN_A_HIERARCHY, _FEW, _FEW_WITHOUT_GRADIENT = 10, 20, 30
_MANY = 50  # the most for which nested sampling is worth waiting for


@dataclass(frozen=True)
class Plan:
    sampler: Sampler
    fallbacks: tuple[Sampler, ...]  # in order; each runs if those before it give up
    reason: str
    # Whether a sampler also gives up if its run has not converged, or has no evidence.
    strict: bool = True


def plan_for(checked: Checked, name: str | None = None) -> Plan:
    """The sampler called `name`; otherwise the model's own; otherwise the one that suits it."""
    samplers, stated = checked.library.samplers, checked.sampler
    if name is not None and not (stated and name == stated.name):
        if name not in samplers:
            raise error(f"there is no sampler {name}", nearest(str(name), samplers))
        stated = replace(samplers[name](), seed=checked.seed)
    if stated and stated.needs_gradient and (reason := obstacle(checked.sampled, checked.terms)):
        raise refusal(reason)
    if stated:
        last_resort = (samplers["dynesty"](),) * stated.may_give_up
        return Plan(stated, last_resort, "The model asks for it.")
    (first, *others), reason = _suited(checked)
    fallbacks = tuple(samplers[each]() for each in others)
    return Plan(samplers[first](), fallbacks, reason, len(checked.sampled.columns) <= _MANY)


def _suited(checked: Checked) -> tuple[list[str], str]:
    """The names of the samplers to try, and the reason for the first."""
    if any(term.suits_surrogate for term in checked.terms) and len(checked.sampled.columns) <= _FEW:
        reason = "Its waveforms are costly, and a surrogate can choose where to compute them."
        return ["importance", "dynesty"], reason
    if any(term.has_noise_hypothesis for term in checked.terms):
        return ["dynesty"], "The posterior of a signal in noise usually has many modes."
    if discrete := [each.name for each in checked.sampled.parameters if each.distribution.discrete]:
        return ["dynesty"], f"{discrete[0]} is discrete, so the likelihood has plateaus."
    count, why_not = len(checked.sampled.columns), obstacle(checked.sampled, checked.terms)
    hierarchy = any(each.parents and each.node.axes for each in checked.sampled.parameters)
    if count <= (_FEW_WITHOUT_GRADIENT if why_not else _FEW_IN_A_HIERARCHY if hierarchy else _FEW):
        reason = "With so few parameters, a proposal fitted to the posterior needs few calls."
        return ["importance", *["nuts"] * (not why_not), "dynesty"], reason
    if why_not:
        return ["dynesty"], f"There are {count} parameters, and no gradient, since {why_not}."
    return ["nuts", "dynesty"], f"With {count:,} parameters, following the gradient is far faster."
