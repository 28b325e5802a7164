"""A model explained: in words, as a picture, and as equations."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gwdsl.compiler.checked import Checked
from gwdsl.errors import error, listing
from gwdsl.explain.choices import parameters, sampling
from gwdsl.explain.choices.choice import Choice, as_text
from gwdsl.explain.choices.parameters import MARGINALIZED, SAMPLED
from gwdsl.explain.diagram.sketch import Sketch
from gwdsl.explain.latex.methods import methods
from gwdsl.explain.outline import Outline
from gwdsl.explain.terms import explainer, observed_by
from gwdsl.inference.likelihood import Likelihood
from gwdsl.plots.graph.diagram import Box, Diagram, dot
from gwdsl.results.export.samples import strict_json
from gwdsl.results.files import check_writable, write_atomic

ENDINGS = ("txt", "json", "tex", "dot", "svg", "pdf", "png")
_MAX_PIXELS = 8000  # along a side


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What `Model.explain` returns. Print it for the compiler's choices, and their reasons."""

    _checked: Checked
    _likelihood: Callable[[], Likelihood]  # lazy, since relative binning needs a search

    @cached_property
    def _outline(self) -> Outline:
        return Outline(self._checked)

    @cached_property
    def _choices(self) -> list[Choice]:
        return choices(self._outline, self._likelihood())

    def __str__(self) -> str:
        return as_text(self._choices)

    def __repr__(self) -> str:
        return f"<Explanation of {self._checked.sources[0].name}>"

    def summary(self) -> dict[str, Any]:
        """What `gwdsl explain --json` prints."""
        checked = self._checked
        return {
            "model": checked.sources[0].name,
            "sampled": list(checked.sampled.columns),
            "marginalized": list(checked.marginalized),
            "derived": list(self._outline.derived),
            "choices": [each._asdict() | {"names": list(each.names)} for each in self._choices],
        }

    def latex(self) -> str:
        """A whole document: the likelihood, the model's own equations, and a table of priors."""
        return methods(self._outline)

    def dot(self) -> str:
        """The likelihood's graph, for Graphviz."""
        return dot(diagram(self._outline))

    def figure(self) -> Any:
        """The likelihood's graph, as a matplotlib figure."""
        from gwdsl.plots.graph.drawing import draw

        return draw(diagram(self._outline))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the choices (.txt, .json), the LaTeX (.tex) or the graph (.dot, or an image)."""
        file = Path(path)
        if (ending := file.suffix[1:].lower()) not in ENDINGS:
            hint = f"end its name in {listing((f'.{each}' for each in ENDINGS), 'or')}"
            raise error(f"an explanation cannot be written as {file.name}", hint)
        check_writable(file, overwrite)
        write_atomic(file, self._content(ending), overwrite)

    def _content(self, ending: str) -> bytes:
        texts = {
            "txt": lambda: f"{self}\n",
            "json": lambda: strict_json(self.summary()) + "\n",
            "tex": self.latex,
            "dot": self.dot,
        }
        if ending in texts:
            return texts[ending]().encode(errors="backslashreplace")
        from gwdsl.plots.style import rendered

        figure = self.figure()
        return rendered(figure, ending, min(150, _MAX_PIXELS / max(figure.get_size_inches())))


def choices(outline: Outline, likelihood: Likelihood) -> list[Choice]:
    """All of a model's choices, in the order in which they are shown."""
    checked, evaluations = outline.checked, likelihood.evaluations
    no_data = "With no observe statement, the model is only a prior."
    of_terms = [] if checked.terms else [Choice("Likelihood", [], "equal to one", no_data)]
    for (statement, term), evaluation in zip(outline.observations, evaluations, strict=True):
        topic = f"Likelihood of {observed_by(statement, term)}"
        of_terms += explainer(term).choices(topic, statement, term, evaluation)
    return [
        *parameters.sampled(outline, [each for each in of_terms if each.topic == SAMPLED]),
        *(each for each in of_terms if each.topic == MARGINALIZED),
        *parameters.not_marginalized(checked),
        *parameters.reconstructed(evaluations),
        *parameters.derived(outline),
        *(each for each in of_terms if each.topic not in (SAMPLED, MARGINALIZED)),
        *sampling.coordinates(checked),
        *sampling.stages(checked, likelihood),
    ]


def diagram(outline: Outline) -> Diagram:
    sketch, checked = Sketch(outline), outline.checked
    for name in checked.outputs:
        if name in outline.declarations:
            sketch.named(name)
    if requirements := checked.prior.requirements:
        box = Box("derived", "require", " and ".join(outline.requirements))
        sketch.add("#require", box, sketch.sources(*requirements))
    for number, (statement, term) in enumerate(outline.observations):
        explainer(term).diagram(sketch, f"#{number}", statement, term)
    if not sketch.boxes:
        sketch.add("#none", Box("derived", "no parameters"))
    return sketch.diagram
