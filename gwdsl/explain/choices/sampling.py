"""The sampler's coordinates, and the stages of a run."""

from collections.abc import Iterator
from dataclasses import asdict

from gwdsl.compiler.checked import Checked
from gwdsl.explain.choices.choice import Choice
from gwdsl.inference.likelihood import Likelihood
from gwdsl.inference.plan import plan_for
from gwdsl.likelihoods.term import cube_maps
from gwdsl.samplers.protocol import MAX_SEARCHED

_COORDINATES, _SAMPLER = "Sampling coordinates", "Sampler"


def coordinates(checked: Checked) -> Iterator[Choice]:
    prior = checked.sampled
    if not prior.parameters:
        return
    count, children = len(prior.columns), [each.name for each in prior.parameters if each.parents]
    if plan_for(checked).sampler.needs_gradient:
        yield Choice(_COORDINATES, [], "each parameter's range is mapped to the real line")
        if children:
            choice = "where Gaussian, between centred and non-centred, as warm-up finds best"
            reason = "These priors depend on other parameters, and either form can make a funnel."
            yield Choice(_COORDINATES, children, choice, reason)
        return
    cube = f"the unit cube in {count} dimension{'s' * (count > 1)}"
    yield Choice(_COORDINATES, [], f"{cube}, mapped to the parameters by the prior's inverse cdf")
    if children:
        reason = "These priors depend on other parameters; this non-centred form avoids a funnel."
        yield Choice(_COORDINATES, children, "as quantiles of their conditional priors", reason)
    if periodic := [each.name for each in prior.parameters if each.period]:
        yield Choice(_COORDINATES, periodic, "periodic", "Each prior spans whole periods.")
    for mapping in cube_maps(checked.terms, prior):
        columns, how, why = mapping.explained()
        names = [prior.columns[each] for each in columns]
        yield Choice(_COORDINATES, names, how, f"{why} The map preserves volume.")


def stages(checked: Checked, likelihood: Likelihood) -> Iterator[Choice]:
    if not any(each.log_likelihood.inputs for each in likelihood.evaluations):
        reason = "The likelihood depends on no sampled parameter, so its value is the evidence."
        yield Choice(_SAMPLER, [], "none: samples are drawn directly from the prior", reason)
        return
    plan = plan_for(checked)
    settings = plan.sampler
    defaults = asdict(type(settings)())
    changed = [f"{key} = {x}" for key, x in asdict(settings).items() if x != defaults[key]]
    name = settings.name + f" ({', '.join(changed)})" * bool(changed)
    if likelihood.random and settings.pilot():
        choice = f"a pilot run of {name}, then importance sampling for the samples and the evidence"
        reason = (
            "The likelihood is a Monte Carlo estimate, and independent draws keep it unbiased. "
        )
        if settings.may_give_up:
            choice = "importance nested sampling, with draws that a surrogate of ln L screens"
        else:
            reason += (
                f"If the effective sample size is too small, {settings.name} runs again in full."
            )
        yield Choice(_SAMPLER, [], choice, reason.strip())
    else:
        gives = "the evidence as well as samples" if settings.gives_evidence else "no evidence"
        yield Choice(_SAMPLER, [], name, f"{plan.reason} It gives {gives}.")
    for each in plan.fallbacks:
        unless = "" if each.weighs_modes else ", unless the cause is a second mode"
        choice = f"{each.name} takes over if that fails its diagnostics{unless}"
        yield Choice(_SAMPLER, [], choice, "The result names the sampler that gave it.")
    if likelihood.costly and settings.uses_surrogate:
        reason = "Each call is expensive. The true likelihood accepts or rejects every move."
        yield Choice(_SAMPLER, [], "a surrogate of the likelihood proposes most moves", reason)
    if likelihood.method:
        choice = f"the likelihood is checked against the exact one at {likelihood.checks} samples"
        reason = "If the approximation is inaccurate, it is refined or the samples are reweighted."
        yield Choice(_SAMPLER, [], choice, reason)
    if settings.needs_gradient and len(checked.sampled.columns) > MAX_SEARCHED:
        reason = "With so many parameters, only a disagreement of the chains can reveal one."
        yield Choice(_SAMPLER, [], "no search for a second mode", reason)
        return
    choice = "a search from many starting points then looks for missed or misweighted modes"
    reason = "Importance sampling corrects for such modes, or the run is marked as not converged."
    yield Choice(_SAMPLER, [], choice, reason)
