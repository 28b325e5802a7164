"""A run: sample, and check the fast path on the samples."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gwdsl.compiler.checked import Checked
from gwdsl.errors import RunError
from gwdsl.graph.interpreter import rows_of
from gwdsl.inference import verification
from gwdsl.inference.likelihood import Likelihood
from gwdsl.inference.record import record
from gwdsl.inference.target import CubeTarget
from gwdsl.results.result import Result
from gwdsl.samplers.protocol import Chain, NoLikelihood, Progress, resample
from gwdsl.samplers.settings import Dynesty, Settings
from gwdsl.samplers.workers import shared, threaded

_DIRECT_DRAWS = 10_000
_NEGLIGIBLE_WEIGHT = 1e-7  # all told, of the samples that are not kept


def run(
    checked: Checked,
    likelihood: Likelihood,
    settings: Settings,
    seed: int,
    workers: int,
    progress: Progress,
) -> Result:
    began = time.perf_counter()
    sampling, checking, finishing = np.random.default_rng(seed).spawn(3)
    prior = checked.sampled
    maps = next(filter(None, (term.coordinates(prior) for term in checked.terms)), [])
    checks: list[dict[str, Any]] = []
    while True:
        target = CubeTarget(prior, likelihood, maps)
        chain = _trimmed(_sample(target, settings, workers, sampling, progress))
        values = target.values(chain.cube)
        if not likelihood.reference:
            break
        progress("Checking the fast path", None, "")
        count = min(each.checks for each in likelihood.evaluations)
        errors = verification.measure(chain, values, likelihood.reference, count, checking)
        checks.append({"method": likelihood.method, **errors, "action": "accepted"})
        if errors["rms_error"] <= verification.NEGLIGIBLE:
            break
        if errors["scatter"] <= verification.CORRECTABLE or len(checks) > 1:
            progress("Reweighting to the exact likelihood", None, "")
            chain = verification.reweighted(chain, values, likelihood.reference)
            checks[-1]["action"] = "reweighted"
            break
        progress("Refining the fast path", None, "")
        rows = resample(chain.weights, 64, checking)
        posterior = rows_of(values, rows)
        posterior |= likelihood.reconstruct(posterior, len(rows), checking)
        likelihood, checks[-1]["action"] = Likelihood.fast(checked, posterior), "refined"

    progress("Finishing", None, "")
    diagnostics = {**chain.diagnostics, "fast_path": checks, "seconds": time.perf_counter() - began}
    chain = replace(chain, diagnostics=diagnostics)
    return record(checked, likelihood, values, chain, settings, seed, finishing)


def _sample(
    target: CubeTarget,
    settings: Settings,
    workers: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Chain:
    if not any(each.log_likelihood.inputs for each in target.likelihood.evaluations):
        # The posterior is the prior, and the evidence is the one value of L.
        cube = target.draw(_DIRECT_DRAWS, rng)
        value = float(target.log_likelihood(cube[:1])[0])
        if value > -np.inf:
            return Chain(
                cube, np.full(len(cube), value), np.zeros(len(cube)), len(cube), value, 0.0
            )
    if isinstance(settings, Dynesty):
        from gwdsl.samplers.nested import run_dynesty

        sampler = partial(run_dynesty, settings=settings)
    else:
        from gwdsl.samplers.ensemble import run_emcee

        sampler = partial(run_emcee, settings=settings)
    evaluations = target.likelihood.evaluations
    spread = threaded if all(each.parallel for each in evaluations) else shared
    # BLAS threads would cost more than they save on these small matrices, and change the rounding.
    with spread(target, workers) as together, threadpool_limits(1):
        try:
            return sampler(together, rng=rng, progress=progress)
        except NoLikelihood as error:
            cuts = (each.cut for each in evaluations if each.cut)
            raise RunError("; ".join([str(error), *cuts])) from None


def _trimmed(chain: Chain) -> Chain:
    weights = chain.weights
    order = np.argsort(weights, kind="stable")
    rows = np.sort(order[np.cumsum(weights[order]) > _NEGLIGIBLE_WEIGHT])
    return replace(
        chain,
        cube=chain.cube[rows],
        log_likelihood=chain.log_likelihood[rows],
        log_weights=chain.log_weights[rows],
    )
