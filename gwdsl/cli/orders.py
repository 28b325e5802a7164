"""Take one model to its result file, so that no stop along the way loses the work."""

import os
import secrets
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gwdsl.cli.shared import files_of, refuse_replacing
from gwdsl.errors import ModelError, RunError, fault, listing
from gwdsl.inference.checkpoint import Checkpoint
from gwdsl.inference.identity import differences, identity
from gwdsl.model import Model
from gwdsl.results.files import held, refuse_unwritable
from gwdsl.results.result import Result, load
from gwdsl.samplers.protocol import Progress
from gwdsl.scale.base import Crew


@dataclass(frozen=True)
class Order:
    seed: int | None
    sampler: str | None
    force: bool
    restart: bool
    every: float  # s, between checkpoints
    keep_finished: bool = False  # whether an output of this very run counts as done


def carry_out(order: Order, model: Model, output: Path, crew: Crew, progress: Progress) -> Result:
    refuse_replacing(output, files_of(model._checked))
    refuse_unwritable(output, overwrite=True)
    checkpoint = Checkpoint(output.with_name(f"{output.name}.checkpoint"), order.every)
    with held(output), held(checkpoint.path):
        # With a checkpoint beside it, a run was stopped just as it had saved its result.
        stopped = os.path.lexists(checkpoint.path) and not order.restart
        if os.path.lexists(output) and not order.force and (stopped or order.keep_finished):
            result = _finished(order, model, output)
            with suppress(ModelError):
                checkpoint.refuse_other(result.provenance["identity"])
                checkpoint.remove()
            return result
        refuse_unwritable(output, order.force)
        if order.restart:
            checkpoint.remove()
        try:
            result = model._run(order.seed, order.sampler, crew, progress, checkpoint)
        except BaseException as stop:
            if os.path.lexists(checkpoint.path) and not isinstance(stop, Exception):
                stop.add_note(f"run the same command again, to go on from {checkpoint.path}")
            raise
        _save(result, output, order.force)
        checkpoint.remove()
    return result


def _finished(order: Order, model: Model, output: Path) -> Result:
    """The output, if this order would only make it again."""
    found = ["another program"]
    with suppress(ModelError, LookupError, TypeError, ValueError):
        result = load(output)
        made = result.provenance["identity"]
        settings, seed = model._settings(order.sampler, order.seed, made["seed"])
        if not (found := differences(made, identity(model._checked, settings, seed))):
            return result
    mend = "choose another name, or replace it with --force"
    raise fault(f"{output} already exists, from a run with {listing(found)}", mend)


def _save(result: Result, output: Path, overwrite: bool) -> None:
    """If the output was taken or lost during the run, keep the result under another name."""
    try:
        result.save(output, overwrite=overwrite)
    except ModelError as error:
        reason, name = error.diagnostics[0].message, f"{output.stem}-{secrets.token_hex(3)}.h5"
        for folder in (output.parent, Path(), Path(tempfile.gettempdir())):
            with suppress(ModelError):
                result.save(folder / name)
                raise RunError(
                    f"{reason}; the result is saved as {folder / name} instead"
                ) from None
        raise RunError(f"{reason}; nor could the result be saved elsewhere") from None
