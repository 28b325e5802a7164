"""Run one model and save its result, with checkpoints, so that an interruption loses no work."""

import os
import secrets
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gwdsl.compiler.checked import Checked
from gwdsl.errors import ModelError, RunError, error, listing
from gwdsl.inference.checkpoint import Checkpoint
from gwdsl.inference.identity import differences, identity
from gwdsl.inference.start import plan_and_seed
from gwdsl.parallel.pool import Pool
from gwdsl.results.files import check_writable, locked, refuse_replacing
from gwdsl.results.result import Result, load
from gwdsl.samplers.protocol import Progress


@dataclass(frozen=True)
class Job:
    seed: int | None
    sampler: str | None
    force: bool
    restart: bool
    every: float  # s, between checkpoints
    keep_finished: bool = False  # whether an existing output of an identical run counts as done


def run_job(
    job: Job,
    model: Checked,
    output: Path,
    pool: Pool,
    progress: Progress,
    runner: Callable[..., Result],
) -> Result:
    """`runner` takes the arguments of `start`."""
    refuse_replacing(output, model.files)
    check_writable(output, overwrite=True)
    checkpoint = Checkpoint(output.with_name(f"{output.name}.checkpoint"), job.every)
    with locked(output), locked(checkpoint.path):
        # If both exist, a run was stopped between saving its result and removing its checkpoint.
        stopped = os.path.lexists(checkpoint.path) and not job.restart
        if os.path.lexists(output) and not job.force and (stopped or job.keep_finished):
            result = _finished(job, model, output)
            with suppress(ModelError):
                checkpoint.refuse_other(result.provenance["identity"])
                checkpoint.remove()
            return result
        check_writable(output, job.force)
        if job.restart:
            checkpoint.remove()
        try:
            result = runner(model, job.sampler, job.seed, pool, progress, checkpoint)
        except BaseException as stop:
            if os.path.lexists(checkpoint.path) and not isinstance(stop, Exception):
                stop.add_note(f"run the same command again, to go on from {checkpoint.path}")
            raise
        _save(result, output, job.force)
        checkpoint.remove()
    return result


def _finished(job: Job, model: Checked, output: Path) -> Result:
    """Load the existing output if this job would only reproduce it; otherwise raise."""
    found = ["another program"]
    with suppress(ModelError, LookupError, TypeError, ValueError):
        result = load(output)
        made = result.provenance["identity"]
        plan, seed = plan_and_seed(model, job.sampler, job.seed, made["seed"])
        if not (found := differences(made, identity(model, plan.sampler, seed))):
            return result
    hint = "choose another name, or replace it with --force"
    raise error(f"{output} already exists, from a run with {listing(found)}", hint)


def _save(result: Result, output: Path, overwrite: bool) -> None:
    """If the output was taken or lost during the run, keep the result under another name."""
    try:
        result.save(output, overwrite=overwrite)
    except ModelError as exc:
        reason, name = exc.diagnostics[0].message, f"{output.stem}-{secrets.token_hex(3)}.h5"
        for folder in (output.parent, Path(), Path(tempfile.gettempdir())):
            with suppress(ModelError):
                result.save(folder / name)
                message = f"{reason}; the result is saved as {folder / name} instead"
                raise RunError(message) from None
        raise RunError(f"{reason}; nor could the result be saved elsewhere") from None
