"""A result's medians and intervals, rounded to their errors, as rows, Markdown, HTML and LaTeX."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gwdsl.physics.names import label_of
from gwdsl.results.arrays import SHORT, arrays_in, stem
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


def rows(
    result: Contents, summary: Mapping[str, Any], figures: int = 3, elements: bool = False
) -> Rows:
    """`summary` is the result's own. A long array has one row, unless its `elements` are wanted."""
    level, kind = 100 * summary["level"], summary["interval"]
    ends = {
        "symmetric": [f"{50 - level / 2:g}%", f"{50 + level / 2:g}%"],
        "hdi": [f"{level:g}% highest density"],
    }.get(kind, [f"{level:g}% {kind} limit"])
    titles = ["parameter", "median", *ends, *["injected"] * bool(result.injected), "unit"]
    shown, declared, found = Rows(titles, [], []), {*result.parameter_names}, summary["parameters"]
    arrays = {} if elements else arrays_in(found, SHORT)
    for name in found:
        if not (array := arrays.get(stem(name))):
            cells = [name, *_scalar(result, name, found[name], kind, figures)]
        elif name == array.columns[0]:
            cells = [array.title, *_envelope([found[each] for each in array.columns], kind)]
        else:
            continue
        cells += [""] * (len(titles) - 1 - len(cells))
        (shown.declared if name in declared else shown.derived).append([*cells, result.units[name]])
    return shown


def _scalar(
    result: Contents, name: str, found: Mapping[str, Any], kind: str, figures: int
) -> list[str]:
    pieces = found.get("pieces", [[found["lower"], found["upper"]]])
    if kind in ("lower", "upper"):
        low, high = quantiles(result.weighted_samples[name], result.weights, [0.05, 0.95])
        numbers, width = [found[kind]], min(high - low, abs(found[kind]) * 10 or math.inf)
    else:
        numbers = [x for piece in pieces for x in piece]
        width = min((high - low for low, high in pieces if high > low), default=0.0)
    truth = [result.injected[name]] if name in result.injected else []
    median, *cells = rounded([found["median"], *numbers, *truth], width, figures)
    return [median, *_ends(cells[: len(numbers)], kind), *cells[len(numbers) :]]


def _envelope(elements: Sequence[Mapping[str, Any]], kind: str) -> list[str]:
    """The range of the elements' medians, and the outermost ends of their intervals."""
    medians, lows, highs = ([e[key] for e in elements] for key in ("median", "lower", "upper"))
    ends = {"lower": np.min(lows), "upper": np.max(highs)}
    numbers = [np.min(medians), np.max(medians), *([ends[kind]] if kind in ends else ends.values())]
    least, most, *cells = rounded([*map(float, numbers)], max(numbers) - min(numbers))
    return [f"{least} to {most}", *_ends(cells, kind)]


def _ends(cells: list[str], kind: str) -> list[str]:
    if kind != "hdi":
        return cells
    pairs = zip(cells[::2], cells[1::2], strict=True)
    return [" and ".join(f"[{low}, {high}]" for low, high in pairs)]


def array_notes(summary: Mapping[str, Any], elements: bool = False) -> list[str]:
    """How to read the rows of arrays, if there are any."""
    if elements or not (arrays := arrays_in(summary["parameters"], SHORT)):
        return []
    return [
        "An array's row gives the range of its elements' medians, and the outermost ends of their "
        f"intervals; gwdsl summary --parameters {next(iter(arrays))} lists the elements"
    ]


def _notes(result: Contents, summary: Mapping[str, Any], elements: bool, word: str) -> list[str]:
    warnings = (f"{word}: {each}" for each in result.warnings)
    return [*array_notes(summary, elements), *remarks(result), *warnings]


def markdown(result: Contents, summary: Mapping[str, Any], elements: bool = False) -> str:
    titles, declared, derived = rows(result, summary, elements=elements)
    lines = [
        [escaping.markdown(name), *numbers, escaping.markdown(unit)]
        for name, *numbers, unit in (titles, *declared, *derived)
    ]
    lines.insert(1, ["---", *["---:"] * (len(titles) - 2), "---"])
    notes = _notes(result, summary, elements, "Warning")
    alert = [f"**{NOT_CONVERGED}**\n"] * (not result.converged)
    body = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([*alert, *body, "", *(f"- {escaping.markdown(note)}" for note in notes)])


def html(result: Contents, summary: Mapping[str, Any]) -> str:
    alert = [element("p", element("strong", NOT_CONVERGED))] * (not result.converged)
    items = (element("li", note) for note in _notes(result, summary, False, "Warning"))
    return in_notebook(*alert, table(*rows(result, summary), kind="numbers"), element("ul", *items))


def latex(result: Contents, summary: Mapping[str, Any], elements: bool = False) -> str:
    """Tabulars that need no package. The evidence and any warnings follow as comments."""
    titles, declared, derived = rows(result, summary, 2, elements)
    symmetric = summary["interval"] == "symmetric"
    if symmetric:
        titles[1:4] = [f"median and {100 * summary['level']:g}% interval"]
    lines = []
    for name, *numbers, unit in (*declared, *derived):
        cells = list(map(_latex_numbers, numbers))
        if name not in summary["parameters"]:  # an array
            name = name.replace("×", "x")
            if symmetric:
                cells[:3] = [f"{cells[0]}, within {cells[1]} to {cells[2]}"]
        elif symmetric:
            cells[:3] = [_latex_errors(summary["parameters"][name])]
        # A label in the file is untrusted, so use the standard name's.
        label = f"${label_of(name)}$" if label_of(name) else escaping.latex(name)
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
    notes = _notes(result, summary, elements, "warning")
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
    return f"${cell.replace(' to ', '$ to $')}$" if cell else ""


def _latex_unit(unit: str) -> str:
    def part(word: str) -> str:
        if not (found := re.fullmatch(r"([A-Za-z]+)(?:\^\(?([-\d./]+)\)?)?", word)):
            return escaping.latex(word)
        base = r"M_\odot" if found[1] == "Msun" else rf"\mathrm{{{found[1]}}}"
        return f"${base}^{{{found[2]}}}$" if found[2] else f"${base}$"

    return r"\,".join(map(part, unit.split()))
