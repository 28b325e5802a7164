"""After a run on the fast path: measure its error on the posterior, and correct for it."""

from dataclasses import replace

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.inference.likelihood import Likelihood, rows_of
from gwdsl.samplers.protocol import Chain, effective_count, resample

_SAMPLES = 128
NEGLIGIBLE = 0.05  # the root-mean-square error in ln L that is left alone
CORRECTABLE = 0.3  # the scatter up to which reweighting keeps nine tenths of the samples


def measure(
    chain: Chain, values: Values, exact: Likelihood, rng: np.random.Generator
) -> dict[str, float]:
    """Exact less fast ln L, over posterior samples."""
    rows = resample(np.exp(chain.log_weights - chain.log_weights.max()), _SAMPLES, rng)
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
