"""Run a model that makes its own events: those first, then the population, then more samples."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.checker import check
from gwdsl.errors import RunError, listing
from gwdsl.inference.catalogs import more_samples
from gwdsl.inference.catalogs.each import Template, run_rows
from gwdsl.inference.catalogs.job import Job
from gwdsl.inference.checkpoint import Checkpoint
from gwdsl.inference.start import plan_and_seed, start
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.parallel.pool import Pool
from gwdsl.results.events import EVENT_RESULTS, event_warnings
from gwdsl.results.result import Result
from gwdsl.samplers.protocol import Progress, ZeroLikelihood

_MAX_ROUNDS = 4  # of drawing more samples
_STILL_NEAR = (
    f"after {_MAX_ROUNDS} rounds of more samples, the events still bring the variance near its "
    "cut, which may shape the result; run again to draw more, or widen the population"
)


def start_with_events(
    job: Job,
    checked: Checked,
    name: str | None,
    seed: int | None,
    pool: Pool,
    progress: Progress,
    checkpoint: Checkpoint | None,
) -> Result:
    """As `start`. The events' runs take their checkpoints' settings from `job`."""
    if not checked.event_sets:
        return start(checked, name, seed, pool, progress, checkpoint)

    def note(text: str) -> None:
        progress(text, None, "")

    plan_and_seed(checked, name, seed)  # an error in these must not wait for the events
    checked = with_events(checked, replace(job, seed=seed, sampler=None, force=False), pool, note)
    history: list[dict[str, Any]] = []
    while True:
        sample = partial(start, name=name, seed=seed, pool=pool, progress=progress)
        last, refused = len(history) == _MAX_ROUNDS, None
        try:
            result = sample(checked, checkpoint=checkpoint)
        except ZeroLikelihood as exc:
            if last or not any(getattr(x, "max_variance", inf) < inf for x in checked.terms):
                raise
            result, refused = sample(_uncut(checked), checkpoint=None), exc
        seed = result.provenance["seed"]
        needs = more_samples.needs(checked, result, seed + len(history))
        if last or not needs.requests:
            if refused:
                raise refused
            if needs.requests:
                result = replace(result, warnings=[*result.warnings, _STILL_NEAR])
            return _with_records(result, checked, history, needs.variance)
        history.append({"event_variance": needs.variance, "events": len(needs.requests)})
        # The next run has other data, so it could not resume from this one's checkpoint.
        checkpoint = checkpoint and checkpoint.afresh()
        for number, (request, failure) in enumerate(more_samples.draw(needs.requests, pool), 1):
            if failure:
                raise RunError(f"{request.row.where}: no more samples could be drawn: {failure}")
            note(f"[{number}/{len(needs.requests)}] {request.row.name}: drew more samples")
        checked = again(checked)


def again(checked: Checked) -> Checked:
    """The model, with its events' results as they are now."""
    return check(checked.document, checked.origins.given)


def with_events(checked: Checked, job: Job, pool: Pool, note: Callable[[str], None]) -> Checked:
    """One event's failure stops no other."""
    if not any(each.missing for each in checked.event_sets):
        return checked
    failures = []
    for each in checked.event_sets:
        if each.missing:
            count, kept = len(each.missing), len(each.rows) - len(each.missing)
            others = f"; {kept} {'is' if kept == 1 else 'are'} up to date" * bool(kept)
            note(f"Running {count} event{'s' * (count > 1)} in {each.folder}/{others}")
            template = Template(each.template, each.extras, each.folder)
            failures += [
                x for x in run_rows(template, each.missing, job, pool, note) if "error" in x
            ]
    if failures:
        names, reasons = listing(x["name"] for x in failures), (x["error"] for x in failures)
        first = f"{names} failed. The others are saved, and the same command runs only what is left"
        raise RunError("\n  ".join([first, *reasons]))
    checked = again(checked)
    checked.require_events()
    return checked


def _uncut(checked: Checked) -> Checked:
    """Without the cut on the variance: a guide to where the events need samples."""
    terms = (
        replace(x, max_variance=inf) if isinstance(x, CatalogTerm) else x for x in checked.terms
    )
    return replace(checked, marginalization=replace(checked.marginalization, terms=(*terms,)))


def _with_records(
    result: Result, checked: Checked, history: list[dict[str, Any]], variance: float
) -> Result:
    records = [dict(record) for each in checked.event_sets for record in each.records]
    found = {"events": records, "event_variance": variance, "more_samples": history}
    found["folders"] = [str(each.folder) for each in checked.event_sets]
    # The compiler's warnings, and a lack of convergence, are among the result's already.
    own = [
        x
        for x in event_warnings(records)
        if not any(x.partition(": ")[2] in w for w in result.warnings)
    ]
    diagnostics = {**result.diagnostics, EVENT_RESULTS: found}
    sources = {
        x.name: {"name": x.name, "text": x.text}
        for each in checked.event_sets
        for x in each.sources
    }
    stored = [*result.provenance.get("event_sources", []), *sources.values()]
    result = replace(result, provenance={**result.provenance, "event_sources": stored})
    return replace(result, diagnostics=diagnostics, warnings=[*result.warnings, *own])
