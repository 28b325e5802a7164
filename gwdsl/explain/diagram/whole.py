"""The whole diagram: the parameters, and what each kind of term makes of them."""

from gwdsl.explain.diagram.sketch import Sketch
from gwdsl.explain.outline import Outline
from gwdsl.explain.terms import explainer
from gwdsl.plots.graph.diagram import Box, Diagram
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line


def diagram(outline: Outline) -> Diagram:
    sketch, checked = Sketch(outline), outline.checked
    for name in (each.split("[")[0] for each in checked.columns):
        if name in outline.declarations:
            sketch.named(name)
    if requirements := checked.prior.requirements:
        conditions = " and ".join(
            one_line(r.value.place) for r in checked.document.directives("require")
        )
        sketch.add("#require", Box("derived", "require", conditions), sketch.sources(*requirements))
    statements = checked.document.of(tree.Observe)
    for number, (statement, term) in enumerate(zip(statements, checked.terms, strict=True)):
        explainer(term).diagram(sketch, f"#{number}", statement, term)
    if not sketch.boxes:
        sketch.add("#none", Box("derived", "no parameters"))
    return sketch.diagram
