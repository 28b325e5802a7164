"""The commands."""

import os
import secrets
import tempfile
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np

from gwdsl.cli import display
from gwdsl.driver import compile
from gwdsl.errors import ModelError, RunError, fault, listing, nearest
from gwdsl.inference.report import report
from gwdsl.io.tables import read_table
from gwdsl.model import Model
from gwdsl.results import export as exporting
from gwdsl.results.files import refuse_unwritable
from gwdsl.results.result import Result, interval_shares, load


def check(options: Namespace) -> None:
    """Find a model's faults, and list what it samples, marginalizes and derives."""
    display.model(_compiled(options)._checked)


def evaluate(options: Namespace) -> None:
    """Compute the log prior and the log likelihood at given points."""
    model = _compiled(options)
    points = _points(options.at, model)
    columns = report(model._checked, model._likelihood(options.exact, options.seed), points)
    if options.json:
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        print(exporting.strict_json([dict(zip(columns, row, strict=True)) for row in rows]))
    else:
        display.evaluations(columns)


def run(options: Namespace) -> int:
    """Sample the posterior, save it, and show its summary."""
    model = _compiled(options)
    output = options.output or Path(f"{options.model.stem}.h5")
    checked = model._checked
    _refuse_replacing(output, [*(source.name for source in checked.sources), *checked.data_hashes])
    refuse_unwritable(output, options.force)
    with display.progress() as progress:
        result = model._run(options.seed, options.sampler, options.workers, progress)
    _save(result, output, options.force)
    _show(result, 0.9, options.json)
    display.note(f"Saved {output}")
    return 0 if result.converged else 1


def summary(options: Namespace) -> None:
    """Show a result's evidence, medians and credible intervals."""
    result = load(options.result)
    if not options.distance_likelihood:
        _show(result, options.level, options.json)
        return
    curve = result.distance_likelihood()
    if options.json:
        print(exporting.strict_json({name: column.tolist() for name, column in curve.items()}))
    else:
        display.columns(curve)
    display.convergence(result)


def predict(options: Namespace) -> None:
    """Print, as CSV, what a population's result says of its events and their rate."""
    if options.detected and options.density is None and options.draws is None:
        raise fault("--detected goes with --density or --draws", "remove it")
    result = load(options.result)
    predictions, detected = _compiled(options).predictions(result), options.detected
    if options.density is not None:
        columns = predictions.density(
            options.density, detected=detected, level=options.level, bins=options.bins
        )
    elif options.draws is not None:
        columns = predictions.draw(options.draws, detected=detected, seed=options.seed)
    elif options.events is not None:
        events = predictions.events(options.events, seed=options.seed)
        columns = {"event": np.repeat(list(events), options.events)}
        for name in predictions.variables:
            columns[name] = np.concatenate([each[name] for each in events.values()])
    else:
        rates = [predictions.rate(redshift) for redshift in options.rate_at]
        ends = np.quantile(rates, interval_shares(options.level), axis=1)
        columns = dict(
            zip(
                ("redshift", "median", "lower", "upper"),
                (np.array(options.rate_at), *ends),
                strict=True,
            )
        )
    display.columns(columns)
    display.convergence(result)


def export(options: Namespace) -> None:
    """Write a result's equal-weight samples."""
    result = load(options.result)
    _refuse_replacing(options.output, [options.result])
    exporting.export(result, options.output, options.force)
    display.convergence(result)
    display.note(f"Wrote {len(result.equal_weight_rows)} samples to {options.output}")


def _compiled(options: Namespace) -> Model:
    model = compile(options.model, constants=_assignments(options.set, "--set"))
    display.diagnostics(model.warnings)
    return model


def _assignments(items: list[str], flag: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for item in items:
        name, _, value = (part.strip() for part in item.partition("="))
        if not (name and value):
            raise fault(
                f"{flag} {item} is not of the form NAME=VALUE", f"write, say, {flag} chi_1=0"
            )
        if name in values:
            raise fault(f"{flag} gives {name} twice", "keep one")
        values[name] = value
    return values


def _points(items: list[str], model: Model) -> np.ndarray:
    """Shape (points, sampled parameters)."""
    names = model.parameter_names
    if len(items) == 1 and ("=" not in items[0] or os.path.isfile(items[0])):
        table = read_table(Path(items[0]))
        if missing := [name for name in names if table.find(name) is None]:
            mend = "its header must name each sampled parameter"
            raise fault(f"{items[0]} has no column for {listing(missing)}", mend)
        return (
            np.array([table.column(name) for name in names]).reshape(len(names), len(table.rows)).T
        )
    values = {}
    for name, text in _assignments(items, "--at").items():
        if name not in names and name.split("[")[0] not in model._checked.marginalized:
            raise fault(f"--at gives {name}, which is not sampled", nearest(name, names))
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = np.nan
        if not np.isfinite(values[name]):
            raise fault(
                f"--at {name}={text} is not a finite number", "give a plain number, with no unit"
            )
    if missing := [name for name in names if name not in values]:
        raise fault(
            f"there is no value for {listing(missing)}",
            f"add --at {missing[0]}=..., or give --at POINTS.csv",
        )
    return np.array([[values[name] for name in names]])


def _refuse_replacing(output: Path, inputs: list) -> None:
    for each in inputs:
        with suppress(OSError):
            if output.samefile(each):
                raise fault(f"{output} is one of the inputs", "choose another name for the output")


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


def _show(result: Result, level: float, as_json: bool) -> None:
    if as_json:
        print(exporting.strict_json(result.summary(level)))
    else:
        display.result(result, level)
    display.convergence(result)
