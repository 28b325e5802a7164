"""The built-ins `posteriors`, `injections` and `column`, which read samples and their priors."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.standard_names import cosmology_of
from gwdsl.compiler.core.tables import (
    as_table,
    files_named,
    from_caller,
    from_file,
    hdf5_named,
    passed_table,
    record_hash,
    strings,
    table,
)
from gwdsl.compiler.core.values import Expr, Quantity, Table
from gwdsl.compiler.population.populations import population
from gwdsl.compiler.population.recycled_results import from_result
from gwdsl.errors import error, listing
from gwdsl.graph import functions as fn
from gwdsl.graph.groups import keys_in
from gwdsl.io.injections import COORDINATES, LOG_DENSITY, Release, read_release
from gwdsl.io.posteriors.reader import read_posterior
from gwdsl.io.tables.columns import LOG_WEIGHTS, WEIGHTS
from gwdsl.likelihoods.population.model.coordinates import event, names_in
from gwdsl.likelihoods.population.model.density import Factorized
from gwdsl.likelihoods.population.recycling.samples import (
    Dataset,
    Factor,
    Injections,
    Posteriors,
    Samples,
)
from gwdsl.physics.conversions import plan, roots
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.names import STANDARD
from gwdsl.results.result import Result, is_result, load
from gwdsl.syntax import tree, units

_FAR, _SNR = 1.0, 10.0  # the thresholds of GWTC-3's and GWTC-4.0's black holes; FAR per year
_PRIOR_HINT = 'add prior = column("prior", over = [...]), or name a population as the prior'


def column(call: CallSite, name: Expr, *, over: Expr, log: Expr | None = None) -> Factor:
    values = event(f"#{name.of(str)}")
    return Factor(coordinates(over), values if log and log.flag() else fn.log(values))


def coordinates(given: Expr) -> tuple[str, ...]:
    """A list of event variables, or of their names in quotes."""
    names = []
    for each in given.listed():
        if isinstance(each.value, str):
            names.append(each.value)
        elif isinstance(each.syntax, tree.Name) and each.syntax.text in STANDARD:
            names.append(each.syntax.text)
        elif (node := each.of(Quantity).node).op == "input" and names_in(node):
            names += names_in(node)
        else:
            hint = "name a standard name, or a variable of a population"
            raise each.error("this is not a property of an event", hint)
    _refuse_surplus(names, given)
    return tuple(names)


def _refuse_surplus(names: Sequence[str], given: Expr) -> None:
    for position, name in enumerate(names):
        if name in names[:position]:
            raise given.error(f"{name} is listed twice", "keep one")
        if name in (steps := plan(names[:position])):
            message = f"{name} follows from {listing(sorted(roots(name, steps)))}"
            raise given.error(message, "list only the coordinates that the density is over")


def factors(given: Expr, scope: Scope, cosmology: Cosmology) -> tuple[Factor, ...]:
    """A sampling prior: a column, a population, or a list of those to be multiplied."""
    found: list[Factor] = []
    for each in given.value if isinstance(given.value, tuple) else [given]:
        if isinstance(each.value, Factor):
            found.append(each.value)
            continue
        if isinstance(each.value, str):
            hint = f'write column("{each.value}", over = [...])'
            raise each.error("a prior must say which coordinates it is a density over", hint)
        made = population(each, scope, cosmology)
        if free := sorted(name for name in made.log_density.inputs if not name.startswith("@")):
            message = f"a sampling prior must be fixed, and this depends on {listing(free)}"
            raise each.error(message, "give it numbers")
        if len(made.graphs) > 1 or keys_in(made.graphs):
            message = "a sampling prior can have no relation, and no column of the events' data"
            raise each.error(message, "give each variable a distribution, with numbers")
        if not isinstance(made, Factorized):
            found.append(Factor(made.names, made.log_density))
            continue
        for line in made.lines:
            alone = line.distribution.conditional([]) if len(line.names) == 1 else None
            found.append(Factor(line.names, made.expanded(line.log_density), alone))
    if not found:
        raise given.error("this list is empty", _PRIOR_HINT)
    _refuse_surplus([name for factor in found for name in factor.names], given)
    return tuple(found)


def _assumed(call: CallSite, cosmology: Expr | None) -> Cosmology:
    assumed = cosmology.of(Cosmology) if cosmology else cosmology_of(call.scope, call.place)
    if assumed.varies:
        raise error(
            f"{call.name} needs the fixed cosmology that its redshifts and source masses assume",
            "add, say, cosmology = Planck15",
        )
    return assumed


def posteriors(
    call: CallSite,
    path: Expr | None = None,
    *,
    prior: Expr | None = None,
    weights: Expr | None = None,
    cosmology: Expr | None = None,
    label: Expr | None = None,
) -> Posteriors:
    scope, name, labels = call.scope, call.scope.innermost, strings(label)
    written = [path.value] if path and isinstance(path.value, str) else []
    if (passed := from_caller(scope, *written, name)) is not None:
        sources = _passed_events(passed, name)
    elif path is None:
        raise error("posteriors needs a path", 'write posteriors("events/*.csv"), or pass data=')
    else:
        files = files_named(path)
        sources = list(zip(_names_of(files), map(str, files), files, strict=True))

    def opened(source: tuple[str, str, Any]) -> Dataset | Samples:
        event_name, origin, content = source
        if isinstance(file := content, Path):
            read = partial(read_posterior, file, labels, scope.warner(call.place))
            content = load(file) if is_result(file) else as_table(read())
            record_hash(scope, file)
        if isinstance(content, Result) and content._foreign:
            content = {**content.weighted_samples, WEIGHTS[0]: content.weights}
        if isinstance(content, Result):
            if given := prior or weights or cosmology:
                message = (
                    f"{origin} is a gwdsl result, which knows its prior, weights and cosmology"
                )
                hint = "read it with a posteriors(...) of its own, and join by +"
                raise given.error(message, hint)
            return from_result(content, event_name, origin, scope, call.place)
        rows = content if isinstance(content, Table) else passed_table(scope, origin, content)
        return _samples(rows, event_name, origin, weights, scope)

    found = scope.each(opened, sources, path.place if path else call.place)
    datasets = [each for each in found if isinstance(each, Dataset)]
    if plain := tuple(each for each in found if isinstance(each, Samples)):
        if prior is None:
            raise error(f"the prior of the samples in {plain[0].origin} is not stated", _PRIOR_HINT)
        assumed = _assumed(call, cosmology)
        datasets.append(Dataset(plain, factors(prior, scope, assumed), assumed))
    return Posteriors(tuple(datasets))


def _passed_events(passed: Any, name: str) -> list[tuple[str, str, Any]]:
    if not isinstance(passed, Mapping | list | tuple) or not passed:
        hint = "pass a list of tables or results, or a mapping of the events' names to them"
        raise error(f"data[{name!r}] holds no events", hint)
    pairs = passed.items() if isinstance(passed, Mapping) else enumerate(passed)
    return [
        (key if isinstance(key, str) else f"{name}[{key}]", f"data[{name!r}][{key!r}]", each)
        for key, each in pairs
    ]


def _names_of(files: Sequence[Path]) -> list[str]:
    """The files' stems, with as many parent folders as it takes to tell them apart."""
    parts = [(*file.resolve().parent.parts, file.stem) for file in files]
    depth = 1
    while len({each[-depth:] for each in parts}) < len({*parts}):
        depth += 1
    return ["/".join(each[-depth:]) for each in parts]


