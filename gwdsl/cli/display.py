"""Tables and diagnostics. Only results go to standard output."""

import csv
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gwdsl.compiler.checked import Checked
from gwdsl.errors import Diagnostic
from gwdsl.explain import overview
from gwdsl.results.events import EVENT_RESULTS, Record, event_table, event_warnings
from gwdsl.results.export.samples import strict_json
from gwdsl.results.result import Result
from gwdsl.results.text import tables
from gwdsl.results.text.escaping import printable
from gwdsl.results.text.summary import NOT_CONVERGED, remarks


def console(errors: bool = False) -> Console:
    wide = None if (sys.stderr if errors else sys.stdout).isatty() else 200
    return Console(stderr=errors, width=wide, markup=False, highlight=False, emoji=False)


def _text(text: str, style: str = "") -> Text:
    """Replace control characters, which a file could use to control the terminal."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text), style)


def note(text: str, style: str = "") -> None:
    console(errors=True).print(_text(text, style), soft_wrap=True)


def warn(message: str) -> None:
    note(f"warning: {message}", "yellow")


def diagnostics(found: Sequence[Diagnostic]) -> None:
    for diagnostic in found:
        text = _text(f"{diagnostic}\n")
        text.highlight_regex(r"\berror:|(?m:^ +\^+$)", "bold red")
        text.highlight_regex(r"\bwarning:", "bold yellow")
        text.highlight_regex(r"(?m)^  hint:", "bold green")
        console(errors=True).print(text, soft_wrap=True)
    if (count := sum(each.severity == "error" for each in found)) > 1:
        note(f"{count} errors")


def table(
    titles: Sequence[str], sections: Iterable[Sequence[Sequence[str]]], numeric: range = range(0)
) -> None:
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False)
    for position, title in enumerate(titles):
        side: Any = "right" if position in numeric else "left"
        table.add_column(_text(title), justify=side, overflow="fold")
    for rows in sections:
        for row in rows:
            table.add_row(*map(_text, row))
        table.add_section()
    console().print(table)


def model(checked: Checked) -> None:
    table(overview.TITLES, overview.rows(checked))
    for paragraph in overview.notes(checked):
        console().print(_text(f"\n{paragraph}"), soft_wrap=True)


def evaluations(columns: Mapping[str, np.ndarray]) -> None:
    def cell(name: str, x: float) -> str:
        return f"{x:.4e}" if 0 < abs(x) < 0.01 and "log" not in name else f"{x:.4f}"

    cells = {name: [cell(name, x) for x in column] for name, column in columns.items()}
    if len(cells["log_prior"]) == 1:
        table(["quantity", "value"], [[[name, *x] for name, x in cells.items()]], range(1, 2))
        return
    rows = [[str(number), *row] for number, row in enumerate(zip(*cells.values(), strict=True))]
    breaks = "_(?=optimal|matched|snr|error|ratio|fraction|n_eff|observed)"
    titles = [re.sub(breaks, "\n", name) for name in cells]
    table(["row", *titles], [rows], range(len(titles) + 1))


def columns(table: Mapping[str, np.ndarray]) -> None:
    """As CSV. A name that a spreadsheet would take for a formula is marked as text."""

    def cell(x: float | str) -> float | str:
        return re.sub(r"^(?=[\s=+@-])", "'", _text(x).plain) if isinstance(x, str) else x

    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerows([map(cell, table), *(map(cell, row) for row in rows)])


def result(result: Result, summary: Mapping[str, Any], elements: bool = False) -> None:
    titles, *sections = tables.rows(result, summary, elements=elements)
    table(titles, sections, range(1, len(titles) - 1))
    lines(["", *tables.array_notes(summary, elements), *remarks(result)])


def events(records: Sequence[Record], with_table: bool = True) -> None:
    if with_table:
        titles, rows = event_table(records)
        table(titles, [rows], range(1, len(titles) - 1))
    for warning in event_warnings(records):
        warn(warning)


def lines(texts: Iterable[str]) -> None:
    console().print(_text("\n".join(map(printable, texts))), soft_wrap=True)


def convergence(result: Result) -> None:
    if not result.converged:
        note(NOT_CONVERGED, "bold red")
    for warning in result.warnings:
        warn(warning)


def summary(found: Result, as_json: bool) -> None:
    if as_json:
        print(strict_json(found.summary()))
    else:
        if made := found.diagnostics.get(EVENT_RESULTS):
            titles, rows = event_table(made["events"])
            table(titles, [rows], range(1, len(titles) - 1))
            lines([""])
        result(found, found.summary())
    convergence(found)
