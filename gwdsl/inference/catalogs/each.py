"""Check and run a template for each row of a table. Each row is one worker's task."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.checker import check
from gwdsl.compiler.core.scope import Extras
from gwdsl.compiler.templates.results import current
from gwdsl.compiler.templates.rows import Row, for_row, inputs_digest, of_rows
from gwdsl.errors import Diagnostic, ModelError, RunError, error
from gwdsl.inference.catalogs.job import Job, run_job
from gwdsl.inference.start import start
from gwdsl.parallel.pool import Pool
from gwdsl.results.events import Record, event_record
from gwdsl.results.files import locked, make_folder
from gwdsl.results.result import Result, is_result
from gwdsl.samplers.protocol import silent
from gwdsl.syntax.imports import gather, read_source

OUTDATED = "outdated"  # the folder, among the results, of those that have been superseded


@dataclass(frozen=True)
class Template:
    """All that a worker needs, to compile any row."""

    path: Path
    extras: Extras
    folder: Path  # of the results

    def for_workers(self, pool: Pool) -> "Template":
        """A cluster's workers may be in any folder."""
        if pool.local:
            return self
        return replace(self, path=self.path.absolute(), folder=self.folder.absolute())

    def compiled(self, row: Row) -> Checked:
        document = gather(read_source(self.path), self.path)
        checked = check(document, for_row(self.extras, row))
        checked.require_events()
        return checked

    def output(self, row: Row) -> Path:
        return self.folder / f"{row.name}.h5"


def check_rows(template: Template, rows: Sequence[Row], pool: Pool) -> list[Diagnostic]:
    """The warnings of all the rows. Any error raises, with all the others."""
    outcomes = {row.name: x for row, x in pool.each(_warnings, template.for_workers(pool), rows)}
    found = [*of_rows((row, _diagnostics(outcomes[row.name])) for row in rows)]
    if any(each.severity == "error" for each in found):
        raise ModelError(found)
    return found


def _warnings(template: Template, row: Row) -> Sequence[Diagnostic]:
    return template.compiled(row).warnings


def _diagnostics(outcome: Any) -> Sequence[Diagnostic]:
    if isinstance(outcome, ModelError):
        return outcome.diagnostics
    return [Diagnostic(_message(outcome))] if isinstance(outcome, Exception) else outcome


def _message(failure: Exception) -> str:
    if isinstance(failure, ModelError):
        return "; ".join(filter(None, [(found := failure.diagnostics[0]).message, found.hint]))
    return str(failure) if isinstance(failure, RunError) else repr(failure)


def run_rows(
    template: Template, rows: Sequence[Row], job: Job, pool: Pool, note: Callable[[str], None]
) -> list[Record]:
    """A record for each row, as `event_record` gives it; or with its "error"."""
    make_folder(template.folder)
    if not job.force:
        for output in filter(os.path.lexists, map(template.output, rows)):
            if not is_result(output):
                hint = "move it, or choose another folder"
                raise error(f"{output} already exists, and is not a result of gwdsl", hint)
    records: dict[str, Record] = {}
    for row, outcome in pool.each(_run_row, (template.for_workers(pool), job), rows):
        if isinstance(outcome, Exception):
            record = {"name": row.name, "error": f"{row.where}: {_message(outcome)}"}
        else:
            record = {**outcome, "result": str(template.output(row))}
        records[row.name] = record
        note(f"[{len(records)}/{len(rows)}] {row.name}: {'; '.join(_status(record))}")
    return [records[row.name] for row in rows]


def _status(record: Record) -> Iterator[str]:
    if "error" in record:
        yield "FAILED"
        return
    yield from ["NOT CONVERGED"] * (not record["converged"])
    yield f"{record['n_effective']:,.0f} effective samples" if record["ran"] else "up to date"
    if record["outdated"]:
        yield f"its earlier result is now {record['outdated']}"


def _run_row(common: tuple[Template, Job], row: Row) -> Mapping[str, Any]:
    template, job = common
    model, output, moved = template.compiled(row), template.output(row), None
    digest = inputs_digest(model)
    with locked(output):
        if not job.force and (result := current(output, digest)) and _as_asked(result, job):
            return {**event_record(row.name, result), "ran": False, "outdated": None}
        if not job.force and os.path.lexists(output):
            moved = _set_aside(output)

    def runner(*arguments: Any) -> Result:
        result = partial(start, keep_cube=True)(*arguments)
        return replace(result, provenance={**result.provenance, "inputs": digest})

    result = run_job(job, model, output, Pool(), silent, runner)
    return {**event_record(row.name, result), "ran": True, "outdated": moved}


def _as_asked(result: Result, job: Job) -> bool:
    """A sampler that gave up counts as the one that was asked for."""
    made = result.provenance["identity"]
    return job.seed in (None, made["seed"]) and job.sampler in (None, made["sampler"]["name"])


def _set_aside(output: Path) -> str:
    """An out-of-date result may have taken days, so it is kept."""
    make_folder(folder := output.parent / OUTDATED)
    names = (folder / f"{output.stem}-{number}.h5" for number in range(1, 10**6))
    free = next(each for each in names if not os.path.lexists(each))
    try:
        output.rename(free)
    except OSError as exc:
        raise error(f"cannot move {output}: {exc.strerror}", "move or delete it") from None
    return f"{OUTDATED}/{free.name}"
