"""Assemble a result from a sampler's chain: its columns, diagnostics and provenance."""

import platform
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.columns import Column
from gwdsl.compiler.normalizations import unresolved
from gwdsl.distributions.prior import Values
from gwdsl.distributions.weights import resample
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.nodes import variable
from gwdsl.inference import verification
from gwdsl.inference.identity import library_versions, sampler_entry
from gwdsl.inference.likelihood import Likelihood, evaluate_columns
from gwdsl.inference.recording import prior_summary, terms
from gwdsl.inference.recording.supports import supports
from gwdsl.inference.reweighting import overlap
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.results.result import Result
from gwdsl.samplers.protocol import Chain
from gwdsl.samplers.sampler import Sampler
from gwdsl.version import __version__

_FEW_SAMPLES = 400
_TYPICAL = 500


def record(
    checked: Checked,
    likelihood: Likelihood,
    complete: Values,
    statistics: Values,
    chain: Chain,
    sampler: Sampler,
    seed: int,
    rng: np.random.Generator,
) -> Result:
    """`complete` holds the sampled and the reconstructed parameters at the points of `chain`."""
    weights, count, first = chain.weights, len(chain.cube), min(16, len(chain.cube))
    typical = rows_of(complete, resample(weights, _TYPICAL, rng))
    problems = list(chain.problems)
    if chain.points is None:
        problems += verification.tail_problems(checked.prior, typical, _TYPICAL, sampler.tail)
    missed = unresolved(checked.prior, checked.origins.terms, typical, "on the posterior", False)
    problems += [f"{each.place}: {each.message}; {each.hint}" for each in missed]
    if chain.n_effective < _FEW_SAMPLES:
        problems.append(
            f"there are only {chain.n_effective:.0f} effective samples, too few to place the ends "
            "of an interval; raise the sampler's settings"
        )
    remarks = [f"{each.place}: {each.message}" for each in checked.warnings]
    if not checked.terms:
        remarks.append("the model has no observe statement, so these are draws from its prior")
    # A term may reconstruct a parameter that the model does not declare.
    declared = {each.name for each in checked.prior.parameters}
    implied = {}
    for name in sorted(complete.keys() - declared - checked.columns.keys()):
        standard = STANDARD[re.sub(r".*\.|_\d+$", "", name)]  # a second catalogue's rate is rate_2
        implied[name] = Column(variable(name), unit_of(name, standard.dimension)[0], standard.label)
    described = {**checked.columns, **implied}
    columns = {
        **evaluate_columns(described, complete, count),
        **terms.statistic_columns(checked.terms, likelihood, statistics, described),
        "log_likelihood": chain.log_likelihood - checked.sampled.log_excess(complete, count),
        "log_prior": np.array(checked.sampled.log_density(complete, count)),
    }
    equal_weight_rows = resample(weights, max(1, int(chain.n_effective)), rng)
    samples = complete, statistics, chain
    diagnostics, warnings = terms.findings(checked, likelihood, samples, (typical, _TYPICAL), rng)
    fraction, fraction_error = checked.prior.fraction
    first_log_priors = checked.prior.log_density(rows_of(complete, slice(first)), first)
    provenance = {
        "sources": [{"name": source.name, "text": source.text} for source in checked.sources],
        **({"event_sources": _sources_of_events(checked)} if checked.events else {}),
        "constants": dict(checked.constants),
        "data_sha256": dict(checked.data_hashes),
        "observed": terms.fingerprints(checked.terms),
        "marginalized": list(checked.marginalized),
        **prior_summary.structure(checked),
        "first_log_priors": first_log_priors.tolist(),
        "cosmology": checked.cosmology.numbers(),
        "sampler": sampler_entry(sampler, seed),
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
        equal_weight_rows=equal_weight_rows,
        parameter_names=[*checked.prior.columns, *implied],
        units={name: described[name].unit if name in described else "" for name in columns},
        labels={name: column.label for name, column in described.items() if column.label},
        injected=_injected(checked, described),
        log_evidence=chain.log_evidence,
        log_evidence_error=chain.log_evidence_error,
        log_noise_evidence=checked.noise_log_evidence,
        n_effective=float(chain.n_effective),
        converged=not problems,
        warnings=[*problems, *remarks, *warnings],
        diagnostics={
            **chain.diagnostics,
            **diagnostics,
            "prior_fraction": fraction,
            "prior_fraction_error": fraction_error,
        },
        provenance=provenance,
        supports=supports(checked.prior, columns),
        exhibits={
            "prior_quantiles": prior_summary.prior_quantiles(checked.prior),
            "excluded": overlap.excluded(checked, likelihood, complete, weights, *rng.spawn(1)),
        },
    )


def _sources_of_events(checked: Checked) -> list[dict[str, str]]:
    found = [
        {"name": x.name, "text": x.text} for each in checked.events.values() for x in each.sources
    ]
    found += [source for each in checked.events.values() for source in _sources_of_events(each)]
    return list({each["name"]: each for each in found}.values())


def _injected(checked: Checked, described: Mapping[str, Column]) -> dict[str, float]:
    known = {name: np.array([value]) for name, value in checked.injected.items()}
    for each in checked.prior.parameters:
        if each.node.axes and known.keys() >= {*each.columns}:
            elements = [known.pop(column) for column in each.columns]
            known[each.name] = np.reshape(elements, (1, *each.node.shape))
    # A derived column holds a pinned parameter's value, which need not be the true one.
    stated = checked.injected.keys()
    names = described.keys() if stated <= described.keys() else described.keys() & stated
    truths = {n: c for n, c in described.items() if n in names and c.array.inputs <= known.keys()}
    return {name: float(value[0]) for name, value in evaluate_columns(truths, known, 1).items()}
