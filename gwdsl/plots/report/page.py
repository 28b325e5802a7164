"""A result as one HTML page that needs no other file."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from gwdsl.errors import ModelError, error
from gwdsl.plots.kinds import DAMAGE_ERRORS, kinds_of, omissions, plot
from gwdsl.plots.report import events
from gwdsl.plots.report.html import image, page
from gwdsl.plots.report.tables import facts
from gwdsl.plots.request import ResultOrPath, check_level, percent
from gwdsl.results.events import EVENT_RESULTS
from gwdsl.results.files import check_writable, write_atomic
from gwdsl.results.result import Result, load, refuse_foreign
from gwdsl.results.text import tables
from gwdsl.results.text.markup import Html, element, table
from gwdsl.results.text.summary import NOT_CONVERGED, remarks

_DPI, _SHOWN_DPI = 170, 115
_SHOWN_ELSEWHERE = (
    "sources",
    "event_sources",
    "prior_tables",
    "constants",
    "first_log_priors",
    "identity",
)


def report(
    result: ResultOrPath,
    path: str | os.PathLike[str],
    *,
    level: float = 0.9,
    overwrite: bool = False,
) -> None:
    """Write a page with the tables, plots, model, diagnostics and provenance of a result.

    `result` is a `Result` or its path, and `level` is the credible level of intervals and bands.
    """
    if not isinstance(result, Result | str | os.PathLike):
        raise error("there is no result to report", "give a result, or its path")
    if (file := Path(path)).suffix.lower() not in (".html", ".htm"):
        raise error(f"a report cannot be written as {file.name}", "end its name in .html")
    check_level(level)
    found = result if isinstance(result, Result) else load(result)
    refuse_foreign(found, "a report")
    check_writable(file, overwrite)
    try:
        text = _page(found, level)
    except DAMAGE_ERRORS as exc:
        message = f"the result's contents make no report ({type(exc).__name__}: {exc})"
        raise error(message, "if the file was edited, run the model again") from exc
    write_atomic(file, text.encode(), overwrite)


def _page(result: Result, level: float) -> str:
    provenance = result.provenance
    origins = {key: value for key, value in provenance.items() if key not in _SHOWN_ELSEWHERE}
    diagnostics = {"converged": result.converged, **result.diagnostics}
    made = diagnostics.pop(EVENT_RESULTS, {}).get("events")
    sections = {
        "Summary": [element("ul", *(element("li", each) for each in remarks(result)))],
        "Parameters": [_parameters(result, level)],
        **({"Events": list(events.section(made, result))} if made else {}),
        "Plots": list(_plots(result, level)),
        "Model": list(_model(provenance)),
        "Diagnostics": list(facts(diagnostics)),
        "Provenance": list(facts(origins)),
    }
    title = f"The posterior of {PurePath(provenance['sources'][0]['name']).name}"
    links = (element("a", name, href=f"#{name.lower()}") for name in sections)
    top = [element("h1", title), element("nav", Html(" ".join(links)))]
    if not result.converged:
        top.append(element("p", NOT_CONVERGED, class_="alarm", role="alert"))
    if result.warnings:
        items = (element("li", f"Warning: {each}") for each in result.warnings)
        top.append(element("ul", *items, class_="warnings"))
    body = (
        element("section", element("h2", name), Html("\n".join(parts)), id=name.lower())
        for name, parts in sections.items()
    )
    flag = "NOT CONVERGED: " * (not result.converged)
    return page(flag + title, [element("header", *top), element("main", *body)])


def _parameters(result: Result, level: float) -> Html:
    titles, declared, derived = tables.rows(result, summary := result.summary(level))
    caption = f"Medians and symmetric {percent(level)} credible intervals. "
    caption += "The parameters come first, and then the derived quantities."
    caption += "".join(f" {note}." for note in tables.array_notes(summary))
    return table(titles, declared, derived, caption=caption, kind="numbers")


def _plots(result: Result, level: float) -> Iterator[Html]:
    """A plot that cannot be drawn is replaced by the reason."""
    from gwdsl.plots.style import rendered

    kinds = kinds_of(result)
    for kind, caption in kinds.items():
        try:
            figure = plot(result, kind, level=level)
        except ModelError as exc:
            yield element("p", f"There is no {kind} plot: {exc.diagnostics[0].message}.")
            continue
        width, height = (round(_SHOWN_DPI * each) for each in figure.get_size_inches())
        picture = image(rendered(figure, "png", _DPI), f"The {kind} plot. {caption}", width, height)
        yield element("figure", picture, element("figcaption", caption), id=f"plot-{kind}")
    for kind, reason in omissions(result).items():
        yield element("p", f"The {kind} plot is missing, or a part of it: {reason}.")
    if not kinds:
        yield element("p", "Nothing in this result varies, so there is nothing to plot.")


def _model(provenance: Mapping[str, Any]) -> Iterator[Html]:
    if constants := provenance.get("constants"):
        yield element("h3", "Set from outside")
        yield table([], constants.items())
    for source in [*provenance["sources"], *provenance.get("event_sources", [])]:
        yield element("h3", source["name"])
        yield element("pre", element("code", source["text"].rstrip()))
