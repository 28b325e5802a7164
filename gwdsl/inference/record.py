"""From a sampler's chain to a result: every column, and where they came from."""

import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.normalizations import unresolved
from gwdsl.compiler.outputs import Column
from gwdsl.distributions.prior import Values
from gwdsl.distributions.weights import resample
from gwdsl.graph.interpreter import rows_of
from gwdsl.graph.nodes import variable
from gwdsl.inference import overlap, prior_facts, verification
from gwdsl.inference.distances import distance_likelihood
from gwdsl.inference.identity import library_versions, sampler_entry
from gwdsl.inference.likelihood import Likelihood, evaluate_all
from gwdsl.inference.observed import observed
from gwdsl.inference.residuals import data_quality
from gwdsl.inference.supports import supports
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.results.result import Result
from gwdsl.samplers.protocol import Chain
from gwdsl.samplers.settings import Settings
from gwdsl.version import __version__

_FEW_SAMPLES = 400
_TYPICAL = 500


def record(
    checked: Checked,
    likelihood: Likelihood,
    complete: Values,
    statistics: Values,
    chain: Chain,
    settings: Settings,
    seed: int,
    rng: np.random.Generator,
) -> Result:
    """`complete` holds the sampled and the reconstructed parameters at the points of `chain`."""
    weights, first = chain.weights, min(16, len(chain.cube))
    typical = rows_of(complete, resample(weights, _TYPICAL, rng))
    problems = [*chain.problems, *verification.beyond_reach(checked.prior, typical, _TYPICAL)]
    missed = unresolved(checked.prior, checked.origins.terms, typical, "on the posterior", False)
    problems += [f"{each.place}: {each.message}; {each.mend}" for each in missed]
    if chain.n_effective < _FEW_SAMPLES:
        problems.append(
            f"there are only {chain.n_effective:.0f} effective samples, too few to place the ends "
            "of an interval; raise the sampler's settings"
        )
    remarks = [f"{each.place}: {each.message}" for each in checked.warnings]
    if not checked.terms:
        remarks.append("the model has no observe statement, so these are draws from its prior")
    best = rows_of(complete, np.argmax(chain.log_likelihood, keepdims=True))
    health, warnings = data_quality(checked.origins.terms.values(), best)
    remarks += warnings
    for each in likelihood.evaluations:
        if each.health:
            found, warnings = each.health(typical, _TYPICAL)
            health, remarks = health | found, remarks + warnings
    # A catalogue's rate is reconstructed even if the model does not declare it.
    implied = {
        name: Column(
            variable(name), unit_of(name, STANDARD[name].dimension)[0], STANDARD[name].label
        )
        for name in complete.keys()
        - {each.name for each in checked.prior.parameters}
        - checked.columns.keys()
    }
    described = {**checked.columns, **implied}
    columns = _columns(checked, described, statistics, complete, chain)
    fraction, fraction_error = checked.prior.fraction
    provenance = {
        "sources": [{"name": source.name, "text": source.text} for source in checked.sources],
        "constants": dict(checked.constants),
        "data_sha256": dict(checked.data_hashes),
        "observed": observed(checked.terms),
        "marginalized": list(checked.marginalized),
        **prior_facts.structure(checked),
        "first_log_priors": checked.prior.log_density(
            rows_of(complete, slice(first)), first
        ).tolist(),
        "cosmology": checked.cosmology.numbers(),
        "sampler": sampler_entry(settings, seed),
        "seed": seed,
        "versions": {
            "gwdsl": __version__,
            "python": platform.python_version(),
            **library_versions(),
            "h5py": version("h5py"),
        },
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    return Result(
        weighted_samples=columns,
        weights=weights,
        equal_weight_rows=resample(weights, max(1, int(chain.n_effective)), rng),
        parameter_names=[*checked.prior.columns, *implied],
        units={name: described[name].unit if name in described else "" for name in columns},
        labels={name: column.label for name, column in described.items() if column.label},
        injected=_injected(checked, described),
        log_evidence=chain.log_evidence,
        log_evidence_error=chain.log_evidence_error,
        log_noise_evidence=checked.noise_log_evidence,
        n_effective=float(chain.n_effective),
        converged=not problems,
        warnings=[*problems, *remarks],
        diagnostics={
            **chain.diagnostics,
            **health,
            **distance_likelihood(checked, complete, statistics, chain, rng),
            "prior_fraction": fraction,
            "prior_fraction_error": fraction_error,
        },
        provenance=provenance,
        supports=supports(checked.prior, columns),
        exhibits={
            "prior_quantiles": prior_facts.prior_quantiles(checked.prior),
            "excluded": overlap.excluded(checked, likelihood, complete, weights, *rng.spawn(1)),
        },
    )


def _injected(checked: Checked, described: Mapping[str, Column]) -> dict[str, float]:
    known = {name: np.array([value]) for name, value in checked.injected.items()}
    for each in checked.prior.parameters:
        if each.node.axes and known.keys() >= {*each.columns}:
            known[each.name] = np.column_stack([known.pop(column) for column in each.columns])
    nodes = {name: column.node for name, column in described.items()}
    # A derived column holds a pinned parameter's value, which need not be the true one.
    stated = checked.injected.keys()
    names = nodes.keys() if stated <= nodes.keys() else nodes.keys() & stated
    truths = {
        name: nodes[name] for name in nodes if name in names and nodes[name].inputs <= known.keys()
    }
    return {name: float(value[0]) for name, value in evaluate_all(truths, known, 1).items()}


def _columns(
    checked: Checked,
    described: Mapping[str, Column],
    statistics: Values,
    complete: Values,
    chain: Chain,
) -> Values:
    count = len(chain.cube)
    statistics.pop("rate_for_observed_count", None)  # the rate itself is there
    return {
        **evaluate_all({name: each.node for name, each in described.items()}, complete, count),
        **{"catalog_" * (name in described) + name: each for name, each in statistics.items()},
        "log_likelihood": chain.log_likelihood - checked.sampled.log_excess(complete, count),
        "log_prior": np.array(checked.sampled.log_density(complete, count)),
    }
