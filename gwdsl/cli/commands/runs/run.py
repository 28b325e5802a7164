"""Sample the posterior, save it, and show its summary. The same command resumes a stopped run."""

import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gwdsl.cli import display, shared
from gwdsl.cli.progress import progress_bar
from gwdsl.compiler.core.scope import Extras
from gwdsl.compiler.library import library
from gwdsl.compiler.templates.results import default_folder
from gwdsl.errors import Diagnostic, ModelError, RunError, error
from gwdsl.inference.catalogs.each import run_rows
from gwdsl.inference.catalogs.job import Job, run_job
from gwdsl.inference.catalogs.population import start_with_events
from gwdsl.inference.checkpoint import EVERY
from gwdsl.parallel.pool import Pool
from gwdsl.results.export.samples import strict_json
from gwdsl.results.files import make_folder
from gwdsl.samplers.protocol import silent


def arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser, "+")
    shared.add_each(parser)
    shared.add_json(parser)
    shared.add_force(parser)
    shared.add_workers(parser)
    add = parser.add_argument
    described = "a file, or a folder (one that exists, or ends in /); default: MODEL.h5, here"
    add("-o", "--output", metavar="RESULT", help=described)
    add("--seed", type=int, help="default: the model's, otherwise a fresh one that is recorded")
    add("--sampler", choices=library().samplers, help="default: the model's, otherwise automatic")
    add("--restart", action="store_true", help="discard the checkpoint of an earlier run")
    described = f"the time between checkpoints; default {EVERY:g}"
    add("--checkpoint-every", type=float, default=EVERY, metavar="SECONDS", help=described)


def main(options: Namespace) -> int:
    if not options.checkpoint_every >= 0:
        raise error("--checkpoint-every is not a length of time", "give a number of seconds")
    every, many = options.checkpoint_every, len(options.model) > 1
    job = Job(options.seed, options.sampler, options.force, options.restart, every, many)
    if options.each:
        return _run_each(options, job)
    if many:
        return _run_many(options, job)
    (path,), named = options.model, Path(options.output or "")
    beside = named if shared.names_folder(options.output or "") else named.parent
    model = shared.compiled(options, path, beside, ready=False)
    output = shared.output_file(options.output, f"{path.stem}.h5")
    with shared.pool(options) as pool, progress_bar() as progress:
        result = run_job(job, model, output, pool, progress, partial(start_with_events, job))
    display.summary(result, options.json)
    display.note(f"Saved {output}")
    return 0 if result.converged else 1


def _run_each(options: Namespace, job: Job) -> int:
    """The status is 1 if any row failed or did not converge."""
    path, *others = options.model
    folder = Path(options.output or default_folder(path))
    if others:
        raise error("--each takes one model", "run the others apart")
    if folder.suffix == ".h5" and not shared.names_folder(options.output):
        raise error(f"the rows cannot all be saved as {folder}", "give -o a folder")
    with shared.pool(options) as pool:
        template, rows = shared.rows_of(options, path, folder, pool)
        try:
            records = run_rows(template, rows, job, pool, display.note)
        except (KeyboardInterrupt, SystemExit) as stop:
            stop.add_note(f"run the same command again, to go on in {folder}/")
            raise
    if options.json:
        print(strict_json(records))
    display.events(records, with_table=not options.json)
    failed = [each for each in records if "error" in each]
    display.diagnostics([Diagnostic(each["error"]) for each in failed])
    display.note(f"Saved {len(records) - len(failed)} of {len(records)} results in {folder}/")
    if failed:
        names = ", ".join(each["name"] for each in failed)
        display.note(f"Failed: {names}. The same command runs only those.", "bold red")
    return int(not all(each.get("converged") for each in records))


def _run_many(options: Namespace, job: Job) -> int:
    """Each model is one worker's task. The status is the worst of theirs."""
    folder, extras = Path(options.output or ""), shared.extras(options)
    outputs = {path: folder / f"{path.stem}.h5" for path in options.model}
    for name, count in Counter(path.stem for path in options.model).items():
        if count > 1:
            message = f"{count} of the models would be saved as {folder / name}.h5"
            raise error(message, "give them different names, or run them apart")
    if folder.suffix == ".h5" and not shared.names_folder(options.output):
        raise error(f"several models cannot all be saved as {folder}", "give -o a folder")
    make_folder(folder)
    # A cluster's workers may be in any folder.
    located = _absolute if options.scheduler else Path
    tasks = {(located(path), located(output)): path for path, output in outputs.items()}
    reports, worst = {}, 0
    with shared.pool(options) as pool:
        for number, (task, done) in enumerate(pool.each(_run_one, (job, extras), tasks), 1):
            warnings, outcome = ((), done) if isinstance(done, Exception) else done
            path, status, text = tasks[task], *_status(outcome)
            display.note(f"[{number}/{len(tasks)}] {path}: {text}")
            display.diagnostics(warnings)
            if isinstance(outcome, Exception):
                known = isinstance(outcome, ModelError | RunError)
                message = str(outcome) if known else repr(outcome)
                display.diagnostics(getattr(outcome, "diagnostics", [Diagnostic(message)]))
                reports[path] = {"error": message}
            else:
                reports[path] = {"result": str(outputs[path]), **outcome}
                shown = {f"{each.place}: {each.message}" for each in warnings}
                for warning in outcome["warnings"]:
                    if warning not in shown:
                        display.warn(warning)
            worst = max(worst, status)
    if options.json:
        print(strict_json([{"model": str(path), **reports[path]} for path in outputs]))
    failed = [str(path) for path in outputs if "error" in reports[path]]
    display.note(f"Saved {len(outputs) - len(failed)} of {len(outputs)} results in {folder}/")
    if failed:
        display.note(f"Failed: {', '.join(failed)}. The same command runs only those.", "bold red")
    return worst


def _run_one(
    common: tuple[Job, Extras], task: tuple[Path, Path]
) -> tuple[Sequence[Diagnostic], dict[str, Any] | Exception]:
    """Return the compiler's warnings, which may explain a failure, and the summary or error."""
    (job, extras), (path, output) = common, task
    model = shared.load_model(path, replace(extras, output_folder=output.parent))
    try:
        result = run_job(job, model, output, Pool(), silent, partial(start_with_events, job))
        return model.warnings, result.summary()
    except (ModelError, RunError) as exc:
        return model.warnings, exc


def _status(outcome: dict[str, Any] | Exception) -> tuple[int, str]:
    if isinstance(outcome, Exception):
        return 1 + isinstance(outcome, ModelError), "FAILED"
    text = f"{outcome['n_effective']:,.0f} effective samples"
    if outcome["log_evidence"] is not None:
        text += f", ln Z = {outcome['log_evidence']:.2f} ± {outcome['log_evidence_error']:.2f}"
    return (0, text) if outcome["converged"] else (1, f"NOT CONVERGED; {text}")


def _absolute(path: Path) -> Path:
    """A path that is valid in any working directory. A shipped model keeps its name."""
    shipped = path.parts[:1] == ("models",) and path.suffix == ".gw" and not os.path.exists(path)
    return path if shipped else path.absolute()
