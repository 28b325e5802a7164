"""All of a model's choices, in the order in which they are shown."""

from collections.abc import Iterator, Sequence

from gwdsl.explain.choices import parameters, sampling
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.choices.parameters import MARGINALIZED, SAMPLED
from gwdsl.explain.outline import Outline
from gwdsl.explain.terms import explainer
from gwdsl.inference.likelihood import Likelihood
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line


def choices(outline: Outline, likelihood: Likelihood) -> list[Choice]:
    checked, evaluations = outline.checked, likelihood.evaluations
    of_terms, first = list(_of_terms(outline, evaluations)), (SAMPLED, MARGINALIZED)
    return [
        *parameters.sampled(outline, [each for each in of_terms if each.topic == SAMPLED]),
        *(each for each in of_terms if each.topic == MARGINALIZED),
        *parameters.not_marginalized(checked),
        *parameters.reconstructed(evaluations),
        *parameters.derived(outline),
        *(each for each in of_terms if each.topic not in first),
        *sampling.coordinates(checked),
        *sampling.route(checked, likelihood),
    ]


def _of_terms(outline: Outline, evaluations: Sequence[Evaluation]) -> Iterator[Choice]:
    checked = outline.checked
    statements = checked.document.of(tree.Observe)
    if not statements:
        yield Choice("Likelihood", [], "one", "With no observe statement, it is a prior alone.")
    for statement, term, evaluation in zip(statements, checked.terms, evaluations, strict=True):
        topic = f"Likelihood of {one_line(statement.observed.place)}"
        yield from explainer(term).choices(topic, statement, term, evaluation)
