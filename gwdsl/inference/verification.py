"""Measure the approximate likelihood's error on the posterior, and correct it by reweighting."""

from dataclasses import replace

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.weights import effective_count, resample
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.functions import minimum
from gwdsl.inference.batched_target import BatchedTarget
from gwdsl.inference.likelihood import ERROR, SHARED_ERROR, Likelihood
from gwdsl.samplers.protocol import Chain

_UNRESOLVED = 0.2  # an error that leaves 25 effective draws for all the samples
NEGLIGIBLE = 0.05  # the root-mean-square error in ln L that is left alone
CORRECTABLE = 0.3  # the scatter up to which reweighting keeps nine tenths of the samples


def measure(
    chain: Chain, target: BatchedTarget, rng: np.random.Generator, most: float = np.inf
) -> dict[str, float]:
    """Exact minus approximate ln L, over posterior samples."""
    wanted = int(min(target.whole.likelihood.checks, most))
    rows, counts = np.unique(resample(chain.weights, wanted, rng), return_counts=True)
    some = target.values(chain, rows)
    complete = some | target.describe(some, len(rows), rng)[0]
    errors = np.repeat(target.errors_at(complete, len(rows)), counts)
    return {
        "samples": len(rows),
        "mean_error": float(errors.mean()),
        "scatter": float(errors.std()),
        "rms_error": float(np.sqrt(np.mean(errors**2))),
        "largest_error": float(abs(errors).max()),
    }


def reweighted(chain: Chain, errors: np.ndarray) -> Chain:
    """w → w L_exact / L_approximate, and Z → Z times the mean of that factor."""
    log_likelihood, log_weights = chain.log_likelihood + errors, chain.log_weights + errors
    factor = float(np.logaddexp.reduce(log_weights) - np.logaddexp.reduce(chain.log_weights))
    kept = min(1.0, effective_count(log_weights) / effective_count(chain.log_weights))
    problems = chain.problems
    if not kept > 0.5:
        problems += (
            "the approximate likelihood was so far from the exact one that reweighting kept "
            f"{kept:.0%} of the samples; narrow the mass priors around the signal",
        )
    return replace(
        chain,
        log_likelihood=log_likelihood,
        log_weights=log_weights,
        n_effective=chain.n_effective * kept,
        log_evidence=None if chain.log_evidence is None else chain.log_evidence + factor,
        problems=problems,
    )


def verified(
    chain: Chain,
    likelihood: Likelihood,
    complete: Values,
    rng: np.random.Generator,
    weights: np.ndarray,
) -> Chain:
    """Outside a run: measure the approximation's error under `weights`, and reweight if needed."""
    if not likelihood.reference:
        return replace(chain, diagnostics={"fast_path": []})
    wanted = likelihood.checks
    rows = resample(weights, wanted, rng)
    size = float(np.sqrt(np.mean(likelihood.errors_at(rows_of(complete, rows), wanted) ** 2)))
    check = {"method": likelihood.method, "samples": wanted, "rms_error": size}
    if size <= NEGLIGIBLE:
        return replace(chain, diagnostics={"fast_path": [check | {"action": "accepted"}]})
    exact = reweighted(chain, likelihood.errors_at(complete, len(chain.cube)))
    return replace(exact, diagnostics={"fast_path": [check | {"action": "reweighted"}]})


def with_integration_error(chain: Chain, statistics: Values) -> Chain:
    """Add the error that all points share to the evidence's, and pop it from `statistics`.

    The error that varies between points is already included.
    """
    errors = statistics[ERROR], statistics.pop(SHARED_ERROR)
    rms, common = (float(np.sqrt(chain.weights @ each**2)) for each in errors)
    problems, error = chain.problems, chain.log_evidence_error
    if common > _UNRESOLVED:
        problems += (
            f"the Monte Carlo integral has an error of {common:.2g} in ln L that does not average "
            "out; marginalize fewer parameters, or narrow their priors",
        )
    error = None if error is None else float(np.hypot(error, common))
    diagnostics = chain.diagnostics | {"integration": {"rms_error": rms, "shared_error": common}}
    return replace(chain, log_evidence_error=error, diagnostics=diagnostics, problems=problems)


def tail_problems(prior: Prior, samples: Values, count: int, last: float) -> list[str]:
    """A problem for each parameter whose posterior lies in the `last` fraction of its prior."""
    smooth = [each for each in prior.parameters if not each.distribution.discrete]
    tails = [minimum(p.distribution.cdf(p.node), p.distribution.sf(p.node)) for p in smooth]
    return [
        f"the posterior of {parameter.name} lies in the last {last:g} of its prior, where it "
        "cannot be sampled; the prior and the data disagree, so check units and widen the prior"
        for parameter, tail in zip(smooth, Interpreter(tails)(samples, count), strict=True)
        if np.mean(tail < last, axis=0).max() > 0.01
    ]
