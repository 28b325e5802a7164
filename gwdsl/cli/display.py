"""Tables and diagnostics. Only results go to standard output."""

import csv
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gwdsl.compiler.checked import Checked
from gwdsl.errors import Diagnostic, listing
from gwdsl.graph.sweep import SHARE
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.recycling import Recycled
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.results.export import strict_json
from gwdsl.results.result import Result


def console(errors: bool = False) -> Console:
    wide = None if (sys.stderr if errors else sys.stdout).isatty() else 200
    return Console(stderr=errors, width=wide, markup=False, highlight=False, emoji=False)


def _text(text: str, style: str = "") -> Text:
    """A file's own text must not steer the terminal."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text), style)


def note(text: str, style: str = "") -> None:
    console(errors=True).print(_text(text, style), soft_wrap=True)


def diagnostics(found: Sequence[Diagnostic]) -> None:
    for diagnostic in found:
        text = _text(f"{diagnostic}\n")
        text.highlight_regex(r"\berror:|(?m:^ +\^+$)", "bold red")
        text.highlight_regex(r"\bwarning:", "bold yellow")
        text.highlight_regex(r"(?m)^  mend:", "bold green")
        console(errors=True).print(text, soft_wrap=True)
    if (count := sum(each.severity == "error" for each in found)) > 1:
        note(f"{count} errors")


def _table(
    titles: Sequence[str], sections: Iterable[Sequence[Sequence[str]]], numeric: range
) -> None:
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False)
    for position, title in enumerate(titles):
        table.add_column(
            _text(title), justify="right" if position in numeric else "left", overflow="fold"
        )
    for rows in sections:
        for row in rows:
            table.add_row(*map(_text, row))
        table.add_section()
    console().print(table)


def model(checked: Checked) -> None:
    rows = []
    for each in checked.prior.parameters:
        role = "marginalized" if each.name in checked.marginalized else "sampled"
        name = f"{each.name}[{each.node.size}]" if each.node.axes else each.name
        unit, prior = checked.columns[each.columns[0]].unit, " ".join(each.place.text.split())
        rows.append([name, role + ", periodic" * bool(each.period), unit, prior])
    declared = set(checked.prior.columns)
    derived = [[n, "derived", c.unit, ""] for n, c in checked.columns.items() if n not in declared]
    fixed = [[name, "set", "", value] for name, value in checked.constants.items()]
    _table(["name", "role", "unit", "prior"], [rows, fixed, derived], range(0))
    size, name = len(checked.sampled.columns), checked.sources[0].name
    for term in checked.terms:
        if isinstance(term, CatalogTerm):
            console().print(_text(f"\n{_contents(term.catalog)}"), soft_wrap=True)
    if unused := checked.integrals.unused():
        advice = f"\nValid here, and not used: marginalize {', '.join(unused)}"
        if {"ra", "dec", "psi"}.intersection(unused):
            advice += "\nThe extrinsic ones have a short form: marginalize extrinsic"
        console().print(_text(advice), soft_wrap=True)
    kind = "" if checked.terms else "; with no observe, it is a prior alone"
    console().print(
        _text(f"\n{name} is sound: {size} sampled, {len(checked.marginalized)} marginalized{kind}"),
        soft_wrap=True,
    )


def _contents(catalog: Catalog) -> str:
    weighted = "weighted " * (SHARE in catalog.events.columns)
    text = f"{len(catalog.names)} events, with {catalog.events.bounds[-1]:,} {weighted}samples"
    if isinstance(catalog.selection, Recycled):
        text += f"; {catalog.selection.bounds[-1]:,} found injections of {catalog.generated:,.0f}"
    if kept := [name for factor in catalog.completion.physical for name in factor.names]:
        text += f"\nThe population leaves {listing(kept)} to the sampling prior"
    return text


def evaluations(columns: Mapping[str, np.ndarray]) -> None:
    cells = {
        name: [
            f"{x:.4e}" if 0 < abs(x) < 0.01 and "log" not in name else f"{x:.4f}" for x in column
        ]
        for name, column in columns.items()
    }
    if len(cells["log_prior"]) == 1:
        _table(
            ["quantity", "value"], [[[name, *value] for name, value in cells.items()]], range(1, 2)
        )
        return
    rows = [[str(number), *row] for number, row in enumerate(zip(*cells.values(), strict=True))]
    titles = [
        re.sub("_(?=optimal|matched|snr|error|ratio|fraction|n_eff|observed)", "\n", name)
        for name in cells
    ]
    _table(["row", *titles], [rows], range(len(titles) + 1))


def columns(table: Mapping[str, np.ndarray]) -> None:
    """As CSV. A name that a spreadsheet would take for a formula is marked as text."""

    def cell(value: float | str) -> float | str:
        return (
            re.sub(r"^(?=[\s=+@-])", "'", _text(value).plain) if isinstance(value, str) else value
        )

    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    csv.writer(sys.stdout, lineterminator="\n").writerows(
        [table, *(map(cell, row) for row in rows)]
    )


def _rounded(values: Sequence[float], width: float) -> list[str]:
    """To the third figure of the interval's width."""
    if not 0 < width < math.inf:
        return [f"{value:.10g}" for value in values]
    places, size = 2 - math.floor(math.log10(width)), max(map(abs, values))
    if 1e-4 < size < 1e11:
        return [f"{value:.{min(max(places, 0), 15)}f}" for value in values]
    figures = min(max(places + math.floor(math.log10(size)), 1), 15) if size < math.inf else 3
    return [f"{value:.{figures}e}" for value in values]


