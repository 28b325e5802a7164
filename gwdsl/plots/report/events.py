"""The report's section on a catalogue's events: their posteriors, their checks and their fit."""

from collections.abc import Iterator, Sequence

from gwdsl.results.events import Record, event_table, event_warnings
from gwdsl.results.result import Result
from gwdsl.results.text.markup import Html, element, table

_CHECKS = {
    "log_evidence_error": "error of ln Z",
    "fast_path_error": "fast likelihood",
    "integration_error": "Monte Carlo integral",
    "more_samples": "samples drawn for the population",
}
_FIT = {
    "n_effective": "effective samples",
    "leave_one_out": "leave-one-out ln L",
    "pareto_k": "Pareto k",
    "p_astro": "p_astro",
}


def section(records: Sequence[Record], population: Result) -> Iterator[Html]:
    caption = "Each event under its own prior: medians and 90% credible intervals."
    yield table(*event_table(records), caption=caption, kind="numbers")
    if warnings := event_warnings(records):
        yield element("ul", *(element("li", each) for each in warnings), class_="warnings")
    caption = "Each event's checks. The errors of the likelihood are root mean squares, in ln L."
    yield _numbers([{"event": x["name"], **x} for x in records], _CHECKS, caption)
    for columns in population.diagnostics.get("events", {}).values():
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        caption = "Each event under the fitted population. A leave-one-out value is reliable"
        yield _numbers(rows, _FIT, f"{caption} if its Pareto k is below 0.7.")


def _numbers(rows: Sequence[Record], titles: dict[str, str], caption: str) -> Html:
    def cell(x: float | None) -> str:
        return "" if x is None else f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.3g}"

    keys = [key for key in titles if any(row.get(key) is not None for row in rows)]
    cells = [[row["event"], *(cell(row.get(key)) for key in keys)] for row in rows]
    return table(["event", *map(titles.__getitem__, keys)], cells, caption=caption, kind="numbers")
