"""`results(...)`: a catalogue from a template's results, or from stand-ins until it has run."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Enclosing, Extras, Memo, Reported, Scope
from gwdsl.compiler.core.tables import record_hash
from gwdsl.compiler.core.values import Expr
from gwdsl.compiler.population.recycled_results import as_dataset, from_result
from gwdsl.compiler.templates.rows import Row, for_row, inputs_digest, of_rows, read_rows
from gwdsl.compiler.templates.template import read_template
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Diagnostic, ModelError, Source, error
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.likelihoods.population.recycling.samples import Dataset, Posteriors
from gwdsl.physics.cosmology import Cosmology
from gwdsl.results.events import event_record
from gwdsl.results.result import Result, load
from gwdsl.syntax.imports import Document, locate

MORE_SAMPLES = "more_samples"  # the folder, among the results, of those drawn for a population
_STAND_INS = 500  # draws from an event's prior


@dataclass(frozen=True, eq=False)
class CheckedRow:
    """The little that is kept of a row's model, since its strain may be large."""

    digest: str
    warnings: tuple[Diagnostic, ...]
    functions: tuple[str, ...]  # those of Python that it calls
    prior: Prior
    cosmology: Cosmology
    stand_in: Dataset


@dataclass(frozen=True, eq=False)
class EventSet:
    """The events of one `results`."""

    sources: tuple[Source, ...]  # of the template
    extras: Extras
    folder: Path
    rows: tuple[Row, ...]
    missing: tuple[Row, ...]  # those whose results are absent or out of date
    origins: Mapping[str, Row]  # by the file that each of the others was read from
    records: tuple[Mapping[str, Any], ...]  # as `event_record` gives them

    @property
    def template(self) -> Path:
        return Path(self.sources[0].name)


def default_folder(template: Path) -> str:
    return f"{template.stem}_results"


def results(
    check: Callable[[Document, Extras], Checked],
    call: CallSite,
    path: Expr,
    each: Expr,
    folder: Expr | None,
) -> Posteriors:
    scope, table = call.scope, locate(each.of(str), each.place.source)
    template, chain = read_template(path, scope)
    if scope.extras.enclosing.files:
        raise error("a template cannot itself make events", "read them there with posteriors(...)")
    with scope.recording(each.place):
        rows = read_rows(table, template, (), scope.warner(each.place))
    extras = replace(scope.extras, data={}, constants={}, spare=False, enclosing=Enclosing(chain))
    checked, problems = {}, []
    for row in rows:
        key = chain[-1], row.name, tuple(row.values.items())
        try:
            if key not in extras.checked_rows:
                extras.checked_rows[key] = _kept(check(template, for_row(extras, row)), row)
            checked[row.name] = extras.checked_rows[key]
            problems.append((row, checked[row.name].warnings))
        except ModelError as exc:
            problems.append((row, exc.diagnostics))
    for found in of_rows(problems, each.place):
        scope.report(found)
    if len(checked) < len(rows):
        raise Reported

    file = Path(template.sources[0].name)
    where = locate(folder.of(str), folder.place.source) if folder else _folder(scope, file)
    datasets, missing, origins, records = [], [], {}, []
    for row in rows:
        own, saved = checked[row.name], where / f"{row.name}.h5"
        if scope.claimed.setdefault(os.path.realpath(saved), own.digest) != own.digest:
            message = f"{row.where}: another results(...) would also be saved as {saved}"
            raise error(message, 'give one of them folder = "..."')
        if not (result := current(saved, own.digest)):
            missing.append(row)
            datasets.append(own.stand_in)
            continue
        records.append(event_record(row.name, result))
        record_hash(scope, saved)
        more = current(larger := where / MORE_SAMPLES / saved.name, own.digest)
        if more and more.provenance.get("drawn_for") == scope.data_hashes[str(saved)]:
            records[-1]["more_samples"], result, saved = len(more.weights), more, larger
            record_hash(scope, saved)
        stated = own.prior, own.cosmology
        datasets.append(from_result(result, row.name, str(saved), scope, call.place, stated))
        origins[str(saved)] = row
    scope.used_extras.update(f"{name}()" for each in checked.values() for name in each.functions)
    bare = replace(extras, checked_rows=Memo())
    scope.event_sets.append(
        EventSet(template.sources, bare, where, (*rows,), (*missing,), origins, (*records,))
    )
    return Posteriors(tuple(datasets))


def current(path: Path, digest: str) -> Result | None:
    """The saved result, if it was made from the same inputs."""
    with suppress(ModelError):
        if os.path.isfile(path) and (result := load(path)).provenance.get("inputs") == digest:
            return result
    return None


def _folder(scope: Scope, template: Path) -> Path:
    """Beside the output. A command that has none looks here, and then beside the model."""
    if (beside := scope.extras.output_folder) is not None:
        return beside / default_folder(template)
    places = [
        each / default_folder(template) for each in (Path(), scope.document.sources[0].folder)
    ]
    return next(filter(os.path.isdir, places), places[0])


def _kept(checked: Checked, row: Row) -> CheckedRow:
    if checked.cosmology.varies:
        raise error("an event's cosmology must be fixed", "let it vary in the population's model")
    if not checked.terms:
        raise error("this model has no observe statement", "name the model of one event")
    values = checked.prior.draw(_STAND_INS, np.random.default_rng([*row.name.encode()]))
    arrays = Interpreter(optimize([each.node for each in checked.columns.values()]))
    columns = dict(zip(checked.columns, arrays(values, _STAND_INS), strict=True))
    stated = checked.prior, checked.prior.fraction[0], checked.cosmology
    stand_in = as_dataset(row.name, f"the event {row.name}", columns, None, *stated)
    stand_in = replace(stand_in, files=(replace(stand_in.files[0], provisional=True),))
    return CheckedRow(
        inputs_digest(checked),
        checked.warnings,
        (*checked.origins.extras.functions,),
        checked.prior,
        checked.cosmology,
        stand_in,
    )
