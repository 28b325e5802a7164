"""Make a model read simulated catalogues: their samples, their injections and their tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error, listing
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import as_observed, interconvertible
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.physics.cosmology import COSMOLOGIES
from gwdsl.simulation.catalog_events import MAX_EVENTS, Detections
from gwdsl.simulation.rewriting import Rewriting, quantity, quoted
from gwdsl.syntax import tree

_INDENT = " " * len("posteriors(")


def put_catalogs(
    drawn: Mapping[tree.Observe, Detections],
    terms: Mapping[tree.Observe, CatalogTerm],
    rewriting: Rewriting,
) -> None:
    tables: dict[str, list[Values]] = {}
    restated: set[tree.Syntax] = set()
    first = 0
    for statement, term in terms.items():
        events, catalog = drawn[statement], term.catalog
        names = [
            f"event_{first + i:0{len(str(MAX_EVENTS))}}" for i in range(len(events.posteriors))
        ]
        first += len(names)
        if len(events.templates) == len(catalog.names) and not (events.observed or events.noise):
            # The tables stay as they are, where the events' names can be those of files.
            names = (
                [*catalog.names]
                if catalog.keys and all(map(str.isidentifier, catalog.names))
                else names
            )
        _put_events(events, names, statement, catalog, rewriting)
        _put_runs(catalog, restated, rewriting)
        _put_noise(events, names, statement, term, rewriting)
        for name, groups in rewriting.checked.origins.groups.items():
            if (key := groups.key.detail) in catalog.keys and names != [*catalog.names]:
                if key not in events.catalog.keys or events.catalog.names != catalog.names:
                    message = f"the other model's events do not have the rows of {name}"
                    raise error(message, "give both the same events and table", statement.place)
                own = [
                    np.flatnonzero(groups.of_row == g) for g in catalog.keys[key][events.templates]
                ]
                rows, sizes = np.hstack(own), [*map(len, own)]
                columns = {"event": np.repeat(names, sizes)}
                for title, node in rewriting.checked.origins.tables[name].items():
                    new = events.observed.get(f"{name}.{title}")
                    columns[title] = value_of(node)[rows] if new is None else new.repeat(sizes)
                tables.setdefault(name, []).append(columns)
    for name, parts in tables.items():
        if name in rewriting.names or any(
            getattr(term, "axes", ())[-1:] == (rewriting.checked.origins.groups[name].axis,)
            for term in rewriting.checked.terms
        ):
            message = f"{name} has the events' own rows, and another statement observes it too"
            raise error(message, "read it twice, under two names")
        _put_table(
            name, {title: np.hstack([p[title] for p in parts]) for title in parts[0]}, rewriting
        )


def _put_table(name: str, columns: Values, rewriting: Rewriting) -> None:
    rewriting.data[f"data/{name}.csv"] = columns
    rewriting.declare(name, f"table({quoted(f'data/{name}.csv')})")


def _put_events(
    drawn: Detections,
    names: list[str],
    statement: tree.Observe,
    catalog: Catalog,
    rewriting: Rewriting,
) -> None:
    theirs, ours = ([*each.frame, *each.population.related] for each in (drawn.catalog, catalog))
    if not interconvertible(theirs, ours):
        message = f"the other model's events have {listing(theirs)}, and these {listing(ours)}"
        raise error(message, "give both populations the same variables", statement.observed.place)
    if lacking := [
        m.name for m in catalog.population.blocks[0].measurements if m.name not in drawn.observed
    ]:
        message = f"the other model's population does not observe {lacking[0]}"
        raise error(message, "observe the same columns in both", statement.observed.place)
    name = rewriting.name_for(statement.observed, "events")
    pattern = f"data/{name}/{'event_' * (names != [*catalog.names])}*.csv"
    rewriting.data[pattern] = dict(zip(names, drawn.posteriors, strict=True))
    rewriting.declare(
        name, f"posteriors({quoted(pattern)},\n{_prior(drawn.catalog, catalog, theirs)})"
    )


def _put_runs(catalog: Catalog, restated: set[tree.Syntax], rewriting: Rewriting) -> None:
    """The selection stays the model's. Injections are restated in the population's variables."""
    for run, found in catalog.sampled.items():
        declared = rewriting.declarations.get(getattr(run.syntax, "text", ""), run.syntax)
        if declared in restated:  # for an earlier catalogue
            continue
        restated.add(declared)
        name, total = rewriting.name_for(run.syntax, "found"), run.generated or 1
        kept = (offsets := found.columns[OFFSET.detail]) > -np.inf
        rewriting.data[path := f"data/{name}.csv"] = {
            **{each: found.columns[f"@{each}"][kept] for each in catalog.frame},
            "log_prior": -offsets[kept] - np.log(total / catalog.share(run)),
        }
        time = f", time = {quantity(run.time, 's')}" if run.time else ""
        counts = f"{_INDENT}total = {quantity(total)}{time}"
        prior = _prior(catalog, catalog, catalog.frame)
        rewriting.declare(name, f"injections({quoted(path)},\n{prior},\n{counts})")


def _put_noise(
    drawn: Detections,
    names: list[str],
    statement: tree.Observe,
    term: CatalogTerm,
    rewriting: Rewriting,
) -> None:
    call = statement.distribution
    while isinstance(call, tree.Name) and isinstance(
        let := rewriting.declarations[call.text], tree.Binding
    ):
        call = let.value
    assert isinstance(call, tree.Call)
    if (each := tree.keyword(call, "each")) and not term.catalog.keys:  # only its names are used
        _put_table(name := rewriting.fresh("names"), {"event": np.array(names)}, rewriting)
        rewriting.edits[each.place] = name
    if not (stated := tree.keyword(call, "p_astro")):
        return
    if not drawn.noise:
        rewriting.edits[stated.place] = "1"
        return
    name, count = rewriting.fresh("triggers"), quantity(drawn.noise.expected)
    _put_table(name, {"event": np.array(names), "p_astro": drawn.noise.p_astro}, rewriting)
    rewriting.edits[stated.place] = f"{name}.p_astro"
    if given := tree.keyword(call, "reference_count"):
        rewriting.edits[given.place] = count
    else:
        rewriting.edits[stated.place] += f", reference_count = {count}"


def _prior(source: Catalog, reader: Catalog, over: Sequence[str]) -> str:
    """The arguments that state the sampling prior of `source`'s samples, for `reader`."""
    text = f'{_INDENT}prior = column("log_prior", log = true, over = [{", ".join(over)}])'
    assumed, own = source.population.cosmology, reader.population.cosmology
    if source.frame == as_observed(source.frame):
        assumed = COSMOLOGIES["Planck15"] if own.varies else own  # any will do
    if assumed.is_same(own):
        return text
    for name, known in COSMOLOGIES.items():
        if assumed.is_same(known):
            return f"{text},\n{_INDENT}cosmology = {name}"
    hint = "give it this model's, or a named one such as Planck15"
    raise error("the other model's redshifts assume a cosmology of its own", hint)
