"""Sample the posterior, save it, and show its summary."""

import secrets
import tempfile
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.cli.progress import progress_bar
from gwdsl.errors import ModelError, RunError
from gwdsl.results.files import refuse_unwritable
from gwdsl.results.result import Result
from gwdsl.samplers.settings import SAMPLERS


def arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_json(parser)
    shared.add_force(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="RESULT", help="default: the model's name, with .h5"
    )
    parser.add_argument(
        "--seed", type=int, help="default: the model's, or else a fresh one that is recorded"
    )
    parser.add_argument("--sampler", choices=SAMPLERS, help="default: the model's, or else dynesty")
    parser.add_argument("--workers", type=int, default=1, help="the number of processes")


def main(options: Namespace) -> int:
    model = shared.compiled(options)
    output = options.output or Path(f"{options.model.stem}.h5")
    checked = model._checked
    shared.refuse_replacing(
        output, [*(source.name for source in checked.sources), *checked.data_hashes]
    )
    refuse_unwritable(output, options.force)
    with progress_bar() as progress:
        result = model._run(options.seed, options.sampler, options.workers, progress)
    _save(result, output, options.force)
    display.summary(result, 0.9, options.json)
    display.note(f"Saved {output}")
    return 0 if result.converged else 1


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
