"""Draw true values and data from a model, and recompile the model on those data."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.checker import check
from gwdsl.distributions.prior import Values
from gwdsl.errors import Diagnostic, Source, error, listing
from gwdsl.inference.likelihood import evaluate_columns
from gwdsl.simulation.catalogs import CatalogSimulator
from gwdsl.simulation.rewriting import Rewriting, quoted
from gwdsl.simulation.simulator import Drawn, NoDetection, Simulator, Summary
from gwdsl.simulation.strain import RingdownSimulator, StrainSimulator
from gwdsl.simulation.tables import TableSimulator
from gwdsl.simulation.truth import chosen_values, draw_truth
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line
from gwdsl.syntax.imports import gather

# In the order of their draws.
_SIMULATORS = CatalogSimulator, StrainSimulator, RingdownSimulator, TableSimulator
_TRUTH_FILE = "truth.csv"
_MAX_EMPTY = 100  # empty catalogues, before the model is taken to detect nothing


@dataclass(frozen=True, eq=False)
class Simulated:
    truth: dict[str, float]  # by column, derived ones too
    checked: Checked  # the model, on the new data
    rewriting: Rewriting
    events: Values  # the true properties of a catalogue's events
    facts: dict[str, float]  # the number of events, or the signal-to-noise ratios
    cut: Diagnostic | None  # a warning, if the likelihood is cut to zero at the true values


def simulate(
    checked: Checked, seed: int, at: Mapping[str, Any] | None = None, source: Checked | None = None
) -> Simulated:
    """Data for `checked`, drawn from `source` if that is another model."""
    source = source or checked
    if not checked.terms:
        message = f"{checked.sources[0].name} has no observe statement, so it has no data to draw"
        raise error(message, "add one; to draw from a prior alone, run it")
    pairs = _pairs(checked, source)
    point, drawn = _drawn(source, seed, {} if at is None else at)
    summary, rewriting = Summary(_columns_at(source, point)), Rewriting(checked)
    for each in _simulators(source):
        each.summarize(drawn, point, summary)
    for each in _simulators(checked):
        each.put({statement: drawn[pairs[statement]] for statement in each.terms}, rewriting)
    if finite := _finite(truth := summary.truth):
        rewriting.data[_TRUTH_FILE] = finite
        rewriting.declare(rewriting.fresh("simulated"), f"true_values({quoted(_TRUTH_FILE)})")
    after = recompiled(rewriting)
    for each in _simulators(checked) if source is checked else ():
        each.confirm(drawn, after, point, _stream(seed, each.in_expressions))
    # A derived column may depend on what is observed, and so far has used the old data.
    readable = [each for each in _simulators(source) if each.in_expressions]
    if readable and source.columns.keys() - source.prior.columns:
        renewed = after if source is checked else _with_data(source, readable, drawn)
        if (updated := truth | _columns_at(renewed, point)) != truth:
            truth, rewriting.data[_TRUTH_FILE] = updated, _finite(updated)
            after = recompiled(rewriting)
    if cut := next(filter(None, (each.warning(truth) for each in _simulators(after))), None):
        after = replace(after, warnings=(*after.warnings, cut))
    return Simulated(truth, after, rewriting, summary.events, summary.facts, cut)


def _simulators(checked: Checked) -> list[Simulator]:
    for statement, term in checked.origins.terms.items():
        if all(term.kind != each.kind for each in _SIMULATORS):
            hint = "make them with another tool, and pass them in"
            if term.kind == "event":
                hint = "give the event's model data from simulate(...), with an injection"
            raise error("gwdsl cannot simulate data for this likelihood", hint, statement.place)
    return [each for each in (simulator(checked) for simulator in _SIMULATORS) if each.terms]


def _stream(seed: int, in_expressions: bool) -> np.random.Generator:
    """One of two random streams, both distinct from those of a run with the same seed."""
    return np.random.default_rng([seed, *b"simulate", int(not in_expressions)])


def _drawn(checked: Checked, seed: int, at: Mapping[str, Any]) -> tuple[Values, Drawn]:
    """Empty data are drawn again, with their true values. That selects on the data alone, which
    leaves every posterior as it was."""
    simulators, rng = _simulators(checked), _stream(seed, False)
    implied = [name for each in simulators for name in each.implied()]
    chosen = chosen_values(at, [*checked.prior.columns, *implied])
    for _ in range(_MAX_EMPTY):
        point, drawn = draw_truth(checked.prior, chosen, rng), Drawn()
        with suppress(NoDetection):
            for each in simulators:
                stream = _stream(seed, True) if each.in_expressions else rng
                drawn |= each.draw(point, chosen, stream)
            return point, drawn
    raise error(f"no event was detected, in {_MAX_EMPTY} tries", "raise the rate")


def _pairs(checked: Checked, source: Checked) -> dict[tree.Observe, tree.Observe]:
    """For each observe statement, the statement of `source` whose data it takes."""
    pairs = {}
    for statement, term in checked.origins.terms.items():
        own, others = (
            [s for s, t in model.origins.terms.items() if t.kind == term.kind]
            for model in (checked, source)
        )
        if source is checked:
            others = [statement]
        elif len(own) > 1 or len(others) > 1:
            others = [each for each in others if _spelling(each) == _spelling(statement)]
        if len(others) != 1:
            observed = listing(map(_spelling, source.origins.terms)) if source.terms else "nothing"
            message = f"{source.sources[0].name} observes {observed}, and has no match for this"
            raise error(message, "observe the same data in both models", statement.observed.place)
        pairs[statement] = others[0]
    return pairs


def _spelling(statement: tree.Observe) -> str:
    return one_line(statement.observed.place).replace(" ", "")


def _with_data(checked: Checked, simulators: list[Simulator], drawn: Drawn) -> Checked:
    rewriting = Rewriting(checked)
    for each in simulators:
        each.put(drawn, rewriting)
    return recompiled(rewriting)


def _columns_at(checked: Checked, point: Values) -> dict[str, float]:
    columns = evaluate_columns(checked.columns, point, 1)
    return {name: float(value[0]) for name, value in columns.items()}


def _finite(truth: Mapping[str, float]) -> Values:
    return {name: np.array([value]) for name, value in truth.items() if np.isfinite(value)}


def recompiled(rewriting: Rewriting, constants: Mapping[str, Any] | None = None) -> Checked:
    """Compile the rewritten model, with its new data in memory."""
    main, extras = rewriting.checked.sources[0], rewriting.checked.origins.extras
    kept = {key: each for key, each in extras.data.items() if key not in rewriting.names}
    if constants is None:
        paths = {name: quoted(file.as_posix()) for name, file in rewriting.set_files().items()}
        given = {**extras.constants, **paths}
        constants = {name: x for name, x in given.items() if name not in rewriting.names}
    text = rewriting.text(Path.as_posix)
    document = gather(Source(f"<{main.name}, simulated>", text, main.folder))
    after = check(document, replace(extras, data=kept | rewriting.data, constants=constants))
    for name, file in rewriting.checked.origins.files.items():
        if after.data_hashes.get(str(file)) not in (None, rewriting.checked.data_hashes[name]):
            raise error(f"{name} has changed since the model was compiled", "compile it again")
    return after
