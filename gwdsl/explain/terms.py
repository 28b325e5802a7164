"""How each kind of term is explained. A kind with no entry here gets a plain description."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

from gwdsl.explain import table
from gwdsl.explain.choices import catalog, strain
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.diagram.catalog import boxes as catalog_boxes
from gwdsl.explain.diagram.sketch import Sketch, plate_of
from gwdsl.explain.diagram.strain import boxes as strain_boxes
from gwdsl.explain.latex.catalog import likelihood as catalog_latex
from gwdsl.explain.latex.definitions import Definitions
from gwdsl.explain.latex.strain import likelihood as strain_latex
from gwdsl.explain.latex.symbols import typewriter
from gwdsl.graph.nodes import Axes
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.event import EventTerm
from gwdsl.likelihoods.population.model.coordinates import reach
from gwdsl.likelihoods.term import Term
from gwdsl.plots.graph.diagram import Box
from gwdsl.syntax.excerpts import one_line
from gwdsl.syntax.tree import Observe


def _choices(topic: str, statement: Observe, term: Term, fast: Evaluation) -> Iterator[Choice]:
    yield Choice(topic, [], one_line(statement.distribution.place), fast.method)


def _box(sketch: Sketch, key: str, statement: Observe, term: Term, axes: Axes = ()) -> None:
    observed, model = one_line(statement.observed.place), one_line(statement.distribution.place)
    box = Box("likelihood", f"likelihood of {observed}", model, plate_of(axes))
    sketch.add(key, box, sketch.sources(term.exact(0).log_likelihood))


def _latex(statement: Observe, term: Term, symbol: str, definitions: Definitions) -> Iterator[str]:
    return definitions.observed(statement)


class Explainer(NamedTuple):
    choices: Callable[[str, Observe, Any, Evaluation], Iterable[Choice]] = _choices
    diagram: Callable[[Sketch, str, Observe, Any], None] = _box
    latex: Callable[[Observe, Any, str, Definitions], Iterable[str]] = _latex
    # Lines for `check`, given the parameters that could be marginalized and are not.
    notes: Callable[[Any, Collection[str]], Iterable[str]] = lambda term, unused: ()
    variables: Callable[[Any], set[str]] = lambda term: set()  # other than parameters


def observed_by(statement: Observe, term: Term) -> str:
    if isinstance(term, EventTerm):
        return f"{term.names.prefix}.{observed_by(statement, term.inner)}"
    return one_line(statement.observed.place)


def _event_choices(
    topic: str, statement: Observe, term: EventTerm, fast: Evaluation
) -> Iterator[Choice]:
    assert fast.inner
    for each in explainer(term.inner).choices(topic, statement, term.inner, fast.inner):
        yield each._replace(names=[*map(term.names.outer, each.names)])


def _event_box(sketch: Sketch, key: str, statement: Observe, term: EventTerm) -> None:
    box = Box(
        "likelihood",
        f"likelihood of {observed_by(statement, term)}",
        one_line(statement.distribution.place),
    )
    known = sketch.outline.checked.named
    sketch.add(key, box, [sketch.named(n) for n in sorted(term.inputs) if n.split("[")[0] in known])


def _event_latex(
    statement: Observe, term: EventTerm, symbol: str, definitions: Definitions
) -> Iterator[str]:
    name = typewriter(observed_by(statement, term))
    yield f"${symbol}$ is the likelihood of {name}, which the model of that event defines below."


_EXPLAINERS = {
    "event": Explainer(_event_choices, _event_box, _event_latex),
    "table": Explainer(
        table.choices, lambda sk, key, s, t: _box(sk, key, s, t, t.axes), table.latex
    ),
    "strain": Explainer(strain.likelihood, strain_boxes, strain_latex, strain.notes),
    "catalog": Explainer(
        catalog.likelihood,
        catalog_boxes,
        catalog_latex,
        catalog.notes,
        lambda term: reach(term.catalog.population.names),
    ),
}


def explainer(term: Term) -> Explainer:
    return _EXPLAINERS.get(term.kind, Explainer())