def _samples(rows: Table, name: str, origin: str, weights: Expr | None, scope: Scope) -> Samples:
    usual = [each for each in (*WEIGHTS, *LOG_WEIGHTS) if each not in scope.event_lines]
    titles = list(filter(rows.has, usual))
    if weights and isinstance(weights.value, Quantity) and weights.value.node.kind == "bool":
        titles = (titles or [WEIGHTS[0]]) if weights.flag() else []
    elif weights:
        titles = [weights.of(str)]
    if len(titles) > 1:
        message = f"{origin} has the columns {listing(titles)}"
        raise error(message, f'choose one, as in weights = "{titles[0]}", or write weights = false')
    values = rows.read(titles[0]) if titles else None
    if values is not None and titles[0] in LOG_WEIGHTS:
        values = np.exp(values - values.max() * (abs(values.max()) > 300))
    if values is not None and not (values.min() >= 0 and values.any()):
        message = f"{rows.locate(int(values.argmin()))}: the weights are negative, or all zero"
        raise error(message, f"check the column {titles[0]}, or write weights = false")
    return Samples(name, origin, rows.axis.size, rows.has, rows.read, rows.locate, values)


def injections(
    call: CallSite,
    path: Expr | None = None,
    *,
    prior: Expr | None = None,
    total: Expr | None = None,
    time: Expr | None = None,
    weights: Expr | None = None,
    cosmology: Expr | None = None,
    far: Expr | None = None,
    snr: Expr | None = None,
    during: Expr | None = None,
) -> Injections:
    if hdf5_named(call, path):
        if stated := prior or total:
            raise stated.error("a release knows its own prior and total", "remove this argument")
        assumed, release = _assumed(call, cosmology), _release(call, path, far, snr, during)
        if time and release.time:
            message = f"the release gives its own time, {release.time / units.YEAR:.4g} yr"
            raise time.error(message, "remove this argument")
        rows = as_table(release.found)
        found = _samples(rows, rows.origin, rows.origin, weights, call.scope)
        dataset = Dataset((found,), (Factor(COORDINATES, event(f"#{LOG_DENSITY}")),), assumed)
        return Injections(dataset, release.total, observing_time(time) if time else release.time)
    if threshold := far or snr or during:
        hint = "remove this argument, and keep only the rows that pass it"
        raise threshold.error("every row of a table counts as found", hint)
    scope, rows = call.scope, table(call, path)
    if total is None:
        hint = "add total = ..., the number that were drawn, missed ones included"
        raise error(f"{rows.origin} holds only the injections that were found", hint)
    if prior is None:
        raise error(f"the prior of the injections in {rows.origin} is not stated", _PRIOR_HINT)
    if (drawn := total.number()) < rows.axis.size:
        message = f"{rows.origin} has {rows.axis.size} found injections, which is more than this"
        raise total.error(message, "give the number that were drawn, missed ones included")
    assumed = _assumed(call, cosmology)
    found = _samples(rows, rows.origin, rows.origin, weights, scope)
    dataset = Dataset((found,), factors(prior, scope, assumed), assumed)
    return Injections(dataset, drawn, observing_time(time) if time else None)


