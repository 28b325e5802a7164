"""All of a model's choices, in the order in which they are shown."""

from collections.abc import Iterator, Sequence

from gwdsl.explain.choices import catalog, parameters, sampling, strain
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.outline import Outline, rows_of
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.table import TableTerm
from gwdsl.likelihoods.term import Evaluation
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line


def choices(outline: Outline, evaluations: Sequence[Evaluation]) -> list[Choice]:
    """`evaluations` are the fast ones, of each term."""
    checked = outline.checked
    of_terms = list(_of_terms(outline, evaluations))
    return [
        *parameters.sampled(outline),
        *(each for each in of_terms if each.topic == parameters.MARGINALIZED),
        *parameters.not_marginalized(checked),
        *parameters.reconstructed(evaluations),
        *parameters.derived(outline),
        *(each for each in of_terms if each.topic != parameters.MARGINALIZED),
        *sampling.coordinates(checked),
        *sampling.route(checked, evaluations),
    ]


def _of_terms(outline: Outline, evaluations: Sequence[Evaluation]) -> Iterator[Choice]:
    checked = outline.checked
    statements = checked.document.of(tree.Observe)
    if not statements:
        yield Choice("Likelihood", [], "one", "With no observe statement, it is a prior alone.")
    for statement, term, evaluation in zip(statements, checked.terms, evaluations, strict=True):
        topic = f"Likelihood of {one_line(statement.observed.place)}"
        if isinstance(term, CatalogTerm):
            yield from catalog.likelihood(topic, term, evaluation)
        elif isinstance(term, NoiseTerm):
            yield from strain.likelihood(topic, term, evaluation)
            yield from strain.integrals(term.marginals) if isinstance(term, StrainTerm) else ()
        elif isinstance(term, TableTerm):
            over = f", for each of {rows.size:,} rows" if (rows := rows_of(term)) else ""
            reason = "It is compiled with no approximation. Work on the data alone is done once."
            yield Choice(topic, [], one_line(statement.distribution.place) + over, reason)
