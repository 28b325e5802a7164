"""A valid model at a glance: its names, their roles, and its data."""

from collections.abc import Iterator

from gwdsl.compiler.checked import Checked
from gwdsl.explain.outline import abridged, sized_name, stated_priors
from gwdsl.explain.terms import explainer
from gwdsl.results.text.markup import element, in_notebook, table

TITLES = ("name", "role", "unit", "prior")


def rows(checked: Checked) -> list[list[list[str]]]:
    """Three sections: the parameters, the overrides, and the derived quantities."""
    parameters, stated = [], stated_priors(checked)
    for each in checked.prior.parameters:
        role = "marginalized" if each.name in checked.marginalized else "sampled"
        unit, prior = checked.columns[each.columns[0]].unit, stated[each.place]
        parameters.append([sized_name(each), role + ", periodic" * bool(each.period), unit, prior])
    declared = set(checked.prior.columns)
    others = abridged(checked, (name for name in checked.columns if name not in declared))
    derived = [[name, "derived", column.unit, ""] for name, column in others.items()]
    fixed = [[name, "set", "", value] for name, value in checked.constants.items()]
    return [parameters, fixed, derived]


def notes(checked: Checked) -> Iterator[str]:
    lines = []
    if unused := checked.marginalization.unused():
        lines.append(f"Valid here, and not used: marginalize {', '.join(unused)}")
    if lines := lines + [n for term in checked.terms for n in explainer(term).notes(term, unused)]:
        yield "\n".join(lines)
    for each in checked.event_sets:
        count, left = len(each.rows), len(each.missing)
        state = f"run will make {left} of their results" if left else "their results are up to date"
        rows = f"{count} row{'s' * (count > 1)}"
        yield f"{each.template.name} is valid for {rows}; {state}, in {each.folder}/"
    size, name = len(checked.sampled.columns), checked.sources[0].name
    kind = "" if checked.terms else "; with no observe, it is a prior alone"
    yield f"{name} is valid: {size} sampled, {len(checked.marginalized)} marginalized{kind}"


def html(checked: Checked) -> str:
    lines = [line for paragraph in notes(checked) for line in paragraph.split("\n")]
    warnings = (element("pre", str(each)) for each in checked.warnings)
    paragraphs = (element("p", line) for line in lines)
    return in_notebook(table(TITLES, *rows(checked)), *paragraphs, *warnings)
