"""After a run: measure the fast path's error on the posterior, and look for what it lost."""

from dataclasses import replace

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.functions import minimum
from gwdsl.graph.interpreter import Interpreter, rows_of
from gwdsl.inference.likelihood import Likelihood
from gwdsl.samplers.protocol import Chain, effective_count, resample

_REACH = 1e-11  # into a prior's tail; the cube and the marginalizations end a little further
NEGLIGIBLE = 0.05  # the root-mean-square error in ln L that is left alone
CORRECTABLE = 0.3  # the scatter up to which reweighting keeps nine tenths of the samples


def measure(
    chain: Chain, values: Values, exact: Likelihood, count: int, rng: np.random.Generator
) -> dict[str, float]:
    """Exact less fast ln L, over posterior samples."""
    rows = resample(chain.weights, count, rng)
    rows, counts = np.unique(rows, return_counts=True)
    errors = np.repeat(exact(rows_of(values, rows), len(rows)) - chain.log_likelihood[rows], counts)
    return {
        "samples": len(rows),
        "mean_error": float(errors.mean()),
        "scatter": float(errors.std()),
        "rms_error": float(np.sqrt(np.mean(errors**2))),
        "largest_error": float(abs(errors).max()),
    }


def reweighted(chain: Chain, values: Values, exact: Likelihood) -> Chain:
    """w → w L_exact / L_fast, and Z → Z times the mean of that factor."""
    log_likelihood = exact(values, len(chain.cube))
    log_weights = chain.log_weights + log_likelihood - chain.log_likelihood
    factor = float(np.logaddexp.reduce(log_weights) - np.logaddexp.reduce(chain.log_weights))
    kept = min(1.0, effective_count(log_weights) / effective_count(chain.log_weights))
    problems = chain.problems
    if not kept > 0.5:
        problems += (
            f"the fast likelihood was so far from the exact one that reweighting kept {kept:.0%} "
            "of the samples; narrow the mass priors around the signal",
        )
    return replace(
        chain,
        log_likelihood=log_likelihood,
        log_weights=log_weights,
        n_effective=chain.n_effective * kept,
        log_evidence=None if chain.log_evidence is None else chain.log_evidence + factor,
        problems=problems,
    )


def beyond_reach(prior: Prior, samples: Values, count: int) -> list[str]:
    """A problem for each parameter whose posterior presses on the end of its prior's tail."""
    smooth = [each for each in prior.parameters if not each.distribution.discrete]
    tails = [minimum(p.distribution.below(p.node), p.distribution.above(p.node)) for p in smooth]
    return [
        f"the posterior of {parameter.name} lies in the last {_REACH:g} of its prior, where it "
        "cannot be followed; the prior and the data disagree, so check units and widen the prior"
        for parameter, tail in zip(smooth, Interpreter(tails)(samples, count), strict=True)
        if np.mean(tail < _REACH, axis=0).max() > 0.01
    ]
