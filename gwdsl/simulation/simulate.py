"""Draw true values and data from a model, and state the model again on those data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.checker import check
from gwdsl.distributions.prior import Values
from gwdsl.errors import Diagnostic, Source, fault, listing
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain.term import NoiseTerm
from gwdsl.likelihoods.table import TableTerm
from gwdsl.simulation.catalogs import (
    Detections,
    NoDetection,
    beyond_cut,
    draw_catalog,
    has_rate,
    put_catalog,
)
from gwdsl.simulation.rewriting import Rewriting, quoted
from gwdsl.simulation.strain import draw_strain, optimal_snrs, put_strain
from gwdsl.simulation.tables import COVARIATE_MEND, confirm_tables, draw_tables, put_tables
from gwdsl.simulation.truth import chosen_values, draw_truth
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line
from gwdsl.syntax.imports import gather

_TRUTH_FILE = "truth.csv"
_MOST_EMPTY = 100  # catalogues, before the model is taken to detect nothing


@dataclass(frozen=True, eq=False)
class Simulated:
    truth: dict[str, float]  # by column, derived ones too
    checked: Checked  # the model, on the new data
    rewriting: Rewriting
    events: Values  # the true properties of a catalogue's
    facts: dict[str, float]  # the number of events, or the signal-to-noise ratios
    cut: Diagnostic | None  # if the model's likelihood is cut at the true values


def simulate(
    checked: Checked, seed: int, at: Mapping[str, Any] | None = None, source: Checked | None = None
) -> Simulated:
    """Data for `checked`, drawn from `source` if that is another model."""
    source = source or checked
    if not checked.terms:
        message = f"{checked.sources[0].name} has no observe statement, so it has no data to draw"
        raise fault(message, "add one; to draw from a prior alone, run it")
    pairs = _pairs(checked, source)
    point, drawn = _drawn(source, seed, {} if at is None else at)
    catalog = next((each for each in drawn.values() if isinstance(each, Detections)), None)
    truth = _columns_at(source, point)
    if catalog and catalog.rate is not None and source.origins.restated.keys().isdisjoint({"rate"}):
        truth.setdefault("rate", float(catalog.rate))

    rewriting, tables = Rewriting(checked), {}
    for statement, term in checked.origins.terms.items():
        if isinstance(term, NoiseTerm):
            put_strain(drawn[pairs[statement]], statement, term, rewriting)
        elif isinstance(term, CatalogTerm):
            put_catalog(drawn[pairs[statement]], statement, term, rewriting)
        else:
            tables[statement] = drawn[pairs[statement]]
    put_tables(tables, rewriting)
    if finite := _finite(truth):
        rewriting.data[_TRUTH_FILE] = finite
        rewriting.declare(rewriting.fresh("simulated"), f"true_values({quoted(_TRUTH_FILE)})")
    after = restated(rewriting)
    if tables and source is checked:
        confirm_tables(
            {s: d for s, d in drawn.items() if s in tables}, after, point, _stream(seed, 0)
        )
        if not np.allclose(checked.prior.log_density(point, 1), after.prior.log_density(point, 1)):
            raise fault(
                "these data cannot be drawn, since a prior changes with them", COVARIATE_MEND
            )
    # A derived column may depend on what is observed, and so far has had the old data.
    own = {s: drawn[s] for s, t in source.origins.terms.items() if isinstance(t, TableTerm)}
    if own and source.columns.keys() - source.prior.columns:
        renewed = after if source is checked else _with_tables(source, own)
        if (anew := truth | _columns_at(renewed, point)) != truth:
            truth, rewriting.data[_TRUTH_FILE] = anew, _finite(anew)
            after = restated(rewriting)
    facts: dict[str, float] = {"events": len(catalog.posteriors)} if catalog else {}
    facts |= optimal_snrs(source.origins.terms.values(), point)
    if cut := beyond_cut(after, truth):
        after = replace(after, warnings=(*after.warnings, cut))
    return Simulated(truth, after, rewriting, catalog.sources if catalog else {}, facts, cut)


def _stream(seed: int, purpose: int) -> np.random.Generator:
    """None of these is a stream that a run with the same seed would use."""
    return np.random.default_rng([seed, *b"simulate", purpose])


def _drawn(
    checked: Checked, seed: int, at: Mapping[str, Any]
) -> tuple[Values, dict[tree.Observe, Any]]:
    """A catalogue with no event is drawn again, with its true values. That selects on the data
    alone, which leaves every posterior as it was."""
    terms, rng = checked.origins.terms, _stream(seed, 1)
    catalogs = {s: term for s, term in terms.items() if isinstance(term, CatalogTerm)}
    implied = any(has_rate(term) and term.rate is None for term in catalogs.values())
    chosen = chosen_values(at, [*checked.prior.columns, *["rate"] * implied])
    for _ in range(_MOST_EMPTY):
        point = draw_truth(checked.prior, chosen, rng)
        try:
            drawn: dict[tree.Observe, Any] = {
                s: draw_catalog(term, point, chosen.get("rate"), rng)
                for s, term in catalogs.items()
            }
        except NoDetection:
            continue
        drawn |= {
            s: draw_strain(t, point, rng) for s, t in terms.items() if isinstance(t, NoiseTerm)
        }
        return point, drawn | draw_tables(checked, point, _stream(seed, 0))
    raise fault(f"no event was detected, in {_MOST_EMPTY} tries", "raise the rate")


def _pairs(checked: Checked, source: Checked) -> dict[tree.Observe, tree.Observe]:
    """For each observe statement, that of `source` whose data it takes."""
    pairs = {}
    for statement, term in checked.origins.terms.items():
        kind = next(each for each in (NoiseTerm, CatalogTerm, TableTerm) if isinstance(term, each))
        own, others = (
            [s for s, t in model.origins.terms.items() if isinstance(t, kind)]
            for model in (checked, source)
        )
        if source is checked:
            others = [statement]
        elif len(own) > 1 or len(others) > 1:
            others = [each for each in others if _spelling(each) == _spelling(statement)]
        if len(others) != 1:
            observed = listing(map(_spelling, source.origins.terms)) if source.terms else "nothing"
            message = f"{source.sources[0].name} observes {observed}, and has no match for this"
            raise fault(message, "observe the same data in both models", statement.observed.place)
        pairs[statement] = others[0]
    return pairs


def _spelling(statement: tree.Observe) -> str:
    return one_line(statement.observed.place).replace(" ", "")


def _with_tables(checked: Checked, tables: Mapping[tree.Observe, Any]) -> Checked:
    put_tables(tables, rewriting := Rewriting(checked))
    return restated(rewriting)


def _columns_at(checked: Checked, point: Values) -> dict[str, float]:
    columns = evaluate_all({name: each.node for name, each in checked.columns.items()}, point, 1)
    return {name: float(value[0]) for name, value in columns.items()}


def _finite(truth: Mapping[str, float]) -> Values:
    return {name: np.array([value]) for name, value in truth.items() if np.isfinite(value)}


def restated(rewriting: Rewriting, constants: Mapping[str, Any] | None = None) -> Checked:
    """The new model, on its data in memory."""
    main, extras = rewriting.checked.sources[0], rewriting.checked.origins.extras
    kept = {key: each for key, each in extras.data.items() if key not in rewriting.names}
    if constants is None:
        paths = {name: quoted(file.as_posix()) for name, file in rewriting.set_files().items()}
        constants = {
            n: x for n, x in {**extras.constants, **paths}.items() if n not in rewriting.names
        }
    text = rewriting.text(Path.as_posix)
    document = gather(Source(f"<{main.name}, simulated>", text, main.folder))
    after = check(document, replace(extras, data=kept | rewriting.data, constants=constants))
    for name, file in rewriting.checked.origins.files.items():
        if after.data_hashes.get(str(file)) not in (None, rewriting.checked.data_hashes[name]):
            raise fault(f"{name} has changed since the model was compiled", "compile it again")
    return after