def result(result: Result, level: float) -> None:
    rows = {}
    for name, interval in result.summary(level)["parameters"].items():
        truth = [result.injected[name]] if name in result.injected else []
        numbers = _rounded([*interval.values(), *truth], interval["upper"] - interval["lower"])
        rows[name] = [
            name,
            *numbers,
            *[""] * bool(result.injected and not truth),
            result.units[name],
        ]
    titles = ["parameter", "median", f"{50 - 50 * level:g}%", f"{50 + 50 * level:g}%"]
    titles += ["injected"] * bool(result.injected)
    declared = [rows.pop(name) for name in result.parameter_names]
    _table([*titles, "unit"], [declared, list(rows.values())], range(1, len(titles)))

    lines, error = [""], result.log_evidence_error
    if result.log_evidence is not None:
        lines.append(f"ln Z = {result.log_evidence:.2f} ± {error:.2f}")
    if result.log_bayes_factor is not None:
        lines.append(f"ln Bayes factor against noise = {result.log_bayes_factor:.2f} ± {error:.2f}")
    sampler, seed = result.provenance["sampler"]["name"], result.provenance["seed"]
    lines.append(f"{result.n_effective:,.0f} effective samples from {sampler}, seed {seed}")
    for each in result.diagnostics["fast_path"]:
        lines.append(
            f"Fast path: {each['method']}; "
            f"rms error in ln L {each['rms_error']:.2g}, {each['action']}"
        )
    if integration := result.diagnostics.get("integration"):
        lines.append(
            f"Monte Carlo integral: rms error in ln L {integration['rms_error']:.2g}, "
            f"of which {integration['shared_error']:.2g} is common to all points"
        )
    if "catalog" in result.diagnostics:
        lines += _health(result.diagnostics["catalog"], result.log_evidence is not None)
    console().print(_text("\n".join(lines)), soft_wrap=True)


def _health(catalog: Mapping[str, Any], has_evidence: bool) -> Iterator[str]:
    line = (
        f"Monte Carlo variance of ln L: {catalog['variance']:.2g}, "
        f"of which {catalog['selection_variance']:.2g} from selection"
    )
    if limit := catalog["max_variance"]:
        share = catalog["share_near_max_variance"]
        line += f"; {share:.1%} of the posterior is within a tenth of max_variance = {limit:g}"
    yield line
    event, found = catalog["limiting_event"], catalog["selection_n_effective"]
    line = f"Fewest effective samples: {catalog['event_n_effective'][event]:,.0f}, for {event}"
    yield line + (f"; the selection has {found:,.0f}" if found else "")
    if has_evidence:
        known, count = len(catalog["events_with_evidence"]), catalog["events"]
        line = f"ln Z includes the evidences of {known} of the {count} events"
        yield line + "; it is for the improper prior 1/rate" * (catalog["rate_prior"] == "1/R")


def convergence(result: Result) -> None:
    if not result.converged:
        note("THIS RUN HAS NOT CONVERGED. Do not rely on its numbers.", "bold red")
    for warning in result.warnings:
        note(f"warning: {warning}", "yellow")


def summary(found: Result, level: float, as_json: bool) -> None:
    if as_json:
        print(strict_json(found.summary(level)))
    else:
        result(found, level)
    convergence(found)
