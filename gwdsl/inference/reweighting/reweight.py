"""Reweight a result to another model, by importance sampling.

    w' ∝ w r,    r = L' π' / (L π),    Z' = Z Σ w r.

If both models sample the same parameters, L and π are the marginal ones, and the rest are drawn
again. If they only declare the same parameters, L and π are those of all of them.
"""

import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.population.recycled_results import prior_of
from gwdsl.distributions.weights import effective_count, resample
from gwdsl.errors import RunError, error, listing
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.inference import verification
from gwdsl.inference.likelihood import Likelihood
from gwdsl.inference.plan import plan_for
from gwdsl.inference.points import values_in
from gwdsl.inference.recording.plot_data import plot_data
from gwdsl.inference.recording.result import record
from gwdsl.inference.reweighting import overlap
from gwdsl.inference.reweighting.overlap import AFRESH, Posterior
from gwdsl.results.comparison.information import joint_log_likelihood
from gwdsl.results.result import Result, refuse_foreign
from gwdsl.samplers.protocol import Chain

_MIN_EFFECTIVE = 50  # effective samples, below which there is no result
_PROBES = 48
_HISTORY = ("sources", "constants", "data_sha256", "created")


def reweight(checked: Checked, old: Result) -> Result:
    refuse_foreign(old, "reweighting")
    began, seed = time.perf_counter(), old.provenance["seed"]
    checked, before = _matched(checked, old)
    prior, count, rng = checked.sampled, len(old.weights), np.random.default_rng(seed)
    values = values_in(old.weighted_samples, prior, count)
    with threadpool_limits(1):
        likelihood = Likelihood.fast(checked, seed)
        if likelihood.random:  # a Monte Carlo integral adapts to posterior samples
            probes = rows_of(values, resample(old.weights, _PROBES, rng))
            probes |= likelihood.reconstruct(probes, _PROBES, rng)
            likelihood = likelihood.refined(probes, strict=False)
        new = Posterior(checked, likelihood)
        log_prior, log_likelihood = new.parts(values, count)
        with np.errstate(divide="ignore"):
            logs = np.log(old.weights) + log_prior + log_likelihood - before
        if not (logs > -np.inf).any():
            raise _collapse(0)
        kept = logs > logs.max() - 30
        values, count = rows_of(values, kept), int(kept.sum())
        # A chain's ln L includes any factor of the prior that the unit-cube transform omits.
        seen = log_likelihood[kept] + prior.log_excess(values, count)
        chain, error = _chain(old, seen, logs, kept)
        if chain.n_effective < _MIN_EFFECTIVE:
            raise _collapse(chain.n_effective)
        cautions = overlap.check(old, new, log_prior, log_prior + log_likelihood, logs, before, rng)

        reconstructed, statistics = likelihood.describe(values, count, rng)
        complete = values | reconstructed
        chain = verification.verified(chain, likelihood, complete, rng, chain.weights)
        if likelihood.random:
            chain = verification.with_integration_error(chain, statistics)
        timed = chain.diagnostics | {"seconds": time.perf_counter() - began}
        chain = replace(chain, diagnostics=timed, problems=(*chain.problems, *cautions))
        sampler = plan_for(checked).sampler
        result = record(checked, likelihood, complete, statistics, chain, sampler, seed, rng)
        step = {
            **{key: old.provenance[key] for key in _HISTORY},
            "n_effective": old.n_effective,
            "log_evidence_ratio": float(np.logaddexp.reduce(chain.log_weights)),
            "log_evidence_ratio_error": error,
        }
        history = [*old.provenance.get("reweighted", []), step]
        origin = {**result.provenance, "sampler": old.provenance["sampler"], "reweighted": history}
        result = replace(result, provenance=origin)
        return replace(result, exhibits=plot_data(checked, likelihood, result, rng))


