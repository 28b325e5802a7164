"""A result's medians and intervals, rounded to their errors, as rows, Markdown, HTML and LaTeX."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from gwdsl.physics.names import STANDARD
from gwdsl.results.contents import Contents
from gwdsl.results.intervals import quantiles
from gwdsl.results.text import escaping
from gwdsl.results.text.markup import element, in_notebook, table
from gwdsl.results.text.rounding import rounded
from gwdsl.results.text.summary import NOT_CONVERGED, remarks

_ROWS_PER_PAGE = 32


class Rows(NamedTuple):
    """Plain text. The first column is the name, and the last the unit."""

    titles: list[str]
    declared: list[list[str]]
    derived: list[list[str]]


def rows(result: Contents, summary: Mapping[str, Any], figures: int = 3) -> Rows:
    """`summary` is the result's own, at any level and of any kind."""
    level, kind = 100 * summary["level"], summary["interval"]
    ends = {
        "symmetric": [f"{50 - level / 2:g}%", f"{50 + level / 2:g}%"],
        "hdi": [f"{level:g}% highest density"],
    }.get(kind, [f"{level:g}% {kind} limit"])
    titles = ["parameter", "median", *ends, *["injected"] * bool(result.injected), "unit"]
    shown = Rows(titles, [], [])
    for name, found in summary["parameters"].items():
        pieces = found.get("pieces", [[found["lower"], found["upper"]]])
        if kind in ("lower", "upper"):
            low, high = quantiles(result.weighted_samples[name], result.weights, [0.05, 0.95])
            numbers, width = [found[kind]], min(high - low, abs(found[kind]) * 10 or math.inf)
        else:
            numbers = [x for piece in pieces for x in piece]
            width = min((high - low for low, high in pieces if high > low), default=0.0)
        truth = [result.injected[name]] if name in result.injected else []
        median, *cells = rounded([found["median"], *numbers, *truth], width, figures)
        cells, known = cells[: len(numbers)], cells[len(numbers) :] or [""] * bool(result.injected)
        if kind == "hdi":
            pairs = zip(cells[::2], cells[1::2], strict=True)
            cells = [" and ".join(f"[{low}, {high}]" for low, high in pairs)]
        section = shown.declared if name in result.parameter_names else shown.derived
        section.append([name, median, *cells, *known, result.units[name]])
    return shown


def markdown(result: Contents, summary: Mapping[str, Any]) -> str:
    titles, declared, derived = rows(result, summary)
    lines = [
        [escaping.markdown(name), *numbers, escaping.markdown(unit)]
        for name, *numbers, unit in (titles, *declared, *derived)
    ]
    lines.insert(1, ["---", *["---:"] * (len(titles) - 2), "---"])
    notes = [*remarks(result), *(f"Warning: {each}" for each in result.warnings)]
    alert = [f"**{NOT_CONVERGED}**\n"] * (not result.converged)
    body = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([*alert, *body, "", *(f"- {escaping.markdown(note)}" for note in notes)])


def html(result: Contents, summary: Mapping[str, Any]) -> str:
    alert = [element("p", element("strong", NOT_CONVERGED))] * (not result.converged)
    notes = [*remarks(result), *(f"Warning: {each}" for each in result.warnings)]
    items = (element("li", note) for note in notes)
    return in_notebook(*alert, table(*rows(result, summary), kind="numbers"), element("ul", *items))


def latex(result: Contents, summary: Mapping[str, Any]) -> str:
    """Tabulars that need no package. The evidence and any warnings follow as comments."""
    titles, declared, derived = rows(result, summary, figures=2)
    symmetric = summary["interval"] == "symmetric"
    if symmetric:
        titles[1:4] = [f"median and {100 * summary['level']:g}% interval"]
    lines = []
    for name, *numbers, unit in (*declared, *derived):
        cells = list(map(_latex_numbers, numbers))
        if symmetric:
            cells[:3] = [_latex_errors(summary["parameters"][name])]
        # A label in the file is untrusted, so use the standard name's.
        label = f"${STANDARD[name].label}$" if name in STANDARD else escaping.latex(name)
        lines.append(" & ".join([label, *cells, _latex_unit(unit)]) + r" \\")
    if declared and derived:
        lines[len(declared) - 1] += r" \hline"
    head = [rf"\begin{{tabular}}{{l{'c' * (len(titles) - 2)}l}}", r"\hline"]
    if not result.converged:
        head.append(rf"\multicolumn{{{len(titles)}}}{{l}}{{\textbf{{{NOT_CONVERGED}}}}} \\")
    head.append(" & ".join(map(escaping.latex, titles)) + r" \\ \hline")
    parts = [
        "\n".join([*head, *lines[start : start + _ROWS_PER_PAGE], r"\hline", r"\end{tabular}"])
        for start in range(0, len(lines), _ROWS_PER_PAGE)
    ]
    notes = [*remarks(result), *(f"warning: {each}" for each in result.warnings)]
    comments = [f"% {escaping.latex(note.replace('±', '+-'))}" for note in notes]
    body = "\n\n".join(parts)
    return "\n".join([r"{\renewcommand{\arraystretch}{1.3}", body + "}", *comments])


def _latex_errors(found: Mapping[str, float]) -> str:
    """The median, with its distances to the ends, to two figures of the smaller."""
    median = found["median"]
    up, down = found["upper"] - median, median - found["lower"]
    if not 0 < up + down < math.inf:
        return _latex_numbers(rounded([median], 0)[0])
    size = max(abs(median), up, down)
    power = 0 if 1e-4 < size < 1e11 else math.floor(math.log10(size))
    scaled = [each / 10.0**power for each in (median, up, down)]
    middle, above, below = rounded(scaled, min(filter(None, scaled[1:])), 2)
    text = f"{middle}^{{+{above}}}_{{-{below}}}"
    return rf"$({text}) \times 10^{{{power}}}$" if power else f"${text}$"


def _latex_numbers(cell: str) -> str:
    cell = re.sub(r"e([-+]\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", cell)
    for word, symbol in (("inf", r"\infty"), ("and", r"\cup"), ("nan", r"\mathrm{NaN}")):
        cell = cell.replace(word, symbol)
    return f"${cell}$" if cell else ""


def _latex_unit(unit: str) -> str:
    def part(word: str) -> str:
        if not (found := re.fullmatch(r"([A-Za-z]+)(?:\^\(?([-\d./]+)\)?)?", word)):
            return escaping.latex(word)
        base = r"M_\odot" if found[1] == "Msun" else rf"\mathrm{{{found[1]}}}"
        return f"${base}^{{{found[2]}}}$" if found[2] else f"${base}$"

    return r"\,".join(map(part, unit.split()))
