"""The arguments that several commands take, and the checks on them."""

import hashlib
import json
import os
from argparse import ArgumentParser, Namespace
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from gwdsl.cli import display
from gwdsl.cli.functions import FileFunction, FunctionError, functions_in
from gwdsl.compiler.checked import Checked
from gwdsl.compiler.core.scope import Extras
from gwdsl.compiler.library import library
from gwdsl.compiler.templates.results import default_folder
from gwdsl.compiler.templates.rows import Row, read_rows
from gwdsl.driver import checked_model, located
from gwdsl.errors import ModelError, error
from gwdsl.inference.catalogs.each import Template, check_rows
from gwdsl.parallel.choice import open_pool
from gwdsl.parallel.pool import Pool
from gwdsl.results.files import make_folder
from gwdsl.syntax.imports import gather, read_source


def add_model(parser: ArgumentParser, nargs: str | None = None) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", nargs=nargs)
    described = "replace a let, or pin a parameter"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=described)
    described = "run this file, and let the model call its functions"
    add = parser.add_argument
    add("--functions", type=Path, action="append", default=[], metavar="FILE.py", help=described)


def add_list(parser: ArgumentParser, flag: str, metavar: str, help: str) -> None:
    parser.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=help)


def add_catalog(parser: ArgumentParser) -> None:
    described = "which catalogue, if the model observes several; default 1"
    parser.add_argument("--catalog", type=int, default=1, metavar="N", help=described)


def add_level(parser: ArgumentParser, of: str) -> None:
    described = f"the credible level of {of}; default 0.9"
    parser.add_argument("--level", type=float, default=0.9, help=described)


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print strict JSON and nothing else")


def add_analysis(parser: ArgumentParser) -> None:
    described = "the analysis to read, if another tool's file holds several"
    parser.add_argument("--analysis", metavar="LABEL", help=described)


def add_force(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")


def add_workers(parser: ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, default=1, help="processes on this machine")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers")


def pool(options: Namespace) -> AbstractContextManager[Pool]:
    return open_pool(options.workers, scheduler=options.scheduler, note=display.note)


def compiled(
    options: Namespace, path: Path | None = None, beside: Path | None = None, ready: bool = True
) -> Checked:
    """`beside` is the folder that holds any events' folder. Unless `ready`, they may be missing."""
    model = load_model(path or options.model, replace(extras(options), output_folder=beside))
    display.diagnostics(model.warnings)
    if ready:
        model.require_events()
    return model


def events_beside(result: Path) -> Path | None:
    """Where to look for the events of a population's result."""
    return result.parent if any(result.parent.glob(default_folder(Path("*")))) else None


def add_each(parser: ArgumentParser) -> None:
    described = "once for each row of this table, whose columns replace the model's lets"
    parser.add_argument("--each", type=Path, metavar="TABLE", help=described)


def rows_of(
    options: Namespace, path: Path, folder: Path, workers: Pool
) -> tuple[Template, list[Row]]:
    """The rows of --each, all checked."""
    file, given = located(path), extras(options)
    document = gather(read_source(file), file)
    if document.errors:
        raise ModelError(document.errors)
    table = located(options.each)
    rows = read_rows(table, document, given.constants, lambda text, _: display.warn(text))
    template = Template(file, given, folder)
    display.diagnostics(check_rows(template, rows, workers))
    return template, rows


def extras(options: Namespace) -> Extras:
    functions: dict[str, FileFunction] = {}
    for path in options.functions:
        for name, each in functions_in(path, library().builtins).items():
            if functions.setdefault(name, each).differs_from(each):
                message = f"{name} is in both {functions[name].path.name} and {path.name}"
                raise error(message, "rename one of them")
    return Extras(constants=assignments(options.set, "--set"), functions=functions)


def load_model(path: Path, given: Extras) -> Checked:
    """A file of functions counts among the model's inputs, as its data do."""
    try:
        model = checked_model(path, None, given)
    except FunctionError as exc:
        raise error(str(exc), "correct the function") from None
    files = {each for each in given.functions.values() if isinstance(each, FileFunction)}
    hashes = {str(each.path): hashlib.sha256(each.content).hexdigest() for each in files}
    return replace(model, data_hashes={**model.data_hashes, **dict(sorted(hashes.items()))})


def assignments(items: list[str], flag: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for item in items:
        name, _, value = (part.strip() for part in item.partition("="))
        if not (name and value):
            hint = f"write, say, {flag} chi_1=0"
            raise error(f"{flag} {item} is not of the form NAME=VALUE", hint)
        if name in values:
            raise error(f"{flag} gives {name} twice", "keep one")
        values[name] = value
    return values


def by_element(given: dict[str, str]) -> dict[str, str]:
    """With each array, such as x=[[1, 2], [3, 4]], replaced by its elements."""
    import numpy as np

    from gwdsl.distributions.prior import column_names

    found: dict[str, str] = {}
    for name, text in given.items():
        try:
            array = np.array(json.loads(text) if text.startswith("[") else text, str)
        except (ValueError, RecursionError):
            hint = f"write, say, {name}=[[1, 2], [3, 4]]"
            raise error(f"the value for {name} is not an array of plain numbers", hint) from None
        found |= dict(zip(column_names(name, array.shape), array.ravel().tolist(), strict=True))
    return found


def names_folder(output: str) -> bool:
    """`output` must be the text as typed, since a `Path` drops a trailing slash."""
    return os.path.basename(output) in ("", ".", "..") or os.path.isdir(output)


def output_file(output: str | None, name: str) -> Path:
    """The file that -o names; otherwise `name`, here or in the -o folder, which is created."""
    if output and not names_folder(output):
        return Path(output)
    make_folder(folder := Path(output or ""))
    return folder / name
