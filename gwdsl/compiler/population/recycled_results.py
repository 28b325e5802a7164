"""A gwdsl result as an event's samples: its prior is recompiled from the stored model text."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwdsl.compiler import cosmologies, declarations
from gwdsl.compiler.core import arrays, calculus, interpolation, mathematics
from gwdsl.compiler.core.builtins import Function, Library
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Extras, Scope
from gwdsl.compiler.core.standard_names import cosmology_of
from gwdsl.compiler.core.tables import passed_table, private_array
from gwdsl.compiler.core.values import Expr, Table
from gwdsl.compiler.priors import parameters, probabilities
from gwdsl.compiler.priors.distributions import COMBINATIONS
from gwdsl.compiler.priors.families import FAMILIES
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Place, Source, error, nearest
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.functions import add_all
from gwdsl.graph.nodes import constant, total
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.likelihoods.population.model.coordinates import event
from gwdsl.likelihoods.population.recycling.samples import Dataset, Factor, Samples
from gwdsl.physics.cosmology import Cosmology
from gwdsl.results.result import Result
from gwdsl.syntax.imports import of_sources

_BY_HAND = "export its samples, and state their prior with posteriors(..., prior = ...)"


def from_result(
    result: Result,
    name: str,
    origin: str,
    scope: Scope,
    place: Place,
    stated: tuple[Prior, Cosmology] | None = None,
) -> Dataset:
    """`stated` are those of its model, if that is at hand."""
    prior, cosmology = stated or prior_of(result, origin)
    columns, fraction = result.weighted_samples, result.diagnostics["prior_fraction"]
    _confirm(prior, result, origin)
    if not result.converged:
        scope.warn(f"the run that made {origin} had not converged", "run it again", place)
    if origin not in scope.data_hashes:
        private_array(scope, origin, columns["log_likelihood"])
    noise = result.log_noise_evidence
    model = [result.provenance[key] for key in ("data_sha256", "sources", "constants")]
    dataset = as_dataset(name, origin, columns, result.weights, prior, fraction, cosmology)
    # Without noise, only the signal distinguishes simulated segments.
    identity = repr(model) if noise is None else repr((noise, sorted(model[0].values())))
    evidence, (samples,) = result.log_evidence, dataset.files
    samples = replace(samples, log_evidence=evidence, log_noise_evidence=noise, identity=identity)
    return replace(dataset, files=(samples,))


def as_dataset(
    name: str,
    origin: str,
    columns: Mapping[str, np.ndarray],
    weights: np.ndarray | None,
    prior: Prior,
    fraction: float,
    cosmology: Cosmology,
) -> Dataset:
    """`fraction` is that of the prior which its requirements allow."""

    def read(title: str) -> np.ndarray:
        if title not in columns:
            raise error(f"{origin} has no column {title}", nearest(title, columns))
        if not np.isfinite(columns[title]).all():
            raise error(f"{origin} holds a {title} that is not finite", "run it again")
        return np.asarray(columns[title])

    count, has = len(next(iter(columns.values()))), columns.__contains__
    samples = Samples(
        name, origin, count, has, read, lambda row: f"{origin}, sample {row}", weights
    )
    return Dataset((samples,), _factors(prior, fraction, origin), cosmology)


def prior_of(result: Result, origin: str) -> tuple[Prior, Cosmology]:
    """The result's prior. No file can be read, since the scope has only mathematical functions."""
    stored = result.provenance["sources"]
    sources = tuple(Source(each["name"], each["text"], Path()) for each in stored)
    document = of_sources(sources)
    extras = Extras(result.provenance.get("prior_tables", {}), result.provenance["constants"])
    functions = (
        f
        for m in (mathematics, arrays, interpolation, calculus, probabilities, cosmologies)
        for f in m.FUNCTIONS
    )
    scope = Scope(
        extras, declarations.lower_name, Library([*functions, _TABLE, *FAMILIES, *COMBINATIONS])
    )
    declarations.enter(document.statements, scope)
    prior, _ = parameters.joint(document, scope)
    top = Place(sources[0], 0, 0)
    cosmology = scope.attempt(top, cosmology_of, scope, top)
    if scope.failed or not cosmology or cosmology.varies:
        causes = "on data, on Python functions or on a varying cosmology"
        raise error(f"the prior of {origin} depends {causes}", _BY_HAND)
    return prior, cosmology


def _stored_table(call: CallSite, path: Expr | None = None) -> Table:
    name = call.scope.innermost
    if name not in call.scope.extras.data:
        raise error(f"the result does not hold the table {name}")
    return passed_table(call.scope, name, call.scope.extras.data[name], name)


_TABLE = Function("table", _stored_table, "The columns of a table that the result has stored.")


def _confirm(prior: Prior, result: Result, origin: str) -> None:
    """The recompiled prior must reproduce the values that the result recorded."""
    columns, recorded = result.weighted_samples, result.provenance.get("first_log_priors", [])
    if (count := len(recorded)) and set(prior.columns) <= columns.keys():
        first = (columns[name][:count] for name in prior.columns)
        table = np.column_stack([np.empty((count, 0)), *first])
        terms = (total(p.distribution.log_density(p.node), *p.node.axes) for p in prior.parameters)
        (density,) = Interpreter([add_all(terms)])(prior.split(table), count)
        log_prior = density - np.log(result.diagnostics["prior_fraction"])
        if np.allclose(log_prior, recorded, 1e-6, 1e-6):
            return
    raise error(f"the model text in {origin} does not give the prior that it records", _BY_HAND)


def _factors(prior: Prior, fraction: float, origin: str) -> tuple[Factor, ...]:
    """One factor for each parameter, but a single one for all that a `require` ties together."""
    renamed = {p.name: event(p.name) for p in prior.parameters if not p.node.axes}
    tests = optimize([*prior.requirements, *(p.distribution.exists() for p in prior.parameters)])
    tied = {name for test in tests for name in test.inputs} if fraction < 1 else set()
    while more := {n for p in prior.parameters if p.name in tied for n in p.parents} - tied:
        tied |= more
    factors: list[Factor] = []
    together: list[Factor] = []
    for each in prior.parameters:
        if not each.node.axes and not each.parents <= renamed.keys():
            raise error(f"in {origin}, the prior of {each.name} depends on a vector", _BY_HAND)
        density = bind(each.distribution.log_density(each.node), renamed)
        alone = None if each.parents or each.node.axes else each.distribution
        (together if each.name in tied else factors).append(Factor((each.name,), density, alone))
    if together:
        density = add_all(each.log_density for each in together) - constant(np.log(fraction))
        factors.append(Factor(tuple(each.names[0] for each in together), density))
    return tuple(factors)
