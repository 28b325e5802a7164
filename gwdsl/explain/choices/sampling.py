"""The sampler's coordinates, and its route."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

from gwdsl.compiler.checked import Checked
from gwdsl.explain.choices.choice import Choice
from gwdsl.likelihoods.term import Evaluation
from gwdsl.samplers.settings import Dynesty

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
        if slid := getattr(mapping, "columns", None):
            yield Choice(
                _COORDINATES,
                [prior.columns[each] for each in slid],
                "as the most sensitive detector sees the middle of its band",
                "That is what it measures, nearly whatever the masses. The map keeps volumes.",
            )
        else:
            yield Choice(
                _COORDINATES,
                [name for name in prior.columns if name in ("ra", "dec", "sin_dec")],
                "measured from the baseline between the two most sensitive detectors",
                "Their ring on the sky then becomes a line. The map keeps volumes.",
            )


def route(checked: Checked, evaluations: Sequence[Evaluation]) -> Iterator[Choice]:
    if not any(each.log_likelihood.inputs for each in evaluations):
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
    if not isinstance(settings, Dynesty):
        yield Choice(_SAMPLER, [], name, f"{stated}. It gives no evidence.")
    elif any(each.errors for each in evaluations):
        yield Choice(
            _SAMPLER,
            [],
            f"{name} explores, and importance sampling gives the samples and the evidence",
            "The likelihood is a Monte Carlo estimate, and independent draws leave it unbiased. "
            "If too few of them count, dynesty runs again in full.",
        )
    else:
        yield Choice(_SAMPLER, [], name, f"{stated}. It gives the evidence as well as samples.")
    if any(each.costly for each in evaluations):
        yield Choice(
            _SAMPLER,
            [],
            "a surrogate of the likelihood proposes most moves",
            "Each call is costly. The true likelihood accepts or refuses every move.",
        )
    if any(each.method for each in evaluations):
        yield Choice(
            _SAMPLER,
            [],
            f"the exact likelihood is compared at {min(e.checks for e in evaluations)} samples",
            "If the fast path is off, it is refined or the samples are reweighted.",
        )
    yield Choice(
        _SAMPLER,
        [],
        "a search from many starts then looks for modes that were missed or misweighted",
        "Importance sampling repairs what it finds, or the run is marked as not converged.",
    )