def _matched(checked: Checked, old: Result) -> tuple[Checked, np.ndarray]:
    """The model to evaluate, and the old ln(L π) of the parameters that it samples."""
    if "sampled" not in old.provenance:
        raise error("this result is too old to be reweighted", "run its model again")
    columns, sampled = old.weighted_samples, {*old.provenance["sampled"]}
    if sampled == {*checked.sampled.columns}:
        before = columns["log_likelihood"] + columns["log_prior"]
    else:
        _refuse_other_parameters(checked, old)
        checked, before = _unmarginalized(checked), _joint(old)
    for each in checked.sampled.parameters:
        name = each.columns[0]
        if name in checked.columns and checked.columns[name].unit != old.units[name]:
            raise error(f"{name} has another unit in this model than in the result", AFRESH)
        if each.distribution.discrete != old.supports.get(name, {}).get("discrete", False):
            raise error(f"{name} is discrete in only one of the two models", AFRESH)
    return checked, before


def _refuse_other_parameters(checked: Checked, old: Result) -> None:
    ours, theirs = checked.prior.columns, old.parameter_names
    for name in (name for term in checked.terms for name in term.implied):
        if name in {*ours, *theirs} and {*ours} ^ {*theirs} <= {name}:
            message = f"the {name} is sampled in only one of the two models"
            raise error(message, f"write marginalize {name} in both, or in neither")
    pairs = (ours, {*theirs}), (theirs, {*ours})
    added, lost = ([name for name in a if name not in b][:8] for a, b in pairs)
    if added:
        message = f"the result has no samples of the parameter{'s' * (len(added) > 1)}"
        raise error(f"{message} {listing(added)}", f"keep the result's parameters, or {AFRESH}")
    if lost:
        message = f"this model lacks {listing(lost)}, and no sample lies at a pinned value"
        raise error(message, f"{AFRESH}; for the Bayes factor alone, use compare --savage-dickey")


def _unmarginalized(checked: Checked) -> Checked:
    if checked.marginalization.context.prior is not checked.prior:
        message = "this model marginalizes other parameters than the result did"
        raise error(message, "marginalize the same ones, or none")
    terms = tuple(checked.origins.terms.values())
    return replace(checked, marginalization=replace(checked.marginalization, terms=terms, names=()))


def _joint(old: Result) -> np.ndarray:
    if not old.provenance["marginalized"]:
        return old.weighted_samples["log_likelihood"] + old.weighted_samples["log_prior"]
    logs, count = joint_log_likelihood(old), len(old.weights)
    if logs is None or any(each["action"] == "reweighted" for each in old.diagnostics["fast_path"]):
        names = listing(old.provenance["marginalized"])
        message = f"the result holds its likelihood only with {names} marginalized"
        raise error(message, "marginalize the same ones in this model")
    prior = prior_of(old, "the result")[0]
    return logs + prior.log_density(values_in(old.weighted_samples, prior, count), count)


def _collapse(left: float) -> RunError:
    reason = "the two posteriors overlap too little"
    return RunError(f"reweighting leaves {left:.0f} effective samples: {reason}; {AFRESH}")


def _chain(
    old: Result, log_likelihood: np.ndarray, logs: np.ndarray, kept: np.ndarray
) -> tuple[Chain, float]:
    """The reweighted chain, and the error of ln(Z' / Z). `logs` is ln(w r)."""
    ratio = float(np.logaddexp.reduce(logs))
    # Autocorrelation lowers a Markov chain's effective sample size by this factor.
    efficiency = min(1.0, old.n_effective * float(old.weights @ old.weights))
    error = float(np.linalg.norm(np.exp(logs - ratio) - old.weights) / np.sqrt(efficiency))
    cube = np.empty((len(log_likelihood), 0))  # no sampler drew these points
    chain = Chain(cube, log_likelihood, logs[kept], efficiency * effective_count(logs))
    if old.log_evidence is not None:
        whole = float(np.hypot(old.log_evidence_error or 0, error))
        chain = replace(chain, log_evidence=old.log_evidence + ratio, log_evidence_error=whole)
    problems = () if old.converged else ("the result that was reweighted had not converged",)
    return replace(chain, problems=problems), error