def _release(
    call: CallSite, path: Expr | None, far: Expr | None, snr: Expr | None, during: Expr | None
) -> Release:
    if far and far.quantity().dimension != units.FREQUENCY:
        raise far.error("a false-alarm rate needs its unit", "write, say, far = 1 yr^-1")
    yearly = far.number(units.FREQUENCY) * units.YEAR if far else _FAR
    min_snr = snr.number() if snr else _SNR
    if far and not yearly > 0:
        raise far.error("the false-alarm rate must be positive", "write, say, far = 1 yr^-1")
    span = _span(during) if during else None
    return from_file(call, path, lambda file, warn: read_release(file, yearly, min_snr, span, warn))


def _span(during: Expr) -> tuple[float, float]:
    ends = [each.number(units.TIME) for each in during.elements()]
    if len(ends) != 2 or not ends[0] < ends[1]:
        hint = "write two GPS times, as in [1368975618 s, 1389456018 s]"
        raise during.error("a span of time has a start, and a later end", hint)
    return ends[0], ends[1]


def observing_time(given: Expr) -> float:
    if (time := given.number(units.TIME)) <= 0:
        raise given.error("the observing time must be positive", "write, say, 1 yr")
    return time


FUNCTIONS = [
    Function(
        "posteriors",
        posteriors,
        "The posterior samples of many events, and the prior that they assume.",
    ),
    Function(
        "injections", injections, "The found injections, of total drawn in the observing time."
    ),
    Function(
        "column", column, "A density held in a column of the samples, over the variables named."
    ),
]
