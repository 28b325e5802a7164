"""The sampler's coordinates, and its route."""

from collections.abc import Iterator
from dataclasses import asdict

from gwdsl.compiler.checked import Checked
from gwdsl.explain.choices.choice import Choice
from gwdsl.inference.likelihood import Likelihood

_COORDINATES, _SAMPLER = "Sampling coordinates", "Sampler"


def coordinates(checked: Checked) -> Iterator[Choice]:
    prior = checked.sampled
    if not prior.parameters:
        return
    count = len(prior.columns)
    yield Choice(
        _COORDINATES,
        [],
        f"the unit cube in {count} dimension{'s' * (count > 1)}, which the prior's quantiles map "
        "to the parameters",
    )
    if children := [each.name for each in prior.parameters if each.parents]:
        reason = "Each prior depends on other parameters, and this undoes any funnel."
        yield Choice(_COORDINATES, children, "as quantiles, given their parents", reason)
    if periodic := [each.name for each in prior.parameters if each.period]:
        yield Choice(_COORDINATES, periodic, "periodic", "Each prior spans whole periods.")
    for mapping in next(filter(None, (term.coordinates(prior) for term in checked.terms)), []):
        columns, how, why = mapping.explained()
        names = [prior.columns[each] for each in columns]
        yield Choice(_COORDINATES, names, how, f"{why} The map preserves volume.")


def route(checked: Checked, likelihood: Likelihood) -> Iterator[Choice]:
    if not any(each.log_likelihood.inputs for each in likelihood.evaluations):
        reason = (
            "The likelihood depends on nothing that is sampled, so its one value is the evidence."
        )
        yield Choice(_SAMPLER, [], "none: draws come straight from the prior", reason)
        return
    settings = checked.sampler
    defaults = asdict(type(settings)())
    changed = [f"{key} = {x}" for key, x in asdict(settings).items() if x != defaults[key]]
    name = settings.name + f" ({', '.join(changed)})" * bool(changed)
    stated = "The model asks for it" if checked.document.directives("sampler") else "The default"
    if likelihood.random and settings.pilot():
        yield Choice(
            _SAMPLER,
            [],
            f"{name} explores, and importance sampling gives the samples and the evidence",
            "The likelihood is a Monte Carlo estimate, and independent draws leave it unbiased. "
            f"If too few of them count, {settings.name} runs again in full.",
        )
    else:
        gives = "the evidence as well as samples" if settings.gives_evidence else "no evidence"
        yield Choice(_SAMPLER, [], name, f"{stated}. It gives {gives}.")
    if likelihood.costly and settings.uses_surrogate:
        yield Choice(
            _SAMPLER,
            [],
            "a surrogate of the likelihood proposes most moves",
            "Each call is costly. The true likelihood accepts or refuses every move.",
        )
    if likelihood.method:
        yield Choice(
            _SAMPLER,
            [],
            f"the exact likelihood is compared at {likelihood.checks} samples",
            "If the fast path is off, it is refined or the samples are reweighted.",
        )
    yield Choice(
        _SAMPLER,
        [],
        "a search from many starts then looks for modes that were missed or misweighted",
        "Importance sampling repairs what it finds, or the run is marked as not converged.",
    )
